import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import oocore
from oocore.design.association import association, association_of_levels
from oocore.design.design import Design
from oocore.metrics import Reduction
from oocore.study.checks import tallies_for
from oocore.study.measured import Measured
from oocore.study.study import open_study

SECOND = np.arange(40) >= 20
RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(40, 200))
AGE = RNG.normal(50, 10, 40)
# Four in five samples of each group come from its own batch.
BATCH = np.where(SECOND ^ (np.arange(40) % 5 == 0), "x", "y")
DONOR = np.arange(40) // 5


def study(values=NOISE, **annotations):
    annotations.setdefault("group", np.where(SECOND, "b", "a"))
    return xr.DataArray(values, {k: ("sample", v) for k, v in annotations.items()}, ("sample", "feature"))


def counts(ratio, seed=0):
    rng = np.random.default_rng(seed)
    depths = ratio**SECOND if np.ndim(ratio) == 0 else ratio
    return rng.poisson(rng.lognormal(1, 2, 1500) * (depths * np.tile(rng.lognormal(0, 0.2, 20), 2))[:, None])


def checked(data, groups="group", missing="raise", standardize=False, each_feature=False, **design):
    arguments = {"groups": groups, "missing": missing, "standardize": standardize, **design}
    with warnings.catch_warnings(action="ignore"), open_study(data, arguments) as opened:
        built = opened.design_of_groups()
    reduction = Reduction(tuple(tallies_for(data, missing)), missing, standardize)
    tallies = Measured.of(reduction(data.values[opened.samples.rows]), []).tallies
    found = opened.checks.warnings(built.design, tallies, each_feature=each_feature)
    return " | ".join(warning.text() for warning in found)


def cpm(values, total=1e6):
    return total * values / values.sum(axis=1, keepdims=True)


FORMS = {
    "raw": study,
    "estimated": lambda x: study(x + 0.3 * (x > 20)),
    "cpm": lambda x: study(cpm(x)),
    "own log2 cpm": lambda x: study(np.log2(1 + cpm(x))),
    "scanpy": lambda x: study(np.log1p(cpm(x, 1e4)).astype(np.float32)),
    "own log1p": lambda x: study(np.log1p(x)),
} | {
    how: lambda x, how=how: oocore.transform(study(x), how)
    for how in ("log1p", "log-cpm", "log-median-ratio")
}


@pytest.mark.parametrize("form", FORMS)
def test_depth_is_seen_in_every_form_of_counts(form):
    text = checked(FORMS[form](counts(2)), standardize=True)
    assert "'b' have about 2.0 times the depth of those of 'a'" in text
    assert "--transform thin" in text
    assert not checked(FORMS[form](counts(1)))


def test_thinned_counts_and_other_numbers_do_not_warn_of_depth():
    rng, values = np.random.default_rng(1), counts(2)
    assert not checked(oocore.transform(study(values, n_counts=values.sum(axis=1)), "thin", rng=0))
    assert not checked(study(oocore.transform(values, "thin", rng=0)))
    shift = SECOND[:, None]
    assert not checked(study(rng.binomial(2, 0.2 + 0.2 * shift, (40, 500))))
    assert not checked(study(rng.lognormal(shift, 1, (40, 500))))
    assert not checked(study(rng.beta(0.3 + shift, 2, (40, 500)).round(2)))
    assert not checked(study(np.maximum(rng.normal(50 * shift, 200, (40, 500)), 0).round()))


def test_an_abundant_gene_is_no_depth_after_median_ratios():
    values = counts(1)
    values[20:, 0] = values[20:].sum(axis=1)
    assert "depth" in checked(oocore.transform(study(values), "log-cpm"))
    assert not checked(oocore.transform(study(values), "log-median-ratio"))


def test_a_gene_that_takes_half_of_equal_libraries_is_no_depth():
    values = counts(0.5)
    values[20:, 0] = values[20:].sum(axis=1)
    assert not checked(oocore.transform(study(values), "log-median-ratio"))
    values[20:, 0] *= 4
    assert not checked(oocore.transform(study(values), "log-median-ratio"))


@pytest.mark.parametrize("form", ["raw", "log-median-ratio"])
def test_a_test_of_each_feature_is_never_advised_to_thin(form):
    text = checked(FORMS[form](counts(2)), each_feature=True)
    assert "--test voom" in text
    assert "thin" not in text
    assert "--missing omit" in checked(flawed(), missing="impute", each_feature=True)


def test_depth_that_the_strata_explain_does_not_warn():
    data = study(counts(np.where(BATCH == "x", 3, 1)), batch=BATCH)
    assert "depth" in checked(data)
    assert not checked(data, strata="batch")


def test_gaps_warn_only_when_imputed_and_unequal():
    lots = np.random.default_rng(2).random(NOISE.shape)
    data = study(np.where(lots < np.where(SECOND, 0.2, 0.05)[:, None], np.nan, NOISE))
    share = float(data[20:].isnull().mean())
    assert f"{share:.0%} of the values of 'b' were imputed" in checked(data, missing="impute")
    assert not checked(study(np.where(lots < 0.1, np.nan, NOISE)), missing="impute")
    assert not checked(study(np.where((lots < 0.02) & SECOND[:, None], np.nan, NOISE)), missing="drop")


@pytest.mark.parametrize("name", ["donor", "PatientID", "mouse no", "orig.ident", "plate", "x"])
def test_a_nested_donor_is_named_until_it_is_given(name):
    data = study(**{name: DONOR}, age=AGE[DONOR])
    assert f"{name!r} looks like a donor: the 40 samples come from 8" in checked(data)
    assert "age" not in checked(data)
    assert not checked(data, units=name)


def test_the_coarsest_unit_is_the_donor():
    data = study(sample_id=np.arange(40) // 2, subject=np.arange(40) // 4)
    assert 'units="subject" (--units subject)' in checked(data)
    assert "the 20 units come from 10" in checked(data, units="sample_id")


@pytest.mark.parametrize(
    "annotations",
    [
        {"donor": np.arange(40) % 20},
        {"patient": np.arange(40)},
        {"stage": DONOR},
        {"leiden": DONOR},
        {"diagnosis": np.where(SECOND, "ill", "well"), "dose": 10.0 * SECOND},
        {"organism": ["mouse"] * 40, "notes": [None] * 40, "weight": [np.nan] * 40},
        {"age": AGE, "sex": np.arange(40) % 2, "born": pd.to_datetime(AGE, unit="D")},
    ],
)
def test_harmless_annotations_do_not_warn(annotations):
    assert not checked(study(**annotations))


def test_annotations_of_any_type_are_understood():
    odd = {
        "notes": np.array([pd.NA, None, "", ("a", 1), 2.5] * 8, object),
        "lists": pd.Series([[1], [2]] * 20).to_numpy(),
        "flag": np.arange(40) % 2 == 0,
        "text": np.array(["u", "v"] * 20, np.dtypes.StringDType()),
        "bytes": np.array([b"u", b"v"] * 20),
        "kind": pd.Categorical(["u", None] * 20),
        "ratio": np.where(AGE > 60, np.inf, AGE),
        "wait": pd.to_timedelta(np.where(AGE > 60, np.nan, AGE), unit="D"),
        "never": pd.to_datetime([None] * 40),
    }
    assert not checked(study(**odd))
    assert "'donor' looks like" in checked(study(**odd, donor=DONOR, donor_status=SECOND), "donor_status")


def test_a_confounder_is_named_until_it_is_given():
    age = np.where(np.arange(40) == 3, np.nan, AGE + 25 * SECOND)
    assert 'covariates=["age"] (--covariates age)' in checked(study(age=age))
    data = study(age=AGE + 25 * SECOND, batch=BATCH)
    assert "'age', 'batch'" in checked(data)
    assert not checked(data, covariates=["age", "batch"])
    assert "'batch'" not in checked(data, strata="batch")
    assert 'covariates=["C(batch)"]' in checked(study(batch=1 + (BATCH == "x")))


def test_a_batch_that_is_the_groups_cannot_be_adjusted_for():
    data = study(batch=1 + SECOND)
    assert "only one value of 'batch'" in checked(data)
    assert not checked(data, "batch")
    assert not checked(study(age=AGE + 99 * SECOND, age_group=SECOND, group=np.arange(40) % 2), "age_group")


def test_associations_equal_the_textbook_tests():
    codes = np.arange(40) % 3
    found = association(AGE, Design.of(codes))
    assert found.pvalue == pytest.approx(stats.f_oneway(*(AGE[codes == code] for code in range(3))).pvalue)
    chi2 = stats.chi2_contingency(pd.crosstab(DONOR, codes)).statistic
    found = association(np.eye(8)[DONOR], Design.of(codes), factor=True)
    assert found.pvalue == pytest.approx(stats.chi2.sf(chi2 * 39 / 40, 14))
    paired = association(AGE, Design.of(SECOND.astype(int), strata=np.arange(40) % 20))
    assert paired.pvalue == pytest.approx(stats.ttest_rel(AGE[:20], AGE[20:]).pvalue)
    assert np.diff(paired.means) == pytest.approx(AGE[20:].mean() - AGE[:20].mean())


def flawed():
    """Counts whose groups differ in depth and in gaps, from a few donors."""
    gaps = np.random.default_rng(3).random((40, 1500)) < np.where(SECOND, 0.1, 0.02)[:, None]
    return study(np.where(gaps, np.nan, counts(2)), donor=DONOR)


@pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
def test_the_result_has_the_warnings_whatever_the_chunks_and_from_saved_distances(tmp_path):
    options = {"tests": "energy", "n_resamples": 99, "missing": "impute"}
    expected = oocore.compare(flawed(), **options).warnings
    assert [words in text for words, text in zip(("depth", "gaps", "donor"), expected, strict=True)] == [
        True
    ] * 3
    assert oocore.compare(flawed().chunk(feature=170), **options).warnings == expected
    distances = oocore.pairwise(flawed(), "euclidean", missing="impute")
    assert oocore.compare(distances, **options).warnings == expected
    distances.to_zarr(tmp_path / "distances.zarr")
    assert oocore.compare(tmp_path / "distances.zarr", **options).warnings == expected


def test_the_warnings_add_no_read():
    reads, data = [], flawed().chunk(feature=500)
    counted = data.data.map_blocks(lambda block: reads.append(1) or block, meta=data.data._meta)
    with pytest.warns(oocore.OocoreWarning) as caught:
        oocore.compare(data.copy(data=counted), tests="energy", n_resamples=99, missing="impute")
    assert len(caught) == 3
    assert len(reads) == 3


def test_a_plain_design_gets_the_association_of_the_general_fit():
    rng = np.random.default_rng(0)
    codes = np.arange(90) % 3
    plain = Design.of(codes)
    general = Design.of(codes, covariates=np.empty((90, 0)))
    levels = np.where(rng.random(90) < 0.5, codes, rng.integers(-1, 5, 90))
    for find, values in ((association_of_levels, levels), (association, codes + rng.normal(size=90))):
        found = find(values, plain)
        expected = find(values, general)
        assert (found.left, found.strength) == pytest.approx((expected.left, expected.strength))
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-9, abs=0)
        np.testing.assert_allclose(np.diff(found.means), np.diff(expected.means))

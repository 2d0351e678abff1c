"""Numeric covariates that are codes, and text that is nearly numbers. All data is simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import oocore
from oocore import InputError, OocoreWarning
from oocore.study.codes import sign_of_codes

BATCH = np.repeat(np.arange(4), 12)
TREATED = np.tile(np.arange(12), 4) < np.array([3, 9, 8, 4])[BATCH]
IDS = [f"S{n}" for n in range(48)]


def study(**annotations):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(48, 20)) + rng.normal(size=(4, 20))[BATCH]
    columns = {"group": np.where(TREATED, "treated", "control"), **annotations}
    coordinates = {name: ("sample", np.asarray(labels)) for name, labels in columns.items()}
    return xr.DataArray(values, {"sample": IDS, **coordinates}, ("sample", "feature"))


def t_of(data, covariates):
    return oocore.compare_features(data, "group", test="t", covariates=covariates).compute().statistic.values


def least_squares_t(*columns):
    design = np.column_stack([TREATED, np.ones(48), *columns]).astype(float)
    slopes, squares = np.linalg.lstsq(design, study().values)[:2]
    return slopes[0] / np.sqrt(squares / (48 - design.shape[1]) * np.linalg.inv(design.T @ design)[0, 0])


AS_FACTOR = least_squares_t(BATCH == 1, BATCH == 2, BATCH == 3)


@pytest.mark.parametrize(
    "codes", [[1, 2, 3, 4], [101, 102, 205, 310], [20240115, 20240116, 20240301, 20240322]]
)
def test_codes_under_any_name_are_warned_of_and_the_way_out_fits_a_factor(codes):
    data = study(ward=np.array(codes)[BATCH])
    with pytest.warns(OocoreWarning, match=r"straight line.*--covariates 'C\(ward\)'"):
        t_of(data, "ward")
    with warnings.catch_warnings(action="error", category=OocoreWarning):
        np.testing.assert_allclose(t_of(data, "C(ward)"), AS_FACTOR)
        np.testing.assert_allclose(t_of(data, ["I(ward)"]), least_squares_t(data.ward.values - codes[0]))


def test_a_wrapped_column_of_a_table_is_no_feature():
    table = study().to_pandas().add_prefix("g").assign(ward=BATCH, group=study().group.values)
    np.testing.assert_allclose(t_of(table, "C(ward)"), AS_FACTOR)


def test_declared_categories_are_a_factor_also_from_a_store(tmp_path):
    sheet = pd.DataFrame({"sample": IDS, "kit": BATCH + 1})
    path = tmp_path / "metadata.tsv"
    path.write_text("id\tkit\n#q2:types\tcategorical\n" + sheet.to_csv(sep="\t", header=False, index=False))
    of_frame = oocore.open_data(study(), samples=sheet.astype({"kit": "category"}))
    np.testing.assert_allclose(t_of(of_frame, "kit"), AS_FACTOR)
    stored = oocore.convert(study(), tmp_path / "study.zarr", samples=path)
    np.testing.assert_allclose(t_of(stored, "kit"), AS_FACTOR)


def test_groups_that_go_with_shuffled_codes_beyond_a_line_are_a_sign():
    rng = np.random.default_rng(1)
    codes = rng.integers(1, 5, 200)
    curved = rng.random(200) < np.array([0.2, 0.8, 0.8, 0.2])[codes - 1]
    straight = rng.random(200) < codes / 5
    assert stats.chi2_contingency(pd.crosstab(straight, codes)).pvalue < 0.001
    assert "not along a line" in sign_of_codes("ward", codes, [curved.astype(int)])
    assert sign_of_codes("ward", codes, [straight.astype(int)]) is None


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.integers(20, 80, n),
        lambda rng, n: np.resize([0, 10, 30, 100], n),
        lambda rng, n: np.sort(np.resize([1, 2, 4, 8], n)),
        lambda rng, n: rng.poisson(2, n),
        lambda rng, n: rng.integers(1, 6, n),
    ],
)
def test_quantities_are_seldom_taken_for_codes_even_without_a_name(draw):
    rng = np.random.default_rng(2)
    signs = [sign_of_codes("x", draw(rng, n), [rng.integers(0, 2, n)]) for n in (12, 24, 60, 200) * 100]
    assert np.mean([sign is not None for sign in signs]) <= 0.03


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("4O", "numbers but for '4O', in the samples 'S47'"),
        ("1,5", "The comma in '1,5'"),
        (-9, "--missing-value -9"),
    ],
)
def test_an_odd_cell_among_numbers_is_named(cell, message):
    ages = np.array([*(30.5 + np.arange(47) % 7), cell], object)
    with pytest.warns(OocoreWarning, match=message):
        t_of(study(age=ages), "age")


def test_text_cannot_be_declared_a_quantity():
    with pytest.raises(InputError, match=r"I\(age\) needs numbers.*'old'"):
        t_of(study(age=[*map(str, range(47)), "old"]), "I(age)")


def test_numbers_that_anndata_holds_as_categories_are_a_factor():
    import anndata

    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"arm": ["a", "b"] * 15, "ward": rng.integers(4, size=30)}, map(str, range(30)))
    cells = anndata.AnnData(rng.normal(size=(30, 5)), obs.astype("category"))
    found = oocore.compare_features(cells, "arm", covariates="ward", test="t").compute()
    as_text = obs[["ward"]].astype(str).reset_index(drop=True)
    expected = oocore.compare_features(cells.X, obs["arm"].to_numpy(), covariates=as_text, test="t").compute()
    np.testing.assert_allclose(found["pvalue"], expected["pvalue"])

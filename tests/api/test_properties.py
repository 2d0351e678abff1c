"""Every entry point, on degenerate data and on any design.

Set OOCORE_TEST_EFFORT=100 to run a hundred times the examples.
"""

import os
import warnings
from functools import partial

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import oocore
from oocore.methods.catalogue import TESTS

EFFORT = int(os.environ.get("OOCORE_TEST_EFFORT", "1"))
RESAMPLING = {"n_resamples": 19, "rng": 0}

#: From a generator, the group of each sample and a shape, to a table of that shape.
VALUES = {
    "normal": lambda rng, groups, shape: rng.normal(size=shape) + 2 * groups[:, None],
    "ties": lambda rng, groups, shape: rng.integers(3, size=shape) + groups[:, None],
    "binary": lambda rng, groups, shape: rng.random(shape) < 0.2,
    "duplicates": lambda rng, groups, shape: rng.normal(size=shape)[np.arange(shape[0]) // 3],
    "mostly zeros": lambda rng, groups, shape: rng.poisson(0.05, shape),
    "markers of one group": lambda rng, groups, shape: rng.poisson(0.3 * (groups[:, None] == 1), shape),
    "a constant group": lambda rng, groups, shape: rng.poisson(2, shape) * (groups[:, None] > 0),
    "constant groups": lambda rng, groups, shape: np.broadcast_to(groups[:, None], shape) * 1.5,
    "constant": lambda rng, groups, shape: np.full(shape, 7.0),
    "an empty row": lambda rng, groups, shape: rng.poisson(3, shape) * (np.arange(shape[0]) > 0)[:, None],
    "a floor": lambda rng, groups, shape: np.maximum(rng.normal(size=shape), 1.3).astype("float32"),
    "an outlier": lambda rng, groups, shape: rng.normal(size=shape) + 1e6 * np.eye(*shape[:1], 1),
}
#: From a generator and the group of each sample, to another label for each.
LABELS = {
    "at random": lambda rng, groups: rng.integers(3, size=len(groups)),
    "the groups": lambda rng, groups: groups,
    "one group": lambda rng, groups: groups == 0,
    "within groups": lambda rng, groups: 100 * groups + places(groups) // 2,
    "matched": lambda rng, groups: places(groups),
    "matched in twos": lambda rng, groups: places(groups) // 2,
    "all different": lambda rng, groups: np.arange(len(groups)),
    "all the same": lambda rng, groups: 0 * groups,
}


def places(groups):
    """Each sample's place in its group."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


@st.composite
def studies(draw, smallest_group=2):
    """Simulated data, and the options of a design for it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    sizes = draw(st.lists(st.sampled_from([smallest_group, 2, 3, 4, 6, 9, 14]), min_size=2, max_size=3))
    groups = np.repeat(np.arange(len(sizes)), sizes)
    shape = len(groups), draw(st.sampled_from([1, 2, 5, 60]))
    values = draw(st.sampled_from(sorted(VALUES)).map(VALUES.get))(rng, groups, shape)
    columns = {"arm": np.array(list("abc"))[groups], "age": rng.normal(size=len(groups)) + groups}
    design = {}
    for option in ("strata", "units", "covariates"):
        if kind := draw(st.sampled_from([None] * 12 + sorted(LABELS))):
            columns[f"my_{option}"] = np.char.add("x", LABELS[kind](rng, groups).astype(str))
            design[option] = f"my_{option}"
    if draw(st.sampled_from([False, False, True])):
        design["covariates"] = ["age", *([design["covariates"]] if "covariates" in design else [])]
    coordinates = {name: ("sample", column) for name, column in columns.items()}
    return xr.DataArray(values, coordinates, ("sample", "feature")), design


def outcome(call):
    """The p-values of a call, or None if it was refused. It must keep every warning that it raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", oocore.OocoreWarning)
        try:
            result = call()
        except oocore.InputError:
            return None
    if isinstance(result, oocore.Comparison):
        kept = result.warnings
        pvalues = [result.pvalue, *result.table["pvalue"], *result.table["adjusted_pvalue"]]
        pvalues += result.kind_pvalues.values()
        assert np.isfinite(result.effect_size)
        assert result.follow_ups is None or not (result.follow_ups["pvalue"] > 1).any()
        assert "p" in repr(result)
    elif isinstance(result, oocore.PowerStudy):
        kept = result.warnings
        pvalues = [1 - result.table["power"].iloc[0] / 2]
    else:
        kept = result.attrs["warnings"]
        pvalues = result["pvalue"].drop(["Residual", "Total"]) if "r2" in result else result["pvalue"]
    assert [str(each.message) for each in caught if each.category is oocore.OocoreWarning] == kept
    pvalues = np.asarray(pvalues, float)
    tested = pvalues[~np.isnan(pvalues)]
    assert ((tested > 0) & (tested <= 1)).all()
    # Only a table may have rows without a p-value, and it must say why.
    if len(tested) < len(pvalues):
        assert not isinstance(result, oocore.Comparison | xr.Dataset)
        assert "r2" in result or any("Nothing was tested" in text for text in kept)
    return pvalues


def features(data, **options):
    return oocore.compare_features(data, "arm", **RESAMPLING, **options).compute()


def sets(data, **options):
    return oocore.compare_sets(
        data, "arm", {"all": range(data.shape[1])}, min_size=1, **RESAMPLING, **options
    )


def permanova(data, covariates=(), **options):
    terms = ["arm", *([covariates] if isinstance(covariates, str) else covariates)]
    return oocore.permanova(data, " + ".join(terms), **RESAMPLING, **options)


@settings(max_examples=40 * EFFORT)
@given(studies(smallest_group=1), st.data())
def test_every_call_gives_valid_pvalues_or_an_input_error(study, more):
    data, design = study
    cleaning = {"standardize": more.draw(st.booleans())}
    named = more.draw(st.sampled_from(sorted(TESTS)))
    test = more.draw(st.sampled_from(["cramer-von-mises", "t", "moderated-t"]))
    adjust = more.draw(st.sampled_from(["fdr", "fwer", "tfce"]))
    for call in (
        partial(oocore.compare, data, "arm", **RESAMPLING, **cleaning),
        partial(oocore.compare, data, "arm", named, **RESAMPLING, **cleaning),
        partial(oocore.compare, data, "arm", bins=8, **RESAMPLING),
        partial(oocore.compare, oocore.pairwise(data), "arm", **RESAMPLING),
        partial(oocore.compare_each, data, "arm", None, reference="a", **RESAMPLING, **cleaning),
        partial(oocore.power, data, "arm", "energy", sizes=2, n_runs=2, **RESAMPLING),
        partial(features, data, test=test, adjust=adjust),
        partial(sets, data, **cleaning),
        partial(oocore.compare_neighborhoods, data, "arm", **RESAMPLING, **cleaning),
        partial(permanova, data, **cleaning),
    ):
        outcome(partial(call, **design))


QUESTIONS = [
    {"groups": "arm"},
    {"groups": "arm", "contrast": {"b": 1, "a": -1}},
    {"formula": "age"},
    {"formula": "1"},
    {"formula": "arm * age", "term": "arm"},
    {"formula": "arm * age", "term": "arm:age"},
]
WEIGHTS = [{}, {"test": "voom"}, {"missing": "omit"}, {"equal_var": False}, {"relatedness": True}]


@settings(max_examples=120 * EFFORT)
@given(studies(smallest_group=1), st.sampled_from(QUESTIONS), st.sampled_from(WEIGHTS), st.data())
def test_every_linear_model_gives_valid_pvalues_or_an_input_error(study, question, weights, more):
    data, design = study
    options = design | question | {"test": more.draw(st.sampled_from(["t", "moderated-t"]))} | weights
    options["adjust"] = more.draw(st.sampled_from(["fdr", "fwer", "tfce"]))
    if "formula" in options:
        options.pop("covariates", None)
    if options["test"] == "voom":
        data = 20 * abs(data.astype(float)).round()
    if "missing" in options:
        data = data.where(np.random.default_rng(0).random(data.shape) < 0.7)

    def call():
        result = oocore.compare_features(data, **RESAMPLING, **options).compute()
        # Filtered features, and those with too few values, have no p-value.
        return result.dropna("feature", subset=["pvalue"])

    outcome(call)


@settings(max_examples=60 * EFFORT)
@given(studies())
def test_the_entry_points_refuse_the_same_designs(study):
    data, design = study
    data = data.copy(data=np.random.default_rng(0).normal(size=data.shape))
    calls = {
        "compare": partial(oocore.compare, data, "arm", "energy", **RESAMPLING),
        "each": partial(oocore.compare_each, data, "arm", reference="a", **RESAMPLING),
        "features": partial(features, data),
        "sets": partial(sets, data),
        "neighborhoods": partial(oocore.compare_neighborhoods, data, "arm", **RESAMPLING),
    }
    refused = {name: outcome(partial(call, **design)) is None for name, call in calls.items()}
    assert len(set(refused.values())) == 1, refused

    # A formula is also refused for a fault in one of its other terms, which as a covariate does no harm.
    if is_full_rank(data, design):
        pvalues = outcome(partial(permanova, data, **design))
        assert (pvalues is None or np.isnan(pvalues[0])) == refused["compare"]


def is_full_rank(data, design):
    """Whether each covariate adds something to the groups and to the others, and some residual is left."""
    names = np.atleast_1d(design.get("covariates", []))
    blocks = [data[name].values for name in ("arm", *names)]
    blocks = [x[:, None] if x.dtype.kind == "f" else x[:, None] == np.unique(x) for x in blocks]

    def rank(parts):
        return np.linalg.matrix_rank(np.hstack(parts).astype(float))

    others = (blocks[:at] + blocks[at + 1 :] for at in range(1, len(blocks)))
    return all(rank(rest) < rank(blocks) for rest in others) and rank(blocks) < len(data)

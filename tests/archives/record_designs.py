"""Records what a release computes under covariates and units, for every analysis and transform.

Run it once, with that release first on the path:

    PYTHONPATH=path/to/release python tests/archives/record_designs.py FOLDER

`release-0.2.0` comes from commit 9301539, which writes format 1. Never write an old folder again.
"""

import json
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import oocore
from oocore.cli.app import app

DESIGNS = {
    "plain": {"groups": "arm"},
    "default groups": {},
    "three groups": {"groups": "dose"},
    "levels": {"groups": "dose", "levels": [20, 0]},
    "strata": {"groups": "arm", "strata": "site"},
    "a number": {"groups": "arm", "covariates": "age"},
    "a factor": {"groups": "arm", "covariates": ["sex"]},
    "a number with few values": {"groups": "arm", "covariates": ["dose", "sex"]},
    "everything": {"groups": "dose", "strata": "site", "covariates": ["age", "sex"]},
    "nested units": {"groups": "arm", "units": "donor"},
    "nested units with covariates": {"groups": "arm", "units": "donor", "covariates": ["age", "site"]},
    "pairs": {"groups": "visit", "units": "pair"},
}
FORMULAS = {
    "one factor": {"formula": "arm"},
    "margins": {"formula": "arm + age + sex"},
    "in order": {"formula": "age + arm * sex", "by": "terms"},
    "strata": {"formula": "C(dose) + age", "strata": "site"},
    "nested units": {"formula": "arm + age", "units": "donor"},
    "repeated measures": {"formula": "arm * visit", "units": "pair"},
    "a lost half": {"formula": "visit", "units": "broken_pair"},
    "another metric": {"formula": "arm + dose", "metric": "manhattan"},
}
FEATURE_TESTS = [
    (test, adjust) for test in ("cramer-von-mises", "t", "moderated-t") for adjust in ("fdr", "fwer", "tfce")
]
SETS = {"first": range(6), "odd": range(1, 14, 2)}
RESAMPLING = {"n_resamples": 199, "rng": 7}


def study():
    """Simulated donors who each gave two pairs of samples, with differences that leave p-values mid-range."""
    rng = np.random.RandomState(0)  # The one generator whose stream NumPy has frozen.
    donor, pair, visit = np.arange(48) // 4, np.arange(48) // 2, np.arange(48) % 2
    arm = np.array(["treated", "control"])[rng.permutation(np.arange(12) >= 5)[donor].astype(int)]
    coordinates = {
        "sample": [f"s{n:02}" for n in range(48)],
        "arm": ("sample", arm),
        "group": ("sample", np.where(visit, "a", "z")),
        "visit": ("sample", np.where(visit, "late", "early")),
        "donor": ("sample", donor),
        "pair": ("sample", pair),
        "broken_pair": ("sample", np.r_[99, pair[1:]]),
        "site": ("sample", np.where(donor < 5, "north", "south")),
        "dose": ("sample", rng.permutation(np.repeat([0, 10, 20], [14, 16, 18]))),
        "sex": ("sample", rng.choice(["f", "m"], 48)),
        "age": ("sample", rng.normal(50, 10, 48).round(1)),
    }
    values = rng.normal(size=(48, 14)) + 0.3 * rng.normal(size=(12, 14))[donor]
    values += 0.3 * (arm == "treated")[:, None] + 0.1 * visit[:, None]
    values[:, :3] = values[:, :3].round(1)
    return xr.DataArray(values, coordinates, ("sample", "feature"))


def counts():
    rng = np.random.RandomState(1)
    values = rng.poisson(rng.uniform(1, 2, (12, 1)) * np.geomspace(0.5, 300, 60))
    labels = {"sample": [f"s{n:02}" for n in range(12)], "arm": ("sample", ["control", "treated"] * 6)}
    return xr.DataArray(values, labels, ("sample", "feature"))


def numbers_of(table):
    return {name: column.tolist() for name, column in table.select_dtypes("number").items()}


def comparison(tests, design, **options):
    result = oocore.compare(study(), tests=tests, **RESAMPLING, **design, **options)
    found = {name: getattr(result, name) for name in ("statistic", "pvalue", "effect_size", "kind_pvalues")}
    found |= {"exact": result.exact, "approximate": result.approximate, "settings": result.settings}
    found |= {"groups": list(map(str, result.groups)), "table": numbers_of(result.table)}
    for name in ("follow_ups", "leading_features"):
        if (table := getattr(result, name)) is not None:
            found[name] = numbers_of(table)
    return found


def facts_of(attrs):
    return {name: value for name, value in attrs.items() if name not in ("warnings", "version")}


def features(test, adjust, design):
    found = oocore.compare_features(study(), test=test, adjust=adjust, **RESAMPLING, **design).compute()
    return {name: item.values.tolist() for name, item in found.items()} | {"attrs": facts_of(found.attrs)}


def table_outcome(table):
    return numbers_of(table) | {"attrs": json.loads(json.dumps(facts_of(table.attrs)))}


def sets(design):
    return table_outcome(oocore.compare_sets(study(), sets=SETS, **RESAMPLING, **{"groups": None} | design))


def each(design):
    reference = study()[design.get("groups", "group")].values[0]
    return table_outcome(oocore.compare_each(study(), reference=reference, **RESAMPLING, **design))


def permanova(options):
    return table_outcome(oocore.permanova(study(), **RESAMPLING, **options))


def transformed(how):
    return oocore.transform(counts(), how, rng=7).values[::3, ::4].tolist()


def power(design):
    planned = oocore.power(study(), tests=["energy"], sizes=[4], n_runs=10, n_resamples=49, rng=7, **design)
    return numbers_of(planned.table)


def cases():
    """By name, a function that gives the figures of one call."""
    found = {}
    for name, design in DESIGNS.items():
        for tests in ("default", "one-pass", "energy"):
            found[f"compare/{tests}/{name}"] = partial(comparison, tests, design)
        for test, adjust in FEATURE_TESTS:
            found[f"features/{test}/{adjust}/{name}"] = partial(features, test, adjust, design)
        found[f"sets/{name}"] = partial(sets, design)
        found[f"each/{name}"] = partial(each, design)
    for name in ("plain", "three groups", "strata", "a factor", "nested units"):
        found[f"compare/bins/{name}"] = partial(comparison, None, DESIGNS[name], bins=8)
    for name in ("plain", "strata", "a number", "nested units", "pairs"):
        found[f"power/{name}"] = partial(power, DESIGNS[name])
    for name, options in FORMULAS.items():
        found[f"permanova/{name}"] = partial(permanova, options)
    for how in ("thin", "log-median-ratio", "log-cpm", "log1p"):
        found[f"transform/{how}"] = partial(transformed, how)
    return found


def write_stores(folder):
    """A store of each kind, and what the release itself reads back from them."""
    oocore.convert(counts(), "data.zarr", transform="thin", rng=7)
    oocore.convert(study(), "study.zarr")
    oocore.compare(study(), **DESIGNS["everything"], **RESAMPLING).save("result.zarr")
    oocore.compare(study(), "arm", bins=8, **RESAMPLING).save("binned.zarr")
    oocore.convert(counts(), "counts.zarr")
    for command in (
        "pairwise counts.zarr distances.zarr --missing impute",
        "features study.zarr -g arm -t moderated-t --units donor --covariates age --output features.zarr",
    ):
        app([*command.split(), "--seed", "7"], standalone_mode=False)
    for kind in ("data", "distances", "result", "binned", "features"):
        shutil.make_archive(str(folder / f"{kind}.zarr"), "zip", f"{kind}.zarr")
    return {kind: oocore.load_result(f"{kind}.zarr").to_dict() for kind in ("result", "binned")}


def main():
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir()
    with tempfile.TemporaryDirectory() as work, chdir(work), warnings.catch_warnings(action="ignore"):
        recorded = {"cases": {name: case() for name, case in cases().items()}} | write_stores(folder)
    (folder / "numbers.json").write_text(json.dumps(recorded) + "\n")


if __name__ == "__main__":
    main()

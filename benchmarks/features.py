"""Tests of single features: their speed beside the peers, and their error rates.

    python -m benchmarks.features [PART ...]

It writes its tables into the docs. `linear_discoveries`, `feature_designs` and `linear_models` need
OOCORE_TEST_DATA, and `linear_models` also the programs Rscript, with edgeR, and gemma.
"""

import warnings
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, stats

import oocore
from benchmarks.arrays import real_array
from benchmarks.linear_errors import linear_discoveries, linear_familywise
from benchmarks.linear_speed import linear_models
from benchmarks.markdown import table
from benchmarks.measuring import at_least, at_most, best_of, in_new_process, note, seconds, simulated_store
from benchmarks.runner import run_parts
from oocore.design.builder import build_design
from oocore.design.effects import between_groups
from oocore.design.hypothesis import Hypothesis
from oocore.design.terms import Factor, Term
from oocore.methods.features.base import FeatureTest
from oocore.methods.features.choice import Choice, prepare
from oocore.methods.features.concluding import outcome_at_once
from oocore.methods.features.maps import Enhancement, Grid
from oocore.metrics import Reduction

RESAMPLES = 999
# nilearn's TFCE is timed on few resamples, and its cost beyond the first is scaled up.
PEER_MAPS = 20


def features(values: Any, groups: Any, **options: Any) -> xr.Dataset:
    return oocore.compare_features(values, groups, **options).compute()


def smooth_noise(rng: np.random.Generator, n: int, shape: tuple[int, ...]) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.standard_normal((n, *shape), "f4"), (0, *[1.5] * len(shape)))
    return np.asarray(noise / noise.std())


def _peak(work: str, call: str) -> str:
    peak = in_new_process("", f"oocore.compare_features({call}, rng=0).compute()")[1]
    note(f"{work}, peak", peak, at_most(peak, 1000, " MB"))
    return f"{peak:.0f} MB"


def moderated(folder: Path) -> dict[str, str]:
    """The moderated t on the 200 x 1,000,000 store, beside only reading it."""
    path = simulated_store(folder, 1_000_000)

    def read() -> None:
        xr.open_zarr(path)["x"].data.map_blocks(lambda block: block[:1, :1].copy(), chunks=(1, 1)).compute()

    took = best_of(7, {"read": read, "ours": partial(features, path, "group", test="moderated-t")})
    ratio, peak = (
        took["ours"] / took["read"],
        _peak("Moderated t", f"{str(path)!r}, 'group', test='moderated-t'"),
    )
    note("Moderated t over reading", ratio, at_most(ratio, 2))
    row = [f"{took['ours']:.2f} s", f"{took['read']:.2f} s", f"{ratio:.2f}", peak]
    return {"moderated": table(["Moderated t", "Only reading, with xarray", "Ratio", "Peak memory"], [row])}


def scans(folder: Path) -> dict[str, str]:
    """100 smooth volumes of 200,000 voxels, with 999 resamples, beside nilearn."""
    import nibabel
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    shape, groups = (50, 64, 63), np.arange(100) % 2
    volumes = smooth_noise(np.random.default_rng(0), 100, shape)
    masker = NiftiMasker(nibabel.Nifti1Image(np.ones(shape, "u1"), np.eye(4))).fit()
    for number, volume in enumerate(volumes):
        nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), folder / f"scan{number}.nii")

    def nilearn(n_perm: int, **options: Any) -> float:
        labels, values = groups[:, None] - 0.5, volumes.reshape(100, -1)
        return seconds(partial(permuted_ols, labels, values, n_perm=n_perm, n_jobs=-1, **options))

    ours = partial(features, volumes, groups, test="t", n_resamples=RESAMPLES, rng=0)
    ours(adjust="tfce", n_resamples=20)
    took = best_of(3, {"fwer": partial(ours, adjust="fwer")}) | {
        "tfce": seconds(partial(ours, adjust="tfce"))
    }
    # The first call starts nilearn's workers.
    _, few, more = (nilearn(count, tfce=True, masker=masker) for count in (2, 2, 2 + PEER_MAPS))
    peer, rows = {"fwer": nilearn(RESAMPLES), "tfce": few + (more - few) * (RESAMPLES - 2) / PEER_MAPS}, []
    for adjust, target in (("fwer", 15), ("tfce", 20)):
        call = (
            f"{str(folder / 'scan*.nii')!r}, np.arange(100) % 2, test='t', n_resamples=299, adjust={adjust!r}"
        )
        ratio = peer[adjust] / took[adjust]
        note(f"{adjust} beside nilearn", ratio, at_least(ratio, target))
        times = f"{took[adjust]:.1f} s", f"{peer[adjust]:.0f} s", f"{ratio:.0f}x faster"
        rows.append([f"`{adjust}`", *times, _peak(adjust, call)])
    return {"scans": table(["`adjust`", "oocore", "nilearn", "Ratio", "Peak memory, from files"], rows)}


def familywise(folder: Path, n_runs: int = 1000) -> dict[str, str]:
    """The share of null studies with any discovery: 10 + 10 smooth volumes of 10 x 10 x 8, 99 resamples."""
    groups, rows = np.arange(20) % 2, []
    cases = [(test, "tfce", False) for test in ("cramer-von-mises", "t", "moderated-t")] + [
        ("moderated-t", "fwer", False),
        ("t", "tfce", True),
    ]
    for number, (test, adjust, confounded) in enumerate(cases):
        rng, rejected = np.random.default_rng(number), 0
        for run in range(n_runs):
            age = rng.normal(size=20) + groups
            values = smooth_noise(rng, 20, (10, 10, 8)) * rng.lognormal(0, 0.3, (10, 10, 8))
            values += confounded * age[:, None, None, None]
            nuisance = (Term((Factor("age", age[:, None]),)),) if confounded else ()
            hypothesis = Hypothesis(Term((Factor.of_levels("groups", groups),)), nuisance, groups=(0, 1))
            steps = prepare(
                Choice(test, adjust), between_groups(build_design(hypothesis)), 99, run, values[0].size
            )
            summary = _without_passes(steps)
            rejected += _smallest_adjusted(summary, values) <= 0.05
        rows.append(
            [f"`{test}`", f"`{adjust}`" + ", with a confounder" * confounded, f"{rejected / n_runs:.3f}"]
        )
    return {"familywise": table(["Test", "Adjustment", "Family-wise error"], rows)}


def _without_passes(steps: Generator) -> FeatureTest:
    """The test that some steps prepare, if it needs no weights."""
    try:
        next(steps)
    except StopIteration as finished:
        return finished.value.test
    raise ValueError("This test needs a pass for its weights.")


def _smallest_adjusted(summary: FeatureTest, values: np.ndarray) -> float:
    """As `compare_features` finds it, but without Dask and files, which would take most of the time."""
    if summary.adjust == "tfce":
        summary = replace(summary, keep=np.asarray)
    (total,) = Reduction((summary,))(values.reshape(len(values), -1)).results
    outcome = outcome_at_once(summary, total)
    if summary.keep:
        maps = Enhancement(
            summary, Grid.of([axis.ravel() for axis in np.indices(values.shape[1:])]), np.asarray
        )
        outcome = maps.conclude(outcome, [maps.maxima(outcome, batch) for batch in maps.batches()])
    return float(outcome.variables["adjusted_pvalue"].min())


def feature_designs(folder: Path, n_runs: int = 150) -> dict[str, str]:
    """Rejections at 5% among 60 genes of real arrays, of which a third rise and a third fall by 1 SD."""
    leukaemia = real_array("chiaretti_all")
    arrays = stats.zscore(leukaemia["X"][leukaemia["group"] == "B"])
    signs, rows = np.repeat([0, 1, -1], 20), []
    for name, design in _DESIGNS.items():
        rng, rejected = np.random.default_rng(0), {test: [] for test in ("cramer-von-mises", "t")}
        for run in range(n_runs):
            genes = rng.permutation(arrays[:, rng.choice(arrays.shape[1], len(signs), replace=False)])
            values, groups, options = design(genes, rng)
            for test, found in rejected.items():
                result = features(
                    values + np.outer(groups, signs), groups, test=test, n_resamples=255, rng=run, **options
                )
                found.append((result["pvalue"].values <= 0.05).reshape(3, -1).mean(axis=1))
        rows += [
            [name, f"`{test}`", *(f"{x:.3f}" for x in np.mean(found, axis=0))]
            for test, found in rejected.items()
        ]
    return {"feature_designs": table(["Design", "Test", "Size", "Power, rising", "Power, falling"], rows)}


def _unbalanced(genes: np.ndarray, rng: np.random.Generator) -> tuple[Any, ...]:
    strata, groups = np.arange(60) // 30, np.r_[np.arange(30) < 6, np.arange(30) < 24]
    return genes[:60] + 3 * strata[:, None], groups, {"strata": strata}


def _confounded(genes: np.ndarray, rng: np.random.Generator, growth: float = 0) -> tuple[Any, ...]:
    groups = np.arange(40) % 2
    age = rng.normal(size=40) + groups - 0.5
    return (
        genes[:40] * np.exp(growth * age)[:, None] + age[:, None],
        groups,
        {"covariates": pd.DataFrame({"age": age})},
    )


def _nested(genes: np.ndarray, rng: np.random.Generator) -> tuple[Any, ...]:
    units = np.repeat(np.arange(12), rng.integers(2, 8, 12))
    return (
        genes[: len(units)] + 0.5 * rng.normal(size=(12, genes.shape[1]))[units],
        units % 2,
        {"units": units},
    )


_DESIGNS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "Two strata of 6 + 24 and 24 + 6, 3 SD apart": _unbalanced,
    "20 + 20, with a confounder": _confounded,
    "The same, with noise that grows with it": partial(_confounded, growth=0.4),
    "6 + 6 units of 2 to 7, with 20% of the variance": _nested,
}


def splitting(folder: Path, n_runs: int = 100) -> dict[str, str]:
    """P-values beyond 999 resamples, over the exact ones, for a feature of zeros and ones."""
    rows = []
    for n_strata, size, ones in ((2, 20, (16, 5)), (4, 10, (8, 2)), (2, 150, (95, 55)), (10, 3, (3, 1))):
        column = np.tile(np.concatenate([np.arange(size) < count for count in ones]), n_strata)
        law = np.ones(1)
        for _ in range(n_strata):
            law = np.convolve(law, stats.hypergeom.pmf(np.arange(size + 1), 2 * size, sum(ones), size))
        exact, place = 2 * law[n_strata * ones[0] :].sum(), np.arange(len(column))
        test = partial(
            features, column[:, None], place // size % 2, strata=place // (2 * size), n_resamples=RESAMPLES
        )
        ratios = np.quantile([test(rng=run)["pvalue"].item() / exact for run in range(n_runs)], [0, 0.5, 1])
        rows.append([f"{n_strata} of {size} + {size}", f"{exact:.1e}", *(f"{ratio:.1f}" for ratio in ratios)])
    return {"splitting": table(["Strata", "Exact", "Least ratio", "Median", "Greatest"], rows)}


if __name__ == "__main__":
    timed = {part.__name__: part for part in (moderated, linear_models, scans)}
    studies = (linear_discoveries, familywise, linear_familywise, feature_designs, splitting)
    with warnings.catch_warnings(action="ignore"):
        run_parts(__doc__, timed, {part.__name__: part for part in studies})

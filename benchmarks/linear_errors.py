"""The linear model of each feature: its error rates, its power, and how often it warns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, special

import oocore
from benchmarks.arrays import real_array
from benchmarks.markdown import table


@dataclass(frozen=True)
class Drawn:
    """One study, and the features that really changed in it."""

    values: np.ndarray
    groups: np.ndarray
    changed: np.ndarray
    design: dict[str, Any] = field(default_factory=dict)


def _first(n_changed: int, n_features: int) -> np.ndarray:
    return np.arange(n_features) < n_changed


def bulk(rng: np.random.Generator, sizes: tuple[int, int] = (3, 3), n_changed: int = 400) -> Drawn:
    """Negative binomial counts of 4,000 genes. A third of the unchanged ones have hardly a read."""
    groups, changed = np.repeat([0, 1], sizes), _first(n_changed, 4000)
    means = rng.lognormal(4.5, 2, 4000)
    means[-1200:] = rng.lognormal(-1.5, 1.5, 1200)
    dispersions = (0.06 + 1 / (means + 5)) * 12 / rng.chisquare(12, 4000)
    log2_folds = changed * rng.choice([-1, 1], 4000) * rng.uniform(0.6, 2, 4000)
    rates = means * rng.lognormal(0, 0.2, (len(groups), 1)) * np.exp2(np.outer(groups - 0.5, log2_folds))
    return Drawn(rng.poisson(rates * rng.gamma(1 / dispersions, dispersions, rates.shape)), groups, changed)


def cells(rng: np.random.Generator) -> Drawn:
    """Counts of 1,000 genes in 5 + 5 donors of 30 to 200 cells. A tenth of the genes double or halve."""
    changed = _first(100, 1000)
    donor_groups = np.repeat([0, 1], 5)
    donors = np.repeat(np.arange(10), rng.integers(30, 200, 10))
    folds = np.exp2(np.outer(donor_groups - 0.5, changed * rng.choice([-1, 1], 1000)))
    profiles = rng.lognormal(-2, 1.5, 1000) * folds * rng.lognormal(0, 0.2, (10, 1000))
    counts = rng.poisson(profiles[donors] * rng.lognormal(0, 0.5, (len(donors), 1)))
    return Drawn(counts, donor_groups[donors], changed, {"units": donors})


def proteins(rng: np.random.Generator) -> Drawn:
    """Log intensities of 2,000 proteins in 6 + 6 samples. Weak values are more often missing."""
    groups, changed = np.repeat([0, 1], 6), _first(200, 2000)
    noise = rng.standard_normal((12, 2000)) * 0.45 * np.sqrt(6 / rng.chisquare(6, 2000))
    shifts = np.outer(groups - 0.5, 1.5 * changed * rng.choice([-1, 1], 2000))
    values = rng.normal(0, 2, 2000) + shifts + noise
    is_missed = rng.random(values.shape) < special.expit(-1.5 * (values + 2))
    return Drawn(np.where(is_missed, np.nan, values), groups, changed)


def noisy_few(rng: np.random.Generator, ratio: float = 1.5) -> Drawn:
    """2,000 normal features in 40 + 10 samples. The ten have `ratio` times the noise, and 100 shifts."""
    groups, changed = np.repeat([0, 1], (40, 10)), _first(100, 2000)
    values = rng.standard_normal((50, 2000))
    values[40:] = ratio * (values[40:] + 1.5 * changed)
    return Drawn(values * rng.lognormal(0, 0.4, 2000), groups, changed)


def arrays(rng: np.random.Generator, sizes: tuple[int, int]) -> Drawn:
    """2,000 genes of real arrays of B-cell leukaemia, with random labels."""
    leukaemia = real_array("chiaretti_all")
    b_cells = leukaemia["X"][leukaemia["group"] == "B"]
    rows = rng.choice(len(b_cells), sum(sizes), replace=False)
    genes = rng.choice(b_cells.shape[1], 2000, replace=False)
    return Drawn(b_cells[np.ix_(rows, genes)], np.repeat([0, 1], sizes), _first(0, 2000))


def variants(rng: np.random.Generator, frequencies: tuple[float, float]) -> Drawn:
    """Genotypes of 450 controls and 50 cases at 1,000 variants, none of them associated."""
    genotypes = rng.binomial(2, rng.uniform(*frequencies, 1000), (500, 1000))
    return Drawn(genotypes.astype("f4"), np.repeat([0, 1], (450, 50)), _first(0, 1000))


_VOOM, _MODERATED, _T = ({"test": name} for name in ("voom", "moderated-t", "t"))
_PERMUTED = {"test": "cramer-von-mises"}
#: Each study, and the options that it is tested with. After a test that is warned comes the warning's advice.
_STUDIES: dict[str, tuple[Callable[..., Drawn], list[dict[str, Any]]]] = {
    "Counts, 3 + 3": (bulk, [_MODERATED, _VOOM]),
    "Counts, 3 + 3, no change": (partial(bulk, n_changed=0), [_VOOM]),
    "Counts, 8 + 3": (partial(bulk, sizes=(8, 3)), [_VOOM]),
    "Cells of 5 + 5 donors": (cells, [_VOOM]),
    "Proteins with gaps, 6 + 6": (proteins, [_MODERATED | {"missing": how} for how in ("drop", "omit")]),
    "40 + 10, equal noise": (partial(noisy_few, ratio=1), [_MODERATED]),
    "40 + 10, the ten 1.5 times as noisy": (noisy_few, [_MODERATED, _MODERATED | {"equal_var": False}]),
    "Real arrays, 20 + 20, no change": (partial(arrays, sizes=(20, 20)), [_MODERATED]),
    "Real arrays, 10 + 5, no change": (partial(arrays, sizes=(10, 5)), [_MODERATED]),
    "Real arrays, 80 + 5, no change": (partial(arrays, sizes=(80, 5)), [_MODERATED, _PERMUTED]),
    "Common variants, 450 + 50, no change": (partial(variants, frequencies=(0.2, 0.5)), [_T]),
    "Rare variants, 450 + 50, no change": (partial(variants, frequencies=(0.001, 0.01)), [_T, _PERMUTED]),
}


def _as_code(options: dict[str, Any]) -> str:
    return ", ".join(f"`{name}={value!r}`".replace("'", '"') for name, value in options.items())


def _features(values: Any, groups: Any = None, **options: Any) -> xr.Dataset:
    with dask.config.set(scheduler="synchronous"):
        return oocore.compare_features(values, groups, **options).compute()


def _rates(study: Drawn, options: dict[str, Any], seed: int) -> tuple[float, float, bool]:
    """The share of discoveries that are false, the power, and whether there was a warning."""
    result = _features(study.values, study.groups, rng=seed, **study.design, **options)
    found = result["adjusted_pvalue"].values <= 0.05
    false_share = (found & ~study.changed).sum() / max(found.sum(), 1)
    power = found[study.changed].mean() if study.changed.any() else np.nan
    # The count of dropped features is a warning too, but says nothing of the test.
    return false_share, power, any("left out" not in text for text in result.attrs["warnings"])


def linear_discoveries(folder: Path, n_runs: int = 100) -> dict[str, str]:
    """The false discovery rate, the power and the share of warned runs for each study and test."""
    rows = []
    for number, (name, (draw, choices)) in enumerate(_STUDIES.items()):
        for options in choices:
            studies = (draw(np.random.default_rng([number, run])) for run in range(n_runs))
            rate, power, warned = np.mean([_rates(x, options, run) for run, x in enumerate(studies)], axis=0)
            shown_power = "" if np.isnan(power) else f"{power:.2f}"
            rows.append([name, _as_code(options), f"{rate:.3f}", shown_power, f"{warned:.2f}"])
    headings = ["Study", "Options", "False discovery rate", "Power", "Warned"]
    return {"linear_discoveries": table(headings, rows)}


def _curves(rng: np.random.Generator, n_samples: int) -> np.ndarray:
    """Smooth curves of 200 points, whose variance differs from point to point."""
    noise = ndimage.gaussian_filter1d(rng.standard_normal((n_samples, 200)), 3)
    return noise / noise.std() * rng.lognormal(0, 0.3, 200)


def _dose_beside_age(rng: np.random.Generator) -> tuple[xr.DataArray, dict[str, Any]]:
    age = rng.standard_normal(24)
    sheet = pd.DataFrame({"age": age, "dose": age + rng.exponential(1, 24)})
    coords = {name: ("sample", column.to_numpy()) for name, column in sheet.items()}
    values = xr.DataArray(_curves(rng, 24) + age[:, None], coords, ("sample", "point"))
    return values, {"formula": "age + dose", "term": "dose"}


def _one_sample(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    return _curves(rng, 14), {"formula": "1"}


def _noisy_curves(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    groups = np.repeat([0, 1], (40, 10))
    return _curves(rng, 50) * (1 + groups[:, None] / 2), {"groups": groups, "equal_var": False}


def linear_familywise(folder: Path, n_runs: int = 1000) -> dict[str, str]:
    """The share of null studies with any discovery, by the t test with 99 resamples."""
    hypotheses = {
        "A skewed dose beside a confounder, 24 samples": _dose_beside_age,
        "The mean of 14 samples": _one_sample,
        "40 + 10, the ten 1.5 times as noisy, with `equal_var=False`": _noisy_curves,
    }
    rows = []
    for number, (name, draw) in enumerate(hypotheses.items()):
        rejected = {"fwer": 0, "tfce": 0}
        for run in range(n_runs):
            values, options = draw(np.random.default_rng([number, run]))
            for adjust in rejected:
                result = _features(values, test="t", adjust=adjust, n_resamples=99, rng=run, **options)
                rejected[adjust] += bool(result["adjusted_pvalue"].min() <= 0.05)
        rows.append([name, *(f"{count / n_runs:.3f}" for count in rejected.values())])
    return {"linear_familywise": table(["Hypothesis", "`fwer`", "`tfce`"], rows)}

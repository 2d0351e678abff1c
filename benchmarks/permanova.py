"""PERMANOVA's speed beside scikit-bio's, and its size.

    python -m benchmarks.permanova [PART ...]

It writes its tables into the docs. The sizes on real arrays need OOCORE_TEST_DATA.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform
from threadpoolctl import threadpool_limits

import oocore
from benchmarks.arrays import Draw, real_arrays
from benchmarks.markdown import table
from benchmarks.measuring import at_least, best_of, note
from benchmarks.runner import run_parts
from oocore.design.builder import build_design
from oocore.design.hypothesis import Hypothesis, Partition
from oocore.design.terms import Model
from oocore.errors import InputError
from oocore.methods.gower import gower_centred
from oocore.methods.permanova import term_pvalue
from oocore.study.formula import Formula

Rng = np.random.Generator
#: From noise to data in which the term `x`, or the last interaction, has no effect, and its annotations.
Study = Callable[[Rng, np.ndarray], tuple[np.ndarray, dict[str, np.ndarray]]]


def speed(folder: Path, n_samples: int = 1000, n_resamples: int = 9999) -> dict[str, str]:
    from skbio.stats.distance import DistanceMatrix, permanova

    rng, rows = np.random.default_rng(0), []
    distances = squareform(pdist(rng.normal(size=(n_samples, 50))))
    theirs, ours = DistanceMatrix(distances), oocore.precomputed(distances)
    for n_groups in (2, 3, 5, 20):
        groups = rng.permutation(np.arange(n_samples) % n_groups)
        labelled = ours.assign_coords(group=("sample", groups))
        peer = partial(permanova, theirs, groups, permutations=n_resamples, seed=0)
        times = best_of(
            2,
            {"oocore": partial(oocore.permanova, labelled, "C(group)", n_resamples=n_resamples, rng=0)}
            | {engine: partial(peer, engine=engine) for engine in ("cython", "numba")},
        )
        ratio = min(times["cython"], times["numba"]) / times["oocore"]
        note(f"{n_groups} groups, beside scikit-bio", ratio, at_least(ratio, 1))
        rows.append([n_groups, *(f"{time:.2f} s" for time in times.values()), f"{ratio:.1f}x"])
    headings = ["Groups", "oocore", "scikit-bio", "With its numba engine", "Speed over the faster"]
    return {"permanova-speed": table(headings, rows)}


def _moved(rng: Rng, noise: np.ndarray, *causes: np.ndarray) -> np.ndarray:
    """Each cause moves every feature, by about half its deviation. Abundances stay positive."""
    shifts = np.transpose(causes) @ rng.normal(0, 0.5, (len(causes), noise.shape[1]))
    return (
        noise * np.exp(shifts / 2)
        if noise.min() >= 0 and noise.max() > 100
        else noise + shifts * noise.std(axis=0)
    )


def _halves(values: np.ndarray) -> np.ndarray:
    return values > np.median(values)


def _confounded(
    rng: Rng,
    noise: np.ndarray,
    factor: bool = False,
    outcome: bool = False,
    grows: bool = False,
    first: float = 0.5,
) -> Any:
    z = rng.normal(size=len(noise))
    x = z + rng.normal(size=len(noise))
    if factor:
        z = np.digitize(z, np.quantile(z, [1 / 3, 2 / 3])) - 1
    if grows:
        noise = np.median(noise, axis=0) + (noise - np.median(noise, axis=0)) * np.exp(z / 3)[:, None]
    return _moved(rng, noise, z), {
        "z": z.astype(str) if factor else z,
        "x": x if outcome else x > np.quantile(x, first),
    }


def _additive(rng: Rng, noise: np.ndarray) -> Any:
    z = rng.normal(size=len(noise))
    x = _halves(z + 2 * rng.normal(size=len(noise)))
    return _moved(rng, noise, _halves(z), x), {"z": _halves(z), "x": x}


def _nested(rng: Rng, noise: np.ndarray) -> Any:
    """Ten donors of unequal sizes, each with an effect of its own, and an age that goes with the group."""
    unit = np.r_[np.arange(10), rng.choice(10, len(noise) - 10, p=np.arange(1, 11) / 55)]
    z = rng.normal(size=10)
    x, own = _halves(z + rng.normal(size=10)), (0.5 * (unit == donor) for donor in range(10))
    return _moved(rng, noise, z[unit], *own), {"z": z[unit], "x": x[unit], "unit": unit}


def _visits(rng: Rng, noise: np.ndarray) -> Any:
    """Subjects with up to four visits, each with a level and a trend of its own."""
    n_units = len(noise) // 4 + 1
    unit, z = np.divmod(np.sort(rng.choice(4 * n_units, len(noise), replace=False)), 4)
    own = [(unit == each) * cause for each in range(n_units) for cause in (1, z / 2)]
    return _moved(rng, noise, z, unit % 2, *own), {"z": z, "x": unit % 2 == 0, "unit": unit}


STUDIES: dict[str, tuple[str, Study]] = {
    "A number confounds two groups": ("z + x", _confounded),
    "A factor confounds them": ("z + x", partial(_confounded, factor=True)),
    "A number confounds a number": ("z + x", partial(_confounded, outcome=True)),
    "The noise grows with the confounder": ("z + x", partial(_confounded, grows=True)),
    "The same, with groups of 3 to 1": ("z + x", partial(_confounded, grows=True, first=0.75)),
    "An interaction of two real effects": ("z * x", _additive),
    "Ten donors, confounded by age": ("z + x", _nested),
    "Group by time, in subjects with trends of their own": ("z * x", _visits),
}


def pvalues(
    formula: str, study: Study, draw: Draw, n_samples: int, n_runs: int, metric: str, seed: int = 0
) -> Iterator[float]:
    """Those of the last term. It skips the handling of input, which would take most of the time."""
    parsed = Formula.of(formula)
    rng = np.random.default_rng([n_samples, seed])
    for run in range(n_runs):
        values, annotations = study(rng, draw(rng, n_samples))
        model = Model(parsed.terms(pd.DataFrame(annotations)), "margin")
        units = None
        if "unit" in annotations:
            codes, labels = pd.factorize(annotations["unit"])
            units = Partition(codes, list(labels))
        term = model.terms[-1]
        try:
            built = build_design(Hypothesis(term, tuple(model.given(term)), units=units))
        except InputError:
            continue
        yield term_pvalue(built, gower_centred(squareform(pdist(values, metric))), 199, run)


@threadpool_limits.wrap(1)
def size(folder: Path, n_runs: int = 500) -> dict[str, str]:
    sources = {"Independent normal": (lambda rng, n: rng.normal(size=(n, 500)), "euclidean")}
    if real := real_arrays(500):
        sources["Leukaemia"] = real["chiaretti_all"], "euclidean"
        sources["Spectra, Bray–Curtis"] = real_arrays(200)["uci_arcene"], "braycurtis"
    rows = []
    for name, (formula, study) in STUDIES.items():
        rows.append([name])
        for draw, metric in sources.values():
            found = (pvalues(formula, study, draw, n, n_runs, metric, len(rows)) for n in (20, 60))
            rows[-1].append(", ".join(f"{100 * np.mean(np.fromiter(p, float) <= 0.05):.1f}" for p in found))
        print(rows[-1], file=sys.stderr)
    return {"permanova-size": table(["Per cent rejected at 5%, with 20 and 60 samples", *sources], rows)}


if __name__ == "__main__":
    run_parts(__doc__, {"speed": speed}, {"size": size})

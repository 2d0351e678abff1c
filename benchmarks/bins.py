"""The size and power of tests on bins, and the false discoveries of `compare_each`."""

import os
from collections.abc import Callable
from pathlib import Path

import dask
import numpy as np
from scipy import sparse

import oocore
from benchmarks.arrays import real_array
from benchmarks.markdown import table
from benchmarks.measuring import at_most, note
from oocore.design.design import Design
from oocore.inference.bins import Bins
from oocore.methods import BiswasGhosh, Energy
from oocore.methods.binned import BinnedSample
from oocore.methods.engine import run_tests
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS, Reduction
from oocore.metrics.patches import PairValue

SAMPLES, RESAMPLES, BINS = 2000, 199, (64, 1024)
EUCLIDEAN = METRICS["euclidean"]
#: Draws a study: its distances and its design.
Study = Callable[[np.random.Generator], tuple[np.ndarray, Design]]


def distances(values: np.ndarray) -> np.ndarray:
    return Reduction((EUCLIDEAN,))(values).results[0]


def simulated(size: int, shift: float = 0, scale: float = 1) -> Study:
    """Normal values in 16 features, of which the first group's are shifted or scaled."""

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, Design]:
        values, first = rng.normal(size=(SAMPLES, 16)), np.arange(SAMPLES) < size
        values[first] = values[first] * scale + shift
        return distances(values), Design.of(first)

    return draw


def in_batches() -> Study:
    """Skewed values in five batches that differ, and that hold the groups in different proportions."""
    batches = np.arange(SAMPLES) % 5
    matrix = distances(np.random.default_rng(0).lognormal(batches[:, None] / 4, size=(SAMPLES, 16)))
    return lambda rng: (matrix, Design.of(rng.random(SAMPLES) < 0.1 + 0.15 * batches, strata=batches))


def real(kept: float) -> Study:
    """The 1,370 hand outlines, of which a share keeps its own label and the rest draw one at random."""
    outlines = real_array("ucr_handoutlines")
    matrix, labels = distances(outlines["X"]), outlines["group"] == outlines["group"][0]
    return lambda rng: (
        matrix,
        Design.of(np.where(rng.random(len(labels)) < kept, labels, rng.permutation(labels))),
    )


def rejections(study: Study, test: Method, runs: int) -> np.ndarray:
    """The rates at 5%, of relabelling samples and each number of bins, on the same studies."""
    pvalues = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        matrix, design = study(rng)
        samples = [PooledSample({EUCLIDEAN: matrix}, design, None, RESAMPLES, seed)]
        for bins in (Bins.of(design, wanted, rng) for wanted in BINS):
            joining = sparse.csr_array((np.ones(len(matrix)), (bins.members, np.arange(len(matrix)))))
            sums = {PairValue(EUCLIDEAN): joining @ (joining @ matrix).T}
            samples.append(BinnedSample(sums, design, None, RESAMPLES, seed, bins=bins, values=list(sums)))
        pvalues.append([run_tests([test], pooled).pvalue for pooled in samples])
    return np.mean(np.array(pvalues) <= 0.05, axis=0)


def size_and_power(folder: Path) -> dict[str, str]:
    nulls = {"None; skewed, in unbalanced strata": (in_batches(), Energy())}
    effects = {
        "Shift, 1,000 + 1,000": (simulated(1000, shift=0.042), Energy()),
        "Shift, 100 + 1,900": (simulated(100, shift=0.095), Energy()),
        "Scale, 1,000 + 1,000, by `biswas-ghosh`": (simulated(1000, scale=1.02), BiswasGhosh()),
    }
    if "OOCORE_TEST_DATA" in os.environ:
        nulls["None; hand outlines with random labels"] = real(0), Energy()
        effects["Hand outlines, a fifth with their own labels"] = real(0.2), Energy()
    rows = []
    for studies, runs in ((nulls, 1000), (effects, 300)):
        for name, (study, test) in studies.items():
            rates = rejections(study, test, runs)
            rows.append([name, f"{runs:,}", *(f"{rate:.3f}" for rate in rates)])
            if studies is nulls:
                errors = abs(rates[1:] - 0.05).max() / np.sqrt(0.05 * 0.95 / runs)
                note(f"{name}: size off by", errors, at_most(errors, 2, " standard errors"))
            else:
                note(f"{name}: power lost", rates[0] - rates[-1], at_most(rates[0] - rates[-1], 0.05, ""))
    return {"bins": table(["Difference", "Runs", "Single samples", *(f"{n:,} bins" for n in BINS)], rows)}


def discoveries(folder: Path) -> dict[str, str]:
    n_screens, n_groups, n_planted = 10, 500, 25
    guides = np.repeat(np.arange(n_groups + 1), [1000] + [50] * n_groups)
    planted, shares, found, nulls = np.arange(n_groups) < n_planted, [], [], []
    for seed in range(n_screens):
        cells = np.random.default_rng(seed).standard_t(5, size=(len(guides), 20))
        cells[(guides > 0) & (guides <= n_planted)] += 0.35
        with dask.config.set(scheduler="sync"):
            result = oocore.compare_each(cells, guides, reference=0, n_resamples=999, rng=seed)
        called = result["adjusted_pvalue"].to_numpy() <= 0.05
        shares.append(called[~planted].sum() / max(called.sum(), 1))
        found.append(called[planted].mean())
        nulls += result["pvalue"][~planted].tolist()
    rate = float(np.mean(shares))
    note("False discovery rate", 100 * rate, at_most(100 * rate, 7.5, "%"))
    rows = [
        ["Planted groups found", f"{np.mean(found):.1%}"],
        ["False discovery rate", f"{rate:.1%} ± {np.std(shares, ddof=1) / np.sqrt(n_screens):.1%}"],
    ]
    for level in (0.05, 0.005, 0.0005):
        count = np.count_nonzero(np.array(nulls) <= level)
        rows.append(
            [f"Other groups with p ≤ {level}", f"{count} of {len(nulls):,} ({count / len(nulls):.2%})"]
        )
    return {"discoveries": table([f"Over {n_screens} screens", "Result"], rows)}

"""The error rates of the tests of sets, on real arrays and counts.

    python -m benchmarks.sets [PART ...]

It writes its tables into the docs, and needs OOCORE_TEST_DATA.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import oocore
from benchmarks.arrays import real_array
from benchmarks.markdown import table
from benchmarks.runner import run_parts
from oocore.design.design import Design
from oocore.methods import CramerVonMises, Energy
from oocore.methods.pooled import PooledSample
from oocore.metrics import Reduction

Rng = np.random.Generator


def _neighbours(standard: np.ndarray, rng: Rng, size: int) -> np.ndarray:
    """The features that are most correlated with a random one."""
    return np.argsort(-standard[:, rng.integers(standard.shape[1])] @ standard)[:size]


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)


def _rate(pvalues: Any) -> str:
    return f"{np.mean(np.asarray(pvalues) < 0.05):.1%}"


def competitive(folder: Path, n_runs: int = 50) -> dict[str, str]:
    rng, rows = np.random.default_rng(0), []
    values, lineage = real_array("chiaretti_all")["X"].copy(), real_array("chiaretti_all")["group"]
    sets = {
        number: rng.choice(values.shape[1], rng.integers(10, 200), replace=False) for number in range(1001)
    }
    shifts = rng.choice([-1, 1], len(sets[0])) * values[:, sets[0]].std(axis=0)
    values[:, sets[0]] += np.outer(lineage == "T", shifts)
    found = oocore.compare_sets(values, lineage, sets, n_resamples=199, rng=0)
    rank = found["competitive_pvalue"].rank()[0]
    rows.append(
        [
            "1,000 random sets, B against T cells",
            *map(_rate, found[1:][["pvalue", "competitive_pvalue"]].T.values),
        ]
    )
    rows.append(
        [
            f"The rank of a set of {len(sets[0])} moved by 1 SD among them",
            f"{found['pvalue'].rank()[0]:g}",
            f"{rank:g}",
        ]
    )
    for name in ("chiaretti_all", "uci_arcene"):
        values = real_array(name)["X"][:, :5000]
        standard = _standard(values)
        for n_samples in (8, 20, 60):
            tables = []
            for run in range(n_runs):
                sets = {number: _neighbours(standard, rng, rng.integers(10, 200)) for number in range(20)}
                some = values[rng.choice(len(values), n_samples, replace=False)]
                tables.append(
                    oocore.compare_sets(some, np.arange(n_samples) % 2, sets, n_resamples=199, rng=run)
                )
            rates = map(_rate, pd.concat(tables)[["pvalue", "competitive_pvalue"]].T.values)
            rows.append(
                [f"The most correlated features of {name}, {n_samples} samples, random groups", *rates]
            )
    return {"sets-competitive": table(["Below 0.05", "`pvalue`", "`competitive_pvalue`"], rows)}


def counts(folder: Path, n_sets: int = 400) -> dict[str, str]:
    """Sets of 50 expressed genes on the whole airway table. In 40 of them, half the genes are doubled."""
    rng = np.random.default_rng(0)
    files = Path(os.environ["OOCORE_TEST_DATA"]) / "files" / "counts"
    data = oocore.open_data(files / "airway_rawcounts.csv", samples=files / "airway_metadata.csv")
    values = data.values.astype(float)
    groups = data["dex"].values
    expressed = np.flatnonzero(values.mean(axis=0) > 10)
    planted = rng.choice(expressed, (40, 50), replace=False)
    values[np.ix_(groups == "treated", planted[:, :25].ravel())] *= 2
    sets = dict(enumerate([*planted, *(rng.choice(expressed, 50, replace=False) for _ in range(n_sets))]))
    rows = []
    for how in (None, "log-cpm", "log-median-ratio", "thin"):
        scaled = oocore.transform(values, how, rng=0) if how else values
        cells = [how or "None"]
        for strata in (None, data["celltype"].values):
            with warnings.catch_warnings(action="ignore", category=oocore.OocoreWarning):
                found = oocore.compare_sets(scaled, groups, sets, "energy", strata=strata, rng=0)
            pvalues = found["competitive_pvalue"].to_numpy()
            cells += [_rate(pvalues[len(planted) :]), _rate(pvalues[: len(planted)])]
        rows.append(cells)
    headings = ["Transform", "Random sets", "Planted sets", "Random, by cell line", "Planted, by cell line"]
    return {"sets-counts": table(headings, rows)}


def strata(folder: Path, n_runs: int = 25) -> dict[str, str]:
    """Two batches of B cells, with the groups at 15 + 5 and 5 + 15, and a batch effect of 1.5 SD."""
    rng, cells = np.random.default_rng(0), real_array("chiaretti_all")
    values = _standard(cells["X"][cells["group"] == "B"])
    batch, groups = np.repeat([0, 1], 20), np.repeat([0, 1, 0, 1], [15, 5, 5, 15])
    shifts, rows = np.repeat([0, 0.4, -0.4], [40, 20, 20]), []
    sets = {number: range(20 * number, 20 * number + 20) for number in range(len(shifts))}
    tables = []
    for run in range(n_runs):
        some = rng.permutation(values)[:40, rng.choice(values.shape[1], 20 * len(shifts), replace=False)]
        some += 1.5 * batch[:, None] + np.outer(groups, np.repeat(shifts, 20))
        tables.append(oocore.compare_sets(some, groups, sets, strata=batch, n_resamples=199, rng=run))
    for shift, found in pd.concat(tables).groupby(np.tile(shifts, n_runs)):
        rows.append([f"{shift:+g} SD", _rate(found["pvalue"] - 1e-9), f"{found['effect_size'].mean():.1%}"])
    chance = tables[0].attrs["chance_effect_size"]
    return {
        "sets-strata": table(
            ["Shift", "Rejected at 5%", f"Mean `effect_size` ({chance:.1%} by chance)"], rows
        )
    }


@numba.njit(cache=True, fastmath=True)
def _halvings(square: np.ndarray, line: np.ndarray, size: int, n_chains: int, n_levels: int) -> np.ndarray:
    """The values that x'Ux + l'x exceeds with chance 1/2, 1/4 and so on, by multilevel splitting."""
    np.random.seed(0)  # noqa: NPY002
    n, levels = len(line), np.zeros(n_levels)
    orders, sums, values = np.empty((n_chains, n), np.int64), np.zeros((n_chains, n)), np.zeros(n_chains)
    for chain in range(n_chains):
        orders[chain] = np.random.permutation(n)  # noqa: NPY002
        sums[chain] = square[orders[chain, :size]].sum(axis=0)
        values[chain] = (sums[chain] + line)[orders[chain, :size]].sum()
    for level in range(n_levels):
        ranked = np.argsort(values)
        levels[level] = values[ranked[n_chains // 2 - 1]]
        for place in range(n_chains // 2):
            low, high = ranked[place], ranked[-1 - place]
            orders[low], sums[low], values[low] = orders[high], sums[high], values[high]
        for chain in range(n_chains):
            for _ in range(4 * size):
                a, b = np.random.randint(size), np.random.randint(size, n)  # noqa: NPY002
                i, j = orders[chain, a], orders[chain, b]
                swapped = (
                    values[chain] + 2 * (sums[chain, j] - sums[chain, i] - square[i, j]) + line[j] - line[i]
                )
                if swapped > levels[level]:
                    values[chain], orders[chain, a], orders[chain, b] = swapped, j, i
                    for k in range(n):
                        sums[chain, k] += square[j, k] - square[i, k]
    return levels


def _tail_ratios(name: str, sizes: tuple[int, int], halvings: tuple[int, ...]) -> Iterator[list[float]]:
    rng, values = np.random.default_rng(sizes), real_array(name)["X"]
    design = Design.of(np.repeat([0, 1], sizes))
    for number in range(24):
        some, size = rng.permutation(values)[: sum(sizes)], (5, 20, 100)[number % 3]
        members = _neighbours(_standard(some), rng, size) if number % 2 else rng.choice(some.shape[1], size)
        test = (CramerVonMises if number < 12 else Energy)(null="moments")
        needs: Any = test.needs()
        pooled = PooledSample({needs[0]: Reduction(needs)(some[:, members]).results[0]}, design, size, 1, 0)
        statistic = test.prepare(pooled)
        quadratic: Any = statistic.evaluate
        matrix, ((first, between), (_, second)) = quadratic.matrix, quadratic.weights
        square, line = (first + second - 2 * between) * matrix, 2 * (between - second) * matrix.sum(axis=1)
        levels = _halvings(square, line, sizes[0], 2000, max(halvings)) + second * matrix.sum()
        found = [test.pvalue(pooled, statistic, levels[count - 1]) for count in halvings]
        if not found[0].warning:
            yield [0.5**count / each.pvalue for count, each in zip(halvings, found, strict=True)]


def tail(folder: Path) -> dict[str, str]:
    """The true chance over the p-value of the moments null, for random and for correlated sets."""
    halvings, rows = (10, 13, 17, 20), []
    for name, sizes in (
        ("chiaretti_all", (33, 95)),
        ("chiaretti_all", (11, 70)),
        ("singh_prostate", (40, 40)),
        ("singh_prostate", (14, 88)),
        ("uci_arcene", (18, 110)),
    ):
        ratios = np.array(list(_tail_ratios(name, sizes, halvings)))
        cells = (f"{np.median(column):.1f} ({column.max():.1f})" for column in ratios.T)
        rows.append([f"{name}, {sizes[0]} + {sizes[1]}", *cells])
    return {"sets-tail": table(["Median (largest)", *(f"At {0.5**count:.0e}" for count in halvings)], rows)}


if __name__ == "__main__":
    with threadpool_limits(1):
        run_parts(__doc__, {}, {part.__name__: part for part in (competitive, counts, strata, tail)})

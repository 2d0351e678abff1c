"""Rank tests of each gene in simulated sparse cells, beside illico on as many threads.

    python -m benchmarks.cells [--only PART]

That only prints. As parts of `python -m benchmarks`, they write their tables into the docs.
The large study has 200 million stored values. Its files take 3 GB in benchmarks/.cache/cells, and are kept.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import anndata
import dask
import illico
import numpy as np
import pandas as pd
from loguru import logger
from scipy import sparse

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import at_most, best_of, in_new_process, note
from benchmarks.runner import Parts

INPUTS = Path(__file__).parent / ".cache" / "cells"
#: Cells, genes, and the median of the genes' mean counts, which fills 10% and 5% of the matrix.
SMALL = (20_000, 2000, 0.043)
LARGE = (200_000, 20_000, 0.0185)
#: The column of labels, and what each group is compared with.
DESIGNS = {"2": ("condition", None), "25 and a control": ("guide", "control")}
TARGETS = {"wilcoxon": 1, "cramer-von-mises": 5}
BLOCK = 10_000
# The negative binomial's size, for a cell of typical depth.
SIZE = 2.0


def simulated_counts(n_cells: int, n_genes: int, median: float) -> sparse.csr_matrix:
    """Negative binomial counts, with log-normal means of the genes and depths of the cells.

    Such a count is the sum of a Poisson number of logarithmic ones, so no zero has to be drawn.
    """
    rng = np.random.default_rng(0)
    means = rng.lognormal(np.log(median), 1.6, n_genes)
    blocks = []
    for _ in range(n_cells // BLOCK):
        depths = rng.lognormal(0, 0.4, BLOCK)
        tickets = np.repeat(np.arange(BLOCK, dtype=np.int32), np.rint(50 * depths).astype(int))
        n_bursts = rng.poisson(depths.sum() * SIZE * np.log1p(means / SIZE))
        cells = tickets[rng.integers(len(tickets), size=n_bursts.sum())]
        bursts = rng.logseries(np.repeat(means / (means + SIZE), n_bursts)).astype(np.float32)
        by_gene = sparse.csc_matrix((bursts, cells, np.append(0, np.cumsum(n_bursts))), (BLOCK, n_genes))
        blocks.append(by_gene.tocsr())
        blocks[-1].sum_duplicates()
    return sparse.vstack(blocks, "csr")


def input_files(n_cells: int, n_genes: int, median: float) -> dict[str, Path]:
    """The counts, and their logarithms after scaling each cell to 10,000, as CSR in .h5ad files."""
    paths = {kind: INPUTS / f"{n_cells}-{kind}.h5ad" for kind in ("counts", "logarithms")}
    if all(path.exists() for path in paths.values()):
        return paths
    INPUTS.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    guides = ["control", *(f"guide {number}" for number in range(25))]
    labels = {
        "condition": rng.choice(["control", "treated"], n_cells),
        "guide": rng.choice(guides, n_cells, p=[0.2] + [0.032] * 25),
    }
    values = simulated_counts(n_cells, n_genes, median)
    cells = anndata.AnnData(values, pd.DataFrame(labels, dtype="category").rename(index=str))
    cells.write_h5ad(paths["counts"])
    values.data *= np.repeat(1e4 / values.sum(axis=1).A1, np.diff(values.indptr))
    np.log1p(values.data, out=values.data)
    cells.write_h5ad(draft := INPUTS / "draft.h5ad")
    draft.replace(paths["logarithms"])
    return paths


def ours(cells: anndata.AnnData, design: str, test: str, threads: int) -> np.ndarray:
    column, reference = DESIGNS[design]
    with dask.config.set(num_workers=threads):
        return oocore.compare_features(cells, column, test=test, reference=reference).compute().pvalue.values


def theirs(cells: anndata.AnnData, design: str, logged: bool, threads: int) -> pd.DataFrame:
    column, _ = DESIGNS[design]
    return illico.asymptotic_wilcoxon(cells, logged, column, "control", n_threads=threads, precompile=False)


def timed_rows(path: Path, logged: bool, rounds: int) -> Iterator[list[str]]:
    """Both get the matrix in memory as CSC, which is illico's quickest, with the one column of labels."""
    stored = anndata.read_h5ad(path)
    stored.X = stored.X.tocsc()
    for design, (column, _) in DESIGNS.items():
        cells = anndata.AnnData(stored.X, stored.obs[[column]])
        _check_and_warm(cells[:, :50].copy(), design, logged)
        for threads in (1, 2):
            jobs = {test: partial(ours, cells, design, test, threads) for test in TARGETS}
            times = best_of(rounds, {"illico": partial(theirs, cells, design, logged, threads), **jobs})
            row = [f"{cells.n_obs:,} x {cells.n_vars:,}", path.stem.split("-")[1], design, str(threads)]
            for test, target in TARGETS.items():
                ratio = times[test] / times["illico"]
                note(f"{', '.join(row)}, {test}", ratio, at_most(ratio, target))
            ratios = [f"{times[test]:.2f} s, {times[test] / times['illico']:.2f}x" for test in TARGETS]
            yield [*row, f"{times['illico']:.2f} s", *ratios]


def _check_and_warm(cells: anndata.AnnData, design: str, logged: bool) -> None:
    """Compile all three, and see that the two rank-sum tests agree on every comparison."""
    ours(cells, design, "cramer-von-mises", 1)
    found = ours(cells, design, "wilcoxon", 1)
    expected = theirs(cells, design, logged, 1)["p_value"].drop("control", errors="ignore").to_numpy()
    np.testing.assert_allclose(np.sort(found.ravel()), np.sort(expected), rtol=1e-6)


def beside_illico(study: tuple[int, int, float], rounds: int) -> str:
    logger.disable("illico")
    paths = input_files(*study)
    rows = [row for kind, path in paths.items() for row in timed_rows(path, kind != "counts", rounds)]
    return table(
        ["Cells x genes", "Values", "Groups", "Threads", "illico", *map("`{}`".format, TARGETS)], rows
    )


def from_disk() -> str:
    """The large study's logarithms, straight from their file, on two cores."""
    path = input_files(*LARGE)["logarithms"]
    rows = []
    for test in TARGETS:
        work = (
            f"oocore.compare_features({str(path)!r}, 'guide', test={test!r}, reference='control').compute()"
        )
        took, peak = in_new_process("", work, cores=2)
        note(f"From disk, {test}, peak", peak, at_most(peak, 1000, " MB"))
        rows.append([f"`{test}`", f"{took:.1f} s", f"{peak:.0f} MB"])
    return table(["Test", "Time", "Peak memory"], rows)


#: The parts for `python -m benchmarks`. They keep their own inputs, and so need no scratch folder.
PARTS: Parts = {
    "cells": lambda _: {"cells": beside_illico(SMALL, rounds=7)},
    "many-cells": lambda _: {"many-cells": beside_illico(LARGE, rounds=1)},
    "cells-from-disk": lambda _: {"cells-from-disk": from_disk()},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part alone; repeatable")
    warnings.simplefilter("ignore", oocore.OocoreWarning)
    for name in parser.parse_args().only or PARTS:
        print(PARTS[name](INPUTS)[name], end="\n\n", flush=True)


if __name__ == "__main__":
    main()

"""The time and memory of summing simulated sparse cells from an .h5ad, beside those of reading them."""

import os
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import at_most, in_new_process, note

CELLS = 500_000
GENES = 20_000
GENES_PER_CELL = 1000
LIBRARIES = 20
CELL_TYPES = 10
BLOCK = 5000
ROUNDS = 3


def write_cells(path: Path, n_cells: int = CELLS) -> np.ndarray:
    """Write uncompressed CSR counts, with the cells in random order, and return their sums."""
    rng = np.random.default_rng(0)
    library = rng.integers(0, LIBRARIES, n_cells)
    cell_type = rng.integers(0, CELL_TYPES, n_cells)
    obs = pd.DataFrame({"library": library, "cell_type": pd.Categorical(cell_type).rename_categories(str)})
    anndata.AnnData(obs=obs.rename(index=str), var=pd.DataFrame(index=map(str, range(GENES)))).write_h5ad(
        path
    )

    spacing = GENES // GENES_PER_CELL
    sum_of_cell = library * CELL_TYPES + cell_type
    sums = np.zeros(LIBRARIES * CELL_TYPES * GENES)
    with h5py.File(path, "a") as file:
        matrix = file.create_group("X")
        matrix.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0"})
        matrix.attrs["shape"] = (n_cells, GENES)
        matrix["indptr"] = np.arange(n_cells + 1, dtype=np.int32) * GENES_PER_CELL
        # These are the chunks that anndata has h5py choose.
        layout = {"shape": (n_cells * GENES_PER_CELL,), "maxshape": (None,)}
        data = matrix.create_dataset("data", dtype=np.float32, **layout)
        indices = matrix.create_dataset("indices", dtype=np.int32, **layout)
        for first in range(0, n_cells, BLOCK):
            genes = rng.integers(0, spacing, (BLOCK, GENES_PER_CELL), dtype=np.uint8)
            genes = genes + np.arange(0, GENES, spacing, dtype=np.int32)
            counts = rng.integers(1, 20, genes.size, dtype=np.uint8)
            entries = slice(first * GENES_PER_CELL, (first + BLOCK) * GENES_PER_CELL)
            data[entries] = counts.astype(np.float32)
            indices[entries] = genes.ravel()
            places = sum_of_cell[first : first + BLOCK, None] * GENES + genes
            sums += np.bincount(places.ravel(), counts, len(sums))
    os.sync()
    return sums.reshape(-1, GENES)


def read_in_blocks(path: str) -> None:
    """Read the annotations, and then the cells a block at a time, doing nothing with them."""
    with h5py.File(path) as file:
        anndata.io.read_elem(file["obs"])
        matrix = anndata.io.sparse_dataset(file["X"])
        for first in range(0, matrix.shape[0], BLOCK):
            matrix[first : first + BLOCK]


def from_h5ad(folder: Path) -> dict[str, str]:
    path = folder / "cells.h5ad"
    expected = write_cells(path)
    np.testing.assert_array_equal(oocore.open_data(path, aggregate="library,cell_type"), expected)
    jobs = {
        "`open_data` with `aggregate`": "oocore.open_data(path, aggregate='library,cell_type').values",
        "`anndata.read_h5ad`": "anndata.read_h5ad(path)",
        f"anndata, reading {BLOCK:,} cells at a time": "read_in_blocks(path)",
    }
    setup = f"import anndata; from benchmarks.sums import read_in_blocks; path = {str(path)!r}"
    measured = {name: in_new_process(setup, work, ROUNDS) for name, work in jobs.items()}
    path.unlink()

    (took, peak), *readings = measured.values()
    ratio = took / min(seconds for seconds, _ in readings)
    note("Sums, peak", peak, at_most(peak, 1000, " MB"))
    note("Sums, against the faster reading", ratio, at_most(ratio, 2))
    rows = [[name, f"{seconds:.1f} s", f"{peak:,.0f} MB"] for name, (seconds, peak) in measured.items()]
    return {"sums": table(["Work", "Time", "Peak memory"], rows)}

"""Studies of cells, simulated or subsampled, in some of which one group alone holds a rare type."""

import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import oocore

_N_TYPES = 8
_N_FEATURES = 20


@dataclass(frozen=True)
class Cells:
    values: np.ndarray
    groups: np.ndarray
    #: Marks the cells of the type that only the second group has.
    rare: np.ndarray
    #: The keywords of its design.
    design: dict[str, Any] = field(default_factory=dict)


def _of_types(types: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Normal values about a random centre for each type. The last type is the rare one."""
    centres = rng.normal(0, 1.5, (_N_TYPES + 1, _N_FEATURES))
    return (centres[types] + rng.normal(size=(len(types), _N_FEATURES))).astype("f4")


def mixture(rng: np.random.Generator, sizes: tuple[int, int], n_rare: int = 0) -> Cells:
    """Two groups with the same eight types, but for the last few cells of the second."""
    types = rng.integers(_N_TYPES, size=sum(sizes))
    types[len(types) - n_rare :] = _N_TYPES
    return Cells(_of_types(types, rng), np.repeat([0, 1], sizes), types == _N_TYPES)


def confounded(rng: np.random.Generator, by: str) -> Cells:
    """Cells whose group and type both depend on a third variable: one of four batches, or a number."""
    level = rng.integers(4, size=800) if by == "strata" else rng.uniform(0, 3, 800)
    groups = (rng.random(800) < 0.2 + 0.2 * level).astype(int)
    types = rng.binomial(_N_TYPES - 1, 0.2 + 0.2 * level)
    design = {"strata": level} if by == "strata" else {"covariates": pd.DataFrame({"level": level})}
    return Cells(_of_types(types, rng), groups, np.zeros(800, bool), design)


def donors(
    rng: np.random.Generator, rare_share: float = 0.0, paired: bool = False, fewer: float = 1.0
) -> Cells:
    """Sixteen libraries of about 80 cells, each with its own shares of the types and a small shift.

    They are of 8 + 8 donors, or of 8 donors in both groups. Those of the second are `fewer` times as large.
    """
    library_groups = np.arange(16) % 2
    sizes = 80 * rng.lognormal(0, 0.3, 16) * np.where(library_groups, fewer, 1)
    libraries = np.repeat(np.arange(16), sizes.astype(int))
    shares = rng.dirichlet(np.full(_N_TYPES, 2.0), 16)
    types = (rng.random((len(libraries), 1)) > shares.cumsum(axis=1)[libraries, :-1]).sum(axis=1)
    groups = library_groups[libraries]
    types[rng.random(len(types)) < rare_share * groups] = _N_TYPES
    values = _of_types(types, rng) + rng.normal(0, 0.15, (16, _N_FEATURES))[libraries]
    return Cells(values, groups, types == _N_TYPES, {"units": libraries // 2 if paired else libraries})


def blood(rng: np.random.Generator, n_rare: int = 0) -> Cells:
    """150 + 150 real blood cells, of which the last few are the only B cells."""
    values, is_b_cell = _blood_cells()
    others = rng.choice(np.flatnonzero(~is_b_cell), 300 - n_rare, replace=False)
    chosen = np.concatenate([others, rng.choice(np.flatnonzero(is_b_cell), n_rare, replace=False)])
    return Cells(values[chosen], np.repeat([0, 1], 150), is_b_cell[chosen])


@cache
def _blood_cells() -> tuple[np.ndarray, np.ndarray]:
    cells = oocore.open_data(Path(os.environ["OOCORE_TEST_DATA"]) / "files/zarr/10x_pbmc68k_reduced.zarr.zip")
    return cells.values, cells["bulk_labels"].values == "CD19+ B"

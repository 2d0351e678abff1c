"""How large a difference is: the share of the dispersion that lies between groups."""

from collections.abc import Iterator

import numpy as np

from oocore.design.design import Design
from oocore.inference.relabellings import observed


def between_share(distances: np.ndarray, design: Design) -> tuple[float, float]:
    """Return the R² of Anderson's PERMANOVA on distances between samples, and its value by chance alone.

    It is a share of what the strata and covariates leave. With units, it is that of the units' centres.
    """
    model = design.model
    tested_basis = observed(design).tested_basis[..., 0]
    chance = design.tested_df / max(design.n_rows - model.rank, 1)
    total = between = 0.0
    for rows, squares in _squares(distances, design):
        total -= model.residuals(squares.T)[rows].trace()
        between -= np.vdot(tested_basis[:, rows], tested_basis @ squares.T)
    share = float(between / total) if total > 1e-12 else 0.0
    return share, chance


def _squares(distances: np.ndarray, design: Design) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the squared distances between the design's rows, a band at a time so as to copy no matrix."""
    scale = distances.max() or 1
    step = max(1, 2**20 // len(distances))
    bands = [slice(start, start + step) for start in range(0, len(distances), step)]
    if design.units is None:
        yield from ((rows, np.square(distances[rows] / scale)) for rows in bands)
        return
    residuals = design.sample_model.residuals if design.adjusts else np.asarray
    means = np.hstack([design.unit_means(residuals(np.square(distances[rows] / scale).T)) for rows in bands])
    yield slice(None), design.unit_means(residuals(means.T))

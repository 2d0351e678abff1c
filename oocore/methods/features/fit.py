"""The least-squares fit of each feature to the groups, beyond the strata and the covariates."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.relabellings import observed
from oocore.kernels.feature_fits import least_squares, scaled_residuals
from oocore.metrics import Tile

# Residuals below this share of a feature's range are rounding.
_ROUNDING = 1e-10
# Beyond this many statistics, their tail is interpolated between so many points, to about 1e-13.
_MANY = 100_000
_NODES = 8192


@dataclass(frozen=True, eq=False)
class Fit:
    #: By observed contrast and feature, their product. Of two groups, it is positive if the second is higher.
    scores: np.ndarray
    #: The sum of squares that the strata and the covariates leave. It is 0 where there is nothing to test.
    totals: np.ndarray
    #: What the groups leave of that.
    errors: np.ndarray
    #: If asked for, rows by features: what the strata and the covariates leave, at length 1.
    directions: np.ndarray


@dataclass(frozen=True, eq=False)
class GroupModel:
    """A feature, or its means in units, as a linear function of groups, strata and covariates."""

    design: Design

    @cached_property
    def contrasts(self) -> np.ndarray:
        return np.ascontiguousarray(observed(self.design).tested_basis[..., 0])

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return len(self.design.codes) - self.design.model.rank - len(self.contrasts)

    @cached_property
    def _basis(self) -> np.ndarray:
        return np.ascontiguousarray(np.vstack([self.contrasts, self.design.model.slopes.T]))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.design.model.strata)

    def fit(self, tile: Tile, dtype: np.dtype | None = None) -> Fit:
        """With a `dtype`, the fit has directions of that type."""
        design = self.design
        strata = self.design.model.strata
        rows = tile.values if design.units is None else design.unit_means(_shifted(tile.values))
        rows = np.ascontiguousarray(rows)
        n_contrasts = len(self.contrasts)
        means, products, (squares, totals, errors) = least_squares(
            rows, strata, self._sizes, self._basis, n_contrasts
        )
        scores = products[:n_contrasts]
        slopes = products[n_contrasts:]
        # The differences have lost their digits where the model explains nearly everything.
        close = ~(errors > 1e-3 * squares + 1e-250) | (squares > 1e250)
        if design.units is not None:
            # Units whose means differ by rounding alone show only beside the range of their samples.
            close |= errors <= len(rows) * np.square(
                1e3 * _ROUNDING * np.minimum(tile.spans, 1e140, dtype=float)
            )
        if (close := close & (tile.spans > 0)).any():
            scores[:, close], totals[close], errors[close] = self._carefully(tile.values[:, close])
        directions = np.empty((0, 0) if dtype is None else rows.shape, dtype)
        if directions.size:
            scales = 1 / np.sqrt(np.where(totals > 0, totals, np.inf))
            scaled_residuals(rows, strata, means, self._basis[n_contrasts:], slopes, scales, directions)
        return Fit(scores, totals, errors, directions)

    def _carefully(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores, totals and errors from the residuals themselves, with 0 for what is only rounding."""
        with np.errstate(over="ignore"):
            spans = abs(values := _shifted(values)).max(axis=0)
        if spans.max() > 1e140 or ((spans > 0) & (spans < 1e-140)).any():
            raise InputError("Some features are too large or too small to square. Rescale the data.")
        residuals = self.design.residuals(values)
        scores = self.contrasts @ residuals
        sums = np.array(
            [np.square(left).sum(axis=0) for left in (residuals, residuals - self.contrasts.T @ scores)]
        )
        sums[sums <= len(residuals) * np.square(_ROUNDING * spans)] = 0
        return scores, sums[0], sums[1]


def _shifted(values: np.ndarray) -> np.ndarray:
    """Measuring from one sample keeps the digits of data with a large offset."""
    return np.asarray(np.subtract(values, values[0], dtype=float))


def f_tail(statistics: np.ndarray, df_between: int, df: float) -> np.ndarray:
    """P(F >= each statistic). On millions of features, SciPy's function takes half as long as a read."""
    if len(statistics) < _MANY:
        return np.asarray(special.fdtrc(df_between, df, statistics))
    from scipy.interpolate import CubicSpline

    step = np.log1p(np.sqrt(special.fdtri(df_between, df, 1 - 1e-9))) / _NODES
    nodes = np.arange(_NODES + 1)
    cubics = CubicSpline(nodes, np.log(special.fdtrc(df_between, df, np.square(np.expm1(step * nodes))))).c
    pvalues = np.empty(len(statistics))
    for start in range(0, len(statistics), _NODES):
        part = statistics[start : start + _NODES]
        places = np.log1p(np.sqrt(part)) / step
        beyond = ~(places < _NODES)
        fractions, whole = np.modf(np.where(beyond, 0, places))
        a, b, c, d = cubics.take(whole.astype(int), axis=1)
        found = np.exp(np.minimum(((a * fractions + b) * fractions + c) * fractions + d, 0))
        found[beyond] = special.fdtrc(df_between, df, part[beyond])
        pvalues[start : start + _NODES] = found
    return pvalues

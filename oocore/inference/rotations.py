"""The distribution of trace(V'GV) for a random orthonormal V, which rests only on G's eigenvalues."""

import numpy as np
from scipy.optimize import brentq

from oocore.inference.relabellings import orthonormal

# The integrand is smooth in log t, so the trapezoid rule on this grid is right to about ten digits.
_LOG_STEP = 0.05
_LOG_RANGE = 36
# About this many normal numbers are held at once.
_BATCH_VALUES = 2**20


def sphere_tail(eigenvalues: np.ndarray, observed: float) -> float:
    """Return P(v'Gv >= observed) for v uniform on the unit sphere.

    That is P(Q >= 0) for Q = sum of (eigenvalue - observed) z², with z standard normal. Q's moment generating
    function M is inverted along the vertical line through the saddlepoint of M(s) / s, where the integrand
    hardly oscillates, so that a far tail keeps its relative precision.
    """
    weights = eigenvalues - observed
    if weights.min() >= 0:
        return 1.0
    if weights.max() <= 0:
        return 0.0
    # With the largest weight at 1/2, M has its first singularity at s = 1.
    weights = weights / (2 * weights.max())

    def slope(s: float) -> float:
        return float(np.sum(weights / (1 - 2 * s * weights)) - 1 / s)

    saddle = brentq(slope, 1e-12, 1 - 1e-15)
    heights = np.exp(np.arange(-_LOG_RANGE, _LOG_RANGE, _LOG_STEP))
    points = saddle + 1j * heights
    log_mgf = -np.log(1 - 2 * points[:, None] * weights).sum(axis=1) / 2
    integrand = (np.exp(log_mgf) / points).real * heights
    return float(np.clip(integrand.sum() * _LOG_STEP / np.pi, 0, 1))


def rotated_traces(
    eigenvalues: np.ndarray, n_columns: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw trace(V'GV) `count` times, for V uniform among the matrices with so many orthonormal columns."""
    batch_size = max(1, _BATCH_VALUES // (n_columns * len(eigenvalues)))
    traces = []
    for start in range(0, count, batch_size):
        columns = rng.normal(size=(n_columns, len(eigenvalues), min(batch_size, count - start)))
        columns /= np.linalg.norm(columns, axis=1, keepdims=True)
        traces.append(eigenvalues @ np.square(orthonormal(columns)).sum(axis=0))
    return np.concatenate(traces)

"""Principal coordinates: the plane that best keeps the distances between samples."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh

# Beyond this many samples, iteration in single precision saves minutes and half the memory.
_DENSE_LIMIT = 1000
# A share of the dispersion below this is rounding.
_NEGLIGIBLE = 1e-6


def principal_coordinates(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gower's first two coordinates of each sample, and the share of the dispersion along each."""
    n_samples, scale = len(distances), distances.max()
    if not scale:
        return np.zeros((n_samples, 2)), np.zeros(2)
    dense = n_samples <= _DENSE_LIMIT
    means = np.array([np.square(row / scale).mean() for row in distances])
    offsets = means - means.mean()
    centred = np.empty(distances.shape, np.float64 if dense else np.float32)
    for target, row, mean in zip(centred, distances, means, strict=True):
        target[:] = (mean + offsets - np.square(row / scale)) / 2
    if dense:
        # Asking LAPACK for only two can return none when many are equal, as for equidistant samples.
        values, vectors = eigh(centred, driver="evd")
    else:
        start = np.random.default_rng(0).normal(size=n_samples).astype(np.float32)
        values, vectors = eigsh(centred, k=2, which="LA", v0=start, tol=1e-4)
    top, total = np.argsort(values)[:-3:-1], means.sum() / 2
    values, vectors = values[top].astype(float), vectors[:, top]
    values[values < _NEGLIGIBLE * total] = 0
    # An eigenvector's sign is arbitrary. Fixing it gives the same picture everywhere.
    signs = np.where(vectors[abs(vectors).argmax(axis=0), [0, 1]] < 0, -1, 1)
    return vectors * signs * np.sqrt(values) * scale, values / total

"""Principal coordinates: the plane that best keeps the distances between samples."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh

from oocore.methods.gower import gower_centred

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
    centred = gower_centred(distances, scale, np.float64 if dense else np.float32)
    total = centred.trace(dtype=float)
    if dense:
        # Asking LAPACK for only two can return none when many are equal, as for equidistant samples.
        values, vectors = eigh(centred, driver="evd")
    else:
        start = np.random.default_rng(0).normal(size=n_samples).astype(np.float32)
        values, vectors = eigsh(centred, k=2, which="LA", v0=start, tol=1e-4)
    top = np.argsort(values)[:-3:-1]
    values, vectors = values[top].astype(float), vectors[:, top]
    values[values < _NEGLIGIBLE * total] = 0
    # An eigenvector's sign is arbitrary. Fixing it gives the same picture everywhere.
    signs = np.where(vectors[abs(vectors).argmax(axis=0), [0, 1]] < 0, -1, 1)
    return vectors * signs * np.sqrt(values) * scale, values / total

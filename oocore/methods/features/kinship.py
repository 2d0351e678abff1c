"""Related samples, as EMMAX allows for them (Kang et al. 2010).

The tested trait has the covariance V = hK + (1 - h)I, for a kinship matrix K. The heritability h is fitted
once by restricted likelihood. The trait, the covariates and each variant are then multiplied by V^-½.
"""

import numpy as np
from scipy.linalg import eigh

from oocore.design.matrix import ModelMatrix
from oocore.errors import InputError

# The heritability stays this far below 1, where a kinship without full rank would make V singular.
_LEAST_NOISE = 1e-5
# A kinship that was estimated with gaps, or rounded in a file, may have eigenvalues this far below zero.
_MOST_NEGATIVE = 0.25


def whitening_by_kinship(kinship: np.ndarray, matrix: ModelMatrix) -> tuple[np.ndarray, float]:
    """Return V^-½ and the heritability of the tested columns. The kinship's scale does not matter."""
    from scipy.optimize import minimize_scalar

    if not kinship.trace() > 0:
        raise InputError("No variant varies, or the kinship matrix is all zeros. Leave out relatedness.")
    eigenvalues, vectors = eigh(kinship / kinship.diagonal().mean(), driver="evd", overwrite_a=True)
    if eigenvalues[0] < -_MOST_NEGATIVE:
        raise InputError(
            f"The kinship matrix is no covariance: it has the eigenvalue {eigenvalues[0]:.3g} at a mean "
            "diagonal of 1. Give similarities and not distances, or let relatedness=True (--relatedness) "
            "estimate it."
        )
    eigenvalues = np.maximum(eigenvalues, 0)
    traits = vectors.T @ matrix.tested
    nuisance = vectors.T @ matrix.adjusted_for

    def deviance(heritability: float) -> float:
        """Minus twice the restricted log likelihood, up to a constant."""
        variances = heritability * eigenvalues + 1 - heritability
        scales = 1 / np.sqrt(variances)[:, None]
        basis, triangle = np.linalg.qr(scales * nuisance)
        residuals = scales * traits
        residuals -= basis @ (basis.T @ residuals)
        log_determinants = np.log(variances).sum() + 2 * np.log(abs(triangle.diagonal())).sum()
        df = len(traits) - nuisance.shape[1]
        return float(traits.shape[1] * log_determinants + df * np.linalg.slogdet(residuals.T @ residuals)[1])

    # The likelihood may have several peaks, so a grid finds the highest before it is refined.
    grid = np.linspace(0, 1 - _LEAST_NOISE, 41)
    best = int(np.argmin([deviance(point) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    heritability = float(minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8}).x)

    vectors *= (heritability * eigenvalues + 1 - heritability) ** -0.25
    return vectors @ vectors.T, heritability

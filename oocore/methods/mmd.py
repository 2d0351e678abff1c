"""The maximum mean discrepancy test, with the nulls of Zhang and Smaga and of Gretton et al."""

from dataclasses import dataclass
from functools import partial
from math import inf, perm, sqrt
from numbers import Real
from typing import cast

import numpy as np
from scipy.spatial.distance import squareform

from oocore.design.design import Design
from oocore.errors import InputError, check_choice
from oocore.inference.distributions import pearson3_tail, pearson_tail
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Quadratic, harmonic_sizes, pair_contrast
from oocore.methods.curves import exact_moments, misfit, moments_pvalue, too_lumpy
from oocore.methods.method import ALL_SCHEMES, DistanceMethod, PValue
from oocore.methods.pooled import PooledSample


@dataclass(frozen=True, kw_only=True)
class MMD(DistanceMethod):
    """The maximum mean discrepancy: are samples more alike within groups than between, by a kernel?

    The statistic is mn/(m + n) (mean_XX K + mean_YY K - 2 mean_XY K) over distinct pairs, summed over pairs
    of groups. A narrow kernel sees local structure, and a wide one acts like the energy test.

    Parameters
    ----------
    metric : str, Separable or MADD
    kernel : {"gaussian", "laplace"}
        exp(-d² / 2 sigma²) or exp(-d / sigma).
    bandwidth : "median", "dimension" or float
        sigma: the median distance (of the positive ones, if that is 0), the root of the number of features,
        or a number.
    bandwidth_factor : float
        Multiplies sigma.
    null : {"permutation", "three-cumulant", "three-cumulant-spectral", "spectrum", "pearson", "moments"}
        The three-cumulant nulls are Zhang and Smaga's T_3c2 and T_3c1. ``"spectrum"`` and ``"pearson"`` are
        Gretton's approximations, and the second needs equal groups.

    References
    ----------
    Zhang and Smaga (2022), Two-sample test for equal distributions in separate metric space: new maximum mean
    discrepancy based approaches. Gretton et al. (2012), A kernel two-sample test.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 30, 50))
    >>> oocore.compare([x, y + 0.5], tests=oocore.MMD(null="three-cumulant")).pvalue < 1e-6
    True
    """

    name = "mmd"
    nulls = ("three-cumulant", "three-cumulant-spectral", "spectrum", "pearson", "moments")
    arrays = 1
    holds_under = ALL_SCHEMES

    bandwidth: str | float = "median"
    bandwidth_factor: float = 1
    kernel: str = "gaussian"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kernel", self.kernel, ("gaussian", "laplace"))
        if not _is_positive(self.bandwidth) and self.bandwidth not in ("median", "dimension"):
            raise InputError(
                f"bandwidth must be 'median', 'dimension' or a positive number, not {self.bandwidth!r}."
            )
        if not _is_positive(self.bandwidth_factor):
            raise InputError(f"bandwidth_factor must be a positive number, not {self.bandwidth_factor!r}.")

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if self.null == "pearson" and design.sizes[0] != design.sizes[1]:
            raise self.refusal("needs groups of equal size")
        if self.bandwidth == "dimension" and n_features is None:
            raise InputError(
                'bandwidth="dimension" needs the number of features, which these distances do not carry. '
                "Give its square root as the bandwidth."
            )

    def prepare(self, pooled: PooledSample) -> Statistic:
        weights = -pair_contrast(pooled.sizes, harmonic_sizes(pooled.sizes))
        return pooled.statistic(pooled.without_curves(self._kernel(pooled)), weights)

    def _kernel(self, pooled: PooledSample) -> np.ndarray:
        """Return the kernel between samples, up to a constant and with a zero diagonal."""
        distances = pooled.sample_matrix(self.metric)
        kernel = distances / (self.sigma(distances, pooled.n_features) * self.bandwidth_factor)
        if self.kernel == "gaussian":
            with np.errstate(over="ignore"):
                kernel *= kernel
            kernel /= 2
        # Taking 1 off a kernel that is near 1 throughout keeps its digits, and changes no statistic.
        flat = kernel.max() < 1
        exponential = np.expm1 if flat else np.exp
        np.negative(kernel, out=kernel)
        exponential(kernel, out=kernel)
        np.fill_diagonal(kernel, 0)
        if not flat and np.median(kernel.max(axis=1)) < np.finfo(float).eps:
            pooled.warnings.append(
                f"The kernel of {self} has underflowed: most samples are too far from all others for its "
                'bandwidth, so the test can see little. Use bandwidth="median", or standardize=True.'
            )
        return kernel

    def sigma(self, distances: np.ndarray, n_features: int | None) -> float:
        """Return the bandwidth, before `bandwidth_factor` is applied."""
        if self.bandwidth == "dimension":
            return sqrt(n_features or 1)
        if self.bandwidth != "median":
            return float(self.bandwidth)
        pairs = squareform(distances, checks=False)
        if not pairs.any():
            return 1.0
        return float(np.median(pairs, overwrite_input=True) or np.median(pairs[pairs > 0]))

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        if self.null == "moments":
            return moments_pvalue(pooled, statistic, observed)
        moments = exact_moments(statistic)
        centred = cast(Quadratic, statistic.evaluate).matrix.copy()
        np.fill_diagonal(centred, 0 if centred.min() < 0 else 1)
        centred -= centred.mean(axis=0)
        centred -= centred.mean(axis=1, keepdims=True)
        second, third = self._cumulants(centred, *pooled.sizes.tolist())
        deviation = sqrt(2 * second)
        if deviation <= statistic.noise:
            return PValue(1.0)
        # A negative third cumulant would turn the tail round. Its size gives the paper's figure at 0.
        family = pearson_tail if self.null == "pearson" else pearson3_tail
        curve = partial(family, skewness=abs(8 * third / deviation**3))
        warning = too_lumpy(pooled, moments) or misfit(
            curve, lambda z: moments.tail(moments.standardize(z * deviation)), observed / deviation
        )
        if self.null == "spectrum":
            draws = _spectrum_draws(pooled, np.linalg.eigvalsh(centred) / len(centred))
            return PValue.simulated(draws, observed, warning)
        pvalue = curve(observed / deviation)
        if self.null == "pearson":
            # Unlike the others, Pearson's curve may end, and give 0 beyond its end.
            pvalue = max(pvalue, pooled.design.smallest_exact_pvalue)
        return PValue(pvalue, warning)

    def _cumulants(self, centred: np.ndarray, m: int, n: int) -> tuple[float, float]:
        """Return M2 and M3, which are a half of the second cumulant and an eighth of the third.

        The groups have sizes m and n. Estimates that leave out the diagonal set it to 0 in `centred`.
        """
        total = m + n
        if self.null in ("spectrum", "three-cumulant-spectral"):
            second, third = _traces(centred)
            return second / total**2, third / total**3
        np.fill_diagonal(centred, 0)
        second, third = _traces(centred)
        second = second / perm(total, 2)
        third = third / perm(total, 3)
        if self.null == "pearson":
            return second * m / (m - 1), third * m * (m - 2) / (m - 1) ** 2
        return (
            second * (1 + (n**2 / (m - 1) + m**2 / (n - 1)) / total**2),
            third * (1 - (n**3 / (m - 1) ** 2 + m**3 / (n - 1) ** 2) / total**3),
        )


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < inf


def _traces(matrix: np.ndarray) -> tuple[float, float]:
    """Return the traces of the square and the cube of a symmetric matrix."""
    return float(np.vdot(matrix, matrix)), float(np.vdot(matrix @ matrix.T, matrix))


def _spectrum_draws(pooled: PooledSample, eigenvalues: np.ndarray) -> np.ndarray:
    """Draw from the limiting null distribution: centred chi-squares, weighted by the eigenvalues."""
    rng = pooled.rng("spectrum")
    draws = []
    for start in range(0, pooled.n_resamples, 256):
        count = min(256, pooled.n_resamples - start)
        chi_squares = np.square(rng.standard_normal((count, len(eigenvalues))))
        draws.append((chi_squares - 1) @ eigenvalues)
    return np.concatenate(draws)

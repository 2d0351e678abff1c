"""The loops behind the moments and the far tail of a quadratic statistic, x'Ux + l'x.

Arrays over samples and tilts have the tilts along their last axis.
"""

import numpy as np

from oocore.kernels.jit import kernel, piece


@kernel
def u_centre(matrix: np.ndarray, terms: np.ndarray, level: float, factor: float, centred: np.ndarray) -> None:
    """Fill in `factor` times the matrix less the level and a term for each side, with a zero diagonal."""
    for i in range(len(matrix)):
        own = terms[i] + level
        for j in range(len(matrix)):
            centred[i, j] = (matrix[i, j] - own - terms[j]) * factor
        centred[i, i] = 0


@kernel
def power_sums(square: np.ndarray, product: np.ndarray, line: np.ndarray) -> tuple[float, ...]:
    """Return the sums of U's cubes and fourth powers, the trace of U³, and l'Ul, given the `product` U²."""
    cubes = fourths = trace = form = 0.0
    for i in range(len(square)):
        row_cubes = row_fourths = row_trace = image = 0.0
        for j in range(len(square)):
            value = square[i, j]
            row_cubes += value * value * value
            row_fourths += value * value * value * value
            row_trace += value * product[i, j]
            image += value * line[j]
        cubes += row_cubes
        fourths += row_fourths
        trace += row_trace
        form += image * line[i]
    return cubes, fourths, trace, form


@kernel
def leading_vector(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Turn a vector into the symmetric matrix's leading eigenvector, at the length of its eigenvalue.

    The power method converges quickly when one eigenvalue stands out, and only then does the result matter.
    """
    unit = np.empty(len(vector))
    for _ in range(20):
        squares = 0.0
        for i in range(len(vector)):
            squares += vector[i] * vector[i]
        length = np.sqrt(squares) if squares else 1.0
        for i in range(len(vector)):
            unit[i] = vector[i] / length
        for i in range(len(vector)):
            product = 0.0
            for j in range(len(vector)):
                product += matrix[i, j] * unit[j]
            vector[i] = product


@piece
def _fit_chances(odds_against: np.ndarray, share: float, chances: np.ndarray, shifts: np.ndarray) -> None:
    """Fill in the chances at each tilt, once Newton's method has scaled its odds to the mean chance `share`.

    `shifts` gains the logarithm of each tilt's factor.
    """
    n_samples, n_tilts = chances.shape
    factors = np.empty(n_tilts)
    steps = np.zeros(n_tilts)
    for _ in range(13):
        for t in range(n_tilts):
            shifts[t] += steps[t]
            factors[t] = np.exp(shifts[t])
        totals = np.zeros(n_tilts)
        slopes = np.zeros(n_tilts)
        for i in range(n_samples):
            for t in range(n_tilts):
                chance = 1 / (1 + odds_against[i, t] * factors[t])
                chances[i, t] = chance
                totals[t] += chance
                slopes[t] += chance * (1 - chance)
        longest = 0.0
        for t in range(n_tilts):
            steps[t] = min(max((totals[t] - share * n_samples) / (slopes[t] + 1e-9), -2.0), 2.0)
            longest = max(longest, abs(steps[t]))
        if longest < 1e-7:
            return


@kernel
def tilt_chances(
    direction: np.ndarray, tilts: np.ndarray, share: float, chances: np.ndarray, divergences: np.ndarray
) -> None:
    """Fill in the samples' chances, whose mean is `share`, and each tilt's Kullback–Leibler divergence."""
    n_samples, n_tilts = chances.shape
    logits = np.empty((n_samples, n_tilts))
    odds_against = np.empty((n_samples, n_tilts))
    for i in range(n_samples):
        for t in range(n_tilts):
            logits[i, t] = min(max(direction[i] * tilts[t], -300.0), 300.0)
            odds_against[i, t] = np.exp(-logits[i, t]) * ((1 - share) / share)
    shifts = np.zeros(n_tilts)
    _fit_chances(odds_against, share, chances, shifts)

    # The log ratio of the chances to be outside the group is that to be inside, less the shifted logit.
    for t in range(n_tilts):
        divergence = 0.0
        ratio = 1.0
        for i in range(n_samples):
            divergence -= (1 - chances[i, t]) * (logits[i, t] - shifts[t])
            # Logarithms are slow, so one serves as many ratios as can be multiplied safely.
            ratio *= chances[i, t] / share
            if not 1e-100 < ratio < 1e100:
                divergence += np.log(ratio)
                ratio = 1.0
        divergences[t] = divergence + np.log(ratio)


@kernel
def condition(
    chances: np.ndarray,
    share: float,
    direction: np.ndarray,
    variances: np.ndarray,
    vectors: np.ndarray,
    spreads: np.ndarray,
) -> None:
    """Fill in the variances of independent marks with these chances, and three vectors, (samples, 3, tilts).

    The first is the marks' mean shift. The others are their covariances with the group's size and with what
    that leaves of the projection on `direction`, both standardised. `spreads` gains those two's variances.
    """
    n_samples, n_tilts = chances.shape
    centres = np.zeros(n_tilts)
    for i in range(n_samples):
        for t in range(n_tilts):
            variance = chances[i, t] * (1 - chances[i, t]) + 1e-12
            variances[i, t] = variance
            spreads[0, t] += variance
            centres[t] += variance * direction[i]
    for t in range(n_tilts):
        centres[t] /= spreads[0, t]
    for i in range(n_samples):
        for t in range(n_tilts):
            centred = direction[i] - centres[t]
            spreads[1, t] += variances[i, t] * centred * centred
    scales = np.empty((2, n_tilts))
    for t in range(n_tilts):
        scales[0, t] = 1 / np.sqrt(spreads[0, t])
        scales[1, t] = 1 / np.sqrt(spreads[1, t])
    for i in range(n_samples):
        for t in range(n_tilts):
            vectors[i, 0, t] = chances[i, t] - share
        for t in range(n_tilts):
            vectors[i, 1, t] = variances[i, t] * scales[0, t]
        for t in range(n_tilts):
            vectors[i, 2, t] = variances[i, t] * (direction[i] - centres[t]) * scales[1, t]


@kernel
def conditional_moments(
    line: np.ndarray,
    variances: np.ndarray,
    vectors: np.ndarray,
    images: np.ndarray,
    paired: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Fill in the mean and variance of x'Ux + l'x at each tilt, given what `condition` holds fixed.

    `images` is U times the `vectors`, and `paired` the elementwise square of U times the `variances`.
    """
    n_samples, n_tilts = variances.shape
    for t in range(n_tilts):
        mean = variance = 0.0
        size_slope = projection_slope = 0.0
        size_size = size_projection = projection_projection = 0.0
        for i in range(n_samples):
            size = vectors[i, 1, t]
            projection = vectors[i, 2, t]
            size_image = images[i, 1, t]
            projection_image = images[i, 2, t]
            slope = 2 * images[i, 0, t] + line[i]
            mean += vectors[i, 0, t] * (images[i, 0, t] + line[i])
            fixed = size_image * size_image + projection_image * projection_image
            variance += variances[i, t] * (slope * slope + 2 * paired[i, t] - 4 * fixed)
            size_slope += size * slope
            projection_slope += projection * slope
            size_size += size * size_image
            size_projection += size * projection_image
            projection_projection += projection * projection_image
        variance -= size_slope * size_slope + projection_slope * projection_slope
        variance += 2 * (size_size * size_size + projection_projection * projection_projection)
        moments[0, t] = mean - size_size - projection_projection
        moments[1, t] = variance + 4 * size_projection * size_projection

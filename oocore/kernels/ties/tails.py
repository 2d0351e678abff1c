"""The chance that a permutation reaches a Cramér–von Mises statistic, computed from the feature's ties.

The groups' counts up to the pivot are hypergeometric, and are summed over. That takes in what is far from
normal in a rare feature, and most of the far tail of any other. What they leave open is approximated from
three cumulants. See `cramer_von_mises.py` for the pivot, Q and the moments of a side.
"""

from math import erfc, exp, lgamma, sqrt

import numpy as np

from oocore.kernels.jit import kernel, piece

#: No p-value goes lower than this.
SMALLEST = 1e-300
# Statistics that differ by this share, or near 0 by this much, count as equal.
_SAME = 1e-9
# A sum over counts ends where the rest is this small a share of it.
_NEGLIGIBLE = 1e-5


@kernel
def of_two_groups(
    statistics: np.ndarray, sizes: np.ndarray, moments: np.ndarray, pvalues: np.ndarray
) -> None:
    """Fill in the p-value of each Q, given its group's size and the moments of the two sides."""
    for test in range(len(statistics)):
        lower = moments[test, 0]
        upper = moments[test, 1]
        if not lower[0]:
            pvalues[test] = 1.0
            continue
        size = float(sizes[test])
        n_lower = lower[0]
        n_upper = upper[0]
        expected = size * n_lower / (n_lower + n_upper)
        threshold = statistics[test] * (1 - _SAME) - _SAME
        mode = np.floor((size + 1) * (n_lower + 1) / (n_lower + n_upper + 2))
        at_mode = _hypergeometric(mode, size, n_lower, n_upper)

        total = 0.0
        for step in (1.0, -1.0):
            count = mode
            chance = at_mode
            if step < 0:
                chance *= _ratio_to_next(count, step, size, n_lower, n_upper)
                count += step
            while chance > max(SMALLEST, _NEGLIGIBLE * total):
                mean, variance, third, gap = _cumulants(lower, count, count - expected)
                more = _cumulants(upper, size - count, expected - count)
                excess = threshold - max(gap, more[3]) / 2 - mean - more[0]
                total += chance * _upper_tail(excess, variance + more[1], third + more[2])
                chance *= _ratio_to_next(count, step, size, n_lower, n_upper)
                count += step
        pvalues[test] = min(max(total, SMALLEST), 1.0)


@kernel
def of_more_groups(
    statistic: float,
    counts: np.ndarray,
    sizes: np.ndarray,
    moments: np.ndarray,
    chances: np.ndarray,
    width: float,
) -> float:
    """The p-value of the sum over groups of Q / size. `counts` are the groups' up to the pivot.

    `chances` is the distribution of X, the sum of D² / size at the pivot, on a grid of steps of `width`. Its
    last point stands for all that is beyond. Given X, the cumulants are those of the normal limit, or those
    of the observed counts if they are larger, as when a small group holds many of a feature's few values.
    """
    n_samples = sizes.sum()
    df = len(sizes) - 1
    slopes = np.zeros(3)
    intercepts = np.zeros(3)
    observed = np.zeros(3)
    observed_x = 0.0
    gap = 0.0
    for side in range(2):
        own = moments[side]
        share = own[0] / n_samples
        slopes[0] += own[1]
        slopes[1] += 4 * share * own[3]
        slopes[2] += 24 * share**2 * own[10]
        intercepts[0] += df * share * own[2]
        intercepts[1] += 2 * df * share**2 * own[11]
        intercepts[2] += 8 * df * share**3 * own[12]
        for group in range(len(sizes)):
            size = float(sizes[group])
            count = size - counts[group] if side else counts[group]
            mean, variance, third, step = _cumulants(own, count, count - share * size)
            observed[0] += mean / size
            observed[1] += variance / size**2
            observed[2] += third / size**3
            observed_x += (count - share * size) ** 2 / size / 2
            gap = max(gap, step / size)
    typical_x = df * moments[0, 0] * moments[1, 0] / n_samples**2
    slopes += np.maximum(observed - slopes * observed_x - intercepts, 0) / max(observed_x, typical_x)

    # The grid blurs X by a step for each term, and the observed value must count in full.
    blur = 0.8 * slopes[0] * width * sqrt(df)
    threshold = statistic * (1 - _SAME) - gap / 2 - blur
    total = chances[-1]
    for point in range(len(chances) - 1):
        if chances[point]:
            x = point * width
            excess = threshold - slopes[0] * x - intercepts[0]
            variance = slopes[1] * x + intercepts[1]
            total += chances[point] * _upper_tail(excess, variance, slopes[2] * x + intercepts[2])
    return min(max(total, SMALLEST), 1.0)


@kernel
def spread_of_counts(n_marked: int, sizes: np.ndarray, width: float, chances: np.ndarray) -> None:
    """Fill in the distribution of X, the sum of D² / size, when some samples are marked at random.

    X is a sum of a term for each group against all later ones (Helmert's contrasts), which depends on the
    earlier groups only through the marks that they leave. Up to 64 marks, every such number is followed.
    With more, numbers within a few percent of each other are merged.
    """
    n_points = len(chances)
    n_samples = float(sizes.sum())
    spacing = 1 if n_marked <= 64 else n_marked // 24
    # A row stands for so many spacings more than the expected number of marks left, from -middle upwards.
    middle = n_marked // spacing + 1
    before = np.zeros((2 * middle + 1, n_points))
    after = np.zeros((2 * middle + 1, n_points))
    before[middle, 0] = 1.0
    beyond = 0.0
    n_left = n_samples
    for size in sizes[:-1].astype(np.float64):
        n_later = n_left - size
        centre = np.rint(n_marked * n_left / n_samples)
        next_centre = np.rint(n_marked * n_later / n_samples)
        scale = n_left / (size * n_later * width)
        after[:] = 0
        for row in range(len(before)):
            source = before[row]
            # The mass at each point of the grid or above it.
            at_least = np.cumsum(source[::-1])[::-1]
            if at_least[0] < SMALLEST:
                continue
            marks = min(max(centre + (row - middle) * spacing, 0.0), n_left)
            mode = np.floor((size + 1) * (marks + 1) / (n_left + 2))
            for step in (1.0, -1.0):
                count = mode
                chance = _hypergeometric(mode, size, marks, n_left - marks)
                if step < 0:
                    chance *= _ratio_to_next(count, step, size, marks, n_left - marks)
                    count += step
                while chance * at_least[0] > max(SMALLEST, _NEGLIGIBLE**2 * beyond):
                    term = scale * (count - marks * size / n_left) ** 2
                    offset = int(np.rint((marks - count - next_centre) / spacing))
                    target = after[middle + min(max(offset, -middle), middle)]
                    # Sharing the mass between two points keeps its mean.
                    shift = int(min(term, n_points))
                    fraction = min(term - shift, 1.0)
                    beyond += _add_shifted(source, at_least, shift, chance * (1 - fraction), target)
                    beyond += _add_shifted(source, at_least, shift + 1, chance * fraction, target)
                    chance *= _ratio_to_next(count, step, size, marks, n_left - marks)
                    count += step
        before, after = after, before
        n_left = n_later
    chances[:] = before.sum(axis=0)
    chances[-1] += beyond


@piece
def _add_shifted(
    source: np.ndarray, at_least: np.ndarray, shift: int, weight: float, target: np.ndarray
) -> float:
    """Add a weighted distribution to another, further up the grid. Return the mass that falls off its end."""
    n_kept = max(len(source) - shift, 0)
    moved = target[len(source) - n_kept :]
    for point in range(n_kept):
        moved[point] += weight * source[point]
    return weight * at_least[n_kept] if shift else 0.0


@piece
def _hypergeometric(count: float, size: float, n_marked: float, n_others: float) -> float:
    """The chance that a random group of this size has so many of the marked samples."""
    ways = _log_choose(n_marked, count) + _log_choose(n_others, size - count)
    return exp(ways - _log_choose(n_marked + n_others, size))


@piece
def _log_choose(n: float, k: float) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


@piece
def _ratio_to_next(count: float, step: float, size: float, n_marked: float, n_others: float) -> float:
    """The hypergeometric chance of one more or one fewer, over that of `count`. It is 0 past the ends."""
    others_out = n_others - size + count
    if step > 0:
        return (n_marked - count) * (size - count) / ((count + 1) * (others_out + 1))
    return count * others_out / ((n_marked - count + 1) * (size - count + 1))


@piece
def _cumulants(moments: np.ndarray, count: float, d: float) -> tuple[float, float, float, float]:
    """Three cumulants of a side's part of Q, and its largest step, if the group has `count` samples there.

    `d` is that count less its expectation. The mean is exact, and the others hold for sides of many samples.
    """
    n = moments[0]
    mean = d * d * moments[1]
    if count == 0 or count == n:
        return mean, 0.0, 0.0, 0.0
    # Without replacement, these take the place of the numbers of samples and of ordered pairs of them.
    singles = count * (n - count) / (n - 1)
    pairs = singles * (count - 1) * (n - count - 1) / max(n - 3, 1.0)
    asymmetry = (n - 2 * count) / max(n - 2, 1.0)
    # A sample adds a l + b r.
    a = 2 * d
    b = asymmetry
    second = a * a * moments[3] + 2 * a * b * moments[4] + b * b * moments[5]
    third = a**3 * moments[6] + 3 * a * b * (a * moments[7] + b * moments[8]) + b**3 * moments[9]
    variance = singles * second + 2 * pairs * moments[11]
    third_of_singles = singles * asymmetry * third
    third_of_pairs = pairs * (6 * a * a * moments[10] + 8 * singles * moments[12])
    step = abs(a) * moments[13] + moments[14]
    if variance > 0:
        # A sum of rare jumps has this size of jump, even if no two neighbouring runs differ by as much.
        step = max(step, abs(third_of_singles) / variance)
    return mean + singles * moments[2], variance, third_of_singles + third_of_pairs, step


@piece
def _upper_tail(excess: float, variance: float, third: float) -> float:
    """The chance of exceeding the mean by so much, for a gamma distribution (Wilson and Hilferty 1931).

    A distribution that is skewed to the left counts as normal, which overstates its upper tail.
    """
    if variance <= 0:
        return 1.0 if excess <= 0 else 0.0
    deviation = sqrt(variance)
    z = excess / deviation
    if z < -6:
        return 1.0
    skewness = min(third / (variance * deviation), 3.0)
    if skewness > 1e-4:
        base = 1 + skewness * z / 2
        if base <= 0:
            return 1.0
        z = 6 / skewness * (base ** (1 / 3) - 1) + skewness / 6
    return 0.5 * erfc(z / sqrt(2.0)) if z < 38 else 0.0

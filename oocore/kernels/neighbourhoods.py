"""Statistics that walk outwards from each sample. The inner loops run over relabellings, and so vectorise."""

import numpy as np

from oocore.kernels.jit import kernel, piece


@kernel
def hall_tajvidi(neighbours: np.ndarray, codes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each column of `codes`, the squared excess of other groups among each sample's j nearest."""
    n, batch = codes.shape
    result = np.zeros(batch)
    others, rate, count, total = np.empty(batch), np.empty(batch), np.empty(batch), np.empty(batch)
    for i in range(n):
        own = codes[i]
        for b in range(batch):
            others[b] = n - sizes[own[b]]
            rate[b], count[b], total[b] = others[b] / (n - 1), 0, 0
        for j in range(1, n - sizes.min() + 1):
            neighbour = codes[neighbours[i, j - 1]]
            for b in range(batch):
                count[b] += neighbour[b] != own[b]
                excess = count[b] - j * rate[b]
                total[b] += excess * excess if j <= others[b] else 0.0
        for b in range(batch):
            result[b] += total[b] / (n - others[b])
    return result


@kernel
def ball_divergence(order: np.ndarray, closes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Ball divergence for each column of `weights`, which are 1/m in one group, -1/n in the other, or 0.

    Row a of `order` lists all samples by their distance from a, and `closes` marks the last of each tie.
    """
    n, batch = weights.shape
    result = np.zeros(batch)
    excess, on_sphere, total = np.empty(batch), np.zeros(batch), np.empty(batch)
    for a in range(n):
        own = weights[a]
        excess[:], total[:] = 0, 0
        for place in range(n):
            weight = weights[order[a, place]]
            closed = 1.0 if closes[a, place] else 0.0
            for b in range(batch):
                excess[b] += weight[b]
                count = on_sphere[b] + (1.0 if weight[b] * own[b] > 0 else 0.0)
                total[b] += closed * count * excess[b] * excess[b]
                on_sphere[b] = count - closed * count
        for b in range(batch):
            result[b] += total[b] * own[b] * own[b]
    return result


@piece
def _weighted_sum(
    labels: np.ndarray, rows: np.ndarray, weights: np.ndarray, start: int, stop: int, sums: np.ndarray
) -> None:
    """Set `sums` to the weighted sum of the rows of `labels` that the entries from start to stop name."""
    sums[:] = 0
    # Four rows at a time share each load and store of a sum.
    rest = stop - (stop - start) % 4
    for at in range(start, rest, 4):
        first, second, third, fourth = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
        w, x, y, z = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
        for b in range(len(sums)):
            sums[b] += (
                w * labels[first, b] + x * labels[second, b] + y * labels[third, b] + z * labels[fourth, b]
            )
    for at in range(rest, stop):
        row = rows[at]
        weight = weights[at]
        for b in range(len(sums)):
            sums[b] += weight * labels[row, b]


@kernel
def local_scores(
    members: tuple[np.ndarray, np.ndarray, np.ndarray],
    totals: np.ndarray,
    prior: float,
    labels: np.ndarray,
    thresholds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Score each neighbourhood under each permutation: explained / (total - explained + prior).

    `members` is a CSR matrix, (neighbourhoods, rows), as its pointers, indices and weights. `labels` has
    shape (basis columns, rows, permutations). Return each neighbourhood's score under the first permutation
    and how many of its scores reach its threshold, then each permutation's largest score and its sum of
    eighth powers.
    """
    starts, rows, weights = members
    n_columns, _, batch = labels.shape
    first = np.empty(len(totals))
    n_reaching = np.empty(len(totals), np.int64)
    largest = np.zeros(batch)
    powers = np.zeros(batch)
    sums = np.empty(batch, np.float32)
    explained = np.empty(batch)
    for i in range(len(totals)):
        explained[:] = 0
        for column in range(n_columns):
            _weighted_sum(labels[column], rows, weights, starts[i], starts[i + 1], sums)
            for b in range(batch):
                explained[b] += np.float64(sums[b]) ** 2
        total = totals[i]
        threshold = thresholds[i]
        count = 0
        for b in range(batch):
            score = explained[b] / (max(total - explained[b], 0.0) + prior)
            count += score >= threshold
            largest[b] = max(largest[b], score)
            fourth = (score * score) * (score * score)
            powers[b] += fourth * fourth
        first[i] = explained[0] / (max(total - explained[0], 0.0) + prior)
        n_reaching[i] = count
    return first, n_reaching, largest, powers

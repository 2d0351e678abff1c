"""Statistics that walk outwards from each sample. The inner loops run over relabellings, and so vectorise."""

import numpy as np

from oocore.kernels.jit import kernel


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

"""The Cramér–von Mises statistic of single features, observed and under many relabellings at once.

With C_g(c) the number of group g among the c smallest values, the statistic is the sum over groups and over
the ends c of runs of tied values of (run length) (N C_g(c) - n_g c)² / (n_g N³). For two groups both terms
have the same square, so `factors` then has one entry.
"""

import numpy as np

from oocore.kernels.jit import kernel, piece

_STRIP = 32


@kernel
def observe(
    ranks: np.ndarray, codes: np.ndarray, sizes: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    """Fill out[:, f] with the statistic, the number of distinct values, and P(second > first) - 1/2."""
    n, width = ranks.shape
    # For a strip of features, the samples at each rank in the low half, and the group's in the high half.
    tallies, sums = np.empty((n, _STRIP), np.int64), np.empty((4, _STRIP))
    gaps, totals, wins, distinct = sums[0], sums[1], sums[2], sums[3]
    for start in range(0, width, _STRIP):
        size = min(_STRIP, width - start)
        for group in range(len(factors)):
            tallies[:] = 0
            sums[:] = 0
            for i in range(n):
                row, step = ranks[i, start:], 1 + (np.int64(codes[i] == group) << 32)
                for f in range(size):
                    tallies[np.uint32(row[f]), f] += step
            m = float(sizes[group])
            for rank in range(n):
                tally = tallies[rank]
                for f in range(size):
                    run, count = float(np.int32(tally[f])), float(np.int32(tally[f] >> 32))
                    gaps[f] += n * count - m * run
                    totals[f] += run * gaps[f] * gaps[f]
                    wins[f] += count * (n - 2 * rank - run)
                    distinct[f] += min(run, 1.0)
            for f in range(size):
                out[0, start + f] = factors[group] * totals[f] + (out[0, start + f] if group else 0.0)
                if group == 0:
                    out[1, start + f], out[2, start + f] = distinct[f], wins[f] / (2 * m * (n - m))


@piece
def _sort(ranks: np.ndarray, order: np.ndarray, weights: np.ndarray, runs: np.ndarray) -> None:
    """The samples by rank, and at the end of each run of ties its length."""
    runs[:] = 0
    for i in range(len(ranks)):
        order[ranks[i] + runs[ranks[i]]] = i
        runs[ranks[i]] += 1
    weights[:] = 0
    for rank in range(len(ranks)):
        if runs[rank]:
            weights[rank + runs[rank] - 1] = runs[rank]


@piece
def _evaluate(
    order: np.ndarray,
    weights: np.ndarray,
    codes: np.ndarray,
    sizes: np.ndarray,
    factors: np.ndarray,
    gaps: np.ndarray,
    out: np.ndarray,
) -> None:
    """The statistic under each column of `codes`, four samples at a time to save on loads and stores."""
    n = len(order)
    # The last run adds nothing. A long first run, as of zeros, is skipped by walking down from the top.
    first = 0
    while not weights[first]:
        first += 1
    out[:] = 0
    for group in range(len(factors)):
        code, factor = codes.dtype.type(group), np.float32(factors[group])
        inside, outside = np.float32(n - sizes[group]), np.float32(-sizes[group])
        gaps[:] = 0
        for top in range(n - 1, first, -4):
            a, b = codes[order[top]], codes[order[max(top - 1, 0)]]
            c, d = codes[order[max(top - 2, 0)]], codes[order[max(top - 3, 0)]]
            w = factor * weights[top - 1]
            x = factor * weights[top - 2] if top >= 2 else np.float32(0)
            y = factor * weights[top - 3] if top >= 3 else np.float32(0)
            z = factor * weights[top - 4] if top >= 4 else np.float32(0)
            for lane in range(len(out)):
                e = gaps[lane] + (inside if a[lane] == code else outside)
                f = e + (inside if b[lane] == code else outside)
                g = f + (inside if c[lane] == code else outside)
                h = g + (inside if d[lane] == code else outside)
                out[lane] += w * e * e + x * f * f + y * g * g + z * h * h
                gaps[lane] = h


@kernel
def count_exceedances(
    ranks: np.ndarray,
    thresholds: np.ndarray,
    blocks: np.ndarray,
    n_relabellings: int,
    sizes: np.ndarray,
    factors: np.ndarray,
    enough: int,
    maxima: np.ndarray,
) -> np.ndarray:
    """For each row of `ranks`, how many relabellings reached its threshold, and how many were tried.

    `blocks[block, sample, lane]` holds the relabellings. A feature stops once `enough` have reached it.
    `maxima[block, lane]` is raised to the largest statistic seen under each.
    """
    n, lanes = blocks.shape[1:]
    order, weights, runs = np.empty(n, np.int32), np.empty(n, np.float32), np.empty(n, np.int32)
    gaps, values = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    counts = np.zeros((len(ranks), 2), np.int64)
    for f in range(len(ranks)):
        _sort(ranks[f], order, weights, runs)
        reached, tried, threshold = 0, 0, np.float32(thresholds[f])
        for block in range(len(blocks)):
            _evaluate(order, weights, blocks[block], sizes, factors, gaps, values)
            size, more, largest = min(lanes, n_relabellings - tried), 0, maxima[block]
            for lane in range(size):
                more += values[lane] >= threshold
                largest[lane] = values[lane] if values[lane] > largest[lane] else largest[lane]
            if reached + more >= enough:
                for lane in range(size):
                    if reached < enough:
                        reached, tried = reached + (values[lane] >= threshold), tried + 1
                break
            reached, tried = reached + more, tried + size
        counts[f, 0], counts[f, 1] = reached, tried
    return counts


@kernel
def without_ties(order: np.ndarray, blocks: np.ndarray, sizes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The statistic of a feature without ties that puts the samples in this order, under each relabelling."""
    count, n, lanes = blocks.shape
    weights, gaps = np.ones(n, np.float32), np.empty(lanes, np.float32)
    values = np.empty((count, lanes), np.float32)
    for block in range(count):
        _evaluate(order, weights, blocks[block], sizes, factors, gaps, values[block])
    return values


@kernel
def moment_generating(weights: np.ndarray, m: int, slope: float) -> float:
    """The mean of exp(slope x the sum of weights[c - 1] (N C(c) - m c)²) over all ways to place m of N.

    It is summed over the lattice of (c, C). What underflows is a set of relabellings of chance below 1e-290.
    """
    n = len(weights)
    mass = np.zeros(m + 1)
    mass[0] = 1.0
    for c in range(1, n + 1):
        left = n - c + 1
        for count in range(min(c, m), max(m - (n - c), 0) - 1, -1):
            value = mass[count] * (left - (m - count))
            if count:
                value += mass[count - 1] * (m - count + 1)
            if weights[c - 1] and value > 0:
                value *= np.exp(slope * weights[c - 1] * float(n * count - m * c) ** 2)
            mass[count] = value / left
    return float(mass[m])

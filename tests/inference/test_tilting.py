import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.spatial.distance import pdist, squareform

from oocore.inference.quadratic import Quadratic, pair_contrast
from oocore.kernels.permuted.tails import tilt_chances


@pytest.mark.parametrize("first", [True, False])
def test_the_far_tail_allows_for_a_cluster_that_falls_into_the_smaller_group(first):
    rng, n, small, cluster = np.random.default_rng(0), 130, 16, 12
    distances = squareform(pdist(rng.normal(size=(n, 30)) + 0.9 * (np.arange(n) < cluster)[:, None]))
    sizes = np.array([small, n - small] if first else [n - small, small])
    quadratic = Quadratic(distances, pair_contrast(sizes), sizes)

    # Relabellings with each count of the cluster in the smaller group, and that count's exact chance.
    values = []
    for count in range(cluster + 1):
        ordered = np.r_[np.arange(cluster) < count, np.arange(n - cluster) < small - count]
        x = np.tile(ordered, (3000, 1)).astype(float)
        x = np.hstack([rng.permuted(part, axis=1) for part in np.hsplit(x, [cluster])])
        within, between, rest = (
            ((a @ distances) * b).sum(1) for a, b in ((x, x), (x, 1 - x), (1 - x, 1 - x))
        )
        m, k = small, n - small
        values.append(2 * between / (m * k) - within / (m * (m - 1)) - rest / (k * (k - 1)))
    chances = stats.hypergeom.pmf(range(cluster + 1), n, cluster, small)

    moments, value = quadratic.moments(), np.median(values[10])
    true = chances @ (np.array(values) >= value).mean(axis=1)
    assert 0.5 < true / quadratic.tail(moments, value) < 2
    assert true > 3 * moments.tail(moments.standardize(value))
    tails = [quadratic.tail(moments, moments.mean + z * moments.deviation) for z in np.arange(0, 30, 0.5)]
    assert np.all(np.diff(tails) <= 0)
    assert tails[4] == moments.tail(moments.standardize(moments.mean + 2 * moments.deviation))


def test_tilted_chances_have_the_mean_share_and_their_divergence():
    direction = np.random.default_rng(0).normal(size=3000) / 25
    tilts = np.array([-18.0, -1, 0, 0.3, 18])
    chances = np.empty((3000, 5))
    divergences = np.empty(5)
    tilt_chances(direction, tilts, 0.2, chances, divergences)

    def excess(shift, logits):
        return special.expit(logits + shift).mean() - 0.2

    for number, logits in enumerate(np.outer(tilts, direction)):
        expected = special.expit(logits + optimize.brentq(excess, -9, 9, (logits,)))
        np.testing.assert_allclose(chances[:, number], expected, rtol=1e-6)
        divergence = np.sum(special.rel_entr(expected, 0.2) + special.rel_entr(1 - expected, 0.8))
        assert divergences[number] == pytest.approx(divergence, rel=1e-6, abs=1e-9)

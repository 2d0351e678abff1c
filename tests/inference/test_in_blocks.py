import numpy as np
import pytest
from scipy import stats

from oocore.inference import in_blocks
from oocore.inference.in_blocks import adjusted_in_blocks, at_once, median_in_blocks
from oocore.inference.multiple import BENJAMINI_HOCHBERG, HOLM

KINDS = {
    "null": lambda rng, n: rng.random(n),
    "strong": lambda rng, n: rng.random(n) ** 12,
    "tied": lambda rng, n: rng.integers(1, 12, n) / 11 / rng.choice([1, 1e4], n),
    "all equal": lambda rng, n: np.full(n, 0.25),
    "sorted": lambda rng, n: np.sort(rng.random(n) ** 4),
    "gaps": lambda rng, n: np.where(np.arange(n) % 700 < 450, np.nan, rng.random(n) ** 6),
}


@pytest.fixture(autouse=True)
def close_marks(monkeypatch):
    monkeypatch.setattr(in_blocks, "_SPACING", 8)


def cut(values, rng):
    return np.split(values, np.sort(rng.integers(0, len(values) + 1, rng.integers(1, 12))))


def literal_holm(pvalues):
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    highest = 0
    for rank, place in enumerate(order):
        highest = max(highest, (len(pvalues) - rank) * pvalues[place])
        adjusted[place] = min(highest, 1)
    return adjusted


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "oracle"), [(BENJAMINI_HOCHBERG, stats.false_discovery_control), (HOLM, literal_holm)]
)
def test_blocks_are_adjusted_as_one_family(kind, method, oracle):
    rng = np.random.default_rng(0)
    for n in (460, 461, 3000):
        pvalues = KINDS[kind](rng, n)
        found = np.concatenate(adjusted_in_blocks(at_once, method, cut(pvalues, rng)))
        np.testing.assert_array_equal(found, method.adjust(pvalues))
        tested = ~np.isnan(pvalues)
        np.testing.assert_allclose(found[tested], oracle(pvalues[tested]), rtol=1e-14)
        assert np.isnan(found[~tested]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_median_of_blocks_is_numpys(kind):
    rng = np.random.default_rng(1)
    for n in (451, 452, *rng.integers(453, 3000, 30)):
        values = KINDS[kind](rng, n)
        assert median_in_blocks(at_once, cut(values, rng)) == np.nanmedian(values)


def test_blocks_without_a_value_give_nan():
    blocks = [np.full(5, np.nan), np.empty(0), np.full(2, np.nan)]
    assert np.isnan(median_in_blocks(at_once, blocks))
    adjusted = adjusted_in_blocks(at_once, BENJAMINI_HOCHBERG, blocks)
    np.testing.assert_array_equal(np.concatenate(adjusted), np.full(7, np.nan))


@pytest.mark.parametrize("kind", ["null", "tied", "sorted"])
def test_no_step_takes_more_than_a_few_blocks(kind):
    blocks = np.split(KINDS[kind](np.random.default_rng(2), 20_000), 20)
    taken = []

    def length(argument):
        if isinstance(argument, list):
            return sum(map(length, argument))
        if isinstance(argument, tuple):
            return length(argument[0])
        return np.size(argument)

    def counting(function, *arguments):
        taken.append(sum(map(length, arguments)))
        return function(*arguments)

    adjusted_in_blocks(counting, BENJAMINI_HOCHBERG, blocks)
    median_in_blocks(counting, blocks)
    assert max(taken) < 3100

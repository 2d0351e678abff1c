"""Whether a covariate's numbers only stand for batches, sites or the like, and so are no quantity.

The hospitals 1 to 4 and a score from 1 to 4 have the same values. They differ in how those are laid out over
the samples, and in whether a straight line can describe how they go with the groups.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy import special

from oocore.io.metadata.roles import Role, role_of, words

_QUANTITY = re.compile(
    r"age|dose|dosage|conc|concentration|mg|score|scale|grade|stage|count|counts|size|length|weight|n"
    r"|time|timepoint|visits?|hours?|days|weeks?|months?|years|duration|stay|distance|reads|depth"
)
_NOMINAL = re.compile(r"id|code|(sub)?type|race|ethnicity|ancestry|tissue|diagnosis|region|country|strain")
_MOST_LEVELS = 50


def sign_of_codes(name: str, values: np.ndarray, factors: Sequence[np.ndarray] = ()) -> str | None:
    """Why the numbers may be codes, as a clause, or None. Each of the factors has a level for each sample."""
    distinct, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
    # A line through two values is a factor already.
    if not 2 < len(distinct) <= len(values) / 2 or (distinct % 1).any():
        return None
    if _are_serial_numbers(distinct):
        return "they are long and nearly equal, as serial numbers and dates are"
    parts = words(name)
    if any(map(_QUANTITY.fullmatch, parts)):
        return None
    if len(distinct) <= min(_MOST_LEVELS, len(values) / 3):
        if not _are_doses(distinct):
            if _come_in_runs(levels, counts):
                return "they come in runs, as batches do"
            if _are_dealt_evenly(counts):
                return "each has the same number of samples, as batches do"
        if any(_departs_from_line(factor, distinct, levels) for factor in factors):
            return "the groups' shares differ between them, and not along a line"
    if role_of(name) in (Role.BATCH, Role.UNIT) or any(map(_NOMINAL.fullmatch, parts)):
        return "its name suggests labels"
    return None


def code_for_missing(values: np.ndarray) -> int | None:
    """A number such as -9 or 999 that lies far from all the others, if there is one."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return None
    lowest = distinct[0]
    highest = distinct[-1]
    if lowest in (-9, -99, -999, -9999) and (distinct[1] >= 0 or lowest < min(-9, 4 * distinct[1])):
        return int(lowest)
    if highest in (99, 999, 9999, 99999) and highest > 4 * distinct[-2]:
        return int(highest)
    return None


def _are_serial_numbers(distinct: np.ndarray) -> bool:
    lowest = distinct[0]
    is_round = not (distinct % 100).any()
    return bool(not is_round and (lowest >= 1e10 or (lowest >= 1e4 and distinct[-1] < 1.05 * lowest)))


def _are_doses(distinct: np.ndarray) -> bool:
    """Whether the values are multiples of a step above 1, or rise by factors, as planned amounts do."""
    if (np.diff(distinct) == 1).all():
        return False
    positive = distinct[distinct > 0]
    return bool(np.gcd.reduce(distinct.astype(np.int64)) > 1 or (positive[1:] >= 2 * positive[:-1]).all())


def _come_in_runs(levels: np.ndarray, counts: np.ndarray) -> bool:
    """Whether each level's samples stand together, in the whole study or in each of two groups."""
    n_changes = np.count_nonzero(np.diff(levels))
    chance_of_change = 1 - ((counts / len(levels)) ** 2).sum()
    by_chance = special.bdtr(n_changes, len(levels) - 1, chance_of_change)
    return bool(n_changes < 2 * len(counts) and by_chance < 0.004)


def _are_dealt_evenly(counts: np.ndarray) -> bool:
    """Whether the levels are equally large, where chance would seldom make them so."""
    total = counts.sum()
    log_chance = special.gammaln(total + 1) - special.gammaln(counts + 1).sum() - total * np.log(len(counts))
    return bool(counts.min() == counts.max() and log_chance < np.log(0.04))


def _departs_from_line(factor: np.ndarray, distinct: np.ndarray, levels: np.ndarray) -> bool:
    """Whether a factor goes with the levels beyond a trend, which is the confounding that a line leaves.

    The statistic is Pearson's chi-squared less its part for the linear trend, as Cochran divided it.
    """
    table = np.zeros((factor.max() + 1, len(distinct)))
    np.add.at(table, (factor, levels), 1)
    table = table[table.any(axis=1)]
    if len(table) < 2:
        return False
    counts = table.sum(axis=0)
    expected = np.outer(table.sum(axis=1), counts) / counts.sum()
    residuals = (table - expected) / np.sqrt(expected)
    line = np.sqrt(counts) * (distinct - np.average(distinct, weights=counts))
    trend = residuals @ line / np.linalg.norm(line)
    departure = (residuals**2).sum() - (trend**2).sum()
    return bool(special.chdtrc((len(table) - 1) * (len(distinct) - 2), departure) < 0.01)

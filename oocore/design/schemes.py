"""Exchangeability: the orders of the rows that the null hypothesis makes equally likely."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import factorial, prod

import numpy as np
from scipy.special import gammaln

from oocore.caching import cached_property
from oocore.kernels.shuffle import shuffle_within

# There are about this many propensity strata for each standard error of the prediction.
_FINENESS = 1.5
# No propensity stratum is meant to have fewer rows than this.
_SMALLEST_STRATUM = 5


@dataclass(frozen=True, eq=False)
class Scheme:
    """Rows trade places within their strata, and two rows of the same kind trade them to no effect.

    The ways to permute differ only in what they put in these fields, so they combine freely. Without strata
    there is one. With units, a row is a unit. With covariates, a row's kind is its label's residual, and
    strata gather rows of like propensity.
    """

    kinds: np.ndarray
    strata: np.ndarray
    #: What sets it apart from free permutation: any of "strata", "units" and "covariates".
    restrictions: frozenset[str] = frozenset()

    @property
    def exact(self) -> bool:
        """Whether the null hypothesis makes the orders equally likely, and not only nearly so."""
        return "covariates" not in self.restrictions

    @cached_property
    def count(self) -> int:
        """The number of distinct permutations, the observed one included, or 10³⁰⁰ if that is less."""
        _, n_alike = np.unique(self._stratum_offsets + self.kinds, return_counts=True)
        sizes = np.bincount(self.strata)
        log_count = gammaln(sizes + 1).sum() - gammaln(n_alike + 1).sum()
        if log_count > 300 * np.log(10):
            return 10**300
        return prod(map(factorial, sizes.tolist())) // prod(map(factorial, n_alike.tolist()))

    @property
    def _stratum_offsets(self) -> np.ndarray:
        """Added to the rows' kinds, these give a key that sorts by stratum and then by kind."""
        return self.strata * (self.kinds.max() + np.int64(1))

    def enumerate(self, batch_size: int) -> Iterator[np.ndarray]:
        """Yield an order of the rows for every permutation but the observed, as (rows, permutations)."""
        every = self.kinds[:, None]
        for stratum in range(self.strata.max() + 1):
            rows = self.strata == stratum
            kinds, sizes = np.unique(self.kinds[rows], return_counts=True)
            if len(kinds) > 1:
                arrangements = kinds[_arrangements(sizes)]
                before = every.shape[1]
                every = np.repeat(every, len(arrangements), axis=1)
                every[rows] = np.tile(arrangements.T, before)
        differs_from_observed = (every != self.kinds[:, None]).any(axis=0)
        every = every[:, differs_from_observed]

        # Sorting the observed and the rearranged kinds alike pairs each row with one that has its new kind.
        offsets = self._stratum_offsets
        sources = np.argsort(offsets + self.kinds, kind="stable")[:, None]
        for start in range(0, every.shape[1], batch_size):
            places = np.argsort(offsets[:, None] + every[:, start : start + batch_size], 0, kind="stable")
            orders = np.empty(places.shape, np.int32)
            np.put_along_axis(orders, places, sources, axis=0)
            yield orders

    def draw(self, count: int, rng: np.random.Generator, batch_size: int) -> Iterator[np.ndarray]:
        """Yield random orders as (rows, permutations). Their sequence does not depend on the batch size."""
        rows = np.arange(len(self.kinds), dtype=np.int32)
        members = np.argsort(self.strata, kind="stable")
        first = np.searchsorted(self.strata[members], self.strata[members])
        for start in range(0, count, batch_size):
            n_orders = min(batch_size, count - start)
            yield shuffle_within(rows, members, first, rng.random((n_orders, len(rows))))


def kinds_of(columns: np.ndarray) -> np.ndarray:
    """Number the distinct rows of a matrix. Rows that differ only by rounding get the same number."""
    # Adding 0 turns -0 into 0.
    rounded = np.round(columns / (abs(columns).max() or 1), 9) + 0.0
    return np.unique(rounded, axis=0, return_inverse=True)[1].ravel()


def propensity_strata(strata: np.ndarray, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Cut the strata further, by how the covariates predict the labels (Rosenbaum and Rubin 1984).

    A label's residual is large where the covariates leave the group in doubt, and skewed where they do not.
    If the noise also changes with them, moving residuals between such rows gives too narrow a null. So the
    more they predict, the finer the cuts; a covariate that predicts nothing costs next to nothing.
    """
    fitted = np.round(fitted / (abs(fitted).max() or 1) * 1e9) * abs(fitted).max() / 1e9
    strength = np.linalg.norm(fitted) / (np.linalg.norm(labels) or 1)
    parts = []
    for rows in np.split(np.argsort(strata, kind="stable"), np.bincount(strata).cumsum()[:-1]):
        count = min(round(_FINENESS * strength * np.sqrt(len(rows))), len(rows) // _SMALLEST_STRATUM)
        parts += _cut(rows, fitted, count)
    finer = np.empty(len(strata), int)
    for number, rows in enumerate(parts):
        finer[rows] = number
    return finer


def _cut(rows: np.ndarray, fitted: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut rows into about `count` parts of like size, by halving along the main direction of `fitted`.

    Tied rows stay together.
    """
    if count < 2:
        return [rows]
    centred = fitted[rows] - fitted[rows].mean(axis=0)
    direction = np.linalg.svd(centred, full_matrices=False)[2][0]
    # A singular vector's sign is arbitrary, and the cuts must not depend on it.
    sign = np.sign(direction[abs(direction).argmax()])
    scores = (centred * direction * sign).sum(axis=1)
    ordered = np.sort(scores)
    ends = np.flatnonzero(np.diff(ordered)) + 1
    ends = ends[np.minimum(ends, len(rows) - ends) >= _SMALLEST_STRATUM - 1]
    if not len(ends):
        return [rows]
    end = ends[abs(ends - len(rows) * (count // 2) / count).argmin()]
    low = scores < ordered[end]
    n_low_parts = int(np.clip(round(count * end / len(rows)), 1, count - 1))
    return _cut(rows[low], fitted, n_low_parts) + _cut(rows[~low], fitted, count - n_low_parts)


def _arrangements(sizes: np.ndarray) -> np.ndarray:
    """Return every distinct sequence that holds sizes[g] copies of each g, one to a row."""
    rows = np.zeros((1, sizes.sum()), np.int32)
    for group in range(1, len(sizes)):
        free = np.nonzero(rows == 0)[1].reshape(len(rows), -1)
        choices = np.array(list(combinations(range(free.shape[1]), sizes[group])), int)
        rows = np.repeat(rows, len(choices), axis=0)
        np.put_along_axis(rows, free[:, choices].reshape(len(rows), sizes[group]), group, axis=1)
    return rows

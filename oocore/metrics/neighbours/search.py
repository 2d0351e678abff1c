"""The nearest neighbours of samples by Euclidean distance, from a whole matrix or a patch at a time.

With many features, a few samples with little noise are the nearest to almost all others. These hubs crowd out
the samples of the same type. So the search can be made twice. The second time, each candidate's squared
distance is lowered by an allowance: the mean of those in its own first list (Conneau et al. 2018, Word
translation without parallel data).
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from oocore.kernels.pairs.nearest import Lists, offer_lists, offer_patch
from oocore.metrics.names import METRICS
from oocore.metrics.patches import BySample, cut, distance_patch, patch_side

#: For each centre of a range, a distance within which it has enough neighbours, if one is known.
Radii = np.ndarray | None

_EUCLIDEAN = METRICS["euclidean"]
# About this many entries of a whole matrix are put in order at once.
_BAND_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Search:
    """Asks for the `size` nearest samples to each of the first `n_centres` in `order`, itself included."""

    #: The samples in random order. A sample's position here is its place, and ties go to the earlier place.
    #: The order of the data would not do, since files are often sorted by group.
    order: np.ndarray
    n_centres: int
    size: int
    #: Whether a second search should correct for hubs. That needs every sample to be a centre.
    corrects_hubs: bool = False
    #: In the second search, the allowance of each place.
    allowances: np.ndarray | None = None

    @property
    def centres(self) -> np.ndarray:
        return self.order[: self.n_centres]

    def in_matrix(self, distances: np.ndarray) -> np.ndarray:
        """Return the `neighbours`, given the distances between all samples."""
        lists = self._empty(range(self.n_centres))
        everyone = range(len(self.order))
        for rows in cut(range(self.n_centres), max(1, _BAND_ENTRIES // len(everyone))):
            band = distances[self.order[rows.start : rows.stop]].take(self.order, axis=1)
            self._offer(band, rows, everyone, _part(lists, rows, 0), self._empty(range(0)))
        if self.corrects_hubs:
            return self.second_search([lists]).in_matrix(distances)
        return self.neighbours([lists])

    def between(
        self,
        source: BySample,
        rows: range,
        columns: range,
        row_radii: Radii = None,
        column_radii: Radii = None,
    ) -> tuple[Lists, Lists]:
        """Return the lists of the centres in each of two ranges of places, among the samples of the other.

        The first range holds only centres. It is the same as the second, or comes before it. Radii save time,
        since no sample beyond them need be listed.
        """
        of_rows = self._empty(rows, row_radii)
        of_columns = of_rows if rows == columns else self._empty(columns, column_radii)
        side = patch_side({_EUCLIDEAN: source})
        for first, second in product(cut(rows, side), cut(columns, side)):
            if first.start > second.start:
                continue
            down = self.order[first.start : first.stop]
            across = self.order[second.start : second.stop]
            patch = distance_patch(_EUCLIDEAN, source, down, across)
            # A patch on the diagonal holds each of its pairs twice, so its rows alone see them all.
            mirrored = self._empty(range(0)) if first == second else _part(of_columns, second, columns.start)
            self._offer(patch, first, second, _part(of_rows, first, rows.start), mirrored)
        return of_rows, of_columns

    def second_search(self, bands: list[Lists]) -> "Search":
        """Return the search that corrects for hubs, given this one's lists of consecutive centres."""
        distances, _ = _joined(bands)
        return replace(self, corrects_hubs=False, allowances=distances.mean(axis=1))

    def neighbours(self, bands: list[Lists]) -> np.ndarray:
        """Return the neighbours, with shape (centres, size), given the lists of consecutive centres."""
        _, places = _joined(bands)
        # A centre with many copies may have lost its place to them.
        left_out = np.flatnonzero((places != np.arange(len(places))[:, None]).all(axis=1))
        places[left_out, -1] = left_out
        return self.order.astype(np.int32)[places]

    def _offer(
        self, patch: np.ndarray, rows: range, columns: range, of_rows: Lists, of_columns: Lists
    ) -> None:
        allowances = self._allowances_of(rows), self._allowances_of(columns)
        offer_patch(patch, (rows.start, columns.start), allowances, of_rows, of_columns)

    def _allowances_of(self, places: range) -> np.ndarray:
        return (
            np.zeros(len(places)) if self.allowances is None else self.allowances[places.start : places.stop]
        )

    def _empty(self, places: range, radii: Radii = None) -> Lists:
        """Start a list for each of these places that is a centre, with blanks just beyond any radius."""
        shape = len(range(places.start, min(places.stop, self.n_centres))), self.size
        distances = np.full(shape, np.inf)
        if radii is not None:
            distances[:] = (radii + 1e-6 * abs(radii) + np.finfo(float).tiny)[:, None]
        return distances, np.zeros(shape, np.int32)


def merged(earlier: Lists, later: Lists) -> Lists:
    """Return the nearest of two lists of the same centres, of which the first holds the earlier places."""
    lists = earlier[0].copy(), earlier[1].copy()
    offer_lists(lists, later)
    return lists


def _joined(bands: list[Lists]) -> Lists:
    """Join the finished lists of consecutive centres. A blank is left only where distances overflowed."""
    distances, places = map(np.concatenate, zip(*bands, strict=True))
    if not np.isfinite(distances).all():
        raise _EUCLIDEAN.overflow()
    return distances, places


def _part(lists: Lists, places: range, start: int) -> Lists:
    """Return a view of the lists of some places, where the first list is that of the place `start`."""
    distances, neighbours = lists
    rows = slice(places.start - start, places.stop - start)
    return distances[rows], neighbours[rows]

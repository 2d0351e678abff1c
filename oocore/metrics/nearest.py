"""The nearest neighbours of samples by Euclidean distance, from a whole matrix or a patch at a time."""

from dataclasses import dataclass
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

    @property
    def centres(self) -> np.ndarray:
        return self.order[: self.n_centres]

    def in_matrix(self, distances: np.ndarray) -> Lists:
        """Return the centres' lists, given the distances between all samples."""
        lists = self._empty(range(self.n_centres))
        n_samples = len(self.order)
        for rows in cut(range(self.n_centres), max(1, _BAND_ENTRIES // n_samples)):
            band = distances[self.order[rows.start : rows.stop]].take(self.order, axis=1)
            offer_patch(band, n_samples, (rows.start, 0), _part(lists, rows, 0), _part(lists, range(0), 0))
        return lists

    def between(
        self,
        source: BySample,
        rows: range,
        columns: range,
        row_radii: Radii = None,
        column_radii: Radii = None,
    ) -> tuple[Lists, Lists]:
        """Return the lists of the centres in each of two ranges of places, among the samples of the other.

        The first range holds only centres. It is the same as the second, or comes before it. Radii
        that are known to hold enough neighbours save time, since no sample beyond them need be listed.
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
            mirrored = range(second.start, second.start) if first == second else second
            offer_patch(
                patch,
                len(second),
                (first.start, second.start),
                _part(of_rows, first, rows.start),
                _part(of_columns, mirrored, columns.start),
            )
        return of_rows, of_columns

    def neighbours(self, bands: list[Lists]) -> np.ndarray:
        """Return the samples in the finished lists of consecutive centres, with shape (centres, size)."""
        if not all(np.isfinite(distances).all() for distances, _ in bands):
            raise _EUCLIDEAN.overflow()
        return self.order.astype(np.int32)[np.concatenate([places for _, places in bands])]

    def _empty(self, places: range, radii: Radii = None) -> Lists:
        """Start a list for each of these places that is a centre, with blanks just beyond any radius."""
        shape = len(range(places.start, min(places.stop, self.n_centres))), self.size
        blanks = np.inf if radii is None else radii[:, None] * (1 + 1e-6) + np.finfo(float).tiny
        return np.full(shape, blanks), np.zeros(shape, np.int32)


def merged(earlier: Lists, later: Lists) -> Lists:
    """Return the nearest of two lists of the same centres, of which the first holds the earlier places."""
    lists = earlier[0].copy(), earlier[1].copy()
    offer_lists(lists, later)
    return lists


def _part(lists: Lists, places: range, start: int) -> Lists:
    """Return a view of the lists of some places, where the first list is that of the place `start`."""
    distances, neighbours = lists
    rows = slice(places.start - start, places.stop - start)
    return distances[rows], neighbours[rows]

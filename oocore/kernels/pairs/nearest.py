"""Lists of each sample's nearest others, kept up to date as patches of distances pass by.

A list is a pair of arrays with shape (samples, neighbours): the distances in rising order, and the places of
the samples at those distances. Of tied candidates, the one that was offered first stays ahead.
"""

import numpy as np

from oocore.kernels.jit import kernel, piece

Lists = tuple[np.ndarray, np.ndarray]

# To be nearer, a distance must be below this share of another. Closer ones differ by the rounding of a sum.
_NEARER = 1 - 1e-11


@piece
def _insert(distances: np.ndarray, places: np.ndarray, owner: int, distance: float, place: int) -> float:
    """Put a candidate in the owner's list in place of the last. Return the limit for the next candidate."""
    last = distances.shape[1] - 1
    slot = last
    while slot > 0 and distance < distances[owner, slot - 1] * _NEARER:
        distances[owner, slot] = distances[owner, slot - 1]
        places[owner, slot] = places[owner, slot - 1]
        slot -= 1
    distances[owner, slot] = distance
    places[owner, slot] = place
    return distances[owner, last] * _NEARER


@kernel
def offer_patch(
    patch: np.ndarray, n_columns: int, starts: tuple[int, int], of_rows: Lists, of_columns: Lists
) -> None:
    """Offer a patch's columns to its rows' lists, and its rows to the lists of as many columns as have one.

    `starts` holds the places of the first row and the first column.
    """
    row_distances, row_places = of_rows
    column_distances, column_places = of_columns
    column_limits = np.zeros(n_columns)
    for j in range(len(column_distances)):
        column_limits[j] = column_distances[j, -1] * _NEARER
    # Few distances are within a limit. A vectorised loop flags those, and flags are read eight at a time.
    words = np.zeros(n_columns // 8 + 1, np.uint64)
    flags = words.view(np.uint8)
    for i in range(len(row_distances)):
        row = patch[i]
        limit = row_distances[i, -1] * _NEARER
        for j in range(n_columns):
            flags[j] = (row[j] < limit) | (row[j] < column_limits[j])
        for word in range(len(words)):
            if not words[word]:
                continue
            for j in range(8 * word, 8 * word + 8):
                if not flags[j]:
                    continue
                if row[j] < limit:
                    limit = _insert(row_distances, row_places, i, row[j], starts[1] + j)
                if row[j] < column_limits[j]:
                    column_limits[j] = _insert(column_distances, column_places, j, row[j], starts[0] + i)


@kernel
def offer_lists(lists: Lists, candidates: Lists) -> None:
    """Offer each sample the entries of another list of its own."""
    distances, places = lists
    new_distances, new_places = candidates
    for i in range(len(distances)):
        for slot in range(new_distances.shape[1]):
            if not new_distances[i, slot] < distances[i, -1] * _NEARER:
                break
            _insert(distances, places, i, new_distances[i, slot], new_places[i, slot])

"""Lists of each sample's nearest others, kept up to date as patches of distances pass by.

A list is a pair of arrays with shape (samples, neighbours): the distances in rising order, and the places of
the samples at those distances. Here a distance is a squared one, less any allowance. Of tied candidates, the
one that was offered first stays ahead.
"""

import numpy as np

from oocore.kernels.jit import kernel, piece

Lists = tuple[np.ndarray, np.ndarray]

# Distances within this share of each other differ only by the rounding of a sum.
_TIED = 1e-11


@piece
def _below(distance: float) -> float:
    """Return what another distance must be less than, to count as nearer."""
    return distance * (1 - _TIED if distance > 0 else 1 + _TIED)


@piece
def _insert(distances: np.ndarray, places: np.ndarray, owner: int, distance: float, place: int) -> float:
    """Put a candidate in the owner's list in place of the last. Return the limit for the next candidate."""
    last = distances.shape[1] - 1
    slot = last
    while slot > 0 and distance < _below(distances[owner, slot - 1]):
        distances[owner, slot] = distances[owner, slot - 1]
        places[owner, slot] = places[owner, slot - 1]
        slot -= 1
    distances[owner, slot] = distance
    places[owner, slot] = place
    return _below(distances[owner, last])


@kernel
def offer_patch(
    patch: np.ndarray,
    starts: tuple[int, int],
    allowances: tuple[np.ndarray, np.ndarray],
    of_rows: Lists,
    of_columns: Lists,
) -> None:
    """Offer a patch's columns to its rows' lists, and its rows to the lists of as many columns as have one.

    `starts` holds the places of the first row and the first column, and `allowances` has a value for each row
    and each column. A candidate is offered at its squared distance less its own allowance.
    """
    row_distances, row_places = of_rows
    column_distances, column_places = of_columns
    row_allowances, column_allowances = allowances
    n_columns = len(column_allowances)
    column_limits = np.full(n_columns, -np.inf)
    for j in range(len(column_distances)):
        column_limits[j] = _below(column_distances[j, -1])
    # Few distances are within a limit. A vectorised loop flags those, and flags are read eight at a time.
    words = np.zeros(n_columns // 8 + 1, np.uint64)
    flags = words.view(np.uint8)
    for i in range(len(row_distances)):
        row = patch[i]
        allowance = row_allowances[i]
        limit = _below(row_distances[i, -1])
        for j in range(n_columns):
            square = np.float64(row[j]) * row[j]
            flags[j] = (square - column_allowances[j] < limit) | (square - allowance < column_limits[j])
        for word in range(len(words)):
            if not words[word]:
                continue
            for j in range(8 * word, 8 * word + 8):
                if not flags[j]:
                    continue
                square = np.float64(row[j]) * row[j]
                to_column = square - column_allowances[j]
                if to_column < limit:
                    limit = _insert(row_distances, row_places, i, to_column, starts[1] + j)
                to_row = square - allowance
                if to_row < column_limits[j]:
                    column_limits[j] = _insert(column_distances, column_places, j, to_row, starts[0] + i)


@kernel
def offer_lists(lists: Lists, candidates: Lists) -> None:
    """Offer each sample the entries of another list of its own."""
    distances, places = lists
    new_distances, new_places = candidates
    for i in range(len(distances)):
        for slot in range(new_distances.shape[1]):
            if not new_distances[i, slot] < _below(distances[i, -1]):
                break
            _insert(distances, places, i, new_distances[i, slot], new_places[i, slot])

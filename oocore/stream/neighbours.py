"""The tasks that find nearest neighbours after a pass: each searches a square of patches."""

from math import ceil

from dask.task_spec import List, TaskRef

from oocore.kernels.pairs.nearest import Lists
from oocore.metrics.neighbours.search import Radii, Search, merged
from oocore.metrics.patches import BySample, cut
from oocore.stream.blas import one_blas_thread
from oocore.stream.kept import Among
from oocore.stream.tasks import TasksAfterPass

# Bands are long, which keeps the lists few. Small data is still cut into a few, to keep several threads busy.
_LONG_BAND = 16_384
_SHORT_BAND = 2048
_FEW_BANDS = 4
_MOST_BANDS = 48


def plan_neighbours(tasks: TasksAfterPass, values_among: Among, search: Search) -> TaskRef:
    """Add tasks for the neighbours of the centres, (centres, size), from the values by sample."""
    n_samples = len(search.order)
    n_bands = min(max(ceil(n_samples / _LONG_BAND), _FEW_BANDS), _MOST_BANDS)
    side = max(ceil(n_samples / n_bands), _SHORT_BAND)
    bands = cut(range(search.n_centres), side) + cut(range(search.n_centres, n_samples), side)
    values = dict(zip(bands, values_among([search.order[band] for band in bands]), strict=True))

    shared = tasks.share("search", search)
    lists = _plan_lists(tasks, values, search, shared)
    if search.corrects_hubs:
        second = tasks.follow("search", Search.second_search, shared, lists)
        lists = _plan_lists(tasks, values, search, second)
    return tasks.follow("neighbourhoods", Search.neighbours, shared, lists)


def _plan_lists(tasks: TasksAfterPass, values: dict[range, TaskRef], search: Search, shared: TaskRef) -> List:
    """Add the tasks of the search that `shared` gives, and return those with each band's finished lists."""
    bands = list(values)
    of_centres = [band for band in bands if band.start < search.n_centres]

    def plan_square(rows: range, columns: range, *bounds: TaskRef | None) -> TaskRef:
        both = values[rows], values[columns]
        return tasks.step("neighbours", _search_square, shared, *both, rows, columns, *bounds)

    # The neighbours within a band bound the distances that matter in its other squares.
    own = {band: plan_square(band, band) for band in of_centres}
    radii = {band: tasks.follow("radii", _radii, square) for band, square in own.items()}

    # Each band's lists take in one square after another, so that few squares wait in memory.
    found: dict[range, TaskRef] = {}
    for number, rows in enumerate(of_centres):
        found[rows] = tasks.follow("nearest", _take_in, found.get(rows), own[rows], 0)
        for columns in bands[number + 1 :]:
            square = plan_square(rows, columns, radii[rows], radii.get(columns))
            found[rows] = tasks.follow("nearest", _take_in, found[rows], square, 0)
            if columns in of_centres:
                found[columns] = tasks.follow("nearest", _take_in, found.get(columns), square, 1)
    return List(*(found[band] for band in of_centres))


def _search_square(
    search: Search, of_rows: BySample, of_columns: BySample, rows: range, columns: range, *radii: Radii
) -> tuple[Lists, Lists]:
    with one_blas_thread():
        return search.between(of_rows.joined(of_columns), rows, columns, *radii)


def _radii(square: tuple[Lists, Lists]) -> Radii:
    """The distance to each row's last neighbour in a square."""
    distances, _ = square[0]
    return distances[:, -1].copy()


def _take_in(so_far: Lists | None, square: tuple[Lists, Lists], side: int) -> Lists:
    """Merge what a square found for its rows (side 0) or its columns (side 1) into their lists."""
    return square[side] if so_far is None else merged(so_far, square[side])

"""Find what ties a sheet's rows to the samples: a column of ids, columns that both have, or parts of ids."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from oocore.errors import InputError, listing
from oocore.io.base.request import Request, Sheet
from oocore.io.metadata import vocabulary as words
from oocore.io.metadata.annotations import id_text, is_id_name, simplified
from oocore.io.metadata.id_parts import best_readers, words_of
from oocore.io.metadata.ids import match_ids
from oocore.io.metadata.shared_columns import shared_columns

Columns = dict[str, list[str]]
Labelled = xr.DataArray | xr.Dataset


@dataclass(frozen=True, eq=False)
class Key:
    """Columns of a sheet, with a number for each of their distinct values."""

    columns: tuple[str, ...]
    #: The number of each row, and that of each sample, which is -1 if no row has its value.
    of_rows: np.ndarray
    of_samples: np.ndarray
    #: What the samples were matched by, for messages.
    labels: Sequence[str]
    #: The end of the sentence "Joined the sheet by".
    description: str
    #: Whether it is one column with the samples' own ids, so that no two samples may share a row.
    is_id: bool = False

    @classmethod
    def of(
        cls,
        columns: Sequence[str],
        rows: Sequence[Hashable],
        samples: Sequence[Hashable],
        labels: Sequence[str],
        description: str,
        is_id: bool = False,
    ) -> "Key":
        """Number the values of the rows, and look up those of the samples."""
        numbers = {value: number for number, value in enumerate(dict.fromkeys(rows))}
        of_rows = np.array([numbers[value] for value in rows], int)
        of_samples = np.array([numbers.get(value, -1) for value in samples], int)
        return cls(tuple(columns), of_rows, of_samples, labels, description, is_id)

    @property
    def listed(self) -> np.ndarray:
        """Which samples have a row."""
        return self.of_samples >= 0

    @property
    def n_listed(self) -> int:
        return int(self.listed.sum())

    @property
    def first_rows(self) -> np.ndarray:
        """Each sample's first row, or -1."""
        first = np.unique(self.of_rows, return_index=True)[1]
        return np.append(first, -1)[self.of_samples]

    @property
    def has_repeats(self) -> bool:
        """Whether some sample has several rows."""
        return bool((np.bincount(self.of_rows)[self.of_samples[self.listed]] > 1).any())


def find_key(data: Labelled, sheet: Sheet, request: Request) -> Key | None:
    """The key that gives the most samples a row. A column of ids comes first, if it settles every sample."""
    known = known_ids(data, request)
    texts = sheet_texts(sheet)
    candidates = id_columns(sheet, request)
    n_samples = data.sizes["sample"]
    if len(sheet.frame) < n_samples / 10:
        # Such a sheet describes donors, and trying every spelling of each cell's id would be slow.
        key = _by_shared_columns(data, texts, sheet, request)
        if key is None and known:
            key = _by_parts(known[0], texts, sheet, request)
        if key is not None and key.n_listed == n_samples:
            return key
    by_id = _by_id(known, candidates, sheet, request)
    if by_id is None or by_id.n_listed < n_samples:
        others = {name: cells for name, cells in texts.items() if name not in candidates}
        by_id = _by_id(known, others, sheet, request, least=max(3, n_samples)) or by_id
    if by_id is not None and by_id.n_listed == n_samples and not _is_ambiguous(by_id):
        return by_id
    key = by_id
    shared = _by_shared_columns(data, texts, sheet, request)
    if shared is not None and _improves(shared, key):
        key = shared
    for ids in known:
        if key is not None and key.n_listed == n_samples and not _is_ambiguous(key):
            break
        parts = _by_parts(ids, texts, sheet, request)
        # Where some ids are in a column as they are, one that only holds another is a different sample.
        if parts is not None and (by_id is None or len(parts.columns) > 1) and _improves(parts, key):
            key = parts
    return key


def id_columns(sheet: Sheet, request: Request) -> Columns:
    """The sheet's columns that could identify samples, as text."""
    found = {}
    for place, (name, cells) in enumerate(sheet_texts(sheet).items()):
        distinct = len(set(cells))
        if name in request.groups:
            fits = distinct == len(cells) and not words.is_known(name)
        else:
            # A sheet with a row for each lane repeats its ids.
            fits = distinct > 0.75 * len(cells) or (place == 0 and distinct > 3 and not words.is_known(name))
        if fits or is_id_name(name):
            found[name] = cells
    return found


def id_rank(name: str) -> int:
    """How surely a name marks the ids. Row numbers, often unnamed, can match numeric ids just as well."""
    if simplified(name) in ("", "index", "unnamed0", "run"):
        return 0
    if simplified(name) == "iid":
        return 1
    return is_id_name(name) + (is_id_name(name) and simplified(name).startswith("sample"))


def sheet_texts(sheet: Sheet) -> Columns:
    """The sheet's columns as text."""
    columns = {name: [id_text(cell) for cell in sheet.frame[name]] for name in sheet.frame}
    # Row numbers that a program added would match any other file's, whatever the order of the samples.
    return {
        name: cells
        for name, cells in columns.items()
        if not (words.may_number_rows(name) and words.counts_up(cells))
    }


def known_ids(data: Labelled, request: Request) -> list[list[str]]:
    """Every way in which the data names its samples, the main one first."""
    known = []
    for name in sorted(map(str, data.coords), key=lambda name: name != "sample"):
        if data[name].dims == ("sample",) and (name not in request.groups or is_id_name(name)):
            ids = [id_text(label) for label in data[name].values]
            named = data[name].dtype.kind in "OUST" or is_id_name(name) or words.may_identify(name)
            if name == "sample" or (named and len(set(ids)) == len(ids) and not words.may_number_rows(name)):
                known.append(ids)
    return known


def _is_ambiguous(key: Key) -> bool:
    """Whether further columns could tell more: an id comes twice in the sheet, or twice in the data."""
    return key.has_repeats or (key.is_id and len(set(key.labels)) < len(key.labels))


def _improves(key: Key, other: Key | None) -> bool:
    """Whether a key settles more than another, and does not overrule one that fits most samples."""
    if other is None:
        return True
    if _is_ambiguous(other) and len(key.columns) > 1 and set(other.columns) < set(key.columns):
        return True
    both = key.listed & other.listed
    agrees = (other.of_rows[key.first_rows[both]] == other.of_samples[both]).all()
    return key.n_listed > other.n_listed and bool(agrees or other.listed.mean() <= 0.5)


def _by_id(
    known: list[list[str]], candidates: Columns, sheet: Sheet, request: Request, least: int = 1
) -> Key | None:
    """The sheet's column and the data's ids that have the most in common."""
    pairs = [(rank, ids, name) for rank, ids in enumerate(known) for name in candidates]
    exact = [(rank, ids, name) for rank, ids, name in pairs if set(ids) <= set(candidates[name])]
    scored = []
    for rank, ids, name in exact or pairs:
        match = match_ids(ids, candidates[name])
        if len(match.partners) >= least:
            apart = f", apart from {match}" if match.overlooked else ""
            partners = [match.partners.get(label) for label in ids]
            description = f"the ids in its column {name!r}{apart}"
            key = Key.of([name], candidates[name], partners, ids, description, is_id=True)
            scored.append(((len(match.partners), not match.overlooked, -rank, id_rank(name)), key))
    tied = _best(scored)
    if _disagree(tied):
        raise InputError(
            f"{sheet.name}: the columns {listing(key.columns[0] for key in tied)} all match the sample ids "
            f"of {request.name}, in different orders. Call the right one 'sample', and rename the others."
        )
    return tied[0] if tied else None


def _by_shared_columns(data: Labelled, texts: Columns, sheet: Sheet, request: Request) -> Key | None:
    """The fewest of the data's annotations that pick one row for each sample, as a cell's donor does."""
    pairs = shared_columns(data, texts)
    scored = []
    for count in (1, 2, 3):
        for chosen in combinations(pairs, count):
            names = [pair.name for pair in chosen]
            annotations = [pair.annotation for pair in chosen]
            if annotations == ["sample"] or len(set(names)) < count or len(set(annotations)) < count:
                continue
            rows = list(zip(*(texts[name] for name in names), strict=True))
            if len(set(rows)) <= 0.75 * len(rows):
                continue
            samples = list(zip(*(pair.partners for pair in chosen), strict=True))
            labels = list(map(" ".join, zip(*(pair.labels for pair in chosen), strict=True)))
            description = f"its {listing(names)}, which the data has as {listing(annotations)}"
            key = Key.of(names, rows, samples, labels, description)
            # In a sheet with a row for each sample, a measurement may nearly tell the rows apart by chance.
            is_flawless = key.n_listed == len(samples) and not key.has_repeats
            if len(rows) == len(samples) and not is_flawless and "sample" not in annotations:
                continue
            n_same_names = sum(pair.has_same_name for pair in chosen)
            scored.append(((key.n_listed, not key.has_repeats, -count, n_same_names), key))
    return _only_key(_best(scored), sheet, request)


def _by_parts(ids: list[str], texts: Columns, sheet: Sheet, request: Request) -> Key | None:
    """The columns whose values the ids are made of."""
    scored = []
    for reader in best_readers(ids, texts):
        samples = [reader.read(words_of(label)) for label in ids]
        description = f"the values of its {listing(reader.names)}, which the ids hold"
        key = Key.of(reader.names, reader.rows, samples, ids, description)
        n_rows_used = len(set(key.of_samples[key.listed]))
        if key.n_listed == len(ids) or n_rows_used >= 0.75 * min(len(ids), len(reader.rows)):
            scored.append(((key.n_listed, n_rows_used), key))
    return _only_key(_best(scored), sheet, request)


def _best(scored: Sequence[tuple[tuple[int, ...], Key]]) -> list[Key]:
    top = max((score for score, _ in scored), default=None)
    return [key for score, key in scored if score == top and key.n_listed]


def _disagree(keys: list[Key]) -> bool:
    return any(not np.array_equal(key.first_rows, keys[0].first_rows) for key in keys[1:])


def _only_key(tied: list[Key], sheet: Sheet, request: Request) -> Key | None:
    if _disagree(tied):
        choices = listing(dict.fromkeys(" + ".join(key.columns) for key in tied))
        raise InputError(
            f"{sheet.name}: the columns {choices} all fit the samples of {request.name}, in different "
            f"orders. Add a column 'sample' with the ids, which are {listing(tied[0].labels, 4)}."
        )
    return tied[0] if tied else None

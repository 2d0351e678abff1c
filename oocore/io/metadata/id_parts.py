"""Read a sheet's values out of ids that are made of them, as `KO_1` and `sub-01_ses-pre` are."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import permutations

from oocore.io.metadata.annotations import is_id_name

#: The runs of letters and of digits in an id or a cell.
Words = tuple[str, ...]
#: Where a value stands in an id: its first word, the word after its last, and the value.
_Place = tuple[int, int, Words]

_WORD = re.compile(r"[^\W\d_]+|\d+")
_IDS_TRIED = 48
_MOST_COLUMNS = 6
_MOST_PARTS = 4
_MOST_WORDS = 40


def words_of(text: str) -> Words:
    """The words without their case, and the numbers without zeros in front."""
    found = _WORD.findall(text.casefold())[-_MOST_WORDS:]
    return tuple(word.lstrip("0") or "0" for word in found)


class PartsReader:
    """Finds the row of a sheet whose values, in some of its columns, an id holds in turn."""

    def __init__(self, columns: Mapping[str, Sequence[Words]]) -> None:
        self.names = tuple(columns)
        #: Each row's values.
        self.rows = list(zip(*columns.values(), strict=True))
        self._known = set(self.rows)
        self._values = [set(cells) - {()} for cells in columns.values()]

    @property
    def tells_rows_apart(self) -> bool:
        """Whether the columns may be a key. A few rows may come twice, as they may under one id."""
        return len(self._known) > 0.75 * len(self.rows)

    def read(self, words: Words) -> tuple[Words, ...] | None:
        """The row's values that take up most of the id and lie closest together, if only one row's do."""
        readings = defaultdict(set)
        for places in _in_turn([_places(words, values) for values in self._values], 0):
            row = tuple(value for _, _, value in places)
            if row in self._known:
                span = places[-1][1] - places[0][0]
                readings[sum(map(len, row)), -span].add(row)
        best = readings[max(readings)] if readings else set()
        return best.pop() if len(best) == 1 else None


def best_readers(ids: Sequence[str], columns: Mapping[str, Sequence[str]]) -> list[PartsReader]:
    """The choices of columns that explain a spread of the ids best. There are several if they tie."""
    tried = [words_of(label) for label in _spread(ids)]
    found = _columns_in(tried, columns)
    ranked = defaultdict(list)
    for count in range(1, _MOST_PARTS + 1):
        for names in permutations(found, count):
            if count == 1 and not _are_names(found[names[0]]):
                continue
            reader = PartsReader({name: found[name] for name in names})
            if not reader.tells_rows_apart:
                continue
            rows = [row for row in map(reader.read, tried) if row is not None]
            n_words = sum(len(value) for row in rows for value in row)
            n_id_names = sum(is_id_name(name) or name.casefold().endswith("id") for name in names)
            ranked[len(rows), len(set(rows)), n_words, n_id_names].append(reader)
        if ranked and max(ranked)[1] == len(tried) and count > 1:
            break
    return ranked[max(ranked)] if ranked and max(ranked)[0] else []


def values_named(ids: Sequence[str], name: str, cells: Sequence[str]) -> list[str | None]:
    """The value of a column that each id holds, or None where it holds none or several.

    A bare number is in many ids by chance, so it counts only after the column's name, as in `day7`.
    """
    phrases = {}
    for cell in dict.fromkeys(cells):
        words = words_of(cell)
        if words:
            phrases[words if _has_letters(words) else (*words_of(name), *words)] = cell
    named: list[str | None] = []
    for label in ids:
        places = _places(words_of(label), phrases)
        # An id that holds "not treated" does not also say "treated".
        whole = {value for start, stop, value in places if not _lies_within(start, stop, places)}
        named.append(phrases[whole.pop()] if len(whole) == 1 else None)
    return named


def _spread(ids: Sequence[str]) -> list[str]:
    step = -(-len(ids) // _IDS_TRIED)
    # Ids often count in twos, threes or fours, which such a step would keep in time with.
    while step > 1 and (step % 2 == 0 or step % 3 == 0):
        step += 1
    return list(ids[::step])


def _columns_in(ids: list[Words], columns: Mapping[str, Sequence[str]]) -> dict[str, list[Words]]:
    """The columns of which a good share of the ids hold a value, as words. Names come before numbers."""
    found = {}
    ranks = {}
    for name, cells in columns.items():
        # Beside a dose of 0.5, a program writes 5 as 5.0.
        words = {cell: words_of(re.sub(r"^(\d+)[.,]0+$", r"\1", cell)) for cell in set(cells)}
        values = set(words.values()) - {()}
        n_holding = sum(bool(_places(label, values)) for label in ids)
        if len(values) > 1 and n_holding > len(ids) / 4:
            found[name] = [words[cell] for cell in cells]
            ranks[name] = (_are_names(values), n_holding, len(values))
    best = sorted(found, key=ranks.__getitem__, reverse=True)[:_MOST_COLUMNS]
    return {name: found[name] for name in found if name in best}


def _are_names(values: Collection[Words]) -> bool:
    return all(_has_letters(value) for value in values if value)


def _has_letters(words: Words) -> bool:
    return not all(word.isdigit() for word in words)


def _places(words: Words, values: Collection[Words]) -> list[_Place]:
    places = []
    for start in range(len(words)):
        for stop in range(start + 1, len(words) + 1):
            if words[start:stop] in values:
                places.append((start, stop, words[start:stop]))
    return places


def _lies_within(start: int, stop: int, places: list[_Place]) -> bool:
    return any(first <= start and stop <= last and last - first > stop - start for first, last, _ in places)


def _in_turn(places: list[list[_Place]], earliest: int) -> Iterator[tuple[_Place, ...]]:
    """Every way to take one place from each list, so that each starts after the one before has ended."""
    if not places:
        yield ()
        return
    for place in places[0]:
        if place[0] >= earliest:
            for rest in _in_turn(places[1:], place[1]):
                yield (place, *rest)

"""Give each sample its row of a sheet: by a key wherever there is one, and else by position."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing, warn
from oocore.io.base.request import Request, Sheet
from oocore.io.metadata import vocabulary as words
from oocore.io.metadata.annotations import id_text, is_id_name, parse_annotation, simplified
from oocore.io.metadata.id_parts import values_named, words_of
from oocore.io.metadata.keys import Key, Labelled, id_columns, id_rank, known_ids, sheet_texts
from oocore.io.metadata.spellings import usual_spellings

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_IDS_CHECKED = 5000


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a sheet that describe the samples. Their cells are as the sheet has them."""

    frame: pd.DataFrame
    #: For each sample, its row of the frame, or -1 if it is to be left out.
    of_samples: np.ndarray
    #: The columns that the samples were matched by.
    key_columns: tuple[str, ...] = ()
    #: The ids that the sheet gives to data that has none.
    ids: np.ndarray | None = None


def rows_by_key(key: Key, sheet: Sheet, request: Request) -> Rows:
    """The row of each sample. A sample without one is refused, unless it may be left out."""
    _check_header(key, sheet)
    if key.is_id and (repeated := [label for label, count in Counter(key.labels).items() if count > 1]):
        raise request.error(
            f"the ids {listing(repeated)} are repeated. Give each sample its own. If this is a long table, "
            "name its columns in long (--long SAMPLE,FEATURE)."
        )
    _check_unmatched(key, sheet, request)
    request.note(f"Joined {sheet.name} by {key.description}.")
    used, places = np.unique(key.of_samples[key.listed], return_inverse=True)
    of_samples = np.full(len(key.of_samples), -1)
    of_samples[key.listed] = places
    if key.has_repeats:
        rows_of = pd.Series(key.of_rows).groupby(key.of_rows).indices
        frame = _merged(sheet, [rows_of[number] for number in used], key, request)
    else:
        frame = sheet.frame.iloc[np.unique(key.of_rows, return_index=True)[1][used]]
    return Rows(frame, of_samples, key.columns)


def rows_by_position(data: Labelled, sheet: Sheet, request: Request) -> Rows:
    """The rows in the order of the samples. That needs one side to have no ids, and nothing to gainsay it."""
    known = known_ids(data, request)
    candidates = id_columns(sheet, request)
    ids = [name for name, cells in candidates.items() if _holds_ids(name, cells, request)]
    ids.sort(key=lambda name: not (is_id_name(name) or words.may_identify(name)))
    if ids and known:
        raise InputError(
            f"{sheet.name}: no column matches the sample ids of {request.name}, which are "
            f"{listing(known[0], 4)}. The column {ids[0]!r} has {listing(candidates[ids[0]], 4)}. Spell the "
            "ids the same way in both. If that column holds no ids, add one that does."
        )
    n_rows = len(sheet.frame)
    if n_rows != data.sizes["sample"]:
        raise InputError(
            f"{sheet.name} has {n_rows:,} rows and {request.name} has {data.sizes['sample']:,} "
            "samples, with no ids in common. Give the sheet a row for each sample, best with its id."
        )
    _check_order(data, known, sheet, request)
    lacking = "it has" if known or not ids else "the data has"
    request.note(
        f"Joined {sheet.name} by position, since {lacking} no sample ids: the order must be the same."
    )
    # Numbers under another name are reason enough to refuse, but not to name the samples by them.
    ids = [name for name in ids if is_id_name(name) or words.may_identify(name) or _is_text(candidates[name])]
    if ids and len(set(candidates[ids[0]])) == n_rows:
        return Rows(sheet.frame, np.arange(n_rows), (ids[0],), np.array(candidates[ids[0]], object))
    return Rows(sheet.frame, np.arange(n_rows))


def _check_header(key: Key, sheet: Sheet) -> None:
    """Refuse a sheet whose first row was taken for its header."""
    # A header that repeats a cell, as that of FID and IID may, has had a number added to it.
    names = [re.sub(r"_2$", "", name) if name[:-2] in sheet.frame else name for name in key.columns]
    header = words_of(" ".join(names))
    for place in np.flatnonzero(~key.listed)[:_IDS_CHECKED]:
        if header and words_of(key.labels[place]) == header:
            raise InputError(
                f"{sheet.name} starts with the sample {key.labels[place]!r}. Add a header that names its "
                "columns."
            )


def _row_labels(key: Key, sheet: Sheet, rows: np.ndarray) -> list[str]:
    cells = sheet.frame[list(key.columns)].iloc[rows]
    return [" ".join(map(id_text, row)).strip() for row in cells.itertuples(index=False)]


def _check_unmatched(key: Key, sheet: Sheet, request: Request) -> None:
    """Tell of the samples that have no row, and of the rows that have no sample."""
    place = f"{sheet.name} (column{'s' if len(key.columns) > 1 else ''} {listing(key.columns)})"
    unused = np.flatnonzero(~np.isin(key.of_rows, key.of_samples))
    spare = list(dict.fromkeys(filter(None, _row_labels(key, sheet, unused))))
    absent = list(dict.fromkeys(key.labels[sample] for sample in np.flatnonzero(~key.listed).tolist()))
    count = f"{len(key.labels) - key.n_listed:,} of {len(key.labels):,} samples"
    if absent and not request.drop_unlisted:
        hint = f" Its unmatched ids are {listing(spare)}." if spare else ""
        raise InputError(
            f"{place} has no row for the samples {listing(absent)} of {request.name}.{hint} Add or correct "
            f"those rows, or leave out those {count} with drop_unlisted=True (--drop-unlisted). If these are "
            "not samples but columns that describe features, name them in annotations (--annotations); if "
            "each sample has several columns, choose with quantity (--quantity)."
        )
    if absent:
        warn(f"Left out {count}, since {place} has no row for {listing(absent)}.")
    if spare:
        warn(f"{place}: the ids {listing(spare)} are not in {request.name}, so their rows are left out.")


def _merged(sheet: Sheet, groups: list[np.ndarray], key: Key, request: Request) -> pd.DataFrame:
    """One row for each group of rows. The rows for lanes or runs describe a sample only where they agree."""
    asked = set(map(simplified, request.groups))
    agreed = {}
    dropped = []
    for name, cells in sheet.frame.items():
        values = parse_annotation(cells)
        usual = usual_spellings(values, name)
        filled = [[row for row in rows if not pd.isna(values[row])] or [rows[0]] for rows in groups]
        answers = [{usual.get(values[row], values[row]) for row in rows} for rows in filled]
        clashes = [place for place, given in enumerate(answers) if len(given) > 1]
        may_be_groups = not asked and words.names_groups(name) and "batch" not in name.lower()
        if not clashes:
            agreed[name] = cells.iloc[[rows[0] for rows in filled]].reset_index(drop=True)
        elif simplified(name) in asked or may_be_groups:
            ids = _row_labels(key, sheet, np.array([groups[place][0] for place in clashes]))
            raise InputError(
                f"{sheet.name}: the ids {listing(ids)} are repeated, and their rows differ in "
                f"{name!r} ({listing(sorted(map(str, answers[clashes[0]])))}). Correct them, or give each "
                "sample its own id."
            )
        else:
            dropped.append(name)
    differ = f" They differ in {listing(dropped)}, which were left out." if dropped else ""
    request.note(f"Took the rows of {sheet.name} that share an id as one sample.{differ}")
    return pd.DataFrame(agreed)


def _check_order(data: Labelled, known: list[list[str]], sheet: Sheet, request: Request) -> None:
    """Refuse an order that the samples' ids or annotations contradict, and warn of one that is unproven."""
    names = [ids[:_IDS_CHECKED] for ids in known if not words.counts_up(ids)]
    way_out = "Add a column 'sample' with the ids" if names else "Give both the samples' ids"
    unproven = []
    for name, column in sheet_texts(sheet).items():
        cells = column[:_IDS_CHECKED]
        claims = [values_named(ids, name, cells) for ids in names]
        claims = [claim for claim in claims if _is_telling(claim)]
        if name in data.coords and data[name].dims == ("sample",):
            own = [id_text(label) for label in data[name].values]
            # The same values in another order show shuffled rows, while other values may be a correction.
            if Counter(own) == Counter(column):
                claims.append(list(own[:_IDS_CHECKED]))
        for claim in claims:
            for row, (said, cell) in enumerate(zip(claim, cells, strict=True)):
                if said is not None and words_of(cell) not in (words_of(said), ()):
                    sample = repr(names[0][row]) if names else f"number {row + 1:,}"
                    raise InputError(
                        f"{sheet.name} has no column that matches the samples of {request.name}, and is not "
                        f"in their order: by position, the sample {sample} would get {cell!r} in {name!r}, "
                        f"and not {said!r}. {way_out}, or put the rows in the order of the samples."
                    )
        if not any(None not in claim for claim in claims):
            unproven.append(name)
    if names and unproven and not sheet.is_ordered:
        warn(
            f"{sheet.name} was joined by position, since no column matches the sample ids of {request.name}. "
            f"Its rows must be in the order {listing(names[0], 4)}. {way_out}, so that they are matched."
        )


def _is_telling(claim: list[str | None]) -> bool:
    """Whether enough ids hold a value of a column for that to be no chance, and not all the same one."""
    counts = Counter(value for value in claim if value is not None)
    if len(counts) > 1:
        return counts.total() >= len(claim) / 2
    # Only the treated samples may be marked as such. A single letter is too likely to mean something else.
    return any(len(value) > 1 and 1 < count < len(claim) for value, count in counts.items())


def _holds_ids(name: str, cells: list[str], request: Request) -> bool:
    """Whether a column names the samples, and does not measure or group them."""
    distinct = len(set(cells)) / len(cells)
    if is_id_name(name):
        return distinct > (0.75 if name in request.groups else 0.5) or id_rank(name) == 2
    if name in request.groups or distinct <= 0.75:
        return False
    # A spreadsheet may have written the id 4104 as 4.104E+03, or as 4.104.
    numbers = pd.to_numeric(pd.Series(cells), errors="coerce")
    whole = bool((numbers == numbers.round()).all())
    if all(re.fullmatch(r"\d{1,3}\.\d{3}", cell) for cell in cells) and numbers.max() < 2 * numbers.min():
        whole = True
    numbered = words.may_identify(name) or (distinct == 1 and whole and not words.is_known(name))
    return numbered or _is_text(cells)


def _is_text(cells: list[str]) -> bool:
    """Whether the cells are not numbers, whichever their decimal mark."""
    return bool(parse_annotation(cell.replace(",", ".") for cell in cells).dtype == object)

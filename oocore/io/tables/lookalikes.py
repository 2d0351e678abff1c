"""Annotations that pass for measurements, and genes that pass for annotations."""

import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from oocore.errors import listing
from oocore.io.base.request import Request, option
from oocore.io.metadata import vocabulary as words
from oocore.io.metadata.annotations import is_id_name
from oocore.io.tables.preview import EDGE, Preview

CONFIRM = "To settle that, name them in annotations (--annotations) or in measurements (--measurements)."
_OTHER_SCALE = 100
_COLUMNS_SEEN = 5000
_MOST_CLASSES = 10


def _style(name: str) -> tuple[bool, bool]:
    return name[:1].isupper(), name.isupper()


def _is_whole(values: np.ndarray) -> bool:
    return not np.nansum(np.abs(values - np.round(values)))


def measured_despite_name(preview: Preview, named: set[int], text: set[int], request: Request) -> set[int]:
    """The columns with an annotation's name that are written and valued like the features around them."""
    table = preview.table
    features = [index for index in range(min(table.width, _COLUMNS_SEEN)) if index not in text]
    if not features or not named:
        return set()
    rest = preview.values[:, features]
    (style, _), *_ = Counter(_style(table.name(index)) for index in features).most_common()
    found, unsure = set(), []
    for index in sorted(named - {preview.listed_rows[1]}):
        name, values = table.name(index), preview.values[:, index]
        if not name or words.is_tally(name) or _is_whole(values) != _is_whole(rest):
            continue
        if name == "y":
            if _y_is_gene(preview, values, features, request):
                found.add(index)
            continue
        sides = [
            range(index - 1, max(-1, index - EDGE), -1),
            range(index + 1, min(table.width, index + EDGE)),
        ]
        inside = all(any(other not in text for other in side) for side in sides)
        fractional_id = is_id_name(name) and not _is_whole(values)
        if fractional_id or (words.is_gene(name) and (inside or (index and _style(name) == style))):
            found.add(index)
        elif inside and _style(name) == style and name[0].isupper() and re.fullmatch(r"\w{1,8}", name):
            unsure.append(index)
    if unsure:
        request.warn(
            f"the columns {listing(map(table.name, unsure))} are named like annotations, but stand among "
            f"features and look like them, so they were taken as measurements. {CONFIRM}"
        )
    return found | set(unsure)


def _y_is_gene(preview: Preview, values: np.ndarray, features: list[int], request: Request) -> bool:
    """Whether an outer column `y` is the fly's gene yellow, and not the outcome that a model predicts."""
    names = [preview.table.name(index) for index in features]
    if not words.look_like_symbols(names):
        return False
    n_distinct = len(np.unique(values))
    if n_distinct > min(_MOST_CLASSES, len(values) / 2):
        request.note(
            "Took the column 'y' as a gene. If it is an outcome, name it in annotations (--annotations)."
        )
        return True
    # A class has few values, and so has a gene that is hardly expressed.
    as_few = pd.DataFrame(preview.values[:, features]).nunique() <= n_distinct
    if as_few.mean() > 0.05:
        request.warn(f"the column 'y' was taken as a class, though it may be a gene. {CONFIRM}")
    return False


def unlike_samples(preview: Preview, text: set[int], request: Request) -> set[int]:
    """The columns on quite another scale that the sheet does not list. Without a sheet, it only warns."""
    columns = np.array(
        [index for index in range(min(preview.table.width, _COLUMNS_SEEN)) if index not in text]
    )
    if len(columns) < 3 or len(preview.labels) < 10:
        return set()
    sizes = pd.DataFrame(np.abs(preview.values[preview.leading_rows :, columns])).mean().to_numpy()
    listed = preview.listed_names[columns]
    usual = pd.Series(sizes[listed] if listed.any() else sizes).quantile(0.5, interpolation="higher")
    odd = columns[((sizes * _OTHER_SCALE < usual) | (sizes > usual * _OTHER_SCALE)) & ~listed]
    if listed.any():
        return set(odd.tolist())
    # Among many cells, some are always nearly empty.
    if len(odd) and (len(columns) < 200 or len(odd) > len(columns) / 4):
        request.warn(
            f"the columns {listing(map(preview.table.name, odd))} were taken as samples, but their values "
            "are on another scale than the rest. If each sample has several columns, choose with quantity "
            f"(--quantity). {CONFIRM}"
        )
    elif unlike := _unlike_series(preview, columns.tolist(), dict(zip(columns.tolist(), sizes, strict=True))):
        request.warn(
            f"the same names come with {listing(unlike)}, and each column was taken as a sample. If those "
            "are several values of one sample, choose with quantity (--quantity); if not, name the columns "
            "in measurements (--measurements)."
        )
    return set()


def _unlike_series(preview: Preview, columns: list[int], sizes: dict[int, float]) -> list[str]:
    """The beginnings or endings that come with the same names, if they seem to be different quantities."""
    series: dict[str, dict[str, int]] = defaultdict(dict)
    for index in columns:
        name = preview.table.name(index)
        series[""][name] = index
        for gap in re.finditer(r"[\W_]+", name):
            series[name[gap.start() :]][name[: gap.start()]] = index
            series[name[: gap.end()]][name[gap.end() :]] = index
    plain = series.pop("")
    by_names = defaultdict(list)
    for affix, members in series.items():
        # In WT_1 and KO_1, the names are only the numbers of replicates.
        if len(members) > 2 and not any(map(str.isdigit, members)):
            by_names[frozenset(members)].append((affix, list(members.values())))
    for names, found in by_names.items():
        parts = [part for _, part in found] + ([[plain[x] for x in names]] if names <= plain.keys() else [])
        if len(parts) > 1 and sum(map(len, parts)) == len(columns):
            scales = [np.median([sizes[index] for index in part]) for part in parts]
            types = {_is_whole(preview.values[:, part]) for part in parts}
            if len(types) > 1 or max(scales) > 3 * min(scales):
                return [affix.strip(" _.-") for affix, _ in found]
    return []


def annotation_rows(preview: Preview, measured: np.ndarray, request: Request) -> list[str]:
    """The numeric rows under the header that describe the samples."""
    values, leading = preview.values[:, measured], preview.leading_rows
    fractional = len(values) > leading + 10 and not any(map(_is_whole, values[leading + 5 :][:EDGE]))
    found = [label for label in preview.labels[: leading + 3] if words.names_groups(label)]
    unsure = [
        x
        for row, x in enumerate(preview.labels[:leading])
        if not preview.wordy_rows[row] and not words.is_known(x, (*request.groups, *request.annotations))
    ]
    for row, label in enumerate(preview.labels[leading : leading + EDGE], leading):
        if label in preview.asked_rows or label in found:
            continue
        if words.is_named(label, request.measurements) or words.is_gene(label):
            break
        if label and words.is_annotation(label, "rows") and (leading or found or not label.isupper()):
            found.append(label)
        elif (
            fractional
            and (leading or found or preview.asked_rows)
            and _is_whole(values[row])
            and len(set(values[row])) > 1
        ):
            found.append(label)
            unsure.append(label)
        else:
            break
    if unsure:
        request.warn(
            f"the numeric rows {listing(unsure)} were taken as annotations, from their place and their "
            f"values. {CONFIRM}"
        )
    return found


def check_rows_are_samples(preview: Preview, text: set[int], request: Request) -> None:
    """Warn if a column of samples or subjects has each on many rows, which would all count as independent."""
    for index in sorted(text):
        name = preview.table.name(index)
        if words.names_runs(name):
            cells = preview.column(index)
            if 3 < len(set(cells)) <= len(cells) / 4:
                request.warn(
                    f"many rows share each {name!r}, and each row counts as a sample. If they are its cells "
                    f"or repeats, pass {option('units', name)}. If they are its features, name the columns "
                    "of this long table in long (--long SAMPLE,FEATURE)."
                )

"""Write tables of results, in which text stays text."""

import gzip
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from oocore.errors import InputError
from oocore.io.base.paths import StrPath, has_suffix, public_name
from oocore.io.stores.atomic import StorageOptions, atomic_file, check_target

TABLE = r"(csv|tsv|txt)(\.gz)?"
_FORMULA = re.compile(r"\s*(?![-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$)[-+=@].|[\t\r]", re.DOTALL)


def write_table(
    frame: pd.DataFrame, path: StrPath, *, overwrite: bool = False, storage_options: StorageOptions = None
) -> None:
    """Write a table with its index, whole or not at all.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table. Text that a spreadsheet would run as a formula gets an apostrophe in front.
    path : str or path
        The path or URL of a ``.csv`` file, or of a ``.tsv`` or ``.txt`` file for tabs. A further ``.gz``
        compresses it.
    overwrite : bool, default False
        Whether to replace an existing file.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Examples
    --------
    >>> import pathlib, tempfile, pandas as pd
    >>> from oocore.io.export import write_table
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "sets.csv"
    >>> write_table(pd.DataFrame({"effect": [-0.5]}, pd.Index(["=1+1"], name="set")), path)
    >>> path.read_text().splitlines()
    ['set,effect', "'=1+1,-0.5"]
    """
    check_table_target(path, overwrite=overwrite, storage_options=storage_options)
    write_frames([frame], path, overwrite, storage_options)


def check_table_target(path: StrPath, *, overwrite: bool, storage_options: StorageOptions = None) -> None:
    """Refuse, before the pass, a path that `write_table` could not write."""
    if not has_suffix(name := public_name(str(path)), TABLE):
        raise InputError(f"Cannot write {name}: the name of a table must end in .csv or .tsv.")
    check_target(path, overwrite=overwrite, folder=False, storage_options=storage_options)


def write_frames(
    frames: Iterable[pd.DataFrame], path: StrPath, overwrite: bool, storage_options: StorageOptions
) -> None:
    """Write the pieces of one table, whose header is that of the first."""
    opener: Any = gzip.open if has_suffix(path, "gz") else open
    delimiter = "," if has_suffix(path, r"csv(\.gz)?") else "\t"
    with (
        atomic_file(path, overwrite=overwrite, storage_options=storage_options) as draft,
        opener(draft, "wt", encoding="utf-8", newline="") as file,
    ):
        for number, frame in enumerate(frames):
            flat = frame.reset_index(allow_duplicates=True)
            for position in np.flatnonzero([dtype.kind in "OUT" for dtype in flat.dtypes]):
                flat.isetitem(position, flat.iloc[:, position].astype(object).map(_as_text))
            header = [_as_text(str(name)) for name in flat.columns] if number == 0 else False
            # With these line ends, a cell that holds either character gets quotes.
            flat.to_csv(file, sep=delimiter, header=header, index=False, lineterminator="\r\n")


def _as_text(cell: object) -> object:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

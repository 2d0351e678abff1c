"""Gene sets in the GMT format."""

from oocore.errors import listing
from oocore.io.base.paths import StrPath, public_name
from oocore.io.base.request import Request
from oocore.io.stores.remote import local_file
from oocore.io.tables.decoding import Text


def read_gmt(path: StrPath) -> dict[str, list[str]]:
    r"""Read sets of features from a GMT file, which may be gzipped.

    Parameters
    ----------
    path : str or path
        A file with a line for each set: its name, a description and its members, with tabs between them.

    Returns
    -------
    dict of str to list of str
        The members of each set, once each, in the file's order.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from oocore.io.readers.gmt import read_gmt
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "sets.gmt"
    >>> _ = path.write_text("glycolysis\tna\tHK1\tPKM\n")
    >>> read_gmt(path)
    {'glycolysis': ['HK1', 'PKM']}
    """
    request = Request(public_name(str(path)))
    text = Text(local_file(path, request), request)
    sets: dict[str, list[str]] = {}
    while (line := text.pop()) is not None:
        cells = [cell.strip().strip('"').strip() for cell in line.split("\t")]
        if not any(cells) or (cells[0].startswith("#") and not any(cells[2:])):
            continue
        if len(cells) < 2 or not cells[0]:
            raise request.error(
                f"line {text.line - 1:,} ({line[:40]!r}) is not a set. Give each line a name, a description "
                "and the members, with tabs between them."
            )
        members = list(dict.fromkeys(filter(None, cells[2:])))
        if set(sets.setdefault(cells[0], members)) != set(members):
            raise request.error(
                f"line {text.line - 1:,} gives the set {listing(cells[:1])} again, with other members. "
                "Give each set its own name."
            )
    if not sets:
        raise request.error("the file has no sets. Export or download it again.")
    return sets

"""Tables as Markdown, and the marked places in the docs that take them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def fill(sections: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- NAME -->` and `<!-- end -->`, wherever that is."""
    pages = [DOCS / "choosing.md", DOCS / "validation.md", *sorted((DOCS / "validation").glob("*.md"))]
    for name, text in sections.items():
        place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        page = next((page for page in pages if place.search(page.read_text("utf-8"))), None)
        if page is None:
            raise SystemExit(f"No page has a place for {name}.")
        before, after = place.split(page.read_text("utf-8"))
        page.write_text(f"{before}\n{text}\n\n{after}", "utf-8")

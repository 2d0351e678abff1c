import inspect
import re
from pathlib import Path

import pytest

import oocore
from oocore.methods.catalogue import TESTS

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "io" / "README.md"]


@pytest.mark.parametrize("page", ["README.md", "docs/features.md", "docs/how-it-works.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_has_every_public_name_and_the_real_arguments():
    text = (ROOT / "docs" / "api.md").read_text()
    assert not [name for name in [*oocore.__all__, *TESTS] if not re.search(rf"`{name}[`(]", text)]
    for name, listed in re.findall(r"^\| `(\w+)\((.*?)\)`", text, re.MULTILINE):
        names = re.findall(r"\w+", listed)
        real = list(inspect.signature(getattr(oocore, name)).parameters)
        assert (real[: len(names)] if "..." in listed else real) == names

import re

import pandas as pd
import pytest

from tests.docs.pages import PAGES, ROOT, Reader, blocks_of, name_of

TUTORIAL = ROOT / "docs" / "tutorial.md"
# tests/io/test_examples.py runs the commands of io/README.md, and also checks what each one reads.
# test_studies.py runs those that need the public data sets.
RUN_ELSEWHERE = (TUTORIAL, ROOT / "io" / "README.md", ROOT / "docs" / "studies.md")
WITH_CODE = [page for page in PAGES if blocks_of(page) and page not in RUN_ELSEWHERE]

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


@pytest.fixture
def reader(monkeypatch, capsys):
    return Reader(monkeypatch, capsys)


@pytest.mark.parametrize("page", WITH_CODE, ids=name_of)
def test_the_code_of_a_page_runs(page, reader, tmp_path):
    reader.follow(page, tmp_path)


def test_the_tutorial_says_what_its_run_finds(reader, tmp_path):
    reader.follow(TUTORIAL, tmp_path)
    result, text = reader.names["result"], " ".join(TUTORIAL.read_text("utf-8").replace("\n> ", " ").split())
    genes = pd.read_csv("genes.csv", index_col="feature").sort_values("pvalue")
    sheet = pd.read_csv("samples.csv")
    high = sheet[sheet["grade"] == "III"]["er"].value_counts()

    assert text.endswith(
        f"Gene expression differed between {result.groups['positive']} ER-positive and "
        f"{result.groups['negative']} ER-negative tumours after adjustment for age and grade "
        f"(oocore's default test on {result.n_features:,} genes, {result.n_relabellings:,} permutations, "
        f"approximate p = {result.pvalue:g}); ER status accounted for {result.effect_size:.1%} of the "
        f"remaining dispersion, against {result.chance_effect_size:.1%} by chance, and "
        f"{sum(genes['adjusted_pvalue'] <= 0.05):,} genes differed at a false discovery rate of 5% "
        f"(moderated t), led by *{genes.index[0]}* and *{genes.index[1]}*."
    )
    assert f"{high['negative']} of the 50 negative tumours are of grade III" in text
    assert f"against {high['positive']} of the 70 positive ones" in text
    assert result.approximate
    assert result.kinds == ["location", "spread"]
    assert "ESR1" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "code",
    [
        "```sh\noocore compare io/absent.csv\n```",
        "```sh\nfalse\n```",
        "```sh\nmake nothing\n```",
        '```sh\npip install ".[absent]"\n```',
        "```python\nprint(1)\n```\n```text\n2\n```",
        "```python\naddress = 'tcp://example.invalid:8786'\n```",
        "```bash\ntrue\n```",
    ],
)
def test_a_wrong_block_is_noticed(code, reader, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.docs.pages.name_of", str)
    (tmp_path / "page.md").write_text(code)
    with pytest.raises(AssertionError):
        reader.follow(tmp_path / "page.md", tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere_in_the_repository(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_each_table_of_a_benchmark_stands_once_and_not_in_a_guide():
    places = {}
    for page in PAGES:
        for mark in re.findall(r"^<!-- (?!end )([\w-]+) -->$", page.read_text("utf-8"), re.MULTILINE):
            places.setdefault(mark, []).append(name_of(page))

    assert "pass" in places
    for mark, pages in places.items():
        assert len(pages) == 1, mark
        assert pages[0].startswith(("docs/performance", "docs/validation")), mark

import json
from pathlib import Path

from typer.testing import CliRunner

import oocore
from oocore.cli.app import app

EXAMPLES = Path(__file__).parents[2] / "io"


def compared(*options):
    files = [str(EXAMPLES / "counts.tsv"), "--samples", str(EXAMPLES / "samples.csv")]
    command = ["compare", *files, "-g", "condition", "-t", "energy", "--transform", "thin", "--json"]
    return json.loads(CliRunner().invoke(app, [*command, *options], catch_exceptions=False).stdout)


def test_the_seed_that_is_printed_repeats_the_thinning():
    drawn = compared()
    assert drawn["settings"]["transform_seed"] == drawn["seed"]
    assert compared("--seed", str(drawn["seed"]))["statistic"] == drawn["statistic"]
    assert compared("--seed", "1")["statistic"] != compared("--seed", "2")["statistic"]


def test_the_reports_voom_takes_the_counts_that_were_not_thinned(tmp_path):
    compared("--features", "voom", "--report", str(tmp_path / "report.html"))
    counts = oocore.open_data(EXAMPLES / "counts.tsv", samples=EXAMPLES / "samples.csv")
    top = oocore.top_features(oocore.compare_features(counts, "condition", test="voom"), 1)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "test voom" in page
    assert f">{top['statistic'].item():.4g}<" in page

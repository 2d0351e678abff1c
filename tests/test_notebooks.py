import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# What each notebook's text tells the reader, checked in its kernel after the last cell.
CLAIMS = {
    "genomics": """
assert data.shape == (64, 6830) and result.pvalue < 0.01 and len(result.follow_ups) == 6
assert 0 < (strict.adjusted_pvalue <= 0.05).sum() < (features.adjusted_pvalue <= 0.05).sum()
is_random = ranked.index.str.startswith("random")
assert lines.tumour.to_series().nunique() == 7 and "effect" not in by_type and not is_random[:4].any()
assert ranked["pvalue"][is_random].median() < 0.05 < ranked["competitive_pvalue"][is_random].min()
assert "Top features" in open("nci60.html", encoding="utf-8").read()
""",
    "volumes": """
assert result.pvalue < 0.01 and not folder.exists()
assert (found & ball).sum() > 0.5 * ball.sum() and (found & ~ball).sum() < 0.1 * found.sum()
assert found.sum() > 2 * alone.sum() and oocore.top_clusters(maps)["sign"].tolist() == [1]
""",
    "cluster": """
import numpy as np
(first, between), (_, second) = np.median(saved.distances.reshape(2, 30, 2, 30), axis=(1, 3))
assert result.pvalue < 0.01 and min(first, second) < between < max(first, second)
assert client.status == "closed" and saved.pvalue == result.pvalue and saved.kinds == ["spread"]
assert n_found == 0 and tested["pvalue"].notnull().sum() == 50_000
""",
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_what_it_says(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs before committing"
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if re.search(r"\w+Warning", output.get("text", ""))]

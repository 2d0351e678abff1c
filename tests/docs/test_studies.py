"""Runs the commands of the page of studies, and compares what they write with limma's and GEMMA's figures."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.docs.pages import ROOT, Reader

PAGE = ROOT / "docs" / "studies.md"
# For each output, limma's entry.
OUTPUTS = {
    "contrast.csv": "mammary_basal_pregnant_less_lactate",
    "interaction.csv": "mammary_interaction",
    "airway.csv": "airway",
    "b_cells.csv": "kang_b_cells",
    "age.csv": "leukaemia_age",
    "proteins.csv": "ubilength",
}


@pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
def test_each_command_gives_the_standard_tools_figures(real_data, tmp_path, monkeypatch, capsys):
    for folder in ("studies", "files", "matrices"):
        (tmp_path / folder).symlink_to(real_data.absolute() / folder)
    limma = json.loads((real_data / "studies.json").read_text())
    Reader(monkeypatch, capsys).follow(PAGE, tmp_path)

    assert set(OUTPUTS.values()) == set(limma)
    for output, name in OUTPUTS.items():
        expected = limma[name]
        table = pd.read_csv(output, index_col=0, converters={0: str})
        assert table["pvalue"].count() == expected["tested"], name
        assert (table["adjusted_pvalue"] <= 0.05).sum() == expected["found"], name
        for column in ("statistic", "effect") if expected["effect"] else ("statistic",):
            first_ten = table.loc[expected["features"], column]
            np.testing.assert_allclose(first_ten, expected[column], rtol=1e-6, err_msg=name)

    mice = pd.read_csv("mice.csv", index_col=0)
    assert mice["pvalue"].idxmin() == "mCV22965443"
    assert 0.5 < mice["pvalue"].min() / 6.8e-17 < 2
    assert 60 <= (mice["adjusted_pvalue"] <= 0.05).sum() <= 80

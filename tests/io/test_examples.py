"""The examples hold one study, and the commands of their manual run."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from oocore import open_data
from oocore.cli.app import app

FOLDER = Path(__file__).parents[2] / "io"
BLOCKS = re.findall(r"```sh\n(oocore .*?)```", (FOLDER / "README.md").read_text("utf-8"), re.DOTALL)
SOURCES = [
    *("study.csv", "counts.tsv", "spectra.csv", "study.xlsx", "study.parquet", "series_matrix.txt.gz"),
    *("dataset.soft", "study.gct", "annotated.gct", "featurecounts.txt", "study.h5ad", "volumes.nii.gz"),
    *("scans/*.nii.gz", "scans.csv", "study.zarr", "study.zarr.zip", "study.nc", "bare.zarr", "study.npy"),
    *("study.npz", "study.mat", "long.csv", "salmon/*/quant.sf", "proteinGroups.txt", "tenx", "study.biom"),
    *("study.dscalar.nii", "study.shape.gii", "kraken/*.kreport", "bracken.tsv", "table.qza", "study.adat"),
]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The examples as the script writes them today, and the counts that it drew."""
    script, folder = runpy.run_path(str(FOLDER / "make_examples.py")), tmp_path_factory.mktemp("examples")
    script["main"](folder)
    return folder, script["simulate"]()[0].to_numpy()


@pytest.mark.filterwarnings("error::oocore.OocoreWarning")
@pytest.mark.parametrize("name", SOURCES)
def test_every_format_holds_the_same_counts(made, name):
    for folder in (FOLDER, made[0]):
        data = open_data(folder / name).transpose("sample", ...)
        np.testing.assert_array_equal(data.values.reshape(12, 24), made[1])


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: block.split()[2])
def test_the_commands_of_the_manual_find_the_treatment(tmp_path, monkeypatch, block):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "io"))
    for line in block.splitlines():
        arguments = shlex.split(line, comments=True)[1:]
        compares = arguments[0] == "compare"
        run = CliRunner().invoke(app, arguments + ["--json", "--seed", "0"] * compares)
        assert run.exit_code == 0, (line, run.output)
        if compares:
            result = json.loads(run.stdout)
            assert list(result["groups"].values()) == [6, 6], line
            assert result["n_features"] == (
                18 if "--mask" in line else None if "distances" in line else 24
            ), line
            assert result["pvalue"] < 0.05, line

"""A column `y` is the outcome among predictors, and the fly's gene yellow among genes."""

import numpy as np
import pandas as pd
import pytest

from oocore import OocoreWarning, open_data

pytestmark = pytest.mark.filterwarnings("error::oocore.OocoreWarning")
GENES = ["Act5C", "Adh", "dpp", "eve", "ftz", "hh", "Notch", "w"]
COUNTS = np.random.default_rng(0).poisson(200, (12, 9))


def features(tmp_path, names, values, y, first=False):
    frame = pd.DataFrame(values[:, :8], columns=names)
    frame.insert(0 if first else 8, "y", y)
    frame.to_csv(tmp_path / "table.csv", index=False)
    return open_data(tmp_path / "table.csv", orientation="rows")["feature"].values.tolist()


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("values", [COUNTS, np.log2(COUNTS)])
def test_y_among_genes_is_a_gene(tmp_path, values, first):
    assert "y" in features(tmp_path, GENES, values, values[:, 8], first)


def test_a_class_or_an_outcome_is_set_aside(tmp_path):
    assert features(tmp_path, GENES, COUNTS, [0, 1] * 6) == GENES
    predictors = [f"x{number}" for number in range(8)]
    assert features(tmp_path, predictors, COUNTS, COUNTS[:, 8]) == predictors


def test_a_y_that_could_be_either_is_named(tmp_path):
    with pytest.warns(OocoreWarning, match="'y' was taken as a class"):
        assert features(tmp_path, GENES, COUNTS % 2, [0, 1] * 6) == GENES

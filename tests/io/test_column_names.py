"""Columns that the options name are annotations of a table, wherever they stand."""

import numpy as np
import pandas as pd
import pytest

from oocore import OocoreWarning, open_data
from oocore.io.metadata.roles import Role, role_of

GENES = ["g1", "g2", "g3", "g4"]


def table(tmp_path, transposed=False, **columns):
    frame = pd.DataFrame(np.arange(24).reshape(6, 4) + 0.5, [f"m{n}" for n in range(6)], GENES)
    for name, values in columns.items():
        frame.insert(2, name, values)
    (frame.T if transposed else frame).to_csv(tmp_path / "x.csv")
    return tmp_path / "x.csv"


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("options", "n_samples"),
    [
        ({"groups": "heat:salt"}, 6),
        ({"groups": "Heat:Salt"}, 6),
        ({"where": {"heat": 1, "salt": "<9"}}, 3),
        ({"where": {"heat:salt": "1:5"}}, 2),
        ({"aggregate": "heat:salt"}, 4),
    ],
)
def test_named_columns_are_no_features_and_show_the_orientation(tmp_path, transposed, options, n_samples):
    path = table(tmp_path, transposed, heat=[1, 1, 1, 2, 2, 2], salt=[5, 5, 6, 6, 6, 5])
    data = open_data(path, **options)
    assert data["feature"].values.tolist() == GENES
    assert data.sizes["sample"] == n_samples


def test_a_column_with_a_colon_comes_first(tmp_path):
    path = table(tmp_path, **{"g1:g2": [1, 1, 1, 2, 2, 2]})
    data = open_data(path, where={"g1:g2": 2})
    assert data["feature"].values.tolist() == GENES
    assert data["sample"].values.tolist() == ["m3", "m4", "m5"]


def test_a_crossing_comes_before_a_column_that_is_spelled_alike():
    frame = pd.DataFrame({"a": list("xxyy"), "b": list("uvuv"), "a_b": list("pppq"), "g1": 1.5, "g2": 2.5})
    assert open_data(frame, aggregate="a", where={"a:b": "!=x:u"})["n_aggregated"].values.tolist() == [1, 2]


def test_selecting_by_the_ids_leaves_them_the_ids_of_the_join(tmp_path):
    donors = ["ann", "bo", "cy", "di"]
    pd.DataFrame({"donor": donors, "g1": [1.5, 2.5, 3.5, 4.5], "g2": 0.5}).to_csv(
        tmp_path / "x.csv", index=False
    )
    sheet = pd.DataFrame({"donor": donors[::-1], "arm": list("ppqq")})
    data = open_data(tmp_path / "x.csv", samples=sheet, where={"donor": "!=bo"})
    assert data["arm"].values.tolist() == list("qpp")
    assert data.values[:, 0].tolist() == [1.5, 3.5, 4.5]


def test_only_some_names_of_batches_are_set_aside():
    names = ["Batch", "cohort_id", "plate", "Lane", "run_order", "KIT", "pool"]
    frame = pd.DataFrame(np.arange(36).reshape(4, 9) % 7, columns=[*names, "g1", "g2"])
    assert {role_of(name) for name in names} == {Role.BATCH}
    with pytest.warns(OocoreWarning, match="taken as annotations"):
        data = open_data(frame, orientation="rows")
    assert data["feature"].values.tolist() == ["KIT", "pool", "g1", "g2"]

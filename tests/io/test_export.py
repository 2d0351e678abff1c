import csv
import json

import nibabel
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from oocore import InputError, convert, open_data
from oocore.io import feature_export
from oocore.io.export import write_table
from oocore.io.feature_export import check_features_target, write_features


def results(data):
    means = data.mean("sample")
    return xr.Dataset({"statistic": means, "pvalue": 1 / means}, attrs=data.attrs)


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "-2+3", "@SUM(A1)", " +x", "a\r=b", "-1.5", "-", "plain"]
    write_table(pd.DataFrame({"=x": names, "effect": -0.25}, pd.Index(names, name="set")), tmp_path / "a.tsv")
    with open(tmp_path / "a.tsv", newline="") as file:
        header, *rows = csv.reader(file, delimiter="\t")
    assert header == ["set", "'=x", "effect"]
    assert rows == [[text, text, "-0.25"] for text in [f"'{name}" for name in names[:4]] + names[4:]]


def test_a_table_replaces_nothing_unasked(tmp_path, write):
    path = write("earlier")
    with pytest.raises(InputError, match="already exists"):
        write_table(pd.DataFrame({"a": [1]}), path)
    assert path.read_text() == "earlier"
    with pytest.raises(InputError, match=r"must end in \.csv or \.tsv"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "a.xlsx")


@pytest.mark.parametrize("name", ["featurecounts.txt", "volumes.nii.gz"])
def test_features_as_a_table_and_as_a_store(examples, tmp_path, monkeypatch, name):
    monkeypatch.setattr(feature_export, "_ROWS_PER_WRITE", 5)
    dataset = results(open_data(examples / name))
    write_features(dataset, tmp_path / "a.csv.gz")
    expected = dataset.to_dataframe(dataset["pvalue"].dims).reset_index()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv.gz"), expected, check_like=True)
    write_features(dataset, tmp_path / "a.zarr")
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "a.zarr")["pvalue"], dataset["pvalue"])


@pytest.mark.parametrize("masked", [False, True])
def test_voxels_go_back_to_their_places_also_after_conversion(examples, tmp_path, masked):
    scan, mask = (nibabel.load(examples / name) for name in ("volumes.nii.gz", "mask.nii.gz"))
    data = convert(scan.get_filename(), tmp_path / "a.zarr", mask=mask.get_filename() if masked else None)
    write_features(results(data), tmp_path / "a.nii.gz")
    image = nibabel.load(tmp_path / "a.nii.gz")
    means = np.where(masked & (mask.get_fdata() == 0), np.nan, scan.get_fdata().mean(axis=3))
    np.testing.assert_allclose(image.get_fdata(), np.stack([means, 1 / means], axis=3))
    np.testing.assert_array_equal(image.affine, scan.affine)
    assert image.header["descrip"] == b"statistic, pvalue"


def test_features_with_no_place_in_space_are_no_image(examples, tmp_path):
    for data in (open_data(examples / "study.csv"), open_data(examples / "volumes.nii.gz")[1:]):
        with pytest.raises(InputError, match="place in space is unknown"):
            check_features_target(tmp_path / "a.nii", data, overwrite=False)


def test_an_image_names_its_volumes_and_takes_descriptive_ones_only_alone(tmp_path):
    names = ["statistic", "pvalue", "adjusted_pvalue", "effect", "standard_error", "mean", "n_observed_a"]
    variables = {name: (("x", "y", "z"), np.full((2, 3, 4), number)) for number, name in enumerate(names)}
    maps = xr.Dataset(variables, attrs={"affine": np.eye(4).tolist(), "difference": "b - a"})
    for dataset, numbers in ((maps, [0, 1, 2, 3]), (maps[["mean", "standard_error"]], [5, 4])):
        write_features(dataset, tmp_path / "maps.nii", overwrite=True)
        image = nibabel.load(tmp_path / "maps.nii", mmap=False)
        assert image.get_fdata()[0, 0, 0].tolist() == numbers
        comment = json.loads(image.header.extensions[0].get_content())
        assert comment == {"volumes": [names[number] for number in numbers], "difference": "b - a"}

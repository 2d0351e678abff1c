import nibabel
import numpy as np
import pandas as pd
import pytest

from oocore import InputError, open_data

pytestmark = pytest.mark.usefixtures("small_chunks")

VOLUMES = np.random.default_rng(3).normal(100, 20, (9, 8, 7, 11))
MASK = VOLUMES[..., 0] > 105
AFFINE = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 3, -72], [0, 0, 0, 1]])


def save(path, values, affine=AFFINE, kind=nibabel.Nifti1Image):
    """Save as scaled integers, and return what nibabel reads back."""
    path.parent.mkdir(exist_ok=True, parents=True)
    kind(values.astype(float), affine, dtype=np.int16).to_filename(path)
    return nibabel.load(path).get_fdata()


@pytest.mark.parametrize("suffix", ["nii", "nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_a_4d_file_with_and_without_a_mask(tmp_path, suffix, kind):
    expected = save(path := tmp_path / f"all.{suffix}", VOLUMES, kind=kind)
    data = open_data(path)
    assert data.dims == ("x", "y", "z", "sample")
    assert data.data.npartitions > 1
    np.testing.assert_array_equal(data.values, expected)
    np.testing.assert_array_equal(data.attrs["affine"], AFFINE)
    nibabel.Nifti1Image(np.where(MASK, 1, np.nan), AFFINE).to_filename(tmp_path / "mask.nii")
    for mask in (tmp_path / "mask.nii", MASK):
        data = open_data(path, mask=mask)
        assert data.shape == (11, MASK.sum())
        assert MASK[data.x, data.y, data.z].all()
        np.testing.assert_array_equal(data.values.T, expected[data.x, data.y, data.z])


@pytest.mark.parametrize("name", ["sub-{}_T1w.nii.gz", "sub-{}/anat.nii"])
def test_a_file_for_each_subject_joins_by_the_part_that_differs(tmp_path, name):
    expected = np.stack([save(tmp_path / name.format(n), VOLUMES[..., n]) for n in range(11)], axis=-1)
    sheet = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(11)], "age": range(20, 31)})
    data = open_data(tmp_path / name.format("*"), samples=sheet[::-1])
    np.testing.assert_array_equal(data.values, expected)
    assert data["age"].values.tolist() == list(range(20, 31))
    np.testing.assert_array_equal(
        open_data([tmp_path / name.format(n) for n in (2, 1)]), expected[..., [2, 1]]
    )


def test_a_sheet_lists_the_scans(tmp_path, write):
    expected = [save(tmp_path / f"scans/{n}.nii", VOLUMES[..., n]) for n in range(3)]
    sheet = write("id,arm,scan\n07,a,scans/2.nii\n08,b,scans/0.nii\n09,a,scans/1.nii\n")
    data = open_data(sheet)
    np.testing.assert_array_equal(data.sel(sample="07"), expected[2])
    assert data["arm"].values.tolist() == ["a", "b", "a"]
    with pytest.raises(InputError, match=r"0\.nii: this scan is given twice"):
        open_data(write(sheet.read_text().replace("1.nii", "0.nii")))


def test_a_pattern_for_each_group(tmp_path):
    for n in range(5):
        save(tmp_path / ("patients" if n < 2 else "controls") / f"{n}.nii", VOLUMES[..., n])
    data = open_data([tmp_path / "patients/*.nii", tmp_path / "controls/*.nii"], mask=MASK)
    assert data["group"].values.tolist() == ["patients"] * 2 + ["controls"] * 3


@pytest.mark.parametrize(
    ("values", "affine", "message"),
    [(VOLUMES[1:, ..., 0], AFFINE, "its shape is"), (VOLUMES[..., 0], np.abs(AFFINE), "direction or origin")],
)
def test_other_grids_are_refused(tmp_path, values, affine, message):
    save(tmp_path / "a.nii", VOLUMES[..., 0])
    save(tmp_path / "b.nii", values, affine)
    save(tmp_path / "4d/all.nii", VOLUMES)
    with pytest.raises(InputError, match=rf"b\.nii is not on the grid of .*a\.nii: .*{message}"):
        open_data(tmp_path / "*.nii")
    with pytest.raises(InputError, match=r"b\.nii is not on the grid"):
        open_data(tmp_path / "4d/all.nii", mask=tmp_path / "b.nii")


@pytest.mark.parametrize("suffix", ["nii", "nii.gz"])
def test_one_truncated_scan_is_named(tmp_path, suffix):
    for n in range(3):
        save(tmp_path / f"{n}.{suffix}", np.tile(VOLUMES[..., n], 40) + np.arange(280))
    path = tmp_path / f"1.{suffix}"
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match=rf"1\.{suffix}: .*(cut short|not a whole)"):
        open_data(tmp_path / f"*.{suffix}").compute()


def test_one_volume_an_empty_mask_and_no_match_are_refused(tmp_path):
    save(tmp_path / "one.nii", VOLUMES[..., 0])
    with pytest.raises(InputError, match="holds one volume"):
        open_data(tmp_path / "one.nii")
    with pytest.raises(InputError, match="mask is zero everywhere"):
        open_data(tmp_path / "*.nii", mask=np.zeros(MASK.shape))
    with pytest.raises(InputError, match="no file matches"):
        open_data(tmp_path / "*.nii.gz")

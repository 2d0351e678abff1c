"""Files with different features, and sparse files, joined. All counts are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from oocore import InputError, OocoreWarning, open_data, pairwise
from oocore.arrays import Compact

pytestmark = pytest.mark.filterwarnings("error::oocore.OocoreWarning", "ignore:.*is chunked by sample")
RNG = np.random.default_rng(0)
COUNTS = pd.DataFrame(RNG.poisson(0.05, (60, 300)), [f"c{n}" for n in range(60)]).add_prefix("g")


def cells(frame, form=sparse.csr_matrix, dtype=np.float32):
    anndata = pytest.importorskip("anndata")
    genes = pd.DataFrame({"symbol": frame.columns.str.upper()}, frame.columns)
    return anndata.AnnData(form(frame.to_numpy(dtype)), frame[[]], genes)


def assert_sparse_and_equal(data, expected):
    compact = Compact.behind(data.data)
    assert compact.sparse
    assert sparse.issparse(compact.values.to_delayed().ravel()[-1].compute())
    np.testing.assert_array_equal(data, expected[data["feature"].values])
    assert data["symbol"].values.tolist() == [name.upper() for name in data["feature"].values]
    np.testing.assert_allclose(
        pairwise(data, "euclidean")["euclidean"], squareform(pdist(expected)), atol=1e-6
    )


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("order", [np.arange(300), RNG.permutation(300)])
def test_sparse_files_stay_sparse(tmp_path, small_chunks, form, order):
    cells(COUNTS[:20]).write_h5ad(tmp_path / "a.h5ad")
    cells(COUNTS.iloc[20:, order], form, np.int32).write_h5ad(tmp_path / "b.h5ad")
    assert_sparse_and_equal(open_data(str(tmp_path / "*.h5ad")), COUNTS)


def test_groups_are_joined_with_zeros_or_on_what_they_share(small_chunks):
    first, second = COUNTS.iloc[:20, :200], COUNTS.iloc[20:, :99:-1]
    groups = {"a": cells(first), "b": cells(second)}
    with pytest.raises(InputError, match="--unshared zero"):
        open_data(groups)
    assert_sparse_and_equal(open_data(groups, unshared="zero"), pd.concat([first, second]).fillna(0))
    assert_sparse_and_equal(open_data(groups, unshared="drop"), COUNTS.iloc[:, 100:200])


def test_files_of_one_sample_that_list_only_what_they_saw(tmp_path):
    table = pd.DataFrame(RNG.poisson(1, (4, 30)), list("abcd")).add_prefix("taxon")
    for name, row in table.iterrows():
        row[row > 0].to_csv(tmp_path / f"{name}.tsv", sep="\t", header=False)
    with pytest.raises(InputError, match="--unshared zero"):
        open_data(str(tmp_path / "*.tsv"))
    data = open_data(str(tmp_path / "*.tsv"), unshared="zero")
    pd.testing.assert_frame_equal(
        data.to_pandas(), table.loc[:, table.any()], check_like=True, check_dtype=False, check_names=False
    )


def test_files_that_label_their_features_differently_are_noticed():
    groups = {"a": cells(COUNTS[:20]), "b": cells(COUNTS[20:].add_suffix(".1"))}
    with pytest.warns(OocoreWarning, match="hardly any feature"):
        open_data(groups, unshared="zero")
    with pytest.raises(InputError, match="No feature is in every file"):
        open_data(groups, unshared="drop")

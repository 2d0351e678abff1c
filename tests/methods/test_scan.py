"""The second pass and the block sums, whose kernels take sums from tables, against plain products."""

import numpy as np
import pytest

from oocore.design.design import Design
from oocore.inference.relabellings import Plan
from oocore.inference.scan_batches import FLOOR
from oocore.methods import scan
from oocore.methods.scan import MaximaScan
from oocore.metrics import Reduction

ROWS = np.arange(113)
DESIGNS = {
    "two groups": Design.of(ROWS % 2),
    "a small first group": Design.of(ROWS > 2),
    "four groups": Design.of(ROWS % 7 % 4),
    "uneven strata": Design.of(ROWS % 5 % 3, strata=ROWS // 31),
    "a group that is a stratum": Design.of(np.where(ROWS < 20, 1, ROWS % 2 * 2), strata=ROWS < 20),
    "units": Design.of(ROWS // 3 % 2, units=ROWS // 3),
    "covariates": Design.of(ROWS % 3, covariates=np.sin(ROWS)),
}


def scanned(design, values, n_resamples):
    """The scan's maxima, and the features and factors that they are of."""
    features = design.residuals(values.astype(float))
    features /= np.linalg.norm(features, axis=0)
    factors = np.linalg.svd(features, full_matrices=False)[0][:, :3]
    summary = MaximaScan(Plan(design, n_resamples, 0), factors, values.shape[1])
    return Reduction((summary,))(values).results[0], features, factors


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("name", DESIGNS)
def test_every_permutation_has_the_maxima_of_its_basis(monkeypatch, name, single):
    if single:
        monkeypatch.setattr(scan, "_LITTLE_WORK", 0)
    design = DESIGNS[name]
    values = np.random.default_rng(0).lognormal(size=(len(ROWS), 1001)) + 1000
    maxima, features, factors = scanned(design, values, 1100)

    plan = Plan(design, 1100, 0)
    bases = np.concatenate([batch.tested_basis for batch in (plan.observed(), *plan.batches(500))], axis=2)
    bases = bases.transpose(2, 0, 1)
    outside = np.eye(design.n_rows) - factors @ factors.T
    products = bases @ (outside @ features / np.linalg.norm(outside @ features, axis=0))
    gram = bases @ outside @ bases.transpose(0, 2, 1) + FLOOR * np.eye(bases.shape[1])
    adjusted = (products * np.linalg.solve(gram, products)).sum(axis=1)
    plain = np.square(bases @ features).sum(axis=1)

    close = {"rtol": 0, "atol": maxima.noise / 10}
    np.testing.assert_allclose(maxima.values, [plain.max(axis=1), adjusted.max(axis=1)], **close)
    np.testing.assert_allclose(maxima.soft, np.sum(adjusted**8, axis=1) ** (1 / 8), **close)
    np.testing.assert_allclose(maxima.sums, [plain[0].sum(), adjusted[0].sum()], rtol=1e-5)
    np.testing.assert_allclose(abs(maxima.leading[1]), np.sort(adjusted[0])[::-1][:128], **close)

    for model, beside in enumerate((factors[:, :0], factors)):
        left = features - beside @ (beside.T @ features)
        left /= np.linalg.norm(left, axis=0)
        columns = np.column_stack([beside, bases[0].T])
        errors = np.square(left - columns @ np.linalg.lstsq(columns, left)[0])
        np.testing.assert_allclose(maxima.row_errors[model], errors.sum(axis=1), rtol=1e-5)
        by_group = errors.T @ np.eye(len(design.labels))[design.codes]
        np.testing.assert_allclose(maxima.group_errors[model], by_group[maxima.positions[model]], rtol=1e-4)


def test_float32_sums_of_sorted_rows_with_an_outlier_stay_within_the_noise(monkeypatch):
    monkeypatch.setattr(scan, "_LITTLE_WORK", 0)
    values = np.sort(np.random.default_rng(0).normal(size=(2000, 40)), axis=0).astype(np.float32)
    values[0, :20] = 1e4
    for size in (2, 1000, 1998):
        design = Design.of(np.arange(2000) >= size)
        maxima, features, _ = scanned(design, values, 30)
        (batch,) = Plan(design, 30, 0).batches(30)
        labels = np.column_stack([design.codes, batch.codes])
        correlations = np.corrcoef(labels.T, features.T)[:31, 31:]
        np.testing.assert_allclose(np.sqrt(maxima.values[0]), abs(correlations).max(axis=1), atol=2e-6)


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, lambda each: each[::-1, ::-1]])
@pytest.mark.parametrize(("n_rows", "n_groups"), [(24, 2), (32, 3), (50, 2), (101, 7), (160, 2)])
def test_block_sums_from_tables(n_rows, n_groups, layout):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(n_rows, n_rows))
    matrix = layout(matrix + matrix.T)
    (batch,) = Plan(Design.of(rng.permutation(n_rows) % n_groups), 40, 0).batches(40)
    assert batch.suits_tables
    members = np.eye(n_groups)[batch.codes]
    expected = np.einsum("ibg,ij,jbh->ghb", members, matrix, members, optimize=True)
    np.testing.assert_allclose(batch.block_sums(matrix), expected, atol=1e-11)

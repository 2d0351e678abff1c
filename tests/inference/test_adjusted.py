"""Covariates in the core, against the literal formulas."""

from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
from oocore.inference.adjusted import adjusted_statistic
from oocore.inference.bounds import correlation_bound
from oocore.inference.combination import combined
from oocore.inference.permutation import Statistic
from oocore.inference.relabellings import Plan, observed


def projection(*columns):
    model = np.column_stack(columns)
    return np.eye(len(model)) - model @ np.linalg.pinv(model)


def u_centred(kernel, R):
    d = np.linalg.lstsq(R * R, np.diag(R @ kernel @ R), rcond=1e-10)[0]
    return R @ kernel @ R - R @ np.diag(d) @ R


@pytest.mark.parametrize("strata", [np.zeros(12, int), np.arange(12) % 3, np.arange(12) // 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_model_projects_as_least_squares_does(strata, weighted):
    rng = np.random.default_rng(0)
    z, values = rng.normal(size=(12, 1)), rng.normal(size=(12, 30))
    scales = rng.uniform(0.5, 2, 12) if weighted else np.ones(12)
    model = LinearModel(strata, np.column_stack([1e6 + z, 3 * z, np.ones(12)]), scales)
    R = projection(np.eye(strata.max() + 1)[strata] * scales[:, None], z * scales[:, None])
    np.testing.assert_allclose(model.residuals(values), R @ values, atol=1e-8)
    np.testing.assert_allclose(model.leverages, 1 - R.diagonal(), atol=1e-8)
    np.testing.assert_allclose(model.u_centred(values @ values.T), u_centred(values @ values.T, R), atol=1e-5)
    assert model.rank == round(12 - R.trace())
    if not weighted:
        found = model.residual_distances(cdist(values, values))
        np.testing.assert_allclose(found, cdist(R @ values, R @ values), atol=1e-7)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_the_adjusted_statistic_is_smiths_on_a_hollow_kernel(n_groups):
    rng = np.random.default_rng(1)
    z, values, codes = rng.normal(size=(15, 2)), rng.normal(size=(15, 9)), np.arange(15) % n_groups
    design, R = Design.of(codes, covariates=z), projection(np.ones(15), z)
    kernel, x = -cdist(values, values), np.eye(n_groups)[codes, 1:]

    def literal(order):
        v = R @ (R @ x)[order]
        P = v @ np.linalg.pinv(v)
        return np.vdot(P, u_centred(kernel, R)), np.linalg.norm(u_centred(P, R))

    (batch,) = Plan(design, 6, 0).batches(6)
    trace, norm = literal(np.arange(15))
    statistic = adjusted_statistic(kernel, design)
    assert statistic.evaluate(observed(design)) == pytest.approx([trace])
    assert statistic.evaluate(batch) == pytest.approx([t * norm / n for t, n in map(literal, batch.order.T)])


def test_small_designs_with_covariates_enumerate_each_order_of_the_residuals_once():
    design = Design.of([0, 0, 0, 1, 1, 1], covariates=[0, 0, 1, 1, 2, 5])
    residuals = design.label_residuals[:, 0].round(9)
    drawn = [tuple(residuals[order]) for batch in Plan(design, 999, 0).batches(50) for order in batch.order.T]
    assert sorted([tuple(residuals), *drawn]) == sorted(set(permutations(residuals)))
    assert not design.scheme.exact


def test_rows_trade_places_with_those_of_like_propensity():
    rng = np.random.default_rng(2)
    z = np.sort(rng.normal(size=60))
    confounded = Design.of(z + rng.normal(size=60) > 0.5, covariates=z).scheme.strata
    assert len(set(confounded)) >= 5
    assert np.count_nonzero(np.diff(confounded)) == len(set(confounded)) - 1
    assert np.bincount(confounded).min() >= 4
    assert not Design.of(np.arange(60) % 2, covariates=np.arange(60) // 2).scheme.strata.any()


@pytest.mark.parametrize(
    "design",
    [
        Design.of(np.arange(16) % 2),
        Design.of(np.arange(18) < 4),
        Design.of(np.arange(24) % 2, strata=np.arange(24) // 2),
        Design.of(np.arange(18) % 3 == 0, strata=np.arange(18) < 7),
        Design.of(np.arange(10) % 3),
    ],
)
def test_the_bound_is_above_the_enumerated_chance(design):
    rng, n = np.random.default_rng(0), len(design.codes)
    (batch,) = Plan(design, 10**5, 0).batches(10**5)
    shapes = [rng.normal(size=n), rng.normal(size=n) ** 5, design.indicators[:, 0], np.arange(n) < 2]
    for shape in shapes:
        z = design.model.residuals(shape.astype(float))
        found = np.sqrt(np.square(z @ batch.tested_basis).sum(axis=0)) / np.linalg.norm(z)
        for value in np.quantile(found, [0.5, 0.9, 0.99, 0.999, 1], method="lower"):
            assert np.mean(found >= value - 1e-12) <= correlation_bound(design, value)
    assert correlation_bound(Design.of(np.arange(200) % 2), 0.5) < 1e-10


def test_a_weighted_combination_is_exact():
    values, statistics = np.random.default_rng(0).gamma(2, size=(3, 60)), [Statistic(None)] * 3
    pvalues = [combined(statistics, np.roll(values, at, axis=1), [3, 1, 0.4]).pvalue for at in range(60)]
    assert sorted(pvalues) == pytest.approx(np.arange(1, 61) / 60)


def test_overwhelming_evidence_in_a_light_part_reaches_the_smallest_pvalue():
    values = np.random.default_rng(0).normal(size=(5, 1000))
    values[4, 0] = 20
    assert combined([Statistic(None)] * 5, values, [3, 3, 3, 3, 0.3]).pvalue == 1 / 1000


def test_a_part_that_saw_few_relabellings_goes_below_them_only_by_its_bound():
    values = np.random.default_rng(0).normal(size=(2, 1000))
    values[1, 0], values[1, 100:] = 20, np.nan
    found = [combined([Statistic(None), Statistic(None, bound=b)], values, [1, 1]) for b in (1, 5e-4, 1e-9)]
    assert [each.pvalue for each in found] == pytest.approx([1 / 100, 5e-3, 1 / 1000])
    assert [each.pvalues[1] for each in found] == pytest.approx([1 / 100, 1 / 1000, 1 / 1000])

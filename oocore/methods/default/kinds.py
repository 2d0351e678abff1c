"""How the groups differ. Each kind is claimed by a test that holds whatever else differs."""

import numpy as np
from scipy import special

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
from oocore.inference.adjusted import traces
from oocore.inference.combination import combined
from oocore.inference.multiple import LEVEL
from oocore.inference.permutation import Statistic
from oocore.inference.relabellings import orthonormal
from oocore.methods.default.gram_tests import spectrum, whitened
from oocore.methods.default.leading import Leading, spreads_are_alike
from oocore.methods.method import MOST_GROUPS
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS
from oocore.metrics.gram import StandardizedGram

_FLIPS = 999
# Rows whose squared distance is below this share of the mean square differ only by rounding.
_ALIKE = 1e-10
# Beyond this many rows, a random part of them says which kind it is.
_MOST_ROWS = 1500
# More features than these, or than this share of all, are not a few.
_FEW = 100
_FEW_SHARE = 0.05
# `combined` needs only a statistic's allowance for rounding, so this stands in for those of the bootstrap.
_COMPUTED = Statistic(lambda batch: np.empty(0), 1e-10)


def kinds_of_difference(pooled: PooledSample, leading: Leading | None) -> tuple[list[str], dict[str, float]]:
    """Return the kinds of difference that the evidence supports, and the p-value of every kind.

    It is for groups that are already known to differ.
    """
    if METRICS["euclidean"] not in pooled.summaries or len(pooled.sizes) > MOST_GROUPS:
        return [], {}
    part = _affordable(pooled)
    pvalues = {"location": location_pvalue(part), "spread": spread_pvalue(part)}
    if leading is not None and pooled.maxima is not None:
        n_varying = pooled.maxima.n_varying
        few = min(_FEW, max(_FEW_SHARE * n_varying, n_varying**0.5 / 2))
        if np.count_nonzero(leading.pvalues <= LEVEL) <= few:
            pvalues["few features"] = leading.standing_out
        # Two tests can claim a shift, so they share the level by a weighted Bonferroni correction.
        pvalues["location"] = min(pvalues["location"] / 0.7, leading.shifted / 0.3, 1)
    return supported_kinds(pvalues), pvalues


def supported_kinds(pvalues: dict[str, float]) -> list[str]:
    """Return the kinds whose p-values reach the level, or "other" if there are none."""
    kinds = [kind for kind, pvalue in pvalues.items() if pvalue <= LEVEL]
    return kinds or ["other"]


def _affordable(pooled: PooledSample) -> PooledSample:
    """Where samples are very many, take a random part of each group's rows, then of each unit's samples."""
    design = pooled.design
    if design.n_samples <= _MOST_ROWS:
        return pooled
    rng = pooled.rng("kinds")
    rows_per_group = max(_MOST_ROWS // len(design.labels), 3)
    chosen_rows = _at_most(design.codes, rows_per_group, rng)
    samples_per_row = 2 * _MOST_ROWS // chosen_rows.sum()
    chosen_samples = _at_most(design.by_sample(np.arange(design.n_rows)), samples_per_row, rng)
    return pooled.subset(np.flatnonzero(design.by_sample(chosen_rows) & chosen_samples))


def _at_most(codes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Mark up to `count` of the entries that share each code, at random."""
    order = np.lexsort((rng.random(len(codes)), codes))
    ordered = codes[order]
    place_within_code = np.arange(len(codes)) - np.searchsorted(ordered, ordered)
    marked = np.empty(len(codes), bool)
    marked[order] = place_within_code < count
    return marked


def location_pvalue(pooled: PooledSample) -> float:
    """Test whether the means differ, whatever the spreads.

    Permutation would also reject for a change of spread. So each row is weighted by the inverse of its own
    spread, which the labels play no part in, and the signs of the rows' labels are flipped at random: a wild
    bootstrap. The kernels are the Gram matrices, and the last of them whitened.
    """
    design = pooled.design
    distances = pooled.sample_matrix("euclidean")
    squares = np.square(distances / (distances.max() or 1))
    grams = [-design.unit_means(design.unit_means(squares).T) / 2]
    if spreads_are_alike(pooled):
        grams.append(pooled.summaries[StandardizedGram()])
    signs = pooled.rng("signs").choice([-1.0, 1.0], (pooled.n_rows, _FLIPS + 1))
    # The first column stands for the observed labels.
    signs[:, 0] = 1

    values = []
    for gram in grams:
        model, weighted = _equalised(design.model, gram)
        labels = model.residuals(design.indicators * model.scales[:, None] / np.linalg.norm(model.scales))
        tested_basis = orthonormal(np.array([model.residuals(label[:, None] * signs) for label in labels.T]))
        norms = model.u_centred_norms(tested_basis)
        kernels = [weighted]
        if gram is grams[-1]:
            kernels.append(whitened(*spectrum(weighted)))
        for kernel in kernels:
            u_centred = model.u_centred(kernel) / (np.linalg.norm(kernel) or 1)
            values.append(traces(u_centred, tested_basis) / norms)
    return combined([_COMPUTED for _ in values], np.array(values)).pvalue


def _equalised(model: LinearModel, gram: np.ndarray) -> tuple[LinearModel, np.ndarray]:
    """Reweight the rows until their residuals are about equally long. Return that model and Gram matrix.

    Where most rows are alike, the fit would close in on them and give them all the weight. The rows then
    keep equal weights.
    """
    gram = model.project(gram)
    if not gram.trace() > 0 or _most_rows_are_alike(gram):
        return model, gram
    scales = np.ones(len(gram))
    for _ in range(12):
        scaled = LinearModel(model.strata, model.covariates, scales)
        weighted = scaled.project(gram * np.outer(scales, scales))
        # A row that the model fits exactly has no residual to judge by, and gets the typical variance.
        has_residual = scaled.leverages < 1 - 1e-6
        df = np.where(has_residual, 1 - scaled.leverages, np.inf)
        variances = np.maximum(weighted.diagonal(), 0) / df / scales**2
        typical = np.median(variances[variances > 0]) if variances.any() else 0.0
        # Rows that are alike only within their strata show here, as the fit closes in on them.
        if typical <= _ALIKE * variances.mean():
            return model, gram
        relative_variances = np.where(has_residual, variances, typical) / typical
        scales = 1 / np.sqrt(relative_variances + _variance_floor(scaled, weighted))
    return scaled, weighted


def _most_rows_are_alike(gram: np.ndarray) -> bool:
    """Say whether more than half of the rows are one and the same."""
    lengths = gram.diagonal()
    squared_distances = lengths + lengths[:, None] - 2 * gram
    copies = np.count_nonzero(squared_distances <= _ALIKE * lengths.mean(), axis=1)
    return bool(copies.max() > len(gram) / 2)


def _variance_floor(model: LinearModel, gram: np.ndarray) -> float:
    """Return what is added to each row's relative variance, so that no row gets all the weight.

    With few features, a row near the centre is there by chance. The fewer they are, the more the rows are
    correlated, beyond what fitting the model makes them. So that excess sets the floor.
    """
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-12 * gram.trace()))
    cosines = gram / np.outer(lengths, lengths)
    by_fitting = 1 / max(len(gram) - model.rank, 1)
    excess = max(np.mean(np.square(cosines)) - by_fitting, 0)
    return float(3 * excess + 1e-5)


def spread_pvalue(pooled: PooledSample) -> float:
    """Test whether the spreads differ, whatever the means.

    The spread of a group is the mean logarithm of the distances within it, which no shift changes. Each
    group's is set against the rest's by Welch's test on jackknife pseudo-values (Gijbels and Omelka 2013).
    """
    design = pooled.design
    if design.sizes.min() < 3:
        return 1.0
    scores = _pseudo_values(pooled)
    model = design.curved_model
    with_groups = model.extended(design.indicators)
    df = np.bincount(design.codes, 1 - with_groups.leverages)
    if df.min() < 0.5:
        return 1.0
    variances = np.bincount(design.codes, np.square(with_groups.residuals(scores))) / df + 1e-20

    # With two groups, the second's test against the rest would repeat the first's.
    n_tests = len(design.labels) if len(design.labels) > 2 else 1
    pvalues = []
    for group in range(n_tests):
        contrast = model.residuals((design.codes == group).astype(float))
        variance_by_group = np.bincount(design.codes, np.square(contrast)) * variances
        variance = variance_by_group.sum()
        if variance > 0:
            satterthwaite_df = variance**2 / np.sum(variance_by_group**2 / df)
            t_value = abs(contrast @ scores) / np.sqrt(variance)
            pvalues.append(2 * special.stdtr(satterthwaite_df, -t_value))
    if not pvalues:
        return 1.0
    return float(min(min(pvalues) * len(pvalues), 1))


def _pseudo_values(pooled: PooledSample) -> np.ndarray:
    """Return each row's jackknife pseudo-value for the mean log distance within its group."""
    design = pooled.design
    logs = pooled.by_row(_log_distances(pooled.sample_matrix("euclidean"), design))
    values = np.empty(pooled.n_rows)
    for group, size in enumerate(design.sizes):
        members = np.flatnonzero(design.codes == group)
        means = logs[np.ix_(members, members)].sum(axis=1) / (size - 1)
        values[members] = means.mean() + 2 * (size - 1) / (size - 2) * (means - means.mean())
    return values


def _log_distances(distances: np.ndarray, design: Design) -> np.ndarray:
    """Return the log distances between samples, once shifts by stratum, covariate and group are gone.

    Fitting those shifts shrinks some distances more than others, so each is divided by its expected size.
    """
    shares = design.table / design.table.sum(axis=1, keepdims=True)
    # Strata that hold the groups in the same proportions add the same to the spread of each.
    if design.adjusts or np.ptp(shares, axis=0).any():
        model = design.sample_model.extended(design.by_sample(design.indicators))
        projection = model.residuals(np.eye(design.n_samples))
        expected = projection.diagonal()[:, None] + projection.diagonal() - 2 * projection
        distances = model.residual_distances(distances) / np.sqrt(np.maximum(expected, 1e-9))
    typical = np.median(distances[distances > 0]) if distances.any() else 1.0
    logs = np.log(distances / typical + 0.1)
    np.fill_diagonal(logs, 0)
    return logs

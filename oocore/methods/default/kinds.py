"""How the groups differ. Each kind is claimed by a test that holds whatever else differs."""

import numpy as np
from scipy import special

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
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
# Stands for a statistic whose values are at hand, of which only the rounding is asked.
_COMPUTED = Statistic(lambda batch: np.empty(0), 1e-10)


def kinds_of_difference(pooled: PooledSample, leading: Leading | None) -> tuple[list[str], dict[str, float]]:
    """For groups that are known to differ: the kinds that the evidence supports, and each one's p-value."""
    if METRICS["euclidean"] not in pooled.summaries or len(pooled.sizes) > MOST_GROUPS:
        return [], {}
    part = _affordable(pooled)
    pvalues = {"location": location_pvalue(part), "spread": spread_pvalue(part)}
    if leading is not None and pooled.maxima is not None:
        most = min(_FEW, max(_FEW_SHARE * pooled.maxima.n_varying, pooled.maxima.n_varying**0.5 / 2))
        if np.count_nonzero(leading.pvalues <= LEVEL) <= most:
            pvalues["few features"] = leading.standing_out
        pvalues["location"] = min(pvalues["location"] / 0.7, leading.shifted / 0.3, 1)
    return [kind for kind, pvalue in pvalues.items() if pvalue <= LEVEL] or ["other"], pvalues


def _affordable(pooled: PooledSample) -> PooledSample:
    """A random part of each group's rows, and then of each unit's samples, where there are very many."""
    design = pooled.design
    rng = pooled.rng("kinds")
    if design.n_samples <= _MOST_ROWS:
        return pooled
    rows = _at_most(design.codes, max(_MOST_ROWS // len(design.labels), 3), rng)
    samples = _at_most(design.by_sample(np.arange(len(rows))), 2 * _MOST_ROWS // rows.sum(), rng)
    return pooled.subset(np.flatnonzero(design.by_sample(rows) & samples))


def _at_most(blocks: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Marks up to so many members of each block, at random."""
    order = np.lexsort((rng.random(len(blocks)), blocks))
    marked = np.empty(len(blocks), bool)
    marked[order] = np.arange(len(blocks)) - np.searchsorted(blocks[order], blocks[order]) < count
    return marked


def location_pvalue(pooled: PooledSample) -> float:
    """Do the means differ, whatever the spreads?

    Permutation would also reject for a change of spread. So each row is weighted by the inverse of its own
    spread, which the labels play no part in, and the contrasts' signs are flipped at random: a wild
    bootstrap. The kernels are the Gram matrices, plain and whitened.
    """
    design = pooled.design
    distances = pooled.sample_matrix("euclidean")
    squares = np.square(distances / (distances.max() or 1))
    grams = [-design.unit_means(design.unit_means(squares).T) / 2]
    if spreads_are_alike(pooled):
        grams.append(pooled.summaries[StandardizedGram()])
    signs = pooled.rng("signs").choice([-1.0, 1.0], (pooled.n_rows, _FLIPS + 1))
    signs[:, 0] = 1
    values = []
    for gram in grams:
        model, weighted = _equalised(design.model, gram)
        labels = model.residuals(design.indicators * model.scales[:, None] / np.linalg.norm(model.scales))
        contrasts = orthonormal(np.array([model.residuals(label[:, None] * signs) for label in labels.T]))
        norms = model.u_centred_norms(contrasts)
        for kernel in [weighted, whitened(*spectrum(weighted))][: 1 + (gram is grams[-1])]:
            hollow = model.u_centred(kernel) / (np.linalg.norm(kernel) or 1)
            values.append(sum(np.einsum("ib,ib->b", hollow @ each, each) for each in contrasts) / norms)
    return combined([_COMPUTED] * len(values), np.array(values)).pvalue


def _equalised(model: LinearModel, gram: np.ndarray) -> tuple[LinearModel, np.ndarray]:
    """The model with the scales that give all residuals a like length, and their Gram matrix.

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
        free = scaled.leverages < 1 - 1e-6
        variances = (
            np.maximum(weighted.diagonal(), 0) / np.where(free, 1 - scaled.leverages, np.inf) / scales**2
        )
        typical = np.median(variances[variances > 0]) if variances.any() else 0.0
        # Rows that are alike only within their strata show here, as the fit closes in on them.
        if typical <= _ALIKE * variances.mean():
            return model, gram
        scales = 1 / np.sqrt(np.where(free, variances, typical) / typical + _floor(scaled, weighted))
    return scaled, weighted


def _most_rows_are_alike(gram: np.ndarray) -> bool:
    """Whether more than half of the rows are one and the same."""
    lengths = gram.diagonal()
    squared_distances = lengths + lengths[:, None] - 2 * gram
    copies = np.count_nonzero(squared_distances <= _ALIKE * lengths.mean(), axis=1)
    return bool(copies.max() > len(gram) / 2)


def _floor(model: LinearModel, gram: np.ndarray) -> float:
    """With few features, a row near the centre is there by chance, and must not get all the weight.

    The fewer they are, the more the rows are correlated, beyond what fitting the model makes them.
    """
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-12 * gram.trace()))
    cosines = gram / np.outer(lengths, lengths)
    return float(3 * max(np.mean(np.square(cosines)) - 1 / max(len(gram) - model.rank, 1), 0) + 1e-5)


def spread_pvalue(pooled: PooledSample) -> float:
    """Do the spreads differ, whatever the means?

    The spread of a group is the mean logarithm of the distances within it, which no shift changes. Each
    group's is set against the rest's by Welch's test on jackknife pseudo-values (Gijbels and Omelka 2013).
    """
    design = pooled.design
    if design.sizes.min() < 3:
        return 1.0
    logs = pooled.by_row(_log_distances(pooled.sample_matrix("euclidean"), design))
    scores = np.empty(pooled.n_rows)
    for group, size in enumerate(design.sizes):
        members = np.flatnonzero(design.codes == group)
        means = logs[np.ix_(members, members)].sum(axis=1) / (size - 1)
        scores[members] = means.mean() + 2 * (size - 1) / (size - 2) * (means - means.mean())
    model = design.curved_model
    full = model.extended(design.indicators)
    freedom = np.bincount(design.codes, 1 - full.leverages)
    if freedom.min() < 0.5:
        return 1.0
    variances = np.bincount(design.codes, np.square(full.residuals(scores))) / freedom + 1e-20
    pvalues = []
    for group in range(len(design.labels) if len(design.labels) > 2 else 1):
        contrast = model.residuals((design.codes == group).astype(float))
        parts = np.bincount(design.codes, np.square(contrast)) * variances
        if parts.sum() > 0:
            degrees = parts.sum() ** 2 / np.sum(parts**2 / freedom)
            pvalues.append(2 * special.stdtr(degrees, -abs(contrast @ scores) / np.sqrt(parts.sum())))
    return float(min(min(pvalues, default=1) * max(len(pvalues), 1), 1))


def _log_distances(distances: np.ndarray, design: Design) -> np.ndarray:
    """Between samples, once shifts are taken out, and on a scale that taking them out has not changed."""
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

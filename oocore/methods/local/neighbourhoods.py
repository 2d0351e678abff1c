"""A neighbourhood is a sample and its nearest others. Its score says how far its groups are from even.

Each is treated as a feature of the design's rows: whether a sample is in it, or what share of a unit's
samples is. Its score is the F statistic of that feature, with the variance moderated as in limma. The
neighbours are found without the labels, so permuting those holds for all neighbourhoods at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log2
from typing import Any

import numpy as np
from scipy import sparse

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.design.linear_model import NEGLIGIBLE, averaging
from oocore.inference.bins import Bins
from oocore.inference.multiple import westfall_young
from oocore.inference.relabellings import Plan, Relabellings
from oocore.kernels.neighbourhoods import local_scores
from oocore.metrics.neighbours.search import Search

#: The labels are summed in single precision. Scores within this share of each other count as equal.
TOLERANCE = 1e-5
#: Beyond this many samples, the search for neighbours takes long enough to be cut down.
MANY_SAMPLES = 12_500
_FEW_FEATURES = 100
# The typical variance of a neighbourhood counts for this many degrees of freedom. With few units, that keeps
# one whose counts happen to agree within the groups from outranking a large excess.
_PRIOR_DF = 10
_SIZE_PER_DOUBLING = 1.75
_SAMPLES_PER_UNIT = 3
_LARGEST_USUAL = 100
# A batch of permuted labels should stay in the cache.
_BATCH_VALUES = 2**18


def usual_size(design: Design) -> int:
    """Choose the number of samples in a neighbourhood.

    Among N samples of two equal groups, some neighbourhood of log2(N) is all of one group by chance. So it
    takes more than that to stand out. Units need a few samples each.
    """
    size = ceil(_SIZE_PER_DOUBLING * log2(design.n_samples))
    if design.units is not None:
        size = max(size, min(_SAMPLES_PER_UNIT * design.n_rows, _LARGEST_USUAL))
    return max(2, min(size, design.n_samples // 4))


def search_for(
    design: Design,
    size: int | None,
    seed: int,
    *,
    n_centres: int | None = None,
    n_features: int | None = None,
) -> Search:
    """Plan the search for the neighbourhoods of all samples, or of so many random ones.

    Correcting for hubs doubles the work. So among many samples it is done only if the features are many too.
    """
    order = generator(seed, "neighbours").permutation(design.n_samples)
    n_centres = n_centres or design.n_samples
    worthwhile = design.n_samples <= MANY_SAMPLES or n_features is None or n_features > _FEW_FEATURES
    return Search(order, n_centres, size or usual_size(design), worthwhile and n_centres == design.n_samples)


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    design: Design
    #: The sample at the centre of each.
    centres: np.ndarray
    #: The samples in each, with shape (neighbourhoods, size).
    members: np.ndarray

    @cached_property
    def weights(self) -> Any:
        """The neighbourhoods as features, in a sparse matrix of shape (neighbourhoods, rows)."""
        design = self.design
        rows = design.by_sample(np.arange(design.n_rows, dtype=np.int32))
        # A unit counts by the share of its samples that lie here, so that a large one counts for no more.
        row_sizes = np.bincount(rows)
        sample_weights = (row_sizes.mean() / row_sizes[rows]).astype(np.float32)
        members = self.members.ravel()
        starts = np.arange(0, len(members) + 1, self.members.shape[1])
        weights = sparse.csr_array(
            (sample_weights[members], rows[members], starts), (len(self.members), design.n_rows)
        )
        weights.sum_duplicates()
        return weights

    @cached_property
    def totals(self) -> np.ndarray:
        """Each neighbourhood's sum of squares, less what the strata and covariates explain."""
        model = self.design.model
        weights = self.weights.astype(float)
        stratum_means = weights @ averaging(model.strata).T
        squares = weights.power(2).sum(axis=1)
        totals = squares - stratum_means.power(2) @ np.bincount(model.strata)
        totals -= np.square(weights @ model.slopes).sum(axis=1)
        return np.where(totals > TOLERANCE * squares, totals, 0)

    def excess(self) -> np.ndarray:
        """Return the number of the group that is most in excess in each, in units of its own deviation."""
        design = self.design
        groups = design.model.residuals(np.eye(len(design.labels))[design.codes])
        lengths = np.linalg.norm(groups, axis=0)
        return np.asarray(self.weights @ (groups / np.where(lengths > NEGLIGIBLE, lengths, np.inf))).argmax(
            axis=1
        )

    def scores(self) -> np.ndarray:
        """Return each neighbourhood's score under the observed labels."""
        plan = Plan(self.design, 0, 0)
        scorer = _Scorer(self, None)
        return scorer(plan.observed(), np.zeros(len(self.centres)))[0] * scorer.scale

    def scan(
        self, plan: Plan, bins: Bins | None = None, advance: Callable[[float], None] | None = None
    ) -> "Scan":
        """Score each neighbourhood under every permutation of a plan, which is of any bins."""
        scorer = _Scorer(self, None if bins is None or bins.design is self.design else bins)
        observed, _, *summary = scorer(plan.observed(), np.zeros(len(self.centres)))
        # A sum that should be 0 is left with some rounding, which no share of it allows for.
        thresholds = observed * (1 - TOLERANCE) - TOLERANCE**2 / scorer.scale
        n_reaching = np.ones(len(observed), int)
        summaries = [summary]
        values_per_permutation = plan.design.n_rows * self.design.label_columns.shape[1]
        for batch in plan.batches(int(np.clip(_BATCH_VALUES // values_per_permutation, 32, 256))):
            _, counts, *summary = scorer(batch, thresholds)
            n_reaching += counts
            summaries.append(summary)
            if advance:
                advance(len(batch) / plan.n_relabellings)
        largest, powers = np.hstack(summaries)
        return Scan(
            self,
            scores=observed * scorer.scale,
            pvalues=n_reaching / len(largest),
            largest=largest * scorer.scale,
            soft_largest=powers ** (1 / 8) * scorer.scale,
        )


@dataclass(frozen=True, eq=False)
class Scan:
    """Holds what the permutations say of the neighbourhoods."""

    neighbourhoods: Neighbourhoods
    #: Each neighbourhood's score, which is about 1 by chance, and its own p-value.
    scores: np.ndarray
    pvalues: np.ndarray
    #: Under each permutation, the observed first: the largest score, and the 8-norm of all scores.
    largest: np.ndarray
    soft_largest: np.ndarray

    @cached_property
    def adjusted(self) -> np.ndarray:
        """Each neighbourhood's family-wise p-value."""
        return np.maximum(self.family_wise(self.scores), self.pvalues)

    def family_wise(self, scores: np.ndarray) -> np.ndarray:
        """Return the chance that any neighbourhood reaches each of these scores."""
        return westfall_young(self.largest[1:], scores * (1 - TOLERANCE) - TOLERANCE**2)


class _Scorer:
    """Gives the kernel the neighbourhoods and a batch of labels, both over whatever is permuted."""

    def __init__(self, neighbourhoods: Neighbourhoods, bins: Bins | None) -> None:
        design = neighbourhoods.design
        self.is_exact = design.scheme.exact
        self.totals = neighbourhoods.totals
        varying = self.totals[self.totals > 0]
        typical = np.median(varying) / (design.n_rows - design.model.rank) if len(varying) else 1.0
        self.prior = float(_PRIOR_DF * typical)
        #: What turns the kernel's scores into F statistics.
        self.scale = (design.residual_df + _PRIOR_DF) / design.tested_df

        # Under an exact scheme the model's fit to the labels is the same for every permutation. So the tested
        # basis is a row of a table for each group, less that fit, and a bin takes the mean fit of its rows.
        _, lengths, directions = np.linalg.svd(design.label_residuals, full_matrices=False)
        to_basis = (directions.T / np.maximum(lengths, NEGLIGIBLE))[:, lengths > NEGLIGIBLE]
        by_group = np.eye(len(design.labels))[:, 1:] / np.sqrt(design.sizes[1:]) @ to_basis
        fitted = by_group[design.codes] - design.label_residuals @ to_basis
        weights = neighbourhoods.weights
        if bins is not None:
            fitted = averaging(bins.members) @ fitted
            weights = sparse.csr_array(
                (weights.data, bins.members.astype(np.int32)[weights.indices], weights.indptr),
                (weights.shape[0], len(bins)),
            )
        self.by_group = by_group.T.astype(np.float32)
        self.fitted = fitted.T[..., None].astype(np.float32)
        self.members = weights.indptr.astype(np.int64), weights.indices.astype(np.uint32), weights.data

    def __call__(self, batch: Relabellings, thresholds: np.ndarray) -> tuple[np.ndarray, ...]:
        labels = (
            self.by_group.take(batch.codes, axis=1) - self.fitted if self.is_exact else batch.tested_basis
        )
        labels = np.ascontiguousarray(labels, np.float32)
        return local_scores(self.members, self.totals, self.prior, labels, thresholds)

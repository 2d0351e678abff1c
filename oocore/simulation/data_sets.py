"""One run's data set, and its twin in which the groups do not differ but the design is the same."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from oocore.design.design import Design, generator
from oocore.design.linear_model import NEGLIGIBLE, LinearModel
from oocore.design.refusals import why_untestable
from oocore.errors import InputError
from oocore.metrics import Reduced, Reduction, Summary
from oocore.study.measured import Measured

#: Gives the values, as often as asked, in blocks of features with their positions.
Blocks = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]

# Each row is offered this many swaps, after which its label has long forgotten where it began.
_SWEEPS = 60


class UntestableError(InputError):
    """The design that a run happened to draw leaves nothing to test."""


@dataclass(frozen=True, eq=False)
class DataSet:
    """It has values, or distances that were taken from a pilot's, or both."""

    design: Design
    blocks: Blocks | None = None
    matrices: Measured | None = None
    #: The number of samples that the ranks in those distances were taken over.
    n_ranked: int | None = None

    def read(self, cleaning: Reduction, summaries: tuple[Summary, ...]) -> Reduced:
        reduction = replace(cleaning, summaries=summaries)
        return reduction.finalise(
            reduction.chunk(self.blocks() if self.blocks else (), self.design.n_samples)
        )


def one_block(values: np.ndarray, positions: np.ndarray | None = None) -> Blocks:
    return lambda: [(values, np.arange(values.shape[1]) if positions is None else positions)]


@dataclass(frozen=True, eq=False)
class NullModel:
    """What it takes to make a study's groups alike, while they go with its strata and covariates as before.

    Where relabelling is exact, a random relabelling does that. With other covariates, it would end the
    confounding, and the size would flatter the test. So the labels are drawn anew given the covariates, by
    the conditional permutation of Berrett et al. (2020). The groups' own effect would then act as a further,
    curved effect of the covariates, so its fit is taken out of the data first.
    """

    design: Design

    def without_effect(self, values: np.ndarray) -> np.ndarray:
        """Samples by features, less the fitted effect of the groups."""
        design = self.design
        effects = np.linalg.pinv(design.label_residuals, NEGLIGIBLE) @ design.residuals(values)
        return values - design.by_sample(design.label_columns) @ effects

    def distances_without_effect(self, distances: np.ndarray) -> np.ndarray:
        """The same, for Euclidean distances."""
        squares = self.without_effect(self.without_effect(np.square(distances)).T)
        squares -= np.add.outer(squares.diagonal(), squares.diagonal()) / 2
        return np.sqrt(np.maximum(squares + squares.T, 0) / 2)

    def relabelled(self, design: Design, seed: int, samples: np.ndarray | None = None) -> Design:
        """The design of these of the study's samples, with labels that say nothing of their values."""
        rng = generator(seed, "null")
        if not design.scheme.restrictions:
            return replace(design, codes=rng.permutation(design.codes))
        codes = design.codes[next(design.scheme.draw(1, rng, 1))[:, 0]]
        if self.design.scheme.exact:
            return replace(design, codes=codes)
        by_sample = self.design.by_sample(self._log_odds)
        odds = design.unit_means(by_sample if samples is None else by_sample[samples])
        for sweep in range(_SWEEPS):
            rows = np.lexsort((rng.random(len(codes)), design.strata))
            a, b = rows[sweep % 2 : -1 : 2], rows[sweep % 2 + 1 :: 2]
            gain = odds[a, codes[b]] + odds[b, codes[a]] - odds[a, codes[a]] - odds[b, codes[b]]
            swapped = (rng.random(len(a)) < expit(gain)) & (design.strata[a] == design.strata[b])
            a, b = a[swapped], b[swapped]
            codes[a], codes[b] = codes[b], codes[a]
        return replace(design, codes=codes)

    @cached_property
    def _log_odds(self) -> np.ndarray:
        """By row and group, from Fisher's linear discriminant of the covariates within the strata."""
        design = self.design
        model = LinearModel.of(design.strata, design.model.covariates)
        labels = model.centred(design.indicators)
        shifts = np.linalg.lstsq(labels, model.slopes)[0]
        within = model.slopes - labels @ shifts
        # The ridge and the degrees of freedom keep a small study from overstating its own confounding.
        scatter = within.T @ within + np.eye(within.shape[1]) / len(within)
        freedom = max(len(within) - model.rank - len(design.labels), 1)
        return np.pad(freedom * model.slopes @ np.linalg.solve(scatter, shifts.T), ((0, 0), (1, 0)))


def check_testable(design: Design) -> Design:
    """Refuse a design that was drawn with its groups determined by its strata or covariates."""
    if reason := why_untestable(design):
        raise UntestableError(f"{reason} That leaves nothing to test.")
    return design

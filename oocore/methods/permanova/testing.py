"""The permutation test of one term."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
from oocore.inference.adjusted import adjusted_statistic
from oocore.inference.permutation import ROUNDING, Statistic, resample
from oocore.inference.quadratic import Quadratic
from oocore.inference.relabellings import Plan, Relabellings
from oocore.kernels.groups import mean_within_groups

# Up to this many groups, a matrix product for each is quicker than comparing the labels of every pair.
_FEW_GROUPS = 3
_MOST_CONTRASTS = 2**23


@dataclass(frozen=True, eq=False)
class TermDesign(Design):
    """A design whose labels are any columns of numbers. A row's group is its value of them."""

    #: Orthonormal, by row. Those of an interaction are free of its main effects.
    columns: np.ndarray = field(kw_only=True)
    categorical: bool = field(kw_only=True)

    @cached_property
    def label_columns(self) -> np.ndarray:
        return self.columns

    @cached_property
    def smallest_exact_pvalue(self) -> float:
        # Numbers cannot swap names as groups do, though they may be as extreme in reverse.
        return super().smallest_exact_pvalue if self.categorical else min(1, 2 / self.count)


@dataclass(frozen=True, eq=False)
class TermTest:
    design: TermDesign
    #: For an interaction of variables between and within units: by sample, the weights that give a unit's
    #: own effects of those within. The design then compares these effects between the units.
    effects: np.ndarray | None = None
    #: What is taken out of the samples before that.
    within: LinearModel | None = None

    @property
    def exact(self) -> bool:
        return self.design.scheme.exact and self.effects is None

    def pvalue(
        self, gram: np.ndarray, n_resamples: int, seed: int, advance: Callable[[float], None] | None = None
    ) -> float:
        statistic = self._statistic(gram)
        in_parts = Statistic(partial(_in_parts, statistic.evaluate, self.design.columns.size))
        (values,) = resample([in_parts], Plan(self.design, n_resamples, seed), advance)
        return float(statistic.count_as_extreme(values)[0] / len(values))

    def _statistic(self, gram: np.ndarray) -> Statistic:
        """Where relabelling samples is exact, the term's sum of squares, which orders them as F does."""
        design, noise = self.design, 100 * ROUNDING * float(np.linalg.norm(gram))
        if self.within is not None and self.effects is not None:
            gram = self.within.project(gram) * (self.effects @ self.effects.T)
        if design.units is not None or not self.exact:
            # A row's likeness to itself depends on its noise and its unit's size, whatever the term does.
            return adjusted_statistic(design.unit_means(design.unit_means(gram).T), design)
        balanced = np.allclose(design.label_residuals, design.columns, rtol=0, atol=1e-12)
        if not balanced or design.columns.shape[1] < len(design.labels) - 1:
            return Statistic(partial(_explained, gram), noise)
        if len(design.labels) <= _FEW_GROUPS:
            return Quadratic(gram, np.diag(1 / design.sizes), design.sizes).statistic()
        lower = 2 * np.tril(gram)
        np.fill_diagonal(lower, gram.diagonal())
        return Statistic(partial(_explained_by_groups, lower), noise)


def _in_parts(evaluate: Callable[[Relabellings], np.ndarray], size: int, batch: Relabellings) -> np.ndarray:
    """The contrasts of a factor with hundreds of levels would take gigabytes for a whole batch."""
    step = max(_MOST_CONTRASTS // size, 1)
    orders = (batch.order[:, start : start + step] for start in range(0, len(batch), step))
    return np.concatenate([evaluate(Relabellings(batch.design, order)) for order in orders])


def _explained_by_groups(lower: np.ndarray, batch: Relabellings) -> np.ndarray:
    return mean_within_groups(lower, batch.codes.T.astype(np.int64, "C"), batch.sizes)


def _explained(gram: np.ndarray, batch: Relabellings) -> np.ndarray:
    return np.einsum("cib,cib->b", gram @ batch.tested_basis, batch.tested_basis)

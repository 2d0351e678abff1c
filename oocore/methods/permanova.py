"""Anderson's PERMANOVA: how a model's terms divide the sum of squared distances, and a test of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from oocore.design.builder import StudyDesign
from oocore.design.terms import Model
from oocore.inference.adjusted import adjusted_statistic
from oocore.inference.permutation import ROUNDING, PermutationTest, Statistic
from oocore.inference.quadratic import Quadratic
from oocore.inference.relabellings import Plan, Relabellings
from oocore.kernels.groups import mean_within_groups

# Up to this many groups, a matrix product for each is quicker than comparing the labels of every pair.
_FEW_GROUPS = 3
_MOST_NUMBERS = 2**23
# A sum of squares below this share of the total is rounding.
_ROUNDING_OF_SUMS = 1e-12


def sums_of_squares(model: Model, gram: np.ndarray) -> np.ndarray:
    """The sums of squares of each term, of the residual and of the total, from Gower's centred matrix."""
    of_terms = [np.vdot(basis, gram @ basis) for basis in model.bases]
    explained = np.vdot(model.whole.slopes, gram @ model.whole.slopes)
    sums = np.array([*of_terms, gram.trace() - explained, gram.trace()])
    sums[abs(sums) < _ROUNDING_OF_SUMS * gram.trace()] = 0
    return sums


def pseudo_f(sums: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
    """Each term's mean square over the residual's. Both arrays end with the residual and the total."""
    mean_squares = sums / degrees_of_freedom
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(mean_squares[:-2] / mean_squares[-2])


@dataclass(eq=False)
class TermTest(PermutationTest):
    """The test of one term by permutation, from Gower's centred matrix."""

    term: StudyDesign
    gram: np.ndarray
    n_resamples: int
    seed: int

    @property
    def plan(self) -> Plan:
        return Plan(self.term.design, self.n_resamples, self.seed)

    def build_statistics(self) -> list[Statistic]:
        statistic = _statistic(self.term, self.gram)
        in_parts = partial(_in_parts, statistic.evaluate, self.term.design.label_columns.size)
        return [replace(statistic, evaluate=in_parts)]

    def pvalue(self, *shares: np.ndarray) -> float:
        """The p-value, from all shares of the permutations."""
        (statistic,) = self.prepare()
        (values,) = np.hstack(shares)
        return float(statistic.count_as_extreme(values)[0] / len(values))


def term_pvalue(term: StudyDesign, gram: np.ndarray, n_resamples: int, seed: int) -> float:
    """Run a `TermTest` from start to end, on this thread."""
    test = TermTest(term, gram, n_resamples, seed)
    return test.pvalue(test.permute())


def _statistic(term: StudyDesign, gram: np.ndarray) -> Statistic:
    """Where permuting samples is exact, this is the term's sum of squares, which ranks as F does."""
    design = term.design
    noise = 100 * ROUNDING * float(np.linalg.norm(gram))
    if (effects := term.unit_effects) is not None:
        gram = effects.model.project(gram) * (effects.weights @ effects.weights.T)
    if design.units is not None or not term.exact:
        # A row's likeness to itself depends on its noise and its unit's size, whatever the term does.
        return adjusted_statistic(design.unit_means(design.unit_means(gram).T), design)
    balanced = np.allclose(design.label_residuals, design.label_columns, rtol=0, atol=1e-12)
    if not balanced or design.label_columns.shape[1] < len(design.labels) - 1:
        return Statistic(partial(_explained, gram), noise)
    if len(design.labels) <= _FEW_GROUPS:
        return Quadratic(gram, np.diag(1 / design.sizes), design.sizes).statistic()
    lower = 2 * np.tril(gram)
    np.fill_diagonal(lower, gram.diagonal())
    return Statistic(partial(_explained_by_groups, lower), noise)


def _in_parts(evaluate: Callable[[Relabellings], np.ndarray], size: int, batch: Relabellings) -> np.ndarray:
    """Evaluate a batch in parts, since a factor with hundreds of levels would take gigabytes."""
    step = max(_MOST_NUMBERS // size, 1)
    orders = (batch.order[:, start : start + step] for start in range(0, len(batch), step))
    return np.concatenate([evaluate(Relabellings(batch.design, order)) for order in orders])


def _explained_by_groups(lower: np.ndarray, batch: Relabellings) -> np.ndarray:
    return mean_within_groups(lower, batch.codes.T.astype(np.int64, "C"), batch.sizes)


def _explained(gram: np.ndarray, batch: Relabellings) -> np.ndarray:
    return np.einsum("cib,cib->b", gram @ batch.tested_basis, batch.tested_basis)

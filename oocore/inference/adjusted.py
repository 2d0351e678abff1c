"""A kernel's statistic once strata and covariates are taken out."""

from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.relabellings import Relabellings, observed


@dataclass(frozen=True, eq=False)
class Adjusted:
    """Evaluates the trace of V'KV, for a U-centred kernel K and the tested basis V.

    A basis that rests on few samples gives that trace less spread, and the observed labels could stand out
    among the permutations for that reason alone. So each trace is scaled to the spread of the observed one.
    """

    kernel: np.ndarray
    norm: float

    def __call__(self, batch: Relabellings) -> np.ndarray:
        return traces(self.kernel, batch.tested_basis) * self.norm / batch.u_centred_norms


def traces(kernel: np.ndarray, tested_basis: np.ndarray) -> np.ndarray:
    """Return the trace of V'KV under each permutation. V has shape (basis columns, rows, permutations)."""
    return np.asarray(sum(np.einsum("ib,ib->b", kernel @ column, column) for column in tested_basis))


def adjusted_statistic(similarities: np.ndarray, design: Design) -> Statistic:
    """Build a statistic that is large where rows of a group are alike beyond what the model explains."""
    norm = float(observed(design).u_centred_norms[0])
    if not norm < np.inf:
        norm = 1.0
    noise = 100 * ROUNDING * float(np.linalg.norm(similarities)) * len(design.labels)
    return Statistic(Adjusted(design.model.u_centred(similarities), norm), noise)

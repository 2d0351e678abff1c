"""A kernel's statistic once strata and covariates are taken out."""

from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.relabellings import Relabellings, observed


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The trace of V'KV for a U-centred kernel K and the contrasts V, scaled to the observed V's spread.

    Contrasts that rest on few samples give a U-centred kernel less spread. Left unscaled, the observed labels
    would stand out among them for that reason alone.
    """

    kernel: np.ndarray
    norm: float

    def __call__(self, batch: Relabellings) -> np.ndarray:
        traces = sum(
            np.einsum("ib,ib->b", self.kernel @ contrast, contrast) for contrast in batch.tested_basis
        )
        return traces * self.norm / batch.u_centred_norms


def adjusted_statistic(similarities: np.ndarray, design: Design) -> Statistic:
    """Large where rows of the same group are alike beyond what the design's model explains."""
    norm = float(observed(design).u_centred_norms[0])
    noise = 100 * ROUNDING * float(np.linalg.norm(similarities)) * len(design.labels)
    return Statistic(Adjusted(design.model.u_centred(similarities), norm if norm < np.inf else 1.0), noise)

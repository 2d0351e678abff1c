"""What the pass keeps of the values for the checks of a rank test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.methods.features.diagnostics import Probe
from oocore.metrics import Summary, Tile
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile


@dataclass
class _Probed:
    parts: list[tuple[np.ndarray, np.ndarray]]
    n_samples: int
    may_be_genotypes: bool = True


@dataclass(frozen=True, eq=False)
class GenotypeProbe(Summary):
    """The probe of a rank test, whose only check is of genotypes. Of other sparse data it keeps nothing."""

    probe: Probe
    name = Probe.name
    likes_genotypes = True

    @classmethod
    def of(cls, n_samples: int, n_features: int) -> "GenotypeProbe":
        return cls(Probe.of(n_samples, n_features))

    def start(self, n_samples: int) -> _Probed:
        return _Probed([], n_samples)

    def add(self, total: _Probed, tile: Tile) -> None:
        self.probe.add(total.parts, tile)

    def add_genotypes(self, total: _Probed, tile: GenotypeTile) -> None:
        self.probe.add_genotypes(total.parts, tile)

    def add_sparse(self, total: _Probed, tile: SparseTile) -> None:
        if tile.stored.data.max(initial=0) > 2:
            total.may_be_genotypes = False
        else:
            self.probe.add_sparse(total.parts, tile)

    def combine(self, first: _Probed, second: _Probed) -> _Probed:
        if first.may_be_genotypes and second.may_be_genotypes:
            return _Probed(first.parts + second.parts, first.n_samples)
        return _Probed([], first.n_samples, may_be_genotypes=False)

    def finalise(self, total: _Probed, n_features: int) -> Any:
        if total.may_be_genotypes:
            return self.probe.finalise(total.parts, n_features)
        return np.empty((total.n_samples, 0)), np.empty(0, int)

    def nbytes(self, n_samples: int) -> int:
        return 0

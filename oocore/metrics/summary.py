"""What the pass can compute: anything that is built tile by tile, merged, and finished once."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import squareform

from oocore.errors import InputError
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile
from oocore.metrics.tile import Tile


class Summary(ABC):
    """A reduction over features. Subclasses are hashable, so that tests with the same need share one."""

    name: str
    #: The axes of the result that run over samples.
    sample_axes: ClassVar[tuple[int, ...]] = (0, 1)
    #: Whether it sees each tile as it was read: with its gaps, and not standardized.
    raw: ClassVar[bool] = False
    #: Whether it can take tiles that still have their missing values, as missing="omit" leaves them.
    takes_gaps: ClassVar[bool] = False
    #: Whether its `add_sparse` is so much quicker that sparse data should stay sparse for it.
    likes_sparse: ClassVar[bool] = False
    #: Whether that holds for well filled features too, since its work goes by entries and not by their pairs.
    likes_any_fill: ClassVar[bool] = False
    #: Whether it has an `add_genotypes` of its own. The summaries that have none share ordinary tiles.
    likes_genotypes: ClassVar[bool] = False

    @property
    def sets_aside(self) -> bool:
        """Whether part of its total grows with the features, and so must stay out of the sum of totals."""
        return False

    @abstractmethod
    def start(self, n_samples: int) -> Any:
        """Return the total over no features."""

    @abstractmethod
    def add(self, total: Any, tile: Tile) -> None:
        """Add a tile to a total, in place."""

    def add_sparse(self, total: Any, tile: SparseTile) -> None:
        """Add a sparse tile to a total, in place."""
        for dense in tile.dense():
            self.add(total, dense)

    def set_aside(self, total: Any) -> Any:
        """Take that part out of one task's total, in place, and return it. It stays where it was computed."""
        return None

    def add_genotypes(self, total: Any, tile: GenotypeTile) -> None:
        """Add a tile of genotypes to a total, in place."""
        for dense in tile.dense():
            self.add(total, dense)

    def combine(self, first: Any, second: Any) -> Any:
        """Merge two totals and change neither, since a scheduler may run a task again."""
        return first + second

    def finalise(self, total: Any, n_features: int) -> Any:
        """Return the result, given the total over all features."""
        return total

    def nbytes(self, n_samples: int) -> int:
        """Return the size of one total, in bytes."""
        return 8 * n_samples**2


class Metric(Summary):
    """A summary whose result is the square matrix of dissimilarities between samples."""

    def __repr__(self) -> str:
        return repr(self.name)

    def overflow(self) -> InputError:
        """Return the error to raise for distances that are not finite."""
        return InputError(
            f"Some {self.name} distances overflow or are undefined. "
            "Rescale the data, or use a metric such as 'rank'."
        )


class PairSum(Metric):
    """A metric that is a function of one sum over features for each pair, kept as a triangle."""

    def start(self, n_samples: int) -> Any:
        return np.zeros(n_samples * (n_samples - 1) // 2)

    def finalise(self, total: np.ndarray, n_features: int) -> np.ndarray:
        return squareform(self.finish(total, n_features))

    def finish(self, sums: np.ndarray, n_features: int) -> np.ndarray:
        """Turn the sums for each pair into distances."""
        return sums

    def nbytes(self, n_samples: int) -> int:
        return 4 * n_samples**2

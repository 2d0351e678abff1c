"""How the outcomes of the comparisons become the lazy variables of one labelled result."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from oocore.analyses.features.batches import Batch
from oocore.analyses.features.chunks import ResultChunks
from oocore.analyses.features.comparisons import GROUP, Key, Wording
from oocore.analyses.features.judging import Finding
from oocore.analyses.features.lazy import LateFacts
from oocore.errors import InputError
from oocore.io.metadata.annotations import plain_values
from oocore.methods.features.base import Outcome
from oocore.metrics.split import Refusal
from oocore.study.data import feature_dims

#: The figures of a prior, which are coordinates of the result.
PRIOR = ("prior_df", "prior_variance")
#: With a reference, the coordinates that count the samples of each comparison.
SIZES = ("reference_size", "group_size")
# A table often has a column of one of these names, which is kept beside the result's.
_KEPT_BESIDE = ("mean", "standard_error", GROUP)


@dataclass(frozen=True, eq=False)
class Gathering:
    """Brings the findings of all comparisons together, which are small."""

    #: All comparisons in the order of the result, and those that go into the pass.
    keys: list[Key]
    planned: frozenset[Key]
    #: The numbers of the comparisons in each batch that has findings.
    batches: list[range]
    wording: Wording
    n_features: int

    def gather(self, batches: list[list[Finding | Refusal]]) -> tuple[dict[str, np.ndarray], LateFacts]:
        """Each figure of a prior by comparison, and the facts to record."""
        results = {
            self.keys[number]: result
            for numbers, batch in zip(self.batches, batches, strict=True)
            for number, result in zip(numbers, batch, strict=True)
            if self.keys[number] in self.planned
        }
        found = {key: each for key, each in results.items() if isinstance(each, Finding)}
        warnings = self.wording.warnings(
            {key: each if isinstance(each, Refusal) else each.warnings for key, each in results.items()}
        )
        facts = [found[key].facts if key in found else {} for key in self.keys]
        priors = {name: np.array([each.get(name, np.nan) for each in facts]) for name in PRIOR}
        return priors, LateFacts(self._figures(list(found.values())), warnings)

    def _figures(self, findings: list[Finding]) -> dict[str, float]:
        """The counts over all comparisons. Of the features dropped or filled in, it has the most."""
        n_dropped = max(each.n_dropped for each in findings)
        figures: dict[str, float] = {
            "n_dropped": n_dropped,
            "n_imputed": max(each.n_imputed for each in findings),
            "n_constant": sum(each.n_constant for each in findings),
            "n_features": self.n_features - n_dropped,
        }
        if inflations := [each.inflation for each in findings if not np.isnan(each.inflation)]:
            figures["inflation"] = max(inflations)
        return figures


class Layout:
    """The result's dimensions, labels and chunks. The labels of the features never enter the graph."""

    def __init__(
        self, data: xr.DataArray, dims: dict[str, list[Any]], names: list[str], has_sizes: bool, tfce: bool
    ) -> None:
        """`dims` are those over the comparisons, and `names` those of the variables."""
        self.dims = dims
        self.names = names
        self.feature_dims = feature_dims(data)
        taken = [*names, GROUP, *SIZES] if has_sizes else names
        if has_sizes and GROUP in self.feature_dims:
            raise InputError(f"The result has a dimension {GROUP!r} of its own. Rename that of the features.")
        self.labels = _feature_labels(data, taken)
        for column in dims.keys() - ({GROUP} if has_sizes else set()):
            if column in {*taken, *PRIOR, *self.labels.variables, *self.feature_dims}:
                raise InputError(f"The result has a {column!r} of its own. Rename the column of split_by.")
        self.shape = tuple(map(len, dims.values()))
        self.chunks = ResultChunks.of(self.shape, tuple(data.sizes[dim] for dim in self.feature_dims), tfce)

    def labelled(self, batches: Sequence[Batch | None], priors: Any, with_prior: bool) -> xr.Dataset:
        """The lazy result. `priors` is a Delayed of those that were gathered, which raises the warnings."""
        dims: list[Hashable] = [*self.dims, *self.feature_dims]
        variables = {name: (dims, self._variable(name, batches, priors)) for name in self.names}
        features = xr.Dataset(variables, self.labels.coords).drop_encoding()
        for dim, labels in self.dims.items():
            features.coords[dim] = plain_values(pd.Series(labels))
        for name in PRIOR if with_prior else ():
            values = priors[name].reshape(self.shape)
            features.coords[name] = (list(self.dims), da.from_delayed(values, self.shape, float))
        return features

    def _variable(self, name: str, batches: Sequence[Batch | None], priors: Any) -> da.Array:
        chunks = (*self.chunks.of_comparisons, *self.chunks.of_features)
        n_blocks = len(self.chunks.blocks)
        array_name = f"oocore-{name}-{priors.__dask_layers__()[0]}"
        layer: dict[Any, Task] = {}
        for number, place in enumerate(product(*(range(len(sizes)) for sizes in chunks))):
            batch = batches[number // n_blocks]
            outcomes = None if batch is None else batch.outcomes[number % n_blocks]
            shape = tuple(sizes[at] for sizes, at in zip(chunks, place, strict=True))
            key = (array_name, *place)
            layer[key] = Task(key, _chunk, outcomes, name, shape, TaskRef(priors.key))
        graph = HighLevelGraph.from_collections(array_name, layer, [priors])
        return da.Array(graph, array_name, chunks, meta=np.empty((0,) * len(chunks)))


def _chunk(outcomes: list[Outcome | Refusal] | None, name: str, shape: tuple[int, ...], _: Any) -> np.ndarray:
    """One chunk of a variable. Its last argument makes it wait for the warnings."""
    if outcomes is None:
        return np.full(shape, np.nan)
    rows = [each.variables.get(name) if isinstance(each, Outcome) else None for each in outcomes]
    if len(rows) == 1 and rows[0] is not None:
        return rows[0].reshape(shape)
    chunk = np.full(shape, np.nan)
    for target, row in zip(chunk.reshape(len(rows), -1), rows, strict=True):
        if row is not None:
            target[:] = row
    return chunk


def _feature_labels(data: xr.DataArray, taken: list[str]) -> xr.Dataset:
    """The coordinates that describe the features. One that has a name of the result's gives way."""
    of_samples = [name for name, item in data.coords.items() if "sample" in item.dims]
    labels = data.drop_vars(of_samples).coords.to_dataset()
    renamed = {name: f"{name}_" for name in _KEPT_BESIDE if name in taken and name in labels.coords}
    return labels.rename(renamed).drop_vars(taken, errors="ignore")

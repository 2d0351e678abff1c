"""How the findings of the levels become the lazy variables of one labelled result."""

from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from oocore.analyses.features.lazy import LateFacts
from oocore.analyses.levels import level_warnings, no_level_left
from oocore.errors import InputError, StudyWarning
from oocore.io.metadata.annotations import plain_values
from oocore.methods.features.base import Outcome
from oocore.metrics.split import Refusal
from oocore.study.data import count_features, feature_dims

#: The figures of a prior, which are coordinates of the result.
PRIOR = ("prior_df", "prior_variance")
# A table often has a column of one of these names, which is kept beside the result's.
_KEPT_BESIDE = ("mean", "standard_error")


@dataclass(frozen=True, eq=False)
class Finding:
    """What the pass found in one level."""

    outcome: Outcome
    n_dropped: int
    n_imputed: int
    #: The genomic inflation, or NaN if the features are not genotypes.
    inflation: float
    warnings: list[StudyWarning]


@dataclass(frozen=True, eq=False)
class Layout:
    #: The column of split_by, all of its levels, and those that go into the pass.
    column: str | None
    levels: list[Any]
    planned: list[Any]
    #: The variables of the result.
    names: list[str]
    n_features: int

    @classmethod
    def of(
        cls, data: xr.DataArray, column: str | None, levels: list[Any], planned: list[Any], names: list[str]
    ) -> "Layout":
        if column in {*names, *PRIOR, *_feature_labels(data, names).variables, *feature_dims(data)}:
            raise InputError(f"The result has a {column!r} of its own. Rename the column of split_by.")
        return cls(column, levels, planned, names, count_features(data))

    def gather(self, results: list[Finding | Refusal]) -> tuple[dict[str, np.ndarray], LateFacts]:
        """Each variable as levels by features, each figure of a prior by level, and the facts to record."""
        by_level = dict(zip(self.planned, results, strict=True))
        found = {level: each for level, each in by_level.items() if isinstance(each, Finding)}
        refusals = {level: each.reason for level, each in by_level.items() if isinstance(each, Refusal)}
        if self.column is None:
            warnings = found[None].warnings
        elif found:
            warnings = level_warnings(
                self.column, refusals, {at: each.warnings for at, each in found.items()}
            )
        else:
            raise no_level_left(self.column, refusals)

        outcomes = [found[level].outcome if level in found else None for level in self.levels]
        arrays = {name: self._stacked(outcomes, name) for name in self.names}
        for name in PRIOR:
            arrays[name] = np.array([each.facts.get(name, np.nan) if each else np.nan for each in outcomes])
        return arrays, LateFacts(self._figures(list(found.values())), warnings)

    def labelled(self, data: xr.DataArray, arrays: Any, with_prior: bool) -> xr.Dataset:
        """The lazy variables, over the levels and the data's feature dimensions, from `gather`'s arrays."""
        level_sizes: dict[Any, int] = {} if self.column is None else {self.column: len(self.levels)}
        all_sizes = level_sizes | {dim: data.sizes[dim] for dim in feature_dims(data)}

        def lazy(name: str, sizes: dict[Any, int]) -> xr.Variable:
            shape = tuple(sizes.values())
            values = dask.delayed(np.reshape)(arrays[name], shape)
            return xr.Variable(list(sizes), da.from_delayed(values, shape, float))

        variables = {name: lazy(name, all_sizes) for name in self.names}
        features = xr.Dataset(variables, _feature_labels(data, self.names).coords).drop_encoding()
        if self.column is not None:
            features.coords[self.column] = plain_values(pd.Series(self.levels))
        for name in PRIOR if with_prior else ():
            features.coords[name] = lazy(name, level_sizes)
        return features

    def _stacked(self, outcomes: list[Outcome | None], name: str) -> np.ndarray:
        rows = [
            each.variables[name] if each and name in each.variables else np.full(self.n_features, np.nan)
            for each in outcomes
        ]
        # One row is not copied, since it may hold many millions of features.
        return rows[0][None] if len(rows) == 1 else np.stack(rows)

    def _figures(self, findings: list[Finding]) -> dict[str, float]:
        """The counts over all levels. Of the features that were dropped or filled in, it has the most."""
        n_dropped = max(each.n_dropped for each in findings)
        figures: dict[str, float] = {
            "n_dropped": n_dropped,
            "n_imputed": max(each.n_imputed for each in findings),
            "n_constant": sum(int(each.outcome.constant.sum()) for each in findings),
            "n_features": self.n_features - n_dropped,
        }
        if inflations := [each.inflation for each in findings if not np.isnan(each.inflation)]:
            figures["inflation"] = max(inflations)
        return figures


def _feature_labels(data: xr.DataArray, taken: list[str]) -> xr.Dataset:
    """The coordinates that describe the features. One that has a name of the result's gives way."""
    of_samples = [name for name, item in data.coords.items() if "sample" in item.dims]
    labels = data.drop_vars(of_samples).coords.to_dataset()
    renamed = {name: f"{name}_" for name in _KEPT_BESIDE if name in taken and name in labels.coords}
    return labels.rename(renamed).drop_vars(taken, errors="ignore")

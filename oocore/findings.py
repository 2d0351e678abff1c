"""The fields of a comparison, which the printout, the plots and the report read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    """`oocore.Comparison` describes each field, and adds the ways to show and save them."""

    statistic: float
    pvalue: float
    null_distribution: np.ndarray
    table: pd.DataFrame
    groups: dict[Any, int]
    labels: pd.Series
    n_features: int | None
    n_dropped: int
    n_imputed: int
    distances: np.ndarray
    metric: str
    effect_size: float
    exact: bool
    n_relabellings: int
    seed: int
    version: str
    warnings: list[str]
    notes: list[str]
    settings: dict[str, Any]
    kinds: list[str] = field(default_factory=list)
    kind_pvalues: dict[str, float] = field(default_factory=dict)
    leading_features: pd.DataFrame | None = None
    subpopulation: pd.DataFrame | None = None
    outliers: list[Any] = field(default_factory=list)
    pvalue_without_outliers: float | None = None
    approximate: bool = False
    chance_effect_size: float | None = None
    subsample: np.ndarray | None = None
    _follow_ups: Callable[[], pd.DataFrame | None] | None

    @property
    def distance_labels(self) -> pd.Series:
        """The group of each row of `distances`, by id."""
        return self.labels if self.subsample is None else self.labels.iloc[self.subsample]

    @cached_property
    def follow_ups(self) -> pd.DataFrame | None:
        """For 3 to 20 groups, the same tests on each pair, with Holm's adjustment; otherwise None.

        They are computed on first use, from the matrices of the one pass, so ranks are those among all
        groups, and the default's two maxima take no part.
        """
        return None if self._follow_ups is None else self._follow_ups()


def signed_heading(groups: Sequence[Any]) -> str | None:
    """Which of two groups is taken from which in a signed effect, as in "treated - control"."""
    return f"{groups[1]} - {groups[0]}" if len(groups) == 2 else None

"""From the user's covariates to the variables of a model: numbers, or the levels of a factor."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.design.terms import Factor
from oocore.errors import InputError, StudyWarning
from oocore.io.metadata.roles import Role, role_of
from oocore.io.metadata.spellings import lookalikes
from oocore.stream.memory import check_fits
from oocore.study.labels import Labelled, per_sample


def covariate_columns(data: Labelled, covariates: Any) -> dict[str, pd.Series]:
    """Each covariate by name, over all samples. An infinite number counts as missing."""
    columns = {}
    for name, given in _by_name(covariates).items():
        values = per_sample(data, given, "covariates")
        source = data.coords.get(given) if isinstance(given, str) else given
        if isinstance(getattr(source, "dtype", None), pd.CategoricalDtype):
            values = values.astype("category")
        elif values.dtype.kind in "fO":
            values = values.mask(values.isin([np.inf, -np.inf]))
        columns[name] = values
    return columns


def typed(values: pd.Series) -> pd.Series:
    """A covariate without gaps as floats, or as categories if it is a factor. Dates become days."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        if values.dtype.kind in "mM":
            return ((values - values.min()) / pd.Timedelta(days=1)).astype(float)
        if values.dtype.kind in "iuf" or (values.dtype == object and all(map(_is_number, values))):
            return values.astype(float)
    levels = values.drop_duplicates().tolist()
    return pd.Series(pd.Categorical(values.to_numpy(), levels), values.index)


def as_factor(name: str, values: pd.Series) -> Factor:
    """A typed covariate as a variable of a model."""
    if not _is_categorical(values):
        return Factor(name, values.to_numpy()[:, None])
    levels = values.cat.codes.to_numpy(int)
    check_fits(
        64 * len(levels) * int(levels.max()), f"The covariate {name!r}", "Give it as strata (--strata)."
    )
    return Factor.of_levels(name, levels)


def typing_warnings(name: str, values: pd.Series) -> list[StudyWarning]:
    """Warnings if a typed covariate holds nothing, or may have been meant as the other type."""
    levels = list(values.unique())
    if len(levels) == 1:
        return [
            StudyWarning(f"The covariate {name!r} is the same for all samples, so it adjusts for nothing.")
        ]
    named_like_codes = role_of(name) in (Role.BATCH, Role.UNIT)
    if _is_categorical(values):
        found = [StudyWarning(text) for text in lookalikes(levels, levels, f"levels of {name!r}")]
        n_numbers = pd.to_numeric(pd.Series(levels, dtype=str), errors="coerce").notna().sum()
        if n_numbers > max(8, 0.8 * len(levels)) and not named_like_codes:
            cause = (
                f"The covariate {name!r} is text or categories, so each of its {len(levels):,} values is a "
                "level of a factor."
            )
            found.append(StudyWarning(cause, "If it is a quantity, make all of its values numbers."))
        return found
    if 2 < len(levels) <= len(values) / 2 and named_like_codes and not (values % 1).any():
        return [
            StudyWarning(
                f"The covariate {name!r} holds numbers, so it enters as a straight line.",
                "If they are only codes, give it as text or categories, or as strata (--strata).",
                way_out_with_formula="If they are only codes, wrap its name in C().",
            )
        ]
    return []


def _by_name(covariates: Any) -> dict[str, Any]:
    """Each covariate's name, and the column name or the values that stand for it."""
    if isinstance(covariates, str):
        return {covariates: covariates}
    if isinstance(covariates, pd.DataFrame | Mapping | xr.Dataset):
        named = {str(name): column for name, column in covariates.items()}
        if isinstance(covariates, pd.DataFrame) and len(named) < covariates.shape[1]:
            raise InputError("Two covariates have the same name. Give each column its own.")
        return named
    if isinstance(covariates, pd.Series | xr.DataArray) and covariates.ndim == 1:
        return {str(covariates.name or "covariate"): covariates}
    if isinstance(covariates, list | tuple | pd.Index) and all(isinstance(name, str) for name in covariates):
        return {name: name for name in covariates}
    if isinstance(covariates, np.ndarray) and covariates.ndim in (1, 2):
        columns = covariates.reshape(len(covariates), -1).T
        return {f"covariate {number}": column for number, column in enumerate(columns, 1)}
    raise InputError(
        "covariates must be names of sample coordinates, a DataFrame indexed by sample id, or an array "
        "with a row for each sample."
    )


def _is_categorical(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)

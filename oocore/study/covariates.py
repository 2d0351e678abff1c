"""From the user's covariates to the variables of a model: numbers, or the levels of a factor."""

import re
import shlex
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.design.terms import Factor
from oocore.errors import InputError, StudyWarning, listing
from oocore.io.base.request import option
from oocore.io.metadata.annotations import DECLARED_TYPE, id_text, text_among_numbers
from oocore.io.metadata.column_names import name_and_type
from oocore.io.metadata.roles import Role, role_of
from oocore.io.metadata.spellings import lookalikes
from oocore.stream.memory import check_fits
from oocore.study.codes import code_for_missing, sign_of_codes
from oocore.study.labels import Labelled, per_sample


def covariate_columns(data: Labelled, covariates: Any) -> dict[str, pd.Series]:
    """Each covariate by name, over all samples. An infinite number counts as missing.

    As in a formula, ``"C(batch)"`` is a factor whatever it holds, and ``"I(score)"`` is a quantity.
    """
    columns = {}
    for name, given in _by_name(covariates).items():
        kind = None
        if isinstance(given, str) and given not in data.coords:
            given, kind = name_and_type(given)
        values = per_sample(data, given, "covariates")
        if values.dtype.kind in "fO":
            values = values.mask(values.isin([np.inf, -np.inf]))
        if kind == "numeric" and _is_categorical(typed(values.dropna())):
            raise InputError(f"{name} needs numbers. {_why_text(given, values.dropna()) or 'It has labels.'}")
        source = data.coords.get(given) if isinstance(given, str) else given
        kind = kind or _declared_type(source)
        is_categorical = isinstance(getattr(source, "dtype", None), pd.CategoricalDtype)
        if kind == "categorical" or (kind is None and is_categorical):
            values = values.astype("category")
        values = values.copy()
        values.attrs = {DECLARED_TYPE: kind}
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
    factor = pd.Series(pd.Categorical(values.to_numpy(), levels), values.index)
    factor.attrs = values.attrs
    return factor


def as_factor(name: str, values: pd.Series) -> Factor:
    """A typed covariate as a variable of a model."""
    if not _is_categorical(values):
        return Factor(name, values.to_numpy()[:, None])
    levels = values.cat.codes.to_numpy(int)
    check_fits(
        64 * len(levels) * int(levels.max()), f"The covariate {name!r}", "Give it as strata (--strata)."
    )
    return Factor.of_levels(name, levels)


def typing_warnings(name: str, values: pd.Series, factors: Sequence[np.ndarray] = ()) -> list[StudyWarning]:
    """Warnings if a typed covariate holds nothing, or may have been meant as the other type.

    `factors` are the tested ones, such as the groups, each as a number for each sample's level.
    """
    levels = list(values.unique())
    if len(levels) == 1:
        return [
            StudyWarning(f"The covariate {name!r} is the same for all samples, so it adjusts for nothing.")
        ]
    is_declared = _declared_type(values) is not None
    if _is_categorical(values):
        found = [StudyWarning(text) for text in lookalikes(levels, levels, f"levels of {name!r}")]
        is_meant = _declared_type(values) == "categorical"
        if not is_meant and (reason := _why_text(name, values)):
            cause = (
                f"The covariate {name!r} is text or categories, so each of its {len(levels):,} values is a "
                "level of a factor."
            )
            found.append(StudyWarning(cause, f"{reason} If it is a factor, write C({name})."))
        return found
    numbers = values.to_numpy(float)
    if (code := code_for_missing(numbers)) is not None:
        cause = f"The covariate {name!r} has the value {code}, far from all others, which enters as a number."
        return [StudyWarning(cause, f"If it marks a gap, pass {option('missing_value', str(code))}.")]
    if not is_declared and (sign := sign_of_codes(name, numbers, factors)):
        return [_codes_warning(name, len(levels), sign)]
    return []


def as_factor_name(name: str) -> str:
    """How covariates and formulas name a column that is to be a factor."""
    return f"C({name})"


def _codes_warning(name: str, n_levels: int, sign: str) -> StudyWarning:
    factor = as_factor_name(name)
    cause = (
        f"The covariate {name!r} holds numbers, so it enters as a straight line. Its {n_levels:,} values may "
        f"be only codes: {sign}."
    )
    otherwise = f"If they are amounts, I({name}) says so."
    return StudyWarning(
        cause,
        f'To fit a factor, write covariates="{factor}" (--covariates {shlex.quote(factor)}). {otherwise}',
        way_out_with_formula=f"To fit a factor, wrap its name in C(). {otherwise}",
    )


def _why_text(name: str, values: pd.Series) -> str | None:
    """If labels look like a quantity, what keeps them from being numbers, and the way out."""
    texts = [id_text(value) for value in values]
    distinct = list(dict.fromkeys(texts))
    if odd := text_among_numbers(texts):
        samples = values.index[np.isin(texts, odd)]
        return (
            f"It is numbers but for {listing(odd, 4)}, in the samples {listing(samples, 4)}. Correct those "
            f"cells, or if they mark a gap, pass {option('missing_value', odd[0])}."
        )
    if with_commas := [text for text in distinct if re.fullmatch(r"[-+]?[\d.]*\d,\d[\d,.]*", text)]:
        return (
            f"The comma in {listing(with_commas, 2)} may be a decimal mark or separate thousands. Write all "
            f"its numbers one way, or pass {option('decimal', ',')} or {option('decimal', '.')}."
        )
    if role_of(name) in (Role.BATCH, Role.UNIT):
        return None
    numeric = [text for text in distinct if re.match(r"[-+<>~($€£ ]*[.,]?\d", text)]
    are_many = len(numeric) > 8 or len(numeric) > max(3, len(texts) / 3)
    if not are_many or len(numeric) <= 0.8 * len(distinct):
        return None
    odd = [text for text in numeric if not re.fullmatch(r"-?(0|[1-9]\d*)(\.\d\d?)?", text)] or numeric
    return (
        f"It has cells such as {listing(odd, 3)}. If it is a quantity, make all of its values numbers, with "
        "no units, dates or thousands separators."
    )


def _declared_type(values: Any) -> str | None:
    kind: str | None = getattr(values, "attrs", {}).get(DECLARED_TYPE)
    return kind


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

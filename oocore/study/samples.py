"""The samples that take part in an analysis, and what the design's options say of each."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from oocore.errors import InputError, StudyWarning, listing, unknown, warn
from oocore.io.metadata.crossing import columns_named, in_order
from oocore.io.metadata.spellings import lookalikes
from oocore.study.covariates import covariate_columns
from oocore.study.formula import Formula
from oocore.study.labels import Labelled, annotation_names, as_python, chosen_levels, per_sample, sample_ids
from oocore.study.options import DesignOptions

#: The options that give each sample one label, and what a message calls that label.
LABEL_OF = {"groups": "group", "strata": "stratum", "units": "unit", "split_by": "split_by"}


class _Rest(str):
    """The type of `REST`, by which it is told from a label with the same text."""


#: As a reference, all samples outside a group, unless a group has this name.
REST = _Rest("rest")


@dataclass(frozen=True, eq=False)
class Samples:
    """Some samples of the data, with their labels and covariates."""

    #: Their positions in the data, in increasing order, and their ids.
    rows: np.ndarray
    ids: pd.Index
    #: The labels that were given, under the name of their option.
    labels: dict[str, pd.Series] = field(default_factory=dict)
    #: The covariates, or the variables of a formula.
    variables: dict[str, pd.Series] = field(default_factory=dict)
    #: The groups to compare, in order, and the labels that are pooled as the reference.
    groups: tuple[Any, ...] = ()
    reference: tuple[Any, ...] = ()

    @classmethod
    def all_of(cls, data: Labelled) -> "Samples":
        """Every sample, without labels."""
        return cls(np.arange(data.sizes["sample"]), sample_ids(data))

    @classmethod
    def chosen(cls, data: Labelled, options: DesignOptions, formula: Formula | None) -> "Samples":
        """The samples of the groups that the options name. Some may still lack a label or a covariate."""
        samples = cls.all_of(data)
        given = {option: getattr(options, option) for option in LABEL_OF}
        if formula is None and options.groups is None:
            given["groups"] = _default_groups(data)
        labels = {
            option: per_sample(data, each, option) for option, each in given.items() if each is not None
        }
        if formula is not None:
            return replace(samples, labels=labels, variables=_formula_columns(data, formula))
        variables = {} if options.covariates is None else covariate_columns(data, options.covariates)
        return replace(samples, labels=labels, variables=variables)._of_groups(options)

    @property
    def against_rest(self) -> bool:
        """Whether each group's reference is all other samples."""
        return any(isinstance(label, _Rest) for label in self.reference)

    def take(self, chosen: np.ndarray) -> "Samples":
        """Those that a mask marks."""
        if chosen.all():
            return self
        places = np.flatnonzero(chosen)
        return replace(
            self,
            rows=self.rows[places],
            ids=self.ids.take(places),
            labels={option: labels.take(places) for option, labels in self.labels.items()},
            variables={name: values.take(places) for name, values in self.variables.items()},
        )

    def places_of(self, some: "Samples") -> np.ndarray:
        """The positions among these samples of some of them."""
        has_every_row = self.rows[-1] == len(self.rows) - 1
        return some.rows if has_every_row else np.searchsorted(self.rows, some.rows)

    def group_codes(self, groups: Iterable[Any]) -> np.ndarray:
        """Each sample's place among these groups, or -1 if it is in none of them."""
        numbers = {label: number for number, label in enumerate(groups)}
        labels = self.labels["groups"]
        if isinstance(labels.array, pd.Categorical):
            codes = labels.array.codes
            found = labels.array.categories
        else:
            codes, found = pd.factorize(labels)
        # A missing label has the code -1, which picks the last entry.
        return np.array([*(numbers.get(as_python(label), -1) for label in found), -1])[codes]

    def incomplete(self, drop: bool) -> np.ndarray:
        """Mark the samples that lack a label or a covariate. Unless they may be dropped, they are refused."""
        gaps = {
            f"The {LABEL_OF[option]} label is missing": each.isna() for option, each in self.labels.items()
        }
        gaps |= {f"{name!r} is missing or infinite": each.isna() for name, each in self.variables.items()}
        incomplete = np.any([np.zeros(len(self.rows), bool), *gaps.values()], axis=0)
        if not incomplete.any():
            return incomplete
        causes = " ".join(
            f"{what} for the samples {listing(self.ids[lacking.to_numpy()])}."
            for what, lacking in gaps.items()
            if lacking.any()
        )
        count = f"{np.count_nonzero(incomplete):,} of {len(incomplete):,} samples"
        if incomplete.all():
            raise InputError(f"No sample is complete. {causes} Fill in the gaps, or leave out that column.")
        if not drop:
            raise InputError(
                f"{causes} Fill in the gaps, or leave out those {count} with drop_incomplete=True "
                "(--drop-incomplete)."
            )
        warn(StudyWarning(f"Left out {count}, which are incomplete. {causes}"))
        return incomplete

    def _of_groups(self, options: DesignOptions) -> "Samples":
        """The samples that `levels` and `reference` pick, with the groups in their order."""
        labels = self.labels["groups"]
        found = in_order(labels.dropna())
        reference = [] if options.reference is None else _reference(found, options.reference)
        if options.levels is not None:
            groups = chosen_levels(found, options.levels)
        elif options.groups is None and not reference:
            # Groups that were given one by one keep the order in which they were given.
            groups = labels.dropna().unique().tolist()
        else:
            groups = found
        warn(*lookalikes(found, [*reference, *groups], "groups"))
        others = [label for label in groups if label not in reference]
        samples = replace(
            self, groups=tuple(map(as_python, others)), reference=tuple(map(as_python, reference))
        )
        if options.levels is None or samples.against_rest:
            return samples
        return samples.take(samples.group_codes([*samples.reference, *samples.groups]) >= 0)


def _default_groups(data: Labelled) -> str:
    names = annotation_names(data)
    if "group" not in names:
        choices = f"a coordinate ({listing(names, 20)}) or " if names else ""
        raise InputError(
            f"Which samples are in which group? Give groups (--groups): {choices}a label for each."
        )
    return "group"


def _reference(found: list[Any], reference: Any) -> list[Any]:
    if isinstance(reference, _Rest) and reference not in found:
        return [reference]
    is_several = isinstance(reference, Iterable) and not isinstance(reference, str | tuple)
    labels = chosen_levels(found, reference if is_several else [reference])
    if not labels:
        raise InputError("The reference is empty. Name the group that the others are compared with.")
    return labels


def _formula_columns(data: Labelled, formula: Formula) -> dict[str, pd.Series]:
    known = annotation_names(data)
    for name in formula.names:
        if columns_named(name, known) is None:
            hint = " To subtract, put a space before the minus." if "-" in name else ""
            raise InputError(f"{unknown('sample coordinate in the formula', name, known)}{hint}")
    return covariate_columns(data, formula.names)

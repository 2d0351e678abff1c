"""What ran, and what to know before relying on it, in one form for every result."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields, replace
from typing import Any

import oocore
from oocore.errors import StudyWarning, listing, raise_warning, warnings_sent_to

#: The attributes in which opened data says how it was made. Results and saved distances carry them on.
PROVENANCE = ("source", "where", "aggregate", "transform", "transform_seed")
#: What the record says of labels that were passed as values, and not by the name of a column.
GIVEN_LABELS = "(given labels)"


@dataclass(eq=False)
class Record:
    """The study fills it in as the analysis goes. docs/records.md describes each field."""

    # The data
    source: str | None = None
    where: str | None = None
    aggregate: str | None = None
    transform: str | None = None
    transform_seed: int | None = None
    notes: list[str] = field(default_factory=list)
    # The design
    groups: str | None = None
    levels: list[str] | None = None
    formula: str | None = None
    term: str | None = None
    contrast: str | None = None
    strata: str | None = None
    covariates: list[str] | None = None
    units: str | None = None
    split_by: str | None = None
    drop_incomplete: bool = False
    incomplete: list[str] = field(default_factory=list)
    n_unmatched: int = 0
    replicates: str | None = None
    relabelling: str | None = None
    approximate: bool = False
    # The pass
    missing: str = "raise"
    standardize: bool = False
    n_samples: int | None = None
    n_features: int | None = None
    n_dropped: int = 0
    n_imputed: int = 0
    # The resampling
    n_resamples: int | None = None
    seed: int | None = None
    version: str = oocore.__version__

    warnings: list[StudyWarning] = field(default_factory=list)
    #: Whether to keep warnings without raising them, as one level of a split study does.
    quiet: bool = False

    def keeping_warnings(self) -> AbstractContextManager[None]:
        """A block in which every warning, from any part of the package, comes to this record."""
        return warnings_sent_to(self.keep)

    def keep(self, warning: StudyWarning) -> None:
        """Keep a warning and raise it, unless it has been given already."""
        if warning in self.warnings:
            return
        self.warnings.append(warning)
        if not self.quiet:
            raise_warning(self._text(warning))

    @property
    def warning_texts(self) -> list[str]:
        return [self._text(warning) for warning in self.warnings]

    def for_level(self) -> "Record":
        """A record for one level of a split study, whose warnings the whole study's record will raise."""
        return replace(self, warnings=[], quiet=True)

    def as_dict(self) -> dict[str, Any]:
        """The record in the types that JSON holds."""
        facts = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "quiet"}
        return facts | {"warnings": self.warning_texts}

    def _text(self, warning: StudyWarning) -> str:
        return warning.text(formula=self.formula is not None)


def name_of(labels: Any) -> str | None:
    """How the record names groups, strata or units."""
    return labels if labels is None or isinstance(labels, str) else GIVEN_LABELS


def each_once(found: Mapping[Any, list[StudyWarning]], suffix: str = "") -> list[StudyWarning]:
    """The warnings of many groups or levels, each once and with the labels of all that it is about."""
    labels_of: dict[StudyWarning, list[Any]] = defaultdict(list)
    for label, warnings in found.items():
        for warning in warnings:
            labels_of[warning].append(label)
    return [warning.within(f"{listing(labels, 5)}{suffix}") for warning, labels in labels_of.items()]

"""The study that every analysis takes: the data, the samples that take part, and the record."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from oocore.caching import cached_property
from oocore.design.builder import StudyDesign, build_design
from oocore.design.design import Design
from oocore.design.effects import LinearDesign, between_groups, of_contrast
from oocore.design.limits import few_degrees_warnings
from oocore.design.unit_sizes import matched_samples, matching_warning
from oocore.errors import InputError, StudyWarning, listing, warn, warnings_sent_to
from oocore.io.base.reach import labels_within_reach, within_reach
from oocore.io.metadata.crossing import in_order
from oocore.io.metadata.spellings import lookalikes
from oocore.metrics import Reduction
from oocore.study.checks import StudyChecks
from oocore.study.checks.dominance import dominance_warnings
from oocore.study.contrasts import contrast_text, contrast_weights
from oocore.study.data import as_data, count_features, is_distances, with_features
from oocore.study.formula import Formula
from oocore.study.hypotheses import formula_design, group_hypothesis
from oocore.study.labels import as_python
from oocore.study.measured import Measured
from oocore.study.options import DesignOptions, RunOptions
from oocore.study.record import PROVENANCE, Record, name_of
from oocore.study.samples import Samples
from oocore.study.stored import Stored
from oocore.study.unit_sums import summed_by_unit


@dataclass(frozen=True, eq=False)
class Study:
    """The data and its design, before any value is read. `oocore.study.reading` reads it."""

    data: xr.DataArray | xr.Dataset
    #: The distances, if those were given in place of measurements.
    stored: Stored | None
    samples: Samples
    options: DesignOptions
    formula: Formula | None
    #: How missing values are treated, and whether features are standardised. It has no summaries yet.
    cleaning: Reduction
    run: RunOptions
    record: Record
    #: For one level of a split study, the number of samples in all the levels that are read with it.
    n_read_together: int | None = None

    @classmethod
    def open(cls, data: Any, design: DesignOptions | None, run: RunOptions, record: Record) -> "Study":
        """Bring the data to one form, and choose the samples. Without a `design`, all take part."""
        options = design or DesignOptions()
        formula = None if options.formula is None else Formula.of(options.formula)
        data = _opened(data, design, formula, run.sample_dim)
        cleaning = Reduction((), run.missing, run.standardize)
        stored = Stored.of(data) if is_distances(data) else None
        if stored:
            stored.check_settings(run.missing, run.standardize)
            data = stored.dataset
            cleaning = Reduction((), data.attrs.get("missing", "raise"), bool(data.attrs.get("standardize")))
        samples = Samples.all_of(data) if design is None else Samples.chosen(data, options, formula)
        study = cls(data, stored, samples, options, formula, cleaning, run, record)
        if design is not None:
            incomplete = samples.incomplete(options.drop_incomplete)
            record.incomplete = [str(sample) for sample in samples.ids[incomplete]]
            study = study.select(~incomplete)
        if run.sums_units and options.units is not None:
            study = study._summed_by_unit()
        study._fill_in_record()
        return study if options.split_by is not None else study.with_matched_units()

    @property
    def seed(self) -> int:
        return int(self.run.rng)

    @property
    def n_resamples(self) -> int:
        """The number of random permutations, in an analysis whose signature gives it a default."""
        if self.run.n_resamples is None:
            raise InputError("n_resamples must be a whole number of at least 1, not None.")
        return int(self.run.n_resamples)

    @property
    def n_samples(self) -> int:
        return len(self.samples.rows)

    @property
    def n_samples_of_whole(self) -> int:
        """The number of samples in the pass, among which its memory is shared."""
        return self.n_read_together or self.n_samples

    @property
    def n_features(self) -> int | None:
        """The number of features before any are dropped. Precomputed distances do not say."""
        return self.stored.n_features if self.stored else count_features(self.measurements)

    @property
    def measurements(self) -> xr.DataArray:
        """The data, for work that needs the features themselves."""
        return with_features(self.data)

    @property
    def is_precomputed(self) -> bool:
        return bool(self.stored and self.stored.is_precomputed)

    @cached_property
    def checks(self) -> StudyChecks:
        """What looks for other reasons why the groups may differ."""
        named = [self.options.strata, self.options.units, *self.samples.variables]
        in_design = [name for name in named if isinstance(name, str)]
        return StudyChecks.of(self.data, self.samples.rows, self.options.groups, in_design)

    def select(self, chosen: np.ndarray) -> "Study":
        """The study of the samples that a mask marks. A group that `levels` names stays, even if empty."""
        samples = self.samples.take(chosen)
        if samples is not self.samples and samples.groups and self.options.levels is None:
            present = set(samples.group_codes(samples.groups))
            groups = [label for code, label in enumerate(samples.groups) if code in present]
            samples = replace(samples, groups=tuple(groups))
        return replace(self, samples=samples)

    def split(self) -> dict[Any, "Study"]:
        """A study with a record of its own for each level of `split_by`, in order."""
        labels = self.samples.labels["split_by"]
        levels = in_order(labels)
        warn(*lookalikes(levels, levels, "levels of split_by"))
        studies = {}
        for level in levels:
            selected = self.select(labels.isin([level]).to_numpy())
            study = replace(selected, record=self.record.for_level(), n_read_together=self.n_samples)
            study.record.n_samples = study.n_samples
            study = study.with_matched_units()
            absent = [label for label in self.samples.groups if label not in study.samples.groups]
            if absent and len(study.samples.groups) > 1 and not self.samples.reference:
                cause = f"There is no sample of {listing(absent)}, so only the other groups are compared."
                study.record.keep(StudyWarning(cause))
            studies[as_python(level)] = study
        return studies

    def design_of_groups(self, *, permutes: bool = True) -> StudyDesign:
        """Build the design that compares the groups, give its warnings, and put it on record.

        A test whose null distribution has a closed form passes `permutes=False`.
        """
        built = build_design(group_hypothesis(self.samples, self.options))
        self._put_on_record(built, permutes)
        return built

    def linear_design(self, *, permutes: bool = True) -> LinearDesign:
        """As `design_of_groups`, for whichever was given: groups, a contrast of them, or a formula's term."""
        if self.formula is not None:
            built = formula_design(self.samples, self.options, self.formula)
            self.record.term = built.hypothesis.tested.name
        elif self.options.contrast is None:
            built = between_groups(build_design(group_hypothesis(self.samples, self.options)))
        else:
            weights = contrast_weights(self.options.contrast, self.samples.groups)
            self.record.contrast = contrast_text(weights, self.samples.groups)
            of_groups = build_design(group_hypothesis(self.samples, self.options))
            built = of_contrast(of_groups, weights, self.record.contrast)
        self._put_on_record(built, permutes)
        return built

    def within_reach(self) -> "Study":
        """The study with any values that only the client can see sent to the cluster, for several passes."""
        return self if self.stored else replace(self, data=within_reach(self.data))

    def take_stock(self, measured: Measured, design: Design | None = None) -> None:
        """After the pass: record its counts, and warn of whatever else goes with the design's groups."""
        self.record.n_features = measured.n_features
        self.record.n_dropped = measured.n_dropped
        self.record.n_imputed = measured.n_imputed
        if measured.before_log is not None:
            warn(*self.checks.transform_warnings(measured))
        if measured.spreads is not None:
            warn(*dominance_warnings(measured.spreads, self.measurements))
        if design is not None:
            warn(*self.checks.warnings(design, measured.tallies))

    def _put_on_record(self, built: StudyDesign, permutes: bool) -> None:
        warn(*built.warnings)
        if permutes:
            warn(*few_degrees_warnings(built.design))
            self.record.relabelling = built.description
        self.record.replicates = built.replicates
        self.record.approximate = not built.exact

    def with_matched_units(self) -> "Study":
        """The study without the random samples by which one group's units are larger than another's."""
        # With `sums_units`, as for voom, every sample counts: the analysis weighs the units' sums itself.
        if self.options.units is None or self.run.sums_units or self.run.matches_units_itself:
            return self
        try:
            # The analysis builds its own design, and gives the same warnings and refusals then.
            with warnings_sent_to(lambda warning: None):
                built = self._design_for_matching()
        except InputError:
            return self
        if built.paired and self.run.tests_means:
            return self
        kept = matched_samples(built.design, self.seed)
        if kept.all():
            return self
        self.record.keep(matching_warning(kept))
        self.record.n_samples = int(np.count_nonzero(kept))
        self.record.n_unmatched = int(np.count_nonzero(~kept))
        return self.select(kept)

    def _design_for_matching(self) -> StudyDesign:
        if self.formula is not None:
            return formula_design(self.samples, self.options, self.formula)
        all_groups = replace(self.samples, groups=(*self.samples.reference, *self.samples.groups))
        return build_design(group_hypothesis(all_groups, self.options))

    def _summed_by_unit(self) -> "Study":
        """The study whose samples are the sums of this one's, for each unit and tested value."""
        place = None if self.formula is None else self.formula.place_of(self.options.term)
        tested = [] if self.formula is None or place is None else self.formula.variables_of(place)
        data, samples = summed_by_unit(self.measurements, self.samples, tested)
        return replace(self, data=data, samples=samples)

    def _fill_in_record(self) -> None:
        """Record what is known before the design is built."""
        record = self.record
        options = self.options
        for name in PROVENANCE:
            setattr(record, name, as_python(self.data.attrs.get(name)))
        record.notes = [str(note) for note in np.atleast_1d(self.data.attrs.get("notes", []))]
        record.groups = name_of(options.groups)
        record.strata = name_of(options.strata)
        record.units = name_of(options.units)
        record.drop_incomplete = bool(options.drop_incomplete)
        if options.levels is not None:
            record.levels = [str(label) for label in self.samples.groups]
        if self.samples.variables and self.formula is None:
            record.covariates = list(self.samples.variables)
        if options.split_by is not None:
            record.split_by = _column_name(options.split_by)
        record.missing = self.cleaning.missing
        record.standardize = bool(self.cleaning.standardize)
        record.n_samples = self.n_samples
        record.n_features = self.n_features
        record.n_resamples = as_python(self.run.n_resamples)
        record.seed = self.seed


@contextmanager
def open_study(data: Any, arguments: Mapping[str, Any], *, labelled: bool = True) -> Iterator[Study]:
    """The study that an entry point's arguments describe. Its record keeps every warning of the block.

    `arguments` may hold others too: only the fields of `DesignOptions` and `RunOptions` are taken.
    """
    design = DesignOptions.among(arguments) if labelled else None
    run = RunOptions.among(arguments)
    record = Record(formula=None if design is None else design.formula)
    with record.keeping_warnings():
        yield Study.open(data, design, run, record)


def _opened(data: Any, design: DesignOptions | None, formula: Formula | None, sample_dim: str) -> Any:
    """The data in its one form. Columns of a table that the design names are not taken for features."""
    if design is None:
        return labels_within_reach(as_data(data, sample_dim))
    variables = design.covariates if formula is None else formula.names
    columns = (design.groups, design.strata, variables, design.units, design.split_by)
    return labels_within_reach(as_data(data, sample_dim, *columns))


def _column_name(labels: Any) -> str:
    """What to call the dimension or index level that the labels become."""
    return labels if isinstance(labels, str) else str(getattr(labels, "name", None) or "split")

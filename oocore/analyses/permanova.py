"""How much of the distances between samples does each term of a linear model explain?"""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from oocore.analyses.levels import TableAnalysis, tabulate
from oocore.analyses.memory import bytes_to_test, check_matrices_fit, check_resamples_fit
from oocore.analyses.permuting import permute, with_room_to_test
from oocore.analyses.whole_groups import matrices_request
from oocore.design.builder import StudyDesign, build_design
from oocore.design.design import Design
from oocore.design.hypothesis import Hypothesis
from oocore.design.limits import few_degrees_warnings, resolution_warnings
from oocore.design.unit_sizes import matched_samples, matching_warning
from oocore.errors import InputError, StudyWarning, warn
from oocore.inference.relabellings import Plan
from oocore.methods.gower import gower_centred
from oocore.methods.permanova import TermTest, pseudo_f, sums_of_squares
from oocore.metrics import MADD, Metric
from oocore.stream.blas import blas_threads_for
from oocore.stream.held import Held
from oocore.stream.progress import progress_bar, shared_among
from oocore.stream.running import Advance
from oocore.study.formula import Formula
from oocore.study.hypotheses import formula_model, term_hypotheses
from oocore.study.measured import Measured
from oocore.study.stored import PRECOMPUTED
from oocore.study.study import Study

_LAST_ROWS = ["Residual", "Total"]


def run(study: Study, metric: Metric | MADD, by: str) -> pd.DataFrame:
    return tabulate(study, partial(_Permanova, metric=metric, by=by), "Reading")


class _Permanova(TableAnalysis):
    def __init__(self, study: Study, metric: Metric | MADD, by: str) -> None:
        self.study = study
        self.metric = metric
        if isinstance(metric, MADD):
            metric.check(study.n_samples)
        # A term's design holds matrices of all samples, so the room is checked before any is built.
        unlabelled = Design.of(np.zeros(study.n_samples, int), covariates=np.zeros(study.n_samples))
        check_matrices_fit([], [metric], unlabelled)
        self.nbytes = bytes_to_test([], [metric], unlabelled)
        self.model = formula_model(study.samples, cast(Formula, study.formula), by)
        if clash := [term.name for term in self.model.terms if term.name in _LAST_ROWS]:
            raise InputError(
                f"The table has a row {clash[0]!r} of its own. Give that coordinate another name."
            )

        #: The design of each term that can be tested, and a sentence on every term.
        self.designs: dict[str, StudyDesign] = {}
        self.descriptions: dict[str, str] = {}
        hypotheses = term_hypotheses(study.samples, study.options, self.model)
        self._build_designs(hypotheses)
        study.record.approximate = not all(each.exact for each in self.designs.values())
        self.request = matrices_request(study, [metric])

    def finish(self, held: Held) -> pd.DataFrame:
        study = self.study
        counts = held.then(Measured.with_results).result()
        study.take_stock(counts)
        for name, built in self.designs.items():
            if (design := self._as_groups(built)) is not None:
                _warn_for(name, study.checks.warnings(design, counts.tallies))

        gram = with_room_to_test(held, self.nbytes).then(partial(_centred_distances, self.metric))
        with progress_bar("Relabelling", study.run.progress) as advance, blas_threads_for(study.n_samples):
            sums = gram.then(partial(sums_of_squares, self.model)).result()
            step = shared_among(advance, len(self.designs))
            pvalues = {name: self._pvalue(name, gram, step) for name in self.designs}
        names = [term.name for term in self.model.terms]
        degrees_of_freedom = self.model.degrees_of_freedom
        columns = {"df": degrees_of_freedom, "sum_of_squares": sums, "r2": sums / sums[-1]}
        table = pd.DataFrame(columns, pd.Index(names + _LAST_ROWS, name="term"))
        table["statistic"] = pd.Series(pseudo_f(sums, degrees_of_freedom), names)
        table["pvalue"] = pd.Series(pvalues)
        table.attrs = {
            "by": self.model.by,
            "metric": PRECOMPUTED if study.is_precomputed else self.metric.name,
            "exact": not study.record.approximate,
            "approximate": [name for name, built in self.designs.items() if not built.exact],
            "relabelling": self.descriptions,
        }
        return table

    @staticmethod
    def facts_of_all(facts: list[dict[Any, Any]]) -> dict[Any, Any]:
        approximate = list(dict.fromkeys(name for each in facts for name in each["approximate"]))
        return TableAnalysis.facts_of_all(facts) | {"exact": not approximate, "approximate": approximate}

    def _build_designs(self, hypotheses: list[Hypothesis]) -> None:
        """Build each term's design, and refuse the formula only if no term has one."""
        refusals = {}
        for hypothesis in hypotheses:
            name = hypothesis.tested.name
            try:
                self.designs[name] = build_design(hypothesis)
                self.descriptions[name] = self.designs[name].description
            except InputError as error:
                refusals[name] = str(error)
                self.descriptions[name] = f"Not tested. {error}"
        if not self.designs:
            name, reason = next(iter(refusals.items()))
            raise InputError(f"The term {name!r} cannot be tested. {reason}")
        for name, reason in refusals.items():
            # A term that only adjusts for the strata is not meant to be tested.
            if name != self.study.record.strata:
                warn(StudyWarning(f"The term {name!r} has no p-value. {reason}"))
        for name, built in self.designs.items():
            check_resamples_fit(1, built.design, self.study.n_resamples)
            too_small = resolution_warnings(built.design, self.study.n_resamples)
            _warn_for(name, [*built.warnings, *few_degrees_warnings(built.design), *too_small])

    def _pvalue(self, name: str, gram: Held, advance: Advance | None) -> float:
        """A term's p-value, on samples that match the sizes of its units if those go with the term."""
        study = self.study
        built = self.designs[name]
        design = built.design
        # A unit's own effect needs all of its samples.
        if design.units is not None and built.unit_effects is None:
            kept = matched_samples(design, study.seed)
            if not kept.all():
                _warn_for(name, [matching_warning(kept)])
                covariates = None if design.covariates is None else design.covariates[kept]
                built = replace(
                    built, design=replace(design, units=design.units[kept], covariates=covariates)
                )
                gram = gram.then(partial(_among, kept))
        test = gram.then(partial(TermTest, built, n_resamples=study.n_resamples, seed=study.seed))
        shares = permute(test, Plan(design, study.n_resamples, study.seed), advance)
        return float(test.then(TermTest.pvalue, *shares).result())

    def _as_groups(self, built: StudyDesign) -> Design | None:
        """The design of a factor among the main effects, under its labels, for the checks of the study."""
        term = built.hypothesis.tested
        variables = self.study.samples.variables
        name = term.name if term.name in variables else term.name.removeprefix("C(").removesuffix(")")
        if name not in variables or not term.categorical:
            return None
        first_samples = np.unique(built.design.sample_codes, return_index=True)[1]
        return replace(built.design, labels=tuple(variables[name].iloc[first_samples]))


def _centred_distances(metric: Metric | MADD, measured: Measured) -> np.ndarray:
    ((computed, distances),) = measured.results.items()
    if isinstance(metric, MADD) and computed != metric:
        distances = metric.derive(distances)
    if not distances.any():
        raise InputError(
            "All samples are 0 apart, so there is nothing to explain. Check the data and metric."
        )
    return gower_centred(np.asarray(distances))


def _among(kept: np.ndarray, gram: np.ndarray) -> np.ndarray:
    return gram[np.ix_(kept, kept)]


def _warn_for(term: str, warnings: list[StudyWarning]) -> None:
    warn(*(warning.within(f"the term {term!r}") for warning in warnings))

"""Which samples lie where one group is in excess?"""

from functools import partial

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from oocore.analyses.kept_values import Form, KeptValues
from oocore.analyses.levels import TableAnalysis, tabulate
from oocore.analyses.memory import check_resamples_fit
from oocore.analyses.permuting import with_room_to_test
from oocore.analyses.whole_groups import matrices_request, neighbourhoods_table, pooled_sample
from oocore.design.design import generator
from oocore.design.limits import resolution_warnings
from oocore.errors import check_count, warn
from oocore.inference.bins import Bins
from oocore.inference.relabellings import Plan
from oocore.methods.local.excess import check_neighbourhoods
from oocore.methods.local.neighbourhoods import Neighbourhoods, search_for
from oocore.metrics import METRICS
from oocore.stream.held import Held, Here
from oocore.stream.memory import check_fits
from oocore.stream.neighbours import plan_neighbours
from oocore.stream.progress import progress_bar
from oocore.stream.tasks import TasksAfterPass
from oocore.study.measured import Measured
from oocore.study.study import Study

_EUCLIDEAN = METRICS["euclidean"]
# With more rows than this, drawing the permutations would take longer than all else, so bins are permuted.
_MOST_WITHOUT_BINS = 10_000
_BINS = 2048
# A member of a neighbourhood is held as a distance, a place and a weight, each in a few copies.
_BYTES_PER_MEMBER = 64


def run(study: Study, k: int | None) -> pd.DataFrame:
    if k is not None:
        check_count("k", k, 2)
    return tabulate(study, partial(_AroundEachSample, k=k), "Finding neighbours")


class _AroundEachSample(TableAnalysis):
    def __init__(self, study: Study, k: int | None) -> None:
        self.study = study
        self.design = design = study.design_of_groups().design
        check_neighbourhoods(design, k)
        check_resamples_fit(1, design, study.n_resamples)
        self.search = search_for(design, k, study.seed, n_features=study.n_features)
        self.nbytes = _BYTES_PER_MEMBER * self.search.size * study.n_samples_of_whole
        check_fits(
            self.nbytes, f"Keeping {self.search.size:,} neighbours of each sample", "Choose a smaller k."
        )
        self.bins = self._bins()
        self.plan = Plan(design if self.bins is None else self.bins.design, study.n_resamples, study.seed)
        warn(*resolution_warnings(self.plan.design, study.n_resamples))
        if study.stored:
            self.request = matrices_request(study, [_EUCLIDEAN])
        else:
            self.kept = KeptValues(study, design, [Form.of(_EUCLIDEAN, design)], self.search.order)
            self.request = self.kept.request

    def after_pass(self, tasks: TasksAfterPass, measured: TaskRef) -> TaskRef:
        values_among = self.kept.values(tasks, measured, Form.of(_EUCLIDEAN, self.design))
        members = plan_neighbours(tasks, values_among, self.search)
        return tasks.follow("members", _with_members, measured, members)

    def finish(self, held: Held) -> pd.DataFrame:
        study = self.study
        search = self.search
        study.take_stock(held.then(Measured.with_results).result(), self.design)
        if study.stored:
            distances = pooled_sample(study, held.result(), self.design).sample_matrix(_EUCLIDEAN)
            members: Held = Here(search.in_matrix(distances))
        else:
            members = with_room_to_test(held, self.nbytes).then(_members)
        neighbourhoods = members.then(partial(Neighbourhoods, self.design, search.centres))
        with progress_bar("Relabelling", study.run.progress) as advance:
            scanning = partial(Neighbourhoods.scan, plan=self.plan, bins=self.bins)
            scan = neighbourhoods.with_progress(scanning, advance).result()
        table = neighbourhoods_table(scan, np.argsort(search.centres), study.samples.ids)
        table.attrs = {"groups": self.design.samples_by_group, "k": search.size}
        return table

    def _bins(self) -> Bins | None:
        """Deal very many rows into random bins, if the design allows it, and say so in the record."""
        design = self.design
        if design.n_rows <= _MOST_WITHOUT_BINS or not design.scheme.exact:
            return None
        bins = Bins.of(design, _BINS, generator(self.study.seed, "bins"))
        record = self.study.record
        record.relabelling = f"{record.relabelling} {bins.describe(design)}"
        return bins


def _with_members(measured: Measured, members: np.ndarray) -> Measured:
    return measured.with_results(members=members)


def _members(measured: Measured) -> np.ndarray:
    return np.asarray(measured.results["members"])

"""The default test's power beside that of its seven distance tests, and its size."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from benchmarks.validation.one_pass import ADDED, PUBLISHED
from benchmarks.validation.rows import ALPHA, Row, repeated
from oocore.design.design import Design
from oocore.inference.combination import combined
from oocore.inference.permutation import resample
from oocore.methods.catalogue import one_pass_tests
from oocore.methods.default.gram_tests import scan_for
from oocore.methods.engine import summaries_for
from oocore.methods.local.excess import FEWEST_SAMPLES, LocalExcess
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import choose_tests
from oocore.metrics import Reduction
from oocore.simulation.panel import group_codes
from oocore.simulation.scenarios import SCENARIOS

RUNS, NULL_RUNS, RESAMPLES = 500, 1000, 999
WITHOUT_LOCAL = "without local-excess"


@dataclass(frozen=True)
class Planted:
    """A random split of one class of real arrays, with some features moved in the second half."""

    row: Row
    moved: int
    shift: float

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.row.sizes

    def __str__(self) -> str:
        return f"{self.row}, {self.moved} features by {self.shift:g} SD"

    def values(self, run: int) -> np.ndarray:
        values, rng = self.row.values(run), np.random.default_rng(self.row.seed(run))
        moved = rng.permutation(values.shape[1])[: self.moved]
        deviations = self.row.members()[:, moved].std(axis=0, ddof=1)
        values[self.sizes[0] :, moved] += self.shift * rng.choice([-1, 1], self.moved) * deviations
        return values


B_CELLS = Row("chiaretti_all", (15, 15), "groups=B/B")
NORMAL_PROSTATE = Row("singh_prostate", (15, 15), "groups=normal/normal")
#: The eight scenarios of real arrays, and whether the default's parts and weights were tuned on each.
ARRAYS: dict[Row | Planted, bool] = {
    Row("chiaretti_all", (12, 12), "groups=BCR/ABL|NEG"): True,
    Row("singh_prostate", (10, 10), "groups=tumour/normal"): False,
    Row("alon_colon", (10, 10), "groups=tumour/normal"): True,
    Row("uci_arcene", (15, 15), "groups=cancer/healthy"): True,
    Planted(B_CELLS, 5, 2): False,
    Planted(B_CELLS, 50, 1.2): True,
    Planted(B_CELLS, 500, 0.6): True,
    Planted(NORMAL_PROSTATE, 500, 0.6): False,
}
_LAPOINTE = Row("lapointe_prostate_subset2000", (15, 15), "groups=T/T")
UNSEEN: list[Row | Planted] = [
    Row("lapointe_prostate_subset2000", (6, 6), "groups=T/N"),
    Planted(_LAPOINTE, 5, 2),
    Planted(_LAPOINTE, 50, 1.2),
    Planted(_LAPOINTE, 500, 0.6),
    Planted(Row("chiaretti_all", (15, 15), "groups=T/T"), 50, 1.2),
    Row("uci_sonar", (15, 15), "groups=mine/rock"),
    Row("ucr_ecg200", (8, 8), "groups=1/-1"),
    Row("ucr_gunpoint", (15, 15), "groups=1/2"),
]
REAL_SPLITS = [
    Row("alon_colon", (20, 20), "groups=tumour/tumour"),
    Row("chiaretti_all", (10, 20), "groups=B/B"),
    Row("uci_arcene", (15, 15), "groups=healthy/healthy"),
]


def rejections(study: Row | Planted, n_runs: int, n_resamples: int) -> pd.Series:
    """The share of runs in which the default rejects, and in which some of its parts together do.

    All are combined from the same statistics, so their differences are more precise than each share.
    """
    design = Design.of(group_codes(study.sizes))
    runs = iter(range(n_runs))
    suite = choose_tests("default", design)
    summaries = summaries_for(need for test in suite.tests for need in test.needs())
    n_one_pass = len(one_pass_tests(design))
    n_without = len(suite.only(lambda test: not isinstance(test, LocalExcess)).tests)

    def run(rng: np.random.Generator) -> dict[str, float]:
        values = study.values(next(runs))
        found = dict(zip(summaries, Reduction(summaries)(values).results, strict=True))
        pooled = PooledSample(found, design, values.shape[1], n_resamples, int(rng.integers(2**32)))
        # Single precision halves the time, as it does for large data.
        if scan := scan_for(suite.tests, pooled):
            (pooled.maxima,) = Reduction((scan,), single=True)(values.astype("f4")).results
        statistics = [test.prepare(pooled) for test in suite.tests]
        permuted = resample(statistics, pooled.plan)

        def of_first(count: int, weights: list[float] | None) -> float:
            return combined(
                statistics[:count], permuted[:count], None if weights is None else weights[:count]
            ).pvalue

        return {
            "default": of_first(len(statistics), suite.weights),
            "one-pass": of_first(n_one_pass, None),
            WITHOUT_LOCAL: of_first(n_without, suite.weights),
        }

    return (repeated(str(study), run, n_runs, "parts of the default", n_resamples) <= ALPHA).mean()


def _powers(studies: list[Row] | list[Row | Planted]) -> pd.DataFrame:
    found = [rejections(study, RUNS, RESAMPLES) for study in studies]
    return pd.DataFrame(found, [str(study).replace("|", " against ") for study in studies])


def cost_of_local_part() -> str:
    """The power with and without `local-excess`, in the scenarios that are large enough to have it."""
    powers = _powers([row for row in PUBLISHED if sum(row.sizes) >= FEWEST_SAMPLES])
    lines = [[name, f"{row['default']:.3f}", f"{row[WITHOUT_LOCAL]:.3f}"] for name, row in powers.iterrows()]
    return table(["Data", "Default", "Without `local-excess`"], lines)


def _power_table(powers: pd.DataFrame, tuned: list[bool] | None = None) -> str:
    lines = [
        [str(name), f"{row['default']:.2f}", f"{row['one-pass']:.2f}"] for name, row in powers.iterrows()
    ]
    if tuned is None:
        return table(["Data", "Default", "One pass"], lines)
    return table(
        ["Data", "Default", "One pass", "Tuned on"],
        [[*line, "yes" if on else "no"] for line, on in zip(lines, tuned, strict=True)],
    )


def _sizes() -> str:
    rows = [Row(name, scenario.sizes, "effect=0") for name, scenario in SCENARIOS.items()] + REAL_SPLITS
    sizes = np.array([rejections(row, NULL_RUNS, 199)["default"] for row in rows])
    error = np.sqrt(ALPHA * (1 - ALPHA) / NULL_RUNS)
    summary = (
        f"Over these {len(rows)} null designs the size is {sizes.mean():.4f} on average, and from "
        f"{sizes.min():.3f} to {sizes.max():.3f}. One standard error is {error:.3f}. Of the sizes, "
        f"{np.sum(abs(sizes - ALPHA) > 2 * error)} are more than two standard errors from {ALPHA}, and "
        f"{np.sum(abs(sizes - ALPHA) > 3 * error)} more than three."
    )
    lines = [[str(row), f"{size:.3f}"] for row, size in zip(rows, sizes, strict=True)]
    return f"{summary}\n\n{table(['Data', 'Size'], lines)}"


def sections() -> dict[str, str]:
    arrays, unseen, papers, added = map(_powers, ([*ARRAYS], UNSEEN, PUBLISHED, ADDED))
    groups = {
        "8 scenarios of real arrays, 5 of them used in tuning": arrays,
        "8 further scenarios of real data, none used in tuning": unseen,
        "25 simulated scenarios from the five papers, used in tuning": papers,
    }
    means = [
        [name, *(f"{value:.3f}" for value in powers[["default", "one-pass"]].mean())]
        for name, powers in groups.items()
    ]
    return {
        "default-headline": table(["Mean power over", "Default", "One pass"], means),
        "default-local-cost": cost_of_local_part(),
        "default-arrays": _power_table(arrays, [*ARRAYS.values()]),
        "default-unseen": _power_table(unseen),
        "default-simulated": _power_table(pd.concat([papers, added])),
        "default-size": _sizes(),
    }

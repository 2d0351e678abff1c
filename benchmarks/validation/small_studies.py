"""The size of the default where it is the rotation test, and what it finds in two small real studies."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import oocore
from benchmarks.arrays import real_array
from benchmarks.markdown import table
from benchmarks.validation.rows import ALPHA, repeated
from oocore.design.design import Design
from oocore.methods.engine import run_tests, summaries_for
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import choose_tests
from oocore.metrics import Reduction

RUNS = 1000
RESAMPLES = 199
N_FEATURES = 2000
#: Each data set, with the class that is split at random.
POOLS = {
    "chiaretti_all": "B",
    "singh_prostate": "normal",
    "alon_colon": "tumour",
    "lapointe_prostate_subset2000": "T",
    "uci_arcene": "healthy",
}
DESIGNS = {
    "2 + 2": Design.of([0, 0, 1, 1]),
    "3 + 3": Design.of([0, 0, 0, 1, 1, 1]),
    "2 + 4": Design.of([0, 0, 1, 1, 1, 1]),
    "Four pairs": Design.of([0, 1] * 4, strata=np.arange(8) // 2),
    "2 + 2 + 2": Design.of([0, 0, 1, 1, 2, 2]),
}


def null_pvalues(name: str, rng: np.random.Generator) -> dict[str, float]:
    """The default's p-value in each design, on random samples of one class and random features."""
    arrays = real_array(name)
    members = np.flatnonzero(arrays["group"] == POOLS[name])
    pvalues = {}
    for title, design in DESIGNS.items():
        samples = rng.choice(members, design.n_samples, replace=False)
        values = arrays["X"][np.ix_(samples, rng.choice(arrays["X"].shape[1], N_FEATURES, replace=False))]
        (test,) = choose_tests(None, design).tests
        results = Reduction(summaries_for(test.needs(), design))(values).results
        summaries = dict(zip(test.needs(), results, strict=True))
        pooled = PooledSample(summaries, design, N_FEATURES, RESAMPLES, int(rng.integers(2**32)))
        pvalues[title] = run_tests([test], pooled).pvalue
    return pvalues


def _real_studies() -> str:
    folder = Path(os.environ["OOCORE_TEST_DATA"]) / "files"
    with warnings.catch_warnings(action="ignore", category=oocore.OocoreWarning):
        sheet = folder / "counts/airway_metadata.csv"
        airway = oocore.open_data(folder / "counts/airway_rawcounts.csv", samples=sheet, transform="log-cpm")
        arrays = oocore.open_data(folder / "geo/GSE42872_series_matrix.txt.gz")
        studies = {
            "airway: four cell lines as strata, `log-cpm`": partial(
                oocore.compare, airway, "dex", strata="celltype"
            ),
            "GSE42872: 3 + 3 arrays": partial(oocore.compare, arrays, [0, 0, 0, 1, 1, 1]),
        }
        lines = [
            [name, f"{compare().pvalue:.2g}", f"{compare(tests='one-pass', rng=0).pvalue:.3g}"]
            for name, compare in studies.items()
        ]
    return table(["Study", "Default", "One pass"], lines)


def sections() -> dict[str, str]:
    lines = []
    for name, label in POOLS.items():
        pvalues = repeated(f"small splits of {name}", partial(null_pvalues, name), RUNS)
        lines.append([f"{name}, {label}", *(f"{size:.3f}" for size in (pvalues <= ALPHA).mean())])
    return {"small-size": table(["Data", *DESIGNS], lines), "small-real": _real_studies()}

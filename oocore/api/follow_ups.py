"""What comes after the verdict: which groups differ, in which features, and whether outliers decide it."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from oocore.api.data import feature_dims
from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.multiple import holm
from oocore.methods.default.leading import LEVEL, Leading
from oocore.methods.engine import run_tests
from oocore.methods.method import MOST_GROUPS, Method
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import Suite
from oocore.metrics import MetricLike
from oocore.metrics.gram import StandardizedGram
from oocore.stream.blas import blas_threads_for

COLUMNS = ["first", "second", "statistic", "pvalue", "adjusted_pvalue", "effect_size"]
_LEADING_SHOWN = 20

#: The tests for a part of the samples, which may be fewer than those for all.
Chooser = Callable[[Design], Suite]


def follow_ups(choose: Chooser, pooled: PooledSample, metric: MetricLike) -> pd.DataFrame | None:
    """The tests that need no further pass, on each pair of groups. A pair that cannot be tested has NaN."""
    labels = pooled.design.labels
    if len(labels) > MOST_GROUPS:
        return None
    rows = []
    for first, second in combinations(range(len(labels)), 2):
        pair, found = pooled.pair(first, second), (np.nan, np.nan)
        suite = choose(pair.design).by_permutation().only(partial(_is_ready, pooled))
        if can_run(suite, pair):
            with blas_threads_for(pair.n_rows):
                verdict = run_tests(suite.tests, pair, weights=suite.weights)
            found = verdict.statistic, verdict.pvalue
        share = pair.between_share(metric)[0]
        rows.append((labels[first], labels[second], *found, np.nan, share))
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(adjusted_pvalue=holm(table["pvalue"].to_numpy()))


def _is_ready(pooled: PooledSample, test: Method) -> bool:
    """A pair's default may hold a test that all groups together could not have, and did not read for."""
    lacks_gram = StandardizedGram() in test.needs() and StandardizedGram() not in pooled.summaries
    return not (test.reads_twice or lacks_gram)


def can_run(suite: Suite, part: PooledSample) -> bool:
    """Whether some of the samples still make a design that the tests can take."""
    design = part.design
    if not suite.tests or len(design.labels) < 2 or design.sizes.min() < 2 or design.count == 1:
        return False
    if not 0 < design.tested_df < len(design.codes) - design.model.rank * design.adjusts:
        return False
    try:
        for test in suite.tests:
            test.check(design, part.n_features)
    except InputError:
        return False
    return True


def leading_table(leading: Leading | None, data: xr.DataArray) -> pd.DataFrame | None:
    """The leading features under their labels: all that are significant, and at least the first few."""
    if leading is None:
        return None
    count = max(_LEADING_SHOWN, np.count_nonzero(leading.pvalues <= LEVEL))
    dims = feature_dims(data)
    places = dict(
        zip(dims, np.unravel_index(leading.positions[:count], [data.sizes[dim] for dim in dims]), strict=True)
    )
    labels = xr.Dataset(
        coords={name: item.variable for name, item in data.coords.items() if "sample" not in item.dims}
    )
    top = labels.isel(
        {dim: xr.Variable("top", at) for dim, at in places.items()}, missing_dims="ignore"
    ).compute()
    ids = [top[dim].values if dim in top.coords else at for dim, at in places.items()]
    index = pd.MultiIndex.from_arrays(ids, names=dims) if len(dims) > 1 else pd.Index(ids[0], name=dims[0])
    columns = {name: item.values for name, item in top.coords.items() if item.ndim and name not in places}
    columns |= {"statistic": leading.correlations[:count], "adjusted_pvalue": leading.pvalues[:count]}
    return pd.DataFrame(columns, index)

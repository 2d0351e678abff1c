import io
import json

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from matplotlib.figure import Figure
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import oocore
from oocore import InputError, OocoreWarning, power

QUICK = {"n_runs": 12, "n_resamples": 39, "rng": 0}


def shifted(rng, sizes):
    return rng.normal(size=sizes[0]), rng.normal(0.8, size=sizes[1])


def t_test_power(m, n):
    limit = stats.t.isf(0.025, m + n - 2)
    return stats.ncf.sf(limit**2, 1, m + n - 2, 0.8**2 * m * n / (m + n))


@pytest.fixture(scope="module")
def pilot():
    """Groups whose values are the normal quantiles, so that they stand for the populations."""
    values = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    return np.concatenate([values, values + 0.8])[:, None], np.repeat(["a", "b"], 400)


@pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
@pytest.mark.parametrize("source", ["scenario", "generator"])
def test_power_is_that_of_the_noncentral_t(source):
    settings = {"features": 1, "effect": 0.8} if source == "scenario" else {}
    chosen = "liu-location" if settings else shifted
    study = power(chosen, tests="hotelling:null=f", sizes=[6, (10, 30)], n_runs=400, rng=0, **settings)
    np.testing.assert_allclose(study.table["power"], [t_test_power(6, 6), t_test_power(10, 30)], atol=0.07)
    np.testing.assert_allclose(study.table["size"], 0.05, atol=0.03)


def test_subsamples_of_a_large_pilot_have_the_populations_power(pilot):
    settings = {"tests": "energy", "sizes": [(10, 30)], "n_runs": 400, "n_resamples": 99, "rng": 0}
    subsampled, generated = power(*pilot, **settings).table, power(shifted, **settings).table
    np.testing.assert_allclose(subsampled["power"], generated["power"], atol=0.1)
    np.testing.assert_allclose(subsampled["size"], 0.05, atol=0.035)


def test_a_pilot_is_read_once_and_its_distances_give_the_same_study():
    data, reads = oocore.simulate("normal-location", sizes=16, features=40, rng=0).compute(), []

    def counted(block):
        reads.append(block.size)
        return block

    lazy = data.copy(data=da.from_array(data.values, (32, 20)).map_blocks(counted, meta=data.values[:0]))
    study = power(lazy, "group", **QUICK | {"n_runs": 2})
    assert sum(reads) == data.size
    assert study.table["sizes"].tolist() == [(n, n) for n in range(4, 9)]
    saved = power(oocore.pairwise(data).compute(), "group", sizes=6, **QUICK)
    expected = power(data, "group", {"default": "one-pass"}, sizes=6, **QUICK)
    pd.testing.assert_frame_equal(saved.table, expected.table)
    assert ["one-pass" in each.source for each in (saved, study)] == [True, False]
    alone = oocore.precomputed(oocore.pairwise(data)["euclidean"].values)
    assert power(alone, data.group.values, sizes=6, **QUICK).table["test"].unique() == ["default"]


def test_intervals_are_clopper_and_pearsons():
    table = power("liu-location", tests="energy", sizes=[4, 12, 60], **QUICK).table
    assert table["power"].max() == 1
    for row in table.to_dict("records"):
        for rate in ("power", "size"):
            expected = stats.binomtest(round(row[rate] * 12), 12).proportion_ci()
            assert (row[f"{rate}_low"], row[f"{rate}_high"]) == pytest.approx(tuple(expected))


def test_a_row_depends_on_the_seed_and_not_on_its_neighbours_or_the_scheduler():
    settings = {"features": 30, "effect": 1.5, "alpha": 0.4, **QUICK}
    with dask.config.set(scheduler="threads"):
        several = power("liu-location", tests=iter(["default", "mmd"]), sizes=[5, 8], **settings).table
    with Client(
        n_workers=1, processes=False, host="127.0.0.1", dashboard_address=None, protocol="tcp"
    ) as client:
        alone = power("liu-location", tests="mmd", sizes=8, progress=True, **settings).table
        assert client.cluster.scheduler.n_tasks >= 2
    pd.testing.assert_frame_equal(alone, several.tail(1).reset_index(drop=True))
    other = power("liu-location", tests=["default", "mmd"], sizes=[5, 8], **settings | {"rng": 1}).table
    assert not other.equals(several)


def test_runs_hold_blas_to_one_thread():
    threads = []

    def generator(rng, sizes):
        threads.append(max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))
        return shifted(rng, sizes)

    with threadpool_limits(2):
        power(generator, tests="energy", sizes=5, **QUICK)
    assert threads[-12:] == [1] * 12


def test_entries_are_named_judged_alone_or_combined():
    tests = {"location": "energy", "both": ["energy", oocore.BiswasGhosh()]}
    study = power("normal-scale", tests=tests, sizes=10, **QUICK)
    assert study.table["test"].tolist() == ["location", "both"]
    assert study.table["power"][0] < 0.5 < study.table["power"][1]
    assert json.loads(json.dumps(study.to_dict()))["rows"][1]["sizes"] == [10, 10]
    assert "both      10+10" in repr(study)


def test_the_plot_shows_the_table_and_keeps_labels_plain():
    study = power("liu-location", tests={r"_$\oops$": "energy"}, sizes=[30, 5], **QUICK)
    ax = Figure().subplots()
    assert study.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), study.table[["n_samples", "power"]][::-1])
    assert ax.get_legend().get_texts()[0].get_text() == r"_$\oops$"
    ax.figure.savefig(io.BytesIO())


def test_doubts_are_said_and_kept(pilot):
    for arguments, settings, message in [
        (["ar1"], {"sizes": 3, "tests": "energy"}, "too small to reach p = 0.05"),
        (["ar1"], {"tests": "biswas-ghosh:null=chi2"}, "chi2 gave a warning in 12 of 12 runs"),
        ([pilot[0][390:410], pilot[1][390:410]], {"sizes": 8}, "over half of a group"),
    ]:
        with pytest.warns(OocoreWarning, match=message):
            assert message in power(*arguments, **settings, **QUICK).warnings[0]


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("normal-locaton", {}, "Did you mean 'normal-location'"),
        ("ar1", {"groups": "group"}, "only with pilot data"),
        ("ar1", {"alpha": 5}, "between 0 and 1"),
        ("ar1", {"n_runs": 0}, "n_runs must be"),
        ("ar1", {"tests": []}, "empty"),
        ("ar1", {"tests": ["energy", "energy"]}, "Two tests are called"),
        ("ar1", {"tests": "hotelling"}, "features"),
        ("ar1", {"sizes": 10**6}, "memory"),
        (shifted, {}, "Give the sizes"),
        (shifted, {"sizes": 5, "effect": 1}, "only with a scenario"),
        (lambda rng, sizes: None, {"sizes": 5}, "returned a NoneType"),
        (lambda rng, sizes: np.ones((2, 4, 3)), {"sizes": 5}, r"with \(5, 5\) rows"),
        (lambda rng, sizes: np.full((2, 5), "a"), {"sizes": 5}, "real numbers"),
        (lambda rng, sizes: np.full((2, 5), np.nan), {"sizes": 5}, "NaN"),
        ([np.eye(8), np.eye(8)], {"sizes": 9}, "cannot be drawn from a pilot"),
        ([np.eye(8), np.eye(8)], {"sizes": [(4, 4, 4)]}, "one for each group"),
        (oocore.pairwise([np.eye(8), np.eye(8)]), {"tests": "maximum"}, "distances do not hold"),
        ("ar1", {"units": "donor"}, "'units' can be given only with pilot data or a generator"),
        ("ar1", {"sizes": 40, "n_resamples": 10**14}, "Ask for fewer"),
        (shifted, {"sizes": 5, "strata": "batch"}, "one DataArray or DataFrame"),
    ],
)
def test_bad_input_is_named(source, settings, message):
    with pytest.raises(InputError, match=message):
        power(source, **QUICK | settings)

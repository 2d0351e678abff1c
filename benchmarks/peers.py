"""Whole tests in memory beside hyppo and dcor, and tests of features and sets beside SciPy."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import at_least, at_most, best_of, in_new_process, note, seconds, simulated_store

RESAMPLES = 9_999


def in_memory(folder: Path) -> dict[str, str]:
    import dcor
    from hyppo.ksample import Energy

    def hyppo_test(x: np.ndarray, y: np.ndarray, resamples: int) -> None:
        Energy().test(x, y, reps=resamples, auto=False, workers=-1)

    def dcor_test(x: np.ndarray, y: np.ndarray, resamples: int) -> None:
        dcor.homogeneity.energy_test(x, y, num_resamples=resamples, n_jobs=-1)

    x, y = np.random.default_rng(0).normal(size=(2, 100, 20_000))
    ours = partial(oocore.compare, [x, y], n_resamples=RESAMPLES, rng=0)
    took = best_of(7, {tests: partial(ours, tests=tests) for tests in ("energy", "one-pass", "default")})
    rows = []
    for name, test in (("hyppo", hyppo_test), ("dcor", dcor_test)):
        test(x[:, :10], y[:, :10], 1000)
        peer = seconds(partial(test, x, y, RESAMPLES))
        for work, own in took.items():
            against = f"{name}'s energy test: {peer:.1f} s"
            rows.append([f"`{work}`", f"{own:.3f} s", against, f"{peer / own:.0f}x faster"])
            note(f"{work} beside {name}", peer / own, at_least(peer / own, 50 if work == "energy" else 15))
    return {"peers": table(["Test", "oocore", "Beside", "Ratio"], rows)}


def where(folder: Path) -> dict[str, str]:
    path = simulated_store(folder, 1_000_000)

    def scipy() -> None:
        x = xr.open_zarr(path)["x"].values
        for part in np.array_split(x, 50, axis=1):
            stats.cramervonmises_2samp(part[::2], part[1::2], axis=0)

    took, peak = in_new_process(
        "", f"oocore.compare_features({str(path)!r}, 'group', rng=0).compute()", rounds=3
    )
    peer, work = seconds(scipy), "Cramér–von Mises on each feature of the 200 x 1,000,000 store"
    rows = [[work, f"{took:.1f} s in {peak:.0f} MB", f"SciPy: {peer:.1f} s, so {peer / took:.1f}x faster"]]
    note("Each feature beside SciPy", peer / took, at_least(peer / took, 10))
    note("Each feature, peak", peak, at_most(peak, 1000, " MB"))
    rng = np.random.default_rng(0)
    if real := os.environ.get("OOCORE_TEST_DATA"):
        with np.load(Path(real, "matrices", "chiaretti_all.npz")) as file:
            values, groups, source = file["X"], file["group"], "the leukaemia arrays of Chiaretti et al."
    else:
        values, groups, source = rng.normal(size=(128, 12_625)), np.arange(128) < 33, "simulated data"
    sets = {number: rng.choice(values.shape[1], 100, replace=False) for number in range(5000)}
    took = best_of(2, {"sets": partial(oocore.compare_sets, values, groups, sets, rng=0)})["sets"]
    rows.append([f"5,000 sets of 100 genes in {source} (128 x 12,625)", f"{took:.1f} s", ""])
    note("5,000 sets", took, at_most(took, 12.5, " s"))
    return {"where": table(["Work", "oocore", "Beside"], rows)}

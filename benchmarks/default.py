"""The default test beside its seven distance tests, on a 200 x 1,000,000 store."""

from functools import partial
from pathlib import Path

import numpy as np

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import at_most, best_of, in_new_process, note, simulated_store


def against_one_pass(folder: Path) -> dict[str, str]:
    path = simulated_store(folder, 1_000_000)
    data = oocore.open_data(path)
    # Groups cut from the noise itself differ in one feature, or in spread.
    first, lengths = data[:, 0].values, np.square(data).sum("feature").values
    groupings = {
        "None": data["group"].values,
        "In one feature": first > np.median(first),
        "In spread": lengths > np.median(lengths),
    }
    rows = []
    for name, groups in groupings.items():
        jobs = {
            tests: partial(oocore.compare, data, groups, tests, rng=0) for tests in ("default", "one-pass")
        }
        took, pvalue = best_of(3, jobs), jobs["default"]().pvalue
        ratio = took["default"] / took["one-pass"]
        rows.append([name, f"{pvalue:.2g}", *(f"{each:.2f} s" for each in took.values()), f"{ratio:.2f}x"])
        note(f"Difference {name.lower()}, over one pass", ratio, at_most(ratio, 2.2))
    peak = in_new_process("", f"oocore.compare({str(path)!r}, 'group', rng=0)")[1]
    note("The default, peak", peak, at_most(peak, 1000, " MB"))
    found = table(["Difference", "P-value", "Default", "One pass", "Ratio"], rows)
    return {"default": f"{found}\n\nThe default's process peaks at {peak:.0f} MB."}

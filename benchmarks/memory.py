"""How time and peak memory grow with the number of features."""

import shutil
from pathlib import Path

from benchmarks.markdown import table
from benchmarks.measuring import BY_FEATURE, WARM, at_most, in_new_process, note, simulated_store


def wide(folder: Path) -> dict[str, str]:
    rows, growth = [], []
    for layout in ("feature", "sample"):
        found = []
        for n_features in (1_000_000, 10_000_000):
            path = simulated_store(folder, n_features, BY_FEATURE if layout == "feature" else (1, n_features))
            found.append(
                in_new_process(WARM, f"oocore.compare({str(path)!r}, 'group', 'one-pass', rng=0)", rounds=2)
            )
            size, (took, peak) = f"200 x {n_features:,} ({n_features * 800 / 1e9:g} GB)", found[-1]
            rows.append([size, f"by {layout}", f"{took:.1f} s", f"{peak:.0f} MB"])
            note(f"{size} by {layout}, peak", peak, at_most(peak, 1000, " MB"))
        shutil.rmtree(path)
        time_ratio, memory_ratio = (large / small for small, large in zip(*found, strict=True))
        growth.append(
            f"- Chunked by {layout}, ten times the features cost {time_ratio:.1f}x the time "
            f"and {memory_ratio:.2f}x the memory."
        )
        note(f"By {layout}, growth of time", time_ratio, at_most(time_ratio, 12))
        note(f"By {layout}, growth of memory", memory_ratio, at_most(memory_ratio, 1.25))
    return {"wide": "\n".join([table(["Store", "Chunks", "Time", "Peak memory"], rows), "", *growth])}

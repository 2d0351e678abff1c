"""What neighbourhoods cost on many samples, by themselves and as a part of the default."""

from pathlib import Path

from benchmarks.markdown import table
from benchmarks.measuring import at_most, in_new_process, note

_CELLS = (
    "x = np.random.default_rng(0).standard_normal((100_000, 50), dtype='f4'); groups = np.arange(len(x)) % 2"
)
_CALLS = {
    "`energy`": "oocore.compare({}, 'energy', bins=1024, n_resamples={}, rng=0)",
    "`compare_neighborhoods`": "oocore.compare_neighborhoods({}, n_resamples={}, rng=0)",
    "The default's five other parts": "oocore.compare({}, 'one-pass', bins=1024, n_resamples={}, rng=0)",
    "The default": "oocore.compare({}, n_resamples={}, rng=0)",
}


def against_sums(folder: Path) -> dict[str, str]:
    found = {}
    for name, call in _CALLS.items():
        # The kernels are loaded first, so that the times are those of the work alone.
        warm = call.format("x[:10_001], groups[:10_001]", 9)
        found[name] = in_new_process(
            f"{_CELLS}; {warm}", call.format("x, groups", 9999), clock="process_time"
        )
    energy, neighbourhoods, other_parts, default = found.values()
    over_energy = neighbourhoods[0] / energy[0]
    over_other_parts = default[0] / other_parts[0]
    note("Neighbourhoods over energy", over_energy, at_most(over_energy, 2))
    note("Neighbourhoods, peak", neighbourhoods[1], at_most(neighbourhoods[1], 1000, " MB"))
    note("The default over its other parts", over_other_parts, at_most(over_other_parts, 1.3))
    rows = [[name, f"{took:.1f} s", f"{peak:.0f} MB"] for name, (took, peak) in found.items()]
    return {"neighbourhoods": table(["Analysis", "Processor time", "Peak memory"], rows)}

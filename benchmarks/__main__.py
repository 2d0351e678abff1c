"""Measure speed and memory beside the peers, and write the figures into the docs. Targets are only printed.

    python -m benchmarks [PART ...]

All parts take about an hour on two idle cores, and need 25 GB of temporary disk.
"""

from benchmarks import (
    bins,
    cells,
    cluster,
    default,
    genotypes,
    heights,
    latency,
    memory,
    methods,
    neighbourhoods,
    peers,
    plink,
    speed,
    start,
    sums,
)
from benchmarks.runner import Parts, run_parts

TIMED: Parts = {
    "pass": speed.the_pass,
    "default": default.against_one_pass,
    "peers": peers.in_memory,
    "where": peers.where,
    "methods": methods.from_matrices,
    "start": start.whole_processes,
    "wide": memory.wide,
    "genotypes": genotypes.from_bed,
    "plink": plink.beside_plink,
    "tall": heights.tall,
    "neighbourhoods": neighbourhoods.against_sums,
    "sparse": heights.sparse_input,
    "screen": heights.screen,
    "sums": sums.from_h5ad,
    **cells.PARTS,
    "latency": latency.from_a_bucket,
    "small-workers": cluster.small_workers,
    "cluster-costs": cluster.costs,
}

if __name__ == "__main__":
    run_parts(__doc__, TIMED, {"bins": bins.size_and_power, "discoveries": bins.discoveries})

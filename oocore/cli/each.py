"""The command that tests every group against a reference."""

from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import Ranking, count_found
from oocore.cli.reading import Reading
from oocore.cli.session import cluster, split
from oocore.cli.writing import Writing
from oocore.errors import listing


@takes_design()
def each(
    paths: options.Paths,
    reading: Reading,
    writing: Writing,
    design: DesignFlags,
    reference: Annotated[
        str, Option(metavar="A,B", help="The group that all others are compared with. Several are pooled.")
    ],
    test: options.Tests = None,
    missing: options.Missing = "raise",
    standardize: options.Standardize = False,
    resamples: options.Resamples = 9999,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    top: options.Top = 20,
    as_json: options.Json = False,
    output: Annotated[str | None, options.output("Write all groups as .csv or .tsv.")] = None,
) -> None:
    """Test every group against one reference, such as each guide of a screen against the controls."""
    data = reading.open(paths, *design.columns)
    writing.check_table(output, data)
    with cluster(scheduler):
        table = oocore.compare_each(
            data,
            tests=test or "energy",
            reference=split(reference),
            n_resamples=resamples,
            rng=seed,
            progress=progress,
            missing=missing,
            standardize=standardize,
            **design.keywords(),
        )
    Ranking("groups", "results", _ranked, _title).print_and_write(table, top, as_json, output, writing)


def _ranked(table: Any) -> Any:
    return table.sort_values(["pvalue", "effect_size"], ascending=[True, False])


def _title(table: Any, record: dict[str, Any]) -> str:
    return (
        f"Against {listing(record['reference'], 3)} ({record['reference_size']:,}): {count_found(table):,} "
        f"of {len(table):,} groups have an adjusted p-value of at most 0.05 (fdr; seed {record['seed']}). "
        f"{record['relabelling']}"
    )

"""The command that tests every group against a reference."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import count_found, levels_of, print_json
from oocore.cli.reading import Reading
from oocore.cli.session import check_apart, cluster, say, split
from oocore.errors import listing


@takes_design()
def each(
    paths: options.Paths,
    reading: Reading,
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
    output: Annotated[Path | None, options.output("Write all groups as .csv or .tsv.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Test every group against one reference, such as each guide of a screen against the controls."""
    from oocore.io.export import check_table_target, write_table
    from oocore.report.text import print_table

    if output:
        check_table_target(output, overwrite=overwrite)
    data = reading.open(paths, *design.columns)
    check_apart([data], output)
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
    if as_json:
        facts = table.attrs | {"n_groups": len(table), "n_significant": count_found(table)}
        print_json(_ranked(table), facts, "results")
    else:
        for heading, rows, record in levels_of(table):
            print_table(_ranked(rows).head(top), heading + _title(rows, record))
    if output:
        write_table(table, output, overwrite=overwrite)
        say(f"Wrote all groups to {output}.")


def _ranked(table: Any) -> Any:
    return table.sort_values(["pvalue", "effect_size"], ascending=[True, False])


def _title(table: Any, record: dict[str, Any]) -> str:
    return (
        f"Against {listing(record['reference'], 3)} ({record['reference_size']:,}): {count_found(table):,} "
        f"of {len(table):,} groups have an adjusted p-value of at most 0.05 (fdr; seed {record['seed']}). "
        f"{record['relabelling']}"
    )

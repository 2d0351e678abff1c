"""The command that finds the samples around which one group is in excess."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import count_found, levels_of, print_json, title_of
from oocore.cli.reading import Reading
from oocore.cli.session import check_apart, cluster, say


@takes_design()
def neighborhoods(
    paths: options.Paths,
    reading: Reading,
    design: DesignFlags,
    k: Annotated[
        int | None,
        Option("--k", "-k", metavar="N", help="The samples in a neighbourhood. By default, about 15 to 30."),
    ] = None,
    missing: options.Missing = "raise",
    standardize: options.Standardize = False,
    resamples: options.Resamples = 9999,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    top: options.Top = 20,
    as_json: options.Json = False,
    output: Annotated[Path | None, options.output("Write all samples as .csv or .tsv.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the samples that lie where one group is in excess, such as a type of cell that only one has."""
    from oocore.io.export import check_table_target, write_table
    from oocore.report.text import print_table

    if output:
        check_table_target(output, overwrite=overwrite)
    data = reading.open(paths, *design.columns)
    check_apart([data], output)
    with cluster(scheduler):
        table = oocore.compare_neighborhoods(
            data,
            k=k,
            n_resamples=resamples,
            rng=seed,
            progress=progress,
            missing=missing,
            standardize=standardize,
            **design.keywords(),
        )
    if as_json:
        print_json(_ranked(table), table.attrs | {"n_significant": count_found(table)}, "samples")
    else:
        for heading, rows, record in levels_of(table):
            print_table(_ranked(rows).head(top), heading + _title(rows, record))
    if output:
        write_table(table, output, overwrite=overwrite)
        say(f"Wrote all samples to {output}.")


def _ranked(table: Any) -> Any:
    return table.sort_values("statistic", key=abs, ascending=False, kind="stable")


def _title(table: Any, record: dict[str, Any]) -> str:
    kind = f"neighbourhoods of {record['k']:,} samples"
    found = title_of(record["groups"], count_found(table), len(table), kind, "fwer", record["seed"])
    return f"{found} {record['relabelling']}"

"""The command that finds the samples around which one group is in excess."""

from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import Ranking, count_found, title_of
from oocore.cli.reading import Reading
from oocore.cli.session import cluster
from oocore.cli.writing import Writing


@takes_design()
def neighborhoods(
    paths: options.Paths,
    reading: Reading,
    writing: Writing,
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
    output: Annotated[str | None, options.output("Write all samples as .csv or .tsv.")] = None,
) -> None:
    """Find the samples that lie where one group is in excess, such as a type of cell that only one has."""
    data = reading.open(paths, *design.columns)
    writing.check_table(output, data)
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
    Ranking("samples", "samples", _ranked, _title).print_and_write(table, top, as_json, output, writing)


def _ranked(table: Any) -> Any:
    return table.sort_values("statistic", key=abs, ascending=False, kind="stable")


def _title(table: Any, record: dict[str, Any]) -> str:
    kind = f"neighbourhoods of {record['k']:,} samples"
    found = title_of(record["groups"], count_found(table), len(table), kind, "fwer", record["seed"])
    return f"{found} {record['relabelling']}"

"""The command that tests the terms of a formula."""

from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import levels_of, print_json, write_rows
from oocore.cli.reading import Reading
from oocore.cli.session import cluster
from oocore.cli.writing import Writing


@takes_design(without=("groups", "levels", "covariates"))
def permanova(
    paths: options.Paths,
    reading: Reading,
    writing: Writing,
    design: DesignFlags,
    formula: Annotated[
        str,
        Option(
            "--formula", "-f", metavar="TERMS", help='Columns or coordinates, as in "batch + dose * sex".'
        ),
    ],
    metric: Annotated[str, Option(metavar="NAME", help="The distance, such as braycurtis.")] = "euclidean",
    by: Annotated[
        str, Option(metavar="margin|terms", help="Adjust each term for all others, or for those before it.")
    ] = "margin",
    missing: options.Missing = "raise",
    standardize: options.Standardize = False,
    resamples: options.Resamples = 9999,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    as_json: options.Json = False,
    output: Annotated[str | None, options.output("Write the table as .csv or .tsv.")] = None,
) -> None:
    """Test the terms of a formula on the distances between samples."""
    from oocore.study.formula import Formula

    data = reading.open(paths, *Formula.of(formula).names, *design.columns)
    writing.check_table(output, data)
    with cluster(scheduler):
        table = oocore.permanova(
            data,
            formula,
            metric=metric,
            by=by,
            n_resamples=resamples,
            rng=seed,
            progress=progress,
            missing=missing,
            standardize=standardize,
            **design.keywords(),
        )
    if as_json:
        print_json(table, table.attrs, "terms")
    else:
        for heading, rows, record in levels_of(table):
            _print_terms(heading, rows, record)
    write_rows(table, "the table", output, writing)


def _print_terms(heading: str, table: Any, record: dict[str, Any]) -> None:
    from oocore.report.text import plain, print_table

    title = (
        f"{heading}PERMANOVA of {record['n_samples']:,} samples on {record['metric']} distances, by "
        f"{record['by']} ({record['n_resamples']:,} resamples; seed {record['seed']})."
    )
    print_table(table.astype({"df": int}), title)
    print()
    for name, sentence in record["relabelling"].items():
        is_exact = name not in record["approximate"] and table["pvalue"].notna()[name]
        print(plain(f"{name}: {sentence} The test is exact." if is_exact else f"{name}: {sentence}"))

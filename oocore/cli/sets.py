"""The command that tests sets of features."""

from functools import partial
from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import Ranking, count_found, title_of
from oocore.cli.reading import Reading
from oocore.cli.session import cluster
from oocore.cli.writing import Writing


@takes_design(linear_model=True)
def sets(
    paths: options.Paths,
    reading: Reading,
    writing: Writing,
    design: DesignFlags,
    sets: Annotated[
        str, Option(metavar="GMT|NAME", help="A GMT file, or a feature coordinate such as an atlas.")
    ],
    test: options.Tests = None,
    by: Annotated[
        str | None, Option(metavar="NAME", help="The feature coordinate to look members up in.")
    ] = None,
    min_size: Annotated[int, Option(metavar="N", help="Skip sets with fewer features.")] = 5,
    missing: options.Missing = "raise",
    standardize: options.Standardize = False,
    resamples: options.Resamples = 9999,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    top: options.Top = 20,
    competitive: Annotated[
        bool, Option("--competitive", help="List first the sets that differ more than other features do.")
    ] = False,
    as_json: options.Json = False,
    output: Annotated[str | None, options.output("Write all sets as .csv or .tsv.")] = None,
) -> None:
    """Test each set of features, such as a pathway or a brain region."""
    data = reading.open(paths, *design.columns)
    writing.check_table(output, [data, sets])
    keywords = design.keywords()
    with cluster(scheduler):
        table = oocore.compare_sets(
            data,
            keywords.pop("groups", None),
            sets,
            tests=test or "cramer-von-mises",
            min_size=min_size,
            by=by,
            n_resamples=resamples,
            rng=seed,
            progress=progress,
            missing=missing,
            standardize=standardize,
            **keywords,
        )
    ranked = partial(_ranked, competitive=competitive)
    title = partial(_title, competitive=competitive)
    Ranking("sets", "sets", ranked, title).print_and_write(table, top, as_json, output, writing)


def _ranked(table: Any, competitive: bool) -> Any:
    # Where the groups differ widely, most sets have the smallest p-value that resampling can give.
    ranked = table.sort_values(["pvalue", "competitive_pvalue"], kind="stable")
    return ranked.sort_values("competitive_pvalue", kind="stable") if competitive else ranked


def _title(table: Any, record: dict[str, Any], competitive: bool) -> str:
    from oocore.report.feature_words import subject

    tested = subject(record, record["groups"])
    if not record["tests"]:
        return f"{tested}: {len(table):,} sets, in the order of their competitive p-values."
    n_found = count_found(table)
    title = title_of(tested, n_found, len(table), "sets", "fdr", record["seed"])
    if record["formula"] or record["contrast"]:
        title += " The p-value is PERMANOVA's."
    if any(record[name] for name in ("strata", "covariates", "units", "formula", "contrast")):
        title += f" {record['relabelling']}"
    if not competitive and n_found > max(10, len(table) / 2):
        title += " As most do, --competitive lists first those that differ more than other features."
    return title

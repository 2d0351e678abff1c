"""The command that tests each feature."""

from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import count_found, print_json, repeating_command, title_of
from oocore.cli.reading import Reading
from oocore.cli.session import cluster, say, split
from oocore.cli.writing import Writing

# The attributes of the result that --json gives as they are.
_RECORDED = (
    *("test", "adjust", "basis", "difference", "seed", "transform", "transform_seed", "version", "warnings"),
    *("source", "where", "aggregate", "strata", "covariates", "split_by", "incomplete", "relabelling"),
    *("formula", "term", "contrast", "reference", "missing", "heritability", "inflation"),
    *("replicates", "n_unmatched"),
    *("n_constant", "n_dropped", "n_imputed", "n_filtered"),
)


@takes_design(linear_model=True)
def features(
    paths: options.Paths,
    reading: Reading,
    writing: Writing,
    design: DesignFlags,
    test: Annotated[
        str,
        Option(
            "--test",
            "-t",
            metavar="NAME",
            help="cramer-von-mises, wilcoxon, t, moderated-t for few samples, or voom for raw counts.",
        ),
    ] = "cramer-von-mises",
    reference: Annotated[
        str | None,
        Option(
            metavar="A,B|rest",
            help="Compare each group with this one, with several pooled, or with the rest.",
        ),
    ] = None,
    adjust: Annotated[
        str,
        Option(metavar="fdr|fwer|tfce", help="The error rate to hold. tfce is fwer by clusters, on a grid."),
    ] = "fdr",
    missing: Annotated[
        str,
        Option(
            metavar="raise|drop|impute|omit",
            help="What to do about NaN and infinity. omit fits each feature on the samples that have it.",
        ),
    ] = "raise",
    equal_var: Annotated[
        bool, Option("--equal-var/--no-equal-var", help="Whether a t test takes the groups as equally noisy.")
    ] = True,
    relatedness: Annotated[
        bool, Option("--relatedness", help="Allow for related samples, by the kinship in the genotypes.")
    ] = False,
    kinship: Annotated[
        str | None,
        Option(metavar="FILE", help="Allow for related samples, by this matrix of their kinship."),
    ] = None,
    resamples: Annotated[int | None, Option(metavar="N", help="The most relabellings for a feature.")] = None,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    top: options.Top = 20,
    as_json: options.Json = False,
    output: Annotated[str | None, options.output("Write all features as .csv, .zarr or .nii.gz.")] = None,
    report: Annotated[
        str | None, options.further_output("HTML", "Write a page with the top features and the plots.")
    ] = None,
) -> None:
    """Test each feature alone, and list those that differ most."""
    from oocore.api.feature_output import computed_into_store
    from oocore.io.base.paths import has_suffix
    from oocore.io.feature_export import STORE, check_features_target, write_features
    from oocore.report.html import PAGE, check_report, write_feature_report

    if output and not report and has_suffix(output, PAGE):
        report = output
        output = None
    if report:
        check_report(report, **writing.keywords(report))
    data = reading.open(paths, *design.columns)
    writing.check_apart([data, kinship], output, report)
    keywords = design.keywords()
    if labels := split(reference):
        keywords["reference"] = labels[0] if len(labels) == 1 else labels
    if not equal_var:
        keywords["equal_var"] = False
    if kinship or relatedness:
        keywords["relatedness"] = kinship or True
    with cluster(scheduler):
        lazy = oocore.compare_features(
            data,
            test=test,
            adjust=adjust,
            n_resamples=resamples,
            rng=seed,
            missing=missing,
            **keywords,
        )
        if output:
            check_features_target(output, lazy, **writing.keywords(output))
        if output and has_suffix(output, STORE):
            found = computed_into_store(lazy, output, progress, **writing.keywords(output))
        else:
            found = lazy.compute(progress=progress)
    if as_json:
        _print_as_json(found, top)
    else:
        _print_levels(found, top)
    if output:
        if not has_suffix(output, STORE):
            write_features(found, output, **writing.keywords(output))
        say(f"Wrote all features to {output}.")
    if report:
        write_feature_report(
            found, report, command=repeating_command(found.attrs["seed"]), **writing.keywords(report)
        )
        say(f"Wrote the report to {report}.")


def _print_as_json(found: Any, top: int) -> None:
    """Print the record and the top features. With several comparisons, those are the top ones of each."""
    import pandas as pd

    from oocore.api.result import records
    from oocore.report.features import comparison_dims, comparisons_tested
    from oocore.report.one_group import counts_by_group

    def listed(top_rows: Any) -> Any:
        tables = {key: top_rows(features, top) for key, features in comparisons_tested(found).items()}
        dims = comparison_dims(found)
        return pd.concat(tables, names=dims) if dims else tables[()]

    attrs = found.attrs
    facts = {name: attrs.get(name) for name in _RECORDED}
    facts |= {name: bool(attrs[name]) for name in ("approximate", "exact")}
    facts["equal_var"] = bool(attrs.get("equal_var", True))
    facts["relatedness"] = bool(attrs.get("relatedness"))
    facts["units"] = attrs.get("sample_units")
    facts["groups"] = dict(zip(attrs.get("groups", ()), attrs.get("group_sizes", ()), strict=True))
    facts["n_features"] = int(found["pvalue"].count())
    facts["n_significant"] = count_found(found)
    if attrs["adjust"] == "tfce":
        facts["clusters"] = records(listed(oocore.top_clusters).reset_index())
    if counts_by_group(found):
        facts["seen_in_one_group"] = records(oocore.seen_in_one_group(found).reset_index())
    print_json(listed(oocore.top_features), facts, "features")


def _print_levels(found: Any, top: int) -> None:
    from oocore.report.feature_words import method_remarks, sign_meaning
    from oocore.report.features import comparison_dims, comparisons_tested, level_name
    from oocore.report.text import print_paragraph

    method = " ".join(filter(None, [*method_remarks(found), sign_meaning(found)]))
    if not comparison_dims(found):
        _print_level(found, top, f"{_outcome(found)} {method}")
        return
    print_paragraph(method)
    for key, features in comparisons_tested(found).items():
        print()
        _print_level(features, top, level_name(found, key) + _outcome(features))


def _print_level(features: Any, top: int, title: str) -> None:
    """Print the top features or clusters, and then the features that one group alone has."""
    from oocore.report.feature_labels import for_reading
    from oocore.report.one_group import one_group_parts
    from oocore.report.text import print_paragraph, print_table

    if features.attrs["adjust"] == "tfce":
        print_table(oocore.top_clusters(features, top), title)
    else:
        print_table(for_reading(oocore.top_features(features, top)), title)
    lists, partly_seen = one_group_parts(features)
    for heading, rows in lists.items():
        print()
        print_table(for_reading(rows), heading)
    if partly_seen:
        print()
        print_paragraph(f"{partly_seen} --json lists them, and --output gives each group's counts.")


def _outcome(features: Any) -> str:
    """How many features were found, and how many could not be tested."""
    from oocore.report.feature_words import group_sizes, outcome_remarks, subject
    from oocore.report.features import count_tested

    attrs = features.attrs
    tested = subject(attrs, group_sizes(features))
    n_tested = count_tested(features)
    title = title_of(tested, count_found(features), n_tested, "features", attrs["adjust"], attrs["seed"])
    return " ".join([title, *outcome_remarks(features)])

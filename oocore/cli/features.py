"""The command that tests each feature."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import count_found, level_heading, print_json, title_of
from oocore.cli.reading import Reading
from oocore.cli.session import check_apart, cluster, say

# The attributes of the result that --json gives as they are.
_RECORDED = (
    *("test", "adjust", "basis", "difference", "seed", "transform", "transform_seed", "version", "warnings"),
    *("source", "where", "aggregate", "strata", "covariates", "split_by", "incomplete", "relabelling"),
    *("n_constant", "n_dropped", "n_imputed"),
)


@takes_design()
def features(
    paths: options.Paths,
    reading: Reading,
    design: DesignFlags,
    test: Annotated[
        str,
        Option("--test", "-t", metavar="NAME", help="cramer-von-mises, t, or moderated-t for few samples."),
    ] = "cramer-von-mises",
    adjust: Annotated[
        str,
        Option(metavar="fdr|fwer|tfce", help="The error rate to hold. tfce is fwer by clusters, on a grid."),
    ] = "fdr",
    missing: options.Missing = "raise",
    resamples: Annotated[int | None, Option(metavar="N", help="The most relabellings for a feature.")] = None,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    top: options.Top = 20,
    as_json: options.Json = False,
    output: Annotated[Path | None, options.output("Write all features as .csv, .zarr or .nii.gz.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Test each feature alone, and list those that differ most."""
    from oocore.io.feature_export import check_features_target, write_features

    data = reading.open(paths, *design.columns)
    check_apart([data], output)
    with cluster(scheduler):
        lazy = oocore.compare_features(
            data,
            test=test,
            adjust=adjust,
            n_resamples=resamples,
            rng=seed,
            missing=missing,
            **design.keywords(),
        )
        if output:
            check_features_target(output, lazy, overwrite=overwrite)
        found = lazy.compute(progress=progress)
    if as_json:
        _print_as_json(found, top)
    else:
        _print_levels(found, top)
    if output:
        write_features(found, output, overwrite=overwrite)
        say(f"Wrote all features to {output}.")


def _print_as_json(found: Any, top: int) -> None:
    """Print the record and the top features. With levels, those are the top ones of each."""
    import pandas as pd

    from oocore.api.result import records
    from oocore.report.features import levels_tested, split_dim

    def listed(top_rows: Any) -> Any:
        tables = {level: top_rows(features, top) for level, features in levels_tested(found).items()}
        return tables[None] if split_dim(found) is None else pd.concat(tables, names=[split_dim(found)])

    attrs = found.attrs
    facts = {name: attrs.get(name) for name in _RECORDED}
    facts |= {name: bool(attrs[name]) for name in ("approximate", "exact")}
    facts["units"] = attrs.get("sample_units")
    facts["groups"] = dict(zip(attrs["groups"], attrs["group_sizes"], strict=True))
    facts["n_features"] = int(found["pvalue"].count())
    facts["n_significant"] = count_found(found)
    if attrs["adjust"] == "tfce":
        facts["clusters"] = records(listed(oocore.top_clusters).reset_index())
    print_json(listed(oocore.top_features), facts, "features")


def _print_levels(found: Any, top: int) -> None:
    from oocore.report.features import levels_tested, split_dim
    from oocore.report.text import print_paragraph, print_table

    top_rows = oocore.top_clusters if found.attrs["adjust"] == "tfce" else oocore.top_features
    if split_dim(found) is None:
        print_table(top_rows(found, top), f"{_outcome(found)} {_method(found.attrs)}")
        return
    print_paragraph(_method(found.attrs))
    for level, features in levels_tested(found).items():
        print()
        print_table(
            top_rows(features, top), level_heading(found.attrs["split_by"], level) + _outcome(features)
        )


def _outcome(features: Any) -> str:
    """How many features were found, and how many could not be tested."""
    from oocore.report.features import count_tested

    attrs = features.attrs
    groups = {label: size for label, size in zip(attrs["groups"], attrs["group_sizes"], strict=True) if size}
    n_tested = count_tested(features)
    n_constant = int(features["pvalue"].count()) - n_tested
    sentences = [
        title_of(groups, count_found(features), n_tested, "features", attrs["adjust"], attrs["seed"])
    ]
    if n_constant:
        sentences.append(f"Another {n_constant:,} do not vary, and were not tested.")
    return " ".join(sentences)


def _method(attrs: dict[str, Any]) -> str:
    """What the test was, what it allowed for, and what its sign means."""
    sentences = []
    if attrs["n_dropped"] or attrs["n_imputed"]:
        most = "up to " if "split_by" in attrs else ""
        sentences.append(
            f"For missing values, {most}{attrs['n_dropped']:,} were dropped and {attrs['n_imputed']:,} "
            "imputed."
        )
    covariates = attrs.get("covariates")
    adjusted = f", adjusted for {', '.join(map(str, covariates))}" if covariates else ""
    sentences += [f"The test is {attrs['test']}{adjusted}.", attrs["basis"]]
    structure = [attrs[name] for name in ("strata", "sample_units") if name in attrs]
    if "relabelling" in attrs and (structure or covariates):
        sentences.append(attrs["relabelling"])
    elif structure:
        sentences.append(f"The model allows for {' and '.join(map(repr, structure))}.")
    if "difference" in attrs:
        word = "sign" if attrs["adjust"] == "tfce" else "effect"
        sentences.append(f"A positive {word} means higher in {attrs['groups'][1]} ({attrs['difference']}).")
    return " ".join(sentences)

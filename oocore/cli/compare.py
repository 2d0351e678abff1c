"""The command that compares groups."""

import json
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.printing import repeating_command
from oocore.cli.reading import Reading, source_of
from oocore.cli.session import cluster, say
from oocore.cli.writing import Writing
from oocore.errors import InputError, check_choice

# Among thousands of features, some part so few samples perfectly under every relabelling.
_TOO_FEW_FOR_MAXIMA = 12


@takes_design(without=("split_by",))
def compare(
    paths: options.Paths,
    reading: Reading,
    writing: Writing,
    design: DesignFlags,
    test: options.Tests = None,
    missing: options.Missing = "raise",
    standardize: options.Standardize = False,
    resamples: options.Resamples = 9999,
    bins: Annotated[
        int | None,
        Option(metavar="N", help="Relabel N random bins of samples. By default, only for very many samples."),
    ] = None,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    as_json: options.Json = False,
    output: options.Store = None,
    report: Annotated[
        str | None,
        options.further_output("HTML", "Write a page with the story and its plots."),
    ] = None,
    features: Annotated[
        str | None,
        Option(
            metavar="TEST",
            help="For the report, also test each feature: voom, moderated-t, t or cramer-von-mises.",
        ),
    ] = None,
) -> None:
    """Test whether the groups come from the same distribution."""
    from oocore.methods.features.choice import TESTS
    from oocore.methods.suites import parse_tests
    from oocore.report.text import print_result

    writing.check_apart([*paths, reading.samples], output, report)
    tests = parse_tests(test or None)
    if features and not report:
        raise InputError("--features adds to the report. Give --report too, or use the command features.")
    if features:
        check_choice("test of single features", features, TESTS)
    if output:
        writing.check_store(output)
    if report:
        from oocore.report.html import check_report

        check_report(report, **writing.keywords(report))
    data = reading.open(paths, *design.columns)
    writing.check_apart([data], output, report)
    with cluster(scheduler):
        result = oocore.compare(
            data,
            tests=tests,
            n_resamples=resamples,
            bins=bins,
            rng=seed,
            progress=progress,
            missing=missing,
            standardize=standardize,
            **design.keywords(),
        )
        result.settings["command"] = repeating_command(result.seed)
        if as_json:
            print(json.dumps(result.to_dict()))
        else:
            print_result(result)
        if output:
            result.save(output, **writing.keywords(output))
            say(f"Saved the result in {output}.")
        if not report:
            return
        if "other_sample" in data.dims:
            result.report(report, **writing.keywords(report))
        elif (feature_test := features or _usual_feature_test(result)) is None:
            result.report(report, data=data, **writing.keywords(report))
        else:
            tested = data
            if feature_test == "voom" and reading.transform:
                # The transform is for the comparison. voom takes the counts as they are.
                raw = replace(reading, transform=None, rng=None)
                tested = oocore.open_data(source_of(paths), **raw.keywords(*design.columns))
            lazy = oocore.compare_features(
                tested, test=feature_test, missing=missing, rng=result.seed, **design.keywords()
            )
            result.report(
                report, features=lazy.compute(progress=progress), data=data, **writing.keywords(report)
            )
    say(f"Wrote the report to {report}.")


def _usual_feature_test(result: Any) -> str | None:
    """The test of each feature that a report needs, or None if the comparison has ranked them itself."""
    if len(result.labels) <= _TOO_FEW_FOR_MAXIMA:
        return "moderated-t"
    return "cramer-von-mises" if result.leading_features is None else None

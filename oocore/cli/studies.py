"""The commands that plan a study: simulate and power."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import oocore
from oocore.cli import options
from oocore.cli.design import DesignFlags, takes_design
from oocore.cli.reading import Reading, reads_data
from oocore.cli.session import cluster, say
from oocore.cli.writing import Writing, parse_storage_options
from oocore.errors import InputError, check_choice


def _print_scenarios(wanted: bool) -> None:
    if not wanted:
        return
    from oocore.simulation import list_scenarios

    for name, row in list_scenarios().iterrows():
        settings = ", ".join(f"{setting}={value:g}" for setting, value in row["settings"].items())
        print(f"{name}: {'+'.join(map(str, row['sizes']))} samples, {row['features']} features, {settings}")
        print(f"    {row['description']}. From {row['source']}.")
    raise Exit


List = Annotated[bool, Option("--list", callback=_print_scenarios, is_eager=True, help="List the scenarios.")]
Features = Annotated[int | None, Option(metavar="N", help="The scenario's number of features.")]
Effect = Annotated[float | None, Option(metavar="X", help="How far the last group differs; 0 is the null.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=X", help="Another setting, such as rho=0.2. Repeatable.")
]


def simulate(
    scenario: Annotated[str, Argument(help="A name from --list.", show_default=False)],
    store: Annotated[str, Argument(help="The path or URL of the Zarr store to write.", show_default=False)],
    sizes: Annotated[str | None, Option(metavar="M,N", help="The size of each group.")] = None,
    features: Features = None,
    effect: Effect = None,
    setting: Settings = None,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    storage_options: Annotated[
        str | None,
        Option("--storage-options", "--output-storage-options", metavar="JSON", help="Options for fsspec."),
    ] = None,
    list_scenarios: List = False,
) -> None:
    """Write simulated data, with its labels in the coordinate group."""
    from oocore.io.stores.store import write_store

    writing = Writing(overwrite, parse_storage_options(storage_options))
    writing.check_store(store)
    groups = None if sizes is None else _sizes(sizes.replace(",", "+"))
    data = oocore.simulate(scenario, sizes=groups, rng=seed, **_settings(features, effect, setting))
    with cluster(scheduler):
        write_store(data.to_dataset(), store, kind="data", **writing.keywords(store))
    n_samples, n_features = data.shape
    say(f"Wrote {n_samples:,} simulated samples by {n_features:,} features to {store} (seed {data.seed}).")


@reads_data
@takes_design(without=("split_by",))
def power(
    paths: Annotated[
        list[str],
        Argument(metavar="SCENARIO|PATH...", help="A name from --list, or pilot data.", show_default=False),
    ],
    reading: Reading,
    writing: Writing,
    design: DesignFlags,
    sizes: Annotated[
        str | None,
        Option(metavar="10,20,20+40", help="The studies to try: a size for all groups, or for each."),
    ] = None,
    test: Annotated[
        list[str] | None,
        Option("--test", "-t", metavar="NAME", help="A test to judge on its own, or default. Repeatable."),
    ] = None,
    features: Features = None,
    effect: Effect = None,
    setting: Settings = None,
    missing: options.Missing = "raise",
    standardize: options.Standardize = False,
    runs: Annotated[int, Option(metavar="N", help="The data sets for each study.")] = 500,
    resamples: options.Resamples = 999,
    alpha: Annotated[float, Option(metavar="X", help="A test rejects at this p-value or below.")] = 0.05,
    seed: options.Seed = None,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
    as_json: options.Json = False,
    plot: Annotated[str | None, options.further_output("PNG|PDF|SVG", "Draw the curves to a file.")] = None,
    list_scenarios: List = False,
) -> None:
    """Estimate power and size over a range of sample sizes."""
    from oocore.simulation.result import check_plot

    if plot:
        check_plot(plot, **writing.keywords(plot))
    # A lone name goes as it is, since `power` tells a scenario from a path.
    has_options = replace(reading, storage_options=None) != Reading()
    plain = len(paths) == 1 and not has_options and not Path(paths[0]).suffix and "://" not in paths[0]
    data = paths[0] if plain else reading.open(paths, *design.columns)
    writing.check_apart([paths, data], plot)
    with cluster(scheduler):
        study = oocore.power(
            data,
            tests=test or None,
            sizes=None if sizes is None else [_sizes(entry) for entry in sizes.split(",")],
            n_runs=runs,
            n_resamples=resamples,
            alpha=alpha,
            rng=seed,
            progress=progress,
            missing=missing,
            standardize=standardize,
            **design.keywords(),
            **_settings(features, effect, setting),
        )
    print(json.dumps(study.to_dict()) if as_json else study)
    if plot:
        study.save_plot(plot, **writing.keywords(plot))
        say(f"Drew the curves in {plot}.")


def _sizes(text: str) -> Any:
    try:
        sizes = [int(size) for size in text.split("+")]
    except ValueError:
        raise InputError(f"--sizes takes whole numbers, as in 20,30, and {text!r} is not that.") from None
    return sizes[0] if len(sizes) == 1 else sizes


def _settings(features: int | None, effect: float | None, others: list[str] | None) -> dict[str, Any]:
    from oocore.simulation.scenarios import SETTINGS

    settings: dict[str, Any] = {"features": features, "effect": effect}
    for text in others or []:
        name, _, value = text.partition("=")
        check_choice("setting", name, SETTINGS)
        try:
            settings[name] = float(value)
        except ValueError:
            raise InputError(f"--set takes a name and a number, as in rho=0.2, not {text!r}.") from None
    return settings

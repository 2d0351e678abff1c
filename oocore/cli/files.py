"""The commands that look at or write stores: info, convert and pairwise."""

import json
from typing import Annotated, Any

from typer import Argument, Option

import oocore
from oocore.cli import options
from oocore.cli.reading import Reading, source_of
from oocore.cli.session import cluster, say, split
from oocore.cli.writing import Writing, parse_storage_options
from oocore.errors import InputError, listing

_Target = Annotated[str | None, options.output("The Zarr store to write. Without this, it is the last PATH.")]


def info(
    paths: options.Paths, reading: Reading, groups: options.Groups = None, as_json: options.Json = False
) -> None:
    """Say what a file holds: its shape, chunks and sample annotations. Or show a saved result."""
    from oocore.report.text import plain, print_result

    storage_options = parse_storage_options(reading.storage_options)
    if _is_result(paths[0], storage_options):
        result = oocore.load_result(paths[0], storage_options=storage_options)
        print(json.dumps(result.to_dict())) if as_json else print_result(result)
        return
    facts = _facts(oocore.open_data(source_of(paths), **reading.keywords(groups)))
    if as_json:
        print(json.dumps(facts))
        return
    lines = [*facts["notes"], "", f"Dimensions: {_by_dimension(facts['dimensions'])}"]
    if "dtype" in facts:
        lines.append(
            f"Values: {facts['dtype']}, {facts['size']}, read in chunks of {_by_dimension(facts['chunks'])}"
        )
    for name, counts in facts["annotations"].items():
        few = ", ".join(f"{label} ({count:,})" for label, count in counts.items())
        lines.append(
            f"  {name}: {few if len(counts) <= 12 else f'{len(counts):,} values: {listing(counts, 3)}'}"
        )
    print("\n".join(map(plain, lines)))


def convert(
    paths: options.Paths,
    reading: Reading,
    writing: Writing,
    groups: options.Groups = None,
    output: _Target = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Convert any input to a well-chunked Zarr store.

    For example: oocore convert counts.csv counts.zarr --samples sheet.csv
    """
    paths, output = _with_target(paths, output)
    with cluster(scheduler):
        data = oocore.convert(
            source_of(paths),
            output,
            overwrite=writing.overwrite,
            output_storage_options=writing.own_options,
            **reading.keywords(groups),
        )
    for note in data.attrs["notes"]:
        say(note)
    say(f"Wrote {output}.")


def pairwise(
    paths: Annotated[
        list[str], Argument(metavar="PATH...", help="A file, store or URL.", show_default=False)
    ],
    reading: Reading,
    writing: Writing,
    output: _Target = None,
    metric: Annotated[
        list[str] | None,
        Option("--metric", "-m", metavar="NAME", help="Repeatable. By default, euclidean and rank."),
    ] = None,
    groups: options.Groups = None,
    missing: options.Missing = "raise",
    standardize: options.Standardize = False,
    scheduler: options.Scheduler = None,
    progress: options.Progress = None,
) -> None:
    """Save the distances between samples, for later comparisons."""
    import dask

    from oocore.analyses.pairwise import parse_metrics, plan
    from oocore.io.stores.store import write_store
    from oocore.stream.progress import progress_bar
    from oocore.stream.running import run
    from oocore.study.study import open_study

    paths, output = _with_target(paths, output)
    writing.check_apart([paths, reading.samples, reading.mask], output)
    writing.check_store(output)
    metrics = parse_metrics(name for names in metric or ["euclidean,rank"] for name in split(names) or [])
    data = reading.open(paths, groups)
    writing.check_apart(data, output)
    with cluster(scheduler), progress_bar("Reading", progress) as advance:
        with open_study(data, {"missing": missing, "standardize": standardize}, labelled=False) as study:
            lazy, planned = plan(study, metrics)
        distances = run(planned, dask.delayed(lazy), advance)
    write_store(distances, output, kind="distances", **writing.keywords(output))
    say(f"Saved the distances {listing(distances.data_vars)} in {output}.")


def _with_target(paths: list[str], output: str | None) -> tuple[list[str], str]:
    if output is not None:
        return paths, output
    if len(paths) < 2:
        raise InputError("Where should the store go? Add a path for it, as in --output study.zarr.")
    return paths[:-1], paths[-1]


def _is_result(path: str, storage_options: dict[str, Any] | None) -> bool:
    """Whether it is a saved result. If that cannot be told, opening it as data says why."""
    from oocore.io.base.destination import local_path
    from oocore.io.base.retries import NoAnswerError
    from oocore.io.stores.store import kind_of_store

    local = local_path(path)
    if local is not None and not (local / "zarr.json").is_file():
        return False
    try:
        return kind_of_store(local or path, storage_options) == "result"
    except NoAnswerError:
        raise
    except InputError:
        return False


def _facts(data: Any) -> dict[str, Any]:
    from dask.utils import format_bytes

    names = [name for name, item in data.coords.items() if item.dims == ("sample",) and name != "sample"]
    counts = {name: data[name].variable.to_index().astype(str).value_counts(sort=False) for name in names}
    facts = {
        "n_samples": data.sizes["sample"],
        "dimensions": dict(data.sizes),
        "annotations": {name: tally.to_dict() for name, tally in counts.items()},
        "notes": data.attrs["notes"],
    }
    if "other_sample" in data.dims:
        return facts | {"metrics": list(data.data_vars), "n_features": data.attrs.get("n_features")}
    return facts | {
        "n_features": data.size // data.sizes["sample"],
        "dtype": str(data.dtype),
        "size": format_bytes(data.nbytes),
        "chunks": dict(zip(data.dims, data.data.chunksize, strict=True)),
    }


def _by_dimension(sizes: dict[str, int]) -> str:
    return " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())

"""The list of commands."""

from typing import Annotated

import typer

import oocore
from oocore.cli import compare, each, features, files, neighborhoods, permanova, sets, studies
from oocore.cli.reading import reads_data
from oocore.cli.session import guarded

# Plain help starts in half the time that rich's takes.
app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"oocore {oocore.__version__}")
        raise typer.Exit


@app.callback(help=oocore.__doc__)
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for command in (
    compare.compare,
    each.each,
    features.features,
    sets.sets,
    neighborhoods.neighborhoods,
    permanova.permanova,
    files.pairwise,
    files.convert,
    files.info,
):
    app.command()(guarded(reads_data(command)))
for study in (studies.simulate, studies.power):
    app.command()(guarded(study))

"""The options of a design, declared once and added to every command that tests something."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Option

from oocore.cli import options
from oocore.cli.session import split

Command = Callable[..., None]


def _option(metavar: str, what: str) -> Any:
    return Option(metavar=metavar, help=what)


@dataclass(frozen=True)
class DesignFlags:
    groups: options.Groups = None
    levels: Annotated[str | None, _option("A,B", "The groups to compare, in order.")] = None
    contrast: Annotated[
        str | None, _option("A=1,B=-1", 'Weights of the groups\' means to test, or a difference as "A - B".')
    ] = None
    formula: Annotated[
        str | None,
        _option("TERMS", 'A model in place of groups, as in "age + dose * sex". 1 tests the mean.'),
    ] = None
    term: Annotated[str | None, _option("TERM", "The term of the formula to test, such as dose:sex.")] = None
    strata: Annotated[str | None, _option("NAME", "Batches or pairs to permute within.")] = None
    covariates: Annotated[str | None, _option("A,B", "Columns to adjust for, such as age, sex or batch.")] = (
        None
    )
    units: Annotated[
        str | None, _option("NAME", "The donor, subject, cage or plate that each sample came from.")
    ] = None
    split_by: Annotated[
        str | None, _option("NAME", "Run the analysis within each level of this column, such as cell_type.")
    ] = None
    drop_incomplete: Annotated[
        bool, Option("--drop-incomplete", help="Leave out samples that lack a label or a covariate.")
    ] = False

    @property
    def columns(self) -> list[str | None]:
        """The columns that the flags name, which a table must not take for features."""
        variables = split(self.covariates) or []
        if self.formula is not None:
            from oocore.study.formula import Formula

            variables += Formula.of(self.formula).names
        return [self.groups, self.strata, self.units, self.split_by, *variables]

    def keywords(self) -> dict[str, Any]:
        """The flags that were given, as the keywords of an entry point."""
        values = vars(self) | {"levels": split(self.levels), "covariates": split(self.covariates)}
        return {name: value for name, value in values.items() if value not in (None, False)}


def takes_design(
    *, without: tuple[str, ...] = (), linear_model: bool = False
) -> Callable[[Command], Command]:
    """Turn a command's parameter `design` into a flag for each of its fields, but for those it cannot use.

    Only a command with a `linear_model` gets --formula, --term and --contrast.
    """
    if not linear_model:
        without += ("contrast", "formula", "term")
    flags = {
        name: item for name, item in inspect.signature(DesignFlags).parameters.items() if name not in without
    }

    def decorate(command: Command) -> Command:
        parameters: list[inspect.Parameter] = []
        for name, item in inspect.signature(command).parameters.items():
            parameters += flags.values() if name == "design" else [item]

        @wraps(command)
        def with_design(**given: Any) -> None:
            design = DesignFlags(**{name: given.pop(name) for name in flags})
            command(design=design, **given)

        return options.with_parameters(with_design, parameters)

    return decorate

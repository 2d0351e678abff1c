"""The tests by name, and the seven of one pass."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from typing import Any

from oocore.design.design import Design
from oocore.errors import InputError, check_choice, unknown
from oocore.methods.biswas_ghosh import BiswasGhosh
from oocore.methods.cramer_von_mises import CramerVonMises
from oocore.methods.default.dispersion import Dispersion
from oocore.methods.default.gram_tests import AdjustedMaximum, Inverse, Maximum
from oocore.methods.default.residuals import WHITENING_LIMIT, RankResidual, WhitenedMMD
from oocore.methods.default.rotation import Rotation
from oocore.methods.energy import Energy, LogEnergy
from oocore.methods.graph.counts import CrossMatch, HamiltonianPath, NearestNeighbors, SpanningTree
from oocore.methods.graph.edge_count import EdgeCount
from oocore.methods.graph.neighbourhoods import BallDivergence, HallTajvidi
from oocore.methods.hotelling import Hotelling
from oocore.methods.local.excess import LocalExcess
from oocore.methods.log_rank import LogRank
from oocore.methods.method import Method
from oocore.methods.mmd import MMD

TestLike = str | Method | type[Method]

_CLASSES: list[type[Method]] = [
    *(Energy, LogEnergy, BiswasGhosh, MMD, CramerVonMises, LogRank, NearestNeighbors, SpanningTree),
    *(HamiltonianPath, CrossMatch, EdgeCount, HallTajvidi, BallDivergence, Hotelling),
    *(RankResidual, WhitenedMMD, Inverse, Maximum, AdjustedMaximum, Dispersion, Rotation, LocalExcess),
]
TESTS = {test.name: test for test in _CLASSES}
ONE_PASS = "one-pass"
#: Names that stand for several tests, which depend on the design.
PRESETS = ("default", ONE_PASS)


def one_pass_tests(design: Design, ranks: bool = True) -> list[Method]:
    """Return those of the seven distance tests that suit the design.

    Without `ranks`, it returns only the tests that need a single matrix of distances.
    """
    n_samples = design.n_rows
    kernel = WhitenedMMD() if n_samples <= WHITENING_LIMIT else MMD(bandwidth_factor=0.25)
    graph = NearestNeighbors(metric="rank" if ranks else "euclidean", k=min(10, n_samples // 4))
    # Mean distances within groups change with the covariates' mix, which only a regression allows for.
    spread = BiswasGhosh if BiswasGhosh().holds(design) else Dispersion
    if ranks:
        tests = [Energy(), CramerVonMises(), spread(), spread(metric="rank"), kernel, graph, RankResidual()]
    else:
        tests = [Energy(), spread(), kernel, graph]
    return [test for test in tests if test.suits(design)]


def listed(tests: Any) -> list[Any]:
    entries = list(tests) if isinstance(tests, Iterable) and not isinstance(tests, str) else [tests]
    if not entries:
        raise InputError("The list of tests is empty. Name at least one, or leave it out for the default.")
    return entries


def as_tests(tests: TestLike | Iterable[TestLike]) -> list[Method]:
    return [as_test(test) for test in listed(tests)]


def as_test(test: TestLike) -> Method:
    """Make a test from itself, its class, or text such as `mmd:null=three-cumulant,bandwidth=2`."""
    if isinstance(test, Method):
        return test
    if isinstance(test, type) and issubclass(test, Method):
        return test()
    name, _, settings = str(test).partition(":")
    name = name.strip()
    if name not in TESTS:
        other_presets = [preset for preset in PRESETS if preset != name]
        raise unknown("test", name, [*TESTS, *other_presets])
    kind = TESTS[name]
    values = {}
    defaults = {field.name: field.default for field in fields(kind)}
    for setting in filter(str.strip, re.split("[,:]", settings)):
        field, equals, value = (part.strip() for part in setting.partition("="))
        field = field.replace("-", "_")
        check_choice(f"field of {kind.name}", field, defaults)
        if not equals:
            raise InputError(f"Give the field a value, as in {kind.name}:{field}={defaults[field]}.")
        values[field] = _parse(value)
    return kind(**values)


def _parse(text: str) -> Any:
    """Read the text of an option as a number, a MADD, a truth value or None, or else leave it as text."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    if madd := re.fullmatch(r"madd\(['\"]?(\w+)['\"]?\)", text, re.IGNORECASE):
        return f"madd_{madd[1]}"
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def unique_names(tests: Iterable[Method]) -> list[str]:
    """Return the tests' names, with a number after any that is repeated."""
    names: list[str] = []
    for test in tests:
        name = str(test)
        copy = 1
        while name in names:
            copy += 1
            name = f"{test} #{copy}"
        names.append(name)
    return names

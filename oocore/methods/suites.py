"""The tests that run together: the user's own, the seven of one pass, or the default."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.multiple import LEVEL
from oocore.methods.catalogue import ONE_PASS, PRESETS, TestLike, as_tests, listed, one_pass_tests
from oocore.methods.default.gram_tests import AdjustedMaximum, Inverse, Maximum
from oocore.methods.default.residuals import WHITENING_LIMIT
from oocore.methods.default.rotation import ROTATION, Rotation, can_rotate
from oocore.methods.local.excess import FEWEST_SAMPLES, LocalExcess
from oocore.methods.method import MOST_GROUPS, Method

Tests = TestLike | Iterable[TestLike] | None

# Each part's share of the level, by its name and metric. Parts that see much the same get less.
_WEIGHTS = {
    ("energy", "euclidean"): 1.0,
    ("cramer-von-mises", None): 0.3,
    ("biswas-ghosh", "euclidean"): 1.5,
    ("biswas-ghosh", "rank"): 1.5,
    ("dispersion", "euclidean"): 1.5,
    ("dispersion", "rank"): 1.5,
    ("whitened-mmd", "euclidean"): 1.5,
    ("nearest-neighbors", "rank"): 0.3,
    ("rank-residual", None): 0.6,
    ("inverse", None): 1.0,
    ("maximum", None): 0.7,
    ("adjusted-maximum", None): 1.0,
    ("local-excess", None): 1.5,
}


@dataclass(frozen=True)
class Suite:
    tests: list[Method]
    #: Each test's share of the level, if they are not all alike.
    weights: list[float] | None = None

    @property
    def rotates(self) -> bool:
        """Whether its p-value comes from rotations. That of several tests always comes from permutations."""
        return len(self.tests) == 1 and self.tests[0].null == ROTATION

    def by_permutation(self) -> "Suite":
        """Return the suite with nulls that hold on any part of the samples, as rotation's already does."""
        if self.rotates:
            return self
        return replace(self, tests=[replace(test, null="permutation") for test in self.tests])

    def only(self, wanted: Callable[[Method], bool]) -> "Suite":
        """Return the suite of the wanted tests, each with its weight."""
        kept = [number for number, test in enumerate(self.tests) if wanted(test)]
        tests = [self.tests[number] for number in kept]
        if self.weights is None:
            return Suite(tests)
        return Suite(tests, [self.weights[number] for number in kept])


def choose_tests(tests: Tests, design: Design, features: bool = True, ranks: bool = True) -> Suite:
    """Return the suite that `tests` stands for under a design.

    Without `features` there are only distances, and without `ranks` only one matrix of them.
    """
    entries = listed("default" if tests is None else tests)
    if any(isinstance(entry, str) and entry == "default" for entry in entries):
        if len(entries) > 1:
            raise InputError(
                f"The default cannot be combined with other tests. Name its parts, or use {ONE_PASS!r}."
            )
        return _default_suite(design) if features else Suite(one_pass_tests(design, ranks))
    chosen: list[Method] = []
    for entry in entries:
        if isinstance(entry, str) and entry == ONE_PASS:
            chosen += one_pass_tests(design, ranks)
        else:
            chosen += as_tests(entry)
    return Suite(chosen)


def _default_suite(design: Design) -> Suite:
    """Return the tests of one pass, and those on standardised features that the design allows.

    Where no permutation p-value could reach the level, it is the rotation test alone.
    """
    if design.smallest_exact_pvalue > LEVEL and can_rotate(design):
        return Suite([Rotation()])
    added: list[Method] = [Maximum()]
    if design.n_rows <= WHITENING_LIMIT:
        added = [Inverse(), Maximum(), AdjustedMaximum()]
    if len(design.labels) > MOST_GROUPS:
        added = [test for test in added if not test.reads_twice]
    parts = one_pass_tests(design) + [test for test in added if test.suits(design)] + local_parts(design)
    weights = [_WEIGHTS.get((test.name, getattr(test, "metric", None)), 1.0) for test in parts]
    return Suite(parts, weights)


def local_parts(design: Design) -> list[Method]:
    """Return the default's part for a subpopulation, if the study is large enough to hide one."""
    part = LocalExcess()
    if design.n_samples < FEWEST_SAMPLES or len(design.labels) > MOST_GROUPS or not part.suits(design):
        return []
    return [part]


def parse_tests(tests: Tests) -> list[TestLike] | None:
    """Return the tests as a checked list that can be used more than once, or None for the default."""
    if tests is None:
        return None
    entries: list[TestLike] = [
        entry if isinstance(entry, str) and entry in PRESETS else as_tests(entry)[0]
        for entry in listed(tests)
    ]
    return None if entries == ["default"] else entries

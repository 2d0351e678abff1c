"""The error rate and power of `compare_each` when every guide, controls too, has an effect of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.markdown import table
from benchmarks.validation.rows import ALPHA, public_arrays, repeated
from oocore.analyses.each_controls import against_controls
from oocore.design.design import Design
from oocore.inference.multiple import benjamini_hochberg
from oocore.methods import Energy
from oocore.methods.many_groups import screen as engine
from oocore.methods.many_groups.controls import Controls
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS
from oocore.study.record import Record

RESAMPLES = 299
FEATURES = 20
N_GUIDES = 10


def discoveries(cells: np.ndarray, guides: np.ndarray, n_controls: int, seed: int) -> np.ndarray:
    """Mark the guides that `compare_each` finds, by its own steps but without the overhead of Dask."""
    design = Design.of(np.maximum(guides - n_controls + 1, 0))
    controls = Controls(design, np.where(guides < n_controls, guides, -1), seed)
    screen = engine.Screen(design, [Energy()], RESAMPLES, seed, controls)
    pooled = PooledSample({METRICS["euclidean"]: cdist(cells, cells)}, design, FEATURES, RESAMPLES, seed)
    variation = controls.from_matrix(pooled.subset(controls.samples).matrix(screen.metric))
    record = Record(quiet=True)
    pvalues = []
    with record.keeping_warnings():
        for group in range(1, len(design.labels)):
            samples, _ = screen.pair(group)
            pair = pooled.subset(samples)
            least = engine.GroupResult(pvalue=0, separation=controls.separation(pair, samples, screen.metric))
            (result,) = against_controls(record, [least], variation)
            # Permutations can only raise that p-value, so they are needed only where it is small.
            if result.pvalue <= ALPHA:
                (result,) = against_controls(record, [screen.test(screen.tests, pair, samples)], variation)
            pvalues.append(result.pvalue)
    return benjamini_hochberg(np.array(pvalues)) <= ALPHA


@dataclass(frozen=True)
class Screen:
    """Ten guides and some controls. With a shift, the first guide is a hit."""

    n_controls: int = 10
    #: The standard deviation of the guides' own effects, and the number of features that those act on.
    own_effect: float = 0.15
    n_affected: int = FEATURES
    #: The range of the number of cells, of the controls and of the other guides.
    control_cells: tuple[int, int] = (20, 20)
    guide_cells: tuple[int, int] = (20, 20)
    #: Whether the cells are real hand outlines, at random points, in place of normal noise.
    real: bool = False
    shift: float = 0.0

    def run(self, rng: np.random.Generator) -> dict[str, float]:
        control_sizes = rng.integers(*self.control_cells, self.n_controls, endpoint=True)
        guide_sizes = rng.integers(*self.guide_cells, N_GUIDES, endpoint=True)
        guides = np.repeat(np.arange(self.n_controls + N_GUIDES), [*control_sizes, *guide_sizes])
        cells = self._noise(len(guides), rng)
        own_effects = self.own_effect * rng.normal(size=(guides.max() + 1, self.n_affected))
        cells[:, : self.n_affected] += own_effects[guides]
        cells[guides == self.n_controls] += self.shift * rng.choice([-1, 1], FEATURES)
        found = discoveries(cells, guides, self.n_controls, int(rng.integers(2**32)))
        return {"found": found[0] if self.shift else found.any()}

    def _noise(self, n_cells: int, rng: np.random.Generator) -> np.ndarray:
        if not self.real:
            return rng.normal(size=(n_cells, FEATURES))
        outlines = public_arrays("ucr_handoutlines", True)[0]
        samples = rng.permutation(len(outlines))[:n_cells]
        return outlines[np.ix_(samples, rng.permutation(outlines.shape[1])[:FEATURES])]

    def described(self) -> list[str]:
        ranges = dict.fromkeys([self.control_cells, self.guide_cells])
        cells = ", ".join(str(low) if low == high else f"{low} to {high}" for low, high in ranges)
        own = f"SD {self.own_effect:g} in {self.n_affected} features" if self.own_effect else "none"
        hit = f"shift {self.shift:g}" if self.shift else "none"
        return [hit, own, str(self.n_controls), cells, "outlines" if self.real else "normal"]


SCREENS = [
    Screen(),
    Screen(own_effect=0.08),
    Screen(5, 0.2),
    Screen(own_effect=0.4, n_affected=2),
    Screen(control_cells=(8, 25), guide_cells=(10, 60)),
    Screen(own_effect=0.25, real=True),
    Screen(shift=0.4),
    Screen(own_effect=0, shift=0.28),
]


def sections() -> dict[str, str]:
    lines = []
    for screen in SCREENS:
        n_runs = 60 if screen.shift else 300
        found = repeated(str(screen), screen.run, n_runs)["found"].mean()
        lines.append([*screen.described(), n_runs, f"{found:.3f}"])
    headings = [
        "Hit",
        "Each guide's own effect",
        "Controls",
        "Cells of each",
        "Cells are",
        "Screens",
        "Found",
    ]
    return {"controls": table(headings, lines)}

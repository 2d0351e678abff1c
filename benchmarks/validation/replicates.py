"""The default's size and power where units are paired, or are smaller in one group."""

from dataclasses import dataclass

import numpy as np

from benchmarks.markdown import table
from benchmarks.validation.rows import ALPHA, compared, public_arrays, repeated

RESAMPLES = 99
FEATURES = 100


@dataclass(frozen=True)
class Cells:
    """Cells of donors, with a share of the variance between libraries. The second group may be shifted."""

    #: The number of libraries in each group, and the range of their numbers of cells.
    counts: tuple[int, int]
    ranges: tuple[tuple[int, int], tuple[int, int]]
    between: float = 0.01
    shift: float = 0.0
    #: Whether each donor gave a library to both groups.
    paired: bool = False
    #: Whether the cells are real arrays, dealt to the libraries at random, in place of normal noise.
    real: bool = False

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, and each cell's group and donor."""
        sizes = [
            rng.integers(low, high + 1, count)
            for count, (low, high) in zip(self.counts, self.ranges, strict=True)
        ]
        libraries = np.repeat(np.arange(sum(self.counts)), np.concatenate(sizes))
        groups = (libraries >= self.counts[0]).astype(int)
        donors = libraries % self.counts[0] if self.paired else libraries
        values = np.sqrt(1 - self.between) * self._noise(len(libraries), rng)
        values += np.sqrt(self.between) * rng.normal(size=(sum(self.counts), FEATURES))[libraries]
        if self.paired:
            values += 0.3 * rng.normal(size=(self.counts[0], FEATURES))[donors]
        return values + self.shift * groups[:, None], groups, donors

    def run(self, rng: np.random.Generator) -> dict[str, float]:
        values, groups, donors = self.draw(rng)
        result = compared(values, groups, units=donors, n_resamples=RESAMPLES, rng=rng)
        return {"rejected": result.pvalue <= ALPHA, "kept": len(result.labels) / len(values)}

    def _noise(self, n_cells: int, rng: np.random.Generator) -> np.ndarray:
        if not self.real:
            return rng.normal(size=(n_cells, FEATURES))
        arrays = public_arrays("chiaretti_all", True)[0]
        samples = rng.permutation(len(arrays))[:n_cells]
        return arrays[np.ix_(samples, rng.permutation(arrays.shape[1])[:FEATURES])]

    def described(self) -> list[str]:
        donors = f"{self.counts[0]} paired" if self.paired else f"{self.counts[0]} + {self.counts[1]}"
        cells = ", ".join(f"{low} to {high}" for low, high in dict.fromkeys(self.ranges))
        noise = "arrays" if self.real else "normal"
        return [
            f"shift {self.shift:g}" if self.shift else "none",
            donors,
            cells,
            noise,
            f"{self.between:.0%}",
        ]


SMALL = (2, 8)
HALF = (4, 20)
USUAL = (4, 40)
STUDIES = [
    Cells((7, 7), (HALF, HALF), 0.02, paired=True),
    Cells((7, 7), (SMALL, HALF), 0.02, paired=True),
    Cells((4, 10), (SMALL, USUAL)),
    Cells((4, 10), (SMALL, USUAL), 0.2),
    Cells((4, 10), (HALF, USUAL)),
    Cells((6, 6), (SMALL, USUAL)),
    Cells((4, 10), ((1, 4), (4, 11)), real=True),
    Cells((7, 7), (HALF, HALF), 0.02, 0.17, paired=True),
    Cells((6, 6), (USUAL, USUAL), shift=0.12),
    Cells((4, 10), (SMALL, USUAL), shift=0.2),
]


def sections() -> dict[str, str]:
    lines = []
    for study in STUDIES:
        n_runs = 150 if study.shift else 300
        found = repeated(str(study), study.run, n_runs).mean()
        lines.append([*study.described(), n_runs, f"{found['kept']:.0%}", f"{found['rejected']:.3f}"])
    headings = ["Difference", "Donors", "Cells of each", "Cells are", "Variance between libraries"]
    return {"replicates": table([*headings, "Runs", "Cells kept", "Rejected"], lines)}

"""How often the default names a feature whose mean does not differ, and how many true ones it names."""

from dataclasses import dataclass

import numpy as np

from benchmarks.markdown import table
from benchmarks.validation.rows import ALPHA, compared, public_arrays, repeated

RUNS = 200
RESAMPLES = 199
GENES = 2000
#: The parts of the default from which `leading_features` comes. The others do not change it.
TESTS = ["maximum", "adjusted-maximum"]


@dataclass(frozen=True)
class Planted:
    """Random labels on samples that are alike. In the second group, some genes are shifted or spread out."""

    data: str
    sizes: tuple[int, int]
    n_genes: int
    shift: float = 0.0
    scale: float = 1.0

    def run(self, rng: np.random.Generator) -> dict[str, float]:
        values = self._alike(rng)
        changed = values[self.sizes[0] :, : self.n_genes]
        shifts = self.shift * values[:, : self.n_genes].std(axis=0) * rng.choice([-1, 1], self.n_genes)
        changed[:] = self.scale * changed + shifts
        groups = np.repeat([0, 1], self.sizes)
        leading = compared(values, groups, tests=TESTS, n_resamples=RESAMPLES, rng=rng).leading_features
        named = leading.index[leading["adjusted_pvalue"] <= ALPHA].to_numpy()
        shifted = named < (self.n_genes if self.shift else 0)
        return {"false": not shifted.all(), "found": shifted.sum()}

    def _alike(self, rng: np.random.Generator) -> np.ndarray:
        """Normal noise, or arrays of the commonest class on random genes, centred on that class's means."""
        if self.data == "independent":
            return rng.normal(size=(sum(self.sizes), GENES))
        values, labels = public_arrays(self.data, False)
        classes, counts = np.unique(labels, return_counts=True)
        members = rng.permutation(np.flatnonzero(labels == classes[counts.argmax()]))
        chosen = values[np.ix_(members, rng.permutation(values.shape[1])[:GENES])]
        return (chosen - chosen.mean(axis=0))[: sum(self.sizes)]

    def described(self) -> list[str]:
        change = f"shifted by {self.shift:g} SD" if self.shift else f"scaled by {self.scale:g}"
        return [self.data, f"{self.sizes[0]} + {self.sizes[1]}", f"{self.n_genes:,} {change}"]


STUDIES = [
    Planted("chiaretti_all", (45, 45), 400, 1),
    Planted("chiaretti_all", (45, 45), 100, 0.75),
    Planted("singh_prostate", (25, 25), 400, 1),
    Planted("singh_prostate", (38, 12), 200, 0.6),
    Planted("independent", (12, 12), GENES, scale=3),
    Planted("singh_prostate", (38, 12), GENES, scale=1.5),
    Planted("singh_prostate", (38, 12), 200, scale=2.5),
    Planted("chiaretti_all", (45, 45), 5, 0.7),
    Planted("singh_prostate", (25, 25), 5, 0.9),
    Planted("singh_prostate", (38, 12), 5, 1.1),
]


def sections() -> dict[str, str]:
    lines = []
    for study in STUDIES:
        found = repeated(str(study), study.run, RUNS).mean()
        share_found = f"{found['found'] / study.n_genes:.2f}" if study.shift else ""
        lines.append([*study.described(), f"{found['false']:.3f}", share_found])
    return {"naming": table(["Data", "Samples", "Genes", "A false name", "Shifted genes named"], lines)}

"""The default's size and power with covariates and units, through `oocore.compare` itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from benchmarks.validation.rows import ALPHA, compared, public_arrays, repeated

RUNS, RESAMPLES, GENES = 1000, 199, 2000
#: The tests that take covariates and are no part of the default.
OTHERS = ["log-energy", "mmd"]

Study = tuple[np.ndarray, np.ndarray, dict[str, Any]]


def background(name: str, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Samples that do not differ: real arrays on some of their genes, or independent normal noise."""
    if name == "independent":
        return rng.normal(size=(n_samples, GENES))
    values = public_arrays(name)[0]
    chosen = values[
        np.ix_(
            *(
                rng.permutation(size)[:kept]
                for size, kept in zip(values.shape, (n_samples, GENES), strict=True)
            )
        )
    ]
    return chosen - chosen.mean(axis=0)


@dataclass(frozen=True)
class Confounded:
    """The covariate goes with the groups and moves a third of the features, and the groups add nothing."""

    data: str
    sizes: tuple[int, int]
    kind: str = "continuous"
    #: The noise is multiplied by exp(this x the covariate).
    growth: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Study:
        n = sum(self.sizes)
        values, cause = background(self.data, n, rng), rng.normal(size=n)
        groups = (np.argsort(np.argsort(cause + rng.normal(size=n))) >= self.sizes[0]).astype(int)
        levels = np.searchsorted([-0.43, 0.43], cause)
        columns = np.eye(3)[levels] if self.kind == "factor" else cause[:, None]
        effects = rng.normal(size=(columns.shape[1], values.shape[1])) * values.std(axis=0)
        effects *= rng.random(values.shape[1]) < 1 / 3
        values = values * np.exp(self.growth * (levels - 1 if self.kind == "factor" else cause))[:, None]
        covariates = pd.DataFrame({"z": levels.astype(str) if self.kind == "factor" else cause})
        return values + columns @ effects, groups, {"covariates": covariates}


@dataclass(frozen=True)
class Idle:
    """A true difference in 20 + 20 samples, and a covariate that is only noise."""

    data: str
    moved: int = 0
    shift: float = 0.0
    scale: float = 1.0

    def __call__(self, rng: np.random.Generator) -> Study:
        values, groups = background(self.data, 40, rng), np.arange(40) // 20
        genes = rng.permutation(values.shape[1])[: self.moved]
        values[20:, genes] += self.shift * rng.choice([-1, 1], self.moved) * values[:, genes].std(axis=0)
        values[20:] *= self.scale
        return values, groups, {"covariates": pd.DataFrame({"z": rng.normal(size=40)})}


@dataclass(frozen=True)
class Donors:
    """6 + 6 donors of 4 to 40 simulated cells, with a share of the variance between donors."""

    between: float
    shift: float = 0.0
    scale: float = 1.0
    #: With a donor's age that goes with the groups and moves the features, and is adjusted for.
    aged: bool = False

    def __call__(self, rng: np.random.Generator) -> Study:
        first, second = (10, 10) if self.aged else (6, 6)
        count, n_features = first + second, 200
        sizes = rng.integers(4, 41, count)
        donors = np.repeat(np.arange(count), sizes)
        groups = (donors >= first).astype(int)
        noise = rng.normal(size=(len(donors), n_features)) * np.where(groups, self.scale, 1)[:, None]
        values = noise * np.sqrt(1 - self.between) + rng.normal(size=(count, n_features))[donors] * np.sqrt(
            self.between
        )
        values += self.shift * groups[:, None]
        if not self.aged:
            return values, groups, {"units": donors}
        ages = rng.normal(size=count)[donors] + groups
        values += np.outer(ages, rng.normal(size=n_features)) / 2
        return values, groups, {"units": donors, "covariates": pd.DataFrame({"age": ages})}


def _as_designed(values: np.ndarray, groups: np.ndarray, design: dict[str, Any]) -> Study:
    return values, groups, design


def _ignored(values: np.ndarray, groups: np.ndarray, design: dict[str, Any]) -> Study:
    return values, groups, {}


def _donor_means(values: np.ndarray, groups: np.ndarray, design: dict[str, Any]) -> Study:
    means = pd.DataFrame(np.column_stack([groups, values])).groupby(design["units"]).mean().to_numpy()
    return means[:, 1:], means[:, 0].astype(int), {}


def rejections(
    study: Callable[[np.random.Generator], Study], view: Any = _as_designed, n_runs: int = RUNS
) -> pd.Series:
    """The share of runs in which the default rejects, and in which each of its parts does."""

    def run(rng: np.random.Generator) -> dict[str, float]:
        values, groups, design = view(*study(rng))
        result = compared(values, groups, n_resamples=RESAMPLES, rng=rng, **design)
        found = {"default": result.pvalue, **result.table["pvalue"]}
        if isinstance(study, Confounded) and study.growth and view is _as_designed:
            found |= (
                compared(values, groups, tests=OTHERS, n_resamples=RESAMPLES, rng=rng, **design)
                .table["pvalue"]
                .to_dict()
            )
        return found

    pvalues = repeated(str(study), run, n_runs, view.__name__)
    return (pvalues <= ALPHA).sum() / pvalues.count()


CONFOUNDED = [
    *(
        Confounded("chiaretti_all", (n // 2,) * 2, kind)
        for kind in ("continuous", "factor")
        for n in (20, 40, 100)
    ),
    *(Confounded("singh_prostate", (n // 2,) * 2) for n in (20, 40, 100)),
    *(Confounded("independent", (n // 2,) * 2, growth=growth) for growth in (0, 0.3) for n in (20, 40, 100)),
    *(Confounded("chiaretti_all", (n // 2,) * 2, growth=0.3) for n in (20, 40, 100)),
    Confounded("chiaretti_all", (5, 5)),
    Confounded("independent", (30, 10), growth=0.3),
    Confounded("independent", (15, 5), growth=0.3),
    Confounded("chiaretti_all", (30, 10), growth=0.3),
    Confounded("independent", (20, 20), "factor", 0.3),
]
IDLE = [
    Idle("chiaretti_all", 10, 1.0),
    Idle("singh_prostate", 200, 0.4),
    Idle("independent", GENES, 0.085),
    Idle("independent", scale=1.016),
]


def _covariate_sizes() -> str:
    lines = []
    for study in CONFOUNDED:
        found = rejections(study)
        cells = [rejections(study, _ignored, 50)["default"], found["default"], found.drop("default").max()]
        described = [
            study.data,
            "+".join(map(str, study.sizes)),
            study.kind,
            "grows" if study.growth else "even",
        ]
        lines.append([*described, f"{cells[0]:.2f}", f"{cells[1]:.3f}", f"{cells[2]:.3f}"])
    return table(["Data", "Samples", "Covariate", "Noise", "Ignored", "Adjusted", "Worst part"], lines)


def _covariate_power() -> str:
    lines = []
    for study in IDLE:
        plain, adjusted = (rejections(study, view, 500)["default"] for view in (_ignored, _as_designed))
        change = (
            f"{study.moved:,} features by {study.shift:g} SD" if study.moved else f"scale x {study.scale:g}"
        )
        lines.append([study.data, change, f"{plain:.2f}", f"{adjusted:.2f}", f"{adjusted / plain:.2f}"])
    return table(["Data", "Difference", "Without", "With the covariate", "Ratio"], lines)


def _units() -> str:
    studies = {
        "none": [Donors(0.01), Donors(0.2)],
        "none; age adjusted for": [Donors(0.2, aged=True)],
        "shift": [Donors(0.01, shift=0.1), Donors(0.2, shift=0.18)],
        "spread within donors": [Donors(0.01, scale=1.03), Donors(0.2, scale=1.05)],
    }
    lines = []
    for change, some in studies.items():
        for study in some:
            n_runs = RUNS if change.startswith("none") else 500
            views = (_ignored, 50), (_donor_means, n_runs), (_as_designed, n_runs)
            found = [f"{rejections(study, view, count)['default']:.3f}" for view, count in views]
            lines.append([change, f"{study.between:.0%}", *found])
    return table(["Difference", "Variance between donors", "Cells", "Donor means", "`units`"], lines)


def sections() -> dict[str, str]:
    return {
        "covariate-sizes": _covariate_sizes(),
        "covariate-power": _covariate_power(),
        "units": _units(),
    }

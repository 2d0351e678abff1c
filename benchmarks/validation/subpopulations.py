"""The default's power against a rare type of cell, and how often a cell or a kind is named wrongly."""

import warnings
from collections.abc import Callable
from functools import partial

import dask
import numpy as np

import oocore
from benchmarks.markdown import table
from benchmarks.validation.cells import Cells, blood, confounded, donors, mixture
from benchmarks.validation.rows import ALPHA, compared, repeated
from oocore.design.design import Design
from oocore.methods.local.excess import LocalExcess, subpopulation_pvalue
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS, Reduction

RESAMPLES = 199
NAMING_RUNS = 200
CLAIM_RUNS = 50

Draw = Callable[[np.random.Generator], Cells]

#: Each study of power, with its number of runs.
POWERS: dict[str, tuple[Draw, int]] = {
    "16 B cells among 150 + 150 real blood cells": (partial(blood, n_rare=16), 200),
    "30 cells among 6,000 + 6,000 simulated ones": (partial(mixture, sizes=(6000, 6000), n_rare=30), 22),
}
NAMING: dict[str, Draw] = {
    "Real blood cells, 150 + 150": blood,
    "400 + 400": partial(mixture, sizes=(400, 400)),
    "Unbalanced strata that differ in make-up": partial(confounded, by="strata"),
    "A continuous covariate that changes the make-up": partial(confounded, by="covariates"),
    "8 + 8 donors that differ in make-up": donors,
    "The same, with a third as many cells in one group": partial(donors, fewer=1 / 3),
    "8 donors in both groups": partial(donors, paired=True),
    "400 + 400, with 20 rare cells": partial(mixture, sizes=(400, 400), n_rare=20),
    "8 + 8 donors, with 8% rare cells in one group": partial(donors, rare_share=0.08),
}
#: Values with no subpopulation, and the number of them in the second group.
BACKGROUNDS: dict[str, tuple[Callable[[np.random.Generator], np.ndarray], int]] = {
    "Normal, 300 + 300 x 2": (lambda rng: rng.normal(size=(600, 2)), 300),
    "Normal, 540 + 60 x 20": (lambda rng: rng.normal(size=(600, 20)), 60),
    "t(3), 300 + 300 x 5": (lambda rng: rng.standard_t(3, (600, 5)), 300),
    "Log-normal, 300 + 300 x 2": (lambda rng: rng.lognormal(size=(600, 2)), 300),
    "Uniform, 300 + 300 x 2": (lambda rng: rng.random((600, 2)), 300),
    "Uniform, 500 + 100 x 1": (lambda rng: rng.random((600, 1)), 100),
    "Eight types, 300 + 300 x 20": (lambda rng: mixture(rng, (300, 300)).values, 300),
    "Real blood cells, 150 + 150": (lambda rng: blood(rng).values, 150),
}
#: The length of a shift, in standard deviations of a feature, and a factor of scale.
CHANGES = {
    "Shift 0.3": (0.3, 1),
    "Shift 1": (1, 1),
    "Shift 3": (3, 1),
    "Scale 1.2": (0, 1.2),
    "Scale 2": (0, 2),
}


def detection(draw: Draw, rng: np.random.Generator) -> dict[str, float]:
    cells = draw(rng)
    result = compared(cells.values, cells.groups, n_resamples=RESAMPLES, rng=rng)
    bins = result.settings.get("bins")
    one_pass = compared(
        cells.values, cells.groups, tests="one-pass", bins=bins, n_resamples=RESAMPLES, rng=result.seed
    )
    return {
        "default": result.pvalue <= ALPHA,
        "one-pass": one_pass.pvalue <= ALPHA,
    }


def naming(draw: Draw, rng: np.random.Generator) -> dict[str, float]:
    cells = draw(rng)
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        found = oocore.compare_neighborhoods(
            cells.values, cells.groups, n_resamples=RESAMPLES, rng=rng, **cells.design
        )
    named = found.index[found["adjusted_pvalue"] <= ALPHA]
    n_right = cells.rare[named].sum()
    return {
        "wrong": n_right < len(named),
        "found": n_right / cells.rare.sum() if cells.rare.any() else np.nan,
    }


def claims(background: str, rng: np.random.Generator) -> dict[str, float]:
    """Whether a subpopulation would be claimed under each change, if the difference were always detected."""
    draw, n_changed = BACKGROUNDS[background]
    original = draw(rng)
    centred = original - original.mean(axis=0)
    direction = rng.normal(size=centred.shape[1])
    direction *= centred.std() / np.linalg.norm(direction)
    changed = np.arange(len(centred)) >= len(centred) - n_changed
    claimed = {}
    for name, (shift, scale) in CHANGES.items():
        values = np.where(changed[:, None], centred * scale + shift * direction, centred)
        claimed[name] = _is_claimed(values, changed, rng)
    return claimed


def true_claim(rng: np.random.Generator) -> dict[str, float]:
    cells = blood(rng, n_rare=16)
    return {"claimed": _is_claimed(cells.values, cells.groups, rng)}


def _is_claimed(values: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> bool:
    euclidean = METRICS["euclidean"]
    distances = {euclidean: Reduction((euclidean,))(values).results[0]}
    pooled = PooledSample(distances, Design.of(groups), None, RESAMPLES, int(rng.integers(2**32)))
    return subpopulation_pvalue(LocalExcess().scan(pooled)) <= ALPHA


def claim_table() -> str:
    lines = []
    for name in BACKGROUNDS:
        rates = repeated(f"claims of a subpopulation in {name}", partial(claims, name), CLAIM_RUNS).mean()
        lines.append([name, *(f"{rate:.2f}" for rate in rates)])
    rate = repeated("claims of the B cells", true_claim, 2 * CLAIM_RUNS)["claimed"].mean()
    rightly = (
        f"With the 16 B cells, which barely fill a neighbourhood, it is {rate:.2f} of {2 * CLAIM_RUNS} runs."
    )
    return f"{table(['Data', *CHANGES], lines)}\n\n{rightly}"


def naming_table() -> str:
    lines = []
    for name, draw in NAMING.items():
        rates = repeated(f"naming in {name}", partial(naming, draw), NAMING_RUNS).mean()
        lines.append(
            [name, f"{rates['wrong']:.3f}", "" if np.isnan(rates["found"]) else f"{rates['found']:.2f}"]
        )
    return table(["Study", "Any other cell named", "Share of the rare cells named"], lines)


def power_table() -> str:
    lines = []
    for name, (draw, n_runs) in POWERS.items():
        rates = repeated(name, partial(detection, draw), n_runs)[["default", "one-pass"]].mean()
        lines.append([name, n_runs, *(f"{rate:.2f}" for rate in rates)])
    return table(["Study", "Runs", "Default", "One pass"], lines)


def sections() -> dict[str, str]:
    return {"local-power": power_table(), "local-naming": naming_table(), "local-claims": claim_table()}

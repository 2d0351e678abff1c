"""How often the rank tests of many cells give very small p-values to genes that do not differ."""

import os
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import anndata
import numpy as np
from scipy import sparse

import oocore
from benchmarks.markdown import table
from benchmarks.validation.null_genes import simulated_gene, weighted_permutations
from benchmarks.validation.rows import ALPHA, repeated
from oocore.methods.features.ranked import computed, rank_sums
from oocore.methods.features.ranked.tables import Groups
from oocore.metrics import Tile
from oocore.metrics.sparse_tile import SparseTile

LEVELS = (1e-3, 1e-5)
DESIGNS = [(1500, 1500), (200, 10_000), (25, 3000), (400, 400, 400, 400), (50, 300, 2500), (150,) * 10]
#: The numbers of cells that have a gene, and the genes and the permutations of each that are drawn.
KINDS = {"2 to 10": (2, 10, 60, 4000), "10 to 100": (10, 100, 60, 4000), "More": (100, None, 24, 3000)}
SHUFFLED = [(778, 778), (56, 1500), (56, 300, 1200)]
N_SHUFFLES = 2000
N_STUDIES = 100
HEADINGS = [f"{test}, {level:g}" for test in ("Cramér–von Mises", "Wilcoxon") for level in LEVELS]


def rates(groups: Groups, tile: Tile | SparseTile, weights: np.ndarray) -> dict[str, float]:
    """The chance of a p-value at or below each level, over that level, by the steps of `compare_features`."""
    both = [computed.overall_figures(groups, tile)[3], rank_sums.overall_figures(groups, tile)[2]]
    found = [weights[pvalues <= level].sum() / level for pvalues in both for level in LEVELS]
    return dict(zip(HEADINGS, found, strict=True))


def codes_of(sizes: tuple[int, ...]) -> np.ndarray:
    return np.repeat(np.arange(len(sizes)), sizes)


def described(sizes: tuple[int, ...]) -> str:
    if len(sizes) > 3:
        return f"{len(sizes)} of {sizes[0]:,}"
    return " + ".join(f"{size:,}" for size in sizes)


@dataclass(frozen=True)
class NullGene:
    """A gene of counts or of their scaled logarithms, with equal chances."""

    sizes: tuple[int, ...]
    fewest: int
    most: int | None
    n_draws: int

    def run(self, rng: np.random.Generator) -> dict[str, float]:
        n_cells = sum(self.sizes)
        n_seen = round(np.exp(rng.uniform(np.log(self.fewest), np.log(self.most or 0.98 * n_cells))))
        values = simulated_gene(rng, n_cells, n_seen, logged=rng.random() < 0.5)
        tile, weights = weighted_permutations(values, np.array(self.sizes), self.n_draws, rng)
        return rates(Groups(codes_of(self.sizes)), tile, weights)


@cache
def real_cells(logged: bool) -> sparse.csc_array:
    """The cells of Kang et al., by the genes that any of them has."""
    path = Path(os.environ["OOCORE_TEST_DATA"]) / "studies/kang/kang.h5ad"
    counts = sparse.csc_array(anndata.read_h5ad(path).X, dtype=float)
    counts = counts[:, np.diff(counts.indptr) > 0]
    if logged:
        counts.data = np.log1p(1e4 * counts.data / counts.sum(axis=1)[counts.indices])
    return counts


@dataclass(frozen=True)
class Shuffle:
    """All genes of the real cells, as counts or as scaled logarithms, under random labels."""

    sizes: tuple[int, ...]

    def run(self, rng: np.random.Generator) -> dict[str, float]:
        cells = real_cells(logged=bool(rng.integers(2)))
        n_genes = cells.shape[1]
        groups = Groups(rng.permutation(codes_of(self.sizes)))
        return rates(groups, SparseTile(cells, np.arange(n_genes)), np.full(n_genes, 1 / n_genes))


@dataclass(frozen=True)
class Study:
    """A whole analysis of 2,000 simulated genes, of which the first few may triple in the first group."""

    sizes: tuple[int, ...]
    test: str
    n_changed: int = 0

    def run(self, rng: np.random.Generator) -> dict[str, float]:
        means = rng.lognormal(-5, 1.5, 2000)
        means[: self.n_changed] = 0.1
        factors = np.where(np.arange(len(means)) < self.n_changed, 3, 1)
        first = _poisson_counts(self.sizes[0], means * factors, rng)
        counts = sparse.vstack([first, _poisson_counts(sum(self.sizes[1:]), means, rng)])
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            genes = oocore.compare_features(counts, codes_of(self.sizes), test=self.test).compute()
        found = genes["adjusted_pvalue"].values <= ALPHA
        warned = any("may be false" in str(warning.message) for warning in given)
        false_share = found[self.n_changed :].sum() / max(found.sum(), 1)
        return {"false": false_share, "warned": warned, "unwarned": false_share * (not warned)}


def _poisson_counts(n_cells: int, means: np.ndarray, rng: np.random.Generator) -> sparse.csc_array:
    genes = np.repeat(np.arange(len(means)), rng.poisson(n_cells * means))
    entries = (np.ones(len(genes)), (rng.integers(n_cells, size=len(genes)), genes))
    return sparse.csc_array(entries, shape=(n_cells, len(means)))


def _with_errors(found: np.ndarray) -> list[str]:
    """Each column's mean over the runs, and for Cramér–von Mises its standard error."""
    means = found.mean(axis=0)
    errors = found.std(axis=0, ddof=1) / np.sqrt(len(found))
    cells = [f"{mean:.2f} ± {error:.2f}" for mean, error in zip(means[:2], errors[:2], strict=True)]
    return cells + [f"{mean:.2f}" if mean < 10 else f"{mean:,.0f}" for mean in means[2:]]


def simulated_table() -> str:
    lines = []
    for sizes in DESIGNS:
        for kind, (fewest, most, n_genes, n_draws) in KINDS.items():
            gene = NullGene(sizes, fewest, most, n_draws)
            found = repeated(str(gene), gene.run, n_genes).to_numpy()
            lines.append([described(sizes), kind, *_with_errors(found)])
    return table(["Groups", "Cells with the gene", *HEADINGS], lines)


def shuffled_table() -> str:
    lines = []
    for shuffle in map(Shuffle, SHUFFLED):
        found = repeated(str(shuffle), shuffle.run, N_SHUFFLES).to_numpy()
        lines.append([described(shuffle.sizes), *_with_errors(found)])
    return table(["Groups", *HEADINGS], lines)


def studies_table() -> str:
    lines = []
    for sizes, n_changed in [
        ((2000, 2000), 0),
        ((200, 10_000), 0),
        ((200, 10_000), 100),
        ((50, 300, 2500), 0),
    ]:
        found = {}
        for test in ("cramer-von-mises", "wilcoxon"):
            study = Study(sizes, test, n_changed)
            found[test] = repeated(f"genes {sizes} {n_changed}", study.run, N_STUDIES, test).mean()
        figures = [found["cramer-von-mises"]["false"], *found["wilcoxon"]]
        lines.append([described(sizes), n_changed, *(f"{figure:.2f}" for figure in figures)])
    headings = ["Groups", "Genes that change", "Cramér–von Mises", "Wilcoxon", "Warned", "Wilcoxon, unwarned"]
    return table(headings, lines)


def sections() -> dict[str, str]:
    return {
        "gene_tails": simulated_table(),
        "shuffled_cells": shuffled_table(),
        "gene_discoveries": studies_table(),
    }

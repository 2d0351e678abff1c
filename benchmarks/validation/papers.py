"""The published tables, and which of our tests each of their columns is."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.validation.rows import Row
from oocore.methods import Energy
from oocore.methods.catalogue import TestLike
from oocore.metrics import Separable


def _half_gaussian(t: np.ndarray) -> np.ndarray:
    return -np.expm1(-t * t / 2)


_CLASSICS = {"BF": "energy", "HT": "hall-tajvidi", "R": "cross-match", "BG": "biswas-ghosh"}
_BISWAS = {**_CLASSICS, "NN": "nearest-neighbors", "FR": "spanning-tree"}
_BISWAS_LARGE = {
    **_CLASSICS,
    "NN": "nearest-neighbors:null=normal",
    "FR": "spanning-tree:null=normal",
    "BG": "biswas-ghosh:null=chi2",
}
_SUMMARIES = {"KS": "log-rank:summary=ks", "CvM": "log-rank:summary=cvm"}
_LIU = {
    **{f"{name} ρ={rho}": f"{test},rho={rho}" for name, test in _SUMMARIES.items() for rho in (0, 0.5, 1)},
    **{
        f"{name} c={clusters} ρ={rho}": f"{test},rho={rho},points={clusters}"
        for name, test in _SUMMARIES.items()
        for clusters in (3, 5, 7)
        for rho in (0, 0.5)
    },
    **{f"{k}-MST": f"edge-count:k={k}" for k in (1, 3, 5, 25, 50, 75, 100)},
    "AZ": "log-energy",
    "MMD": "mmd",
    "T²": "hotelling:null=f",
}
_QIU = {
    **_CLASSICS,
    "QXZ": "cramer-von-mises:null=published",
    "PTWZ": "ball-divergence",
    "BMG": "hamiltonian-path",
    "H": "nearest-neighbors",
    "MBG": "nearest-neighbors:two_sided=true",
}
_ZHANG: dict[str, TestLike] = {
    "SR": "energy",
    "SG1": "mmd:bandwidth=dimension",
    "SG2": "energy:metric=gaussian",
    "SG3": Energy(metric=Separable(_half_gaussian, block=2)),
    "3c1p": "mmd:bandwidth=dimension,null=three-cumulant-spectral",
    "3c1m": "mmd:null=three-cumulant-spectral",
    "3c2p": "mmd:bandwidth=dimension,null=three-cumulant",
    "3c2m": "mmd:null=three-cumulant",
}

GRAPH_TESTS = {
    "NN": ("nearest-neighbors", "graph=knn,k=3"),
    "MST-run": ("spanning-tree", "graph=mst,k=1"),
    "SHP-run": ("hamiltonian-path", "graph=path"),
    "NBP": ("cross-match", "graph=matching"),
}
GRAPH_METRICS = [f"{kind}{name}" for kind in ("", "madd_") for name in ("euclidean", "manhattan", "bounded")]
SARKAR = {
    **{f"{name} {m}": f"{test}:metric={m}" for name, (test, _) in GRAPH_TESTS.items() for m in GRAPH_METRICS},
    **{f"{name} edge count": f"edge-count:{graph}" for name, (_, graph) in GRAPH_TESTS.items()},
}


@dataclass(frozen=True)
class Table:
    paper: str
    number: int
    columns: dict[str, TestLike]
    #: The runs behind each published figure.
    n_runs: int

    @property
    def name(self) -> str:
        return f"{self.paper}-{self.number}"

    def published(self) -> dict[Row, dict[str, float]]:
        rows = {}
        with (Path(__file__).parent / "published" / f"{self.name}.csv").open(encoding="utf-8") as file:
            for line in csv.DictReader(file):
                row = Row(
                    line.pop("data"), tuple(map(int, line.pop("sizes").split("+"))), line.pop("settings")
                )
                rows[row] = {column: float(value) for column, value in line.items() if value}
        return rows


TABLES = [
    Table("biswas-ghosh", 1, {**_BISWAS}, 200),
    Table("biswas-ghosh", 2, {**_BISWAS}, 500),
    Table("biswas-ghosh", 3, {**_BISWAS_LARGE}, 200),
    *(Table("liu", number, {**_LIU}, 400) for number in (1, 2, 3)),
    *(Table("qiu", number, {**_QIU}, 1000 if number < 4 else 500) for number in (1, 2, 3, 4)),
    *(Table("zhang-smaga", number, _ZHANG, 1000) for number in (2, 3, 4, *range(10, 16))),
]

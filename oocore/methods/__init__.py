"""The tests. Each takes matrices and labels and gives statistics, and knows nothing of files or Dask."""

from oocore.methods.biswas_ghosh import BiswasGhosh
from oocore.methods.cramer_von_mises import CramerVonMises
from oocore.methods.default.dispersion import Dispersion
from oocore.methods.default.gram_tests import AdjustedMaximum, Inverse, Maximum
from oocore.methods.default.residuals import RankResidual, WhitenedMMD
from oocore.methods.default.rotation import Rotation
from oocore.methods.energy import Energy, LogEnergy
from oocore.methods.graph.counts import CrossMatch, HamiltonianPath, NearestNeighbors, SpanningTree
from oocore.methods.graph.edge_count import EdgeCount
from oocore.methods.graph.neighbourhoods import BallDivergence, HallTajvidi
from oocore.methods.hotelling import Hotelling
from oocore.methods.local.excess import LocalExcess
from oocore.methods.log_rank import LogRank
from oocore.methods.mmd import MMD

__all__ = [
    "MMD",
    "AdjustedMaximum",
    "BallDivergence",
    "BiswasGhosh",
    "CramerVonMises",
    "CrossMatch",
    "Dispersion",
    "EdgeCount",
    "Energy",
    "HallTajvidi",
    "HamiltonianPath",
    "Hotelling",
    "Inverse",
    "LocalExcess",
    "LogEnergy",
    "LogRank",
    "Maximum",
    "NearestNeighbors",
    "RankResidual",
    "Rotation",
    "SpanningTree",
    "WhitenedMMD",
]

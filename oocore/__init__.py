"""Do these groups of samples come from the same distribution, and where do they differ?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from oocore.api.comparison import compare as compare
    from oocore.api.distances import pairwise as pairwise
    from oocore.api.distances import precomputed as precomputed
    from oocore.api.each import compare_each as compare_each
    from oocore.api.feature_output import write_features as write_features
    from oocore.api.features import compare_features as compare_features
    from oocore.api.features import plot_features as plot_features
    from oocore.api.neighborhoods import compare_neighborhoods as compare_neighborhoods
    from oocore.api.permanova import permanova as permanova
    from oocore.api.result import Comparison as Comparison
    from oocore.api.result import load_result as load_result
    from oocore.api.sets import compare_sets as compare_sets
    from oocore.errors import InputError as InputError
    from oocore.errors import OocoreWarning as OocoreWarning
    from oocore.io import convert as convert
    from oocore.io import open_data as open_data
    from oocore.io import transform as transform
    from oocore.methods import MMD as MMD
    from oocore.methods import AdjustedMaximum as AdjustedMaximum
    from oocore.methods import BallDivergence as BallDivergence
    from oocore.methods import BiswasGhosh as BiswasGhosh
    from oocore.methods import CramerVonMises as CramerVonMises
    from oocore.methods import CrossMatch as CrossMatch
    from oocore.methods import Dispersion as Dispersion
    from oocore.methods import EdgeCount as EdgeCount
    from oocore.methods import Energy as Energy
    from oocore.methods import HallTajvidi as HallTajvidi
    from oocore.methods import HamiltonianPath as HamiltonianPath
    from oocore.methods import Hotelling as Hotelling
    from oocore.methods import Inverse as Inverse
    from oocore.methods import LocalExcess as LocalExcess
    from oocore.methods import LogEnergy as LogEnergy
    from oocore.methods import LogRank as LogRank
    from oocore.methods import Maximum as Maximum
    from oocore.methods import NearestNeighbors as NearestNeighbors
    from oocore.methods import RankResidual as RankResidual
    from oocore.methods import Rotation as Rotation
    from oocore.methods import SpanningTree as SpanningTree
    from oocore.methods import WhitenedMMD as WhitenedMMD
    from oocore.metrics import MADD as MADD
    from oocore.metrics import Separable as Separable
    from oocore.report.clusters import top_clusters as top_clusters
    from oocore.report.feature_plots.effects import plot_ma as plot_ma
    from oocore.report.feature_plots.effects import plot_volcano as plot_volcano
    from oocore.report.feature_plots.statistic import plot_statistic as plot_statistic
    from oocore.report.feature_plots.variants import plot_manhattan as plot_manhattan
    from oocore.report.feature_plots.variants import plot_qq as plot_qq
    from oocore.report.features import top_features as top_features
    from oocore.report.one_group import seen_in_one_group as seen_in_one_group
    from oocore.simulation import PowerStudy as PowerStudy
    from oocore.simulation import list_scenarios as list_scenarios
    from oocore.simulation import power as power
    from oocore.simulation import simulate as simulate

# Names load on first use, so that `import oocore` and `oocore --help` wait for no scientific library.
_EXPORTS = {
    "api.comparison": ["compare"],
    "api.distances": ["pairwise", "precomputed"],
    "api.each": ["compare_each"],
    "api.feature_output": ["write_features"],
    "api.features": ["compare_features", "plot_features"],
    "api.neighborhoods": ["compare_neighborhoods"],
    "api.permanova": ["permanova"],
    "api.result": ["Comparison", "load_result"],
    "api.sets": ["compare_sets"],
    "errors": ["InputError", "OocoreWarning"],
    "io": ["convert", "open_data", "transform"],
    "methods": [
        "MMD",
        "AdjustedMaximum",
        "Dispersion",
        "Inverse",
        "Maximum",
        "BallDivergence",
        "BiswasGhosh",
        "CramerVonMises",
        "CrossMatch",
        "EdgeCount",
        "Energy",
        "HallTajvidi",
        "HamiltonianPath",
        "Hotelling",
        "LocalExcess",
        "LogEnergy",
        "LogRank",
        "NearestNeighbors",
        "RankResidual",
        "Rotation",
        "SpanningTree",
        "WhitenedMMD",
    ],
    "metrics": ["MADD", "Separable"],
    "report.clusters": ["top_clusters"],
    "report.feature_plots.statistic": ["plot_statistic"],
    "report.feature_plots.effects": ["plot_ma", "plot_volcano"],
    "report.feature_plots.variants": ["plot_manhattan", "plot_qq"],
    "report.one_group": ["seen_in_one_group"],
    "report.features": ["top_features"],
    "simulation": ["PowerStudy", "list_scenarios", "power", "simulate"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'oocore' has no attribute {name!r}")
    return getattr(import_module(f"oocore.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

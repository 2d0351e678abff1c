"""Simulated data, and studies of size and power."""

from oocore.simulation.data import list_scenarios, simulate
from oocore.simulation.result import PowerStudy
from oocore.simulation.study import power

__all__ = ["PowerStudy", "list_scenarios", "power", "simulate"]

"""Which features differ? `running` plans the work, and the result stays lazy until it is computed."""

from oocore.analyses.features.running import run

__all__ = ["run"]

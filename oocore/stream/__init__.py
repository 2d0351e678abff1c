"""The pass over the data, as a Dask graph. Nothing here knows a test or a file format."""

from oocore.stream.graph import Pass, plan_pass
from oocore.stream.source import Source

__all__ = ["Pass", "Source", "plan_pass"]

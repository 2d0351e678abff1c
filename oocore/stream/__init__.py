"""The pass over the data, as a Dask graph. Nothing here knows a test or a file format."""

from oocore.stream.graph import plan_pass
from oocore.stream.sizes import sized
from oocore.stream.source import Source
from oocore.stream.tasks import Pass

__all__ = ["Pass", "Source", "plan_pass", "sized"]

"""Which features differ? The result stays lazy, and in chunks, until it is computed.

`running` takes the steps in order. `comparisons` makes a study of each level and group, `preparing` finds any
weights, and `planning` gives each comparison its test and its part of the pass. `batches` adds the tasks that
follow the pass for each of the result's `chunks`, and `layout` turns those into labelled variables.
"""

from oocore.analyses.features.running import run

__all__ = ["run"]

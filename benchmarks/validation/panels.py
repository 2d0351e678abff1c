"""The tests that a table of the validation sets side by side."""

from typing import Any

import numpy as np

from oocore.design.design import Design
from oocore.methods.engine import summaries_for
from oocore.methods.method import Method
from oocore.metrics import Summary
from oocore.simulation import panel as power_panel

#: By name, the tests to combine into one p-value. Most are combinations of one.
Panel = dict[str, list[Method]]


def as_panel(tests: Any, n_samples: int) -> Panel:
    """From entries as `power` takes them, for tests on distances."""
    suites = power_panel.Panel.of(tests).suites(Design.of(np.arange(n_samples) % 2))
    return {name: suite.tests for name, suite in suites.items()}


def needs(panel: Panel) -> tuple[Summary, ...]:
    return summaries_for(need for members in panel.values() for test in members for need in test.needs())

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import oocore

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def hostile_labels():
    """Each label, and the text that a reader should see."""
    as_they_are = [
        "<script>alert(1)</script>",
        r"$\bad{x}$",
        "_=1+1",
        "[bold]:smile:[/x]",
        "{{ 7 * 7 }} &amp;",
    ]
    return {label: label for label in as_they_are} | {"\x1b[31mred\x07": r"\x1b[31mred\x07"}


@pytest.fixture(scope="session")
def hostile_data(hostile_labels):
    values = np.random.default_rng(0).normal(size=(36, 12)) + np.repeat(np.arange(6), 6)[:, None]
    genes = [f'<img src="missing.png" onerror="alert({number})">$_$' for number in range(12)]
    return xr.DataArray(
        values,
        {"group": ("sample", np.repeat(list(hostile_labels), 6)), "gene": genes},
        ("sample", "gene"),
        attrs={"source": "</pre><script>alert(2)</script>", "notes": ["<iframe src='missing.html'>"]},
    )


@pytest.fixture(scope="session")
def hostile(hostile_data):
    return oocore.compare(hostile_data, "group", "energy", n_resamples=199, rng=0)


@pytest.fixture(scope="session")
def data():
    """Two groups that take turns, so that a plot that forgets to order them is wrong."""
    values = np.random.default_rng(1).normal(size=(24, 30))
    values[1::2, [4, 17]] += [5, -2]
    coordinates = {"group": ("sample", ["control", "treated"] * 12), "gene": [f"g{n}" for n in range(30)]}
    return xr.DataArray(values, coordinates, ("sample", "gene"))


@pytest.fixture(scope="session")
def result(data):
    return oocore.compare(data, "group", n_resamples=199, rng=7)


@pytest.fixture(scope="session")
def features(data):
    return oocore.compare_features(data, "group", n_resamples=999, rng=0).compute()

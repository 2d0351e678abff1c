import dask
import numpy as np
import pytest

from oocore import InputError, simulate
from oocore.simulation import list_scenarios


def refuse_to_compute(*arguments, **keywords):
    raise AssertionError("computed")


@pytest.mark.parametrize("name", list_scenarios().index)
def test_any_width_is_lazy_and_any_part_can_be_drawn_alone(name):
    with dask.config.set(scheduler=refuse_to_compute):
        data = simulate(name, sizes=2, features=10**9 + 3, rng=0)
    assert data.shape == (4, 10**9 + 3)
    assert data.data.chunksize[1] < 10**7
    with dask.config.set({"array.chunk-size": "1MiB"}):
        assert np.isfinite(simulate(name, sizes=2, features=16384 * 500 + 3, rng=0)[:, -3:].values).all()


@pytest.mark.parametrize("name", list_scenarios().index)
def test_values_depend_on_the_seed_and_not_on_chunks_or_scheduler(name):
    whole = simulate(name, sizes=(3, 4), features=1100, rng=1)
    with dask.config.set({"array.chunk-size": "1KiB", "scheduler": "synchronous"}):
        split = simulate(name, sizes=(3, 4), features=1100, rng=1)
        values = split.values
    assert (whole.data.npartitions, split.data.npartitions) == (1, 3)
    np.testing.assert_array_equal(whole.values, values)
    assert (simulate(name, sizes=(3, 4), features=1100, rng=2).values != values).mean() > 0.5


@pytest.mark.parametrize("name", list_scenarios().index)
def test_one_feature_is_enough(name):
    assert np.isfinite(simulate(name, features=1, rng=0).values).all()


def test_labels_and_attributes_repeat_the_draw():
    data = simulate("liu-location", sizes=(2, 3, 400), features=1, effect=9, rng=np.random.default_rng(0))
    assert data.dims == ("sample", "feature")
    assert data.dtype == np.float32
    assert data.group.values.tolist() == ["g1"] * 2 + ["g2"] * 3 + ["g3"] * 400
    assert data.attrs["description"].startswith("Simulated")
    assert abs(data[:5]).max() < 4 < data[5:].min()
    again = simulate(data.scenario, sizes=(2, 3, 400), features=1, effect=data.effect, rng=data.seed)
    assert again.identical(data)


def test_arrays_of_different_settings_stay_apart_in_one_graph():
    null, moved = (simulate("liu-location", features=4, effect=effect, rng=0) for effect in (0, 2))
    np.testing.assert_allclose((moved - null).values[50:], 1, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("normal-locaton", {}, "Did you mean 'normal-location'"),
        ("ar1", {"rho": 0.2}, "Unknown ar1 setting 'rho'.*'effect'"),
        ("ar1", {"effect": 0.7}, "effect must be a number from -1.25 to 0.65"),
        ("normal-scale", {"effect": float("nan")}, "effect must be a number"),
        ("normal-scale", {"effect": "big"}, "effect must be a number"),
        ("factors", {"n_factors": 2.5}, "n_factors must be a whole number"),
        ("ar1", {"sizes": (5, 1)}, "size must be a whole number of at least 2"),
        ("ar1", {"sizes": [5]}, "two or more groups"),
        ("ar1", {"features": 0}, "features must be"),
        ("ar1", {"dtype": "int8"}, "dtype must be"),
        ("ar1", {"rng": -1}, "rng"),
    ],
)
def test_bad_input_is_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(name, **settings)

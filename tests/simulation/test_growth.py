"""In every model with space, a small wave grows at the rate of the dispersion relation."""

import numpy as np
import pytest

import jaxturing as jt

pytestmark = pytest.mark.unoptimised

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "changes", "shape"),
    [
        pytest.param("guin", {}, (64,), marks=slow),
        pytest.param("stucchi", {"preset": "fig10"}, (256,), marks=slow),
        pytest.param("alonso", {}, (64,), marks=slow),
        ("brigatti", {}, (64,)),
        ("brigatti", {"dn": 0, "dp": 0}, (64,)),
        ("brigatti", {"dp": 3e-5}, (64,)),
        ("anguelov", {}, (256,)),
        pytest.param("anguelov_ring", {}, (100,), marks=slow),
        pytest.param("brigatti", {}, (64, 64), marks=slow),
        pytest.param("anguelov", {}, (32, 32), marks=slow),
        pytest.param("guin", {}, (64, 64), marks=slow),
        pytest.param("guin_dimensional", {}, (64,), marks=slow),
        pytest.param("stucchi_dimensional", {"preset": "table2"}, (256,), marks=slow),
    ],
)
def test_a_small_wave_grows_as_predicted(name, changes, shape):
    model, dim = jt.load_model(name, **changes), len(shape)
    state = jt.analyze(model, dim=dim).state
    # The wave runs along the diagonal; on the lattice it alternates from site to site.
    grid = jt.Grid(shape, None if name == "anguelov_ring" else state.wavelength * dim**0.5)
    wave = np.sin(state.wavenumber * sum(np.meshgrid(*grid.axes)) / dim**0.5)
    size = 1e-7 if state.growth_rate > 0 else 1e-3
    initial = [value * (1 + size * wave) for value in state.values.values()]
    run = jt.simulate(model, grid, 6 / abs(state.growth_rate), initial=initial, frames=4)
    first = run.fields[model.species[0]]
    before, after = (np.sum(wave * (frame - frame.mean())) for frame in first[2:])
    assert np.log(after / before) / run.times[1] == pytest.approx(state.growth_rate, rel=0.01)

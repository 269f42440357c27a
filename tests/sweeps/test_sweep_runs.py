from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.codes import Regime
from jaxturing.sweeps import batching, runs

GRID = jt.Grid((32, 32), boundary="no-flux")
VARY = {"gamma": [0.1, 0.2], "d22": [-1, 2, 12]}
SETTINGS = {"grid": GRID, "time": 400, "seeds": 2, "fields": True}


def mean_prey(run):
    return np.mean(run.final["u"])


@pytest.fixture(scope="module")
def simulated(guin):
    return jt.sweep(guin, VARY, function=mean_prey, **SETTINGS)


def test_a_member_is_the_run_that_simulate_gives(guin, simulated):
    cell = simulated.data.sel(gamma=0.1, d22=12, seed=1)
    run = jt.simulate(guin.set(gamma=0.1, d22=12), GRID, 400, seed=int(cell.run_seed), frames=2)
    np.testing.assert_allclose(cell.final_v, run.final["v"], rtol=1e-6)
    expected = [run.wavelength, np.ptp(run.final["u"]) / 2, mean_prey(run)]
    np.testing.assert_allclose([cell.wavelength, cell.amplitude, cell.value], expected, rtol=1e-6)
    assert simulated.labels("pattern")[0, 2, 1] == run.pattern == "spots"
    assert cell.wavelength == pytest.approx(float(cell.linear_wavelength), rel=0.15)


def test_members_with_no_pattern_say_why(simulated):
    assert (simulated.labels("status")[:, 0] == "invalid").all()
    assert (simulated.labels("pattern")[:, 1] == "uniform").all()
    assert np.isnan(simulated["wavelength"][:, :2]).all()


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_a_fading_wave_is_a_pattern_only_if_something_can_grow(transform):
    wave = np.cos(np.arange(32) * np.pi / 4)
    frames = {"u": 1 + np.outer([0.01, 0.001], wave)}
    run = SimpleNamespace(fields=frames, species=("u",), wavelength=8.0, grid=jt.Grid(32))
    wavelength = transform(lambda regime: runs.measures(run, regime)["wavelength"])
    assert wavelength(Regime.TURING) == 8
    assert np.isnan(wavelength(Regime.STABLE))


def test_noise_depends_on_the_member_and_not_on_chunks(guin, simulated, tmp_path):
    again = jt.sweep(guin, VARY, function=mean_prey, chunk=1, out=tmp_path / "s.zarr", **SETTINGS)
    assert again.data.equals(simulated.data)
    assert np.unique(simulated["run_seed"]).size == 12
    assert not np.allclose(*simulated["final_u"][0, 2], rtol=0.1)


def test_the_mosaic_puts_each_field_in_its_place(simulated):
    axes = simulated.mosaic(species="v").axes[0]
    assert sorted(text.get_text() for text in axes.texts) == ["invalid"] * 2 + ["uniform"] * 2
    np.testing.assert_array_equal(axes.images[1].get_array().T, simulated["final_v"][1, 2, 0])
    assert np.reshape(axes.images[1].get_extent(), (2, 2)).mean(axis=1).tolist() == [1, 2]
    assert "spots" in [text.get_text() for text in simulated.plot().legends[0].get_texts()]


def test_the_kernels_lower_for_cuda(guin, monkeypatch):
    sharded, lowered = batching.sharded(), {}

    def lower_and_run(kernel, *arguments):
        name = getattr(arguments[0][0], "__name__", kernel.__name__)
        if name not in lowered:
            program = sharded.trace(kernel, *arguments).lower(lowering_platforms=("cuda",))
            lowered[name] = program.as_text()
        return sharded(kernel, *arguments)

    monkeypatch.setattr(batching, "sharded", lambda: lower_and_run)
    lower_and_run.lower = sharded.lower
    jt.sweep(guin, {"gamma": [0.2], "d22": [6]}, grid=GRID, time=1)
    assert set(lowered) == {"descend", "quick_modes", "run_tile"}
    assert not any("callback" in text for text in lowered.values())


def _explosive(y, p, space):
    """From 1, u = 1 / (1 − a·t)."""
    return p.a * y[0] ** 2 + space.laplacian(y[0])


EXPLOSIVE = jt.Model(_explosive, "u", {"a": 1.0})
BURST = {"grid": jt.Grid(4), "time": 1.0, "fields": True, "rtol": 1e-6, "solver": "tsit5"}


@pytest.mark.parametrize("together", [4, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.unoptimised
def test_a_blow_up_spoils_no_neighbour(together, monkeypatch):
    monkeypatch.setattr(runs, "most_runs", lambda: together)  # as on an accelerator
    result = jt.sweep(EXPLOSIVE, {"a": [0.5, 2, -1]}, initial=[1.0], **BURST)
    assert result.labels("status").tolist() == ["ok", "blow-up", "ok"]
    np.testing.assert_allclose(result["final_u"][:, 0], [2, np.nan, 0.5], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_blow_up_spoils_no_gradient():
    def total(start):
        result = jt.sweep(EXPLOSIVE, {"a": [0.5, 2, -1]}, initial=[start], **BURST)
        return jnp.nansum(result["final_u"][:, 0])

    assert jax.grad(total)(1.0) == pytest.approx(2**2 + 0.5**2, rel=1e-3)

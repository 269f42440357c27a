"""Sweeps of three species and more finish: batched LAPACK calls on several threads deadlock."""

import runpy
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import jaxturing as jt
from jaxturing.analysis.branch import find_thresholds
from jaxturing.analysis.modes import ranked_mode
from jaxturing.analysis.states import Starts, descend
from jaxturing.analysis.system import system_of
from jaxturing.sweeps.batching import _has_batched_lapack

WAVES = Path(__file__).parents[1] / "analysis" / "models" / "waves.toml"
# Two cores give two threads of the sweep and two of XLA, which is the quickest way to a deadlock.
SWEEP = """
import os, sys
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax.numpy as jnp
import jaxturing as jt

def own_lapack(mode):
    return jnp.linalg.eigvals(mode.growth_rate * jnp.ones((32, 3, 3))).real.sum() / 96

vary = {"a": (0.5, 1.5), "D": (1, 40, "log")}
result = jt.sweep(jt.load_model(sys.argv[1]), vary, samples=2**13, function=own_lapack)
result.data.to_netcdf(sys.argv[2], engine="h5netcdf")
"""


def test_a_long_sweep_of_three_species_finishes_and_matches_numpy(tmp_path):
    # In a process of its own, since a deadlock would stop every later test too.
    subprocess.run([sys.executable, "-c", SWEEP, WAVES, tmp_path / "a.nc"], check=True, timeout=300)
    data = xarray.load_dataset(tmp_path / "a.nc")
    np.testing.assert_allclose(data.value, data.growth_rate, rtol=1e-9)
    columns = (data[name].values[::99] for name in ("a", "D", "growth_rate", "wavelength"))
    for a, D, growth, wavelength in zip(*columns, strict=True):
        k = np.append(np.nan_to_num(2 * np.pi / wavelength), np.linspace(0, 3, 100))
        jacobian = np.array([[a, -1, -1], [1, -0.1, 0], [5, 0, -5]], float)
        matrices = jacobian - k[:, None, None] ** 2 * np.diag([0.5, 0, D])
        curve = np.linalg.eigvals(matrices).real.max(axis=1)
        # With no wavelength, either the uniform mode leads or short waves, at the rate of v alone.
        expected = max(curve[0], -0.1) if np.isnan(wavelength) else curve[0]
        assert growth == pytest.approx(expected, abs=1e-10)
        assert curve.max() <= growth + 1e-10


def test_five_species_call_neither_lapack_nor_the_host():
    def chain(y, p, space):
        return [p.a + y[i - 1] - 2 * y[i] + space.laplacian(y[i]) for i in range(5)]

    def kernels(values, states):
        starts = Starts(states[0], jnp.zeros(2, int), jnp.ones(2, int))
        system = system_of(model, 1).set(values)
        thresholds = find_thresholds(system, states[0], None, "a")
        return descend(system, starts), ranked_mode(system, states), thresholds

    model = jt.Model(chain, tuple("uvwxy"), {"a": 1.0})
    program = jax.jit(kernels).lower({"a": np.ones(2)}, np.ones((1, 5, 2))).as_text()
    assert not _has_batched_lapack(program)
    assert "lapack" not in program and "callback" not in program
    assert _has_batched_lapack(jax.jit(jnp.linalg.eigvals).lower(np.ones((2, 5, 5))).as_text())


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("seed", [15, 22])  # four species and a kernel; five, three of them alike
def test_sweeps_of_more_species_agree_with_analyze(seed):
    random = runpy.run_path(str(WAVES.parents[1] / "random_models.py"))
    model, values = random["model_of"](random["draw"](seed)), np.geomspace(1 / 3, 3, 5)
    result = jt.sweep(model, {"s": values})
    for place, value in enumerate(values):
        states = jt.analyze(model.set(s=value)).states
        assert (result["states"][place], result.labels()[place]) == (len(states), states[0].regime)
        ours = result["growth_rate"][place], result["wavelength"][place]
        np.testing.assert_allclose(ours, (states[0].growth_rate, states[0].wavelength or np.nan))

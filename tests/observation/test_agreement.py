"""Measurements, runs, sweeps and fits share one spectrum, wavelength and rule for a pattern."""

import dataclasses
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.fitting.history import History
from jaxturing.observation import has_pattern
from jaxturing.observation.spectrum import Spectrum, StructureFactor

GRID = jt.Grid(256, 128.0)
SETTLED = 40_000  # by then the peaks are evenly spaced, so every part has the same wavelength
WAVE = np.cos(2 * np.pi * 8 * (np.arange(256) + 0.5) / 256)
GUIN = jt.load_model("guin").set(gamma=0.1)


@pytest.fixture(scope="module")
def members():
    """A stable member and one with a Turing pattern: as the sweep has each, and as its run."""
    runs = []
    options = {"grid": GRID, "time": SETTLED, "solver": "chebyshev"}  # the quickest to compile
    data = jt.sweep(GUIN, {"d22": [2, 12]}, function=lambda r: runs.append(r) or 0, **options).data
    return [(data.sel(d22=run.params["d22"]), run) for run in runs]


def history_of(*fields):
    state = SimpleNamespace(values={"u": 1.0}, growth_rate=1.0, wavelength=16.0)
    history = History(GRID, state)
    for time, field in enumerate(fields, 1):
        history.add(time, np.asarray(field)[None])
    return history


def test_a_sweep_a_run_a_fit_and_a_measurement_agree_on_a_pattern(members):
    cell, run = members[1]
    field = np.asarray(run.final["u"])
    assert float(cell.wavelength) == run.wavelength
    assert history_of(field).frames[0].wavelength == run.wavelength
    assert jt.field_wavelength(field, [0.5], [True]) == run.wavelength
    assert jax.jit(lambda run: run.wavelength)(run) == pytest.approx(run.wavelength, rel=1e-12)
    assert jt.measure(field, pixel_size=0.5).wavelength == pytest.approx(run.wavelength, rel=1e-3)
    peaks = np.sum((field > np.roll(field, 1)) & (field > np.roll(field, -1)))
    assert run.wavelength == pytest.approx(128 / peaks, rel=1e-6)


def test_a_sweep_and_a_run_agree_that_faded_noise_is_no_pattern(members):
    cell, run = members[0]
    assert np.isnan(cell.wavelength)
    assert run.wavelength is None


@pytest.mark.parametrize(("amplitude", "patterned"), [(2e-4, True), (5e-5, False), (0, False)])
def test_a_run_and_a_fit_draw_the_same_line(members, amplitude, patterned):
    frames = np.stack([1 + 0.01 * WAVE, 1 + amplitude * WAVE])
    run = dataclasses.replace(members[0][1], fields={"u": frames})
    history = history_of(*frames)
    assert (run.wavelength is not None) == patterned
    assert np.isfinite(jax.jit(lambda run: run.wavelength)(run)) == patterned
    assert history.is_uniform(history.frames[-1]) != patterned


def test_what_counts_as_a_pattern():
    noise, faint = 1 + 0.01 * WAVE, 1 + 1e-3 * WAVE
    assert has_pattern(1 + 1e-12 * WAVE)
    assert not has_pattern(1 + 1e-12 * WAVE, np.ones(256))
    assert has_pattern(faint, noise)
    assert not has_pattern(faint, noise, stable=True)
    assert has_pattern(1 + 0.1 * WAVE, 1 + WAVE, stable=True)
    assert has_pattern(1e-6 * noise, noise)
    assert not has_pattern(1e-6 * noise, noise, size=1.0)
    for broken in (np.nan, np.inf):
        assert not has_pattern(np.append(noise, broken))
        assert not has_pattern(np.full(256, broken), noise)


def test_sharp_peaks_have_one_wavelength_whoever_asks():
    peaks = np.exp(3 * WAVE)
    structure = StructureFactor(256, 1)
    structure.add(peaks)
    assert structure.q_max == 8
    assert jt.field_wavelength(peaks, [1], [True]) == pytest.approx(32, rel=1e-12)
    assert jt.measure(peaks).wavelength == pytest.approx(32, rel=1e-3)


@pytest.mark.parametrize("periodic", [(True, True), (False, True), (True, False), (False, False)])
@pytest.mark.parametrize("shape", [(12, 9), (7, 10), (1, 6)])
def test_the_spectrum_is_that_of_the_field_mirrored_in_its_walls(rng, shape, periodic):
    field = whole = rng.normal(size=shape)
    for axis in np.flatnonzero(np.logical_not(periodic)):
        whole = np.concatenate([whole, np.flip(whole, axis)], axis)
    power = np.abs(np.fft.fft2(whole)) ** 2
    frequency = np.hypot(*np.ix_(*map(np.fft.fftfreq, whole.shape, (0.5, 2))))
    spectrum = Spectrum(field, np.multiply(shape, (0.5, 2)), periodic)
    for moment in (1, 2):
        found = np.average(spectrum.frequency**moment, weights=spectrum.power)
        assert found == pytest.approx(np.average(frequency**moment, weights=power), rel=1e-12)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_numpy_and_jax_give_the_same_wavelength(rng, dtype, rtol):
    field, grid = rng.normal(size=(9, 12, 1)).astype(dtype), ((1, 0.5, 2), (False, True, False))
    on_host, on_device = (jt.field_wavelength(f, *grid) for f in (field, jnp.asarray(field)))
    assert isinstance(on_host, dtype)
    assert isinstance(on_device, jax.Array)
    assert on_device.dtype == dtype
    np.testing.assert_allclose(on_host, on_device, rtol)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("field", [[2, 2, 2], [1.0], [1, np.nan], [np.inf, np.inf], [0, np.inf]])
def test_numpy_gives_nan_for_no_pattern_without_a_warning(field):
    assert np.isnan(jt.field_wavelength(field, [1], [False]))


def test_a_numpy_field_needs_no_jax():
    code = (
        "import sys, jaxturing as jt; jt.field_wavelength([0, 1, 0, 1], [1], [True]); "
        "sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

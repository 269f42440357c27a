"""Models beyond two diffusing species, against closed forms."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxturing as jt

pytestmark = pytest.mark.unoptimised


def load(name, **params):
    return jt.load_model(Path(__file__).parent / "models" / f"{name}.toml", **params)


def harmonic(run, species, index):
    """The complex amplitude of a Fourier mode in each frame."""
    return np.fft.fft(run.fields[species], axis=1)[:, index]


def test_klausmeier_bands_move_uphill_at_the_linear_speed():
    model = jt.load_model("klausmeier", a=3.23)
    mode = jax.device_get(jt.fastest_mode(model, state=(7, 0.065)))
    assert jt.REGIMES[mode.regime] == "wave"
    assert 0 < mode.growth_rate < 0.02
    speed = -mode.frequency / mode.wavenumber
    grid = jt.Grid(32, float(mode.wavelength), method="spectral")
    run = jt.simulate(model, grid, 1500, state=mode.state, frames=np.linspace(1490, 1500, 11))
    wave = harmonic(run, "n", 1)[1:]
    assert np.abs(wave[-1]) == pytest.approx(np.abs(wave[0]), rel=0.01)
    assert run.final["n"].std() > 0.05 * mode.state[0]
    measured = -np.polyfit(run.times[1:], np.unwrap(np.angle(wave)), 1)[0] / mode.wavenumber
    assert speed > 0
    assert measured == pytest.approx(speed, rel=0.03)


@pytest.mark.parametrize(
    "grid",
    [
        jt.Grid(64, 20.0, "no-flux"),
        pytest.param(jt.Grid((32, 32), 14.0), marks=pytest.mark.slow),
        pytest.param(jt.Grid(64, 20.0, "no-flux", "spectral"), marks=pytest.mark.slow),
    ],
    ids=["1D", "2D", "spectral"],
)
def test_keller_segel_without_growth_conserves_its_cells(grid):
    time = 200 if grid.dim == 1 else 155  # in a plane the cells collapse to a point soon after
    run = jt.simulate(jt.load_model("keller_segel", "no_growth"), grid, time, state=(1, 1))
    cells = run.fields["u"].reshape(len(run.times), -1)
    assert cells[-1].max() > 2 and (cells.min() >= 0 or grid.method != "fd")
    np.testing.assert_allclose(cells.sum(axis=1), cells[0].sum(), rtol=1e-13)


def test_three_species_make_a_wave_that_oscillates():
    def leading(k):
        matrix = [[1 - 0.5 * k**2, -1, -1], [1, -0.1, 0], [5, 0, -5 - 20 * k**2]]
        return max(np.linalg.eigvals(matrix), key=lambda value: value.real)

    k = optimize.minimize_scalar(lambda k: -leading(k).real, (0.3, 0.6, 1.0)).x
    model, rest = load("waves"), (0, 0, 0)
    mode = jax.device_get(jt.fastest_mode(model, state=rest))
    assert jt.REGIMES[mode.regime] == "wave"
    assert mode.wavenumber == pytest.approx(k, rel=1e-6)
    assert mode.frequency == pytest.approx(abs(leading(k).imag), rel=1e-6)

    # Between walls half a wavelength apart, the wave stands and swings.
    grid, times = jt.Grid(16, np.pi / k, "no-flux"), np.linspace(100, 200, 501)
    run = jt.simulate(model, grid, 200, state=rest, frames=times, solver="chebyshev")
    swing = run.fields["u"][1:, 0]
    turns = times[1:][np.diff(np.sign(swing)) != 0]
    assert swing.max() > 0.3
    assert np.pi / np.diff(turns).mean() == pytest.approx(mode.frequency, rel=0.05)


def test_growth_that_levels_off_has_no_wavelength():
    mode = jt.fastest_mode(load("immobile"), state=(1, 1))
    assert (mode.wavenumber, mode.wavelength) == (np.inf, 0)
    assert mode.growth_rate == pytest.approx(0.8, rel=1e-6)


def test_fourth_order_terms():
    mode = jt.fastest_mode(load("cahn_hilliard"), state=(0.1,))
    slope = 1 - 3 * 0.2**2
    np.testing.assert_allclose([mode.wavenumber**2, mode.growth_rate], [slope, slope**2 / 2])


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_conserved_total_is_explained_and_can_be_fixed():
    text = load("polarity").text.partition("[totals]")[0]
    with pytest.raises(jt.InputError, match=r"conserve u \+ v.*\[totals\]"):
        jt.analyze(jt.load_model(text))
    model = load("polarity")
    u, v = jt.analyze(model).state.values.values()
    assert u + v == pytest.approx(2.3)
    fu, fv = 2 * u * v / (1 + u**2) ** 2 - 1, 0.07 + u**2 / (1 + u**2)
    assert jt.threshold(model, "D").value == pytest.approx(0.1 * fv / fu, rel=1e-4)


@pytest.mark.slow
def test_swift_hohenberg_saturates_at_the_amplitude_of_theory():
    model = load("swift_hohenberg", r=0.01)
    assert jt.threshold(model, "r").value == pytest.approx(0, abs=1e-10)
    run = jt.simulate(model, jt.Grid(32, 4 * np.pi, method="spectral"), 3000)
    assert np.sqrt(2) * run.final["u"].std() == pytest.approx(np.sqrt(4 * 0.01 / 3), rel=1e-3)
    fit = jt.fit_wavelength(model, 10, free="q", simulate=False)
    assert fit.model.params.q == pytest.approx(2 * np.pi / 10)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_eight_species():
    def growth(k, dv=40):
        matrix = np.diag([0.6, -1, *[-3] * 6]) - k**2 * np.diag([1, dv, 1, 0, 1, 0, 1, 0])
        matrix[[0, 1, 0, 2], [1, 0, 7, 0]] = 1, -1.8, 0.2, 3
        matrix[range(3, 8), range(2, 7)] = 3
        return np.linalg.eigvals(matrix).real.max()

    def peak(dv):
        return optimize.minimize_scalar(lambda k: -growth(k, dv), bounds=(0.2, 1), method="bounded")

    model = load("eight")
    wavelength = jt.analyze(model).wavelength
    assert wavelength == pytest.approx(2 * np.pi / peak(40).x, rel=1e-4)
    assert peak(float(jt.threshold(model, "D"))).fun == pytest.approx(0, abs=1e-8)
    run = jt.simulate(model, jt.Grid(64, 3 * wavelength), 100, solver="chebyshev")
    assert run.wavelength == pytest.approx(wavelength, rel=0.01)

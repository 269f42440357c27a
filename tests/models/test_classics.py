"""Each classic model against its closed form. Naming the state spares the search for all."""

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxturing as jt


def assert_at_onset(model, state, wavenumber):
    mode = jt.fastest_mode(model, state=1.02 * np.array(state))
    np.testing.assert_allclose(mode.state, state, rtol=1e-10)
    assert mode.peak_growth == pytest.approx(0, abs=1e-10)
    assert mode.peak_wavenumber == pytest.approx(wavenumber, rel=1e-7)


def assert_turing_onset(model, name, state, jacobian, du, factor=1):
    """Onset is at the larger dv with dv·fu + du·gv = 2√(du·dv·det), where k⁴ = det/(du·dv)."""
    (fu, _), (_, gv) = jacobian
    det = np.linalg.det(jacobian)
    dv = du * ((np.sqrt(det) + np.sqrt(det - fu * gv)) / fu) ** 2
    assert_at_onset(model.set({name: dv / factor}), state, (det / (du * dv)) ** 0.25)


def test_schnakenberg():
    a, b = 0.2, 1.3
    u = a + b
    jacobian = [[(b - a) / u, u**2], [-2 * b / u, -(u**2)]]
    assert_turing_onset(jt.load_model("schnakenberg", a=a, b=b), "dv", (u, b / u**2), jacobian, 1)


def test_brusselator():
    a, du, dv = 4.5, 2, 16
    b = (1 + a * np.sqrt(du / dv)) ** 2
    assert_at_onset(jt.load_model("brusselator", b=b), (a, b / a), np.sqrt(a / np.sqrt(du * dv)))


def test_lengyel_epstein():
    model, u, b, sigma = jt.load_model("lengyel_epstein"), 14.39 / 5, 0.45, 45.83
    v = 1 + u**2
    jacobian = np.array([[3 * u**2 - 5, -4 * u], [2 * sigma * b * u**2, -sigma * b * u]]) / v
    assert_turing_onset(model, "d", (u, v), jacobian, 1, factor=sigma)
    assert jt.fastest_mode(model, state=(u, v)).wavelength == pytest.approx(6.91, abs=0.005)


def test_gierer_meinhardt():
    a, b = 0.1, 0.8
    u = (1 + a) / b
    jacobian = [[2 / u - b, -1 / u**2], [2 * u, -1]]
    assert_turing_onset(jt.load_model("gierer_meinhardt"), "dv", (u, u**2), jacobian, 1)


def test_gray_scott():
    feed, loss = 0.04, 0.04 + 0.058
    v = (feed + np.sqrt(feed**2 - 4 * feed * loss**2)) / (2 * loss)
    activator_first = [[loss, v**2], [-2 * loss, -feed - v**2]]
    assert_turing_onset(jt.load_model("gray_scott"), "du", (loss / v, v), activator_first, 0.1)


def test_klausmeier():
    a, m, v, k = 2, 0.45, 182.5, np.array([0.1, 0.3, 1.0])
    n = (a + np.sqrt(a**2 - 4 * m**2)) / (2 * m)
    plants, water = m - k**2, -1 - n**2 + 1j * v * k
    expected = (plants + water + np.sqrt((plants - water) ** 2 - 8 * m * n**2)) / 2
    found = jt.dispersion(jt.load_model("klausmeier"), k, state=(n, m / n))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def rietkerk_vegetation(rain):
    """Plants break even at W = d·k1/(c·gmax − d), and take up the rain that does not drain."""
    plants = 40 * (rain - 1)
    return plants, 5, rain * (plants + 5) / (0.2 * (plants + 1))


def rietkerk_cubic(rain):
    """The determinant of J − D·k² at that state, as a polynomial in k²."""
    plants, _, surface = rietkerk_vegetation(rain)
    thirst, soak = 0.0025 * plants, 0.2 * (plants + 1) / (plants + 5)
    opening = 0.8 * surface / (plants + 5) ** 2
    q = np.polynomial.Polynomial([0, 1])
    pp, ww, oo = -0.1 * q, -thirst - 0.2 - 0.1 * q, -soak - 100 * q
    return pp * ww * oo - 10 * thirst * ((opening - 0.025) * oo + soak * opening)


@pytest.mark.parametrize(
    ("bracket", "rain"), [((1.000001, 1.1), 1.0000148), ((1.1, 1.5), 1.2598288)]
)
def test_rietkerks_turing_range(bracket, rain):
    def peak(rain):
        return rietkerk_cubic(rain).deriv().roots().real.max(initial=0)

    onset = brentq(lambda rain: rietkerk_cubic(rain)(peak(rain)), *bracket, xtol=1e-15)
    assert onset == pytest.approx(rain, abs=1e-7)
    model = jt.load_model("rietkerk", R=onset)
    assert_at_onset(model, rietkerk_vegetation(onset), np.sqrt(peak(onset)))


@pytest.mark.parametrize("rain", [0.9, 1.0, 1.1])
def test_rietkerks_bare_soil_is_invaded_above_a_rainfall_of_one(rain):
    bare = (0, rain / 0.2, rain / 0.04)
    found = jt.dispersion(jt.load_model("rietkerk", R=rain), np.zeros(1), state=bare)
    np.testing.assert_allclose(found, 0.5 * rain / (rain + 1) - 0.25, atol=1e-10)


def test_keller_segel():
    r, du, dv, capacity = 0.7, 1.5, 0.4, 2.0
    chi = (np.sqrt(du) + np.sqrt(r * dv)) ** 2 / capacity
    model = jt.load_model("keller_segel", r=r, du=du, dv=dv, K=capacity, chi=chi)
    assert_at_onset(model, (capacity, capacity), (r / (du * dv)) ** 0.25)

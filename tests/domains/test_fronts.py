"""The limited flux, dealiasing, and noise that keeps a total."""

import numpy as np
import pytest

import jaxturing as jt


@pytest.mark.parametrize(("rate", "ground"), [("-d_dx(u)", 0), ("div(u*[1])", 100)])
def test_a_top_hat_carried_round_a_ring_stays_within_its_bounds(written, rate, ground):
    model = written(rate, f'initial.u = "{ground} + where(x > 0.25 and x < 0.5, 1, 0)"')
    u = jt.simulate(model, jt.Grid(200, 1.0), 1).fields["u"] - ground
    assert u.min() >= -1e-12 and u.max() <= 1 + 1e-12
    assert u[-1].sum() == pytest.approx(50, rel=1e-10)
    assert abs(u[-1] - u[0]).mean() < 0.04  # a first-order upwind flux leaves 0.11


def test_a_shock_moves_at_its_speed_with_no_ripples(written):
    model = written(
        "-div([u^2/2])", "initial.u = 1", "boundary.u = { left = 2, right.gradient = 0 }"
    )
    u = jt.simulate(model, jt.Grid(100, 1.0), 0.4, frames=2).final["u"]
    assert u.min() >= 1 - 1e-4 and u.max() <= 2 + 1e-4
    assert u.mean() == pytest.approx(1 + 1.5 * 0.4, rel=1e-4)


def test_a_wave_that_steepens_is_handed_to_the_limited_flux(written):
    model = written("-div([u^2/2])", 'initial.u = "2 + sin(x + 0.1)"')
    u = jt.simulate(model, jt.Grid(128, 2 * np.pi), 3, frames=61).fields["u"]
    assert np.abs(np.diff(u[-1])).sum() < 2.02 * np.ptp(u[-1])  # one rise and one fall


def test_coarse_vegetation_bands_keep_the_central_flux():
    model, options = jt.load_model("klausmeier"), {"time": 60, "frames": 2}
    default, central = (jt.simulate(model, jt.Grid(64, upwind=x), **options) for x in (None, False))
    assert np.ptp(default.final["n"]) > 5
    np.testing.assert_allclose(default.final["n"], central.final["n"], atol=0.02)


def test_taxis_into_a_spike_stays_positive_where_central_differences_do_not(written):
    model = written("0.01*laplacian(u) - div(u*grad(cos(x)))", "initial.u = 1")
    limited = jt.simulate(model, jt.Grid(24, 2 * np.pi), 5).final["u"]
    central = jt.simulate(model, jt.Grid(24, 2 * np.pi, upwind=False), 5).final["u"]
    assert central.min() < -0.01 and limited.min() >= 0
    assert limited.mean() == pytest.approx(1, rel=1e-13)


@pytest.mark.unoptimised
def test_a_flow_that_diffusion_resolves_stays_central(written):
    model = written("laplacian(u) - 1.9*d_dx(u)", 'initial.u = "random()"')
    options = {"solver": "chebyshev", "dt": 0.1, "frames": 2}
    limited, central = (
        jt.simulate(model, jt.Grid(16, upwind=upwind), 1, **options).final["u"]
        for upwind in (True, False)
    )
    np.testing.assert_allclose(limited, central, rtol=1e-13)


@pytest.mark.unoptimised
def test_dealiased_burgers_keeps_its_energy(written):
    """A Galerkin truncation does so even once it has far too few waves."""
    model, drifts = written("-u*d_dx(u)", 'initial.u = "sin(x)"', signed=True), []
    for dealias in (True, False):
        grid = jt.Grid(24, 2 * np.pi, method="spectral", dealias=dealias)
        u = jt.simulate(model, grid, 1.0, rtol=1e-6, frames=2).final["u"]
        drifts.append(abs(2 * (u**2).mean() - 1))
        assert (abs(np.fft.rfft(u))[8:].max() < 1e-12) == dealias
    assert drifts[0] < 1e-5 and drifts[1] > 1e-3


def test_conserved_noise_keeps_the_total_and_has_its_variance(written):
    """Every mode but the mean holds σ²/2D."""
    model = written("2*laplacian(u)", "initial.u = 1", signed=True)
    grid = jt.Grid((8, 8), 4.0, inside="x + y < 6")
    u = jt.simulate(model, grid, 300, noise=0.1, conserved=True, frames=601).fields["u"]
    cells = np.isfinite(u[0]).sum()
    np.testing.assert_allclose(np.nansum(u, axis=(1, 2)), cells, rtol=1e-13)
    assert np.nanvar(u[20:]) == pytest.approx(0.01 / 4 / 0.25 * (1 - 1 / cells), rel=0.04)

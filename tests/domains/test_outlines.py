"""Outlines, and discs and balls by their symmetry."""

import numpy as np
import pytest
from scipy import special

import jaxturing as jt

DISC = "(x - 1.1)^2 + (y - 1.1)^2 < 1"


def test_decay_on_a_disc_follows_the_bessel_series(written):
    model = written("laplacian(u)", "initial.u = 1", "boundary.u = 0")
    grid = jt.Grid((96, 96), 2.2, inside=DISC)
    run, zeros = jt.simulate(model, grid, 1, frames=[0.1]), special.jn_zeros(0, 20)
    r = np.hypot(*(np.array(grid.coordinates) - 1.1))
    for time, u in zip(run.times[1:], run.fields["u"][1:], strict=True):
        weights = 2 * np.exp(-(zeros**2) * time) / (zeros * special.j1(zeros))
        exact = special.j0(r[..., None] * zeros) @ weights
        assert (np.isnan(u) == (r >= 1)).all()
        assert np.nanmax(abs(u - exact)) < 0.01 * exact.max()


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("symmetry", "k", "shape"),
    [("disc", special.jn_zeros(0, 1)[0], special.j0), ("ball", np.pi, lambda z: np.sin(z) / z)],
)
def test_radial_modes_converge_at_second_order(written, symmetry, k, shape):
    """The slowest mode, from the eigenvalues about the empty state."""
    model, errors = written("laplacian(u)", "boundary.u = 0"), []
    for cells in (16, 32):
        grid = jt.Grid(cells, 1.0, symmetry=symmetry)
        errors.append(jt.equilibrium(model, grid, [0.0]).growth_rate + k**2)
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.2)
    run = jt.simulate(model, grid, 1 / k**2, initial=lambda x: [shape(k * np.asarray(x))], frames=2)
    np.testing.assert_allclose(run.final["u"] * np.e, run.fields["u"][0], atol=2e-3)


@pytest.mark.parametrize(("shape", "boundary"), [((14, 12), "periodic"), ((7, 6, 5), "no-flux")])
def test_every_flux_conserves_mass_in_an_outline_with_holes(written, shape, boundary):
    moves = "div((1 + x/9)*u*grad(u)) - div(u*grad(v)) - div(u*[1, 2, 3]) + div([d_dy(u)/9, 0])"
    rates = {
        "u": f"{moves} + convolve(top_hat(2), u) - u + mean(u) - u",
        "v": "laplacian(v) - laplacian(laplacian(v))/9",
    }
    model = written(rates, 'initial = { u = "random()", v = "random()" }')
    inside = np.random.default_rng(0).uniform(size=shape) > 0.2
    run = jt.simulate(model, jt.Grid(shape, boundary=boundary, inside=inside), 2, frames=2)
    for first, last in run.fields.values():
        assert (np.isnan(last) != inside).all() and np.nanmax(abs(last - first)) > 0.2
        assert np.nansum(last) == pytest.approx(np.nansum(first), rel=1e-14)


@pytest.mark.unoptimised
@pytest.mark.parametrize("boundary", ["no-flux", "fixed"])
def test_a_rectangular_outline_is_that_rectangle(written, boundary):
    model = written("laplacian(u) + div(u*grad(u)) - d_dy(u) + 1 - u*mean(u)")
    inside = np.pad(np.ones((5, 4), bool), 2)
    start, options = np.random.default_rng(0).uniform(size=(1, 5, 4)), {"dt": 0.01, "frames": 2}
    values = {"u": 2.0} if boundary == "fixed" else None
    plain = jt.Grid((5, 4), (5.0, 8.0), boundary, values=values)
    masked = jt.Grid((9, 8), (9.0, 16.0), values=values, inside=inside)
    padded = np.pad(start, ((0, 0), (2, 2), (2, 2)), constant_values=np.nan)
    own = jt.simulate(model, masked, 1, initial=padded, **options).final["u"]
    right = jt.simulate(model, plain, 1, initial=start, solver="chebyshev", **options).final["u"]
    np.testing.assert_allclose(own[2:-2, 2:-2], right, rtol=1e-10)


@pytest.mark.unoptimised
def test_a_kernel_sees_nothing_outside_but_the_edge(written):
    model, near = written("convolve(top_hat(1.5), u) - u + 1"), [np.ones(8)]
    fixed = jt.Grid(8, values={"u": {"edge": 0}}, inside="x > 3 and x < 5")
    # Each of the two cells keeps two thirds of the pair's mean, so u = 2u/3 + 1.
    np.testing.assert_allclose(jt.equilibrium(model, fixed, near).fields["u"][3:5], 3, rtol=1e-6)


@pytest.mark.unoptimised
def test_a_faint_pattern_is_followed_however_the_outside_differs(written):
    """The model has no value outside, and the level rises far above the ripple."""
    model = written(
        "laplacian(u) + 50 + 0*sqrt(1 - x)", 'initial.u = "1e-6*cos(pi*x)*sqrt(step(1 - x) - 0.5)"'
    )
    grid = jt.Grid(64, 2.0, inside="x < 1")
    first, last = jt.simulate(model, grid, 0.2, frames=2).fields["u"][:, :32]
    assert np.ptp(last) / np.ptp(first) == pytest.approx(np.exp(-0.2 * np.pi**2), rel=0.02)


@pytest.mark.unoptimised
def test_an_equilibrium_keeps_the_total_that_it_starts_with(written):
    model = written({"u": "laplacian(u) + v - 3*u", "v": "laplacian(v) - v + 3*u"})
    grid = jt.Grid(32, 2.0, symmetry="ball")
    fields = jt.equilibrium(model, grid, lambda x: (x, 0 * x + 2.5)).fields
    np.testing.assert_allclose([fields["u"], fields["v"] / 3], 1, rtol=1e-3)


@pytest.mark.slow
def test_a_fit_uses_the_outline_of_a_fin():
    model = jt.load_model("schnakenberg", a=0.1, b=0.9, du=1, dv=30)
    grid = jt.Grid((160, 64), (80.0, 32.0), inside="((x - 40)/39)^2 + ((y - 16)/(19 - x/8))^2 < 1")
    u = jt.simulate(model, grid, 600, frames=2).final["u"]
    noise = 0.02 * np.random.default_rng(0).normal(size=u.shape)
    options = {"calibrated": True, "method": "fd", "starts": 1, "simulate": False}
    picture, start = jt.read_observation(u + noise, pixel_size=0.5), model.set(du=1.3, dv=22)
    with pytest.warns(jt.JaxturingWarning, match="holds only"):
        fit = jt.fit_pattern(start, picture, ["du", "dv"], boundary="outline", **options)
    assert fit.parameters == pytest.approx({"du": 1, "dv": 30}, rel=0.02)
    assert (fit.match.weights > 0.99).sum() == np.isfinite(u).sum()

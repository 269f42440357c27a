"""Kernels and coefficients on a stencil keep their sign, their reach and their totals."""

import jax
import numpy as np
import pytest

import jaxturing as jt
from jaxturing.simulation.equation import Equation
from jaxturing.space.stencil import StencilSpace

pytestmark = pytest.mark.unoptimised

# Each kernel, and its variance along an axis at a range of 1.
KERNELS = {
    "top_hat": lambda dim: 1 / (dim + 2),
    "triangle": lambda dim: (dim + 1) / (dim + 2) / (dim + 3),
    "gaussian": lambda dim: 1,
    "exponential": lambda dim: dim + 1,
}


def response(name, grid):
    """The convolution of one full cell in the middle, as a function of the range."""
    spike = np.zeros(grid.shape)
    spike[tuple(n // 2 for n in grid.shape)] = 1
    return jax.jit(lambda r: StencilSpace(grid).convolve(getattr(jt.kernels, name)(r), spike))


@pytest.mark.parametrize(
    ("name", "shape"),
    [*((name, (161,)) for name in KERNELS), ("top_hat", (21, 20)), ("triangle", (15, 14, 13))],
)
def test_weights_keep_the_kernels_sign_reach_mass_and_variance(name, shape):
    weights = response(
        name, jt.Grid(shape, boundary=("no-flux", "periodic", "no-flux")[: len(shape)])
    )
    offsets = np.indices(shape).T - np.array(shape) // 2
    nearest = np.linalg.norm(np.maximum(np.abs(offsets) - 0.5, 0), axis=-1).T
    for radius in [0.0, *np.random.default_rng(0).uniform(0, 5, 20)]:
        w = np.asarray(weights(radius))
        assert w.min() >= 0 and w.sum() == pytest.approx(1, rel=1e-12)
        if name in ("top_hat", "triangle"):
            assert not w[nearest > radius].any()
        if radius > 2:
            variance = (w * offsets.T[0] ** 2).sum()
            slack = 1 / 6 if name == "top_hat" else 0.03  # of a cell's width squared
            assert variance == pytest.approx(KERNELS[name](len(shape)) * radius**2, abs=slack)


def test_a_top_hat_gives_each_cell_the_share_that_it_covers():
    weights = response("top_hat", jt.Grid(9, 4.5))
    np.testing.assert_allclose(weights(1.25), np.array([0, 0, 1, 1, 1, 1, 1, 0, 0]) / 5, atol=1e-15)
    np.testing.assert_allclose(weights(0.9)[2:5], np.array([0.15, 0.5, 0.5]) / 1.8)
    assert jax.grad(lambda r: weights(r)[2])(0.9) == pytest.approx(0.75 / 2 / 0.9**2)
    # Round the ring twice, and a cell and a half more.
    np.testing.assert_allclose(weights(4.875)[3:6], np.array([1.125, 1.5, 1.125]) / 9.75)


def test_a_profile_may_depend_on_a_parameter():
    def spread(a):
        kernel = jt.kernels.from_profile(lambda s: 1 - a * s, 2.5, normalised=False)
        return StencilSpace(jt.Grid(8)).convolve(kernel, np.eye(8)[0])[1]

    value, slope = jax.jit(jax.value_and_grad(spread))(0.5)
    assert (value, slope) == pytest.approx((1 - 0.5 * 0.4, -0.4), rel=1e-9)


def rates(text, grid, y, **params):
    declared = "".join(f"{name} = 1\n" for name in params)
    model = jt.load_model(f"[parameters]\n{declared}[equations]\n{text}").set(params)
    found = jax.jit(lambda m, y: Equation(m, grid, np.zeros(len(y))).rates(y))(model, tuple(y))
    return np.asarray(found[0])


@pytest.mark.parametrize("wall", ["periodic", "no-flux", "fixed"])
def test_materials_add_in_series_and_densities_are_averaged(wall):
    D, u = np.random.default_rng(0).uniform(0, 1, (2, 6, 5))
    D[2], u[4] = 0, 0
    right = np.zeros_like(u)
    for axis in (0, 1):
        mode = "wrap" if wall == "periodic" else "edge"
        d, c = (np.pad(np.moveaxis(x, axis, 0), ((1, 1), (0, 0)), mode) for x in (D, u))
        f = c.copy()
        if wall == "fixed":  # the density is 0 there, and is averaged with that
            f[[0, -1]], c[[0, -1]] = -c[[0, -1]], 0
        series = 2 * d[1:] * d[:-1] / np.maximum(d[1:] + d[:-1], 1e-300)
        flux = series * (c[1:] ** 2 + c[:-1] ** 2) / 2 * np.diff(f, axis=0)
        right += np.moveaxis(np.diff(flux, axis=0), 0, axis)
    found = rates('u = "div(D*u^2*grad(u))"', jt.Grid((6, 5), boundary=wall), [u], D=D)
    np.testing.assert_allclose(found, right, atol=1e-15)
    assert not found[2].any() and found[4].min() > 0


def test_a_species_that_never_changes_is_a_map():
    y = np.array([[1.0, 0, 0], [1, 0, 1]])
    assert not rates('u = "div(m*grad(u))"\nm = "0"', jt.Grid(3, boundary="no-flux"), y).any()


@pytest.mark.slow
def test_a_barrier_holds_on_a_spectral_grid_with_a_warning():
    model = jt.load_model('[parameters]\nD = 1\n[equations]\nu = "div(D*grad(u))"')
    grid, start = jt.Grid(40, 4.0, "no-flux", "spectral"), np.repeat([1.0, 0.0], 20)
    with pytest.warns(jt.JaxturingWarning, match=r'coefficient jumps.*method="fd"'):
        run = jt.simulate(model.set(D=1.0 * (np.arange(40) != 25)), grid, 50, initial=start)
    np.testing.assert_allclose(run.final["u"], np.repeat([0.8, 0], [25, 15]), atol=1e-4)
    jt.simulate(model.set(D=2 + np.cos(np.pi * grid.axes[0])), grid, 50, initial=start)


def test_a_kernel_narrower_than_a_cell_draws_a_warning():
    model = jt.load_model('[equations]\nu = "convolve(top_hat(0.4), u) - u"')
    with pytest.raises(jt.JaxturingWarning, match="narrower than the cells"):
        jt.simulate(model, jt.Grid(16), 1, initial=np.eye(16)[0])

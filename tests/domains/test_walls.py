"""Walls of each kind, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxturing as jt

pytestmark = pytest.mark.unoptimised


def steady(model, grid):
    return jt.equilibrium(model, grid, np.ones((len(model.species), *grid.shape))).fields


@pytest.mark.parametrize(
    ("walls", "exact"),
    [
        ('{ left = 1, right = "no-flux" }', lambda x: np.cosh(1 - x) / np.cosh(1)),
        ("{ left = { flux = 2 }, right = 0 }", lambda x: np.sinh(1 - x) / np.cosh(1)),
        ('{ left.robin = [1, 1, 2], right.gradient = "-exp(-1)" }', lambda x: np.exp(-x)),
        ('{ left.flux = "3 - u^2", right = "exp(-x)" }', lambda x: np.exp(-x)),
    ],
)
def test_steady_profiles_converge_at_second_order(written, walls, exact):
    model = written("2*laplacian(u) - 2*u", f"boundary.u = {walls}")
    grids = [jt.Grid(n, 1.0) for n in (16, 32)]
    coarse, fine = (abs(steady(model, grid)["u"] - exact(grid.axes[0])).max() for grid in grids)
    assert fine < 3e-4 and coarse / fine == pytest.approx(4, abs=0.3)


def test_walls_vary_along_their_length_in_a_plane(written):
    """u = eˣ·cos y is harmonic."""
    model = written(
        "laplacian(u)",
        'boundary.u = { left = "cos(y)", right.flux = "exp(x)*cos(y)", '
        'top.robin = [1, 2, "exp(x)*(cos(y) - 2*sin(y))"] }',
    )
    errors = []
    for grid in (jt.Grid((8, 10), 1.0), jt.Grid((16, 20), 1.0)):
        x, y = grid.coordinates
        errors.append(abs(steady(model, grid)["u"] - np.exp(x) * np.cos(y)).max())
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.4)


def test_two_values_and_two_kinds_on_one_axis(written):
    heat, x = written("laplacian(u)"), (np.arange(8) + 0.5) / 8
    two = jt.Grid(8, 1.0, "fixed", values={"u": (1, 0)})
    np.testing.assert_allclose(steady(heat, two)["u"], 1 - x)
    one = jt.Grid(8, 1.0, [("fixed", "no-flux")], values={"u": 3})
    np.testing.assert_allclose(steady(heat, one)["u"], 3)


def test_arrays_functions_and_text_say_the_same(written):
    model, y = written("laplacian(u) - u", "parameters.a = 2"), (np.arange(3) + 0.5) / 3
    found = [
        steady(model, jt.Grid((4, 3), 1.0, values={"u": {"right": value}}))["u"]
        for value in (2 * np.exp(y), "a*exp(y)", lambda y, a: a * jnp.exp(y))
    ]
    assert found[0].min() > 1
    np.testing.assert_allclose(found[1:], found[:1] * 2)


def test_cells_climb_to_a_source_and_cannot_leave(written):
    """With c = 1 − x held by the walls, the cells settle at n ∝ exp(3c)."""
    rates = {"n": "laplacian(n) - 3*div(n*grad(c))", "c": "laplacian(c)"}
    model = written(rates, "initial = { n = 1, c = 0 }", "boundary.c = { left = 1, right = 0 }")
    run = jt.simulate(model, grid := jt.Grid(32, 1.0), 3)
    np.testing.assert_allclose(run.fields["n"].mean(axis=1), 1, rtol=1e-13)
    profile = np.exp(-3 * grid.axes[0])
    np.testing.assert_allclose(run.final["n"], profile / profile.mean(), rtol=2e-3)


def test_a_flux_adds_just_what_it_says(written):
    model = written("div(u*grad(u))", "initial.u = 0", 'boundary.u.bottom.flux = "x*t"')
    run = jt.simulate(model, jt.Grid((4, 8), (2.0, 1.0)), 2, frames=2)
    assert run.final["u"].mean() * 2 == pytest.approx(4, rel=1e-4)


def test_a_wall_fills_empty_ground_that_does_not_diffuse_by_itself(written):
    model = written("div(u*grad(u))", "initial.u = 0", "boundary.u = { left = 1, right = 0 }")
    run = jt.simulate(model, grid := jt.Grid(32, 1.0), 5, frames=2)
    np.testing.assert_allclose(run.final["u"][:-2], np.sqrt(1 - grid.axes[0][:-2]), atol=0.01)


def test_a_kernel_meets_each_wall_as_on_a_grid_with_modes(written):
    """Half of a line between fixed walls has one fixed wall and one that reflects."""
    model = written("convolve(top_hat(0.3), u) - 2*u + 1")
    whole = steady(model, jt.Grid(32, 2.0, "fixed", values={"u": 0.2}))["u"]
    half = steady(model, jt.Grid(16, 1.0, values={"u": {"left": 0.2}}))["u"]
    assert np.ptp(half) > 0.3
    np.testing.assert_allclose(half, whole[:16], rtol=1e-10)


def test_constant_walls_in_a_file_suit_a_spectral_grid(written):
    model = written("laplacian(u) + 1", "parameters.a = 2", "initial.u = 2", 'boundary.u = "a"')
    grid = jt.Grid(32, 1.0, method="spectral")
    x = grid.axes[0]
    np.testing.assert_allclose(steady(model, grid)["u"], 2 + x * (1 - x) / 2, atol=2e-4)

"""Gradients through walls, growth, forcing and maps, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxturing as jt

RATES = {"u": "a - u + u^2*v + laplacian(u)", "v": "0.9 - u^2*v + 20*laplacian(v)"}
START = 'initial = { u = "1 + 0.3*cos(x)", v = 0.9 }'


def check(model, grid, **options):
    """In every parameter, along one random direction for a map."""

    @jax.jit
    @jax.value_and_grad
    def loss(model):
        return jnp.nansum(
            jt.simulate(model, grid, 3.0, frames=3, rtol=1e-8, **options).fields["u"] ** 2
        )

    gradient = loss(model)[1].params
    for name, value in model.params.items():
        change = 1e-4 * np.random.default_rng(0).uniform(0.5, 1, value.shape)
        up, down = (loss(model.set({name: value + sign * change}))[0] for sign in (1, -1))
        assert np.sum(gradient[name] * change) == pytest.approx(float(up - down) / 2, rel=1e-5), (
            name
        )


def test_a_wall_a_growth_rate_and_a_map(written):
    walls = 'boundary.u = { left = "held*(1 + sin(t)/3)", right.flux = "k*(1 - u)" }'
    model = written(RATES, START, "parameters = { a = 0, held = 2, k = 1, rate = 0.2 }", walls)
    check(model.set(a=np.linspace(0.05, 0.2, 16)), jt.Grid(16, 8.0, growth="exp(rate*t)"))


@pytest.mark.slow
def test_forcing_in_the_exponential_solver(written):
    rates = RATES | {"u": RATES["u"] + " + sin(w*t)*cos(x)*u/4"}
    model = written(rates, START, "parameters = { a = 0.1, w = 2 }")
    check(model, jt.Grid(16, 8.0, "no-flux", "spectral"))


@pytest.mark.slow
def test_an_edge_and_a_kernel_in_an_outline(written):
    rates = RATES | {"u": RATES["u"] + " + convolve(gaussian(s), u) - mean(u)"}
    model = written(
        rates,
        START.replace("cos(x)", "sqrt(12*b + 1 - (x - 4)^2 - (y - 4)^2)"),
        "parameters = { a = 0.1, s = 1, b = 1 }",
        'boundary.v = "b + y/9"',
    )
    check(model, jt.Grid((8, 8), 8.0, inside="(x - 4)^2 + (y - 4)^2 < 12"))


@pytest.mark.slow
def test_a_smooth_map_is_recovered_from_a_pattern(written):
    model = written(RATES, START, "parameters.a = 0.1", "boundary.u.left = 2")
    grid = jt.Grid(48, 36.0)
    basis = np.cos(np.outer(grid.axes[0], np.arange(4)) * np.pi / 36)
    truth = np.array([0.15, 0.05, -0.03, 0.02])

    def pattern(weights):
        return jt.simulate(model.set(a=basis @ weights), grid, 30, frames=2, rtol=1e-5).final["u"]

    seen = pattern(truth) + 0.003 * np.random.default_rng(0).normal(size=48)
    loss = jax.jit(jax.value_and_grad(lambda weights: jnp.sum((pattern(weights) - seen) ** 2)))
    bounds = [(0.05, 0.3), *[(-0.1, 0.1)] * 3]
    found = optimize.minimize(loss, [0.1, 0, 0, 0], jac=True, bounds=bounds).x
    assert np.ptp(seen) > 1
    np.testing.assert_allclose(basis @ found, basis @ truth, atol=0.005)


@pytest.mark.unoptimised
def test_an_outline_may_be_batched_but_has_no_derivative(written):
    model = written("laplacian(u)", "parameters.r = 1", "initial.u = 1")

    def mass(r):
        run = jt.simulate(model.set(r=r), jt.Grid(8, inside="x < r"), 1, frames=2)
        return jnp.nansum(run.final["u"])

    np.testing.assert_allclose(jax.vmap(mass)(jnp.array([2.0, 5.0])), [2, 5])
    with pytest.raises(jt.InputError, match="a whole cell at a time"):
        jax.grad(mass)(2.0)

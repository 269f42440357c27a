"""Zeros, poles and infinities in a model's rates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxturing as jt
from jaxturing.simulation.singular import at_limits

pytestmark = pytest.mark.unoptimised

POINT = jt.Grid(())
FORMS = {
    "hill": lambda u, n: u**n / (u**n + 0.3**n),
    "inverted hill": lambda u, n: 1 / (1 + (0.3 / u) ** n),
    "whole hill": lambda u, n: n / (1 + (0.3 / u) ** 4),
    "root": lambda u, n: n * jnp.sqrt(u),
    "gompertz": lambda u, n: -n * u * jnp.log(u),
    "ratio": lambda u, n: u * u / (u + n * u),
    "arrhenius": lambda u, n: jnp.exp(-n / u),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_term_takes_its_limit_at_zero_and_is_unchanged_elsewhere(name):
    def replayed(u, n):
        return at_limits(lambda y: FORMS[name](y[0], n), (u,)).value

    def with_slopes(function):
        return jax.jit(lambda u: (function(u, 2.5), *jax.jacrev(function, (0, 1))(u, 2.5)))

    u = np.array([0, 1e-200, 0.2, 3])
    value, by_u, by_n = with_slopes(replayed)(u)
    assert np.abs(value[:2]).max() < 1e-90 and np.abs(by_n[:2]).max() < 1e-90
    assert np.isfinite(by_u).all()
    for ours, plain in zip(
        (value[2:], by_u[2:, 2:], by_n[2:]), with_slopes(FORMS[name])(u[2:]), strict=True
    ):
        np.testing.assert_allclose(ours, plain, rtol=1e-13)


def test_a_whole_power_of_a_negative_number_keeps_its_sign():
    found = at_limits(lambda y: y[0] ** jnp.array([3.0, 2.5]), (jnp.array([-2.0, -1e-17]),))
    assert found.value.tolist() == [-8, 0]


def awkward(y, p, space):
    (u,) = y
    terms = (
        p.square * u**2 + p.thermal * jnp.exp(p.thermal * u) + p.linear * u - p.root * jnp.sqrt(u)
    )
    return terms + p.pole * (p.top - u) / (1 - p.pole * u) + p.constant


ZEROS = dict.fromkeys(["square", "thermal", "linear", "root", "pole", "top", "constant"], 0)
AWKWARD = jt.Model(awkward, "u", ZEROS)


@pytest.mark.parametrize(
    ("changes", "start", "time", "right"),
    [
        ({"root": 1}, 1, 3, 0),
        ({"root": 1}, 1, 1, 0.25),
        ({"linear": 1}, 1, 100, np.exp(100)),
        ({"linear": 1, "square": -1}, 1e-40, np.log(1e40), 0.5),
        ({"pole": 1, "top": 1 - 1e-6}, 0, 5, 1 - 1e-6),
    ],
    ids=["extinct", "dying", "large", "seed", "saturating"],
)
def test_a_bounded_solution_is_followed(changes, start, time, right):
    end = jt.simulate(AWKWARD.set(changes), POINT, time, initial=[start]).final["u"]
    assert end == pytest.approx(right, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "start", "words"),
    [
        ({"square": 1}, 2, r"blow-up at t = (0\.5|0\.4999)"),
        ({"thermal": 1}, 0, r"blow-up at t = (1|0\.999)"),
        ({"pole": 1, "top": 2}, 0, r"stalled at t = 0\.3068.* pole"),  # 1 − log 2
        ({"root": 1, "constant": -1}, 1, r"stalled at t = 0\.6.* root"),  # 2 − 2 log 2
    ],
    ids=["square", "exponential", "pole", "domain"],
)
def test_blow_up_is_said_of_unbounded_solutions_alone(changes, start, words):
    with pytest.raises(jt.NoAnswerError, match=words):
        jt.simulate(AWKWARD.set(changes), POINT, 2, initial=[start])


@pytest.mark.slow
@pytest.mark.parametrize("K", [1e-4, 1e-6])
def test_a_step_does_not_jump_the_pole_of_a_saturating_term(K):
    """Uptake, mirrored so that no sign gives the fault away."""
    model = jt.load_model(
        '[parameters]\nK = 1\n[equations]\ns = "laplacian(s) + (1 - s)/(1 - s + K)"'
    )
    grid = jt.Grid(100, 10.0, "fixed", values={"s": 0})
    s = jt.simulate(model.set(K=K), grid, 3, initial=np.zeros(100)).final["s"]
    # The steady state at K = 0 is a parabola from each wall, out to a depth of √2.
    depth = np.minimum(grid.axes[0], 10 - grid.axes[0])
    np.testing.assert_allclose(s, 1 - np.maximum(1 - depth / 2**0.5, 0) ** 2, atol=3e-3)


@pytest.mark.slow
def test_the_gradient_of_a_hill_front_in_empty_ground():
    def rates(u, spread, p):
        return u ** p[0] / (u ** p[0] + p[1] ** p[0]) - u - p[2] * u**0.75 + spread

    start, point = np.repeat([1.0, 0.0], [10, 50]), np.array([2.5, 0.3, 0.05])
    function = lambda y, p, space: rates(y[0], space.laplacian(y[0]), list(p.values()))  # noqa: E731
    model, grid = jt.Model(function, "u", dict.fromkeys("nKa", 1)), jt.Grid(60, 30.0, "no-flux")

    def total(p):
        changed = model.set(dict(zip("nKa", p, strict=True)))
        return (
            jt.simulate(changed, grid, 10, initial=start, frames=2, solver="chebyshev")
            .final["u"]
            .sum()
        )

    def direct(p):
        def field(_, u):
            return rates(np.maximum(u, 0), 4 * np.diff(np.pad(u, 1, "edge"), 2), p)

        return solve_ivp(field, (0, 10), start, rtol=1e-9, atol=1e-12).y[:, -1].sum()

    right = [(direct(point + step) - direct(point - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(total)(point), right, rtol=0.01)


def test_a_failure_under_a_derivative_is_pointed_out():
    def end(square):
        options = {"initial": [2.0], "frames": 2, "dt": 0.1, "solver": "euler"}
        return jt.simulate(AWKWARD.set(square=square), POINT, 5, **options).final["u"]

    with pytest.warns(jt.JaxturingWarning, match="the run failed"):
        jax.jvp(end, (1.0,), (1.0,))


@pytest.mark.slow
def test_a_blow_up_that_stiffens_its_own_diffusion_is_called_one():
    model = jt.load_model('[equations]\nu = "div(u^3*grad(u)) + u^2"')
    with pytest.raises(jt.NoAnswerError, match=r"blow-up at t = (0\.99|1\.00|1,)"):
        jt.simulate(model, jt.Grid(16, 1.0), 2, initial=[1.0], solver="chebyshev")


def test_the_grid_is_not_blamed_where_a_signed_species_pulls_another_below_zero():
    model = jt.load_model('signed = true\n[equations]\nu = "-1"\nv = "u - v"')
    v = jt.simulate(model, POINT, 3, initial=[0.0, 1.0]).final["v"]
    assert v == pytest.approx(1 - 3, rel=1e-3)


def test_a_few_stiff_cells_do_not_hold_the_others_still():
    """The exponential solver's linear part damps every cell, and its error estimate too."""
    function = lambda y, p, space: (1 - p.k * y[0] + 0 * space.laplacian(y[0]),)  # noqa: E731
    rates = np.repeat([1e4, 1.0], [4, 12])
    model = jt.Model(function, "u", {"k": 1.0}).set(k=rates)
    start, exact = 1 / rates + (rates < 2), 1 / rates + (rates < 2) * np.exp(-2)
    for rtol in (1e-3, 1e-5):
        run = jt.simulate(model, jt.Grid(16), 2, initial=start, solver="exponential", rtol=rtol)
        np.testing.assert_allclose(run.final["u"], exact, atol=10 * rtol)

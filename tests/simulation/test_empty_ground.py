"""Runs in which a species is absent from some place, against SciPy on the same stencil."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxturing as jt
from jaxturing.simulation.empty import bare_ground, may_be_bare
from jaxturing.simulation.equation import Equation

pytestmark = pytest.mark.unoptimised

FISHER = jt.load_model('[parameters]\nr = 1\n[equations]\nu = "laplacian(u) + r*u*(1 - u)"')
LINE = jt.Grid(600, 300.0, "no-flux")
PATCH = np.repeat([1.0, 0.0], [20, 580])


def solved(rates, start, time):
    options = {"rtol": 1e-9, "atol": 1e-100, "first_step": 1e-6}
    return solve_ivp(lambda _, u: rates(u), (0, time), start, "DOP853", **options).y[:, -1]


def fisher(r=1.0):
    return solved(lambda u: 4 * np.diff(np.pad(u, 1, "edge"), 2) + r * u * (1 - u), PATCH, 60)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_a_front_invades_at_its_speed_and_leaves_the_ground_ahead_empty(dtype):
    run = jt.simulate(FISHER, LINE, 60, initial=PATCH, dtype=dtype)
    assert run.final["u"].sum() == pytest.approx(fisher().sum(), rel=1e-3)
    assert run.fields["u"].min() >= 0 and float(run.final["u"][-1]) < 1e-100


@pytest.mark.slow
def test_a_front_and_its_slope_are_right_under_a_transformation():
    def length(r, start):
        return jt.simulate(FISHER.set(r=r), LINE, 60, initial=start, frames=2).final["u"].sum()

    value, slope = jax.jit(lambda u: jax.jvp(lambda r: length(r, u), (1.0,), (1.0,)))(PATCH)
    assert value == pytest.approx(fisher().sum(), rel=1e-3)
    assert slope == pytest.approx((fisher(1.001) - fisher(0.999)).sum() / 0.002, rel=0.01)


def test_a_method_that_seeds_empty_ground_is_named_before_the_run():
    with pytest.raises(jt.JaxturingWarning, match=r'spectral grid seeds.*Use method="fd"'):
        jt.simulate(FISHER, jt.Grid(600, 300.0, "no-flux", "spectral"), 60, initial=PATCH)
    with pytest.raises(jt.JaxturingWarning, match=r"exponential solver seeds.*its default"):
        jt.simulate(FISHER, LINE, 60, initial=PATCH, solver="exponential")


@pytest.mark.slow
def test_a_spectral_grid_is_blamed_for_its_own_faults_and_no_others():
    grid = jt.Grid(600, 300.0, "no-flux", "spectral")
    with pytest.warns(jt.JaxturingWarning), pytest.raises(jt.NoAnswerError) as failure:
        jt.simulate(FISHER, grid, 60, initial=PATCH)
    assert 'method="fd"' in str(failure.value) and "blow-up" not in str(failure.value)
    smooth = np.exp(-((grid.axes[0] / 10) ** 2))
    assert jt.simulate(FISHER, grid, 10, initial=smooth).fields["u"].min() > -1e-6


@pytest.mark.slow
def test_ground_that_empties_during_a_run_is_handed_over():
    """Half of the habitat is deadly for 60 e-foldings, and then turns fertile."""
    model = jt.load_model("""[parameters]\nm = 0\n[equations]
        u = "1e-4*laplacian(u) + u*(1 - u - m*c)"\nc = "-c/20"
    """)
    deadly = np.repeat([0.0, 7.0], 50)

    def rates(y):
        u, c = y.reshape(2, -1)
        return np.append(
            1e-4 * np.diff(np.pad(u, 1, "edge"), 2) + u * (1 - u - deadly * c), -c / 20
        )

    run = jt.simulate(model.set(m=deadly), jt.Grid(100, boundary="no-flux"), 130, initial=[1, 1])
    right = solved(rates, np.ones(200), 130)[:100]
    assert right[-1] < 1e-4
    np.testing.assert_allclose(run.final["u"], right, rtol=0.02)


def test_a_population_comes_back_on_time_from_any_depth():
    model = jt.load_model('[equations]\nu = "u*(1 - v)"\nv = "0.2*v*(u - 1)"')
    run = jt.simulate(model, jt.Grid(()), 130, initial=[1, 12], frames=66)
    logs = solve_ivp(
        lambda _, w: [-np.expm1(w[1]), 0.2 * np.expm1(w[0])],
        (0, 130),
        np.log([1, 12]),
        t_eval=run.times,
        rtol=1e-11,
        atol=1e-11,
    ).y[0]
    assert logs.min() < np.log(1e-18) and logs[logs.argmin() :].max() > 0
    np.testing.assert_allclose(np.log(run.fields["u"]), logs, atol=0.01)


@pytest.mark.slow
def test_dispersal_by_a_top_hat_and_its_slope_in_the_radius():
    model = jt.load_model('[parameters]\nR = 1.3\n[equations]\nu = "convolve(top_hat(R), u) - u^2"')
    grid = jt.Grid(600, 300.0)
    start = 1.0 * (abs(grid.axes[0] - 150) < 2)

    def direct(radius):
        weights = np.array([2 * radius - 2.5, 1, 1, 1, 1, 1, 2 * radius - 2.5]) / (4 * radius)
        return solved(lambda u: np.convolve(u, weights, "same") - u**2, start, 100).sum()

    def total(radius):
        return jt.simulate(model.set(R=radius), grid, 100, initial=start, frames=2).final["u"].sum()

    value, slope = jax.value_and_grad(total)(1.3)
    assert value == pytest.approx(direct(1.3), rel=0.003)
    assert slope == pytest.approx((direct(1.301) - direct(1.299)) / 0.002, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_quick_look_finds_all_the_bare_ground_that_the_search_does(seed):
    random, grid = np.random.default_rng(seed), jt.Grid((9, 8), boundary="no-flux")
    u = random.uniform(0.2, 0.4, grid.shape)
    x, y = random.integers(0, 7, 2)
    if seed % 3:
        u[x : x + 3, max(y - 1, 0) : y + 2] = 0.3 if seed % 3 == 1 else 1e-9 * u[x, y]
    growth = jax.jit(bare_ground)(Equation(FISHER, grid, np.ones(1)), u[None])[0]
    assert may_be_bare((u,)) == np.isfinite(growth) == bool(seed % 3)

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

import jaxturing as jt
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.base import while_loop
from jaxturing.simulation.solvers.exponential import Exponential
from jaxturing.simulation.solvers.phi import phi_functions
from jaxturing.simulation.solvers.splitting import Splitting, freeze
from jaxturing.space.stacked import times

pytestmark = pytest.mark.unoptimised

GUIN = jt.load_model("guin")
GRID = jt.Grid((16, 12), (16.0, 12.0), "no-flux")
START = np.array([0.2, 0.4])[:, None, None] * (
    1 + 0.3 * np.cos(3 * np.pi * GRID.axes[0] / 16)[:, None] * np.cos(np.pi * GRID.axes[1] / 12)
)


def final(run):
    return np.stack(list(run.final.values()))


def reference(start, time):
    """The same five-point equations, written out in NumPy and solved by SciPy."""

    def laplacian(f):
        p = np.pad(f, 1, "edge")
        return p[2:, 1:-1] + p[:-2, 1:-1] + p[1:-1, 2:] + p[1:-1, :-2] - 4 * f

    def rates(_, y):
        u, v = y.reshape(start.shape)
        eaten = u * v / (u + 0.3)
        du = u * (1 - u) - eaten + 0.1 * laplacian(u) + 0.1 * laplacian(v)
        dv = eaten - 0.2 * v - 0.5 * v**2 + 0.1 * laplacian(u) + 6 * laplacian(v)
        return np.ravel([du, dv])

    end = solve_ivp(rates, (0, time), start.ravel(), "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]
    return end.reshape(start.shape)


@pytest.mark.parametrize(
    ("solver", "order", "dt"),
    [
        ("chebyshev", 2, 0.2),
        ("chebyshev", 3, 0.04),  # steps that are not stiff
        ("exponential", 5, 0.1),
        ("euler", 1, 0.02),
    ],
)
def test_order_in_time(solver, order, dt):
    exact = reference(START, 4.0)
    options = {"initial": START, "solver": solver, "frames": 2}
    runs = [jt.simulate(GUIN, GRID, 4, dt=h, **options) for h in (dt, dt / 2)]
    coarse, fine = (np.abs(final(run) - exact).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.35)


@pytest.fixture(scope="module")
def faint():
    """A start, and its first species at t = 100."""
    noise = np.random.default_rng(0).uniform(-1e-6, 1e-6, START.shape)
    start = np.array([0.2, 0.4])[:, None, None] + noise
    return start, reference(start, 100.0)[0]


@pytest.mark.parametrize("solver", ["chebyshev", "exponential", diffrax.Tsit5()], ids=str)
def test_a_faint_perturbation_is_followed_to_the_tolerance(solver, faint):
    start, exact = faint
    for rtol in (1e-3, 1e-5):
        u = jt.simulate(GUIN, GRID, 100, initial=start, solver=solver, rtol=rtol).final["u"]
        assert np.std(u - exact) < 20 * rtol * exact.std()


@pytest.mark.parametrize(
    "matrix",
    [
        [[1e-12, 0], [0, -1e-13]],
        [[-2.0, 1.0], [0.0, -2.0]],
        [[-1e4, 3e6], [-1e-6, -1e-3]],
        [[0.1 + 5j, 1], [-3, -40]],
    ],
    ids=["tiny", "repeated", "stiff", "complex"],
)
def test_phi_functions_match_an_augmented_exponential(matrix):
    matrix = np.array(matrix, complex)
    augmented = np.eye(12, k=2, dtype=complex)
    augmented[:2, :2] = matrix
    exact = np.split(scipy.linalg.expm(augmented)[:2, 2:], 5, axis=1)
    _, found = jax.jit(phi_functions, static_argnums=1)(matrix[None], 5)
    np.testing.assert_allclose(found[0, 1:], exact, rtol=1e-9, atol=1e-15)


@pytest.mark.slow
def test_the_two_discretisations_agree_as_the_stencil_is_refined():
    def solve(cells, method):
        def start(x):
            return 0.2 + 0.05 * np.cos(np.pi * x / 4), 0.4

        grid = jt.Grid(cells, 12.0, "no-flux", method)
        return jt.simulate(GUIN, grid, 50, initial=start, rtol=1e-6).final["u"]

    spectral = solve(48, "spectral")
    coarse = np.abs(solve(48, "fd") - spectral).max()
    fine = np.abs(solve(144, "fd")[1::3] - spectral).max()
    assert coarse / fine == pytest.approx(9, rel=0.1)
    assert fine < 2e-3 * np.ptp(spectral)


def crowding(y, p, space):
    u, v = y
    exchange = u * v - v
    return space.diffusion(1 + u**2, u) - exchange, p.d * space.laplacian(v) + exchange


@pytest.mark.parametrize(("shape", "method"), [((6, 5, 4), "fd"), ((12, 8), "spectral")])
def test_no_flux_conserves_mass(shape, method):
    model = jt.Model(crowding, ("u", "v"), {"d": 0.3})
    start = np.random.default_rng(1).uniform(0.8, 1.2, (2, *shape))
    run = jt.simulate(model, jt.Grid(shape, 3.0, "no-flux", method), 2, initial=start)
    assert final(run).sum() == pytest.approx(start.sum(), rel=1e-13)
    assert np.abs(final(run) - start).max() > 0.1


def decay(y, p, space):
    return space.laplacian(y[0]) - p.rate * y[0]


@pytest.mark.parametrize(("method", "solver"), [("fd", "chebyshev"), ("spectral", None)])
def test_fixed_walls_give_the_known_steady_profile(method, solver):
    grid = jt.Grid(64, 4.0, "fixed", method, values={"u": 2.0})
    run = jt.simulate(jt.Model(decay, "u", {"rate": 1.0}), grid, 30, initial=[0.0], solver=solver)
    np.testing.assert_allclose(
        run.final["u"], 2 * np.cosh(grid.axes[0] - 2) / np.cosh(2), rtol=1e-3
    )


def test_advection_is_in_the_linear_part():
    def drift(y, p, space):
        return 0.01 * space.laplacian(y[0]) - p.speed * space.gradient(y[0])[0]

    grid = jt.Grid(32, 2 * np.pi, method="spectral")
    model = jt.Model(drift, "u", {"speed": 30.0})
    run = jt.simulate(model, grid, 10, initial=lambda x: [np.sin(2 * x)], frames=2)
    exact = np.exp(-0.4) * np.sin(2 * (grid.axes[0] - 300))
    np.testing.assert_allclose(run.final["u"], exact, atol=1e-9)
    assert run.steps < 20


def test_stiff_kinetics_grow_at_the_linear_rate_with_the_defaults():
    model, grid = jt.load_model("stucchi", "table2"), jt.Grid(256, 4 * 0.4984295)
    run = jt.simulate(model, grid, 2.0, perturbation=1e-7, frames=3)
    amplitude = np.abs(np.fft.rfft(run.fields["u"]))[:, 4]
    assert np.log(amplitude[2] / amplitude[1]) == pytest.approx(2.77280, rel=0.01)
    assert run.steps < 200


def test_the_starting_stages_of_the_exponential_solver_know_their_error():
    """A switch that the stages pass, and that leaves no trace in the last remainders."""
    model = jt.Model(lambda y, p, space: 1 + 3 * jnp.exp(-((20 * y[0] - 2.5) ** 2)), "u")
    equation, solver = Equation(model, jt.Grid(()), jnp.zeros(1)), Exponential()

    @jax.jit
    def first_step(y, h, count):
        leg = solver.leg(solver, equation, y, h, count, while_loop)
        return leg.step(leg.start(y, None)[0], y, h, None, count, None)[0][:2]

    (end,), (estimate,) = first_step(jnp.zeros(1), 1.0, 0)
    exact = solve_ivp(
        lambda _, u: 1 + 3 * np.exp(-((20 * u - 2.5) ** 2)), (0, 1), [0.0], max_step=0.01, rtol=1e-9
    )
    assert 0.2 < abs(estimate / (end - exact.y[0, -1])) < 5


@pytest.mark.parametrize(
    ("rate", "method"),
    [
        ("laplacian(u^3 - u - laplacian(u))", "fd"),
        pytest.param("laplacian(u) - 2*d_dx(u)", "spectral", marks=pytest.mark.slow),
        pytest.param(
            "convolve(triangle(3), u) - u + div(u^2.5*grad(u))", "fd", marks=pytest.mark.slow
        ),
    ],
)
def test_single_precision_needs_no_reaction(rate, method):
    model, grid = (
        jt.load_model(f'signed = true\n[equations]\nu = "{rate}"'),
        jt.Grid(32, method=method),
    )
    start = 0.2 + 0.1 * np.cos(np.pi * grid.axes[0] / 16)
    u = jt.simulate(model, grid, 20, initial=start, dtype="float32").final["u"]
    assert u.dtype == np.float32 and u.mean() == pytest.approx(0.2, rel=1e-5)
    assert np.abs(u - start).max() > 0.01


@pytest.mark.parametrize(
    ("shape", "boundary"),
    [((6, 5), "periodic"), ((5, 4, 3), "periodic"), ((4, 3, 6), ("periodic", "fixed", "periodic"))],
)
def test_folded_modes_give_the_rates_of_the_fields(shape, boundary):
    state = jnp.array([0.2, 0.4])
    equation = Equation(GUIN, jt.Grid(shape, 7.0, boundary), state)
    y = np.random.default_rng(0).uniform(0.1, 0.5, (2, *shape))

    @jax.jit
    def through_modes(y):
        split = Splitting(equation, freeze(equation, y), differentiated=False)
        basis, offsets = split.basis, split.offsets(y)
        modes = basis.forward(offsets)
        rates = times(split.linear, modes) + split.remainder(modes, offsets)
        return basis.unshuffled(basis.backward(rates))

    np.testing.assert_allclose(through_modes(y), equation.rates(y), atol=1e-12)

from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxturing as jt

pytestmark = pytest.mark.unoptimised


def competition(y, p, space):
    (u,) = y
    return u * (p.r - space.convolve(jt.kernels.top_hat(p.reach), u)) + p.d * space.laplacian(u)


NONLOCAL = jt.Model(competition, "u", {"r": 1.0, "reach": 1.0, "d": 0.002})
GUIN, SCHNAKENBERG = jt.load_model("guin"), jt.load_model("schnakenberg")
DRIFTING = jt.load_model(
    "[parameters]\nc = 0.5\nd = 0.3\n[equations]\n"
    'u = "1 - u - u*v + d*laplacian(u) - c*d_dx(u)"\nv = "u*v - 0.5*v + laplacian(v)"'
)
WALLS = jt.Grid((12, 10), 10.0, "no-flux")
CASES = {
    "chebyshev": (GUIN, WALLS, ("gamma", "d22"), "chebyshev"),
    "one source": (SCHNAKENBERG, jt.Grid((6, 5), 12.0), ("b", "dv"), "exponential"),
    "kernel": (NONLOCAL, jt.Grid(32, 4.2, method="spectral"), ("reach", "d"), None),
    "cosines": (GUIN, jt.Grid((25, 28), 20.0, "no-flux"), ("alpha", "d22"), "exponential"),
    "fixed walls": (SCHNAKENBERG, jt.Grid(9, 12.0, "fixed"), ("b", "du"), "exponential"),
    "waves": (DRIFTING, jt.Grid((6, 4), 6.0, method="spectral"), ("c", "d"), None),
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.slow] * (index > 1)) for index, c in enumerate(CASES)],
)
def test_derivatives_match_finite_differences(case):
    model, grid, names, solver = CASES[case]
    # The linear part is frozen, so the difference also sees the solver's own error change.
    time, dt = (20.0, 0.25) if case in ("chebyshev", "kernel") else (3.0, 0.02)
    random = np.random.default_rng(0)
    state = np.array(list(jt.analyze(model).state.values.values()))
    start = state.reshape(-1, *[1] * grid.dim) * random.uniform(0.9, 1.1, (len(state), *grid.shape))
    point = (np.array([model.params[name] for name in names]), start)

    weights = random.uniform(0, 2, grid.shape)

    def loss(values, start):
        changed = model.set(dict(zip(names, values, strict=True)))
        run = jt.simulate(changed, grid, time, initial=start, dt=dt, frames=3, solver=solver)
        return jnp.sum(weights * run.fields["u"][1:] ** 2)

    gradient = jax.jit(jax.grad(loss, (0, 1)))(*point)
    push = jax.jit(lambda point, direction: jax.jvp(loss, point, direction))
    directions = [(point[0] * row, 0 * start) for row in np.eye(2)]
    for direction in [*directions, (0 * point[0], start * random.normal(size=start.shape))]:
        moved = [
            tuple(x + h * d for x, d in zip(point, direction, strict=True)) for h in (1e-5, -1e-5)
        ]
        difference = (push(moved[0], direction)[0] - push(moved[1], direction)[0]) / 2e-5
        pulled = sum(np.sum(g * d) for g, d in zip(gradient, direction, strict=True))
        np.testing.assert_allclose(pulled, difference, rtol=1e-5)
        np.testing.assert_allclose(push(point, direction)[1], pulled, rtol=1e-9)


def test_a_gradient_is_right_when_the_checkpoints_run_out():
    """Each of the 700 frames is a leg of its own."""
    model = jt.Model(lambda y, p, space: p.r * y[0] * (1 - y[0]), "u", {"r": 1.0})
    times = np.linspace(0, 7, 701)

    def total(r):
        options = {"initial": [0.01], "frames": len(times), "solver": "chebyshev", "rtol": 1e-5}
        return jt.simulate(model.set(r=r), jt.Grid(()), times[-1], **options).fields["u"].sum()

    u = 1 / (1 + 99 * np.exp(-times))
    assert jax.jit(jax.grad(total))(1.0) == pytest.approx(np.sum(times * u * (1 - u)), rel=1e-5)


def explosive(y, p, space):
    return p.a * y[0] ** 2 + space.laplacian(y[0])


@pytest.mark.slow
def test_a_failed_member_of_a_batch_spoils_no_other(capfd):
    model, grid = jt.Model(explosive, "u", {"a": 1.0}), jt.Grid((4, 4))

    def end(a):
        run = jt.simulate(model.set(a=a), grid, 2.0, initial=[1.0], rtol=1e-4, frames=2)
        return run.final["u"].mean(), run

    a = jnp.array([-1.0, 1.0, 0.25])
    (values, runs), slopes = jax.jit(jax.vmap(jax.value_and_grad(end, has_aux=True)))(a)
    assert runs.ok.tolist() == [True, False, True]
    assert jt.RUN_STATUSES[runs.status[1]] == "blow-up"
    assert runs.times[1, -1] == pytest.approx(1, rel=1e-3)
    np.testing.assert_allclose(values[::2], 1 / (1 - 2 * a[::2]), rtol=1e-4)
    np.testing.assert_allclose(slopes[::2], 2 / (1 - 2 * a[::2]) ** 2, rtol=1e-3)
    assert not capfd.readouterr().err


def cliff(y, p, space):
    """Falls steadily, so that steps grow until one overshoots the domain of the root."""
    (u,) = y
    return p.b - 1 + jnp.exp(-1000 * u) + 0 * jnp.sqrt(u + 0.1) + space.laplacian(u)


@pytest.mark.parametrize(
    "solver", ["chebyshev", pytest.param("exponential", marks=pytest.mark.slow)]
)
def test_rejected_steps_leave_the_gradient_alone(solver):
    def end(b):
        model, options = jt.Model(cliff, "u", {"b": b}), {"frames": 2, "solver": solver}
        return jt.simulate(model, jt.Grid(4), 5.0, initial=[1.0], **options).final["u"].mean()

    # The steady state is −log(1 − b)/1000.
    assert jax.jit(jax.grad(end))(0.5) == pytest.approx(0.002, rel=1e-3)


@pytest.mark.slow
def test_a_constant_model_runs_under_jit_as_it_does_outside():
    model, grid = GUIN, WALLS
    inside = jax.jit(lambda seed: jt.simulate(model, grid, 5.0, seed=seed).final["u"])(3)
    np.testing.assert_allclose(inside, jt.simulate(model, grid, 5.0, seed=3).final["u"], rtol=1e-5)


@pytest.mark.parametrize("method", ["fd", pytest.param("spectral", marks=pytest.mark.slow)])
def test_hot_paths_lower_for_cuda(method):
    grid = jt.Grid((16, 16), 16.0, method=method)

    def loss(model):
        return jt.simulate(model, grid, 10.0, state=(0.2, 0.4), frames=2).final["u"].var()

    traced = jax.jit(jax.value_and_grad(loss)).trace(jt.load_model("guin"))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "custom_call @xla_ffi_python" not in text and "lapack" not in text


def ringing(y, p, space):
    u, v = y
    return p.a - p.rate * u + p.spin * v + space.laplacian(
        u
    ), -p.spin * u - p.rate * v + space.laplacian(v)


@pytest.mark.parametrize("solver", ["chebyshev", pytest.param("tsit5", marks=pytest.mark.slow)])
def test_the_gradient_of_a_run_at_rest(solver):
    model, grid = (
        jt.Model(ringing, ("u", "v"), {"a": 0, "rate": 1, "spin": 0}, signed=True),
        jt.Grid(8),
    )
    wave = np.cos(np.pi * np.arange(8) / 4)

    @jax.jit
    @partial(jax.grad, argnums=(0, 1))
    def slopes(a, start, rate, spin, weights):
        changed = model.set(a=a, rate=rate, spin=spin)
        run = jt.simulate(changed, grid, 5, initial=[start, 0], frames=2, solver=solver)
        return run.final["u"] @ weights

    for rate, spin in [(1.0, 0.0), (0.1, 5.0), (-2.0, 0.0)]:
        z = -rate + 1j * spin
        by_supply, by_start = slopes(0.0, 0 * wave, rate, spin, np.ones(8))
        assert by_supply == pytest.approx(8 * (np.expm1(5 * z) / z).real, rel=0.01)
        np.testing.assert_allclose(by_start, np.exp(5 * z).real, rtol=0.01)
        decayed = np.exp(5 * (z - 4 * np.sin(np.pi / 8) ** 2)).real
        assert slopes(0.0, 0 * wave, rate, spin, wave)[1] @ wave == pytest.approx(
            4 * decayed, rel=0.01
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("adjoint", "outer", "solver"),
    [(diffrax.ForwardMode, jax.jacfwd, "chebyshev"), (diffrax.DirectAdjoint, jax.grad, "tsit5")],
)
def test_second_derivatives_of_a_run_at_rest(adjoint, outer, solver):
    model = jt.Model(lambda y, p, space: p.a - y[0] - y[0] ** 2, "u", {"a": 0.0}, signed=True)

    def end(a):
        options = {"frames": 2, "solver": solver, "adjoint": adjoint(), "max_steps": 256}
        return jt.simulate(model.set(a=a), jt.Grid(4), 3, initial=[0], **options).final["u"][0]

    # The second derivative w obeys w′ = −w − 2(1 − e⁻ᵗ)².
    exact = -2 * (1 - 6 * np.exp(-3) - np.exp(-6))
    assert jax.jit(outer(jax.jacfwd(end)))(0.0) == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_a_stock_implicit_solver_runs_and_has_derivatives():
    model, solver = jt.Model(lambda y, p, space: p.a - y[0], "u", {"a": 0.0}), diffrax.Kvaerno3()

    def end(a):
        run = jt.simulate(model.set(a=a), jt.Grid(4), 3, initial=[0], frames=2, solver=solver)
        return run.final["u"][0]

    assert end(1.0) == pytest.approx(1 - np.exp(-3), rel=1e-3)
    assert jax.jit(jax.jacfwd(end))(0.0) == pytest.approx(1 - np.exp(-3), rel=1e-3)

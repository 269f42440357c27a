"""Each simulator as a function `solve(setting, time)`, and the settings to try, loosest first."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import diffrax
import exponax
import jax
import jax.numpy as jnp
import numpy as np
import pde
from cases import Case

import jaxturing as jt


class Contender(NamedTuple):
    name: str
    knob: str
    settings: Sequence[float]
    solve: Callable[[float, float], Any]


def ours(case: Case, solver: str | None = None) -> Contender:
    def solve(rtol: float, time: float) -> Any:
        options = {"initial": case.start, "frames": 2, "solver": solver, "rtol": rtol}
        return jt.simulate(case.model, case.grid, time, **options).final["u"]

    name = f"jaxturing, {solver or 'default'}"
    return Contender(name, "rtol", [3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 5e-5, 2e-5, 1e-5], solve)


def py_pde(case: Case, backend: str) -> Contender:
    """Euler just inside its stability limit, the fewest evaluations that py-pde can take."""
    pde.config["backend.jax.dtype_downcasting"] = False
    (a, b), (c, d) = case.diffusion
    equation = pde.PDE(
        {
            "u": f"u*(1 - u) - u*v/(u + 0.3) + laplace({a}*u + {b}*v)",
            "v": f"u*v/(u + 0.3) - 0.2*v - 0.5*v**2 + laplace({c}*u + {d}*v)",
        },
        bc={"derivative": 0},
    )
    grid = pde.UnitGrid(list(case.grid.shape))
    start = pde.FieldCollection([pde.ScalarField(grid, field) for field in case.start])
    steppers = {}

    def solve(dt: float, time: float) -> Any:
        state = start.copy()
        if dt not in steppers:
            steppers[dt] = pde.solvers.EulerSolver(equation, backend=backend).make_stepper(
                state, dt
            )
        steppers[dt](state, 0.0, time)
        return state.data[0]

    steps = np.ceil(case.time * (8 * np.linalg.eigvals(case.diffusion).max() + 1) / 2)
    return Contender(f"py-pde, {backend}", "dt", [case.time / steps], solve)


def tsit5(case: Case) -> Contender:
    def laplacian(f: Any) -> Any:
        p = jnp.pad(f, 1, "edge")
        return p[2:, 1:-1] + p[:-2, 1:-1] + p[1:-1, 2:] + p[1:-1, :-2] - 4 * f

    def rates(t: Any, y: Any, args: None) -> Any:
        spread = [laplacian(field) for field in y]
        pairs = zip(case.reactions(*y), case.diffusion, strict=True)
        return tuple(rate + row[0] * spread[0] + row[1] * spread[1] for rate, row in pairs)

    @jax.jit
    def solve(rtol: float, time: float) -> Any:
        control = diffrax.PIDController(rtol, rtol / 100, pcoeff=0.3, icoeff=0.4)
        problem = (diffrax.ODETerm(rates), diffrax.Tsit5(), 0.0, time, None, tuple(case.start))
        return diffrax.diffeqsolve(*problem, stepsize_controller=control, max_steps=None).ys[0][0]

    return Contender("Diffrax Tsit5", "rtol", [1e-5, 1e-6], solve)


def exponax_etdrk(case: Case, order: int) -> Contender:
    """As exponax's own reaction steppers, less their dealiasing: that changes the problem."""
    cells, side = case.grid.shape[0], float(case.grid.size[0])

    class Reactions(exponax.nonlin_fun.BaseNonlinearFun):
        def __call__(self, modes: Any) -> Any:
            return self.fft(jnp.stack(case.reactions(*self.ifft(modes))))

    class Stepper(exponax.BaseStepper):
        def _build_linear_operator(self, derivative: Any) -> Any:
            return np.diag(case.diffusion)[:, None, None] * (derivative**2).sum(axis=0)

        def _build_nonlinear_fun(self, derivative: Any) -> Any:
            return Reactions(2, cells)

    @jax.jit
    def solve(dt: float, time: float) -> Any:
        stepper = Stepper(2, side, cells, dt, num_channels=2, order=order)
        modes = exponax.fft(jnp.asarray(case.start))
        steps = jnp.round(time / dt).astype(int)
        modes = jax.lax.fori_loop(0, steps, lambda _, modes: stepper.step_fourier(modes), modes)
        return exponax.ifft(modes, num_points=cells)[0]

    steps = np.round(125 * 2 ** np.arange(0, 9, 0.5))
    return Contender(f"exponax, order {order}", "dt", list(case.time / steps), solve)


def solvers_for(case: Case) -> list[str | None]:
    return [None] if case.grid.method == "spectral" else [None, "exponential"]


def peers_for(case: Case) -> list[Contender]:
    if case.grid.method == "spectral":
        return [exponax_etdrk(case, order) for order in (4, 3, 2)]
    return [py_pde(case, "jax"), py_pde(case, "numba"), tsit5(case)]

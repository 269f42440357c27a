"""Each simulator as a function `solve(setting, time)`, and the settings to try, loosest first.

Each imports its own libraries, so that a whole script pays for no others.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from cases import Case

DEFAULT_RTOL = 1e-3
Solve = Callable[[float, float], Any]


class Contender(NamedTuple):
    name: str
    knob: str
    settings: Sequence[float]
    build: Callable[[], Solve]

    def prepare(self) -> Solve:
        return _built(self.build)

    def solve(self, setting: float, time: float) -> Any:
        return self.prepare()(setting, time)


@cache
def _built(build: Callable[[], Solve]) -> Solve:
    return build()


def _jax() -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def ours(case: Case, solver: str | None = None) -> Contender:
    def solve(rtol: float, time: float) -> Any:
        return case.simulate(time, solver=solver, rtol=rtol)

    settings = [3e-2, 1e-2, 3e-3, DEFAULT_RTOL, 3e-4, 1e-4, 3e-5, 1e-5]
    return Contender(f"jaxturing, {solver or 'default'}", "rtol", settings, lambda: solve)


def _py_pde(case: Case, backend: str) -> Solve:
    import pde
    import sympy

    if backend == "jax":
        _jax()
        pde.config["backend.jax.dtype_downcasting"] = False
    fields = sympy.symbols("u v w")[: len(case.start)]
    parts = zip(fields, case.reactions(*fields), case.diffusion @ fields, strict=True)
    periodic = case.boundary == "periodic"
    equation = pde.PDE(
        {str(name): f"{rate} + laplace({spread})" for name, rate, spread in parts},
        bc="periodic" if periodic else {"derivative": 0},
    )
    grid = pde.CartesianGrid([[0, case.size]] * len(case.shape), case.shape, periodic)
    start = pde.FieldCollection([pde.ScalarField(grid, field) for field in case.start])
    steppers = {}

    def solve(dt: float, time: float) -> Any:
        state = start.copy()
        if dt not in steppers:
            solver = pde.solvers.EulerSolver(equation, backend=backend)
            steppers[dt] = solver.make_stepper(state, dt)
        steppers[dt](state, 0.0, time)
        return state.data[0]

    return solve


def py_pde(case: Case, backend: str) -> Contender:
    """Euler from just inside its stability limit, the fewest evaluations that py-pde can take."""
    cells, state = case.size / case.shape[0], case.start.reshape(len(case.start), -1).mean(axis=1)
    jacobian = [np.imag(case.reactions(*(state + 1e-20j * row))) for row in np.eye(len(state))]
    shortest = 1e20 * np.transpose(jacobian) - 4 * len(case.shape) / cells**2 * case.diffusion
    steps = math.ceil(1.02 * case.time * np.abs(np.linalg.eigvals(shortest)).max() / 2)
    settings = [case.time / math.ceil(steps * factor) for factor in (1, 1.1, 2, 4, 8, 16)]
    return Contender(f"py-pde, {backend}", "dt", settings, partial(_py_pde, case, backend))


def _tsit5(case: Case) -> Solve:
    import diffrax

    jax, dim = _jax(), len(case.shape)

    def laplacian(f: Any) -> Any:
        padded = jax.numpy.pad(f, 1, "wrap" if case.boundary == "periodic" else "edge")
        inside, sides = (slice(1, -1),) * dim, (slice(2, None), slice(None, -2))
        around = (
            padded[(*inside[:i], side, *inside[i + 1 :])] for i in range(dim) for side in sides
        )
        return (sum(around) - 2 * dim * f) * (case.shape[0] / case.size) ** 2

    def rates(t: Any, y: Any, args: None) -> Any:
        spread = [laplacian(field) for field in y]
        pairs = zip(case.reactions(*y), case.diffusion, strict=True)
        return tuple(
            f + sum(d * x for d, x in zip(row, spread, strict=True) if d) for f, row in pairs
        )

    @jax.jit
    def solve(rtol: float, time: float) -> Any:
        control = diffrax.PIDController(rtol, rtol / 100, pcoeff=0.3, icoeff=0.4)
        problem = (diffrax.ODETerm(rates), diffrax.Tsit5(), 0.0, time, None, tuple(case.start))
        return diffrax.diffeqsolve(*problem, stepsize_controller=control, max_steps=None).ys[0][0]

    return solve


def _exponax(case: Case, order: int) -> Solve:
    """As exponax's own reaction steppers, less their dealiasing: that changes the problem."""
    import exponax
    from scipy.special import j1

    jax, cells = _jax(), case.shape[0]
    waves = 2 * np.pi * cells / case.size * np.fft.fftfreq(cells)
    k = np.hypot(waves[:, None], waves[: cells // 2 + 1]) + 1e-100
    discs = np.array([2 * np.pi * reach * j1(k * reach) / k for reach in case.reaches])

    class Reactions(exponax.nonlin_fun.BaseNonlinearFun):
        def __call__(self, modes: Any) -> Any:
            near = self.ifft(discs * modes) if case.reaches else ()
            return self.fft(jax.numpy.stack(case.reactions(*self.ifft(modes), *near)))

    class Stepper(exponax.BaseStepper):
        def _build_linear_operator(self, derivative: Any) -> Any:
            return np.diag(case.diffusion)[:, None, None] * (derivative**2).sum(axis=0)

        def _build_nonlinear_fun(self, derivative: Any) -> Any:
            return Reactions(2, cells)

    @jax.jit
    def solve(dt: float, time: float) -> Any:
        stepper = Stepper(2, case.size, cells, dt, num_channels=2, order=order)
        modes = exponax.fft(jax.numpy.asarray(case.start))
        steps = jax.numpy.round(time / dt).astype(int)
        modes = jax.lax.fori_loop(0, steps, lambda _, modes: stepper.step_fourier(modes), modes)
        return exponax.ifft(modes, num_points=cells)[0]

    return solve


def solvers_for(case: Case) -> list[str | None]:
    """On a spectral grid the default is the exponential solver, and Chebyshev has no chance."""
    return [None] if case.method == "spectral" else [None, "exponential", "chebyshev"]


def peers_for(case: Case) -> list[Contender]:
    if case.method == "fd":
        tsit5 = Contender("Diffrax Tsit5", "rtol", [1e-5, 1e-6, 1e-8], partial(_tsit5, case))
        return [py_pde(case, "jax"), py_pde(case, "numba"), tsit5]
    settings = list(case.time / np.round(125 * 2 ** np.arange(0, 9, 0.5)))
    return [
        Contender(f"exponax, order {order}", "dt", settings, partial(_exponax, case, order))
        for order in (4, 3, 2)
    ]

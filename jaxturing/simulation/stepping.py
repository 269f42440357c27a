"""The numerical core of a simulation: one call of `diffeqsolve`, with a status in place of errors."""

from functools import partial
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields, Model
from jaxturing.simulation.chebyshev import Chebyshev
from jaxturing.simulation.control import Pace, PatternController
from jaxturing.simulation.equation import Equation, vector_field
from jaxturing.simulation.exponential import Exponential
from jaxturing.simulation.twoway import two_way
from jaxturing.space.grid import Grid

# The codes are stored in runs and sweeps: append only.
STATUSES = ("finished", "steady", "blow-up", "out of steps")
FINISHED, STEADY, BLOW_UP, OUT_OF_STEPS = range(len(STATUSES))

_CHECKPOINT_BYTES = 2**28
_MOST_CHECKPOINTS = 512


class Problem(NamedTuple):
    """Everything that stays the same through a run. `sizes` has each species' typical magnitude."""

    model: Model
    grid: Grid
    walls: Array
    sizes: Array
    solver: diffrax.AbstractSolver
    rtol: Array
    adaptive: bool


class Progress(NamedTuple):
    """Where a call of `advance` ended, and what the next one needs to carry on."""

    time: Array
    pace: Pace
    status: Array
    steps: Array
    rejected: Array


@eqx.filter_jit
def stable_step(problem: Problem, y: Fields) -> tuple[Array, Array]:
    """The inverse of the fastest rate in the whole system, and of the fastest in the kinetics."""
    equation = Equation(problem.model, problem.grid, problem.walls)
    jacobian = equation.linearisation([field.mean() for field in y]).jacobian
    n = range(len(y))
    kinetic = jnp.sqrt(sum(jnp.abs(jacobian[i][j] * jacobian[j][i]) for i in n for j in n))
    return jax.lax.stop_gradient((1 / equation.spectral_radius(y), 1 / kinetic))


def _solve(
    inputs: tuple[Problem, Fields, Array, Pace], max_steps: int, adjoint: diffrax.AbstractAdjoint
) -> tuple[Fields, Progress]:
    problem, y, times, pace = inputs
    times, pace, rtol, sizes = jax.lax.stop_gradient((times, pace, problem.rtol, problem.sizes))
    solver = problem.solver
    if isinstance(solver, Chebyshev):
        solver = Chebyshev(reversible=not isinstance(adjoint, diffrax.ForwardMode))
    controller = PatternController(
        rtol, sizes, times[1:], problem.adaptive, steady=isinstance(solver, Exponential)
    )
    saves = [diffrax.SubSaveAt(t1=True)]
    if len(times) > 2:
        saves.append(diffrax.SubSaveAt(ts=times[1:-1]))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(vector_field),
        solver,
        times[0],
        times[-1],
        controller.next_time(times[0], pace.step) - times[0],
        y,
        Equation(problem.model, problem.grid, problem.walls),
        saveat=diffrax.SaveAt(subs=saves, controller_state=True),
        stepsize_controller=controller,
        controller_state=pace,
        adjoint=adjoint,
        max_steps=max_steps,
        throw=False,
    )
    assert solution.ys is not None and solution.ts is not None
    frames = jax.tree.map(lambda *parts: jnp.concatenate(parts), *solution.ys[::-1])
    time = solution.ts[0][0]
    ran_out = solution.result == diffrax.RESULTS.max_steps_reached
    status = jnp.where(time >= times[-1], FINISHED, jnp.where(ran_out, OUT_OF_STEPS, BLOW_UP))
    steps, rejected = solution.stats["num_accepted_steps"], solution.stats["num_rejected_steps"]
    return frames, Progress(time, solution.controller_state, status, steps, rejected)


def _checkpoints(problem: Problem, y: Fields) -> int:
    """As many as fit the budget: with one for each step, none is computed a third time."""
    copies = 2 + 3 * len(y) * isinstance(problem.solver, Exponential)
    each = copies * sum(field.size * field.dtype.itemsize for field in y)
    return max(16, min(_MOST_CHECKPOINTS, _CHECKPOINT_BYTES // each))


@eqx.filter_jit
def advance(
    problem: Problem,
    y: Fields,
    times: Array,
    pace: Pace,
    max_steps: int,
    adjoint: diffrax.AbstractAdjoint | None = None,
) -> tuple[Fields, Progress]:
    """Step from `times[0]`. Returns each species at the later `times`, along a first axis.

    If the run stops early, the last frame is the state it reached and frames not reached are
    infinite. With no `adjoint`, both forward- and reverse-mode derivatives work.
    """
    inputs = (problem, y, times, pace)
    solve: Any = partial(_solve, max_steps=max_steps)
    if adjoint is not None:
        return solve(inputs, adjoint=adjoint)
    reverse = diffrax.RecursiveCheckpointAdjoint(_checkpoints(problem, y))
    forward = diffrax.ForwardMode()
    return two_way(partial(solve, adjoint=forward), partial(solve, adjoint=reverse), inputs)

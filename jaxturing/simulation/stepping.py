"""The numerical core of a simulation: `diffeqsolve`, with a status in place of errors."""

from functools import partial
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.model import Fields, Model
from jaxturing.simulation.chebyshev import Chebyshev
from jaxturing.simulation.control import Pace, PatternController
from jaxturing.simulation.equation import Equation, vector_field
from jaxturing.simulation.exponential import Exponential
from jaxturing.simulation.guarded import Guarded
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
    rtol: Array | np.ndarray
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
    """One `diffeqsolve` for each frame.

    Diffrax checks a first step and times to save at through host callbacks, which would keep the
    program out of JAX's compilation cache. So it is given neither.
    """
    problem, y, times, pace = inputs
    times, pace, rtol, sizes = jax.lax.stop_gradient((times, pace, problem.rtol, problem.sizes))
    solver, equation = problem.solver, Equation(problem.model, problem.grid, problem.walls)
    if isinstance(solver, Chebyshev):
        solver = Chebyshev(reversible=not isinstance(adjoint, diffrax.ForwardMode))
    steady = isinstance(solver, Exponential)
    backwards = isinstance(adjoint, diffrax.RecursiveCheckpointAdjoint)
    if backwards and problem.adaptive and isinstance(solver, Chebyshev | Exponential):
        solver = Guarded(solver)

    def to_frame(carry: tuple[Fields, Progress], goal: Array) -> tuple[Any, Fields]:
        y, before = carry
        going = (before.status == FINISHED) & (before.steps + before.rejected < max_steps)
        end = jnp.where(going, goal, before.time)
        controller = PatternController(rtol, sizes, end, before.pace, problem.adaptive, steady)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(vector_field),
            solver,
            before.time,
            end,
            None,
            y,
            equation,
            saveat=diffrax.SaveAt(t1=True, controller_state=True),
            stepsize_controller=controller,
            adjoint=adjoint,
            max_steps=max_steps,
            throw=False,
        )
        assert solution.ys is not None and solution.ts is not None
        y, time = tuple(field[0] for field in solution.ys), solution.ts[0].astype(goal.dtype)
        failed = (solution.result == diffrax.RESULTS.dt_min_reached) | (before.status == BLOW_UP)
        after = Progress(
            time,
            solution.controller_state,
            jnp.where(failed, BLOW_UP, jnp.where(time >= goal, FINISHED, OUT_OF_STEPS)),
            before.steps + solution.stats["num_accepted_steps"],
            before.rejected + solution.stats["num_rejected_steps"],
        )
        return (y, jax.lax.stop_gradient(after)), y

    none = jnp.zeros((), int)
    start = Progress(times[0], pace, jnp.array(FINISHED), none, none)
    (_, progress), frames = jax.lax.scan(to_frame, (tuple(y), start), times[1:])
    return frames, progress


def _checkpoints(problem: Problem, y: Fields, intervals: int) -> int:
    """As many as fit the budget: with one for each step, none is computed a third time."""
    copies = 6 + 3 * len(y) if isinstance(problem.solver, Exponential) else 2
    each = copies * sum(field.size * field.dtype.itemsize for field in y)
    fewest = 16 if intervals < 4 else 4
    return max(fewest, min(_MOST_CHECKPOINTS, _CHECKPOINT_BYTES // each) // intervals)


@eqx.filter_jit
def advance(
    problem: Problem,
    y: Fields,
    times: Any,
    pace: Pace,
    max_steps: int,
    adjoint: diffrax.AbstractAdjoint | None = None,
) -> tuple[Fields, Progress]:
    """Step from `times[0]`. Returns each species at the later `times`, along a first axis.

    If the run stops early, the frames not reached hold the state it did reach.
    With no `adjoint`, both forward- and reverse-mode derivatives work.
    """
    inputs = (problem, y, times, pace)
    solve: Any = partial(_solve, max_steps=max_steps)
    if adjoint is not None:
        return solve(inputs, adjoint=adjoint)
    reverse = diffrax.RecursiveCheckpointAdjoint(_checkpoints(problem, y, len(times) - 1))
    forward = diffrax.ForwardMode()
    return two_way(partial(solve, adjoint=forward), partial(solve, adjoint=reverse), inputs)

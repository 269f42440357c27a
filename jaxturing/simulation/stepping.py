"""The numerical core of a simulation: `diffeqsolve`, with a status in place of errors."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.codes import RunStatus
from jaxturing.model import Fields
from jaxturing.numerics.custom_derivatives import with_jvp_and_vjp
from jaxturing.simulation.empty import has_rare_cells
from jaxturing.simulation.equation import Equation, vector_field
from jaxturing.simulation.solvers import control
from jaxturing.simulation.solvers.admissible import is_unbounded
from jaxturing.simulation.solvers.chebyshev import Chebyshev
from jaxturing.simulation.solvers.control import Pace, Tolerance
from jaxturing.simulation.solvers.exponential import Exponential
from jaxturing.simulation.solvers.nan_safe import NanSafe
from jaxturing.simulation.solvers.noise import NoiseController, Noisy
from jaxturing.simulation.solvers.probe import Probed, first_probe

HANDED_OVER = -1  # to the next solver; no run ends so

_CHECKPOINT_BYTES = 2**28
_MOST_CHECKPOINTS = 512
_STAGE_LOOPS = {diffrax.ForwardMode: "lax", diffrax.DirectAdjoint: "bounded"}


class Problem(NamedTuple):
    """Everything that stays the same through a run.

    - `solver` steps it. If it is `watchful`, it hands over to `fallback` wherever the fields
      need a solver that works cell by cell, and always if `stays_local`.
    - `probed`: derivatives need a probe, as the start may not stir every mode.
    """

    equation: Equation
    tolerance: Tolerance
    solver: diffrax.AbstractSolver
    adaptive: bool
    probed: bool
    watchful: bool = False
    fallback: diffrax.AbstractSolver | None = None
    stays_local: Any = None

    def needs_fallback(self, y: Any) -> Any:
        return self.stays_local | (has_rare_cells(y) & (not self.equation.model.signed))

    def stages(self) -> list["Problem"]:
        """The problem for each solver in turn."""
        own = self._replace(fallback=None, stays_local=None)
        if self.fallback is None:
            return [own]
        return [own, own._replace(solver=self.fallback, watchful=False)]


class Progress(NamedTuple):
    """Where a call of `advance` ended, and what the next one needs to carry on.

    `steps` counts from the start of the run, and `attempts` from that of the call.
    """

    time: Array
    pace: Pace
    status: Array
    steps: Array
    attempts: Array


def _controller(problem: Problem, end: Array, pace: Pace) -> control.Controller:
    solver, common = problem.solver, jax.lax.stop_gradient((problem.tolerance, end, pace))
    if not problem.adaptive:
        return control.FixedController(*common)
    if isinstance(solver, Noisy):
        return NoiseController(*common, jax.lax.stop_gradient(solver))
    steady = isinstance(solver, Exponential)
    local = problem.equation.grid.method == "fd" and not steady
    return control.PatternController(*common, steady, local, problem.watchful)


def _looping(solver: Any, kind: str) -> Any:
    """With that kind of loop over its stages. Diffrax picks it only for a solver that is bare."""

    def has_stages(node: Any) -> bool:
        return issubclass(type(node), diffrax.AbstractRungeKutta)  # and not a wrapper of one

    def changed(node: Any) -> Any:
        if not has_stages(node):
            return node
        return eqx.tree_at(lambda s: s.scan_kind, node, kind, is_leaf=lambda x: x is None)

    return jax.tree.map(changed, solver, is_leaf=has_stages)


def _solver(problem: Problem, steps: Array, adjoint: Any, probed: bool) -> diffrax.AbstractSolver:
    solver = twin = problem.solver
    if isinstance(solver, Noisy):
        return dataclasses.replace(solver, first=steps)
    if isinstance(solver, Chebyshev):
        solver = Chebyshev(reversible=not isinstance(adjoint, diffrax.ForwardMode))
    if probed:
        if type(adjoint) in _STAGE_LOOPS:
            solver = _looping(solver, _STAGE_LOOPS[type(adjoint)])
        solver = Probed(
            solver, _looping(twin, "lax"), jax.lax.stop_gradient(problem.tolerance.sizes)
        )
    backwards = isinstance(adjoint, diffrax.RecursiveCheckpointAdjoint)
    ours = isinstance(twin, Chebyshev | Exponential)
    return NanSafe(solver) if backwards and problem.adaptive and ours else solver


def _integrate(
    problem: Problem, y: Fields, before: Progress, goal: Array, max_steps: int, adjoint: Any
) -> tuple[Fields, Progress]:
    """One `diffeqsolve`, on a clock that starts at 0 so that it can tell short steps apart.

    Diffrax checks a first step and times to save at through host callbacks, which would keep the
    program out of JAX's compilation cache. So it is given neither.
    """
    going = (before.status == RunStatus.FINISHED) & (before.attempts < max_steps)
    span = jnp.where(going, goal - before.time, 0).astype(y[0].dtype)
    probed = len(y) > len(problem.tolerance.sizes)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(vector_field),
        _solver(problem, before.steps, adjoint, probed),
        jnp.zeros_like(span),
        span,
        None,
        y,
        problem.equation,
        saveat=diffrax.SaveAt(t1=True, controller_state=True),
        stepsize_controller=_controller(problem, span, before.pace),
        adjoint=adjoint,
        max_steps=max_steps,
        throw=False,
    )
    assert solution.ys is not None and solution.ts is not None
    (pace, standing), elapsed = solution.controller_state, solution.ts[0]
    arrived = going & (elapsed >= span)
    status = jnp.select(
        [
            before.status != RunStatus.FINISHED,
            arrived,
            standing == control.STUCK,
            standing == control.GOING,
        ],
        [before.status, RunStatus.FINISHED, RunStatus.STALLED, RunStatus.OUT_OF_STEPS],
        HANDED_OVER,
    )
    after = Progress(
        jnp.where(arrived, goal, before.time + elapsed),
        pace,
        status,
        before.steps + solution.stats["num_accepted_steps"],
        before.attempts + solution.stats["num_steps"],
    )
    return tuple(field[0] for field in solution.ys), jax.lax.stop_gradient(after)


def _solve(
    inputs: tuple[Problem, Fields, Array, Pace, Array],
    max_steps: int,
    adjoint: diffrax.AbstractAdjoint,
    probed: bool,
) -> tuple[Fields, Progress]:
    problem, y, times, pace, steps = inputs
    times, pace, n = jax.lax.stop_gradient(times), jax.lax.stop_gradient(pace), len(y)

    def to_frame(carry: tuple[Fields, Progress], goal: Array) -> tuple[Any, Fields]:
        y, progress = carry
        if problem.fallback is None:
            y, progress = _integrate(problem, y, progress, goal, max_steps, adjoint)
            return (y, progress), y[:n]
        skips = (progress.status == RunStatus.FINISHED) & problem.needs_fallback(y[:n])
        progress = progress._replace(status=jnp.where(skips, HANDED_OVER, progress.status))
        for stage in problem.stages():
            y, progress = _integrate(stage, y, progress, goal, max_steps, adjoint)
            status = jnp.where(progress.status == HANDED_OVER, RunStatus.FINISHED, progress.status)
            progress = progress._replace(status=status)
        return (y, progress), y[:n]

    if probed and problem.probed:
        y = (*y, *first_probe(y, jax.lax.stop_gradient(problem.tolerance.sizes)))
    start = Progress(
        times[0],
        pace,
        jnp.array(RunStatus.FINISHED, int),
        jnp.asarray(steps, int),
        jnp.zeros((), int),
    )
    (y, progress), frames = jax.lax.scan(to_frame, (tuple(y), start), times[1:])
    unbounded = is_unbounded(*jax.lax.stop_gradient((problem.equation, y[:n])))
    status = jnp.where(
        (progress.status == RunStatus.STALLED) & unbounded, RunStatus.BLOW_UP, progress.status
    )
    return frames, progress._replace(status=status)


def _checkpoints(problem: Problem, y: Fields, intervals: int) -> int:
    """As many as fit the budget: with one for each step, none is computed a third time."""
    copies = 6 + 3 * len(y) if isinstance(problem.solver, Exponential) else 2
    each = copies * (1 + problem.probed) * sum(field.size * field.dtype.itemsize for field in y)
    fewest = 16 if intervals < 4 else 4
    return max(fewest, min(_MOST_CHECKPOINTS, _CHECKPOINT_BYTES // each) // intervals)


@eqx.filter_jit
def advance(
    problem: Problem,
    y: Fields,
    times: Any,
    pace: Pace,
    steps: Any,
    max_steps: int,
    adjoint: diffrax.AbstractAdjoint | None = None,
) -> tuple[Fields, Progress]:
    """Go on from `times[0]`, after `steps` so far. Returns each species at the later `times`.

    If the run stops early, the frames not reached hold the state it did reach.
    With no `adjoint`, both forward- and reverse-mode derivatives work.
    """
    inputs = (problem, y, times, pace, steps)
    solve: Any = partial(_solve, max_steps=max_steps, probed=True)
    if adjoint is not None:
        return solve(inputs, adjoint=adjoint)
    reverse = diffrax.RecursiveCheckpointAdjoint(_checkpoints(problem, y, len(times) - 1))
    forward = partial(solve, adjoint=diffrax.ForwardMode())
    return with_jvp_and_vjp(
        partial(forward, probed=False), forward, partial(solve, adjoint=reverse), inputs
    )

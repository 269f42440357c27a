"""A whole run as one JAX program, with a status in place of errors."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.codes import RunStatus
from jaxturing.numerics.custom_derivatives import Versions, with_jvp_and_vjp
from jaxturing.simulation import reverse
from jaxturing.simulation.solvers.admissible import is_unbounded
from jaxturing.simulation.solvers.base import while_loop
from jaxturing.simulation.solvers.control import Pace
from jaxturing.simulation.stepping import Course, Point, Problem, first_point, run_course


class Outcome(NamedTuple):
    """The time that a run reached, and how."""

    time: Array
    status: Array
    steps: Array
    attempts: Array


class _Task(NamedTuple):
    problem: Problem
    y: Array
    course: Course
    pace: Pace

    @property
    def turns(self) -> tuple[int, ...]:
        return tuple(range(len(self.problem.solvers)))

    def start(self, probed: bool) -> Point:
        return first_point(self.problem, self.y, self.pace, 0, probed and self.problem.probed)

    def outcome(self, end: Point) -> Outcome:
        equation, end = jax.lax.stop_gradient((self.problem.equation, end))
        equation = equation.at(end.time(self.course))
        unbounded = jax.lax.cond(end.stalled, lambda: is_unbounded(equation, end.y), lambda: False)
        status = jnp.where(end.stalled, RunStatus.STALLED, RunStatus.OUT_OF_STEPS)
        status = jnp.where(unbounded, RunStatus.BLOW_UP, status)
        status = jnp.where(end.frame == len(self.course.times) - 1, RunStatus.FINISHED, status)
        return Outcome(self.course.times[end.frame] + end.clock, status, end.steps, end.attempts)


def _plain(task: _Task) -> tuple[Array, Outcome]:
    frames, end, _ = run_course(task.problem, task.start(False), task.course, task.turns)
    return frames, task.outcome(end)


def _differentiable(task: _Task, loop: Any = while_loop, most: int = 0) -> tuple[Array, Outcome]:
    solvers = tuple(solver.for_derivatives() for solver in task.problem.solvers)
    problem = dataclasses.replace(task.problem, solvers=solvers)
    frames, end, _ = run_course(problem, task.start(True), task.course, task.turns, loop, most)
    return frames, task.outcome(end)


def _recorded(task: _Task) -> tuple[tuple[Array, Outcome], Any]:
    frames, end, checkpoints = reverse.record(
        task.problem, task.start(True), task.course, task.turns
    )
    return (frames, task.outcome(end)), (checkpoints, end)


def _pulled(task: _Task, moving: _Task, residuals: Any, cotangent: Array) -> _Task:
    checkpoints, end = residuals
    varied, held = eqx.partition(task.problem, moving.problem)
    values, layout = jax.tree.flatten(varied)

    def rebuild(values: list[Array]) -> Problem:
        return eqx.combine(jax.tree.unflatten(layout, values), held)

    of_y, of_values = reverse.retrace(rebuild, values, task.course, checkpoints, end, cotangent)
    return _Task(jax.tree.unflatten(layout, of_values), of_y if moving.y else None, None, None)  # type: ignore[arg-type]


def _bounded_loop(going: Any, body: Any, start: Any, most: int) -> Any:
    from equinox.internal import while_loop

    return while_loop(going, body, start, max_steps=most, kind="bounded")


@jax.jit(static_argnames=("max_steps", "loop"))
def solve(
    problem: Problem, y: Array, times: Array, pace: Pace, max_steps: int, loop: str | None = None
) -> tuple[Array, Outcome]:
    """From `times[0]`. Returns the fields at the later `times`: (time, species, x, …).

    With no `loop`, it has first derivatives in both modes. A `"lax"` one has forward derivatives
    of any order, and a `"bounded"` one has all, at a far higher cost.
    """
    times, pace = jax.lax.stop_gradient((times, pace))
    most = jnp.array(max_steps, int)
    task = _Task(problem, y, Course(times, times[-1], most, most), pace)
    if loop is not None:
        return _differentiable(task, {"lax": while_loop, "bounded": _bounded_loop}[loop], max_steps)
    return with_jvp_and_vjp(Versions(_plain, _differentiable, _recorded, _pulled), task)

"""Driving a run from Python in stretches, for progress, Ctrl-C, streaming and clear failures."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.codes import RunStatus
from jaxturing.simulation.checkpoint import Checkpoint, Position
from jaxturing.simulation.failures import RunError, Watch
from jaxturing.simulation.programs import program
from jaxturing.simulation.solvers.admissible import is_unbounded
from jaxturing.simulation.solvers.control import Pace
from jaxturing.simulation.solvers.noise import Noisy
from jaxturing.simulation.stepping import (
    Course,
    Packed,
    Problem,
    first_point,
    run_course,
)

_MOST_UNSEEN = 2048  # steps between two looks at a run
_STEADY_CHANGE = 1e-2
_SMALL_RIPPLE = 1e-2


class SteadyTest:
    """Passes once a run twice as long would change the pattern by under 1% of its own amplitude.

    That is blind to scale, so a faint ripple that grows does not pass. Nor does any faint ripple
    while linear analysis finds a growing mode, however slowly it grows.
    """

    def __init__(self, start: Position, a_mode_grows: bool) -> None:
        self.earlier, self.a_mode_grows = start, a_mode_grows
        self.origin = _flat(start.fields)

    def __call__(self, now: Position) -> bool:
        span = now.time - self.earlier.time
        if span < now.time / 20:
            return False
        fields, earlier, self.earlier = _flat(now.fields), _flat(self.earlier.fields), now
        ripple, size = fields.std(axis=1), np.abs(fields).max(axis=1)
        start = self.origin.mean(axis=1)
        at_start = np.abs(fields.mean(axis=1) - start) <= _SMALL_RIPPLE * np.abs(start)
        if self.a_mode_grows and np.all(at_start & (ripple <= _SMALL_RIPPLE * size)):
            return False
        change = np.sqrt(((fields - earlier) ** 2).mean(axis=1)) * now.time / span
        floor = max(1e-9, 100 * np.finfo(fields.dtype).eps) * (
            size + np.abs(self.origin).max(axis=1)
        )
        return bool(np.all(change <= _STEADY_CHANGE * ripple + floor))


def _flat(fields: np.ndarray) -> np.ndarray:
    return fields.reshape(len(fields), -1)


def drive(
    problem: Problem,
    position: Position,
    times: np.ndarray,
    max_steps: int,
    checkpoint: Checkpoint,
    is_steady: SteadyTest | None,
    report: Callable[[float], None],
) -> tuple[Position, int]:
    """Fill the checkpoint with the frames at `times`. Returns the last position and the status."""
    budget = min(problem.most_steps, _MOST_UNSEEN)
    model, watch = problem.equation.model, Watch(problem, position, float(times[-1]))
    problem = dataclasses.replace(
        problem, hasty=problem.adaptive and not isinstance(problem.solvers[0], Noisy)
    )
    while len(checkpoint.times) < len(times):
        goal, before = float(times[len(checkpoint.times)]), position
        position, status = _stretch(problem, before, goal, float(times[-1]), budget, max_steps)
        if status is None:
            problem, position = dataclasses.replace(problem, hasty=False), before
            continue
        watch(position, status)
        steady = is_steady is not None and is_steady(position)
        if steady or status == RunStatus.FINISHED:
            checkpoint.add(
                position, np.maximum(position.fields, 0) if model.floor else position.fields
            )
        else:
            checkpoint.passed(position)
        if position.attempts >= max_steps and not steady and position.time < times[-1]:
            raise RunError(
                f"{model.name}: the budget of {max_steps:,} steps ran out at t = "
                f"{position.time:.6g} of {times[-1]:g}; the fields are still finite. Raise "
                "--max-steps (max_steps=), or loosen --rtol.",
                RunStatus.OUT_OF_STEPS,
            )
        if steady:
            return position, RunStatus.STEADY
        report(position.time)
    return position, RunStatus.FINISHED


def _stretch(
    problem: Problem, position: Position, goal: float, end: float, budget: int, max_steps: int
) -> tuple[Position, int | None]:
    """About `budget` steps of the solver whose turn it is. One that has none is never compiled.

    There is no status if a hasty run has met a doubt.
    """
    allowed, now = max_steps - position.attempts, position.time
    numbers = np.array(
        [*position.pace, goal - now, end - now, now], jax.dtypes.canonicalize_dtype(float)
    )
    counts = np.array([position.steps, min(budget, allowed), allowed], np.int32)
    turn = int(Pace(*position.pace).solver)
    reached = _advance(problem, problem.placed(position.fields), numbers, counts, turn=turn)
    y, _, arrived, clock, pace, stalled, steps, attempts = Packed(
        *jax.device_get(reached)
    ).unpacked()
    time = goal if arrived else min(now + float(clock), goal)
    position = Position(
        time, np.asarray(y), np.array(pace, float), int(steps), position.attempts + int(attempts)
    )
    if stalled and problem.hasty:
        return position, None
    if arrived or not stalled:
        return position, RunStatus.FINISHED if arrived else RunStatus.OUT_OF_STEPS
    unbounded = is_unbounded(problem.equation.at(time), position.fields)
    return position, RunStatus.BLOW_UP if unbounded else RunStatus.STALLED


def _effort(problem: Problem, *arrays: Any, turn: int) -> str:
    """Transforms take most of a steady solver's time, however its loops are compiled."""
    return "balance" if problem.solvers[turn].steady else "speed"


@program(_effort)
def _advance(problem: Problem, y: Array, numbers: Array, counts: Array, turn: int) -> list[Any]:
    """Returns the entries of the `Packed` point that it reaches."""
    *pace, span, end, now = numbers
    steps, pause, max_steps = counts
    course = Course(jnp.stack([0, span]), end, pause, max_steps, now)
    start = first_point(problem, y, Pace(*pace), steps, probed=False)
    return list(run_course(problem, start, course, (turn,))[1].packed())

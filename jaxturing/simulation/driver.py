"""Driving a run from Python in short legs, for progress, Ctrl-C, streaming and clear failures."""

import math
from collections.abc import Callable

import jax
import numpy as np

from jaxturing.codes import RunStatus
from jaxturing.simulation.checkpoint import Checkpoint, Position
from jaxturing.simulation.failures import RunError, Watch
from jaxturing.simulation.solvers.control import Pace
from jaxturing.simulation.stepping import HANDED_OVER, Problem, advance

_CELL_STEPS = 2**24  # in one leg: about a second or two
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
    budget = int(np.clip(_CELL_STEPS // math.prod(problem.equation.grid.shape), 4, 2048))
    model, watch = problem.equation.model, Watch(problem, position, float(times[-1]))
    while len(checkpoint.times) < len(times):
        goal = float(times[len(checkpoint.times)])
        position, status = _leg(problem, position, goal, min(budget, max_steps))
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


def _leg(problem: Problem, position: Position, goal: float, budget: int) -> tuple[Position, int]:
    """Up to `budget` steps of each solver that is needed. One that is not is never compiled."""
    skips = problem.watchful and bool(problem.needs_fallback(position.fields))
    for stage in problem.stages()[skips:]:
        span = np.array([0, goal - position.time], jax.dtypes.canonicalize_dtype(float))
        pace, steps = Pace(*map(np.asarray, position.pace[:2])), np.array(position.steps)
        frames, progress = jax.device_get(
            advance(stage, tuple(position.fields), span, pace, steps, budget)
        )
        position = Position(
            goal
            if progress.status == RunStatus.FINISHED
            else min(position.time + float(progress.time), goal),
            np.stack([field[-1] for field in frames]),
            np.array(progress.pace),
            int(progress.steps),
            position.attempts + int(progress.attempts),
        )
        if progress.status != HANDED_OVER:
            break
    return position, int(progress.status)

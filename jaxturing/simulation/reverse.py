"""Reverse mode: each leg is run again from a checkpoint, and then retraced by its solver.

Only accepted steps are retraced, and the step control is not, so a gradient costs about three runs.
When the checkpoints run out, those stay whose numbers have the most factors of two, and the legs
between them are recomputed on the way back (Griewank, "Achieving logarithmic growth of temporal
and spatial complexity in reverse automatic differentiation").
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.numerics.arrays import choose
from jaxturing.simulation.solvers.base import blank, entry, plus, written
from jaxturing.simulation.stepping import (
    Course,
    Packed,
    Point,
    Problem,
    by_turns,
    run_course,
    run_leg,
)

CHECKPOINT_BYTES = 2**25
_FEWEST, _MOST = 16, 64  # checkpoints
_EMPTY = -1


class Checkpoints(NamedTuple):
    """`numbers` counts the legs that had made headway before each of the `points`."""

    points: Packed
    numbers: Array

    @property
    def latest(self) -> tuple[Point, Array]:
        point, number = entry(self, self.numbers.argmax())
        return point.unpacked(), number

    def with_point(self, point: Point, number: Array, room: int) -> "Checkpoints":
        """In one of the first `room` places."""
        numbers = self.numbers[:room]
        worth = jnp.where(numbers == 0, jnp.iinfo(numbers.dtype).max, numbers & -numbers)
        worth = jnp.where(numbers == number, -1, jnp.where(numbers == _EMPTY, 0, worth))
        return written(self, worth.argmin(), Checkpoints(point.packed(), number))


def record(
    problem: Problem, point: Point, course: Course, turns: tuple[int, ...]
) -> tuple[Array, Point, Checkpoints]:
    """`run_course`, with checkpoints. A quarter of their places is left for the way back."""
    size = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(point))
    count = max(min(CHECKPOINT_BYTES // size, _MOST), _FEWEST)

    def note(notes: tuple[Checkpoints, Array, Array], point: Point) -> tuple[Any, ...]:
        number = notes[1] + (point.steps > notes[2])
        return notes[0].with_point(point, number, count - count // 4), number, point.steps

    empty = Checkpoints(blank(point.packed(), count), jnp.full(count, _EMPTY, int))
    notes = (empty, jnp.zeros((), int), point.steps)
    frames, end, notes = run_course(problem, point, course, turns, note=note, notes=notes)
    return frames, end, notes[0]


class _Return(NamedTuple):
    """The way back has come to the `clock`'s time in `frame`."""

    checkpoints: Checkpoints
    frame: Array
    clock: Array
    of_y: Array
    of_values: list[Array]
    tapes: list[Any]


def retrace(
    rebuild: Callable[[list[Array]], Problem],
    values: list[Array],
    course: Course,
    checkpoints: Checkpoints,
    end: Point,
    of_frames: Array,
) -> tuple[Array, list[Array]]:
    """The cotangents of the first fields and of the `values`, which `rebuild` the problem.

    Round-off may take a leg elsewhere the second time, so legs are matched by time, not by number.
    """
    problem = rebuild(values)
    turns, room = tuple(range(len(problem.solvers))), len(checkpoints.numbers)

    def back(turn: int, now: _Return) -> _Return:
        point, number = now.checkpoints.latest
        until = jnp.where(point.frame == now.frame, now.clock, jnp.inf)
        after, leg, count, tape = run_leg(
            problem, turn, point, course, tape=now.tapes[turn], until=until
        )
        left = jnp.where(after.frame == now.frame, now.clock - after.clock, jnp.inf)
        there = (after.frame > now.frame) | (left <= 1e-6 * (after.clock - point.clock))
        there |= (left == 0) | ~after.goes_on(course)

        def parts(values: list[Array]) -> tuple[Any, Any]:
            problem = rebuild(values)
            return problem.equation.at(point.time(course)), problem.solvers[turn]

        def retraced() -> tuple[Array, list[Array]]:
            seen = jnp.where(after.frame > point.frame, entry(of_frames, point.frame), 0)
            of_y, of_values = leg.retrace(parts, values, tape, count, now.of_y + seen)
            return of_y, plus(now.of_values, of_values)

        of_y, of_values = jax.lax.cond(
            there & (count > 0), retraced, lambda: (now.of_y, now.of_values)
        )
        stored = now.checkpoints.with_point(
            after, jnp.where(there, number, number + (count > 0)), room
        )
        numbers = jnp.where(there & (stored.numbers == number), _EMPTY, stored.numbers)
        frame, clock = choose(there, (point.frame, point.clock), (now.frame, now.clock))
        tapes = [tape if other == turn else now.tapes[other] for other in turns]
        return _Return(stored._replace(numbers=numbers), frame, clock, of_y, of_values, tapes)

    def blank_tape(turn: int) -> Any:
        solver = problem.solvers[turn]
        return solver.leg.blank_tape(solver, problem.equation, end.y, problem.leg_steps(turn))

    of_y, of_values = jax.tree.map(jnp.zeros_like, (end.y, values))
    last = by_turns(
        turns,
        lambda now: now.checkpoints.latest[0].pace.solver,
        lambda now: now.checkpoints.numbers.max() != _EMPTY,
        back,
        _Return(checkpoints, end.frame, end.clock, of_y, of_values, list(map(blank_tape, turns))),
        jax.lax.while_loop,
    )
    return last.of_y, last.of_values

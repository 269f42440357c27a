"""The time loop: steps make up legs, and legs lead from frame to frame.

Diffrax's loop takes a second to trace and compile before it holds any work, and its reverse mode
goes through the step control as well. This one serves Diffrax's solvers too.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.numerics.arrays import is_traced
from jaxturing.numerics.reductions import reductions
from jaxturing.simulation.choice import Choice, Report
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.forcing import seen_step
from jaxturing.simulation.solvers import control
from jaxturing.simulation.solvers.base import Leg, Loop, Solver, Trial, while_loop
from jaxturing.simulation.solvers.control import Attempt, Pace, Tolerance, Verdict
from jaxturing.simulation.solvers.noise import Noisy

T = TypeVar("T")

_CELL_STEPS = 2**24  # a few seconds' work
_HAIR = 1e-6  # of a step


class Problem(eqx.Module):
    """Everything that stays the same through a run.

    With two `solvers`, `choice` says whose turn it is. If `probed`, derivatives need a probe, as
    the start may not stir every mode. A `hasty` run stalls at the first step that is in doubt.
    """

    equation: Equation
    tolerance: Tolerance
    solvers: tuple[Solver, ...]
    choice: Choice | None
    adaptive: bool = eqx.field(static=True)
    probed: bool = eqx.field(static=True)
    sharding: Any = eqx.field(static=True)
    hasty: bool = eqx.field(static=True, default=False)

    def placed(self, y: Any) -> Any:
        """On the devices that share the grid, if any do."""
        if self.sharding is None:
            return y
        place = jax.lax.with_sharding_constraint if is_traced(y) else jax.device_put
        return place(y, self.sharding)

    @property
    def most_steps(self) -> int:
        """In a leg, and between two looks at a run."""
        return max(_CELL_STEPS // math.prod(self.equation.grid.shape), 4)

    def leg_steps(self, turn: int) -> int:
        return min(self.solvers[turn].leg_steps, self.most_steps)


class Course(NamedTuple):
    """The `times` of the start and the frames, and the `end` of the run that they belong to.

    No leg begins after `pause` attempts, and no step after `max_steps`. The times count from the
    model's time `origin`.
    """

    times: Any
    end: Any
    pause: Any
    max_steps: Any
    origin: Any = 0.0


class Point(NamedTuple):
    """All that a leg starts from.

    The `clock` starts at 0 with each `frame`, so that it can tell short steps apart. `steps` counts
    from the start of the run, and `attempts` from that of the course.

    A `probe` is a small perturbation that obeys the linearised equations. Where the fields are at
    rest, nothing in them limits the steps, although their sensitivity is still changing. The probe
    holds every mode, so steps that follow it follow every such sensitivity.
    """

    y: Array
    probe: Array | None
    frame: Array
    clock: Array
    pace: Pace
    stalled: Array
    steps: Array
    attempts: Array

    def time(self, course: Course) -> Array:
        return course.origin + course.times[self.frame] + self.clock

    def goes_on(self, course: Course) -> Array:
        return (self.frame < len(course.times) - 1) & ~self.stalled & (self.attempts < course.pause)

    def packed(self) -> "Packed":
        counts = jnp.stack([self.frame, self.stalled, self.steps, self.attempts])
        return Packed(self.y, self.probe, jnp.stack([*self.pace, self.clock]), counts)


class Packed(NamedTuple):
    """A `Point` with its scalars together, since each array costs time to compile and to pass."""

    y: Array
    probe: Array | None
    numbers: Array
    counts: Array

    def unpacked(self) -> Point:
        (*pace, clock), (frame, stalled, steps, attempts) = self.numbers, self.counts
        return Point(self.y, self.probe, frame, clock, Pace(*pace), stalled > 0, steps, attempts)


def first_point(problem: Problem, y: Array, pace: Pace, steps: Any, probed: bool) -> Point:
    probe, zero = None, jnp.zeros((), int)
    if probed:
        # A uniform shift and white noise, with no relation between the species.
        shifts, cells = jax.random.split(jax.random.key(0))
        means = jax.random.uniform(shifts, (len(y),), y.dtype, 0.5, 1.5)
        sizes, means = map(problem.equation.by_species, (problem.tolerance.sizes, means))
        probe = sizes * (means + jax.random.uniform(cells, y.shape, y.dtype, -1, 1))
        probe = problem.equation.filled(probe)
    pace, steps = Pace(*(jnp.asarray(x, float) for x in pace)), jnp.asarray(steps, int)
    return Point(problem.placed(y), probe, zero, jnp.zeros(()), pace, jnp.array(False), steps, zero)


class _Stride(NamedTuple):
    """A leg under way. `probing` is to the probe what `state` is to the fields."""

    point: Point
    state: Any
    probing: Any
    taken: Array
    going: Array
    verdict: tuple[Array, Array]
    tape: Any


def run_leg(
    problem: Problem,
    turn: int,
    point: Point,
    course: Course,
    loop: Loop = while_loop,
    tape: Any = None,
    until: Array | None = None,
) -> tuple[Point, Leg, Array, Any]:
    """One leg of the solver whose `turn` it is, which ends by the clock's time `until`.

    Returns the next point, the leg, its number of steps and the tape.
    """
    solver, most, dtype = problem.solvers[turn], problem.leg_steps(turn), point.y.dtype
    begins, ends = jax.lax.dynamic_slice_in_dim(course.times, point.frame, 2)
    span, timed, first_clock = ends - begins, problem.equation.timed, point.clock
    equation = problem.equation.at(point.time(course)) if timed else problem.equation

    def seen(h: Array, clock: Array, radians: float) -> Array:
        if not (timed and problem.adaptive):
            return h
        return seen_step(equation.later(clock - first_clock), h, radians)

    def length(point: Point) -> Array:
        """Steps of one length land on the frame."""
        left = span - point.clock
        count = jnp.ceil(left / point.pace.step * (1 - _HAIR))
        h = jnp.where(jnp.isfinite(count), left / jnp.maximum(count, 1), point.pace.step)
        h = seen(h, point.clock, solver.radians)
        if until is not None:
            h = jnp.where(point.clock + h * (1 - _HAIR) > until, until - point.clock, h)
        return h.astype(dtype)

    first = length(point)
    leg = solver.leg(solver, equation, point.y, first, point.steps, loop)

    def stride(now: _Stride) -> _Stride:
        point, h = now.point, first if solver.steady else length(now.point)
        lag = point.clock - first_clock if timed else None

        def step(state: Any, y: Array) -> tuple[Trial, Any]:
            trial, tape = leg.step(state, y, h, lag, now.taken, now.tape)
            y1, error = map(equation.filled, (trial.y, trial.error))
            return trial._replace(y=y1, error=error), tape

        trial, probed, tape = _probed(step, (now.state, point.y), (now.probing, point.probe))
        if probed is not None:
            probed = _rescaled(probed, problem.tolerance.sizes)
        resolution = 4 * jnp.finfo(span.dtype).eps * point.clock + 1e4 * jnp.finfo(dtype).tiny
        probe = None if probed is None else (point.probe, probed.y, probed.error)
        limits = (resolution, trial.fastest, trial.longest)
        attempt = Attempt(
            equation.later(lag).later(h), point.y, trial.y, trial.error, h, *limits, probe
        )
        keep, pace, needs_cells, longest, doubt = _judged(problem, turn, attempt, point.pace)
        clock = jnp.where(keep, point.clock + h, point.clock)
        clock = jnp.where(keep & (span - clock < 1e-3 * h), span, clock)
        stalled = (pace.step < resolution) | doubt if problem.adaptive else ~keep
        count, attempts = now.taken + keep, point.attempts + 1
        going = (clock < span) & (count < most) & (attempts < course.max_steps)
        going &= ~(stalled | needs_cells)
        if solver.steady:
            going &= keep & control.holds(h, pace.step, span - clock)
            if timed:  # its past must not span a switch either
                going &= seen(2 * h, clock - h, 4 * solver.radians) >= 2 * h
        if until is not None:
            going &= clock + (1 - _HAIR if solver.steady else _HAIR) * h < until

        def kept(new: T, old: T) -> T:
            return jax.tree.map(partial(jnp.where, keep), new, old)

        states = (trial.state, None if probed is None else probed.state)
        states = states if solver.steady else kept(states, (now.state, now.probing))
        fields = kept((trial.y, None if probed is None else probed.y), (point.y, point.probe))
        point = Point(*fields, point.frame, clock, pace, stalled, point.steps + keep, attempts)
        verdict = (jnp.asarray(needs_cells), jnp.asarray(longest, float))
        return _Stride(point, *states, count, going, verdict, tape)

    state, probing, tape = _probed(lambda y: leg.start(y, tape), (point.y,), (point.probe,))
    if solver.steady:
        point = point._replace(pace=point.pace._replace(error=jnp.zeros(())))
    going = jnp.array(True) if until is None else point.clock < until
    nothing = (jnp.array(False), jnp.zeros(()))
    start = _Stride(point, state, probing, jnp.zeros((), int), going, nothing, tape)
    last = loop(lambda now: now.going, stride, start, 4 * most)
    duration, point = last.point.clock - point.clock, last.point
    if problem.choice is not None:
        needs_cells, longest = last.verdict
        report = Report(needs_cells, longest, duration, span, course.end - begins - point.clock)
        then, y = jax.lax.stop_gradient((equation.later(duration), point.y))
        point = point._replace(pace=problem.choice.after_leg(turn, then, y, point.pace, report))
    arrived = point.clock >= span
    point = point._replace(frame=point.frame + arrived, clock=jnp.where(arrived, 0, point.clock))
    return point, leg, last.taken, last.tape


def _probed(function: Callable[..., Any], primals: tuple, probes: tuple) -> tuple[Any, Any, Any]:
    """The first result of `function`, how the `probes` change it, and its second result."""
    if probes[-1] is None:
        result, tape = function(*primals)
        return result, None, tape
    numbers, others = eqx.partition(primals, eqx.is_inexact_array)

    def of_numbers(numbers: tuple) -> tuple[Any, Any]:
        result, tape = function(*eqx.combine(numbers, others))
        numbers, rest = eqx.partition(result, eqx.is_inexact_array)
        return numbers, (rest, tape)

    result, change, (rest, tape) = jax.jvp(of_numbers, (numbers,), (probes,), has_aux=True)
    return eqx.combine(result, rest), jax.lax.stop_gradient(change), tape


def _rescaled(probed: Trial, sizes: Array) -> Trial:
    """Or the probe would overflow in a chaotic run."""
    largest = reductions([], [jnp.abs(probed.y)], probed.y.ndim - 1)[1][0].ravel() / sizes
    scale = 1 / jnp.maximum(largest.max() / 10, 1)
    return jax.tree.map(lambda x: x * scale.astype(jnp.finfo(x.dtype).dtype), probed)


def _judged(problem: Problem, turn: int, attempt: Attempt, pace: Pace) -> Verdict:
    solver, tolerance, attempt = jax.lax.stop_gradient(
        (problem.solvers[turn], problem.tolerance, attempt)
    )
    if not problem.adaptive:
        return Verdict(control.is_finite(attempt.y1), pace)
    if isinstance(solver, Noisy):
        return solver.judge(attempt, tolerance, pace)
    watchful = problem.choice is not None and solver.steady
    return control.judge(attempt, tolerance, pace, solver, watchful, problem.hasty)


def by_turns(
    turns: tuple[int, ...],
    whose: Callable[[T], Array],
    going: Callable[[T], Array],
    act: Callable[[int, T], T],
    carry: T,
    loop: Callable[..., T],
) -> T:
    """`act` for `whose` turn it is, while `going` and while that is among `turns`.

    Each solver has a loop of its own: a branch would copy what it leaves alone.
    """

    def stints(carry: T) -> T:
        for turn in turns:
            carry = loop(lambda c, t=turn: going(c) & (whose(c) == t), partial(act, turn), carry)
        return carry

    return stints(carry) if len(turns) == 1 else loop(going, stints, carry)


def run_course(
    problem: Problem,
    point: Point,
    course: Course,
    turns: tuple[int, ...],
    loop: Loop = while_loop,
    most_legs: int = 0,
    note: Callable[[T, Point], T] = lambda notes, point: notes,
    notes: Any = None,
) -> tuple[Array, Point, T]:
    """The fields at the frames, the last point, and the `notes` taken before each leg.

    If the run stops early, the frames not reached hold the fields it did reach.
    """
    count = len(course.times) - 1

    def act(turn: int, carry: tuple[Point, Any, T]) -> tuple[Point, Any, T]:
        point, frames, notes = carry
        notes, after = note(notes, point), run_leg(problem, turn, point, course, loop)[0]
        if frames is not None:
            frames = jax.lax.dynamic_update_index_in_dim(frames, after.y, point.frame, 0)
        return after, frames, notes

    frames = jnp.zeros((count, *point.y.shape), point.y.dtype) if count > 1 else None
    point, frames, notes = by_turns(
        turns,
        lambda carry: carry[0].pace.solver,
        lambda carry: carry[0].goes_on(course),
        act,
        (point, frames, notes),
        lambda going, body, start: loop(going, body, start, most_legs),
    )
    if frames is None:
        return point.y[None], point, notes
    reached = (jnp.arange(count) < point.frame).reshape(-1, *[1] * point.y.ndim)
    return jnp.where(reached, frames, point.y), point, notes

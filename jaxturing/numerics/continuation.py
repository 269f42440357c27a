"""Pseudo-arclength continuation of a curve F(z) = 0, one in each lane, and the events on it.

An event is a change of sign in a test function. Steps home in on each with Optax's Polyak step,
which is the distance to the function's zero, and then lengthen again. So the neighbourhood of an
event is sampled at every scale, and a second one close by does not cancel it.

Keller, "Numerical solution of bifurcation and nonlinear eigenvalue problems" (1977).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxturing.numerics.arrays import (
    Array,
    choose,
    epsilon,
    namespace,
    stacked,
    take,
    while_loop,
    with_row,
)
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.newton import Iteration, newton

MOST_POINTS, MOST_EVENTS = 640, 16

# Lengths along the curve, in coordinates that the problem scales to suit them.
LONGEST_STEP = 0.15
_BETWEEN_KINKS = 1000  # shortest steps: a curve that fails again sooner has ended
_ALIKE = 1e-4  # details that differ by more across an event have jumped
_APPROACH = 0.97  # of the way to a predicted zero, so that one rarely oversteps
_LENGTHENING = 8  # of the step, on leaving an event
_LARGEST_CORRECTION = 0.3  # of the step: more is a jump to another curve
_LEAST_COSINE = 0.8  # between successive tangents
_CORRECTOR_STEPS = 8


class Steps(NamedTuple):
    """The lengths of steps. By default an event is found to round-off, as suits cheap points.

    A secant across `bracket` finds a smooth event, and any other is bisected down to `finest`.
    A step that fails at the `shortest` meets a kink or the end. Each aims to `turn` by that angle.
    """

    first: float = 1e-4
    longest: float = LONGEST_STEP
    bracket: float = 1e-6
    finest: float = 1e-9
    shortest: float = 1e-7
    turn: float | None = None


class Ending:
    """Why a curve was followed no further. A problem numbers its own reasons from `OWN`."""

    NONE, REACHED, CLOSED, LOST, INVALID, EXHAUSTED, OWN = range(7)


class Assessment(NamedTuple):
    """At a point: the test functions, the level above which each counts as positive, and more.

    A test is NaN where it is not to be watched. `details` are interpolated to each event.
    """

    tests: Array
    levels: Array
    details: Array
    ending: Array


class Curve(Protocol):
    """The last coordinate of z is the parameter."""

    def equations(self, z: Array) -> tuple[Array, Any, Array]:
        """F, its Jacobian in any form, and in each coordinate a negligible correction."""

    def solve(self, jacobian: Any, row: Array, columns: Matrix) -> tuple[Matrix, Array]:
        """With a last `row` added: the solution, and a number with the sign of the determinant."""

    def assess(self, z: Array, tangent: Array, on_curve: Array) -> Assessment:
        """The tests are not read at a point that is off the curve, so costly ones may be NaN."""


class Events(NamedTuple):
    """Each is (event, test, …, lane). The last test is the engine's own, and marks the folds.

    `rising` says that the test is positive at higher values of the parameter, and for a fold that
    the curve lies below it. `folds` counts those between the start and the event.
    """

    found: Array
    z: Array
    details: Array
    rising: Array
    folds: Array


class Track(NamedTuple):
    """The first `length` rows of `points` and `tests` are on the curve."""

    points: Array
    tests: Array
    length: Array
    ending: Array
    events: Events
    complete: Array


class _Point(NamedTuple):
    z: Array
    tangent: Array
    orientation: Array
    tests: Array  # less their levels
    details: Array


class _Stride(NamedTuple):
    """`safe` is the step that the curve's shape allows, and `limit` one past a change of sign.

    `slopes` are the tests' latest, and `sure_slopes` the latest that round-off did not spoil.
    `distances` are those to the tests' zeros, as the slopes predict them.
    """

    step: Array
    safe: Array
    limit: Array
    slopes: Array
    sure_slopes: Array
    distances: Array
    since_corner: Array


class _Attempt(NamedTuple):
    """One step of the given `length` to `there`, and the `flips` of the tests on the way."""

    there: _Point
    assessment: Assessment
    on_curve: Array
    length: Array
    accept: Array
    flips: Array
    stride: _Stride
    reasons: dict[int, Array]


def _attempt(
    curve: Curve,
    ends: tuple,
    steps: Steps,
    here: _Point,
    stride: _Stride,
    started: Array,
    going: Array,
) -> _Attempt:
    xp, axis, heading = namespace(here), _last_axis(here.z), here.tangent[-1]
    shortest = max(steps.shortest, 64 * epsilon())
    end = xp.where(heading > 0, ends[1], ends[0])
    to_end = xp.where(heading == 0, np.inf, abs((end - here.z[-1]) / heading))
    # A kink turns the curve by any angle. It is stepped over, and the tangent taken anew.
    corner = started & (stride.safe < shortest)
    step = xp.where(corner, 4 * shortest, xp.minimum(stride.step, to_end))
    arrives = started & (step == to_end)
    predicted = xp.where(axis & arrives, end, here.z + step * here.tangent)
    normal = xp.where(arrives, axis * xp.sign(heading), here.tangent)
    there, assessment, on_curve = _corrected(curve, here, predicted, normal, corner, started)
    valid = assessment.ending != Ending.INVALID
    sound = (on_curve | corner) & valid | ~started

    flips = started & ((here.tests > 0) != (there.tests > 0))
    flips &= ~xp.isnan(here.tests) & ~xp.isnan(there.tests)
    foreseen = (stride.distances <= step) | ~flips
    narrow = (step <= steps.finest) | (step <= steps.bracket) & foreseen.all(axis=0) | corner
    crossed = flips.any(axis=0)
    accept = going & sound & (narrow | ~crossed)
    outcome = (assessment.levels, sound, accept, crossed)
    stride = _next_stride(stride, steps, step, here, there, *outcome)
    since_corner = xp.where(corner, 0, stride.since_corner + accept * step)
    safe = xp.where(corner & sound, 10 * steps.shortest, stride.safe)
    stride = stride._replace(
        step=xp.where(corner, safe, stride.step), safe=safe, since_corner=since_corner
    )
    failed = (safe < shortest) & (~valid | (since_corner < _BETWEEN_KINKS * steps.shortest))
    reasons = {
        Ending.REACHED: accept & (arrives | (there.z[-1] > ends[1]) | (there.z[-1] < ends[0])),
        Ending.INVALID: ~valid & (failed | ~started),
        Ending.LOST: failed | ~xp.isfinite(here.z).all(axis=0),
    }
    return _Attempt(there, assessment, on_curve, step, accept, flips, stride, reasons)


def _ending(attempt: _Attempt, reasons: dict[int, Array]) -> Array:
    xp = namespace(attempt.accept)
    own = xp.where(attempt.accept, attempt.assessment.ending, Ending.NONE)
    return xp.where(own == 0, xp.select([*reasons.values()], [*reasons], 0), own)


def _outset(
    z: Array, tangent: Array, tests: Array, details: Array, steps: Steps
) -> tuple[_Point, _Stride]:
    """Before the first step, which has no length and only corrects `z`."""
    zero = 0.0 * z[0]
    unknown, never = namespace(z, tangent).concatenate([tests, zero[None]]) + np.nan, zero + np.inf
    stride = _Stride(zero, zero + steps.longest, never, unknown, unknown, unknown, never)
    return _Point(z, tangent, zero, unknown, details), stride


def follow_curve(
    curve: Curve, z: Array, direction: Array, ends: tuple[Array, Array], events: int = MOST_EVENTS
) -> Track:
    """From `z`, in the `direction` ±1 of the parameter, round any folds, to one of its `ends`.

    It also stops after that many `events`.
    """
    xp, zero, steps = namespace(z, direction), 0.0 * z[0], Steps()

    def advance(state: tuple) -> tuple:
        here, stride, first_tangent, path, brackets, count = state
        started, going = path.length > 0, path.ending == Ending.NONE
        attempt = _attempt(curve, ends, steps, here, stride, started, going)
        there, assessment, _, step, accept, flips, stride, reasons = attempt
        bracket = (flips, here, there, assessment.levels / stride.sure_slopes)
        brackets = jax.tree.map(lambda old, new: with_row(old, count, new), brackets, bracket)
        count, length = count + (accept & flips.any(axis=0)), path.length + accept
        first_tangent = xp.where(started, first_tangent, there.tangent)
        reasons = {
            Ending.CLOSED: accept & (length > 8) & _returns(z, first_tangent, here, step),
            Ending.REACHED: reasons[Ending.REACHED],
            Ending.EXHAUSTED: (length == MOST_POINTS - 1) | (count == events),
        } | reasons
        path = path._replace(
            points=with_row(path.points, path.length, there.z),
            tests=with_row(path.tests, path.length, assessment.tests),
            length=length,
            ending=xp.where(going, _ending(attempt, reasons), path.ending),
        )
        return choose(accept, there, here), stride, first_tangent, path, brackets, count

    def table(rows: int, like: Array) -> Array:
        return xp.zeros((rows, *like.shape), like.dtype)

    tangent, none = _last_axis(z) * direction + zero, zero.astype(int)
    assess = curve.assess if xp is np else lambda *x: jax.eval_shape(curve.assess, *x)
    tests, _, details, _ = (table(1, like)[0] for like in assess(z, tangent, zero == 0))
    here, stride = _outset(z, tangent, tests, details, steps)
    path = Track(table(MOST_POINTS, z), table(MOST_POINTS, tests), none, none, None, None)  # type: ignore[arg-type]
    blank = (here.tests > 0, here, here, here.tests)
    state = (here, stride, tangent, path, jax.tree.map(lambda x: table(events + 1, x), blank), none)
    *_, path, brackets, count = while_loop(lambda s: (s[3].ending == 0).any(), advance, state)
    return path._replace(events=_located(count, *brackets), complete=count < events)


class Passage(NamedTuple):
    """A point of one curve, and the `events` since the last: each test's index, z and details.

    The index of a fold is −1. If the curve ends without reaching another point, `z` is None.
    """

    z: Array
    tangent: Array
    assessment: Assessment
    events: list[tuple[int, Array, Array]]
    ending: int


def passages(
    curve: Curve, z: Array, tangent: Array, ends: tuple[float, ...], steps: Steps
) -> Iterator[Passage]:
    """The steps of `follow_curve` one by one, for a single large curve in NumPy.

    The first is in the plane through `z` that is normal to `tangent`, so it may be on a new branch.
    """
    z, tangent, started, yes = z[:, None], tangent[:, None], False, np.ones(1, bool)
    blank = curve.assess(z, tangent, ~yes)
    here, stride = _outset(z, tangent, blank.tests, blank.details, steps)
    while True:
        with np.errstate(all="ignore"):
            attempt = _attempt(curve, ends, steps, here, stride, yes & started, yes)
            there, assessment, on_curve, _, accept, flips, stride, reasons = attempt
            ending, events = int(_ending(attempt, reasons)[0]), []
            if accept[0] and flips.any():
                bracket = (flips, here, there, assessment.levels / stride.sure_slopes)
                found = take(_located(1 * yes, *jax.tree.map(lambda x: x[None], bracket)), 0)
                for index in np.flatnonzero(flips):
                    test = -1 if index == len(flips) - 1 else int(index)
                    events.append((test, found.z[0, index], found.details[0, index]))
        if not (started or on_curve[0]):
            ending = Ending.INVALID if ending == Ending.INVALID else Ending.LOST
        reached = accept[0] and on_curve[0]
        if reached or ending:
            point = there.z[:, 0] if reached else None
            yield Passage(point, there.tangent[:, 0], take(assessment, 0), events, ending)
        if ending:
            return
        here, started = there if accept[0] else here, True


def _last_axis(z: Array) -> np.ndarray:
    return (np.arange(len(z)) == len(z) - 1)[:, None]


def _norm(vector: Array) -> Array:
    return (vector * vector).sum(axis=0) ** 0.5


def _corrected(
    curve: Curve, here: _Point, predicted: Array, normal: Array, corner: Array, started: Array
) -> tuple[_Point, Assessment, Array]:
    """The curve's point in the plane through `predicted`, and whether it carries on from `here`."""
    xp, axis = namespace(predicted), _last_axis(predicted)

    def step(z: Array, data: tuple[Curve, Array]) -> tuple[Array, ...]:
        values, jacobian, negligible = data[0].equations(z)
        rhs = xp.concatenate([values, 0 * values[:1]])
        solution, sign = data[0].solve(jacobian, data[1], xp.stack([rhs, axis + 0 * rhs], axis=1))
        change, tangent = stacked(solution).swapaxes(0, 1)
        change = xp.where((values == 0).all(axis=0), 0, change)
        size = xp.where(change == 0, 0, abs(change) / negligible).max(axis=0)
        return change, size, tangent / _norm(tangent), xp.sign(sign)

    iteration = Iteration(step, lambda z, found, *_: z - found[0], lambda found: found[1])
    root = newton(iteration, predicted, (curve, normal), 1, xp.where(corner, 0, _CORRECTOR_STEPS))
    tangent, orientation = root.step[2:]
    # Across a kink only the determinant tells which way is onwards.
    turn = xp.where(corner & (orientation * here.orientation < 0), -1, 1)
    tangent = xp.where(xp.isfinite(tangent).all(axis=0), tangent * turn, here.tangent)
    length = _norm(predicted - here.z)
    close = _norm(root.x - predicted) <= _LARGEST_CORRECTION * length + epsilon() ** 0.4
    straight = ((tangent * here.tangent).sum(axis=0) > _LEAST_COSINE) | (length < Steps().bracket)
    on_curve = root.converged & (close & straight | ~started)
    found = curve.assess(root.x, tangent, on_curve)
    tests = xp.concatenate([found.tests - found.levels, tangent[-1:]])
    found = found._replace(levels=xp.concatenate([found.levels, 0 * tangent[-1:]]))
    point = _Point(root.x, tangent, orientation * turn, tests, found.details)
    return point, found, on_curve


@jax.jit
def _polyak_steps(values: Array, slopes: Array) -> Array:
    import optax

    def descend(value: Array, slope: Array) -> Array:
        optimiser, gradient = (
            optax.polyak_sgd(max_learning_rate=np.inf),
            jax.lax.sign(value) * slope,
        )
        return optimiser.update(gradient, optimiser.init(slope), slope, value=abs(value))[0]

    return jax.vmap(jax.vmap(descend))(values, slopes)


def _distances(tests: Array, slopes: Array) -> Array:
    """How far ahead each test's zero is predicted to lie."""
    xp = namespace(tests)
    steps = xp.asarray(_polyak_steps(tests, slopes))
    return xp.where(steps > 0, steps, xp.where((tests == 0) & (slopes > 0), 0, np.inf))


def _next_stride(
    stride: _Stride,
    steps: Steps,
    step: Array,
    here: _Point,
    there: _Point,
    levels: Array,
    sound: Array,
    accept: Array,
    crossed: Array,
) -> _Stride:
    xp, change = namespace(step), there.tests - here.tests
    secants = xp.where(xp.isfinite(change), change / step, np.nan)
    slopes = xp.where(accept, secants, stride.slopes)
    sure = xp.where(accept & ~(abs(change) <= levels), secants, stride.sure_slopes)
    safe = xp.where(sound, xp.minimum(stride.safe * (1 + accept), steps.longest), step / 4)
    if steps.turn:
        share = xp.maximum(steps.turn / _norm(there.tangent - here.tangent), 1 / 2)
        safe = xp.where(accept & (step > steps.bracket), xp.fmin(safe, share * step), safe)
    limit = xp.where(accept, stride.limit - step, xp.where(sound, step, stride.limit))
    limit = xp.where(accept & (crossed | (limit <= 0)), np.inf, limit)
    distances = _distances(xp.where(accept, there.tests, here.tests), slopes)
    distance = distances.min(axis=0)
    bracket = steps.bracket
    homing = xp.where(distance < bracket / 2, distance + bracket / 4, _APPROACH * distance)
    bisecting = xp.where(limit <= steps.finest, limit, limit / 2)
    longer = xp.where(step == 0, steps.first, _LENGTHENING * xp.maximum(step, crossed * bracket))
    onward = xp.where(homing < limit, homing, bisecting)
    step = xp.minimum(xp.minimum(onward, longer), safe)
    return _Stride(step, safe, limit, slopes, sure, distances, stride.since_corner)


def _returns(start: Array, first_tangent: Array, here: _Point, step: Array) -> Array:
    """Whether this step passes the start again, as it does on a closed curve."""
    gap = start - here.z
    along = (gap * here.tangent).sum(axis=0)
    beside = _norm(gap - along * here.tangent) <= _LARGEST_CORRECTION * along
    return (along > 0) & (along <= step) & beside & ((first_tangent * here.tangent).sum(axis=0) > 0)


def _located(count: Array, flips: Array, before: _Point, after: _Point, bias: Array) -> Events:
    """Each event from the two points that bracket it."""
    xp = namespace(count)
    found = flips & (xp.arange(len(flips))[:, None, None] < count)
    rises, share = after.tests > 0, before.tests / (before.tests - after.tests)
    share = xp.where(xp.isfinite(before.tests + after.tests), share, rises)[:, :, None]
    # A test crosses its level a little way from its zero.
    bias = xp.where(abs(bias) < LONGEST_STEP / 8, bias, 0)[:, :, None]
    z = before.z[:, None] + share * (after.z - before.z)[:, None] - bias * after.tangent[:, None]
    old, new = before.details[:, None], after.details[:, None]
    alike = abs(new - old) <= _ALIKE * abs(new)
    details = xp.where(alike, old + share * (new - old), xp.where(rises[:, :, None], new, old))
    forwards = before.tangent[:, -1:] > 0
    rising = xp.concatenate([(rises == forwards)[:, :-1], forwards], axis=1)
    folds = xp.cumsum(found[:, -1:], axis=0) - found[:, -1:] + 0 * found
    return Events(found, z, details, rising, folds)

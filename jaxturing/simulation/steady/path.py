"""Following one branch of patterns, while its units and resolution change with it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxturing.numerics.continuation import Ending, Passage, Steps, passages
from jaxturing.simulation.initial import typical_sizes
from jaxturing.simulation.steady.curve import NEGATIVE, NO_SPECTRUM, Axis, PatternCurve, Watch
from jaxturing.simulation.steady.domain import Pattern
from jaxturing.simulation.steady.equations import Equations, tolerance

UNRESOLVED, UNBOUNDED, JOINED = range(NO_SPECTRUM + 1, NO_SPECTRUM + 4)
ENDINGS = {
    Ending.REACHED: "it reaches the end of the range",
    Ending.CLOSED: "it closes on itself",
    Ending.LOST: "Newton's method finds no pattern a step further",
    Ending.INVALID: "the model becomes invalid",
    Ending.EXHAUSTED: "it has as many points as were allowed",
    NEGATIVE: "a species turns negative, which only a signed model allows",
    NO_SPECTRUM: "its eigenvalues could not be found",
    UNRESOLVED: "the pattern becomes too sharp to resolve",
    UNBOUNDED: "the pattern grows without bound",
    JOINED: "it joins another branch",
}
EVERYWHERE = (-math.inf, math.inf)  # as the ends of a path
FOLD = -1  # among the tests

AHEAD = 1e-4  # along the tangent, to the pattern that stands for it
_RESCALED = 3  # a species that has grown or shrunk by this factor gets a new unit
_POLE = 1e6  # one that has grown by this much has no bound
_BESIDE_EVENT = 4  # brackets


class Start(NamedTuple):
    """A guess at a `pattern`, and a neighbour `ahead` of it that says which way to go.

    Changes are measured against each species' size, but no less than `least`, times `zoom`.
    """

    pattern: Pattern
    ahead: Pattern
    least: np.ndarray
    zoom: float = 1.0
    may_conserve: bool = True  # until a total has been looked for in vain

    @property
    def units(self) -> np.ndarray:
        fields = self.pattern.fields
        sizes = np.maximum(abs(fields).max(axis=1), self.least)
        return np.maximum(self.zoom * sizes, np.minimum(np.ptp(fields, axis=1), sizes))

    def back(self) -> "Start":
        return self._replace(ahead=between(self.pattern, self.ahead, -1))

    def curve(
        self, axis: Axis, watch: Watch, bracket: float = 0.0
    ) -> tuple[PatternCurve, np.ndarray, np.ndarray]:
        """With the coordinates of this start on it, and its tangent."""
        pattern = self.pattern
        inwards = math.copysign(100, 0.5 - axis.position(pattern.values[axis.name]))
        moved = heading(pattern, axis, inwards).ahead.values
        system = Equations.about(pattern, self.units, [pattern.values, moved] * self.may_conserve)
        curve = PatternCurve(system, pattern, axis, watch, max(tolerance(), bracket / 2))
        change = curve.coordinates(self.ahead) - (z := curve.coordinates(pattern))
        return curve, z, change / np.linalg.norm(change)

    def equations(self, axis: Axis) -> Equations:
        return self.curve(axis, Nothing())[0].system

    def changed(self, change: Callable[[Pattern], Pattern]) -> "Start":
        return self._replace(pattern=change(self.pattern), ahead=change(self.ahead))

    def moved(self, distance: float) -> "Start":
        """A guess that far along the tangent."""
        pattern, ahead = (between(self.pattern, self.ahead, distance / AHEAD + x) for x in (0, 1))
        return self._replace(pattern=pattern, ahead=ahead)

    def at(self, curve: PatternCurve, z: np.ndarray, tangent: np.ndarray) -> "Start":
        patterns = curve.pattern(z), curve.pattern(z + AHEAD * tangent)
        return Start(*patterns, self.least, self.zoom, bool(len(curve.system.mixes)))


def between(a: Pattern, b: Pattern, share: float) -> Pattern:
    """That `share` of the way from `a` to `b`, on the domain of `a`."""
    b = a.domain.resampled(b)
    values = {name: x + share * (b.values[name] - x) for name, x in a.values.items()}
    arrays = (x + share * (y - x) for x, y in zip(a[2:], b[2:], strict=True))
    return Pattern(a.domain, values, *arrays)


def heading(pattern: Pattern, axis: Axis, direction: float, like: Start | None = None) -> Start:
    """From a steady pattern, up or down the axis; in the units of a start `like` it."""
    value = axis.value(axis.position(pattern.values[axis.name]) + direction * AHEAD)
    units = (typical_sizes(abs(pattern.fields).max(axis=1)),) if like is None else like[2:]
    return Start(pattern, pattern.set(axis.name, float(value)), *units)


class Point(NamedTuple):
    """On a branch: where it can be taken up again, and a `Watch`'s findings there.

    An `event` is the index of the test that vanishes here. It has details, but its tests are NaN.
    """

    start: Start
    tests: np.ndarray
    details: np.ndarray
    distance: float
    event: int | None = None

    @property
    def pattern(self) -> Pattern:
        return self.start.pattern


class Nothing:
    """The `Watch` of a branch whose folds alone matter."""

    count = 0

    def __call__(
        self, equations: Equations, pattern: Pattern
    ) -> tuple[np.ndarray, float, np.ndarray]:
        return np.zeros(0), 0.0, np.zeros(0)


class Path:
    """Iterates over the `Point`s from a start, and then has the reason for its `ending`."""

    def __init__(
        self,
        start: Start,
        axis: Axis,
        watch: Watch,
        steps: Steps,
        ends: tuple[float, ...] = (0.0, 1.0),
    ) -> None:
        self.ends = ends
        self.start, self.axis, self.watch, self.steps = start, axis, watch, steps
        self.ending: int = Ending.NONE
        self._distance, self._begun = 0.0, False
        self._folds: list[tuple[float, np.ndarray]] = []

    def __iter__(self) -> Iterator[Point]:
        start, limit = self.start, _POLE * self.start.units / self.start.zoom
        while not self.ending:
            curve, z, tangent = start.curve(self.axis, self.watch, self.steps.bracket)
            last, within = None, self.ends[0] <= z[-1] <= self.ends[1]
            curve = replace(curve, ends=self.ends) if within else curve
            for passage in passages(curve, z, tangent, self.ends, self.steps):
                if passage.z is None:
                    self.ending = passage.ending
                    return
                here, step = start.at(curve, passage.z, passage.tangent), _gap(passage.z, last)
                old, domain = curve.like.domain, curve.like.domain.suited_to(here.pattern)
                if domain is None or (abs(here.pattern.fields).max(axis=1) > limit).any():
                    self.ending = UNRESOLVED if domain is None else UNBOUNDED
                    return
                # Not among the short steps beside an event, which a new start could move past.
                free = step > _BESIDE_EVENT * self.steps.bracket
                self.steps = self.steps._replace(first=step) if free else self.steps
                if len(domain.shares) > len(old.shares) and (free or not self._begun):
                    break  # to take this step again
                before, start, self.ending = start, here, passage.ending
                if last is not None or not self._begun:
                    yield from self._points(curve, (before, start), passage, last)
                self._begun, last = True, passage.z
                change = abs(np.log(start.units / curve.system.units[:, 0])).max()
                if self.ending or (free and (domain is not old or change > math.log(_RESCALED))):
                    break
            assert domain is not None
            start = start.changed(domain.resampled)

    def _points(
        self, curve: PatternCurve, step: tuple[Start, Start], passage: Passage, last: Any
    ) -> Iterator[Point]:
        start = step[1]
        for test, z, details in sorted(passage.events, key=lambda event: event[0] == FOLD):
            there = start.at(curve, z, passage.tangent)
            yield Point(there, np.nan * details, details, self._distance + _gap(z, last), test)
            if test == FOLD and (ending := self._retraces(there, step)):
                self.ending = ending
                return
        tests, levels, details, _ = passage.assessment
        self._distance += _gap(passage.z, last)
        yield Point(start, tests - levels[:-1], details, self._distance)

    def _retraces(self, fold: Start, step: tuple[Start, Start]) -> int:
        """Past a pitchfork, a side branch turns back as its own mirror image."""
        units, bracket, here = fold.units, self.steps.bracket, moments(fold.pattern)
        before, after = ((moments(x.ahead) - moments(x.pattern)) / units for x in step)
        faded = (
            0 < (here[1] / units).max() < _BESIDE_EVENT * bracket and before[1].min() < -AHEAD / 10
        )
        if faded or (before * after).sum() < 0:
            return JOINED
        mark = np.append(here, self.axis.position(fold.pattern.values[self.axis.name]))
        margins = 100 * bracket**2 * np.append([units, units], 1)
        earlier = (old for at, old in self._folds if self._distance > at + self.steps.longest)
        repeated = any((abs(mark - old) < margins).all() for old in earlier)
        self._folds.append((self._distance, mark))
        return Ending.CLOSED if repeated else Ending.NONE


def landed(start: Start, axis: Axis, adapt: bool = True) -> Start | None:
    """The guess corrected, at right angles to the way ahead; with more modes if it may `adapt`."""
    if adapt:
        return next(
            (point.start for point in Path(start, axis, Nothing(), Steps(), EVERYWHERE)), None
        )
    curve, z, tangent = start.curve(axis, Nothing())
    first = next(passages(curve, z, tangent, (0.0, 1.0), Steps()))
    return None if first.z is None else start.at(curve, first.z, first.tangent)


def further(start: Start, distance: float, axis: Axis) -> Start:
    """The pattern a short way along its branch."""
    return landed(start.moved(distance), axis, adapt=False) or start


def _gap(z: np.ndarray, last: np.ndarray | None) -> float:
    return 0.0 if last is None else float(np.linalg.norm(z - last))


def moments(pattern: Pattern) -> np.ndarray:
    """What a pattern shares with its mirror images and shifted copies, and hardly with another."""
    return np.array(
        [pattern.fields @ pattern.domain.shares, pattern.domain.deviations(pattern.fields)]
    )

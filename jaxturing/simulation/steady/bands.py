"""The stretches of one curve of periodic patterns that are stable, and what ends each.

The cheap tests of long waves are watched all along the curve. Only where they pass is the rest of
the spectrum looked at, and a wave that grows is followed back to where it starts to.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxturing.numerics.arrays import runs
from jaxturing.numerics.continuation import Ending, Steps
from jaxturing.simulation.steady.bloch import LONG_WAVES, LongWaves, Wave, growing_wave
from jaxturing.simulation.steady.curve import Axis, Watch
from jaxturing.simulation.steady.domain import Pattern
from jaxturing.simulation.steady.equations import Equations
from jaxturing.simulation.steady.path import (
    EVERYWHERE,
    FOLD,
    JOINED,
    Nothing,
    Path,
    Point,
    Start,
    between,
    further,
    landed,
)
from jaxturing.simulation.steady.periodic import Cell

STEPS = Steps(0.05, 0.3, 3e-3, 1.5e-3, 3e-4, turn=0.4)
TURNED = JOINED + 1  # among the endings
OPEN = ("limit", "stall", "neutral")  # the kinds of edge past which nothing is known
_MOST_POINTS = 250
_CHECKED = 0.5  # the distance between points whose whole spectrum is looked at
_CROWDED = 0.02  # the same where it is unstable
_BISECTIONS = 3
_FADED = 0.01  # of a species' unit
_RELOCATIONS = 4  # of an edge, each for a wave that was found to grow at the last
_POLE = 0.5  # a test of long waves that grows past this before it changes sign has a pole
_DIFFERENCE = 1e-4  # relative, for the derivatives of an edge


class Edge(NamedTuple):
    """An end of a stable stretch on an `axis`. `test` is the index in `watch` that vanishes there.

    The `kind` is an instability; or limit, onset or stall if the curve ends while it is stable.
    """

    kind: str
    start: Start
    axis: Axis
    watch: Watch | None = None
    test: int = 0

    @property
    def value(self) -> float:
        return self.start.pattern.values[self.axis.name]

    def slope(self, name: str) -> float:
        """Of `value` in another parameter, by the implicit function theorem.

        The test's own slopes are central differences, between patterns that are solved for anew.
        """
        if self.kind in OPEN:  # only the limit stays where it is put
            return 0.0 if self.kind == "limit" else np.nan
        pattern = self.start.pattern
        now = float({**pattern.domain.model.params, **pattern.values}[name])
        change = _DIFFERENCE * (abs(now) or 1.0)
        system = self.start.equations(self.axis)

        def solved(along: float, value: float) -> np.ndarray:
            guess = self.start.moved(along * _DIFFERENCE).changed(lambda x: x.set(name, value))
            found = landed(guess, self.axis, adapt=False)
            if found is None:
                return np.full(2, np.nan)
            test = self.watch(system, found.pattern)[0][self.test] if self.watch else along
            return np.array([found.pattern.values[self.axis.name], test])

        moved, pushed = solved(0, now + change) - solved(0, now - change)
        onward, rise = solved(1, now) - solved(-1, now)
        return float((moved - onward * pushed / rise) / (2 * change))


class Band(NamedTuple):
    """Between a `low` and a `high` value on the axis, with a stable pattern `inside`."""

    low: Edge
    high: Edge
    inside: Start


@dataclass(frozen=True)
class _Watch:
    """The long waves of stripes, and last how far the pattern's longest wave leads its harmonics.

    Where that lead ends, the pattern fades, or splits into one of a shorter wavelength.
    """

    long_waves: LongWaves

    @classmethod
    def of(cls, pattern: Pattern) -> "_Watch":
        return cls(LongWaves(min(pattern.domain.dim, 2) * (pattern.domain.axes == 1)))

    @property
    def count(self) -> int:
        return self.long_waves.count + 1

    def __call__(
        self, equations: Equations, pattern: Pattern
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        assert isinstance(pattern.domain, Cell)
        lead = (pattern.domain.lead(pattern.fields) / equations.units[:, 0]).max() - _FADED
        tests = np.append(self.long_waves(equations, pattern)[0], lead)
        return tests, 0.0, tests


@dataclass(frozen=True)
class Curve:
    """Periodic patterns along an `axis`, and why they end at the first point and at the last."""

    axis: Axis
    points: list[Point]
    endings: tuple[int, int]

    @classmethod
    def of(
        cls,
        start: Start,
        axis: Axis,
        ends: tuple[float, float],
        both_ways: bool,
        last_fold: float = -np.inf,
    ) -> "Curve":
        """Unless it goes `both_ways`, it starts beside a uniform state.

        Once long waves have decayed on it, it ends where it turns back up from below `last_fold`.
        """
        watch = _Watch.of(start.pattern)

        def followed(start: Start) -> tuple[list[Point], int]:
            path, points = Path(start, axis, watch, STEPS, ends), list[Point]()
            for point in itertools.islice(path, _MOST_POINTS):
                if point.event == FOLD and _is_last(point, points, axis, last_fold):
                    return [*points, point], TURNED
                if point.event != watch.count - 1:
                    points.append(point)
                elif next(p for p in points[::-1] if p.event is None).tests[-1] > 0:
                    return [*points, point._replace(tests=point.details, event=None)], JOINED
            return points, path.ending or Ending.EXHAUSTED

        onward, last = followed(start)
        if not both_ways or last == Ending.CLOSED:
            return cls(axis, onward, (last if both_ways else JOINED, last))
        back, first = followed(start.back())
        back = [p._replace(start=p.start.back(), distance=-p.distance) for p in back[:0:-1]]
        return cls(axis, back + onward, (first, last))

    @property
    def values(self) -> np.ndarray:
        return np.array([point.pattern.values[self.axis.name] for point in self.points])

    def near(self, value: float) -> Iterator[Start]:
        """A guess at the pattern wherever the curve passes that value."""
        values = self.values
        for index in np.flatnonzero(np.diff(values >= value)):
            a, b = self.points[index : index + 2]
            share = (value - values[index]) / (values[index + 1] - values[index])
            pattern = between(a.pattern, b.pattern, share).set(self.axis.name, value)
            yield a.start._replace(pattern=pattern)

    def holds(self, pattern: Pattern) -> bool:
        own = pattern.domain.deviations(pattern.fields)
        guesses = (start.pattern for start in self.near(pattern.values[self.axis.name]))
        return any(np.allclose(x.domain.deviations(x.fields), own, 0.03, 0) for x in guesses)

    def bands(self, peak: float) -> list[Band]:
        """`peak` is the uniform state's fastest wavenumber."""
        judge, points = _Judge(self.axis, peak), self.points
        found: list[Band] = []
        for first, stop in runs([*map(_passes, points)]):
            (low, opening), (high, closing) = self._end(first, -1), self._end(stop - 1, 1)
            found += judge.bands([low, *points[first:stop], high], opening, closing)
        return found

    def _end(self, index: int, outwards: int) -> tuple[Point, Edge]:
        """Of a stretch on which long waves decay: the last point to check, and the edge."""
        points, inner = self.points, self.points[index]
        if not 0 <= index + outwards < len(points):
            words = {Ending.REACHED: "limit", JOINED: "onset", Ending.CLOSED: "fold"}
            return inner, Edge(
                words.get(self.endings[outwards > 0], "stall"), inner.start, self.axis
            )
        point = points[index + outwards]
        if any(
            p.event == FOLD and abs(p.distance - point.distance) < STEPS.bracket for p in points
        ):
            return inner, Edge("fold", point.start, self.axis)
        # With no event, the tests changed along with the resolution.
        test = int(point.tests[:-1].argmax()) if point.event is None else point.event
        before = points[np.clip(index - outwards, 0, len(points) - 1)]
        if inner.tests[test] < min(before.tests[test], -_POLE):
            return inner, Edge("branch point", point.start, self.axis, Wave(0))
        watch = _Watch.of(point.pattern).long_waves
        return point, Edge(LONG_WAVES[test], point.start, self.axis, watch, test)


class _Verdict(NamedTuple):
    """A wave that grows at this place on the curve, if any does."""

    distance: float
    start: Start
    wave: Wave | None


@dataclass
class _Judge:
    axis: Axis
    peak: float
    suspect: Wave | None = None

    def verdict(self, distance: float, start: Start, marginal: bool = False) -> _Verdict:
        """At a `marginal` pattern, every wave may be neutral."""
        system = start.equations(self.axis)
        wave = growing_wave(system, start.pattern, self.peak, self.suspect, marginal)
        self.suspect = wave if wave and not wave.noise else self.suspect
        return _Verdict(distance, start, wave)

    def verdicts(self, points: list[Point]) -> list[_Verdict]:
        """A stable one is costly, and seldom changes at once. An unstable one is cheap."""
        found: list[_Verdict] = []
        for point in points:
            gap = point.distance - found[-1].distance if found else np.inf
            spacing = _CROWDED if found and found[-1].wave else _CHECKED
            if gap > spacing or (point is points[-1] and gap > 0):
                found.append(self.verdict(point.distance, point.start, point.event is not None))
                # Between two waves that each grow on one side, there may be a narrow band.
                for _ in range(_BISECTIONS):
                    pairs = (
                        i
                        for i in range(len(found) - 1, 0, -1)
                        if found[i - 1].wave != found[i].wave
                    )
                    index = next(pairs, 0)
                    if not (index and found[index - 1].wave and found[index].wave):
                        break
                    a, b = found[index - 1 : index + 1]
                    if b.distance - a.distance < _CROWDED:
                        break
                    self.suspect, half = a.wave, (b.distance - a.distance) / 2
                    found.insert(
                        index, self.verdict(a.distance + half, further(a.start, half, self.axis))
                    )
                self.suspect = found[-1].wave or self.suspect
        return found

    def bands(self, points: list[Point], opening: Edge, closing: Edge) -> Iterator[Band]:
        found = self.verdicts(points)
        for first, stop in runs([verdict.wave is None for verdict in found]):
            one = opening if first == 0 else self.located(found[first], found[first - 1])
            other = closing if stop == len(found) else self.located(found[stop - 1], found[stop])
            low, high = sorted((one, other), key=lambda edge: edge.value)
            middle = (found[first].distance + found[stop - 1].distance) / 2
            if low.value < high.value:
                yield Band(low, high, min(points, key=lambda p: abs(p.distance - middle)).start)

    def located(self, stable: _Verdict, unstable: _Verdict) -> Edge:
        """The first instability on the way from one to the other."""
        reach, wave = abs(unstable.distance - stable.distance), unstable.wave
        start = stable.start if unstable.distance > stable.distance else stable.start.back()
        edge = Edge("stall", start, self.axis)
        for _ in range(_RELOCATIONS):
            if wave is None:
                break
            steps = STEPS._replace(first=max(reach / 3, STEPS.bracket), turn=None)
            path = Path(start, self.axis, wave, steps, EVERYWHERE)
            most = 2 * reach + STEPS.bracket
            found = next(p for p in itertools.chain(path, [None]) if p is None or _stops(p, most))
            if found is None or (found.event is None and found.tests[0] <= 0):
                break
            curve, _, tangent = found.start.curve(self.axis, Nothing())
            if found.event == FOLD or (
                not wave.q and not found.details[0] and abs(tangent[-1]) < STEPS.bracket
            ):
                return Edge("fold", found.start, self.axis)
            edge = Edge(wave.kind(curve.system, found.pattern), found.start, self.axis, wave)
            reach, self.suspect = found.distance, None
            other = self.verdict(0, further(found.start, -STEPS.bracket, self.axis), True).wave
            wave = None if other == wave else other
        return edge


def _passes(point: Point) -> bool:
    return point.event is None and bool((point.tests[:-1] <= 0).all())


def _is_last(fold: Point, before: list[Point], axis: Axis, below: float) -> bool:
    first, value = (point.pattern.values[axis.name] for point in (before[0], fold))
    return value < min(first, below) and any(map(_passes, before))


def _stops(point: Point, most: float) -> bool:
    return point.event is not None or point.tests[0] > 0 or point.distance > most

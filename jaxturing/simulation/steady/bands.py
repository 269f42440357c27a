"""The stretches of one curve of periodic patterns that are stable, and what ends each.

The cheap tests of long waves are watched all along the curve. Only where they pass is the rest of
the spectrum looked at, and a wave that grows is followed back to where it starts to.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxturing.numerics.continuation import Ending, Steps
from jaxturing.simulation.steady.bloch import LONG_WAVES, LongWaves, Wave, growing_wave
from jaxturing.simulation.steady.curve import Axis, Watch
from jaxturing.simulation.steady.domain import Pattern
from jaxturing.simulation.steady.path import (
    FOLD,
    JOINED,
    Nothing,
    Path,
    Point,
    Start,
    between,
    landed,
)

STEPS = Steps(0.03, 0.2, 2e-3, 1e-3, 2e-4, turn=0.35)
_MOST_POINTS = 250
_CHECKED = 0.3  # the distance between points whose whole spectrum is looked at
_RELOCATIONS = 4  # of an edge, each for a wave that was found to grow at the last
_POLE = 0.5  # a test of long waves that changes sign while it is this large has passed a pole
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
        if self.kind == "limit":
            return 0.0
        pattern = self.start.pattern
        now = float({**pattern.domain.model.params, **pattern.values}[name])
        change = _DIFFERENCE * (abs(now) or 1.0)
        system = self.start.curve(self.axis, Nothing())[0].system

        def solved(along: float, value: float) -> np.ndarray:
            guess = (between(*self.start[:2], along + x).set(name, value) for x in (0, 1))
            found = landed(Start(*guess, *self.start[2:]), self.axis, adapt=False)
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
class Curve:
    """Periodic patterns along an `axis`, and why they end at the first point and at the last."""

    axis: Axis
    points: list[Point]
    endings: tuple[int, int]

    @classmethod
    def of(cls, start: Start, axis: Axis, ends: tuple[float, float], both_ways: bool) -> "Curve":
        """Unless it goes `both_ways`, it starts beside a uniform state."""
        domain = start.pattern.domain
        watch = LongWaves(min(domain.dim, 2) if domain.axes == 1 else 0)

        def followed(start: Start) -> tuple[list[Point], int]:
            path = Path(start, axis, watch, STEPS, ends)
            points = list(itertools.islice(path, _MOST_POINTS))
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
        judge = _Judge(self.axis, peak)
        return [band for stretch in self._stretches() for band in judge.bands(stretch)]

    def _stretches(self) -> Iterator[list[tuple[Point, Edge | None]]]:
        """Those on which long waves decay, from one edge to another."""
        words = {Ending.REACHED: "limit", JOINED: "onset", Ending.CLOSED: "fold"}
        points, last = self.points, len(self.points) - 1
        passes = [point.event is None and bool((point.tests <= 0).all()) for point in points]
        folds = [point.distance for point in points if point.event == FOLD]

        def edge(index: int, outwards: int) -> tuple[Point, Edge]:
            if not 0 <= index + outwards <= last:
                kind = words.get(self.endings[outwards > 0], "stall")
                return points[index], Edge(kind, points[index].start, self.axis)
            point = points[index + outwards]
            if point.event is None:  # the tests changed with the resolution
                test = int(np.argmax(point.tests))
            else:
                test = point.event
            if test == FOLD or abs(point.details[test]) > _POLE:
                turns = any(abs(x - point.distance) < 3 * STEPS.bracket for x in folds)
                kind = "fold" if turns else "branch point"
                return points[index], Edge(kind, point.start, self.axis, None if turns else Wave(0))
            return point, Edge(
                LONG_WAVES[test], point.start, self.axis, LongWaves(len(point.tests)), test
            )

        for first, stop in np.flatnonzero(np.diff(passes, prepend=False, append=False)).reshape(
            -1, 2
        ):
            ends = edge(first, -1), edge(stop - 1, 1)
            low, high = (point.distance for point, _ in ends)
            count = max(int((high - low) / _CHECKED), 1)
            distances = np.array([point.distance for point in points[first:stop]])
            chosen = {
                int(abs(distances - x).argmin()) for x in np.linspace(low, high, count + 2)[1:-1]
            }
            yield [ends[0], *((points[first + i], None) for i in sorted(chosen)), ends[1]]


@dataclass
class _Judge:
    axis: Axis
    peak: float
    suspect: Wave | None = None

    def growing(self, start: Start) -> Wave | None:
        system = start.curve(self.axis, Nothing())[0].system
        wave = growing_wave(system, start.pattern, self.peak, self.suspect)
        self.suspect = wave or self.suspect
        return wave

    def bands(self, stretch: list[tuple[Point, Edge | None]]) -> Iterator[Band]:
        waves = [self.growing(point.start) for point, _ in stretch]

        def edge(index: int, outwards: int) -> Edge:
            if not 0 <= index + outwards < len(stretch):
                return stretch[index][1]  # type: ignore[return-value]
            stable, unstable = stretch[index][0], stretch[index + outwards][0]
            start = stable.start if outwards > 0 else stable.start.back()
            return self.located(
                start, abs(unstable.distance - stable.distance), waves[index + outwards]
            )

        stable = [wave is None for wave in waves]
        for first, stop in np.flatnonzero(np.diff(stable, prepend=False, append=False)).reshape(
            -1, 2
        ):
            low, high = sorted((edge(first, -1), edge(stop - 1, 1)), key=lambda edge: edge.value)
            if low.value < high.value:
                yield Band(low, high, stretch[(first + stop - 1) // 2][0].start)

    def located(self, start: Start, reach: float, wave: Wave | None) -> Edge:
        """The first instability after the stable `start`. The `wave` grows within that `reach`."""
        edge = Edge("stall", start, self.axis)
        for _ in range(_RELOCATIONS):
            if wave is None:
                break
            steps = STEPS._replace(first=max(reach / 4, STEPS.bracket), turn=None)
            found, last = None, None
            for point in Path(start, self.axis, wave, steps, (-np.inf, np.inf)):
                if (
                    point.event is not None
                    or point.distance > 1.5 * reach + STEPS.bracket
                    or point.tests[0] > 0
                ):
                    found = point
                    break
                last = point
            if (found := found or last) is None:
                break
            frequency = float(found.details[0])
            if (
                wave.q == 0
                and not frequency
                and abs(self._slope(found.start)) < 5 * STEPS.bracket
                or found.event == FOLD
            ):
                return Edge("fold", found.start, self.axis)
            edge = Edge(self._kind(wave, frequency, found.start), found.start, self.axis, wave)
            reach, self.suspect = found.distance, None
            other = self.growing(between_starts(found.start, -STEPS.bracket / 2, self.axis))
            wave = None if other == wave else other
        return edge

    def _slope(self, start: Start) -> float:
        return float(start.curve(self.axis, Nothing())[2][-1])

    def _kind(self, wave: Wave, frequency: float, start: Start) -> str:
        """A long wave belongs to the sliding if its frequency falls with q."""
        slides = True
        if frequency and wave.q:
            system = start.curve(self.axis, Nothing())[0].system
            slides = Wave(wave.q / 4)(system, start.pattern)[2][0] < frequency / 2
        return wave.kind(frequency, start.pattern, slides)


def between_starts(start: Start, distance: float, axis: Axis) -> Start:
    """The pattern a little way along the curve."""
    share = distance / 1e-4
    guess = Start(between(*start[:2], share), between(*start[:2], share + 1), *start[2:])
    return landed(guess, axis, adapt=False) or start

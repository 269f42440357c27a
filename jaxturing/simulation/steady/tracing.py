"""A whole branch: its points at a readable spacing, and its events named."""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxturing.numerics.continuation import Ending, Steps
from jaxturing.simulation.steady.curve import NEGATIVE, Axis
from jaxturing.simulation.steady.path import FOLD, JOINED, Path, Point, Start
from jaxturing.simulation.steady.stability import WATCHED, Growth

_BRACKET = 2e-4  # a secant across it is good to 10⁻⁸ of the range
_TOGETHER = 3 * _BRACKET  # changes of sign this close are one event
_CROWDED = 0.15  # of the longest step: points beside an event that lie closer are dropped


class Crossing(NamedTuple):
    """An event, the number of `modes` that change stability there, and the fewest `unstable`."""

    kind: str
    modes: int
    unstable: int
    frequency: float


class Sample(NamedTuple):
    start: Start
    unstable: int
    crossing: Crossing | None = None


class Trace(NamedTuple):
    samples: list[Sample]
    ending: int


def trace(start: Start, axis: Axis, step: float, most: int, advance: Callable[[], None]) -> Trace:
    """With steps up to that long, to the `most` samples. `advance` is called for each."""
    steps = Steps(step / 4, step, _BRACKET, _BRACKET / 4, _BRACKET / 20, turn=0.15)
    path = Path(start, axis, Growth(WATCHED), steps)
    samples: list[Sample] = []
    pending: list[Point] = []
    last, kept = None, -np.inf
    for point in path:
        if point.event is not None:
            pending.append(point)
            continue
        if np.isnan(point.tests).any():
            break
        if pending and point.distance < pending[-1].distance + _TOGETHER and not path.ending:
            continue
        if pending:
            assert last is not None
            turns = sum(event.event == FOLD for event in pending) % 2
            if turns and _unstable(last) == _unstable(point) < WATCHED:
                path.ending = JOINED  # at a true fold, an eigenvalue crosses
                break
            samples += _named(pending, _unstable(last), _unstable(point))
            pending, kept = [], pending[-1].distance
        if path.ending == NEGATIVE or (path.ending and point.distance - kept < _BRACKET**2):
            break
        last = point
        if point.distance >= kept + _CROWDED * step or path.ending or _differs(samples[-1], point):
            samples.append(_sample(point))
            kept = point.distance
            advance()
        if len(samples) >= most and not path.ending:
            return Trace(samples[:most], Ending.EXHAUSTED)
    if last is not None and samples[-1].start is not last.start and not samples[-1].crossing:
        samples.append(_sample(last))
    if pending and last is not None and path.ending in (JOINED, Ending.CLOSED):
        kind = "branch point" if path.ending == JOINED else "fold"
        # At a pitchfork an eigenvalue only touches zero, which may have passed for a crossing.
        while len(samples) > 1 and _gap(samples[-1].start, pending[-1].start, axis) < _BRACKET / 4:
            samples.pop()
        unstable = samples[-1].unstable
        samples.append(Sample(pending[-1].start, unstable, Crossing(kind, 0, unstable, 0.0)))
    return Trace(samples, path.ending)


def _gap(a: Start, b: Start, axis: Axis) -> float:
    return float(np.ptp([axis.position(start.pattern.values[axis.name]) for start in (a, b)]))


def _unstable(point: Point) -> int:
    return int((point.tests > 0).sum())


def _differs(sample: Sample, point: Point) -> bool:
    """A short stretch between two events keeps a point of its own."""
    return sample.crossing is not None and sample.unstable != _unstable(point)


def _sample(point: Point) -> Sample:
    return Sample(point.start, _unstable(point))


def _named(events: list[Point], before: int, after: int) -> Iterable[Sample]:
    """Changes of sign that come together. At a fold, one real eigenvalue's is the fold's own."""
    folds = [point for point in events if point.event == FOLD]
    fewest, most = sorted((before, after))
    flips = list({p.event: p for p in events if p.event in range(fewest, most)}.values())
    found = []
    if len(folds) % 2:
        found.append((folds[0], Crossing("fold", 1, fewest, 0.0)))
        flips.sort(key=lambda p: (p.details[p.event] > 0, abs(p.distance - folds[0].distance)))
        flips = flips[1:]
    flips.sort(key=lambda point: point.details[point.event] > 0)
    for turns, group in itertools.groupby(flips, lambda point: point.details[point.event] > 0):
        first, *others = group
        kind, frequency = "hopf" if turns else "branch point", float(first.details[first.event])
        found.append((first, Crossing(kind, 1 + len(others), fewest, frequency)))
    for point, crossing in sorted(found, key=lambda pair: pair[0].distance):
        yield Sample(point.start, fewest, crossing)

"""The values of one parameter at which observed wavelengths are stable, and most of them are."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxturing.numerics.arrays import runs
from jaxturing.simulation.steady.balloon import ROWS, explore, region_of
from jaxturing.simulation.steady.bands import OPEN
from jaxturing.simulation.steady.curve import Axis
from jaxturing.simulation.steady.family import Family
from jaxturing.simulation.steady.region import Balloon

_MOST_EXACT = 3  # wavelengths that are each followed; more are read off the balloon
_PLACES = 1000  # along the axis, at which they are
_BEYOND = 1e-3  # of the axis: how far past an edge the pattern's fate is looked for
_STANDARD_ERRORS = 1.96


class End(NamedTuple):
    """Of a window: the instability, and the group and wavelength that it is of."""

    value: float
    edge: str
    group: "Group"
    length: float


Window = tuple[End, End]


@dataclass(eq=False)
class Group:
    """Wavelengths seen under the same conditions, in a model unit that is `scale` long."""

    family: Family
    axis: Axis
    lengths: np.ndarray
    scale: float
    report: Callable[[float], None]
    balloon: Balloon | None = None

    def explored(self) -> Balloon:
        if self.balloon is None:
            explore(self.family, self.axis, ROWS // self.family.axes, self.report)
            self.balloon = region_of(self.family.model, self.family, self.axis)
        return self.balloon

    def windows(self) -> list[list[Window]]:
        """For each wavelength."""
        distinct = np.unique(self.lengths)
        if len(distinct) > _MOST_EXACT:
            return self._read_off()
        found = {length: self.followed(length) for length in distinct}
        return [found[length] for length in self.lengths]

    def followed(self, length: float) -> list[Window]:
        """From the present row if that leads to a window, as the whole balloon takes far longer."""
        k = 2 * math.pi / length
        bands = self.family.present.bands and self.family.column(k, self.axis)
        if not bands and (self.balloon is None or not self.family.present.bands):
            self.explored()
            bands = self.family.column(k, self.axis)
        return [
            (End(low.value, low.kind, self, length), End(high.value, high.kind, self, length))
            for low, high, _ in bands
        ]

    def _read_off(self) -> list[list[Window]]:
        """Between rows an edge is a line in ratios. One that the search never reached is open."""
        points, places = self.explored().boundary, np.linspace(0, 1, _PLACES)
        inside, values = np.zeros((len(self.lengths), _PLACES), bool), self.axis.value(places)
        logs = np.log(self.lengths)[:, None]
        for band in {point.band for point in points}:
            within = np.ones_like(inside)
            for side, sign in (("short", -1), ("long", 1)):
                line = [point for point in points if (point.band, point.side) == (band, side)]
                rows = self.axis.position(np.array([point.value for point in line]))
                edge = np.interp(places, rows, np.log([p.wavelength for p in line]), np.nan, np.nan)
                open_ = np.interp(places, rows, [p.kind in OPEN for p in line], 0, 0)
                within &= (sign * (logs - edge) <= 0) | (open_ == 1)
            inside |= within

        def end(index: int, length: float) -> End:
            return End(
                float(values[index]), "limit" if index in (0, _PLACES - 1) else "", self, length
            )

        pairs = zip(inside, self.lengths, strict=True)
        return [[(end(a, x), end(b - 1, x)) for a, b in runs(row) if b > a + 1] for row, x in pairs]

    def of_scale(self) -> list[list[Window]]:
        """The lengths of the model's unit, within the axis, at which each is stable."""

        def end(edge: Any, length: float, limit: float) -> End:
            value = (
                limit if edge.kind == "limit" else self.scale * length * edge.value / (2 * math.pi)
            )
            kept = float(np.clip(value, *self.axis[1:]))
            return End(kept, edge.kind if kept == value else "limit", self, length)

        found = [
            [
                (end(band.low, x, self.axis.low), end(band.high, x, self.axis.high))
                for band in self.family.present.bands
            ]
            for x in self.lengths
        ]
        return [[(low, high) for low, high in own if low.value < high.value] for own in found]


class Agreement(NamedTuple):
    """The `windows` in which about the greatest `share` is stable, and the values where it is."""

    share: float
    windows: list[Window]
    best: list[tuple[float, float]]


def agreement(each: Sequence[Sequence[Window]]) -> Agreement:
    """If not all can be stable at once, shares within the sampling error of the best count too."""
    steps = [
        (end, change)
        for own in each
        for window in own
        for end, change in zip(window, (1, -1), strict=True)
    ]
    steps.sort(key=lambda step: (step[0].value, step[1]))
    ends = [end for end, _ in steps]
    counts = np.array([0, *itertools.accumulate(change for _, change in steps)])[1:]
    if not ends:
        return Agreement(0.0, [], [])
    most = counts.max()
    enough = max(most - _STANDARD_ERRORS * math.sqrt(most * (1 - most / len(each))), 1)
    windows = [(ends[a], ends[b]) for a, b in runs(counts >= enough)]
    best = [(ends[a].value, ends[b].value) for a, b in runs(counts == most)]
    return Agreement(float(most / len(each)), windows, best)


def exact(end: End, side: int) -> End:
    """One that was read off the balloon, from the patterns of its own wavelength."""
    if end.edge:
        return end
    found = [window[side] for window in end.group.followed(end.length)]
    axis = end.group.axis
    nearest = min(found, key=lambda x: abs(x.value - end.value), default=None)
    near = nearest and abs(axis.position(nearest.value) - axis.position(end.value)) < 1 / ROWS
    return nearest if nearest and near else end._replace(edge="edge of the balloon")


def fate(end: End, side: int) -> str | None:
    """Just past the end: whether another wavelength is stable there. None if it is no true end."""
    if end.edge in OPEN:
        return None
    axis = end.group.axis
    place = np.clip(axis.position(end.value) + (2 * side - 1) * _BEYOND, 0, 1)
    return (
        "changes wavelength"
        if end.group.family.row(float(axis.value(place))).bands
        else "collapses"
    )

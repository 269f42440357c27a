"""The branches that have been followed, and the choice of where to switch next."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxturing.errors import NoAnswerError
from jaxturing.model import Model
from jaxturing.numerics.continuation import Ending
from jaxturing.simulation.steady.branches import Branches, Event, PatternBranch
from jaxturing.simulation.steady.curve import Axis
from jaxturing.simulation.steady.domain import WAVENUMBER, Pattern
from jaxturing.simulation.steady.onsets import Onsets
from jaxturing.simulation.steady.path import ENDINGS, JOINED, Start, heading, moments
from jaxturing.simulation.steady.switching import from_branch_point
from jaxturing.simulation.steady.tracing import Sample, Trace, trace
from jaxturing.space.grid import Grid

_AT_REST = 1e-7  # of the pattern's own speed or size: less is round-off
_LEAVES = "it leaves another branch"
_EVENTS = {"turing": "branch point", "transcritical": "branch point", "wave": "hopf"}
_SAME_PLACE, _SAME_PATTERN = 1e-4, 5e-3  # on the axis, and in units of each species


class _Line(NamedTuple):
    kind: str
    samples: list[Sample]
    endings: tuple[str, str]
    parent: int | None

    @property
    def signed(self) -> bool:
        """Holes have a negative amplitude, and so have the branches that leave them."""
        root = self.samples[0].start.pattern
        return self.kind == "hexagons" or root.domain.amplitude(root.fields[0]) < 0


@dataclass
class Tree:
    """The branches so far. A cell's `uniform` one comes first, and is known by analysis."""

    model: Model
    step: float
    most: int
    report: Callable[[float], None]
    axis: Axis = field(init=False)
    dim: int = 1
    species: int = 0
    uniform: list[PatternBranch] = field(default_factory=list)
    lines: list[_Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _used: list[Start] = field(default_factory=list)
    _count: int = 0

    def traced(self, start: Start) -> Trace:
        def advance() -> None:
            self._count += 1
            self.report(self._count)

        return trace(start, self.axis, self.step, self.most, advance)

    def grow(self, kind: str, root: Sample, halves: list[Start], parent: int) -> None:
        """Each half of a branch, from its `root` on another."""
        for half in halves:
            if (found := self.traced(half)).samples:
                first = root._replace(unstable=found.samples[0].unstable, crossing=None)
                self.lines.append(
                    _Line(kind, [first, *found.samples], (_LEAVES, ENDINGS[found.ending]), parent)
                )
                if found.ending == JOINED:
                    self._used.append(found.samples[-1].start)
        if not halves:
            value = root.start.pattern.values[self.axis.name]
            self.notes.append(
                f"No branch of {kind} could be started at {self.axis.name} = {value:.7g}."
            )

    def through(self, pattern: Pattern) -> None:
        """The branch of a steady pattern, both ways."""
        down, up = self.traced(heading(pattern, self.axis, -1)), Trace([], Ending.CLOSED)
        values = np.array([sample.start.pattern.values[self.axis.name] for sample in down.samples])
        if down.ending != Ending.CLOSED or (values <= pattern.values[self.axis.name]).all():
            up = self.traced(heading(pattern, self.axis, 1))
        if not (samples := down.samples[::-1] + up.samples[bool(down.samples) :]):
            raise NoAnswerError(
                f"{self.model.name} has a steady state here, but {ENDINGS[up.ending]}. Start at "
                f"another value of {self.axis.name}."
            )
        kind = (
            "pattern"
            if any(_strength(sample.start) > _AT_REST for sample in samples)
            else "uniform"
        )
        self.lines.append(_Line(kind, samples, (ENDINGS[down.ending], ENDINGS[up.ending]), None))

    def _are_one(self, a: Pattern, b: Start) -> bool:
        places = [self.axis.position(x.values[self.axis.name]) for x in (a, b.pattern)]
        gaps = abs(moments(a) - moments(b.pattern)) / b.units
        return abs(places[0] - places[1]) < _SAME_PLACE and gaps.max() < _SAME_PATTERN

    def has_reached(self, pattern: Pattern, kind: str) -> bool:
        """Whether a branch of that kind from another onset has ended here."""
        ends = (line.samples[-1].start for line in self.lines if line.kind == kind)
        return any(self._are_one(pattern, end) for end in ends)

    def switch(self, value: float | None) -> None:
        """At the branch point nearest to `value`, or else at the least unstable one."""
        found = [
            (sample.crossing.unstable, -index, order, sample)
            for index, line in enumerate(self.lines)
            for order, sample in enumerate(line.samples)
            if sample.crossing and sample.crossing.kind == "branch point" and sample.crossing.modes
            if not any(self._are_one(sample.start.pattern, old) for old in self._used)
        ]
        if not found:
            if value is not None:
                self.notes.append(f"No branch point is left to switch at near {value:.7g}.")
            return

        def rank(entry: tuple) -> Any:
            return (
                entry[:3]
                if value is None
                else abs(entry[3].start.pattern.values[self.axis.name] - value)
            )

        _, index, _, sample = min(found, key=rank)
        assert sample.crossing is not None
        self._used.append(sample.start)
        halves = from_branch_point(sample.start, self.axis, sample.crossing.modes)
        self.grow("pattern", sample, halves, len(self.uniform) - index)

    def result(self) -> Branches:
        branches = self.uniform + [
            _branch(line, self.axis.name, self.species) for line in self.lines
        ]
        fine = (_LEAVES, *(ENDINGS[x] for x in (Ending.REACHED, Ending.CLOSED, JOINED)))
        stalls = [
            f"Branch {index} stops at {self.axis.name} = {branch.value[end]:.7g}: {why}."
            for index, branch in enumerate(branches)
            for end, why in zip((0, -1), branch.endings, strict=True)
            if why not in fine
        ]
        return Branches(
            name=self.model.name,
            parameter=self.axis.name,
            range=self.axis[1:],
            species=self.model.species[self.species],
            dim=self.dim,
            branches=branches,
            notes=self.notes + stalls,
            model=self.model,
        )


def _strength(start: Start) -> float:
    return float((moments(start.pattern)[1] / start.units).max())


def _branch(line: _Line, name: str, species: int) -> PatternBranch:
    patterns = [sample.start.pattern for sample in line.samples]
    domain = max((pattern.domain for pattern in patterns), key=lambda domain: len(domain.shares))
    k = patterns[0].values.get(WAVENUMBER)
    value = np.array([pattern.values[name] for pattern in patterns])
    amplitude = np.array([p.domain.amplitude(p.fields[species]) for p in patterns])
    amplitude = amplitude if line.signed else abs(amplitude)
    sizes = np.array([sample.start.units[species] for sample in line.samples])
    amplitude *= abs(amplitude) > _AT_REST * sizes
    speeds = np.array([pattern.speeds for pattern in patterns]) / (k or 1)
    unstable = np.array([sample.unstable for sample in line.samples])
    shown = np.stack([domain.shown(domain.resampled(pattern).fields) for pattern in patterns], 1)
    return PatternBranch(
        kind=line.kind,
        value=value,
        amplitude=amplitude,
        stable=unstable == 0,
        unstable_modes=unstable,
        speed=speeds[:, 0] if speeds.shape[1] == 1 else np.linalg.norm(speeds, axis=1),
        fields=dict(zip(domain.model.species, shown, strict=True)),
        events=[
            Event(s.crossing.kind, float(value[i]), float(amplitude[i]), s.crossing.frequency, i)
            for i, s in enumerate(line.samples)
            if s.crossing
        ],
        grid=domain.grid_of(patterns[0].values),
        wavelength=k and 2 * math.pi / k,
        parent=line.parent,
        endings=line.endings,
    )


def uniform_branch(model: Model, found: Onsets) -> PatternBranch:
    """Its stability is against waves of any length, and counts as one mode."""
    states, value, growth = found.path
    events = []
    for entry in found.thresholds:
        gaps = abs(value - entry.value) / (found.axis.high - found.axis.low)
        state = np.array(list(entry.state.values()))[:, None]
        point = int((gaps + abs(states - state).max(axis=0) / (abs(states).max() + 1e-30)).argmin())
        events.append(
            Event(_EVENTS.get(entry.kind, entry.kind), entry.value, 0.0, entry.frequency, point)
        )
    ends = [
        ENDINGS[Ending.REACHED]
        if np.isclose(x, found.axis[1:], 1e-6, 1e-12).any()
        else "the state could be followed no further"
        for x in value[[0, -1]]
    ]
    return PatternBranch(
        kind="uniform",
        value=value,
        amplitude=0 * value,
        stable=~(growth > 0),
        unstable_modes=1 * (growth > 0),
        speed=0 * value,
        fields=dict(zip(model.species, states, strict=True)),
        events=sorted(events, key=lambda event: event.point),
        grid=Grid(()),
        wavelength=None,
        parent=None,
        endings=(ends[0], ends[1]),
    )

"""`follow_branches`: patterns far from onset, as a parameter changes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxturing.analysis.amplitude.equations import natural_dim
from jaxturing.analysis.amplitude.expansion import leading_species
from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import check_analysable, system_of
from jaxturing.domains.settings import is_tied_to_domain
from jaxturing.errors import InputError, NoAnswerError, positive, whole_number
from jaxturing.model import Model, as_model
from jaxturing.numerics.arrays import as_list, is_staged, is_traced
from jaxturing.numerics.continuation import Ending
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.progress import progress_bar
from jaxturing.simulation.run import Run
from jaxturing.simulation.setup import checked_setting
from jaxturing.simulation.steady.branches import Branches, Event, PatternBranch
from jaxturing.simulation.steady.curve import Axis, checked_axis
from jaxturing.simulation.steady.domain import WAVENUMBER, Pattern
from jaxturing.simulation.steady.on_grid import OnGrid, untraceable
from jaxturing.simulation.steady.onsets import Onsets, onsets_of, range_about
from jaxturing.simulation.steady.path import ENDINGS, JOINED, Start, heading
from jaxturing.simulation.steady.periodic import Cell, check_kind
from jaxturing.simulation.steady.seeds import steady_start
from jaxturing.simulation.steady.switching import from_branch_point, from_uniform, uniform_pattern
from jaxturing.simulation.steady.tracing import Sample, Trace, trace
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import named_dim, structure

MOST_POINTS, MOST_SWITCHES = 5000, 64

_TAILS = {1: 1e-6, 2: 1e-4}  # by the cell's axes
_BAND = 3  # times the critical wavenumber, up to which a cell always has modes
_ON_GRID = 10  # the factor either way of the default range
_AT_REST = 1e-7  # of the pattern's own speed or size: less is round-off
_LEAVES = "it leaves another branch"
_EVENTS = {"turing": "branch point", "transcritical": "branch point", "wave": "hopf"}


def follow_branches(
    model: Model,
    parameter: str,
    range: Sequence[float] | None = None,
    *,
    dim: int | None = None,
    state: StateLike = None,
    kind: str | None = None,
    wavelength: float | None = None,
    grid: Grid | None = None,
    near: Any = None,
    switch: int | Sequence[float] = 1,
    points: int = 300,
    step: float = 0.04,
    progress: bool = False,
) -> Branches:
    """Follow steady and travelling patterns round folds, with their stability.

    Each solves rates(u) + c·∇u = 0, by pseudo-arclength continuation (Keller, "Numerical solution
    of bifurcation and nonlinear eigenvalue problems"). With no grid, stripes, hexagons and
    travelling waves start at each threshold, in their periodic cell. On a grid the branch is that
    of the steady state `near` some fields.

    Args:
        model: The model. One with its own walls, start or outline is followed on its own domain.
        parameter: The name of the parameter to vary.
        range: Its lowest and highest value. It is widened to hold the start of the branches.
        dim: For a cell, 1 or 2, with the default of `amplitude_equations`.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        kind: For a cell, only `"stripes"` or only `"hexagons"`.
        wavelength: For a cell; by default that at the threshold.
        grid: The domain; by default that of `near`, if it is a run.
        near: A run, or fields in any form of `simulate`'s `initial`. By default the model's own
            start, or else its uniform state, whose first pattern is then followed too.
        switch: At how many more branch points to switch, the least unstable first; or a list of
            values of the parameter, to switch at the branch point nearest to each in turn.
        points: The most on a branch, in each direction.
        step: The longest, as a share of the range or of a species' size.
        progress: Show a progress bar.

    Returns:
        The `Branches`, which has `plot` and `save`. A branch that stalls says why in `endings`.

    Example:
        Bratu's problem has no solution beyond 3.5138.

        >>> import jaxturing as jt
        >>> bratu = jt.load_model('[parameters]\\nc = 1\\n[equations]\\nu = "laplacian(u) + c*exp(u)"')
        >>> grid = jt.Grid(200, 1.0, "fixed", values={"u": 0})
        >>> (fold,) = jt.follow_branches(bratu, "c", (1, 4), grid=grid)[0].events
        >>> fold.kind, round(fold.value, 3)
        ('fold', 3.514)
    """
    as_model(model).check_names([parameter])
    if is_traced(model) or is_staged(()):
        raise untraceable()
    dim = check_kind(kind, dim)
    if positive("step", step) > 0.5:
        raise InputError(f"step = {step!r} is too long. Give a share of the range up to 0.5.")
    most, switches = whole_number("points", points, 2, MOST_POINTS), _switches(switch)
    grid = near.grid if grid is None and isinstance(near, Run) else grid
    with one_blas_thread(), progress_bar(f"Following {model.name}", None, progress) as report:
        if grid is None and near is None and not _needs_grid(model):
            tree = _in_cells(
                model, parameter, range, dim, state, kind, wavelength, _Tree(step, most, report)
            )
        else:
            for name, given in {"kind": kind, "wavelength": wavelength}.items():
                if given is not None:
                    raise InputError(f"{name} is for a periodic cell, and this is a grid. Drop it.")
            tree = _on_grid(
                OnGrid(*checked_setting(model, grid)),
                parameter,
                range,
                state,
                near,
                _Tree(step, most, report),
            )
        for value in switches:
            tree.switch(value)
    return tree.result(model)


def _needs_grid(model: Model) -> bool:
    if is_tied_to_domain(model):
        return "shape" in model.domain or bool(model.boundary) or not model.initial
    kinds = structure(model, named_dim(model)).kinds
    return not kinds or ("neighbours" in kinds and "shape" in model.domain)


def _switches(switch: Any) -> list[float | None]:
    if not np.ndim(switch):
        return [None] * whole_number("switch", switch, 0, MOST_SWITCHES)
    if len(switch) > MOST_SWITCHES or not all(
        isinstance(x, int | float) and math.isfinite(x) for x in np.ravel(switch).tolist()
    ):
        raise InputError(f"switch = {switch!r} is not valid. Give up to {MOST_SWITCHES} numbers.")
    return list(map(float, as_list(switch)))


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
class _Tree:
    """The branches so far. A cell's `uniform` one comes first, and is known by analysis."""

    step: float
    most: int
    report: Callable[[float], None]
    axis: Axis = field(init=False)
    dim: int = 1
    species: int = 0
    uniform: list[PatternBranch] = field(default_factory=list)
    lines: list[_Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _used: list[Pattern] = field(default_factory=list)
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
                    self._used.append(found.samples[-1].start.pattern)
        if not halves:
            value = root.start.pattern.values[self.axis.name]
            self.notes.append(
                f"No branch of {kind} could be started at {self.axis.name} = {value:.7g}."
            )

    def is_new(self, pattern: Pattern) -> bool:
        def marks(pattern: Pattern) -> np.ndarray:
            place = self.axis.position(pattern.values[self.axis.name])
            sizes = pattern.domain.deviations(pattern.fields) / (abs(pattern.fields).max() + 1e-30)
            return np.append(place, sizes * (abs(pattern.fields).max() > 1e-3 * self._size) / 10)

        return all(abs(marks(pattern) - marks(old)).max() > 1e-3 for old in self._used)

    @property
    def _size(self) -> float:
        return max(abs(s.start.pattern.fields).max() for line in self.lines for s in line.samples)

    def switch(self, value: float | None) -> None:
        """At the branch point nearest to `value`, or else at the least unstable one."""
        found = [
            (sample.crossing.unstable, -index, order, sample)
            for index, line in enumerate(self.lines)
            for order, sample in enumerate(line.samples)
            if sample.crossing and sample.crossing.kind == "branch point" and sample.crossing.modes
            if self.is_new(sample.start.pattern)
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
        self._used.append(sample.start.pattern)
        halves = from_branch_point(sample.start, self.axis, sample.crossing.modes)
        self.grow("pattern", sample, halves, len(self.uniform) - index)

    def result(self, model: Model) -> Branches:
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
            name=model.name,
            parameter=self.axis.name,
            range=self.axis[1:],
            species=model.species[self.species],
            dim=self.dim,
            branches=branches,
            notes=self.notes + stalls,
            model=model,
        )


def _in_cells(
    model: Model,
    name: str,
    range: Any,
    dim: int | None,
    state: StateLike,
    kind: str | None,
    wavelength: float | None,
    tree: _Tree,
) -> _Tree:
    check_analysable(model, dim or 1)
    dim = dim or (natural_dim(model, None) if named_dim(model) == 1 else 2)
    k = None if wavelength is None else 2 * math.pi / positive("wavelength", wavelength)
    found = onsets_of(model, name, range, dim, state, k)
    tree.axis, tree.dim, tree.notes = found.axis, dim, found.notes
    tree.uniform = [_uniform_branch(model, found)]
    system = system_of(model, dim)
    for onset in found.onsets:
        values = {name: onset.value, WAVENUMBER: onset.wavenumber}

        def uniform(axes: int) -> Pattern:
            band = _BAND * found.wavenumber
            cell = Cell.of(system, axes, dim, _TAILS[axes], band, onset.state, onset.angle)
            return uniform_pattern(cell, values, onset.state)

        base = uniform(min(dim, 2))
        matrices = base.domain.wave_matrices(base)
        isotropic = np.allclose(matrices, matrices[0].real, 0, 1e-9 * abs(matrices).max())
        planar = dim == 2 and isotropic and not onset.frequency
        base = base if planar else uniform(1)
        shapes = {"stripes": [1, 0, 0], "hexagons": [1, 1, 1]} if planar else {"stripes": [1]}
        if kind not in (None, *shapes):
            tree.notes.append(
                f"No hexagons start at {name} = {onset.value:.7g}, where waves travel or directions differ."
            )
        for own, weights in shapes.items():
            if kind in (None, own) and tree.is_new(base):
                halves = from_uniform(base, tree.axis, weights)
                if halves and not tree.lines:
                    waves = halves[0].pattern.domain.longest_waves(halves[0].pattern.fields)
                    tree.species = int(leading_species(abs(waves[:, 0]), onset.state))
                root = Sample(heading(base, tree.axis, 1), 0, 0.0)
                if halves:
                    root = Sample(
                        root.start._replace(pattern=base._replace(speeds=halves[0].pattern.speeds)),
                        0,
                        0.0,
                    )
                tree.grow("travelling wave" if onset.frequency else own, root, halves, 0)
    if not tree.lines:
        raise NoAnswerError(" ".join([*tree.notes, "Try another wavelength, or start from a run."]))
    return tree


def _on_grid(
    domain: OnGrid, name: str, range: Any, state: StateLike, near: Any, tree: _Tree
) -> _Tree:
    model = domain.model
    now = (near.params if isinstance(near, Run) and name in near.params else model.params)[name]
    checked_axis(model, name, range)
    domain.check_keeps_outline(name)
    now = float(now)
    axis = checked_axis(
        model, name, range_about(model, name, [now], _ON_GRID) if range is None else range
    )
    tree.axis, tree.dim = axis.holding(now), max(domain.grid.dim, 1)
    pattern = steady_start(
        domain, {name: now}, near.final if isinstance(near, Run) else near, state
    )
    down = tree.traced(heading(pattern, tree.axis, -1))
    up = (
        Trace([], Ending.CLOSED)
        if down.ending == Ending.CLOSED
        else tree.traced(heading(pattern, tree.axis, 1))
    )
    samples = down.samples[::-1] + up.samples[bool(down.samples) :]
    if not samples:
        raise NoAnswerError(
            f"{model.name} has a steady state here, but {ENDINGS[up.ending]}. Start at another value of {name}."
        )
    flat = all(
        (domain.deviations(s.start.pattern.fields) <= _AT_REST * s.start.units).all()
        for s in samples
    )
    tree.lines.append(
        _Line(
            "uniform" if flat else "pattern",
            samples,
            (ENDINGS[down.ending], ENDINGS[up.ending]),
            None,
        )
    )
    if flat and domain.grid.dim:
        tree.switch(None)
    return tree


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
        grid=domain.rectangle(k) if isinstance(domain, Cell) else domain.grid,
        wavelength=k and 2 * math.pi / k,
        parent=line.parent,
        endings=line.endings,
    )


def _uniform_branch(model: Model, found: Onsets) -> PatternBranch:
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

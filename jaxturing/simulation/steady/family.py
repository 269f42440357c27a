"""A model's periodic patterns of one kind, in rows: all wavenumbers at one value of a parameter."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from jaxturing.analysis.modes import Mode, modes_near
from jaxturing.analysis.survey import StateLike, choose_state, survey
from jaxturing.analysis.system import System, system_of
from jaxturing.codes import Regime
from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.numerics.arrays import take
from jaxturing.numerics.continuation import Ending
from jaxturing.simulation.steady.bands import STEPS, Band, Curve
from jaxturing.simulation.steady.bloch import Spectrum
from jaxturing.simulation.steady.curve import Axis
from jaxturing.simulation.steady.domain import WAVENUMBER
from jaxturing.simulation.steady.onsets import neutral_wavenumbers
from jaxturing.simulation.steady.path import FOLD, JOINED, Nothing, Path, Start, heading
from jaxturing.simulation.steady.periodic import Cell
from jaxturing.simulation.steady.switching import from_uniform, uniform_pattern

_TAIL = 1e-3  # of the modes: it leaves an edge good to about 10⁻⁴
_BAND = 2.5  # times the fastest wavenumber, up to which a cell always has modes
_SPAN = 3  # the ratio of wavenumbers in one unit of arclength, unless the neutral band is narrower
_LONG_FOLD = 1.2  # times the fastest wavelength
_MOST_CURVES = 6  # in a row
_SAME = 0.03  # of a unit of arclength: a curve that ends this near a neutral wave ends at it
_BESIDE_ONSET = (-0.015, -1e-3, 1e-3, 0.015)  # of the range: rows that draw the balloon's tip
_SPARE_ROWS = 3
_FINEST = 2e-3  # of the range: rows are put no closer


class Row(NamedTuple):
    """`peak` is the uniform state's fastest wavenumber, or else that of a row beside it."""

    value: float
    peak: float
    neutral: list[float]
    curves: list[Curve]
    bands: list[Band]

    def distance(self, k: float) -> float:
        """The ratio by which a wavenumber lies outside the nearest band; below 1 within it."""
        return min((_outside(band, k) for band in self.bands), default=math.inf)

    def holds(self, k: float) -> bool:
        return self.distance(k) <= 1


@dataclass
class Family:
    """Stripes along x if the cell has one of its `axes`, or hexagons, within a `window` of k.

    `onsets` are values of the parameter, and `peak` is the wavenumber at one.
    """

    model: Model
    name: str
    dim: int
    axes: int
    window: Axis
    peak: float
    state: StateLike
    onsets: list[float]
    advance: Callable[[], None] = lambda: None
    rows: list[Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._system = jax.device_get(system_of(self.model, self.dim))
        self._guess = None if self.state is None else choose_state(self._system, self.state)
        Cell.of(self._system, self.axes, self.dim, 1.0, 0.0)

    def _uniform(self, value: float) -> tuple[System, Mode | None]:
        system = self._system.set({self.name: np.asarray(value)})
        if not system.at(np.ones(system.n)).valid:
            return system, None
        if self._guess is not None:
            mode = take(modes_near(system, self._guess[:, None])[0], 0)
            return system, mode if mode.regime < Regime.NO_STATE else None
        try:
            return system, next(iter(survey(system, quietly=True).modes), None)
        except InputError:  # ill-posed at this value
            return system, None

    def row(self, value: float) -> Row:
        """From the waves that are neutral there; and from the rows beside it, if those fail."""
        if known := [row for row in self.rows if row.value == value]:
            return known[0]
        system, mode = self._uniform(value)
        beside = self._beside(value)
        peak = beside[0].peak if beside else self.peak
        if (
            mode
            and mode.has_peak
            and mode.peak_growth > 0
            and self.window.low < mode.peak_wavenumber < self.window.high
        ):
            peak = float(mode.peak_wavenumber)
        row = Row(value, peak, [], [], [])
        row = row if mode is None else self._from_uniform(system, mode.state, row)
        self.rows = sorted([*self.rows, self._completed(row)], key=lambda row: row.value)
        self.advance()
        return self.row(value)

    def _beside(self, value: float) -> list[Row]:
        below = [row for row in self.rows if row.value < value][-1:]
        above = [row for row in self.rows if row.value > value][:1]
        return sorted(
            below + above, key=lambda row: (not row.bands, not row.curves, abs(row.value - value))
        )

    def _along_k(self, start: Start, axis: Axis, both_ways: bool, peak: float) -> Curve:
        """Past the fold at its long end a pattern is unstable, and goes on to split."""
        ends = tuple(axis.position(np.array(self.window[1:])))
        return Curve.of(start, axis, ends, both_ways, peak / _LONG_FOLD)

    def _with(self, row: Row, curve: Curve) -> Row:
        """Bands are kept in order of their distance from the fastest mode."""
        if len(curve.points) < 2:
            return row
        bands = list(row.bands)
        for band in curve.bands(row.peak):
            if not any(_are_alike(band, old) for old in bands):
                bands.append(band)
        bands.sort(key=lambda band: _outside(band, row.peak))
        return row._replace(curves=[*row.curves, curve], bands=bands)

    def _from_uniform(self, system: System, state: np.ndarray, row: Row) -> Row:
        neutral, peak = neutral_wavenumbers(system, state, self.window), row.peak
        cell = Cell.of(system, self.axes, self.dim, _TAIL, _BAND * peak)
        row = row._replace(neutral=[wave.wavenumber for wave in neutral])
        # Each growing band is entered from its short side, as the long side may lead to a harmonic.
        for k, frequency, short in sorted(
            neutral, key=lambda x: (not x[2], max(x[0] / peak, peak / x[0]))
        ):
            ratio = min([_SPAN, *(max(k / x, x / k) ** 2 for x in row.neutral if x != k)])
            axis = Axis(WAVENUMBER, k / ratio**0.5, k * ratio**0.5)
            ends = axis.position(
                np.array([c.values[-1] for c in row.curves if c.endings[1] == JOINED])
            )
            enough = len(row.curves) >= (_MOST_CURVES if not row.bands else 2 * short)
            if enough or (frequency and self.axes == 2) or (abs(ends - 0.5) < _SAME).any():
                continue
            uniform = uniform_pattern(cell, {self.name: row.value, WAVENUMBER: k}, state)
            for half in from_uniform(uniform, axis, [1] * (2 * self.axes - 1)):
                row = self._with(row, curve := self._along_k(half, axis, False, peak))
                if curve.endings[1] == Ending.CLOSED:
                    break
        return row

    def _completed(self, row: Row) -> Row:
        """Patterns outlast the uniform state's instability, and only a neighbour finds those."""
        for other in self._beside(row.value):
            if row.bands or (row.curves and not other.bands):
                break
            for seed in _seeds(other):
                if (start := self.carried(seed, self.name, row.value)) is None:
                    continue
                if not any(curve.holds(start.pattern) for curve in row.curves):
                    k = start.pattern.values[WAVENUMBER]
                    axis = Axis(WAVENUMBER, k / _SPAN**0.5, k * _SPAN**0.5)
                    start = heading(start.pattern, axis, 1, start)
                    row = self._with(row, self._along_k(start, axis, True, row.peak))
                break
        return row

    @staticmethod
    def carried(start: Start, name: str, value: float) -> Start | None:
        """The pattern of the same branch at another value, unless a fold lies between."""
        now = start.pattern.values[name]
        if math.isclose(now, value, rel_tol=1e-9):
            return start._replace(pattern=start.pattern.set(name, value))
        axis = Axis(name, min(now, value), max(now, value))
        steps = STEPS._replace(first=0.25, longest=0.5, bracket=0.02, finest=0.01, shortest=0.002)
        path = Path(
            heading(start.pattern, axis, np.sign(value - now), start), axis, Nothing(), steps
        )
        last = None
        for last in itertools.islice(path, 60):
            if last.event == FOLD:
                return None
        arrived = last and path.ending == Ending.REACHED and last.pattern.values[name] != now
        return (
            last.start._replace(pattern=last.pattern.set(name, value)) if last and arrived else None
        )

    @property
    def present(self) -> Row:
        """Patterns may be there that only a way from onset leads to."""
        now = float(self.model.params[self.name])
        if (
            not self.row(now).bands
            and self.onsets
            and len(self.rows) == 1
            and now != self.onsets[0]
        ):
            way, self.rows = Axis(self.name, *sorted((now, self.onsets[0]))), []
            self.survey(way, [now], 0)
        return self.row(now)

    def survey(self, axis: Axis, values: Sequence[float], count: int) -> None:
        """Half of so many rows evenly over the axis, and some at `values`; from onset outwards."""
        places, onsets = [*np.linspace(0, 1, max(count // 2 - 1, 2))], self.onsets
        within = [x for x in onsets if axis.low <= x <= axis.high]
        places += [axis.position(x) + offset for x in within for offset in _BESIDE_ONSET]
        wanted = {*values, *(float(axis.value(x)) for x in places if 0 <= x <= 1)}
        axis = axis.holding(min(wanted | {*onsets})).holding(max(wanted | {*onsets}))
        origins = axis.position(np.array([*onsets] or [*values]))
        for value in sorted(wanted, key=lambda x: abs(axis.position(x) - origins).min()):
            self.row(value)
        # A row that came before its neighbour had none to start from.
        for index in (*range(1, len(self.rows)), *range(len(self.rows) - 2, -1, -1)):
            if not self.rows[index].curves and not onsets:
                self.rows[index] = self._completed(self.rows[index])

    def refine(self, axis: Axis, count: int) -> None:
        """Until the axis has so many rows, add one where the stable region is least well known."""
        while len(rows := [row for row in self.rows if axis.low <= row.value <= axis.high]) < count:
            ends = [math.log(edge.value) for row in rows for band in row.bands for edge in band[:2]]
            span = np.ptp(ends) if ends else 1.0
            gaps = np.diff(places := axis.position(np.array([row.value for row in rows])))
            doubts = (
                [_doubt(*pair, span) for pair in itertools.pairwise(rows)]
                * gaps
                * (gaps > 2.1 * _FINEST)
            )
            if not doubts.any():
                return
            self.row(float(axis.value(places[doubts.argmax()] + gaps[doubts.argmax()] / 2)))

    def patterns(self, row: Row, k: float) -> Iterator[Start]:
        """Those of one wavenumber."""
        for curve in row.curves:
            for guess in curve.near(k):
                system = heading(guess.pattern, curve.axis, 1, guess).equations(curve.axis)
                if found := system.settled(guess.pattern):
                    yield heading(found, curve.axis, 1, guess)

    def stable_pattern(self, row: Row, k: float) -> Start | None:
        """Of that wavenumber, the one that is most like those of the nearest band."""
        band = min(row.bands, key=lambda band: _outside(band, k))

        def size(start: Start) -> np.ndarray:
            return start.pattern.domain.deviations(start.pattern.fields) / band.inside.units

        known = sorted(
            (band.low.start, band.inside, band.high.start),
            key=lambda x: x.pattern.values[WAVENUMBER],
        )
        places = [start.pattern.values[WAVENUMBER] for start in known]
        like = [np.interp(k, places, sizes) for sizes in np.transpose([*map(size, known)])]
        return min(
            self.patterns(row, k), key=lambda x: np.linalg.norm(size(x) - like), default=None
        )

    def column(self, k: float, axis: Axis) -> list[Band]:
        """Where on the parameter's axis one wavenumber is stable, from the rows that are known."""
        rows = [row for row in self.rows if axis.low <= row.value <= axis.high and row.bands]
        bands: list[Band] = []
        spare = _SPARE_ROWS  # a narrow window may lie between two rows
        for row in sorted(rows, key=lambda row: row.distance(k)):
            if not row.holds(k) and (bands or (spare := spare - 1) < 0):
                break
            if any(band.low.value <= row.value <= band.high.value for band in bands):
                continue
            if start := self.stable_pattern(row, k):
                curve = Curve.of(heading(start.pattern, axis, 1, start), axis, (0, 1), True)
                bands += [
                    x for x in curve.bands(row.peak) if not any(_are_alike(x, old) for old in bands)
                ]
        return sorted(bands, key=lambda band: band.low.value)

    def stable_peaks(self, row: Row, length: float) -> list[int]:
        """The numbers of stripes that are stable on a ring, whose perturbations must fit it too."""
        counts = range(
            max(math.ceil(self.window.low * length / (2 * math.pi)), 1),
            int(self.window.high * length / (2 * math.pi)) + 1,
        )

        def stable(start: Start, count: int) -> bool:
            k = start.pattern.values[WAVENUMBER]
            if row.holds(k) and len(list(self.patterns(row, k))) == 1:
                return True
            spectrum = Spectrum(start.equations(self.window), start.pattern)
            return all(spectrum.growth(j / count) <= 0 for j in range(count // 2 + 1))

        return [
            n
            for n in counts
            if any(stable(x, n) for x in self.patterns(row, 2 * math.pi * n / length))
        ]


def _outside(band: Band, k: float) -> float:
    return max(band.low.value / k, k / band.high.value)


def _are_alike(a: Band, b: Band) -> bool:
    """As when a curve comes back through a pattern's mirror image."""
    return np.allclose([a.low.value, a.high.value], [b.low.value, b.high.value], 2e-3, 0)


def _seeds(row: Row) -> list[Start]:
    """The patterns that are likeliest to last."""
    points = [point.start for curve in row.curves for point in curve.points if point.event is None]
    if not points:
        return []
    strongest = max(
        points, key=lambda start: start.pattern.domain.deviations(start.pattern.fields)[0]
    )
    return [x for band in row.bands[:2] for x in (band.inside, band.low.start)] + [strongest]


def _doubt(a: Row, b: Row, span: float) -> float:
    """How far the stable wavenumbers differ between two rows, as a share of all that are."""
    if len(a.bands) != len(b.bands):
        widths = [math.log(band.high.value / band.low.value) for band in a.bands + b.bands]
        return 0.5 + max(widths) / span
    edges = [
        sorted((edge for band in row.bands for edge in band[:2]), key=lambda e: e.value)
        for row in (a, b)
    ]
    moves = [
        abs(math.log(x.value / y.value)) / span
        + 0.1 * (x.kind != y.kind)
        + 0.5 * ((x.kind == "limit") != (y.kind == "limit"))
        for x, y in zip(*edges, strict=True)
    ]
    return sum(moves) + 0.02 * bool(a.curves or b.curves) + 0.1 * (bool(a.curves) != bool(b.curves))

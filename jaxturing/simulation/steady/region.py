"""What `balloon` returns."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxturing.errors import InputError, NoAnswerError, positive
from jaxturing.model import Model
from jaxturing.numerics.arrays import as_list, is_traced
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.simulation.steady.bands import Edge
from jaxturing.simulation.steady.curve import Axis
from jaxturing.simulation.steady.family import Family, Row
from jaxturing.simulation.steady.periodic import KINDS
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


_DRIFT = 1.3  # the ratio between spans of two rows that may yet be one band


class BoundaryPoint(NamedTuple):
    """On the `side` short or long of one stable `band`. Patterns travel along x at `speed`.

    `kind` is eckhaus, zigzag, period doubling, hopf, fold, transverse, modulation, branch point or
    onset; or limit or stall, where the search ended and the pattern was still stable.
    """

    value: float
    wavelength: Any
    side: str
    kind: str
    band: int
    speed: float


class Span(NamedTuple):
    """Wavelengths at one value. Those of one `band` join up from value to value."""

    value: float
    short: float
    long: float
    band: int


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Balloon:
    """Where patterns of one `kind` exist and are stable, at the `values` of a `parameter`.

    - `boundary`: the stable region's edge, as a `BoundaryPoint` for each side at each value.
    - `stable_wavelengths`: (low, high) at the parameter's `present` value, or None. If there are
      several `stable_bands`, it is the one nearest to the fastest mode.
    - `existence`, `neutral`: the `Span`s in which there is a pattern, stable or not; and pairs of a
      value and a wavelength that neither grows nor decays on the uniform state.
    - `stable_peaks`: on a ring of that `length`, if one was given.
    - `data`: all of it as an `xarray.DataTree`.
    """

    name: str
    parameter: str
    range: tuple[float, float]
    wavelengths: tuple[float, float]
    dim: int
    kind: str
    present: float
    values: list[float]
    existence: list[Span]
    neutral: list[tuple[float, float]]
    length: float | None
    stable_peaks: list[int] | None
    notes: list[str]
    model: Model | None
    _points: list[BoundaryPoint]
    _now: list[BoundaryPoint]
    _edges: dict[BoundaryPoint, Edge] = field(default_factory=dict)

    def _smooth(self, point: BoundaryPoint, fixed: Sequence[str] = ()) -> Any:
        """Its wavelength, with derivatives in the parameters that are being differentiated."""
        wavelength, params = point.wavelength, self.model.params if self.model else {}
        for name, value in params.items():
            if is_traced(value) and name not in fixed:
                with one_blas_thread():
                    slope = -self._edges[point].slope(name) * point.wavelength**2 / (2 * math.pi)
                if not math.isfinite(slope):
                    raise NoAnswerError(
                        f"the {point.kind} edge at {self.parameter} = {point.value:.7g} has no "
                        f"derivative in {name}. Take it at another value."
                    )
                wavelength = wavelength + slope * _change(value)
        return wavelength

    @cached_property
    def boundary(self) -> list[BoundaryPoint]:
        return [x._replace(wavelength=self._smooth(x, [self.parameter])) for x in self._points]

    @property
    def stable_wavelengths(self) -> tuple[Any, Any] | None:
        return (self._smooth(self._now[0]), self._smooth(self._now[1])) if self._now else None

    @property
    def stable_bands(self) -> list[tuple[float, float]]:
        return sorted(span[1:3] for span in _spans(self._now))

    @property
    def stable(self) -> list[Span]:
        return _spans(self._points)

    def to_dict(self) -> dict[str, Any]:
        """What `jaxturing balloon --json` prints."""
        plain = ("parameter", "range", "wavelengths", "dim", "kind", "present", "values")
        return {
            "model": self.name,
            **{name: getattr(self, name) for name in plain},
            "stable_wavelengths": [point.wavelength for point in self._now[:2]] or None,
            "edges": [point.kind for point in self._now[:2]] or None,
            "stable_bands": self.stable_bands,
            "boundary": [point._asdict() for point in self._points],
            "existence": [span._asdict() for span in self.existence],
            **{
                name: getattr(self, name) for name in ("neutral", "length", "stable_peaks", "notes")
            },
        }

    @property
    def data(self) -> "xarray.DataTree":
        from jaxturing.simulation.steady.storage import balloon_tree

        return balloon_tree(self)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a NetCDF file, which `load_balloon` and xarray open."""
        from jaxturing.simulation.steady.storage import write

        write(self.data, path, overwrite)

    def plot(
        self,
        path: PathLike | None = None,
        overwrite: bool = False,
        *,
        observed: Any = (),
        at: Any = None,
    ) -> "Figure":
        """With any `observed` wavelengths, in the model's unit; as points if seen `at` values."""
        from jaxturing.plotting.balloon import balloon_figure
        from jaxturing.plotting.figure import finish

        lengths = observed_lengths(observed)
        if at is not None and np.size(at) not in (1, len(lengths)):
            raise InputError(
                f"at has {np.size(at)} values for {len(lengths)} wavelengths. Give one for each."
            )
        return finish(balloon_figure(self, self._points, lengths, at), path, overwrite)

    def __repr__(self) -> str:
        head = f"Balloon of {self.name} ({self.kind}, {self.dim}D). At {self.parameter} = {self.present:.6g}"
        bands = [
            f"{a.wavelength:.5g} ({a.kind}) to {b.wavelength:.5g} ({b.kind})"
            for a, b in zip(self._now[::2], self._now[1::2], strict=True)
        ]
        found = (
            f" the stable wavelengths are {' and '.join(bands)}." if bands else " none is stable."
        )
        peaks = [f"Stable numbers of peaks: {self.stable_peaks}"] * (self.length is not None)
        return "\n".join([head + found, *peaks, *self.notes])


def observed_lengths(observed: Any) -> np.ndarray:
    """Of numbers or measurements. One of a list gives every wavelength in it."""

    def own(item: Any) -> Any:
        listed = getattr(getattr(item, "observation", item), "wavelengths", None)
        return getattr(item, "wavelength", item) if listed is None else listed

    try:
        lengths = np.hstack(
            [[], *(np.ravel(own(item)).astype(float) for item in as_list(observed))]
        )
    except (TypeError, ValueError):
        raise InputError(f"observed = {observed!r} is not valid. Give wavelengths.") from None
    for length in lengths[~(lengths > 0) | np.isinf(lengths)][:1]:
        positive("wavelength", float(length))
    return lengths


@jax.custom_jvp
def _change(value: Any) -> Any:
    return 0 * value


@_change.defjvp
def _change_jvp(primals: tuple, tangents: tuple) -> tuple:
    if is_traced(primals):
        raise InputError("a balloon's edges have first derivatives only. Difference those.")
    return 0 * primals[0], tangents[0]


def _spans(points: list[BoundaryPoint]) -> list[Span]:
    pairs = zip(points[::2], points[1::2], strict=True)
    return [Span(a.value, a.wavelength, b.wavelength, a.band) for a, b in pairs]


def _linked(rows: Iterable[tuple[float, list[tuple[float, float]]]]) -> list[Span]:
    """A span joins the nearest of the row before: one that it overlaps, or the only one."""
    spans: list[Span] = []
    before: list[Span] = []
    labels = itertools.count()
    for value, intervals in rows:
        lone, found = len(before) == len(intervals) == 1, []
        for short, long in intervals:
            overlaps = [min(long, old.long) / max(short, old.short) for old in before]
            joins = overlaps and (lone or max(overlaps) > 1 / _DRIFT)
            found.append(
                Span(
                    value,
                    short,
                    long,
                    before.pop(int(np.argmax(overlaps))).band if joins else next(labels),
                )
            )
        spans, before = spans + found, found
    return spans


def _extents(row: Row) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for short, long in sorted(
        (2 * math.pi / c.values.max(), 2 * math.pi / c.values.min()) for c in row.curves
    ):
        if merged and short <= merged[-1][1]:
            short, old = merged.pop()
            long = max(long, old)
        merged.append((float(short), float(long)))
    return merged


def region_of(
    model: Model, family: Family, axis: Axis, length: Any = None, peaks: list[int] | None = None
) -> Balloon:
    rows, edges = [row for row in family.rows if axis.low <= row.value <= axis.high], {}

    def points(rows: list[Row]) -> list[BoundaryPoint]:
        lengths = [
            (
                row.value,
                [(2 * math.pi / b.high.value, 2 * math.pi / b.low.value) for b in row.bands],
            )
            for row in rows
        ]
        found = []
        for span, band in zip(
            _linked(lengths), (band for row in rows for band in row.bands), strict=True
        ):
            for side, edge in (("short", band.high), ("long", band.low)):
                speed = float(edge.start.pattern.speeds[0] / edge.value)
                found.append(
                    BoundaryPoint(
                        span.value,
                        getattr(span, side),
                        side,
                        edge.kind,
                        span.band,
                        round(speed, 9) + 0.0,
                    )
                )
                edges[found[-1]] = edge
        return found

    boundary, now = points(rows), points([family.present])
    window = (2 * math.pi / family.window.high, 2 * math.pi / family.window.low)
    kinds, notes = {point.kind for point in boundary + now}, []
    if "limit" in kinds:
        notes.append(
            f"Patterns are still stable at an end of the wavelengths looked at, {window[0]:.4g} to {window[1]:.4g}. Widen them with --wavelengths (wavelengths=)."
        )
    if stalls := sorted({f"{x.value:.5g}" for x in boundary + now if x.kind == "stall"}, key=float):
        notes.append(
            f"At {axis.name} = {', '.join(stalls)} the patterns became too sharp or too hard to follow while still stable, so more may be."
        )
    if not any(row.curves for row in rows):
        notes.append("No periodic pattern was found in this range.")
    return Balloon(
        name=model.name,
        parameter=axis.name,
        range=axis[1:],
        wavelengths=window,
        dim=family.dim,
        kind=KINDS[family.axes - 1],
        present=family.present.value,
        values=[row.value for row in rows],
        existence=_linked((row.value, _extents(row)) for row in rows),
        neutral=[(row.value, 2 * math.pi / k) for row in rows for k in row.neutral],
        length=length and float(length),
        stable_peaks=peaks,
        notes=notes,
        model=model,
        _points=boundary,
        _now=now,
        _edges=edges,
    )

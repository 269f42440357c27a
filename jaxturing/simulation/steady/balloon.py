"""`balloon`: the wavelengths at which periodic patterns are stable, against a parameter."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import check_analysable
from jaxturing.errors import InputError, NoAnswerError, positive, whole_number
from jaxturing.model import Model, as_model
from jaxturing.numerics.arrays import is_staged, without_derivatives
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.progress import progress_bar
from jaxturing.simulation.steady.curve import Axis
from jaxturing.simulation.steady.domain import WAVENUMBER
from jaxturing.simulation.steady.family import Family, Row
from jaxturing.simulation.steady.onsets import FAR, is_onset, is_unlike, search
from jaxturing.simulation.steady.periodic import KINDS, check_kind
from jaxturing.simulation.steady.region import Balloon, BoundaryPoint, Span
from jaxturing.space.linearise import named_dim

ROWS, MOST_ROWS = 16, 400

_SHORTER, _LONGER = 5, 10  # than the wavelength at onset, by default
_PAST_FASTEST = 6  # and than the fastest mode at the present value
_WIDEST = 1000  # ratio of the longest wavelength to the shortest
_SCOUTS = 3  # rows that lead from an onset outside the range into it
_DRIFT = 1.3  # the ratio between spans of two rows that may yet be one band
_MOST_PEAKS = 400  # on a ring, at the wavelength of onset


def balloon(
    model: Model,
    parameter: str,
    range: Sequence[float] | None = None,
    *,
    dim: int | None = None,
    state: StateLike = None,
    kind: str = "stripes",
    wavelengths: Sequence[float] | None = None,
    rows: int = ROWS,
    length: float | None = None,
    progress: bool = False,
) -> Balloon:
    """The Busse balloon: where periodic patterns exist, and where they are stable.

    At each value of the parameter the patterns are followed in wavelength. One is stable if no
    Bloch wave exp(iq·x)·v(x) grows on it, for any q (Busse, "Non-linear properties of thermal
    convection"). The edges work under `grad` and `jacfwd`, but not under `jit` or `vmap`.

    Args:
        model: The model.
        parameter: The name of the parameter to vary.
        range: Its lowest and highest value; by default well past its present value and its onset.
        dim: 1 by default. In 2, stripes must also withstand waves along their crests.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        kind: `"stripes"`, whose crests lie across x and may travel; or `"hexagons"`.
        wavelengths: The shortest and longest to look at. By default from a fifth of that at onset
            to ten times it.
        rows: At how many values of the parameter. They crowd where the edges change most.
        length: Also find the numbers of peaks that are stable on a ring this long.
        progress: Show a progress bar.

    Returns:
        The `Balloon`, with its `boundary`, the present `stable_wavelengths`, `plot` and `save`.

    Example:
        Swift–Hohenberg stripes zigzag if their wavelength is above 2π.

        >>> import jaxturing as jt
        >>> def swift_hohenberg(y, p, space):
        ...     u, curvature = y[0], space.laplacian(y[0])
        ...     return (p.r - 1) * u - 2 * curvature - space.laplacian(curvature) - u**3
        >>> model = jt.Model(swift_hohenberg, "u", {"r": 0.1}, signed=True)
        >>> found = jt.balloon(model, "r", (0.05, 0.1), dim=2, rows=2)
        >>> [(edge.kind, round(edge.wavelength, 2)) for edge in found.boundary[-2:]]
        [('eckhaus', 5.77), ('zigzag', 6.28)]
    """
    if is_staged(without_derivatives(as_model(model))):
        raise InputError("a balloon cannot be traced by jit or vmap. Use grad or jacfwd alone.")
    plain = jax.device_get(without_derivatives(model))
    count = whole_number("rows", rows, 2, MOST_ROWS)
    with one_blas_thread(), progress_bar(f"Balloon of {model.name}", count, progress) as report:
        family, axis = family_of(plain, parameter, range, dim, state, kind, wavelengths)
        if length is not None:
            _check_ring(family, length)
        explore(family, axis, count, report)
        peaks = None if length is None else family.stable_peaks(family.present, float(length))
        return region_of(model, family, axis, length, peaks)


def _check_ring(family: Family, length: float) -> None:
    if family.dim != 1:
        raise InputError("a ring has one dimension. Drop length, or give --dim 1 (dim=1).")
    if (peaks := positive("length", length) * family.peak / (2 * math.pi)) > _MOST_PEAKS:
        raise InputError(
            f"length = {length:g} holds about {peaks:.0f} peaks; the limit is {_MOST_PEAKS}. So "
            "long a ring is as good as endless: read stable_wavelengths."
        )


def family_of(
    model: Model,
    name: str,
    range: Any,
    dim: int | None,
    state: StateLike,
    kind: str,
    wavelengths: Any = None,
    factor: float = FAR,
) -> tuple[Family, Axis]:
    """With no rows yet, and the range to put them in. By default that is a `factor` either way."""
    dim = check_kind(kind, dim) or min(named_dim(model), 2)
    check_analysable(model, dim)
    axis, found, nearest, fastest = search(model, name, range, dim, state, factor, widen=False)
    onsets = {x.value for x in filter(is_onset, found.thresholds if found else ())}
    alike = nearest and not is_unlike(nearest.wavenumber, fastest)
    reaches = [(nearest.wavenumber, _LONGER)] if nearest and alike else []
    reaches += [(fastest, _PAST_FASTEST)] if fastest else []
    known = [k for k, _ in reaches]
    if wavelengths is not None:
        window = _checked_window(wavelengths)
    elif known:
        low = min(k / reach for k, reach in reaches)
        window = Axis(WAVENUMBER, low, _SHORTER * max(known))
    else:
        raise NoAnswerError(
            f"{model.name} has no onset of patterns of a finite wavelength in {name}, so nothing "
            "sets their size. Give --wavelengths LO HI (wavelengths=), or vary another parameter."
        )
    peak = known[0] if known else math.sqrt(window.low * window.high)
    axes, values = 1 + (kind == "hexagons"), sorted(onsets or [x.value for x in [nearest] if x])
    return Family(model, name, dim, axes, window, peak, state, values), axis


def _checked_window(wavelengths: Any) -> Axis:
    if (
        np.shape(wavelengths) != (2,)
        or not 0 < wavelengths[0] < wavelengths[1] <= _WIDEST * wavelengths[0]
    ):
        raise InputError(
            f"wavelengths = {wavelengths!r} is not valid. Give two lengths above 0, the shorter "
            f"first, within a factor of {_WIDEST}."
        )
    return Axis(WAVENUMBER, 2 * math.pi / wavelengths[1], 2 * math.pi / wavelengths[0])


def explore(family: Family, axis: Axis, count: int, report: Callable[[float], None]) -> None:
    """Fill the axis with so many rows, and add one at the present value."""
    now, values = float(family.model.params[family.name]), []
    for value in (now, *family.onsets):
        wide = axis.holding(value)
        if wide != axis:
            gap = (
                wide._replace(low=axis.high) if value > axis.high else wide._replace(high=axis.low)
            )
            values += gap.value(np.arange(1, _SCOUTS + 1) / (_SCOUTS + 1)).tolist()
    family.advance = lambda: report(sum(axis.low <= row.value <= axis.high for row in family.rows))
    family.survey(axis, [now, *values], count)
    family.refine(axis, count)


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
        notes=_notes(boundary + now, rows, axis.name, window),
        model=model,
        _points=boundary,
        _now=now,
        _edges=edges,
    )


def _notes(
    points: list[BoundaryPoint], rows: list[Row], name: str, window: tuple[float, float]
) -> list[str]:
    notes = (
        [] if any(row.curves for row in rows) else ["No periodic pattern was found in this range."]
    )
    if any(point.kind == "limit" for point in points):
        notes.append(
            f"Patterns are still stable at an end of the wavelengths looked at, {window[0]:.4g} to "
            f"{window[1]:.4g}. Widen them with --wavelengths (wavelengths=)."
        )
    if any(point.kind == "neutral" for point in points):
        notes.append("Past a neutral edge, peaks are so far apart that no rate can be told from 0.")
    if stalls := sorted({f"{x.value:.5g}" for x in points if x.kind == "stall"}, key=float):
        notes.append(
            f"At {name} = {', '.join(stalls)} the patterns became too sharp or too hard to follow "
            "while still stable, so more may be."
        )
    return notes

"""Telling a picture that was stored as one column from a transect.

Cut at the right width, a picture's rows resemble their neighbours. So do those of a periodic
transect, cut at a multiple of its period. But a picture also jumps where one row meets the next,
or, if it wraps round, resembles itself more a row further on than at any shorter distance.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import MOST_VALUES, Choices
from jaxturing.observation.readers.raster import Raster, of_array

_SHORTEST_SIDE, _MOST_OBLONG = 20, 8
_MOST_ROWS = 256  # that are looked at
_ALIKE = 0.2  # the least correlation between neighbouring rows
_SEAM = 2.5  # by which the jump between rows tops the largest within them, in units of 1/√rows
_CLIPPED = 90  # the percentile of jumps above which they may be spikes
_PEAK_BINS = 4  # of one wave's peak under a Hann window
_SEAM_WIDTHS = (1, 4, 16)  # values averaged on either side of a jump, to see it under noise
_RETURN = 0.15  # by which the correlation a row on exceeds that at shorter distances
_WAVY = 2  # the power of a row's strongest wave, over that of one wave a row
_SAME_ROWS = 0.02  # of the rows' correlation: less of it is left once their mean is removed


def unflatten(name: str, line: Raster, choices: Choices) -> Raster:
    """The picture that a 1D raster holds; else the raster, with a note if it might hold one."""
    (size,) = line.shape
    if not _widths(size) or size > MOST_VALUES or means_transect(name, choices):
        return line
    values = np.ma.filled(line.part(0, line.box)[:, 0].astype(float), np.nan)
    width, notes = picture_width(values, choices)
    if width is None:
        return line.noting(*notes)
    space = (1, 0) if line.column_major else (0, 1)
    return of_array(values.reshape(-1, width), space, bare=True, notes=(*line.notes, *notes))


def means_transect(name: str, choices: Choices) -> bool:
    if choices.layout is not None or choices.crop is None:
        return choices.layout not in (None, "grid")
    try:
        return bool(choices.crop_box(name, 1))
    except InputError:
        return False


def picture_width(values: np.ndarray, choices: Choices) -> tuple[int | None, tuple[str, ...]]:
    """The length of a row, if the values are a picture or --layout says so, and notes."""
    size, side = values.size, math.isqrt(values.size)
    square = side if side**2 == size and side >= _SHORTEST_SIDE else None
    evidence = {width: _evidence(values, width) for width in _widths(size)}
    best = side if evidence.get(square or 0) else max(evidence, key=evidence.__getitem__, default=0)
    width = best if best and evidence[best] else square if choices.layout == "grid" else None
    if width:
        return width, (
            f"its {size:,} values were read as a picture of {size // width} lines of {width} "
            "(--layout transect overrules)",
        )
    note = (
        f"read as a transect, though its values would fill {side} × {side} pixels (--layout grid)"
    )
    return None, (note,) if square else ()


def _widths(size: int) -> list[int]:
    shorter = range(max(_SHORTEST_SIDE, math.isqrt(size // _MOST_OBLONG)), math.isqrt(size) + 1)
    return sorted({width for n in shorter if size % n == 0 for width in (n, size // n)})


def _evidence(values: np.ndarray, width: int) -> float:
    """The correlation between neighbouring rows if they are a picture's, and else 0."""
    rows = values.reshape(-1, width)
    rows = rows[max(0, len(rows) - _MOST_ROWS) // 2 :][:_MOST_ROWS]
    if not (known := np.isfinite(rows)).any() or not np.ptp(rows[known]):
        return 0
    rows = np.where(known, rows - rows[known].mean(), 0)
    rows /= rows.std()
    if (alike := float(np.mean(rows[1:] * rows[:-1]))) < _ALIKE:
        return 0
    power = np.mean(np.abs(np.fft.rfft(rows)) ** 2, axis=0)
    # The weaker signs count only for a square whose rows hold more than one wave.
    likely = width**2 == values.size and power[2:].max() > _WAVY * power[1]
    own = rows - rows.mean(axis=0)
    if np.mean(own[1:] * own[:-1]) < _SAME_ROWS * alike:  # a transect of exactly that period?
        return alike * (likely and _has_seam(rows, likely))
    return alike * (_has_seam(rows, likely) or (likely and _returns(rows)))


def _has_seam(rows: np.ndarray, likely: bool) -> bool:
    line, width = rows.ravel(), rows.shape[1]
    # The steps of a transect may fall on some of the ends of rows, but hardly on most.
    typical: Callable[..., Any] = _clipped_mean if likely else np.median
    steps = [np.repeat([1.0, -1.0], n) for n in _SEAM_WIDTHS if 8 * n <= width]
    # The third difference finds the slight kink of a clean picture that wraps round.
    for kernel in (*steps, np.array([1.0, -3, 3, -1])):
        reach = kernel.size // 2
        jumps = np.abs(np.convolve(line, kernel)[reach - 1 :][: line.size]).reshape(rows.shape)
        within = max(typical(jumps[1:-1, reach : width - reach + 1], 0).max(), np.finfo("f4").eps)
        # At half the true width, only every other row would end in a seam.
        between = min(typical(jumps[first:-1:2, 0], 0) for first in (1, 2))
        if between > (1 + _SEAM / math.sqrt(len(rows))) * within:
            return True
    return False


def _clipped_mean(jumps: np.ndarray, axis: int) -> np.ndarray:
    return np.minimum(jumps, np.percentile(jumps, _CLIPPED, axis)).mean(axis)


def _returns(rows: np.ndarray) -> bool:
    line, width = rows.ravel(), rows.shape[1]
    sums = np.fft.irfft(np.abs(np.fft.rfft(line, 2 * line.size)) ** 2)[: width + 2]
    correlation = sums / (line.size - np.arange(width + 2))
    trough = 1 + int(np.argmax(np.diff(correlation[1:]) > 0))
    between, at_a_row = correlation[trough : width // 2 + 1], correlation[width]
    # Two waves along a transect come back into step too, at some distance.
    power = np.sort(np.abs(np.fft.rfft(line * np.hanning(line.size))) ** 2)
    if power[-2 * _PEAK_BINS :].sum() / power.sum() > at_a_row - _RETURN:
        return False
    return between.size > 1 and at_a_row - _RETURN > max(between.max(), 0, correlation[1] / 2)

"""A running pattern's frames: as bytes for the page, and a bounded store of them for export."""

import dataclasses
from typing import Any

import numpy as np

from jaxturing.parameters import Parameters
from jaxturing.simulation.run import Run

_MISSING = 255
_LEAST_CONTRAST = 0.1  # of a field's size, so that faint noise looks as faint as it is
_MOST_FRAMES, _MOST_BYTES = 32, 2**26


def _extent(field: Any, least_span: float) -> tuple[float, float, float]:
    """The least and the greatest value, and the span of the colours."""
    low, high = float(np.nanmin(field)), float(np.nanmax(field))
    return low, high, max(high - low, _LEAST_CONTRAST * max(-low, high), least_span) or 1.0


def described(run: Run, species: str, least_span: float) -> dict[str, Any]:
    """What looks uniform has no wavelength: that of a start's noise would mean nothing."""
    low, high, span = _extent(run.final[species], least_span)
    if high - low < 0.3 * span:
        return {"wavelength": None, "pattern": None}
    alone = dataclasses.replace(run, fields=Parameters({species: run.fields[species]}))
    return {"wavelength": alone.wavelength, "pattern": alone.pattern}


def visible_change(frames: Any, least_span: float) -> float:
    """The mean between two frames, as a share of the field's size."""
    before, after = frames
    return float(np.nanmean(np.abs(after - before))) / (
        max(np.nanmax(np.abs(after)), least_span) or 1.0
    )


def shaded(field: Any, least_span: float) -> tuple[bytes, dict[str, Any]]:
    """One byte a cell, in rows from the top, and what they stand for. In 3D, the middle slice."""
    field = np.asarray(field)
    plane = np.atleast_2d((field[..., field.shape[2] // 2] if field.ndim == 3 else field).T)[::-1]
    low, high, span = _extent(field, least_span)
    bottom = (low + high - span) / 2
    bottom = max(bottom, 0.0) if low >= 0 else bottom
    levels = np.nan_to_num(np.rint((plane - bottom) / span * (_MISSING - 1)), nan=_MISSING)
    rows, columns = plane.shape
    about = {"rows": rows, "columns": columns, "low": bottom, "high": bottom + span}
    return levels.astype(np.uint8).tobytes(), about | {"least": low, "most": high}


class Film:
    """The frames since the last change. Once it is full, every second one goes."""

    def __init__(self, run: Run, options: dict[str, Any]) -> None:
        size = sum(field.nbytes for field in run.final.values())
        self._room = min(max(_MOST_BYTES // size, 2), _MOST_FRAMES)
        self._options, self._latest = options, run
        self._kept = [_frame(run, 0)]
        self._count, self._stride, self._steps = 1, 1, int(run.steps)

    def add(self, run: Run) -> None:
        kept = self._kept + [_frame(self._latest, -1)] * (self._count % self._stride == 0)
        if len(kept) > self._room:
            kept, self._stride = kept[::2], 2 * self._stride
        self._kept, self._latest = kept, run
        self._count, self._steps = self._count + 1, self._steps + int(run.steps)

    def ending_with(self, run: Run) -> Run:
        """`run` is the latest, perhaps painted since."""
        earlier = [frame for frame in self._kept if frame[0] < run.times[-1]]
        times, stretch, *fields = map(np.array, zip(*earlier, _frame(run, -1), strict=True))
        return dataclasses.replace(
            run,
            times=times,
            fields=Parameters(dict(zip(run.species, fields, strict=True))),
            stretch=None if run.stretch is None else stretch,
            steps=self._steps,
            options=self._options,
        )


def _frame(run: Run, index: int) -> tuple[Any, ...]:
    stretch = 1.0 if run.stretch is None else run.stretch[index]
    return run.times[index], stretch, *(np.array(frames[index]) for frames in run.fields.values())

"""The wavelength of each frame of a film or stack."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxturing.errors import JaxturingWarning, warn
from jaxturing.observation.data import Observation
from jaxturing.observation.result import Measurement, NoPatternError
from jaxturing.progress import progress_bar
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WavelengthSeries:
    """What `wavelength_series` returns, with a value for each frame that was measured.

    Attributes:
        frames: their numbers, from 0.
        times: as the file states them, in seconds for a film; None if it does not.
        wavelength, uncertainty: in `unit`; NaN where a frame shows no pattern.
        kinds: spots, stripes and so on; None for such a frame.
        remarks: the warning or the refusal that a frame drew, or None.
        measurement: that of the last frame with a pattern.
    """

    frames: np.ndarray
    times: np.ndarray | None
    wavelength: np.ndarray
    uncertainty: np.ndarray
    kinds: tuple[str | None, ...]
    remarks: tuple[str | None, ...]
    measurement: Measurement

    @property
    def unit(self) -> str:
        return self.measurement.unit

    def to_rows(self) -> list[dict[str, Any]]:
        """What `jaxturing measure --series --json` prints under `series`."""
        times = [None] * self.frames.size if self.times is None else self.times.tolist()
        values = (np.where(np.isnan(v), None, v) for v in (self.wavelength, self.uncertainty))  # type: ignore[call-overload]
        columns = (self.frames.tolist(), times, *values, self.kinds, self.remarks)
        keys = ("frame", "time", "wavelength", "uncertainty", "kind", "remark")
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The last patterned frame and its spectrum, above the wavelength against time."""
        from jaxturing.plotting.figure import finish
        from jaxturing.plotting.wavelengths import series_figure

        return finish(series_figure(self), path, overwrite)

    def __repr__(self) -> str:
        return f"WavelengthSeries({self.frames.size} frames, ending at {self.measurement})"


def series_of(
    frames: Iterable[tuple[int, Observation]],
    count: int | None,
    measure: Callable[[Observation], Measurement],
    show_progress: bool,
) -> WavelengthSeries:
    rows: list[tuple[Any, ...]] = []
    last: Measurement | None = None
    doubted = 0
    with progress_bar("measuring frames", count, show_progress) as advance:
        for number, frame in frames:
            time = None if frame.times is None else frame.times[0]
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", JaxturingWarning)
                try:
                    last = measure(frame)
                except NoPatternError as error:
                    failure = error
                    rows.append((number, time, math.nan, math.nan, None, str(error)))
                else:
                    remark = " ".join(str(warning.message) for warning in caught) or None
                    doubted += remark is not None
                    rows.append(
                        (number, time, last.wavelength, last.uncertainty, last.kind, remark)
                    )
            advance(number + 1)
    if last is None:
        message = f"no frame of the {len(rows)} measured has a pattern. The last: {failure}"
        raise failure.about(frame.source, message)
    numbers, times, wavelength, uncertainty, kinds, remarks = zip(*rows, strict=True)
    counts = {"show no pattern": np.isnan(wavelength).sum(), "drew a warning": doubted}
    if what := " and ".join(f"{count} {text}" for text, count in counts.items() if count):
        warn(f"{last.observation.source}: of {len(rows)} frames, {what}. Their remarks say why.")
    moments = None if times[0] is None else np.array(times)
    measured = np.array(wavelength), np.array(uncertainty)
    return WavelengthSeries(np.array(numbers), moments, *measured, kinds, remarks, last)

"""The entry points: reading an observation, and measuring it as a whole, by place or by frame."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from jaxturing.errors import (
    InputError,
    JaxturingWarning,
    NoAnswerError,
    positive,
    unknown_name,
    warn,
    whole_number,
)
from jaxturing.observation.data import Observation
from jaxturing.observation.fields import measure_field
from jaxturing.observation.map_result import WavelengthMap
from jaxturing.observation.mapping import MOST_WHOLE, map_of
from jaxturing.observation.points import measure_points
from jaxturing.observation.readers import each_frame, open_tiles, read
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.result import Measurement, NoPatternError
from jaxturing.observation.series import WavelengthSeries, series_of
from jaxturing.observation.views import Limits

_STATISTICS = ("median", "mean")


def read_observation(
    source: Any,
    *,
    pixel_size: float | Sequence[float] | None = None,
    unit: str | None = None,
    column: str | None = None,
    frame: int | None = None,
    channel: str | int | None = None,
    crop: Any = None,
    mask: Any = None,
    layout: str | None = None,
    x: str | None = None,
    y: str | None = None,
    where: str | Sequence[str] | None = None,
    group: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Observation:
    """Read a picture, a map, a film, an array or a table, without measuring it.

    A file's format is told from its first bytes, and then from its name. A table's layout is told
    from its columns' names, and then from their numbers. What was assumed is listed in `notes`.

    Args:
        source: a path, an array, an xarray object or a pandas DataFrame.
        pixel_size: the length of a pixel (one number, or one an axis), overruling the file's. For
            a table, the length of one unit of its numbers.
        unit: the unit of `pixel_size`; without one, the unit to convert the file's own to.
        column: the column of a table, or the variable of a NetCDF, .npz or .mat file.
        frame: one frame of a stack, from 0, or from -1 backwards. By default all are read.
        channel: red, green, blue, alpha or a number from 0. By default the brightness.
        crop: `"x0:x1,y0:y1"` or `((x0, x1), (y0, y1))`, in pixels (from the top left of a
            picture), or in the coordinates of a transect or of points.
        mask: a file or array of the source's shape that is 0 or black where data do not count.
        layout: what a table or array holds: transect, grid, points or list.
        x: the column of positions.
        y: the column of second coordinates.
        where: conditions that rows must meet, such as `"qc=1"` or `"area>=100"`.
        group: the column or columns whose values split the rows into groups;
            `"none"` to pool points.
        sheet: the sheet of a workbook. By default the first with numbers.
        decimal: `"."` or `","`, where a table leaves it open.
        encoding: that of a text file in a legacy code page.

    Returns:
        An `Observation`, with `frames` and `spacing`, `points` or `wavelengths`, in its `unit`.

    Raises:
        InputError: the source is missing, damaged, too large or ambiguous.

    Example:
        >>> import numpy as np
        >>> import jaxturing as jt
        >>> film = np.zeros((5, 64, 48))
        >>> seen = jt.read_observation(film, pixel_size=0.5, unit="mm", crop="0:32,:")
        >>> seen.layout, seen.frames.shape, seen.spacing, seen.unit
        ('grid', (5, 32, 48), (0.5, 0.5), 'mm')
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    return read(source, Choices(**options, all_frames=True))


def measure(
    source: Any,
    *,
    pixel_size: float | Sequence[float] | None = None,
    unit: str | None = None,
    range: Sequence[float] | None = None,
    column: str | None = None,
    frame: int | None = None,
    channel: str | int | None = None,
    crop: Any = None,
    mask: Any = None,
    layout: str | None = None,
    x: str | None = None,
    y: str | None = None,
    where: str | Sequence[str] | None = None,
    group: str | Sequence[str] | None = None,
    statistic: str = "median",
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Measurement:
    """Measure the wavelength of an observed pattern, with its uncertainty.

    In a picture, local spectra first find where the pattern is, in brightness or in hue.
    The field is detrended and tapered, and peaks of its radially averaged periodogram are tested
    against a fitted background that never rises with frequency. The wavelength is that of
    `field_wavelength`'s estimator on the main peak's excess power, with frequencies sharpened as in
    Auger and Flandrin, "Improving the readability of time-frequency and time-scale representations
    by the reassignment method". Points go through their structure factor, and a list is summed up.

    Args:
        source: an `Observation`, or anything that `read_observation` takes. That function also
            describes the keywords not listed here. Of a stack, the last frame is measured unless
            one is chosen.
        range: the shortest and longest wavelength to look for, in `unit`.
        statistic: the median or the mean, for a list of wavelengths.

    Returns:
        A `Measurement`, with the `wavelength`, its `uncertainty`, the `kind` and all the `peaks`.

    Raises:
        InputError: the source is missing, damaged, too large or ambiguous.
        NoAnswerError: it shows no pattern. The error's `plot()` shows what was looked at.

    Example:
        >>> import numpy as np
        >>> import jaxturing as jt
        >>> x, y = np.indices((128, 128))
        >>> noise = np.random.default_rng(0).normal(0, 0.3, x.shape)
        >>> picture = np.cos(2 * np.pi * (0.6 * x + 0.8 * y) / 14) + x / 50 + noise
        >>> result = jt.measure(picture, pixel_size=0.5, unit="mm")
        >>> round(result.wavelength, 1), result.unit, result.kind
        (7.0, 'mm', 'stripes')
    """
    options = {k: v for k, v in locals().items() if k not in ("source", "range", "statistic")}
    choices, within = Choices(**options), _checked_range(range)
    if statistic not in _STATISTICS:
        raise unknown_name("--statistic", statistic, _STATISTICS)
    if isinstance(source, Observation):
        choices.refuse(source.source, "which has been read already", *options)
    observation = source if isinstance(source, Observation) else read(source, choices)
    if observation.groups:
        return _measure_groups(observation, within, statistic)
    return _measure_one(observation, within, statistic)


def wavelength_map(
    source: Any, *, range: Sequence[float] | None = None, progress: bool = False, **reading: Any
) -> WavelengthMap:
    """Map the local wavelength and orientation of a picture or a raster of any size.

    Each cell takes the scale that stands out most in a window about five wavelengths wide, within
    a factor of 2.8 of the whole pattern's, and then the mean of the reassigned waves at that scale.
    The raster is read and computed in tiles.

    Args:
        source: an `Observation`, or a 2D source that `read_observation` takes.
        range: the shortest and longest wavelength to look for, in the unit of the result.
        progress: whether to show a bar.
        reading: the keywords of `read_observation`.

    Returns:
        A `WavelengthMap`, with arrays `wavelength` and `orientation`, `save` and `plot`.

    Raises:
        InputError: the source is missing, damaged, or not 2D.
        NoAnswerError: it shows no pattern.

    Example:
        >>> import numpy as np
        >>> import jaxturing as jt
        >>> x = np.indices((240, 120))[0]
        >>> halves = np.cos(2 * np.pi * x / np.where(x < 120, 8, 12))
        >>> local = jt.wavelength_map(halves).wavelength
        >>> [round(float(np.median(half))) for half in np.array_split(local, 2)]
        [8, 12]
    """
    choices, within = _choices(reading), _checked_range(range)
    with open_tiles(source, choices) as tiles:
        whole = None
        if math.prod(tiles.shape) <= MOST_WHOLE:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", JaxturingWarning)  # opening it gave them already
                seen = source if isinstance(source, Observation) else read(source, choices)
            whole = _measure_one(seen, within, "median")
        return map_of(tiles, whole, within, progress)


def wavelength_series(
    source: Any,
    *,
    every: int = 1,
    range: Sequence[float] | None = None,
    progress: bool = False,
    **reading: Any,
) -> WavelengthSeries:
    """Measure the frames of a film, a stack or a run, one at a time.

    Args:
        source: an `Observation`, or a source of frames that `read_observation` takes.
        every: the step from one measured frame to the next.
        range: the shortest and longest wavelength to look for, in the unit of the result.
        progress: whether to show a bar.
        reading: the keywords of `read_observation`, but for `frame`.

    Returns:
        A `WavelengthSeries`, with `times`, `wavelength` and `uncertainty`. A frame without a
        pattern has NaN, and a warning counts those.

    Raises:
        InputError: the source is missing, damaged, or has no frames.
        NoAnswerError: no frame shows a pattern.

    Example:
        >>> import numpy as np
        >>> import jaxturing as jt
        >>> x = np.indices((96, 96))[0]
        >>> film = [np.cos(2 * np.pi * x / wavelength) for wavelength in (8, 9, 10, 11, 12)]
        >>> jt.wavelength_series(film, every=2).wavelength.round(1).tolist()
        [8.0, 10.0, 12.0]
    """
    choices, within = _choices(reading), _checked_range(range)
    choices.refuse("a series", "which takes every frame", "frame")
    step = whole_number("--every", every, 1, 10**9)

    def measure_frame(frame: Observation) -> Measurement:
        if frame.frames is None or frame.groups:
            raise InputError(f"{frame.source} is a table, with no frames. Leave out --series.")
        return _measure_one(frame, within, "median")

    count, frames = each_frame(source, choices)
    numbered = itertools.islice(enumerate(frames), 0, None, step)
    return series_of(numbered, count, measure_frame, progress)


def _choices(reading: dict[str, Any]) -> Choices:
    known = [field.name for field in dataclasses.fields(Choices) if field.default is None]
    for name in reading:
        if name not in known:
            raise unknown_name("keyword", name, known)
    return Choices(**reading)


def _checked_range(given: Any) -> Limits:
    if given is None:
        return None
    if np.shape(given) != (2,):
        raise InputError(f"--range {given!r} is not valid. Give two wavelengths, LO and HI.")
    low = 0.0 if given[0] == 0 else positive("--range LO", given[0])
    high = math.inf if given[1] == math.inf else positive("--range HI", given[1])
    if low >= high:
        raise InputError(f"--range {low:g} {high:g} is empty. Give the shorter wavelength first.")
    return low, high


def _measure_one(observation: Observation, within: Limits, statistic: str) -> Measurement:
    if observation.wavelengths is not None:
        return _measure_list(observation, observation.wavelengths, within, statistic)
    if observation.points is not None:
        return measure_points(observation, observation.points, within)
    assert observation.field is not None
    return measure_field(observation, observation.field, within)


def _measure_list(
    observation: Observation, values: np.ndarray, within: Limits, statistic: str
) -> Measurement:
    name = observation.source
    if within is not None:
        inside = (values >= within[0]) & (values <= within[1])
        if inside.any() and not inside.all():
            warn(f"{name}: dropped {np.sum(~inside):,} of {inside.size:,} rows outside --range.")
        values = values[inside]
    if values.size < 2:
        raise NoAnswerError(
            f"{name} has {values.size} usable wavelengths, too few for an uncertainty. Give more "
            "rows, or loosen --where or --range."
        )
    summary = {
        "count": values.size,
        "mean": float(values.mean()),
        "median": float(np.median(values)),
        "standard_deviation": float(values.std(ddof=1)),
    }
    error = summary["standard_deviation"] / math.sqrt(values.size)
    error = error if statistic == "mean" else _error_of_median(values)
    return Measurement(observation, summary[statistic], error, summary=summary)


def _error_of_median(values: np.ndarray) -> float:
    """Maritz and Jarrett's estimate, which assumes no distribution."""
    half = (values.size + 1) / 2
    weights = np.diff(special.betainc(half, half, np.linspace(0, 1, values.size + 1)))
    ordered = np.sort(values)
    return math.sqrt(weights @ (ordered - weights @ ordered) ** 2)


def _measure_groups(observation: Observation, within: Limits, statistic: str) -> Measurement:
    """Each group, under a result for them all: of the pooled list, or else the groups' mean."""
    groups, failures = {}, []
    for label, group in observation.groups.items():
        try:
            groups[label] = _measure_one(group, within, statistic)
        except (InputError, NoAnswerError) as error:
            failures.append(error)
    if not groups and observation.layout != "list":
        first = failures[0]
        if isinstance(first, NoPatternError) and len(failures) > 1:
            message = f"none of the {len(failures)} groups could be measured. The first: {first}"
            raise first.about(observation.source, message)
        raise first
    for failure in failures:
        warn(f"a group was left out: {failure}")
    if observation.layout == "list":
        return dataclasses.replace(_measure_one(observation, within, statistic), groups=groups)

    parts = list(groups.values())
    wavelengths = np.array([part.wavelength for part in parts])
    within_groups = np.mean([part.uncertainty**2 for part in parts])
    between_groups = wavelengths.var(ddof=1) if len(parts) > 1 else 0
    spacings = [part.spot_spacing for part in parts if part.spot_spacing]
    return Measurement(
        observation,
        float(wavelengths.mean()),
        math.sqrt(max(within_groups, between_groups) / len(parts)),
        spot_spacing=float(np.mean(spacings)) if len(spacings) == len(parts) else None,
        groups=groups,
    )

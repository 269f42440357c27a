"""Values on a grid, in the order of their file, and the steps from there to an observation."""

import dataclasses

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.data import Observation
from jaxturing.observation.readers.choices import Choices


@dataclasses.dataclass(frozen=True)
class Raster:
    frames: np.ndarray  # floats of shape (frame, ...), NaN where there are no data
    picture: bool = False  # frames are (row from the top, column), not (x, y)
    spacing: tuple[float, ...] | None = None  # along x, y, z
    unit: str | None = None
    times: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def frame_notes(chosen: slice, count: int) -> tuple[str, ...]:
    if chosen.stop - chosen.start == count:
        return ()
    return (f"frame {chosen.start} of 0 to {count - 1} (--frame)",)


def to_observation(
    name: str, raster: Raster, choices: Choices, keep: np.ndarray | None
) -> Observation:
    frames = raster.frames
    frames[np.isinf(frames)] = np.nan
    if keep is not None:
        if keep.shape != frames.shape[1:]:
            raise InputError(
                f"the mask has shape {keep.shape}, but {name} has {frames.shape[1:]}. Give a mask "
                "of the same size as the whole observation."
            )
        frames[:, ~keep] = np.nan
    if raster.picture:
        frames = frames.swapaxes(1, 2)
    ndim = frames.ndim - 1
    box = []
    for axis, n, (start, end) in zip(
        "xyz", frames.shape[1:], choices.crop_box(name, ndim), strict=False
    ):
        if any(np.isfinite(edge) and not 0 <= edge <= n for edge in (start, end)) or start >= n:
            raise InputError(
                f"--crop {start:g}:{end:g} lies outside {name}, whose {axis} runs over {n} pixels. "
                f"Stay within 0:{n}."
            )
        box.append(slice(int(max(start, 0)), int(min(end, n))))
    frames = frames[:, *box]
    if raster.picture:
        frames = frames[:, :, ::-1]
    spacing, unit = choices.spacing(name, ndim, raster.spacing, raster.unit)
    return Observation(
        name,
        "transect" if ndim == 1 else "grid",
        unit,
        np.ascontiguousarray(frames),
        spacing,
        raster.times,
        notes=raster.notes,
    )

"""An observation as it was read, before anything is measured."""

import dataclasses
from collections.abc import Mapping

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """What `read_observation` returns. Lengths are in `unit`.

    Attributes:
        source: the file's name, or "array".
        layout: "grid" (a picture too), "transect", "points" or "list".
        frames: for a grid or transect, floats of shape (frame, x[, y]); NaN where masked.
        spacing: the distance between the points of a frame, one number an axis.
        times: the time of each frame, if the file states it.
        points: for points, their coordinates, of shape (point, 2).
        wavelengths: for a list, its values.
        groups: the same for each group of a table's rows, by label.
        notes: what was assumed in reading.
    """

    source: str
    layout: str
    unit: str
    frames: np.ndarray | None = None
    spacing: tuple[float, ...] = ()
    times: np.ndarray | None = None
    points: np.ndarray | None = None
    wavelengths: np.ndarray | None = None
    groups: Mapping[str, "Observation"] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def field(self) -> np.ndarray | None:
        """The last frame; None for points and lists."""
        return None if self.frames is None else self.frames[-1]

    def __repr__(self) -> str:
        data = next((d for d in (self.frames, self.points, self.wavelengths) if d is not None), ())
        return f"Observation({self.source!r}, {self.layout}, {np.shape(data)}, unit={self.unit!r})"

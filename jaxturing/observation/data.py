"""An observation as it was read, before anything is measured."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np


@dataclasses.dataclass(frozen=True)
class Placement:
    """Where a grid lies in its source, and on a map.

    Attributes:
        start: where `--crop` began, in the numbers that it takes, one an axis.
        from_top: whether those numbers count rows down from the top, as in a picture.
        step: how much those numbers grow from one point to the next: 1, but for a table's transect.
        transform: `(a, b, c, d, e, f)`, if the source has coordinates. The place `(i, j)`, in cells
            from the outer corner of `field[0, 0]`, lies at `(a·i + b·j + c, d·i + e·j + f)`.
        crs: the projection of those coordinates as WKT, if the source names one.
    """

    start: tuple[float, ...] = (0, 0, 0)
    from_top: bool = False
    step: float = 1.0
    transform: tuple[float, ...] | None = None
    crs: str | None = None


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
        placement: where a grid lies in its source, and on a map.
        colours: the last frame's red, green and blue, of shape (x, y, 3), if `frames` holds their
            brightness only because no channel was chosen.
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
    placement: Placement = Placement()
    colours: np.ndarray | None = None

    @property
    def field(self) -> np.ndarray | None:
        """The last frame; None for points and lists."""
        return None if self.frames is None else self.frames[-1]

    def __repr__(self) -> str:
        data = next((d for d in (self.frames, self.points, self.wavelengths) if d is not None), ())
        return f"Observation({self.source!r}, {self.layout}, {np.shape(data)}, unit={self.unit!r})"


@dataclasses.dataclass(frozen=True, eq=False)
class Tiles:
    """One 2D frame that is read in parts, since it may be larger than memory.

    Attributes:
        shape: its cells along x and y, once cropped.
        read: takes a slice of x and one of y, and gives what `Observation.field` would hold there.
        spacing_at: takes a cell's x and y, and gives the lengths of its sides on the ground. They
            change across a map in degrees. `spacing` has those of the middle.
    """

    source: str
    shape: tuple[int, int]
    spacing: tuple[float, ...]
    unit: str
    placement: Placement
    notes: tuple[str, ...]
    read: Callable[[slice, slice], np.ndarray]
    spacing_at: Callable[[float, float], tuple[float, ...]]

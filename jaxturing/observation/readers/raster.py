"""Values on a grid, as every reader hands them over: described, and not yet decoded."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

Box = tuple[slice, ...]  # one slice an axis, each with a start and a stop
Read = Callable[[range, Box], Iterator[np.ndarray]]

_BATCH = 4_000_000  # values of a stack that are fetched at once


@dataclasses.dataclass(frozen=True)
class Raster:
    """Its axes are x, y, z as `--crop` counts them: in a picture, the column and then the row.

    Attributes:
        read: gives the box of each frame asked for, with a last axis of channels. The array is
            a masked one where the file declares missing data.
        picture: whether y runs down from the top.
        bare: whether it is a mere array, with nothing to say which way is up.
        column_major: whether a picture that its writer flattened would run down the first axis.
        whole: whether a frame is decoded whole, however small the box.
        chosen: whether `--frame` has been obeyed already, by choosing among images.
        aspect: the sides of a pixel as it is displayed, where they are not equal.
        transform: the 3×3 matrix from a place, in cells from the first corner, to coordinates.
        crs: the projection of those coordinates, as WKT.
        lonlat: in place of both, the longitude and latitude of a cell's centre.
        stretches: for a growing run, each frame's lengths over those that `spacing` gives.
        mirrored: the axes that were reversed to put north up.
    """

    shape: tuple[int, ...]
    read: Read
    count: int = 1
    channels: tuple[str, ...] = ("grey",)
    picture: bool = False
    bare: bool = False
    column_major: bool = False
    whole: bool = False
    chosen: bool = False
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    aspect: tuple[float, ...] | None = None
    transform: np.ndarray | None = None
    crs: str | None = None
    lonlat: Callable[[int, int], tuple[float, float]] | None = None
    mirrored: tuple[int, ...] = ()
    times: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    stretches: np.ndarray | None = None

    @property
    def box(self) -> Box:
        return tuple(slice(0, n) for n in self.shape)

    def replace(self, **changes: Any) -> "Raster":
        return dataclasses.replace(self, **changes)

    def noting(self, *notes: str) -> "Raster":
        return self.replace(notes=(*self.notes, *notes))

    def part(self, frame: int, box: Box) -> np.ndarray:
        (pixels,) = self.read(range(frame, frame + 1), box)
        return pixels

    def converted(self, convert: Callable[[np.ndarray], np.ndarray], **changes: Any) -> "Raster":
        return self.replace(read=lambda *which: map(convert, self.read(*which)), **changes)

    def swapped(self) -> "Raster":
        """With x and y exchanged."""

        def read(frames: range, box: Box) -> Iterator[np.ndarray]:
            return (pixels.swapaxes(0, 1) for pixels in self.read(frames, box[::-1]))

        return self.replace(
            shape=self.shape[::-1],
            read=read,
            spacing=self.spacing and self.spacing[::-1],
            aspect=self.aspect and self.aspect[::-1],
            transform=None if self.transform is None else self.transform[:, [1, 0, 2]],
        )

    def flipped(self, axes: Sequence[int]) -> "Raster":
        if not axes:
            return self

        def read(frames: range, box: Box) -> Iterator[np.ndarray]:
            stored = self.read(frames, mirror(box, self.shape, axes))
            return (np.flip(pixels, tuple(axes)) for pixels in stored)

        transform = None if self.transform is None else self.transform @ flip(self.shape, axes)
        return self.replace(read=read, transform=transform)

    def backward_axes(self) -> tuple[int, ...]:
        """Those to reverse, for north to be up; or for a rotated grid to be no mirror image."""
        if self.transform is None:
            return ()
        (a, b), (d, e) = self.transform[:2, :2] * [1, -1 if self.picture else 1]
        if b or d:
            return () if a * e > b * d else (0,) if a < 0 else (1,)
        return (0,) * bool(a < 0) + (1,) * bool(e < 0)

    def upright(self, orientation: int) -> "Raster":
        """A picture as a viewer shows it, by the orientation tag of TIFF and EXIF."""
        turned = self.swapped() if orientation in (5, 6, 7, 8) else self
        across, down = orientation in (2, 3, 6, 7), orientation in (3, 4, 7, 8)
        return turned.flipped([0] * across + [1] * down)


def sizes(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def mirror(box: Box, shape: Sequence[int], axes: Sequence[int]) -> Box:
    """The same cells, counted from the other end of `axes`."""
    return tuple(
        slice(n - part.stop, n - part.start) if axis in axes else part
        for axis, (part, n) in enumerate(zip(box, shape, strict=True))
    )


def flip(shape: Sequence[int], axes: Sequence[int]) -> np.ndarray:
    """The matrix that counts places from the other end of `axes`."""
    matrix = np.eye(3)
    for axis in {0, 1} & set(axes):
        matrix[axis, axis], matrix[axis, 2] = -1, shape[axis]
    return matrix


def affine(*coefficients: float) -> np.ndarray:
    """The matrix of x = a·i + b·j + c and y = d·i + e·j + f."""
    return np.reshape([*coefficients, 0.0, 0.0, 1.0], (3, 3))


def of_array(
    array: Any,
    space: Sequence[int],
    frame_axis: int | None = None,
    channel_axis: int | None = None,
    fixed: Mapping[int, int] | None = None,
    **description: Any,
) -> Raster:
    """A raster over anything that has a shape and takes slices, such as an array on a disk.

    `space` names the axes that are x, y and z. Any other is cut at its place in `fixed`, or at 0.
    """
    ndim = len(array.shape)
    roles = [frame_axis, *space, channel_axis]
    kept = [axis for axis in roles if axis is not None]
    others = [axis for axis in range(ndim) if axis not in kept]
    depth = 1 if channel_axis is None else array.shape[channel_axis]

    def read(frames: range, box: Box) -> Iterator[np.ndarray]:
        batch = max(1, _BATCH // (depth * math.prod(sizes(box))))
        index = {axis: slice(n := (fixed or {}).get(axis, 0), n + 1) for axis in others}
        for start in frames[::batch]:
            wanted = (slice(start, min(start + batch, frames.stop)), *box, slice(0, depth))
            index |= {a: part for a, part in zip(roles, wanted, strict=True) if a is not None}
            block = np.asanyarray(array[tuple(index[axis] for axis in range(ndim))])
            yield from block.transpose([*kept, *others]).reshape(sizes(wanted))

    count = 1 if frame_axis is None else array.shape[frame_axis]
    return Raster(tuple(array.shape[axis] for axis in space), read, count, **description)

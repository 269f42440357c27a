"""Resampling a grid whose cells are slanted on the ground, so that they are rectangles."""

import dataclasses
import math

import numpy as np

from jaxturing.observation.readers.raster import Box, sizes
from jaxturing.observation.readers.values import Window

_REACH = 2  # cells on either side that cubic convolution uses


@dataclasses.dataclass(frozen=True)
class Shear:
    """Each line of cells slides along `axis`, by `slope` cells more than the line before."""

    axis: int
    slope: float
    before: tuple[int, ...]  # the grid's shape

    @classmethod
    def squaring(cls, sides: np.ndarray, shape: tuple[int, ...]) -> "Shear":
        """Of the two shears that put `sides` at right angles, that which adds fewer cells."""
        products = sides.T @ sides
        shears = [cls(axis, -products[0, 1] / products[axis, axis], shape) for axis in (0, 1)]
        return min(shears, key=lambda shear: math.prod(shear.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        added = math.ceil(abs(self.slope) * self.before[1 - self.axis])
        return tuple(n + added * (axis == self.axis) for axis, n in enumerate(self.before))

    @property
    def matrix(self) -> np.ndarray:
        """From a place on the new grid to the same place on the old one."""
        matrix = np.eye(3)
        matrix[self.axis, 1 - self.axis] = self.slope
        matrix[self.axis, 2] = -max(self.slope * self.before[1 - self.axis], 0)
        return matrix

    def resample(self, old: Window, box: Box) -> np.ndarray:
        """The new grid's values in `box`; NaN in the corners that the old one does not reach."""
        along, lines = box[self.axis], box[1 - self.axis]
        length, count = sizes((along, lines))
        starts = along.start + self.matrix[self.axis, 2]
        starts += self.slope * (np.arange(lines.start, lines.stop) + 0.5)
        first = math.floor(starts.min()) - _REACH
        padded = np.full((count, math.ceil(starts.max()) + length + _REACH + 1 - first), np.nan)
        inside = slice(max(first, 0), min(first + padded.shape[1], self.before[self.axis]))
        if inside.start < inside.stop:
            values = np.moveaxis(
                old((lines, inside) if self.axis else (inside, lines)), self.axis, 1
            )
            padded[:, inside.start - first : inside.stop - first] = values
        result = np.empty((count, length))
        for line, start in enumerate(starts - first):
            cell, t = int(start), start % 1
            # Keys' cubic convolution, which dims short waves far less than a straight line does.
            weights = np.array(
                [-t * (1 - t) ** 2, 2 + t**2 * (3 * t - 5), t + t**2 * (4 - 3 * t), t**2 * (t - 1)]
            )
            result[line] = np.correlate(padded[line, cell - 1 : cell + length + 2], weights / 2)
        return np.moveaxis(result, 1, self.axis)

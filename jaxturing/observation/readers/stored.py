"""A plain array in a file, read a box at a time. A memory map would keep every page it touched."""

import dataclasses
import math
from collections.abc import Sequence
from typing import IO

import numpy as np

from jaxturing.observation.readers.raster import Box, sizes

_WORTH_A_SEEK = 16_384  # bytes: a shorter gap is read through
_LONGEST_READ = 16_000_000  # bytes


@dataclasses.dataclass(frozen=True)
class Stored:
    file: IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    strides: tuple[int, ...]  # in bytes

    @property
    def end(self) -> int:
        return self.offset + (self._span(self.shape) if all(self.shape) else 0)

    def __getitem__(self, box: Box) -> np.ndarray:
        out = np.empty(sizes(box), self.dtype)
        if out.size:
            self._fill(out, sum(p.start * step for p, step in zip(box, self.strides, strict=True)))
        return out

    def _span(self, shape: Sequence[int]) -> int:
        steps = zip(shape, self.strides, strict=True)
        return self.dtype.itemsize + sum((n - 1) * step for n, step in steps)

    def _fill(self, out: np.ndarray, start: int) -> None:
        """Read it at once, or else in pieces along the axis with the longest stride."""
        span = self._span(out.shape)
        axes = [axis for axis, n in enumerate(out.shape) if n > 1]
        if axes:
            axis = max(axes, key=self.strides.__getitem__)
            stride, count = self.strides[axis], out.shape[axis]
            gap = stride - (span - (count - 1) * stride)
            if gap > _WORTH_A_SEEK and stride - gap == out.nbytes // count <= _LONGEST_READ:
                rows = b"".join(self._read(start + n * stride, stride - gap) for n in range(count))
                packed = (*self.strides[:axis], stride - gap, *self.strides[axis + 1 :])
                out[...] = np.ndarray(out.shape, self.dtype, rows, strides=packed)
                return
            step = 1 if gap > _WORTH_A_SEEK else max(1, _LONGEST_READ // stride)
            if step < count:
                for first in range(0, count, step):
                    piece = out[(slice(None),) * axis + (slice(first, first + step),)]
                    self._fill(piece, start + first * stride)
                return
        out[...] = np.ndarray(out.shape, self.dtype, self._read(start, span), strides=self.strides)

    def _read(self, start: int, length: int) -> bytes:
        self.file.seek(self.offset + start)
        if len(data := self.file.read(length)) < length:
            raise EOFError("the array is incomplete")
        return data


def strides_of(shape: Sequence[int], dtype: np.dtype, fortran: bool = False) -> tuple[int, ...]:
    return tuple(
        dtype.itemsize * math.prod(shape[:axis] if fortran else shape[axis + 1 :])
        for axis in range(len(shape))
    )

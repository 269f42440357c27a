"""Cutting a design into chunks: blocks of its array that hold consecutive members."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """The members from `start` up to `stop`, which fill `region`, the chunk at `place`."""

    place: tuple[int, ...]
    region: tuple[slice, ...]
    start: int
    stop: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.region)


def chunk_shape(shape: tuple[int, ...], members: int) -> tuple[int, ...]:
    """At most `members`: whole last axes, an even share of the one before, then ones."""
    sides: list[int] = []
    for length in reversed(shape):
        pieces = -(-length // max(members, 1))
        sides.insert(0, -(-length // pieces))
        members //= length
    return tuple(sides)


def blocks(shape: tuple[int, ...], chunk: tuple[int, ...]) -> Iterator[Block]:
    for place in np.ndindex(*(-(-n // side) for n, side in zip(shape, chunk, strict=True))):
        corner = [i * side for i, side in zip(place, chunk, strict=True)]
        sides = np.minimum(chunk, np.subtract(shape, corner)).tolist()
        region = tuple(slice(i, i + side) for i, side in zip(corner, sides, strict=True))
        start = int(np.ravel_multi_index(corner, shape))
        yield Block(place, region, start, start + math.prod(sides))

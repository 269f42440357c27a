"""Laying a mask on an observation."""

import math

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import MOST_VALUES
from jaxturing.observation.readers.raster import Box, Raster, mirror
from jaxturing.observation.readers.values import Window, windows

_BAND = MOST_VALUES // 16  # values that are searched at once


def lay_mask(name: str, mask: Raster, owner: str, source: Raster) -> tuple[Window, tuple[str, ...]]:
    """A function that is True where the data in a box of `source` count, and notes.

    A picture or a map lies on the source as that is plotted. A bare array has no up, so it is
    matched index by index: to a picture's (row, column), and to any other source's (x, y).
    """
    notes: tuple[str, ...] = ()
    flat = len(mask.shape) == len(source.shape) == 2
    by_index = mask.swapped() if flat and mask.picture != source.picture else mask
    if flat and not mask.bare and mask.shape == source.shape:
        laid = mask.flipped([1] * (mask.picture != source.picture))
    elif by_index.shape == source.shape:
        laid = by_index.flipped(source.mirrored)
        if flat and not mask.bare:
            notes = (f"the mask {name} fits only on its side: its rows were laid along x",)
    else:
        given, wanted = (
            raster.shape[::-1] if mask.bare and raster.picture else raster.shape
            for raster in (mask, source)
        )
        raise InputError(
            f"the mask has shape {given}, but {owner} has {wanted}. Give a mask of the same size "
            "as the whole observation."
        )
    window, _ = windows(name, laid, laid.count - 1, laid.box, None)
    most, counts = -math.inf, False
    for band in _bands(laid):
        values = np.nan_to_num(window(band), copy=False)
        most, counts = max(most, values.max()), counts or bool(values.any())
        if counts and not mask.picture:
            break
    if not counts:
        raise InputError(f"the mask {name} is 0 everywhere. Make the part to keep white, or 1.")

    def keep(box: Box) -> np.ndarray:
        values = np.nan_to_num(window(box), copy=False)
        # Halfway, since a mask saved as JPEG has no exact zeros.
        return values > most / 2 if mask.picture else values != 0

    return keep, notes


def _bands(raster: Raster) -> list[Box]:
    """Boxes that cover it, from the top down."""
    *rest, length = raster.shape
    step = max(1, _BAND // math.prod(rest))
    bands = [(*raster.box[:-1], slice(s, min(s + step, length))) for s in range(0, length, step)]
    return bands if raster.picture else [mirror(band, raster.shape, [1]) for band in bands]

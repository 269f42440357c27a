"""Smaller copies and parts of a field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image


def resized(values: np.ndarray, shape: Sequence[int], smooth: bool = False) -> np.ndarray:
    """A 2D field on another grid over the same ground, in `float32`.

    A Lanczos filter keeps a fine pattern from coming back as a coarse one. Masks and other
    `smooth` fields are averaged or interpolated linearly, which does not overshoot.
    """
    linear = smooth or values.dtype == bool
    if tuple(shape) == values.shape:
        return values.astype(np.float32, copy=False)
    image = Image.fromarray(np.ascontiguousarray(values, np.float32))
    method = Image.Resampling.BILINEAR if linear else Image.Resampling.LANCZOS
    return np.array(image.resize((shape[1], shape[0]), method))


def resampled(values: np.ndarray, steps: Any) -> np.ndarray:
    """With cells about `steps` times as long, along each axis or both."""
    return resized(values, np.maximum(np.rint(np.divide(values.shape, steps)), 1).astype(int))


def middle_box(shape: Sequence[int], most: Any) -> tuple[slice, ...]:
    """The middle of an array, with at most about so many points along each axis."""
    margins = np.maximum(np.subtract(shape, most) / 2, 0).astype(int)
    return tuple(slice(margin, n - margin) for margin, n in zip(margins, shape, strict=True))


def box_around(inside: np.ndarray) -> tuple[slice, ...]:
    """The smallest box that holds every true value. It is empty if there is none."""
    axes = range(inside.ndim)
    used = [np.flatnonzero(inside.any(tuple(a for a in axes if a != axis))) for axis in axes]
    return tuple(slice(at[0], at[-1] + 1) if at.size else slice(0) for at in used)

"""Smaller copies and parts of a field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage


def resized(values: np.ndarray, shape: Any, smooth: bool = False) -> np.ndarray:
    """A 2D field on another grid over the same ground, in `float32`.

    A Lanczos filter keeps a fine pattern from coming back as a coarse one. Masks and other
    `smooth` fields are averaged or interpolated linearly, which does not overshoot.
    """
    linear = smooth or values.dtype == bool
    if tuple(shape) == values.shape:
        return values.astype(np.float32, copy=False)
    if linear and values.min() == values.max():
        return np.full(shape, values.flat[0], np.float32)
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


def densest(weights: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The first corner of the box of this size around the greatest smoothed weight."""
    density = weights.astype(float)
    for _ in range(2):
        density = ndimage.uniform_filter(density, size, mode="constant")
    centre = np.array(np.unravel_index(density.argmax(), weights.shape))
    return np.clip(centre - size // 2, 0, np.maximum(weights.shape - size, 0))


def box_around(inside: np.ndarray) -> tuple[slice, ...]:
    """The smallest box that holds every true value. It is empty if there is none."""
    axes = range(inside.ndim)
    used = [np.flatnonzero(inside.any(tuple(a for a in axes if a != axis))) for axis in axes]
    return tuple(slice(at[0], at[-1] + 1) if at.size else slice(0) for at in used)


def block_means(values: np.ndarray, block: Any) -> np.ndarray:
    """Over blocks of a 2D field, or over what there is of them at its far edges.

    A block is missing if most of its values are.
    """
    if np.all(np.equal(block, 1)):
        return values
    valid = np.isfinite(values)
    means: list[np.ndarray] = [values] if valid.all() else [np.where(valid, values, 0), valid]
    for axis, size in enumerate(np.broadcast_to(block, 2)):
        edges = np.arange(0, values.shape[axis], size)
        counts = np.expand_dims(np.diff(edges, append=values.shape[axis]), 1 - axis)
        means = [np.add.reduceat(part, edges, axis, dtype=float) / counts for part in means]
    if len(means) == 1:
        return means[0]
    return means[0] / np.where(means[1] > 0.5, means[1], np.nan)


def resized_colours(colours: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """As `resized`, for red, green and blue along a last axis."""
    if colours.dtype != np.uint8 or colours.shape[:2] == tuple(shape):
        return np.dstack([resized(colours[..., n], shape) for n in range(3)])
    image = Image.fromarray(np.ascontiguousarray(colours.swapaxes(0, 1)))  # as files store them
    small = image.resize((shape[0], shape[1]), Image.Resampling.LANCZOS)
    return np.asarray(small, np.float32).swapaxes(0, 1)

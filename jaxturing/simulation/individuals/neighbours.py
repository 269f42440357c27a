"""Neighbour counts, as a convolution of the cells' occupancy with a window.

A cell counts by the share of it that lies within the range of the seeker's cell's centre. The
weights therefore sum to the window's exact length or area, and only neighbours within `blur` of
the range's edge can be miscounted.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

# By dimension: the cells a side to start from, and how many should span the shorter range.
_USUAL_CELLS = {1: 8192, 2: 256}
_CELLS_IN_RANGE = {1: 100, 2: 12}
MOST_CELLS = {1: 2**22, 2: 2**11}


def cells_for(reach: float, dim: int) -> int:
    """The cells a side that resolve `reach`, a fraction of the side."""
    cells = _USUAL_CELLS[dim]
    while cells * reach < _CELLS_IN_RANGE[dim] and cells < MOST_CELLS[dim]:
        cells *= 2
    return cells


def blur(cells: int, dim: int) -> float:
    """Neighbours nearer than the range less this all count; none beyond the range plus this."""
    return 1.5 * math.sqrt(dim) / cells


def extent(reach: float, dim: int) -> float:
    """The share of the domain within `reach`. Nobody counts twice, however long the range."""
    half = np.array(0.5)
    return float(2 * min(reach, 0.5) if dim == 1 else 4 * _quadrant(half, half, reach))


def _quadrant(x: np.ndarray, y: np.ndarray, radius: float) -> np.ndarray:
    """The area of the rectangle [0, x] × [0, y] within `radius` of the origin."""
    radius = min(radius, 1.0)

    def under_arc(end: np.ndarray) -> np.ndarray:
        height = np.sqrt((radius - end) * (radius + end))
        return (end * height + radius**2 * np.arctan2(end, height)) / 2

    x, y = np.minimum(x, radius), np.minimum(y, radius)
    flat = np.minimum(x, np.sqrt((radius - y) * (radius + y)))
    return flat * y + under_arc(x) - under_arc(flat)


def window(reach: float, cells: int, dim: int) -> np.ndarray:
    """The Fourier transform of the cells' weights, which is real."""
    # Distances fold at 0 and at half the side, so the first and last cells are twice a half.
    edges = np.clip((np.arange(cells // 2 + 2) - 0.5) / cells, 0, 0.5)
    inside = np.minimum(edges, reach) if dim == 1 else _quadrant(edges[:, None], edges, reach)
    distance = np.minimum(np.arange(cells), cells - np.arange(cells))
    halves = np.where(distance % (cells // 2), 1, 2)
    for _ in range(dim):
        inside = (np.diff(inside)[..., distance] * halves * cells).T
    return np.fft.rfftn(inside).real


def count_near(occupancy: Array, transform: Array) -> Array:
    """For each cell, how many of `occupancy` the window with this `transform` holds."""
    spectrum = jnp.fft.rfftn(occupancy.astype(transform.dtype)) * transform
    return jnp.maximum(jnp.fft.irfftn(spectrum, occupancy.shape), 0)

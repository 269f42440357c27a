"""Central differences of high order on a ring: their symbols, and matrices made of them.

Fornberg, "Generation of finite difference formulas on arbitrarily spaced grids".
"""

import math
from functools import cache

import numpy as np
from scipy import sparse

REACH = 6  # points either side, for twelfth order

_STEPS = np.arange(1, REACH + 1)
_WEIGHTS = np.array([2 * (-1) ** (j + 1) * math.comb(2 * REACH, REACH + j) for j in _STEPS])
_WEIGHTS = _WEIGHTS / math.comb(2 * REACH, REACH)


def modified_wavenumbers(k: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """What stands for `k` in a first derivative's symbol ik, and in a second's −k²."""
    phases = np.multiply.outer(k * spacing, _STEPS)
    squared = np.sin(phases / 2) ** 2 @ (4 * _WEIGHTS / _STEPS**2)
    return np.sin(phases) @ (_WEIGHTS / _STEPS) / spacing, np.sqrt(squared) / spacing


@cache
def _colours(points: int, reach: int) -> np.ndarray:
    """Points of one colour are too far apart to act on the same one."""
    parts = np.array_split(np.arange(points), max(points // (2 * reach + 1), 1))
    return np.concatenate([np.arange(len(part)) for part in parts])


def probes(points: int, reach: int) -> np.ndarray:
    """A few fields whose images give the whole matrix of a map of that `reach`.

    Curtis, Powell and Reid, "On the estimation of sparse Jacobian matrices".
    """
    colours = _colours(points, reach)
    return 1.0 * (np.arange(colours.max() + 1)[:, None] == colours)


def from_probes(images: np.ndarray, reach: int) -> sparse.csc_array:
    """`images[j, probe, i]` is what a probe of species j does to species i."""
    n, points = len(images), images.shape[-1]
    near = (np.arange(points)[:, None, None] + np.arange(-reach, reach + 1)) % points
    rows = near + points * np.arange(n)[:, None]
    entries = images.reshape(n, -1)[:, _colours(points, reach)[:, None, None] * n * points + rows]
    starts = np.arange(n * points + 1) * rows[0].size
    matrix = sparse.csc_array((entries.ravel(), np.tile(rows.ravel(), n), starts))
    matrix.eliminate_zeros()
    return matrix

"""The modes of a grid: Fourier along periodic axes, cosines and sines between walls."""

import math
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax.scipy import fft as jax_fft
from jaxtyping import Array

from jaxturing.space.cosine import dct2, idct2
from jaxturing.space.grid import Grid, along
from jaxturing.space.symbols import Waves

# Up to this many cells a matrix product beats JAX's cosine transform on a 2D or 3D field.
_LONGEST_MATRIX = 512
_LONGEST_QUICK_MATRIX = 80  # against `dct2`, for sides with small factors


def periodic_axes(grid: Grid) -> list[int]:
    return [axis for axis, periodic in enumerate(grid.periodic) if periodic]


def grid_waves(grid: Grid) -> Waves:
    """The wavenumbers of the coefficients that `to_modes` returns."""
    k, travelling = [], []
    for axis, (n, side, wall) in enumerate(zip(grid.shape, grid.size, grid.boundary, strict=True)):
        if wall == "periodic":
            halved = axis == periodic_axes(grid)[-1]
            index = 2 * np.round((np.fft.rfftfreq if halved else np.fft.fftfreq)(n) * n)
        else:
            index = np.arange(n, dtype=float) + (wall == "fixed")
        side = jnp.asarray(side)
        k.append(along(axis, grid.dim, jnp.asarray(math.pi * index, side.dtype) / side))
        travelling.append(along(axis, grid.dim, (np.abs(index) < n) & (wall == "periodic")))
    return Waves(k, grid.spacing, grid.method == "fd", travelling)


def to_modes(grid: Grid, f: Array) -> Array:
    f = _between_walls(grid, f, inverse=False)
    return jnp.fft.rfftn(f, axes=axes) if (axes := periodic_axes(grid)) else f


def from_modes(grid: Grid, modes: Array) -> Array:
    if axes := periodic_axes(grid):
        modes = jnp.fft.irfftn(modes, [grid.shape[axis] for axis in axes], axes)
    return _between_walls(grid, modes, inverse=True)


def suits_one_fft(grid: Grid, longest_matrix: int = _LONGEST_QUICK_MATRIX) -> bool:
    smooth = all(pow(2 * 3 * 5 * 7 * 11, n.bit_length(), n) == 0 for n in grid.shape)
    large = min(grid.shape, default=0) > (longest_matrix if smooth else _LONGEST_MATRIX)
    return grid.boundary == ("no-flux", "no-flux") and large


def _between_walls(grid: Grid, f: Array, inverse: bool) -> Array:
    if suits_one_fft(grid):
        return idct2(f) if inverse else dct2(f)
    for axis, (n, wall) in enumerate(zip(grid.shape, grid.boundary, strict=True)):
        if wall == "periodic":
            continue
        if n <= (_LONGEST_MATRIX if grid.dim > 1 else 64):
            matrix = jnp.asarray(_matrix(n, wall).T if inverse else _matrix(n, wall), f.dtype)
            last = axis == grid.dim - 1
            f = f @ matrix.T if last else jnp.moveaxis(jnp.tensordot(matrix, f, (1, axis)), 0, axis)
        elif wall == "no-flux":
            f = (jax_fft.idct if inverse else jax_fft.dct)(f, axis=axis, norm="ortho")
        else:
            # A sine transform is the reversed cosine transform of the field with every other
            # sign flipped.
            signs = along(axis, grid.dim, jnp.asarray((-1.0) ** np.arange(n), f.dtype))
            if inverse:
                f = signs * jax_fft.idct(jnp.flip(f, axis), axis=axis, norm="ortho")
            else:
                f = jnp.flip(jax_fft.dct(signs * f, axis=axis, norm="ortho"), axis)
    return f


@cache
def _matrix(n: int, wall: str) -> np.ndarray:
    """The orthonormal cosine or sine transform, of the second kind."""
    waves = np.arange(n)[:, None] + (wall == "fixed")
    phases = waves * (2 * np.arange(n) + 1) + n * (wall == "no-flux")  # of a sine, in steps of π/2n
    # Folded into a quarter turn, opposite entries cancel exactly, so a total does not creep.
    folded = np.abs((phases - n) % (4 * n) - 2 * n) - n
    return np.sin(np.pi * folded / (2 * n)) * np.sqrt((2 - (waves % n == 0)) / n)

"""The modes of a grid: Fourier along periodic axes, cosines and sines between walls."""

import math
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax.scipy import fft as jax_fft
from jaxtyping import Array

from jaxturing.space.cosine import dct2, idct2
from jaxturing.space.grid import Grid, along
from jaxturing.space.symbols import Waves

# Up to this many cells a matrix product beats JAX's cosine transform on a 2D or 3D field.
_LONGEST_MATRIX = 512
_LONGEST_QUICK_MATRIX = 80  # against `dct2`, for sides with small factors


def _periodic_axes(grid: Grid) -> list[int]:
    return [axis for axis, periodic in enumerate(grid.periodic) if periodic]


def grid_waves(grid: Grid) -> Waves:
    """The wavenumbers of the coefficients that `to_modes` returns."""
    k, travelling = [], []
    for axis, (n, side, wall) in enumerate(zip(grid.shape, grid.size, grid.boundary, strict=True)):
        if wall == "periodic":
            halved = axis == _periodic_axes(grid)[-1]
            index = 2 * np.round((np.fft.rfftfreq if halved else np.fft.fftfreq)(n) * n)
        else:
            index = np.arange(n, dtype=float) + (wall == "fixed")
        side = jnp.asarray(side)
        k.append(along(axis, grid.dim, jnp.asarray(math.pi * index, side.dtype) / side))
        travelling.append(along(axis, grid.dim, (np.abs(index) < n) & (wall == "periodic")))
    return Waves(k, grid.spacing, grid.method == "fd", travelling)


def to_modes(grid: Grid, f: Array) -> Array:
    f = _between_walls(grid, f, inverse=False)
    return jnp.fft.rfftn(f, axes=axes) if (axes := _periodic_axes(grid)) else f


def from_modes(grid: Grid, modes: Array) -> Array:
    if axes := _periodic_axes(grid):
        modes = jnp.fft.irfftn(modes, [grid.shape[axis] for axis in axes], axes)
    return _between_walls(grid, modes, inverse=True)


def _two_sided_axes(grid: Grid) -> list[tuple[int, int]]:
    """Those that hold wavenumbers of both signs, counted from the end, and their lengths."""
    return [(axis - grid.dim, grid.shape[axis]) for axis in _periodic_axes(grid)[:-1]]


def one_sided(grid: Grid, even: Array) -> Array:
    """Of values that are the same at k and −k, those that broadcast against `folded` modes."""
    for axis, n in _two_sided_axes(grid):
        if even.ndim >= -axis and even.shape[axis] == n:
            even = jax.lax.slice_in_dim(even, 0, n // 2 + 1, axis=axis)
    return even


def folded(grid: Grid, modes: Array) -> Array:
    """With the sign of each wavenumber as a leading axis. A mode that has none appears twice."""
    for axis, n in _two_sided_axes(grid):
        part = partial(jax.lax.slice_in_dim, modes, axis=axis)
        negative = [part(0, 1), jnp.flip(part(n - n // 2, n), axis)]
        modes = jnp.stack([part(0, n // 2 + 1), jnp.concatenate(negative, axis)])
    return modes


def unfolded(grid: Grid, modes: Array) -> Array:
    for axis, n in reversed(_two_sided_axes(grid)):
        negative = jax.lax.slice_in_dim(modes[1], 1, (n + 1) // 2, axis=axis)
        modes = jnp.concatenate([modes[0], jnp.flip(negative, axis)], axis)
    return modes


def _suits_one_fft(grid: Grid) -> bool:
    smooth = all(scipy.fft.next_fast_len(n) == n for n in grid.shape)
    large = min(grid.shape, default=0) > (_LONGEST_QUICK_MATRIX if smooth else _LONGEST_MATRIX)
    return grid.boundary == ("no-flux", "no-flux") and large


def _between_walls(grid: Grid, f: Array, inverse: bool) -> Array:
    if _suits_one_fft(grid):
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
    transform = scipy.fft.dct if wall == "no-flux" else scipy.fft.dst
    return transform(np.eye(n), axis=0, norm="ortho")

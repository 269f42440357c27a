"""The orthonormal cosine transform of a plane, by one real FFT of the same size.

The method is Makhoul's ("A fast cosine transform in one and two dimensions"): with the even cells
first and the odd ones reversed after them, each Fourier mode holds two cosine modes. The plane is
the last two axes.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import gathered


@cache
def _order(n: int) -> np.ndarray:
    return np.append(np.arange(0, n, 2), np.arange(1, n, 2)[::-1])


def _turn(n: int, count: int, dtype: np.dtype, power: int) -> tuple[np.ndarray, np.ndarray]:
    """The cosine and sine of a half cell's shift of each mode, times its norm to that `power`."""
    k = np.arange(count)
    norm, angle = np.sqrt((2 - (k == 0)) / n) ** power, np.pi * k / (2 * n)
    return (norm * np.cos(angle)).astype(dtype), (norm * np.sin(angle)).astype(dtype)


def shuffled(f: Array) -> Array:
    """The cells in the order that `to_halves` takes them."""
    return gathered(gathered(f, _order(f.shape[-1]), -1), _order(f.shape[-2]), -2)


def unshuffled(f: Array) -> Array:
    rows, columns = (np.argsort(_order(n)) for n in f.shape[-2:])
    return gathered(gathered(f, columns, -1), rows, -2)


def _opposite_rows(x: Array) -> Array:
    return gathered(x, -np.arange(x.shape[-2]) % x.shape[-2], -2)


def to_halves(f: Array) -> tuple[Array, Array]:
    """Of `shuffled` cells: the modes in columns j and N − j, up to j = N/2. Column N holds 0."""
    rows, columns = f.shape[-2:]
    waves = jnp.fft.rfft2(f)
    mirrored = _opposite_rows(waves)
    cos, sin = (x[:, None] / 2 for x in _turn(rows, rows, f.dtype, 1))
    real = cos * (waves.real + mirrored.real) + sin * (waves.imag - mirrored.imag)
    imag = cos * (waves.imag + mirrored.imag) - sin * (waves.real - mirrored.real)
    cos, sin = _turn(columns, columns // 2 + 1, f.dtype, 1)
    return cos * real + sin * imag, sin * real - cos * (sin > 0) * imag


def from_halves(low: Array, high: Array, columns: int) -> Array:
    rows, half = low.shape[-2:]
    cos, sin = _turn(columns, half, low.dtype, -1)
    real, imag = cos * low + sin * high, sin * low - cos * high
    beyond = (np.arange(rows) > 0).astype(low.dtype)[:, None]
    real, imag = real + beyond * _opposite_rows(imag), imag - beyond * _opposite_rows(real)
    cos, sin = (x[:, None] for x in _turn(rows, rows, low.dtype, -1))
    waves = jax.lax.complex(cos * real - sin * imag, sin * real + cos * imag)
    return jnp.fft.irfft2(waves, (rows, columns))


def dct2(f: Array) -> Array:
    low, high = to_halves(shuffled(f))
    return jnp.concatenate([low, high[:, (f.shape[1] - 1) // 2 : 0 : -1]], axis=1)


def idct2(modes: Array) -> Array:
    columns = modes.shape[1]
    half = columns // 2 + 1
    high = jnp.pad(modes[:, : columns - half : -1], ((0, 0), (1, 0)))
    return unshuffled(from_halves(modes[:, :half], high, columns))

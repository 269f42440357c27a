"""The orthonormal cosine transform of a plane, by one real FFT of the same size.

The method is Makhoul's ("A fast cosine transform in one and two dimensions"): with the even cells
first and the odd ones reversed after them, each Fourier mode holds two cosine modes.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


@cache
def _order(n: int) -> np.ndarray:
    return np.append(np.arange(0, n, 2), np.arange(1, n, 2)[::-1])


def _turn(n: int, count: int, dtype: np.dtype, power: int) -> tuple[np.ndarray, np.ndarray]:
    """The cosine and sine of a half cell's shift of each mode, times its norm to that `power`."""
    k = np.arange(count)
    norm, angle = np.sqrt((2 - (k == 0)) / n) ** power, np.pi * k / (2 * n)
    return (norm * np.cos(angle)).astype(dtype), (norm * np.sin(angle)).astype(dtype)


def _take(f: Array, index: np.ndarray, axis: int) -> Array:
    return f.at[(slice(None),) * axis + (index,)].get(mode="promise_in_bounds", unique_indices=True)


def dct2(f: Array) -> Array:
    rows, columns = f.shape
    waves = jnp.fft.rfft2(_take(_take(f, _order(columns), 1), _order(rows), 0))
    mirrored = _take(waves, -np.arange(rows) % rows, 0)
    cos, sin = (x[:, None] / 2 for x in _turn(rows, rows, f.dtype, 1))
    real = cos * (waves.real + mirrored.real) + sin * (waves.imag - mirrored.imag)
    imag = cos * (waves.imag + mirrored.imag) - sin * (waves.real - mirrored.real)
    cos, sin = _turn(columns, columns // 2 + 1, f.dtype, 1)
    low, high = cos * real + sin * imag, sin * real - cos * imag
    return jnp.concatenate([low, high[:, (columns - 1) // 2 : 0 : -1]], axis=1)


def idct2(modes: Array) -> Array:
    (rows, columns), half = modes.shape, modes.shape[1] // 2 + 1
    low, high = modes[:, :half], jnp.pad(modes[:, : columns - half : -1], ((0, 0), (1, 0)))
    cos, sin = _turn(columns, half, modes.dtype, -1)
    real, imag = cos * low + sin * high, sin * low - cos * high
    far_real, far_imag = (jnp.pad(x[:0:-1], ((1, 0), (0, 0))) for x in (real, imag))
    real, imag = real + far_imag, imag - far_real
    cos, sin = (x[:, None] for x in _turn(rows, rows, modes.dtype, -1))
    waves = jax.lax.complex(cos * real - sin * imag, sin * real + cos * imag)
    f = jnp.fft.irfft2(waves, modes.shape)
    return _take(_take(f, np.argsort(_order(columns)), 1), np.argsort(_order(rows)), 0)

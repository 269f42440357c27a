"""Complex numbers for compiled loops.

XLA does not vectorise its own, so they are kept as two real arrays. NumPy's need no help.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.numerics.arrays import Array, namespace


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Split:
    """The other operand is real, or a `Split` too."""

    real: Array
    imag: Array

    def __add__(self, other: Any) -> "Split":
        if isinstance(other, Split):
            return Split(self.real + other.real, self.imag + other.imag)
        return Split(self.real + other, self.imag)

    def __sub__(self, other: Any) -> "Split":
        return self + other * -1

    def __mul__(self, other: Any) -> "Split":
        if not isinstance(other, Split):
            return Split(self.real * other, self.imag * other)
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Split(a * c - b * d, a * d + b * c)

    def __getitem__(self, index: Any) -> "Split":
        return Split(self.real[index], self.imag[index])


def from_parts(real: Array, imag: Array) -> Array:
    return real + 1j * imag if namespace(real, imag) is np else Split(real, imag)


def split(z: Array) -> Array:
    return z if namespace(z) is np else Split(z.real, z.imag)


def joined(z: Array) -> Array:
    return jax.lax.complex(z.real, z.imag) if isinstance(z, Split) else z


def _is_complex(z: Array) -> bool:
    return isinstance(z, Split) or np.iscomplexobj(z)


def squared(z: Array) -> Array:
    """|z|², which is far cheaper than |z|."""
    return z.real**2 + z.imag**2 if _is_complex(z) else z * z


def length(z: Array) -> Array:
    """Within a factor of √2 of |z|."""
    return abs(z.real) + abs(z.imag) if _is_complex(z) else abs(z)


def reciprocal(z: Array) -> Array:
    if not isinstance(z, Split):
        return 1 / z
    scale = 1 / length(z)  # or the squares may overflow
    a, b = z.real * scale, z.imag * scale
    return Split(a, -b) * (scale / (a * a + b * b))


def square_root(z: Array) -> Array:
    if not isinstance(z, Split):
        return np.sqrt(z)
    large = jnp.sqrt((jnp.sqrt(squared(z)) + abs(z.real)) / 2)
    small, right = z.imag / (2 * large + (large == 0)), z.real > 0
    imag = jnp.where(right, small, jnp.copysign(large, z.imag))
    return Split(jnp.where(right, large, abs(small)), imag)

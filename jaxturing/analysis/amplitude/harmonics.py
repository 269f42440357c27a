"""A space of a few points that carries the critical waves and their harmonics exactly.

Products of the critical waves have wavevectors on a lattice: a row for stripes, a hexagonal or
square one in the plane. Each lattice vector up to second order is given its own mode of a small
ring, in such a way that adding vectors adds modes. Products of fields on the ring are then products
of waves, and each operator multiplies a mode by its exact symbol. Third-order waves alias, but
never onto a critical one, which is all that is read at that order.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.space.kernels import Kernel
from jaxturing.space.operators import Space
from jaxturing.space.symbols import Operator, Waves


def wavevectors(degrees: float | None) -> np.ndarray:
    """Each mode's wavevector x + iy, for critical waves 1 and one turned by `degrees`.

    None is for a line, which has the one critical wave.
    """
    if degrees is None:
        return np.arange(3) + 0j
    # 7 is a cube root of 1 modulo 19, so a ring of 19 points closes the hexagon's triangle.
    turn, steps = np.exp(1j * math.radians(degrees)), range(-2, 3)
    vectors = {(i + 7 * j) % 19: i + j * turn for i in steps for j in steps if abs(i - j) <= 2}
    return np.array([vectors[mode] for mode in range(10)])


def _phases(modes: int) -> np.ndarray:
    points = 2 * modes - 1
    return np.exp(2j * math.pi * np.outer(np.arange(modes), np.arange(points)) / points)


def to_modes(field: Array) -> Array:
    points = field.shape[-1]
    return field @ (_phases((points + 1) // 2).conj().T / points)


def to_field(modes: Array) -> Array:
    """Every mode but the uniform one stands for its conjugate too."""
    phases = _phases(modes.shape[-1])
    return (modes @ np.vstack([phases[:1], 2 * phases[1:]])).real


def by_laplacians(laplacian: Callable[[Array], Array], c: ArrayLike, f: Array) -> Array:
    """∇·(c∇f) from three Laplacians: the same cost in any dimension."""
    c = jnp.asarray(c, jnp.result_type(f))
    return (laplacian(c * f) + c * laplacian(f) - f * laplacian(c)) / 2


class HarmonicSpace(Space):
    """The operators on a ring whose modes have the wavevectors of `waves`."""

    def __init__(self, waves: Waves) -> None:
        self.waves, self.dim = waves, len(waves.k)

    def _apply(self, operator: Operator, f: ArrayLike) -> Array:
        symbol = self.waves.symbol(operator)
        points = 2 * len(symbol) - 1
        stencil = to_field(symbol) / points
        circulant = stencil[(np.arange(points) - np.arange(points)[:, None]) % points]
        # One value is set aside, so that a uniform field has no gradient even in round-off.
        f = jnp.broadcast_to(f, (points,))
        return (f - f[0]) @ circulant + symbol[0].real * f[0]

    def laplacian(self, f: Array) -> Array:
        return self._apply(Operator("laplacian"), f)

    def gradient(self, f: Array) -> Array:
        return jnp.stack([self._apply(Operator("derivative", axis), f) for axis in range(self.dim)])

    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        parts = [self._apply(Operator("derivative", axis), flux[axis]) for axis in range(self.dim)]
        return sum(parts[1:], parts[0])

    def diffusion(self, c: ArrayLike, f: Array, axis: int | None = None) -> Array:
        operator = Operator("laplacian") if axis is None else Operator("second", axis)
        bend = partial(self._apply, operator)
        return bend(f) * c if jnp.ndim(c) == 0 else by_laplacians(bend, c, f)

    def convolve(self, kernel: Kernel, f: Array) -> Array:
        return self._apply(Operator("convolve", kernel=kernel), f)

    def neighbours(self, f: Array) -> Array:
        return self._apply(Operator("neighbours"), f)

    def mean(self, f: Array) -> Array:
        return self._apply(Operator("mean"), f)

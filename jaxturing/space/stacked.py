"""The modes of a stack of fields, laid out for a solver that multiplies each by a small matrix.

Modes have the axes (row, field, …), and matrices (row, field, field, …), where a row is one index
along the grid's first axis. A product then reads each array once, a row at a time. With all fields
in one array it is also one loop for XLA to compile, however many they are.
"""

import itertools
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import gathered, total
from jaxturing.space import cosine
from jaxturing.space.basis import from_modes, periodic_axes, suits_one_fft, to_modes
from jaxturing.space.grid import Grid, along

_LONGEST_MATRIX = 24  # cells: on shuffled ones a cosine transform is quicker by FFT


def times(matrix: Array, modes: Array) -> Array:
    return total(matrix[:, :, j] * modes[:, j, None] for j in range(modes.shape[1]))


def adjoint_times(matrix: Array, modes: Array) -> Array:
    return times(matrix.swapaxes(1, 2).conj(), modes)


class StackedModes:
    """`forward` and `backward` are each other's adjoints, in the inner product of the cells.

    Both have the cells `shuffled`, which pointwise work need not undo. Unless the matrices are
    complex, as they are where waves `travel`, the modes are kept as real numbers, since XLA does
    not vectorise complex ones. Opposite waves then share their matrix, and are folded together.
    """

    def __init__(self, grid: Grid, travel: bool) -> None:
        self.grid, self.halves = grid, suits_one_fft(grid, _LONGEST_MATRIX)
        self.real = any(grid.periodic) and not travel
        periodic = periodic_axes(grid)
        self.shape = tuple(
            n // 2 + 1 if periodic[-1:] == [axis] else n for axis, n in enumerate(grid.shape)
        )
        # Those with wavenumbers of both signs, counted from the end, and their lengths.
        self._folded = [(axis - grid.dim, grid.shape[axis]) for axis in periodic[:-1] if self.real]

    def shuffled(self, fields: Array) -> Array:
        return cosine.shuffled(fields) if self.halves else fields

    def unshuffled(self, fields: Array) -> Array:
        return cosine.unshuffled(fields) if self.halves else fields

    def forward(self, fields: Array) -> Array:
        if self.halves:
            return jnp.stack([half.swapaxes(0, 1) for half in cosine.to_halves(fields)], 2)
        modes = jax.vmap(partial(to_modes, self.grid))(fields)
        for axis, n in self._folded:
            sides = np.arange(n // 2 + 1) * np.array([[1], [-1]]) % n
            modes = jnp.stack([gathered(modes, side, axis) for side in sides], 1)
        return self._by_rows(jnp.stack([modes.real, modes.imag], 1) if self.real else modes)

    def backward(self, modes: Array) -> Array:
        if self.halves:
            low, high = (modes[:, :, half].swapaxes(0, 1) for half in (0, 1))
            return cosine.from_halves(low, high, self.grid.shape[1])
        modes = jnp.moveaxis(modes, 0, -self.grid.dim) if self.grid.dim > 1 else modes[0]
        if self.real:
            modes = jax.lax.complex(modes[:, 0], modes[:, 1])
        for axis, n in reversed(self._folded):
            negative = jax.lax.slice_in_dim(modes[:, 1], 1, (n + 1) // 2, axis=axis)
            modes = jnp.concatenate([modes[:, 0], jnp.flip(negative, axis)], axis)
        return jax.vmap(partial(from_modes, self.grid))(modes)

    def _by_rows(self, modes: Array) -> Array:
        return jnp.moveaxis(modes, -self.grid.dim, 0) if self.grid.dim > 1 else modes[None]

    def arranged(self, values: Array) -> Array:
        """A value for each mode of `grid_waves`, as an entry of a matrix: (row, …)."""
        values = jnp.broadcast_to(values, self.shape)
        if self.halves:
            columns = self.shape[1]
            low = np.arange(columns // 2 + 1)
            return gathered(values, np.stack([low, -low % columns]), -1)
        for axis, n in self._folded:
            values = jax.lax.slice_in_dim(values, 0, n // 2 + 1, axis=axis)
        return self._by_rows(values[(None,) * (len(self._folded) + self.real)])

    def unit(self, dtype: np.dtype) -> Array:
        """The modes of a field of 1, as a product of one factor for each axis."""
        factors = []
        for axis, (n, wall) in enumerate(zip(self.grid.shape, self.grid.boundary, strict=True)):
            index = np.arange(self.shape[axis])
            factor = (index == 0) * (n if wall == "periodic" else math.sqrt(n))
            if wall == "fixed":
                factor = np.sqrt((2 - (index == n - 1)) / n) / np.sin(np.pi * (index + 1) / (2 * n))
                factor *= index % 2 == 0
            factors.append(self.arranged(jnp.asarray(along(axis, self.grid.dim, factor), dtype)))
        unit = math.prod(factors, start=self.arranged(jnp.ones((), dtype)))[:, None]
        if self.halves or self.real:  # neither column N nor an imaginary part has any
            unit *= np.array([1, 0], dtype).reshape(2, *[1] * (unit.ndim - 3))
        return unit

    def outer(self, a: Array, b: Array) -> Array:
        """The matrix of the products a_i b_j, summed over the modes that share a matrix."""
        shared = len(self._folded) + self.real
        signs = itertools.product(*[(slice(0, 1), slice(1, 2))] * shared)
        parts = [(slice(None), slice(None), *sign) for sign in signs]
        return total(a[part][:, :, None] * b[part][:, None] for part in parts)

    def paired(self, matrix: Array, outer: Array) -> Array:
        """The inner product of a with `matrix` times b, from the `outer` of a's conjugate and b."""
        weights = self.arranged(jnp.asarray(self._multiplicity(), jnp.finfo(matrix.dtype).dtype))
        return jnp.sum(weights[:, None, None] * (matrix * outer).real)

    def _multiplicity(self) -> np.ndarray:
        """What each mode counts for in the inner product, in the layout of `grid_waves`."""
        dim, weights = self.grid.dim, np.ones(self.shape)
        if self.halves:
            return weights / (1 + (2 * np.arange(self.shape[1]) == self.shape[1]))
        for axis in periodic_axes(self.grid):
            n = self.grid.shape[axis]
            alone = along(axis, dim, 2 * np.arange(self.shape[axis]) % n == 0)
            if axis == periodic_axes(self.grid)[-1]:
                weights = weights * (2 - alone)
            elif self.real:
                weights = weights / (1 + alone)
        return weights / math.prod(self.grid.shape[axis] for axis in periodic_axes(self.grid))

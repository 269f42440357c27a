"""What the operators of every grid share: walls, kernels and the vector calculus."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.space.basis import from_modes, grid_waves, to_modes
from jaxturing.space.grid import Grid, along
from jaxturing.space.kernels import Kernel
from jaxturing.space.operators import Space
from jaxturing.space.symbols import Operator, uniform_symbol

# How a field continues past a wall: mirrored as it is, or with its sign changed.
PARITY = {"periodic": 0, "no-flux": 1, "fixed": -1}


class GridSpace(Space):
    """The operators for one evaluation of a model on `grid`.

    Both optional lists have an entry for each port, in the order of `linearise.Ports`.
    `wall_values` holds each operator's argument at the fixed walls (otherwise 0), and `symbols`
    the kernels' transforms, which are costly to compute at every step.
    """

    def __init__(
        self,
        grid: Grid,
        wall_values: Sequence[Array] | None = None,
        symbols: Sequence[Array] | None = None,
    ) -> None:
        self.grid, self.dim = grid, grid.dim
        self._wall_values, self._symbols, self._calls = wall_values, symbols, 0
        self._parity = [PARITY[wall] for wall in grid.boundary]

    @abstractmethod
    def _laplacian(self, f: Array) -> Array: ...

    @abstractmethod
    def _derivative(self, f: Array, axis: int, parity: int) -> Array: ...

    @abstractmethod
    def _diffusion(self, c: Array, f: Array, axis: int) -> Array: ...

    def _field(self, f: ArrayLike) -> Array:
        return jnp.broadcast_to(f, self.grid.shape)

    def _next(self, f: Array) -> tuple[Array, Array | float]:
        """The next port's argument less its wall value, and that value."""
        self._calls += 1
        if self._wall_values is None:
            return self._field(f), 0.0
        wall = self._wall_values[self._calls - 1]
        return self._field(f - wall), wall

    def laplacian(self, f: Array) -> Array:
        return self._laplacian(self._next(f)[0])

    def gradient(self, f: Array) -> Array:
        walls = enumerate(self._parity)
        return jnp.stack([self._derivative(self._next(f)[0], axis, sign) for axis, sign in walls])

    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        self._calls += self.dim
        walls = enumerate(self._parity)
        return total(self._derivative(self._field(flux[axis]), axis, -sign) for axis, sign in walls)

    def diffusion(self, c: ArrayLike, f: Array) -> Array:
        if jnp.ndim(c) == 0:
            return self.laplacian(f) * c
        f, _ = self._next(f)
        return total(self._diffusion(self._field(c), f, axis) for axis in range(self.dim))

    def convolve(self, kernel: Kernel, f: Array) -> Array:
        f, wall = self._next(f)
        operator = Operator("convolve", kernel=kernel)
        if self._symbols is None:
            symbol = grid_waves(self.grid).symbol(operator)
        else:
            symbol = jnp.asarray(self._symbols[self._calls - 1])
        smoothed = from_modes(self.grid, symbol * to_modes(self.grid, f))
        return smoothed + wall * uniform_symbol(operator, self.dim, f.dtype)

    def neighbours(self, f: Array) -> Array:
        f, wall = self._next(f)
        sides = (beside(f, axis, sign) for axis, sign in enumerate(self._parity))
        return total(before + after for before, after in sides) + 2 * self.dim * wall


def total(terms: Iterable[Array]) -> Array:
    return reduce(jnp.add, terms)


def part(f: Array, axis: int, start: int | None, stop: int | None) -> Array:
    return f[(slice(None),) * axis + (slice(start, stop),)]


def inner_neighbours(f: Array, axis: int) -> tuple[Array, Array]:
    """Each cell's neighbour before and after it along `axis`, with 0 beyond the edges.

    One zero pad serves every axis, and XLA vectorises the loops over its slices. An edge or wrap
    pad takes several times as long, so walls enter through masks instead.
    """
    padded, inside = jnp.pad(f, 1), (slice(1, -1),) * f.ndim
    sides = (slice(None, -2), slice(2, None))
    before, after = (padded[(*inside[:axis], side, *inside[axis + 1 :])] for side in sides)
    return before, after


def edge_masks(f: Array, axis: int) -> tuple[np.ndarray, np.ndarray]:
    first = (np.arange(f.shape[axis]) == 0).astype(f.dtype)
    return along(axis, f.ndim, first), along(axis, f.ndim, first[::-1])


def beside(f: Array, axis: int, parity: int) -> tuple[Array, Array]:
    """Each cell's two neighbours along `axis`, wrapped if `parity` is 0 and else mirrored."""
    (before, after), (first, last) = inner_neighbours(f, axis), edge_masks(f, axis)
    if parity:
        return before + parity * first * f, after + parity * last * f
    return before + first * part(f, axis, -1, None), after + last * part(f, axis, None, 1)

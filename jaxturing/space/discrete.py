"""What the operators of every grid share: walls, kernels and the vector calculus."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.numerics.arrays import stored, total
from jaxturing.space.basis import from_modes, grid_waves, to_modes
from jaxturing.space.grid import Grid, along
from jaxturing.space.kernels import Kernel
from jaxturing.space.operators import Space
from jaxturing.space.symbols import Operator, uniform_symbol

# How a field continues past a wall: mirrored as it is, or with its sign changed.
PARITY = {"periodic": 0, "no-flux": 1, "fixed": -1}
Wall = Array | None  # a field's value at the fixed walls; None is 0


class Layers(NamedTuple):
    """A diffusion coefficient that depends on maps of position.

    `shifted[axis]` has its values with each cell's maps swapped for those of the cell before, and
    of the cell after. `jumps` is whether it changes too abruptly for a spectral grid.
    """

    shifted: Sequence[tuple[Array, Array]]
    jumps: Array


class GridSpace(Space):
    """The operators for one evaluation of a model on `grid`.

    The optional arguments go by port, in the order of `linearise.Ports`. `wall_values` holds each
    operator's argument at the fixed walls (otherwise 0), `symbols` the kernels' transforms, which
    are costly to compute at every step, and `layers` the coefficients that depend on position.
    `coefficients` records those of the calls made. For `barren`, see `StencilSpace._filtered`.
    """

    def __init__(
        self,
        grid: Grid,
        wall_values: Sequence[Array] | None = None,
        symbols: Sequence[Array] | None = None,
        layers: Mapping[int, Layers] | None = None,
        barren: ArrayLike = False,
    ) -> None:
        self.grid, self.dim = grid, grid.dim
        self.coefficients: dict[int, Array] = {}
        self._wall_values, self._symbols, self._calls = wall_values, symbols, 0
        self._layers, self._barren = layers or {}, barren
        self._parity = [PARITY[wall] for wall in grid.boundary]

    @abstractmethod
    def _laplacian(self, f: Array, wall: Wall, axes: Sequence[int]) -> Array: ...

    @abstractmethod
    def _derivative(self, f: Array, axis: int, parity: int, wall: Wall) -> Array: ...

    @abstractmethod
    def _diffusion(
        self, c: Array, f: Array, wall: Wall, layers: Layers | None, axes: Sequence[int]
    ) -> Array: ...

    @classmethod
    def symbol(cls, grid: Grid, operator: Operator) -> Array:
        """What `operator` multiplies each of the grid's modes by."""
        return grid_waves(grid).symbol(operator)

    def _field(self, f: ArrayLike) -> Array:
        return jnp.broadcast_to(f, self.grid.shape)

    def _next_wall(self) -> Wall:
        """The next port's argument at the fixed walls."""
        self._calls += 1
        return None if self._wall_values is None else self._wall_values[self._calls - 1]

    def laplacian(self, f: Array) -> Array:
        return self._laplacian(self._field(f), self._next_wall(), range(self.dim))

    def gradient(self, f: Array) -> Array:
        f, walls = self._field(f), enumerate(self._parity)
        return jnp.stack([self._derivative(f, axis, s, self._next_wall()) for axis, s in walls])

    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        self._calls += self.dim
        walls = enumerate(self._parity)
        return total(self._derivative(self._field(flux[i]), i, -sign, None) for i, sign in walls)

    def diffusion(self, c: ArrayLike, f: Array, axis: int | None = None) -> Array:
        axes = range(self.dim) if axis is None else [axis]
        if jnp.ndim(c) == 0:
            return self._laplacian(self._field(f), self._next_wall(), axes) * c
        c = self.coefficients[self._calls] = self._field(c)
        layers = self._layers.get(self._calls)
        return self._diffusion(c, self._field(f), self._next_wall(), layers, axes)

    def convolve(self, kernel: Kernel, f: Array) -> Array:
        f, wall = self._field(f), self._next_wall()
        operator = Operator("convolve", kernel=kernel)
        if self._symbols is None:
            symbol = self.symbol(self.grid, operator)
        else:
            symbol = jnp.asarray(self._symbols[self._calls - 1])
        uniform = 0 if wall is None else wall * uniform_symbol(operator, self.dim, f.dtype)
        return self._filtered(symbol, less(f, wall), uniform)

    def _filtered(self, symbol: Array, f: Array, offset: ArrayLike) -> Array:
        return from_modes(self.grid, symbol * to_modes(self.grid, f)) + offset

    def neighbours(self, f: Array) -> Array:
        f, wall = self._field(f), self._next_wall()
        sides = (beside(f, axis, sign, wall) for axis, sign in enumerate(self._parity))
        return total(before + after for before, after in sides)

    def mean(self, f: Array) -> Array:
        self._calls += 1
        return self._field(jnp.mean(f))


def less(f: Array, wall: Wall) -> Array:
    return f if wall is None else f - wall


def part(f: Array, axis: int, start: int | None, stop: int | None) -> Array:
    return f[(slice(None),) * axis + (slice(start, stop),)]


def inner_neighbours(f: Array, axis: int) -> tuple[Array, Array]:
    """Each cell's neighbour before and after it along `axis`, with 0 beyond the edges.

    One zero pad serves every axis, and XLA vectorises the loops over its slices. An edge or wrap
    pad takes several times as long, so walls enter through masks instead.
    """
    padded, inside = stored(jnp.pad(f, 1)), (slice(1, -1),) * f.ndim
    sides = (slice(None, -2), slice(2, None))
    before, after = (padded[(*inside[:axis], side, *inside[axis + 1 :])] for side in sides)
    return before, after


def edge_masks(f: Array, axis: int) -> tuple[np.ndarray, np.ndarray]:
    first = (np.arange(f.shape[axis]) == 0).astype(f.dtype)
    return along(axis, f.ndim, first), along(axis, f.ndim, first[::-1])


def beside(f: Array, axis: int, parity: int, wall: Wall = None) -> tuple[Array, Array]:
    """Each cell's two neighbours along `axis`, wrapped if `parity` is 0 and else mirrored."""
    (before, after), (first, last) = inner_neighbours(f, axis), edge_masks(f, axis)
    if parity:
        image = parity * f if wall is None or parity > 0 else 2 * wall - f
        return before + first * image, after + last * image
    return before + first * part(f, axis, -1, None), after + last * part(f, axis, None, 1)

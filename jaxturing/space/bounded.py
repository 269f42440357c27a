"""Finite volumes between any walls, within an outline, or about an axis or a centre.

Every operator is a sum over a cell's faces, and two cells see the same flux through the face that
they share, so totals are conserved to round-off.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.numerics.arrays import replaced, total
from jaxturing.space.discrete import Layers, beside, edge_masks, inner_neighbours, part
from jaxturing.space.grid import Grid, along
from jaxturing.space.kernels import Kernel
from jaxturing.space.operators import Space
from jaxturing.space.outline import axis_weights, cell_volumes, shells, volume_of
from jaxturing.space.stencil import StencilSpace, filtered, on_faces
from jaxturing.space.symbols import Operator
from jaxturing.space.walls import EDGE, SIDES

Pair = list[Any]  # for the face before each cell along an axis, and the one after it


class Held(NamedTuple):
    """A port at one side: its `argument` and `coefficient` there, or None for the cell's own.

    If `fixed`, the side pins the argument, and does not just give it a slope.
    """

    argument: Array | None
    coefficient: Array | None
    fixed: bool


class Spread(NamedTuple):
    """A kernel's `symbol` on the `unfolded` grid, and the mass of it that falls `outside`."""

    symbol: Array
    outside: Array | None


class Cells:
    """A grid's faces. `walls` gives a field's value at any side; elsewhere it is mirrored."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.outline = grid, grid.inside

    def across(self, f: Array, axis: int) -> Pair:
        """Each cell's two neighbours; where it has none, itself."""
        f, ring = jnp.broadcast_to(f, self.grid.shape), self.grid.periodic[axis]
        if self.outline is None:
            return list(beside(f, axis, int(not ring)))
        pairs = zip(self.outline.links[axis], self._unmirrored(f, axis), strict=True)
        return [jnp.where(link, other, f) for link, other in pairs]

    def _unmirrored(self, f: Array, axis: int) -> tuple[Array, Array]:
        return beside(f, axis, 0) if self.grid.periodic[axis] else inner_neighbours(f, axis)

    def inner(self, values: Array, axis: int, end: int) -> Array:
        """The `values` on faces between two cells, and 0 on the rest."""
        if self.outline is not None:
            return jnp.where(self.outline.links[axis][end], values, 0)
        return values if self.grid.periodic[axis] else values * (1 - edge_masks(values, axis)[end])

    def exchanged(self, inflow: Array, axis: int) -> Pair:
        """Both faces' inflows, where each cell takes an `inner` `inflow` from the next."""
        return [-self.inner(self.across(inflow, axis)[0], axis, 0), inflow]

    def outer(self, f: Array, axis: int, end: int) -> dict[str, Any]:
        """By side, its faces: a cell's width over its distance to the side, and 0 for others."""
        found = {} if self.grid.periodic[axis] else {SIDES[axis][end]: 2 * edge_masks(f, axis)[end]}
        return found if self.outline is None else found | {EDGE: self.outline.pulls[axis][end]}

    def rises(self, f: Array, axis: int, walls: Mapping[str, Any]) -> Pair:
        """By how much f rises in a cell's width, going out through each face."""
        found = [other - f for other in self.across(f, axis)]
        for end in (0, 1):
            for side, pull in self.outer(f, axis, end).items():
                if walls.get(side) is not None:
                    found[end] = found[end] + pull * (walls[side] - f)
        return found

    @property
    def has_summed_faces(self) -> bool:
        """Whether an outline's `degree` and `pull` hold, which need cells of one proportion."""
        alike = len({factor.function for factor in self.grid.growth or ()}) <= 1
        return self.outline is not None and alike and not self.grid.symmetry

    def laplacian(self, f: Array, walls: Mapping[str, Any]) -> Array:
        """The `gain` from all `rises`, at half the cost. It means nothing outside the outline."""
        outline, kept, parts = self.outline, f * self.outline.cover, []
        for axis, weight in enumerate(axis_weights(self.grid)):
            parts.append(weight * total(self._unmirrored(kept, axis)))
            for side, mask in zip(SIDES[axis], edge_masks(f, axis), strict=True):
                if walls.get(side) is not None:
                    parts.append(2 * weight * mask * (walls[side] - f))
        parts.append(-outline.degree * f)
        if walls.get(EDGE) is not None:
            parts.append(outline.pull * (walls[EDGE] - f))
        return total(parts) * self.grid.spacing[0] ** -2

    def gain(self, inflows: Pair, axis: int) -> Array:
        """A cell's rate of gain, from the fluxes into it through its faces."""
        if self.grid.symmetry and axis == 0:
            areas, volumes = shells(self.grid)
            shares = (along(0, self.grid.dim, a / volumes) for a in (areas[:-1], areas[1:]))
            inflows = [q * s.astype(q.dtype) for q, s in zip(inflows, shares, strict=True)]
        return total(inflows) * (1 / self.grid.spacing[axis])


class BoundedSpace(Space):
    """The operators in the equation of a species that is `closed` off at some sides.

    `held` has each port's `Held` by side. `results` and `coefficients` record the calls, by port.
    """

    def __init__(
        self,
        grid: Grid,
        held: Sequence[Mapping[str, Held]],
        closed: Collection[str],
        spreads: Sequence[Spread | None],
        layers: Mapping[int, Layers],
        barren: ArrayLike,
    ) -> None:
        self.grid, self.dim, self.cells = grid, grid.dim, Cells(grid)
        self.held, self.closed = held, closed
        self.results: list[Array] = []
        self.coefficients: dict[int, Array] = {}
        self._spreads, self._layers, self._barren = spreads, layers, barren

    def walls(self, port: int, only_open: bool) -> dict[str, Any]:
        sides = [side for side in self.held[port] if not (only_open and side in self.closed)]
        return {side: self.held[port][side].argument for side in sides}

    @property
    def _port(self) -> int:
        return len(self.results)

    def _field(self, f: ArrayLike) -> Array:
        return jnp.broadcast_to(f, self.grid.shape)

    def _answer(self, result: Array) -> Array:
        self.results.append(result)
        return result

    def laplacian(self, f: Array) -> Array:
        return self.diffusion(1.0, f)

    def gradient(self, f: Array) -> Array:
        def slope(axis: int) -> Array:
            before, after = self.cells.rises(self._field(f), axis, self.walls(self._port, False))
            return self._answer((after - before) * (0.5 / self.grid.spacing[axis]))

        return jnp.stack([slope(axis) for axis in range(self.dim)])

    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        def along_axis(axis: int, f: Array) -> Array:
            faces, walls = [], self.walls(self._port, True)
            for end, other in enumerate(self.cells.across(f, axis)):
                face = self.cells.inner((f + other) / 2, axis, end)
                for side, pull in self.cells.outer(f, axis, end).items():
                    if side in walls:
                        face += (pull > 0) * (f if walls[side] is None else walls[side])
                faces.append(face)
            return self._answer(self.cells.gain([-faces[0], faces[1]], axis))

        return total(along_axis(axis, self._field(flux[axis])) for axis in range(self.dim))

    def diffusion(self, c: ArrayLike, f: Array, axis: int | None = None) -> Array:
        f, walls, parts = self._field(f), self.walls(self._port, True), []
        if jnp.ndim(c):
            self.coefficients[self._port] = self._field(c)
        elif axis is None and self.cells.has_summed_faces:
            return self._answer(self.cells.laplacian(f, walls) * c)
        for own in range(self.dim) if axis is None else [axis]:
            rises = self.cells.rises(f, own, walls)
            if jnp.ndim(c):
                rises = [a * b for a, b in zip(self._on_faces(own), rises, strict=True)]
            parts.append(self.cells.gain(rises, own) * (1 / self.grid.spacing[own]))
        return self._answer(total(parts) if jnp.ndim(c) else total(parts) * c)

    def _on_faces(self, axis: int) -> Pair:
        c, layers = self.coefficients[self._port], self._layers.get(self._port)
        shifted = None if layers is None else layers.shifted[axis]
        faces = [x / 2 for x in on_faces(c, axis, int(not self.grid.periodic[axis]), shifted)]
        for end in (0, 1):
            for side, pull in self.cells.outer(c, axis, end).items():
                if side not in self.closed:
                    _, there, fixed = self.held[self._port][side]
                    # The mean over the half cell, so that a front can enter empty ground.
                    there = c if there is None else (c + there) / 2 if fixed else there
                    faces[end] = jnp.where(pull > 0, there, faces[end])
        return faces

    def convolve(self, kernel: Kernel, f: Array) -> Array:
        """What falls outside the outline meets the edge's value, or else the cell's own."""
        f, spread, held = self._field(f), self._spreads[self._port], self.held[self._port]
        assert spread is not None
        walls: dict[str, Any] = {side: own.argument for side, own in held.items() if own.fixed}
        result = _convolved(self.grid, spread.symbol, f, walls, self._barren)
        if spread.outside is not None:
            result += spread.outside * walls.get(EDGE, f)
        return self._answer(result)

    def neighbours(self, f: Array) -> Array:
        f, walls = self._field(f), self.walls(self._port, True)
        rises = (x for axis in range(self.dim) for x in self.cells.rises(f, axis, walls))
        return self._answer(total(rises) + 2 * self.dim * f)

    def mean(self, f: Array) -> Array:
        whole = jnp.sum(cell_volumes(self.grid) * self._field(f))
        return self._answer(self._field(whole / volume_of(self.grid)))


def _unfolded(grid: Grid, fixed: Collection[str]) -> Grid:
    """Twice as long and periodic along axes with a `fixed` side, which a cosine cannot reflect."""
    twice = [bool(set(pair) & set(fixed)) for pair in SIDES[: grid.dim]]
    return replaced(
        grid,
        shape=tuple(n * (1 + x) for n, x in zip(grid.shape, twice, strict=True)),
        size=tuple(side * (1 + x) for side, x in zip(grid.size, twice, strict=True)),
        boundary=tuple(
            "periodic" if x or ring else "no-flux"
            for x, ring in zip(twice, grid.periodic, strict=True)
        ),
    )


def spread_of(grid: Grid, kernel: Kernel, fixed: Collection[str]) -> Spread:
    symbol = StencilSpace.symbol(_unfolded(grid, fixed), Operator("convolve", kernel=kernel))
    if grid.inside is None:
        return Spread(symbol, None)
    ones = jnp.ones(grid.shape, symbol.dtype)
    within = _convolved(grid, symbol, ones, dict.fromkeys(fixed, 1.0), False)
    return Spread(symbol, symbol.ravel()[0] - within)


def _convolved(
    grid: Grid, symbol: Array, f: Array, walls: Mapping[str, Any], barren: ArrayLike
) -> Array:
    """Of the cells inside. A wall with a value reflects the field about that value."""
    inside = None if grid.inside is None else grid.inside.inside
    walls = {side: jnp.broadcast_to(wall, grid.shape) for side, wall in walls.items()}
    for axis, n in enumerate(grid.shape):
        if not set(SIDES[axis]) & set(walls):
            continue
        # The nearer half of each wall's image, which meet round the back of a ring.
        images = [2 * walls[side] - f if side in walls else f for side in SIDES[axis]]
        low, high = part(images[0], axis, None, n // 2), part(images[1], axis, n // 2, None)
        f = jnp.concatenate([f, jnp.flip(high, axis), jnp.flip(low, axis)], axis)
        pads = [(0, n * (other == axis)) for other in range(grid.dim)]
        walls = {side: jnp.pad(wall, pads, "symmetric") for side, wall in walls.items()}
        inside = None if inside is None else jnp.pad(inside, pads, "symmetric")
    f = f if inside is None else jnp.where(inside, f, 0)
    result = filtered(_unfolded(grid, walls), symbol, f, 0, barren)
    return result[tuple(np.s_[:n] for n in grid.shape)]

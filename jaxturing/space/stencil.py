"""Second-order finite differences. A cell that nothing reaches stays exactly empty."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxturing.numerics.arrays import total
from jaxturing.space.basis import from_modes, to_modes
from jaxturing.space.discrete import (
    PARITY,
    GridSpace,
    Layers,
    Wall,
    beside,
    edge_masks,
    inner_neighbours,
)
from jaxturing.space.grid import Grid
from jaxturing.space.symbols import Operator
from jaxturing.space.weights import weights_symbol

_ROUND_OFF = 16  # what a transform there and back leaves, in units of the last place


class StencilSpace(GridSpace):
    @classmethod
    def symbol(cls, grid: Grid, operator: Operator) -> Array:
        if operator.kernel is None or operator.kernel.profile is None:
            return super().symbol(grid, operator)
        return weights_symbol(grid, operator.kernel)

    def _laplacian(self, f: Array, wall: Wall, axes: Sequence[int]) -> Array:
        spacing = self.grid.spacing
        return total(self._second_difference(f, axis, wall) * spacing[axis] ** -2 for axis in axes)

    def _second_difference(self, f: Array, axis: int, wall: Wall) -> Array:
        parity = self._parity[axis]
        if parity <= 0:
            return total(beside(f, axis, parity, wall)) - 2 * f
        first, last = edge_masks(f, axis)
        return total(inner_neighbours(f, axis)) - (2 - first - last) * f

    def _derivative(self, f: Array, axis: int, parity: int, wall: Wall) -> Array:
        before, after = beside(f, axis, parity, wall)
        return (after - before) * (0.5 / self.grid.spacing[axis])

    def _diffusion(
        self, c: Array, f: Array, wall: Wall, layers: Layers | None, axes: Sequence[int]
    ) -> Array:
        return finite_volumes(self.grid, c, f, wall, layers, axes)

    def _filtered(self, symbol: Array, f: Array, offset: ArrayLike) -> Array:
        return filtered(self.grid, symbol, f, offset, self._barren)


def filtered(grid: Grid, symbol: Array, f: Array, offset: ArrayLike, barren: ArrayLike) -> Array:
    """With the transforms' round-off set to zero, as it would seed empty ground.

    In a `barren` run derivatives are cleared there too, for the same reason.
    """
    # Cutting a front's edge off slows it, by several percent at single precision.
    precise = f.astype(float)
    result = from_modes(grid, symbol * to_modes(grid, precise)) + offset
    size = jax.lax.stop_gradient(jnp.abs(precise).max() * jnp.abs(symbol).max())
    level = _ROUND_OFF * jnp.finfo(float).eps * size
    # A ramp, not a jump, so that derivatives see a front's cut-off move with it.
    noise = jnp.sign(result) * jnp.maximum(2 * level - jnp.abs(result), 0)
    noise = jnp.where(jnp.abs(result) <= level, result, noise)
    noise = jnp.where(barren, noise, jax.lax.stop_gradient(noise))
    return (result - noise).astype(f.dtype)


def finite_volumes(
    grid: Grid, c: Array, f: Array, wall: Wall, layers: Layers | None, axes: Sequence[int]
) -> Array:
    """∇·(c ∇f) from the fluxes through each cell's faces."""
    inflows = []
    for axis in axes:
        parity, h = PARITY[grid.boundary[axis]], grid.spacing[axis]
        faces = on_faces(c, axis, abs(parity), None if layers is None else layers.shifted[axis])
        sides = zip(faces, beside(f, axis, parity, wall), strict=True)
        inflows.append(total(face * (other - f) for face, other in sides) * (0.5 * h**-2))
    return total(inflows)


def on_faces(c: Array, axis: int, parity: int, shifted: tuple[Array, Array] | None) -> list[Array]:
    """Twice the coefficient on the face before each cell, and on the face after it.

    It is averaged over the two cells' densities, so that a front can enter empty ground. The two
    cells' materials then act as resistances in series (Patankar, "Numerical Heat Transfer and
    Fluid Flow"), so that a barrier holds.
    """
    others = beside(c, axis, parity)
    if shifted is None:
        return [c + other for other in others]
    faces = []
    for side, (other, edge) in enumerate(zip(others, edge_masks(c, axis), strict=True)):
        other_here = beside(shifted[1 - side], axis, parity)[side]
        here, there = c + jnp.where(parity * edge, c, other_here), shifted[side] + other
        passes = (jnp.sign(here) * jnp.sign(there) >= 0) & (here + there != 0)
        faces.append(jnp.where(passes, 2 * here * (there / jnp.where(passes, here + there, 1)), 0))
    return faces

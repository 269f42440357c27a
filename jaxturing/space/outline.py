"""The cells of a domain that is not a whole rectangle, and their sizes.

A cell is wholly in or out, so a total is a plain sum. A fixed edge acts from where the outline
really crosses between two cells (Gibou, Fedkiw, Cheng and Kang, "A second-order-accurate symmetric
discretization of the Poisson equation on irregular domains").
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import gathered, total
from jaxturing.space.grid import SYMMETRIES, Grid, along

# In cells. An edge that acted from nearer would stiffen the whole run. Distances are cut off as far
# from 1, so that on the whole the edge stays where it is.
_NEAREST = 1 / 3
_BISECTIONS, _POWERS = 16, 12

Holds = Callable[[Sequence[Array]], Array]


class Outline(eqx.Module):
    """Arrays over the cells. Pairs are for the face before a cell along an axis, and the one after.

    - `links[axis]`: the faces between two cells of the domain.
    - `pulls[axis]`: at a face of the edge, a cell's width over its distance to the edge; else 0.
    - `points`: the coordinates of the edge beside each cell.
    - `twins`: for a cell outside, the flat index of one inside that it copies. Extremes and norms
      then need no mask, and the model is never evaluated where it has no meaning.
    - `stiffness[axis]`: a bound on the second difference's eigenvalues, with a fixed edge.
    - `cover`: `inside` as numbers, which XLA vectorises. `degree` and `pull` are the sums of a
      cell's links and pulls, by `axis_weights`.
    """

    inside: Array
    links: list[tuple[Array, Array]]
    pulls: list[tuple[Array, Array]]
    points: list[Array]
    twins: Array
    stiffness: Array
    cover: Array
    degree: Array
    pull: Array

    def filled(self, fields: Array) -> Array:
        """With each outside cell a copy of its twin."""
        rank, shape = self.inside.ndim, self.inside.shape
        fields = jnp.broadcast_to(fields, jnp.broadcast_shapes(jnp.shape(fields), shape))
        flat = fields.reshape(*fields.shape[: fields.ndim - rank], -1)
        return flat.at[..., self.twins].get(mode="promise_in_bounds")


def outline_of(grid: Grid, holds: Holds, by_cell: bool) -> Outline:
    """`holds(coordinates)` says which of the points, one for each cell, are inside.

    If it knows that only `by_cell`, the edge lies on their faces.
    """
    weights, grid = axis_weights(grid), jax.lax.stop_gradient(grid)
    centres = grid.coordinates
    inside = jnp.broadcast_to(holds(centres), grid.shape)
    links, pulls, stiffness = [], [], []
    shifts = [jnp.zeros(grid.shape)] * grid.dim
    for axis, (n, h) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
        linked, pulled = [], []
        for sign in (-1, 1):
            index = np.arange(n) + sign
            exists = along(axis, grid.dim, ((index >= 0) & (index < n)) | grid.periodic[axis])
            other = gathered(inside, index % n, axis - grid.dim)
            distance = 0.5 if by_cell else _crossing(holds, centres, axis, sign * h)
            linked.append(inside & other & exists)
            pulled.append(jnp.where(inside & ~other & exists, 1 / distance, 0).astype(float))
            shifts[axis] += jnp.where(pulled[-1] > 0, sign * h, 0)
        links.append((linked[0], linked[1]))
        pulls.append((pulled[0], pulled[1]))
        stiffness.append(_stiffness(linked, pulled, axis))
    pull = jnp.maximum(total(a + b for a, b in pulls), 1)
    points = [x + shift / pull for x, shift in zip(centres, shifts, strict=True)]
    flat, cells = inside.ravel(), jnp.arange(inside.size, dtype=jnp.int32)
    (own,) = jnp.nonzero(flat, size=flat.size)
    # In turn, so that the copies are a fair sample.
    rank = (cells - jnp.cumsum(flat)) * (flat.sum() / jnp.maximum((~flat).sum(), 1))
    twins = jnp.where(flat, cells, own[rank.astype(int)]).astype(jnp.int32).reshape(grid.shape)
    points = [x.ravel()[twins] for x in points]
    degree, pull = (
        total(w * a + w * b for w, (a, b) in zip(weights, faces, strict=True))
        for faces in (links, pulls)
    )
    return Outline(
        inside,
        links,
        pulls,
        points,
        twins,
        jnp.stack(stiffness),
        inside.astype(jnp.float32),
        degree,
        pull,
    )


def axis_weights(grid: Grid) -> list[Any]:
    """Of each second difference in a Laplacian, over the first's: exactly 1 for square cells."""
    return [(grid.spacing[0] / h) ** 2 for h in grid.spacing]


def _stiffness(links: Sequence[Array], pulls: Sequence[Array], axis: int) -> Array:
    """The Collatz–Wielandt bound, which a few powers make sharper than Gershgorin's."""

    def power(v: Array) -> Array:
        sides = zip(links, pulls, (1, -1), strict=True)
        return total(
            link * (v + jnp.roll(v, shift, axis)) + pull * v for link, pull, shift in sides
        )

    v = jax.lax.fori_loop(0, _POWERS, lambda _, v: v + power(v), jnp.ones_like(pulls[0]))
    return (power(v) / v).max()


def _crossing(holds: Holds, centres: Sequence[Array], axis: int, step: Any) -> Array:
    """The share of a `step` from each centre that lies inside."""

    def halve(turn: Array, reached: Array) -> Array:
        further = reached + 0.5 ** (turn + 1)
        moved = [x + further * step if i == axis else x for i, x in enumerate(centres)]
        return jnp.where(holds(moved), further, reached)

    reached = jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros_like(centres[0]))
    return jnp.clip(reached + 0.5 ** (_BISECTIONS + 1), _NEAREST, 1 - _NEAREST)


def shells(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """With a symmetry, along x in units of a cell: each face's area, and each cell's volume."""
    power, radii = SYMMETRIES[str(grid.symmetry)], np.arange(grid.shape[0] + 1.0)
    sphere = 2 * math.pi * (power - 1)
    return sphere * radii ** (power - 1), sphere * np.diff(radii**power) / power


def cell_volumes(grid: Grid) -> Any:
    """Of the cells, in a shape that broadcasts; 0 outside the outline."""
    volume = math.prod(grid.spacing)
    if grid.symmetry:
        power = SYMMETRIES[grid.symmetry] - 1
        volume = volume * grid.spacing[0] ** power * along(0, grid.dim, shells(grid)[1])
    return volume if grid.inside is None else volume * grid.inside.inside


def volume_of(grid: Grid) -> Any:
    volumes = cell_volumes(grid)
    return jnp.sum(volumes) * (math.prod(grid.shape) // jnp.size(volumes))

"""What each wall and an outline's edge hold, given the fields beside them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.space.discrete import part
from jaxturing.space.formula import AT, names_in, value_of
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.walls import EDGE, SIDES, WORDS, Condition, axis_of


def sides_of(grid: Grid) -> list[str]:
    walled = [pair for ring, pair in zip(grid.periodic, SIDES, strict=False) if not ring]
    return [side for pair in walled for side in pair] + [EDGE] * (grid.inside is not None)


def conditions_at(grid: Grid, species: Sequence[str], side: str) -> list[Condition]:
    """On a grid that is ready to run, whose `walls` name each of their sides."""
    usual = WORDS["no-flux" if side == EDGE else grid.boundary[axis_of(side)]]
    return [grid.walls.get(name, {}).get(side, usual) for name in species]


def layer(f: Any, side: str, depth: int = 0) -> Any:
    """The cells along a wall, or `depth` further in. An edge may be beside any cell."""
    if side == EDGE or not np.ndim(f) or f.shape[axis := axis_of(side)] == 1:
        return f
    start = f.shape[axis] - 1 - depth if SIDES[axis].index(side) else depth
    return part(f, axis, start, start + 1)


def params_at(
    grid: Grid, size: Sequence[Array], params: Mapping[str, Array], side: str
) -> dict[str, Array]:
    """Maps have the nearest cell's value, and coordinates the border's at the initial `size`."""
    found = {name: layer(value, side) for name, value in params.items()}
    for axis, name in enumerate(AT + name for name in AXES[: grid.dim]):
        if name in found and side == EDGE:
            found[name] = grid.inside.points[axis]
        elif name in found and side in SIDES[axis]:
            found[name] = size[axis] * SIDES[axis].index(side)
    return found


class Border(NamedTuple):
    """The species' `values` on a wall or an edge, and the `inflows` that some are given."""

    values: list[Array]
    inflows: dict[int, Array]


def border_at(
    grid: Grid,
    side: str,
    params: Mapping[str, Array],
    fields: Mapping[str, Array],
    state: Array,
    signed: bool,
) -> Border:
    """`params` are those at the border, and `state` is the uniform one."""
    conditions = conditions_at(grid, list(fields), side)
    near = {name: layer(f, side) for name, f in fields.items()}
    guesses = near
    if side != EDGE:
        guesses = {
            name: _extended(near[name], layer(f, side, 1), signed) for name, f in fields.items()
        }
    given = {**params, **guesses}
    values = []
    for index, (name, condition) in enumerate(zip(fields, conditions, strict=True)):
        terms, f = [value_of(term, given) for term in condition.terms], near[name]
        if condition.kind == "value":
            value = terms[0] if terms else state[index]
            # An edge's formula is evaluated in every cell, and need not hold far from it.
            if side == EDGE and terms and names_in(condition.terms[0]):
                value = jnp.where(jnp.isfinite(value), value, f)
        elif condition.closed:
            value = guesses[name] if terms else f
        else:
            a, b, c = terms if condition.kind == "robin" else (0, 1, *terms)
            pull = 2 * b / grid.spacing[axis_of(side)]
            value = (c + pull * f) / (a + pull)
        values.append(jnp.asarray(value, f.dtype))
    given |= zip(fields, values, strict=True)
    fluxes = ((i, own.terms[0]) for i, own in enumerate(conditions) if own.kind == "flux")
    return Border(values, {i: value_of(term, given) for i, term in fluxes})


def _extended(last: Array, before: Array, signed: bool) -> Array:
    """A field carried on in a straight line to the wall; a density, not past zero."""
    value = 1.5 * last - 0.5 * before
    return value if signed else jnp.where((last >= 0) & (before >= 0) & (value < 0), 0, value)

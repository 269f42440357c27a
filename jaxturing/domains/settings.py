"""One grid that holds all that a model and a grid say of walls, outline and growth.

No parameter's value is used here, so the result serves every member of a sweep.
"""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxturing.domains.maps import read_outline
from jaxturing.errors import InputError
from jaxturing.expressions.formulas import GROWTH, OUTLINE, WALL, Scope, bound, scope_of
from jaxturing.model import Model, check_species, placed, varying_params
from jaxturing.numerics.arrays import as_list, replaced
from jaxturing.space.borders import layer, sides_of
from jaxturing.space.formula import AT, Formula, coordinates_in
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.linearise import circumstances, named_dim, structure
from jaxturing.space.walls import ALL, EDGE, SIDES, WORDS, Condition, axis_of, conditions_of

GEOMETRY = ("inside", "growth", "symmetry")
_USE_STENCIL = 'Use method="fd" (--method fd).'

Conditions = dict[str, dict[str, Condition]]


def is_file(source: Any) -> bool:
    """Whether an outline is a picture's name, and not a condition."""
    named = isinstance(source, str) and re.fullmatch(r"[^<>]*\.[A-Za-z]\w{1,6}", source.strip())
    return isinstance(source, os.PathLike) or bool(named)


def own_grid(model: Model, **changes: Any) -> Grid:
    """That of the model's domain."""
    settings = model.domain | changes
    if "shape" not in settings and _needs_space(model):
        raise InputError(
            f"{model.name} has no default domain. Give one: --shape 64 64 --size 100, or a Grid."
        )
    return Grid(**{"shape": (), **settings})


def is_tied_to_domain(model: Model) -> bool:
    """Whether what it says of positions, walls or a start would be wrong on one of another size."""
    new = set(model.domain) - {"shape", "size", "boundary", "method"}
    located = set(circumstances(model, named_dim(model))) - {"t"} or varying_params(model)
    return bool(new or model.initial or model.boundary or located)


def _needs_space(model: Model) -> bool:
    asked = circumstances(model, dim := named_dim(model))
    frozen = placed(model, dict.fromkeys(asked, 1.0), AT) if asked else model
    return bool(set(asked) - {"t"} or model.boundary or structure(frozen, dim).kinds)


def with_geometry(model: Model, grid: Grid) -> Grid:
    """The grid with the model's outline, growth and symmetry, and its periodic axes settled."""
    lacking = {k: x for k, x in model.domain.items() if k in GEOMETRY and getattr(grid, k) is None}
    if lacking:
        own = Grid(grid.shape, **lacking)
        grid = replaced(grid, **{key: getattr(own, key) for key in lacking})
    if isinstance(grid.inside, Formula) and is_file(grid.inside.source):
        grid = replaced(grid, inside=read_outline(grid.inside.source, grid.dim))
    asked = [own for settings in _asked(model, grid) for own in settings.values()]
    if grid.has_boundary or not (asked or grid.symmetry or grid.inside is not None):
        return replaced(grid, has_boundary=True)
    rings = {
        axis
        for axis in range(grid.dim)
        for own in asked
        if any(own.get(side) == WORDS["periodic"] for side in (*SIDES[axis], ALL))
    }
    kinds = tuple("periodic" if axis in rings else "no-flux" for axis in range(grid.dim))
    return replaced(grid, boundary=kinds, has_boundary=True)


def _asked(model: Model, grid: Grid) -> tuple[Conditions, Conditions]:
    """The grid's own settings, and the model's."""
    numbers = {name: {ALL: Condition("value", (x,))} for name, x in grid.values.items()}
    return numbers | grid.walls, {k: conditions_of(k, x) for k, x in model.boundary.items()}


def merged(model: Model, grid: Grid) -> Grid:
    """`walls` then has a condition for every species and side, if more than `values` was asked."""
    check_species(model, [*grid.values, *grid.walls])
    grid, scope = with_geometry(model, grid), scope_of(model)
    if isinstance(grid.inside, Formula):
        grid = replaced(grid, inside=_bound(grid, grid.inside, scope, OUTLINE, "inside"))
    if grid.growth:
        grid = replaced(
            grid, growth=tuple(_bound(grid, x, scope, GROWTH, "growth") for x in grid.growth)
        )
    if not grid.dim and (model.boundary or grid.walls or grid.symmetry):
        raise InputError(f"{model.name} has walls or a symmetry, so it needs a grid. Give a shape.")
    if grid.symmetry and (grid.periodic[0] or grid.dim > 1 + (grid.symmetry == "disc")):
        raise InputError(
            f'with symmetry = "{grid.symmetry}", x is the radius and ends at a wall. Give one '
            "axis that is not periodic; a disc may have a second, which makes it a cylinder."
        )
    if grid.has_modes and not model.boundary:
        return grid
    if grid.method != "fd" and (grid.inside is not None or grid.symmetry):
        what = "an outline" if grid.inside is not None else "a radial symmetry"
        raise InputError(f"a spectral grid cannot have {what}. {_USE_STENCIL}")
    own, models = _asked(model, grid)
    walls = {
        name: _by_side(grid, name, own.get(name, {}), models.get(name, {}), scope)
        for name in model.species
    }
    kinds = tuple("periodic" if ring else "no-flux" for ring in grid.periodic)
    return replaced(grid, boundary=kinds, values={}, walls=walls)


def _by_side(
    grid: Grid,
    name: str,
    own: Mapping[str, Condition],
    models: Mapping[str, Condition],
    scope: Scope,
) -> dict[str, Condition]:
    sides = sides_of(grid)
    for side, condition in (models | own).items():  # type: ignore[operator]
        check_side_fits(grid, name, side, condition)
    found, done = {}, {}
    for side in sides:
        usual = _kind_at(grid, side)
        # The grid's own setting for all sides is for its fixed ones, if it has any.
        meant = usual == "fixed" or side == EDGE or not grid.has_fixed
        choices = [
            own.get(side),
            own.get(ALL) if meant else None,
            models.get(side),
            models.get(ALL),
        ]
        condition = next((x for x in choices if x is not None), WORDS[usual])
        if grid.symmetry and side == "left":
            condition = WORDS["no-flux"]
        for term in condition.terms:
            if isinstance(term, Formula) and id(term) not in done:
                done[id(term)] = _bound(grid, term, scope, WALL, f"boundary.{name}")
        terms = (done.get(id(x)) or _along(grid, side, x, name) for x in condition.terms)
        found[side] = Condition(condition.kind, tuple(terms))
    return found


def _kind_at(grid: Grid, side: str) -> str:
    if side == EDGE:
        return "fixed" if set(grid.boundary) == {"fixed"} else "no-flux"
    ends = as_list(grid.boundary[axis := axis_of(side)])
    return ends[SIDES[axis].index(side) % len(ends)]


def check_side_fits(grid: Grid, name: str, side: str, condition: Condition) -> None:
    sides, ring = sides_of(grid), condition.kind == "periodic"
    if side in (ALL, EDGE) and EDGE in sides and condition.kind not in ("no-flux", "value"):
        raise InputError(
            f'{name}: an outline\'s edge is "no-flux" or has a value, and cannot be '
            f"{condition.kind}. Name the sides that this is meant for."
        )
    if side == ALL:
        fits = all(grid.periodic) if ring else bool(sides)
    elif side == EDGE:
        if grid.inside is None:
            raise InputError(f"{name}.edge is a value on an outline. Add inside, or name a side.")
        return
    elif axis_of(side) >= grid.dim:
        raise InputError(
            f"{name}.{side} is an end of {AXES[axis_of(side)]}, which this grid lacks. Choose "
            f"from: {', '.join(side for pair in SIDES[: grid.dim] for side in pair)}."
        )
    elif grid.symmetry and side == "left" and condition.kind != "no-flux":
        raise InputError(f"{name}.left is the centre of the {grid.symmetry}. Its wall is right.")
    else:
        fits = grid.periodic[axis_of(side)] == ring
    if not fits:
        where = name if side == ALL else f"{name}.{side}"
        raise InputError(
            f"{where} is {'periodic' if ring else 'set at a wall'}, but the boundary is "
            f"{', '.join(map(str, grid.boundary))}. An axis is periodic for all species or for "
            "none: change one of the two."
        )


def _bound(grid: Grid, formula: Formula, scope: Scope, role: Any, owner: str) -> Formula:
    formula = bound(formula, scope, role, owner)
    check_axes(owner, coordinates_in(formula), grid.dim)
    return formula


def check_axes(owner: str, used: Any, dim: int) -> None:
    if missing := [name for name in AXES[dim:] if name in used]:
        raise InputError(
            f"{owner} uses {missing[0]}, but the grid has {dim} ax{'i' if dim == 1 else 'e'}s. "
            f"Give a shape of {AXES.index(missing[0]) + 1}, or declare {missing[0]} as a parameter."
        )


def _along(grid: Grid, side: str, values: Any, name: str) -> Any:
    """Numbers for one side, in a shape that broadcasts against its cells."""
    if not np.ndim(values) or values.shape == grid.shape:
        return layer(values, side)
    shape = list(grid.shape)
    if side != EDGE:
        del shape[axis_of(side)]
        if values.shape == tuple(shape):
            return values[(slice(None),) * axis_of(side) + (None,)]
    raise InputError(
        f"{name}.{side} has the shape {values.shape}. Give one number, or the shape {tuple(shape)}."
    )


def needs_state(model: Model, grid: Grid) -> bool:
    """On a merged grid: whether a fixed wall has no value, and so holds the uniform state."""
    conditions = [condition for own in grid.walls.values() for condition in own.values()]
    unset = any(condition.kind == "value" and not condition.terms for condition in conditions)
    return unset or ("fixed" in grid.boundary and len(grid.values) < len(model.species))


def simplified(model: Model, grid: Grid) -> Grid:
    """A merged grid with modes, if each wall is no-flux or holds every species at one constant."""
    if not grid.walls or grid.inside is not None or grid.symmetry:
        return grid
    kinds, values = list(grid.boundary), {}
    for axis, pair in enumerate(SIDES[: grid.dim]):
        found = {own[side].kind for own in grid.walls.values() for side in pair if side in own}
        if found == {"value"}:
            kinds[axis] = "fixed"
        elif found - {"no-flux"}:
            return _on_stencil(grid)
    constants = [name for name, value in model.params.items() if not np.ndim(value)]
    for name, own in grid.walls.items():
        terms = [x.terms[0] if x.terms else None for x in own.values() if x.kind == "value"]
        if not all(_is_same(term, terms[0]) for term in terms):
            return _on_stencil(grid)
        if terms and (term := terms[0]) is not None:
            varies = isinstance(term, Formula) or np.ndim(term)
            if varies and not (isinstance(term, Formula) and set(term.names) <= set(constants)):
                return _on_stencil(grid)
            values[name] = term.function(model.params) + np.zeros(()) if varies else term
    return replaced(grid, boundary=tuple(kinds), values=values, walls={})


def _is_same(a: Any, b: Any) -> bool:
    known = all(isinstance(x, np.ndarray) and not x.ndim for x in (a, b))
    return a is b or (known and a == b)


def _on_stencil(grid: Grid) -> Grid:
    if grid.method != "fd":
        raise InputError(
            "a spectral grid's walls are no-flux, or hold every species at one constant, alike at "
            f"both ends of an axis. {_USE_STENCIL}"
        )
    return grid

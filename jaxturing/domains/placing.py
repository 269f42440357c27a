"""A model on its grid, with position, time and volume among its parameters."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxturing.domains.growth import stretch_and_rate
from jaxturing.domains.settings import check_axes, merged, simplified
from jaxturing.errors import InputError
from jaxturing.model import Model, averaged, placed, varying_params, with_params
from jaxturing.numerics.arrays import is_traced, replaced
from jaxturing.space.formula import AT, TIME, Formula, coordinates_in, names_in, value_of
from jaxturing.space.grid import AXES, SYMMETRIES, Grid, along
from jaxturing.space.linearise import circumstances
from jaxturing.space.outline import Outline, outline_of, volume_of


def ready(model: Model, grid: Grid, time: Any = 0.0) -> tuple[Model, Grid]:
    """The pair that an `Equation` takes, at `time`. The `grid` has been merged."""
    grid = simplified(model, grid)
    asked = set(circumstances(model, max(grid.dim, 1)))
    check_axes(model.name, asked, grid.dim)
    terms = [x for own in grid.walls.values() for side in own.values() for x in side.terms]
    asked = asked.union(*map(coordinates_in, terms))
    if grid.inside is not None:
        grid = replaced(grid, inside=outline_for(grid, model.params))
    pairs = enumerate(zip(AXES, grid.axes, strict=False))
    given = {name: along(axis, grid.dim, x) for axis, (name, x) in pairs if name in asked}
    if "t" in asked or grid.growth:
        given["t"] = np.zeros(()) + time
    if "volume" in asked:
        given["volume"] = volume_of(grid)
    if grid.growth:
        given["dilution"] = np.zeros(())
        if maps := {name for x in grid.growth for name in x.names} & set(varying_params(model)):
            raise InputError(
                f"growth is the same everywhere, but {min(maps)} is a map. Set a number."
            )
    model = placed(model, given, AT) if given else model
    if grid.inside is not None:
        model = with_params(
            model, {k: grid.inside.filled(model.params[k]) for k in varying_params(model)}
        )
    return model, grid


def at_time(model: Model, grid: Grid, size: Sequence[Any], time: Any) -> tuple[Model, Grid]:
    """A `ready` pair at another time. `size` is the grid's initial one."""
    changes = {TIME: time}
    if grid.growth:
        factors, rates = stretch_and_rate(grid, model.params, time)
        dtype = jnp.result_type(size[0])
        grid = replaced(grid, size=tuple(x * factors[i].astype(dtype) for i, x in enumerate(size)))
        powers = np.array([SYMMETRIES.get(str(grid.symmetry), 1), *[1] * (grid.dim - 1)])
        changes[AT + "dilution"] = jnp.sum(powers * rates / factors).astype(dtype)
        if AT + "volume" in model.params:
            changes[AT + "volume"] = volume_of(grid).astype(dtype)
    return with_params(model, changes), grid


def typical(model: Model, grid: Grid) -> Model:
    """A `ready` model at the mean of its positions and maps, whose uniform state starts a run."""
    if grid.growth:
        model = at_time(model, grid, grid.size, model.params[TIME])[0]
    return averaged(model)


def has_own_volume(model: Model) -> bool:
    """Whether its domain has one volume, whatever the time and the parameters."""
    if "shape" not in model.domain or "growth" in model.domain:
        return False
    return not set(names_in(merged(model, Grid(**model.domain)).inside)) & set(model.params)


def with_own_volume(model: Model) -> Model:
    """For analysis: with the volume of the model's own domain, which adds no parameter."""
    return placed(model, {}, volume=_own_volume(jax.tree.structure(model)))


@lru_cache(maxsize=256)
def _own_volume(layout: Any) -> float:
    model = jax.tree.unflatten(layout, [0.0] * layout.num_leaves)
    grid = merged(model, Grid(**model.domain))
    with jax.ensure_compile_time_eval():
        grid = (
            grid if grid.inside is None else replaced(grid, inside=outline_for(grid, model.params))
        )
        return float(volume_of(grid))


def outline_for(grid: Grid, params: Mapping[str, Any]) -> Outline:
    used = {
        name: params[name] for name in names_in(grid.inside) if name in params and AT not in name
    }
    bare = replaced(grid, values={}, walls={}, growth=None)
    if isinstance(grid.inside, Formula):
        used, bare = _without_derivatives((used, bare))
    outline = _built(bare, used)
    if not is_traced(outline) and not np.any(outline.inside):
        sides = " and ".join(
            f"{name} from 0 to {float(x):g}" for name, x in zip(AXES, grid.size, strict=False)
        )
        raise InputError(f"no cell is inside the outline. Coordinates run over {sides}.")
    return outline


@jax.jit
def _built(grid: Grid, params: dict[str, Any]) -> Outline:
    source, size = grid.inside, jax.lax.stop_gradient(grid.size)

    def holds(point: Sequence[Array]) -> Array:
        if isinstance(source, Formula):
            named = {AT + name: x for name, x in zip(AXES, point, strict=False)}
            return jnp.asarray(value_of(source, params | named), bool)
        pairs = zip(point, source.shape, size, strict=True)
        return source[tuple(jnp.floor(x * n / side).astype(int) % n for x, n, side in pairs)]

    by_cell = np.shape(source) == grid.shape or any(map(np.ndim, params.values()))
    return outline_of(grid, holds, by_cell)


@jax.custom_jvp
def _without_derivatives(tree: Any) -> Any:
    return tree


def _refuse_derivatives(primals: Any, tangents: Any) -> Any:
    if not all(isinstance(x, SymbolicZero) for x in jax.tree.leaves(tangents)):
        raise InputError(
            "an outline moves a whole cell at a time, so it has no derivative in its parameters or "
            "the grid's size. Hold those fixed, or write the edge as a smooth map in the equations."
        )
    return primals[0], tangents[0]


_without_derivatives.defjvp(_refuse_derivatives, symbolic_zeros=True)

"""Initial states: noise about a uniform state, a model's own formulas, or given fields."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.domains.settings import check_axes
from jaxturing.errors import InputError
from jaxturing.expressions.formulas import INITIAL, KEY, SHAPE, bound, scope_of, start_order
from jaxturing.model import Fields, Model, check_species
from jaxturing.numerics.arrays import is_traced, namespace
from jaxturing.space.formula import AT, TIME, Formula, as_term, coordinates_in, names_in, value_of
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.outline import Outline


def typical_sizes(sizes: Any) -> Any:
    """A positive size for each species: one that is absent borrows the largest, or 1."""
    xp, largest = namespace(sizes), sizes.max()
    return xp.where(sizes > 0, sizes, xp.where(largest > 0, largest, 1.0))


@jax.jit(static_argnames=("shape", "signed"))
def perturbed(
    state: Array, key: Array, perturbation: ArrayLike, shape: tuple[int, ...], signed: bool
) -> Array:
    """`state`, with each cell moved by up to `perturbation` times its value."""
    draws = jax.random.uniform(key, (len(state), *shape), minval=-1, maxval=1)
    state = jnp.reshape(state, (-1, *[1] * len(shape)))
    fields = state + perturbation * typical_sizes(jnp.abs(state)) * draws
    return fields if signed else jnp.abs(fields)


def formulas_of(model: Model) -> dict[str, Any]:
    """The model's own start for any species, each after those that it uses."""
    scope, terms = scope_of(model), {}
    for name, given in model.initial.items():
        term = as_term(f"initial.{name}", given)
        terms[name] = (
            bound(term, scope, INITIAL, f"initial.{name}") if isinstance(term, Formula) else term
        )
    return {name: terms[name] for name in start_order(terms)}


def start_needs_state(model: Model) -> bool:
    """Whether the default start has a species with no formula, or one that names itself."""
    terms = formulas_of(model)
    return any(name not in terms or name in names_in(terms[name]) for name in model.species)


def own_fields(
    model: Model, grid: Grid, state: Any, options: Mapping[str, Any], time: Any
) -> Fields:
    """The start that the model gives. Any other species is the perturbed uniform `state`."""
    for name, term in formulas_of(model).items():
        check_axes(f"initial.{name}", coordinates_in(term), grid.dim)
    numbers = (options["seed"], options["perturbation"], time)
    return given_fields(model, grid, _evaluated(model, grid, state, *numbers))


@jax.jit
def _evaluated(
    model: Model, grid: Grid, state: Any, seed: Any, perturbation: Any, time: Any
) -> list[Array]:
    start_key, _, key = jax.random.split(jax.random.key(seed), 3)  # the second is the noise's
    values = {**model.params, TIME: time, KEY: key, SHAPE: grid.shape}
    places = grid.coordinates if grid.inside is None else map(grid.inside.filled, grid.coordinates)
    values |= {AT + name: x for name, x in zip(AXES, places, strict=False)}
    if state is not None:
        stirred = perturbed(state, start_key, perturbation, grid.shape, model.signed)
        values |= zip(model.species, stirred, strict=True)
    for name, term in formulas_of(model).items():
        own = {} if state is None else {name: state[model.species.index(name)]}
        values[name] = value_of(term, values | own)
    return [jnp.broadcast_to(values[name], grid.shape).astype(float) for name in model.species]


def given_fields(model: Model, grid: Grid, initial: Any) -> Fields:
    """An array (species, x, …), a field for each species, or a function that returns either."""
    if callable(initial):
        initial = initial(*grid.coordinates)
    n, names = len(model.species), ", ".join(model.species)
    if isinstance(initial, Mapping):
        check_species(model, initial)
        initial = [initial[name] for name in model.species if name in initial]
    if not isinstance(initial, list | tuple):
        if n == 1 and np.shape(initial) == grid.shape:
            initial = [initial]
        elif np.shape(initial) not in ((n, *grid.shape), (n,)):
            raise InputError(
                f"the initial state has shape {np.shape(initial)}, but {names} on this grid need "
                f"{(n, *grid.shape)}. Change the array or the grid's shape."
            )
    if len(initial) != n:
        raise InputError(
            f"the initial state has {len(initial)} fields. Give one for each of {names}."
        )
    return tuple(_field(name, initial[i], grid) for i, name in enumerate(model.species))


def _field(name: str, values: Any, grid: Grid) -> Any:
    if np.shape(values) not in (grid.shape, ()):
        raise InputError(
            f"the initial {name} has shape {np.shape(values)}. Give one number, or the grid's "
            f"shape {grid.shape}."
        )
    if not is_traced(values):
        values = np.asarray(values)
        if values.dtype.kind in "US":
            raise InputError(
                f"the initial {name} is text. Put formulas under the model's [initial], or give a "
                "function of the coordinates."
            )
        if values.dtype.kind == "f" and grid.inside is not None:
            if not isinstance(grid.inside, Outline) or is_traced(grid.inside):
                return np.broadcast_to(values, grid.shape)  # which cells count is not known yet
            values = np.broadcast_to(values, grid.shape).ravel()[np.asarray(grid.inside.twins)]
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            where = "" if grid.inside is None else " within the outline"
            raise InputError(
                f"the initial {name} is not all finite real numbers{where}. Replace the rest."
            )
        return np.broadcast_to(values.astype(jax.dtypes.canonicalize_dtype(float)), grid.shape)
    return jnp.broadcast_to(jnp.asarray(values, dtype=float), grid.shape)

"""Initial states: noise about a uniform state, an array, or a function of position."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.errors import InputError
from jaxturing.model import Fields, Model, check_species
from jaxturing.numerics.arrays import is_traced, namespace
from jaxturing.space.grid import Grid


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
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise InputError(
                f"the initial {name} is not all finite real numbers. Replace the rest."
            )
        return np.broadcast_to(values.astype(jax.dtypes.canonicalize_dtype(float)), grid.shape)
    return jnp.broadcast_to(jnp.asarray(values, dtype=float), grid.shape)

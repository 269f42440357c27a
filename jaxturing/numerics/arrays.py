"""Loops that Python drives on NumPy arrays, and `lax` drives on JAX's.

Compiling an iteration takes seconds, and running it for a few problems takes milliseconds. So each
method of this package is written once, for either kind of array. Independent problems, the
*lanes*, lie along the last axis, and a scalar is shared by all of them.
"""

import operator
from collections.abc import Callable, Iterable
from functools import cache, reduce, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Array = Any  # NumPy's or JAX's
T = TypeVar("T")

# With fewer lanes than this, a NumPy operation costs the same whether or not some are finished.
_WORTH_DROPPING = 256
# XLA makes one kernel of a loop that touches fewer, and then cannot compile a barrier in it.
_SMALL_LOOP_BYTES = 1024


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is a JAX array, and otherwise `numpy`."""
    return jnp if any(map(_is_jax, set(map(type, jax.tree_util.tree_leaves(trees))))) else np


@cache
def _is_jax(kind: type) -> bool:
    return issubclass(kind, jax.Array | jax.core.Tracer)


def is_traced(tree: Any) -> bool:
    """Whether `jit`, `grad` or `vmap` is watching a leaf, so that its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_staged(tree: Any) -> bool:
    """Whether what is computed from `tree` cannot be read: under `jit` that holds of constants."""
    return is_traced((tree, jax.device_put(np.float32(0))))


def epsilon() -> float:
    """The precision of JAX's floats, in which every model is evaluated."""
    return 2.0**-52 if jax.dtypes.canonicalize_dtype(float) == np.float64 else 2.0**-23


def without_derivatives(tree: T) -> T:
    """Under `grad` alone the result is concrete again, so that NumPy can search with it."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def search(*static: str) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Decorates an entry to an iterative method, whose result carries no derivatives.

    It runs on NumPy arrays, except under `jit` and `vmap`. `static` names keyword arguments.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        compiled = jax.jit(function, static_argnames=static)

        @wraps(function)
        def run(*arguments: Any, **options: Any) -> T:
            arguments = without_derivatives(arguments)
            if is_staged(arguments):
                return compiled(*arguments, **options)
            with np.errstate(all="ignore"):  # a lane that fails shows it by its status
                return function(*jax.tree.map(np.asarray, arguments), **options)

        return run

    return decorate


def traced_once(function: Callable[..., T]) -> Callable[..., T]:
    """Decorates a function of arrays that a compiled program calls from several places."""
    compiled = jax.jit(function)
    return wraps(function)(lambda *x: function(*x) if namespace(x) is np else compiled(*x))


def stored(tree: T) -> T:
    """Has XLA compute these arrays once. Left alone, it recomputes them for each of their uses."""

    def barrier(x: Array) -> Array:
        large = x.size * x.dtype.itemsize > _SMALL_LOOP_BYTES
        return jax.lax.optimization_barrier(x) if large else x

    return tree if namespace(tree) is np else jax.tree.map(barrier, tree)


def choose(condition: Array, chosen: T, otherwise: Any) -> T:
    """`where`, for each leaf."""
    xp = namespace(condition, chosen, otherwise)
    return jax.tree.map(lambda a, b: xp.where(condition, a, b), chosen, otherwise)


def take(tree: T, lanes: Any) -> T:
    """Some of the lanes."""
    return jax.tree.map(lambda leaf: leaf[..., lanes] if np.ndim(leaf) else leaf, tree)


def joined(trees: Iterable[T], axis: int) -> T:
    """Like trees of NumPy arrays as one, with each leaf end to end."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)


def each_lane(function: Callable[..., T], *trees: Any) -> T:
    """A JAX `function` of one lane, over all of them."""
    if max(leaf.shape[-1] for leaf in jax.tree.leaves(trees) if np.ndim(leaf)) > 1:
        axes = jax.tree.map(lambda leaf: -1 if np.ndim(leaf) else None, trees)
        return jax.vmap(function, axes, -1)(*trees)
    # Even a batch of one would turn each loop's updates in place into selections.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], function(*take(trees, 0)))


def every(conditions: Iterable[Array]) -> Array:
    return reduce(operator.and_, conditions)


def total(terms: Iterable[Array]) -> Array:
    """XLA runs this several times faster than a sum along a short axis."""
    return reduce(operator.add, terms)


def largest(terms: Iterable[Array]) -> Array:
    terms = list(terms)
    return reduce(namespace(terms).maximum, terms)


def as_list(given: Any) -> list[Any]:
    """The entries of a list, tuple or array; or one thing, in a list."""
    several = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    return list(given) if several else [given]


def runs(flags: Any) -> np.ndarray:
    """The first index of each stretch that is true, and the one past its last."""
    return np.flatnonzero(np.diff(np.asarray(flags, bool), prepend=False, append=False)).reshape(
        -1, 2
    )


def stacked(rows: Any) -> Array:
    """Nested lists of arrays as one array, whose first axes are the lists'."""
    if not isinstance(rows, list | tuple):
        return rows
    xp, parts = namespace(rows), [stacked(row) for row in rows]
    if not isinstance(rows[0], list | tuple):
        return xp.stack(xp.broadcast_arrays(*parts))
    rank = max(part.ndim for part in parts)
    parts = [part.reshape(len(part), *[1] * (rank - part.ndim), *part.shape[1:]) for part in parts]
    return xp.stack(xp.broadcast_arrays(*parts))


def row_of(table: Array, rows: Array) -> Array:
    """Each lane's own row of `table`."""
    index = rows.reshape(*[1] * (table.ndim - 1), -1)
    return namespace(table, rows).take_along_axis(table, index, axis=0)[0]


def with_row(table: Array, rows: Any, values: Array) -> Array:
    """`table` with one row replaced, or each lane's own. A NumPy table is changed in place."""
    index: Any = rows
    if np.ndim(rows):
        index, values = (rows, ..., np.arange(len(rows))), values.T
    if namespace(table, rows, values) is jnp:
        return jnp.asarray(table).at[index].set(values)
    table[index] = values
    return table


def while_loop(going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    if namespace(state) is jnp:
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def for_loop(count: Any, step: Callable[[Any, T], T], state: T) -> T:
    if namespace(count, state) is jnp:
        return jax.lax.fori_loop(0, count, step, state)
    for index in range(count):
        state = step(index, state)
    return state


def iterate(
    going: Callable[[T, Any, Any], Array],
    step: Callable[[T, Any, Any], T],
    state: T,
    data: Any,
    count: int = 0,
) -> T:
    """Apply `step` to each lane for as long as it is `going`. Both take (state, data, count).

    They must find all that differs among the lanes in `state` and `data`, since NumPy drops the
    lanes that have finished.
    """
    if namespace(state, data) is jnp:

        def advance(carry: tuple[T, Any]) -> tuple[T, Any]:
            arguments = (carry[0], data, carry[1])
            return choose(stored(going(*arguments)), step(*arguments), carry[0]), carry[1] + 1

        return jax.lax.while_loop(lambda c: going(c[0], data, c[1]).any(), advance, (state, 0))[0]
    while (active := going(state, data, count)).any():
        if active.size > _WORTH_DROPPING and active.mean() < 0.7:
            (lanes,) = np.nonzero(active)
            rest = iterate(going, step, take(state, lanes), take(data, lanes), count)
            return with_lanes(jax.tree.map(np.array, state), lanes, rest)
        moved = step(state, data, count)
        state, count = moved if active.all() else choose(active, moved, state), count + 1
    return state


def with_lanes(tree: T, lanes: Array, values: T) -> T:
    """Write `values` into some lanes of NumPy arrays."""
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        whole[..., lanes] = part
    return tree


def tabulate(
    function: Callable[[Any, int], T], count: Array, capacity: int, block: int, blank: float
) -> T:
    """Tables of at least `count` rows, where `function(first, size)` gives `size` of them.

    NumPy takes them all at once. A compiled loop takes a `block` at a time, which stays in the
    processor's cache, and leaves `blank` the rest of its `capacity`.
    """
    if namespace(count) is np:
        return function(0, max(int(count), 1))
    rows = jax.jit(lambda first: function(first, block))

    def fill(index: Array, tables: T) -> T:
        return jax.tree.map(
            lambda table, part: jax.lax.dynamic_update_slice_in_dim(table, part, index * block, 0),
            tables,
            rows(index * block),
        )

    shapes = jax.eval_shape(rows, count * block)
    empty = jax.tree.map(lambda x: jnp.full((capacity, *x.shape[1:]), blank, x.dtype), shapes)
    return jax.lax.fori_loop(0, -(-count // block), fill, empty)


def gathered(x: Array, index: np.ndarray, axis: int) -> Array:
    """Along a negative `axis`, with no check of the bounds."""
    unique = len(np.unique(index)) == index.size
    where = (..., index, *[slice(None)] * (-1 - axis))
    return x.at[where].get(mode="promise_in_bounds", unique_indices=unique)


def rebinned(values: Any, axis: int, cells: int) -> Any:
    """On so many `cells` along `axis`, each the mean of the pixels that it overlaps."""
    if (pixels := values.shape[axis]) == cells:
        return values
    xp, starts = namespace(values), np.arange(cells) * pixels
    moved, result = xp.moveaxis(values, axis, -1), 0.0
    for offset in range(-(-pixels // cells) + 1):
        index = starts // cells + offset
        overlap = np.minimum(starts + pixels, (index + 1) * cells) - np.maximum(
            starts, index * cells
        )
        result += moved[..., np.minimum(index, pixels - 1)] * (np.maximum(overlap, 0) / pixels)
    return xp.moveaxis(result, -1, axis)


def replaced(module: T, **changes: Any) -> T:
    """A copy of a frozen object with other attributes, which skips its constructor."""
    # Not `copy.copy`: Equinox keeps for ever a module whose `__new__` no constructor follows.
    changed = object.__new__(type(module))
    for name, value in (vars(module) | changes).items():
        object.__setattr__(changed, name, value)
    return changed

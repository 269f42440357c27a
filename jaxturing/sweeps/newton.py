"""Newton's method for the uniform states of a tile of members.

Each species is an array of its own, which XLA runs several times faster than a batch of vectors.
"""

import operator
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.analysis.states import settled
from jaxturing.model import Fields, Model, is_valid, with_params
from jaxturing.numerics.elimination import eliminate
from jaxturing.space.linearise import Matrix, Ports, dense

# A style is a sum of these. Without `FREE`, steps are taken in the logarithm and kept short.
PER_CAPITA, CLIPPED, FREE = 1, 2, 4
MOST_UNROLLED = 4  # species
_LONGEST_STEP = 1.5
_NEAR = 0.05  # a search whose step is this short is let run past its budget
_OVERTIME = 30

Values = dict[str, Any]


class Starts(NamedTuple):
    """Where searches set out, how, and for how many steps. The last axis lists them."""

    points: Any
    styles: Any
    budgets: Any


class Roots(NamedTuple):
    """Where searches ended. `needed` is the least budget that would have got there.

    `index` is a state's topological index, or 0 if an absent species can invade it. The sum over
    a member's states does not change as states meet, so it shows when one has been missed.
    """

    states: Any
    found: Any
    index: Any
    needed: Any


def _rates_and_jacobian(model: Model, y: Fields, dim: int) -> tuple[Fields, Matrix]:
    def residual(*y: Array) -> Fields:
        totals, rates = dict(model.totals), model(y, Ports(dim))
        pairs = zip(model.species, rates, strict=True)
        return tuple(totals[key](y, model.params) if key in totals else f for key, f in pairs)

    rates, push = jax.linearize(residual, *y)
    n = range(len(y))
    columns = [push(*(jnp.full_like(y[0], i == j) for i in n)) for j in n]
    return rates, [[columns[j][i] for j in n] for i in n]


def _solve(matrix: Matrix, rhs: list[Array]) -> tuple[list[Array], Array]:
    """The solution, and a number with the determinant's sign."""
    n = len(rhs)
    if n == 2:
        (a, b), (c, d) = matrix
        inverse = 1 / (a * d - b * c)
        return [(d * rhs[0] - b * rhs[1]) * inverse, (a * rhs[1] - c * rhs[0]) * inverse], inverse
    if n > MOST_UNROLLED:
        solution, factors = eliminate(dense(matrix), jnp.stack(rhs))
        return list(solution), jnp.sign(factors).prod()
    rows, sign = [[*row, b] for row, b in zip(matrix, rhs, strict=True)], jnp.ones_like(rhs[0])
    for i in range(n):
        for j in range(i + 1, n):
            swap = jnp.abs(rows[j][i]) > jnp.abs(rows[i][i])
            rows[i], rows[j] = choose(swap, (rows[j], rows[i]), (rows[i], rows[j]))
            sign = jnp.where(swap, -sign, sign)
        sign = sign * jnp.sign(rows[i][i])
        rows[i] = [entry / rows[i][i] for entry in rows[i]]
        for j in set(range(n)) - {i}:
            rows[j] = [a - rows[j][i] * b for a, b in zip(rows[j], rows[i], strict=True)]
    return [row[n] for row in rows], sign


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _among_present(y: Fields, matrix: Matrix) -> Matrix:
    return [
        [jnp.where((y[i] == 0) | (y[j] == 0), float(i == j), entry) for j, entry in enumerate(row)]
        for i, row in enumerate(matrix)
    ]


def _relative_step(model: Model, y: Fields, style: Array, dim: int) -> list[Array]:
    rates, jacobian = _rates_and_jacobian(model, y, dim)
    matrix = [[entry * value for entry, value in zip(row, y, strict=True)] for row in jacobian]
    for i, rate in enumerate(rates):
        matrix[i][i] -= jnp.where(style & PER_CAPITA, rate, 0.0)
    rhs = [jnp.where(value == 0, 0.0, rate) for value, rate in zip(y, rates, strict=True)]
    return _solve(_among_present(y, matrix), rhs)[0]


def _moved(value: Array, step: Array, length: Array, style: Array) -> Array:
    clipped = jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    short = jnp.where(style & CLIPPED, clipped, step / jnp.maximum(1, length / _LONGEST_STEP)) / 4
    shrink = (1 - short * (1 - short * (1 / 2 - short / 6))) ** 4  # exp(−step), near enough
    # A free step that lands on zero is heading for a state that has starts of its own.
    free = jnp.where(jnp.abs(1 - step) < settled(), jnp.nan, 1 - step)
    return value * jnp.where(style & FREE, free, shrink)


def _verdict(model: Model, y: Fields, dim: int) -> tuple[Array, Array]:
    """Whether the point where the steps vanished is a feasible state, and its index."""
    rates, jacobian = _rates_and_jacobian(model, y, dim)
    checks = [(value != 0) | (rate == 0) for value, rate in zip(y, rates, strict=True)]
    checks += [jnp.isfinite(entry) for entry in jax.tree.leaves((y, jacobian))]
    checks += [] if model.signed else [value >= 0 for value in y]
    opposite = jax.tree.map(jnp.negative, jacobian)
    if model.signed:
        return every(checks), jnp.where(_solve(opposite, list(rates))[1] > 0, 1, -1)
    sign = jnp.where(_solve(_among_present(y, opposite), list(rates))[1] > 0, 1, -1)
    return every(checks), sign * every(
        [(y[i] != 0) | (row[i] <= 0) for i, row in enumerate(jacobian)]
    )


def every(conditions: list[Array]) -> Array:
    return reduce(operator.and_, conditions)


def descend(model: Model, tile: tuple[Values, Starts], dim: int) -> Roots:
    """One search for each member, from a start of its own or from one that all share."""
    values, (points, style, budget) = tile
    width = jax.tree.leaves(values)[0].shape
    style_axis = 0 if style.ndim else None

    def step_at(y: Fields) -> list[Array]:
        return jax.vmap(
            lambda values, y, style: _relative_step(with_params(model, values), y, style, dim),
            (0, 0, style_axis),
        )(values, y, style)

    def length_of(step: list[Array]) -> Array:
        return reduce(jnp.maximum, map(jnp.abs, step))

    def moving(carry: tuple) -> Array:
        length, count = length_of(carry[1]), carry[3]
        return (length > settled()) & (count < budget + _OVERTIME * (length < _NEAR))

    def iterate(carry: tuple) -> tuple:
        y, step, needed, count = carry
        going, length = moving(carry), length_of(step)
        y = choose(going, tuple(_moved(*pair, length, style) for pair in zip(y, step)), y)  # noqa: B905
        return y, step_at(y), jnp.where(length < _NEAR, needed, count + 1), count + 1

    start = tuple(jnp.broadcast_to(point, width) for point in points)
    first = (start, step_at(start), jnp.zeros(width, int), 0)
    y, step, needed, _ = jax.lax.while_loop(lambda carry: moving(carry).any(), iterate, first)
    y = tuple(value * (1 - last) for value, last in zip(y, step, strict=True))
    sound, index = jax.vmap(lambda values, y: _verdict(with_params(model, values), y, dim))(
        values, y
    )
    return Roots(jnp.stack(y), sound & (length_of(step) <= settled()), index, needed)


def same_state(a: Any, b: Any) -> Any:
    """Species lie along the first axis."""
    return every([abs(x - y) <= 4 * settled() * abs(y) for x, y in zip(a, b, strict=True)])


class Census(NamedTuple):
    """The states of members, as (state, species, member) with NaN in unused rows."""

    states: Any
    count: Any
    index: Any


def census(shared: tuple[Model, Starts, Array], values: Values, dim: int, rows: int) -> Census:
    """The distinct states that each member reaches from the first `used` of the shared starts."""
    model, starts, used = shared

    def add(number: Array, known: Census) -> Census:
        start = jax.tree.map(lambda column: column[..., number], starts)
        roots = descend(model, (values, start), dim)
        matches = same_state(known.states.swapaxes(0, 1), roots.states)
        new = roots.found & ~(reduce(operator.or_, matches) if rows <= 16 else matches.any(axis=0))
        slot = jnp.arange(rows)[:, None, None] == jnp.where(new, known.count, -1)
        states = jnp.where(slot, roots.states, known.states)
        return Census(states, known.count + new, known.index + new * roots.index)

    none = jnp.zeros(jax.tree.leaves(values)[0].shape, int)
    empty = Census(jnp.full((rows, len(model.species), *none.shape), jnp.nan), none, none)
    return jax.lax.fori_loop(0, used, add, empty)


def validity(model: Model, values: Values) -> Array:
    return jax.vmap(lambda values: is_valid(with_params(model, values)))(values)

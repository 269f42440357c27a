"""What a step can get wrong although its error estimate is small: a sign, a pole, a domain.

Uptake at the rate s/(s + K) looks the same on both sides of its pole, so a long step sails through.
Nothing here carries derivatives.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.numerics.reductions import highest, reductions
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.singular import Limits
from jaxturing.space.outline import cell_volumes

_SLACK = 1e-6  # of its largest value: a species that dips no lower still counts as non-negative
_SECANT_STEPS = 6
_SURGE = 10  # a rate this many times any at the step's ends marks a pole
_OUTSIDE = 1e-2  # of its size: a radicand that is negative by less is taken for zero


def falls(y0: Array, y1: Array, depth: Any) -> Array:
    """For each species, whether it was non-negative and is now more than `depth` below zero."""
    dip, high, fall = reductions([], [-y0, y0, -y1], y0.ndim - 1)[1]
    return (fall > depth) & (dip <= _SLACK * high)


def undershoots(equation: Equation, y0: Array, y1: Array, step: Array, depth: Any) -> Array:
    """Whether the step alone took a species further below zero than its `depth`."""

    def deep(gaps: Array) -> Array:
        return _anywhere(gaps > depth)

    return _if_fallen(deep, jnp.array(False), equation, y0, y1, step, depth)


def lift(equation: Equation, y0: Array, y1: Array, step: Array, keep_totals: bool) -> Array:
    """What to add to `y1` to undo its undershoot. To `keep_totals`, the other cells give it up."""
    y1 = jax.lax.stop_gradient(y1)

    def undo(gaps: Array) -> Array:
        if not keep_totals:
            return gaps
        levels = jnp.abs(y1 + gaps)
        sizes = 1 if equation.grid.has_modes else cell_volumes(equation.grid)
        (gap, level), _ = reductions([gaps * sizes, levels * sizes], [], y1.ndim - 1)
        gap, level = gap.astype(gaps.dtype), level.astype(gaps.dtype)
        return gaps - levels * jnp.minimum(gap / (level + jnp.finfo(gap.dtype).tiny), 1)

    return _if_fallen(undo, None, equation, y0, y1, step, 0.0)


def _anywhere(flags: Array) -> Array:
    return highest(flags.astype(jnp.float32)) > 0


def _if_fallen(
    use: Callable[[Array], Array],
    otherwise: Array | None,
    equation: Equation,
    y0: Array,
    y1: Array,
    step: Array,
    depth: Any,
) -> Array:
    """`use` gets how far each species is below zero, where its rate at zero would not take it.

    Only species that were non-negative count, and only if they fell by more than their `depth`.
    If none did, the result is `otherwise`, or a field of zeros.
    """
    equation, y0, y1, step = jax.lax.stop_gradient((equation, y0, y1, step))
    fell = falls(y0, y1, depth)

    def measure() -> Array:
        below = jnp.where(fell & (y1 < 0), -y1, 0)
        return use(jnp.where(-step * equation.field(y1 + below) < below / 100, below, 0))

    return jax.lax.cond(
        fell.any(), measure, lambda: jnp.zeros_like(y1) if otherwise is None else otherwise
    )


def flips(equation: Equation, y0: Array, y1: Array) -> Array | None:
    """Whether a denominator changes sign within the step; None if the model has none."""
    found = _flips(equation.locally(y0), equation.locally(y1))
    return _anywhere(reduce(jnp.logical_or, found)) if found else None


def jumps_a_pole(equation: Equation, y0: Array, y1: Array) -> Array:
    """Whether a denominator `flips`, and the rates surge where it does.

    They do not where the singularity is removable, as in x/(eˣ − 1).
    """
    if (flipped := flips(equation, y0, y1)) is None:
        return jnp.array(False)
    return jax.lax.cond(flipped, lambda: _surges(equation, y0, y1), lambda: jnp.array(False))


def _flips(before: Limits, after: Limits) -> list[Array]:
    pairs = zip(before.denominators, after.denominators, strict=True)
    return [((a < 0) & (b > 0)) | ((a > 0) & (b < 0)) for a, b in pairs]


def _surges(equation: Equation, y0: Array, y1: Array) -> Array:
    """Closes in on each cell's zero by the secant method."""
    signs = _flips(equation.locally(y0), equation.locally(y1))
    flipped, dim = reduce(jnp.logical_or, signs), y0.ndim - 1

    def chosen(denominators: list[Array]) -> Array:
        """In each cell, the first that flips."""
        first = jnp.ones_like(y0[0])
        for flip, denominator in zip(signs[::-1], denominators[::-1], strict=True):
            first = jnp.where(flip, denominator, first)
        return first.astype(y0.dtype)

    def secant(turn: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The first two turns are at the step's ends. Cells go in one array, which is one loop."""
        (old, old_value, new, new_value, aim), usual, most = carry
        guess = new - (new_value - aim) * (new - old) / (new_value - old_value)
        guess = jnp.where(flipped & jnp.isfinite(guess), jnp.clip(guess, 0, 1), new)
        guess = jnp.where(turn < 2, turn.astype(guess.dtype), guess)
        at = equation.locally(y0 + guess * (y1 - y0))
        value = chosen(at.denominators)
        # Aiming beside the zero keeps 0/0 and its round-off out of the rates.
        aim = jnp.where(turn == 0, jnp.finfo(y0.dtype).eps ** 0.55 * value, aim)
        sizes = reductions([], [jnp.abs(jnp.stack(at.value))], dim)[1][0].astype(y0.dtype)
        most = jnp.maximum(most, sizes)
        cells = jnp.stack([new, new_value, guess, value, aim])
        return cells, jnp.where(turn < 2, most, usual), most

    none = equation.by_species(jnp.zeros(len(y0), y0.dtype))
    start = (jnp.zeros((5, *y0.shape[1:]), y0.dtype), none, none)
    _, usual, most = jax.lax.fori_loop(0, 2 + _SECANT_STEPS, secant, start)
    return (most > _SURGE * usual).any()


def leaves_the_domain(equation: Equation, y: Array, sizes: Array) -> Array:
    """Whether the model takes a root or a logarithm of a number that is clearly negative."""
    if not (radicands := equation.locally(y).radicands):
        return jnp.array(False)
    usual = [jnp.abs(x).max() for x in equation.locally(sizes).radicands]
    ends = reductions([], [sign * x for x in radicands for sign in (-1, 1)], y.ndim - 1)[1]
    found = zip(ends[::2], ends[1::2], usual, strict=True)
    return jnp.stack([dip > _OUTSIDE * jnp.maximum(top, size) for dip, top, size in found]).any()


@jax.jit
def is_unbounded(equation: Equation, y: Array) -> Array:
    """Of fields that no step can leave: whether they are on their way to infinity, not to a pole.

    They are if a species' largest value is moving outwards, and still would be at twice the size.
    """
    flat = y.reshape(len(y), -1)
    top = jnp.abs(flat).argmax(axis=1, keepdims=True)
    value, rate, further = (
        jnp.take_along_axis(jnp.stack(x).reshape(flat.shape), top, 1)
        for x in (tuple(y), equation.reactions(y), equation.reactions(2 * y))
    )
    speeds, outwards = jnp.where(value == 0, 0, rate / value), ~(jnp.sign(value) * further <= 0)
    fastest = jnp.abs(speeds).max()
    return ((speeds >= fastest / 100) & (fastest > 0) & outwards).any()

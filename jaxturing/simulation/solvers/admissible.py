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

from jaxturing.model import Fields
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.singular import Limits

_SLACK = 1e-6  # of its largest value: a species that dips no lower still counts as non-negative
_SECANT_STEPS = 6
_SURGE = 10  # a rate this many times any at the step's ends marks a pole
_OUTSIDE = 1e-2  # of its size: a radicand that is negative by less is taken for zero


def is_non_negative(field: Array) -> Array:
    return field.min() >= -_SLACK * field.max()


def undershoots(equation: Equation, y0: Fields, y1: Fields, step: Array, depth: Any) -> Array:
    """Whether the step alone took a species further below zero than its `depth`."""

    def deep(gaps: Fields) -> Array:
        return (jnp.stack([gap.max() for gap in gaps]) > depth).any()

    return _if_fallen(deep, jnp.array(False), equation, y0, y1, step, depth)


def lift(equation: Equation, y0: Fields, y1: Fields, step: Array, keep_totals: bool) -> Fields:
    """What to add to `y1` to undo its undershoot. To `keep_totals`, the other cells give it up."""
    y1 = jax.lax.stop_gradient(y1)

    def shared(field: Array, gap: Array) -> Array:
        level = jnp.abs(field + gap)
        return gap - level * jnp.minimum(gap.sum() / (level.sum() + jnp.finfo(gap.dtype).tiny), 1)

    def undo(gaps: Fields) -> Fields:
        return tuple(map(shared, y1, gaps)) if keep_totals else gaps

    return _if_fallen(undo, tuple(map(jnp.zeros_like, y1)), equation, y0, y1, step, 0.0)


def _if_fallen(
    use: Callable[[Fields], Any],
    otherwise: Any,
    equation: Equation,
    y0: Fields,
    y1: Fields,
    step: Array,
    depth: Any,
) -> Any:
    """`use` gets how far each species is below zero, where its rate at zero would not take it.

    Only species that were non-negative count, and only if they fell by more than their `depth`.
    """
    equation, y0, y1, step = jax.lax.stop_gradient((equation, y0, y1, step))
    depths = jnp.broadcast_to(depth, len(y0))
    fell = [(new.min() < -depths[i]) & is_non_negative(y0[i]) for i, new in enumerate(y1)]

    def measure() -> Any:
        below = [jnp.where(flag & (new < 0), -new, 0) for flag, new in zip(fell, y1, strict=True)]
        pairs = zip(equation.rates(tuple(map(jnp.add, y1, below))), below, strict=True)
        return use(tuple(jnp.where(-step * rate < gap / 100, gap, 0) for rate, gap in pairs))

    return jax.lax.cond(jnp.stack(fell).any(), measure, lambda: otherwise)


def jumps_a_pole(equation: Equation, y0: Fields, y1: Fields) -> Array:
    """Whether a denominator changes sign within the step, and the rates surge where it does.

    They do not where the singularity is removable, as in x/(eˣ − 1).
    """
    flips = _flips(equation.locally(y0), equation.locally(y1))
    if not flips:
        return jnp.array(False)
    flipped = reduce(jnp.logical_or, flips).any()
    return jax.lax.cond(flipped, lambda: _surges(equation, y0, y1), lambda: jnp.array(False))


def _flips(before: Limits, after: Limits) -> list[Array]:
    pairs = zip(before.denominators, after.denominators, strict=True)
    return [((a < 0) & (b > 0)) | ((a > 0) & (b < 0)) for a, b in pairs]


def _surges(equation: Equation, y0: Fields, y1: Fields) -> Array:
    """Closes in on each cell's zero by the secant method."""
    before, after = equation.locally(y0), equation.locally(y1)
    flips = _flips(before, after)
    flipped, dtype = reduce(jnp.logical_or, flips), y0[0].dtype

    def chosen(denominators: list[Array]) -> Array:
        """In each cell, the first that flips."""
        first = jnp.ones_like(y0[0])
        for flip, denominator in zip(flips[::-1], denominators[::-1], strict=True):
            first = jnp.where(flip, denominator, first)
        return first.astype(dtype)

    first, last = chosen(before.denominators), chosen(after.denominators)
    # Aiming beside the zero keeps 0/0 and its round-off out of the rates.
    aim = jnp.finfo(dtype).eps ** 0.55 * first
    ends = zip(before.value, after.value, strict=True)
    usual = [jnp.maximum(jnp.abs(a), jnp.abs(b)).max() for a, b in ends]

    def secant(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        old, old_value, new, new_value, surged = carry
        guess = new - (new_value - aim) * (new - old) / (new_value - old_value)
        guess = jnp.where(flipped & jnp.isfinite(guess), jnp.clip(guess, 0, 1), new)
        at = equation.locally(tuple(a + guess * (b - a) for a, b in zip(y0, y1, strict=True)))
        for rate, size in zip(at.value, usual, strict=True):
            surged |= (jnp.abs(rate) > _SURGE * size).any()
        return new, new_value, guess, chosen(at.denominators), surged

    start = (jnp.zeros_like(first), first, jnp.ones_like(first), last, jnp.array(False))
    return jax.lax.fori_loop(0, _SECANT_STEPS, secant, start)[-1]


def leaves_the_domain(equation: Equation, y: Fields, sizes: Array) -> Array:
    """Whether the model takes a root or a logarithm of a number that is clearly negative."""
    pairs = zip(
        equation.locally(y).radicands, equation.locally(tuple(sizes)).radicands, strict=True
    )
    found = [x.min() < -_OUTSIDE * jnp.maximum(x.max(), jnp.abs(usual).max()) for x, usual in pairs]
    return reduce(jnp.logical_or, found, jnp.array(False))


def is_unbounded(equation: Equation, y: Fields) -> Array:
    """Of fields that no step can leave: whether they are on their way to infinity, not to a pole.

    They are if a species' largest value is moving outwards, and still would be at twice the size.
    """
    rates, beyond = equation.reactions(y), equation.reactions(tuple(2 * f for f in y))
    speeds, outwards = [], []
    for field, rate, further in zip(y, rates, beyond, strict=True):
        top = jnp.abs(field).argmax()
        value, rate, further = (x.ravel()[top] for x in (field, rate, further))
        speeds.append(jnp.where(value == 0, 0, rate / value))
        outwards.append(~(jnp.sign(value) * further <= 0))
    fastest = jnp.abs(jnp.stack(speeds)).max()
    return ((jnp.stack(speeds) >= fastest / 100) & (fastest > 0) & jnp.stack(outwards)).any()

"""Sines and cosines as polynomials, which XLA runs ten times faster than the C library's.

They dominate the cost of a kernel's transform. Cody and Waite, Software Manual for the Elementary
Functions (1980).
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxturing.numerics.replay import replay

_PI_HEAD = 3.1415926218032837  # 26 bits, so that its multiples are exact
_PI_TAIL = math.pi - _PI_HEAD + math.sin(math.pi)  # the last term is what math.pi lacks
_SERIES = [(-1) ** j / math.factorial(2 * j + 1) for j in range(11)]  # to 10⁻¹⁷ at π/2


def _sine(x: jax.Array, quarters: int = 0) -> jax.Array:
    """sin(x + quarters·π/2)."""
    turns = jnp.floor(x / math.pi + (quarters + 1) / 2)
    shift = turns - quarters / 2
    rest = x - shift * _PI_HEAD - shift * _PI_TAIL
    value = _SERIES[-1]
    for term in _SERIES[-2::-1]:
        value = value * rest**2 + term
    return value * rest * (1 - 2 * (turns - 2 * jnp.floor(turns / 2)))


def with_quick_sines(function: Callable[[jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    """`function(x)`, with the polynomials in place of the sines and cosines that it calls."""

    def rule(step: Any, operands: list[Any]) -> list[jax.Array] | None:
        name = step.primitive.name
        return [_sine(operands[0], name == "cos")] if name in ("sin", "cos") else None

    return replay(jax.make_jaxpr(function)(x), [x], rule)[0]

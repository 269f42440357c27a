"""Quotients, roots and logarithms of fields that reach zero.

Written plainly, u·v/(u + v), u·log u and u^2.5 are NaN at zero or a round-off below it, and the
derivative of √u is infinite. The model's operations are therefore replayed with versions of these
that give the limit, and finite derivatives. Elsewhere nothing changes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Literal
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.numerics.replay import replay

# Of a field's largest value, and below any step's tolerance. A derivative that has no bound at zero
# is taken at this height: no explicit step would be stable otherwise.
FAINT = 1e-7


class Limits(NamedTuple):
    """A function's `value`, with its `denominators` and the `radicands` that must not be negative.

    Only those that depend on the fields are listed. Logarithms' arguments count as radicands.
    """

    value: Any
    denominators: list[Array]
    radicands: list[Array]


def at_limits(function: Callable[[Fields], Any], y: Fields) -> Limits:
    """`function(y)`, taking limits where it is singular."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(y)
    found = Limits(None, [], [])
    results = _replay(program, y, [True] * len(y), found)
    return found._replace(value=jax.tree.unflatten(jax.tree.structure(shapes), results))


def _replay(
    program: Any, inputs: Sequence[Any], of_fields: Sequence[bool], found: Limits
) -> list[Any]:
    varying = {v for v, flag in zip(program.jaxpr.invars, of_fields, strict=True) if flag}
    inverses: set[Any] = set()

    def rule(step: Any, operands: list[Any]) -> list[Any] | None:
        flags = [not isinstance(v, Literal) and v in varying for v in step.invars]
        varying.update(step.outvars if any(flags) else ())
        if step.primitive.name == "jit" and any(flags):
            return _replay(step.params["jaxpr"], operands, flags, found)
        real = all(jnp.issubdtype(v.aval.dtype, jnp.floating) for v in step.outvars)
        limit = _limit(step, operands, flags, found, inverses) if real else None
        return None if limit is None else [limit.astype(step.outvars[0].aval.dtype)]

    return replay(program, inputs, rule)


def _limit(
    step: Any, operands: list[Any], flags: list[bool], found: Limits, inverses: set[Any]
) -> Array | None:
    name = step.primitive.name
    if name == "div" and flags[1]:
        found.denominators.append(operands[1])
        inverses.update(() if flags[0] else step.outvars)
        return _quotient(*operands)
    if not (flags and flags[0]):
        return None
    x = operands[0]
    if name in ("sqrt", "log"):
        found.radicands.append(x)
        return _root(x) if name == "sqrt" else _logarithm(x)
    if name == "pow":
        exponent = jnp.asarray(operands[1], x.dtype)
        whole = exponent == jnp.round(exponent)
        if step.invars[0] in inverses:  # K/u, which is huge on both sides of zero
            x = jnp.where(whole, x, jnp.abs(x))
        found.radicands.append(jnp.where(whole, jnp.abs(x), x))
        return _power(x, exponent)
    if name in ("integer_pow", "square") and (found.denominators or step.params.get("y", 2) < 0):
        exponent = step.params.get("y", 2)
        if exponent < 0:
            found.denominators.append(x)
            x = _quotient(jnp.ones((), x.dtype), x)
        return _whole_power(x, abs(exponent)) if exponent else None
    return None


def _tiny(x: Array) -> float:
    """What stands in for zero. Its inverse can be squared without overflow."""
    return 1e3 * float(jnp.finfo(x.dtype).tiny) ** 0.5


def _finite(derivative: Array) -> Array:
    return jnp.where(jnp.abs(derivative) < 0.5 / _tiny(derivative), derivative, 0)


def _with_derivatives(*derivatives: Callable[..., Array]) -> Callable[[Callable[..., Array]], Any]:
    """Gives a function the partial derivatives `derivatives(value, *arguments)`, kept finite."""

    def rule(
        derivative: Callable[..., Array], change: Array, value: Array, *arguments: Array
    ) -> Array:
        return _finite(derivative(value, *arguments)) * change

    def decorate(function: Callable[..., Array]) -> Any:
        decorated = jax.custom_jvp(function)
        decorated.defjvps(*(partial(rule, derivative) for derivative in derivatives))
        return decorated

    return decorate


@_with_derivatives(
    lambda q, a, b: _quotient(jnp.ones_like(q), b),  # type: ignore[has-type]
    lambda q, a, b: -_quotient(q, b),  # type: ignore[has-type]
)
def _quotient(a: Array, b: Array) -> Array:
    return a / jnp.where(b == 0, _tiny(b), b)


def _power_derivative(x: Array, n: Any) -> Array:
    least = FAINT * jax.lax.stop_gradient(jnp.abs(x).max())
    return n * _power(
        jnp.where((n > 0) & (n < 1) & (x < least), least, x), jnp.asarray(n - 1, x.dtype)
    )


@_with_derivatives(lambda _, x: _power_derivative(x, 0.5))
def _root(x: Array) -> Array:
    return jnp.sqrt(jnp.maximum(x, 0))


@_with_derivatives(lambda _, x: _quotient(jnp.ones_like(x), x) * (x > 0))
def _logarithm(x: Array) -> Array:
    return jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))


@_with_derivatives(
    lambda _, x, n: _power_derivative(x, n), lambda value, x, n: value * _logarithm(x)
)
def _power(x: Array, n: Array) -> Array:
    return jnp.where(n == jnp.round(n), x, jnp.maximum(x, 0)) ** n


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _whole_power(x: Array, n: int) -> Array:
    """Of a quotient, which may be huge: (K/u)⁴ overflows."""
    return x**n


_whole_power.defjvp(lambda n, x, dx: (x[0] ** n, _finite(n * x[0] ** (n - 1)) * dx[0]))

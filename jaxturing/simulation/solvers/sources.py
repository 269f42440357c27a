"""The reactions as an affine function of the species and of a few nonlinear *sources*.

    reactions(y) = constant + direct · y + shares · sources(y)

One reaction often feeds several species: u²v is the only source in Schnakenberg's, Gray and
Scott's and the Brusselator's equations. A solver then transforms one field, not two. The terms are
read off the traced function, so they are exact.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Literal
from jaxtyping import Array

from jaxturing.model import Model
from jaxturing.numerics.arrays import total
from jaxturing.numerics.replay import bind
from jaxturing.space.linearise import Ports

Monomial = tuple[tuple[int, ...], tuple[int, ...]]  # the factors above the line, and below it
_ONE: Monomial = ((), ())
_HIGHEST_POWER = 8


class _Term(NamedTuple):
    """A `coefficient` that no species enters, times the `value` of a monomial."""

    coefficient: Any
    value: Any


Sum = dict[Monomial, _Term]


class Sources(NamedTuple):
    constant: Array
    direct: Array
    shares: Array
    values: list[Array]


def sources_at(model: Model, dim: int, point: Sequence[Array]) -> Sources | None:
    """At one value of each species. None if that would leave as many sources as species."""
    sums, n = _expanded(model, dim, point), len(point)
    species: list[Monomial] = [((i,), ()) for i in range(n)]
    monomials = {key: t.value for s in sums for key, t in s.items() if key not in (_ONE, *species)}
    rows = [i for i, terms in enumerate(sums) if terms.keys() & monomials.keys()]
    if not 0 < min(len(monomials), len(rows)) < n:
        return None

    def table(keys: Any) -> Array:
        entries = [[terms[key][0] if key in terms else 0.0 for key in keys] for terms in sums]
        return jnp.array(entries, point[0].dtype)

    shares, values = table(monomials), list(monomials.values())
    if len(rows) < len(monomials):
        shares = jnp.eye(n, dtype=shares.dtype)[:, rows]
        values = [total(c * x for key, (c, x) in sums[i].items() if key in monomials) for i in rows]
    return Sources(table([_ONE])[:, 0], table(species), shares, values)


def _expanded(model: Model, dim: int, point: Sequence[Array]) -> list[Sum]:
    """Each rate as a sum of monomials. What is not a sum or a product counts as a new factor."""
    program = jax.make_jaxpr(lambda y: model(y, Ports(dim)))(tuple(point))
    jaxpr = program.jaxpr
    values = dict(zip((*jaxpr.invars, *jaxpr.constvars), (*point, *program.consts), strict=True))
    # Values that are computed alike get one number, and the species have the first.
    numbers = {variable: index for index, variable in enumerate(values)}
    recipes: dict[Hashable, int] = {}
    sums: dict[Any, Sum] = {v: {((numbers[v],), ()): _Term(1.0, values[v])} for v in jaxpr.invars}

    def value(v: Any) -> Any:
        return v.val if isinstance(v, Literal) else values[v]

    def varies(v: Any) -> bool:
        return not isinstance(v, Literal) and v in sums

    def terms(v: Any) -> Sum:
        return sums[v] if varies(v) else {_ONE: _Term(value(v), 1.0)}

    def factor(v: Any) -> Sum:
        return {((numbers[v],), ()): _Term(1.0, values[v])}

    for step in jaxpr.eqns:
        values.update(zip(step.outvars, bind(step, list(map(value, step.invars))), strict=True))
        settings = [(k, x if isinstance(x, int | str) else id(x)) for k, x in step.params.items()]
        operands = [str(v.val) if isinstance(v, Literal) else numbers[v] for v in step.invars]
        for place, v in enumerate(step.outvars):
            recipe = (step.primitive, *settings, *operands, place)
            numbers[v] = recipes.setdefault(recipe, len(numbers))
        if not any(map(varies, step.invars)):
            continue
        parts = list(map(terms, step.invars))
        single = [s if len(s) == 1 else factor(v) for v, s in zip(step.invars, parts, strict=True)]
        found = _combined(step, parts, single)
        sums.update({v: found or factor(v) for v in step.outvars})
    return list(map(terms, jaxpr.outvars))


def _combined(step: Any, parts: list[Sum], single: list[Sum]) -> Sum | None:
    """`single` has the operands `parts` as one term each."""
    name = step.primitive.name
    if not all(jnp.issubdtype(v.aval.dtype, jnp.floating) for v in (*step.invars, *step.outvars)):
        return None
    if name in ("convert_element_type", "copy"):
        return parts[0]
    if name in ("add", "sub", "neg"):
        result = {} if name == "neg" else dict(parts[0])
        for key, (c, x) in parts[-1].items():
            c = c if name == "add" else -c
            result[key] = _Term(result[key].coefficient + c if key in result else c, x)
        return result
    if name in ("mul", "div"):
        if name == "mul" and set(parts[0]) == {_ONE}:
            parts, single = parts[::-1], single[::-1]
        (((over, under), (d, z)),) = single[1].items()
        first = (parts if (over, under) == _ONE else single)[0]
        if name == "mul":
            return {_times(k, (over, under)): _Term(c * d, x * z) for k, (c, x) in first.items()}
        return {_times(k, (under, over)): _Term(c / d, x / z) for k, (c, x) in first.items()}
    if name in ("integer_pow", "square") and 0 < (n := step.params.get("y", 2)) <= _HIGHEST_POWER:
        (((over, under), (c, x)),) = single[0].items()
        return {_times((over * n, under * n), _ONE): _Term(c**n, x**n)}
    return None


def _times(a: Monomial, b: Monomial) -> Monomial:
    return tuple(sorted(a[0] + b[0])), tuple(sorted(a[1] + b[1]))

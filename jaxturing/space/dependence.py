"""Which inputs of a function can reach which outputs, read off its jaxpr."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Literal


def dependence(function: Callable[..., Any], *arguments: Any) -> list[frozenset[int]]:
    """For each output leaf, the indices of the input leaves it may depend on.

    It errs towards dependence: every result of an operation counts as using every operand.
    """
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    uses = {variable: frozenset([index]) for index, variable in enumerate(jaxpr.invars)}

    def used_by(variable: Any) -> frozenset[int]:
        return frozenset() if isinstance(variable, Literal) else uses.get(variable, frozenset())

    for equation in jaxpr.eqns:
        reached = frozenset().union(*map(used_by, equation.invars))
        uses.update(dict.fromkeys(equation.outvars, reached))
    return [used_by(variable) for variable in jaxpr.outvars]

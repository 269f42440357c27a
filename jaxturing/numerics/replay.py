"""Running a traced function again, with some of its operations replaced."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.extend.core import Literal

Substitute = Callable[[Any, list[Any]], Sequence[Any] | None]


def replay(program: Any, inputs: Sequence[Any], rule: Substitute) -> list[Any]:
    """The outputs of a closed jaxpr. `rule(equation, operands)` gives results, or None to keep."""
    jaxpr = program.jaxpr
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*program.consts, *inputs), strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for step in jaxpr.eqns:
        operands = [read(variable) for variable in step.invars]
        results = rule(step, operands)
        values.update(zip(step.outvars, results or bind(step, operands), strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def bind(step: Any, operands: list[Any]) -> list[Any]:
    params = step.primitive.get_bind_params(step.params)
    functions, params = params if isinstance(params, tuple) else ((), params)  # by JAX's version
    results = step.primitive.bind(*functions, *operands, **params)
    return results if step.primitive.multiple_results else [results]

"""A fingerprint of what a JAX function computes, from the graph of its jaxpr.

Each value is hashed from its operation and its operands' hashes. So the names of variables, the
order of independent statements, unused results and the split into helpers leave no trace.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from jaxturing.storage.objects import array_digest, digest, fingerprint

_CALLS = {"jit", "pjit", "closed_call", "core_call", "checkpoint", "remat", "remat2"}
_CUSTOM_CALLS = {"custom_jvp_call", "custom_vjp_call"}
_CASTS = {"convert_element_type", "broadcast_in_dim", "reshape", "slice", "copy"}  # may do nothing
_COMMUTATIVE = {"add", "mul", "max", "min"}
# How an operation is compiled, not what it computes. JAX renames and adds to these.
_HINTS = {"name", "sharding", "out_sharding", "weak_type", "unroll", "linear", "_split_transpose"}


def traced_fingerprint(function: Callable[[dict[str, Any]], Any], shapes: Mapping[str, Any]) -> str:
    """Of a function of a dict of float arrays. An input is known by its key."""
    dtype = jax.dtypes.canonicalize_dtype(float)
    inputs = {key: jax.ShapeDtypeStruct(shape, dtype) for key, shape in shapes.items()}
    keys, graph = sorted(inputs), _Graph()
    # A new lambda, since JAX would reuse the trace of a function whose globals have changed.
    hashes = graph.outputs(jax.make_jaxpr(lambda x: function(x))(inputs), keys)
    if graph.has_custom_derivative:  # the rule is not in the graph, and Jacobians follow it
        tangent = jax.make_jaxpr(lambda x, dx: jax.jvp(function, (x,), (dx,))[1])(inputs, inputs)
        hashes += graph.outputs(tangent, keys + [f"tangent of {key}" for key in keys])
    return digest(hashes)


class _Graph:
    def __init__(self) -> None:
        self.has_custom_derivative = False

    def outputs(self, program: Any, inputs: Sequence[str]) -> list[str]:
        jaxpr = getattr(program, "jaxpr", program)
        constants = map(array_digest, getattr(program, "consts", ()))
        known = dict(zip(jaxpr.constvars, constants, strict=True))
        known |= zip(jaxpr.invars, inputs, strict=True)

        def read(atom: Any) -> str:
            if not isinstance(atom, Literal):
                return known[atom]
            aval: Any = atom.aval
            return array_digest(np.asarray(atom.val, aval.dtype))

        for equation in jaxpr.eqns:
            results = self._results(equation, [read(atom) for atom in equation.invars])
            known |= zip(equation.outvars, results, strict=True)
        return [read(atom) for atom in jaxpr.outvars]

    def _results(self, equation: Any, operands: list[str]) -> list[str]:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS | _CUSTOM_CALLS:
            self.has_custom_derivative |= name == "custom_jvp_call"
            return self.outputs(next(filter(_is_jaxpr, params.values())), operands)
        if name in _CASTS and params.get("dimensions") is None:
            before, after = equation.invars[0].aval, equation.outvars[0].aval
            if (before.shape, before.dtype) == (after.shape, after.dtype):
                return operands[:1]
        settings = [
            (key, self._setting(value))
            for key, value in sorted(params.items())
            if value is not None and key not in _HINTS
        ]
        operation = digest(name, settings, sorted(operands) if name in _COMMUTATIVE else operands)
        return [digest(operation, index) for index in range(len(equation.outvars))]

    def _setting(self, value: Any) -> str:
        if _is_jaxpr(value):  # a loop's body, or a branch
            count = len(getattr(value, "jaxpr", value).invars)
            return digest(self.outputs(value, [f"argument {index}" for index in range(count)]))
        if isinstance(value, list | tuple):
            return digest([self._setting(item) for item in value])
        return fingerprint(value.item() if isinstance(value, np.generic) else value)


def _is_jaxpr(value: Any) -> bool:
    return hasattr(value, "eqns")

"""The fingerprint of a model: its whole function, traced with the operators left symbolic.

Each value in the jaxpr is hashed from its operation and its operands' hashes (a Merkle graph). So
the names of variables, the order of independent statements, unused results and the split into
helpers leave no trace. A model is anything with `function`, `species` and `params`.
"""

import dataclasses
import functools
import inspect
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array, ArrayLike

from jaxturing.space.kernels import Kernel
from jaxturing.space.operators import Space
from jaxturing.storage.objects import array_digest, digest, fingerprint

_CALLS = {"jit", "pjit", "closed_call", "core_call", "checkpoint", "remat", "remat2"}
_CUSTOM_CALLS = {"custom_jvp_call", "custom_vjp_call"}
_CASTS = {"convert_element_type", "broadcast_in_dim", "reshape", "slice", "copy"}  # may do nothing
_COMMUTATIVE = {"add", "mul", "max", "min"}
# How an operation is compiled, not what it computes. JAX renames and adds to these.
_HINTS = {"name", "sharding", "out_sharding", "weak_type", "unroll", "linear", "_split_transpose"}


def equations_fingerprint(model: Any, shape: tuple[int, ...], dim: int) -> str:
    """Of the rates on fields of `shape`, for any values of the parameters."""

    def rates(y: tuple[Array, ...], p: Any, point: Array) -> Any:
        return model.function(y, p, _Symbolic(dim, point))

    return _traced(model, rates, shape, {k: np.shape(v) for k, v in model.params.items()})


def pointwise_fingerprint(model: Any, function: Callable[[Any, Any], Any]) -> str:
    """Of a `function(y, p)` of a uniform state, such as a conserved total."""
    return _traced(model, lambda y, p, _: function(y, p), (), dict.fromkeys(model.params, ()))


def _traced(model: Any, function: Callable[..., Any], shape: tuple, params: dict[str, Any]) -> str:
    fields = [f"species {index}" for index in range(len(model.species))]

    def of_inputs(inputs: dict[str, Array]) -> Any:
        p = type(model.params)({name: inputs[f"parameter {name}"] for name in params})
        return function(tuple(inputs[key] for key in fields), p, inputs["point"])

    shapes = {f"parameter {name}": entry for name, entry in params.items()}
    return _graph_hash(of_inputs, {**dict.fromkeys(fields, shape), **shapes, "point": ()})


def _graph_hash(function: Callable[[dict[str, Any]], Any], shapes: Mapping[str, Any]) -> str:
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


def _applied(name: str, *operands: Any) -> Array:
    """Stands for an operator: a differentiable function of each operand, marked with its name."""
    mark = zlib.crc32(name.encode()) + 0.5
    return functools.reduce(jnp.arctan2, operands, jnp.asarray(mark))


class _Symbolic(Space):
    """Unlike `Ports`, it keeps what a uniform state cannot tell apart: ∇·(c∇f) and c∇²f."""

    def __init__(self, dim: int, point: Array) -> None:
        self.dim = dim
        self._point = point  # an unknown at which to evaluate a kernel's functions

    def laplacian(self, f: Array) -> Array:
        return _applied("laplacian", f)

    def gradient(self, f: Array) -> Array:
        axes = np.arange(float(self.dim)).reshape(-1, *[1] * jnp.ndim(f))
        return _applied("gradient", axes, f)

    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        return _applied("divergence", *(flux[axis] for axis in range(self.dim)))

    def diffusion(self, c: ArrayLike, f: Array, axis: int | None = None) -> Array:
        return _applied("diffusion" if axis is None else f"diffusion along {axis}", c, f)

    def mean(self, f: Array) -> Array:
        return _applied("mean", f)

    def _unknown(self, name: str) -> Array:
        return _applied(name)

    def neighbours(self, f: Array) -> Array:
        return _applied("neighbours", f)

    def convolve(self, kernel: Kernel, f: Array) -> Array:
        parts = [
            _applied(field.name, *self._parts(value))
            for field in dataclasses.fields(kernel)
            if (value := getattr(kernel, field.name)) is not field.default
        ]
        return _applied("convolve", *parts, f)

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, functools.partial) and _is_built_in(value.func):
            yield from self._parts((value.func, *value.args, *value.keywords.values()))
        elif isinstance(value, tuple):
            for part in value:
                yield from self._parts(part)
        elif _is_built_in(value):  # by name, as its tables round differently on each machine
            yield _applied(value.__name__)
        elif callable(value):
            yield value(self._point, self.dim) if _needs_dim(value) else value(self._point)
        elif isinstance(value, int | float):
            yield float(value)
        else:
            yield value if hasattr(value, "dtype") else _applied(fingerprint(value))


def _is_built_in(function: Any) -> bool:
    plain = inspect.isfunction(function) and function.__qualname__.isidentifier()
    return plain and function.__module__ == Kernel.__module__


def _needs_dim(function: Callable[..., Any]) -> bool:
    """A transform takes (x, dim), and a profile takes s alone."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # a built-in with no signature
        pass
    return False

"""The fingerprint of a model: its whole function, traced with the operators left symbolic."""

import dataclasses
import functools
import inspect
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.parameters import Parameters
from jaxturing.space.kernels import Kernel
from jaxturing.space.operators import Space
from jaxturing.storage.jaxprs import traced_fingerprint
from jaxturing.storage.objects import fingerprint


def equations_fingerprint(model: Any, shape: tuple[int, ...], dim: int) -> str:
    """Of the rates on fields of `shape`, for any values of the parameters."""

    def rates(y: tuple[Array, ...], p: Parameters, point: Array) -> Any:
        return model.function(y, p, _Symbolic(dim, point))

    return _traced(model, rates, shape, {k: np.shape(v) for k, v in model.params.items()})


def pointwise_fingerprint(model: Any, function: Callable[[Any, Parameters], Any]) -> str:
    """Of a `function(y, p)` of a uniform state, such as a conserved total."""
    return _traced(model, lambda y, p, _: function(y, p), (), dict.fromkeys(model.params, ()))


def _traced(model: Any, function: Callable[..., Any], shape: tuple, params: dict[str, Any]) -> str:
    fields = [f"species {index}" for index in range(len(model.species))]

    def of_inputs(inputs: dict[str, Array]) -> Any:
        p = Parameters({name: inputs[f"parameter {name}"] for name in params})
        return function(tuple(inputs[key] for key in fields), p, inputs["point"])

    shapes = {f"parameter {name}": entry for name, entry in params.items()}
    return traced_fingerprint(of_inputs, {**dict.fromkeys(fields, shape), **shapes, "point": ()})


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

    def diffusion(self, c: ArrayLike, f: Array) -> Array:
        return _applied("diffusion", c, f)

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

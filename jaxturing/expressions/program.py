"""A checked expression as a flat list of steps, and the running of it on JAX arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxturing.space import Space, kernels

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{"exp": jnp.exp, "log": jnp.log, "log10": jnp.log10, "sqrt": jnp.sqrt, "abs": jnp.abs},
    **{"sin": jnp.sin, "cos": jnp.cos, "tan": jnp.tan, "arctan": jnp.arctan},
    **{"sinh": jnp.sinh, "cosh": jnp.cosh, "tanh": jnp.tanh, "erf": jax.lax.erf, "sign": jnp.sign},
    "step": lambda x: (1 + jnp.sign(x)) / 2,
    "floor": jnp.floor,
}
KERNELS = ("top_hat", "triangle", "gaussian", "exponential")
_POINTWISE: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    **{"+": jnp.add, "-": jnp.subtract, "*": jnp.multiply, "/": jnp.divide, "^": jnp.power},
    **{"<": jnp.less, "<=": jnp.less_equal, ">": jnp.greater, ">=": jnp.greater_equal},
    **{"and": jnp.logical_and, "or": jnp.logical_or, "min": jnp.minimum, "max": jnp.maximum},
    **{"where": jnp.where, "mod": jnp.mod, "arctan2": jnp.arctan2},
    "negation": jnp.negative,
}


class Step(NamedTuple):
    """An operation on the results of the earlier steps numbered `inputs`."""

    operation: str
    inputs: tuple[int, ...] = ()
    detail: Any = None


@dataclass(frozen=True)
class Program:
    """A model function. Equal equations give equal programs, which share compiled code."""

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    def __call__(
        self, y: Sequence[Any], p: Mapping[str, Any], space: Any = None
    ) -> tuple[Any, ...]:
        results: list[Any] = []
        for operation, inputs, detail in self.steps:
            values = [results[index] for index in inputs]
            if operation in _POINTWISE:
                results.append(_POINTWISE[operation](*values))
            elif operation == "whole power":
                # Unlike a real power, it is quick, and differentiable at zero and below.
                results.append(jax.lax.integer_pow(values[0], detail))
            elif operation == "number":
                results.append(detail)
            elif operation in ("species", "parameter"):
                results.append(y[detail] if operation == "species" else p[detail])
            elif operation == "circumstance":
                results.append(getattr(space, detail))
            elif operation == "random":
                results.append(space.draw(*detail))
            else:
                results.append(_spatial(operation, values, detail, space))
        return tuple(results[index] for index in self.outputs)

    @property
    def named_dim(self) -> int:
        """The fewest dimensions that have every axis along which it takes a derivative."""
        axes = [step.detail for step in self.steps if step.operation in ("component", "second")]
        for step in (step for step in self.steps if step.operation == "divergence"):
            axes += [i for i, x in enumerate(step.inputs) if self.steps[x] != Step("number", (), 0)]
        return max(axes, default=0) + 1

    @classmethod
    def leading_to(cls, outputs: Sequence[int], steps: Sequence[Step]) -> "Program":
        """The program of just those `steps` that `outputs` need."""
        needed = set(outputs)
        for index in reversed(range(len(steps))):
            if index in needed:
                needed.update(steps[index].inputs)
        place = {old: new for new, old in enumerate(sorted(needed))}
        kept = (steps[i]._replace(inputs=tuple(place[j] for j in steps[i].inputs)) for i in place)
        return cls(tuple(kept), tuple(place[index] for index in outputs))


@dataclass(frozen=True)
class Single:
    """The one result of a program, as a function of (y, p)."""

    program: Program

    def __call__(self, y: Sequence[Any], p: Mapping[str, Any]) -> Any:
        return self.program(y, p)[0]

    def of_parameters(self, p: Mapping[str, Any]) -> Any:
        return self((), p)

    def of_position(self, s: Any) -> Any:
        return self((s,), {})


def _spatial(operation: str, values: list[Any], detail: Any, space: Space) -> Any:
    if operation == "component":
        # Nothing varies along an axis that the space lacks.
        return values[0][detail] if detail < space.dim else 0.0
    if operation == "dot":
        return jnp.sum(values[0] * values[1], axis=0)
    *others, f = (jnp.asarray(value) for value in values)
    if operation == "second":
        return space.diffusion(others[0], f, detail) if detail < space.dim else 0.0
    if operation == "divergence":
        return space.divergence([*others, f][: space.dim])
    if operation == "convolve":
        shape, normalised = detail
        if isinstance(shape, Single):
            return space.convolve(kernels.from_profile(shape.of_position, others[0], normalised), f)
        return space.convolve(getattr(kernels, shape)(others[0], normalised), f)
    return getattr(space, operation)(*others, f)

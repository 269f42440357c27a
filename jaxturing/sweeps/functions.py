"""A user's own function of each member's result."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.modes import Mode
from jaxturing.errors import InputError
from jaxturing.model import Model, with_params
from jaxturing.numerics.arrays import each_lane
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.variables import Variable, is_reserved


# Compared by identity, so each sweep traces it anew and sees its globals as they are now.
@dataclass(frozen=True, eq=False)
class Function:
    """`function(result)` or `function(result, model)`, with its outputs named and checked."""

    function: Callable[..., Any]
    taken: tuple[str, ...]  # the varied parameters

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"function = {self.function!r} cannot be called. Give a function.")

    def _wants_model(self) -> bool:
        try:
            inspect.signature(self.function).bind(None)
        except TypeError:
            return True
        except ValueError:  # a built-in with no signature
            pass
        return False

    def __call__(self, result: Any, model: Model, arrays: Any = np) -> dict[str, Any]:
        output = self.function(result, model) if self._wants_model() else self.function(result)
        named = dict(output) if isinstance(output, Mapping) else {"value": output}
        for name, value in named.items():
            if not str(name).isidentifier() or is_reserved(name) or name in self.taken:
                raise OutputError(
                    f"the function's output cannot be named {name!r}. Give it a plain name that "
                    "no variable of the sweep has."
                )
            try:
                named[name] = arrays.asarray(np.nan if value is None else value)
                if named[name].dtype.kind not in "fiub":
                    raise TypeError
            except (TypeError, ValueError):
                raise OutputError(
                    f"the function returned {value!r}. Return real numbers: one, an array, or a "
                    "dict of either."
                ) from None
        return {name: value.astype(float) for name, value in named.items()}

    def traces(self, model: Model, mode: Mode) -> bool:
        """Whether JAX can compile it. If not, it is called member by member."""
        try:
            jax.eval_shape(lambda mode, model: self(mode, model, jnp), mode, model)
        except Exception:  # a fault of its own shows again when it is called
            return False
        return True


class OutputError(InputError):
    """The function returns something that cannot be stored, whichever the member."""


def function_tile(model: Model, tile: tuple[Values, Mode], function: Function) -> dict[str, Any]:
    return each_lane(lambda values, mode: function(mode, with_params(model, values), jnp), *tile)


def with_dimensions(name: str, values: Any) -> Variable:
    return Variable(values, tuple(f"{name}_{axis}" for axis in range(values.ndim - 1)))


class Outputs:
    """Gathers the function's outputs over `count` members, and the first error that it raised."""

    def __init__(self, function: Function, count: int) -> None:
        self.function, self.count = function, count
        self.variables: dict[str, Variable] = {}
        self.error: str | None = None

    def add(self, row: int, result: Any, model: Model) -> bool:
        """Whether the function succeeded."""
        try:
            named = self.function(result, model)
        except OutputError:
            raise
        except Exception as error:
            self.error = self.error or f"{type(error).__name__}: {error}"
            return False
        for name, value in named.items():
            if name not in self.variables:
                blank = np.full((self.count, *value.shape), np.nan)
                self.variables[name] = with_dimensions(name, blank)
            if value.shape != self.variables[name].values.shape[1:]:
                raise changed_shape(name)
            self.variables[name].values[row] = value
        return True


def changed_shape(name: str) -> InputError:
    return OutputError(f"the function's {name} differs in shape between members. Pad it with NaN.")

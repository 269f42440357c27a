"""Parameter values as a pytree, and the rules that they must obey."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.errors import InputError, unknown_name
from jaxturing.numerics.arrays import is_traced


class _MissingParameterError(InputError, AttributeError, KeyError):
    """What `hasattr`, `in` and the user each expect of a wrong name."""

    __str__ = InputError.__str__


@jax.tree_util.register_pytree_with_keys_class
class Parameters(Mapping[str, Any]):
    """A read-only mapping whose entries are also attributes: `p.a`, or `p["lambda"]`."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Any:
        if name not in self._entries:
            raise _MissingParameterError(*unknown_name("parameter", name, self._entries).args)
        return self._entries[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            plain = np.ndim(value) == 0 and not is_traced(value)
            return f"{float(value):.7g}" if plain else f"<array {np.shape(value)}>"

        return ", ".join(f"{name}={show(value)}" for name, value in self.items())

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[str, ...]]:
        return [(jax.tree_util.DictKey(k), v) for k, v in self.items()], tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Any) -> "Parameters":
        return cls(dict(zip(names, values, strict=True)))


def as_leaf(owner: str, name: str, value: Any) -> Any:
    """`value` as a float array of one fixed type, so that changing it never recompiles."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(math.nan)
    if not np.isfinite(array).all():
        shown = repr(value) if array.ndim == 0 else "an array with NaN or infinity"
        raise InputError(f"{owner}: {name} = {shown} is not valid. Give a finite number.")
    return array


class Range(NamedTuple):
    """The valid values of a parameter. Its ends belong to it, except 0 if it is `strict`."""

    low: float = -math.inf
    high: float = math.inf
    strict: bool = False

    def holds(self, value: Any) -> Any:
        return ((value > self.low) if self.strict else (value >= self.low)) & (value <= self.high)

    def __str__(self) -> str:
        if self.high < math.inf:
            both = self.low > -math.inf
            return f"from {self.low:g} to {self.high:g}" if both else f"at most {self.high:g}"
        if self.low == -math.inf:
            return "any"
        return f"above {self.low:g}" if self.strict else f"at least {self.low:g}"


RangeLike = str | tuple[float, float] | Range
NAMED_RANGES = {"positive": Range(0, strict=True), "non-negative": Range(0), "any": Range()}


def as_range(owner: str, name: str, given: RangeLike) -> Range:
    if isinstance(given, Range):
        return given
    if isinstance(given, str):
        if given not in NAMED_RANGES:
            raise unknown_name("range", given, NAMED_RANGES, f"{owner}: {name}")
        return NAMED_RANGES[given]
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(
            f"{owner}: the range of {name}, {given!r}, is not valid. Give (low, high) with "
            'low below high, "positive" or "non-negative".'
        )
    return Range(low, high)


class Constraint(NamedTuple):
    """A rule on several parameters, margin(p) > 0, without which a model is ill-posed.

    Args:
        text: The margin as it is written in messages.
        margin: A JAX function of the parameters, which must be positive.
        remedy: A function of the parameters that says what to change.

    Example:
        >>> import jaxturing as jt
        >>> rule = jt.Constraint("a - b", lambda p: p.a - p.b, lambda p: "Raise a.")
        >>> def spread(y, p, space):
        ...     return (p.a - p.b) * space.laplacian(y[0])
        >>> jt.Model(spread, "u", {"a": 1, "b": 3}, constraints=[rule])  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        jaxturing.errors.InputError: spread: a - b = -2 must be positive, ... Raise a.
    """

    text: str
    margin: Callable[[Parameters], Any]
    remedy: Callable[[Parameters], str]

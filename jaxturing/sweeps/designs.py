"""The parameter sets of a sweep: a grid, a Sobol sample or a table, numbered in C order."""

import hashlib
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxturing.errors import InputError, whole_number
from jaxturing.numerics.arrays import is_traced

Values = dict[str, Any]  # for each varied parameter, an array with an entry for each member

MAX_MEMBERS = 2**30
MAX_AXIS = 2**24


class Span(NamedTuple):
    low: Any
    high: Any
    points: int | None
    log: bool

    def at(self, share: np.ndarray) -> Any:
        if self.log:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    def axis(self) -> Any:
        arrays: Any = jnp if is_traced(self) else np
        return (arrays.geomspace if self.log else arrays.linspace)(self.low, self.high, self.points)


def as_span(name: str, given: tuple, counted: bool) -> Span:
    """`(low, high, count)`, or with no count for a sample; `"log"` may follow either."""
    scale = given[-1] if given and isinstance(given[-1], str) else None
    numbers = given[:-1] if scale else given
    if scale not in (None, "log", "linear") or len(numbers) != 2 + counted:
        form = "(low, high, count)" if counted else "(low, high), with no count in a sample"
        raise InputError(
            f'{name}: the range {given!r} is not valid. Give {form}; add "log" for a logarithmic '
            f"scale.{' Put single values in a list.' * counted}"
        )
    low, high = as_numbers(name, list(numbers[:2]))
    count = whole_number(f"{name}: count", numbers[2], 1, MAX_AXIS) if counted else None
    if not is_traced((low, high)):
        if (low == high and count != 1) or not math.isfinite(float(high) - float(low)):
            raise InputError(f"{name}: {low:g} to {high:g} is not a range. Give different ends.")
        if scale == "log" and np.sign(low) * np.sign(high) <= 0:
            raise InputError(
                f"{name}: a logarithmic range cannot run from {low:g} to {high:g}. Give two ends "
                "on one side of 0."
            )
    return Span(low, high, count, scale == "log")


def as_numbers(name: str, given: Any) -> Any:
    if is_traced(given):
        return jnp.atleast_1d(jnp.asarray(given, dtype=float))
    try:
        numbers = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: the values are not all numbers ({error}). Fix them.") from None
    if numbers.ndim != 1 or not numbers.size:
        raise InputError(f"{name}: the values have shape {numbers.shape}. Give a list of numbers.")
    if not np.isfinite(numbers).all():
        place = int(np.argmin(np.isfinite(numbers)))
        raise InputError(f"{name}: value {place + 1} is {numbers[place]}. Give finite numbers.")
    return numbers


def _digest(numbers: np.ndarray) -> str:
    ends = f"{len(numbers)} values from {numbers[0]:.9g} to {numbers[-1]:.9g}"
    return f"{ends} ({hashlib.sha256(numbers.astype('<f8').tobytes()).hexdigest()[:16]})"


def _sobol(dimensions: int, seed: int) -> Any:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, seed=seed)


def _draw(engine: Any, count: int) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return engine.random(count)


class Design(ABC):
    """`axes` has the values along each side of a grid. Other designs have one side and no axes."""

    names: tuple[str, ...]
    shape: tuple[int, ...]
    axes: Mapping[str, Any] = {}
    logarithmic: frozenset[str] = frozenset()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @abstractmethod
    def values(self, start: int, stop: int) -> Values:
        """The parameters of the members from `start` up to `stop`."""

    @abstractmethod
    def spread(self, count: int) -> Values:
        """About `count` members, of which even the first few are spread over the whole design."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Text that differs between any two designs."""

    def _some(self, count: int) -> np.ndarray:
        return np.random.default_rng(0).choice(self.size, min(count, self.size), replace=False)


class Lattice(Design):
    def __init__(self, vary: Mapping[str, Any]) -> None:
        self.names = tuple(vary)
        self._spans = {k: as_span(k, v, True) for k, v in vary.items() if isinstance(v, tuple)}
        self.logarithmic = frozenset(name for name, span in self._spans.items() if span.log)
        self.axes = {
            name: self._spans[name].axis() if name in self._spans else as_numbers(name, given)
            for name, given in vary.items()
        }
        self.shape = tuple(len(axis) for axis in self.axes.values())
        if self.size > MAX_MEMBERS:
            raise InputError(
                f"the grid has {self.size:,} members, past the limit of {MAX_MEMBERS:,}. Use "
                "fewer points, or a Sobol sample."
            )

    def _members(self, numbers: np.ndarray) -> Values:
        places = zip(self.axes.items(), np.unravel_index(numbers, self.shape), strict=True)
        return {name: axis[place] for (name, axis), place in places}

    def values(self, start: int, stop: int) -> Values:
        return self._members(np.arange(start, stop))

    def spread(self, count: int) -> Values:
        ends = np.array(self.shape)[:, None] - 1
        random = np.random.default_rng(0).choice(2 ** len(ends), min(2 ** len(ends), 16), False)
        corners = np.ravel_multi_index(
            ends * (random >> np.arange(len(ends))[:, None] & 1), self.shape
        )
        numbers = np.append(corners, self._some(count))
        return self._members(numbers[np.sort(np.unique(numbers, return_index=True)[1])][:count])

    def describe(self) -> list[str]:
        # A range is named by its ends: its inner points may round differently on another machine.
        texts = {
            name: f"{span.low}:{span.high}:{span.points}{':log' * span.log}"
            for name, span in self._spans.items()
        }
        return [f"{k} = {texts.get(k) or _digest(axis)}" for k, axis in self.axes.items()]


class Sample(Design):
    """A scrambled Sobol sequence. It is drawn in order, so it is never all in memory."""

    def __init__(self, vary: Mapping[str, Any], samples: int, seed: int) -> None:
        self.names, self.shape = tuple(vary), (whole_number("samples", samples, 1, MAX_MEMBERS),)
        self._spans = {
            name: as_span(name, tuple(given) if np.iterable(given) else (given,), False)
            for name, given in vary.items()
        }
        self.logarithmic = frozenset(name for name, span in self._spans.items() if span.log)
        self._seed, self._engine = seed, _sobol(len(vary), seed)

    def _scaled(self, shares: np.ndarray) -> Values:
        return {name: span.at(shares[:, i]) for i, (name, span) in enumerate(self._spans.items())}

    def values(self, start: int, stop: int) -> Values:
        if start < self._engine.num_generated:
            self._engine.reset()
        if start > self._engine.num_generated:
            self._engine.fast_forward(start - self._engine.num_generated)
        return self._scaled(_draw(self._engine, stop - start))

    def spread(self, count: int) -> Values:
        return self.values(0, min(count, self.size))

    def describe(self) -> list[str]:
        first = _digest(_draw(_sobol(len(self.names), self._seed), 8).ravel())[-18:]
        spans = [f"{k} = {s.low}:{s.high}{':log' * s.log}" for k, s in self._spans.items()]
        return [f"{self.size} Sobol points, seed {self._seed} {first}", *spans]


class Table(Design):
    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns = {name: as_numbers(name, column) for name, column in columns.items()}
        lengths = {name: len(column) for name, column in self._columns.items()}
        if len(set(lengths.values())) != 1:
            raise InputError(
                f"the table's columns have the lengths {lengths}. Give at least one column, and "
                "a value in every row of each."
            )
        self.names, self.shape = tuple(lengths), (max(lengths.values()),)

    def values(self, start: int, stop: int) -> Values:
        return {name: column[start:stop] for name, column in self._columns.items()}

    def spread(self, count: int) -> Values:
        ends = [
            pick(column) for column in self._columns.values() for pick in (np.argmin, np.argmax)
        ]
        numbers = np.array(list(dict.fromkeys([*ends, *self._some(count)])))[:count]
        return {name: column[numbers] for name, column in self._columns.items()}

    def describe(self) -> list[str]:
        return [f"{name} = {_digest(column)}" for name, column in self._columns.items()]

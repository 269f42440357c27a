"""Steady patterns against one parameter, as a curve for the continuation engine to follow."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxturing.errors import InputError
from jaxturing.model import Model, is_valid, varying_params, with_params
from jaxturing.numerics.arrays import epsilon
from jaxturing.numerics.continuation import Assessment, Ending
from jaxturing.numerics.krylov import Bordered
from jaxturing.simulation.steady.domain import WAVENUMBER, Pattern
from jaxturing.simulation.steady.equations import INEXACT, Equations, Linearised

NEGATIVE, NO_SPECTRUM = Ending.OWN, Ending.OWN + 1

_PAST_END = 1e-9
_INSET = 1e-3  # of a range, from an end that is not itself valid
_TANGENT = 0.01  # of the tolerance, for an iteration that solves for the tangent
_BELOW_ZERO = 0.01  # of a species' size: more is no error of the discretisation


class Axis(NamedTuple):
    """A parameter's range as a coordinate from 0 to 1, in ratios if the range keeps its sign."""

    name: str
    low: float
    high: float

    def _stretched(self, value: Any) -> Any:
        return np.log(abs(value)) if self.low * self.high > 0 else value

    def position(self, value: Any) -> Any:
        low, high = self._stretched(self.low), self._stretched(self.high)
        return (self._stretched(value) - low) / (high - low)

    def value(self, position: Any) -> Any:
        if self.low * self.high > 0:
            inner = self.low * (self.high / self.low) ** position
        else:
            inner = self.low + (self.high - self.low) * position
        return np.where(position == 1, self.high, inner)[()]

    def holding(self, value: float, margin: float = 0.0) -> "Axis":
        """Widened to a `margin` past the value, as a share of itself."""
        wide = self._replace(low=min(self.low, value), high=max(self.high, value))
        low, high = map(float, wide.value(np.array([-margin, 1 + margin])))
        return self._replace(
            low=low if value < self.low else self.low, high=high if value > self.high else self.high
        )


def checked_axis(model: Model, name: str, given: Any, around: bool = False) -> Axis:
    """The valid part of a user's range. It must lie `around` the present value, if so asked."""
    model.check_names([name])
    if name in varying_params(model):
        raise InputError(f"{name} varies in space. Choose a parameter with one value.")
    now, valid = float(model.params[name]), model.ranges[name]
    if given is None and not around:  # only the parameter is checked
        return Axis(name, now, now)
    proper = np.shape(given) == (2,) and -math.inf < given[0] < given[1] < math.inf
    if not proper or (around and not given[0] <= now <= given[1]):
        side = f", on either side of {name} = {now:g}" * around
        raise InputError(
            f"range = {given!r} is not valid. Give two finite numbers, low first{side}."
        )
    low, high = float(max(given[0], valid.low)), float(min(given[1], valid.high))
    if not low < high:
        raise InputError(
            f"{model.name}: range = {given!r} is out of range. {name} must be {valid}."
        )
    inset = _INSET * (high - low)
    return Axis(name, low + inset * (not valid.holds(low)), high - inset * (not valid.holds(high)))


class Watch(Protocol):
    """The tests whose changes of sign are events. It has `count` of them, and as many details."""

    @property
    def count(self) -> int: ...

    def __call__(
        self, equations: Equations, pattern: Pattern
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        """The tests, their levels and the details."""


@dataclass(frozen=True, eq=False)
class PatternCurve:
    """z is the flat fields, the speeds, and the position on the `axis`. The rest is `like`'s."""

    system: Equations
    like: Pattern
    axis: Axis
    watch: Watch
    tolerance: float
    ends: tuple[float, ...] = (-math.inf, math.inf)

    def coordinates(self, pattern: Pattern) -> np.ndarray:
        speeds = np.linalg.lstsq(self.system.slides.T, pattern.speeds)[0]
        position = self.axis.position(pattern.values[self.axis.name])
        return np.concatenate([self.system.flat(pattern.fields), speeds, [position]])

    def pattern(self, z: np.ndarray) -> Pattern:
        size = self.like.fields.size
        pattern = self.like.set(self.axis.name, float(self.axis.value(z[-1])))
        return pattern._replace(
            fields=self.system.fields(z[:size]), speeds=z[size:-1] @ self.system.slides
        )

    def equations(self, z: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
        z, size, system = z[:, 0], self.like.fields.size, self.system
        linear = system.linearised(self.pattern(z))
        shift = math.copysign(10 * math.sqrt(epsilon()), 0.5 - z[-1])
        moved = self.pattern(np.append(z[:-1], z[-1] + shift))
        slopes = (
            (system.residual(moved)[0] - linear.residual) / shift,
            (system.gaps(moved) - linear.gaps) / shift,
        )
        values = np.append(linear.residual, np.zeros(len(system.slides)))
        negligible = np.where(np.arange(len(z)) < size, self.like.fields.shape[1] ** -0.5, 1)
        return values[:, None], (linear, *slopes), self.tolerance * negligible[:, None]

    def solve(
        self, jacobian: tuple[Linearised, Any, Any], row: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each total has an unknown here that z lacks: a source, which turns out to be zero."""
        (linear, slope, gap_slopes), row = jacobian, row[:, 0]
        sliding, count = len(self.system.slides), len(linear.symmetries)
        sources = np.full(count - sliding, -1)
        conditions = np.column_stack([linear.symmetries, np.zeros((count, count)), gap_slopes])
        last = np.insert(row, sources, 0)
        system = Bordered(
            linear.jacobian(0), np.vstack([linear.symmetries, slope]), np.vstack([conditions, last])
        )
        residual, unit = columns[..., 0].T
        tangent = system.solve(np.insert(unit, sources, 0), _TANGENT * self.tolerance, last)
        change = system.solve(np.insert(residual, sources, linear.gaps[sliding:]), INEXACT)
        found = np.delete(np.column_stack([change, tangent]), np.arange(sliding - count, 0) - 1, 0)
        return found[..., None], np.full(1, system.sign)

    def assess(self, z: np.ndarray, tangent: np.ndarray, on_curve: np.ndarray) -> Assessment:
        pattern, model = self.pattern(z[:, 0]), self.like.domain.model
        blank, ending = np.full(self.watch.count, np.nan), Ending.NONE
        tests, levels, details = blank, blank, blank
        if on_curve[0]:
            tests, levels, details = self.watch(self.system, pattern)
            ending = NO_SPECTRUM if np.isnan(levels).any() else ending
            depth = pattern.fields.min(axis=1) + _BELOW_ZERO * abs(pattern.fields).max(axis=1)
            if not model.signed and (depth < -self.tolerance * self.system.units[:, 0]).any():
                ending = NEGATIVE
        if on_curve[0] and len(self.system.slides) and self.system.is_flat(pattern):
            ending = Ending.INVALID  # a long step has fallen onto the uniform state
        if not self.ends[0] - _PAST_END <= z[-1, 0] <= self.ends[1] + _PAST_END:
            ending = Ending.INVALID  # so that a shorter step leads to the end itself
        if self.axis.name != WAVENUMBER and np.isfinite(z[-1, 0]) and not _is_valid(pattern):
            ending = Ending.INVALID
        columns = (np.broadcast_to(x, blank.shape)[:, None] for x in (tests, levels, details))
        return Assessment(*columns, np.full(1, ending))  # type: ignore[call-arg]


_valid = jax.jit(is_valid)


def _is_valid(pattern: Pattern) -> bool:
    return bool(_valid(with_params(pattern.domain.model, pattern.values)))

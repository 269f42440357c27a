"""The free parameters as a vector z that is 0 at the starting values and has no units.

A parameter that keeps its sign moves as exp(z), so a distance in z is a distance in ratios. One
that may pass through zero moves as sinh, which is the same far from zero.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.errors import InputError, positive, unknown_name
from jaxturing.model import Model
from jaxturing.parameters import Range, as_range

SCALE = "scale"
REACH = math.log(1e16)  # how far z may go where no bound stops it
# The unit of a parameter that may cross zero: its range over this, or else a value over this.
_UNITS_IN_RANGE, _UNITS_IN_VALUE = 10, 2
_INSET = 1e-13  # of z, so that round-off cannot carry a value past its bound


class Coordinates(eqx.Module):
    """`low` and `high` bound z. `scale` is the length of a model unit, or its starting value."""

    names: tuple[str, ...] = eqx.field(static=True)
    scale_is_free: bool = eqx.field(static=True)
    unit: Any
    origin: Any
    crosses_zero: Any
    low: Any
    high: Any
    scale: Any

    def values(self, z: Any) -> Any:
        """The parameters at `z`, whose last axis follows `names`."""
        xp = np if isinstance(z, np.ndarray) and isinstance(self.unit, np.ndarray) else jnp
        return self.unit * xp.where(self.crosses_zero, xp.sinh(self.origin + z), xp.exp(z))

    def position(self, values: Any) -> np.ndarray:
        """The inverse of `values`. A value on the wrong side of zero is infinitely far."""
        ratio = np.asarray(values) / self.unit
        with np.errstate(divide="ignore"):
            logarithm = np.log(np.maximum(ratio, 0))
        return np.where(self.crosses_zero, np.arcsinh(ratio) - self.origin, logarithm)

    def changes(self, z: Any) -> tuple[dict[str, Array], Array]:
        """The model's free parameters at `z`, and the length of its unit."""
        values = dict(zip(self.names, self.values(z).T, strict=True))
        return values, values.pop(SCALE) if self.scale_is_free else self.scale


def free_coordinates(
    model: Model,
    free: str | Sequence[str],
    bounds: Mapping[str, Any] | None = None,
    scale: float = 1.0,
) -> Coordinates:
    """`free` may name `scale` too, unless the model has a parameter of that name."""
    names = [name.strip() for name in (free.split(",") if isinstance(free, str) else free)]
    names = list(dict.fromkeys(filter(None, names)))
    start = {SCALE: positive(SCALE, scale)} | {k: float(v) for k, v in model.params.items()}
    if not names:
        raise InputError(f"no parameter is free. Name some of: {', '.join(start)}.")
    for name in (*names, *(bounds or {})):
        if name not in start:
            raise unknown_name("parameter", name, start, model.name)
        if name not in names:
            raise InputError(f"{name} has bounds but is not free. Free it, or drop its bounds.")
    ranges = [_allowed(model, name, (bounds or {}).get(name)) for name in names]
    values, (low, high, _) = np.array([start[name] for name in names]), np.array(ranges).T
    asked = [name in (bounds or {}) or model.may_change_sign(name) for name in names]
    other_side = np.where(values > 0, low < 0, high > 0)
    crosses = (values == 0) | (np.array(asked) & other_side)

    # A parameter that starts at zero takes its size from its range, or from the others.
    sizes = [abs(float(value)) for value in model.params.values() if value] or [1.0]
    width = np.where(
        np.isfinite(high - low), (high - low) / _UNITS_IN_RANGE, np.median(sizes) / _UNITS_IN_VALUE
    )
    unit = np.where(crosses, np.where(values == 0, width, np.abs(values) / _UNITS_IN_VALUE), values)
    has_scale = SCALE in names and SCALE not in model.params
    origin = np.arcsinh(values / unit)
    plain = Coordinates(
        tuple(names), has_scale, unit, origin, crosses, low, high, np.array(scale, float)
    )
    ends = np.sort([plain.position(low), plain.position(high)], axis=0)
    ends = np.clip(ends, -REACH, REACH) + np.array([[_INSET], [-_INSET]])
    return eqx.tree_at(lambda c: (c.low, c.high), plain, tuple(ends))


def _allowed(model: Model, name: str, bounds: Any) -> Range:
    valid = model.ranges.get(name, Range(0, strict=True))
    if bounds is None:
        return valid
    wanted = as_range(model.name, name, bounds)
    both = Range(max(valid.low, wanted.low), min(valid.high, wanted.high))
    if not both.low < both.high:
        raise InputError(
            f"{model.name}: the bounds {bounds!r} are out of range. {name} must be {valid}."
        )
    return both

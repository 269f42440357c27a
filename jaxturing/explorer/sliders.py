"""The range of each parameter's slider, which the phase diagram shares."""

import math
from collections.abc import Collection
from typing import NamedTuple

from jaxturing.explorer.model_text import numbers_of
from jaxturing.model import Model

_REACH = 10.0  # a slider spans this factor either way, before any zoom


class Slider(NamedTuple):
    low: float
    high: float
    log: bool


def slider(model: Model, name: str, zoom: int = 0) -> Slider:
    """About the present value. Each step of `zoom` halves the span."""
    value, valid, share = float(model.params[name]), model.ranges[name], 0.5**zoom
    if math.isfinite(valid.high - valid.low):
        width = share * (valid.high - valid.low)
    elif value and not model.may_change_sign(name):
        low, high = sorted((value / _REACH**share, value * _REACH**share))
        return Slider(max(low, valid.low), min(high, valid.high), True)
    else:
        width = share * (3 * abs(value) or 1)
    return Slider(max(value - width, valid.low), min(value + width, valid.high), False)


def sliders(model: Model, zoom: int = 0) -> dict[str, Slider]:
    return {name: slider(model, name, zoom) for name in numbers_of(model)}


def first_axes(model: Model, shaping: Collection[str] = ()) -> list[str]:
    """People list the kinetics first and transport last, and patterns depend on both."""
    values = numbers_of(model)
    used = [name for name, value in values.items() if value and name not in shaping]
    names = used if len(used) > 1 else list(values)
    return list(dict.fromkeys(names[:1] + names[-1:]))

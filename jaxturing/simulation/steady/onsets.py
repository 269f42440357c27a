"""Where periodic patterns leave a uniform state, and a range of the parameter that holds them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.states import state_near
from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import System, full_system
from jaxturing.analysis.thresholds import Threshold, paths, threshold
from jaxturing.errors import NoAnswerError
from jaxturing.model import Model
from jaxturing.numerics.arrays import stacked
from jaxturing.simulation.steady.curve import Axis, checked_axis

_FAR = 3  # the factor by which the default range passes the onset and the present value
_MOST_ONSETS = 4
_BISECTIONS = 4  # each cuts a bracket into `_PARTS`
_PARTS, _SCAN = 256, 2048


class Onset(NamedTuple):
    """A wave that neither grows nor decays. `angle` is in radians."""

    value: float
    wavenumber: float
    frequency: float
    state: np.ndarray
    angle: float = 0.0


class Onsets(NamedTuple):
    """`path` has the uniform branch's states, values and growth rates, and `thresholds` its own.

    `wavenumber` is the highest at any of those.
    """

    axis: Axis
    onsets: list[Onset]
    thresholds: list[Threshold]
    path: tuple[np.ndarray, np.ndarray, np.ndarray]
    wavenumber: float
    notes: list[str]


def range_about(
    model: Model, name: str, values: Sequence[float], factor: float
) -> tuple[float, float]:
    """Well past all the `values`. It keeps their sign, unless the parameter may change it."""
    low, high = min(values), max(values)
    if low * high > 0 and not model.may_change_sign(name):
        return (low / factor, high * factor) if low > 0 else (low * factor, high / factor)
    span = (factor - 1) * (max(-low, high) or 1.0)
    return low - span, high + span


def is_onset(entry: Threshold) -> bool:
    return entry.kind in ("turing", "wave") and 0 < entry.wavenumber < math.inf


def nearest_onset(
    model: Model, name: str, dim: int, state: StateLike, axis: Axis | None
) -> Threshold | None:
    """Of a wave of finite length, within the default range of `threshold`."""
    now = float(model.params[name])
    found = threshold(model, name, dim=dim, state=state)
    onsets = list(filter(is_onset, found.thresholds))
    if axis is None and found.found:
        now = float(found.value)
    low, high = (now, now) if axis is None else axis[1:]
    return min(onsets, key=lambda x: max(low - x.value, x.value - high), default=None)


def onsets_of(
    model: Model, name: str, range: Any, dim: int, state: StateLike, k: float | None
) -> Onsets:
    """At the thresholds in the `range`, or where the wavenumber `k` is neutral in it."""
    axis = None if range is None else checked_axis(model, name, range)
    notes, found = (
        [],
        None if axis is None else threshold(model, name, axis[1:], dim=dim, state=state),
    )
    if found is None or not any(map(is_onset, found.thresholds)):
        nearest = nearest_onset(model, name, dim, state, axis)
        if nearest is None and k is None:
            raise NoAnswerError(
                f"{model.name} has no onset of patterns of a finite wavelength in {name}. Vary "
                "another parameter, give a wavelength, or start from a run (--initial, near=)."
            )
        values = [float(model.params[name]), *([nearest.value] if nearest else [])]
        if axis is None:
            axis = checked_axis(model, name, range_about(model, name, values, _FAR))
        elif nearest and not axis.low <= nearest.value <= axis.high:
            axis = checked_axis(model, name, axis.holding(nearest.value, 0.05)[1:])
            notes.append(f"The range is widened to hold the onset at {name} = {nearest.value:.7g}.")
        found = threshold(model, name, axis[1:], dim=dim, state=state)
    assert axis is not None
    down, up = paths(found)
    *states, value, uniform, peak = np.vstack([down[:0:-1], up]).T
    margin = 1e-9 * (axis.high - axis.low)
    kept = (axis.low - margin <= value) & (value <= axis.high + margin)
    floor = 1e-9 * np.nanmax(abs(uniform), initial=0)
    path = (np.array(states)[:, kept], value[kept], np.fmax(uniform, peak)[kept] - floor)
    onsets = [
        Onset(
            x.value,
            x.wavenumber,
            x.frequency * (x.kind == "wave"),
            np.array([*x.state.values()]),
            math.radians(x.angle or 0),
        )
        for x in filter(is_onset, found.thresholds)
    ]
    highest = max([onset.wavenumber for onset in onsets] + [k or 0])
    if k is not None:
        onsets = neutral_values(jax.device_get(full_system(model, dim)), name, *path[:2], k)
        if not onsets:
            raise NoAnswerError(
                f"no wave of length {2 * math.pi / k:.6g} is neutral for {name} from {axis.low:.6g}"
                f" to {axis.high:.6g}. Widen the range, or choose another wavelength."
            )
    onsets.sort(key=lambda onset: abs(onset.value - float(model.params[name])))
    if len(onsets) > _MOST_ONSETS:
        notes.append(f"Of {len(onsets)} onsets, the nearest {_MOST_ONSETS} are followed.")
    return Onsets(axis, onsets[:_MOST_ONSETS], found.thresholds, path, highest, notes)


def _spectra(system: System, y: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Of each lane's wave along x."""
    with np.errstate(all="ignore"):
        matrices = stacked(dispersion_at(system, y).matrix(k))
    return np.linalg.eigvals(np.nan_to_num(np.moveaxis(matrices, -1, 0)))


def _crossings(
    spectra: Callable[[np.ndarray], np.ndarray], x: np.ndarray
) -> list[tuple[float, Any, Any]]:
    """Each place between the points `x` where a wave is neutral; its frequency; if growth ends."""

    def changes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = spectra(x)
        growing = (values.real > 1e-12 * abs(values).max(axis=1, keepdims=True)).sum(axis=1)
        return np.diff(growing), values

    found = []
    for index in np.flatnonzero(first := changes(x)[0]):
        part, ends = x, first[index] < 0
        for _ in range(_BISECTIONS):
            places, values = changes(part := np.linspace(part[index], part[index + 1], _PARTS))
            index = abs(places).argmax()
        critical = values[index, abs(values[index].real).argmin()]
        turns = abs(critical.imag) > 1e-9 * abs(values[index]).max()
        found.append((float(part[index]), abs(critical.imag) * turns, ends))
    return found


def neutral_values(
    system: System, name: str, states: np.ndarray, values: np.ndarray, k: float
) -> list[Onset]:
    """Along a branch of uniform states."""
    rows = np.vstack([states, values])

    def at(places: np.ndarray) -> tuple[System, np.ndarray]:
        *guess, value = (np.interp(places, np.arange(len(values)), row) for row in rows)
        moved = system.set({name: value})
        y, found = state_near(moved, np.array(guess))
        return moved, np.where(found, y, guess)

    found = _crossings(lambda x: _spectra(*at(x), k + 0 * x), np.arange(len(values), dtype=float))
    places = [(*at(np.array([x])), frequency) for x, frequency, _ in found]
    return [Onset(float(own.values[name][0]), k, turning, y[:, 0]) for own, y, turning in places]


class Neutral(NamedTuple):
    """A wave at the `short` end of a band that grows, or at its long end."""

    wavenumber: float
    frequency: float
    short: bool


def neutral_wavenumbers(system: System, state: np.ndarray, axis: Axis) -> list[Neutral]:
    places = np.linspace(0, 1, _SCAN)
    found = _crossings(lambda x: _spectra(system, state[:, None], axis.value(x)), places)
    return [Neutral(float(axis.value(x)), *rest) for x, *rest in found]

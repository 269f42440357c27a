"""Where periodic patterns leave a uniform state, and a range of the parameter that holds them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.states import state_near
from jaxturing.analysis.survey import StateLike, survey
from jaxturing.analysis.system import System, full_system, system_of
from jaxturing.analysis.thresholds import Threshold, Thresholds, paths, threshold
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.model import Model
from jaxturing.numerics.arrays import stacked
from jaxturing.simulation.steady.curve import Axis, checked_axis

FAR = 3  # the factor by which the default range passes the onset and the present value
_MARGIN = 0.05  # of a range that is widened, past the onset
_ANCHORS = (1.2, 2, 5, 30)  # factors from the present value, from which onsets are also sought
_ALIKE = 5  # the ratio of wavelengths past which an onset is of another pattern altogether
_ROUND_OFF = 1e-9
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


def is_unlike(k: float, other: float | None) -> bool:
    return other is not None and not 1 / _ALIKE < k / other < _ALIKE


def _anchors(model: Model, name: str, axis: Axis | None) -> Iterator[Model]:
    """The model; then at other values, since the state that forms patterns may not exist here."""
    now = float(model.params[name])
    inside = [] if axis is None else axis.value(np.array([0.5, 1, 0])).tolist()
    yield model
    for value in (*inside, *(now * x**sign for x in _ANCHORS for sign in (1, -1) if now)):
        with suppress(InputError):
            yield model.set({name: value})


class Search(NamedTuple):
    """The `thresholds` on the `axis`, if a state reaches it, and the `nearest` onset of all.

    `fastest` is the present fastest wavenumber, if there is one. Onsets like it come first.
    """

    axis: Axis
    thresholds: Thresholds | None
    nearest: Threshold | None
    fastest: float | None


def search(
    model: Model, name: str, range: Any, dim: int, state: StateLike, factor: float, widen: bool
) -> Search:
    """The default range passes the present value and the nearest onset by a `factor`.

    One that is given may `widen` to hold that onset.
    """
    axis, now = checked_axis(model, name, range), float(model.params[name])

    def along(anchor: Model, ends: Any) -> tuple[Thresholds | None, list[Threshold]]:
        try:
            found = threshold(anchor, name, ends, dim=dim, state=state)
        except NoAnswerError:
            if state is not None:
                raise
            return None, []
        return found, list(filter(is_onset, found.thresholds))

    modes = survey(system_of(model, dim), quietly=True).modes[:1]
    fastest = next((float(x.wavenumber) for x in modes if 0 < x.wavenumber < math.inf), None)

    def chosen(onsets: list[Threshold], low: float, high: float) -> Threshold | None:
        def rank(x: Threshold) -> tuple[bool, float]:
            return is_unlike(x.wavenumber, fastest), max(low - x.value, x.value - high)

        best = min(onsets, key=rank, default=None)
        return (
            best._replace(value=0.0) if best and abs(best.value) < _ROUND_OFF * abs(now) else best
        )

    found, onsets = (None, []) if range is None else along(model, axis[1:])
    if onsets:
        return Search(axis, found, chosen(onsets, now, now), fastest)
    anchors = _anchors(model, name, None if range is None else axis) if state is None else [model]
    results = ((anchor, along(anchor, None)[1]) for anchor in anchors)
    anchor, onsets = next((result for result in results if result[1]), (model, []))
    nearest = chosen(onsets, *axis[1:])
    if range is None:
        values = [now, nearest.value if nearest else now]
        axis = checked_axis(model, name, range_about(model, name, values, factor))
    elif nearest and widen:
        axis = checked_axis(model, name, axis.holding(nearest.value, _MARGIN)[1:])
    return Search(axis, along(anchor, axis[1:])[0], nearest, fastest)


def onsets_of(
    model: Model, name: str, range: Any, dim: int, state: StateLike, k: float | None
) -> Onsets:
    """At the thresholds in the `range`, or where the wavenumber `k` is neutral in it."""
    axis, found, nearest, fastest = search(model, name, range, dim, state, FAR, widen=True)
    notes = []
    if k is None and fastest and (nearest is None or is_unlike(nearest.wavenumber, fastest)):
        k = fastest  # as when a conserved total makes the longest waves grow first
        notes.append(f"The cell has the present fastest wavelength, {2 * math.pi / k:.6g}.")
    if found is None or (nearest is None and k is None):
        raise NoAnswerError(
            f"{model.name} has no onset of patterns of a finite wavelength in {name}. Vary "
            "another parameter, give a wavelength, or start from a run (--initial, near=)."
        )
    if nearest and range is not None and not range[0] <= nearest.value <= range[1]:
        notes.append(f"The range is widened to hold the onset at {name} = {nearest.value:.7g}.")
    down, up = paths(found)
    rows = _within(np.vstack([down[:0:-1], up]), axis)
    *states, value, uniform, peak = rows.T
    system = jax.device_get(full_system(model, dim))
    exact, settled = state_near(system.set({name: value}), np.array(states))
    ends = np.isin(value, axis[1:]) & settled
    floor = _ROUND_OFF * np.nanmax(abs(uniform), initial=0)
    path = (np.where(ends, exact, states), value, np.fmax(uniform, peak) - floor)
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
        onsets = neutral_values(system, name, *path[:2], k)
        if not onsets:
            raise NoAnswerError(
                f"no wave of length {2 * math.pi / k:.6g} is neutral for {name} from {axis.low:.6g}"
                f" to {axis.high:.6g}. Widen the range, or choose another wavelength."
            )
    elif nearest:
        for onset in [x for x in onsets if is_unlike(x.wavenumber, nearest.wavenumber)]:
            onsets = [x for x in onsets if x is not onset]
            notes.append(
                f"The onset at {name} = {onset.value:.7g} is of another scale. To follow it, give "
                f"its wavelength, {2 * math.pi / onset.wavenumber:.4g}."
            )
    onsets.sort(key=lambda onset: abs(onset.value - float(model.params[name])))
    if len(onsets) > _MOST_ONSETS:
        notes.append(f"Of {len(onsets)} onsets, the nearest {_MOST_ONSETS} are followed.")
    return Onsets(axis, onsets[:_MOST_ONSETS], found.thresholds, path, highest, notes)


def _within(rows: np.ndarray, axis: Axis) -> np.ndarray:
    """Those of a threshold's `paths` that are on the axis, and one where they cross each end."""
    for end in axis[1:]:
        rows[np.isclose(rows[:, -3], end, 0, _ROUND_OFF * (axis.high - axis.low)), -3] = end
        for index in np.flatnonzero((rows[:-1, -3] - end) * (rows[1:, -3] - end) < 0)[::-1]:
            a, b = np.nan_to_num(rows[index : index + 2], neginf=np.nan)
            rows = np.insert(rows, index + 1, a + (b - a) * (end - a[-3]) / (b[-3] - a[-3]), 0)
            rows[index + 1, -3] = end
    return rows[(axis.low <= rows[:, -3]) & (rows[:, -3] <= axis.high)]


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

"""Measuring a picture, a grid or a transect."""

import dataclasses
import math

import numpy as np
from scipy import ndimage

from jaxturing.errors import InputError, NoAnswerError, warn
from jaxturing.observation.background import FEWEST_PERIODS
from jaxturing.observation.classify import THINNEST, pattern_class
from jaxturing.observation.data import Observation
from jaxturing.observation.peaks import (
    Candidate,
    find_candidates,
    is_harmonic,
    main_peak,
    with_fundamental,
)
from jaxturing.observation.periodogram import Periodogram, taper
from jaxturing.observation.pulses import locate_pulses
from jaxturing.observation.result import Curves, Measurement, Peak
from jaxturing.observation.trend import detrend

HEXAGON_SPACING = 2 / math.sqrt(3)  # between neighbours, over the distance between rows
Limits = tuple[float, float] | None
_TYPICAL_PERIODS = 20  # a shorter transect does not show how much its wavelength wanders
_ENOUGH_PERIODS = 5  # with fewer, the edges can shift the wavelength by several percent
_ENOUGH_PIXELS = 2.5  # a period: this near Nyquist's 2, a peak may be an alias
_FEWEST_POINTS = 16  # along one axis, for a spectrum to have a background
# Customary marks for missing data, which count if the other values lie this many ranges away.
_FILL_VALUES, _HUGE_FILL = (99, 99.9, 999, 999.9, 9999, 99999, 32767, 32768, 65535), 1e20
_FILL_DISTANCE = 3
# The staircase of a slope stored in even steps.
_STAIRCASE = 0.35  # of a step, as a standard deviation: rounding alone leaves 0.29
_FEWEST_LEVELS = 4  # with fewer, it is a pattern in two or three tones
_SAMPLE = 100_000  # values, which show the steps of any picture


def measure_field(observation: Observation, field: np.ndarray, within: Limits) -> Measurement:
    name = observation.source
    values, spacing = _observed_part(name, _without_fill_value(name, field), observation.spacing)
    detrended = detrend(values, [taper(n)[0] for n in values.shape])
    if detrended is None or _only_rounding(values, detrended):
        raise NoAnswerError(
            f"{name} shows no pattern: it is flat, or a smooth slope. Check the file, and the "
            "--channel or --frame chosen."
        )
    spectrum = Periodogram(detrended, spacing, float(np.isfinite(values).mean()))
    del detrended
    background, candidates = find_candidates(spectrum)
    if pulses := locate_pulses(values, spacing):
        candidates = with_fundamental(spectrum, background, candidates, pulses)
    result, main = from_candidates(observation, spectrum, background, candidates, within)
    if result.wavelength < _ENOUGH_PIXELS * min(spacing):
        warn(
            f"{name}: the wavelength is only {result.wavelength / min(spacing):.1f} pixels, so it "
            "may be the alias of a finer pattern. Use a sharper observation."
        )
    if values.ndim == 1 and main.location.periods < _TYPICAL_PERIODS:
        note = "the uncertainty is that of this stretch: an irregular pattern may differ beyond it"
        noted = dataclasses.replace(observation, notes=(*observation.notes, note))
        result = dataclasses.replace(result, observation=noted)
    kind = pattern_class(values, spacing, result.wavelength)
    packed = kind in ("spots", "holes")
    hexagonal = packed and not main.location.square
    return dataclasses.replace(
        result,
        kind=kind,
        spot_spacing=HEXAGON_SPACING * result.wavelength if hexagonal else None,
        orientation=None if packed else result.orientation,
    )


def from_candidates(
    observation: Observation,
    spectrum: Periodogram,
    background: np.ndarray,
    candidates: list[Candidate],
    within: Limits,
) -> tuple[Measurement, Candidate]:
    """The measurement that the candidates of a spectrum amount to, and the main peak."""
    name, unit = observation.source, observation.unit

    def wavelength(peak: Candidate) -> float:
        return spectrum.side / peak.location.frequency

    significant = [peak for peak in candidates if peak.significant]
    inside = [c for c in candidates if within is None or within[0] <= wavelength(c) <= within[1]]
    if not significant:
        raise NoAnswerError(
            f"{name} shows no pattern: no wavelength from {spectrum.side / spectrum.nyquist:.3g} "
            f"to {spectrum.side / FEWEST_PERIODS:.3g} {unit} stands out from the background of "
            "its spectrum. Crop to the patterned part, or observe more periods."
        )
    if within is not None and not inside:
        found = ", ".join(f"{wavelength(peak):.4g}" for peak in significant)
        raise NoAnswerError(
            f"{name} shows no pattern from {within[0]:g} to {within[1]:g} {unit}, but does at "
            f"{found} {unit}. Widen --range."
        )
    main = main_peak([peak for peak in inside if peak.significant] or inside)
    if not main.significant:
        warn(
            f"{name}: {wavelength(main):.4g} {unit} holds much of the variance but does not stand "
            "out from the background, so it may not repeat. Observe more periods."
        )
    elif main.location.periods < _ENOUGH_PERIODS:
        warn(
            f"{name} holds only {main.location.periods:.1f} periods, so its edges may have set "
            f"the wavelength. Observe {_ENOUGH_PERIODS} or more."
        )
    inside.sort(key=lambda peak: (peak is not main, not peak.significant, -peak.variance))
    listed = tuple(
        Peak(
            wavelength=wavelength(peak),
            uncertainty=wavelength(peak) * peak.location.error,
            sigmas=peak.sigmas,
            significant=bool(peak.significant),
            variance=float(peak.variance),
            harmonic=is_harmonic(peak, main),
        )
        for peak in inside
    )
    rings = spectrum.rings
    result = Measurement(
        observation,
        listed[0].wavelength,
        listed[0].uncertainty,
        listed,
        orientation=main.location.orientation,
        periods=main.location.periods,
        _curves=Curves(spectrum.side / rings.frequency, rings.power, background),
    )
    return result, main


def _without_fill_value(name: str, field: np.ndarray) -> np.ndarray:
    """A customary mark for missing data, far from the other values, would drown the pattern."""
    for extreme in (np.fmin.reduce(field, axis=None), np.fmax.reduce(field, axis=None)):
        if abs(extreme) in _FILL_VALUES or abs(extreme) >= _HUGE_FILL:
            marked = field == extreme
            rest = field[~marked & np.isfinite(field)]
            if rest.size and 0 < _FILL_DISTANCE * np.ptp(rest) < np.abs(rest - extreme).min():
                warn(f"{name}: {marked.sum():,} values of {extreme:g} were taken to be missing.")
                field = np.where(marked, np.nan, field)
    return field


def _observed_part(
    name: str, field: np.ndarray, spacing: tuple[float, ...]
) -> tuple[np.ndarray, tuple[float, ...]]:
    """The smallest box around the data. Axes too short to taper are averaged away."""
    valid = np.isfinite(field)
    (box,) = (
        ndimage.find_objects(valid.view(np.uint8)) if valid.any() else [(slice(0),) * field.ndim]
    )
    field, valid = field[box], valid[box]
    if max(field.shape) < _FEWEST_POINTS or valid.sum() < _FEWEST_POINTS:
        raise InputError(
            f"{name} has {valid.sum()} usable values, in a box of {field.shape}. Give at least "
            f"{_FEWEST_POINTS} along one axis; check any --mask or --crop."
        )
    return without_thin_axes(field, spacing)


def without_thin_axes(values: np.ndarray, spacing: tuple[float, ...]) -> tuple[np.ndarray, tuple]:
    """Averages a narrow strip into a transect. `spacing` is that of the last axes."""
    steps = dict(enumerate(spacing, values.ndim - len(spacing)))
    if thin := tuple(axis for axis in steps if values.shape[axis] < THINNEST):
        values = np.ma.masked_invalid(values).mean(axis=thin).filled(np.nan)
    return values, tuple(step for axis, step in steps.items() if axis not in thin)


def _only_rounding(values: np.ndarray, detrended: np.ndarray) -> bool:
    """Whether all that is left is the staircase of a smooth slope stored in even steps."""
    sample = values.flat[:: max(1, values.size // _SAMPLE) | 1]
    levels = np.unique(sample[np.isfinite(sample)])
    if levels.size < _FEWEST_LEVELS:
        return False
    step = np.median(np.diff(levels)) / (levels[-1] / 2 - levels[0] / 2)
    return bool(detrended.std() < _STAIRCASE * step)

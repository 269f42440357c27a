"""Measuring a picture, a grid or a transect."""

import dataclasses
import math

import numpy as np

from jaxturing.errors import InputError, warn
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.observation.background import FEWEST_PERIODS
from jaxturing.observation.choice import discord, is_harmonic, same_scale
from jaxturing.observation.classify import THINNEST, pattern_class
from jaxturing.observation.data import Observation
from jaxturing.observation.locate import Candidate
from jaxturing.observation.periodogram import Periodogram
from jaxturing.observation.resampling import box_around, resized
from jaxturing.observation.result import Curves, Measurement, NoPatternError, Peak
from jaxturing.observation.search import search
from jaxturing.observation.trend import finite_range
from jaxturing.observation.views import MOST_POINTS, Finding, Limits, View, inside
from jaxturing.observation.wander import wandering_error
from jaxturing.observation.wavelength import has_pattern

HEXAGON_SPACING = 2 / math.sqrt(3)  # between neighbours, over the distance between rows
_OUTLINE = 0.25  # of the spread of its wavelengths: what another outline would change in a region
_RIVAL = 0.1  # of the main scale's variance: a second one with as much is worth a note
_UNEVEN = 1.8  # the ratio of a region's long wavelengths to its short ones that is worth a note
_ENOUGH_PERIODS = 5  # with fewer, the edges can shift the wavelength by several percent
_ENOUGH_PIXELS = 2.5  # a period: this near Nyquist's 2, a peak may be an alias
_GRAIN_PIXELS, _NO_LIGHT = 6, 8  # finer speckle may be grain; more periods are not uneven light
_FEWEST_POINTS = 16  # along one axis, for a spectrum to have a background
# Customary marks for missing data, which count if the other values lie this many ranges away.
_FILL_VALUES, _HUGE_FILL = (99, 99.9, 999, 999.9, 9999, 99999, 32767, 32768, 65535), 1e20
_FILL_DISTANCE = 3
# The staircase of a slope stored in even steps.
_STAIRCASE = 0.35  # of a step, as a standard deviation: rounding alone leaves 0.29
_FEWEST_LEVELS = 4  # with fewer, it is a pattern in two or three tones
_ROWS = 256
_SAMPLE = 100_000  # values, which show the steps of any picture


def measure_field(observation: Observation, field: np.ndarray, within: Limits) -> Measurement:
    name = observation.source
    with one_blas_thread():
        found, *others = search(*_views(observation, field), within)
    candidates = list(found.candidates)
    for other in others:
        if not any(known.significant and same_scale(other.peak, known) for known in candidates):
            candidates = [c for c in candidates if not same_scale(other.peak, c)] + [other.peak]
    view, main = found.view, found.main and _with_whole_error(found)
    candidates = [main if main and peak is found.main else peak for peak in candidates]
    result = from_candidates(
        observation, found.spectrum, found.background, candidates, main, within
    )
    if result.wavelength < _ENOUGH_PIXELS * min(observation.spacing):
        warn(
            f"{name}: the wavelength is only {result.wavelength / min(observation.spacing):.1f} "
            "pixels, so it may be the alias of a finer pattern. Use a sharper observation."
        )
    elif view.values.ndim == 2 and (larger := _grain_of(found, min(observation.spacing))):
        warn(
            f"{name}: {result.wavelength:.4g} {result.unit} may be the grain of the picture, whose "
            f"features lie nearer {larger.wavelength:.2g} {result.unit}. Choose with --range."
        )
    region = None
    if field.ndim == view.values.ndim == 2:
        region = _region(view, np.isfinite(field), observation.spacing)
    kind = pattern_class(view.values, view.spacing, result.wavelength)
    if kind in ("mixed", "labyrinth") and found.peak.fundamental and result.orientation is not None:
        kind = "stripes"  # it was measured from band to band, however short their pieces
    packed = kind in ("spots", "holes")
    hexagonal = packed and not found.peak.location.square
    return dataclasses.replace(
        result,
        observation=_as_seen(observation, found, result, region),
        kind=kind,
        spot_spacing=HEXAGON_SPACING * result.wavelength if hexagonal else None,
        orientation=None if packed else result.orientation,
        region=region,
    )


def _with_whole_error(found: Finding) -> Candidate:
    """The main peak, with the uncertainty that its own modes do not show."""
    main, view = found.peak, found.view
    error = math.hypot(main.location.error, discord(main, found.candidates))
    if view.values.ndim == 1 and not main.fundamental:
        error = wandering_error(found.spectrum, found.background, main.location.frequency) or error
    elif view.located:
        error = math.hypot(error, _OUTLINE * main.location.width)
    if found.varies and found.varies[1] > _UNEVEN * found.varies[0]:
        error = max(error, _OUTLINE * math.log(found.varies[1] / found.varies[0]) / 2)
    return dataclasses.replace(main, location=dataclasses.replace(main.location, error=error))


def _grain_of(found: Finding, pixel: float) -> Candidate | None:
    """A coarser scale with more variance that passed no test, if the main one may be its grain."""
    main = found.peak
    speckle = main.wavelength < _GRAIN_PIXELS * pixel and main.location.orientation is None
    for peak in found.candidates:
        coarser = peak.wavelength > 2 * main.wavelength and peak.variance > main.variance
        if coarser and not peak.significant and (speckle or peak.location.periods > _NO_LIGHT):
            return peak
    return None


def _views(observation: Observation, field: np.ndarray) -> tuple[View, list[View]]:
    """The field, scaled to run from -1 to 1, and its hues. The first is that of the search."""
    name = observation.source
    field = _without_fill_value(name, field)
    box = _observed_box(name, field)
    values, spacing = without_thin_axes(field[box], observation.spacing)
    low, high = finite_range(values)
    unit = high / 2 - low / 2 if has_pattern(np.array([low, high])) else math.inf
    scaled = np.empty(values.shape, np.float32 if values.size > MOST_POINTS else float)
    for start in range(0, len(values), _ROWS):  # a whole copy in double precision is slow
        scaled[start : start + _ROWS] = (
            values[start : start + _ROWS] - (low / 2 + high / 2)
        ) / unit
    corner = tuple(along.start * step for along, step in zip(box, observation.spacing, strict=True))
    whole, hues = View(scaled, spacing, corner), []
    if observation.colours is not None and values.ndim == 2:
        hues = whole.hues(observation.colours[box], unit if unit < math.inf else 1.0)
    parts = [whole.small, whole.busiest] if values.ndim == 2 and whole.small.finest else [whole]
    flat = all(part.filled is None or _only_rounding(values, part, unit) for part in parts)
    views = [whole] * (not flat) + [view for view in hues if view.filled is not None]
    if not views:
        raise NoPatternError(
            f"{name} shows no pattern: it is flat, or a smooth slope. Check the file, and the "
            "--channel or --frame chosen.",
            observation,
        )
    return views[0], views[1:]


def _region(view: View, observed: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray | None:
    """Where the view's data lie in the field, unless that is everywhere."""
    start = np.rint(np.divide(view.corner, spacing)).astype(int)
    size = np.rint(np.multiply(view.values.shape, view.spacing) / spacing).astype(int)
    size = np.minimum(size, observed.shape - start)
    box = tuple(map(slice, start, start + size))
    if view.share == 1 and np.count_nonzero(observed[box]) == np.count_nonzero(observed):
        return None
    region = np.zeros_like(observed)
    region[box] = observed[box] & (resized(view.valid, size) > 0.5)
    return region


def _as_seen(
    observation: Observation, found: Finding, result: Measurement, region: np.ndarray | None
) -> Observation:
    """With notes on how the pattern was found, and in its hue if brightness hides it."""
    view, unit, frames = found.view, observation.unit, observation.frames
    notes = list(view.notes)
    if view.hue is not None:
        assert frames is not None and observation.colours is not None
        terms = zip(view.hue / np.abs(view.hue).max(), ("red", "green", "blue"), strict=True)
        mix = " ".join(f"{weight:+.2f} {colour}" for weight, colour in terms)
        notes.append(f"the pattern is in the colours, read as {mix} (--channel)")
        if len(frames) == 1:
            frames = np.where(np.isnan(frames), np.nan, observation.colours @ view.hue)
    if view.located:
        notes.append(f"the pattern was found in {view.share:.0%} of the picture (--crop, --mask)")
    elif region is not None and not view.notes:
        notes.append("so fine a pattern was measured in a part of the picture (--map)")
    if found.varies and found.varies[1] > _UNEVEN * found.varies[0]:
        short, long = (float(f"{end:.2g}") for end in found.varies)
        notes.append(f"the local wavelength runs from about {short:g} to {long:g} {unit} (--map)")
    least = _RIVAL * result.peaks[0].variance
    rivals = [
        p for p in result.peaks[1:] if p.significant and not p.harmonic and p.variance > least
    ]
    if rivals:
        notes.append(f"there is another scale at {rivals[0].wavelength:.4g} {unit} (--range)")
    return dataclasses.replace(observation, frames=frames, notes=(*observation.notes, *notes))


def from_candidates(
    observation: Observation,
    spectrum: Periodogram,
    background: np.ndarray,
    candidates: list[Candidate],
    main: Candidate | None,
    within: Limits,
) -> Measurement:
    """The measurement that the candidates of a spectrum amount to."""
    name, unit, rings = observation.source, observation.unit, spectrum.rings
    curves = Curves(spectrum.side / rings.frequency, rings.power, background)
    if main is None:
        found = ", ".join(f"{peak.wavelength:.4g}" for peak in candidates if peak.significant)
        finest = 2 * min(observation.spacing or [spectrum.side / spectrum.nyquist / 2])
        shortest, longest = within or (finest, spectrum.side / FEWEST_PERIODS)
        span = f"from {shortest:.3g} to {longest:.3g} {unit}"
        reason = (
            f" {span}, but does at {found} {unit}. Widen --range."
            if found
            else f": no wavelength {span} stands out from the background of its spectrum. Crop to "
            "the patterned part, or observe more periods."
        )
        raise NoPatternError(f"{name} shows no pattern{reason}", observation, curves)
    if doubt := _doubt(main):
        warn(f"{name}: {main.wavelength:.4g} {unit} {doubt}")
    elif main.location.periods < _ENOUGH_PERIODS:
        warn(
            f"{name} holds only {main.location.periods:.1f} periods, so its edges may have set "
            f"the wavelength. Observe {_ENOUGH_PERIODS} or more."
        )
    chosen = inside(candidates, within)
    chosen.sort(key=lambda peak: (peak is not main, not peak.significant, -peak.variance))
    listed = tuple(
        Peak(
            wavelength=float(peak.wavelength),
            uncertainty=float(peak.wavelength * peak.location.error),
            sigmas=float(peak.sigmas),
            significant=bool(peak.significant or peak.shoulder),
            variance=float(peak.variance),
            harmonic=is_harmonic(peak, main),
        )
        for peak in chosen
    )
    return Measurement(
        observation,
        listed[0].wavelength,
        listed[0].uncertainty,
        listed,
        orientation=main.location.orientation,
        periods=float(main.location.periods),
        _curves=curves,
    )


def _doubt(main: Candidate) -> str | None:
    if main.tentative:
        return "stands out only weakly. Check it in the --plot."
    if main.shoulder:
        return "is a shoulder on a steep spectrum, and no peak. Check it in the --plot."
    if not main.significant:
        return (
            "holds much of the variance but does not stand out from the background, so it may not "
            "repeat. Observe more periods."
        )
    return None


def _without_fill_value(name: str, field: np.ndarray) -> np.ndarray:
    """A customary mark for missing data, far from the other values, would drown the pattern."""
    for extreme in finite_range(field):
        if abs(extreme) in _FILL_VALUES or abs(extreme) >= _HUGE_FILL:
            marked = field == extreme
            rest = field[~marked & np.isfinite(field)]
            if rest.size and 0 < _FILL_DISTANCE * np.ptp(rest) < np.abs(rest - extreme).min():
                warn(f"{name}: {marked.sum():,} values of {extreme:g} were taken to be missing.")
                field = np.where(marked, np.nan, field)
    return field


def _observed_box(name: str, field: np.ndarray) -> tuple[slice, ...]:
    """The smallest box around the data."""
    valid = np.isfinite(field)
    box = box_around(valid)
    if max(valid[box].shape) < _FEWEST_POINTS or valid.sum() < _FEWEST_POINTS:
        raise InputError(
            f"{name} has {valid.sum()} usable values, in a box of {valid[box].shape}. Give at "
            f"least {_FEWEST_POINTS} along one axis; check any --mask or --crop."
        )
    return box


def without_thin_axes(values: np.ndarray, spacing: tuple[float, ...]) -> tuple[np.ndarray, tuple]:
    """Averages a narrow strip into a transect. `spacing` is that of the last axes."""
    steps = dict(enumerate(spacing, values.ndim - len(spacing)))
    if thin := tuple(axis for axis in steps if values.shape[axis] < THINNEST):
        values = np.ma.masked_invalid(values).mean(axis=thin).filled(np.nan)
    return values, tuple(step for axis, step in steps.items() if axis not in thin)


def _only_rounding(values: np.ndarray, view: View, unit: float) -> bool:
    """Whether all that is left is the staircase of a smooth slope stored in even steps."""
    sample = values.flat[:: max(1, values.size // _SAMPLE) | 1]
    levels = np.unique(sample[np.isfinite(sample)])
    if levels.size < _FEWEST_LEVELS:
        return False
    return bool(math.sqrt(view.variance) < _STAIRCASE * np.median(np.diff(levels)) / unit)

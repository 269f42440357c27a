"""Regrowing a fitted pattern from noise, and what then speaks against the fit."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxturing.errors import JaxturingWarning, warn
from jaxturing.fitting.camera import Camera, matched, seen_through
from jaxturing.fitting.confirm import kind_objections
from jaxturing.fitting.outcome import FittedModel, fitted_model, wavelength_objections
from jaxturing.fitting.pattern.estimate import Estimate
from jaxturing.fitting.pattern.inputs import ObservedFields
from jaxturing.fitting.pattern.minima import InitialGuess
from jaxturing.fitting.pattern.picture import fullest_window
from jaxturing.fitting.result import Match, Pair
from jaxturing.fitting.wavelength.evaluation import Task
from jaxturing.observation import pattern_class
from jaxturing.observation.classify import nematic_order

# As shares of the pattern's standard deviation: the most residual that may follow the pattern, and
# the most of any kind beyond white noise.
_MOST_REPEATING, _MOST_UNEXPLAINED = 0.05, 0.4
# One model holds steady patterns of a range of wavelengths. Statistics are of the one that grows.
_WAVELENGTH_GAPS = {"pixels": 0.15, "statistics": 0.1, "wavelength": 0.1}
_GOOD_ENOUGH = 0.05  # a gap in wavelength for which no other parameters are tried
_SHOWN_PERIODS, _SHOWN_PIXELS = {1: 24, 2: 8}, 512
_ONE_WAY = 0.3  # the nematic order from which a pattern is turned to lie as the picture does
_REMEDY = "Unless the pattern's history set its spacing, free other parameters."


class Regrown(NamedTuple):
    """The model at `z`, with its run if it has had one. `kind` is as the camera shows it."""

    z: np.ndarray
    outcome: FittedModel
    kind: str | None = None
    objections: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def at_guess(task: Task, guess: InitialGuess) -> Regrown:
    return Regrown(guess.z, fitted_model(*task.at(guess.z, 0), guess.state))


def best_regrown(
    task: Task,
    guesses: Iterable[tuple[InitialGuess, Estimate]],
    shown: ObservedFields,
    seed: int,
    progress: bool,
) -> tuple[Regrown, Estimate]:
    """The first of the guesses that grows the observed kind and wavelength, or else the nearest."""
    tried = []
    for guess, estimate in guesses:
        regrown, estimate = _regrown(at_guess(task, guess), estimate, shown, seed, progress)
        tried.append((_distance(regrown, estimate, shown), regrown, estimate))
        if tried[-1][0] <= _GOOD_ENOUGH:
            break
    _, regrown, estimate = min(tried, key=lambda entry: entry[0])
    for doubt in regrown.doubts:
        warn(doubt)
    return regrown, estimate


def _distance(regrown: Regrown, estimate: Estimate, shown: ObservedFields) -> float:
    if regrown.outcome.formed is None:
        return math.inf
    if estimate.basis == "pixels" and not regrown.objections:
        return 0.0
    gap = abs(math.log(regrown.outcome.formed / shown.measurement.wavelength))
    kinds = {regrown.kind, shown.measurement.kind}
    # A mixed pattern is no objection, but the observed kind itself is better.
    return gap + len(regrown.objections) + _GOOD_ENOUGH * ("mixed" in kinds and len(kinds) > 1)


def _regrown(
    fitted: Regrown, estimate: Estimate, shown: ObservedFields, seed: int, progress: bool
) -> tuple[Regrown, Estimate]:
    state = fitted.outcome.state
    if state.wavelength is None or not state.growth_rate > 0:
        return fitted, estimate
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxturingWarning)
        outcome = fitted.outcome.grown(len(shown.spacing), seed, progress)
    doubts = tuple(str(each.message) for each in caught if each.category is JaxturingWarning)
    if outcome.formed is None:
        return Regrown(fitted.z, outcome, None, outcome.faults, doubts), estimate
    observed, gap = shown.measurement.wavelength, _WAVELENGTH_GAPS[estimate.basis]
    objections = [*outcome.faults, *wavelength_objections(outcome.formed, observed, _REMEDY, gap)]
    estimate = _following(outcome, estimate)
    kind = pattern_class(*_as_pictured(outcome, estimate.camera, estimate.match), outcome.formed)
    # A series may end before its pattern has settled into a kind.
    if shown.times is None:
        objections += kind_objections(kind, shown.measurement.kind)
        doubts += kind_doubts(kind, shown.measurement.kind)
    return Regrown(fitted.z, outcome, kind, tuple(objections), doubts), estimate


def kind_doubts(formed: str | None, observed: str | None) -> tuple[str, ...]:
    """A mixed run does not contradict the picture's kind, but neither does it confirm it."""
    if formed != "mixed" or observed in (None, "mixed"):
        return ()
    return (
        f"from noise the fitted model grows a mixed pattern, and the picture shows {observed}, so "
        "the kind is not confirmed. Compare the two in the fit's figure, and free other "
        "parameters if they differ.",
    )


def _following(outcome: FittedModel, estimate: Estimate) -> Estimate:
    """With the camera and the match that give this run the picture's histogram."""
    camera, match, histogram = estimate.camera, estimate.match, estimate.histogram
    if histogram is None:
        return estimate
    field, spacing = _last_frame(outcome, match)
    line = histogram.line_to(float(field.mean()), math.copysign(np.ptp(field), match.gain))
    camera = camera and matched(camera, field, spacing, histogram.areas)
    return estimate._replace(camera=camera, match=replace(match, **line))


def _last_frame(outcome: FittedModel, match: Match) -> tuple[np.ndarray, tuple[float, ...]]:
    """Of the species that is seen, with its spacing in the observation's unit."""
    assert outcome.run is not None
    field = np.asarray(outcome.run.final[match.species[0]], float)
    return field, tuple(outcome.scale * float(step) for step in outcome.run.grid.spacing)


def _as_pictured(
    outcome: FittedModel, camera: Camera | None, match: Match
) -> tuple[np.ndarray, tuple[float, ...]]:
    """The last frame, from 0 to 1."""
    field, spacing = _last_frame(outcome, match)
    if camera is not None:
        return seen_through(camera, field, spacing), spacing
    field = np.sign(match.gain) * field
    return (field - field.min()) / (np.ptp(field) or 1), spacing


def residual_objections(match: Match) -> list[str]:
    if match.repeating is None:
        return []
    remedy = "Free other parameters, or try another species or model."
    if match.repeating > _MOST_REPEATING:
        return [
            f"its pattern has another profile, by {match.repeating:.0%} of the contrast. {remedy}"
        ]
    if (left := unexplained(match)) > _MOST_UNEXPLAINED:
        return [f"beyond white noise, it misses {left:.0%} of the contrast. {remedy}"]
    return []


def unexplained(match: Match) -> float:
    assert match.misfit is not None
    return math.sqrt(max(0, match.misfit**2 - match.noise**2))


def side_by_side(shown: ObservedFields, outcome: FittedModel, estimate: Estimate) -> Pair:
    picture, steps = shown.values[-1, 0], np.array(shown.spacing)
    most = _SHOWN_PERIODS[picture.ndim] * shown.measurement.wavelength / steps
    picture = picture[fullest_window(np.isfinite(picture), most)]
    size = tuple((steps * picture.shape).tolist())
    picture = picture[tuple(slice(None, None, -(-n // _SHOWN_PIXELS)) for n in picture.shape)]
    if outcome.formed is None:
        return Pair(picture, None, size)
    seen, spacing = _as_pictured(outcome, estimate.camera, estimate.match)
    steps = np.divide(size, picture.shape)
    places = (np.indices(picture.shape).T * steps).T
    if picture.ndim == 2:
        cells = ndimage.zoom(seen, np.divide(spacing, min(spacing)), order=1)
        filled = np.where(np.isnan(picture), np.nanmean(picture), picture)
        smooth = ndimage.gaussian_filter(filled, shown.measurement.wavelength / 8 / steps)
        orders = nematic_order(cells, True), nematic_order(smooth, np.isfinite(picture))
        turn = np.angle(orders[0] / orders[1]) / 2 if min(map(abs, orders)) > _ONE_WAY else 0.0
        turned = (places[0] + 1j * places[1]) * np.exp(1j * turn)
        places = np.array([turned.real, turned.imag])
    regrown = ndimage.map_coordinates(seen, (places.T / spacing).T, mode="grid-wrap")
    return Pair(picture, np.interp(regrown, (0, 1), np.nanquantile(picture, [0.01, 0.99])), size)

"""Whether the fitted model accounts for the picture."""

import math

import numpy as np

from jaxturing.fitting.confirm import kind_objections
from jaxturing.fitting.outcome import Outcome, wavelength_objections
from jaxturing.fitting.pattern.descent import Descent
from jaxturing.fitting.pattern.inputs import Shown
from jaxturing.fitting.pattern.minima import Minimum
from jaxturing.fitting.pattern.objective import Objective
from jaxturing.fitting.result import Match
from jaxturing.observation import pattern_class

# As shares of the pattern's standard deviation: the most residual that may follow the pattern, and
# the most of any kind beyond white noise.
_MOST_REPEATING, _MOST_UNEXPLAINED = 0.05, 0.4
_WAVELENGTH_GAP = 0.15  # one model holds steady patterns of a range of wavelengths


def match_of(objective: Objective, minimum: Minimum) -> Match:
    picture, setting, point = objective.picture, objective.setting, minimum.end.point
    trial, channels = point.trials[0], len(setting.seen)
    gain = trial.sign * math.exp(point.x[-1]) / picture.contrast[0]
    level = np.average(picture.on_pixels(trial.fields[setting.seen[0]]), weights=picture.weights)
    offset = level - gain * np.average(picture.values[0, 0], weights=picture.weights)
    return Match(
        species=[setting.model.species[index] for index in setting.seen],
        gain=1.0 if setting.calibrated else float(gain),
        offset=0.0 if setting.calibrated else float(offset),
        misfit=math.sqrt(point.loss / channels),
        noise=math.sqrt(objective.noise_power / channels),
        repeating=math.sqrt(minimum.spread.repeating / channels),
        size=list(picture.size),
        frames=len(picture.values),
        observed=picture.values[-1, 0],
        fitted=picture.values[-1, 0] - picture.contrast[0] * trial.residuals[-1, 0],
        weights=picture.weights,
    )


def judge(
    outcome: Outcome,
    descent: Descent,
    match: Match,
    shown: Shown,
    simulate: bool,
    seed: int,
    progress: bool,
) -> tuple[Outcome, list[str]]:
    """The outcome with its run, and every objection to the fit."""
    objections = _residual_objections(match)
    grows = outcome.state.wavelength is not None and outcome.state.growth_rate > 0
    if not grows and descent.search is not None:
        objections.append("no pattern grows from the fitted uniform state. Free other parameters.")
    if not (simulate and grows):
        return outcome, objections
    outcome = outcome.grown(len(shown.spacing), seed, progress)
    if outcome.faults:
        return outcome, [*objections, *outcome.faults]
    assert outcome.run is not None
    remedy = "Unless the pattern's history set its spacing, free other parameters."
    observed = shown.measurement.wavelength
    objections += wavelength_objections(outcome.formed, observed, remedy, _WAVELENGTH_GAP)
    # A series may end before its pattern has settled into a kind.
    if shown.times is None:
        as_pictured = np.sign(match.gain) * np.asarray(outcome.run.final[match.species[0]])
        objections += kind_objections(pattern_class(as_pictured), shown.measurement.kind)
    return outcome, objections


def _residual_objections(match: Match) -> list[str]:
    remedy = "Free other parameters, or try another species or model."
    unexplained = math.sqrt(max(0, match.misfit**2 - match.noise**2))
    if match.repeating > _MOST_REPEATING:
        return [
            f"its pattern has another profile, by {match.repeating:.0%} of the contrast. {remedy}"
        ]
    if unexplained > _MOST_UNEXPLAINED:
        return [f"beyond white noise, it misses {unexplained:.0%} of the contrast. {remedy}"]
    return []

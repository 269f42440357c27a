"""The pixel fit: parameters, and a camera, for which the picture is a steady pattern."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxturing.errors import InputError
from jaxturing.fitting.camera import TONES, camera_of
from jaxturing.fitting.outcome import named
from jaxturing.fitting.pattern import development
from jaxturing.fitting.pattern.descent import Descent, DescentEnd
from jaxturing.fitting.pattern.estimate import DRAWS, Estimate
from jaxturing.fitting.pattern.film import Film
from jaxturing.fitting.pattern.inputs import ObservedFields
from jaxturing.fitting.pattern.minima import (
    EXPLORING,
    InitialGuess,
    Minimum,
    carried_over,
    distinct,
    explore,
    refine,
)
from jaxturing.fitting.pattern.mixture import Part, drawn, mixture
from jaxturing.fitting.pattern.objective import Objective, Point
from jaxturing.fitting.pattern.picture import PreparedPicture, evenly_lit, prepare
from jaxturing.fitting.pattern.steady import FitSetup, Steady
from jaxturing.fitting.priors import Normal
from jaxturing.fitting.result import Match
from jaxturing.fitting.uncertainty import intervals_of
from jaxturing.fitting.wavelength.search import Search

# By dimension, the most wavelengths a side: of the part that is fitted, and of that explored.
_MOST_PERIODS, _EXPLORED_PERIODS = {1: 256, 2: 16}, {1: 256, 2: 8}
_PERIODS_WITH_A_CAMERA = {1: 256, 2: 10}  # its error does not average away, and it costs more
_WORTH_A_PART = 2  # times smaller, since a part needs a compilation of its own
_FEWEST_PERIODS = 2.5  # or no whole period lies clear of the edges
# Strong nudging finds a steady state from anywhere. Weak nudging leaves the model more to predict.
_STRONG, _WEAKER, _FIRST_FRAME = 1.0, (0.2, 0.5), 3.0
_FIRST_CAMERA_ERROR = 0.005  # in place of `MODEL_ERROR`, until the residuals have shown theirs
_ON_THE_WAY = 2, 1.0  # steps at each strength, and the fall in cost that is too small to pursue
_EXPLORING_SHARE = 0.3  # of the progress bar
_LENS_DRAWS = 200


class Beliefs(NamedTuple):
    """Before the pixels are compared. See `Descent` for what is not plain."""

    prior: Normal
    search: Search | None
    starts: list[InitialGuess]
    fastest: tuple[float, float] | None = None
    positive: float = 0.5

    def descent(self, objective: Objective) -> Descent:
        return Descent(objective, self.prior, self.search, self.fastest, positive=self.positive)


def pictures_of(
    shown: ObservedFields, boundary: str | None, setup: FitSetup
) -> tuple[PreparedPicture, PreparedPicture]:
    """The part of the last frame that is explored from many starts, and all that is fitted."""
    length, dim = shown.measurement.wavelength, len(shown.spacing)

    def cut(values: np.ndarray, most_periods: float) -> PreparedPicture:
        lattice = setup.method == "fd"
        picture = prepare(
            values, shown.spacing, length, boundary, most_periods, lattice, setup.camera
        )
        return picture if setup.calibrated else evenly_lit(picture)

    most = (_PERIODS_WITH_A_CAMERA if setup.camera else _MOST_PERIODS)[dim]
    whole = dataclasses.replace(cut(shown.values, most), times=shown.times)
    if whole.periods.max() < _FEWEST_PERIODS:
        raise InputError(
            f"the picture holds only {whole.periods.max():.1f} wavelengths. A pattern fit needs "
            f"{_FEWEST_PERIODS} or more."
        )
    large = np.prod(whole.periods) > _WORTH_A_PART * _EXPLORED_PERIODS[dim] ** dim
    return cut(shown.values[-1:], _EXPLORED_PERIODS[dim] if large else most), whole


def fit_pixels(
    setup: FitSetup,
    pictures: tuple[PreparedPicture, PreparedPicture],
    beliefs: Beliefs,
    seed: int,
    report: Callable[[float], None],
) -> Estimate | None:
    """None if the model has no state like the picture near any start."""
    (part, whole), bare = pictures, setup._replace(camera=False)
    rough = beliefs.descent(Objective(Steady, bare, part, seed))
    ends = explore(rough, beliefs.starts, lambda done: report(_EXPLORING_SHARE * done))
    kind, strengths = (
        (Steady, (*_WEAKER, _STRONG)) if whole.times is None else (Film, [_FIRST_FRAME])
    )
    found, plain = None, None
    for strength in strengths if ends else ():
        descent = beliefs.descent(Objective(kind, bare._replace(strength=strength), whole, seed))
        if found := refine(descent, _carried(descent, ends)):
            break
    if setup.camera:
        report(2 * _EXPLORING_SHARE)
        plain = found and found[1][0].end.point
        found = _with_a_camera(setup, pictures, beliefs, ends, seed)
    if found is None:
        return None
    descent, minima = found
    parts = mixture(descent, minima, plain and _seen_plainly(descent.objective, plain))
    return _estimate(descent, minima, parts, np.random.default_rng(seed))


def _carried(descent: Descent, ends: list[DescentEnd]) -> list[Point]:
    """On to another picture or strength of nudging. Empty if the best is lost."""
    points = [carried_over(descent.objective, end.point) for end in ends]
    return [p for p in points if p is not None] if descent.cost(points[0]) < math.inf else []


def _seen_plainly(objective: Objective, point: Point) -> Point | None:
    """A point that has no camera, with one that changes nothing."""
    trial, lens = point.trials[0], development.prior(len(objective.picture.size)).centre
    x = np.insert(trial.x, -1, lens * (np.arange(len(lens)) != development.BLUR))
    return objective.around(objective.misfits[0].at(x, trial._replace(x=x, tangents=None)))


def _with_a_camera(
    setup: FitSetup,
    pictures: tuple[PreparedPicture, PreparedPicture],
    beliefs: Beliefs,
    plain_ends: list[DescentEnd],
    seed: int,
) -> tuple[Descent, list[Minimum]] | None:
    """From the starts and from the ends of a fit with none, to the weakest nudging that holds."""
    (part, whole), lens = pictures, development.prior(len(pictures[0].size))
    objective, prior = Objective(Steady, setup, part, seed), beliefs.prior.beside(lens)
    descent = dataclasses.replace(
        beliefs.descent(objective), prior=prior, systematic_variance=_FIRST_CAMERA_ERROR**2
    )
    starts = [start._replace(z=np.append(start.z, lens.centre)) for start in beliefs.starts]
    ends = explore(descent, starts, lambda _: None)
    plain = [_seen_plainly(objective, end.point) for end in plain_ends[:2]]
    ends = distinct(descent, [*ends, *(descent.run(point, *EXPLORING) for point in plain if point)])
    if not ends:
        return None
    colour, found = objective.colour(ends[0].point), None

    def nudged(strength: float) -> Descent:
        changed = Objective(Steady, setup._replace(strength=strength), whole, seed, colour)
        return dataclasses.replace(descent, objective=changed)

    for weaker in map(nudged, reversed(_WEAKER)):
        if not (points := _carried(weaker, ends)):
            break
        ends = sorted((weaker.run(point, *_ON_THE_WAY) for point in points), key=lambda e: e.cost)
        found = weaker, [end.point for end in ends if end.cost < math.inf]
    if found and (refined := refine(*found)):
        return refined
    return refine(strong := nudged(_STRONG), _carried(strong, ends))


def _estimate(
    descent: Descent, minima: list[Minimum], parts: list[Part], random: np.random.Generator
) -> Estimate:
    objective, best = descent.objective, parts[0]
    setup, box = objective.setup, objective.setup.task.coordinates
    size, point = len(box.names), best.minimum.end.point
    trial, camera = point.trials[0], None
    if (developer := objective.misfits[0].developer) is not None:
        alike = [part for part in parts if part.sign == trial.sign]
        lenses = drawn(alike, _LENS_DRAWS, random)[:, size:]
        blurs = np.sqrt(np.maximum(lenses[:, development.BLUR], 0)) * development.BLUR_UNIT
        levels = np.array([developer.levels(lens, TONES) for lens in lenses])
        sure = min(sum(part.share for part in alike), 1.0)
        camera = camera_of(trial.sign, sure, blurs * objective.picture.wavelength, levels)

    def alternative(other: Minimum) -> dict[str, Any]:
        draws = drawn([part for part in parts if part.minimum is other], DRAWS, random)
        return {
            "parameters": named(box, setup.z(other.end.point.x)),
            "intervals": intervals_of(box, draws[:, :size]),
            "gain": _match_of(objective, other).gain,
            "worse_by": other.end.cost - minima[0].end.cost,
        }

    return Estimate(
        basis="pixels",
        z=setup.z(point.x),
        state=trial.uniform.state,
        draws=np.clip(drawn(parts, DRAWS, random)[:, :size], box.low, box.high),
        precision=_precision_of_z(best.minimum.precision.matrix, best.prior, size),
        camera=camera,
        match=_match_of(objective, best.minimum),
        settled=best.minimum.end.settled,
        alternatives=list(map(alternative, minima[1:])),
    )


def _precision_of_z(precision: np.ndarray, prior: Normal, size: int) -> np.ndarray:
    """With the camera left to vary within its prior."""
    lens = precision[size:, size:] + prior.precision[size:, size:]
    shared = precision[size:, :size]
    return precision[:size, :size] - shared.T @ np.linalg.solve(lens, shared)


def _match_of(objective: Objective, minimum: Minimum) -> Match:
    picture, setup, point = objective.picture, objective.setup, minimum.end.point
    trial, channels = point.trials[0], len(setup.seen)
    gain = trial.sign * math.exp(point.x[-1]) / picture.contrast[0]
    level = np.average(picture.on_pixels(trial.fields[setup.seen[0]]), weights=picture.weights)
    offset = level - gain * np.average(picture.values[0, 0], weights=picture.weights)
    return Match(
        species=[setup.model.species[index] for index in setup.seen],
        gain=1.0 if setup.calibrated else float(gain),
        offset=0.0 if setup.calibrated else float(offset),
        misfit=math.sqrt(point.loss / channels),
        noise=math.sqrt(np.mean(picture.noise**2)),
        repeating=math.sqrt(minimum.precision.repeating / channels),
        size=list(picture.size),
        frames=len(picture.values),
        observed=picture.values[-1, 0],
        fitted=picture.values[-1, 0] - picture.contrast[0] * trial.residuals[-1, 0],
        weights=picture.weights,
    )

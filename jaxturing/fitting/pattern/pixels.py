"""The pixel fit: parameters, and a camera, for which the picture is a steady pattern."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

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
    FINAL_STEPS,
    InitialGuess,
    Minimum,
    carried_over,
    distinct,
    explore,
    refine,
)
from jaxturing.fitting.pattern.objective import Objective, Point
from jaxturing.fitting.pattern.picture import PreparedPicture, evenly_lit, prepare
from jaxturing.fitting.pattern.steady import FitSetup, Steady
from jaxturing.fitting.priors import Normal
from jaxturing.fitting.result import Match
from jaxturing.fitting.uncertainty import covariance_given, intervals_of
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
_EXPLORING_SHARE = 0.4  # of the progress bar
# Many pictures are linear, or sharp. The prior chance of each, and how nearly it then holds.
_PLAIN_CHANCE, _PLAIN_STD = 0.3, np.array([0.02, 0.02, 0.04, 0.04])
_LINEAR, _SHARP = [0, 1, 2], [development.BLUR]
_LEAST_DOUBT = 0.1  # the least share of the posterior that is left to the full camera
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
        picture = prepare(values, shown.spacing, length, boundary, most_periods, lattice)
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
    part, whole = pictures
    rough = beliefs.descent(Objective(Steady, setup._replace(camera=False), part, seed))
    ends = explore(rough, beliefs.starts, lambda done: report(_EXPLORING_SHARE * done))
    if setup.camera:
        found = _with_a_camera(setup, pictures, beliefs, ends, seed)
        return found and _estimate(*refine(*found), np.random.default_rng(seed))
    kind, strengths = (
        (Steady, (*_WEAKER, _STRONG)) if whole.times is None else (Film, [_FIRST_FRAME])
    )
    for strength in strengths if ends else ():
        descent = beliefs.descent(Objective(kind, setup._replace(strength=strength), whole, seed))
        if points := _carried(descent, ends):
            return _estimate(*refine(descent, points), np.random.default_rng(seed))
    return None


def _carried(descent: Descent, ends: list[DescentEnd]) -> list[Point]:
    """On to another picture or strength of nudging. Empty if the best is lost."""
    points = [carried_over(descent.objective, end.point) for end in ends]
    return [p for p in points if p is not None] if descent.cost(points[0]) < math.inf else []


def _with_a_camera(
    setup: FitSetup,
    pictures: tuple[PreparedPicture, PreparedPicture],
    beliefs: Beliefs,
    plain_ends: list[DescentEnd],
    seed: int,
) -> tuple[Descent, list[Point]] | None:
    """The descent with the weakest nudging that holds, and the points to set out from.

    They come from the starts, and from the ends of a fit with no camera.
    """
    (part, whole), lens = pictures, development.prior(len(pictures[0].size))
    objective, prior = Objective(Steady, setup, part, seed), beliefs.prior.beside(lens)
    descent = dataclasses.replace(
        beliefs.descent(objective), prior=prior, systematic_variance=_FIRST_CAMERA_ERROR**2
    )
    starts = [start._replace(z=np.append(start.z, lens.centre)) for start in beliefs.starts]
    ends = explore(descent, starts, lambda _: None)
    for trial in (end.point.trials[0] for end in plain_ends[:2]):
        x = np.insert(trial.x, -1, lens.centre * (np.arange(len(lens.centre)) != development.BLUR))
        near = trial._replace(x=x, tangents=None)
        if point := objective.around(objective.misfits[0].at(x, near)):
            ends.append(descent.run(point, *EXPLORING))
    if not (ends := distinct(descent, ends)):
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
    if not (found and found[1]):
        found = (strong := nudged(_STRONG)), _carried(strong, ends)
    return found if found[1] else None


def _estimate(descent: Descent, minima: list[Minimum], random: np.random.Generator) -> Estimate:
    objective, best = descent.objective, minima[0].end
    setup, box = objective.setup, objective.setup.task.coordinates
    size = len(box.names)
    mixtures = [_mixture(descent, minimum) for minimum in minima]
    point = _likeliest(descent, minima[0], mixtures[0])
    draws = [_drawn(mixture, random) for mixture in mixtures]
    # The rival minima are too roughly weighed to be given less than an interval's tail.
    chances = np.maximum(np.exp([best.cost - m.end.cost for m in minima]), 0.1)
    chosen = random.choice(len(minima), DRAWS, p=chances / chances.sum())
    pooled = np.array(draws)[chosen, np.arange(DRAWS), :size]
    trial = point.trials[0]
    camera = None
    if (developer := objective.misfits[0].developer) is not None:
        lenses = draws[0][:_LENS_DRAWS, size:]
        blurs = np.sqrt(np.maximum(lenses[:, development.BLUR], 0)) * development.BLUR_UNIT
        levels = np.array([developer.levels(lens, TONES) for lens in lenses])
        same = np.array([m.end.point.trials[0].sign == trial.sign for m in minima])
        sure = float(chances[same].sum() / chances.sum())
        camera = camera_of(trial.sign, sure, blurs * objective.picture.wavelength, levels)
    alternatives = [
        {
            "parameters": named(box, setup.z(other.end.point.x)),
            "intervals": intervals_of(box, its_draws[:, :size]),
            "gain": _match_of(objective, other, other.end.point).gain,
            "worse_by": other.end.cost - best.cost,
        }
        for other, its_draws in zip(minima[1:], draws[1:], strict=True)
    ]
    return Estimate(
        basis="pixels",
        z=setup.z(point.x),
        state=trial.uniform.state,
        draws=np.clip(pooled, box.low, box.high),
        precision=_precision_of_z(minima[0].precision.matrix, descent.prior, size),
        camera=camera,
        match=_match_of(objective, minima[0], point),
        settled=best.settled,
        alternatives=alternatives,
    )


class _Part(NamedTuple):
    """Of a posterior: for a camera that is plain in some ways, which its `prior` holds it to."""

    share: float
    normal: Normal
    prior: Normal


def _plain(normal: Normal, first: int, ways: Sequence[list[int]]) -> Normal:
    """Given that the camera, whose coordinates start at `first`, is plain in those `ways`."""
    held = np.array([index for way in ways for index in way], int)
    rows, matrix = first + held, normal.covariance
    own = matrix[np.ix_(rows, rows)] + np.diag(_PLAIN_STD[held] ** 2)
    gain = np.linalg.solve(own, matrix[rows]).T
    return Normal(normal.centre - gain @ normal.centre[rows], matrix - gain @ matrix[rows])


def _mixture(descent: Descent, minimum: Minimum) -> list[_Part]:
    """The posterior about a minimum, with the camera linear or not, and sharp or not.

    The simpler cameras are special cases of the full one, so their odds are a ratio of densities
    (Dickey, "The weighted likelihood ratio, linear hypotheses on normal location parameters").
    """
    prior, x = descent.prior, minimum.end.point.x[:-1]
    full = Normal(x, covariance_given(minimum.precision.matrix, prior))
    first, parts = len(descent.objective.setup.z(x)), [_Part(1.0, full, prior)]

    def density(normal: Normal, held: np.ndarray) -> float:
        rows = first + held
        matrix = normal.covariance[np.ix_(rows, rows)] + np.diag(_PLAIN_STD[held] ** 2)
        return float(stats.multivariate_normal.pdf(normal.centre[rows], cov=matrix))

    for ways in ([_LINEAR], [_SHARP], [_LINEAR, _SHARP]) if descent.objective.setup.camera else ():
        held, odds = np.concatenate(ways), (_PLAIN_CHANCE / (1 - _PLAIN_CHANCE)) ** len(ways)
        odds *= density(full, held) / density(prior, held)
        parts.append(_Part(odds, _plain(full, first, ways), _plain(prior, first, ways)))
    total = sum(part.share for part in parts)
    shares = [(1 - _LEAST_DOUBT) * part.share / total for part in parts]
    shares[0] += _LEAST_DOUBT
    return [part._replace(share=share) for part, share in zip(parts, shares, strict=True)]


def _likeliest(descent: Descent, minimum: Minimum, mixture: list[_Part]) -> Point:
    """The top of the largest part. That part is moved there, as it came of a linearisation."""
    index, point = int(np.argmax([part.share for part in mixture])), minimum.end.point
    if index == 0:
        return point
    part = mixture[index]
    end = dataclasses.replace(descent, prior=part.prior).run(point, FINAL_STEPS)
    mixture[index] = part._replace(normal=part.normal._replace(centre=end.point.x[:-1]))
    return end.point


def _drawn(mixture: list[_Part], random: np.random.Generator) -> np.ndarray:
    counts = random.multinomial(DRAWS, [part.share for part in mixture])
    draws = [
        random.multivariate_normal(*part.normal, count, check_valid="ignore")
        for part, count in zip(mixture, counts, strict=True)
    ]
    return random.permutation(np.concatenate(draws))


def _precision_of_z(precision: np.ndarray, prior: Normal, size: int) -> np.ndarray:
    """With the camera left to vary within its prior."""
    lens = precision[size:, size:] + prior.precision[size:, size:]
    shared = precision[size:, :size]
    return precision[:size, :size] - shared.T @ np.linalg.solve(lens, shared)


def _match_of(objective: Objective, minimum: Minimum, point: Point) -> Match:
    picture, setup = objective.picture, objective.setup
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

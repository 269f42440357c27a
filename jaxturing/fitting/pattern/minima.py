"""From many starts, of about the observed wavelength, to the few minima that matter."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxturing.fitting.pattern.descent import Descent, DescentEnd
from jaxturing.fitting.pattern.objective import Objective, Point
from jaxturing.fitting.pattern.precision import Precision, precision_at
from jaxturing.fitting.pattern.steady import NudgedState, Steady
from jaxturing.fitting.uncertainty import covariance_given
from jaxturing.fitting.wavelength.evaluation import Evaluation
from jaxturing.fitting.wavelength.search import Search
from jaxturing.numerics.arrays import joined

_FEASIBLE = 1e-8  # a smaller shortfall from the margins is round-off
# How far a start's log wavelength may be from the observed one, or else beyond the best start's.
# Far from onset the fastest mode is only a rough guide to the pattern.
_WAVELENGTH_GAP, _NEAR_BEST = 0.3, 0.05
_NEARBY = 1.2  # how much further from the user's values than the nearest solution a start may be
_LEAST_APART, _SAME_VALLEY = 0.1, 0.15  # in z: closer starts, and closer ends, count as one
_TROUGH = 0.02  # the quantile that stands for the picture's lowest value, despite noise
_DEPTHS = (0.35, 0.8)  # guesses at the pattern's troughs, over the uniform level
_OTHER_GAINS = np.array([0.3, 10, 0.03])  # for a species whose level says nothing of its contrast
# The most steps, and the fall in cost that is too small to pursue, as starts are weeded out.
_FIRST_LOOK, EXPLORING, _ROUGHLY = (2, 1.0), (8, 0.5), (6, 0.5)
FINAL_STEPS = 20
# In the log posterior above the best: an end that may yet win, and a minimum that is not ruled out.
_WORTH_REFINING, _LIKE_DEPTH = 15.0, 4.0
_MOST_REFINED = 3  # each is a descent on the whole picture
_SAME_MINIMUM = 2  # in standard deviations: closer minima count as one


class InitialGuess(NamedTuple):
    """`z` ends with the camera's coordinates, if any. `signs` are the picture's, to be tried."""

    z: np.ndarray
    state: np.ndarray
    signs: tuple[float, ...] = (1.0, -1.0)


def feasible(search: Search) -> Evaluation:
    """The points that the search has passed at which patterns form."""
    seen = joined(search.seen, 0)
    return seen.pick(search.shortfall(seen) < _FEASIBLE)


def scattered_guesses(
    search: Search, first: list[Evaluation], wavelength: float, count: int
) -> list[InitialGuess]:
    """The wavelength fit's solution, then points that it passed, as far apart as can be."""
    seen = feasible(search)
    miss = np.abs(seen.log_length[:, 0] - math.log(wavelength))
    seen = seen.pick(miss <= max(_WAVELENGTH_GAP, miss.min() + _NEAR_BEST))
    distance = np.sqrt(seen.z**2 @ search.weights)
    chosen = first[:1] or [seen.pick(distance.argmin())]
    seen = seen.pick(distance <= distance.min() + _NEARBY)
    while len(chosen) < count:
        apart = np.min([np.linalg.norm(seen.z - point.z, axis=1) for point in chosen], axis=0)
        if apart.max() < _LEAST_APART:
            break
        chosen.append(seen.pick(apart.argmax()))
    return [InitialGuess(point.z, point.states[0]) for point in chosen]


def _first_trials(misfit: Steady, start: InitialGuess) -> list[NudgedState]:
    """For each sign of the picture, the best of a few guesses at its contrast."""
    setup, shown = misfit.setup, misfit.shown(np.append(start.z, 0)).target
    level = abs(start.state[setup.seen[0]]) or np.abs(start.state).max() or 1.0
    best = []
    for sign in (1.0,) if setup.calibrated else start.signs:
        trough = abs(np.quantile(sign * shown, _TROUGH))
        gains = [depth * level / trough for depth in _DEPTHS]
        if setup.calibrated:
            gains = [misfit.picture.contrast[0]]
        found: list[NudgedState] = []
        for attempt, gain in enumerate([*gains, *(gains[0] * _OTHER_GAINS)]):
            if attempt >= len(gains) and (found or setup.calibrated):
                break
            trial = misfit.start(np.append(start.z, math.log(gain)), sign, start.state)
            found += [] if trial is None else [trial]
        best += sorted(found, key=lambda trial: trial.loss)[:1]
    return best


class Minimum(NamedTuple):
    end: DescentEnd
    precision: Precision


def explore(
    descent: Descent,
    starts: list[InitialGuess],
    report: Callable[[float], None],
) -> list[DescentEnd]:
    """A few steps from every start, then many from the better ones. Best first."""
    objective, ends = descent.objective, []
    for index, start in enumerate(starts):
        for trial in _first_trials(objective.misfits[0], start):
            if (point := objective.around(trial)) is not None:
                ends.append(descent.run(point, *_FIRST_LOOK))
        report((index + 1) / len(starts))
    ends = sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost)
    firsts = [next((e for e in ends if e.point.trials[0].sign == sign), None) for sign in (1, -1)]
    kept = [e for i, e in enumerate(ends) if i < len(starts) / 2 or any(e is f for f in firsts)]
    return distinct(descent, [descent.run(end.point, *EXPLORING) for end in kept])


def distinct(descent: Descent, ends: list[DescentEnd]) -> list[DescentEnd]:
    """Best first, without those in the valley of a better one or far above the best."""
    ends = sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost)
    if not ends:
        return []
    best = ends[0]
    # On real data the errors are larger than the descent assumed, and the minima more alike.
    actual = _with_errors_at(descent, best.point)
    inflation = actual.variance(best.point) / descent.variance(best.point)
    kept: list[DescentEnd] = []
    for end in ends:
        close = end.cost - best.cost < _WORTH_REFINING * inflation
        if close and not any(_same(end.point, other.point, _SAME_VALLEY) for other in kept):
            kept.append(end)
    return kept[:_MOST_REFINED]


def _with_errors_at(descent: Descent, point: Point) -> Descent:
    if (precision := precision_at(descent, point)) is None:
        return descent
    return dataclasses.replace(descent, systematic_variance=precision.systematic_variance)


def _same(a: Point, b: Point, gap: float | np.ndarray) -> bool:
    return a.trials[0].sign == b.trials[0].sign and bool(np.all(np.abs(a.x - b.x)[:-1] < gap))


def carried_over(objective: Objective, point: Point) -> Point | None:
    """The same parameters on another picture, or with another strength of nudging."""
    plain, misfit = point.trials[0], objective.misfits[0]
    if plain.fields.shape[1:] == objective.picture.cells and (
        there := objective.at(point.x, point)
    ):
        return there
    return objective.around(misfit.start(point.x, plain.sign, plain.uniform.state))


def refine(descent: Descent, points: list[Point]) -> tuple[Descent, list[Minimum]] | None:
    """Descend to the end, with the errors that the best one shows.

    Keeps those of like, finite depth that have a precision. None if there is no such minimum.
    """
    if not points:
        return None
    ends = [descent.run(point, *_ROUGHLY) for point in points]
    best = min(ends, key=lambda end: end.cost)
    descent = _with_errors_at(descent, best.point)
    rough = sorted(ends, key=lambda end: descent.cost(end.point))
    least = descent.cost(rough[0].point)
    ends = [
        descent.run(e.point, FINAL_STEPS)
        for e in rough
        if descent.cost(e.point) <= least + _WORTH_REFINING
    ]
    ends.sort(key=lambda end: end.cost)
    kept: list[Minimum] = []
    for end in ends:
        if end.cost == math.inf or end.cost > ends[0].cost + _LIKE_DEPTH:
            break
        covariances = [covariance_given(m.precision.matrix, descent.prior) for m in kept]
        gaps = [_SAME_MINIMUM * np.sqrt(np.diag(matrix)) for matrix in covariances]
        known = any(_same(end.point, m.end.point, gap) for m, gap in zip(kept, gaps, strict=True))
        if not known and (precision := precision_at(descent, end.point)):
            kept.append(Minimum(end, precision))
    return (descent, kept) if kept else None

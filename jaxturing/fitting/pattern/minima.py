"""From many starts to the few minima that matter."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxturing.fitting.pattern.descent import Descent, End
from jaxturing.fitting.pattern.objective import Objective, Point
from jaxturing.fitting.pattern.spread import Spread, spread_at
from jaxturing.fitting.pattern.starts import Start, first_trials
from jaxturing.fitting.uncertainty import covariance

LIKE_DEPTH = 4.0  # in the log posterior: a minimum further above the best is ruled out
_WORTH_REFINING = 15.0
_MOST_REFINED = 3


class Minimum(NamedTuple):
    end: End
    spread: Spread


def explore(
    descent: Descent, starts: list[Start], signs: tuple[float, ...], report: Callable[[float], None]
) -> list[End]:
    """A few steps from every start, then many from the better ones. Best first."""
    objective, ends = descent.objective, []
    for index, start in enumerate(starts):
        for trial in first_trials(objective.misfits[0], start, signs):
            if (point := objective.around(trial)) is not None:
                ends.append(descent.run(point, 2, settled=1.0))
        report((index + 1) / len(starts))
    ends = sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost)
    firsts = [next((e for e in ends if e.point.trials[0].sign == sign), None) for sign in signs]
    kept = [e for i, e in enumerate(ends) if i < len(starts) / 2 or any(e is f for f in firsts)]
    return _distinct(descent, [descent.run(end.point, 8, settled=0.5) for end in kept])


def _distinct(descent: Descent, ends: list[End]) -> list[End]:
    """Best first, without those in the valley of a better one or far above the best."""
    ends = sorted(ends, key=lambda end: end.cost)
    if not ends:
        return []
    best = ends[0]
    # On real data the errors are larger than the descent assumed, and the minima more alike.
    slack = spread_at(descent, best.point).slack
    inflation = dataclasses.replace(descent, slack=slack).variance(best.point) / descent.variance(
        best.point
    )
    kept: list[End] = []
    for end in ends:
        close = end.cost - best.cost < _WORTH_REFINING * inflation
        if close and not any(_same(end.point, other.point, 0.15) for other in kept):
            kept.append(end)
    return kept[:_MOST_REFINED]


def _same(a: Point, b: Point, gap: float | np.ndarray) -> bool:
    return a.trials[0].sign == b.trials[0].sign and bool(np.all(np.abs(a.x - b.x)[:-1] < gap))


def carried_over(objective: Objective, point: Point) -> Point | None:
    """The same parameters on another picture, or with another tether."""
    plain, misfit = point.trials[0], objective.misfits[0]
    if plain.fields.shape[1:] == objective.picture.cells and (
        there := objective.at(point.x, point)
    ):
        return there
    return objective.around(misfit.start(point.x, plain.sign, plain.uniform.state))


def refine(descent: Descent, points: list[Point]) -> tuple[Descent, list[Minimum]]:
    """Descend to the end, with the errors that the best one shows. Keeps those of like depth."""
    ends = [descent.run(point, 6, settled=0.5) for point in points]
    best = min(ends, key=lambda end: end.cost)
    descent = dataclasses.replace(descent, slack=spread_at(descent, best.point).slack)
    rough = sorted(ends, key=lambda end: descent.cost(end.point))
    least = descent.cost(rough[0].point)
    ends = [
        descent.run(e.point, 20) for e in rough if descent.cost(e.point) <= least + _WORTH_REFINING
    ]
    ends.sort(key=lambda end: end.cost)
    kept: list[Minimum] = []
    for end in ends:
        if end.cost > ends[0].cost + LIKE_DEPTH:
            break
        gaps = [
            2 * np.sqrt(np.diag(covariance(m.spread.precision, descent.prior.spread))) for m in kept
        ]
        if not any(_same(end.point, m.end.point, gap) for m, gap in zip(kept, gaps, strict=True)):
            kept.append(Minimum(end, spread_at(descent, end.point)))
    return descent, kept

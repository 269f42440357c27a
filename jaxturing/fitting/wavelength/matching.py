"""Parameters at which the pattern that forms, and not the fastest mode, has the wavelength.

Runs are costly and scatter by a few percent, so the search follows a path through the parameters
and finds a root along it by a smoothed secant method. The first path is that of the linear fits to
other wavelengths. If the runs do not follow it, the second goes along their own gradient.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxturing.codes import RunStatus
from jaxturing.errors import JaxturingWarning, NoAnswerError, warn
from jaxturing.fitting.outcome import FittedModel, fitted_model
from jaxturing.fitting.wavelength.evaluation import Evaluation, evaluate
from jaxturing.fitting.wavelength.search import Goal, Search, nearest
from jaxturing.progress import progress_bar

RUN_SCATTER = 0.02  # of the wavelength that forms, from one seed to another
MATCHED = 0.03  # the largest gap that counts as closed
_CLOSE_ENOUGH = 0.015  # a gap that another run would not reliably narrow
_ROUGHLY = 0.04  # one at which the larger runs take over
_NEAR = 0.15  # a gap that the larger runs can close along the same path
# By dimension: the most runs along a path, and the most on the larger grid.
_MOST_RUNS, _MOST_LARGE_RUNS = {1: 6, 2: 5, 3: 5}, {1: 4, 2: 3, 3: 0}
_LONGEST_STEP = 0.7  # in log wavelength
_TELLING_STEP = 0.07  # one whose secant counts as much as the expected slope of 1
_FLATTEST, _STEEPEST = 0.25, 3.0  # slopes; below the first, the runs do not follow the path
_PROBES = 0.6 / 2 ** np.arange(8)  # in z: the longest that forms a pattern measures the gradient
_SAME = 1e-4  # in z: points that need no run of their own
_AIM_ERROR = 0.01  # weighs an aim that may be out of reach against the distance moved
_SLACK = 1e-6  # by which a point may miss the margins
_FAR_STRETCH = 0.15  # beyond which the grid is sized by the pattern and not by the fastest mode

# From a position, in log wavelength, to the parameters there and the position really reached.
Path = Callable[[np.ndarray], tuple[Evaluation, np.ndarray]]


class Trial(NamedTuple):
    """The runs at a `position` on a path. `miss` is in log wavelength; NaN if no pattern lasted.

    `doubts` are their warnings, which are given only if this trial is the answer.
    """

    position: np.ndarray
    point: Evaluation
    outcomes: list[FittedModel]
    miss: np.ndarray
    doubts: list[str]

    @property
    def gap(self) -> float:
        return float(np.nan_to_num(np.sqrt(np.mean(self.miss**2)), nan=np.inf))

    @property
    def converged(self) -> bool:
        """A pattern that is still changing has the wavelength only for the moment."""
        runs = [outcome.run for outcome in self.outcomes if outcome.run is not None]
        return self.gap <= MATCHED and all(run.status != RunStatus.OUT_OF_STEPS for run in runs)

    @property
    def stretch(self) -> np.ndarray:
        """The logarithm of each simulated wavelength over that of the fastest mode."""
        return np.log(np.array([(o.formed, o.wavelength) for o in self.outcomes], float)) @ [1, -1]


class Matcher:
    """`goal` holds the observed wavelengths, which the runs are to have."""

    def __init__(
        self, search: Search, goal: Goal, margin: float, dim: int, seed: int, progress: bool
    ) -> None:
        self.search, self.task, self.goal, self.margin = search, search.task, goal, margin
        self.dim, self.seed, self.progress = dim, seed, progress
        self.exact = goal.errors is None
        # The runs of a joint fit average their scatter out, and need no larger ones.
        self.refines = self.task.count == 1 and _MOST_LARGE_RUNS[dim] > 0
        self.in_model = search.weights == 1  # a change of scale needs no new run

    def match(self) -> tuple[Trial, np.ndarray]:
        """The nearest trial, and the gradient there of the log wavelengths that form."""
        path: Path = self._linear_fit
        trials = self._follow(path, [self._trial(path, self.goal.log_lengths, [])])
        gradient = None
        if self.exact and _best(trials).gap > _NEAR and (other := self._measured_path(trials)):
            second, tried, measured = other
            if _best(tried).gap < _best(trials).gap:
                path, trials, gradient = second, tried, measured[None]
        best, slope = _best(trials), _slope(trials)
        if np.isinf(best.gap):
            lost = next(outcome for outcome in best.outcomes if outcome.formed is None)
            raise NoAnswerError(
                f"{lost.model.name}: the simulation left no pattern, so there is no wavelength "
                f"to match: {lost.faults[0]} Or match the linear mode."
            )
        if self.refines and best.gap <= _NEAR:
            best = self._refined(path, best, slope)
        for doubt in dict.fromkeys(best.doubts):
            warn(doubt)
        gradient = best.point.length_gradient if gradient is None else gradient
        return best, gradient * np.clip(slope, _FLATTEST, _STEEPEST)

    def _linear_fit(self, aim: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        goal = self.goal._replace(log_lengths=aim)
        with progress_bar(f"Fitting {self.task.name}", 1, self.progress) as report:
            try:
                return nearest(self.search, goal, "", report), aim
            except NoAnswerError:
                # What forms may have a wavelength that no fastest mode has.
                self.search.set_margin(self.margin)
                ends = [self.search.extreme(way, aim[0]) for way in (-1, 1)]
                if not self.exact or not (found := [end for end in ends if end is not None]):
                    raise
                point = min(found, key=lambda end: abs(end.log_length[0] - aim[0]))
                return point, point.log_length
            finally:
                self.search.set_margin(self.margin)

    def _trial(
        self, path: Path, position: np.ndarray, earlier: list[Trial], like: Trial | None = None
    ) -> Trial:
        """Runs on grids sized by the `earlier` trials, or on a larger one than `like` had."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxturingWarning)
            point, position = path(position)
            found = [fitted_model(*self.task.at(point.z, i), y) for i, y in enumerate(point.states)]
            same = (t for t in earlier if np.all(abs(t.point.z - point.z)[self.in_model] < _SAME))
            if twin := next(same, None):
                outcomes = list(map(_rescaled, found, twin.outcomes))
            else:
                outcomes = self._grown(found, like or (_best(earlier) if earlier else None), like)
        doubts = [str(w.message) for w in caught if issubclass(w.category, JaxturingWarning)]
        trial = Trial(position, point, outcomes, position, doubts + (twin.doubts if twin else []))
        # A fit by least squares keeps its residuals, so only the stretch has to be as assumed.
        reached = point.log_length if self.exact else position
        return trial._replace(miss=reached + trial.stretch - self.goal.log_lengths)

    def _grown(
        self, found: list[FittedModel], guide: Trial | None, like: Trial | None
    ) -> list[FittedModel]:
        from jaxturing.fitting.confirm import Sizing  # the simulator is slow to import

        stretch = np.zeros(len(found)) if guide is None else np.nan_to_num(guide.stretch)
        # Near onset the band that grows is narrow, and the domain has to fit the fastest mode.
        factors = np.exp(np.where(abs(stretch) > _FAR_STRETCH, stretch, 0))
        smaller = like.outcomes[0].run if like else None
        return [
            each.grown(self.dim, self.seed, self.progress, Sizing(float(factor), smaller))
            for each, factor in zip(found, factors, strict=True)
        ]

    def _follow(self, path: Path, trials: list[Trial]) -> list[Trial]:
        """Add trials until one is close, the path ends, or the runs are seen not to follow it."""
        for _ in range(_MOST_RUNS[self.dim] - 1):
            best, last, slope = _best(trials), trials[-1], _slope(trials)
            if best.gap <= (_ROUGHLY if self.refines else _CLOSE_ENOUGH):
                break
            if np.isinf(best.gap) or slope < _FLATTEST:
                break
            lost = np.isinf(last.gap)
            position = (best.position + last.position) / 2 if lost else _root(trials, slope)
            trial = self._trial(path, position, trials)
            if any(np.all(abs(trial.point.z - t.point.z) < _SAME) for t in trials):
                break
            trials = [*trials, trial]
        return trials

    def _refined(self, path: Path, rough: Trial, slope: float) -> Trial:
        """Go on with larger runs, as the best of several small ones is partly the luckiest."""
        slope = max(slope, _FLATTEST)
        trials = [self._trial(path, _root([rough], slope), [], rough)]
        while _CLOSE_ENOUGH < _best(trials).gap < np.inf:
            if len(trials) == _MOST_LARGE_RUNS[self.dim]:
                break
            trials.append(self._trial(path, _root(trials, slope), trials, rough))
        best = _best(trials)
        if np.isfinite(best.gap):
            return best
        faults = best.outcomes[0].faults  # the pattern of the smaller run does not last
        return rough._replace(outcomes=[rough.outcomes[0]._replace(faults=faults)])

    def _measured_path(self, tried: list[Trial]) -> tuple[Path, list[Trial], np.ndarray] | None:
        """From the start along the runs' own gradient: the path, its trials and that gradient."""
        search, zero = self.search, np.zeros(1)
        origin = search.scatter.pick(0)
        if search.shortfall(origin) > _SLACK:
            origin = search._polish(tried[0].point, lambda point: search.cost(point, self.goal))
        if search.shortfall(origin) > _SLACK:
            return None
        base = self._trial(lambda position: (origin, position), zero, tried)
        if np.isinf(base.gap):
            return None
        steps, changes = np.array([self._probe(base, axis) for axis in range(len(origin.z))]).T
        # Only those with the most room move. The rest would soon be at the edge of the region that
        # forms patterns, where these are sparse and erratic.
        room = np.where(abs(changes) > RUN_SCATTER, abs(steps), 0)
        if not room.any():
            return None
        gradient = np.divide(changes, steps, out=np.zeros_like(steps), where=room == room.max())

        def path(position: np.ndarray) -> tuple[Evaluation, np.ndarray]:
            def cost(point: Evaluation) -> tuple[float, np.ndarray]:
                step = point.z - origin.z
                miss, pull = gradient @ step - position[0], _AIM_ERROR**2 * search.weights * step
                return (miss**2 + pull @ step) / 2 / _AIM_ERROR, (
                    miss * gradient + pull
                ) / _AIM_ERROR

            end = search._polish(origin, cost)
            end = origin if search.shortfall(end) > _SLACK else end
            return end, np.array([gradient @ (end.z - origin.z)])

        return path, self._follow(path, [base]), gradient

    def _probe(self, base: Trial, axis: int) -> tuple[float, float]:
        """A step along one coordinate, and the change in the log wavelength that forms."""
        origin, box = base.point, self.search.box
        steps = np.outer(_PROBES, [1, -1]).ravel()
        z = origin.z + np.outer(steps, np.eye(len(origin.z))[axis])
        points = evaluate(self.task, z, np.repeat(origin.states[None], len(z), axis=0))
        inside = ((box.low <= z) & (z <= box.high)).all(axis=1)
        allowed = np.flatnonzero(inside & (self.search.shortfall(points) <= _SLACK))
        if not allowed.size:
            return 0.0, 0.0
        probe = self._trial(lambda at: (points.pick(allowed[0]), at), base.position, [base])
        return steps[allowed[0]], probe.miss[0] - base.miss[0]


def _rescaled(fitted: FittedModel, twin: FittedModel) -> FittedModel:
    formed = twin.formed and twin.formed * fitted.scale / twin.scale
    return fitted._replace(run=twin.run, formed=formed, faults=twin.faults)


def _best(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.gap)


def _weighted(trials: list[Trial]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions and misses of those with a pattern, and weights that favour the nearest."""
    kept = [trial for trial in trials if np.isfinite(trial.gap)]
    weights = np.array([1 / (trial.gap**2 + MATCHED**2) for trial in kept])
    return np.array([t.position for t in kept]), np.array([t.miss for t in kept]), weights


def _slope(trials: list[Trial]) -> float:
    """Of the miss along the path, drawn towards 1 while the trials are too close to tell."""
    positions, misses, weights = _weighted(trials)
    if len(weights) < 2:
        return 1.0
    steps, changes = (x - x[weights.argmax()] for x in (positions, misses))
    shares = (weights / np.sort(weights)[-2])[:, None]
    prior = _TELLING_STEP**2
    return float(((shares * steps * changes).sum() + prior) / ((shares * steps**2).sum() + prior))


def _root(trials: list[Trial], slope: float) -> np.ndarray:
    """Where the trials put a miss of zero. Averaging smooths the jumps as spots come and go."""
    positions, misses, weights = _weighted(trials)
    root = np.average(positions - misses / min(slope, _STEEPEST), axis=0, weights=weights)
    here = positions[weights.argmax()]
    return here + np.clip(root - here, -_LONGEST_STEP, _LONGEST_STEP)

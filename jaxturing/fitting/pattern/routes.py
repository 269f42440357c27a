"""Which of statistics and pixels a pattern is fitted by, and in what order.

A photograph gets statistics first, and pixels where they can add to that. Calibrated values and
several species say more than statistics can use, so they get pixels, and statistics if that fails.
A series, or a pattern that does not grow from noise, has only its pixels.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxturing.analysis.survey import StateLike, choose_state
from jaxturing.analysis.system import system_of
from jaxturing.errors import NoAnswerError
from jaxturing.fitting.coordinates import Coordinates
from jaxturing.fitting.outcome import fitted_model
from jaxturing.fitting.pattern.estimate import Estimate
from jaxturing.fitting.pattern.inputs import ObservedFields
from jaxturing.fitting.pattern.minima import InitialGuess, feasible, scattered_guesses
from jaxturing.fitting.pattern.mixture import hedged
from jaxturing.fitting.pattern.picture import PreparedPicture
from jaxturing.fitting.pattern.pixels import Beliefs, fit_pixels, pictures_of
from jaxturing.fitting.pattern.statistical import summary
from jaxturing.fitting.pattern.statistical.criticism import criticism_of
from jaxturing.fitting.pattern.statistical.rounds import Draws, Effort, Inference
from jaxturing.fitting.pattern.statistical.scene import scene_of
from jaxturing.fitting.pattern.steady import FitSetup
from jaxturing.fitting.pattern.verdict import unexplained
from jaxturing.fitting.priors import Prior
from jaxturing.fitting.wavelength.evaluation import Evaluation, Task
from jaxturing.fitting.wavelength.search import DEFAULT_STARTS, Goal, Search
from jaxturing.model import Model
from jaxturing.progress import progress_bar

EFFORT = {1: Effort(3, 420, 30_000), 2: Effort(4, 520, 100_000)}
_START_STD = 0.3  # in z, of starts that need not form patterns
_NEAREST_RUNS = 2  # that are regrown if the estimate itself does not give the pattern
# The pixel fit stands if its residual, as shares of the pattern's standard deviation, has no more
# than this that follows the pattern, and this of any kind beyond white noise.
_MOST_REPEATING, _MOST_UNEXPLAINED = 0.03, 0.15
# How far it may lie from the statistics' posterior: in standard deviations, and in its tails.
_MOST_SURPRISE, _TAIL = 4.0, 0.005
_MOST_STRANGE = 0.6  # a picture that is further from every simulation is no steady pattern either
_EMPTY, _MOSTLY_EMPTY = 0.01, 0.4  # of the highest peak; and of the area


class Problem(NamedTuple):
    """The arguments of `fit_pattern`, checked and resolved."""

    shown: ObservedFields
    setup: FitSetup
    prior: Prior
    seed: int
    progress: bool
    boundary: str | None = None
    state: StateLike = None
    turing: bool = True
    margin: float = 0.01
    starts: int = 6
    sign: float | None = None


def setup_of(
    model: Model,
    box: Coordinates,
    shown: ObservedFields,
    calibrated: bool = False,
    method: str = "spectral",
) -> FitSetup:
    system = system_of(model, len(shown.spacing))
    method = "fd" if "neighbours" in system.form.structure.kinds else method
    photograph = not calibrated and shown.values.shape[:2] == (1, 1)
    return FitSetup(Task(system, box, {}), shown.seen, calibrated, method, photograph)


class Findings(NamedTuple):
    """`estimates` come best first. The rest is what statistics add, if they were used."""

    estimates: list[Estimate]
    nearest: Sequence[InitialGuess] = ()
    objections: Sequence[str] = ()


def findings_of(problem: Problem, client: Any) -> Findings:
    shown, setup = problem.shown, problem.setup
    pictures = pictures_of(shown, problem.boundary, setup)
    search, first = linear_search(problem) if problem.turing else (None, [])
    has_statistics = search is not None and shown.times is None
    if not (has_statistics and setup.camera) and (
        estimate := _unguided(problem, pictures, search, first)
    ):
        return Findings([estimate])
    if search is not None and has_statistics:
        inference = inferred(problem, search, EFFORT[len(shown.spacing)], client)
        if (draws := inference.draws) is not None:
            return _sharpened(problem, pictures, inference, draws)
        if setup.camera and (estimate := _unguided(problem, pictures, search, first)):
            return Findings([estimate])
        objection = (
            f"it formed too few patterns in {len(inference.library.work)} simulations, which blew "
            "up, ended uniform or were finer than the grid. Only the wavelength was fitted; free "
            "other parameters, or check the model with simulate."
        )
        return Findings([summary.linear_estimate(inference)], objections=[objection])
    hint = "" if setup.task.coordinates.scale_is_free else " Check the pixel size, or free scale."
    raise NoAnswerError(
        f"{setup.model.name} has no state like the picture near any start.{hint} Try another "
        "species, other starting values or more starts."
    )


def linear_search(problem: Problem) -> tuple[Search, list[Evaluation]]:
    """A search that has passed points where patterns form, and its solutions for the wavelength."""
    task, prior = problem.setup.task, problem.prior
    search = Search(task, problem.state, problem.margin, DEFAULT_STARTS, problem.seed)
    lengths = np.log([problem.shown.measurement.wavelength])
    solutions = search.solutions(Goal(lengths, prior=prior if prior.given.any() else None))
    if not len(feasible(search).z):
        raise NoAnswerError(
            f"{task.name}: no Turing instability was found for any {', '.join(search.box.names)}. "
            "Free other parameters, or, for a pattern that does not grow from a uniform state, fit "
            "with --no-turing (turing=False in Python)."
        )
    return search, solutions


def inferred(
    problem: Problem, search: Search, effort: Effort, client: Any, hinted: bool = False
) -> Inference:
    shown = problem.shown
    scene = scene_of(shown.values[-1, 0], shown.spacing, shown.measurement.wavelength)
    inference = Inference(
        search, problem.prior, shown.seen[0], scene, problem.seed, client, hinted, problem.sign
    )
    label = f"Growing patterns of {problem.setup.model.name}"
    with progress_bar(label, 1, problem.progress) as report:
        inference.run(effort, report)
    return inference


def _by_pixels(
    problem: Problem, pictures: tuple[PreparedPicture, PreparedPicture], beliefs: Beliefs
) -> Estimate | None:
    with progress_bar(f"Fitting {problem.setup.model.name}", 1, problem.progress) as report:
        return fit_pixels(problem.setup, pictures, beliefs, problem.seed, report)


def _unguided(
    problem: Problem,
    pictures: tuple[PreparedPicture, PreparedPicture],
    search: Search | None,
    solutions: list[Evaluation],
) -> Estimate | None:
    """The pixel fit from many starts."""
    task, prior, count = problem.setup.task, problem.prior, problem.starts
    if search is None:
        guess, box = np.asarray(choose_state(task.system, problem.state)), task.coordinates
        moves = np.random.default_rng(problem.seed).normal(0, _START_STD, (count, len(box.names)))
        moves[0] = 0
        starts = [InitialGuess(z, guess) for z in np.clip(prior.centre + moves, box.low, box.high)]
    else:
        starts = scattered_guesses(search, solutions, problem.shown.measurement.wavelength, count)
    if problem.sign is not None:
        starts = [start._replace(signs=(problem.sign,)) for start in starts]
    return _by_pixels(problem, pictures, Beliefs(prior.normal(), search, starts))


def _sharpened(
    problem: Problem,
    pictures: tuple[PreparedPicture, PreparedPicture],
    inference: Inference,
    draws: Draws,
) -> Findings:
    rough = summary.statistical_estimate(inference, draws)
    estimates = [rough]
    if problem.setup.camera and _may_be_steady(problem, inference, draws, rough):
        beliefs = summary.beliefs_of(inference, draws)
        sharp = _by_pixels(problem, pictures, beliefs)
        if sharp is not None and _holds(sharp, rough, beliefs):
            estimates.insert(0, sharp._replace(draws=hedged(sharp.draws, rough.draws)))
    objections = criticism_of(inference, draws).objections
    return Findings(estimates, summary.nearest_runs(inference, draws, _NEAREST_RUNS), objections)


def _may_be_steady(problem: Problem, inference: Inference, draws: Draws, rough: Estimate) -> bool:
    """Whether a pixel fit could work: the pattern stands still, and its profile can be seen."""
    assert rough.camera is not None
    if rough.camera.two_tone or draws.strangeness > _MOST_STRANGE:
        return False
    field = summary.nearest_field(inference, draws)
    if np.mean(np.abs(field) < _EMPTY * np.abs(field).max()) > _MOSTLY_EMPTY:
        return False
    return not fitted_model(*problem.setup.task.at(rough.z, 0), rough.state).state.frequency


def _holds(sharp: Estimate, rough: Estimate, beliefs: Beliefs) -> bool:
    assert sharp.match.repeating is not None
    low, high = np.quantile(rough.draws, [_TAIL, 1 - _TAIL], axis=0)
    rim = (high - low) / 8
    return (
        sharp.match.repeating <= _MOST_REPEATING
        and unexplained(sharp.match) <= _MOST_UNEXPLAINED
        and math.sqrt(2 * beliefs.prior.cost(sharp.z)) <= _MOST_SURPRISE
        and bool(np.all((low - rim <= sharp.z) & (sharp.z <= high + rim)))
    )

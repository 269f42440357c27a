"""`fit_pattern`: parameters from a whole picture, or from a series of them."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxturing.analysis.survey import StateLike, choose_state
from jaxturing.analysis.system import check_analysable, system_of
from jaxturing.errors import (
    InputError,
    NoAnswerError,
    checked_seed,
    positive,
    unknown_name,
    warn,
    whole_number,
)
from jaxturing.fitting.confirm import kind_objections
from jaxturing.fitting.coordinates import free_coordinates
from jaxturing.fitting.outcome import (
    MOST_STARTS,
    FittedModel,
    fitted_model,
    named,
    parameter_entries,
    verdict,
    wavelength_objections,
)
from jaxturing.fitting.pattern.descent import Descent
from jaxturing.fitting.pattern.film import Film
from jaxturing.fitting.pattern.inputs import ObservedFields, observed_fields
from jaxturing.fitting.pattern.minima import (
    InitialGuess,
    Minimum,
    carried_over,
    explore,
    refine,
    scattered_guesses,
)
from jaxturing.fitting.pattern.objective import Objective
from jaxturing.fitting.pattern.picture import PreparedPicture, evenly_lit, prepare
from jaxturing.fitting.pattern.steady import FitSetup, Steady
from jaxturing.fitting.priors import Prior, Priors, prior_of
from jaxturing.fitting.result import Fit, Match, listed
from jaxturing.fitting.uncertainty import uncertainty_at
from jaxturing.fitting.wavelength.evaluation import Task
from jaxturing.fitting.wavelength.search import DEFAULT_STARTS, Goal, Search
from jaxturing.model import Model
from jaxturing.observation import pattern_class
from jaxturing.progress import progress_bar

BOUNDARIES = ("no-flux", "periodic")
# By dimension, the most wavelengths a side: of the part that is fitted, and of that explored.
_MOST_PERIODS, _EXPLORED_PERIODS = {1: 256, 2: 16}, {1: 256, 2: 8}
_WORTH_A_PART = 2  # times smaller, since a part needs a compilation of its own
_FEWEST_PERIODS = 2.5  # or no whole period lies clear of the edges
# Strong nudging finds a steady state from anywhere. Weak nudging leaves the model more to predict.
_STRONG, _WEAKER, _FIRST_FRAME = 1.0, (0.2, 0.5), 3.0
_START_STD = 0.3  # in z, of starts that need not form patterns
_EXPLORING_SHARE = 0.6  # of the progress bar
# As shares of the pattern's standard deviation: the most residual that may follow the pattern, and
# the most of any kind beyond white noise.
_MOST_REPEATING, _MOST_UNEXPLAINED = 0.05, 0.4
_WAVELENGTH_GAP = 0.15  # one model holds steady patterns of a range of wavelengths


def fit_pattern(
    model: Model,
    observed: Any,
    free: str | Sequence[str],
    *,
    species: str | None = None,
    series: bool = False,
    times: float | Sequence[float] | None = None,
    calibrated: bool = False,
    boundary: str | None = None,
    method: str = "spectral",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Priors = None,
    scale: float = 1.0,
    state: StateLike = None,
    turing: bool = True,
    margin: float = 0.01,
    starts: int = 6,
    seed: int = 0,
    simulate: bool = True,
    progress: bool = False,
) -> Fit:
    """Find the `free` parameters for which the `observed` picture is a steady pattern.

    One equation is nudged by κ·(picture − seen species), so that the model's steady state has the
    picture's layout and supplies the unseen species. The squared difference of the two, corrected
    for noise, is minimised by damped Gauss–Newton steps (Marquardt, "An algorithm for least-squares
    estimation of nonlinear parameters"), with derivatives from the implicit function theorem.

    Args:
        model: The model, with the starting values and those of the parameters that stay fixed.
        observed: What `measure` or `read_observation` takes or returns. For several species, a
            mapping from their names to such pictures.
        free: Parameter names, and `"scale"` to fit the length of one model unit.
        species: The one that a single picture shows; by default the first.
        series: Fit every frame as the pattern changes, which fixes the rates too.
        times: Each frame's time in model units, or their interval; by default the file's.
        calibrated: The values are the species' own. Otherwise brightness, contrast and sign are
            unknown.
        boundary: `"no-flux"` or `"periodic"` if the picture is such a whole domain. By default its
            edges are unknown.
        method: `"spectral"`, or `"fd"` for finite differences on the picture's own pixels.
        bounds: For any free parameter, `(low, high)` within its valid range.
        priors: For any free parameter, the range that holds 95% of your belief.
        scale: The length of one model unit in the observation's unit, or its starting value.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        turing: The pattern grew from a uniform state, so keep to parameters where that happens.
        margin: The least growth rate of the pattern, and decay rate of a uniform perturbation, as
            a share of the state's slowest kinetic rate.
        starts: How many sets of parameters to descend from, each with both signs.
        seed: Decides the starts, the noise added to the picture, and the simulation's noise.
        simulate: Grow the fitted model from noise and compare what forms.
        progress: Show progress bars.

    Returns:
        A `Fit`, whose `match` compares the model with the picture.

    Raises:
        NoAnswerError: If the model has no state like the picture near any start.

    Example:
        A transect that grew with dv = 40 gives about that value back, from a start of 30.

        >>> import jaxturing as jt
        >>> model = jt.load_model("schnakenberg", a=0.1, b=0.9, du=1.0, dv=40.0)
        >>> run = jt.simulate(model, jt.Grid(512, 128.0, "no-flux"), 400, frames=2)
        >>> picture = jt.read_observation(run.final["u"], pixel_size=0.25)
        >>> options = dict(calibrated=True, boundary="no-flux", starts=1, simulate=False)
        >>> fit = jt.fit_pattern(model.set(dv=30.0), picture, "dv", **options)
        >>> round(fit.parameters["dv"] / 40, 1)
        1.0
    """
    check_analysable(model, 1)
    box = free_coordinates(model, free, bounds, scale)
    prior = prior_of(box, priors)
    margin, starts = positive("margin", margin), whole_number("starts", starts, 1, MOST_STARTS)
    seed = checked_seed(seed)
    if boundary is not None and boundary not in BOUNDARIES:
        raise unknown_name("boundary", boundary, BOUNDARIES)
    shown = observed_fields(model, observed, species, series, times)
    dim, length = len(shown.spacing), shown.measurement.wavelength
    system = system_of(model, dim)
    method = "fd" if "neighbours" in system.form.structure.kinds else method
    task = Task(system, box, {})
    setup = FitSetup(task, shown.seen, bool(calibrated), method, _STRONG)
    pictures = _pictures(shown, boundary, setup)

    with progress_bar(f"Fitting {model.name}", 1, progress) as report:
        search = Search(task, state, margin, DEFAULT_STARTS, seed) if turing else None
        points = _starts(task, search, state, prior, length, starts, seed)
        descent, minima = _descend(setup, pictures, prior, search, points, seed, report)
    best, others = minima[0].end, minima[1:]
    z = best.point.x[:-1]
    outcome = fitted_model(*task.at(z, 0), best.point.trials[0].uniform.state)
    match = _match_of(descent.objective, minima[0])
    outcome, objections = _judge(outcome, descent, match, shown, simulate, seed, progress)

    estimates = [
        uncertainty_at(box, m.end.point.x[:-1], m.precision.matrix, prior, "the pattern")
        for m in minima
    ]
    ends = np.array([list(each.intervals.values()) for each in estimates])
    hull = zip(ends[..., 0].min(axis=0).tolist(), ends[..., 1].max(axis=0).tolist(), strict=True)
    alternatives = [
        {
            "parameters": named(box, other.end.point.x[:-1]),
            "intervals": each.intervals,
            "gain": _match_of(descent.objective, other).gain,
            "worse_by": other.end.cost - best.cost,
        }
        for other, each in zip(others, estimates[1:], strict=True)
    ]
    if not best.settled:
        warn(f"the fit was still moving at {listed(named(box, z))}. Fit again from there.")
    return Fit(
        **outcome.entries(),
        **parameter_entries(box, z, priors),
        **estimates[0]._replace(intervals=dict(zip(box.names, hull, strict=True)))._asdict(),
        **verdict(objections, outcome.run is not None),
        dim=dim,
        observed=length,
        uncertainty=shown.measurement.uncertainty,
        unit=shown.measurement.unit,
        converged=best.settled,
        alternatives=alternatives,
        match=match,
        measurement=shown.measurement,
    )


def _pictures(
    shown: ObservedFields, boundary: str | None, setup: FitSetup
) -> tuple[PreparedPicture, PreparedPicture]:
    """The part of the last frame that is explored from many starts, and all that is fitted."""
    length, dim = shown.measurement.wavelength, len(shown.spacing)

    def cut(values: np.ndarray, most_periods: float) -> PreparedPicture:
        lattice = setup.method == "fd"
        picture = prepare(values, shown.spacing, length, boundary, most_periods, lattice)
        return picture if setup.calibrated else evenly_lit(picture)

    whole = dataclasses.replace(cut(shown.values, _MOST_PERIODS[dim]), times=shown.times)
    if whole.periods.max() < _FEWEST_PERIODS:
        raise InputError(
            f"the picture holds only {whole.periods.max():.1f} wavelengths. A pattern fit needs "
            f"{_FEWEST_PERIODS} or more."
        )
    large = np.prod(whole.periods) > _WORTH_A_PART * _EXPLORED_PERIODS[dim] ** dim
    return cut(shown.values[-1:], (_EXPLORED_PERIODS if large else _MOST_PERIODS)[dim]), whole


def _starts(
    task: Task,
    search: Search | None,
    state: StateLike,
    prior: Prior,
    length: float,
    count: int,
    seed: int,
) -> list[InitialGuess]:
    box = task.coordinates
    if search is None:
        guess = np.asarray(choose_state(task.system, state))
        moves = np.random.default_rng(seed).normal(0, _START_STD, (count, len(box.names)))
        moves[0] = 0
        return [
            InitialGuess(np.clip(prior.centre + move, box.low, box.high), guess) for move in moves
        ]
    goal = Goal(np.log([length]), prior=prior if prior.given.any() else None)
    if points := scattered_guesses(search, search.solutions(goal), length, count):
        return points
    raise NoAnswerError(
        f"{task.name}: no Turing instability was found for any {', '.join(box.names)}. Free "
        "other parameters, or, for a pattern that does not grow from a uniform state, fit with "
        "--no-turing (turing=False in Python)."
    )


def _descend(
    setup: FitSetup,
    pictures: tuple[PreparedPicture, PreparedPicture],
    prior: Prior,
    search: Search | None,
    starts: list[InitialGuess],
    seed: int,
    report: Callable[[float], None],
) -> tuple[Descent, list[Minimum]]:
    part, whole = pictures
    rough = Descent(Objective(Steady, setup, part, seed), prior, search)
    signs = (1.0,) if setup.calibrated else (1.0, -1.0)
    ends = explore(rough, starts, signs, lambda done: report(_EXPLORING_SHARE * done))
    kind, strengths = (
        (Steady, (*_WEAKER, _STRONG)) if whole.times is None else (Film, [_FIRST_FRAME])
    )
    for strength in strengths if ends else ():
        objective = Objective(kind, setup._replace(strength=strength), whole, seed)
        descent = Descent(objective, prior, search)
        points = [carried_over(objective, end.point) for end in ends]
        if points[0] is not None and descent.cost(points[0]) < math.inf:
            return refine(descent, [point for point in points if point is not None])
    hint = "" if setup.task.coordinates.scale_is_free else " Check the pixel size, or free scale."
    raise NoAnswerError(
        f"{setup.model.name} has no state like the picture near any start.{hint} Try another "
        "species, other starting values or more starts."
    )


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
        noise=math.sqrt(objective.noise_power / channels),
        repeating=math.sqrt(minimum.precision.repeating / channels),
        size=list(picture.size),
        frames=len(picture.values),
        observed=picture.values[-1, 0],
        fitted=picture.values[-1, 0] - picture.contrast[0] * trial.residuals[-1, 0],
        weights=picture.weights,
    )


def _judge(
    outcome: FittedModel,
    descent: Descent,
    match: Match,
    shown: ObservedFields,
    simulate: bool,
    seed: int,
    progress: bool,
) -> tuple[FittedModel, list[str]]:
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
        kind = pattern_class(as_pictured, tuple(map(float, outcome.run.grid.spacing)))
        objections += kind_objections(kind, shown.measurement.kind)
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

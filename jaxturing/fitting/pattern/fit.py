"""`fit_pattern`: parameters from a whole picture, or from a series of them."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxturing.analysis.survey import StateLike, choose_state
from jaxturing.analysis.system import system_of
from jaxturing.errors import InputError, NoAnswerError, positive, unknown_name, warn, whole_number
from jaxturing.fitting.coordinates import free_coordinates
from jaxturing.fitting.outcome import named, outcome_at, parameter_entries, verdict
from jaxturing.fitting.pattern.descent import Descent
from jaxturing.fitting.pattern.film import Film
from jaxturing.fitting.pattern.inputs import Shown, as_shown
from jaxturing.fitting.pattern.judge import judge, match_of
from jaxturing.fitting.pattern.lighting import evenly_lit
from jaxturing.fitting.pattern.minima import Minimum, carried_over, explore, refine
from jaxturing.fitting.pattern.objective import Objective
from jaxturing.fitting.pattern.picture import Picture, prepare
from jaxturing.fitting.pattern.starts import Start, spread_out
from jaxturing.fitting.pattern.steady import Setting, Steady
from jaxturing.fitting.priors import Prior, Priors, prior_of
from jaxturing.fitting.result import Fit, listed
from jaxturing.fitting.uncertainty import describe_spread
from jaxturing.fitting.wavelength.evaluation import Task
from jaxturing.fitting.wavelength.search import DEFAULT_STARTS, Goal, Search
from jaxturing.model import Model, as_model
from jaxturing.progress import progress_bar
from jaxturing.space.linearise import structure

BOUNDARIES = ("no-flux", "periodic")
# By dimension, the most wavelengths a side: of the part that is fitted, and of that explored.
_MOST_PERIODS, _EXPLORED_PERIODS = {1: 256, 2: 16}, {1: 256, 2: 8}
_FEWEST_PERIODS = 2.5
# A strong tether finds a steady state from anywhere. A weak one leaves the model more to predict.
_STRONG, _WEAKER, _FIRST_FRAME = 1.0, (0.2, 0.5), 3.0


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

    - `observed`: what `measure` or `read_observation` takes or returns, showing `species` (by
      default the first). For several species, a mapping from their names to such pictures.
    - `series`, `times`: fit every frame as the pattern changes, which fixes the rates too.
      `times` has each frame's time in model units, or their interval; by default the file's.
    - `calibrated`: the values are the species' own. Otherwise brightness, contrast and sign are
      unknown.
    - `boundary`: `"no-flux"` or `"periodic"` if the picture is such a whole domain. By default its
      edges are unknown.
    - `method`: `"spectral"`, or `"fd"` for finite differences on the picture's own pixels.
    - `turing`: the pattern grew from a uniform state, so keep to parameters where that happens.
    - `starts`: how many sets of parameters to descend from, each with both signs.

    The other arguments are those of `fit_wavelength`.
    """
    box = free_coordinates(as_model(model), free, bounds, scale)
    prior = prior_of(box, priors)
    margin, starts = positive("margin", margin), whole_number("starts", starts, 1, 1024)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    if boundary is not None and boundary not in BOUNDARIES:
        raise unknown_name("boundary", boundary, BOUNDARIES)
    shown = as_shown(model, observed, species, series, times)
    dim, length = len(shown.spacing), shown.measurement.wavelength
    system = system_of(model, dim)
    method = "fd" if "neighbours" in structure(model, dim).kinds else method
    setting = Setting(model, box, shown.seen, bool(calibrated), method, _STRONG)
    pictures = _pictures(shown, boundary, setting)
    task = Task(system, box, {}, dim)

    with progress_bar(f"Fitting {model.name}", 1, progress) as report:
        search = Search(task, state, margin, DEFAULT_STARTS, seed) if turing else None
        points = _starts(task, search, state, prior, length, starts, seed)
        descent, minima = _descend(setting, pictures, prior, search, points, seed, report)
    best, others = minima[0].end, minima[1:]
    z = best.point.x[:-1]
    outcome = outcome_at(task, z, 0, best.point.trials[0].uniform.state)
    match = match_of(descent.objective, minima[0])
    outcome, objections = judge(outcome, descent, match, shown, simulate, seed, progress)

    spreads = [
        describe_spread(box, m.end.point.x[:-1], m.spread.precision, prior, "the pattern")
        for m in minima
    ]
    ends = np.array([list(each.intervals.values()) for each in spreads])
    hull = zip(ends[..., 0].min(axis=0).tolist(), ends[..., 1].max(axis=0).tolist(), strict=True)
    alternatives = [
        {
            "parameters": named(box, other.end.point.x[:-1]),
            "intervals": each.intervals,
            "gain": match_of(descent.objective, other).gain,
            "worse_by": other.end.cost - best.cost,
        }
        for other, each in zip(others, spreads[1:], strict=True)
    ]
    if not best.settled:
        warn(f"the fit was still moving at {listed(named(box, z))}. Fit again from there.")
    return Fit(
        **outcome.entries(),
        **parameter_entries(box, z, priors),
        **spreads[0]._replace(intervals=dict(zip(box.names, hull, strict=True)))._asdict(),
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


def _pictures(shown: Shown, boundary: str | None, setting: Setting) -> tuple[Picture, Picture]:
    """The part of the last frame that is explored from many starts, and all that is fitted."""
    length, dim = shown.measurement.wavelength, len(shown.spacing)

    def cut(values: np.ndarray, most_periods: float) -> Picture:
        lattice = setting.method == "fd"
        picture = prepare(values, shown.spacing, length, boundary, most_periods, lattice)
        return picture if setting.calibrated else evenly_lit(picture)

    whole = dataclasses.replace(cut(shown.values, _MOST_PERIODS[dim]), times=shown.times)
    if whole.periods.max() < _FEWEST_PERIODS:
        raise InputError(
            f"the picture holds only {whole.periods.max():.1f} wavelengths. A pattern fit needs "
            f"{_FEWEST_PERIODS} or more."
        )
    # A part needs a compilation of its own, which pays only if it is much smaller.
    large = np.prod(whole.periods) > 2 * _EXPLORED_PERIODS[dim] ** dim
    return cut(shown.values[-1:], (_EXPLORED_PERIODS if large else _MOST_PERIODS)[dim]), whole


def _starts(
    task: Task,
    search: Search | None,
    state: StateLike,
    prior: Prior,
    length: float,
    count: int,
    seed: int,
) -> list[Start]:
    box = task.coordinates
    if search is None:
        guess = np.asarray(choose_state(task.system, state))
        moves = np.random.default_rng(seed).normal(0, 0.3, (count, len(box.names)))
        moves[0] = 0
        return [Start(np.clip(prior.centre + move, box.low, box.high), guess) for move in moves]
    goal = Goal(np.log([length]), prior=prior if prior.given.any() else None)
    if points := spread_out(search, search.solutions(goal), length, count):
        return points
    raise NoAnswerError(
        f"{task.name}: no Turing instability was found for any {', '.join(box.names)}. Free "
        "other parameters, or, for a pattern that does not grow from a uniform state, fit with "
        "--no-turing (turing=False in Python)."
    )


def _descend(
    setting: Setting,
    pictures: tuple[Picture, Picture],
    prior: Prior,
    search: Search | None,
    starts: list[Start],
    seed: int,
    report: Callable[[float], None],
) -> tuple[Descent, list[Minimum]]:
    part, whole = pictures
    rough = Descent(Objective(Steady, setting, part, seed), prior, search)
    signs = (1.0,) if setting.calibrated else (1.0, -1.0)
    ends = explore(rough, starts, signs, lambda done: report(0.6 * done))
    kind, strengths = (
        (Steady, (*_WEAKER, _STRONG)) if whole.times is None else (Film, [_FIRST_FRAME])
    )
    for strength in strengths if ends else ():
        objective = Objective(kind, setting._replace(strength=strength), whole, seed)
        descent = Descent(objective, prior, search)
        points = [carried_over(objective, end.point) for end in ends]
        if points[0] is not None and descent.cost(points[0]) < math.inf:
            return refine(descent, [point for point in points if point is not None])
    hint = "" if setting.box.scale_is_free else " Check the pixel size, or free scale."
    raise NoAnswerError(
        f"{setting.model.name} has no state like the picture near any start.{hint} Try another "
        "species, other starting values or more starts."
    )

"""`compare`: which of several models explains a picture, if any."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxturing.analysis.system import check_analysable
from jaxturing.errors import InputError, NoAnswerError, checked_seed, unknown_name
from jaxturing.fitting.comparison import Comparison, Contender
from jaxturing.fitting.coordinates import SCALE, free_coordinates
from jaxturing.fitting.outcome import named
from jaxturing.fitting.pattern.inputs import ObservedFields, observed_fields
from jaxturing.fitting.pattern.routes import Problem, inferred, linear_search, setup_of
from jaxturing.fitting.pattern.statistical import choice, summary
from jaxturing.fitting.pattern.statistical.criticism import criticism_of
from jaxturing.fitting.pattern.statistical.rounds import Effort, Inference
from jaxturing.fitting.priors import Z95, prior_of
from jaxturing.fitting.result import Pair
from jaxturing.model import Model, as_model, check_species
from jaxturing.models import load_model
from jaxturing.observation.result import NoPatternError
from jaxturing.observation.units import UNNAMED
from jaxturing.sweeps.cluster import connected

MOST_MODELS = 16
EFFORT = {1: Effort(3, 240, 15_000), 2: Effort(3, 180, 36_000)}  # for each model
_PRIOR_STD = math.log(4) / Z95  # 95% of the belief is within this factor of a model's own values


class _Tried(NamedTuple):
    """`misfit` is above 1 if a feature of the picture is beyond the model."""

    inference: Inference | None
    misfit: float
    objections: list[str]


def compare(
    models: Sequence[Model | str] | Mapping[str, Model | str],
    observed: Any,
    *,
    free: Mapping[str, str | Sequence[str]] | None = None,
    species: Mapping[str, str] | None = None,
    seed: int = 0,
    scheduler: Any = None,
    progress: bool = False,
) -> Comparison:
    """Rank `models` by how likely each is to have grown the `observed` pattern.

    Each grows patterns from noise, as in `fit_pattern`, with parameters within about a factor of 4
    of its own and any length scale. A model is likelier the more of those are like the picture.

    Args:
        models: Models or their names; or a mapping from labels to them.
        observed: One picture or transect, as `measure` takes or returns it.
        free: For any label, the parameters that vary. By default all do that are not zero.
        species: For any label, the species that the picture shows; by default the first.
        seed: Decides every random choice.
        scheduler: A Dask scheduler's address, cluster or client, for the simulations.
        progress: Show progress bars.

    Returns:
        A `Comparison`, whose `best` is None if no model explains the picture.

    Example:
        Noise has no pattern for any model to explain.

        >>> import numpy as np
        >>> import jaxturing as jt
        >>> noise = np.random.default_rng(0).normal(size=(64, 64))
        >>> result = jt.compare(["schnakenberg", "brusselator"], noise)
        >>> result.best, [entry.probability for entry in result.models]
        (None, [0.0, 0.0])
    """
    labelled, seed = _labelled(models), checked_seed(seed)
    free, species = (_by_label(k, v, labelled) for k, v in (("free", free), ("species", species)))
    for label, name in species.items():
        check_species(labelled[label], [name])
    for model in labelled.values():
        check_analysable(model, 1)
    if isinstance(observed, Mapping) and not hasattr(observed, "coords"):
        raise InputError("compare takes one picture. Say what it shows with species.")
    try:
        problems = {}
        for label, model in labelled.items():
            shown = observed_fields(model, observed, species.get(label), False, None)
            observed = shown.measurement
            problems[label] = _problem(model, shown, free.get(label), seed, progress)
    except NoPatternError as error:
        return Comparison(
            models=[_contender(k, _Tried(None, 0, [str(error)]), 0) for k in labelled]
        )
    with connected(scheduler) as client:
        tried = {label: _tried(problem, client) for label, problem in problems.items()}
    chances = _probabilities(tried, np.random.default_rng(seed))
    order = sorted(tried, key=lambda label: (-chances[label], tried[label].misfit))
    scenes = [each.inference.scene for each in tried.values() if each.inference]
    return Comparison(
        models=[_contender(label, tried[label], chances[label]) for label in order],
        measurement=observed,
        _picture=Pair(scenes[0].fullest, None, scenes[0].window_size) if scenes else None,
    )


def _labelled(models: Any) -> dict[str, Model]:
    if not isinstance(models, Mapping | list | tuple) or not 1 <= len(models) <= MOST_MODELS:
        raise InputError(f"compare takes a list of 1 to {MOST_MODELS} models, or of their names.")
    given = models.values() if isinstance(models, Mapping) else models
    loaded = [load_model(model) if isinstance(model, str) else as_model(model) for model in given]
    labels = list(map(str, models)) if isinstance(models, Mapping) else [m.name for m in loaded]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"two models are named {twice[0]}. Give a mapping from labels to models.")
    return dict(zip(labels, loaded, strict=True))


def _by_label(what: str, given: Any, labelled: dict[str, Model]) -> Mapping[str, Any]:
    if not isinstance(given or {}, Mapping):
        first = next(iter(labelled))
        raise InputError(f"{what} = {given!r} names no model. Write {{{first!r}: {given!r}}}.")
    for label in given or {}:
        if label not in labelled:
            raise unknown_name("model", label, labelled)
    return given or {}


def _problem(model: Model, shown: ObservedFields, free: Any, seed: int, progress: bool) -> Problem:
    if SCALE in model.params:
        raise InputError(f"{model.name} has a parameter named {SCALE}. To compare it, rename that.")
    if free is None:
        free = [name for name, value in model.params.items() if np.any(value)]
    names = [*(free.split(",") if isinstance(free, str) else free), SCALE]
    box = free_coordinates(model, names)
    prior = prior_of(box, None)
    prior.std[np.array(box.names) != SCALE] = _PRIOR_STD
    return Problem(shown, setup_of(model, box, shown), prior, seed, progress)


def _tried(problem: Problem, client: Any) -> _Tried:
    shown = problem.shown
    try:
        search, _ = linear_search(problem)
    except NoAnswerError:
        return _Tried(None, math.inf, ["no Turing instability was found near its parameters."])
    # Lengths with no named unit may well be the model's own.
    hinted = shown.measurement.unit == UNNAMED
    inference = inferred(problem, search, EFFORT[len(shown.spacing)], client, hinted)
    if inference.draws is None:
        return _Tried(None, math.inf, ["it formed no pattern in the simulations."])
    return _Tried(inference, *criticism_of(inference, inference.draws))


def _probabilities(tried: dict[str, _Tried], random: np.random.Generator) -> dict[str, float]:
    chances = dict.fromkeys(tried, 0.0)
    if all(each.objections for each in tried.values()):
        return chances
    grown = {label: each.inference for label, each in tried.items() if each.inference}
    shares = choice.probabilities(list(grown.values()), random)
    explains = np.array([not tried[label].objections for label in grown])
    # A model that lacks a feature is never likelier than one that has them all.
    misfits = np.array([tried[label].misfit for label in grown])
    shares = np.where(
        explains, shares, np.minimum(shares, shares[explains].max()) / (1 + misfits**4)
    )
    return chances | dict(zip(grown, (shares / shares.sum()).tolist(), strict=True))


def _contender(label: str, tried: _Tried, probability: float) -> Contender:
    parameters, nearest, inference = {}, None, tried.inference
    if inference is not None and inference.draws is not None:
        draws = inference.draws.of_sign(next(iter(inference.draws.signs)))
        parameters = named(inference.candidates.box, summary.centre(inference, draws).z)
        nearest = summary.nearest_view(inference, draws)
    return Contender(
        model=label,
        probability=float(probability),
        explained=not tried.objections,
        parameters=parameters,
        objections=tried.objections,
        _nearest=nearest,
    )

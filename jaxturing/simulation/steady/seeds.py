"""The first steady pattern on a user's grid."""

from typing import Any

import numpy as np

from jaxturing.analysis.survey import StateLike
from jaxturing.errors import NoAnswerError
from jaxturing.model import with_params
from jaxturing.simulation.initial import own_fields, start_needs_state
from jaxturing.simulation.start import uniform_state
from jaxturing.simulation.steady.domain import Pattern, Values
from jaxturing.simulation.steady.equations import Equations
from jaxturing.simulation.steady.on_grid import OnGrid


def steady_start(domain: OnGrid, values: Values, near: Any, state: StateLike) -> Pattern:
    """That `near` some fields; or else near the model's own start, its uniform state, or zero."""
    guesses = [near]
    if near is None:
        model = with_params(domain.placed, {name: np.asarray(x) for name, x in values.items()})
        uniform = uniform_state(model, domain.cells, state, False, False)
        guesses = [np.zeros(len(model.species))] if uniform is None else [uniform, 0 * uniform]
        if model.initial and (uniform is not None or not start_needs_state(model)):
            options = {"seed": 0, "perturbation": 0.0}
            guesses.insert(0, own_fields(model, domain.cells, uniform, options, 0.0))
    for fields in guesses:
        guess = domain.pattern_near(fields, values)
        equations = Equations.about(guess)
        found = equations.settled(equations.with_speeds(guess))
        if found and (domain.model.signed or (found.fields > -0.01 * equations.units).all()):
            return found
    at = ", ".join(f"{name} = {value:g}" for name, value in values.items())
    raise NoAnswerError(
        f"{domain.model.name} has no steady or travelling state near "
        f"{'its start' if near is None else 'the given fields'} at {at}. Simulate until it "
        "has settled, and give that run (--initial, near=); or start at another value."
    )

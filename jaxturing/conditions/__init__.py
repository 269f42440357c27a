"""The closed conditions that the papers derive, checked against the general analysis."""

from jaxturing.analysis.report import Analysis, analyze
from jaxturing.conditions import competition, turing
from jaxturing.conditions.report import Conditions, Rule
from jaxturing.errors import InputError
from jaxturing.model import Model, as_model
from jaxturing.models.alonso import Interference
from jaxturing.models.anguelov import ANGUELOV_PAIR, ANGUELOV_RING, SupportedPair
from jaxturing.models.guin import GUIN
from jaxturing.models.stucchi import STUCCHI

__all__ = ["conditions_of", "paper_conditions"]

_RULES: list[tuple[object, Rule]] = [
    (GUIN.function, turing.guin),
    (STUCCHI.function, turing.stucchi),
    (Interference, turing.alonso),
    (ANGUELOV_PAIR.function, competition.linear_pair),
    (SupportedPair, competition.any_pair),
    (ANGUELOV_RING.function, competition.ring),
]


def _rule(model: Model) -> Rule | None:
    function = model.function
    return next((rule for key, rule in _RULES if key is function or key is type(function)), None)


def conditions_of(analysis: Analysis) -> Conditions | None:
    """The conditions for a finished analysis; None if the model's paper derives none."""
    rule = _rule(analysis.model)
    return rule and Conditions(analysis.model.source, rule(analysis))


def paper_conditions(model: Model) -> Conditions:
    """Which of its paper's conditions a model meets, and by what margin.

    For `guin`, `stucchi`, `alonso`, `anguelov_pair` and `anguelov_ring`, and for models from
    `alonso_model` and `anguelov_pair_model`.
    """
    if (rule := _rule(as_model(model))) is None:
        raise InputError(
            f"no closed conditions are known for {model.name}. Use analyze, or give guin, stucchi, "
            "alonso, anguelov_pair or anguelov_ring (a dimensional form after nondimensionalize)."
        )
    return Conditions(model.source, rule(analyze(model)))

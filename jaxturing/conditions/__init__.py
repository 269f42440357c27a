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

    Each inequality is evaluated in the closed form of the paper in `model.source`, and the
    conclusion is checked against the general analysis.

    Args:
        model: `guin`, `stucchi`, `alonso`, `anguelov_pair` or `anguelov_ring`, or a model from
            `alonso_model` or `anguelov_pair_model`.

    Returns:
        The `Conditions`, with one of its `cases` for each state that they apply to.

    Example:
        Without support, Anguelov and Phiri's species invade each other at the rates 1 − b/d and
        1 − c/a, so both persist.

        >>> import jaxturing as jt
        >>> model = jt.load_model("anguelov_pair", beta=0, a=2, b=1, c=1, d=4)
        >>> (case,) = jt.paper_conditions(model).cases
        >>> [round(condition.margin, 6) for condition in case.conditions], case.holds
        ([0.75, 0.5], True)
    """
    if (rule := _rule(as_model(model))) is None:
        raise InputError(
            f"no closed conditions are known for {model.name}. Use analyze, or give guin, stucchi, "
            "alonso, anguelov_pair or anguelov_ring (a dimensional form after nondimensionalize)."
        )
    return Conditions(model.source, rule(analyze(model)))

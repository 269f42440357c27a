"""The theorems of Anguelov and Phiri on when competitors persist."""

import math
from typing import Any

from jaxturing.analysis.report import Analysis, State
from jaxturing.conditions.report import Case, Condition
from jaxturing.space.grid import Grid

_BOTH = "Both species persist"


def _alone(k: float, alpha: float, mu: float, beta: float) -> float:
    """The positive root of (1 + βθ)(k + μ − αθ) = μ, in a form that holds at β = 0."""
    middle = alpha - beta * (k + mu)
    return 2 * k / (middle + math.sqrt(middle**2 + 4 * alpha * beta * k))


def _exclusion(k: float, alpha: float, mu: float, pressure: float) -> float:
    """The β past which residents hold off an invader whose rate is k − pressure·θ."""
    excess = alpha - pressure
    slack = mu - excess * k / pressure
    return 0.0 if excess <= 0 else excess / slack if slack > 0 else math.inf


def _residents(analysis: Analysis, name: str) -> list[State]:
    """The states in which `name` lives alone."""
    return [s for s in analysis.states if [k for k, v in s.values.items() if v > 0] == [name]]


def _persistence(
    analysis: Analysis, rates: tuple[float, float], values: dict[str, float], note: str = ""
) -> list[Case]:
    conditions = [
        Condition("Theorem 1, u", "u invades v alone: g1(0, q) > 0", rates[0]),
        Condition("Theorem 1, v", "v invades u alone: g2(p, 0) > 0", rates[1]),
    ]
    found = all(s.regime == "unstable" for name in "uv" for s in _residents(analysis, name))
    return [Case("Invasion", _BOTH, conditions, found, values, note)]


def linear_pair(analysis: Analysis) -> list[Case]:
    a, b, c, d, beta, mu = (float(analysis.model.params[k]) for k in (*"abcd", "beta", "mu"))
    p, q = _alone(1, a, mu, beta), _alone(1, d, mu, beta)
    first, second = _exclusion(1, a, mu, c), _exclusion(1, d, mu, b)
    values = {"p": p, "q": q, "beta_1": first, "beta_2": second, "beta_crit": max(first, second)}
    note = "Past beta_1 v cannot invade, past beta_2 u cannot, and past beta_crit neither can."
    return _persistence(analysis, (1 - b * q, 1 - c * p), values, note)


def any_pair(analysis: Analysis) -> list[Case]:
    first, second = _residents(analysis, "u"), _residents(analysis, "v")
    if not len(first) == len(second) == 1:
        assumption = Condition("3", "each species alone has one positive steady state", None)
        note = f"u has {len(first)} and v has {len(second)}. analyze lists their invasion rates."
        return [Case("Invasion", "Theorem 1 applies", [assumption], False, note=note)]
    pair: Any = analysis.model.function
    p, q, params = first[0].values["u"], second[0].values["v"], analysis.model.params
    rates = float(pair.g1(0.0, q, params)), float(pair.g2(p, 0.0, params))
    return _persistence(analysis, rates, {"p": p, "q": q})


def ring(analysis: Analysis) -> list[Case]:
    from jaxturing.simulation.equilibrium import equilibrium  # the simulator is slow to import

    model = analysis.model
    k, alpha, mu, beta = (float(model.params[name]) for name in ("k", "alpha", "mu", "beta"))
    theta = _alone(k, alpha, mu, beta)
    found = equilibrium(model, Grid(4), [[theta, 0, theta, 0]]).regime == "stable"
    condition = Condition("14", "empty sites stay empty: θ* > k/2", theta - k / 2)
    values = {"theta": theta, "beta_crit": _exclusion(k, alpha, mu, 2)}
    note = "Theorem 4: beta_crit is finite if mu > (alpha − 2)·k/2. The ring's length is even."
    return [Case("At (θ*, 0, θ*, 0, …)", "It attracts", [condition], found, values, note)]

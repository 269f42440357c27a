"""Predator and prey with any growth function and functional response.

Alonso, Bartumeus and Catalan, "Mutual interference between predators can give rise to Turing
spatial patterns", appendix A.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.errors import InputError
from jaxturing.model import Fields, Model
from jaxturing.parameters import Constraint, Parameters
from jaxturing.space import Space

PreyGrowth = Callable[[Array, Parameters], Any]
Response = Callable[[Array, Array, Parameters], Any]

_SOURCE = (
    "Alonso, Bartumeus and Catalan (2002), Mutual interference between predators can give rise "
    "to Turing spatial patterns, eq. A.1, A.2"
)
_SHARED = {"e": 1.0, "mu": 0.75, "dn": 1.0, "dp": 40.0}


@dataclass(frozen=True)
class Interference:
    """Equations A.1 and A.2. Equal functions give equal objects, which share compiled code."""

    f: PreyGrowth
    g: Response

    def __call__(self, y: Fields, p: Parameters, space: Space) -> Fields:
        prey, predator = y
        eaten = self.g(prey, predator, p) * predator
        return (
            self.f(prey, p) * prey - eaten + p.dn * space.laplacian(prey),
            p.e * eaten - p.mu * predator + p.dp * space.laplacian(predator),
        )


def alonso_model(
    f: PreyGrowth, g: Response, params: Mapping[str, Any] | None = None, **options: Any
) -> Model:
    """Alonso's predator and prey, with your own per-capita growth and functional response.

        ∂N/∂t = f(N, p)·N − g(N, P, p)·P + dn ∇²N
        ∂P/∂t = e·g(N, P, p)·P − mu·P + dp ∇²P

    Alonso, Bartumeus and Catalan, "Mutual interference between predators can give rise to Turing
    spatial patterns", equations A.1 and A.2.

    Args:
        f: The prey's per-capita growth rate, `f(N, p)`.
        g: The rate at which one predator eats, `g(N, P, p)`.
        params: The parameters of `f` and `g`, and any change to e = 1, mu = 0.75, dn = 1 and
            dp = 40.
        **options: Those of `Model`.

    Returns:
        A `Model` of `prey` and `predator`, which `paper_conditions` accepts.

    Example:
        With logistic growth and a linear response, N = mu/e and P = 1 − N.

        >>> import jaxturing as jt
        >>> model = jt.alonso_model(lambda N, p: 1 - N, lambda N, P, p: N)
        >>> {name: round(x, 6) for name, x in jt.analyze(model).state.values.items()}
        {'prey': 0.75, 'predator': 0.25}
    """
    for name, function in (("f", f), ("g", g)):
        if not callable(function):
            raise InputError(f"{name} = {function!r} is not a function. Give f(N, p), g(N, P, p).")
    own = dict(params or {})
    defaults: dict[str, Any] = {
        "name": "alonso_model",
        "source": _SOURCE,
        "equations": _equations("f(prey)", "g(prey, predator)"),
    }
    ranges = dict.fromkeys(_SHARED, "positive") | dict(options.pop("ranges", None) or {})
    return Model(
        Interference(f, g),
        species=("prey", "predator"),
        params=own | _SHARED | own,
        ranges=ranges,
        **(defaults | options),
    )


def _equations(f: str, g: str) -> dict[str, str]:
    return {
        "prey": f"{f}*prey - {g}*predator + dn*laplacian(prey)",
        "predator": f"e*{g}*predator - mu*predator + dp*laplacian(predator)",
    }


def _logistic(prey: Array, p: Parameters) -> Array:
    return p.r * (1 - prey / p.K)


def _beddington(prey: Array, predator: Array, p: Parameters) -> Array:
    crowding = p.b + p.h * prey + p.w * predator
    # A ratio-dependent response is 0/0 where both species are absent, and nothing is eaten there.
    return p.beta * prey / jnp.where(crowding == 0, 1.0, crowding)


def _crowding(p: Parameters) -> Any:
    return p.b + p.h + p.w


def _remedy(p: Parameters) -> str:
    return "Raise b, h or w above 0."


_RATIO = {"r": 1.0, "K": 1.0, "beta": 1.5, "b": 0.0, "h": 1.0, "w": 1.0, **_SHARED}

ALONSO = alonso_model(
    _logistic,
    _beddington,
    _RATIO,
    name="alonso",
    ranges={
        **dict.fromkeys(["r", "K", "beta"], "positive"),
        **dict.fromkeys(["b", "h", "w"], "non-negative"),
    },
    constraints=[Constraint("b + h + w", _crowding, _remedy)],
    presets={
        "ratio_dependent": _RATIO,
        "beddington": {**_RATIO, "b": 0.02, "w": 0.8},
        "prey_dependent": {**_RATIO, "b": 0.5, "w": 0.0},
    },
    domain={"shape": (128, 128), "size": (200.0, 200.0), "boundary": "no-flux"},
    equations=_equations("r*(1 - prey/K)", "beta*prey/(b + h*prey + w*predator)"),
)

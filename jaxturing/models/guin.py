"""Bazykin kinetics with cross-diffusion.

Guin, "Spatial patterns through Turing instability in a reaction–diffusion predator–prey model".
"""

import numpy as np

from jaxturing.model import Fields, Model
from jaxturing.parameters import Constraint, Parameters
from jaxturing.space import Space


def _guin(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    predation = p.epsilon * u * v / (u + p.alpha)
    lap_u, lap_v = space.laplacian(u), space.laplacian(v)
    return (
        u * (1 - u) - predation + p.d11 * lap_u + p.d12 * lap_v,
        predation - p.gamma * v - p.delta * v**2 + p.d21 * lap_u + p.d22 * lap_v,
    )


def _determinant(p: Parameters) -> np.ndarray:
    return p.d11 * p.d22 - p.d12 * p.d21


def _remedy(p: Parameters) -> str:
    return f"Raise d22 above {np.max(p.d12 * p.d21 / p.d11):.6g}."


_DEFAULT = {
    **{"alpha": 0.3, "gamma": 0.2, "delta": 0.5, "epsilon": 1.0},
    **{"d11": 0.1, "d12": 0.1, "d21": 0.1, "d22": 6.0},
}
_FIG3 = {"alpha": 0.52, "gamma": 0.02, "epsilon": 1.5, "d12": 0.4, "d21": 1.8}
_PANELS: dict[str, dict[str, float]] = {
    "fig3a": {**_FIG3, "d22": 10},
    "fig3c": {**_FIG3, "d22": 30},
    "fig3e": {**_FIG3, "d22": 40},
    "fig4a": {"d12": 1e-5},
    "fig4c": {"d12": 0.1185},
    "fig4e": {"d12": 0.15},
    "fig4g": {"d12": 0.2},
    "fig5a": {},
    "fig5c": {"d21": 0.2},
    "fig5e": {"d21": 0.3},
    "fig6a": {"d12": 0, "d21": 0},
    "fig6c": {"d12": 0, "d21": 0, "d22": 10},
    "fig6e": {"d12": 0, "d21": 0, "d22": 40},
}

GUIN = Model(
    _guin,
    name="guin",
    species=("u", "v"),
    params=_DEFAULT,
    ranges={
        **dict.fromkeys(["alpha", "epsilon", "d11", "d22"], "positive"),
        **dict.fromkeys(["gamma", "delta"], "non-negative"),
        **dict.fromkeys(["d12", "d21"], "any"),
    },
    constraints=[Constraint("d11*d22 - d12*d21", _determinant, _remedy)],
    presets={name: {**_DEFAULT, **changes} for name, changes in _PANELS.items()},
    domain={"shape": (200, 200), "size": (200.0, 200.0), "boundary": "no-flux"},
    equations={
        "u": "u*(1 - u) - epsilon*u*v/(u + alpha) + d11*laplacian(u) + d12*laplacian(v)",
        "v": "epsilon*u*v/(u + alpha) - gamma*v - delta*v^2 + d21*laplacian(u) + d22*laplacian(v)",
    },
    source="Guin (2015), Spatial patterns through Turing instability in a reaction–diffusion "
    "predator–prey model, eq. 2.2",
)

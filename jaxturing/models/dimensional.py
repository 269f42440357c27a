"""The dimensional forms of `stucchi` (eq. A1) and `guin` (eq. 2.1)."""

import numpy as np

from jaxturing.model import Fields, Model
from jaxturing.models.guin import GUIN
from jaxturing.models.stucchi import STUCCHI
from jaxturing.parameters import Constraint, Parameters
from jaxturing.space import Space


def _stucchi(y: Fields, p: Parameters, space: Space) -> Fields:
    x1, x2 = y
    return (
        x1 * (p.r1 - p.a1 * x1 + (p.b11 * x1 + p.b12 * x2) * (1 - p.c1 * x1))
        + p.d1 * space.laplacian(x1),
        x2 * (p.r2 - p.a2 * x2 + (p.b21 * x1 + p.b22 * x2) * (1 - p.c2 * x2))
        + p.d2 * space.laplacian(x2),
    )


def _guin(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    encounters = u * v / (u + p.c)
    lap_u, lap_v = space.laplacian(u), space.laplacian(v)
    return (
        p.r * u * (1 - u / p.k) - p.a * encounters + p.D11 * lap_u + p.D12 * lap_v,
        p.b * encounters - p.d * v - p.h * v**2 + p.D21 * lap_u + p.D22 * lap_v,
    )


def _with_diffusion(table: dict[str, float]) -> dict[str, float]:
    """The paper gives only d2/d1. With d1 = r1, lengths are those of its figures."""
    kinetic = {name: value for name, value in table.items() if name not in ("delta", "gamma")}
    return {**kinetic, "d1": table["r1"], "d2": table["delta"] * table["r1"]}


_TABLES = {name: _with_diffusion(table) for name, table in STUCCHI.presets.items()}

STUCCHI_DIMENSIONAL = Model(
    _stucchi,
    name="stucchi_dimensional",
    species=("X1", "X2"),
    params=_TABLES["table3"],
    ranges={name: STUCCHI.ranges.get(name, "positive") for name in _TABLES["table3"]},
    presets=_TABLES,
    domain=STUCCHI.domain,
    equations={
        "X1": "X1*(r1 - a1*X1 + (b11*X1 + b12*X2)*(1 - c1*X1)) + d1*laplacian(X1)",
        "X2": "X2*(r2 - a2*X2 + (b21*X1 + b22*X2)*(1 - c2*X2)) + d2*laplacian(X2)",
    },
    source=STUCCHI.source.partition(", eq.")[0] + ", eq. A1",
)


def _determinant(p: Parameters) -> np.ndarray:
    return p.D11 * p.D22 - p.D12 * p.D21


def _remedy(p: Parameters) -> str:
    return f"Raise D22 above {np.max(p.D12 * p.D21 / p.D11):.6g}."


GUIN_DIMENSIONAL = Model(
    _guin,
    name="guin_dimensional",
    species=("u", "v"),
    # The paper gives no dimensional values. These convert to the default of `guin`.
    params={
        **{"r": 0.5, "k": 100.0, "a": 2.0, "b": 0.5, "c": 30.0, "d": 0.1, "h": 0.01},
        **{"D11": 0.05, "D12": 0.2, "D21": 0.0125, "D22": 3.0},
    },
    ranges={
        **dict.fromkeys(["r", "k", "a", "b", "c", "D11", "D22"], "positive"),
        **dict.fromkeys(["d", "h"], "non-negative"),
        **dict.fromkeys(["D12", "D21"], "any"),
    },
    constraints=[Constraint("D11*D22 - D12*D21", _determinant, _remedy)],
    domain=GUIN.domain,
    equations={
        "u": "r*u*(1 - u/k) - a*u*v/(u + c) + D11*laplacian(u) + D12*laplacian(v)",
        "v": "b*u*v/(u + c) - d*v - h*v^2 + D21*laplacian(u) + D22*laplacian(v)",
    },
    source=GUIN.source.partition(", eq.")[0] + ", eq. 2.1",
)

"""Predator and prey with saturating intraspecific interactions.

Stucchi, Galeano and Vasquez, "Pattern formation induced by intraspecific interactions in a
predator-prey system". The parameters are those of its tables; the fields are dimensionless.
"""

from jaxturing.model import Fields, Model
from jaxturing.parameters import Parameters
from jaxturing.space import Space


def reduced(p: Parameters) -> Parameters:
    """The dimensionless groups of the paper's appendix A."""
    prey, predator = p.c1 * p.r1, p.c2 * p.r1
    return Parameters(
        {
            **{"s": p.r2 / p.r1, "q1": p.a1 / prey, "q2": p.a2 / predator},
            **{"p11": p.b11 / prey, "p12": p.b12 / predator},
            **{"p21": p.b21 / prey, "p22": p.b22 / predator},
        }
    )


def _stucchi(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    g = reduced(p)
    return (
        p.gamma * u * (1 - g.q1 * u + (g.p11 * u + g.p12 * v) * (1 - u)) + space.laplacian(u),
        p.gamma * v * (g.s - g.q2 * v + (g.p21 * u + g.p22 * v) * (1 - v))
        + p.delta * space.laplacian(v),
    )


def _table(*values: float) -> dict[str, float]:
    names = ("r1", "r2", "b11", "b12", "b21", "b22", "a1", "a2", "c1", "c2", "delta")
    return {**dict(zip(names, values, strict=True)), "gamma": 1.0}


_TABLES = {
    "table1": _table(0.1, 0.01, 0, -0.00101, 0.015, 0, 1e-5, 0.005, 0.002, 0.005, 182),
    "table2": _table(
        1e-4, 0.6, 0.0019, -7.5e-4, 9.1e-4, -0.0019, 5e-4, 6.25e-4, 0.001251, 0.001, 19
    ),
    "table3": _table(0.9, 1e-5, 0.00155, -0.001, 7.5e-4, 0.001, 0.001, 0.001, 1e-4, 1e-4, 45),
    "table4": _table(
        0.02999, -0.090151, 0.00191, -0.0023515, 0.00105, 0.0055, 0.0021, 5e-4, 0.001, 5e-4, 0.357
    ),
}

STUCCHI = Model(
    _stucchi,
    name="stucchi",
    species=("u", "v"),
    params=_TABLES["table3"],
    ranges={
        **dict.fromkeys(["r1", "c1", "c2", "delta", "gamma"], "positive"),
        **dict.fromkeys(["a1", "a2"], "non-negative"),
        **dict.fromkeys(["r2", "b11", "b12", "b21", "b22"], "any"),
    },
    presets={
        **_TABLES,
        "fig8": {**_TABLES["table4"], "b11": 0.001915, "delta": 0.474},
        "fig10": {**_TABLES["table4"], "b11": 0.001911, "delta": 0.392},
    },
    domain={"shape": (1200,), "size": (120.0,), "boundary": "periodic"},
    equations={
        "u": "gamma/r1*u*(r1 - a1*u/c1 + (b11*u/c1 + b12*v/c2)*(1 - u)) + laplacian(u)",
        "v": "gamma/r1*v*(r2 - a2*v/c2 + (b21*u/c1 + b22*v/c2)*(1 - v)) + delta*laplacian(v)",
    },
    source="Stucchi, Galeano and Vasquez (2019), Pattern formation induced by intraspecific "
    "interactions in a predator-prey system, eq. 1, 2, 5, 6",
)

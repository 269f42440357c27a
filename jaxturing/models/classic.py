"""The textbook models."""

from jaxturing.model import Fields, Model
from jaxturing.parameters import Parameters
from jaxturing.space import Space


def _schnakenberg(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    return (
        p.a - u + u**2 * v + p.du * space.laplacian(u),
        p.b - u**2 * v + p.dv * space.laplacian(v),
    )


SCHNAKENBERG = Model(
    _schnakenberg,
    name="schnakenberg",
    species=("u", "v"),
    params={"a": 0.1, "b": 0.9, "du": 1.0, "dv": 40.0},
    ranges={"a": "non-negative", "b": "positive", "du": "positive", "dv": "positive"},
    presets={
        "spots": {"a": 0.1, "b": 0.9, "du": 1.0, "dv": 40.0},
        "stripes": {"a": 0.025, "b": 1.55, "du": 1.0, "dv": 20.0},
    },
    equations={"u": "a - u + u^2*v + du*laplacian(u)", "v": "b - u^2*v + dv*laplacian(v)"},
    source="Schnakenberg (1979), Simple chemical reaction systems with limit cycle behaviour",
)


def _brusselator(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    return (
        p.a - (p.b + 1) * u + u**2 * v + p.du * space.laplacian(u),
        p.b * u - u**2 * v + p.dv * space.laplacian(v),
    )


BRUSSELATOR = Model(
    _brusselator,
    name="brusselator",
    species=("u", "v"),
    params={"a": 4.5, "b": 7.5, "du": 2.0, "dv": 16.0},
    ranges=dict.fromkeys(["a", "b", "du", "dv"], "positive"),
    equations={
        "u": "a - (b + 1)*u + u^2*v + du*laplacian(u)",
        "v": "b*u - u^2*v + dv*laplacian(v)",
    },
    source="Prigogine and Lefever (1968), Symmetry breaking instabilities in dissipative systems II",
)


def _lengyel_epstein(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    reaction = u * v / (1 + u**2)
    return (
        p.a - u - 4 * reaction + space.laplacian(u),
        p.sigma * (p.b * (u - reaction) + p.d * space.laplacian(v)),
    )


_CIMA = {"a": 14.39, "b": 0.45, "sigma": 45.83, "d": 1.07}

LENGYEL_EPSTEIN = Model(
    _lengyel_epstein,
    name="lengyel_epstein",
    species=("u", "v"),
    params=_CIMA,
    ranges=dict.fromkeys(_CIMA, "positive"),
    presets={"cima": _CIMA},
    equations={
        "u": "a - u - 4*u*v/(1 + u^2) + laplacian(u)",
        "v": "sigma*(b*(u - u*v/(1 + u^2)) + d*laplacian(v))",
    },
    source="Lengyel and Epstein (1991), Modeling of Turing structures in the "
    "chlorite–iodide–malonic acid–starch reaction system",
)

CLASSICS = (SCHNAKENBERG, BRUSSELATOR, LENGYEL_EPSTEIN)

"""The textbook models."""

from jaxtyping import Array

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
    source="Prigogine and Lefever (1968), Symmetry breaking instabilities in dissipative "
    "systems II",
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


def _gierer_meinhardt(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    return (
        p.a - p.b * u + u**2 / (v * (1 + p.kappa * u**2)) + p.du * space.laplacian(u),
        u**2 - v + p.dv * space.laplacian(v),
    )


_UNSATURATED = {"a": 0.1, "b": 0.8, "kappa": 0.0, "du": 1.0, "dv": 40.0}

GIERER_MEINHARDT = Model(
    _gierer_meinhardt,
    name="gierer_meinhardt",
    species=("u", "v"),
    params=_UNSATURATED,
    ranges=dict.fromkeys(["a", "kappa"], "non-negative")
    | dict.fromkeys(["b", "du", "dv"], "positive"),
    presets={"spots": _UNSATURATED, "stripes": {**_UNSATURATED, "a": 0.0, "kappa": 0.2}},
    equations={
        "u": "a - b*u + u^2/(v*(1 + kappa*u^2)) + du*laplacian(u)",
        "v": "u^2 - v + dv*laplacian(v)",
    },
    source="Gierer and Meinhardt (1972), A theory of biological pattern formation",
)


def _gray_scott(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    return (
        p.F * (1 - u) - u * v**2 + p.du * space.laplacian(u),
        u * v**2 - (p.F + p.k) * v + p.dv * space.laplacian(v),
    )


_TURING = {"F": 0.04, "k": 0.058, "du": 0.3, "dv": 0.1}

GRAY_SCOTT = Model(
    _gray_scott,
    name="gray_scott",
    species=("u", "v"),
    params=_TURING,
    ranges=dict.fromkeys(_TURING, "positive"),
    # The spots have no Turing state behind them: they divide from a finite seed of v.
    presets={"turing": _TURING, "spots": {**_TURING, "F": 0.03, "k": 0.062, "du": 0.2}},
    equations={
        "u": "F*(1 - u) - u*v^2 + du*laplacian(u)",
        "v": "u*v^2 - (F + k)*v + dv*laplacian(v)",
    },
    source="Gray and Scott's kinetics, as in Pearson (1993), Complex patterns in a simple system",
)


def _klausmeier(y: Fields, p: Parameters, space: Space) -> Fields:
    """x points uphill, so water runs towards −x."""
    n, w = y
    uptake = w * n**2
    return (
        uptake - p.m * n + p.dn * space.laplacian(n),
        p.a - w - uptake + p.v * space.gradient(w)[0] + p.dw * space.laplacian(w),
    )


_SLOPE = {"a": 2.0, "m": 0.45, "v": 182.5, "dn": 1.0, "dw": 0.0}

KLAUSMEIER = Model(
    _klausmeier,
    name="klausmeier",
    species=("n", "w"),
    params=_SLOPE,
    ranges=dict.fromkeys(["a", "m", "dn"], "positive") | dict.fromkeys(["v", "dw"], "non-negative"),
    presets={"slope": _SLOPE, "flat": {**_SLOPE, "v": 0.0, "dw": 500.0}},
    equations={
        "n": "w*n^2 - m*n + dn*laplacian(n)",
        "w": "a - w - w*n^2 + v*d_dx(w) + dw*laplacian(w)",
    },
    source="Klausmeier (1999), Regular and irregular patterns in semiarid vegetation",
)


def _rietkerk(y: Fields, p: Parameters, space: Space) -> Fields:
    """Plants in g/m², soil water and surface water in mm, on flat ground; metres and days."""
    plants, soil, surface = y
    uptake = p.gmax * plants * soil / (soil + p.k1)
    infiltration = p.alpha * surface * (plants + p.k2 * p.W0) / (plants + p.k2)
    return (
        p.c * uptake - p.d * plants + p.Dp * space.laplacian(plants),
        infiltration - uptake - p.rw * soil + p.Dw * space.laplacian(soil),
        p.R - infiltration + p.Do * space.laplacian(surface),
    )


_SEMIARID = {
    **{"R": 1.1, "c": 10.0, "gmax": 0.05, "k1": 5.0, "d": 0.25},
    **{"alpha": 0.2, "k2": 5.0, "W0": 0.2, "rw": 0.2, "Dp": 0.1, "Dw": 0.1, "Do": 100.0},
}

RIETKERK = Model(
    _rietkerk,
    name="rietkerk",
    species=("P", "W", "O"),
    params=_SEMIARID,
    ranges=dict.fromkeys(_SEMIARID, "positive"),
    presets={"labyrinth": _SEMIARID, "gaps": {**_SEMIARID, "R": 1.25}},
    equations={
        "P": "c*gmax*W/(W + k1)*P - d*P + Dp*laplacian(P)",
        "W": "alpha*O*(P + k2*W0)/(P + k2) - gmax*W/(W + k1)*P - rw*W + Dw*laplacian(W)",
        "O": "R - alpha*O*(P + k2*W0)/(P + k2) + Do*laplacian(O)",
    },
    source="Rietkerk and others (2002), Self-organization of vegetation in arid ecosystems",
)


def _keller_segel(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    return (
        p.r * _logistic(y, p) + p.du * space.laplacian(u) - p.chi * space.diffusion(u, v),
        u - v + p.dv * space.laplacian(v),
    )


def _logistic(y: Fields, p: Parameters) -> Array:
    return y[0] * (1 - y[0] / p.K)


_GROWING = {"r": 1.0, "K": 1.0, "chi": 4.5, "du": 1.0, "dv": 1.0}

KELLER_SEGEL = Model(
    _keller_segel,
    name="keller_segel",
    species=("u", "v"),
    params=_GROWING,
    ranges=dict.fromkeys(["K", "du", "dv"], "positive") | {"r": "non-negative", "chi": "any"},
    presets={"growth": _GROWING, "no_growth": {**_GROWING, "r": 0.0, "chi": 1.5}},
    # Without growth the cells are conserved, and K is their mean density.
    totals={"u": _logistic},
    equations={
        "u": "r*u*(1 - u/K) + du*laplacian(u) - chi*div(u*grad(v))",
        "v": "u - v + dv*laplacian(v)",
    },
    source="Keller and Segel (1970), Initiation of slime mold aggregation viewed as an "
    "instability, with logistic growth",
)

# As a model file would write them.
TOTALS = {"keller_segel": {"u": "u*(1 - u/K)"}}

CLASSICS = (
    SCHNAKENBERG,
    BRUSSELATOR,
    LENGYEL_EPSTEIN,
    GIERER_MEINHARDT,
    GRAY_SCOTT,
    KLAUSMEIER,
    RIETKERK,
    KELLER_SEGEL,
)

"""Competitors with conspecific support: two species, a ring of groups, and a continuum.

Anguelov and Phiri, "Conspecific support in competitive systems as a pattern formation mechanism".
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.errors import InputError
from jaxturing.model import Fields, Model
from jaxturing.parameters import Parameters
from jaxturing.space import Space
from jaxturing.space.kernels import triangle

PerCapitaGrowth = Callable[[Array, Array, Parameters], Any]

_SOURCE = (
    "Anguelov and Phiri, Conspecific support in competitive systems as a pattern formation "
    "mechanism, eq. "
)


def _supported(u: Array, growth: Array, beta: Array, mu: Array) -> Array:
    """Support multiplies all of the per-capita `growth` but the death rate `mu`."""
    return u * ((1 + beta * u) * (growth + mu) - mu)


@dataclass(frozen=True)
class SupportedPair:
    """Equations 6 and 7. Equal functions give equal objects, which share compiled code."""

    g1: PerCapitaGrowth
    g2: PerCapitaGrowth

    def __call__(self, y: Fields, p: Parameters, space: Space) -> Fields:
        u, v = y
        return (
            _supported(u, self.g1(u, v, p), p.beta1, p.mu1),
            _supported(v, self.g2(u, v, p), p.beta2, p.mu2),
        )


def anguelov_pair_model(
    g1: PerCapitaGrowth,
    g2: PerCapitaGrowth,
    params: Mapping[str, Any] | None = None,
    **options: Any,
) -> Model:
    """Two competitors with conspecific support, and your own per-capita growth rates.

        du/dt = u·(1 + beta1·u)·(g1(u, v, p) + mu1) − mu1·u, and likewise for v

    Anguelov and Phiri, "Conspecific support in competitive systems as a pattern formation
    mechanism", equations 6 and 7.

    Args:
        g1: The per-capita growth rate of u without support, `g1(u, v, p)`.
        g2: That of v, `g2(u, v, p)`.
        params: The parameters of `g1` and `g2`, and any change to beta1 = beta2 = 0 and
            mu1 = mu2 = 0.
        **options: Those of `Model`.

    Returns:
        A `Model` of `u` and `v`, which `paper_conditions` accepts.

    Example:
        Weak competitors coexist where g1 = g2 = 0.

        >>> import jaxturing as jt
        >>> model = jt.anguelov_pair_model(lambda u, v, p: 3 - 2*u - v, lambda u, v, p: 3 - u - 2*v)
        >>> {name: round(x, 6) for name, x in jt.analyze(model).state.values.items()}
        {'u': 1.0, 'v': 1.0}
    """
    for name, function in (("g1", g1), ("g2", g2)):
        if not callable(function):
            raise InputError(f"{name} = {function!r} is not a function. Give {name}(u, v, p).")
    own, shared = dict(params or {}), dict.fromkeys(["beta1", "beta2", "mu1", "mu2"], 0.0)
    defaults: dict[str, Any] = {
        "name": "anguelov_pair_model",
        "source": _SOURCE + "6, 7",
        "domain": {"shape": ()},
        "equations": {
            "u": "u*(1 + beta1*u)*(g1(u, v) + mu1) - mu1*u",
            "v": "v*(1 + beta2*v)*(g2(u, v) + mu2) - mu2*v",
        },
    }
    ranges = dict.fromkeys(shared, "non-negative") | dict(options.pop("ranges", None) or {})
    return Model(
        SupportedPair(g1, g2),
        species=("u", "v"),
        params=own | shared | own,
        ranges=ranges,
        **(defaults | options),
    )


def _pair(y: Fields, p: Parameters, space: Space) -> Fields:
    u, v = y
    return (
        _supported(u, 1 - p.a * u - p.b * v, p.beta, p.mu),
        _supported(v, 1 - p.c * u - p.d * v, p.beta, p.mu),
    )


def _ring(y: Fields, p: Parameters, space: Space) -> Fields:
    (u,) = y
    return (_supported(u, p.k - p.alpha * u - space.neighbours(u), p.beta, p.mu),)


def _continuum(y: Fields, p: Parameters, space: Space) -> Fields:
    (u,) = y
    support = space.convolve(triangle(p.L1), u * (1 + p.beta * u))
    resource = p.k + p.mu - p.alpha * space.convolve(triangle(p.L2), u)
    rate = p.r * support * resource - p.mu * u
    return (jnp.where((u <= 0) & (rate < 0), 0.0, rate),)


_PAIR = {"a": 2.1, "b": 1.0, "c": 2.0, "d": 1.1, "beta": 5.0, "mu": 0.5}
_RING = {"k": 3.0, "alpha": 2.1, "mu": 0.5, "beta": 5.0}
_FIG6 = {**_RING, "r": 1.0, "L1": 0.8, "L2": 4.0}
_SUPPORT = dict.fromkeys(["beta", "mu"], "non-negative")

ANGUELOV_PAIR = Model(
    _pair,
    name="anguelov_pair",
    species=("u", "v"),
    params=_PAIR,
    ranges=dict.fromkeys("abcd", "positive") | _SUPPORT,
    presets={"fig1": {**_PAIR, "beta": 0}, "fig2": _PAIR},
    domain={"shape": ()},
    equations={
        "u": "u*(1 + beta*u)*(1 + mu - a*u - b*v) - mu*u",
        "v": "v*(1 + beta*v)*(1 + mu - c*u - d*v) - mu*v",
    },
    source=_SOURCE + "8, 9",
)

ANGUELOV_RING = Model(
    _ring,
    name="anguelov_ring",
    species=("u",),
    params=_RING,
    ranges=dict.fromkeys(["k", "alpha"], "positive") | _SUPPORT,
    domain={"shape": (100,), "size": (100.0,), "boundary": "periodic"},
    equations={"u": "u*(1 + beta*u)*(k + mu - alpha*u - neighbours(u)) - mu*u"},
    source=_SOURCE + "11",
)

ANGUELOV = Model(
    _continuum,
    name="anguelov",
    species=("u",),
    params=_FIG6,
    ranges=dict.fromkeys(["k", "alpha", "r", "L1", "L2"], "positive") | _SUPPORT,
    presets={"fig6": _FIG6, "fig7": {**_FIG6, "L1": 1.0, "L2": 3.0}},
    floor=True,
    domain={"shape": (512,), "size": (40.0,), "boundary": "periodic"},
    equations={"u": "where(u <= 0 and rate < 0, 0, rate)"},
    definitions={
        "rate": "r*convolve(triangle(L1), u*(1 + beta*u))"
        "*(k + mu - alpha*convolve(triangle(L2), u)) - mu*u"
    },
    source=_SOURCE + "17",
)

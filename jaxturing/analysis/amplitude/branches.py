"""The steady solutions of the amplitude equations, and the growth rates at which they are stable.

With σ the growth rate, each of three waves at 120° obeys

    dA₁/dt = σ A₁ + q Ā₂ Ā₃ − g |A₁|² A₁ − h (|A₂|² + |A₃|²) A₁.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.analysis.amplitude.expansion import Expansion
from jaxturing.codes import PATTERNS, Prediction

KINDS = PATTERNS[Prediction.SPOTS : Prediction.MIXED]


def _quotient(top: Array, bottom: Array, defined: Array, otherwise: float) -> Array:
    """A quotient whose derivatives stay finite where it is not `defined`."""
    return jnp.where(defined, top / jnp.where(defined, bottom, 1.0), otherwise)


def _root(square: Array) -> Array:
    zero_or_nan = jnp.where(square == 0, 0.0, jnp.nan)
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1.0)), zero_or_nan)


def stripe_amplitude(terms: Expansion, growth: Array) -> Array:
    """|A|; NaN on the side of onset that has no stripes."""
    return _root(_quotient(growth, terms.cubic, terms.cubic != 0, jnp.nan))


def hexagon_amplitudes(terms: Expansion, growth: Array) -> tuple[Array, Array]:
    """The two real A with A₁ = A₂ = A₃: positive for spots, negative for holes, NaN if none.

    The first is the one that can be stable. The second passes through 0 at onset.
    """
    q, saturation = terms.quadratic, terms.cubic + 2 * terms.cross
    root = _root(q**2 + 4 * saturation * growth)
    exists = ~jnp.isnan(root)
    total = q + jnp.where(q < 0, -1, 1) * jnp.where(exists, root, 0.0)
    return (
        _quotient(total, 2 * saturation, exists & (saturation > 0), jnp.nan),
        _quotient(-2 * growth, total, exists & (total != 0), jnp.nan),
    )


def stable_ranges(terms: Expansion, planar: bool) -> Array:
    """For each of `KINDS`, the growth rates between which it is stable; NaN if there are none."""
    q, g, h = terms.quadratic, terms.cubic, terms.cross
    if not planar:
        lasts, ends = jnp.array([False, False, g > 0]), jnp.array([0.0, jnp.inf])
        return jnp.where(lasts[:, None], ends, jnp.nan)
    saturates, competes = g + 2 * h > 0, h > g
    fold = _quotient(-(q**2), 4 * (g + 2 * h), saturates, jnp.nan)
    hexagons = jnp.stack([fold, _quotient(q**2 * (2 * g + h), (h - g) ** 2, competes, jnp.inf)])
    stripes = jnp.stack([_quotient(q**2 * g, (h - g) ** 2, competes, jnp.nan), jnp.inf])
    # Unless g + h > 0, one wave already outgrows the other two at the fold.
    hexagons_last = saturates & (g + h > 0) & (hexagons[1] > hexagons[0]) & terms.isotropic
    stripes_last = (g > 0) & competes & (terms.square > g) & terms.isotropic
    lasts = jnp.stack([hexagons_last & (q >= 0), hexagons_last & (q <= 0), stripes_last])
    return jnp.where(lasts[:, None], jnp.stack([hexagons, hexagons, stripes]), jnp.nan)


def is_stable(terms: Expansion, growth: Array, planar: bool) -> Array:
    low, high = stable_ranges(terms, planar).T
    return (low <= growth) & (growth < high)


def expected_pattern(terms: Expansion, growth: Array, planar: bool) -> Array:
    """An index into `PATTERNS`. Below onset it is the pattern that onset brings."""
    if not planar:
        return jnp.array(Prediction.STRIPES)
    growth = jnp.maximum(growth, 0)
    stable, q = is_stable(terms, growth, planar), terms.quadratic
    # Where nothing is stable, the quadratic term still decides which hexagons outgrow the rest.
    outgrown = growth >= jnp.fmax(*stable_ranges(terms, planar)[:2, 1])
    return jnp.select(
        [~terms.isotropic, stable.sum() > 1, stable.any(), outgrown | (q == 0)],
        [
            Prediction.NONE,
            Prediction.MIXED,
            Prediction.SPOTS + jnp.argmax(stable),
            Prediction.MIXED,
        ],
        jnp.where(q > 0, Prediction.SPOTS, Prediction.HOLES),
    )

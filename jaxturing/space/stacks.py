"""The transform of a stack of concentric balls, which any radial profile is.

Summing the balls afresh takes over a thousand cosines a wavenumber. The sum holds no wave shorter
than 2π, so it is tabulated instead, as polynomial pieces that are exact to round-off.
"""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

LIMIT = 250  # of k·radius: the balls resolve no more
_BALLS, _TERMS = 96, 15


def stack_transform(profile: Callable[[Array], Array], x: Array, dim: int) -> Array:
    """Of −profile′(s) ds balls of each radius s up to 1. It is 0 past `LIMIT`."""
    radii, pieces = _table(dim)
    with jax.ensure_compile_time_eval():
        s = jnp.asarray(radii)
        slope = jax.jvp(lambda s: profile(s) + 0 * s, (s,), (jnp.ones_like(s),))[1]
        coefficients = jnp.matmul(pieces, -slope, precision="highest").astype(x.dtype)
    inside = jnp.abs(x) < LIMIT
    x = jnp.where(inside, jnp.abs(x), 0.0)
    piece = jnp.round(x / 2).astype(int)
    offset, value = x - 2 * piece, jnp.zeros_like(x)
    for row in coefficients[::-1]:
        value = value * offset + row[piece]
    return jnp.where(inside, value, 0.0)


@cache
def _table(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The radii, and each ball's weighted polynomials about x = 0, 2, 4, …: (power, x, ball)."""
    from scipy import special  # slow to import, and few kernels need it

    nodes, weights = np.polynomial.legendre.leggauss(_BALLS)
    radii, offsets = (nodes + 1) / 2, np.polynomial.chebyshev.chebpts1(_TERMS)
    x = np.abs(np.add.outer(offsets, np.arange(0, LIMIT + 1, 2)))[..., None] * radii
    x = np.maximum(x, 1e-30)
    radial = {1: 2 * np.sin(x), 2: 2 * math.pi * special.j1(x)}.get(dim)
    balls = (4 * math.pi * special.spherical_jn(1, x) if radial is None else radial) / x
    values = (weights / 2 * radii**dim * balls).reshape(_TERMS, -1)
    powers = np.linalg.solve(np.vander(offsets, increasing=True), values)
    return radii, powers.reshape(balls.shape)

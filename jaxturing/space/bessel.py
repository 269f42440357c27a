"""2·J1(x)/x, the transform of a disc, with derivatives of any order at any argument."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_SWITCH = 25.0
# Poisson's integral of cos(x cos θ) sin²θ has a periodic integrand, so the midpoint rule is
# exact to round-off while the nodes outnumber x. Symmetry halves them.
_NODES = 16
_ANGLES = (np.arange(_NODES) + 0.5) * math.pi / (2 * _NODES)
_WEIGHTS = 2 * np.sin(_ANGLES) ** 2 / _NODES
# Hankel's expansion: at x = 25 the term after these is below 1e-16.
_HANKEL = np.cumprod([1.0] + [(4 - (2 * j - 1) ** 2) / (8 * j) for j in range(1, 18)])


def jinc(x: Array) -> Array:
    x = jnp.abs(x)
    small = x < _SWITCH
    near, far = jnp.where(small, x, 0.0), jnp.where(small, _SWITCH, x)
    nodes, weights = np.cos(_ANGLES).astype(x.dtype), _WEIGHTS.astype(x.dtype)
    integral = jnp.sum(weights * jnp.cos(near[..., None] * nodes), axis=-1)

    def series(coefficients: np.ndarray) -> Array:
        return jnp.polyval(jnp.asarray(coefficients[::-1], x.dtype), -1 / far**2)

    even, odd = series(_HANKEL[0::2]), series(_HANKEL[1::2]) / far
    j1 = ((even + odd) * jnp.sin(far) + (odd - even) * jnp.cos(far)) / jnp.sqrt(math.pi * far)
    return jnp.where(small, integral, 2 * j1 / far)

"""The φ functions of many small matrices at once: φ_j(A) = Σ Aⁿ/(n + j)!.

Scaling, a Taylor series and doubling use no eigenvectors and no division, so tiny and repeated
eigenvalues are as accurate as any. Matrices have the axes (row, i, j, …), as in `space.stacked`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import largest, total
from jaxturing.numerics.reductions import reductions
from jaxturing.space.grid import along

_LAST_FACTORIAL = {64: 14, 32: 9}  # by precision: enough for a scaled size of 1/2


def _product(a: Array, b: Array) -> Array:
    """Of matrices with the axes (row, function, i, j, …)."""
    return total(a[:, :, :, k, None] * b[:, :, None, k] for k in range(a.shape[3]))


def _size(a: Array) -> Array:
    """Its binary logarithm. The species' units must not count, so it is read off a² and a³ too."""
    n, species = a.shape[1], range(a.shape[1])
    diagonals = [[a[:, i, i] for i in species]]
    for power in (a, _product(a[:, None], a[:, None])[:, 0])[: n - 1]:
        products = power * a.swapaxes(1, 2)
        diagonal = total(products[:, :, k] for k in species)
        diagonals.append([diagonal[:, i] for i in species])
    sizes = [largest(map(jnp.abs, diagonal)) for diagonal in diagonals]
    found = jnp.stack(reductions([], sizes, sizes[0].ndim)[1]).ravel()
    return (jnp.log2(found) / np.arange(1, len(sizes) + 1, dtype=found.dtype)).max() + math.log2(n)


def phi_functions(a: Array, last: int) -> tuple[Array, Array]:
    """exp − 1 and φ_1 to φ_last, along a new second axis: of `a`/2, and of `a`.

    exp − 1 stands in for exp, or slow modes would lose digits at each doubling.
    """
    real, rank = jnp.finfo(a.dtype).dtype, a.ndim + 1
    doublings = jnp.clip(jnp.nan_to_num(jnp.ceil(_size(a)) + 1), 1, 100)
    small = a[:, None] * jnp.exp2(-doublings)
    identity = np.eye(a.shape[1], dtype=real).reshape(*a.shape[1:3], *[1] * (a.ndim - 3))
    highest = _LAST_FACTORIAL[jnp.finfo(real).bits]
    series = jnp.array([0, *(1 / math.factorial(j) for j in range(1, highest + 1))], real)

    def horner(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        latest = _product(small, carry[0]) + series[highest - done] * identity
        place = jnp.minimum(highest - done, last)
        return latest, jax.lax.dynamic_update_slice_in_dim(carry[1], latest, place, 1)

    empty = jnp.zeros((len(a), last + 1, *a.shape[1:]), a.dtype)
    phi = jax.lax.fori_loop(0, highest + 1, horner, (jnp.zeros_like(small), empty))[1]

    def by_function(values: list[float]) -> np.ndarray:
        return along(1, rank, np.array(values, real))

    def doubled(phi: Array) -> Array:
        """φ_j(2A) = 2⁻ʲ [(1 + exp A) φ_j + Σ φ_i/(j − i)!], summed over 0 < i < j."""
        orders = range(last + 1)
        lower = (
            by_function([1 / math.factorial(j - i) if j > i else 0 for j in orders])
            * phi[:, i, None]
            for i in range(1, last)
        )
        whole = total([_product(phi[:, :1], phi), 2 * phi, *lower])
        return by_function([2.0**-j for j in orders]) * whole

    count = doublings.astype(int)
    return jax.lax.fori_loop(0, count, lambda _, both: (both[1], doubled(both[1])), (phi, phi))

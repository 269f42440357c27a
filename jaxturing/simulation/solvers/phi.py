"""The φ functions of many small matrices at once: φ_j(A) = Σ Aⁿ/(n + j)!.

Scaling, a Taylor series and doubling use no eigenvectors and no division, so tiny and repeated
eigenvalues are as accurate as any.
"""

import math
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.numerics.linear import Matrix

_LAST_FACTORIAL = 14  # enough for a scaled size of 1/2
_MOST_UNROLLED = 3


def packed(matrix: Matrix, shape: tuple[int, ...] = ()) -> Any:
    """For many species, one array with the matrix's axes first, and then at least `shape`.

    Entry by entry, the work to compile grows as the cube of their number.
    """
    if len(matrix) <= _MOST_UNROLLED:
        return matrix
    shape = jnp.broadcast_shapes(shape, *(jnp.shape(x) for row in matrix for x in row))
    return jnp.stack([jnp.stack([jnp.broadcast_to(x, shape) for x in row]) for row in matrix])


def product(a: Any, b: Any) -> Any:
    if not isinstance(a, list):
        return jnp.einsum("ik...,kj...->ij...", a, b, precision="highest")
    n = range(len(a))
    return [[reduce(jnp.add, [a[i][k] * b[k][j] for k in n]) for j in n] for i in n]


def _plus_identity(a: Any, weight: float | Array) -> Any:
    if not isinstance(a, list):
        return a + weight * jnp.expand_dims(jnp.eye(len(a), dtype=a.dtype), range(2, a.ndim))
    return [[x + weight if i == j else x for j, x in enumerate(row)] for i, row in enumerate(a)]


def _doubled(phi: list[Matrix]) -> list[Matrix]:
    """φ_j(2A) = 2⁻ʲ [(1 + exp A) φ_j + Σ φ_i/(j − i)!], summed over 0 < i < j."""
    both = _plus_identity(phi[0], 2)

    def entry(j: int, own: Array, *lower: Array) -> Array:
        terms = (x / math.factorial(j - i) for i, x in enumerate(lower, 1))
        return sum(terms, own) / 2**j

    return [
        jax.tree.map(lambda *x, j=j: entry(j, *x), product(both, f), *phi[1:j])
        for j, f in enumerate(phi)
    ]


def phi_functions(a: Matrix, last: int) -> tuple[list[Matrix], list[Matrix]]:
    """exp − 1 and φ_1 to φ_last of `a`/2, and of `a`. Its entries must have one shape and type.

    exp − 1 stands in for exp, or slow modes would lose digits at each doubling.
    """
    n = range(len(a))
    # The species' units must not count towards the size, so it is read off a² and a³ too.
    square = product(a, a)
    powers = [(1, a), (2, square), (3, product(square, a))][: len(a)]
    sizes = [jnp.abs(power[i][i]).max() ** (1 / order) for order, power in powers for i in n]
    size = len(a) * reduce(jnp.maximum, sizes)
    doublings = jnp.clip(jnp.nan_to_num(jnp.ceil(jnp.log2(size)) + 1), 1, 100).astype(int)
    small = jax.tree.map(lambda x: x * jnp.ldexp(jnp.ones_like(size), -doublings), a)

    series = [1 / math.factorial(j) for j in range(_LAST_FACTORIAL, last - 1, -1)]
    highest, _ = jax.lax.scan(
        lambda total, c: (_plus_identity(product(small, total), c), None),
        jax.tree.map(jnp.zeros_like, a),
        jnp.array(series, size.dtype),
    )
    phi = [highest]
    for j in reversed(range(last)):
        phi.insert(0, _plus_identity(product(small, phi[0]), 1 / math.factorial(j) if j else 0.0))
    half = jax.lax.fori_loop(1, doublings, lambda _, phi: _doubled(phi), phi)
    return half, _doubled(half)

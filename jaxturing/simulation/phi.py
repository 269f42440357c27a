"""The φ functions of many small matrices at once: φ_j(A) = Σ Aⁿ/(n + j)!.

Scaling, a Taylor series and doubling use no eigenvectors and no division, so tiny and repeated
eigenvalues are as accurate as any.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.space.linearise import Matrix

_TERMS = 12  # of φ3, enough for a scaled size of 1/2


class Phi(NamedTuple):
    one: Matrix
    two: Matrix
    three: Matrix


def product(a: Matrix, b: Matrix) -> Matrix:
    n = range(len(a))
    return [[reduce(jnp.add, [a[i][k] * b[k][j] for k in n]) for j in n] for i in n]


def _plus_identity(a: Matrix, weight: float | Array) -> Matrix:
    return [[x + weight if i == j else x for j, x in enumerate(row)] for i, row in enumerate(a)]


def phi_functions(a: Matrix) -> tuple[Phi, Phi]:
    """φ1 to φ3 of `a`/2, and of `a`. Its entries must have one shape and type."""
    n = range(len(a))
    # The species' units must not count towards the size, so it is read off a² and a³ too.
    square = product(a, a)
    powers = [(1, a), (2, square), (3, product(square, a))][: len(a)]
    sizes = [jnp.abs(power[i][i]).max() ** (1 / order) for order, power in powers for i in n]
    size = len(a) * reduce(jnp.maximum, sizes)
    doublings = jnp.clip(jnp.nan_to_num(jnp.ceil(jnp.log2(size)) + 1), 1, 100).astype(int)
    small = jax.tree.map(lambda x: x * jnp.ldexp(jnp.ones_like(size), -doublings), a)

    coefficients = jnp.array([1 / math.factorial(j + 3) for j in range(_TERMS)][::-1], size.dtype)
    three, _ = jax.lax.scan(
        lambda total, c: (_plus_identity(product(small, total), c), None),
        jax.tree.map(jnp.zeros_like, a),
        coefficients,
    )
    two = _plus_identity(product(small, three), 1 / 2)
    one = _plus_identity(product(small, two), 1)

    def double(carry: tuple[Matrix, Phi]) -> tuple[Matrix, Phi]:
        # exp(A) − 1 is carried, not exp(A), or slow modes would lose digits at each doubling.
        growth, phi = carry
        both = _plus_identity(growth, 2)
        one, two, three = (product(both, f) for f in phi)
        return product(both, growth), Phi(
            jax.tree.map(lambda x: x / 2, one),
            jax.tree.map(lambda x, p1: (x + p1) / 4, two, phi.one),
            jax.tree.map(lambda x, p1, p2: (x + p2 + p1 / 2) / 8, three, phi.one, phi.two),
        )

    start = (product(small, one), Phi(one, two, three))
    half = jax.lax.fori_loop(1, doublings, lambda _, carry: double(carry), start)
    return half[1], double(half)[1]

"""The eigenvalues of 3×3 matrices, entry by entry.

Close roots of the characteristic cubic are known to only half the digits. So the cubic gives just
the root that lies apart from the others, and Wielandt's deflation leaves those in a 2×2 matrix
(Wilkinson, The Algebraic Eigenvalue Problem, 1965, chapter 9). No step depends on the units of
the species.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array

Matrix = list[list[Array]]
_CYCLES = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
_ROUND_OFF = 16  # in units of the precision: what a few sums and products can leave of a zero


@jax.jit
def deflate(matrix: Matrix) -> tuple[Array, Matrix]:
    """One eigenvalue, real if `matrix` is, and a 2×2 matrix with the other two. Differentiable."""
    entries = [entry for row in matrix for entry in row]
    entries = [x.astype(jnp.result_type(*entries, float)) for x in jnp.broadcast_arrays(*entries)]
    matrix = [entries[:3], entries[3:6], entries[6:]]
    root = _isolated_root(matrix)

    # The principal minors of M − λ are each species' participation in the mode. The largest pivots.
    first, second, third = map(jnp.abs, _minors(_shifted(matrix, root, _size(matrix))))
    turns = [[[matrix[i][j] for j in order] for i in order] for order in _CYCLES]
    (_, r1, r2), (c1, a, b), (c2, c, d) = jax.tree.map(
        lambda x, y, z: jnp.where(
            first >= jnp.maximum(second, third), x, jnp.where(second >= third, y, z)
        ),
        *turns,
    )
    diagonal, across = (root - a) * (root - d), b * c
    noise = _ROUND_OFF * jnp.finfo(root.dtype).eps * (jnp.abs(diagonal) + jnp.abs(across))
    triple = jnp.abs(diagonal - across) <= noise
    # The eigenvector is (1, x1, x2).
    inverse = 1 / jnp.where(triple, 1, diagonal - across)
    x1, x2 = ((root - d) * c1 + b * c2) * inverse, ((root - a) * c2 + c * c1) * inverse
    rest = [[a - x1 * r1, b - x1 * r2], [c - x2 * r1, d - x2 * r2]]
    return root, jax.tree.map(lambda x, y: jnp.where(triple, x, y), [[root, 0], [0, root]], rest)


def _size(matrix: Matrix) -> Array:
    """What to divide the entries by, so that products of three do not overflow."""
    size = reduce(jnp.maximum, map(jnp.abs, jax.tree.leaves(jax.lax.stop_gradient(matrix))))
    return jnp.where(size == 0, 1, size)


def _shifted(matrix: Matrix, value: Array, size: Array) -> Matrix:
    """(M − value) / size."""
    scale = 1 / size
    return [
        [(entry - value if i == j else entry) * scale for j, entry in enumerate(row)]
        for i, row in enumerate(matrix)
    ]


def _minors(m: Matrix) -> list[Array]:
    return [m[j][j] * m[k][k] - m[j][k] * m[k][j] for _, j, k in _CYCLES]


def _determinant(m: Matrix) -> Array:
    terms = [m[0][i] * (m[1][j] * m[2][k] - m[1][k] * m[2][j]) for i, j, k in _CYCLES]
    return reduce(jnp.add, terms)


@jax.custom_jvp
def _isolated_root(matrix: Matrix) -> Array:
    size, mean = _size(matrix), (matrix[0][0] + matrix[1][1] + matrix[2][2]) / 3
    centred = _shifted(matrix, mean, size)
    p, q = reduce(jnp.add, _minors(centred)), _determinant(centred)
    radius = jnp.maximum(jnp.sqrt(jnp.abs(p)), jnp.cbrt(jnp.abs(q)))
    scale = 1 / jnp.where(radius == 0, 1, radius)
    root = mean + size * radius * _outermost_root(p * scale**2, q * scale**2 * scale)
    # A slow rate beside fast ones has lost its digits to the mean. A Newton step restores them.
    shifted = _shifted(matrix, root, size)
    step = _determinant(shifted) / reduce(jnp.add, _minors(shifted))
    return root + jnp.where(jnp.abs(step) < radius / 8, size * step, 0)


@_isolated_root.defjvp
def _isolated_root_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Array, Array]:
    # Differentiates det(M − λ) = 0. The rule calls the function itself, so it holds at every order.
    (matrix,), (change,) = primals, tangents
    root = _isolated_root(matrix)
    shifted = _shifted(matrix, root, _size(matrix))
    minors = _minors(shifted)
    slope = reduce(jnp.add, minors)
    noise = _ROUND_OFF * jnp.finfo(root.dtype).eps * reduce(jnp.add, map(jnp.abs, minors))
    # A multiple root has a derivative only if it moves as one, and so with the mean.
    triple = jnp.abs(slope) <= noise
    _, pull = jax.jvp(_determinant, (shifted,), (change,))
    drift = (change[0][0] + change[1][1] + change[2][2]) / 3
    return root, jnp.where(triple, drift, pull / jnp.where(triple, 1, slope))


def _outermost_root(p: Array, q: Array) -> Array:
    """The largest root of t³ + pt = q, by Cardano's formula; for real p and q the largest real one.

    The roots sum to zero, so it is at least its own size away from the others.
    """
    discriminant = q**2 / 4 + p**3 / 27
    if jnp.iscomplexobj(p):
        half_gap = jnp.sqrt(discriminant)
        cube = q / 2 + jnp.where((q * half_gap.conj()).real < 0, -half_gap, half_gap)
        # Of the three cube roots u, the one most nearly in line with v = −p/3u gives most u + v.
        turn = jnp.angle(cube) / 3
        turn += jnp.pi / 3 * 2 * (2 * jnp.round((jnp.angle(-p) - 2 * turn) * 1.5 / jnp.pi))
        u = jnp.cbrt(jnp.abs(cube)) * jnp.exp(1j * turn)
        return u - p / (3 * jnp.where(u == 0, 1, u))
    half_gap = jnp.sqrt(jnp.abs(discriminant))
    u = jnp.cbrt(jnp.abs(q) / 2 + half_gap)
    of_three = 2 * jnp.sqrt(jnp.abs(p) / 3) * jnp.cos(jnp.arctan2(half_gap, jnp.abs(q) / 2) / 3)
    return jnp.copysign(jnp.where(discriminant > 0, u - p / (3 * u), of_three), q)

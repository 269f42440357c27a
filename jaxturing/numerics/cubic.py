"""The eigenvalues of 3×3 matrices, entry by entry.

Close roots of the characteristic cubic are known to only half the digits. So the cubic gives just
the root that lies apart from the others, and Wielandt's deflation leaves those in a 2×2 matrix
(Wilkinson, The Algebraic Eigenvalue Problem, 1965, chapter 9). No step depends on the units of
the species.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.numerics.arrays import (
    Array,
    epsilon,
    largest,
    namespace,
    total,
    traced_once,
    without_derivatives,
)
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.split_complex import squared

_CYCLES = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
_NEWTON_STEPS = 5  # they leave 10⁻¹⁰ at worst, which the step on the matrix removes
_ROUND_OFF = 16  # in units of the precision: what a few sums and products can leave of a zero


@traced_once
def deflate(matrix: Matrix) -> tuple[Array, Matrix]:
    """One eigenvalue, real if `matrix` is, and a 2×2 matrix with the other two. Differentiable."""
    xp, entries = namespace(matrix), [entry for row in matrix for entry in row]
    if xp is jnp:
        dtype = jnp.result_type(*entries, float)
        entries = [x.astype(dtype) for x in jnp.broadcast_arrays(*entries)]
    matrix = [entries[:3], entries[3:6], entries[6:]]
    root = _isolated_root(matrix) if xp is np else _differentiable_root(matrix)
    # The principal minors of M − λ are each species' participation in the mode. The largest pivots.
    first, second, third = map(squared, _minors(_shifted(matrix, root, _size(matrix))))
    is_first, is_second = first >= xp.maximum(second, third), second >= third

    def turned(i: int, j: int) -> Array:
        x, y, z = (matrix[order[i]][order[j]] for order in _CYCLES)
        return xp.where(is_first, x, xp.where(is_second, y, z))

    r1, r2, c1, a, b, c2, c, d = (turned(*divmod(place, 3)) for place in range(1, 9))
    diagonal, across = (root - a) * (root - d), b * c
    triple = abs(diagonal - across) <= _ROUND_OFF * epsilon() * (abs(diagonal) + abs(across))
    # The eigenvector is (1, x1, x2).
    inverse = 1 / xp.where(triple, 1, diagonal - across)
    x1, x2 = ((root - d) * c1 + b * c2) * inverse, ((root - a) * c2 + c * c1) * inverse
    return root, [
        [xp.where(triple, root, a - x1 * r1), xp.where(triple, 0, b - x1 * r2)],
        [xp.where(triple, 0, c - x2 * r1), xp.where(triple, root, d - x2 * r2)],
    ]


def _size(matrix: Matrix) -> Array:
    """What to divide the entries by, so that products of three do not overflow."""
    size = largest(abs(entry) for row in without_derivatives(matrix) for entry in row)
    return size + (size == 0)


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
    return total(m[0][i] * (m[1][j] * m[2][k] - m[1][k] * m[2][j]) for i, j, k in _CYCLES)


def _isolated_root(matrix: Matrix) -> Array:
    size, mean = _size(matrix), (matrix[0][0] + matrix[1][1] + matrix[2][2]) / 3
    xp, centred = namespace(size), _shifted(matrix, mean, size)
    p, q = total(_minors(centred)), _determinant(centred)
    radius = xp.maximum(xp.sqrt(abs(p)), xp.cbrt(abs(q)))
    scale = 1 / (radius + (radius == 0))
    root = mean + size * radius * _outermost_root(p * scale**2, q * scale**2 * scale)
    # A slow rate beside fast ones has lost its digits to the mean. A Newton step restores them.
    shifted = _shifted(matrix, root, size)
    step = _determinant(shifted) / total(_minors(shifted))
    return root + xp.where(abs(step) < radius / 8, size * step, 0)


_differentiable_root = jax.custom_jvp(_isolated_root)


@_differentiable_root.defjvp
def _root_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Array, Array]:
    # Differentiates det(M − λ) = 0. The rule calls the function itself, so it holds at every order.
    (matrix,), (change,) = primals, tangents
    root = _differentiable_root(matrix)
    shifted = _shifted(matrix, root, _size(matrix))
    minors = _minors(shifted)
    slope = total(minors)
    # A multiple root has a derivative only if it moves as one, and so with the mean.
    triple = abs(slope) <= _ROUND_OFF * epsilon() * total(map(abs, minors))
    _, pull = jax.jvp(_determinant, (shifted,), (change,))
    drift = (change[0][0] + change[1][1] + change[2][2]) / 3
    return root, jnp.where(triple, drift, pull / jnp.where(triple, 1, slope))


def _outermost_root(p: Array, q: Array) -> Array:
    """The largest root of t³ + pt = q, for |p| and |q| up to 1; if they are real, a real root.

    The roots sum to zero, so it is at least its own size away from the others.
    """
    xp = namespace(p)
    if not np.iscomplexobj(p):
        # Newton's method descends to it from above, ten times sooner than cosines would give it.
        root = 4 / 3
        for _ in range(_NEWTON_STEPS):
            root = (2 * root * root * root + abs(q)) / (3 * root * root + p)
        return xp.copysign(root, q)
    half_gap = xp.sqrt(q * q / 4 + p * p * p / 27)
    cube = q / 2 + xp.where((q * half_gap.conj()).real < 0, -half_gap, half_gap)
    # Cardano: of the three cube roots u, the one most in line with v = −p/3u gives most u + v.
    turn = xp.angle(cube) / 3
    turn += np.pi / 3 * 2 * (2 * xp.round((xp.angle(-p) - 2 * turn) * 1.5 / np.pi))
    u = xp.cbrt(abs(cube)) * xp.exp(1j * turn)
    return u - p / (3 * xp.where(u == 0, 1, u))

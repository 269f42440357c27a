"""Small linear systems, one in each lane, by Gauss–Jordan elimination with partial pivoting.

A matrix is indexed `matrix[i][j]`: nested lists of arrays, or an array with those axes first.
XLA fuses separate arrays far better than a batch of matrices.
LAPACK is not used, since a batched call of it can deadlock XLA's thread pool.

Higham, Accuracy and Stability of Numerical Algorithms (2002), section 14.4.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.numerics.arrays import Array, for_loop, namespace, stacked
from jaxturing.numerics.split_complex import squared

Matrix = Any


def eliminate(matrix: Matrix, columns: Matrix, least: Any = 0.0) -> tuple[Matrix, Array]:
    """X in `matrix` X = `columns`, and the determinant. A pivot of zero is taken as `least`."""
    n = len(matrix)
    if n == 1:
        return [[entry / matrix[0][0] for entry in columns[0]]], matrix[0][0]
    if n == 2:
        (a, b), (c, d) = matrix
        pairs, scale = list(zip(*columns, strict=True)), 1 / (a * d - b * c)
        first = [(d * e - b * f) * scale for e, f in pairs]
        return [first, [(a * f - c * e) * scale for e, f in pairs]], a * d - b * c
    rows = stacked([[*left, *right] for left, right in zip(matrix, columns, strict=True)])
    xp, index = namespace(rows), np.arange(n).reshape(n, *[1] * (rows.ndim - 1))

    def clear(j: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, determinant = state
        chosen = xp.where(index[:, 0] >= j, squared(rows[:, j]), -1).argmax(axis=0)
        row = xp.take_along_axis(rows, chosen[None, None], axis=0)[0]
        pivot = xp.where(row[j] == 0, least, row[j])
        rows, row = xp.where(index == chosen, rows[j], rows), row * (1 / pivot)
        rows = xp.where(index == j, row, rows - rows[:, j][:, None] * row)
        return rows, xp.where(
            determinant == 0, 0, determinant * xp.where(chosen == j, pivot, -pivot)
        )

    rows, determinant = for_loop(n, clear, (rows, xp.ones_like(rows[0, 0])))
    return rows[:, n:], determinant


@jax.jit
def solve(matrix: Array, rhs: Array) -> Array:
    """x in `matrix` x = `rhs`, with derivatives of every order. Not finite if it is singular."""

    def solved(matrix: Array, rhs: Array) -> Array:
        return stacked(eliminate(matrix, rhs[:, None])[0])[:, 0]

    rhs = rhs.astype(jnp.result_type(matrix, rhs))
    if len(rhs) <= 2:
        return solved(matrix, rhs)
    return jax.lax.custom_linear_solve(
        lambda x: (matrix * x).sum(axis=1),
        rhs,
        solve=lambda _, b: solved(matrix, b),
        transpose_solve=lambda _, b: solved(matrix.swapaxes(0, 1), b),
    )


@jax.custom_jvp
def determinant(matrix: Array) -> Array:
    """Of one matrix. Its derivatives are the cofactors, so they hold where it is singular."""
    return eliminate(matrix, matrix[:, :1])[1]


@determinant.defjvp
def _determinant_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    units = jnp.eye(len(matrix), dtype=matrix.dtype)

    def cofactor(row: Array, column: Array) -> Array:
        return determinant(jnp.where(row[:, None] == 1, column, matrix))

    cofactors = jax.vmap(jax.vmap(cofactor, (None, 0)), (0, None))(units, units)
    return determinant(matrix), (cofactors * change).sum()

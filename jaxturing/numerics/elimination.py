"""Gauss–Jordan elimination with partial pivoting, in array operations that batch without LAPACK.

Higham, Accuracy and Stability of Numerical Algorithms (2002), section 14.4.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def eliminate(matrix: Array, rhs: Array) -> tuple[Array, Array]:
    """The solution, which is not finite if `matrix` is singular, and the determinant's factors."""
    n = len(rhs)
    index = jnp.arange(n)

    def clear(column: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, factors = carry
        chosen = jnp.argmax(jnp.where(index >= column, jnp.abs(rows[:, column]), -1))
        here = index == column
        pivot_row = rows[chosen]
        pivot = pivot_row[column]
        rows = jnp.where((index == chosen)[:, None], rows[column], rows)
        cleared = rows - rows[:, column, None] / jnp.where(pivot == 0, 1, pivot) * pivot_row
        factors = jnp.where(here, jnp.where(chosen == column, pivot, -pivot), factors)
        return jnp.where(here[:, None], pivot_row / pivot, cleared), factors

    rows = jnp.column_stack([matrix, rhs])
    rows, factors = jax.lax.fori_loop(0, n, clear, (rows, jnp.zeros(n, rows.dtype)))
    return rows[:, n], factors


@jax.jit
def linear_solve(matrix: Array, rhs: Array) -> Array:
    """The solution, with derivatives of every order."""
    return jax.lax.custom_linear_solve(
        lambda x: (matrix * x).sum(axis=1),
        rhs.astype(jnp.result_type(matrix, rhs)),
        solve=lambda _, b: eliminate(matrix, b)[0],
        transpose_solve=lambda _, b: eliminate(matrix.T, b)[0],
    )


@jax.custom_jvp
def determinant(matrix: Array) -> Array:
    """Its derivatives are the cofactors, so they hold at a singular matrix too."""
    return eliminate(matrix, matrix[0])[1].prod()


@determinant.defjvp
def _determinant_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    units = jnp.eye(len(matrix), dtype=matrix.dtype)

    def cofactor(row: Array, column: Array) -> Array:
        return determinant(jnp.where(row[:, None] == 1, column, matrix))

    cofactors = jax.vmap(jax.vmap(cofactor, (None, 0)), (0, None))(units, units)
    return determinant(matrix), (cofactors * change).sum()

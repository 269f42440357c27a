"""Linear algebra of small matrices, safe to run in batches on several threads.

A batched LAPACK call waits for XLA's thread pool from within it, and so can deadlock. So linear
systems are solved without it, and eigenvalues come from closed forms or one matrix at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

from jaxturing.numerics import elimination
from jaxturing.numerics.cubic import deflate
from jaxturing.space.linearise import Matrix, dense


def solve(matrix: Array, rhs: Array) -> Array:
    if len(rhs) == 1:
        return rhs / matrix[0]
    if len(rhs) > 2:
        return elimination.linear_solve(matrix, rhs)
    (a, b), (c, d) = matrix
    return jnp.stack([d * rhs[0] - b * rhs[1], a * rhs[1] - c * rhs[0]]) / (a * d - b * c)


def determinant(matrix: Array) -> Array:
    # JAX has closed forms for these two sizes, and calls LAPACK for the rest.
    return jnp.linalg.det(matrix) if len(matrix) in (2, 3) else elimination.determinant(matrix)


def as_root(residual: Callable[[Array], Array], root: Array) -> Array:
    """Give a known `root` of `residual` the derivatives of the implicit function theorem."""

    def tangent_solve(linear: Callable[[Array], Array], rhs: Array) -> Array:
        if rhs.ndim == 0:
            return rhs / linear(jnp.ones_like(rhs))
        return solve(jax.jacfwd(linear)(jnp.zeros_like(rhs)), rhs)

    return jax.lax.custom_root(residual, jax.lax.stop_gradient(root), lambda _, x: x, tangent_solve)


def leading_eigenvalue(matrix: Matrix) -> tuple[Array, Array]:
    """The real and imaginary part of the eigenvalue furthest right.

    Of a conjugate pair it is the one above the axis.
    """
    if len(matrix) == 1:
        return matrix[0][0].real, matrix[0][0].imag
    is_complex = any(jnp.iscomplexobj(entry) for row in matrix for entry in row)
    # The closed form runs far faster than LAPACK but compiles slower, so it is kept for curves.
    if len(matrix) == 3 and any(jnp.ndim(entry) for row in matrix for entry in row):
        root, rest = deflate(matrix)
        growth, frequency = leading_eigenvalue(rest)
        leads = root.real > growth
        return jnp.where(leads, root.real, growth), jnp.where(leads, root.imag, frequency)
    if len(matrix) > 2:
        value, _ = jnp.vectorize(_leading_pair, signature="(n,n)->(),(n)")(dense(matrix))
        return value.real, value.imag if is_complex else jnp.abs(value.imag)
    (a, b), (c, d) = matrix
    mean, determinant, discriminant = (a + d) / 2, a * d - b * c, ((a - d) / 2) ** 2 + b * c
    # The square root has no derivative where the eigenvalues meet.
    apart = discriminant != 0
    radicand = jnp.where(apart, discriminant if is_complex else jnp.abs(discriminant), 1.0)
    root = jnp.where(apart, jnp.sqrt(radicand), 0.0)
    # mean + root cancels when the other eigenvalue is far larger; their product does not.
    cancels = (mean * jnp.conj(root)).real < 0
    value = jnp.where(cancels, determinant / jnp.where(cancels, mean - root, 1.0), mean + root)
    if is_complex:
        return value.real, value.imag
    return jnp.where(discriminant < 0, mean, value), jnp.where(discriminant < 0, root, 0.0)


def _unbatched(routine: Callable[[Array], Any], matrix: Array) -> Any:
    """A LAPACK `routine`, which `vmap` turns into a loop on a CPU. It has no derivatives."""
    return (sequential_vmap(routine) if jax.default_backend() == "cpu" else routine)(matrix)


@jax.custom_jvp
def _leading_pair(matrix: Array) -> tuple[Array, Array]:
    values, vectors = _unbatched(jnp.linalg.eig, jnp.where(jnp.isfinite(matrix), matrix, 0.0))
    index = jnp.argmax(values.real)
    return jnp.where(jnp.isfinite(matrix).all(), values[index], jnp.nan), vectors[:, index]


@_leading_pair.defjvp
def _leading_pair_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # Differentiates M v = λ v. The rule calls the function itself, so it holds at every order.
    (matrix,), (change,) = primals, tangents
    value, vector = _leading_pair(matrix)
    n = len(vector)
    # A nudge of one round-off keeps the system solvable at a repeated eigenvalue.
    nudge = jax.lax.stop_gradient(jnp.finfo(matrix.dtype).eps * jnp.abs(matrix).max())
    bordered = jnp.block(
        [
            [(value + nudge) * jnp.eye(n) - matrix, vector[:, None]],
            [vector.conj()[None, :], jnp.zeros((1, 1))],
        ]
    )
    step = solve(bordered, jnp.append(change @ vector, 0.0))
    return (value, vector), (step[n], step[:n])


def rates(matrix: Matrix) -> tuple[Array, Array]:
    """The sizes of the smallest and largest eigenvalue, roughly: a state's own rates."""
    if len(matrix) > 2:
        sizes = jnp.abs(_eigenvalues(jnp.nan_to_num(dense(matrix))))
        return sizes.min(), sizes.max()
    if len(matrix) == 1:
        return jnp.abs(matrix[0][0]), jnp.abs(matrix[0][0])
    (a, b), (c, d) = matrix
    determinant = jnp.abs(a * d - b * c)
    fast = jnp.maximum(jnp.abs(a + d), jnp.sqrt(determinant))
    return determinant / jnp.where(fast > 0, fast, 1.0), fast


@jax.custom_jvp
def _eigenvalues(matrix: Array) -> Array:
    return _unbatched(jnp.linalg.eigvals, matrix)


@_eigenvalues.defjvp
def _eigenvalues_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The diagonal of V⁻¹ dM V, for the eigenvectors V.
    (matrix,), (change,) = primals, tangents
    values, vectors = _unbatched(jnp.linalg.eig, matrix)
    return values, jnp.diag(jax.vmap(solve, (None, 1), 1)(vectors, change @ vectors))

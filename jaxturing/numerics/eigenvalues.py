"""The eigenvalues of small matrices, one in each lane, in arithmetic that any device can run.

Sizes 1 and 2 have closed forms, `cubic` reduces size 3 to them, and `laguerre` takes the rest.
Real and imaginary parts are kept apart, since XLA is several times slower with complex numbers.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.numerics import laguerre
from jaxturing.numerics.arrays import (
    Array,
    choose,
    epsilon,
    largest,
    namespace,
    stacked,
    without_derivatives,
)
from jaxturing.numerics.cubic import deflate
from jaxturing.numerics.linear import Matrix, solve

Eigenvalue = tuple[Array, Array]  # its real and imaginary part


def spectrum(matrix: Matrix) -> list[Eigenvalue]:
    """Every eigenvalue, in no order. Past size 3 they are unpolished, and have no derivatives."""
    if len(matrix) == 1:
        return [(matrix[0][0].real, matrix[0][0].imag)]
    if len(matrix) == 2:
        return _of_two(matrix)
    if len(matrix) == 3:
        root, rest = deflate(matrix)
        return [*_of_two(rest), (root.real, root.imag)]
    lanes, shape = _as_lanes(without_derivatives(matrix))
    return [(z.real, z.imag) for z in laguerre.all_eigenvalues(lanes).reshape(-1, *shape)]


def _of_two(matrix: Matrix) -> list[Eigenvalue]:
    xp, ((a, b), (c, d)) = namespace(matrix), matrix
    mean, determinant, discriminant = (a + d) / 2, a * d - b * c, ((a - d) / 2) ** 2 + b * c
    is_complex = np.iscomplexobj(discriminant)
    # The square root has no derivative where the eigenvalues meet.
    apart = discriminant != 0
    radicand = xp.where(apart, discriminant if is_complex else abs(discriminant), 1.0)
    root = xp.where(apart, xp.sqrt(radicand), 0.0)
    # Of mean ± root the smaller cancels, but their product does not.
    large = mean + xp.where((mean * xp.conj(root)).real < 0, -root, root)
    small = xp.where(apart, determinant / xp.where(apart, large, 1.0), mean)
    if is_complex:
        return [(large.real, large.imag), (small.real, small.imag)]
    pair = discriminant < 0
    turn = xp.where(pair, root, 0.0)
    return [(xp.where(pair, mean, large), turn), (xp.where(pair, mean, small), -turn)]


def _as_lanes(matrix: Matrix) -> tuple[Array, tuple[int, ...]]:
    matrix = stacked(matrix)
    return matrix.reshape(*matrix.shape[:2], -1), matrix.shape[2:]


def leading_eigenvalue(
    matrix: Matrix, values: list[Eigenvalue] | None = None, skip: int = 0
) -> Eigenvalue:
    """The eigenvalue furthest right, with derivatives of every order.

    Of a conjugate pair it is the one above the axis. `values` is the `spectrum`, if it is known.
    The `skip` eigenvalues nearest to zero do not count.
    """
    values = candidates = spectrum(matrix) if values is None else values
    xp = namespace(values)
    if skip:
        candidates = [
            (xp.where(place < skip, -np.inf, real), imag)
            for (real, imag), place in zip(values, _places(values), strict=True)
        ]
    best = candidates[0]
    for other in candidates[1:]:
        best = choose(other[0] > best[0], other, best)
    if len(matrix) <= 3:
        return best
    lanes, shape = _as_lanes(matrix)
    roots = stacked([real + 1j * imag for real, imag in (*values, best)]).reshape(
        -1, lanes.shape[2]
    )
    value = laguerre.polished(without_derivatives(lanes), roots[:-1], roots[-1])
    value = (value if xp is np else _eigenpair(lanes, value)[0]).reshape(shape)
    return value.real, value.imag


def _places(values: list[Eigenvalue]) -> list[Array]:
    """Where each eigenvalue comes in order of size."""
    sizes = [real**2 + imag**2 for real, imag in values]
    return [
        sum((other <= size) if j < i else (other < size) for j, other in enumerate(sizes))
        for i, size in enumerate(sizes)
    ]


def rates(matrix: Matrix, values: list[Eigenvalue] | None = None, skip: int = 0) -> Eigenvalue:
    """The sizes of the smallest and largest eigenvalue, roughly, after the `skip` smallest."""
    xp = namespace(matrix)
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        determinant = abs(a * d - b * c)
        fast = xp.maximum(abs(a + d), xp.sqrt(determinant))
        return fast if skip else determinant / (fast + (fast == 0)), fast
    values = spectrum(matrix) if values is None else values
    sizes = [xp.hypot(*value) for value in values]
    fast = largest(sizes)
    if skip:
        sizes = [xp.where(p < skip, fast, x) for x, p in zip(sizes, _places(values), strict=True)]
    return -largest(-size for size in sizes), fast


@jax.custom_jvp
def _eigenpair(matrix: Array, value: Array) -> tuple[Array, Array]:
    """A known eigenvalue, and its eigenvector, as functions of the matrix."""
    return value, laguerre.eigenvector(matrix, value)


@_eigenpair.defjvp
def _eigenpair_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    # Differentiates M v = λ v. The rule calls the function itself, so it holds at every order.
    matrix, change, n = primals[0], tangents[0], len(primals[0])
    value, vector = _eigenpair(*primals)
    # A nudge of one round-off keeps the system solvable at a repeated eigenvalue.
    nudge = jax.lax.stop_gradient(epsilon() * jnp.abs(matrix).max(axis=(0, 1)))
    shifted, zero = (value + nudge) * jnp.eye(n)[..., None] - matrix, jnp.zeros_like(value)
    bordered = [*([*row, entry] for row, entry in zip(shifted, vector, strict=True))]
    bordered.append([*vector.conj(), zero])
    step = solve(stacked(bordered), stacked([*(change * vector).sum(axis=1), zero]))
    return (value, vector), (step[n], step[:n])

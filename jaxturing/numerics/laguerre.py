"""The eigenvalues of matrices larger than 3×3, one in each lane, by Laguerre's method.

All of them are first found as roots of the characteristic polynomial, which is quick but loses
digits at a multiple root. The one that matters is then polished on the matrix itself.

Wilkinson, The Algebraic Eigenvalue Problem (1965): chapter 6 for Hessenberg's method, and
chapter 7 for Laguerre's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxturing.numerics.arrays import (
    Array,
    epsilon,
    for_loop,
    iterate,
    namespace,
    row_of,
    stored,
    total,
    traced_once,
    while_loop,
    with_row,
)
from jaxturing.numerics.linear import eliminate, squared

_MOST_STEPS = 48  # at a multiple root each gains only half a digit
_CYCLE, _SHORTENED = 8, 0.6  # every so many steps one is cut short, which breaks limit cycles
_ASIDE = 0.8 + 0.6j  # a direction that shares no ring's symmetry
_ISOLATED = 1e-5  # convergence is cubic: a step this short, against the other roots, is the last
_CLUSTERED = 1e-2  # roots closer than this share of their size may be in the wrong order
_LEAST_WIDTH = 1e-5  # of a cluster, however close its roots came out: a triple root's error
_ASTRAY = 4  # times nearer to another root than to its own, a polished root is that other


def _laguerre(evaluate: Callable[[Array, Any], Any], z: Array, degree: Any, data: Any) -> tuple:
    """A root near `z`, and whether it was reached.

    `evaluate` gives p/p′, 1 − p·p″/p′², whether p is only round-off, and a distance within which
    there is a root.
    """
    xp = namespace(z, data)

    def step(state: tuple[Array, Array], data: Any, count: Any) -> tuple[Array, Array]:
        z = state[0]
        newton, share, at_root, reach = evaluate(z, data)
        move = degree * newton * _reciprocal(1 + _root((degree - 1) * (degree * share - 1)))
        move = move * xp.where(count % _CYCLE == _CYCLE - 1, _SHORTENED, 1.0)
        # Amid a ring of roots, as a cycle of species has, p is flat and the step has no bound.
        move = xp.where(squared(move) <= 2 * reach**2, move, reach * _ASIDE)
        last = (squared(share - 1) < _ISOLATED**2) & (squared(move) < _ISOLATED * squared(z))
        return xp.where(at_root, z, z - move), at_root | (last & (count % _CYCLE < _CYCLE - 1))

    def going(state: tuple[Array, Array], _: Any, count: Any) -> Array:
        return ~state[1] & (count < _MOST_STEPS)

    return iterate(going, step, (z, xp.isnan(z)), data)


def _reciprocal(z: Array) -> Array:
    # XLA's own complex division and square root guard against overflow, at ten times the cost.
    if namespace(z) is np:
        return 1 / z
    scale = 1 / _length(z)
    return (z * scale).conj() * (scale / squared(z * scale))


def _root(z: Array) -> Array:
    if (xp := namespace(z)) is np:
        return np.sqrt(z)
    large = xp.sqrt((xp.sqrt(squared(z)) + abs(z.real)) / 2)
    small = z.imag / (2 * large + (large == 0))
    return xp.where(z.real > 0, large + 1j * small, abs(small) + 1j * xp.copysign(large, z.imag))


def _length(z: Array) -> Array:
    """Within a factor of √2 of |z|."""
    return abs(z.real) + abs(z.imag) if np.iscomplexobj(z) else abs(z)


def _identity(matrix: Array) -> np.ndarray:
    return np.eye(len(matrix), dtype=bool)[..., None]


def _size(matrix: Array) -> Array:
    """About that of the largest eigenvalue, whatever the units of the species."""
    xp, sizes = namespace(matrix), _length(matrix)
    size, bound = xp.sqrt((sizes * sizes.swapaxes(0, 1)).max(axis=(0, 1))), sizes.max(axis=(0, 1))
    size = xp.where(size > epsilon() * bound, size, bound + (bound == 0))
    return size + 0 * bound  # NaN unless every entry is finite


def _characteristic(matrix: Array) -> Array:
    """The coefficients of det(z − M), the constant first, by Hessenberg's method with pivoting.

    Each basis vector is M times the last one, less the earlier ones, and so a polynomial in M
    times the first. The one that would follow the last is zero.
    """
    xp, n, zero = namespace(matrix), len(matrix), 0 * matrix[0, 0]
    index, powers = np.arange(n)[:, None], np.arange(n + 1)[:, None]
    # Pivots are chosen as in the balanced matrix: a velocity's row can dwarf its position's.
    rows, columns = (_length(matrix).max(axis=axis) for axis in (1, 0))
    weights = stored(xp.where(rows * columns > 0, xp.sqrt(xp.sqrt(columns / rows)), 1))

    def extend(j: Any, state: tuple) -> tuple:
        vector, polynomial, free, vectors, polynomials, pivots = state
        chosen = xp.where(free, _length(vector) * weights, -1).argmax(axis=0)
        lead = row_of(vector, chosen)
        vector = xp.where(index == chosen, 1, vector / (lead + (lead == 0)))
        # Scaling the earlier polynomials, in place of dividing this one, allows a lead of zero.
        polynomials = with_row(polynomials * lead, j, polynomial)
        vectors, pivots = with_row(vectors, j, vector), with_row(pivots, j, chosen)

        def reduce(i: Any, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            entry = row_of(pair[0], pivots[i])
            return pair[0] - entry * vectors[i], pair[1] - entry * polynomials[i]

        product = for_loop(n, lambda i, part: part + matrix[:, i] * vector[i], 0 * vector)
        pair = for_loop(j + 1, reduce, (product, xp.roll(polynomial, 1, axis=0)))
        return *pair, free & (index != chosen), vectors, polynomials, pivots

    vector, one = zero + (index == 0), zero + (powers == 0)
    tables = (0 * matrix, xp.stack([0 * one] * n), xp.zeros(vector.shape, int))
    return for_loop(n, extend, (vector, one, xp.ones(vector.shape, bool), *tables))[1]


def _horner(z: Array, polynomial: tuple[Array, Any]) -> tuple[Array, ...]:
    (coefficients, degree), radius = polynomial, _length(z)

    def descend(step: Any, sums: tuple) -> tuple:
        (value, slope, bend, bound), term = sums, coefficients[degree - 1 - step]
        return value * z + term, slope * z + value, bend * z + slope, bound * radius + _length(term)

    value, slope, bend, bound = for_loop(degree, descend, (0 * z + 1, 0 * z, 0 * z, 0 * radius))
    inverse = _reciprocal(slope)
    newton = value * inverse
    share, height = 1 - 2 * newton * bend * inverse, _length(value)
    xp = namespace(z)
    return newton, share, height <= epsilon() * bound, xp.exp(xp.log(height) / degree)


def _centred(matrix: Array) -> tuple[Array, Array, Array]:
    """A matrix of size 1, with the centre and size that give back this one.

    The centre is 0, unless Gershgorin's discs keep every eigenvalue away from there.
    """
    xp, diagonal = namespace(matrix), np.diag_indices(len(matrix))
    edges = xp.where(_identity(matrix), matrix.real, _length(matrix)).sum(axis=1)
    centre = xp.where(edges.max(axis=0) < 0, matrix[diagonal].real.max(axis=0), 0)
    if np.iscomplexobj(matrix):
        turns = matrix[diagonal].imag
        centre = centre + 1j * xp.clip(0, turns.min(axis=0), turns.max(axis=0))
    matrix = matrix - _identity(matrix) * centre
    size = stored(_size(matrix))
    return matrix * (1 / size), centre, size


@traced_once
def all_eigenvalues(matrix: Array) -> Array:
    """Of an (n, n, lanes) array, as (n, lanes). A root of multiplicity m has 1/m of the digits."""
    xp, n, (matrix, centre, size) = namespace(matrix), len(matrix), _centred(matrix)
    polynomial = _characteristic(matrix) + 0j

    def divide_out(index: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # From 0 the small roots come first, the order in which division keeps the others' digits.
        polynomial, roots = state
        root, _ = _laguerre(_horner, 0j * size, n - index, (polynomial, n - index))

        def divide(step: Any, quotient: Array) -> Array:
            return with_row(
                quotient, n - 1 - step, polynomial[n - step] + root * quotient[n - step]
            )

        return for_loop(n, divide, 0 * polynomial), with_row(roots, index, root)

    (c, b, *_), roots = for_loop(n - 2, divide_out, (polynomial, 0 * polynomial[3:]))
    half_gap = _root(b * b / 4 - c)
    large = -b / 2 - xp.where((b * half_gap.conj()).real < 0, -half_gap, half_gap)
    last_two = xp.stack([large, c * _reciprocal(large + (large == 0))])
    return centre + size * xp.concatenate([roots, last_two])


def _resolvent(z: Array, matrix: Array, least: float = 0.0) -> Array:
    """(z − M)⁻¹. With a `least` pivot it is finite even at an eigenvalue."""
    identity = _identity(matrix)
    return eliminate(identity * z - matrix, identity + 0 * z, least)[0]


def _traces(z: Array, matrix: Array) -> tuple[Array, ...]:
    """As `_horner`, for p = det(z − M), by Jacobi's formula."""
    x = _resolvent(z, matrix)
    newton = _reciprocal(total(x[i, i] for i in range(len(x))))
    share = (x * x.swapaxes(0, 1)).sum(axis=(0, 1)) * newton**2
    sizes = _length(matrix) + _identity(matrix) * (_length(z) + epsilon())
    regular = epsilon() * (_length(x) * sizes.swapaxes(0, 1)).sum(axis=(0, 1)) < 1
    return newton, share, ~regular, len(x) * _length(newton)


@traced_once
def polished(matrix: Array, roots: Array, root: Array) -> Array:
    """One of the `roots` to full precision; of a cluster, the one furthest right."""
    xp, (matrix, centre, size) = namespace(matrix), _centred(matrix)
    rough, gaps = (root - centre) / size, _length(roots - root) / size
    near = gaps < _CLUSTERED * _length(rough)
    width = xp.where(near, gaps + _LEAST_WIDTH * _length(rough), 0).max(axis=0)
    start = rough + xp.where(near.sum(axis=0) > 1, 3 * width, 0)

    def attempt(state: tuple) -> tuple:
        best, start, count = state
        z, reached = _laguerre(_traces, start, len(matrix), matrix)
        best = xp.where(reached & xp.isfinite(z) & ~(best.real > z.real), z, best)
        # Coming from the right, it may meet a neighbour that differs mostly in frequency.
        nearest = _length((roots - centre) / size - z).min(axis=0)
        astray = (z.real < rough.real) & (_length(rough - z) > _ASTRAY * (nearest + epsilon()))
        return best, xp.where(astray & (count == 0), rough, np.nan), count + 1

    z = while_loop(lambda s: (s[1] == s[1]).any(), attempt, (rough + np.nan, start, 0))[0]
    z = xp.where(xp.isnan(z), root, centre + size * z)
    if np.iscomplexobj(matrix):
        return z
    return z.real + 1j * xp.where(abs(z.imag) > 1e3 * epsilon() * abs(z.real), abs(z.imag), 0)


def eigenvector(matrix: Array, value: Array) -> Array:
    """The eigenvector of `value`: the resolvent's column for the species most involved in it."""
    size = _size(matrix)
    columns = _resolvent(value / size, matrix / size, epsilon() ** 3).swapaxes(0, 1)
    weights = namespace(columns).stack([_length(columns[i, i]) for i in range(len(columns))])
    vector = row_of(columns, weights.argmax(axis=0))
    return vector / _length(vector).max(axis=0)

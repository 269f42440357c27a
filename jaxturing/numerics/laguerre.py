"""The eigenvalues of matrices larger than 3×3, one in each lane, by Laguerre's method.

All of them are first found as roots of the characteristic polynomial, which is quick but loses
digits at a multiple root. The one that matters is then polished on the matrix itself.

Wilkinson, The Algebraic Eigenvalue Problem (1965): chapter 6 for Hessenberg's method, and
chapter 7 for Laguerre's.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxturing.numerics.arrays import (
    Array,
    choose,
    epsilon,
    for_loop,
    iterate,
    largest,
    namespace,
    row_of,
    stored,
    total,
    traced_once,
    while_loop,
    with_row,
)
from jaxturing.numerics.linear import eliminate
from jaxturing.numerics.split_complex import (
    from_parts,
    joined,
    length,
    reciprocal,
    split,
    square_root,
    squared,
)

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
        move = newton * degree * reciprocal(square_root((share * degree - 1) * (degree - 1)) + 1)
        move = move * xp.where(count % _CYCLE == _CYCLE - 1, _SHORTENED, 1.0)
        # Amid a ring of roots, as a cycle of species has, p is flat and the step has no bound.
        aside = from_parts(reach * _ASIDE.real, reach * _ASIDE.imag)
        move = choose(squared(move) <= 2 * reach**2, move, aside)
        last = (squared(share - 1) < _ISOLATED**2) & (squared(move) < _ISOLATED * squared(z))
        return choose(at_root, z, z - move), at_root | (last & (count % _CYCLE < _CYCLE - 1))

    def going(state: tuple[Array, Array], _: Any, count: Any) -> Array:
        return ~state[1] & (count < _MOST_STEPS)

    return iterate(going, step, (z, xp.isnan(z.real)), data)


def _identity(matrix: Array) -> np.ndarray:
    return np.eye(len(matrix), dtype=bool)[..., None]


def _size(matrix: Array) -> Array:
    """About that of the largest eigenvalue, whatever the units of the species."""
    xp, sizes = namespace(matrix), length(matrix)
    size, bound = xp.sqrt((sizes * sizes.swapaxes(0, 1)).max(axis=(0, 1))), sizes.sum(axis=(0, 1))
    size = xp.where(size > epsilon() * bound, size, bound + (bound == 0))
    return size + 0 * bound  # NaN unless every entry is finite: XLA's max may skip a NaN


def _characteristic(matrix: Array) -> Array:
    """The coefficients of det(z − M), the constant first, by Hessenberg's method with pivoting.

    Each basis vector is M times the last one, less the earlier ones, and so a polynomial in M
    times the first. The one that would follow the last is zero.
    """
    xp, n, zero = namespace(matrix), len(matrix), 0 * matrix[0, 0]
    index, powers = np.arange(n)[:, None], np.arange(n + 1)[:, None]
    # Pivots are chosen as in the balanced matrix: a velocity's row can dwarf its position's.
    rows, columns = largest(length(matrix).swapaxes(0, 1)), largest(length(matrix))
    weights = stored(xp.where(rows * columns > 0, xp.sqrt(xp.sqrt(columns / rows)), 1))

    def extend(j: Any, state: tuple) -> tuple:
        vector, polynomial, free, vectors, polynomials, pivots = state
        chosen = xp.where(free, length(vector) * weights, -1).argmax(axis=0)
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
    (coefficients, degree), radius = polynomial, length(z)
    # Written out, it fuses. A compiled loop knows no degree, but the coefficients past it are 0.
    top = degree if isinstance(degree, int) else len(coefficients.real) - 1
    value, slope, bend, bound = coefficients[top], z * 0, z * 0, 0 * radius
    for power in reversed(range(top)):
        term = coefficients[power]
        value, slope, bend = value * z + term, slope * z + value, bend * z + slope
        bound = bound * radius + length(term)
    value, slope, bend = stored((value, slope, bend))
    inverse = reciprocal(slope)
    newton = value * inverse
    share, height = newton * bend * inverse * -2 + 1, length(value)
    xp = namespace(z)
    reach = xp.exp2(xp.frexp(height)[1] / degree)  # roughly, since a logarithm is slow
    return newton, share, height <= epsilon() * bound, reach


def _centred(matrix: Array) -> tuple[Array, Array, Array]:
    """A matrix of size 1, with the centre and size that give back this one.

    The centre is 0, unless Gershgorin's discs keep every eigenvalue away from there.
    """
    xp, diagonal = namespace(matrix), np.diag_indices(len(matrix))
    edges = xp.where(_identity(matrix), matrix.real, length(matrix)).sum(axis=1)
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
    polynomial = split(_characteristic(matrix) + 0j)

    def divide_out(index: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # From 0 the small roots come first, the order in which division keeps the others' digits.
        polynomial, roots = state
        root, _ = _laguerre(_horner, split(0j * size), n - index, (polynomial, n - index))

        def divide(step: Any, quotient: Array) -> Array:
            return put(quotient, n - 1 - step, polynomial[n - step] + root * quotient[n - step])

        return for_loop(n, divide, polynomial * 0), put(roots, index, root)

    def put(table: Array, index: Any, row: Array) -> Array:
        return jax.tree.map(lambda part, new: with_row(part, index, new), table, row)

    rest, roots = for_loop(n - 2, divide_out, (polynomial, polynomial[3:] * 0))
    c, b = rest[0], rest[1]
    half_gap = square_root(b * b * 0.25 - c)
    large = b * -0.5 - half_gap * xp.copysign(1, b.real * half_gap.real + b.imag * half_gap.imag)
    last_two = xp.stack([joined(large), joined(c * reciprocal(large + (length(large) == 0)))])
    return centre + size * xp.concatenate([joined(roots), last_two])


def _resolvent(z: Array, matrix: Array, least: float = 0.0) -> Array:
    """(z − M)⁻¹. With a `least` pivot it is finite even at an eigenvalue."""
    identity = _identity(matrix)
    return eliminate(identity * z - matrix, identity + 0 * z, least)[0]


def _traces(z: Array, matrix: Array) -> tuple[Array, ...]:
    """As `_horner`, for p = det(z − M), by Jacobi's formula."""
    x = _resolvent(joined(z), matrix)
    newton = reciprocal(split(total(x[i, i] for i in range(len(x)))))
    share = split((x * x.swapaxes(0, 1)).sum(axis=(0, 1))) * newton * newton
    sizes = length(matrix) + _identity(matrix) * (length(z) + epsilon())
    regular = epsilon() * (length(x) * sizes.swapaxes(0, 1)).sum(axis=(0, 1)) < 1
    return newton, share, ~regular, len(x) * length(newton)


@traced_once
def polished(matrix: Array, roots: Array, root: Array) -> Array:
    """One of the `roots` to full precision; of a cluster, the one furthest right."""
    xp, (matrix, centre, size) = namespace(matrix), _centred(matrix)
    rough, gaps = (root - centre) / size, length(roots - root) / size
    near = gaps < _CLUSTERED * length(rough)
    width = xp.where(near, gaps + _LEAST_WIDTH * length(rough), 0).max(axis=0)
    start = rough + xp.where(near.sum(axis=0) > 1, 3 * width, 0)

    def attempt(state: tuple) -> tuple:
        best, start, count = state
        z, reached = _laguerre(_traces, split(start), len(matrix), matrix)
        z = joined(z)
        best = xp.where(reached & xp.isfinite(z) & ~(best.real > z.real), z, best)
        # Coming from the right, it may meet a neighbour that differs mostly in frequency.
        nearest = length((roots - centre) / size - z).min(axis=0)
        astray = (z.real < rough.real) & (length(rough - z) > _ASTRAY * (nearest + epsilon()))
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
    weights = namespace(columns).stack([length(columns[i, i]) for i in range(len(columns))])
    vector = row_of(columns, weights.argmax(axis=0))
    return vector / length(vector).max(axis=0)

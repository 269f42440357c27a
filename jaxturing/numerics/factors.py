"""LU factors of one large matrix, dense or banded, with a few full rows and columns around it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jaxturing.numerics.arrays import epsilon

_SINGULAR = 100  # times the precision, over the size: a smaller reciprocal condition is zero
_NUDGE = 1e3  # times the precision and the largest entry: keeps a band's factors regular
_REFINEMENTS = 2


class Factors(NamedTuple):
    """`solve(rhs, transposed)`, and the determinant's `sign` if the matrix is dense and real."""

    solve: Callable[[np.ndarray, bool], np.ndarray]
    sign: float = 1.0


def as_dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def is_finite(matrix: Any) -> bool:
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())


def shifted(matrix: Any, shift: float) -> Factors:
    """Of the matrix less `shift` times the identity."""
    if sparse.issparse(matrix):
        return _of_band(matrix, shift)
    matrix = matrix.copy("K")
    matrix[np.diag_indices(len(matrix))] -= shift
    factors = linalg.get_lapack_funcs("getrf", (matrix,))(matrix, overwrite_a=True)[:2]
    return Factors(
        lambda rhs, transposed: linalg.lu_solve(factors, rhs, transposed, check_finite=False)
    )


def bordered(matrix: Any, columns: np.ndarray, rows: np.ndarray) -> Factors:
    """Of [[`matrix`, `columns`ᵀ], [`rows`]], all real. The inner matrix may be singular.

    If a dense whole is singular too, it is solved by least squares. What is not finite gives NaN.
    """
    if not all(map(is_finite, (matrix, columns, rows))):
        return Factors(lambda rhs, _: rhs * np.nan)
    if sparse.issparse(matrix):
        return _eliminated(matrix, columns, rows)
    whole = np.empty((rows.shape[1],) * 2, order="F")
    whole[: len(matrix), : len(matrix)], whole[: len(matrix), len(matrix) :] = matrix, columns.T
    whole[len(matrix) :] = rows
    triangles, pivots, singular = linalg.lapack.dgetrf(whole)
    condition = linalg.lapack.dgecon(triangles, linalg.lapack.dlange("1", whole))[0]
    if singular or condition < _SINGULAR * epsilon() / len(whole):
        options = {"cond": epsilon() ** 0.75, "lapack_driver": "gelsy"}
        return Factors(
            lambda rhs, flip: linalg.lstsq(whole.T if flip else whole, rhs, **options)[0]
        )
    swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
    return Factors(
        lambda rhs, transposed: linalg.lapack.dgetrs(triangles, pivots, rhs, transposed)[0],
        float(np.sign(triangles.diagonal()).prod()) * (-1) ** int(swaps),
    )


def _of_band(matrix: Any, shift: float) -> Factors:
    """On a ring the band wraps round, until it is reordered. SuperLU takes 8 times as long."""
    order = reverse_cuthill_mckee(matrix)
    places = np.argsort(order)
    rows, columns = places[matrix.indices], np.repeat(places, np.diff(matrix.indptr))
    width = int(abs(rows - columns).max(initial=0))
    band = np.zeros((3 * width + 1, len(order)), matrix.dtype, "F")
    band[2 * width + rows - columns, columns] = matrix.data
    band[2 * width] -= shift
    factorise, solve = linalg.get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    band, pivots, _ = factorise(band, width, width, overwrite_ab=True)
    return Factors(lambda rhs, flip: solve(band, width, width, rhs[order], pivots, flip)[0][places])


def _eliminated(matrix: Any, columns: np.ndarray, rows: np.ndarray) -> Factors:
    """Govaerts and Pryce, "Block elimination with one refinement solves bordered linear systems
    accurately"."""
    n = matrix.shape[0]
    inner = _of_band(matrix, _NUDGE * epsilon() * abs(matrix.data).max()).solve

    def solve(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        a, b, c, d = matrix, columns.T, rows[:, :n], rows[:, n:]
        a, b, c, d = (a.T, c.T, b.T, d.T) if transposed else (a, b, c, d)
        x, left = np.zeros_like(rhs), rhs
        through = inner(b, transposed) if b.size else b
        for _ in range(1 + _REFINEMENTS):
            first = inner(left[:n], transposed)
            try:
                last = np.linalg.solve(d - c @ through, left[n:] - c @ first)
            except np.linalg.LinAlgError:
                return rhs * np.nan
            x += np.append(first - through @ last, last)
            left = rhs - np.append(a @ x[:n] + b @ x[n:], c @ x[:n] + d @ x[n:])
        return x

    return Factors(solve)

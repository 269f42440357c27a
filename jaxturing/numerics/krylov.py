"""Linear systems and leading eigenvalues of one large map: dense if it is small, else matrix-free.

SciPy's solvers serve, as these run outside any transformation. Its ARPACK is not used: from a
single vector it finds one copy of a repeated eigenvalue, and symmetric patterns have many such.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gcrotmk

from jaxturing.numerics.arrays import epsilon

Rows = Callable[[np.ndarray], np.ndarray]  # acts on each row of a stack of vectors

QUICK_DENSE, MOST_DENSE = 700, 4096  # unknowns: where a matrix is quicker, and where it still fits
_QUICK_SPECTRUM = 80  # unknowns, up to which it is quicker to find every eigenvalue
_SINGULAR = 100  # times the precision: a smaller reciprocal condition number counts as zero
_INNER, _CYCLES = 30, 60  # of GCROT: vectors in a cycle, which are also recycled, and cycles
_ROUGH, _ROUGH_CYCLES = 0.03, 6  # the tolerance of a solve that only adds to a basis
_FIRST_SHIFT, _NEARER = 4, 2  # without a matrix, the shift starts further out and closes in
_BLOCKS, _DEPTH = 6, 4  # of Davidson's method: in its basis, and added at once if they are cheap
_MOST_ROUNDS = {True: 12, False: 60}  # with a matrix, and without


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A square map A. `near_inverse(s)` is cheap, and roughly inverts A − s."""

    size: int
    apply: Rows
    assemble: Callable[[], np.ndarray]
    near_inverse: Callable[[float], Rows]
    dense: bool

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.assemble()


class Bordered:
    """Solves with the matrix [[A, `columns`ᵀ], [`rows`]], whose last rows are of its full width.

    A dense one that is singular is solved by least squares. Any other failure gives NaN.
    """

    def __init__(self, linear: LinearMap, columns: np.ndarray, rows: np.ndarray) -> None:
        self.linear, self.columns, self.rows = linear, columns, rows
        self._recycled: list = []

    @cached_property
    def _factors(self) -> tuple[np.ndarray, tuple | None]:
        matrix = np.block([[self.linear.matrix, self.columns.T], [self.rows]])
        if not np.isfinite(norm := abs(matrix).sum(axis=0).max()):
            return matrix[:0], None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            factors = linalg.lu_factor(matrix, check_finite=False)
        condition = linalg.get_lapack_funcs("gecon", factors[:1])(factors[0], norm)[0]
        return matrix, factors if condition > _SINGULAR * epsilon() / len(matrix) else None

    @property
    def sign(self) -> float:
        """Of the determinant, where that is known."""
        if not self.linear.dense or self._factors[1] is None:
            return 1.0
        triangles, pivots = self._factors[1]
        swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
        return float(np.sign(triangles.diagonal()).prod()) * (-1) ** int(swaps)

    def solve(
        self, rhs: np.ndarray, tolerance: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """The relative `tolerance` and the `guess` are for an iteration."""
        if not np.isfinite(rhs).all():
            return rhs * np.nan
        if not self.linear.dense:
            found = self._iterated(rhs, tolerance, guess)
            if self.linear.size > MOST_DENSE or np.isfinite(found).all():
                return found
        return self.exactly(rhs)

    def exactly(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        matrix, factors = self._factors
        if factors is not None:
            return linalg.lu_solve(factors, rhs, int(transposed), check_finite=False)
        if not matrix.size:
            return rhs * np.nan
        matrix = matrix.T if transposed else matrix
        return linalg.lstsq(matrix, rhs, cond=epsilon() ** 0.75, lapack_driver="gelsy")[0]

    @cached_property
    def _preconditioned(self) -> tuple[LinearOperator, Rows, np.ndarray]:
        """From the left, so that a residual is about an error; with each border of unit size."""
        n, inverse = self.linear.size, self.linear.near_inverse(0.0)
        columns = inverse(self.columns) if len(self.columns) else self.columns
        lengths = np.linalg.norm(columns, axis=1)
        scales = np.append(np.ones(n), 1 / np.where(lengths > 0, lengths, 1))
        heights = np.linalg.norm(self.rows * scales, axis=1)

        def left(x: np.ndarray) -> np.ndarray:
            return np.append(inverse(x[None, :n])[0], x[n:] / heights)

        def product(x: np.ndarray) -> np.ndarray:
            x = x * scales
            top = self.linear.apply(x[None, :n])[0] + x[n:] @ self.columns
            return left(np.append(top, self.rows @ x))

        return LinearOperator((len(scales),) * 2, product, dtype=float), left, scales

    def _iterated(self, rhs: np.ndarray, tolerance: float, guess: np.ndarray | None) -> np.ndarray:
        """Hicken and Zingg, "A simplified and flexible variant of GCROT for solving nonsymmetric
        linear systems"."""
        operator, left, scales = self._preconditioned
        if not np.isfinite(operator @ (target := left(rhs))).all():
            return rhs * np.nan
        start = None if guess is None else guess / scales
        found, failed = gcrotmk(
            operator, target, start, rtol=tolerance, maxiter=_CYCLES, m=_INNER, CU=self._recycled
        )
        return found * (np.nan if failed else scales)


def rightmost(
    linear: LinearMap,
    count: int,
    shift: float,
    allowed: Callable[[np.ndarray], np.ndarray],
    excluded: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` eigenvalues of highest real part, with their vectors as rows; NaN on failure.

    They are those of the map projected off the orthonormal rows `excluded`. The search is quickest
    near `shift`, and from vectors like those of `start`. `allowed(values)` bounds each residual.

    This is block Davidson: Morgan, "Generalizations of Davidson's method for computing eigenvalues
    of large nonsymmetric matrices". With a matrix, its basis is that of shift and invert.
    """
    excluded = np.zeros((0, linear.size)) if excluded is None else excluded
    count = min(count, linear.size - len(excluded))
    if not linear.dense or linear.size > max(_QUICK_SPECTRUM, 2 * _BLOCKS * count):
        values, vectors = _davidson(linear, count, shift, allowed, excluded, start)
        if linear.size > MOST_DENSE or np.isfinite(values).all():
            return values, vectors
    if not np.isfinite(linear.matrix).all():
        return np.full(count, np.nan + 0j), np.zeros((count, linear.size))
    if not len(excluded):
        return _sorted(linear.matrix, count)
    rest = np.linalg.qr(excluded.T, "complete")[0][:, len(excluded) :]
    values, vectors = _sorted(rest.T @ linear.matrix @ rest, count)
    return values, vectors @ rest.T


def _sorted(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eig(matrix)
    order = np.argsort(-values.real, kind="stable")[:count]
    return values[order] + 0j, vectors.T[order]


def _orthonormal(rows: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """What `rows` add to the spans of the orthonormal `others`. Twice is enough."""
    for _ in range(2):
        for other in others:
            rows = rows - (rows.conj() @ other.T).conj() @ other
        gram = rows @ rows.conj().T
        lengths = np.sqrt(gram.diagonal().real) + np.finfo(float).tiny ** 0.5
        weights, mixes = np.linalg.eigh(gram / np.outer(lengths, lengths))
        kept = weights > 1e-12
        rows = (mixes[:, kept] / np.sqrt(weights[kept]) / lengths[:, None]).conj().T @ rows
    return rows


def _davidson(
    linear: LinearMap,
    count: int,
    shift: float,
    allowed: Callable[[np.ndarray], np.ndarray],
    excluded: np.ndarray,
    start: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    n, block, failure = linear.size, count + 2, np.full(count, np.nan + 0j)
    fresh = np.random.default_rng(0).normal(size=(block, n))
    if not np.isfinite(probe := linear.matrix if linear.dense else linear.apply(fresh[:1])).all():
        return failure, fresh[:count]
    apply = (lambda rows: rows @ linear.matrix.T) if linear.dense else linear.apply
    depth, reach = (_DEPTH, shift) if linear.dense else (1, _FIRST_SHIFT * shift)
    inverse = _resolvent(linear, reach)

    def parts(rows: np.ndarray) -> np.ndarray:
        """A real map keeps a real basis."""
        if np.iscomplexobj(probe) or not np.iscomplexobj(rows):
            return rows
        return np.vstack([rows.real, rows.imag[abs(rows.imag).max(axis=1) > 0]])

    room = (_BLOCKS + 2 * depth) * block
    basis, images = np.empty((2, room + 2 * block, n), probe.dtype)
    small, used = np.empty((len(basis),) * 2, probe.dtype), 0
    fresh = inverse(fresh)
    for _ in range(_MOST_ROUNDS[linear.dense]):
        for _ in range(depth):
            fresh = inverse(fresh)
            if start is not None:
                fresh, start = np.vstack([fresh, parts(start)[:block]]), None
            fresh = _orthonormal(fresh, excluded, basis[:used])
            new = slice(used, used := used + len(fresh))
            basis[new], images[new] = fresh, apply(fresh)
            images[new] -= images[new] @ excluded.T @ excluded
            small[:used, new] = (basis[:used] @ images[new].conj().T).conj()
            small[new, :used] = fresh.conj() @ images[:used].T
        values, mixes = _sorted(small[:used, :used], 2 * block)
        wanted = mixes[:block]
        vectors = _mixed(wanted, basis[:used])
        residuals = _mixed(wanted, images[:used]) - np.real_if_close(values[:block, None]) * vectors
        open_ = np.linalg.norm(residuals, axis=1) > allowed(values[:block])
        if not open_[:count].any():
            real = abs(values[:count].imag) <= allowed(values[:count])  # a double one, split
            return np.where(real, values[:count].real, values[:count]), vectors[:count]
        fresh = parts(residuals[open_ & (np.iscomplexobj(probe) | (values[:block].imag >= 0))])
        if not linear.dense:  # the nearer the shift, the better it parts a cluster of slow modes
            sure = (values[:block].real - np.linalg.norm(residuals, axis=1)).max()
            reach = np.clip(np.ptp(values[:block].real), reach / _NEARER, reach)
            inverse = _resolvent(linear, max(sure, 0) + reach)
        if used + depth * len(fresh) > room:
            kept = linalg.orth(parts(mixes).T, 1e-10).T
            old, used = used, len(kept)
            basis[:used], images[:used] = kept @ basis[:old], kept @ images[:old]
            small[:used, :used] = kept.conj() @ small[:old, :old] @ kept.T
    return failure, vectors[:count]


def _mixed(mixes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without a complex copy of many real rows."""
    if np.iscomplexobj(rows):
        return mixes @ rows
    real = np.ascontiguousarray(mixes.real) @ rows
    return real + 1j * (np.ascontiguousarray(mixes.imag) @ rows) if mixes.imag.any() else real


def _resolvent(linear: LinearMap, shift: float) -> Rows:
    """The inverse of A − `shift`: exact with a matrix, and rough without."""
    if linear.dense:
        factors = linalg.lu_factor(linear.matrix - shift * np.eye(linear.size), check_finite=False)
        return lambda rows: linalg.lu_solve(factors, rows.T, check_finite=False).T
    inverse, recycled = linear.near_inverse(shift), list[Any]()

    def product(x: np.ndarray) -> np.ndarray:
        return inverse(linear.apply(x[None]) - shift * x)[0]

    def solved(row: np.ndarray) -> np.ndarray:
        operator = LinearOperator((linear.size,) * 2, product, dtype=row.dtype)
        return gcrotmk(operator, row, rtol=_ROUGH, maxiter=_ROUGH_CYCLES, m=_INNER, CU=recycled)[0]

    return lambda rows: np.stack([solved(row) for row in inverse(rows)])

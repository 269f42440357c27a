"""Linear systems with one large map: by its matrix if that is cheap, and else matrix-free.

SciPy's solvers serve, as these run outside any transformation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from jaxturing.numerics.factors import Factors, bordered

Rows = Callable[[np.ndarray], np.ndarray]  # acts on each row of a stack of vectors

QUICK_DENSE, MOST_DENSE = 700, 4096  # unknowns: where a matrix is quicker, and where it still fits
_INNER, _CYCLES = 30, 60  # of GCROT: vectors in a cycle, which are also recycled, and cycles
_ROUGH, _ROUGH_CYCLES = 0.03, 6  # the tolerance of a rough inverse, and its cycles


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A square map A. It is solved with its matrix, dense or sparse, if `direct`.

    `near_inverse(s)` is cheap, and roughly inverts A − s.
    """

    size: int
    apply: Rows
    assemble: Callable[[], Any]
    near_inverse: Callable[[float], Rows]
    direct: bool

    @cached_property
    def matrix(self) -> Any:
        return self.assemble()

    def real(self) -> "LinearMap":
        return replace(self, apply=lambda x: self.apply(x).real, assemble=lambda: self.matrix.real)


class Bordered:
    """Solves with the matrix [[A, `columns`ᵀ], [`rows`]], whose last rows are of its full width.

    A matrix that is singular is solved by least squares. Any other failure gives NaN.
    """

    def __init__(self, linear: LinearMap, columns: np.ndarray, rows: np.ndarray) -> None:
        self.linear, self.columns, self.rows = linear, columns, rows
        self._recycled: list = []

    @cached_property
    def _factors(self) -> Factors:
        return bordered(self.linear.matrix, self.columns, self.rows)

    @property
    def sign(self) -> float:
        """Of the determinant, where that is known."""
        return self._factors.sign if self.linear.direct else 1.0

    def solve(
        self, rhs: np.ndarray, tolerance: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """The relative `tolerance` and the `guess` are for an iteration."""
        if not np.isfinite(rhs).all():
            return rhs * np.nan
        if not (self.linear.direct or "_factors" in vars(self)):
            found = self._iterated(rhs, tolerance, guess)
            if self.linear.size > MOST_DENSE or np.isfinite(found).all():
                return found
        return self.exactly(rhs)

    def exactly(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self._factors.solve(rhs, transposed)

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
        # Where a matrix fits, an iteration gets about the time that its factors would take.
        fits = self.linear.size <= MOST_DENSE
        cycles = math.ceil((self.linear.size / QUICK_DENSE) ** 2) if fits else _CYCLES
        start = None if guess is None else guess / scales
        found, failed = gcrotmk(
            operator, target, start, rtol=tolerance, maxiter=cycles, m=_INNER, CU=self._recycled
        )
        return found * (np.nan if failed else scales)


def rough_inverse(linear: LinearMap, shift: float) -> Rows:
    """Of A − `shift`, to a few percent, without a matrix."""
    inverse, recycled = linear.near_inverse(shift), list[Any]()

    def product(x: np.ndarray) -> np.ndarray:
        return inverse(linear.apply(x[None]) - shift * x)[0]

    def solved(row: np.ndarray) -> np.ndarray:
        operator = LinearOperator((linear.size,) * 2, product, dtype=row.dtype)
        return gcrotmk(operator, row, rtol=_ROUGH, maxiter=_ROUGH_CYCLES, m=_INNER, CU=recycled)[0]

    return lambda rows: np.stack([solved(row) for row in inverse(rows)])

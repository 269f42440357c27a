"""The eigenvalues of one large map that have the highest real parts.

ARPACK is not used: from a single vector it finds one copy of a repeated eigenvalue, and symmetric
patterns have many such. Vectors are rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxturing.numerics.factors import as_dense, is_finite, shifted
from jaxturing.numerics.krylov import MOST_DENSE, LinearMap, rough_inverse

_QUICK_SPECTRUM = 40, 6  # unknowns, and more for each value asked: then all are found as quickly
_SIZES = (20, 30, 45, 68, 100, 150, 225, 340)  # of Arnoldi's basis, at which it is looked at
_WIDEST = 8  # of its blocks: the most copies of one eigenvalue, as for waves on a periodic square
_CREDIBLE = 0.05  # the relative residual below which a Ritz value is taken for an eigenvalue
_ROOM, _ROUNDS = 8, 60  # of Davidson's method: blocks in its basis, and in all
_PATIENCE, _CLUSTERED = 20, 0.02  # rounds after which, in a tight cluster, this error must do
_NEARER = 2  # the factor by which its shift may close in after each


class Search(NamedTuple):
    """For so many `wanted` eigenvalues near `shift`, with errors within `allowed(values)`.

    The map is projected off the orthonormal rows `excluded`.
    """

    wanted: int
    shift: float
    allowed: Callable[[np.ndarray], np.ndarray]
    excluded: np.ndarray


def rightmost(
    linear: LinearMap, search: Search, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, which are NaN on failure, and their vectors; `start` has ones like them."""
    excluded = search.excluded
    search = search._replace(wanted=(count := min(search.wanted, linear.size - len(excluded))))
    failure = np.full(count, np.nan + 0j), np.zeros((count, linear.size))
    probe = linear.matrix if linear.direct else linear.apply(np.ones((1, linear.size)))
    if not is_finite(probe):
        return failure
    found = None
    if not linear.direct:
        found = _davidson(linear, search, probe.dtype, start)
    elif linear.size > _QUICK_SPECTRUM[0] + _QUICK_SPECTRUM[1] * count:
        found = _arnoldi(linear, search)
    if found is not None:
        values, vectors = found
        split = abs(values.imag) <= search.allowed(values)  # a double one, by its error
        return np.where(split, values.real, values), vectors
    if linear.size > MOST_DENSE:
        return failure
    if not len(excluded):
        return _sorted(as_dense(linear.matrix), count)
    rest = np.linalg.qr(excluded.T, "complete")[0][:, len(excluded) :]
    values, vectors = _sorted(rest.T @ (linear.matrix @ rest), count)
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
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.finfo(float).tiny)
        if len(rows) > 1:
            weights, mixes = np.linalg.eigh(rows @ rows.conj().T)
            rows = (mixes[:, weights > 1e-12] / np.sqrt(weights[weights > 1e-12])).conj().T @ rows
    return rows


def _arnoldi(linear: LinearMap, search: Search) -> tuple[np.ndarray, np.ndarray] | None:
    """In blocks, on the inverse of A − shift, which puts every growing mode outside the rest.

    Meerbergen and Roose, "Matrix transformations for computing rightmost eigenvalues of large
    sparse non-symmetric eigenvalue problems".
    """
    count, shift, allowed, excluded = search
    solve, block = shifted(linear.matrix, shift).solve, min(count, _WIDEST)
    fresh = np.random.default_rng(0).normal(size=(block, linear.size))
    fresh = solve(solve(fresh.T, False), False).T
    basis, images = np.empty((2, _SIZES[-1] + 2 * block * count, linear.size), fresh.dtype)
    used = 0
    for size in _SIZES:
        while used < min(size + block * (count - 1), linear.size - len(excluded)):
            fresh = _orthonormal(fresh, excluded, basis[:used])
            if not len(fresh):
                return None
            basis[used : used + len(fresh)], fresh = fresh, solve(fresh.T, False).T
            fresh -= fresh @ excluded.T @ excluded
            images[used : (used := used + len(fresh))] = fresh
        if not is_finite(small := basis[:used].conj() @ images[:used].T):
            return None
        inverses, mixes = np.linalg.eig(small)
        values, last = shift + 1 / (inverses + 0j), slice(used - len(fresh), used)
        beyond = fresh - small[:, last].T @ basis[:used]  # only the last block leaves the basis
        residuals = np.linalg.norm(np.linalg.qr(beyond.T, "r") @ mixes[last], axis=0) / abs(
            inverses
        )
        (credible,) = np.nonzero(residuals < _CREDIBLE)
        best = credible[np.argsort(-values[credible].real, kind="stable")[:count]]
        errors = residuals[best] / abs(inverses[best])
        if len(best) == count and (errors <= allowed(values[best])).all():
            return values[best], mixes.T[best] @ basis[:used]
    return None


def _davidson(
    linear: LinearMap, search: Search, dtype: np.dtype, start: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """In blocks. Each residual is solved for roughly, which converges as if it were exactly.

    Jia and Li, "Inner iterations in the shift-invert residual Arnoldi method and the
    Jacobi–Davidson method".
    """
    (count, reach, allowed, excluded), real = search, dtype.kind != "c"
    block, used, inverse = count + 2, 0, rough_inverse(linear, search.shift)

    def parts(rows: np.ndarray) -> np.ndarray:
        """A real map keeps a real basis."""
        return np.vstack([rows.real, rows.imag[rows.imag.any(axis=1)]]) if real else rows

    basis, images = np.empty((2, (_ROOM + 2) * block, linear.size), dtype)
    small = np.empty((len(basis),) * 2, dtype)
    fresh = inverse(inverse(np.random.default_rng(0).normal(size=(block, linear.size))))
    fresh = fresh if start is None else np.vstack([fresh, parts(start)[:block]])
    for done in range(_ROUNDS):
        if not is_finite(fresh) or not len(fresh := _orthonormal(fresh, excluded, basis[:used])):
            return None
        new = slice(used, used := used + len(fresh))
        basis[new], images[new] = fresh, linear.apply(fresh)
        images[new] -= images[new] @ excluded.T @ excluded
        small[:used, new] = (basis[:used] @ images[new].conj().T).conj()
        small[new, :used] = fresh.conj() @ images[:used].T
        values, mixes = _sorted(small[:used, :used], 2 * block)
        values, vectors = values[:block], _mixed(mixes[:block], basis[:used])
        residuals = (
            _mixed(mixes[:block], images[:used]) - np.real_if_close(values[:, None]) * vectors
        )
        errors = np.linalg.norm(residuals, axis=1)
        settling = (done >= _PATIENCE) & (errors < _CLUSTERED * abs(values.real))
        if ((errors <= allowed(values)) | settling)[:count].all():
            return values[:count], vectors[:count]
        # The nearer the shift, the better it parts a cluster of slow modes.
        reach = np.clip(np.ptp(values.real), reach / _NEARER, reach)
        inverse = rough_inverse(linear, max(values[0].real, 0) + reach)
        fresh = inverse(parts(residuals[(errors > allowed(values)) & ~(real & (values.imag < 0))]))
        if used + len(fresh) > _ROOM * block:
            kept = linalg.orth(parts(mixes).T, 1e-10).T
            old, used = used, len(kept)
            basis[:used], images[:used] = kept @ basis[:old], kept @ images[:old]
            small[:used, :used] = kept.conj() @ small[:old, :old] @ kept.T
    return None


def _mixed(mixes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without a complex copy of many real rows."""
    if np.iscomplexobj(rows):
        return mixes @ rows
    real = np.ascontiguousarray(mixes.real) @ rows
    return real + 1j * (np.ascontiguousarray(mixes.imag) @ rows) if mixes.imag.any() else real

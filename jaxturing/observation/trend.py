"""Removing a field's trend and filling its holes, so that neither leaks into its spectrum."""

import itertools
import math
from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from jaxturing.observation.wavelength import ROUND_OFF, has_pattern

_DEGREE = 2  # follows uneven light, but not a wave of two periods
_MOST_FITTED_POINTS = 30_000  # plenty for a few coefficients
_LEAST_RESIDUAL = 1e-6  # of the range: less is the round-off of a slope stored in float32


def finite_range(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value. Both are NaN if there is none."""
    low, high = (float(extreme.reduce(values, axis=None)) for extreme in (np.fmin, np.fmax))
    if math.isinf(low) or math.isinf(high):
        return finite_range(np.where(np.isinf(values), np.nan, values))
    return low, high


def detrend(values: np.ndarray, tapers: list[np.ndarray] | None = None) -> np.ndarray | None:
    """`values` less a quadratic, over their range, holes filled; None if nothing else is there.

    `tapers`, one an axis, weight the fit as they will weight the transform.
    """
    valid = np.isfinite(values)
    if not valid.any():
        return None
    low, high = finite_range(values)
    if not has_pattern(np.array([low, high])):
        return None
    half_range = high / 2 - low / 2
    rounding = ROUND_OFF * np.finfo(float).eps * max(abs(low), abs(high))
    residual = values - (low / 2 + high / 2)
    residual /= half_range
    residual -= _quadratic(residual, valid, tapers or [np.ones(n) for n in values.shape])
    if not (complete := valid.all()):
        residual[~valid] = 0
    if max(residual.max(), -residual.min()) <= max(rounding / half_range, _LEAST_RESIDUAL):
        return None
    return residual if complete else _fill(residual, valid)


def _quadratic(values: np.ndarray, valid: np.ndarray, tapers: list[np.ndarray]) -> np.ndarray:
    if (count := np.count_nonzero(valid)) > _MOST_FITTED_POINTS:
        # At random, because a regular stride would alias a pattern into the trend.
        chosen = np.random.default_rng(0).integers(count, size=_MOST_FITTED_POINTS)
        chosen = chosen if count == valid.size else np.flatnonzero(valid)[chosen]
    else:
        chosen = np.flatnonzero(valid)
    at = np.unravel_index(chosen, values.shape)
    bases = [legvander(np.linspace(-1, 1, n), _DEGREE) for n in values.shape]
    orders = itertools.product(range(_DEGREE + 1), repeat=values.ndim)
    terms = [term for term in orders if sum(term) <= _DEGREE]
    weights = math.prod(taper[index] for taper, index in zip(tapers, at, strict=True))
    design = [
        weights * math.prod(bases[axis][at[axis], order] for axis, order in enumerate(term))
        for term in terms
    ]
    solution = np.linalg.lstsq(np.transpose(design), values[at] * weights)[0]
    coefficients = np.zeros((_DEGREE + 1,) * values.ndim, values.dtype)
    bases = [basis.astype(values.dtype) for basis in bases]
    coefficients[tuple(np.transpose(terms))] = solution
    return reduce(lambda done, basis: np.tensordot(done, basis, (0, 1)), bases, coefficients)


def _fill(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Fill each hole from ever coarser averages of its surroundings, in place. Holes hold 0."""
    if valid.all():
        return values
    total, count = values, valid.astype(np.float32)
    for axis, n in enumerate(values.shape):
        pairs = np.arange(0, n, 2)
        total, count = np.add.reduceat(total, pairs, axis), np.add.reduceat(count, pairs, axis)
    coarse = _fill(total / np.maximum(count, 1), count > 0).astype(np.float32)
    for axis, n in enumerate(values.shape):
        index = np.arange(n)  # linear interpolation, from cells twice as wide
        neighbour = np.clip(index // 2 + 2 * (index % 2) - 1, 0, coarse.shape[axis] - 1)
        coarse = 0.75 * coarse.take(index // 2, axis) + 0.25 * coarse.take(neighbour, axis)
    np.copyto(values, coarse, where=~valid)
    return values

"""Intervals, correlations and free combinations, from how sharply the data fix each direction."""

import math
from typing import NamedTuple

import numpy as np

from jaxturing.fitting.coordinates import Coordinates
from jaxturing.fitting.priors import VAGUE, Z95, Normal, Prior

# A parameter is weakly constrained if its 95% interval reaches further than this factor either way.
WEAK = 1.5
_FREE = 10.0  # and not constrained, past this one
_SLIGHT = 0.005  # a smaller power is not worth writing
_EXACT = 1e-7  # stands in for the error of a wavelength that is given without one
_ROUND_OFF = 1e-14  # of the largest eigenvalue: a smaller one is zero
_TIE_BREAK = 1e-6  # relative: intervals this alike are equally wide


class Uncertainty(NamedTuple):
    intervals: dict[str, tuple[float, float]]
    correlations: dict[str, dict[str, float]]
    constrained: list[str]
    unconstrained: list[str]


def precision_of(jacobian: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """For values that have this `jacobian` (value, z) and standard `errors`."""
    weighted = jacobian / np.maximum(errors, _EXACT)[:, None]
    return weighted.T @ weighted


def covariance(precision: np.ndarray, std: np.ndarray | float) -> np.ndarray:
    """With independent priors of that `std`."""
    variances = np.broadcast_to(np.square(std), len(precision))
    return covariance_given(precision, Normal(0 * variances, np.diag(variances)))


def covariance_given(precision: np.ndarray, prior: Normal) -> np.ndarray:
    """Round-off in a sharp direction must not fix a free one."""
    root = np.linalg.cholesky(prior.covariance)
    values, vectors = np.linalg.eigh(root.T @ precision @ root)
    values = np.where(values > _ROUND_OFF * values.max(initial=0), values, 0)
    return (root @ vectors / (1 + values)) @ (root @ vectors).T


def uncertainty_at(
    box: Coordinates, z: np.ndarray, precision: np.ndarray, prior: Prior, what: str
) -> Uncertainty:
    """The intervals count the prior. The words are about the data alone, which `what` names."""
    matrix = covariance(precision, prior.std)
    std = np.sqrt(np.diag(matrix))
    ends = np.clip(z + Z95 * np.array([-std, std]), box.low, box.high)
    low, high = np.sort(box.values(ends), axis=0).tolist()
    return Uncertainty(
        dict(zip(box.names, zip(low, high, strict=True), strict=True)),
        correlations(box.names, matrix * np.outer(*[np.sign(box.unit)] * 2)),
        *_in_words(box, z, precision, what),
    )


def uncertainty_of(
    box: Coordinates, z: np.ndarray, draws: np.ndarray, precision: np.ndarray
) -> Uncertainty:
    """Of a pattern's fit, from `draws` (draw, z) of the posterior. The intervals hold `z` too."""
    matrix = np.atleast_2d(np.cov((draws * np.sign(box.unit)).T)) + _EXACT**2 * np.eye(len(z))
    intervals = {
        name: (min(low, value), max(high, value))
        for (name, (low, high)), value in zip(
            intervals_of(box, draws).items(), box.values(z).tolist(), strict=True
        )
    }
    words = _in_words(box, z, precision, "the pattern")
    return Uncertainty(intervals, correlations(box.names, matrix), *words)


def intervals_of(box: Coordinates, draws: np.ndarray) -> dict[str, tuple[float, float]]:
    values = box.values(np.clip(draws, box.low, box.high))
    low, high = np.quantile(values, [0.025, 0.975], axis=0).tolist()
    return dict(zip(box.names, zip(low, high, strict=True), strict=True))


def correlations(names: tuple[str, ...], matrix: np.ndarray) -> dict[str, dict[str, float]]:
    rows = np.clip(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))), -1, 1)
    return {
        name: dict(zip(names, row.tolist(), strict=True))
        for name, row in zip(names, rows, strict=True)
    }


def _in_words(
    box: Coordinates, z: np.ndarray, precision: np.ndarray, what: str
) -> tuple[list[str], list[str]]:
    """Set the loosest parameter aside until the rest are fixed, given those set aside."""
    fixed, loose = list(range(len(z))), {}
    while fixed:
        reach = Z95 * np.sqrt(np.diag(covariance(precision[np.ix_(fixed, fixed)], VAGUE)))
        if reach.max() <= math.log(WEAK):
            break
        # Of equals the last goes, so that the first named leads.
        loosest = int(np.argmax(reach * (1 + _TIE_BREAK * np.arange(len(reach)))))
        loose[fixed.pop(loosest)] = reach.max()
    free = sorted(loose)
    # As powers of the parameters themselves, whichever way z maps to them.
    per_z = np.where(box.crosses_zero, np.tanh(box.origin + z), 1.0)
    powers = np.linalg.solve(precision[np.ix_(fixed, fixed)], precision[np.ix_(fixed, free)])
    tied = np.abs(powers) > _SLIGHT
    powers *= per_z[free] / np.where(per_z[fixed] == 0, 1, per_z[fixed])[:, None]
    leads, others = ([box.names[index] for index in group] for group in (fixed, free))

    constrained = [
        " * ".join([lead, *(f"{others[j]}^{powers[i, j]:.3g}" for j in np.flatnonzero(tied[i]))])
        for i, lead in enumerate(leads)
    ]
    unconstrained = []
    for j, name in enumerate(others):
        changes = [
            f"{leads[i]} changes with it as {name}^{-powers[i, j]:.3g}"
            for i in np.flatnonzero(tied[:, j])
        ]
        words = "if " + " and ".join(changes) if changes else f"which hardly changes {what}"
        factor = math.exp(loose[free[j]])
        weakly = f" (weakly constrained: within a factor of {factor:.2g})" * (factor < _FREE)
        unconstrained.append(f"{name}, {words}{weakly}")
    return constrained, unconstrained

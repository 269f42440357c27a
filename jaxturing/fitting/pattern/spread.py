"""How sharply a fitted picture fixes the parameters.

Noise averages away over the pixels, more slowly if neighbours share it. An error of the model that
repeats in every spot does not average away at all, so it enters at its full size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxturing.fitting.pattern.descent import MODEL_ERROR, Descent
from jaxturing.fitting.pattern.objective import Objective, Point, Shape

_HIGHEST_POWER = 4
_TETHERED_WAVES = 4  # about how many independent waves carry noise into the slopes, in each period


class Spread(NamedTuple):
    """`precision` is of z. `repeating` is the variance of the misfit that follows the pattern."""

    precision: np.ndarray
    slack: float
    repeating: float


def spread_at(descent: Descent, point: Point) -> Spread:
    objective, fence = descent.objective, descent.fence(point)
    assert fence is not None
    point, shape = objective.shape(point, tolerance=1e-6)
    independent = point.loss / objective.count
    inflation = max(1.0, _correlated_variance(objective, shape) / independent)
    repeating = _repeating(objective, point, inflation * independent)
    slack = MODEL_ERROR**2 + repeating + (inflation - 1) * independent

    shares, basis = shape.shares()
    # The spurious share is itself an estimate: count only what clearly exceeds it.
    waves = _TETHERED_WAVES * np.prod(objective.picture.periods) * objective.picture.weights.mean()
    shares = np.clip(shares - (1 - shares) * math.sqrt(2 / waves), 0, 1)
    full = (basis * shares**2) @ basis.T / (independent + slack)
    gain = full[-1, :-1]
    precision = full[:-1, :-1] - np.outer(gain, gain) / (full[-1, -1] + 1e-6)
    wavelength = fence.slopes[-1:]
    return Spread(precision + wavelength.T @ wavelength, slack, repeating)


def _correlated_variance(objective: Objective, shape: Shape) -> float:
    """The gradient's variance over the curvature, with scores pooled over about a wavelength."""
    picture = objective.picture
    widths = np.array(picture.pixels) / np.maximum(picture.periods, 6)
    near = ndimage.gaussian_filter(shape.scores, (0, *widths), mode="constant")
    # Pooling divides by a Gaussian's integral, whose peak should count in full.
    near *= np.prod(math.sqrt(2 * math.pi) * widths)
    rows = len(near)
    variance = near.reshape(rows, -1) @ shape.scores.reshape(rows, -1).T
    inverse = np.linalg.pinv(shape.curvature, rcond=1e-9, hermitian=True)
    return float(np.trace(inverse @ variance) / np.trace(inverse @ shape.curvature))


def _repeating(objective: Objective, point: Point, by_chance: float) -> float:
    """The variance of the residuals that the model's own level and steepness predict."""
    picture, total = objective.picture, 0.0
    residuals, plain = objective.residuals(point), point.trials[0]
    fitted = picture.ripple(objective.misfits[0].observed - plain.residuals)
    root = np.sqrt(np.broadcast_to(objective.weights, residuals.shape))
    for channel, level in enumerate(fitted.swapaxes(0, 1)):
        steps = np.divide(picture.size, picture.pixels) / picture.wavelength
        steepness = sum(np.gradient(level, h, axis=i) ** 2 for i, h in enumerate(steps, 1))
        terms = [level**power for power in range(_HIGHEST_POWER + 1)] + [steepness]
        columns = np.reshape(root[:, channel] * terms, (len(terms), -1)).T
        wanted = (root * residuals)[:, channel].ravel()
        predicted = columns @ np.linalg.lstsq(columns, wanted)[0]
        total += max(0.0, predicted @ predicted - len(terms) * by_chance)
    return total

"""How sharply a fitted picture fixes the parameters.

Noise averages away over the pixels, more slowly if neighbours share it. An error of the model that
repeats in every spot does not average away at all, so it enters at its full size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxturing.fitting.pattern.descent import MODEL_ERROR, Descent
from jaxturing.fitting.pattern.objective import LossDerivatives, Objective, Point

_HIGHEST_POWER = 4  # of the polynomial in the model's level that stands for a repeating error
_NUDGED_WAVES = 4  # about how many independent waves a period carry noise into the Jacobian
_TOLERANCE = 1e-6  # of the linear solves: a free direction must not look fixed by their error
_GAIN_RIDGE = 1e-6  # a calibrated picture says nothing of the gain
_FEWEST_POOLS = 6  # along an axis, so that the pooled variance is still an average
# Compression and resampling do not add their error: they take the pattern's faint overtones away.
# The parameters absorb some of that unseen, taken as this share of the residual that is not white.
_ABSORBED, _WHITE_DOUBT = 0.1, 1.15
_RANK_TOLERANCE = 1e-9  # of the largest curvature: a flatter direction is left out


class Precision(NamedTuple):
    """`matrix` is the inverse covariance of z and the camera, from the data alone.

    `repeating` is the part of `systematic_variance` that follows the pattern.
    """

    matrix: np.ndarray
    systematic_variance: float
    repeating: float


def precision_at(descent: Descent, point: Point) -> Precision | None:
    """None where the nudged state has no derivatives."""
    objective, constraints = descent.objective, descent.constraints(point)
    assert constraints is not None
    point, derivatives = objective.derivatives(point, _TOLERANCE)
    if not derivatives.finite:
        return None
    independent = point.loss / objective.count
    inflation = max(1.0, _correlated_variance(objective, derivatives) / independent)
    repeating = _repeating(objective, point, inflation * independent)
    systematic = MODEL_ERROR**2 + repeating + (inflation - 1) * independent
    if objective.setup.camera:
        beyond_white = point.loss - _WHITE_DOUBT * float(objective.picture.noise[0]) ** 2
        systematic += _ABSORBED**2 * max(beyond_white, 0)

    shares, basis = derivatives.shares()
    # The spurious share is itself an estimate: count only what clearly exceeds it.
    waves = _NUDGED_WAVES * np.prod(objective.picture.periods) * objective.picture.weights.mean()
    shares = np.clip(shares - (1 - shares) * math.sqrt(2 / waves), 0, 1)
    full = (basis * shares**2) @ basis.T / (independent + systematic)
    gain = full[-1, :-1]
    precision = full[:-1, :-1] - np.outer(gain, gain) / (full[-1, -1] + _GAIN_RIDGE)
    wavelength = constraints.jacobian[-1:]
    wavelength = np.pad(wavelength, ((0, 0), (0, len(precision) - wavelength.shape[1])))
    return Precision(precision + wavelength.T @ wavelength, systematic, repeating)


def _correlated_variance(objective: Objective, derivatives: LossDerivatives) -> float:
    """The gradient's variance over the curvature, with scores pooled over about a wavelength."""
    picture = objective.picture
    widths = np.array(picture.pixels) / np.maximum(picture.periods, _FEWEST_POOLS)
    near = ndimage.gaussian_filter(derivatives.scores, (0, *widths), mode="constant")
    # Pooling divides by a Gaussian's integral, whose peak should count in full.
    near *= np.prod(math.sqrt(2 * math.pi) * widths)
    rows = len(near)
    variance = near.reshape(rows, -1) @ derivatives.scores.reshape(rows, -1).T
    inverse = np.linalg.pinv(derivatives.curvature, rcond=_RANK_TOLERANCE, hermitian=True)
    return float(np.trace(inverse @ variance) / np.trace(inverse @ derivatives.curvature))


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

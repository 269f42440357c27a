"""The smooth, never rising background of a spectrum: what noise, terrain and light alone give."""

import numpy as np
from scipy import optimize, special

from jaxturing.observation.spectrum import Rings

MODEL_ERROR = 0.08  # in ln power: no real background follows a formula more closely
_GROUP_WIDTH = 0.08  # in ln frequency
_DETRENDED = 1.3  # cycles: slower modes have lost their power with the trend


def fit_background(rings: Rings) -> np.ndarray:
    """The background's power at each ring.

    It is the sum of white noise, a power law, and a plateau that ends in a power law and a
    Gaussian blur. Power above it costs the fit little and power below it much, so it passes
    under the peaks.
    """
    frequency, level, scatter = _grouped(rings)
    x, top = np.log(frequency), level.max()
    bottom, span = level.min(), np.ptp(level)

    def residuals(shape: np.ndarray) -> np.ndarray:
        return _forgiving((level - _log_power(shape, x)[0]) / scatter)[0]

    def jacobian(shape: np.ndarray) -> np.ndarray:
        model, slopes = _log_power(shape, x)
        return -(slopes * _forgiving((level - model) / scatter)[1] / scatter).T

    lower = [bottom - 20, bottom - 20, 0, bottom - 20, -1, 0, 0]
    upper = [top + 1, top + 15, 8, top + 15, x[-1] + 1, 12, np.exp(x[-1]) / 2]
    slope = np.clip(span / np.ptp(x), 0.1, 7)
    starts = [[bottom, level[0] + slope * x[0], slope, bottom - 1, x.mean(), 2, 0.3]]
    for knee in (x[0] + np.ptp(x) * share for share in (0.3, 0.7)):
        plateau = np.median(level[x <= knee])
        starts.append([bottom, level[0], 3, plateau, knee, 3, 1])
    fits = [
        optimize.least_squares(
            residuals,
            np.clip(start, lower, upper),
            jacobian,
            (lower, upper),
            ftol=1e-3,
            max_nfev=60,
        )
        for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return np.exp(_log_power(best.x, np.log(rings.frequency), x[-1])[0])


def _grouped(rings: Rings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequency, unbiased ln power and its scatter, in groups of rings even in ln frequency."""
    kept = rings.frequency > _DETRENDED
    frequency, weight = rings.frequency[kept], rings.independent[kept]
    group = np.unique(np.floor(np.log(frequency) / _GROUP_WIDTH), return_inverse=True)[1]
    modes = np.bincount(group, weight)
    power = np.bincount(group, weight * rings.power[kept]) / modes
    shape = np.maximum(modes, 1)
    level = np.log(power) + np.log(shape) - special.digamma(shape)
    scatter = np.sqrt(special.polygamma(1, shape) * shape / modes + MODEL_ERROR**2)
    return np.bincount(group, weight * frequency) / modes, level, scatter


def _log_power(
    shape: np.ndarray, x: np.ndarray, x_end: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """ln power at x = ln frequency, and its derivatives in the seven numbers of `shape`."""
    white, red, red_slope, plateau, knee, fall, blur = shape
    bend = np.logaddexp(0, 2 * (x - knee)) / 2
    near_end = np.exp(2 * (x - (x[-1] if x_end is None else x_end)))
    blurred = plateau - fall * bend - blur**2 * near_end
    parts = np.array([np.full_like(x, white), red - red_slope * x, blurred])
    total = np.logaddexp.reduce(parts)
    of_white, of_red, of_plateau = np.exp(parts - total)
    slopes = [of_white, of_red, -x * of_red, of_plateau]
    slopes += [of_plateau * s for s in (fall * special.expit(2 * (x - knee)), -bend)]
    return total, np.array([*slopes, -2 * blur * near_end * of_plateau])


def _forgiving(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals whose squares make a Cauchy loss above zero, a plain one below; their slopes."""
    above = np.maximum(z, 1e-6)
    softened = np.sqrt(4 * np.log1p(above**2 / 4))
    slope = above / (1 + above**2 / 4) / softened
    return np.where(z > 0, softened, z), np.where(z > 0, slope, 1)

"""The smooth, never rising background of a spectrum: what noise, terrain and light alone give."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from jaxturing.observation.periodogram import Periodogram, Rings

MODEL_ERROR = 0.08  # in ln power: no real background follows a formula more closely
_GROUP_WIDTH = 0.08  # in ln frequency
_DETRENDED = 1.3  # cycles: slower modes have lost their power with the trend
_STEPS = 40
FEWEST_PERIODS = 2.5  # anything slower cannot be told from uneven light
_FEW_PERIODS = 8
# Red noise puts this share of its slow variance into one narrow band in 1% of cases or fewer.
_PURE_TRANSECT, _PURE_PICTURE = 0.93, 0.7


def fit_backgrounds(spectra: Sequence[Rings]) -> list[np.ndarray]:
    """The background's power at each ring of each spectrum.

    It is the sum of white noise, a power law, and a plateau that ends in a power law and a
    Gaussian blur. Power above it costs the fit little and power below it much, so it passes
    under the peaks.
    """
    groups = [_grouped(rings) for rings in spectra]
    starts, lower, upper = np.concatenate([_starts(x, level) for x, level, _ in groups], axis=1)
    tries, longest = len(starts) // len(spectra), max(group.shape[1] for group in groups)
    padded = [np.pad(group, ((0, 0), (0, longest - group.shape[1])), "edge") for group in groups]
    for group, whole in zip(groups, padded, strict=True):
        whole[2, group.shape[1] :] = 0
    x, level, weight = np.repeat(np.stack(padded, axis=1), tries, axis=1)

    def residuals(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, slopes = _log_power(shapes, x, x[:, -1:])
        values, softening = _forgiving((level - model) * weight)
        return values, -slopes * (softening * weight)[:, None]

    shapes, costs = _least_squares(residuals, starts, lower, upper)
    best = costs.reshape(-1, tries).argmin(axis=1) + tries * np.arange(len(spectra))
    return [
        np.exp(_log_power(shapes[[row]], np.log(rings.frequency)[None], x[[row], -1:])[0][0])
        for rings, row in zip(spectra, best, strict=True)
    ]


def under_slow_wave(spectrum: Periodogram, background: np.ndarray) -> np.ndarray:
    """The background, lowered if it has swallowed a wave of only a few periods.

    Too few modes lie below such a wave to hold the fit down. What gives it away is that nearly
    all of them have caught the same frequency.
    """
    modes = spectrum.modes(0, 2 * _FEW_PERIODS)
    caught = np.linalg.norm(modes.vector, axis=0)
    centre = np.quantile(caught, 0.5, weights=modes.power, method="inverted_cdf")
    faster = spectrum.rings.power[spectrum.rings.frequency > centre + 1.5]
    if not (FEWEST_PERIODS <= centre < _FEW_PERIODS and faster.size):
        return background
    band = modes.power[np.abs(caught / centre - 1) < 0.12].sum()
    if spectrum.ndim == 1:
        pure = band >= _PURE_TRANSECT * modes.power.sum()
    else:  # a picture has modes enough to leave the harmonics out of the count
        pure = band >= _PURE_PICTURE * modes.power[modes.frequency < 1.5 * centre + 1].sum()
    return np.minimum(background, faster.max()) if pure else background


def under_valleys(rings: Rings, background: np.ndarray) -> np.ndarray:
    """The background, lowered to any slower octave that lies clearly below it.

    The fit cuts through a broad, weak peak. What stands above it is then the peak's fast flank.
    """
    first = np.flatnonzero(rings.frequency > FEWEST_PERIODS)
    end = np.searchsorted(rings.frequency, 2 * rings.frequency[first])
    sums = np.cumsum(rings.independent * [np.ones_like(background), rings.power, background], 1)
    modes, power, expected = sums[:, end - 1] - sums[:, first - 1]
    clear = special.gammainc(modes, modes * power / expected) < 0.01
    clear &= power < (1 - 3 * MODEL_ERROR) * expected
    ceiling = np.full(background.size + 1, np.inf)
    ceiling[first[clear]] = power[clear] / modes[clear]
    return np.minimum(background, np.minimum.accumulate(ceiling)[:-1])


def _grouped(rings: Rings) -> np.ndarray:
    """ln frequency, unbiased ln power and one over its scatter, in groups even in ln frequency."""
    kept = rings.frequency > _DETRENDED
    frequency, weight = rings.frequency[kept], rings.independent[kept]
    group = np.unique(np.floor(np.log(frequency) / _GROUP_WIDTH), return_inverse=True)[1]
    modes = np.bincount(group, weight)
    power = np.bincount(group, weight * rings.power[kept]) / modes
    shape = np.maximum(modes, 1)
    level = np.log(power) + np.log(shape) - special.digamma(shape)
    scatter = np.sqrt(special.polygamma(1, shape) * shape / modes + MODEL_ERROR**2)
    return np.array([np.log(np.bincount(group, weight * frequency) / modes), level, 1 / scatter])


def _starts(x: np.ndarray, level: np.ndarray) -> np.ndarray:
    """First guesses, and their lower and upper bounds: (3, guess, number)."""
    bottom, top = level.min(), level.max()
    lower = [bottom - 20, bottom - 20, 0, bottom - 20, -1, 0, 0]
    upper = [top + 1, top + 15, 8, top + 15, x[-1] + 1, 12, np.exp(x[-1]) / 2]
    slope = np.clip((top - bottom) / np.ptp(x), 0.1, 7)
    starts = [[bottom, level[0] + slope * x[0], slope, bottom - 1, x.mean(), 2, 0.3]]
    for knee in (x[0] + np.ptp(x) * share for share in (0.3, 0.7)):
        starts.append([bottom, level[0], 3, np.median(level[x <= knee]), knee, 3, 1])
    # A blur alone, which has taken away so much ln power where the spectrum has lost as much.
    for lost in (min(3, (top - bottom) / 2), 0.6 * (top - bottom)):
        reached = x[level >= top - lost][-1]
        blur = np.sqrt(lost) * np.exp(x[-1] - reached)
        starts.append([bottom, bottom + 2 * x[-1], 2, top, reached, 0.1, blur])
    return np.array(np.broadcast_arrays(np.clip(starts, lower, upper), lower, upper))


def _log_power(
    shapes: np.ndarray, x: np.ndarray, x_end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ln power at x = ln frequency, and its derivatives in the seven numbers of each shape."""
    white, red, red_slope, plateau, knee, fall, blur = shapes.T[:, :, None]
    beyond = np.exp(2 * (x - knee))
    bend = np.log1p(beyond) / 2
    near_end = np.exp(2 * (x - x_end))
    blurred = plateau - fall * bend - blur**2 * near_end
    parts = np.array([white + 0 * x, red - red_slope * x, blurred])
    largest = parts.max(axis=0)
    shares = np.exp(np.maximum(parts - largest, -50))
    total = shares.sum(axis=0)
    of_white, of_red, of_plateau = shares / total
    slopes = [of_white, of_red, -x * of_red, of_plateau]
    slopes += [of_plateau * s for s in (fall * beyond / (1 + beyond), -bend, -2 * blur * near_end)]
    return largest + np.log(total), np.stack(slopes, axis=1)


def _forgiving(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals whose squares make a Cauchy loss above zero, a plain one below; their slopes."""
    above = np.maximum(z, 1e-6)
    softened = np.sqrt(4 * np.log1p(above**2 / 4))
    slope = above / (1 + above**2 / 4) / softened
    return np.where(z > 0, softened, z), np.where(z > 0, slope, 1)


def _least_squares(
    residuals: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    points: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg–Marquardt within bounds, a problem a row: the solutions and their costs.

    A picture needs dozens of tiny fits, and SciPy's overhead on each would be most of its time.
    """
    values, slopes = residuals(points)
    costs = np.sum(values**2, axis=1)
    damping, identity = np.full(len(points), 10.0), np.eye(points.shape[1])
    for _ in range(_STEPS):
        downhill = -(slopes @ values[..., None])[..., 0]
        free = ~np.where(downhill > 0, points >= upper, points <= lower)
        moving = slopes * free[..., None]
        curvature = moving @ moving.swapaxes(1, 2) + damping[:, None, None] * identity
        step = np.linalg.solve(curvature, (downhill * free)[..., None])[..., 0]
        trial = np.clip(points + step, lower, upper)
        new_values, new_slopes = residuals(trial)
        new_costs = np.sum(new_values**2, axis=1)
        better = new_costs < costs
        pairs = ((points, trial), (values, new_values), (slopes, new_slopes), (costs, new_costs))
        for old, new in pairs:
            old[better] = new[better]
        damping = np.maximum(damping * np.where(better, 0.3, 6), 1e-4)
    return points, costs

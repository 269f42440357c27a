"""The smooth, never rising background of a spectrum: what noise, terrain and light alone give."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from jaxturing.observation.periodogram import Periodogram, Rings

MODEL_ERROR = 0.08  # in ln power: no real background follows a formula more closely
FEWEST_PERIODS = 2.5  # anything slower cannot be told from uneven light
_GROUP_WIDTH = 0.08  # in ln frequency: rings are pooled so that each octave counts alike
_DETRENDED = 1.3  # cycles: slower modes have lost their power with the trend

# A slow wave, which the fit would take for background.
_FEW_PERIODS = 8  # a faster wave has modes enough below it
_LOBE = 1.5  # cycles: the taper spreads a wave this far
_SAME_WAVE = 0.12  # modes whose reassigned frequencies agree to this share hold one wave
_BELOW_HARMONICS = 1.5  # times the wave's frequency: short of the first harmonic, at √3
# Red noise puts this share of its slow variance into one narrow band in 1% of cases or fewer.
_PURE_TRANSECT, _PURE_PICTURE = 0.93, 0.7
# A transect's wave that wanders is less pure, but red noise mimics it only below five periods.
_NARROW_CENTRES, _NARROW_CHANCE = np.geomspace(5.2, 24, 40), 3e-6

# An octave lies clearly below the fit if neither chance nor the model's error explains it.
_DIP_CHANCE, _DIP_DEPTH = 0.01, 3 * MODEL_ERROR

# The fit. Levels are in ln power, and slopes in ln power over ln frequency.
_ABSENT, _TALLEST = 20, 15  # a part's level may lie this far below and above the data
_STEEPEST_LAW, _STEEPEST_FALL = 8, 12  # generous: red noise has slopes of 1 to 4
_START_SLOPES = (0.1, 7)  # inside those bounds
_START_KNEES = (0.3, 0.7)  # shares of the range of ln frequency
_START_LOSS, _START_LOST_SHARE = 3, 0.6  # what a light and a heavy blur have taken away
_CAUCHY_SCALE = 2  # standard deviations: power further above the fit barely pulls at it
_STEPS = 40  # of Levenberg–Marquardt, the same for all so that the fits run as one batch
_FIRST_DAMPING, _LEAST_DAMPING = 10.0, 1e-4  # cautious, since an absent part has no gradient
_AFTER_SUCCESS, _AFTER_FAILURE = 0.3, 6  # factors on the damping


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
        model, jacobian = _log_power(shapes, x, x[:, -1:])
        values, softening = _one_sided_cauchy((level - model) * weight)
        return values, -jacobian * (softening * weight)[:, None]

    shapes, costs = _least_squares(residuals, starts, lower, upper)
    best = costs.reshape(-1, tries).argmin(axis=1) + tries * np.arange(len(spectra))
    return [
        np.exp(_log_power(shapes[[row]], np.log(rings.frequency)[None], x[[row], -1:])[0][0])
        for rings, row in zip(spectra, best, strict=True)
    ]


def under_slow_wave(spectrum: Periodogram, background: np.ndarray) -> np.ndarray:
    """The background, lowered if it has swallowed a wave of only a few periods.

    Too few modes lie below such a wave to hold the fit down. What gives it away is that nearly
    all of them are reassigned to the same frequency.
    """
    modes = spectrum.modes(0, 2 * _FEW_PERIODS)
    reassigned = np.linalg.norm(modes.vector, axis=0)
    centre = np.quantile(reassigned, 0.5, weights=modes.power, method="inverted_cdf")
    faster = spectrum.rings.power[spectrum.rings.frequency > centre + _LOBE]
    if not (FEWEST_PERIODS <= centre < _FEW_PERIODS and faster.size):
        return background
    band = modes.power[np.abs(reassigned / centre - 1) < _SAME_WAVE].sum()
    if spectrum.ndim == 1:
        pure = band >= _PURE_TRANSECT * modes.power.sum()
    else:  # a picture has modes enough to leave the harmonics out of the count
        slow = modes.frequency < _BELOW_HARMONICS * centre + 1
        pure = band >= _PURE_PICTURE * modes.power[slow].sum()
    return np.minimum(background, faster.max()) if pure else background


def narrow_band(spectrum: Periodogram) -> tuple[float, float] | None:
    """The frequency of a transect's slow wave and the mean power around it, if it stands out."""
    modes = spectrum.modes(0, 2 * _NARROW_CENTRES[-1])
    centre = _NARROW_CENTRES[spectrum.nyquist >= 2 * _NARROW_CENTRES, None]
    own = np.abs(np.abs(modes.vector[0]) - centre) < np.maximum(_SAME_WAVE * centre, _LOBE / 2)
    rest = ~own & (modes.frequency < 2 * centre + _LOBE)
    inside = 2 * np.maximum(_SAME_WAVE * centre[:, 0], _LOBE / 2)
    outside = 2 * centre[:, 0] - inside
    level = rest @ modes.power / outside + np.finfo(np.float32).tiny
    freedom = 2 * np.array([inside, outside]) / spectrum.redundancy
    chance = special.fdtrc(*freedom, own @ modes.power / inside / level)
    if not (chance.size and chance.min() < _NARROW_CHANCE):
        return None
    return float(centre[chance.argmin(), 0]), float(level[chance.argmin()])


def under_dips(rings: Rings, background: np.ndarray) -> np.ndarray:
    """The background, lowered to any slower octave that lies clearly below it.

    The fit cuts through a broad, weak peak. What stands above it is then the peak's fast flank.
    """
    first = np.flatnonzero(rings.frequency > FEWEST_PERIODS)
    end = np.searchsorted(rings.frequency, 2 * rings.frequency[first])
    # The fit may soar over the slowest rings, and would swamp the sums.
    weights = rings.independent * (rings.frequency > FEWEST_PERIODS)
    sums = np.cumsum(weights * [np.ones_like(background), rings.power, background], 1)
    modes, power, expected = sums[:, end - 1] - np.pad(sums, ((0, 0), (1, 0)))[:, first]
    clear = special.gammainc(modes, modes * power / expected) < _DIP_CHANCE
    clear &= power < (1 - _DIP_DEPTH) * expected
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
    """First guesses of `_log_power`'s seven numbers, and their bounds: (3, guess, number)."""
    bottom, top = level.min(), level.max()
    absent, tallest = bottom - _ABSENT, top + _TALLEST
    lower = [absent, absent, 0, absent, -1, 0, 0]
    upper = [top + 1, tallest, _STEEPEST_LAW, tallest, x[-1] + 1, _STEEPEST_FALL, np.exp(x[-1]) / 2]
    # Each guess lets one part explain the data, and gives the others small, ordinary values.
    slope = np.clip((top - bottom) / np.ptp(x), *_START_SLOPES)
    starts = [[bottom, level[0] + slope * x[0], slope, bottom - 1, x.mean(), 2, 0.3]]
    for knee in (x[0] + np.ptp(x) * share for share in _START_KNEES):
        starts.append([bottom, level[0], 3, np.median(level[x <= knee]), knee, 3, 1])
    # A blur alone, which has taken away so much ln power where the spectrum has lost as much.
    for lost in (min(_START_LOSS, (top - bottom) / 2), _START_LOST_SHARE * (top - bottom)):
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
    shares = np.exp(np.maximum(parts - largest, -50))  # short of underflow
    total = shares.sum(axis=0)
    of_white, of_red, of_plateau = shares / total
    jacobian = [of_white, of_red, -x * of_red, of_plateau]
    of_shape = (fall * beyond / (1 + beyond), -bend, -2 * blur * near_end)
    jacobian += [of_plateau * derivative for derivative in of_shape]
    return largest + np.log(total), np.stack(jacobian, axis=1)


def _one_sided_cauchy(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals whose squares make a Cauchy loss above zero, a plain one below; derivatives."""
    above = np.maximum(z, 1e-6) / _CAUCHY_SCALE
    softened = _CAUCHY_SCALE * np.sqrt(np.log1p(above**2))
    slope = _CAUCHY_SCALE * above / (1 + above**2) / softened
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
    values, jacobian = residuals(points)
    costs = np.sum(values**2, axis=1)
    damping, identity = np.full(len(points), _FIRST_DAMPING), np.eye(points.shape[1])
    for _ in range(_STEPS):
        descent = -(jacobian @ values[..., None])[..., 0]
        free = ~np.where(descent > 0, points >= upper, points <= lower)
        moving = jacobian * free[..., None]
        curvature = moving @ moving.swapaxes(1, 2) + damping[:, None, None] * identity
        step = np.linalg.solve(curvature, (descent * free)[..., None])[..., 0]
        trial = np.clip(points + step, lower, upper)
        new_values, new_jacobian = residuals(trial)
        new_costs = np.sum(new_values**2, axis=1)
        better = new_costs < costs
        found = (trial, new_values, new_jacobian, new_costs)
        for old, new in zip((points, values, jacobian, costs), found, strict=True):
            old[better] = new[better]
        damping *= np.where(better, _AFTER_SUCCESS, _AFTER_FAILURE)
        damping = np.maximum(damping, _LEAST_DAMPING)
    return points, costs

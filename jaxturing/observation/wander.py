"""How far a short transect's wavelength may lie from that of the pattern beyond it."""

import numpy as np
from scipy import special

from jaxturing.observation.periodogram import Periodogram

_BAND, _LOBE = 0.35, 2  # of its frequency, and further cycles: the modes that belong to a wave
_MOST_PERIODS = 100  # a longer transect shows its own scatter
_WIDTHS = np.geomspace(0.015, 0.2, 8)  # relative: those that a wandering wave's spectrum may have
_SHIFTS = np.linspace(-4, 4, 33)  # of the centre, in units of how well a width lets it be known
_REGULAR = 0.5  # the prior probability that the wave does not wander
_SAMPLES_A_PERIOD = 4
_MISFIT = 1e-4  # of the peak's power: what the trend and the harmonics add to every mode
_SATURATED = 1.4  # a wave that saturates hides the drift of its amplitude, and wanders more
_LEVEL = 0.95


def wandering_error(
    spectrum: Periodogram, background: np.ndarray, frequency: float
) -> float | None:
    """The relative standard deviation that makes a 95% interval for the wave's mean frequency.

    A few periods of a wandering wave look almost regular, at some frequency beside the mean. What
    gives it away is a drift in amplitude and phase. So the modes around the peak are taken for a
    Gaussian process with a Gaussian spectrum, and its centre and width get a posterior on a grid.
    """
    if frequency > _MOST_PERIODS:
        return None
    reach = _BAND * frequency + _LOBE
    modes = spectrum.modes(max(frequency - reach, 1.5), frequency + reach)
    noise = np.interp(modes.frequency, spectrum.rings.frequency, background)
    noise += _MISFIT * modes.power.max()
    signal = max(modes.power.sum() - noise.sum(), noise.mean())

    # The modes as sums over a coarse copy of the taper, with the field's middle as their origin.
    (window,), count = spectrum.windows, int(_SAMPLES_A_PERIOD * (frequency + _LOBE))
    place, size = (np.arange(count) + 0.5) / count - 0.5, spectrum.windows[0].size
    taper = np.interp(place, (np.arange(size) + 0.5) / size - 0.5, window)
    sums = np.exp(-2j * np.pi * np.outer(modes.frequency, place)) * taper / np.linalg.norm(taper)
    data = modes.transform * np.exp(1j * np.pi * modes.frequency * (size - 1) / size)
    of_noise = np.sqrt(np.outer(noise, noise)) * (sums @ sums.conj().T + 0.01 * np.eye(noise.size))

    widths = np.r_[0, _WIDTHS] * frequency
    priors = np.r_[_REGULAR, np.full(_WIDTHS.size, (1 - _REGULAR) / _WIDTHS.size)]
    offsets, logs = [], []
    for width, prior in zip(widths, priors, strict=True):
        known_to = np.hypot(width / np.sqrt(1 + width), np.sqrt(noise.mean() / signal) / 2)
        envelope = np.exp(-2 * (np.pi * width * (place[:, None] - place)) ** 2)
        waves = np.exp(2j * np.pi * np.outer(frequency + known_to * _SHIFTS, place))
        turned = sums * waves[:, None]
        covariance = signal / count * turned @ envelope @ turned.conj().swapaxes(1, 2) + of_noise
        fit = (data.conj() @ np.linalg.solve(covariance, data).T).real
        offsets.append(np.abs(known_to * _SHIFTS) * (_SATURATED if width else 1))
        logs.append(np.log(prior * known_to) - np.linalg.slogdet(covariance)[1] - fit)
    weights = special.softmax(np.ravel(logs))
    half = np.quantile(np.ravel(offsets), _LEVEL, weights=weights, method="inverted_cdf")
    return float(half / special.ndtri((1 + _LEVEL) / 2) / frequency)

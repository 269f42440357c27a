"""Undoing a camera, for the pixel fit: from a picture's values to the blurred species.

The inverse tone curve g has the slope (y + ε)^a · (1 − y + ε)^b · exp(c·y), where y runs from 0 at
the picture's darkest tone to 1 at its brightest. It always rises, and takes in gamma curves of
either sign, absorption, and saturation at either end. A blur of variance s that comes after the
curve adds −s/2 · g″|∇y|² to one that comes before it, and that is taken off. So is whatever
uneven light is left, as a quadratic at either end of y.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from jaxturing.fitting.pattern.picture import PreparedPicture, frequencies
from jaxturing.fitting.priors import Normal
from jaxturing.observation.lighting import quadratics

# The camera's coordinates: a, b and c; the blur's variance, in squares of `BLUR_UNIT` wavelengths;
# the share of that which comes after the curve; and how the light moves the two ends of y.
TONE, BLUR, AFTER, LIGHT = slice(3), 3, 4, slice(5, None)
BLUR_UNIT = 0.1
# For each, the centre and standard deviation of its prior, and its bounds.
_TONE = [(0, 0.55, -2, 2), (0, 0.55, -2, 2), (0, 0.8, -4, 4)]
_BLUR, _AFTER, _LIGHT = (0.2, 0.8, -0.2, 4), (0.5, 0.35, 0, 1), (0, 0.03, -0.15, 0.15)

# ε keeps the slope finite at the ends, and much the same over so many times the noise.
_SOFTENING, _NOISE_REACH = 0.015, 3
# Of the filter for the tone at which a pixel's slope is taken: the width of a ring of the spectrum,
# the least noise, and a factor that lets no ring of pure noise pass by chance.
_RING, _LEAST_NOISE, _OVERSTATED = 0.2, 0.03, 1.3
_EXTREMES = (0.005, 0.995)
_KNOTS = np.linspace(-1, 2, 1537)
_STEP = 1e-5  # of a finite difference


def _table(dim: int) -> np.ndarray:
    return np.transpose([*_TONE, _BLUR, _AFTER, *[_LIGHT] * 2 * len(quadratics((2,) * dim))])


def prior(dim: int) -> Normal:
    centre, std, _, _ = _table(dim)
    return Normal(centre, np.diag(std**2))


def bounds(dim: int) -> np.ndarray:
    return _table(dim)[2:]


class Developed(NamedTuple):
    """`values` have a standard deviation near 1. `slope` turns their errors into the picture's."""

    values: np.ndarray
    slope: np.ndarray


class Developer:
    """`values` are the picture's one channel, in standard deviations, with any jitter."""

    def __init__(self, picture: PreparedPicture, values: np.ndarray) -> None:
        self.weights, steps = picture.weights, picture.periods / picture.pixels
        plain = (picture.values[0, 0] - picture.mean[0]) / picture.contrast[0]
        passed = _wiener(plain, picture)
        plain, smooth = (fft.idctn(passed * fft.dctn(v)) for v in (plain, values))
        low, high = np.quantile(plain[picture.weights > 0], _EXTREMES)
        self.range, self.light = high - low, quadratics(picture.pixels)
        self.tones = (np.array([values, smooth, plain]) - low) / self.range
        gradient = [np.gradient(self.tones[1], h, axis=axis) for axis, h in enumerate(steps)]
        self.steepness = np.square(gradient).sum(axis=0)
        # The ends are rounded, so that noise which passes them meets no kink.
        soft = _SOFTENING + _NOISE_REACH * float(picture.noise[0]) / self.range
        ends = [(y + np.hypot(y, 2 * soft)) / 2 for y in (_KNOTS, 1 - _KNOTS)]
        self.basis = np.array([*np.log(np.maximum(ends, soft / 2)), _KNOTS.clip(-0.1, 1.1)])

    def curve(self, camera: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and its slope at the knots."""
        slope = np.exp(camera[TONE] @ self.basis)
        return (np.cumsum(slope) - slope / 2) * (_KNOTS[1] - _KNOTS[0]), slope

    def levels(self, camera: np.ndarray, tones: np.ndarray) -> np.ndarray:
        """The shares of the species' range that show as these shares of the picture's."""
        low, high, *levels = np.interp([0, 1, *tones], _KNOTS, self.curve(camera)[0])
        return (np.array(levels) - low) / (high - low)

    def __call__(self, camera: np.ndarray) -> Developed:
        curve, slope = self.curve(camera)
        dark, bright = np.tensordot(camera[LIGHT].reshape(2, -1), self.light, 1)
        gain = np.exp(bright - dark)
        tones, smooth, plain = (self.tones - dark) / gain
        plain = _at(plain, curve)
        mean = np.average(plain, weights=self.weights)
        std = np.sqrt(np.average((plain - mean) ** 2, weights=self.weights))
        late = camera[BLUR] * camera[AFTER] * BLUR_UNIT**2 / 2 * self.steepness
        steep, bend = _at(smooth, slope), _at(smooth, np.gradient(slope, _KNOTS[1] - _KNOTS[0]))
        # Noise passes linearly, or a curve would gain by flattening it.
        values = _at(smooth, curve) + steep * (tones - smooth) + late * bend
        return Developed((values - mean) / std, std * self.range * gain / steep)

    def derivatives(self, camera: np.ndarray) -> Developed:
        """Along each of the camera's coordinates."""
        here, moved = self(camera), [self(camera + step) for step in _STEP * np.eye(len(camera))]
        return Developed(*((np.array(x) - x0) / _STEP for x0, *x in zip(here, *moved, strict=True)))


def _wiener(values: np.ndarray, picture: PreparedPicture) -> np.ndarray:
    """For each cosine mode, the share of the power at its frequency that is not noise."""
    relative, power = frequencies(picture.pixels, picture.periods), fft.dctn(values, norm="ortho")
    rings = np.rint(relative / _RING).astype(int).ravel()
    sums = (np.bincount(rings, x) for x in (power.ravel() ** 2, np.ones(rings.size)))
    power, counts = (ndimage.gaussian_filter1d(x, 1) for x in sums)
    noise = _OVERSTATED * max(float(picture.noise[0]), _LEAST_NOISE) ** 2
    shares = np.maximum(1 - noise * counts / (power + 1e-300), 0)
    return np.where(relative > 1, shares[rings].reshape(relative.shape), 1)


def _at(tones: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Linear interpolation among even knots, which needs no search."""
    place = np.clip((tones - _KNOTS[0]) / (_KNOTS[1] - _KNOTS[0]), 0, len(table) - 1.001)
    below = place.astype(np.intp)
    return table[below] + (place - below) * np.diff(table)[below]

"""Uneven light, from the envelopes of a pattern's troughs and crests.

Unlike a trend of the values, an envelope is not moved by part periods at the edges, or by one phase
having more of the area here than there.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

_REACH, _DENOISING = 1.25, 0.06  # in wavelengths: a box that holds a crest, and a blur
_CURVED = 4  # periods along an axis, from which the light may have a curvature
_LEAST_TREND = 0.02  # of the contrast: a fainter one may be the pattern's own
_MOST_GAIN = 3.0  # by which light is evened out, lest the noise in a dark corner dominate


class Lighting(NamedTuple):
    """The mean level of the troughs, the crests' height above it, and how each varies."""

    trough: float
    contrast: float
    offset: np.ndarray
    gain: np.ndarray

    def removed(self, values: np.ndarray) -> np.ndarray:
        if not self.offset.any():
            return values
        return self.trough + (values - self.trough - self.offset) / self.gain


def quadratics(shape: tuple[int, ...], curved: Any = True) -> np.ndarray:
    """A slope from −1 to 1 along each axis, and the products of those that are `curved`."""
    places = np.array(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"))
    pairs = itertools.combinations_with_replacement(places[np.broadcast_to(curved, len(shape))], 2)
    return np.array([*places, *(a * b - np.mean(a * b) for a, b in pairs)])


def lighting(values: np.ndarray, weights: np.ndarray, steps: np.ndarray) -> Lighting:
    """Quadratic envelopes of `values`, which have no gaps. `steps` are in wavelengths."""
    smooth = ndimage.gaussian_filter(values, _DENOISING / steps)
    reach = np.ceil(_REACH / steps).astype(int) | 1
    curved = quadratics(values.shape, steps * values.shape >= _CURVED)
    terms = np.reshape([np.ones(values.shape), *curved], (-1, values.size)).T
    # Near a rim the box holds no whole period.
    inner = ndimage.minimum_filter(weights > 0, reach, mode="constant")
    used = (inner if inner.sum() > np.count_nonzero(weights) / 4 else weights > 0).ravel()
    trends, filters = np.zeros((values.size, 2)), (ndimage.minimum_filter, ndimage.maximum_filter)
    for _ in range(2):  # the extremes of a box lie to one side of it, until the slope is gone
        level = smooth - trends.T.reshape(2, *values.shape)
        left = [extreme(x, reach).ravel() for extreme, x in zip(filters, level, strict=True)]
        extremes = (np.transpose(left) + trends)[used]
        means = extremes.mean(axis=0)
        trends = terms @ np.linalg.lstsq(terms[used], extremes - means, rcond=1e-3)[0]
    contrast = float(np.ptp(means)) or 1.0
    size = np.sqrt(np.mean(trends[used] ** 2, axis=0)).max() / contrast
    low, high = np.clip(size / _LEAST_TREND - 1, 0, 1) * trends.T.reshape(2, *values.shape)
    gain = np.clip(1 + (high - low) / contrast, 1 / _MOST_GAIN, _MOST_GAIN)
    return Lighting(float(means[0]), contrast, low, gain)

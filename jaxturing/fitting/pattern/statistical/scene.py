"""A picture cut into windows of about the size of a simulation, each evenly lit."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from jaxturing.fitting.pattern.picture import NORMAL_MEDIAN, fullest_window
from jaxturing.observation.lighting import lighting
from jaxturing.observation.morphology import Morphology

# By dimension, in wavelengths: the side of a window, and of all that is looked at.
_WINDOW, _MOST_PERIODS = {1: 24.0, 2: 7.0}, {1: 256, 2: 21}
_PIXELS, _MOST_PIXELS = {1: 20, 2: 12}, {1: 32, 2: 15}  # a wavelength: finer ones are averaged
_FULL_ENOUGH = 0.7  # of the data in the fullest window
_GAP, _MARGIN = 1 / 8, 0.3  # in wavelengths: the least hole, and the rim that counts less
_FLATTEST = 0.3  # the share of the pixels that shows the noise
SHARES = (np.arange(128) + 0.5) / 128  # at which a histogram is held
_DECONVOLUTIONS, _NOISE_DRAWS = 12, 32


@dataclass(frozen=True, eq=False)
class Scene:
    """`windows` run from about 0 to 1, and `steps` are their pixel's sides in wavelengths.

    `size`, `mean` and `contrast` are of all that they cover, in the observation's own units.
    """

    windows: list[np.ndarray]
    weights: list[np.ndarray]
    steps: tuple[float, ...]
    wavelength: float
    size: tuple[float, ...]
    mean: float
    contrast: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.windows[0].shape

    @property
    def window_size(self) -> tuple[float, ...]:
        return tuple((self.wavelength * np.multiply(self.steps, self.shape)).tolist())

    @property
    def fullest(self) -> np.ndarray:
        """The window with most data, which is NaN where it has none."""
        index = np.argmax([weights.sum() for weights in self.weights])
        return np.where(self.weights[index] > 0, self.windows[index], np.nan)

    @cached_property
    def morphology(self) -> Morphology:
        return Morphology(self.windows, self.steps)

    @cached_property
    def statistics(self) -> np.ndarray:
        each = list(map(self.morphology, self.windows, self.weights))
        return np.average(each, axis=0, weights=[w.sum() for w in self.weights])

    @cached_property
    def noise(self) -> float:
        """From the median of the finest differences, away from edges."""
        details, steepness = [], []
        for values, weights in zip(self.windows, self.weights, strict=True):
            inner, smooth = weights > weights.max() / 2, ndimage.gaussian_filter(values, 1)
            steepness.append(ndimage.morphological_gradient(smooth, 3)[inner])
            stencil = np.array([1, -4, 6, -4, 1] if values.ndim == 1 else [1, -2, 1], float)
            for axis in range(values.ndim):
                values = ndimage.correlate1d(values, stencil / np.linalg.norm(stencil), axis)
            details.append(np.abs(values[inner]))
        steep = np.concatenate(steepness)
        flat = np.concatenate(details)[steep <= np.quantile(steep, _FLATTEST)]
        return float(np.median(flat) / NORMAL_MEDIAN)

    @cached_property
    def tones(self) -> np.ndarray:
        """The values at `SHARES` of the area, as they would be with no noise."""
        pairs = zip(self.windows, self.weights, strict=True)
        seen = np.quantile(np.concatenate([v[w > 0] for v, w in pairs]), SHARES)
        noise = self.noise * np.random.default_rng(0).normal(size=(_NOISE_DRAWS, len(SHARES)))
        clean = seen
        for _ in range(_DECONVOLUTIONS):
            clean = np.sort(clean + seen - np.quantile(clean + noise, SHARES))
            clean = ndimage.uniform_filter1d(clean, 3, mode="nearest")
        return clean


def scene_of(values: np.ndarray, spacing: tuple[float, ...], wavelength: float) -> Scene:
    """From a transect or a picture that is NaN where it has no data."""
    dim, steps = values.ndim, np.divide(spacing, wavelength)
    values = values[fullest_window(np.isfinite(values), _MOST_PERIODS[dim] / steps)]
    for axis in range(dim):
        if steps[axis] * _MOST_PIXELS[dim] < 1:
            count = max(round(values.shape[axis] * steps[axis] * _PIXELS[dim]), 2)
            steps[axis] *= values.shape[axis] / count
            values = _averaged(values, axis, count)
    depth, nearest = ndimage.distance_transform_edt(np.isnan(values), steps, return_indices=True)
    values, known = values[tuple(nearest)], depth <= max(_GAP, steps.max())
    shape = np.minimum(values.shape, np.ceil(_WINDOW[dim] / steps)).astype(int)
    corners = [
        np.linspace(0, whole - side, math.ceil(whole / side - 0.15)).astype(int)
        for whole, side in zip(values.shape, shape, strict=True)
    ]
    boxes = [tuple(map(slice, c, c + shape)) for c in map(np.array, itertools.product(*corners))]
    fullest = max(known[box].sum() for box in boxes)
    boxes = [box for box in boxes if known[box].sum() >= _FULL_ENOUGH * fullest]
    weights = [_weights(known[box], steps) for box in boxes]
    windows = [_evenly_lit(values[box], w, steps) for box, w in zip(boxes, weights, strict=True)]
    size, seen = tuple((steps * values.shape * wavelength).tolist()), values[known]
    tones = float(seen.mean()), float(np.ptp(seen))
    return Scene(windows, weights, tuple(steps.tolist()), wavelength, size, *tones)


def _averaged(values: np.ndarray, axis: int, count: int) -> np.ndarray:
    """Over `count` equal cells along an axis. Unlike a sharper filter, this makes no new tones."""
    values, n = np.moveaxis(values, axis, 0), values.shape[axis]
    edges = np.linspace(0, n, count + 1)
    whole = np.minimum(edges.astype(int), n - 1)

    def sums(terms: np.ndarray) -> np.ndarray:
        upto = np.cumsum(terms, axis=0, dtype=float)[whole]
        return np.diff(upto - (terms[whole].T * (whole + 1 - edges)).T, axis=0)

    known = np.isfinite(values)
    share = sums(known)
    means = sums(np.where(known, values, 0)) / np.where(share > n / count / 4, share, np.nan)
    return np.moveaxis(means, 0, axis)


def _weights(known: np.ndarray, steps: np.ndarray) -> np.ndarray:
    depth = ndimage.distance_transform_edt(np.pad(known, 1), steps)[(slice(1, -1),) * known.ndim]
    return (np.minimum(depth / min(_MARGIN, depth.max()), 1) ** 2).astype(np.float32)


def _evenly_lit(values: np.ndarray, weights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    light = lighting(values, weights, steps)
    return ((light.removed(values) - light.trough) / light.contrast).astype(np.float32)

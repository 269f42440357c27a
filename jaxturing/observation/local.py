"""The spectra of small windows all over a picture, at every scale.

In scenery and in noise, power never rises with frequency. So a window with more power at some
wavelength than at longer ones is evidence of a pattern there.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from jaxturing.observation.periodogram import reassignment
from jaxturing.observation.resampling import resized
from jaxturing.observation.views import Limits, View

_WINDOW = 20  # points a side, at every level of a pyramid
_LEVELS_APART = math.sqrt(2)
_CYCLES = (5.0, 4.2)  # across a window: with the levels, a wavelength every quarter of an octave
_OWN, _SLOWER, _FASTER = (1 / 1.2, 1.2), (1 / 2.6, 1 / 1.55), (1.45, 2)  # bands, over its frequency
_TAPER_POWER, _TAPER_WIDTH = 1.5, 0.16  # of a sine; its square's standard deviation, in windows
_NARROWEST = 0.7  # of a window: a narrower picture is mostly its own reflection
_POOLING = 0.2  # of a window: the width of the Gaussian that pools its neighbours
_COVERED = (0.4, 0.8)  # shares of a window with data: it counts not at all, and in full
REACH = 3.5  # wavelengths: data further from a place do not affect it

# Evidence is the logarithm of a band's power over its background.
_LIMITS = (-1.5, 2.5)  # so that no one window outweighs its neighbours
_STEEPEST = 0.5  # the background is taken to fall this far at most from the slower band
_FAINTEST = 5e-4  # of the picture's variance: a fainter band comes from rounding or compression
_SPILLED = 0.08  # of a neighbour's power: with no more, a window only catches its pattern's edge
_PRIOR = 0.05  # the weight of scenery's evidence, -1, which decides where few windows have data

# Measuring the wave in a window.
_WIDE_WINDOW = 28  # points: six or seven periods
_FLAT_TOP = 0.2  # in ln frequency: modes count in full this near the scale, and not twice as far


@dataclass(frozen=True, eq=False)
class Scale:
    """A wavelength, its evidence and power at each place, and the picture at a size to suit."""

    wavelength: float
    evidence: np.ndarray
    power: np.ndarray
    values: np.ndarray
    spacing: np.ndarray


def scales(
    view: View, grid: Sequence[int], variance: float, wavelengths: Limits = None
) -> Iterator[Scale]:
    """Those of a view, shortest first, at the cells of a `grid` laid over it.

    `variance` is that of the whole picture, of which the view may be a tile.
    """
    if (filled := view.filled) is None:
        return
    valid, spacing, variance = view.valid, view.spacing, variance / view.half_range**2
    sides = np.multiply(filled.shape, spacing)
    step = wavelengths[0] * _CYCLES[0] / _WINDOW if wavelengths else math.sqrt(math.prod(spacing))
    longest = wavelengths[1] if wavelengths else math.inf
    values, cover = filled, resized(valid, np.minimum(valid.shape, np.multiply(grid, 2)))
    while sides.min() >= _NARROWEST * _WINDOW * step and _WINDOW * step / _CYCLES[0] <= longest:
        values = resized(values, np.rint(sides / step).astype(int))
        window = _WINDOW * step * np.asarray(grid) / sides  # in cells of the grid
        width = _TAPER_WIDTH * window * cover.shape / grid
        covered = resized(ndimage.gaussian_filter(cover, width, mode="constant"), grid, smooth=True)
        weight = np.interp(covered, _COVERED, (0, 1))
        pooling = np.maximum(_POOLING * window, 1)
        total = ndimage.gaussian_filter(weight, pooling, mode="constant") + _PRIOR
        for cycles, (own, slower, faster) in zip(_CYCLES, _band_powers(values, grid), strict=True):
            modes = np.pi * cycles**2 * (_OWN[1] ** 2 - _OWN[0] ** 2)
            background = np.clip(np.sqrt(slower * faster), _STEEPEST * slower, slower)
            background += _FAINTEST * variance * _WINDOW**2 / modes
            nearby = ndimage.maximum_filter(own, 2 * np.ceil(window / 2).astype(int) + 1)
            background = np.maximum(background, _SPILLED * nearby)
            evidence = np.log(np.clip(own / background, *np.exp(_LIMITS)))
            pooled = ndimage.gaussian_filter(evidence * weight, pooling, mode="constant") - _PRIOR
            yield Scale(_WINDOW * step / cycles, pooled / total, own, values, sides / values.shape)
        step *= _LEVELS_APART


def local_waves(scale: Scale, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequency at the `chosen` places, and the mean of exp(2iθ) over the waves' normals."""
    # A mirror image would turn the waves, so windows stop at the edges.
    margins = np.minimum(_WIDE_WINDOW, scale.values.shape) // 2
    every = zip(
        _centres(scale.values.shape, chosen.shape), margins, scale.values.shape, strict=True
    )
    centres = [np.clip(along, margin, n - margin) for along, margin, n in every]
    at = tuple(along[index] for along, index in zip(centres, np.nonzero(chosen), strict=True))
    windows = _windows(scale.values, _WIDE_WINDOW, at)
    turn = np.pi * (np.arange(_WIDE_WINDOW, dtype=np.float32) + 0.5) / _WIDE_WINDOW
    taper, slope = np.sin(turn) ** 2, np.pi * np.sin(2 * turn)
    windows -= np.average(windows, (1, 2), np.outer(taper, taper), keepdims=True)
    sides = _WIDE_WINDOW * scale.spacing
    modes = [k / side for k, side in zip(_cycles(_WIDE_WINDOW), sides, strict=True)]
    distance = np.abs(np.log(np.maximum(np.hypot(*modes) * scale.wavelength, 1e-9)))
    near = np.clip(3 - distance / _FLAT_TOP, 0, 1) * np.where(modes[1] > 0, 2, 1)
    used = near > 0
    plain, *sloped = (
        fft.rfft2(windows * np.outer(*factors))[:, used]
        for factors in ((taper, taper), (slope, taper), (taper, slope))
    )
    x, y = (
        along[used] - reassignment(plain, other) / side
        for along, other, side in zip(modes, sloped, sides, strict=True)
    )
    frequency, power = np.hypot(x, y), np.abs(plain).astype(float) ** 2
    weight = near[used] * (power + np.finfo(np.float32).tiny) ** 1.5  # favours the peak
    normal = np.exp(2j * np.arctan2(y, x))
    return np.average(frequency, 1, weight), np.average(normal, 1, weight)


def _centres(shape: Sequence[int], grid: Sequence[int]) -> list[np.ndarray]:
    pairs = zip(shape, grid, strict=True)
    return [np.rint((np.arange(cells) + 0.5) / cells * n).astype(int) for n, cells in pairs]


def _windows(values: np.ndarray, side: int, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """Around these corners of cells. Beyond its edges, the picture is mirrored."""
    return sliding_window_view(np.pad(values, side // 2, "reflect"), (side, side))[at]


def _cycles(side: int) -> list[np.ndarray]:
    return list(np.meshgrid(fft.fftfreq(side) * side, fft.rfftfreq(side) * side, indexing="ij"))


def _band_powers(values: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """The mean power in each band of each window: (cycles, band, x, y)."""
    # Windows that overlap almost wholly are computed once.
    rounded = (centres // 2 * 2 for centres in _centres(values.shape, grid))
    (rows, of_row), (columns, of_column) = (np.unique(c, return_inverse=True) for c in rounded)
    taper, planes, bands = _design()
    windows = _windows(values, _WINDOW, np.ix_(rows, columns)).reshape(-1, taper.size) * taper
    windows -= windows @ planes @ planes.T
    power = np.abs(fft.rfft2(windows.reshape(-1, _WINDOW, _WINDOW))) ** 2
    means = bands @ power.reshape(len(windows), -1).T
    return means.reshape(*bands.shape[:2], rows.size, columns.size)[..., *np.ix_(of_row, of_column)]


@cache
def _design() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A window's taper, the tapered planes to take out of it, and the weights of its bands."""
    ramp = np.arange(_WINDOW) + 0.5
    along = np.sin(np.pi * ramp / _WINDOW) ** _TAPER_POWER
    taper = np.outer(along, along) / np.sum(along**2)
    planes = np.linalg.qr(np.reshape([taper, taper * ramp, taper * ramp[:, None]], (3, -1)).T)[0]
    x, y = (k.ravel() for k in _cycles(_WINDOW))
    low, high = np.moveaxis(np.multiply.outer(_CYCLES, (_OWN, _SLOWER, _FASTER)), 2, 0)[..., None]
    depth = np.minimum(np.hypot(x, y) - low, high - np.hypot(x, y))
    bands = np.clip(2 * depth + 0.5, 0, 1) * np.where(y > 0, 2, 1)  # with soft edges
    bands /= bands.sum(axis=2, keepdims=True)
    return taper.ravel().astype(np.float32), planes.astype(np.float32), bands.astype(np.float32)

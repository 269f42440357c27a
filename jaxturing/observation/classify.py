"""Telling spots, holes, stripes and labyrinths apart by the shapes of their two phases."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from jaxturing.errors import InputError, positive
from jaxturing.observation.spectrum import Spectrum
from jaxturing.observation.trend import detrend
from jaxturing.observation.wavelength import spectrum_wavelength

_POINTS_PER_PERIOD = 10
_MOST_PERIODS = 64  # a larger field is judged by its middle
_ROUND_ASPECT = 2.0  # a blob is round up to this ratio of length to width
_CUT = 0.35  # of the way from the middle level to an extreme
_MOSTLY, SOME = 0.75, 0.12  # shares of a phase's area that lie in round blobs
_CHANCE = 3  # a rough labyrinth seldom has so many times more round blobs of one phase
_ALIGNED, _UNALIGNED = 0.7, 0.35  # of the gradients, over patches of `_PATCH_PERIODS`
_PATCH_PERIODS = 3


class Phases(NamedTuple):
    """`spots` and `holes` are the shares of the high and the low phase that lie in round blobs.

    `alignment` is 1 for parallel bands. `mostly_low` says that the mean is below the middle level.
    """

    spots: float
    holes: float
    alignment: float
    mostly_low: bool


def pattern_class(
    field: ArrayLike, spacing: Sequence[float] | None = None, wavelength: float | None = None
) -> str | None:
    """One of spots, holes, stripes, labyrinth and mixed; None if the field is uniform or not 2D.

    Spots are round maxima and holes round minima. NaN marks missing data. `wavelength`, in the
    units of `spacing`, is the scale to look at; by default it is the one with most variance.
    This does not test whether there is a pattern at all: `measure` does.
    """
    shapes = phases(field, spacing, wavelength)
    return None if shapes is None else _kind(shapes)


def phases(
    field: ArrayLike, spacing: Sequence[float] | None, wavelength: float | None
) -> Phases | None:
    """What `pattern_class` judges by."""
    values = np.asarray(field, dtype=float)
    if values.ndim != 2 or min(values.shape) < 4:
        return None
    steps = np.array((1, 1) if spacing is None else spacing, dtype=float)
    if steps.shape != (2,) or not np.all(steps > 0):
        raise InputError(f"spacing = {spacing!r} is not valid. Give two numbers above 0.")
    if wavelength is not None:
        values = _middle(values, _MOST_PERIODS * positive("wavelength", wavelength) / steps)
    valid = np.isfinite(values)
    ripple = detrend(values)
    if ripple is None:
        return None

    sides = steps * values.shape
    spectrum = Spectrum(ripple, tuple(sides), periodic=(False, False))
    wavelength = wavelength or float(spectrum_wavelength(spectrum))
    if sides.min() < wavelength:
        return None
    # Keep the fundamental and its first harmonics, on a grid that suits the wavelength.
    modes, relative = spectrum.coefficients, spectrum.frequency * wavelength
    modes *= np.exp(-((relative / 1.8) ** 4)) * -np.expm1(-((relative / 0.45) ** 4))
    shape = tuple(math.ceil(_POINTS_PER_PERIOD * side / wavelength) for side in sides)
    smooth = fft.idctn(modes, s=shape, norm="ortho")
    # Noise turns the gradient every way; little of it passes a narrow band.
    fundamental = fft.idctn(modes * np.exp(-(((relative - 1) / 0.25) ** 4)), s=shape, norm="ortho")
    valid = valid[
        np.ix_(*(np.arange(new) * old // new for new, old in zip(shape, valid.shape, strict=True)))
    ]
    if not valid.any():
        return None

    # Each phase is cut towards its own extreme, so that a faint neck joins no neighbours.
    low, high = np.percentile(smooth[valid], [5, 95])
    middle, margin = (low + high) / 2, _CUT * (high - low) / 2
    spots = _round_share(valid & (smooth > middle + margin), valid)
    holes = _round_share(valid & (smooth < middle - margin), valid)
    return Phases(spots, holes, _alignment(fundamental, valid), smooth[valid].mean() <= middle)


def _kind(shapes: Phases) -> str:
    spots, holes, alignment, mostly_low = shapes
    fewer, more = sorted((spots, holes))
    if fewer >= _MOSTLY:  # a chequerboard
        return "spots" if mostly_low else "holes"
    # Chance leaves round blobs of both phases in a rough labyrinth. Only a surplus counts.
    if more >= _CHANCE * fewer + SOME:
        # Irregular spots touch here and there, but line up nowhere.
        if more >= _MOSTLY or (more > 0.5 and alignment < _UNALIGNED):
            return "spots" if spots > holes else "holes"
        return "mixed"
    return "stripes" if alignment >= _ALIGNED else "labyrinth"


def _middle(values: np.ndarray, most: np.ndarray) -> np.ndarray:
    margins = [max(0, int((n - size) / 2)) for n, size in zip(values.shape, most, strict=True)]
    return values[tuple(slice(m, n - m) for m, n in zip(margins, values.shape, strict=True))]


def _round_share(phase: np.ndarray, valid: np.ndarray) -> float:
    """The share of a phase's area that lies in round blobs."""
    labels, count = ndimage.label(phase)
    x, y = np.nonzero(phase)
    blob = labels[x, y] - 1
    area = np.bincount(blob, minlength=count)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(blob, values, count) / area

    dx, dy = x - mean(x)[blob], y - mean(y)[blob]
    spread = mean(dx**2 + dy**2) + 1 / 6
    stretch = np.hypot(mean(dx**2 - dy**2), 2 * mean(dx * dy))
    small = area < _POINTS_PER_PERIOD**2
    is_round = small & (spread + stretch < _ROUND_ASPECT**2 * (spread - stretch))
    # A short piece that an edge has cut could belong to a spot or to a stripe.
    cut = mean(~ndimage.binary_erosion(valid)[x, y]) > 0
    known = ~(cut & (spread + stretch < 0.25 * _POINTS_PER_PERIOD**2))
    return float(area[known & is_round].sum() / max(area[known].sum(), 1))


def _alignment(smooth: np.ndarray, valid: np.ndarray) -> float:
    """1 where neighbouring bands are parallel, 0 where they run every way."""
    along_x, along_y = np.gradient(smooth)
    doubled_angle = (along_x + 1j * along_y) ** 2 * valid
    size = _PATCH_PERIODS * _POINTS_PER_PERIOD
    local = ndimage.uniform_filter(doubled_angle, size, mode="constant")
    total = ndimage.uniform_filter(np.abs(doubled_angle), size, mode="constant")
    return float(np.abs(local).sum() / total.sum())

"""Telling spots, holes, stripes and labyrinths apart by the shapes of their two phases."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from jaxturing.errors import InputError, positive
from jaxturing.observation.resampling import middle_box
from jaxturing.observation.spectrum import Spectrum
from jaxturing.observation.trend import detrend
from jaxturing.observation.wavelength import spectrum_wavelength

THINNEST = 4  # points: a narrower field cannot be tapered, and is a transect
_MOST_PERIODS = 64  # a larger field is judged by its middle
_POINTS_PER_PERIOD = 10  # after resampling: enough to tell a blob's shape

# Filters, in multiples of the fundamental frequency.
_PASS_BAND = (0.45, 1.8)  # above uneven light, and up to the first harmonics, which shape a spot
_NARROW_BAND = 0.25  # either side of the fundamental: little noise passes it

# Blobs.
_EXTREMES = (5, 95)  # percentiles that stand for the lowest and highest level, despite outliers
_CUT = 0.35  # of the way from the middle level to an extreme, so that a faint neck joins nothing
_ROUND_ASPECT = 2.0  # a blob is round up to this ratio of length to width
_SHORT = 0.25  # twice the variance along a blob, in squared periods: it is 1.2 periods long

# Kinds.
_MOSTLY, _HALF, SOME = 0.75, 0.5, 0.12  # shares of a phase's area that lie in round blobs
_CHANCE = 3  # a rough labyrinth seldom has so many times more round blobs of one phase
_ALIGNED, _UNALIGNED = 0.7, 0.35  # the nematic order of stripes, and of irregular spots
_ONE_WAY = 0.42  # the order of broken, wandering bands over a whole field
_ONE_WAY_BY_CHANCE = 4  # over the periods along its side: a labyrinth seldom has more
_LOWEST = 10  # the percentile of the local order that stands for its lowest
_PATCH_PERIODS = 3  # over which that order is taken: stripes may bend further off


class Phases(NamedTuple):
    """`spots` and `holes` are the shares of the high and the low phase that lie in round blobs.

    `alignment` is 1 for parallel bands. `mostly_low` says that the mean is below the middle level.
    """

    spots: float
    holes: float
    alignment: float
    mostly_low: bool
    one_way: bool  # the field as a whole has a direction
    throughout: bool  # and so has every part of it


def pattern_class(
    field: ArrayLike, spacing: Sequence[float] | None = None, wavelength: float | None = None
) -> str | None:
    """The kind of a 2D pattern: spots, holes, stripes, labyrinth or mixed.

    The field is band-passed and thresholded into its high and its low phase. The share of each
    phase's area in round blobs tells spots (round maxima) and holes (round minima) from bands.
    Bands are stripes if the gradient g has a nematic order |⟨g²⟩| / ⟨|g|²⟩ of 0.7 or more, with g
    complex and means over three wavelengths, or if they run one way over the whole field, however
    broken they are. Noise is given a kind too: `measure` tests for that.

    Args:
        field: values with axes (x, y). NaN marks missing data.
        spacing: the distance between points along each axis; by default 1.
        wavelength: the scale to look at, in the units of `spacing`; by default the fundamental.

    Returns:
        The kind, or None if the field is uniform, not 2D, or narrower than the wavelength.

    Example:
        >>> import numpy as np
        >>> import jaxturing as jt
        >>> x, y = np.indices((96, 96))
        >>> angles = np.radians([0, 60, 120])
        >>> waves = [np.cos(0.6 * (x * np.cos(a) + y * np.sin(a))) for a in angles]
        >>> [jt.pattern_class(field) for field in (waves[1], sum(waves), -sum(waves))]
        ['stripes', 'spots', 'holes']
    """
    shapes = phases(field, spacing, wavelength)
    return None if shapes is None else _kind(shapes)


def phases(
    field: ArrayLike, spacing: Sequence[float] | None, wavelength: float | None
) -> Phases | None:
    """What `pattern_class` judges by."""
    values = np.asarray(field, dtype=float)
    if values.ndim != 2 or min(values.shape) < THINNEST:
        return None
    steps = np.array((1, 1) if spacing is None else spacing, dtype=float)
    if steps.shape != (2,) or not np.all(steps > 0):
        raise InputError(f"spacing = {spacing!r} is not valid. Give two numbers above 0.")
    if wavelength is not None:
        values = values[
            middle_box(values.shape, _MOST_PERIODS * positive("wavelength", wavelength) / steps)
        ]
    valid = np.isfinite(values)
    detrended = detrend(values)
    if detrended is None:
        return None

    sides = steps * values.shape
    spectrum = Spectrum(detrended, tuple(sides), periodic=(False, False))
    wavelength = wavelength or float(spectrum_wavelength(spectrum))
    if sides.min() < wavelength:
        return None
    modes, relative = spectrum.coefficients, spectrum.frequency * wavelength
    slowest, fastest = _PASS_BAND
    modes *= np.exp(-((relative / fastest) ** 4)) * -np.expm1(-((relative / slowest) ** 4))
    shape = tuple(math.ceil(_POINTS_PER_PERIOD * side / wavelength) for side in sides)
    smooth = fft.idctn(modes, s=shape, norm="ortho")
    # Noise turns the gradient every way, so directions come from a narrow band.
    narrow = np.exp(-(((relative - 1) / _NARROW_BAND) ** 4))
    fundamental = fft.idctn(modes * narrow, s=shape, norm="ortho")
    valid = valid[
        np.ix_(*(np.arange(new) * old // new for new, old in zip(shape, valid.shape, strict=True)))
    ]
    if not valid.any():
        return None

    low, high = np.percentile(smooth[valid], _EXTREMES)
    middle, margin = (low + high) / 2, _CUT * (high - low) / 2
    spots = _round_share(valid & (smooth > middle + margin), valid)
    holes = _round_share(valid & (smooth < middle - margin), valid)
    alignment, lowest = _alignment(fundamental, valid)
    by_chance = _ONE_WAY_BY_CHANCE * _POINTS_PER_PERIOD / math.sqrt(valid.sum())
    one_way = abs(nematic_order(fundamental, valid)) >= max(_ONE_WAY, by_chance)
    mostly_low = smooth[valid].mean() <= middle
    return Phases(spots, holes, alignment, mostly_low, one_way, one_way and lowest >= _ONE_WAY)


def _kind(shapes: Phases) -> str:
    spots, holes, alignment, mostly_low, one_way, throughout = shapes
    fewer, more = sorted((spots, holes))
    if fewer >= _MOSTLY:  # a chequerboard
        return "spots" if mostly_low else "holes"
    # Chance leaves round blobs of both phases in a rough labyrinth. Only a surplus counts.
    if more >= _CHANCE * fewer + SOME:
        # Irregular spots touch here and there, but line up nowhere.
        if more >= _MOSTLY or (more > _HALF and alignment < _UNALIGNED):
            return "spots" if spots > holes else "holes"
        # Among parallel bands, a round blob is a short piece of one.
        return "stripes" if throughout and more < _HALF else "mixed"
    return "stripes" if alignment >= _ALIGNED or one_way else "labyrinth"


def blob_shapes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The area of blobs 1, 2, …, and the variances along and across each."""
    x, y = np.nonzero(labels)
    blob = labels[x, y] - 1
    area = np.bincount(blob)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(blob, values) / np.maximum(area, 1)

    dx, dy = x - mean(x)[blob], y - mean(y)[blob]
    total = mean(dx**2 + dy**2) + 1 / 6  # a pixel has 1/12 along each axis
    difference = np.hypot(mean(dx**2 - dy**2), 2 * mean(dx * dy))
    return area, (total + difference) / 2, (total - difference) / 2


def _round_share(phase: np.ndarray, valid: np.ndarray) -> float:
    """The share of a phase's area that lies in round blobs."""
    labels, count = ndimage.label(phase)
    area, along, across = blob_shapes(labels)
    is_round = (area < _POINTS_PER_PERIOD**2) & (along < _ROUND_ASPECT**2 * across)
    # A short piece that an edge has cut could belong to a spot or to a stripe.
    cut = np.bincount(labels[~ndimage.binary_erosion(valid)], minlength=count + 1)[1:] > 0
    known = ~(cut & (2 * along < _SHORT * _POINTS_PER_PERIOD**2))
    return float(area[known & is_round].sum() / max(area[known].sum(), 1))


def _doubled_angle(smooth: np.ndarray, valid: ArrayLike) -> np.ndarray:
    along_x, along_y = np.gradient(smooth)
    return (along_x + 1j * along_y) ** 2 * valid


def nematic_order(smooth: np.ndarray, valid: ArrayLike) -> complex:
    """Its size is 1 if all bands are parallel, and its angle is twice that of their normal."""
    doubled = _doubled_angle(smooth, valid)
    return complex(doubled.sum() / max(np.abs(doubled).sum(), np.finfo(float).tiny))


def _alignment(smooth: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    """The order among neighbouring bands: on average, and where it is lowest."""
    doubled, size = _doubled_angle(smooth, valid), _PATCH_PERIODS * _POINTS_PER_PERIOD
    local = np.abs(ndimage.uniform_filter(doubled, size, mode="constant"))
    total = ndimage.uniform_filter(np.abs(doubled), size, mode="constant")
    order = local[valid] / np.maximum(total[valid], np.finfo(float).tiny)
    return float(local.sum() / total.sum()), float(np.percentile(order, _LOWEST))

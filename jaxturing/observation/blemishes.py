"""What lies over a pattern and is no part of it: ruled lines, debris and glare."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from jaxturing.observation.resampling import resampled, resized

# Ruled lines. Widths are in pixels.
_THIN = 7  # a line is narrower than this
_MARKED = (0.003, 0.5)  # the shares of a picture that thin marks may cover
_UNBROKEN = 0.9  # of a ruled line's length is marked
_SHORTEST = 0.3  # of the picture's shorter side: a line across a corner may be there by chance
_FEWEST_LINES, _CLOSEST = 3, 8  # closer lines are a fine pattern
_ONE_SIDED = 0.3  # the skewness of the fine detail: ink is all darker, or all lighter
_INKED = 0.3  # of the way from the ground to the strongest mark
_WIDE, _SAME_SPACING = 0.15, 0.25  # the share that crests cover; a gap in the log of a spacing

# Debris.
_COARSE, _BLOCKS = 192, 8  # points along the picture; blocks along it, which show its contrast
_USUAL_BLOCKS = (70, 40)  # percentiles of the blocks' contrast that may stand for the pattern's
_LIGHT_BLOCKS = 5  # along the window whose median is the light
_GLARING, _AS_BRIGHT = 1.8, 0.7  # times that contrast; or times a patch that exceeds it
_SKIRT, _RIM = 0.6, 3  # a patch ends at this share of that contrast, and so many points beyond
_MOST_DEBRIS = 0.25  # of the picture
_MANY, _ALIKE = 8, 0.3  # so many patches, with areas within this share of the usual one, are spots


class Ruling(NamedTuple):
    """`spacing` is that of the commonest direction, in pixels."""

    lines: np.ndarray
    spacing: float

    def may_be(self, wavelength: float) -> bool:
        """Whether the lines are rather the crests of a pattern of that many pixels."""
        return (
            self.lines.mean() > _WIDE and abs(math.log(wavelength / self.spacing)) < _SAME_SPACING
        )


def ruled_lines(filled: np.ndarray) -> Ruling | None:
    """Where thin, straight, unbroken lines cross the whole picture, in one direction or two."""
    detail = (filled - ndimage.uniform_filter(filled, 2 * _THIN + 1))[::2, ::2]
    skew = np.mean(detail**2 * detail)
    if not abs(skew) > _ONE_SIDED * np.mean(detail**2) ** 1.5:
        return None
    height = ndimage.white_tophat(np.sign(skew) * filled, _THIN)
    base, top = np.percentile(height[::3, ::3], (30, 99.5))
    marks = height > base + _INKED * (top - base)
    if not _MARKED[0] < marks.mean() < _MARKED[1]:
        return None
    if (first := _straight(marks)) is None:
        return None
    second = _straight(marks & ~first.lines, first.lines)
    lines = first.lines | second.lines if second else first.lines
    return (
        first._replace(lines=ndimage.binary_dilation(lines)) if lines.mean() < _MARKED[1] else None
    )


def _straight(marks: np.ndarray, hidden: np.ndarray | bool = False) -> Ruling | None:
    """The lines that the marks fill, in their commonest direction: a Hough transform."""
    marks = marks | hidden
    # Parallel lines put their power on one line through the origin, out to short waves.
    power = np.abs(fft.rfft2((marks & ~np.asarray(hidden)).astype(np.float32))) ** 2
    across, along = np.ix_(fft.fftfreq(marks.shape[0]), fft.rfftfreq(marks.shape[1]))
    power[np.hypot(across, along) < 1 / _THIN] = 0
    i, j = np.unravel_index(power.argmax(), power.shape)
    angle, doubt = math.atan2(along[0, j], across[i, 0]), _THIN / 2 / min(marks.shape)
    x, y = np.nonzero(marks)

    def offsets(angle: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.rint(x * math.cos(angle) + y * math.sin(angle) + sum(marks.shape)).astype(int)

    angle = max(
        angle + doubt * np.linspace(-1, 1, 17),
        key=lambda angle: np.sum(np.bincount(offsets(angle, x, y)) ** 2),
    )
    every = offsets(angle, *np.ix_(*map(np.arange, marks.shape)))
    length = np.bincount(every.ravel())
    marked = np.bincount(every[marks], minlength=length.size) / np.maximum(length, 1)
    usual = np.median(marked[length > 0])  # what marks that lie anywhere give
    marked = (marked - usual) / max(1 - usual, 1 / 2)
    # A line one pixel wide may fall between two offsets, and then marks half of each.
    full = (marked > _UNBROKEN / 3) & (ndimage.correlate1d(marked, [1, 1, 1]) > _UNBROKEN)
    full &= ndimage.maximum_filter1d(marked, 3) > 1 / 2
    long = length > _SHORTEST * min(marks.shape)
    labels, count = ndimage.label(full & long)
    if not _FEWEST_LINES <= count <= long.sum() / _CLOSEST:
        return None
    gaps = np.diff(ndimage.mean(np.arange(len(labels)), labels, np.arange(count) + 1))
    lines = full[every] | (ndimage.binary_dilation(full)[every] & marks)
    return Ruling(lines, float(np.quantile(gaps, 0.25)))


def debris(values: np.ndarray, valid: np.ndarray) -> np.ndarray | None:
    """Where a few patches stand out far more than anything in most of the picture."""
    # Not detrended, since a bright patch would bend the trend.
    level = np.median(values[valid][:: values.size // _COARSE**2 | 1])
    coarse = resampled(np.where(valid, values - level, 0), max(math.sqrt(values.size) / _COARSE, 1))
    block = max(round(math.sqrt(coarse.size) / _BLOCKS), 3)
    observed = resized(valid, coarse.shape) > 0.5
    if not observed.any():
        return None
    # The median of a wide window follows the light, but not a patch.
    light = ndimage.median_filter(resampled(coarse, block / 3), 3 * _LIGHT_BLOCKS, mode="constant")
    deviation = np.abs(coarse - resized(light, coarse.shape, smooth=True))
    contrast = ndimage.maximum_filter(coarse, block) - ndimage.minimum_filter(coarse, block)
    for usual in np.percentile(contrast[observed], _USUAL_BLOCKS):
        if (top := deviation[observed].max()) > _GLARING * usual:
            glaring = observed & (deviation > min(_GLARING * usual, _AS_BRIGHT * top))
            patches = ndimage.binary_propagation(glaring, mask=deviation > _SKIRT * usual)
            areas = np.bincount(ndimage.label(patches)[0].ravel())[1:]
            alike = np.count_nonzero(np.abs(areas / np.median(areas) - 1) < _ALIKE)
            patches = ndimage.binary_dilation(patches, iterations=_RIM)
            few = patches[observed].mean() < _MOST_DEBRIS and alike < max(_MANY, len(areas) / 2)
            return resized(patches, values.shape) > 0.5 if few else None
    return None

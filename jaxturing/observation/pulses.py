"""A few narrow, evenly spaced pulses or dots. Their comb of harmonics passes for a background."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, spatial

from jaxturing.observation.locate import Location

_LEAST_SKEW = 0.4  # a field that is alike upside down has no pulses
_BASE_PERCENTILE = 20  # narrow pulses leave most of a field at its base
_RISEN, _FALLEN = 0.4, 0.2  # hysteresis thresholds, of the way from the base to the top
_ALIKE = 0.8  # of the blobs must reach the higher one
_CHANCE = 3e-3  # that pulses placed at random lie as evenly
_MOST_SCATTER = 0.2  # of the distances between neighbours, over their mean
_WIDEST_MARGIN = 1.5  # spacings from the last pulse to the end: with more, a pulse is missing
_LONGEST_EDGE = 1.6  # of the median: longer edges belong to slivers along the outline
_LEAST_ERROR = 1e-4  # relative: no centre is placed more exactly
_FEWEST_PULSES, _FEWEST_DOTS = 3, 9  # three along each axis give two gaps to compare
_MOST_PULSES, _MOST_VALUES = 400, 2**21  # beyond these the spectrum needs no help


def locate_pulses(values: np.ndarray, spacing: Sequence[float]) -> Location | None:
    """The distance between pulses, or rows of dots, if they lie more evenly than chance."""
    if values.ndim > 2 or values.size > _MOST_VALUES or (centres := _centres(values)) is None:
        return None
    sides = np.multiply(values.shape, spacing)
    found = (_in_a_row if values.ndim == 1 else _in_a_plane)(centres * spacing, sides)
    if found is None:
        return None
    wavelength, error = found
    periods = float(sides.prod() ** (1 / values.ndim) / wavelength)
    return Location(float(sides.max() / wavelength), error, periods, orientation=None, square=False)


def _centres(values: np.ndarray) -> np.ndarray | None:
    """Of the pulses, upward or downward, that no edge cuts; None unless they are all alike."""
    if not np.isfinite(values).all():
        return None
    smooth = ndimage.gaussian_filter(values / np.abs(values).max(), 1)
    smooth -= smooth.mean()
    skew = np.mean(smooth**2 * smooth)
    if not abs(skew) > _LEAST_SKEW * smooth.std() ** 3:
        return None
    smooth *= np.sign(skew)
    base = np.percentile(smooth, _BASE_PERCENTILE)
    height = (smooth - base) / (smooth.max() - base)
    # Two levels, so that noise on a flank does not split a pulse.
    labels, count = ndimage.label(height > _FALLEN)
    risen = np.unique(labels[height > _RISEN])
    cut = np.concatenate([labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)])
    whole = np.setdiff1d(risen, cut)
    fewest = max(_FEWEST_PULSES, _ALIKE * count - np.count_nonzero(np.unique(cut)))
    if not fewest <= whole.size <= _MOST_PULSES:
        return None
    return np.array(ndimage.center_of_mass(np.maximum(height - _FALLEN, 0), labels, whole))


def _in_a_row(centres: np.ndarray, sides: np.ndarray) -> tuple[float, float] | None:
    gaps = np.diff(centres[:, 0])
    spacing, scatter = gaps.mean(), gaps.std(ddof=1) / gaps.mean()
    fills = max(centres.min(), sides[0] - centres.max()) < _WIDEST_MARGIN * spacing
    # Random gaps scatter by their own mean, and each one beyond the first has to agree.
    if not fills or scatter > _MOST_SCATTER or (2 * scatter) ** (gaps.size - 1) > _CHANCE:
        return None
    return spacing, max(scatter / math.sqrt(gaps.size), _LEAST_ERROR)


def _in_a_plane(centres: np.ndarray, sides: np.ndarray) -> tuple[float, float] | None:
    if len(centres) < _FEWEST_DOTS:
        return None
    corners = centres[spatial.Delaunay(centres, qhull_options="QJ").simplices]
    edges = corners - np.roll(corners, 1, axis=1)
    lengths = np.linalg.norm(edges, axis=2)
    inner = lengths.max(axis=1) < _LONGEST_EDGE * np.median(lengths)
    if inner.sum() < len(centres):
        return None
    scatter = lengths[inner].std() / lengths[inner].mean()
    area = np.abs(np.linalg.det(edges[inner, :2])).mean()  # of two triangles, so of one dot
    if scatter > _MOST_SCATTER or len(centres) * area < sides.prod() / 2:
        return None
    return math.sqrt(area * math.sqrt(3) / 2), max(scatter / math.sqrt(len(centres)), _LEAST_ERROR)

"""The spacing of separate features: pulses, dots, cells and narrow bands.

A few of them, or an irregular many, leave no peak that a spectrum could tell from its background.
That they are alike, and lie more evenly than chance, shows in the field itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from jaxturing.observation.classify import THINNEST, blob_shapes, nematic_order
from jaxturing.observation.resampling import middle_box, resampled

# Pulses along a transect.
_LEAST_SKEW = 0.4  # a field that is alike upside down has no pulses
_BASE_PERCENTILE = 20  # narrow pulses leave most of a field at its base
_RISEN, _FALLEN = 0.4, 0.2  # hysteresis thresholds, of the way from the base to the top
_CHANCE = 3e-3  # that features placed at random lie as evenly
_MOST_SCATTER = 0.2  # of the distances between neighbours, over their mean
_WIDEST_MARGIN = 1.5  # spacings from the last pulse to the end: with more, a pulse is missing
_LEAST_ERROR = 1e-4  # relative: no centre is placed more exactly
_FEWEST_PULSES, _MOST_PULSES = 3, 400  # three give two gaps; beyond, the spectrum needs no help
_ALIKE = 0.8  # of the features must be like the rest

# Cutting a picture into two tones. Lengths are in units of its dominant scale.
_POINTS_PER_SCALE, _MOST_SCALES = 20, 24  # a larger picture is judged by its middle
_GRAIN, _LIGHT = 0.05, 0.8  # the widths of the Gaussians that remove each
_TWO_TONES = 0.7  # of the variance lies between the tones; Gaussian noise has 2/π

# Dots and cells.
_FEWEST_WHOLE, _FEWEST_BLOBS = 4, 10
_SIZES = (0.25, 2.5)  # of the typical blob's area: a smaller one is a speck, a larger one a clump
_RANDOM_TILES, _EVEN_TILES = 0.5, 0.33  # the scatter of ln area: among random blobs, and at most
_ALIKE_BY_CHANCE = 0.02  # that a scene has two tones, and blobs of one size
_PACKING = 0.04  # relative: square rows lie 7% further apart than hexagonal ones of their density
_LONGEST_TILE = 1.7  # over its width: longer ones are pieces of bands

# Bands.
_PARALLEL = 0.35  # the nematic order of the gradient
_NARROW = 0.38  # of the spacing: broader bands leave a peak in the spectrum
_USUAL_GAP = 0.3  # a gap within this share of the commonest one is like it
_RANDOM_GAPS, _EVEN_GAPS = 0.25, 0.34  # shares of such gaps: among random bands, and at least
_COHERENT = 4  # gaps: bands further apart say little of the spacing
_HINTED = 1  # sigmas: narrow, parallel bands of one width are a pattern with little more
_EVEN_WIDTHS = 1.8  # the upper quartile of the bands' widths, over the lower


class Spacing(NamedTuple):
    wavelength: float
    error: float  # relative, one standard deviation
    sigmas: float  # by which the features are more even than chance

    @property
    def tentative(self) -> bool:
        return bool(self.sigmas < as_sigmas(_CHANCE))


def pulse_spacing(values: np.ndarray, step: float) -> Spacing | None:
    """The distance between the pulses of a transect, upward or downward."""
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
    cut = np.unique(labels[[0, -1]])
    whole = np.setdiff1d(labels[height > _RISEN], cut)
    fewest = max(_FEWEST_PULSES, _ALIKE * count - np.count_nonzero(cut))
    if not fewest <= whole.size <= _MOST_PULSES:
        return None
    centres = np.ravel(ndimage.center_of_mass(np.maximum(height - _FALLEN, 0), labels, whole))
    gaps = np.diff(centres)
    scatter = gaps.std(ddof=1) / gaps.mean()
    fills = max(centres[0], values.size - centres[-1]) < _WIDEST_MARGIN * gaps.mean()
    # Random gaps scatter by their own mean, and each one beyond the first has to agree.
    chance = min(2 * scatter, 1) ** (gaps.size - 1)
    if not fills or scatter > _MOST_SCATTER or chance > _CHANCE:
        return None
    error = max(scatter / math.sqrt(gaps.size), _LEAST_ERROR)
    return Spacing(step * gaps.mean(), error, as_sigmas(chance))


def feature_spacing(
    filled: np.ndarray, valid: np.ndarray, spacing: Sequence[float], scale: float
) -> Spacing | None:
    """The distance between narrow bands, or rows of dots or cells, of about this `scale`."""
    step = max(scale / _POINTS_PER_SCALE, min(spacing))
    middle = middle_box(filled.shape, _MOST_SCALES * scale / np.asarray(spacing))
    steps = step / np.asarray(spacing)
    values, valid = resampled(filled[middle], steps), resampled(valid[middle], steps) > 0.5
    if not valid.any() or min(values.shape) < THINNEST:
        return None
    smooth = ndimage.gaussian_filter(values, _GRAIN * scale / step)
    smooth -= ndimage.gaussian_filter(values, _LIGHT * scale / step)
    level, separation = _otsu(smooth[valid])
    if separation < _TWO_TONES:
        return None
    sparse, dense = sorted([valid & (smooth > level), valid & (smooth <= level)], key=np.sum)
    order = nematic_order(smooth, valid)
    if abs(order) >= _PARALLEL:
        found = _of_bands(sparse, valid, np.angle(order, deg=True) / 2)
    else:
        # Faint walls let cells run together, but not at a level nearer the cells' own.
        inner = (level + smooth[dense].mean()) / 2
        cores = dense & ((smooth - inner) * (inner - level) > 0)
        found = _of_blobs(sparse, valid) or _of_blobs(dense, valid) or _of_blobs(cores, valid)
    return found and found._replace(wavelength=step * found.wavelength)


def _otsu(values: np.ndarray) -> tuple[float, float]:
    """The level with most variance between the two sides, and that share of the variance."""
    ordered = np.sort(values - values.mean()).astype(float)
    below = np.arange(1, ordered.size)
    if not (below.size and ordered.any()):
        return 0.0, 0.0
    between = np.cumsum(ordered)[:-1] ** 2 / (below * (ordered.size - below))
    return float(values.mean() + ordered[between.argmax()]), between.max() / ordered.var()


def _of_blobs(phase: np.ndarray, valid: np.ndarray) -> Spacing | None:
    """By the tile of ground that lies nearest to each blob."""
    labels, count = ndimage.label(phase)
    area = np.bincount(labels[phase], minlength=count + 1)
    if count < _FEWEST_BLOBS:
        return None
    typical = np.quantile(area, 0.5, weights=area, method="inverted_cdf")
    specks, clumps = area < _SIZES[0] * typical, area > _SIZES[1] * typical
    edge = valid & ~ndimage.binary_erosion(valid)
    cut = np.bincount(labels[edge], minlength=count + 1) > 0
    kept = (~specks | cut) & (area > 0)
    whole = np.flatnonzero(kept & ~cut)
    odd = area[clumps | ~kept].sum() / area.sum()
    if whole.size < _FEWEST_WHOLE or kept.sum() < _FEWEST_BLOBS or odd > 1 - _ALIKE:
        return None
    nearest = ndimage.distance_transform_edt(~kept[labels], None, False, True)
    tiles = np.where(valid, labels[tuple(nearest)], 0)
    # The tile of an outermost blob may be cut, or take in empty ground.
    inner = np.setdiff1d(whole, tiles[edge])
    whole = inner if inner.size >= 2 * _FEWEST_WHOLE else whole
    sizes, along, across = blob_shapes(tiles)
    sizes, aspect = np.log(sizes[whole - 1]), np.sqrt(along / across)[whole - 1]
    scatter, freedom = sizes.std(ddof=1), sizes.size - 1
    chance = _ALIKE_BY_CHANCE * special.chdtr(freedom, freedom * (scatter / _RANDOM_TILES) ** 2)
    # A few close blobs do not speak for a field that is mostly empty.
    fills = kept.sum() * np.exp(sizes.mean()) > valid.sum() / 2
    if not fills or scatter > _EVEN_TILES or chance > _CHANCE or np.median(aspect) > _LONGEST_TILE:
        return None
    rows = math.sqrt(np.exp(sizes).mean() * math.sqrt(3) / 2)
    error = math.hypot(scatter / 2 / math.sqrt(sizes.size), _PACKING)
    return Spacing(rows, error, as_sigmas(chance))


def _of_bands(phase: np.ndarray, valid: np.ndarray, normal: float) -> Spacing | None:
    """By the commonest gap from one band to the next, along lines that cross them."""
    # Rows of `lines` cross the bands: 0 is outside, 1 is ground and 2 is a band.
    lines = ndimage.rotate(valid.astype(np.int8) + phase, 90 - normal, order=0)
    lines = np.pad(lines, ((0, 0), (1, 1))).ravel()
    starts, ends = np.flatnonzero(np.diff(lines == 2)).reshape(-1, 2).T + 1
    outside = np.cumsum(lines == 0)

    def distances(skip: int) -> np.ndarray:
        joined = outside[starts[:-skip] - 1] == outside[ends[skip:]]
        return ((starts + ends)[skip:] - (starts + ends)[:-skip])[joined] / 2

    gaps = distances(1)
    if not gaps.size:
        return None
    ordered = np.sort(gaps)
    tried = np.unique(ordered)
    low, high = (np.searchsorted(ordered, tried * (1 + side * _USUAL_GAP)) for side in (-1, 1))
    gap = tried[np.argmax(high - low)]
    for _ in range(10):  # mean shift
        weights = np.maximum(1 - ((gaps / gap - 1) / (2 * _USUAL_GAP)) ** 2, 0)
        gap = np.average(gaps, weights=weights)
    usual = np.abs(gaps / gap - 1) < _USUAL_GAP
    # Lines one gap apart see much the same bands.
    count = gaps.size / gap
    sigmas = (usual.mean() - _RANDOM_GAPS) * math.sqrt(count / (_RANDOM_GAPS * (1 - _RANDOM_GAPS)))
    thin, width, thick = np.percentile(ends - starts, (25, 50, 75))
    if sigmas < _HINTED or usual.mean() < _EVEN_GAPS:
        return None
    if width > _NARROW * gap or thick > _EVEN_WIDTHS * thin:
        return None
    # Twice the error of a mean, since the window moves with the estimate.
    error = 2 * math.sqrt(np.average((gaps / gap - 1) ** 2, weights=weights) / count)
    # The structure factor of the crossings also counts bands that lie several gaps apart.
    pairs = np.bincount(np.concatenate([2 * distances(n) for n in range(1, 8)]).astype(int))
    apart, tried = (
        np.arange(pairs.size) / 2,
        gap * np.geomspace(1 - _USUAL_GAP, 1 + _USUAL_GAP, 200),
    )
    near = pairs * np.exp(-((apart / (_COHERENT * gap)) ** 2))
    factor = np.cos(2 * np.pi * apart / tried[:, None]) @ near
    top = np.argmax(factor * np.exp(-((np.log(tried / gap) / (_USUAL_GAP / 2)) ** 2)))
    return Spacing(tried[top] if 0 < top < tried.size - 1 else gap, error, sigmas)


def as_sigmas(chance: float) -> float:
    """The normal deviate of a one-sided p-value, finite even where that underflows."""
    return float(-special.ndtri(max(chance, 1e-300)))

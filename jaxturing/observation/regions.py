"""Where a picture holds a pattern.

A region is a connected body of local evidence in space and in scale, so its pattern may turn, and
change its size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from jaxturing.observation.local import scales
from jaxturing.observation.resampling import resized

_PLACES = 64  # along the longer side, at which windows are taken
_PATTERNED = 0.5  # of evidence: white noise has 0
_SMALLEST = 0.04  # of the picture: a label or a fence is smaller
_PERIODS_A_TRY = 3  # along the side of a patch whose evidence is independent of the next


@dataclass(frozen=True, eq=False)
class Region:
    """`inside` covers the picture with a coarse grid."""

    inside: np.ndarray
    share: float  # of the part with data
    wavelengths: tuple[float, float, float]  # short, typical and long ones within it
    score: float  # its evidence, over what so large a patch would have by chance
    elsewhere: float  # the mean evidence for those wavelengths outside it


def find_regions(filled: np.ndarray, valid: np.ndarray, spacing: Sequence[float]) -> list[Region]:
    """Those of a detrended picture, best first."""
    sides = np.multiply(filled.shape, spacing)
    cell = max(sides.max() / _PLACES, 2 * max(spacing))
    grid = np.maximum(np.rint(sides / cell), 1).astype(int).tolist()
    variance = float(filled.var(where=valid))
    found = [(s.wavelength, s.evidence) for s in scales(filled, valid, spacing, grid, variance)]
    if not found:
        return []
    wavelengths, evidence = map(np.array, zip(*found, strict=True))
    observed = resized(valid, grid) > 0.5
    labels, _ = ndimage.label((evidence > _PATTERNED) & observed)
    regions = []
    for label in np.flatnonzero(np.bincount(labels.ravel()) >= _SMALLEST * observed.sum()):
        own = np.where(labels == label, evidence, 0)
        inside = own.any(axis=0)
        if not label or inside.sum() < max(_SMALLEST * observed.sum(), 1):
            continue
        best = own.argmax(axis=0)[inside]
        tries = (cell / wavelengths[best] / _PERIODS_A_TRY) ** 2
        score = own.max(axis=0)[inside] @ tries / math.sqrt(tries.sum())
        inside = ndimage.binary_fill_holes(inside) & observed
        outside = evidence[int(np.median(best))][observed & ~inside]
        short, typical, long = np.percentile(wavelengths[best], (10, 50, 90)).tolist()
        elsewhere = float(outside.mean()) if outside.size else math.inf
        share = inside.sum() / observed.sum()
        regions.append(Region(inside, share, (short, typical, long), float(score), elsewhere))
    return sorted(regions, key=lambda region: -region.score)

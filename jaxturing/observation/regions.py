"""Where a picture holds a pattern.

A region is a connected body of local evidence in space and in scale, so its pattern may turn, and
change its size.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from jaxturing.observation.local import scales
from jaxturing.observation.resampling import resized
from jaxturing.observation.views import View

_PLACES = 64  # along the longer side, at which windows are taken
_ABOVE_USUAL, _PATTERNED = (
    0.8,
    (0.3, 0.5),
)  # evidence over its median, within limits: white noise has 0
_MOST_TRIES = 0.3  # a place: where windows are far apart, there are no more than the places
_SMALLEST, _PIECE = 0.05, 0.02  # of the picture: a label or a fence is smaller; a part of a region
_ONE_PATTERN = 1.3  # the ratio of two parts' wavelengths, at most
UNLIKE = -0.25  # the evidence of surroundings in which chance seldom makes a region
_PERIODS_A_TRY = 3  # along the side of a patch whose evidence is independent of the next


@dataclass(frozen=True, eq=False)
class Region:
    """`inside` covers the picture with a coarse grid."""

    inside: np.ndarray
    share: float  # of the part with data
    wavelengths: tuple[float, float, float]  # short, typical and long ones within it
    evidence: float
    score: float  # its evidence, over what so large a patch would have by chance
    elsewhere: float  # the mean evidence for those wavelengths outside it


def find_regions(view: View) -> list[Region]:
    """Those of a view that is not flat, best first."""
    valid, spacing = view.valid, view.spacing
    sides = np.multiply(valid.shape, spacing)
    cell = max(sides.max() / _PLACES, 2 * max(spacing))
    grid = np.maximum(np.rint(sides / cell), 1).astype(int).tolist()
    found = [(s.wavelength, s.evidence, s.power) for s in scales(view, grid, view.variance)]
    if not found:
        return []
    wavelengths, evidence, power = map(np.array, zip(*found, strict=True))
    observed = resized(valid, grid) > 0.5
    if not observed.any():
        return []
    needed = np.clip(np.median(evidence[:, observed], axis=1) + _ABOVE_USUAL, *_PATTERNED)
    labels, _ = ndimage.label((evidence > needed[:, None, None]) & observed)
    sizes = np.bincount(labels.ravel())
    bodies = [labels == n for n in np.flatnonzero(sizes >= _PIECE * observed.sum()) if n]
    bodies = [body for body in bodies if body.any(axis=0).sum() >= _PIECE * observed.sum()]

    def described(body: np.ndarray) -> Region:
        own = np.where(body, evidence, 0)
        inside = body.any(axis=0)
        best = own.argmax(axis=0)[inside]
        tries = np.minimum((cell / wavelengths[best] / _PERIODS_A_TRY) ** 2, _MOST_TRIES)
        mean = float(np.average(own.max(axis=0)[inside], weights=tries))
        # By amplitude, since an edge gives a little power to other wavelengths.
        weights = np.sqrt(power[best, *np.nonzero(inside)])
        ends = np.percentile(
            wavelengths[best], (10, 50, 90), weights=weights, method="inverted_cdf"
        )
        inside = ndimage.binary_fill_holes(inside) & observed
        outside = evidence[int(np.median(best))][observed & ~inside]
        short, typical, long = ends.tolist()
        elsewhere = float(outside.mean()) if outside.size else math.inf
        share = inside.sum() / observed.sum()
        return Region(
            inside, share, (short, typical, long), mean, mean * math.sqrt(tries.sum()), elsewhere
        )

    # Two animals, or two sides of a shadow, have one pattern.
    joined: list[tuple[np.ndarray, Region]] = []
    for body, region in sorted(((b, described(b)) for b in bodies), key=lambda p: -p[1].score):
        for index, (other_body, other) in enumerate(joined):
            ratio = region.wavelengths[1] / other.wavelengths[1]
            if 1 / _ONE_PATTERN < ratio < _ONE_PATTERN and other.elsewhere < UNLIKE:
                both = described(body | other_body)
                if both.score > other.score:
                    joined[index] = body | other_body, both
                    break
        else:
            joined.append((body, region))
    regions = [region for _, region in joined if region.share >= _SMALLEST]
    return sorted(regions, key=lambda region: -region.score)

"""Measuring each region of a view, and judging whether chance could have made it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxturing.observation.classify import THINNEST, nematic_order
from jaxturing.observation.regions import UNLIKE, Region, find_regions
from jaxturing.observation.resampling import box_around, densest, resampled, resized
from jaxturing.observation.views import MOST_POINTS, Finding, Limits, View, examine, inside

_MOST_REGIONS = 3  # of one view are examined
_LEAST_SCORE = 1.2
REACH = 1.3  # beyond the wavelengths that its windows saw, a region's own may lie
_NEARLY_ALL = 0.75  # of the picture: a larger region is no reason to leave out the rest
_ALL = 0.95  # what a larger region leaves out is only chance
_POINTS_PER_PERIOD = 6  # in the shortest wavelength of a region
_SHARP_POINTS = 4  # a period: a copy with fewer has dimmed the pattern

# A region was chosen for its peak, so chance may have put it there: the more easily, the more its
# surroundings are like it.
_SURE_SCORE, _SURE_EVIDENCE = 6, 1  # white and streaky noise may reach one, but not both
_QUITE_UNLIKE, _SIZEABLE = -0.55, 0.08  # their evidence, and its share, for it to count by itself
_WEAK, _CLEAR, _PLAIN = 3, 4.5, 8  # sigmas of its peak
_CENTRAL = 0.18  # in ln wavelength: a peak further from what the windows saw must be plain
_FAINT_PEAK, _FAINT_REGION = 0.01, 0.05  # shares of the picture's variance
_STREAKY = 0.6  # the nematic order of a picture in which chance makes a few parallel bands
_AMONG_STREAKS = 3.5  # sigmas that bands need there


def whole_and_regions(view: View, within: Limits) -> Iterator[Finding]:
    """What a view that is not flat shows as a whole, and what its regions add."""
    small, (shortest, longest) = view.small, within or (0, math.inf)
    whole = examine(small, within)
    regions = [
        region
        for region in find_regions(view.medium)
        if region.score >= _LEAST_SCORE
        and region.wavelengths[0] / REACH < longest
        and region.wavelengths[2] * REACH > shortest
    ]
    spans = [(region.wavelengths[0], region.wavelengths[2]) for region in regions]
    own = [span for span in spans if whole.main and inside([whole.main], span)]
    yield replace(whole, varies=own[0]) if own else whole
    for region, (short, long) in zip(regions[:_MOST_REGIONS], spans, strict=False):
        likely = short / REACH, long * REACH
        known = any(peak.significant for peak in inside(whole.candidates, likely))
        apart = region.share < _NEARLY_ALL and region.elsewhere < 0
        if known and not apart and (small is view or short > _SHARP_POINTS * max(small.spacing)):
            continue
        part = _part(view, region, everywhere=region.share >= (_NEARLY_ALL if known else _ALL))
        if min(part.values.shape) < THINNEST or part.filled is None:
            continue
        found = replace(examine(part, within, likely), varies=(short, long), apart=apart)
        significant = found.main is not None and found.main.significant
        sure = region.score >= _SURE_SCORE and region.evidence >= _SURE_EVIDENCE
        clear, weak = _verdict(found, region, whole)
        if significant and (known or sure or clear):
            yield found
        elif sure or weak:
            # A weak peak lies anywhere among the wavelengths that the windows saw: take them all.
            found = found.assuming(likely, region.score, within)
            yield found if sure else found.doubted()


def _verdict(found: Finding, region: Region, whole: Finding) -> tuple[bool, bool]:
    """Whether the region's peak is clearly more than chance, and whether the region is weakly."""
    typical, picture = region.wavelengths[1], whole.view
    assert picture.filled is not None
    steps = np.maximum(typical / _POINTS_PER_PERIOD / np.array(picture.spacing), 1)
    smooth = resampled(picture.filled, steps)
    streaky = min(smooth.shape) > 1 and abs(nematic_order(smooth, np.True_)) > _STREAKY
    variance = max(picture.variance, picture.brightness)
    weak = region.elsewhere < _QUITE_UNLIKE and region.share > _SIZEABLE and not streaky
    clear, peak = False, found.main
    if (
        peak
        and peak.significant
        and (not streaky or _AMONG_STREAKS <= peak.along_normal < math.inf)
    ):
        central = abs(math.log(peak.wavelength / typical)) < _CENTRAL
        faint = peak.variance * found.view.variance < _FAINT_PEAK * variance
        clear = peak.sigmas >= (_CLEAR if peak.fundamental or (central and not faint) else _PLAIN)
        weak |= not faint and peak.sigmas >= (_WEAK if region.elsewhere < UNLIKE else _CLEAR)
    return clear, weak and found.view.variance > _FAINT_REGION * variance


def _part(view: View, region: Region, everywhere: bool) -> View:
    """The region's part of a view, or all of that, no finer than its pattern needs."""
    enough = region.wavelengths[0] / _POINTS_PER_PERIOD
    view = next((c for c in (view.small, view.medium) if max(c.spacing) <= enough), view)
    step = max(enough / max(view.spacing), 1)
    kept = np.ones_like(region.inside) if everywhere else region.inside
    points = np.divide(view.values.shape, kept.shape)  # a cell
    window = _window(region.inside, box_around(kept), MOST_POINTS * step**2 / points.prod())
    ends = np.rint([(along.start, along.stop) for along in window] * points[:, None]).astype(int)
    part = view.part(tuple(itertools.starmap(slice, ends.tolist())))
    if not everywhere:
        part = part.without(resized(kept[window], part.values.shape) < 0.5)
    # What is measured stands for the whole region.
    part = replace(part, located=not everywhere, share=view.share * (everywhere or region.share))
    return part.reduced(part.values.size / step**2)


def _window(cells: np.ndarray, box: tuple[slice, ...], most: float) -> tuple[slice, ...]:
    """The box; or, if that has too many cells, its part that holds most of the true ones."""
    held = cells[box]
    if held.size <= most:
        return box
    size = np.maximum(np.multiply(held.shape, math.sqrt(most / held.size)).astype(int), 1)
    start = densest(held, size) + [along.start for along in box]
    return tuple(map(slice, start, start + size))

"""Finding the pattern in a picture: the ways of looking at it, and the choice among them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxturing.observation.blemishes import debris, ruled_lines
from jaxturing.observation.choice import is_harmonic, main_peak, same_scale
from jaxturing.observation.classify import THINNEST, nematic_order
from jaxturing.observation.peaks import Candidate
from jaxturing.observation.regions import Region, find_regions
from jaxturing.observation.resampling import box_around, middle_box, resampled, resized
from jaxturing.observation.views import MOST_POINTS, Finding, Limits, View, examine, inside

_MOST_FINE_POINTS = 2**22  # a larger picture of a fine pattern is measured in its middle
_POINTS_PER_PERIOD = 8
_SMALLEST_SIDE = 32  # points: a smaller picture is taken as it is

_SHARP_POINTS = 4  # a period: a copy with fewer has dimmed the pattern

_MOST_REGIONS = 3  # of one view are examined
_LEAST_SCORE, _SURE_SCORE = 1.2, 6  # white noise reaches 3, and streaky noise 5
_NEARLY_ALL = 0.75  # of the picture: a larger region is no reason to leave out the rest
_UNDISTURBED = 0.01  # ruled lines that move a wavelength less than this are part of the pattern
_AS_CLEAR = 0.8  # of the best view's sigmas
_ALL = 0.95  # what a larger region leaves out is only chance
_REACH = 1.3  # beyond the wavelengths that its windows saw, a region's own may lie

# A region was chosen for its peak, so chance may have put it there: the more easily, the more its
# surroundings are like it.
_UNLIKE, _QUITE_UNLIKE = -0.25, -0.5  # their evidence
_SIGMAS_IF_UNLIKE, _SIGMAS_IF_ALIKE = 3, 4.5
_STREAKY = 0.6  # the nematic order of a picture in which chance makes a few parallel bands
_SIGMAS_AMONG_STREAKS = 3.5


def search(whole: View, hues: list[View], within: Limits) -> list[Finding]:
    """Each distinct scale in the view that shows it best, with the main pattern first.

    If there is none, the finding is that of the whole field.
    """
    if whole.values.ndim != 2 or min(whole.values.shape) < _SMALLEST_SIDE:
        return [examine(whole, within)]
    findings = [found for view in (whole, *hues) for found in _plane(view, within)]
    shown = [found for found in findings if found.main and found.main.significant]
    if not shown:
        return findings[:1]
    shown = [found for found in shown if not found.peak.tentative] or shown
    groups = _by_scale(shown)
    # Ruled lines are the pattern only if there is no other.
    unruled = [found.peak for found in shown if found.view.unruled]
    contenders = [
        group[0]
        for group in groups
        if any(same_scale(peak, group[0].peak) or _repeats(peak, group[0]) for peak in unruled)
    ] or [group[0] for group in groups]
    harmonics = [_weighed(f, c) for f in contenders for c in f.candidates if c is not f.main]
    best = main_peak([_weighed(found, found.peak) for found in contenders], harmonics)
    groups.sort(key=lambda group: group[0].peak.location is not best.location)
    return [_best_view(group) for group in groups]


def _repeats(peak: Candidate, found: Finding) -> bool:
    """Whether the colours repeat after several of a peak's periods."""
    return found.view.hue is not None and is_harmonic(peak, found.peak)


def _weighed(found: Finding, peak: Candidate) -> Candidate:
    """With a variance that compares across views. Area counts beside contrast."""
    return replace(peak, variance=found.held(peak) * found.view.share * peak.extent)


def _by_scale(findings: list[Finding]) -> list[list[Finding]]:
    groups: list[list[Finding]] = []
    for found in sorted(findings, key=lambda found: -_weighed(found, found.peak).variance):
        for group in groups:
            if same_scale(found.peak, group[0].peak):
                group.append(found)
                break
        else:
            groups.append([found])
    return groups


def _best_view(group: list[Finding]) -> Finding:
    """Of one pattern: brightness before colour, and then the view with least else in it."""
    if unruled := [found.peak.wavelength for found in group if found.view.unruled]:
        group = [f for f in group if abs(f.peak.wavelength / unruled[0] - 1) < _UNDISTURBED]
    top, most = max(f.peak.sigmas for f in group), max(f.held(f.peak) for f in group)
    clear = [f for f in group if f.peak.sigmas >= _AS_CLEAR * top or f.held(f.peak) >= most / 2]

    def merit(found: Finding) -> tuple[bool, bool, bool, int, float]:
        view = found.view
        return view.hue is None, not view.unruled, view.located, len(view.notes), view.share

    return max(clear, key=merit)


def _plane(view: View, within: Limits) -> Iterator[Finding]:
    small = view.reduced(MOST_POINTS)
    if small.filled is None:
        return
    yield from _whole_and_regions(view, small, within)
    if view.hue is not None:
        return
    if small is not view:  # a pattern of a few pixels shows only at full size
        side = math.isqrt(MOST_POINTS)
        yield examine(view.part(middle_box(view.values.shape, side)), within)
    if (lines := ruled_lines(small.filled)) is not None:
        small = replace(small.without(lines, "thin ruled lines were left out"), unruled=True)
        if small.filled is None:
            return
        yield from _whole_and_regions(small, small, within)
    if (patches := debris(small.filled, small.valid)) is not None:
        small = small.without(patches, "glare or debris was left out")
        if small.filled is not None:
            yield from _whole_and_regions(small, small, within)


def _whole_and_regions(view: View, small: View, within: Limits) -> Iterator[Finding]:
    yield (whole := examine(small, within))
    assert view.filled is not None and small.filled is not None
    shortest, longest = within or (0, math.inf)
    regions = [
        region
        for region in find_regions(view.filled, view.valid, view.spacing)
        if region.score >= _LEAST_SCORE
        and region.wavelengths[0] / _REACH < longest
        and region.wavelengths[2] * _REACH > shortest
    ]
    for region in regions[:_MOST_REGIONS]:
        short, typical, long = region.wavelengths
        likely = short / _REACH, long * _REACH
        known = any(peak.significant for peak in inside(whole.candidates, likely))
        apart = region.share < _NEARLY_ALL and region.elsewhere < 0
        if known and not apart and (small is view or short > _SHARP_POINTS * max(small.spacing)):
            continue
        part = _within(
            view, region if region.share < (_NEARLY_ALL if known else _ALL) else None, short
        )
        if min(part.values.shape) < THINNEST or part.filled is None:
            continue
        found = replace(examine(part, within, likely), varies=(short, long))
        smooth = resampled(small.filled, np.maximum(typical / np.array(small.spacing) / 6, 1))
        streaky = min(smooth.shape) > 1 and abs(nematic_order(smooth, True)) > _STREAKY
        if found.main and found.main.significant:
            if known or region.score >= _SURE_SCORE or _convinces(found.main, region, streaky):
                yield found
                continue
        if region.score >= _SURE_SCORE:
            yield found.assuming(likely, region.score, within)
        elif region.elsewhere < _QUITE_UNLIKE and not streaky:
            yield found.assuming(likely, region.score, within, tentative=True)


def _convinces(peak: Candidate, region: Region, streaky: bool) -> bool:
    if streaky and not _SIGMAS_AMONG_STREAKS <= peak.along_normal < math.inf:
        return False
    unlike = peak.fundamental or region.elsewhere < _UNLIKE
    return peak.sigmas >= (_SIGMAS_IF_UNLIKE if unlike else _SIGMAS_IF_ALIKE)


def _within(view: View, region: Region | None, shortest: float) -> View:
    """The region's part of a view, no finer than its pattern needs."""
    if region is not None:
        kept = resized(region.inside, view.values.shape) > 0.5
        view = replace(view.part(box_around(kept), kept), located=True)
    needed = view.values.size * (_POINTS_PER_PERIOD * max(view.spacing) / shortest) ** 2
    view = view.reduced(max(needed, MOST_POINTS))
    if view.values.size > _MOST_FINE_POINTS:
        view = view.part(middle_box(view.values.shape, math.isqrt(_MOST_FINE_POINTS)))
    return view

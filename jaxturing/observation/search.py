"""Finding the pattern in a picture: the ways of looking at it, and the choice among them."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from jaxturing.observation.blemishes import debris, ruled_lines
from jaxturing.observation.choice import MANY_PERIODS, is_harmonic, main_peak, same_scale
from jaxturing.observation.locate import Candidate
from jaxturing.observation.regional import REACH, whole_and_regions
from jaxturing.observation.views import Finding, Limits, View, examine, inside

_SMALLEST_SIDE = 32  # points: a smaller picture is taken as it is
_THREADED = 2**18  # points: a smaller picture gains nothing from a second thread
_HUE_SIGMAS, _HUE_PLAIN = 6, 0.6  # for a peak in a hue; its share of variance times its pixels
_PARTLY_SEEN = 2  # times a region's variance: a peak of the whole with more lies elsewhere too
_AS_CLEAR = 0.8  # of the best view's sigmas
_UNDISTURBED = 0.01  # ruled lines that move a wavelength less than this are part of the pattern


def search(whole: View, hues: list[View], within: Limits) -> list[Finding]:
    """Each distinct scale in the view that shows it best, with the main pattern first.

    If there is none, the finding is that of the whole field.
    """
    if whole.values.ndim != 2 or min(whole.values.shape) < _SMALLEST_SIDE:
        return [examine(whole, within)]
    with ThreadPoolExecutor(2) as pool:  # transforms and filters run outside the interpreter's lock
        each = pool.map if hues and whole.values.size > _THREADED else map
        findings = [
            f for plane in each(lambda v: list(_plane(v, within)), (whole, *hues)) for f in plane
        ]
    shown = [found for found in findings if _shows(found)]
    if not shown:
        return findings[:1]
    shown = [f for f in shown if f.peak.fundamental or not f.peak.tentative] or shown
    if any(found.view.cleared for found in shown):  # a few periods that go with it were the glare
        shown = [f for f in shown if f.view.cleared or f.peak.location.periods >= MANY_PERIODS]
    shown = [found for found in shown if not any(_explains(other, found) for other in shown)]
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


def _shows(found: Finding) -> bool:
    """Compression and lenses leave traces in the hues, so a pattern there has to be plain."""
    if not (found.main and found.main.significant):
        return False
    if found.view.hue is None:
        return True
    peak = found.peak
    pixels = peak.wavelength / max(found.view.spacing)
    sure = peak.sigmas >= _HUE_SIGMAS or peak.fundamental or found.view.located
    return sure and peak.variance * pixels >= _HUE_PLAIN


def _explains(region: Finding, whole: Finding) -> bool:
    """Whether a peak of the whole is only a flank or a harmonic of the pattern in some region."""
    if whole.view.located or not (region.apart and region.varies):
        return False
    if whole.view.unruled > region.view.unruled or same_scale(region.peak, whole.peak):
        return False
    flank = inside([whole.peak], (region.varies[0] / REACH, region.varies[1] * REACH))
    weaker = whole.held(whole.peak) < region.held(region.peak) * _PARTLY_SEEN
    return weaker and bool(flank or is_harmonic(whole.peak, region.peak))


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
        return not view.unruled, view.hue is None, found.apart, len(view.notes), view.share

    return max(clear, key=merit)


def _plane(view: View, within: Limits) -> Iterator[Finding]:
    """What brightness or a hue shows: as it is, at full size, and without its blemishes."""
    if view.small.filled is None:
        yield examine(view.busiest, within)
        return
    yield from whole_and_regions(view, within)
    if view.hue is not None:
        return
    large, view = view, view.small
    if view.finest and (part := large.busiest).filled is not None:
        found, (shortest, longest) = examine(part, within), within or (0, math.inf)
        fine = shortest, min(longest, view.finest)
        too_fine = [peak for peak in inside(found.candidates, fine) if peak.significant]
        yield replace(found, main=main_peak(too_fine) if too_fine else None)
    if view.filled is not None and (ruling := ruled_lines(view.filled)) is not None:
        rest = replace(view.without(ruling.lines, "thin ruled lines were left out"), unruled=True)
        findings = list(whole_and_regions(rest, within)) if rest.filled is not None else []
        if not any(
            f.main and ruling.may_be(f.peak.wavelength / max(view.spacing)) for f in findings
        ):
            view = rest
            yield from findings
    if view.filled is not None and (patches := debris(view.values, view.valid)) is not None:
        view = replace(view.without(patches, "glare or debris was left out"), cleared=True)
        yield from whole_and_regions(view, within) if view.filled is not None else ()

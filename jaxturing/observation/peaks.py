"""Finding the scales that stand out from a spectrum's background."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from jaxturing.observation.artefacts import (
    ALONG_NORMAL,
    along_normal,
    is_plain,
    is_second_lobe,
    is_side_lobe,
    is_steep,
    rise_of,
)
from jaxturing.observation.background import (
    FEWEST_PERIODS,
    MODEL_ERROR,
    fit_backgrounds,
    narrow_band,
    under_dips,
    under_slow_wave,
)
from jaxturing.observation.features import Spacing, as_sigmas
from jaxturing.observation.locate import Candidate, locate
from jaxturing.observation.periodogram import OCTAVE, Band, Periodogram, Rings, in_band

# The test of significance.
_FALSE_ALARMS = 0.01  # nominal, for a whole spectrum
_FEW_MODES = 0.3  # added to a band's modes: it corrects the deviance where they are few
_FEWEST_RINGS = 16  # for a wedge to have a background of its own

# The extent of a peak.
_SMOOTHING = 0.07  # in ln frequency: peaks under about 20% apart count as one
_OCTAVE_SMOOTHING = 0.25  # for the scale of a pattern that has no peak
_SEPARATE = 0.6  # two maxima are separate if the dip between them is below this share of each
_BASE = 0.05  # a peak ends at this share of its height
_SAME_SCALE = 0.15  # a peak within this share of some features' frequency is theirs
_CLEAR = 10  # sigmas

# Shares of the variance.
_LARGE_SHARE = 0.1  # such a scale is listed, significant or not
_VISIBLE_SHARE = 1e-5  # fainter peaks come from filters and rounding
_DIRECTED_SHARE = 1e-3  # the same for one direction, where anisotropic noise leaves stronger ones
_FAINT_NEAR, _FAINT_FAR = 1e-2, 3e-4  # of another peak's: a fainter one is its skirt or harmonic
_NEAR = 6  # as a ratio of frequencies: it takes in the harmonics below

# A broad peak: a band against the slower power, less a gap for the peak's flank.
_HUMP_WIDTHS = (1.25, 1.5, 2.0)  # as ratios of frequencies
_HUMP_GAP, _HUMP_SIDE = 1.15, 4  # the slower band's ends lie these factors below
_HUMP_SEARCHES = 3  # independent tries an octave


def find_candidates(
    spectrum: Periodogram, guide: Band | None = None
) -> tuple[np.ndarray, list[Candidate]]:
    """The background; the significant peaks, and other scales that hold much variance.

    If no peak lies within `guide`, it is searched on its own, which is more sensitive.
    """
    # Bands that run one way can be lost in the average over all directions.
    wedges = [wedge for wedge in spectrum.wedges() if wedge.count.size >= _FEWEST_RINGS]
    background, *of_wedges = fit_backgrounds([spectrum.rings, *wedges])
    background = under_slow_wave(spectrum, background)
    # Noise passes the test several times as often as it should where each ring is a single mode.
    searched = [(spectrum.rings, background, 5 if spectrum.ndim == 1 else 1)]
    searched += [(*pair, len(wedges)) for pair in zip(wedges, of_wedges, strict=True)]

    def search(band: Band | None) -> list[Candidate]:
        peaks: list[Candidate] = []
        shoulders: list[Candidate] = []
        for find in (ring_peaks, _humps):
            for group in (searched[:1], searched[1:]):
                found = [peak for each in group for peak in find(spectrum, *each, peaks, band)]
                for peak in sorted(found, key=lambda peak: (peak.shoulder, -peak.sigmas)):
                    if not any(map(peak.overlaps, peaks)):
                        (shoulders if peak.shoulder else peaks).append(peak)
        peaks = [p for p in peaks if not _is_faint(p.location.frequency, p.variance, peaks)]
        return peaks or sorted(shoulders, key=lambda peak: -peak.variance)[:1]

    peaks = search(None)
    if spectrum.ndim == 1 and (narrow := narrow_band(spectrum)):
        frequency, level = narrow
        if not any(peak.significant and peak.low <= frequency <= peak.high for peak in peaks):
            background = np.minimum(background, level)  # it had swallowed that wave
            searched[0] = (spectrum.rings, background, searched[0][2])
            peaks = search(None)
    if guide and not any(in_band(peak.location.frequency, guide) for peak in peaks):
        peaks += [peak for peak in search(guide) if in_band(peak.location.frequency, guide)]
    large = _large_scales(spectrum, background)
    return background, peaks + [scale for scale in large if not any(map(scale.overlaps, peaks))]


def ring_peaks(
    spectrum: Periodogram,
    rings: Rings,
    background: np.ndarray,
    searches: int = 1,
    known: Sequence[Candidate] = (),
    band: Band | None = None,
) -> list[Candidate]:
    """The peaks, `known` ones apart, that noise would give in none of so many `searches`."""
    inside = in_band(rings.frequency, band)
    needed = -special.ndtri(_FALSE_ALARMS / (max(inside.sum(), 1) * searches))
    visible = _VISIBLE_SHARE if rings.sectors is None else _DIRECTED_SHARE
    floor, ratio = under_dips(rings, background), rings.power / background
    height = floor * np.maximum(smoothed(rings, np.where(inside, rings.power / floor, 1)) - 1, 0)
    excess = np.maximum(rings.power - floor, 0)
    shares = [(spectrum.share(rings, excess, span), span) for span in _spans(height * inside)]
    peaks: list[Candidate] = []
    for variance, span in sorted(shares, reverse=True, key=lambda pair: pair[0]):
        top = rings.frequency[span][np.argmax(height[span])]
        if (
            variance < visible
            or any(peak.low <= top <= peak.high for peak in known)
            or _is_faint(top, variance, [*known, *peaks])
        ):
            continue
        sigmas, core = _sigmas(rings, ratio, span)
        if sigmas < needed:
            continue
        rise = rise_of(rings, core)
        shoulder = rise < 1
        if shoulder and not is_steep(spectrum.rings, rings.frequency[core.start]):
            continue
        low, high = rings.edges(span)
        extent = spectrum.extent(low, high, rings.sectors)
        if (sigmas := _sigmas(rings, ratio, span, extent)[0]) < needed:
            continue
        location = locate(spectrum, rings, floor, low, high)
        if location.periods < FEWEST_PERIODS or is_side_lobe(spectrum.rings, location, variance):
            continue
        if is_second_lobe(rings, location, [*known, *peaks]):
            continue
        if not in_band(location.frequency, band):  # the skirt of a peak beyond it
            continue
        peak = Candidate(
            location, low, high, sigmas, not shoulder, variance, extent, shoulder=shoulder
        )
        if is_plain(spectrum, peak, rise):
            along = along_normal(spectrum, location, rings.edges(core))
            peaks += [replace(peak, along_normal=along)] * (along >= ALONG_NORMAL)
    return peaks


def _humps(
    spectrum: Periodogram,
    rings: Rings,
    background: np.ndarray,
    searches: int,
    known: Sequence[Candidate],
    band: Band | None,
) -> list[Candidate]:
    """A peak so broad and low that the background has followed it, as that of scattered spots.

    A background never rises, so a band with more power than the slower ones is evidence.
    """
    starts = rings.frequency[rings.frequency > 2 * FEWEST_PERIODS]
    width, start = (a.ravel() for a in np.meshgrid(_HUMP_WIDTHS, starts))
    free = in_band(start * width**0.5, band)
    for peak in known:
        free &= (start * width < peak.low) | (start > peak.high)
    edges = np.array([start / _HUMP_SIDE, start / _HUMP_GAP, start, start * width])[:, free]
    index = np.searchsorted(rings.frequency, np.maximum(edges, FEWEST_PERIODS))
    modes, power = (
        np.diff(np.r_[0, np.cumsum(values)][index], axis=0)[::2]
        for values in (rings.independent, rings.independent * rings.power)
    )
    if not (usable := (modes > 0).all(axis=0)).any():
        return []
    modes, (before, hump) = modes[:, usable], power[:, usable] / modes[:, usable]
    ratio = hump / before / (1 + MODEL_ERROR)
    best = np.argmin(special.fdtrc(2 * modes[1], 2 * modes[0], ratio))
    octaves = np.log2(edges[3].max() / edges[2].min())
    allowed = _FALSE_ALARMS / (_HUMP_SEARCHES * max(octaves, 1) * searches)

    def chance(extent: float) -> float:
        return special.fdtrc(*(2 * extent * modes[::-1, best]), ratio[best])

    if chance(1) > allowed:
        return []
    floor = np.minimum(background, before[best])
    first, end = index[2:, usable][:, best]
    breadth = width[free][usable][best]
    height = smoothed(rings, np.maximum(rings.power - floor, 0), 0.3 * np.log(breadth))
    top = rings.frequency[first + np.argmax(height[first:end])]
    band = top / breadth, top * breadth
    span = slice(*np.searchsorted(rings.frequency, band))
    if spectrum.share(rings, np.maximum(rings.power - floor, 0), span) < _LARGE_SHARE / 2:
        return []
    peak = band_candidate(spectrum, rings, floor, band)
    if peak.location.periods < FEWEST_PERIODS or chance(peak.extent) > allowed:
        return []
    along = along_normal(spectrum, peak.location, rings.edges(slice(first, end)))
    peak = replace(peak, sigmas=as_sigmas(chance(peak.extent)), along_normal=along)
    return [peak] if along >= ALONG_NORMAL else []


def band_candidate(spectrum: Periodogram, rings: Rings, floor: np.ndarray, band: Band) -> Candidate:
    """The power above `floor` in a band, which other evidence has shown to be a peak."""
    first, end = np.searchsorted(rings.frequency, band)
    first = min(first, rings.frequency.size - 1)
    span = slice(first, max(end, first + 1))
    low, high = rings.edges(span)
    variance = spectrum.share(rings, np.maximum(rings.power - floor, 0), span)
    location = locate(spectrum, rings, floor, low, high)
    extent = spectrum.extent(low, high, rings.sectors)
    return Candidate(location, low, high, 0.0, True, variance, extent)


def with_fundamental(
    spectrum: Periodogram, candidates: list[Candidate], spacing: Spacing
) -> list[Candidate]:
    """The candidates, with the one at the `spacing` of some features marked, or else added."""
    rings, frequency = spectrum.rings, spectrum.side / spacing.wavelength
    reach = max(_SAME_SCALE * frequency, 1)
    band = frequency - reach, frequency + reach
    own = band_candidate(spectrum, rings, np.zeros_like(rings.power), band)
    found = [c for c in candidates if c.significant and in_band(c.location.frequency, band)]
    # A far clearer peak nearby is the scale of features that are not packed as hexagons.
    found += [c for c in candidates if c.overlaps(own) and c.sigmas > max(spacing.sigmas, _CLEAR)]
    if found and found[0].location.error < spacing.error + _SAME_SCALE / 3:
        own = replace(found[0], variance=max(found[0].variance, own.variance))
    else:
        location = replace(
            own.location,
            frequency=frequency,
            wavelength=spacing.wavelength,
            error=spacing.error,
            periods=own.location.periods * frequency / own.location.frequency,
        )
        own = replace(own, location=location, tentative=spacing.tentative)
    others = [peak for peak in candidates if not (peak.overlaps(own) or peak in found[:1])]
    return [replace(own, sigmas=max(own.sigmas, spacing.sigmas), fundamental=True), *others]


def _is_faint(frequency: float, variance: float, others: Sequence[Candidate]) -> bool:
    """Whether a peak is no more than a skirt or a high harmonic of another."""
    for other in others:
        near = 1 / _NEAR < frequency / other.location.frequency < _NEAR
        if variance < other.variance * (_FAINT_NEAR if near else _FAINT_FAR):
            return True
    return False


def _large_scales(spectrum: Periodogram, background: np.ndarray) -> list[Candidate]:
    """A few large dunes or valleys are too few for any test, yet the user should hear of them."""
    rings, scales = spectrum.rings, []
    by_octave = smoothed(rings, rings.power * rings.frequency**spectrum.ndim)
    for whole in _spans(by_octave):
        top = rings.frequency[whole][np.argmax(by_octave[whole])]
        first, end = np.searchsorted(rings.frequency, top * OCTAVE)
        span = slice(max(first, whole.start), min(end, whole.stop))
        variance = spectrum.share(rings, rings.power, span)
        if variance >= _LARGE_SHARE and whole.stop < rings.count.size:
            low, high = rings.edges(span)
            location = locate(spectrum, rings, np.zeros_like(background), low, high)
            # Nothing shows that it repeats, so it is known no better than one cycle in the field.
            error = max(location.error, 12**-0.5 / location.periods)
            sigmas = _sigmas(rings, rings.power / background, span)[0]
            location = replace(location, error=error)
            scales.append(Candidate(location, low, high, sigmas, False, variance))
    return [scale for scale in scales if scale.location.periods >= FEWEST_PERIODS]


def dominant_frequencies(spectrum: Periodogram, band: Band | None) -> list[float]:
    """The one or two octaves that hold more variance than those beside them."""
    rings = spectrum.rings
    by_octave = smoothed(rings, rings.power * rings.frequency**spectrum.ndim, _OCTAVE_SMOOTHING)
    by_octave *= (rings.frequency > FEWEST_PERIODS) & in_band(rings.frequency, band)
    tops = [span.start + np.argmax(by_octave[span]) for span in _spans(by_octave)]
    tops = [top for top in tops if by_octave[top] > _LARGE_SHARE * by_octave.max()]
    return rings.frequency[sorted(tops, key=lambda top: -by_octave[top])[:2]].tolist()


def smoothed(rings: Rings, values: np.ndarray, width: float = _SMOOTHING) -> np.ndarray:
    """A running mean of values at the rings, over a fixed share of the frequency."""
    x = np.log(rings.frequency)
    kernel = np.exp(-0.5 * ((x[:, None] - x) / width) ** 2) * np.gradient(x)
    return kernel @ values / kernel.sum(axis=1)


def _spans(height: np.ndarray) -> list[slice]:
    """Cut a curve at its deep dips, and trim each piece to the base of its maximum."""
    padded = np.r_[0, height, 0]
    maxima: list[int] = []
    for index in np.flatnonzero((height > padded[:-2]) & (height >= padded[2:])).tolist():
        while maxima and height[maxima[-1] : index].min() > _SEPARATE * min(
            height[maxima[-1]], height[index]
        ):
            index = max(maxima.pop(), index, key=height.__getitem__)
        maxima.append(index)
    dips = [a + int(np.argmin(height[a:b])) for a, b in itertools.pairwise(maxima)]
    spans = []
    for top, start, end in zip(maxima, [0, *dips], [*dips, height.size - 1], strict=False):
        base = np.flatnonzero(height < _BASE * height[top])
        first = base[base < top].max(initial=start)
        spans.append(slice(first, base[base > top].min(initial=end) + 1))
    return spans


def _sigmas(
    rings: Rings, ratio: np.ndarray, span: slice, extent: float = 1.0
) -> tuple[float, slice]:
    """The band within `span` that lies most standard deviations above the background."""
    modes = extent * np.r_[0, np.cumsum(rings.independent)]
    summed = extent * np.r_[0, np.cumsum(rings.independent * ratio)]
    first, last = (index + span.start for index in np.triu_indices(span.stop - span.start))
    inside = modes[last + 1] - modes[first]
    mean = np.maximum((summed[last + 1] - summed[first]) / inside, 1 + 1e-6)
    # The mean of n modes of noise has a gamma distribution; this is the root of its deviance.
    chance = np.sqrt(2 * (inside + _FEW_MODES) * (mean - 1 - np.log(mean)))
    # The background is itself known only as well as the modes within an octave tell it.
    centre = np.sqrt(rings.frequency[first] * rings.frequency[last])
    below, above = (modes[np.searchsorted(rings.frequency, centre * f)] for f in (0.5, 2))
    background_variance = MODEL_ERROR**2 + 1 / np.maximum(above - below, 1)
    sigmas = (1 / chance**2 + background_variance / np.log(mean) ** 2) ** -0.5
    best = np.argmax(sigmas)
    return float(sigmas[best]), slice(first[best], last[best] + 1)

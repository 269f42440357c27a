"""Finding the scales that stand out from a spectrum's background."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from jaxturing.observation.background import (
    FEWEST_PERIODS,
    MODEL_ERROR,
    fit_backgrounds,
    under_dips,
    under_slow_wave,
)
from jaxturing.observation.features import Spacing, as_sigmas
from jaxturing.observation.locate import Location, locate
from jaxturing.observation.periodogram import Periodogram, Rings, side_lobes

Band = tuple[float, float]  # of frequencies

# The test of significance.
_FALSE_ALARMS = 0.01  # nominal, for a whole spectrum
_FEW_MODES = 0.3  # added to a band's modes: it corrects the deviance where they are few
_FEWEST_RINGS = 16  # for a wedge to have a background of its own

# The extent of a peak.
_SMOOTHING = 0.07  # in ln frequency: peaks under about 20% apart count as one
_OCTAVE_SMOOTHING = 0.25  # for the scale of a pattern that has no peak
_SEPARATE = 0.6  # two maxima are separate if the dip between them is below this share of each
_BASE = 0.05  # a peak ends at this share of its height
_MARGIN = 0.003  # of the frequency: a little over half the width of a wide ring
_SAME_SCALE = 0.15  # a peak within this share of some features' frequency is theirs

# Shares of the variance.
_LARGE_SHARE = 0.1  # such a scale is listed, significant or not
_VISIBLE_SHARE = 1e-5  # fainter peaks come from filters and rounding
_DIRECTED_SHARE = 1e-3  # the same for one direction, where anisotropic noise leaves stronger ones
_FAINT_NEAR, _FAINT_FAR = 1e-2, 3e-4  # of another peak's: a fainter one is its skirt or harmonic
_NEAR = 6  # as a ratio of frequencies: it takes in the harmonics below

# What sets a peak apart from a picture's edges, streaks and compression.
_SLOW_SIDE, _SLOW_CYCLES = 2.5, 4  # of its own widths, and at least: the spectrum to rise above
_PLAIN_SHARE = 0.02  # of the variance: a fainter peak has to hold half its octave, or else
_SHARP_RISE, _EVERYWHERE = 3, 0.8  # to rise so many times, and cover so much of the picture
_BLOCKS, _FINEST_PLAIN = (8, 16), 4.5  # pixels: those of compression, and their harmonics
_STEEP, _STRAIGHT = 3, 0.4  # the slope and scatter in ln power of a spectrum too steep to rise from
_CLIFF_TOP, _CLIFF_FOOT, _LOBE_TOP = (0.35, 0.55), (0.6, 0.9), (0.9, 1.1)  # over a lobe's frequency
_CLIFF, _ABOVE_LOBE = 12, 3  # a disc's power falls by more, and lies further above its first ring
_BROAD_LOBE = 0.03  # relative: a narrower peak is a wave's
_SHOULDER_SIGMAS = 5
_ALONG_NORMAL = 2.3  # sigmas
_STRIP, _STRIP_SHARE = (3, 1.4), 0.6  # its reach below and above a peak; of that peak's power
_OCTAVE = np.array([2**-0.5, 2**0.5])

# Side lobes of the taper.
_SIDE_LOBE_SHARE = 0.05  # of the variance: no side lobe holds more
_SIDE_LOBE_MARGIN = 3  # a real peak is this many times above the leakage expected
_SLOWER = 1.5  # as a ratio of frequencies: nearer power is the peak's own

# A broad peak: a band against the slower power, less a gap for the peak's flank.
_HUMP_WIDTHS = (1.25, 1.5, 2.0)  # as ratios of frequencies
_HUMP_GAP, _HUMP_SIDE = 1.15, 4  # the slower band's ends lie these factors below
_HUMP_SEARCHES = 3  # independent tries an octave


@dataclass(frozen=True)
class Candidate:
    """A stretch of the spectrum around one maximum."""

    location: Location
    low: float
    high: float
    sigmas: float  # its height above the background, in standard deviations
    significant: bool
    variance: float  # the share of the field's that it holds above the background
    extent: float = 1.0  # the share of the field that it covers
    along_normal: float = np.inf  # for bands, the sigmas among the modes of their direction alone
    tentative: bool = False  # only local spectra show it, and weakly
    fundamental: bool = False  # the distance between features, whatever its harmonics hold
    shoulder: bool = False  # it lies above the background, but below the slower spectrum

    @property
    def wavelength(self) -> float:
        return self.location.wavelength

    def overlaps(self, other: "Candidate") -> bool:
        return (
            self.low <= other.location.frequency <= self.high
            or other.low <= self.location.frequency <= other.high
        )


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
    if guide and not any(_within(peak.location.frequency, guide) for peak in peaks):
        peaks += [peak for peak in search(guide) if _within(peak.location.frequency, guide)]
    large = _large_scales(spectrum, background)
    return background, peaks + [scale for scale in large if not any(map(scale.overlaps, peaks))]


def _within(frequency: Any, band: Band | None) -> Any:
    low, high = band or (0, np.inf)
    return (low <= frequency) & (frequency <= high)


def ring_peaks(
    spectrum: Periodogram,
    rings: Rings,
    background: np.ndarray,
    searches: int = 1,
    known: Sequence[Candidate] = (),
    band: Band | None = None,
) -> list[Candidate]:
    """The peaks, `known` ones apart, that noise would give in none of so many `searches`."""
    inside = _within(rings.frequency, band)
    needed = -special.ndtri(_FALSE_ALARMS / (max(inside.sum(), 1) * searches))
    visible = _VISIBLE_SHARE if rings.sectors is None else _DIRECTED_SHARE
    floor, ratio = under_dips(rings, background), rings.power / background
    height = floor * np.maximum(smoothed(rings, np.where(inside, rings.power / floor, 1)) - 1, 0)
    excess = np.maximum(rings.power - floor, 0)
    shares = [(_share(spectrum, rings, excess, span), span) for span in _spans(height * inside)]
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
        rise = _rise(rings, core)
        shoulder = rise < 1
        if shoulder and not _is_steep(spectrum.rings, rings.frequency[core.start]):
            continue
        low, high = _edges(rings, span)
        extent = spectrum.extent(low, high, rings.sectors)
        if (sigmas := _sigmas(rings, ratio, span, extent)[0]) < needed:
            continue
        location = locate(spectrum, rings, floor, low, high)
        if location.periods < FEWEST_PERIODS or _is_side_lobe(spectrum.rings, location, variance):
            continue
        if _is_second_lobe(rings, location, [*known, *peaks]):
            continue
        peak = Candidate(
            location, low, high, sigmas, not shoulder, variance, extent, shoulder=shoulder
        )
        if _is_plain(spectrum, peak, rise):
            along = _along_normal(spectrum, location, _edges(rings, core))
            peaks += [replace(peak, along_normal=along)] * (along >= _ALONG_NORMAL)
    return peaks


def _rise(rings: Rings, core: slice) -> float:
    """A band's power over that of the slower spectrum beside it.

    It is below 1 for a knee that the background fails to follow, and for the second lobe of a disc
    or a bar.
    """
    low, high = _edges(rings, core)
    start = min(low * (low / high) ** _SLOW_SIDE, low - _SLOW_CYCLES)
    slower = rings.power[(rings.frequency < low) & (rings.frequency > start)]
    top = np.average(rings.power[core], weights=rings.count[core])
    return float(top / np.median(slower)) if slower.size else np.inf


def _is_second_lobe(rings: Rings, location: Location, known: Sequence[Candidate]) -> bool:
    """Whether a broad peak follows a cliff in the spectrum, as the rings of a disc or a bar do."""
    relative = rings.frequency / location.frequency
    bands = [rings.power[_within(relative, band)] for band in (_CLIFF_TOP, _CLIFF_FOOT, _LOBE_TOP)]
    slower = (_within(peak.location.frequency / location.frequency, (0, 1)) for peak in known)
    if location.width < _BROAD_LOBE or any(slower) or not all(band.size for band in bands):
        return False
    top, foot, lobe = bands[0].mean(), bands[1].min(), bands[2].mean()
    return bool(top > _CLIFF * foot and top > _ABOVE_LOBE * lobe)


def _is_steep(rings: Rings, frequency: float) -> bool:
    """Whether the two slower octaves fall as a steep power law, as terrain's do."""
    side = (rings.frequency < frequency) & (rings.frequency > max(frequency / 4, FEWEST_PERIODS))
    if side.sum() < _SLOW_CYCLES:
        return False
    x, level = np.log(rings.frequency[side]), np.log(rings.power[side])
    line = np.polyfit(x, level, 1)
    return line[0] < -_STEEP and np.std(level - np.polyval(line, x)) < _STRAIGHT


def _is_plain(spectrum: Periodogram, peak: Candidate, rise: float) -> bool:
    """Whether a picture's peak is more than a trace of its edges or its compression."""
    if spectrum.ndim != 2:
        return True
    pixels = 2 * spectrum.nyquist / peak.location.frequency
    blocky = pixels < _FINEST_PLAIN or any(abs(pixels / n - 1) < _SMOOTHING / 2 for n in _BLOCKS)
    if peak.variance >= _PLAIN_SHARE * (1 + blocky) and not peak.shoulder:
        return True
    if peak.shoulder:
        sure = peak.sigmas >= _SHOULDER_SIGMAS and peak.variance >= _PLAIN_SHARE / 4
        return sure and peak.extent >= _EVERYWHERE and not blocky
    rings = spectrum.rings
    octave = np.searchsorted(rings.frequency, peak.location.frequency * _OCTAVE)
    if peak.variance >= _share(spectrum, rings, rings.power, slice(*octave)) / 2:
        return True
    return rise >= _SHARP_RISE and peak.extent >= _EVERYWHERE and not blocky


def _along_normal(spectrum: Periodogram, location: Location, band: Band) -> float:
    """How many sigmas parallel bands stand above the modes that run the same way.

    Streaky noise has its power in a strip of few modes, which a ring takes for many.
    """
    if location.orientation is None:
        return np.inf
    (low, high), angle = band, np.radians(location.orientation)
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    beside, apart = np.linalg.norm(axes * spectrum.stretch, axis=1)  # between modes
    modes = spectrum.modes(low / _STRIP[0], high * _STRIP[1] + 2 * apart)
    along, across = np.abs(axes @ modes.place)
    own = (modes.frequency > low) & (modes.frequency <= high)
    width = np.quantile(along[own], _STRIP_SHARE, weights=modes.power[own], method="inverted_cdf")
    strip = along <= max(width, _STRIP_SHARE * beside)
    gap = _STRIP_SHARE * apart
    sides = [strip & ~own & side for side in (across < low - gap, across > high + gap)]
    if not (levels := [np.log(modes.power[side].mean()) for side in sides if side.any()]):
        return np.inf
    ratio = modes.power[own & strip].mean() / np.exp(np.mean(levels))
    counts = np.maximum(np.array([np.sum(own & strip), np.sum(sides)]) / spectrum.redundancy, 1)
    return as_sigmas(special.fdtrc(*2 * counts, ratio))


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
    free = _within(start * width**0.5, band)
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
    if _share(spectrum, rings, np.maximum(rings.power - floor, 0), span) < _LARGE_SHARE / 2:
        return []
    peak = band_candidate(spectrum, rings, floor, band)
    if peak.location.periods < FEWEST_PERIODS or chance(peak.extent) > allowed:
        return []
    along = _along_normal(spectrum, peak.location, _edges(rings, slice(first, end)))
    peak = replace(peak, sigmas=as_sigmas(chance(peak.extent)), along_normal=along)
    return [peak] if along >= _ALONG_NORMAL else []


def band_candidate(spectrum: Periodogram, rings: Rings, floor: np.ndarray, band: Band) -> Candidate:
    """The power above `floor` in a band, which other evidence has shown to be a peak."""
    first, end = np.searchsorted(rings.frequency, band)
    first = min(first, rings.frequency.size - 1)
    span = slice(first, max(end, first + 1))
    low, high = _edges(rings, span)
    variance = _share(spectrum, rings, np.maximum(rings.power - floor, 0), span)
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
    found = [c for c in candidates if c.significant and _within(c.location.frequency, band)]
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
        own = replace(own, location=location)
    others = [peak for peak in candidates if not (peak.overlaps(own) or peak in found[:1])]
    return [replace(own, sigmas=max(own.sigmas, spacing.sigmas), fundamental=True), *others]


def _is_faint(frequency: float, variance: float, others: Sequence[Candidate]) -> bool:
    """Whether a peak is no more than a skirt or a high harmonic of another."""
    for other in others:
        near = 1 / _NEAR < frequency / other.location.frequency < _NEAR
        if variance < other.variance * (_FAINT_NEAR if near else _FAINT_FAR):
            return True
    return False


def _is_side_lobe(rings: Rings, location: Location, variance: float) -> bool:
    """Whether the taper could have spread so faint a peak here from stronger, slower waves."""
    cycles = location.periods * (1 - rings.frequency / location.frequency)
    shares = rings.power * rings.count / (rings.power @ rings.count)
    # Detrending reshapes the slowest waves, which widens their lobes by about a cycle.
    slower = rings.frequency < location.frequency / _SLOWER
    leakage = shares[slower] @ side_lobes(np.maximum(cycles[slower] - 1, 1))
    return variance < min(_SIDE_LOBE_MARGIN * leakage, _SIDE_LOBE_SHARE)


def _large_scales(spectrum: Periodogram, background: np.ndarray) -> list[Candidate]:
    """A few large dunes or valleys are too few for any test, yet the user should hear of them."""
    rings, scales = spectrum.rings, []
    by_octave = smoothed(rings, rings.power * rings.frequency**spectrum.ndim)
    for whole in _spans(by_octave):
        top = rings.frequency[whole][np.argmax(by_octave[whole])]
        first, end = np.searchsorted(rings.frequency, top * _OCTAVE)
        span = slice(max(first, whole.start), min(end, whole.stop))
        variance = _share(spectrum, rings, rings.power, span)
        if variance >= _LARGE_SHARE and whole.stop < rings.count.size:
            low, high = _edges(rings, span)
            location = locate(spectrum, rings, np.zeros_like(background), low, high)
            # Nothing shows that it repeats, so it is known no better than one cycle in the field.
            error = max(location.error, 12**-0.5 / location.periods)
            sigmas = _sigmas(rings, rings.power / background, span)[0]
            location = replace(location, error=error)
            scales.append(Candidate(location, low, high, sigmas, False, variance))
    return [scale for scale in scales if scale.location.periods >= FEWEST_PERIODS]


def _share(spectrum: Periodogram, rings: Rings, power: np.ndarray, span: slice) -> float:
    return float(rings.count[span] @ power[span] / (spectrum.rings.count @ spectrum.rings.power))


def _edges(rings: Rings, span: slice) -> tuple[float, float]:
    inside = rings.frequency[span]
    margin = max(0.5, _MARGIN * inside[-1])
    return max(inside[0] - margin, 0), inside[-1] + margin


def dominant_frequencies(spectrum: Periodogram, band: Band | None) -> list[float]:
    """The one or two octaves that hold more variance than those beside them."""
    rings = spectrum.rings
    by_octave = smoothed(rings, rings.power * rings.frequency**spectrum.ndim, _OCTAVE_SMOOTHING)
    by_octave *= (rings.frequency > FEWEST_PERIODS) & _within(rings.frequency, band)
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

"""Finding the scales that stand out from a spectrum's background, and choosing the main one."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jaxturing.observation.background import (
    FEWEST_PERIODS,
    MODEL_ERROR,
    fit_backgrounds,
    under_dips,
    under_slow_wave,
)
from jaxturing.observation.locate import Location, locate
from jaxturing.observation.periodogram import Periodogram, Rings, side_lobes
from jaxturing.observation.wavelength import HARMONIC_EXCESS

# The test of significance.
_FALSE_ALARMS = 0.01  # nominal, for a whole spectrum
_FEW_MODES = 0.3  # added to a band's modes: it corrects the deviance where they are few
_FEWEST_RINGS = 16  # for a wedge to have a background of its own

# The extent of a peak.
_SMOOTHING = 0.07  # in ln frequency: peaks under about 20% apart count as one
_SEPARATE = 0.6  # two maxima are separate if the dip between them is below this share of each
_BASE = 0.05  # a peak ends at this share of its height
_MARGIN = 0.003  # of the frequency: a little over half the width of a wide ring
_SAME_SCALE = 0.1  # a peak within this share of the pulses' frequency is theirs

# Shares of the variance.
_LARGE_SHARE = 0.1  # such a scale is listed, significant or not
_VISIBLE_SHARE = 1e-5  # fainter peaks come from filters and rounding
_DIRECTED_SHARE = 1e-3  # the same for one direction, where anisotropic noise leaves stronger ones
_FAINT_NEAR, _FAINT_FAR = 1e-2, 3e-4  # of another peak's: a fainter one is its skirt or harmonic
_NEAR = 6  # as a ratio of frequencies: it takes in the harmonics below
_CONTENDER = 0.1  # of the strongest peak's: a weaker one is never the main one

# Side lobes of the taper.
_SIDE_LOBE_SHARE = 0.05  # of the variance: no side lobe holds more
_SIDE_LOBE_MARGIN = 3  # a real peak is this many times above the leakage expected
_SLOWER = 1.5  # as a ratio of frequencies: nearer power is the peak's own

# A broad peak: an octave against the two before it, less a gap for the peak's flank.
_BROAD_EDGES = (1 / 4, 1 / 1.15, 1, 2)
_BROAD_SMOOTHING = 3 * _SMOOTHING  # its top is flat and noisy

_HARMONICS = (3**0.5, 2, 7**0.5, 3, 4, 5)  # of stripes and of hexagons
_HARMONIC_TOLERANCE = 0.09  # relative, since an irregular pattern's harmonics are broad


@dataclass(frozen=True)
class Candidate:
    """A stretch of the spectrum around one maximum."""

    location: Location
    low: float
    high: float
    sigmas: float  # its height above the background, in standard deviations
    significant: bool
    variance: float  # the share of the field's that it holds above the background
    fundamental: bool = False  # the distance between pulses, whatever its harmonics hold

    def overlaps(self, other: "Candidate") -> bool:
        return (
            self.low <= other.location.frequency <= self.high
            or other.low <= self.location.frequency <= other.high
        )


def find_candidates(spectrum: Periodogram) -> tuple[np.ndarray, list[Candidate]]:
    """The background; the significant peaks, and other scales that hold much variance."""
    # Bands that run one way can be lost in the average over all directions.
    wedges = [wedge for wedge in spectrum.wedges() if wedge.count.size >= _FEWEST_RINGS]
    background, *of_wedges = fit_backgrounds([spectrum.rings, *wedges])
    background = under_slow_wave(spectrum, background)
    # Noise passes the test twice as often as it should where each ring is a single mode.
    peaks = ring_peaks(spectrum, spectrum.rings, background, 2 if spectrum.ndim == 1 else 1)
    directed = [
        peak
        for wedge, of_wedge in zip(wedges, of_wedges, strict=True)
        for peak in ring_peaks(spectrum, wedge, of_wedge, len(wedges), known=peaks)
    ]
    for peak in sorted(directed, key=lambda peak: -peak.sigmas):
        if not any(map(peak.overlaps, peaks)):
            peaks.append(peak)
    peaks = [peak for peak in peaks if not _is_faint(peak.location.frequency, peak.variance, peaks)]
    peaks = peaks or _broad_peak(spectrum, background)
    large = _large_scales(spectrum, background)
    return background, peaks + [scale for scale in large if not any(map(scale.overlaps, peaks))]


def ring_peaks(
    spectrum: Periodogram,
    rings: Rings,
    background: np.ndarray,
    searches: int = 1,
    known: Sequence[Candidate] = (),
) -> list[Candidate]:
    """The peaks, `known` ones apart, that noise would give in none of so many `searches`."""
    needed = -special.ndtri(_FALSE_ALARMS / (rings.count.size * searches))
    visible = _VISIBLE_SHARE if rings.sectors is None else _DIRECTED_SHARE
    floor = under_dips(rings, background)
    height = floor * np.maximum(smoothed(rings, rings.power / floor) - 1, 0)
    excess = np.maximum(rings.power - floor, 0)
    shares = [(_share(spectrum, rings, excess, span), span) for span in _spans(height)]
    peaks: list[Candidate] = []
    for variance, span in sorted(shares, reverse=True, key=lambda pair: pair[0]):
        top = rings.frequency[span][np.argmax(height[span])]
        if (
            variance < visible
            or any(peak.low <= top <= peak.high for peak in known)
            or _is_faint(top, variance, [*known, *peaks])
            or (sigmas := _sigmas(rings, rings.power / background, span)) < needed
        ):
            continue
        low, high = _edges(rings, span)
        location = locate(spectrum, rings, floor, low, high)
        if location.periods >= FEWEST_PERIODS and not _is_side_lobe(
            spectrum.rings, location, variance
        ):
            peaks.append(Candidate(location, low, high, sigmas, True, variance))
    return peaks


def _broad_peak(spectrum: Periodogram, background: np.ndarray) -> list[Candidate]:
    """A peak so broad and low that the background has followed it, as that of scattered spots.

    A background never rises, so an octave with more power than the two before it is evidence.
    """
    rings = spectrum.rings
    starts = rings.frequency[rings.frequency > 2 * FEWEST_PERIODS]
    edges = np.maximum(np.outer(_BROAD_EDGES, starts), FEWEST_PERIODS)
    index = np.searchsorted(rings.frequency, edges)
    modes, power = (
        np.diff(np.r_[0, np.cumsum(values)][index], axis=0)[::2]
        for values in (rings.independent, rings.independent * rings.power)
    )
    if not (usable := (modes > 0).all(axis=0)).any():
        return []
    modes, (before, octave) = modes[:, usable], power[:, usable] / modes[:, usable]
    ratio = octave / before / (1 + MODEL_ERROR)
    chance = special.fdtrc(2 * modes[1], 2 * modes[0], ratio)
    best = np.argmin(chance)
    if chance[best] > _FALSE_ALARMS / (2 * np.log2(rings.frequency[-1])):
        return []
    floor = np.minimum(background, before[best])
    height = smoothed(rings, np.maximum(rings.power - floor, 0), _BROAD_SMOOTHING)
    first, end = index[2:, usable][:, best]
    top = rings.frequency[first + np.argmax(height[first:end])]
    span = slice(*np.searchsorted(rings.frequency, [top / 2, top * 2]))
    low, high = _edges(rings, span)
    location = locate(spectrum, rings, floor, low, high)
    variance = _share(spectrum, rings, np.maximum(rings.power - floor, 0), span)
    sigmas = as_sigmas(chance[best])
    repeats = location.periods >= FEWEST_PERIODS and variance >= _LARGE_SHARE
    return [Candidate(location, low, high, sigmas, True, variance)] if repeats else []


def with_fundamental(
    spectrum: Periodogram, background: np.ndarray, candidates: list[Candidate], pulses: Location
) -> list[Candidate]:
    """The candidates, with the one at the spacing of `pulses` marked, or added if it was missed."""
    rings = spectrum.rings
    reach = max(_SAME_SCALE * pulses.frequency, 1)
    low, high = pulses.frequency - reach, pulses.frequency + reach
    span = slice(*np.searchsorted(rings.frequency, [low, high]))
    sigmas = _sigmas(rings, rings.power / background, span)
    own = Candidate(pulses, low, high, sigmas, True, _share(spectrum, rings, rings.power, span))
    found = [c for c in candidates if c.significant and low < c.location.frequency < high]
    others = [peak for peak in candidates if not peak.overlaps(own)]
    return [replace(found[0] if found else own, fundamental=True), *others]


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
        first, end = np.searchsorted(rings.frequency, top * np.array([2**-0.5, 2**0.5]))
        span = slice(max(first, whole.start), min(end, whole.stop))
        variance = _share(spectrum, rings, rings.power, span)
        if variance >= _LARGE_SHARE and whole.stop < rings.count.size:
            low, high = _edges(rings, span)
            location = locate(spectrum, rings, np.zeros_like(background), low, high)
            # Nothing shows that it repeats, so it is known no better than one cycle in the field.
            error = max(location.error, 12**-0.5 / location.periods)
            sigmas = _sigmas(rings, rings.power / background, span)
            location = replace(location, error=error)
            scales.append(Candidate(location, low, high, sigmas, False, variance))
    return [scale for scale in scales if scale.location.periods >= FEWEST_PERIODS]


def _share(spectrum: Periodogram, rings: Rings, power: np.ndarray, span: slice) -> float:
    return float(rings.count[span] @ power[span] / (spectrum.rings.count @ spectrum.rings.power))


def _edges(rings: Rings, span: slice) -> tuple[float, float]:
    inside = rings.frequency[span]
    margin = max(0.5, _MARGIN * inside[-1])
    return max(inside[0] - margin, 0), inside[-1] + margin


def main_peak(candidates: list[Candidate]) -> Candidate:
    """The peak that stands highest above the background, or the one whose harmonic that is."""
    if marked := [peak for peak in candidates if peak.fundamental]:
        return marked[0]
    strongest = max(peak.variance for peak in candidates)
    strong = [peak for peak in candidates if peak.variance >= _CONTENDER * strongest]
    best = max(strong, key=lambda peak: peak.sigmas)
    least = best.variance / HARMONIC_EXCESS
    fundamentals = [peak for peak in strong if is_harmonic(best, peak) and peak.variance >= least]
    return min([best, *fundamentals], key=lambda peak: peak.location.frequency)


def is_harmonic(peak: Candidate, fundamental: Candidate) -> bool:
    ratio = peak.location.frequency / fundamental.location.frequency
    return any(abs(ratio / harmonic - 1) < _HARMONIC_TOLERANCE for harmonic in _HARMONICS)


def as_sigmas(chance: float) -> float:
    """The normal deviate of a one-sided p-value, finite even where that underflows."""
    return float(-special.ndtri(max(chance, 1e-300)))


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


def _sigmas(rings: Rings, ratio: np.ndarray, span: slice) -> float:
    """How far the best band within `span` lies above the background, in standard deviations."""
    modes = np.r_[0, np.cumsum(rings.independent)]
    summed = np.r_[0, np.cumsum(rings.independent * ratio)]
    first, last = (index + span.start for index in np.triu_indices(span.stop - span.start))
    inside = modes[last + 1] - modes[first]
    mean = np.maximum((summed[last + 1] - summed[first]) / inside, 1 + 1e-6)
    # The mean of n modes of noise has a gamma distribution; this is the root of its deviance.
    chance = np.sqrt(2 * (inside + _FEW_MODES) * (mean - 1 - np.log(mean)))
    # The background is itself known only as well as the modes within an octave tell it.
    centre = np.sqrt(rings.frequency[first] * rings.frequency[last])
    below, above = (modes[np.searchsorted(rings.frequency, centre * f)] for f in (0.5, 2))
    background_variance = MODEL_ERROR**2 + 1 / np.maximum(above - below, 1)
    return float(np.max((1 / chance**2 + background_variance / np.log(mean) ** 2) ** -0.5))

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
    under_slow_wave,
    under_valleys,
)
from jaxturing.observation.locate import Location, locate
from jaxturing.observation.periodogram import Periodogram, Rings, side_lobes

_FALSE_ALARMS = 0.01  # nominal, for a whole spectrum
_SMOOTHING = 0.07  # in ln frequency: peaks under about 20% apart count as one
_VALLEY = 0.6  # two summits are separate if the pass between them is below this share of each
_FOOT = 0.05  # a peak ends at this share of its height
_LARGE_SHARE = 0.1  # of the variance: such a scale is listed, significant or not
_FAINT_NEAR, _FAINT_FAR = 1e-2, 3e-4  # of another peak's variance: a fainter one is left out
_NEAR = 6  # as a ratio of frequencies
_VISIBLE_SHARE = 1e-5  # of the variance: fainter ripples come from filters and rounding
_DIRECTED_SHARE = 1e-3  # the same for one direction, where a grain leaves stronger ripples
_SIDE_LOBE_SHARE = 0.05  # of the variance: no side lobe holds more
_FEWEST_RINGS = 16  # for a wedge to have a background of its own
_HARMONICS = (3**0.5, 2, 7**0.5, 3, 4, 5)


@dataclass(frozen=True)
class Hill:
    """A stretch of the spectrum around one summit."""

    location: Location
    low: float
    high: float
    sigmas: float  # its height above the background, in standard deviations
    significant: bool
    variance: float  # the share of the field's that it holds above the background
    fundamental: bool = False  # the distance between pulses, whatever its harmonics hold

    def overlaps(self, other: "Hill") -> bool:
        return (
            self.low <= other.location.frequency <= self.high
            or other.low <= self.location.frequency <= other.high
        )


def find_hills(spectrum: Periodogram) -> tuple[np.ndarray, list[Hill]]:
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
    peaks = peaks or _hump(spectrum, background)
    large = _large_scales(spectrum, background)
    return background, peaks + [scale for scale in large if not any(map(scale.overlaps, peaks))]


def ring_peaks(
    spectrum: Periodogram,
    rings: Rings,
    background: np.ndarray,
    searches: int = 1,
    known: Sequence[Hill] = (),
) -> list[Hill]:
    """The peaks, `known` ones apart, that noise would give in none of so many `searches`."""
    needed = -special.ndtri(_FALSE_ALARMS / (rings.count.size * searches))
    visible = _VISIBLE_SHARE if rings.sectors is None else _DIRECTED_SHARE
    floor = under_valleys(rings, background)
    height = floor * np.maximum(smoothed(rings, rings.power / floor) - 1, 0)
    excess = np.maximum(rings.power - floor, 0)
    shares = [(_share(spectrum, rings, excess, span), span) for span in _spans(height)]
    peaks: list[Hill] = []
    for variance, span in sorted(shares, reverse=True, key=lambda pair: pair[0]):
        summit = rings.frequency[span][np.argmax(height[span])]
        if (
            variance < visible
            or any(hill.low <= summit <= hill.high for hill in known)
            or _is_faint(summit, variance, [*known, *peaks])
            or (sigmas := _sigmas(rings, rings.power / background, span)) < needed
        ):
            continue
        low, high = _edges(rings, span)
        location = locate(spectrum, rings, floor, low, high)
        if location.periods >= FEWEST_PERIODS and not _is_side_lobe(
            spectrum.rings, location, variance
        ):
            peaks.append(Hill(location, low, high, sigmas, True, variance))
    return peaks


def _hump(spectrum: Periodogram, background: np.ndarray) -> list[Hill]:
    """A peak so broad and low that the background has followed it, as that of scattered spots.

    A background never rises, so an octave with more power than the two before it is evidence.
    """
    rings = spectrum.rings
    starts = rings.frequency[rings.frequency > 2 * FEWEST_PERIODS]
    edges = np.maximum(np.outer([1 / 4, 1 / 1.15, 1, 2], starts), FEWEST_PERIODS)
    index = np.searchsorted(rings.frequency, edges)
    modes, power = (
        np.diff(np.r_[0, np.cumsum(values)][index], axis=0)[::2]
        for values in (rings.independent, rings.independent * rings.power)
    )
    if not (usable := (modes > 0).all(axis=0)).any():
        return []
    modes, (valley, crest) = modes[:, usable], power[:, usable] / modes[:, usable]
    ratio = crest / valley / (1 + MODEL_ERROR)
    chance = special.fdtrc(2 * modes[1], 2 * modes[0], ratio)
    best = np.argmin(chance)
    if chance[best] > _FALSE_ALARMS / (2 * np.log2(rings.frequency[-1])):
        return []
    floor = np.minimum(background, valley[best])
    height = smoothed(rings, np.maximum(rings.power - floor, 0), 3 * _SMOOTHING)
    first, end = index[2:, usable][:, best]
    summit = rings.frequency[first + np.argmax(height[first:end])]
    span = slice(*np.searchsorted(rings.frequency, [summit / 2, summit * 2]))
    low, high = _edges(rings, span)
    location = locate(spectrum, rings, floor, low, high)
    variance = _share(spectrum, rings, np.maximum(rings.power - floor, 0), span)
    sigmas = float(-special.ndtri(max(chance[best], 1e-300)))
    repeats = location.periods >= FEWEST_PERIODS and variance >= _LARGE_SHARE
    return [Hill(location, low, high, sigmas, True, variance)] if repeats else []


def with_fundamental(
    spectrum: Periodogram, background: np.ndarray, hills: list[Hill], pulses: Location
) -> list[Hill]:
    """The hills, with the one at the spacing of `pulses` marked, or added if it was missed."""
    rings = spectrum.rings
    reach = max(0.1 * pulses.frequency, 1)
    low, high = pulses.frequency - reach, pulses.frequency + reach
    span = slice(*np.searchsorted(rings.frequency, [low, high]))
    sigmas = _sigmas(rings, rings.power / background, span)
    own = Hill(pulses, low, high, sigmas, True, _share(spectrum, rings, rings.power, span))
    found = [h for h in hills if h.significant and low < h.location.frequency < high]
    others = [hill for hill in hills if not hill.overlaps(own)]
    return [replace(found[0] if found else own, fundamental=True), *others]


def _is_faint(frequency: float, variance: float, others: Sequence[Hill]) -> bool:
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
    slower = rings.frequency < location.frequency / 1.5
    spread = shares[slower] @ side_lobes(np.maximum(cycles[slower] - 1, 1))
    return variance < min(3 * spread, _SIDE_LOBE_SHARE)


def _large_scales(spectrum: Periodogram, background: np.ndarray) -> list[Hill]:
    """A few large dunes or valleys are too few for any test, yet the user should hear of them."""
    rings, scales = spectrum.rings, []
    by_octave = smoothed(rings, rings.power * rings.frequency**spectrum.ndim)
    for whole in _spans(by_octave):
        summit = rings.frequency[whole][np.argmax(by_octave[whole])]
        first, end = np.searchsorted(rings.frequency, summit * np.array([2**-0.5, 2**0.5]))
        span = slice(max(first, whole.start), min(end, whole.stop))
        variance = _share(spectrum, rings, rings.power, span)
        if variance >= _LARGE_SHARE and whole.stop < rings.count.size:
            low, high = _edges(rings, span)
            location = locate(spectrum, rings, np.zeros_like(background), low, high)
            # Nothing shows that it repeats, so it is known no better than one cycle in the field.
            error = max(location.error, 12**-0.5 / location.periods)
            sigmas = _sigmas(rings, rings.power / background, span)
            scales.append(Hill(replace(location, error=error), low, high, sigmas, False, variance))
    return [scale for scale in scales if scale.location.periods >= FEWEST_PERIODS]


def _share(spectrum: Periodogram, rings: Rings, power: np.ndarray, span: slice) -> float:
    return float(rings.count[span] @ power[span] / (spectrum.rings.count @ spectrum.rings.power))


def _edges(rings: Rings, span: slice) -> tuple[float, float]:
    inside = rings.frequency[span]
    margin = max(0.5, 0.003 * inside[-1])
    return max(inside[0] - margin, 0), inside[-1] + margin


def main_hill(hills: list[Hill]) -> Hill:
    """The peak that stands highest above the background, or the one whose harmonic that is."""
    if marked := [hill for hill in hills if hill.fundamental]:
        return marked[0]
    strongest = max(hill.variance for hill in hills)
    strong = [hill for hill in hills if hill.variance >= strongest / 10]
    best = max(strong, key=lambda hill: hill.sigmas)
    fundamentals = [h for h in strong if is_harmonic(best, h) and h.variance >= best.variance / 3]
    return min([best, *fundamentals], key=lambda hill: hill.location.frequency)


def is_harmonic(hill: Hill, fundamental: Hill) -> bool:
    ratio = hill.location.frequency / fundamental.location.frequency
    return any(abs(ratio / harmonic - 1) < 0.09 for harmonic in _HARMONICS)


def smoothed(rings: Rings, values: np.ndarray, width: float = _SMOOTHING) -> np.ndarray:
    """A running mean of values at the rings, over a fixed share of the frequency."""
    x = np.log(rings.frequency)
    kernel = np.exp(-0.5 * ((x[:, None] - x) / width) ** 2) * np.gradient(x)
    return kernel @ values / kernel.sum(axis=1)


def _spans(height: np.ndarray) -> list[slice]:
    """Cut a curve at its deep valleys, and trim each piece to the foot of its summit."""
    padded = np.r_[0, height, 0]
    summits: list[int] = []
    for index in np.flatnonzero((height > padded[:-2]) & (height >= padded[2:])).tolist():
        while summits and height[summits[-1] : index].min() > _VALLEY * min(
            height[summits[-1]], height[index]
        ):
            index = max(summits.pop(), index, key=height.__getitem__)
        summits.append(index)
    passes = [a + int(np.argmin(height[a:b])) for a, b in itertools.pairwise(summits)]
    spans = []
    for summit, start, end in zip(summits, [0, *passes], [*passes, height.size - 1], strict=False):
        foot = np.flatnonzero(height < _FOOT * height[summit])
        first = foot[foot < summit].max(initial=start)
        spans.append(slice(first, foot[foot > summit].min(initial=end) + 1))
    return spans


def _sigmas(rings: Rings, ratio: np.ndarray, span: slice) -> float:
    """How far the best band within `span` lies above the background, in standard deviations."""
    modes = np.r_[0, np.cumsum(rings.independent)]
    summed = np.r_[0, np.cumsum(rings.independent * ratio)]
    first, last = (index + span.start for index in np.triu_indices(span.stop - span.start))
    inside = modes[last + 1] - modes[first]
    mean = np.maximum((summed[last + 1] - summed[first]) / inside, 1 + 1e-6)
    # The mean of n modes of noise has a gamma distribution; this is the root of its deviance.
    chance = np.sqrt(2 * (inside + 0.3) * (mean - 1 - np.log(mean)))
    # The background is itself known only as well as the modes within an octave tell it.
    centre = np.sqrt(rings.frequency[first] * rings.frequency[last])
    below, above = (modes[np.searchsorted(rings.frequency, centre * f)] for f in (0.5, 2))
    doubt = MODEL_ERROR**2 + 1 / np.maximum(above - below, 1)
    return float(np.max((1 / chance**2 + doubt / np.log(mean) ** 2) ** -0.5))

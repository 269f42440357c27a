"""Finding the scales that stand out from a spectrum's background, and choosing the main one."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxturing.observation.background import MODEL_ERROR
from jaxturing.observation.locate import Location, locate
from jaxturing.observation.spectrum import Rings, Spectrum

FEWEST_PERIODS = 2.5  # anything slower cannot be told from uneven light
_FALSE_ALARMS = 0.01  # nominal, for a whole spectrum
_SMOOTHING = 0.07  # in ln frequency: peaks under about 20% apart count as one
_VALLEY = 0.6  # two summits are separate if the pass between them is below this share of each
_FOOT = 0.05  # a peak ends at this share of its height
_LARGE_SHARE = 0.1  # of the variance: such a scale is listed, significant or not
_FAINT_SHARE = 0.01  # of the strongest peak's variance: such a peak is left out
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


def find_hills(spectrum: Spectrum, background: np.ndarray) -> list[Hill]:
    """The significant peaks, and the scales that hold much variance without being significant."""
    rings = spectrum.rings
    total = rings.count @ rings.power
    needed = -special.ndtri(_FALSE_ALARMS / rings.frequency.size)
    ratio = rings.power / background

    def hill(span: slice, floor: np.ndarray) -> Hill:
        inside = rings.frequency[span]
        margin = max(0.5, 0.003 * inside[-1])
        low, high = inside[0] - margin, inside[-1] + margin
        sigmas = _sigmas(rings, ratio, span)
        variance = rings.count[span] @ (rings.power - floor)[span] / total
        location = locate(spectrum, floor, low, high)
        return Hill(location, low, high, sigmas, floor is background and sigmas >= needed, variance)

    excess = background * np.maximum(smoothed(rings, ratio) - 1, 0)
    peaks = [hill(s, background) for s in _spans(excess) if _sigmas(rings, ratio, s) >= needed]
    peaks = [p for p in peaks if p.location.periods >= FEWEST_PERIODS and p.variance > 0]
    strongest = max((peak.variance for peak in peaks), default=0)
    peaks = [peak for peak in peaks if peak.variance >= _FAINT_SHARE * strongest]

    # A few large dunes or valleys are too few for any test, yet the user should hear of them.
    by_octave = smoothed(rings, rings.power * rings.frequency**spectrum.ndim)
    large = [
        hill(span, np.zeros_like(background))
        for span in _spans(by_octave)
        if span.stop < ratio.size and rings.count[span] @ rings.power[span] >= _LARGE_SHARE * total
    ]
    return peaks + [
        scale
        for scale in large
        if scale.location.periods >= FEWEST_PERIODS
        and not any(p.low <= scale.location.frequency <= p.high for p in peaks)
    ]


def main_hill(hills: list[Hill]) -> Hill:
    """The peak that stands highest above the background or, if it is a harmonic, its fundamental."""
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
    for index in np.flatnonzero((height > padded[:-2]) & (height >= padded[2:])):
        while summits and height[summits[-1] : index].min() > _VALLEY * min(
            height[summits[-1]], height[index]
        ):
            index = max(summits.pop(), index, key=height.__getitem__)
        summits.append(int(index))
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

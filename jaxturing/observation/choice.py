"""Which of several scales is the pattern's repeat."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from jaxturing.observation.background import FEWEST_PERIODS
from jaxturing.observation.locate import Candidate

_CONTENDER = 0.1  # of the strongest peak's variance: a weaker one is not the main one by itself
_SURE = 12  # sigmas: more make a peak no more real

_HARMONICS = (3**0.5, 2, 7**0.5, 3, 4, 5)  # of stripes and of hexagons
_HARMONIC_TOLERANCE = 0.09  # relative, since an irregular pattern's harmonics are broad
_PARALLEL = 12  # degrees between bands and their harmonic
_SHARP, _HIGHEST = 0.02, 12  # a peak with a smaller relative error has harmonics up to this order
_OWN_SHARE = 0.05  # of a harmonic's variance: with less, the longer repeat cannot be seen
_FEATURES_SHARE = 0.01  # the same where the features themselves show the longer one
_FAINT_HARMONIC, _NARROW = 0.2, 0.12  # of the variance of a wave with at most this relative width
_EXACT = 0.004  # relative: how closely two peaks must stand as 2 to 3 to be one repeat's

_GRAIN = 3  # a scale this many times finer than another is its grain, unless it is much stronger
_CLEAR, MANY_PERIODS = 4, 5  # the sigmas and periods that the coarser one needs for that
_SAME_SCALE = 1.25  # as a ratio


def main_peak(candidates: Sequence[Candidate], others: Sequence[Candidate] = ()) -> Candidate:
    """The clearest strong peak; or the one whose harmonic, or whose grain, that is.

    The `others` count only as harmonics.
    """
    # The outline of an object can pass for a few periods.
    firm = [c for c in candidates if c.location.periods >= MANY_PERIODS or c.sigmas >= _SURE]
    firm = firm or list(candidates)
    strongest = max(peak.variance for peak in firm)
    strong = [peak for peak in firm if peak.variance >= _CONTENDER * strongest]
    best = max(strong, key=lambda peak: peak.variance * min(peak.sigmas, _SURE) ** 2)
    for peak in sorted(candidates, key=lambda peak: peak.wavelength):
        if peak.wavelength > best.wavelength and _replaces(peak, best, [*candidates, *others]):
            best = peak
    return best


def _replaces(longer: Candidate, best: Candidate, candidates: Sequence[Candidate]) -> bool:
    if longer.fundamental and not best.fundamental:
        return longer.variance >= _FEATURES_SHARE * best.variance
    if is_harmonic(best, longer):
        # The harmonics that only the longer repeat explains count with it.
        own = [c for c in candidates if is_harmonic(c, longer) and not is_harmonic(c, best)]
        variance = longer.variance + sum(c.variance for c in own if not same_scale(c, best))
        if variance >= _OWN_SHARE * best.variance:
            return True
    ratio = longer.wavelength / best.wavelength
    sure = longer.fundamental or (
        longer.sigmas >= _CLEAR and longer.location.periods >= MANY_PERIODS
    )
    return sure and ratio >= _GRAIN and longer.variance * ratio >= best.variance


def with_missing_fundamental(candidates: list[Candidate]) -> list[Candidate]:
    """With the repeat of a second and third harmonic, if it has no power of its own."""
    sharp = [c for c in candidates if c.significant and c.location.error < _EXACT]
    strong = [c for c in sharp if c.variance >= _CONTENDER * max(c.variance for c in candidates)]
    for second, third in itertools.permutations(strong, 2):
        at = second.location
        location = replace(
            at, frequency=at.frequency / 2, wavelength=2 * at.wavelength, periods=at.periods / 2
        )
        repeat = replace(second, location=location, low=second.low / 2, high=second.high / 2)
        if (
            abs(repeat.wavelength / third.wavelength / 3 - 1) < _EXACT
            and is_harmonic(third, repeat)
            and location.periods >= FEWEST_PERIODS
            and not any(peak.significant and same_scale(peak, repeat) for peak in candidates)
        ):
            return [*candidates, replace(repeat, variance=min(second.variance, third.variance))]
    return candidates


def vouched_for(candidates: list[Candidate]) -> list[Candidate]:
    """A wave of too few periods for any test counts if its faint harmonic has passed one."""

    def vouches(peak: Candidate, slow: Candidate) -> bool:
        ratio = slow.wavelength / peak.wavelength
        exact = min(abs(ratio / 2 - 1), abs(ratio / 3 - 1)) < _HARMONIC_TOLERANCE
        faint = peak.variance < _FAINT_HARMONIC * slow.variance
        return peak.significant and exact and faint and is_harmonic(peak, slow)

    return [
        replace(slow, significant=True, sigmas=max(peak.sigmas for peak in harmonics))
        if not slow.significant
        and slow.location.width < _NARROW
        and (harmonics := [peak for peak in candidates if vouches(peak, slow)])
        else slow
        for slow in candidates
    ]


def discord(main: Candidate, candidates: Sequence[Candidate]) -> float:
    """By what share a repeat disagrees with a strong harmonic, which leaks into its own peak."""
    stronger = [c for c in candidates if 2 * c.variance > main.variance and is_harmonic(c, main)]
    ratios = [main.wavelength / c.wavelength for c in stronger if c.location.error < _EXACT]
    shares = [abs(ratio / round(ratio) - 1) for ratio in ratios]
    return max((share for share in shares if share < _SHARP), default=0.0)


def same_scale(one: Candidate, other: Candidate) -> bool:
    return 1 / _SAME_SCALE < one.wavelength / other.wavelength < _SAME_SCALE


def is_harmonic(peak: Candidate, fundamental: Candidate) -> bool:
    ratio = fundamental.wavelength / peak.wavelength
    own, other = fundamental.location.orientation, peak.location.orientation
    if own is not None:
        if other is None or abs((own - other + 90) % 180 - 90) > _PARALLEL:
            return False
        if fundamental.location.error < _SHARP and _HARMONICS[-1] < ratio < _HIGHEST:
            return True  # so high, neighbouring harmonics merge into one peak
    return any(abs(ratio / harmonic - 1) < _HARMONIC_TOLERANCE for harmonic in _HARMONICS)

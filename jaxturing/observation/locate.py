"""Where a peak lies, between the modes of the transform, and how well that is known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxturing.observation.periodogram import Periodogram, Rings
from jaxturing.observation.wavelength import fundamental

_SHARPENING = 1.5  # an exponent that favours a peak over the skirts that holes and noise give it
_LEAST_EXCESS = 1e-9  # of a mode's power, so that the weights never all vanish
_LEAST_FREQUENCY = 1e-12  # so that every wave has a logarithm and a direction
_LEAST_ERROR = 1e-7  # relative: the transform is in single precision
_ALIGNED = 0.5  # of the power, for bands to have a direction or a lattice to be square
_STRAIGHTER = 0.6  # of its variance about a ring: with less about a line, a peak lies along that
_GAP, _MOSTLY = (0.07, 0.22), 0.6  # in ln frequency from a sharp line, which holds this much weight
_EMPTY = 0.3  # of the weight beyond that gap
_FACING = 0.75  # a cosine: waves that run further off the normal come from the breaks themselves
_LONG_PEAK, _CROSSWISE = 0.08, 0.9  # its least length over its frequency; a cosine to its normal
_RESOLUTION = 1.5  # cycles across the field: closer waves are not independent under the taper
_UNCORRELATED = 7  # times that distance
_MOST_PAIRED = 800  # the heaviest modes, whose correlations are summed pair by pair
_OWN_SHARES = (1e-6, 0.75)  # keep Bessel's correction finite, even for a lone wave
_LEAST_FREEDOM = 2  # Student's t has too long a tail below this
_QUANTILE = 0.975  # at which Student's t is matched, so that 95% intervals hold


@dataclass(frozen=True)
class Location:
    frequency: float  # in cycles a longest side
    wavelength: float
    error: float  # relative, one standard deviation
    periods: float  # across the field, in the directions that the waves run
    orientation: float | None = None  # of the crests, in degrees from x towards y
    square: bool = False  # the waves form a square lattice
    width: float = 0.0  # relative: the standard deviation of its waves' frequencies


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
    tentative: bool = False  # only local spectra or the features show it, and weakly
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


def locate(
    spectrum: Periodogram, rings: Rings, background: np.ndarray, low: float, high: float
) -> Location:
    """The `fundamental` of the power above `background` between two frequencies."""
    modes = spectrum.modes(low, high, rings.sectors)
    floor = np.interp(modes.frequency, rings.frequency, background)
    excess = np.maximum(modes.power - floor, _LEAST_EXCESS * modes.power)
    # Dividing by the ring's size finds the top of the power, not of the variance.
    power = (excess / excess.max()) ** _SHARPENING / modes.frequency ** (spectrum.ndim - 1)
    radius = np.maximum(np.linalg.norm(modes.vector, axis=0), _LEAST_FREQUENCY)
    half_width = float(np.log(modes.frequency.max() / modes.frequency.min())) / 2
    frequency, weight = fundamental(radius, power, half_width)
    if (line := _lone_line(radius, weight)) is not None:
        power, excess = power * line, np.maximum(excess * line, _LEAST_EXCESS * excess)
        frequency, weight = fundamental(radius, power, half_width)
    direction = modes.vector / radius

    orientation, square = None, False
    if spectrum.ndim == 2:
        turn = direction[0] + 1j * direction[1]
        alignment, fourfold = (abs(np.average(turn**n, weights=excess)) for n in (2, 4))
        square = bool(fourfold >= _ALIGNED > alignment)
        if alignment >= _ALIGNED:
            orientation = float(np.degrees(np.angle(weight @ turn**2)) / 2 + 90) % 180
            normal = np.array([np.sin(np.radians(orientation)), -np.cos(np.radians(orientation))])
            facing = np.abs(normal @ direction) > _FACING
            if (across := _across_line(modes.vector, weight * facing, normal)) is not None:
                radius = np.where(facing, across, radius)
                frequency, weight = fundamental(radius, power * facing, half_width)

    # Two things move the centre: which waves this patch of an irregular pattern happens to
    # hold, and the noise.
    sampling = _sampling_variance(spectrum, modes.vector, weight, radius - frequency)
    stretch = weight @ (spectrum.stretch**2 @ direction**2)
    noise = _noise_gain(spectrum) * stretch * (weight @ floor) / excess.sum()

    return Location(
        frequency=float(frequency),
        wavelength=spectrum.side / float(frequency),
        error=max(math.sqrt(sampling + noise) / float(frequency), _LEAST_ERROR),
        periods=float(weight @ np.linalg.norm(modes.vector.T / spectrum.stretch, axis=1)),
        orientation=orientation,
        square=square,
        width=math.sqrt(weight @ (radius / frequency - 1) ** 2),
    )


def _lone_line(radius: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
    """The modes of one sharp frequency, if a gap parts it from a side band or a near harmonic."""
    centre = np.quantile(radius, 0.5, weights=weight, method="inverted_cdf")
    distance = np.abs(np.log(radius / centre))
    own, gap, beyond = np.bincount(np.searchsorted(_GAP, distance), weight, 3)
    return distance < np.mean(_GAP) if own > _MOSTLY and gap < _EMPTY * beyond else None


def _across_line(vector: np.ndarray, weight: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
    """Each wave's frequency across the straight line along which a peak lies, if it does.

    Bending spreads a peak along its ring. Breaks in the bands, as between fibres, spread it along
    a line, and a mode's distance from the origin then overstates the frequency.
    """
    if not weight.sum() > _ALIGNED:
        return None
    weight, radius = weight / weight.sum(), np.linalg.norm(vector, axis=0)
    folded = vector * np.sign(normal @ vector)
    (narrow, wide), axes = np.linalg.eigh(np.cov(folded, aweights=weight, ddof=0))
    mean = weight @ radius
    spread = wide > max(_LONG_PEAK * mean, _RESOLUTION) ** 2
    straight = narrow < _STRAIGHTER * weight @ (radius - mean) ** 2
    crosswise = abs(axes[:, 0] @ normal) > _CROSSWISE
    return np.abs(axes[:, 0] @ vector) if spread and straight and crosswise else None


def _sampling_variance(
    spectrum: Periodogram, vector: np.ndarray, weight: np.ndarray, deviation: np.ndarray
) -> float:
    """The sandwich variance of a weighted mean of modes, neighbours being correlated.

    The deviations on the two sides of one wave cancel, so a regular pattern gets next to none.
    """
    order = np.argpartition(weight, max(weight.size - _MOST_PAIRED, 0))
    light, heavy = order[:-_MOST_PAIRED], order[-_MOST_PAIRED:]
    cycles = vector[:, heavy].T / spectrum.stretch
    products = cycles @ cycles.T
    squares = np.diag(products)
    distances = squares[:, None] + squares - 2 * np.abs(products)  # to a wave or its mirror image
    near = distances < (_UNCORRELATED * _RESOLUTION) ** 2
    correlation = np.zeros_like(distances)
    correlation[near] = np.exp(-distances[near] / (2 * _RESOLUTION**2))
    influence = weight * deviation
    variance = influence[heavy] @ correlation @ influence[heavy]
    variance += spectrum.redundancy * np.sum(influence[light] ** 2)
    # Deviations from the sample's own mean are too small, as in Bessel's correction.
    own_share = np.clip(weight[heavy] @ correlation @ weight[heavy], *_OWN_SHARES)
    if spectrum.ndim == 1:
        # A transect holds so few independent waves that their scatter is itself in doubt.
        freedom = max(1 / own_share - 1, _LEAST_FREEDOM)
        variance *= (special.stdtrit(freedom, _QUANTILE) / special.ndtri(_QUANTILE)) ** 2
    return max(float(variance), 0) / (1 - own_share)


def _noise_gain(spectrum: Periodogram) -> float:
    """The variance of a wave's frequency under the taper, times its power over the noise's."""
    first, *others = spectrum.windows
    offset = (np.arange(first.size) + 0.5) / first.size - 0.5
    along = np.mean((first * offset) ** 2) / np.mean(first * offset**2) ** 2 / (8 * np.pi**2)
    return float(along * math.prod(np.mean(w**2) / np.mean(w) ** 2 for w in others))

"""The spectrum of a field that is not periodic: its tapered modes, and their radial average."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage, special

from jaxturing.observation.spectrum import Spectrum

Band = tuple[float, float]  # of frequencies
OCTAVE = np.array([2**-0.5, 2**0.5])  # around a frequency
_TAPERED_SHARE = 0.5  # of each axis: halfway between no taper and a Hann window
_RING_WIDTH = 0.005  # relative, once that is wider than one cycle across the field
_MARGIN = 0.003  # of the frequency: a little over half the width of a wide ring
_SECTORS, _SECTORS_IN_WEDGE = 16, 4  # a wedge spans 45°, and overlaps the next by half
_ROUND_OFF = 1e-12  # of the greatest power: the error of a transform in float32
_MAIN_LOBE = 2  # cycles from a wave to the edge of its peak under the taper
# Rings in the running medians that see anisotropic noise. They are wider than any one peak.
_ROUGHNESS_RINGS, _UNEVENNESS_RINGS = 21, 31
_FINEST_ENVELOPE = 64  # cycles: the envelope of faster waves is sampled
_NOISE_ENVELOPE = 2  # the mean square of noise's energy, over its squared mean
_MEDIAN_CHI_SQUARED = 0.455  # the median of the square of a normal variable


@dataclass(frozen=True)
class Modes:
    """Fourier modes, one of each mirror pair. Frequencies are in cycles a longest side."""

    frequency: np.ndarray
    transform: np.ndarray
    power: np.ndarray
    place: np.ndarray  # (axis, mode)
    _reassigned: Callable[[], np.ndarray]

    @cached_property
    def vector(self) -> np.ndarray:
        """As `place`, but reassigned to the wave that leaks into each mode."""
        return self._reassigned()


@dataclass(frozen=True)
class Rings:
    """The radial average: mean power against frequency, in cycles a longest side."""

    frequency: np.ndarray
    power: np.ndarray
    count: np.ndarray  # of modes in each ring
    independent: np.ndarray  # how many independent modes those are worth
    sectors: tuple[int, ...] | None = None  # the directions taken in, if not all

    def edges(self, span: slice) -> Band:
        """The frequencies between which the modes of some rings lie."""
        inside = self.frequency[span]
        margin = max(0.5, _MARGIN * inside[-1])
        return max(inside[0] - margin, 0), inside[-1] + margin


def in_band(frequency: Any, band: Band | None) -> Any:
    low, high = band or (0, np.inf)
    return (low <= frequency) & (frequency <= high)


def taper(n: int) -> tuple[np.ndarray, np.ndarray]:
    """A Tukey window at n cell centres, and its slope per length of the axis."""
    share = _TAPERED_SHARE
    position = (np.arange(n) + 0.5) / n
    phase = np.pi * np.minimum(np.minimum(position, 1 - position) * 2 / share, 1)
    return (1 - np.cos(phase)) / 2, np.sign(0.5 - position) * np.sin(phase) * np.pi / share


def side_lobes(cycles: np.ndarray) -> np.ndarray:
    """The most power that `taper` spreads so many cycles away from a wave, over the wave's own."""
    box = np.pi * cycles * (1 - _TAPERED_SHARE / 2)
    return (box * np.maximum((_TAPERED_SHARE * cycles) ** 2 - 1, 1)) ** -2.0


def reassignment(plain: np.ndarray, sloped: np.ndarray) -> np.ndarray:
    """How many cycles each mode lies beyond the wave that leaks into it (Auger and Flandrin).

    It takes the transforms under a window and under that window's slope, and is exact for a lone
    wave, however few its periods.
    """
    power = np.abs(plain) ** 2 + np.finfo(np.float32).tiny
    # Where two waves cancel, the offset means nothing: keep it within the main lobe.
    return np.clip((sloped * plain.conj()).imag / (2 * np.pi * power), -_MAIN_LOBE, _MAIN_LOBE)


def _roughness(power: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The variance from one ring to the next, over that of independent modes.

    In anisotropic noise, a ring's power depends on whether one of its modes lies along it.
    """
    curvature = ndimage.correlate1d(np.log(power), [1, -2, 1])
    chance = ndimage.correlate1d(special.polygamma(1, count), [1, 4, 1])
    typical = ndimage.median_filter(curvature**2 / chance, _ROUGHNESS_RINGS, mode="mirror")
    return typical / _MEDIAN_CHI_SQUARED


class Periodogram:
    """The tapered transform of a detrended field, scaled so that white noise has its variance.

    `coverage` is the share of the field that was observed, and not filled in.
    """

    def __init__(
        self, detrended: np.ndarray, spacing: Sequence[float], coverage: float = 1.0
    ) -> None:
        sides = np.multiply(detrended.shape, spacing)
        self.ndim = detrended.ndim
        self.side = float(sides.max())
        self.stretch = 1 / (sides / self.side)  # the distance between modes along each axis
        tapers = [taper(n) for n in detrended.shape]
        self.windows = [window for window, _ in tapers]
        # Tapering makes neighbouring modes alike: this many of them are worth one.
        self.redundancy = math.prod(np.mean(w**4) / np.mean(w**2) ** 2 for w in self.windows)
        self.redundancy /= coverage

        self._size = tuple(sides / self.side)
        spectrum = self._tapered(detrended, self.windows)
        self._axes, self._frequency = spectrum.axes, spectrum.frequency
        # In the first plane of a real transform, half the modes mirror the other half.
        plane = self._frequency[..., 0].reshape(-1)
        place = np.arange(plane.size).reshape(detrended.shape[:-1])
        mirror = np.roll(np.flip(place), 1, range(place.ndim)) if place.ndim else place
        self._frequency[..., 0] = np.where((place < mirror).ravel(), plane, 0).reshape(place.shape)
        self.nyquist = float(np.max(np.multiply(detrended.shape, self.stretch)) / 2)

        self._transform = spectrum.coefficients
        self._slopes = []
        for axis, (_, slope) in enumerate(tapers):
            factors = [*self.windows[:axis], slope, *self.windows[axis + 1 :]]
            self._slopes.append(self._tapered(detrended, factors).coefficients)
        self._sector = np.zeros(self._frequency.shape, np.int8)
        if self.ndim == 2:
            angle = np.arctan2(self._axes[1], self._axes[0][:, None])
            self._sector[:] = np.rint(angle / np.pi * _SECTORS) % _SECTORS
            del angle  # the sums need the most memory
        self._sums = self._sums_by_ring_and_sector()
        self.rings = self._rings(None)

    def _tapered(self, detrended: np.ndarray, factors: list[np.ndarray]) -> Spectrum:
        tapered = detrended.astype(np.float32)
        for factor, window, shaped in zip(factors, self.windows, np.ix_(*factors), strict=True):
            tapered *= (shaped / np.linalg.norm(window)).astype(factor.dtype)
        return Spectrum(tapered, self._size, periodic=(True,) * self.ndim)

    def _sums_by_ring_and_sector(self) -> np.ndarray:
        """The count, and the summed frequency, power and squared power: (4, ring, sector)."""
        # Rings are one cycle wide at first, then a fixed share of their frequency.
        switch = 1 / _RING_WIDTH
        kept = (self._frequency > 0) & (self._frequency <= self.nyquist)
        frequency = self._frequency[kept]
        ring = np.minimum(frequency, switch) + switch * np.log(np.maximum(frequency / switch, 1))
        index = np.rint(ring).astype(np.intp) * _SECTORS + self._sector[kept]
        size = (index.max() // _SECTORS + 1) * _SECTORS
        power = np.abs(self._transform[kept]).astype(float) ** 2
        sums = [np.bincount(index, values, size) for values in (None, frequency, power, power**2)]
        return np.reshape(sums, (4, -1, _SECTORS))

    def _rings(self, sectors: tuple[int, ...] | None) -> Rings:
        sums = self._sums[:, :, list(sectors or range(_SECTORS))].sum(axis=2)
        count, frequency, power, squared = sums[:, sums[0] > 0]
        power = power / count + _ROUND_OFF * self._sums[2].sum(axis=1).max()
        # Anisotropic noise puts its power in few directions, and so into fewer modes.
        kurtosis = squared / count / (2 * power**2)
        unevenness = ndimage.median_filter(kurtosis, _UNEVENNESS_RINGS, mode="mirror")
        unevenness = np.maximum(unevenness, _roughness(power, count) if self.ndim > 1 else 1)
        independent = count / self.redundancy
        independent = np.maximum(independent / np.maximum(unevenness, 1), independent.clip(max=1))
        return Rings(frequency / count, power, count, independent, sectors)

    def wedges(self) -> list[Rings]:
        """The rings of overlapping ranges of directions, for a 2D field."""
        if self.ndim != 2:
            return []
        starts = range(0, _SECTORS, _SECTORS_IN_WEDGE // 2)
        return [
            self._rings(tuple((start + n) % _SECTORS for n in range(_SECTORS_IN_WEDGE)))
            for start in starts
        ]

    def share(self, rings: Rings, power: np.ndarray, span: slice) -> float:
        """Of the whole variance, in so much power at some rings."""
        return float(rings.count[span] @ power[span] / (self.rings.count @ self.rings.power))

    def extent(self, low: float, high: float, sectors: tuple[int, ...] | None = None) -> float:
        """The share of a 2D field over which the waves between two frequencies are spread.

        It is the participation ratio of their envelope, over that of noise. The waves of a lone
        object or edge cover little, and their modes are not independent.
        """
        if self.ndim != 2:
            return 1.0
        chosen = self._chosen(low, high, sectors)
        cycles = [
            np.rint(k[i] / s) for k, i, s in zip(self._axes, chosen, self.stretch, strict=True)
        ]
        # Folding the modes onto a small grid samples the waves at fewer points.
        shape = [int(np.clip(4 * high / step, 8, 4 * _FINEST_ENVELOPE)) for step in self.stretch]
        folded = np.zeros(shape, np.complex64)
        index = tuple(k.astype(int) % n for k, n in zip(cycles, shape, strict=True))
        np.add.at(folded, index, self._transform[chosen])
        widths = np.maximum(np.multiply(shape, self.stretch) / high / 2, 1)
        energy = ndimage.gaussian_filter(fft.ifft2(folded).real.astype(float) ** 2, widths)
        participation = energy.mean() ** 2 / max(np.mean(energy**2), np.finfo(float).tiny)
        return float(min(1, _NOISE_ENVELOPE * participation * self.redundancy))

    def _chosen(
        self, low: float, high: float, sectors: tuple[int, ...] | None
    ) -> tuple[np.ndarray, ...]:
        near = self._frequency[..., : np.searchsorted(self._axes[-1], high) + 1]
        chosen = np.nonzero((near > low) & (near <= high))
        if sectors is None:
            return chosen
        inside = np.isin(self._sector[chosen], sectors)
        return tuple(index[inside] for index in chosen)

    def modes(self, low: float, high: float, sectors: tuple[int, ...] | None = None) -> Modes:
        """The modes between two frequencies."""
        chosen = self._chosen(low, high, sectors)
        transform = self._transform[chosen].astype(complex)
        power = np.abs(transform) ** 2 + np.finfo(np.float32).tiny
        place = np.array([along[index] for along, index in zip(self._axes, chosen, strict=True)])

        def vector() -> np.ndarray:
            offset = np.array([reassignment(transform, slope[chosen]) for slope in self._slopes])
            return place - offset * self.stretch[:, None]

        return Modes(self._frequency[chosen], transform, power, place, vector)

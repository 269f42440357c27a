"""Where a peak lies, between the modes of the transform, and how well that is known."""

import math
from dataclasses import dataclass

import numpy as np

from jaxturing.observation.spectrum import Spectrum

_ALIGNED = 0.5  # of the power, for bands to have a direction or a lattice to be square


@dataclass(frozen=True)
class Location:
    frequency: float  # in cycles a longest side
    error: float  # relative, one standard deviation
    periods: float  # across the field, in the directions that the waves run
    orientation: float | None  # of the crests, in degrees from x towards y
    square: bool  # the waves form a square lattice


def locate(spectrum: Spectrum, background: np.ndarray, low: float, high: float) -> Location:
    """The centre of the power above `background` between two frequencies."""
    modes = spectrum.modes(low, high)
    floor = np.interp(modes.frequency, spectrum.rings.frequency, background)
    excess = np.maximum(modes.power - floor, 1e-9 * modes.power)
    # Squaring favours the peak over the skirts that holes and noise give it; dividing by the
    # ring's size finds the top of the power, not of the variance.
    weight = (excess / excess.max()) ** 2 / modes.frequency ** (spectrum.ndim - 1)
    weight /= weight.sum()
    radius = np.linalg.norm(modes.vector, axis=0)
    frequency = float(weight @ radius)

    # Two things move the centre: which waves this patch of an irregular pattern happens to
    # hold, and the noise.
    spread = weight @ (radius - frequency) ** 2
    share = min(spectrum.redundancy * np.sum(weight**2), 0.8)
    sampling = spread * share / (1 - share)
    direction = modes.vector / np.maximum(radius, 1e-12)
    stretch = weight @ (spectrum.stretch**2 @ direction**2)
    noise = _noise_gain(spectrum) * stretch * (weight @ floor) / excess.sum()

    orientation, square = None, False
    if spectrum.ndim == 2:
        turn = direction[0] + 1j * direction[1]
        twofold, fourfold = (np.average(turn**n, weights=excess) for n in (2, 4))
        if abs(twofold) >= _ALIGNED:
            orientation = float(np.degrees(np.angle(weight @ turn**2)) / 2 + 90) % 180
        square = bool(abs(fourfold) >= _ALIGNED > abs(twofold))
    return Location(
        frequency=frequency,
        error=math.sqrt(sampling + noise) / frequency,
        periods=float(weight @ np.linalg.norm(modes.vector.T / spectrum.stretch, axis=1)),
        orientation=orientation,
        square=square,
    )


def _noise_gain(spectrum: Spectrum) -> float:
    """The variance of a wave's frequency under the taper, times its power over the noise's."""
    first, *others = spectrum.windows
    offset = (np.arange(first.size) + 0.5) / first.size - 0.5
    along = np.mean((first * offset) ** 2) / np.mean(first * offset**2) ** 2 / (8 * np.pi**2)
    return float(along * math.prod(np.mean(w**2) / np.mean(w) ** 2 for w in others))

"""Intervals and free combinations, from the slopes of a fit's residuals."""

from typing import NamedTuple

import numpy as np

from jaxturing.fitting.coordinates import Coordinates

Z95 = 1.959964
# With no data, a parameter's 95% interval spans a factor of 100 either way.
_PRIOR_SPREAD = np.log(100) / Z95


class Uncertainty(NamedTuple):
    intervals: dict[str, tuple[float, float]]
    constrained: list[str]
    unconstrained: list[str]


def from_slopes(box: Coordinates, z: np.ndarray, slopes: np.ndarray, error: float) -> Uncertainty:
    """For one wavelength whose logarithm has `slopes` along z and a standard `error`."""
    gain = _PRIOR_SPREAD**2 * slopes / (error**2 + _PRIOR_SPREAD**2 * slopes @ slopes + 1e-300)
    spread = _PRIOR_SPREAD * np.sqrt(np.maximum(1 - gain * slopes, 0))
    ends = np.clip(z + Z95 * np.array([-spread, spread]), box.low, box.high)
    low, high = np.sort(box.values(ends), axis=0).tolist()
    intervals = dict(zip(box.names, zip(low, high, strict=True), strict=True))

    # As powers of the parameters themselves, whichever way z maps to them.
    powers = slopes * np.where(box.crosses_zero, np.tanh(box.origin + z), 1.0)
    felt = np.abs(slopes) > max(1e-6 * np.abs(slopes).max(), error / (Z95 * _PRIOR_SPREAD), 1e-12)
    free = [f"{name}, which hardly changes the wavelength" for name in np.array(box.names)[~felt]]
    if not felt.any():
        return Uncertainty(intervals, [], free)
    lead = int(np.argmax(np.abs(powers)))
    terms = [
        (name, power / powers[lead])
        for name, power, f in zip(box.names, powers, felt, strict=True)
        if f
    ]
    product = " * ".join(name if power == 1 else f"{name}^{power:.3g}" for name, power in terms)
    free += [
        f"{name}, if {box.names[lead]} changes with it as {name}^{-power:.3g}"
        for name, power in terms
        if name != box.names[lead]
    ]
    return Uncertainty(intervals, [product], free)

"""Whether a field has a pattern, and the pattern's fundamental wavelength. In NumPy or in JAX."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from jaxturing.errors import InputError, positive
from jaxturing.observation.spectrum import NUMPY, Spectrum, backend_of

# Amplitudes that are no pattern. An amplitude is half the range, and a size is the largest |value|.
ROUND_OFF = 8  # machine epsilons of the size: what a few operations leave in a constant
_SOLVER_FLOOR, _SOLVER_ROUND_OFF = 2.5e-9, 250  # a share of the size, or epsilons: a run's residue
_MEMORY = 1e-3  # of a run's first size, which still sets that floor once the field has died out
_FAINT = 0.01  # of the size, as a run's default noise is: a stronger amplitude has not faded
_TRANSIENT = 0.01  # noise can shrink to this share before its unstable modes take over

# Distances in ln k. The nearest harmonic, that of hexagons, lies ln √3 = 0.55 away.
_FLAT_TOP = 0.25  # the window has full weight this far from its centre, and none at twice as far
_BIN, _BAND_BINS = 0.05, 7  # a band is 0.35 wide, so it holds a peak but not its harmonic
_BINS = 320  # enough for frequencies in a ratio of 9 million
_CENTRING_STEPS = 7  # a fixed count keeps the estimate smooth; a narrow peak needs two
HARMONIC_EXCESS = 3  # a spiky pattern's harmonic can outweigh its fundamental, but not threefold


def has_pattern(field: Any, earlier: Any = None, *, size: Any = None, stable: Any = False) -> Any:
    """Whether `field` is finite and not uniform, as a boolean of its array module.

    On its own, a field is uniform if it varies only by round-off. Given an `earlier` frame of its
    run, it is also uniform if it varies only by the solver's residue, or if it has faded: its
    amplitude is a hundred times below both the earlier one and 1% of `size`. If the uniform state
    is known to be `stable`, nothing will grow back, so to be below both is enough.
    `size` is by default the field's largest absolute value.
    """
    xp = backend_of(field, earlier, stable).xp
    with np.errstate(invalid="ignore"):
        amplitude, epsilon = _amplitude(field), xp.finfo(field.dtype).eps
    size = xp.abs(field).max() if size is None else size
    if earlier is None:
        return amplitude > ROUND_OFF * epsilon * size
    floor = max(_SOLVER_FLOOR, _SOLVER_ROUND_OFF * epsilon)
    residue = floor * (size + _MEMORY * xp.abs(earlier).max())
    faded = xp.minimum(_amplitude(earlier), _FAINT * size) * xp.where(stable, 1, _TRANSIENT)
    return xp.isfinite(amplitude) & (amplitude > residue) & (amplitude >= faded)


def _amplitude(field: Any) -> Any:
    return field.max() / 2 - field.min() / 2  # halved first, so that it cannot overflow


def fundamental(frequency: Any, power: Any, half_width: float = 0.0) -> tuple[Any, Any]:
    """The fundamental frequency of some modes, and each one's weight in it.

    It is their power-weighted mean frequency within a smooth window in ln k, which starts on the
    lowest strong band and is centred by mean shift. The window widens to a peak's `half_width` in
    ln k, where that is known. `frequency` and `power` are 1D, and leave out the field's mean.
    """
    backend = backend_of(power)
    xp = backend.xp
    log_frequency = xp.log(frequency)
    lowest = log_frequency.min()
    bins = xp.round((log_frequency - lowest) / _BIN).astype(int)
    binned = backend.bincount(bins, backend.stop_gradient(power), _BINS)
    bands = xp.convolve(binned, xp.ones(_BAND_BINS, binned.dtype), mode="same")
    first = xp.argmax(bands >= bands.max() / HARMONIC_EXCESS).astype(frequency.dtype)

    flat = max(_FLAT_TOP, half_width)

    def weights_around(centre: Any) -> Any:
        inside = xp.clip(2 - xp.abs(log_frequency - centre) / flat, 0, 1)
        weights = power * inside**2 * (3 - 2 * inside)  # smoothstep
        return weights / weights.sum()

    def recentre(centre: Any) -> Any:
        return xp.log(xp.sum(weights_around(centre) * frequency))

    weights = weights_around(backend.iterate(recentre, lowest + _BIN * first, _CENTRING_STEPS))
    return xp.sum(weights * frequency), weights


def spectrum_wavelength(spectrum: Spectrum) -> Any:
    """The fundamental wavelength of all the modes but the mean."""
    power = spectrum.power.ravel()[1:]
    return 1 / fundamental(spectrum.frequency.ravel()[1:].astype(power.dtype), power)[0]


def field_wavelength(field: Any, spacing: Sequence[Any], periodic: Sequence[bool]) -> Any:
    """The fundamental wavelength of a simulated field, for use under jit, vmap and grad.

        λ = 2π · Σ w(k) P(k) / Σ w(k) P(k) |k|

    P is the power of each mode. The window w is 1 within 0.25 of ln(2π/λ) in ln |k|, and 0 beyond
    0.5. It starts on the lowest band with a third of the strongest one's power, so harmonics are
    left out and a pure mode is exact. No trend is removed: use `measure` for observations.

    Args:
        field: values on a 1D, 2D or 3D grid.
        spacing: the distance between points, one number an axis.
        periodic: one flag an axis. An axis that is not periodic ends in reflecting walls, half a
            cell beyond its first and last points.

    Returns:
        A scalar in the units of `spacing`: a JAX array if the field is one or an argument is
        traced, and otherwise NumPy's. A uniform field gives NaN, with a zero gradient.

    Example:
        >>> import numpy as np
        >>> import jaxturing as jt
        >>> x = np.arange(128) * 0.5
        >>> spikes = np.exp(4 * np.cos(2 * np.pi * x / 8))
        >>> round(float(jt.field_wavelength(spikes, [0.5], [True])), 6)
        8.0
    """
    backend = backend_of(field, spacing)
    field = backend.xp.asarray(field)
    field = field.astype(backend.xp.result_type(field, 1.0))
    if not 1 <= field.ndim == len(spacing) == len(periodic):
        raise InputError(
            f"a field of shape {field.shape} came with {len(spacing)} spacings and "
            f"{len(periodic)} periodic flags. Give one of each for every axis."
        )
    if field.size == 1:
        return field.sum() * np.nan
    if backend is NUMPY:
        steps = [positive("spacing", abs(float(step))) for step in spacing]
        return _wavelength(field, steps, periodic)
    return _compiled()(field, tuple(spacing), tuple(map(bool, periodic)))


@cache
def _compiled() -> Any:
    import jax

    return jax.jit(_wavelength, static_argnames="periodic")


def _wavelength(field: Any, spacing: Sequence[Any], periodic: Sequence[bool]) -> Any:
    backend = backend_of(field)
    xp, patterned = backend.xp, has_pattern(field)
    # A stand-in with a spectrum keeps NaN out of the gradient of a uniform or blown-up field.
    field = xp.where(patterned, field, xp.arange(field.size).reshape(field.shape) == 0)
    values = backend.stop_gradient(field)
    size = [n * step for n, step in zip(field.shape, spacing, strict=True)]
    spectrum = Spectrum((field - values.mean()) / _amplitude(values), size, periodic)
    return xp.where(patterned, spectrum_wavelength(spectrum), xp.nan)[()]

"""The wavelength of a simulated field, as a differentiable JAX function."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from jaxturing.errors import InputError

if TYPE_CHECKING:
    import jax

# Distances in ln k. The nearest harmonic, that of hexagons, lies ln √3 = 0.55 away.
_BIN, _FULL_WEIGHT, _NO_WEIGHT = 0.05, 0.25, 0.5
_BINS, _BAND_BINS, _CENTRING_STEPS = 320, 7, 8


def field_wavelength(field: Any, spacing: Sequence[Any], periodic: Sequence[bool]) -> "jax.Array":
    """The fundamental wavelength of a 1D, 2D or 3D field, for use under jit, vmap and grad.

    `spacing` and `periodic` have one entry an axis. An axis that is not periodic ends in
    reflecting walls, half a cell beyond its first and last points. The result is 2π over the
    power-weighted mean wavenumber of the first strong band of the spectrum, so it is exact for a
    pure mode. A uniform field gives NaN, with a zero gradient.
    """
    import jax.numpy as jnp

    field = jnp.asarray(field)
    field = field.astype(jnp.result_type(field, 1.0))
    if not 1 <= field.ndim == len(spacing) == len(periodic):
        raise InputError(
            f"a field of shape {field.shape} came with {len(spacing)} spacings and "
            f"{len(periodic)} periodic flags. Give one of each for every axis."
        )
    return _compiled()(field, tuple(spacing), tuple(map(bool, periodic)))


@cache
def _compiled() -> Any:
    """On first use, since `measure` runs without importing JAX."""
    import jax

    return jax.jit(_wavelength, static_argnames="periodic")


def _wavelength(field: Any, spacing: tuple[Any, ...], periodic: tuple[bool, ...]) -> "jax.Array":
    import jax
    import jax.numpy as jnp

    values = jax.lax.stop_gradient(field)
    amplitude = values.max() - values.min()
    patterned = amplitude > 16 * jnp.finfo(field.dtype).eps * jnp.abs(values).max()
    # A stand-in with a spectrum keeps NaN out of the gradient of a uniform or blown-up field.
    stand_in = jnp.zeros(field.size, field.dtype).at[0].set(1).reshape(field.shape)
    ripple = (field - values.mean()) / jnp.where(patterned, amplitude, 1)
    ripple = jnp.where(patterned, ripple, stand_in)
    for axis, wraps in enumerate(periodic):
        if not wraps:
            ripple = jnp.concatenate([ripple, jnp.flip(ripple, axis)], axis)

    transform = jnp.fft.rfftn(ripple)
    *leading, last = ripple.shape
    cycles = [jnp.fft.fftfreq(n) for n in leading] + [jnp.fft.rfftfreq(last)]
    # The real transform leaves out the mirror image of all but its first and Nyquist columns.
    copies = jnp.where(2 * jnp.arange(last // 2 + 1) % last == 0, 1, 2)
    power = ((transform.real**2 + transform.imag**2) * copies).ravel()[1:]
    axes = [along / step for along, step in zip(cycles, spacing, strict=True)]
    squares = sum(k**2 for k in jnp.meshgrid(*axes, indexing="ij", sparse=True))
    frequency = jnp.sqrt(jnp.ravel(squares)[1:]).astype(field.dtype)
    log_frequency = jnp.log(frequency)

    # The harmonics of a spiky pattern can outweigh its fundamental, but not threefold.
    lowest = log_frequency.min()
    bins = jnp.round((log_frequency - lowest) / _BIN).astype(int)
    binned = jnp.zeros(_BINS, field.dtype).at[bins].add(jax.lax.stop_gradient(power))
    bands = jnp.convolve(binned, jnp.ones(_BAND_BINS, field.dtype), mode="same")
    start = lowest + _BIN * jnp.argmax(bands >= bands.max() / 3).astype(field.dtype)

    def recentre(_: int, centre: "jax.Array") -> "jax.Array":
        inside = (_NO_WEIGHT - jnp.abs(log_frequency - centre)) / (_NO_WEIGHT - _FULL_WEIGHT)
        inside = jnp.clip(inside, 0, 1)
        weights = power * inside**2 * (3 - 2 * inside)
        return jnp.log(jnp.sum(weights * frequency) / jnp.sum(weights))

    centre = jax.lax.fori_loop(0, _CENTRING_STEPS, recentre, start)
    return jnp.where(patterned, jnp.exp(-centre), jnp.nan)

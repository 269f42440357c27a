"""Radial kernels for `space.convolve`, each given by its profile and its exact Fourier transform.

A range need not fit the grid, and gradients with respect to it are exact.
Every kernel integrates to 1 unless it is built with `normalised=False`; then its peak is 1.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.errors import InputError
from jaxturing.numerics.arrays import is_traced
from jaxturing.parameters import as_leaf
from jaxturing.space.bessel import jinc
from jaxturing.space.stacks import stack_transform

__all__ = ["Kernel", "exponential", "from_profile", "gaussian", "top_hat", "triangle"]

_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}


class Profile(NamedTuple):
    """A kernel's `height` at s ranges from its centre. Past s = `reach` it is 0, to round-off.

    With `edge` it may drop to 0 there in one jump.
    """

    height: Callable[[Array], Array]
    reach: float = 1.0
    edge: bool = False


class Kernel(eqx.Module):
    """A radial kernel of a given `range`, defined by its transform.

    Args:
        transform: `transform(x, dim)` is the Fourier transform at x = k·range of the kernel with
            range 1.
        range: The length by which that kernel is stretched.
        normalised: Divide the transform by its value at 0. Otherwise the kernel keeps its height.
        profile: Its shape in space, if known. A stencil grid takes its weights from that.

    Example:
        The Green's function of 1 − L²∇² has the transform 1/(1 + k²L²) in any dimension.

        >>> import jax.numpy as jnp
        >>> import jaxturing as jt
        >>> kernel = jt.kernels.Kernel(lambda x, dim: 1 / (1 + x**2), 2.0)
        >>> round(float(kernel.symbol(jnp.array(1.0), dim=2)), 4)
        0.2
    """

    transform: Callable[[Array, int], Array]
    range: ArrayLike
    normalised: bool = eqx.field(static=True, default=True)
    profile: Profile | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if not is_traced(self.range) and np.any(as_leaf("kernel", "range", self.range) < 0):
            raise InputError(f"kernel: range = {self.range} is negative. Give a length.")

    def symbol(self, k: Array, dim: int) -> Array:
        """The factor by which convolution multiplies a wave of wavenumber `k`."""
        value = self.transform(k * self.range, dim)
        if self.normalised:
            return value / _unit_integral(self, dim, value.dtype)
        return value * self.range**dim

    def unit_variance(self, dim: int) -> Array:
        """The variance along one axis at a range of 1, from the transform's curvature at 0."""
        x = 0.03
        at_zero, near = self.transform(jnp.array([0, x]), dim)
        return 2 * (1 - near / at_zero) / x**2


def integral(kernel: Kernel, dim: int, dtype: Any) -> Array:
    """Its symbol at k = 0."""
    if kernel.normalised:
        return jnp.ones((), dtype)
    return _unit_integral(kernel, dim, dtype) * kernel.range**dim


def _unit_integral(kernel: Kernel, dim: int, dtype: Any) -> Array:
    """Every linearisation asks for it, and two of the transforms are slow to trace and compile."""
    if kernel.transform in (_ball, _cone):
        return jnp.asarray(_BALL[dim] / (1 if kernel.transform is _ball else dim + 1), dtype)
    return kernel.transform(jnp.zeros((), dtype), dim)


_FLAT = Profile(jnp.ones_like, edge=True)
_SLOPE = Profile(lambda s: 1 - s)
_BELL = Profile(lambda s: jnp.exp(-(s**2) / 2), 8.6)
_CUSP = Profile(lambda s: jnp.exp(-s), 37.0)


def top_hat(radius: ArrayLike, normalised: bool = True) -> Kernel:
    """Constant within `radius`: an interval, a disc or a ball.

    Args:
        radius: The distance R past which it is zero.
        normalised: Whether it integrates to 1. Otherwise its peak is 1.

    Returns:
        The `Kernel`, for `space.convolve`.

    Example:
        In 1D it multiplies a wave by sin(kR)/kR.

        >>> import jax.numpy as jnp
        >>> import jaxturing as jt
        >>> kernel = jt.kernels.top_hat(1.0)
        >>> round(float(kernel.symbol(jnp.array(1.0), dim=1)), 4)
        0.8415
    """
    return Kernel(_ball, radius, normalised, _FLAT)


def triangle(radius: ArrayLike, normalised: bool = True) -> Kernel:
    """1 − r/R, falling to zero at R: a triangle, or in 2D a cone.

    Args:
        radius: The distance R past which it is zero.
        normalised: Whether it integrates to 1. Otherwise its peak is 1.

    Returns:
        The `Kernel`, for `space.convolve`.

    Example:
        In 1D it multiplies a wave by (sin(kR/2)/(kR/2))².

        >>> import jax.numpy as jnp
        >>> import jaxturing as jt
        >>> kernel = jt.kernels.triangle(2.0)
        >>> round(float(kernel.symbol(jnp.array(1.0), dim=1)), 4)
        0.7081
    """
    return Kernel(_cone, radius, normalised, _SLOPE)


def gaussian(deviation: ArrayLike, normalised: bool = True) -> Kernel:
    """exp(−r²/2σ²).

    Args:
        deviation: σ, the standard deviation along each axis.
        normalised: Whether it integrates to 1. Otherwise its peak is 1.

    Returns:
        The `Kernel`, for `space.convolve`.

    Example:
        It multiplies a wave by exp(−k²σ²/2).

        >>> import jax.numpy as jnp
        >>> import jaxturing as jt
        >>> kernel = jt.kernels.gaussian(1.0)
        >>> round(float(kernel.symbol(jnp.array(1.0), dim=1)), 4)
        0.6065
    """
    return Kernel(_gaussian, deviation, normalised, _BELL)


def exponential(length: ArrayLike, normalised: bool = True) -> Kernel:
    """exp(−r/L).

    Args:
        length: L, the distance over which it falls by a factor of e.
        normalised: Whether it integrates to 1. Otherwise its peak is 1.

    Returns:
        The `Kernel`, for `space.convolve`.

    Example:
        In 1D it multiplies a wave by 1/(1 + k²L²).

        >>> import jax.numpy as jnp
        >>> import jaxturing as jt
        >>> kernel = jt.kernels.exponential(2.0)
        >>> round(float(kernel.symbol(jnp.array(1.0), dim=1)), 4)
        0.2
    """
    return Kernel(_exponential, length, normalised, _CUSP)


def from_profile(
    profile: Callable[[Array], Array], radius: ArrayLike, normalised: bool = True
) -> Kernel:
    """Your own kernel, of height profile(r/R) out to R.

    The transform comes from quadrature, which is exact to round-off for a smooth profile up to
    kR = 250; past that only the edge's share is kept.

    Args:
        profile: A JAX function that gives the height at s = r/R, for s from 0 to 1.
        radius: The distance R past which it is zero.
        normalised: Whether it integrates to 1. Otherwise it keeps the profile's height.

    Returns:
        The `Kernel`, for `space.convolve`.

    Example:
        At k = 0 the symbol is the integral, which for a parabola is 4R/3.

        >>> import jax.numpy as jnp
        >>> import jaxturing as jt
        >>> kernel = jt.kernels.from_profile(lambda s: 1 - s**2, 3.0, normalised=False)
        >>> round(float(kernel.symbol(jnp.array(0.0), dim=1)), 4)
        4.0
    """
    if not callable(profile):
        raise InputError(f"profile = {profile!r} is not a function. Give one like lambda s: 1 - s.")
    return Kernel(partial(_by_quadrature, profile), radius, normalised, Profile(profile, edge=True))


def _series_near_zero(x: Array, terms: list[float], beyond: Callable[[Array], Array]) -> Array:
    """`beyond(x)`, which cancels digits near 0, with its Taylor series in x² there."""
    small = jnp.abs(x) < 1
    series = jnp.polyval(jnp.asarray(terms[::-1], x.dtype), jnp.where(small, x, 0.0) ** 2)
    return jnp.where(small, series, beyond(jnp.where(small, 1.0, x)))


def _sinc(x: Array) -> Array:
    terms = [(-1) ** j / math.factorial(2 * j + 1) for j in range(10)]
    return _series_near_zero(x, terms, lambda x: jnp.sin(x) / x)


def _ball(x: Array, dim: int) -> Array:
    if dim < 3:
        return _BALL[dim] * (_sinc(x) if dim == 1 else jinc(x))
    terms = [(-1) ** j * 6 * (j + 1) / math.factorial(2 * j + 3) for j in range(10)]
    return _BALL[3] * _series_near_zero(
        x, terms, lambda x: 3 * (jnp.sin(x) / x - jnp.cos(x)) / x**2
    )


def _cone(x: Array, dim: int) -> Array:
    return _sinc(x / 2) ** 2 if dim == 1 else stack_transform(lambda s: 1 - s, x, dim)


def _gaussian(x: Array, dim: int) -> Array:
    return (2 * math.pi) ** (dim / 2) * jnp.exp(-(x**2) / 2)


def _exponential(x: Array, dim: int) -> Array:
    return math.factorial(dim) * _BALL[dim] * (1 + x**2) ** (-(dim + 1) / 2)


def _by_quadrature(profile: Callable[[Array], Array], x: Array, dim: int) -> Array:
    """A ball of full radius and the profile's height there, with the rest stacked on it."""
    return profile(jnp.ones((), x.dtype)) * _ball(x, dim) + stack_transform(profile, x, dim)

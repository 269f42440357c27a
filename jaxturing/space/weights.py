"""A kernel on a stencil grid: each cell's weight is the kernel's mass within that cell.

The exact transform, cut off at the grid's shortest wave, has ripples of both signs far beyond the
kernel's radius. These weights have the kernel's sign and reach, and its exact total. They vary
continuously with the range, and are second-order accurate like the rest of the stencil.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.space.basis import grid_waves
from jaxturing.space.grid import Grid, along
from jaxturing.space.kernels import Kernel, Profile
from jaxturing.space.symbols import Operator

_SAMPLES = {1: 16, 2: 4, 3: 3}  # along each side of a cell
_WIDEST_CELL = 1e4  # in ranges: a range of zero leaves everything in the central cell
# A kernel that laps the domain this often is nearly uniform, and its exact transform serves.
_MOST_LAPS = 256


def weights_symbol(grid: Grid, kernel: Kernel) -> Array:
    """The transform of the weights, on the modes of `to_modes`."""
    profile, dim = kernel.profile, grid.dim
    assert profile is not None
    spacing = jnp.stack(grid.spacing)
    widths = spacing / jnp.maximum(kernel.range, spacing / _WIDEST_CELL)
    if not profile.edge:
        # Gathering a smooth kernel into cells adds h²/12 to its variance, so it is narrowed by as
        # much first (Sheppard's correction).
        added = (1 - _SAMPLES[dim] ** -2) / 12 * widths**2
        widths = widths * jnp.sqrt(1 + added / kernel.unit_variance(dim)).astype(widths.dtype)
    # Walls reflect, which doubles the period.
    periods = tuple(n if ring else 2 * n for n, ring in zip(grid.shape, grid.periodic, strict=True))
    masses, closed_over = jax.closure_convert(partial(_masses, profile, periods), widths)
    weights = _with_forward_rule(masses, widths, *closed_over)
    mass = kernel.transform(jnp.zeros((), widths.dtype), dim)
    symbol = _cosine_sums(grid, periods, _with_total(weights, periods, mass))
    symbol = symbol / mass if kernel.normalised else symbol * kernel.range**dim
    exact = grid_waves(grid).symbol(Operator("convolve", kernel=kernel))
    return jnp.where(_laps(profile, periods, widths).prod() > _MOST_LAPS, exact, symbol)


def _laps(profile: Profile, periods: tuple[int, ...], widths: Array) -> Array:
    """How many periods along each axis the kernel touches."""
    return 1 + 2 * jnp.floor((profile.reach / widths + 0.5) / np.array(periods) + 0.5)


def _masses(profile: Profile, periods: tuple[int, ...], widths: Array) -> Array:
    """The mass in each cell from the centre to half a period, for cells `widths` ranges wide."""
    dim, samples = len(periods), _SAMPLES[len(periods)]
    laps = jax.lax.stop_gradient(_laps(profile, periods, widths))
    laps = jnp.where(laps.prod() <= _MOST_LAPS, laps, 1).astype(int)

    def add_sample(number: Array, masses: Array) -> Array:
        place = []
        for axis, period in enumerate(periods):
            number, lap = jnp.divmod(number, laps[axis])
            number, sample = jnp.divmod(number, samples)
            shift = (lap - laps[axis] // 2) * period + (sample + 0.5) / samples - 0.5
            cells = along(axis, dim, np.arange(period // 2 + 1)) + shift
            place.append(cells.astype(widths.dtype) * widths[axis])
        return masses + _height(profile, place, widths / samples).astype(masses.dtype)

    empty = jnp.zeros([period // 2 + 1 for period in periods], widths.dtype)
    heights = jax.lax.fori_loop(0, laps.prod() * samples**dim, add_sample, empty)
    return heights * widths.prod() / samples**dim


def _height(profile: Profile, place: list[Array], sides: Array) -> Array:
    """The mean height over a small box at `place`, which the kernel's edge may cut."""
    squared = reduce(jnp.add, [x**2 for x in place])
    central = squared == 0
    s = jnp.sqrt(jnp.where(central, 1, squared))
    across = reduce(jnp.add, [(x * side) ** 2 for x, side in zip(place, sides, strict=True)])
    depth = jnp.sqrt(jnp.where(central, 1, across)) / s
    inside = jnp.where(central, 1, jnp.clip(0.5 + (profile.reach - s) / depth, 0, 1))
    return inside * profile.height(jnp.where(central, 0, jnp.minimum(s, profile.reach)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_forward_rule(function: Callable[..., Array], *numbers: Array) -> Array:
    """A loop of unknown length cannot be reversed, but its Jacobian in a few `numbers` can."""
    return function(*numbers)


@_with_forward_rule.defjvp
def _forward_rule(function: Callable[..., Array], numbers: Any, changes: Any) -> tuple[Array, Any]:
    jacobians = jax.jacfwd(function, tuple(range(len(numbers))))(*numbers)
    pairs = zip(jacobians, changes, strict=True)
    return function(*numbers), sum(jnp.tensordot(j, dx, jnp.ndim(dx)) for j, dx in pairs)


def _with_total(weights: Array, periods: tuple[int, ...], mass: Array) -> Array:
    """Scale the weights of the `mass`'s own sign, so that uniform states are exactly kept."""
    dim, sign = len(periods), jnp.where(mass < 0, -1, 1)
    counts = (along(i, dim, np.bincount(_folded(period))) for i, period in enumerate(periods))
    count = math.prod(counts)
    least = jnp.sqrt(jnp.finfo(weights.dtype).tiny) ** 0.5  # if every sample missed the kernel
    weights = (sign * weights).at[(0,) * dim].add(least)
    positive = jnp.where(weights >= 0, weights, 0)
    scale = (sign * mass - (count * (weights - positive)).sum()) / (count * positive).sum()
    return sign * jnp.where(weights >= 0, weights * scale, weights)


def _folded(period: int) -> np.ndarray:
    """Each cell's distance from the first, round a ring."""
    return np.minimum(np.arange(period), period - np.arange(period))


def _cosine_sums(grid: Grid, periods: tuple[int, ...], weights: Array) -> Array:
    sizes = [k.size for k in grid_waves(grid).k]
    for axis, (period, size, wall) in enumerate(zip(periods, sizes, grid.boundary, strict=True)):
        sums = jnp.fft.rfft(jnp.take(weights, _folded(period), axis), axis=axis).real
        first = int(wall == "fixed")
        weights = jnp.take(sums, _folded(period)[first : first + size], axis)
    return weights

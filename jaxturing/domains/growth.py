"""How far a domain has grown, and whether it does so in a way that can be followed."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.errors import InputError, warn
from jaxturing.space.formula import TIME, value_of
from jaxturing.space.grid import Grid

_SAMPLES, _BISECTIONS = 1024, 30
_JUMP = 1e-4  # of a length, in a billionth of the time between two samples
_EXAMPLE = 'It is a length over the initial one, such as "exp(0.01*t)".'


def stretch(grid: Grid, params: Mapping[str, Any], time: Any) -> Array:
    """Each axis's length at `time`, over its initial one."""
    assert grid.growth is not None
    return jnp.stack([value_of(x, {**params, TIME: time}) + 0 * time for x in grid.growth])


def stretch_and_rate(grid: Grid, params: Mapping[str, Any], time: Any) -> tuple[Array, Array]:
    time = jnp.asarray(time, float)
    return jax.jvp(partial(stretch, grid, params), (time,), (jnp.ones_like(time),))


class Growth(NamedTuple):
    """The `stretch` at a run's frames and at t = 0, and when it `fails` or `jumps`, or ∞."""

    at_frames: Array
    at_zero: Array
    fails: Array
    jumps: Array

    @property
    def sound(self) -> Array:
        return jnp.isinf(self.fails) & jnp.isinf(self.jumps)

    def check(self, grid: Grid) -> None:
        if self.fails < jnp.inf:
            raise InputError(
                f"growth or its rate is not finite, or growth is not above 0, at t = "
                f"{self.fails:g}. {_EXAMPLE}"
            )
        if self.jumps < jnp.inf:
            raise InputError(
                f"growth jumps at t = {self.jumps:.6g}, so it has no rate of dilution. Write a "
                "steep but smooth step, with tanh."
            )
        for factor, start in zip(grid.growth or (), self.at_zero.tolist(), strict=True):
            if abs(start - 1) > 0.01:
                words = f"growth is {start:g} at t = 0, and not 1. {_EXAMPLE}"
                if TIME not in factor.names:
                    raise InputError(words)
                warn(words)


@jax.jit
def growth_over(grid: Grid, params: Mapping[str, Any], times: Array) -> Growth:
    times = times.astype(float)
    frames = jax.vmap(partial(stretch, grid, params))(times)
    params, times = jax.lax.stop_gradient((params, times))
    moments = jnp.linspace(times[0], times[-1], _SAMPLES + 1)
    at = jax.vmap(partial(stretch_and_rate, grid, params))
    factors, rates = at(moments)
    valid = (jnp.isfinite(factors + rates) & (factors > 0)).all(axis=1)

    def change(low: Array, high: Array) -> Array:
        """Beyond what the rate accounts for."""
        (a, rate), (b, _) = at(low), at(high)
        return jnp.abs((b - a - rate * (high - low)[:, None]) / a).max(axis=1)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        (low, high), middle = ends, (ends[0] + ends[1]) / 2
        first = change(low, middle) > change(middle, high)
        return jnp.where(first, low, middle), jnp.where(first, middle, high)

    low, high = jax.lax.fori_loop(0, _BISECTIONS, halve, (moments[:-1], moments[1:]))
    jumps = jnp.where(change(low, high) > _JUMP, high, jnp.inf).min()
    fails = jnp.where(valid, jnp.inf, moments).min()
    return Growth(frames, stretch(grid, params, 0 * times[0]), fails, jumps)

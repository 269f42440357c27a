"""Following one uniform state as a parameter changes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.analysis.matrices import solve
from jaxturing.analysis.modes import INVALID, Mode, mode_at
from jaxturing.analysis.states import is_feasible, newton, residual, settled
from jaxturing.model import Model, with_params

SAMPLES = 400  # in each direction
_COARSEST = 64  # steps across the range, at least
_FIRST_STEP = 1e-6
_LARGEST_CHANGE = 0.25  # of a species in one step, relative to its size

# Why a walk stopped.
REACHED, LOST, EXTINCT, ILL_POSED, EXHAUSTED, WALKING = range(6)


class Line(NamedTuple):
    """A parameter as scale·sinh(position): logarithmic far from 0, yet able to cross it."""

    model: Model
    scale: Array
    name: str
    dim: int

    def position(self, value: Array) -> Array:
        return jnp.arcsinh(value / self.scale)

    def value(self, position: Array) -> Array:
        return self.scale * jnp.sinh(position)

    def model_at(self, position: Array) -> Model:
        return with_params(self.model, {self.name: self.value(position)})


class Walk(NamedTuple):
    """The first `filled` samples lie on the branch. `ending` says why there are no more."""

    positions: Array
    states: Array
    growth: Array
    filled: Array
    ending: Array


def indicators(mode: Mode) -> Array:
    """The growth at k = 0 and at the peak: the two numbers whose zeros are thresholds."""
    # Where the whole curve is neutral, round-off must not make peaks come and go.
    peak = mode.peak_growth - 1e3 * jnp.finfo(mode.rate.dtype).eps * mode.rate
    return jnp.stack([mode.uniform_growth, jnp.where(mode.has_peak, peak, -jnp.inf)])


def walk(line: Line, start: Array, y: Array, end: Array) -> Walk:
    """Continue the state `y` from position `start` to `end`.

    Steps shrink where the state changes fast or is lost, which homes in on a fold. They also never
    run far past the point where a growth rate is heading for zero, so a narrow window between two
    thresholds is not stepped over.
    """
    direction, coarsest = jnp.sign(end - start), jnp.abs(end - start) / _COARSEST
    finest = 64 * jnp.finfo(start.dtype).eps * (1 + jnp.abs(start) + jnp.abs(end))
    size = jnp.abs(y)

    def advance(carry: tuple[Walk, Array]) -> tuple[Walk, Array]:
        path, step = carry
        last = jnp.maximum(path.filled - 1, 0)
        here, y = path.positions[last], path.states[last]
        there = jnp.where(step >= jnp.abs(end - here), end, here + direction * step)
        jacobian, push = jax.jacfwd(
            lambda y, position: residual(line.model_at(position), y, line.dim), (0, 1)
        )(y, here)
        change = jnp.nan_to_num(-solve(jacobian, push) * (there - here), posinf=0, neginf=0)
        model = line.model_at(there)
        state, found = newton(model, y + change, line.dim)
        mode = mode_at(model, state, line.dim)

        extent = jnp.maximum(jnp.abs(y), 1e-3 * size) + jnp.where(size == 0, jnp.abs(state), 0)
        moved, corrected = (
            jnp.max(jnp.abs(state - origin) / jnp.where(extent > 0, extent, 1))
            for origin in (y, y + change)
        )
        # A correction as large as the move itself means a jump to another branch.
        on_branch = found & (corrected <= jnp.maximum(moved / 2, settled()))
        on_branch |= found & (moved < 1e-3) & (step > 1e-3)
        gentle = (moved <= _LARGEST_CHANGE) | (size == 0).any()
        keep = (on_branch & gentle & (mode.regime != INVALID)) | (path.filled == 0)

        growth = indicators(mode)
        closing = growth / (path.growth[last] - growth) * jnp.abs(there - here)
        to_zero = jnp.where(closing > 0, closing, jnp.inf).min()
        longer = jnp.minimum(jnp.minimum(2 * step, coarsest), 1.5 * to_zero + _FIRST_STEP / 10)
        step = jnp.where(path.filled == 0, _FIRST_STEP, jnp.where(keep, longer, step / 4))
        ending = jnp.select(
            [
                keep & ~is_feasible(model, state),
                keep & (there == end),
                keep & (path.filled == SAMPLES - 1),
                ~keep & (step < finest),
            ],
            [EXTINCT, REACHED, EXHAUSTED, jnp.where(on_branch & gentle, ILL_POSED, LOST)],
            WALKING,
        )
        slot = path.filled
        positions, states = path.positions.at[slot].set(there), path.states.at[slot].set(state)
        return Walk(positions, states, path.growth.at[slot].set(growth), slot + keep, ending), step

    empty = Walk(
        jnp.full(SAMPLES, start),
        jnp.tile(y, (SAMPLES, 1)),
        jnp.zeros((SAMPLES, 2)),
        jnp.array(0),
        jnp.where(jnp.isfinite(y).all(), WALKING, LOST),
    )
    first = (empty, jnp.zeros_like(start))
    return jax.lax.while_loop(lambda carry: carry[0].ending == WALKING, advance, first)[0]

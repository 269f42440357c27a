"""What a wavelength fit needs to know at each trial point, from one compiled function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.matrices import rates
from jaxturing.analysis.modes import INVALID, Mode, follow
from jaxturing.analysis.modes import NO_STATE as LOST
from jaxturing.fitting.coordinates import Coordinates
from jaxturing.model import Model, with_params
from jaxturing.space.linearise import linearise

BATCH = 16
# The first margins: growth at the peak and decay at k = 0, each over the slowest kinetic rate,
# and the logarithm of that rate over the fastest, which plunges at a fold.
GROWTH, DECAY, FOLD = range(3)

Requirement = Callable[[Model, Mode, int], Array]


class Task(eqx.Module):
    """A model to be observed under one or more conditions.

    `conditions` has, for each parameter that differs among them, its value in each. `requirement`
    gives further margins, of order 1, that must not be negative.
    """

    model: Model
    coordinates: Coordinates
    conditions: dict[str, Any]
    dim: int = eqx.field(static=True)
    requirement: Requirement | None = eqx.field(static=True, default=None)

    @property
    def count(self) -> int:
        return max(map(len, self.conditions.values()), default=1)

    def model_at(self, z: Any, condition: Any) -> tuple[Model, Array]:
        model, scale = self.coordinates.apply(self.model, z)
        return with_params(model, {k: v[condition] for k, v in self.conditions.items()}), scale


class Probe(NamedTuple):
    """Leading axes are (point, condition); slopes have a last axis along z.

    `usable` is false where the model is invalid, the state is lost or the curve has no peak.
    """

    z: np.ndarray
    states: np.ndarray
    usable: np.ndarray
    log_length: np.ndarray
    margins: np.ndarray
    length_slopes: np.ndarray
    margin_slopes: np.ndarray

    def pick(self, index: Any) -> "Probe":
        return Probe(*(column[index] for column in self))


def joined(probes: list[Probe]) -> Probe:
    return Probe(*map(np.concatenate, zip(*probes, strict=True)))


def probe(task: Task, z: np.ndarray, guesses: np.ndarray) -> Probe:
    """At each row of `z`, following the states near `guesses` (point, condition, species)."""
    batches = []
    for start in range(0, len(z), BATCH):
        rows = np.minimum(np.arange(start, start + BATCH), len(z) - 1)
        batches.append(Probe(z[rows], *jax.device_get(_probe(task, z[rows], guesses[rows]))))
    return joined(batches).pick(slice(len(z)))


@jax.jit
def _probe(task: Task, z: Array, guesses: Array) -> tuple[Array, ...]:
    def one(z: Array, guess: Array, condition: Array) -> tuple[Array, ...]:
        slopes, (values, mode) = jax.jacfwd(_measures, 1, has_aux=True)(task, z, guess, condition)
        usable = mode.has_peak & (mode.regime != LOST) & (mode.regime != INVALID)
        usable &= jnp.isfinite(values).all() & jnp.isfinite(slopes[0]).all()
        values, slopes = (
            jnp.where(usable, values, 0.0),
            jnp.where(jnp.isfinite(slopes), slopes, 0.0),
        )
        return mode.state, usable, values[0], values[1:], slopes[0], slopes[1:]

    each_condition = jax.vmap(one, (None, 0, 0))
    return jax.vmap(each_condition, (0, 0, None))(z, guesses, jnp.arange(task.count))


def _measures(
    task: Task, z: Array, guess: Array, condition: Array
) -> tuple[Array, tuple[Array, Mode]]:
    model, scale = task.model_at(z, condition)
    mode = follow(model, guess, task.dim)
    slow, fast = rates(linearise(model, mode.state, task.dim).jacobian)
    fast = jnp.where(fast > 0, fast, 1.0)
    # A centre or a conserved total is neutral whatever the parameters, and needs no margin.
    neutral = mode.uniform_growth == 0
    slow = jnp.where(neutral & (slow < 1e-8 * fast), fast, slow)
    values = jnp.stack(
        [
            jnp.log(2 * jnp.pi * scale / mode.peak_wavenumber),
            jnp.arcsinh(mode.peak_growth / slow),
            jnp.where(neutral, 1.0, jnp.arcsinh(-mode.uniform_growth / slow)),
            jnp.log(slow / fast),
        ]
    )
    if task.requirement is not None:
        values = jnp.append(values, task.requirement(model, mode, task.dim))
    return values, (values, mode)

"""The step of the individual-based model, and a compiled run of steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.simulation.individuals.draws import bits
from jaxturing.simulation.individuals.neighbours import count_near
from jaxturing.simulation.individuals.population import (
    Population,
    breed,
    histogram,
    move,
    room_needed,
)

LONGEST_CALL = 64
Populations = tuple[Population, Population]


class Rules(NamedTuple):
    """The paper's rates; each species' step, as a fraction of the side; the windows L1 and L2."""

    r: Array
    m: Array
    alpha: Array
    beta: Array
    sigma: Array
    predation: Array
    feeding: Array


def step(populations: Populations, rules: Rules, keys: Array) -> Populations:
    """Everyone moves; predators are born and die; prey are born, and die of the new predators.

    With both species updated from the same old state, the oscillations would grow without bound.
    """
    cells = 2 * (rules.feeding.shape[-1] - 1)
    prey = move(populations[0], keys[0], rules.sigma[0])
    predators = move(populations[1], keys[1], rules.sigma[1])
    birth = jnp.minimum(rules.beta * count_near(histogram(prey, cells), rules.feeding), 1)
    predators = breed(predators, keys[2], birth, rules.m)
    death = jnp.minimum(rules.alpha * count_near(histogram(predators, cells), rules.predation), 1)
    return breed(prey, keys[3], rules.r, death), predators


@jax.jit(donate_argnames="populations")
def advance(
    populations: Populations, rules: Rules, key: Array, start: Array, stop: Array, cap: Array
) -> tuple[Populations, Array, Array]:
    """Step from time `start` towards `stop`, at most LONGEST_CALL steps away.

    Stops early if a species dies out, passes `cap`, or could outgrow its storage in the next step.
    Returns the populations, the time reached, and both counts after each step.
    """
    Carry = tuple[Populations, Array, Array]

    def counts(populations: Populations) -> Array:
        return jnp.stack([population.alive for population in populations])

    def goes_on(carry: Carry) -> Array:
        now = counts(carry[0])
        fits = jnp.all(room_needed(now) <= jnp.array([each.capacity for each in populations]))
        return (carry[1] < stop) & (now.min() > 0) & (now.max() <= cap) & fits

    def body(carry: Carry) -> Carry:
        populations, time, history = carry
        populations = step(populations, rules, bits(key, time, jnp.arange(8).reshape(4, 2)))
        return populations, time + 1, history.at[time - start].set(counts(populations))

    history = jnp.zeros((LONGEST_CALL, 2), jnp.int32)
    return jax.lax.while_loop(goes_on, body, (populations, start, history))

"""One species' positions, and the three passes over them: move, count and breed.

A position is a 32-bit fraction of the side, so it wraps for free. Individuals lie in a circular
queue, and each pass loops over only the blocks in use: the cost follows the population and not the
storage, and no result depends on the storage's size.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.simulation.individuals.draws import bits, normal, uniform

BLOCK = 8192
_LEAST_CAPACITY, _LARGE_CAPACITY = 2**21, 2**25
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Population(NamedTuple):
    """`alive` individuals, from the start of block `head` of `positions` (axis, capacity)."""

    positions: Array
    head: Array
    alive: Array

    @property
    def capacity(self) -> int:
        return self.positions.shape[1]

    @property
    def blocks(self) -> Array:
        return (self.alive + BLOCK - 1) // BLOCK


def room_needed(count: Any) -> Any:
    """Storage that is safe even if every individual gives birth and none dies."""
    return 2 * count + 2 * BLOCK


def capacity_for(count: int) -> int:
    """Each capacity is a compilation, so they lie far apart until memory matters more."""
    capacity = _LEAST_CAPACITY
    while capacity < room_needed(count):
        capacity *= 4 if capacity < _LARGE_CAPACITY else 2
    return capacity


def with_room(population: Population) -> Population:
    """The same individuals in the same order, in storage that the next step cannot outgrow."""
    if room_needed(int(population.alive)) <= population.capacity:
        return population
    return store(members(population))


def store(positions: np.ndarray, capacity: int | None = None) -> Population:
    dim, count = positions.shape
    queue = np.zeros((dim, capacity or capacity_for(count)), np.uint32)
    queue[:, :count] = positions
    return Population(*jax.device_put((queue, np.int32(0), np.int32(count))))


def members(population: Population) -> np.ndarray:
    """The positions (axis, individual) on the host."""
    queue, start, count = np.asarray(population.positions), *map(int, population[1:])
    first = queue[:, start * BLOCK : start * BLOCK + count]
    return np.hstack([first, queue[:, : count - first.shape[1]]])


def _start(population: Population, index: Array) -> tuple[Array, Array]:
    block = (population.head + index) % (population.capacity // BLOCK)
    return jnp.int32(0), block * BLOCK


def _ranks(index: Array) -> Array:
    """The places in the queue that a block covers."""
    return index * BLOCK + jnp.arange(BLOCK, dtype=jnp.int32)


def _read(population: Population, positions: Array, index: Array) -> tuple[Array, Array]:
    """A block of `positions`, and which of its places are in use."""
    block = jax.lax.dynamic_slice(positions, _start(population, index), (len(positions), BLOCK))
    return block, _ranks(index) < population.alive


def _each_block(population: Population, body: Callable[[Array, Any], Any], start: Any) -> Any:
    return jax.lax.fori_loop(jnp.int32(0), population.blocks, body, start)


def _cell(block: Array, cells: int) -> Array:
    """The flat index of each individual's cell, for a power of two of `cells` a side."""
    along = (block >> (32 - int(math.log2(cells)))).astype(jnp.int32)
    return along[0] if len(block) == 1 else along[0] * cells + along[1]


def move(population: Population, key: Array, sigma: Array) -> Population:
    """A Gaussian step along each axis. `sigma` is a fraction of the side."""

    def body(index: Array, positions: Array) -> Array:
        block, _ = _read(population, positions, index)
        axes = jnp.arange(len(block))[:, None]
        step = sigma.astype(jnp.float32) * normal(bits(key, axes, _ranks(index)))
        halved = jnp.round((step - jnp.round(step)) * 2.0**31).astype(jnp.int32)
        moved = block + 2 * halved.astype(jnp.uint32)
        return jax.lax.dynamic_update_slice(positions, moved, _start(population, index))

    return population._replace(positions=_each_block(population, body, population.positions))


def histogram(population: Population, cells: int) -> Array:
    """How many individuals each cell holds."""
    dim = len(population.positions)

    def body(index: Array, counts: Array) -> Array:
        block, used = _read(population, population.positions, index)
        return counts.at[_cell(block, cells)].add(used.astype(jnp.int32), **_IN_BOUNDS)

    return _each_block(population, body, jnp.zeros(cells**dim, jnp.int32)).reshape((cells,) * dim)


def breed(population: Population, key: Array, birth: Array, death: Array) -> Population:
    """Each individual gives birth where it stands, and dies, with these two probabilities.

    Either is a number, or has a value for each cell. The two events are independent, and newborns
    take no part in them. The next generation joins the queue behind this one.
    """
    capacity = population.capacity
    head = (population.head + population.blocks) % (capacity // BLOCK)
    chances = birth.astype(jnp.float32), death.astype(jnp.float32)

    def body(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        positions, count = carry
        block, used = _read(population, positions, index)
        born, dies = jax.lax.optimization_barrier([_look_up(chance, block) for chance in chances])
        # One draw decides whether an individual leaves none, one or two.
        draw = uniform(bits(key, jnp.uint32(0), _ranks(index)))
        one, two = used & (1 - draw > dies * (1 - born)), used & (draw < born * (1 - dies))
        kept, offsets, total = _pack(one, two)
        # What is not kept is written to the block's last place, which is free by now.
        spare = _start(population, index)[1] + BLOCK - 1
        places = (head * BLOCK + count + offsets) & (capacity - 1)
        for place in spare + (places - spare) * kept:
            positions = positions.at[:, place].set(block, **_IN_BOUNDS)
        return positions, count + total

    positions, count = _each_block(population, body, (population.positions, jnp.int32(0)))
    return Population(positions, head, count)


def _look_up(table: Array, block: Array) -> Array:
    return table.ravel().at[_cell(block, len(table))].get(**_IN_BOUNDS) if table.ndim else table


def _pack(one: Array, two: Array) -> tuple[Array, Array, Array]:
    """For each individual's two slots: is it filled, and how many before it are. And the total.

    The slots become bits of words: counting bits is several times faster than `cumsum`.
    """
    flags = jax.lax.optimization_barrier(one.astype(jnp.uint32) + 2 * two.astype(jnp.uint32))
    shifts = 2 * jnp.arange(16, dtype=jnp.uint32)[:, None]
    words = (flags.reshape(16, -1) << shifts).sum(0, dtype=jnp.uint32)
    sizes = jax.lax.population_count(words).astype(jnp.int32)
    ends = jnp.cumsum(sizes, dtype=jnp.int32)
    rest = jnp.stack([words >> shifts, words >> (shifts + 1)])
    offsets = ends - jax.lax.population_count(rest).astype(jnp.int32)
    return (rest & 1).astype(jnp.int32).reshape(2, -1), offsets.reshape(2, -1), ends[-1]

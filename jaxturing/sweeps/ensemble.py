"""Many runs from noise, each with its own parameters, domain and ages, for their statistics.

They are in single precision and have a fixed allowance of steps. A run that uses it up gives the
fields that it had reached, since a pattern need not have settled to be seen.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.codes import RunStatus
from jaxturing.model import Model, with_params
from jaxturing.numerics.arrays import each_lane, take
from jaxturing.simulation.initial import perturbed
from jaxturing.simulation.solvers.chebyshev import Chebyshev
from jaxturing.simulation.solvers.exponential_euler import ExponentialEuler
from jaxturing.simulation.start import prepare
from jaxturing.simulation.traced import solve
from jaxturing.space.grid import Grid
from jaxturing.sweeps.batching import batched, on_cpu
from jaxturing.sweeps.chunks import Block, blocks
from jaxturing.sweeps.cluster import run_on_cluster
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.job import Chunk
from jaxturing.sweeps.local import run_locally
from jaxturing.sweeps.variables import Variable

_NOISE = 0.01  # of the uniform state: small enough to start in the linear regime
# Each solver and its tolerance, which is loose as the layout of a pattern is left to chance anyway.
_SOLVERS = {"exponential": (ExponentialEuler, 0.15), "chebyshev": (Chebyshev, 0.04)}
_CHUNK_ON_CPU, _TILE_ON_ACCELERATOR = 4, 64


class Members(NamedTuple):
    """The last axis of every array counts the runs. `times` are those of each run's frames."""

    values: Values
    state: np.ndarray
    side: np.ndarray
    times: np.ndarray
    seed: np.ndarray


class Grown(NamedTuple):
    """One run. `frames` show one species, and are NaN if the run failed."""

    frames: np.ndarray
    times: np.ndarray
    attempts: int


class Scheme(NamedTuple):
    """What is compiled in: a periodic grid's `shape` and `method`, and the species that is kept."""

    shape: tuple[int, ...]
    method: str
    solver: str
    most_steps: int
    species: int


@dataclass
class Ensemble:
    model: Model
    scheme: Scheme
    function: None = None

    def __call__(self, values: Any, start: int) -> Chunk:
        width = 1 if on_cpu() else _TILE_ON_ACCELERATOR
        grown = batched(_grow_tile, width, self.model, values, self.scheme)
        return Chunk({name: Variable(x) for name, x in grown._asdict().items()})

    def grow(self, members: Members, use: Callable[[int, Grown], None], client: Any = None) -> None:
        """Calls `use` with each run's number and result, in any order and from any thread."""

        def save(block: Block, chunk: Chunk) -> None:
            grown = Grown._make(variable.values for variable in chunk.variables.values())
            for place, number in enumerate(range(block.start, block.stop)):
                use(number, take(grown, place))

        chunk = (_CHUNK_ON_CPU if on_cpu() else _TILE_ON_ACCELERATOR) * jax.local_device_count()
        tasks: Iterator[tuple[Block, Any]] = (
            (block, take(members, slice(block.start, block.stop)))
            for block in blocks(members.seed.shape, (chunk,))
        )
        run_on_cluster(client, self, tasks, save) if client else run_locally(self, tasks, save)


def _grow_tile(model: Model, tile: Members, scheme: Scheme) -> Grown:
    return each_lane(lambda member: _grow(model, member, scheme), tile)


def _grow(model: Model, member: Any, scheme: Scheme) -> Any:
    model = with_params(model, member.values)
    grid = Grid(scheme.shape, member.side, method=scheme.method)
    start = perturbed(member.state, jax.random.key(member.seed), _NOISE, grid.shape, model.signed)
    (kind, rtol), single = _SOLVERS[scheme.solver], np.dtype("float32")
    times: Array = jnp.append(0.0, member.times)
    problem, start, _, pace, _ = prepare(
        model, grid, member.state, tuple(start), kind(), {"rtol": rtol}, times, single, stirred=True
    )
    fields, progress = solve(problem, start, times, pace, scheme.most_steps)
    sound = (progress.status == RunStatus.FINISHED) | (progress.status == RunStatus.OUT_OF_STEPS)
    frames = jnp.where(sound, fields[:, scheme.species], jnp.nan)
    return Grown._make([frames, jnp.minimum(member.times, progress.time), progress.attempts])

"""The simulations of a chunk of members."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.codes import SIMULATED_PATTERNS, MemberStatus, Regime, RunStatus
from jaxturing.domains.placing import ready, typical
from jaxturing.domains.settings import merged, needs_state
from jaxturing.errors import InputError, positive, unknown_name, whole_number
from jaxturing.model import Model, with_params
from jaxturing.numerics.arrays import each_lane, namespace, take
from jaxturing.observation import has_pattern
from jaxturing.simulation import setup
from jaxturing.simulation.initial import given_fields, start_needs_state
from jaxturing.simulation.run import Run, first_and_last
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import AXES, Grid
from jaxturing.sweeps.batching import batched, on_cpu, tile_width
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.variables import Variable

DEFAULTS: dict[str, Any] = {
    "initial": None,
    "perturbation": 0.01,
    "frames": 2,
    "rtol": 1e-3,
    "solver": None,
    "dt": None,
    "noise": None,
    "multiplicative": False,
    "conserved": False,
    "max_steps": 1_000_000,
    "dtype": None,
}
_MAX_SEEDS = 4096
_WORKING_COPIES = 16  # of the fields, in a solver


@dataclass
class Simulator:
    """What all the runs of a sweep share. `options` are `simulate`'s, in a form that hashes."""

    model: Model
    grid: Grid
    time: Any
    initial: Any
    options: tuple[tuple[str, Any], ...]
    seed: int
    seeds: int
    keeps_fields: bool

    @cached_property
    def needs_state(self) -> bool:
        default = self.initial is None and start_needs_state(self.model)
        return default or needs_state(self.model, merged(self.model, self.grid))

    @property
    def typical(self) -> Model:
        """The model whose analysis is reported, and gives each run its uniform state."""
        return typical(*ready(self.model, merged(self.model, self.grid)))

    def can_start(self, status: Any) -> Any:
        return status == MemberStatus.OK if self.needs_state else status != MemberStatus.INVALID

    @property
    def field_bytes(self) -> int:
        return 8 * len(self.model.species) * math.prod(self.grid.shape)

    @property
    def shared(self) -> tuple:
        return self.model, self.grid, self.time, self.initial

    def width(self, most: int) -> int:
        frames = dict(self.options)["frames"]
        return min(tile_width(self.field_bytes * (_WORKING_COPIES + frames - 2), most), most_runs())

    def run_seeds(self, start: int, stop: int) -> np.ndarray:
        """A seed for each (member, repeat), from their numbers and the sweep's seed alone."""
        words = [
            np.random.SeedSequence(self.seed, spawn_key=(member,)).generate_state(self.seeds)
            for member in range(start, stop)
        ]
        return (np.array(words) >> 1).astype(np.int32)

    def runs(self, members: tuple[Values, np.ndarray, np.ndarray], most: int) -> Iterator[Run]:
        """The run of each (parameters, state, seed). Only a tile's frames are held at once."""
        width = self.width(most)
        stride = width * jax.local_device_count()
        for start in range(0, len(members[2]), stride):
            part = take(members, slice(start, start + stride))
            tile = batched(run_tile, width, self.shared, part, self.options, self.needs_state)
            yield from (take(tile, place) for place in range(len(part[2])))

    def blanks(self, count: int) -> dict[str, Variable]:
        """The variables of `count` runs, for `record` to fill."""
        variables = {
            "wavelength": Variable(np.full(count, np.nan)),
            "amplitude": Variable(np.full(count, np.nan)),
            "pattern": Variable(np.zeros(count, np.int8)),
            "steps": Variable(np.zeros(count, np.int32)),
        }
        dtype = setup.precision(dict(self.options)["dtype"])
        for name in self.model.species if self.keeps_fields else ():
            fields = np.full((count, *self.grid.shape), np.nan, dtype)
            variables[f"final_{name}"] = Variable(fields, AXES[: self.grid.dim])
        return variables

    def record(self, run: Run, regime: int, variables: Mapping[str, Variable], row: int) -> None:
        entries: dict[str, Any] = {"steps": run.steps, "status": run_status(run)}
        if run.ok:
            entries |= {f"final_{name}": field for name, field in run.final.items()}
            entries |= measures(run, regime)
            kind = "uniform" if np.isnan(entries["wavelength"]) else run.pattern or "patterned"
            entries["pattern"] = SIMULATED_PATTERNS.index(kind)
        for name in entries.keys() & variables.keys():
            variables[name].values[row] = entries[name]


def most_runs() -> int:
    """Runs in step with each other all take the slowest one's steps, which a CPU cannot afford."""
    return 1 if on_cpu() else 1024


def run_status(run: Run) -> Any:
    xp = namespace(run.status)
    failure = xp.where(
        run.status == RunStatus.BLOW_UP, MemberStatus.BLOW_UP, MemberStatus.OUT_OF_STEPS
    )
    failure = xp.where(run.status == RunStatus.STALLED, MemberStatus.STALLED, failure)
    return xp.where(run.ok, MemberStatus.OK, failure).astype(np.int8)


def measures(run: Run, regime: Any) -> dict[str, Any]:
    """The first species' amplitude, and its wavelength or NaN. Works under a transformation."""
    first, last = first_and_last(run)
    xp, wavelength = namespace(last, regime), run.wavelength
    grows = (regime == Regime.TURING) | (regime == Regime.WAVE)
    patterned = has_pattern(last, first, stable=xp.logical_not(grows))
    return {
        "amplitude": xp.ptp(last) / 2,
        "wavelength": xp.where(patterned, np.nan if wavelength is None else wavelength, np.nan),
    }


def run_one(shared: tuple, member: tuple, options: tuple, from_state: bool) -> Run:
    (model, grid, time, initial), (values, y, seed) = shared, member
    settings = dict(options)
    if isinstance(settings["noise"], tuple):
        settings["noise"] = dict(settings["noise"])
    state = jnp.asarray(y) if from_state else None
    model = with_params(model, values)
    return simulate(model, grid, time, initial=initial, state=state, seed=seed, **settings)


def run_tile(
    shared: tuple, tile: tuple[Values, Array, Array], options: tuple, from_state: bool
) -> Run:
    return each_lane(lambda member: run_one(shared, member, options, from_state), tile)


def make_simulator(
    model: Model, grid: Grid, time: Any, seed: int, seeds: int, fields: bool, given: Mapping
) -> Simulator:
    """Refuses what `simulate` would, before any member is analysed."""
    for name in given.keys() - DEFAULTS.keys():
        raise unknown_name("option", name, DEFAULTS, "sweep")
    if time is None:
        raise InputError("a simulated sweep needs to know when to stop. Give --time (time=).")
    model, grid = setup.checked_setting(model, grid)
    options = DEFAULTS | dict(given)
    initial, noise = options.pop("initial"), options["noise"]
    recorded = ("rtol", "dt", "perturbation", "noise", "multiplicative", "conserved")
    setup.recorded_options(model, seed, *(options[name] for name in recorded))
    if not options["conserved"]:  # so that it is no part of a store's identity
        del options["conserved"]
    setup.choose_solver(model, grid, options["solver"], options["dt"])
    whole_number("max_steps", options["max_steps"], 1, 2**31 - 1)
    whole_number("frames", options["frames"], 2, setup.MAX_FRAMES)
    setup.check_memory(model, grid, np.empty(options["frames"]))
    options["dtype"] = setup.precision(options["dtype"]).name
    if isinstance(noise, Mapping):
        options["noise"] = tuple(noise.items())
    return Simulator(
        model,
        grid,
        np.asarray(positive("time", time)),
        None if initial is None else given_fields(model, grid, initial),
        tuple(options.items()),
        seed,
        whole_number("seeds", seeds, 1, _MAX_SEEDS),
        fields,
    )

"""One realisation: the loop on the host that enlarges the storage and takes the measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxturing.observation.spectrum import StructureFactor
from jaxturing.simulation.individuals.dynamics import LONGEST_CALL, Rules, advance
from jaxturing.simulation.individuals.population import histogram, members, store, with_room
from jaxturing.simulation.individuals.setting import Setting

COMPLETE, PREY_EXTINCT, PREDATORS_EXTINCT = "complete", "prey extinct", "predators extinct"
CAPPED = "capped"
# Individuals stepped in one call: few enough that the progress bar moves and Ctrl-C is heard.
_WORK_PER_CALL = 2**23
_occupancy = jax.jit(histogram, static_argnames="cells")


@dataclass
class Realisation:
    """Each array's first axis is the species. What the run did not reach is NaN."""

    status: str
    end: int
    counts: np.ndarray
    density: np.ndarray
    structure: np.ndarray
    q_max: np.ndarray
    contrast: np.ndarray
    positions: list[np.ndarray] | None


def realise(
    setting: Setting,
    rules: Rules,
    starts: Sequence[int | np.ndarray],
    index: int,
    keep_positions: bool,
    stepped: Callable[[int], None],
) -> Realisation:
    """Run realisation `index`, whose random numbers depend on it and on the seed alone."""
    random = np.random.default_rng(np.random.SeedSequence(setting.seed, spawn_key=(index,)))
    key = random.integers(2**32, size=2, dtype=np.uint32)
    populations = tuple(store(_scatter(start, setting.dim, random)) for start in starts)
    counts = np.full((2, setting.steps + 1), np.nan)
    counts[:, 0] = [population.alive for population in populations]
    density = np.full((2, setting.frames, *[setting.bins] * setting.dim), np.nan, np.float32)
    structures = [StructureFactor(setting.cells, setting.dim) for _ in populations]
    frames = {time: frame for frame, time in enumerate(setting.times.tolist())}
    averaged = range(setting.steps - setting.average + 1, setting.steps + 1)

    time, status = 0, COMPLETE
    for stop in sorted({*frames, *averaged}):
        while time < stop and status == COMPLETE:
            populations = tuple(map(with_room, populations))
            stride = int(np.clip(_WORK_PER_CALL // counts[:, time].sum(), 1, LONGEST_CALL))
            limits = np.array([time, min(stop, time + stride), setting.max_population], np.int32)
            populations, reached, history = advance(populations, rules, key, *limits)
            taken = int(reached) - time
            counts[:, time + 1 : time + taken + 1] = np.asarray(history)[:taken].T
            time += taken
            status = _status(counts[:, time], setting.max_population)
            stepped(taken)
        if counts[:, time].min() == 0:
            break
        for species, population in enumerate(populations):
            occupancy = np.asarray(_occupancy(population, setting.cells))
            if time in frames:
                density[species, frames[time]] = _density(occupancy, setting)
            if time in averaged or status == CAPPED:
                structures[species].add(occupancy)
        if status == CAPPED:
            break
    stepped(setting.steps - time)

    structure, (q_max, contrast) = (
        np.full((2, setting.cells // 4), np.nan),
        np.full((2, 2, 1), np.nan),
    )
    if status in (COMPLETE, CAPPED):
        for species, measured in enumerate(structures):
            structure[species] = measured.factor
            q_max[species], contrast[species] = measured.q_max, measured.contrast
    positions = None
    if keep_positions:
        positions = [members(population).T * (setting.size / 2**32) for population in populations]
    return Realisation(
        status, time, counts, density, structure, q_max[:, 0], contrast[:, 0], positions
    )


def _scatter(start: int | np.ndarray, dim: int, random: np.random.Generator) -> np.ndarray:
    if isinstance(start, int):
        return random.integers(2**32, size=(dim, start), dtype=np.uint32)
    return start


def _status(counts: np.ndarray, cap: int) -> str:
    if counts.min() == 0:
        return PREDATORS_EXTINCT if counts[0] else PREY_EXTINCT
    return CAPPED if counts.max() > cap else COMPLETE


def _density(occupancy: np.ndarray, setting: Setting) -> np.ndarray:
    """Individuals for each unit of length or area, as in the mean-field model."""
    grouped = occupancy.reshape((setting.bins, setting.cells // setting.bins) * setting.dim)
    return grouped.sum((1, 3)[: setting.dim]) * (setting.bins / setting.size) ** setting.dim

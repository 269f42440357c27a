"""`simulate_individuals`."""

import sys
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxturing.errors import checked_seed, positive, warn, whole_number
from jaxturing.model import Model
from jaxturing.numerics.pointwise import cores
from jaxturing.progress import progress_bar
from jaxturing.simulation.individuals.realisation import CAPPED, Realisation, realise
from jaxturing.simulation.individuals.result import IndividualRuns, collect
from jaxturing.simulation.individuals.setting import (
    Setting,
    choose_cells,
    power_of_two,
    read_initial,
    read_params,
)

_FRAMES, _BINS = {1: 101, 2: 11}, {1: 512, 2: 128}
_MOST_STEPS, _MOST_REALISATIONS, _MOST_INDIVIDUALS = 10_000_000, 10_000, 250_000_000
# A realisation at the default cap can hold a gigabyte, so only a few run at once.
_MOST_THREADS = 4
_CROWD = 1_000_000


def simulate_individuals(
    model: Model | None = None,
    steps: int = 600,
    *,
    dim: int = 1,
    size: float = 1.0,
    sigma: float | None = None,
    initial: Mapping[str, Any] | None = None,
    realisations: int = 1,
    seed: int = 0,
    average: int = 20,
    frames: int | None = None,
    bins: int | None = None,
    cells: int | None = None,
    max_population: int = 50_000_000,
    keep_positions: bool = False,
    progress: bool = False,
) -> IndividualRuns:
    """Run Brigatti's predators and prey as individuals, on a ring or a torus.

    In each step everyone moves at random. A predator breeds with probability beta for each prey
    within L2, and dies with probability m. A prey breeds with probability r, and dies with
    probability alpha for each predator within L1 (Brigatti et al., "Pattern formation in a
    predator-prey system characterized by a spatial scale of interaction").

    Args:
        model: `brigatti`, with any parameters; by default its own.
        steps: How many steps to take.
        dim: 1 for a ring, 2 for a torus.
        size: The length of a side.
        sigma: The deviation of a step along each axis. It replaces `dn` and `dp` by σ²/2.
        initial: For `"prey"` or `"predator"`, a number to scatter at random, or positions with
            shape (individuals, dim). The default is the mean field's number.
        realisations: How many independent runs. Each is the same whatever their number.
        seed: Decides every random draw.
        average: The structure factor is the mean over this many last steps.
        frames: How many densities to keep; by default 101 on a ring and 11 on a torus.
        bins: Their bins a side, a power of two; by default up to 512 on a ring and 128 on a torus.
        cells: Neighbours are counted on this many a side; by default enough for the ranges.
        max_population: A realisation in which a species passes this stops, with a warning.
        keep_positions: Keep the last position of every individual.
        progress: Show a progress bar.

    Returns:
        The `IndividualRuns`. Extinction ends a realisation, and is no error: see their `status`.

    Example:
        A run starts from the mean field's m/(2·beta·L2) prey.

        >>> import jaxturing as jt
        >>> runs = jt.simulate_individuals(jt.load_model("brigatti", alpha=1e-3, beta=1e-3), 5)
        >>> runs.status, runs.counts["prey"].shape, int(runs.counts["prey"][0, 0])
        (('complete',), (1, 6), 2500)
    """
    params = read_params(model, sigma)
    dim, size = whole_number("dim", dim, 1, 2), positive("size", size)
    steps = whole_number("steps", steps, 1, _MOST_STEPS)
    cells = choose_cells(params, size, dim, cells)
    frames = _FRAMES[dim] if frames is None else whole_number("frames", frames, 1, _MOST_STEPS)
    setting = Setting(
        params=params,
        dim=dim,
        size=size,
        steps=steps,
        realisations=whole_number("realisations", realisations, 1, _MOST_REALISATIONS),
        seed=checked_seed(seed),
        frames=min(frames, steps + 1),
        average=min(whole_number("average", average, 1, _MOST_STEPS), steps),
        cells=cells,
        bins=min(_BINS[dim], cells) if bins is None else power_of_two("bins", bins, cells),
        max_population=whole_number("max_population", max_population, 1, _MOST_INDIVIDUALS),
    )
    starts, began = read_initial(initial, setting), time.perf_counter()
    crowd = sum(start for start in starts if isinstance(start, int))
    if progress and crowd > _CROWD:
        print(
            f"note: starting from {crowd:,} individuals, which a pattern can multiply many times. "
            "For a quicker run, raise alpha and beta by one factor.",
            file=sys.stderr,
        )
    outcomes = _realise_all(setting, starts, keep_positions, progress)
    runs = collect(setting, outcomes, time.perf_counter() - began)
    if problem := cap_message(runs):
        warn(problem)
    return runs


def cap_message(runs: IndividualRuns) -> str:
    """What to tell the user if any realisation reached the cap; otherwise empty."""
    ends = runs.end[np.array(runs.status) == CAPPED]
    if not ends.size:
        return ""
    return (
        f"{ends.size} of {runs.end.size} realisations passed the cap of "
        f"{runs._setting.max_population:,} individuals of one species and stopped, the first at "
        f"step {ends.min()}. Raise max_population (--max-population), or raise alpha and beta by "
        "one factor to scale the populations down."
    )


def _realise_all(
    setting: Setting, starts: Sequence[int | np.ndarray], keep_positions: bool, progress: bool
) -> list[Realisation]:
    """Realisations share one compiled program, and run side by side on the cores and devices.

    They burst at different times, so `vmap` would make each pay for the largest at every step.
    """
    devices, rules = jax.local_devices(), jax.device_get(setting.rules())
    threads = max(len(devices), min(cores(), _MOST_THREADS))
    done, abandoned = np.zeros(setting.realisations), threading.Event()

    def one(index: int) -> Realisation:
        def stepped(steps: int) -> None:
            if abandoned.is_set():
                raise CancelledError
            done[index] += steps
            show(done.sum())

        with jax.default_device(devices[index % len(devices)]):
            return realise(setting, jax.device_put(rules), starts, index, keep_positions, stepped)

    with progress_bar("individuals", setting.steps * setting.realisations, progress) as show:
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(one, range(setting.realisations)))
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)

"""The individual-based model beside plain NumPy: `python benchmarks/individuals.py`.

Both run the same algorithm on the ring with L1 = L2 = 0.1, where the numbers stay near their
start. Ours is timed through the public call, measurements included, after it has been compiled.
Exits 1 unless it is at least twice as fast, and at most 15 times slower at 10 times the size.
"""

import argparse
import itertools
import resource
import sys
import time
from collections.abc import Callable

import numpy as np

import jaxturing as jt

REACH, SIGMA, R, M = 0.1, 0.004, 0.5, 0.5


def with_numpy(count: int, steps: int, rate: float) -> float:
    """Exact neighbour counts by sort and searchsorted. Returns the mean number alive."""
    random = np.random.default_rng(0)

    def moved(x: np.ndarray) -> np.ndarray:
        x = x + SIGMA * random.standard_normal(len(x))
        return np.sort(x - np.floor(x))

    def near(x: np.ndarray, others: np.ndarray) -> np.ndarray:
        low, high = np.searchsorted(others, [REACH, 1 - REACH])
        ring = np.concatenate([others[high:] - 1, others, others[:low] + 1])
        return np.searchsorted(ring, x + REACH) - np.searchsorted(ring, x - REACH)

    def bred(x: np.ndarray, birth: np.ndarray | float, death: np.ndarray | float) -> np.ndarray:
        return np.repeat(x, 1 + (random.random(len(x)) < birth) - (random.random(len(x)) < death))

    (prey, predators), alive = random.random((2, count)), 0
    for _ in range(steps):
        prey, predators = moved(prey), moved(predators)
        predators = bred(predators, rate * near(predators, prey), M)
        prey = bred(prey, R, rate * near(prey, predators))
        alive += len(prey) + len(predators)
    return alive / steps


def with_jaxturing(count: int, steps: int, rate: float) -> float:
    model = jt.load_model("brigatti", r=R, m=M, alpha=rate, beta=rate, L1=REACH, L2=REACH)
    start = {"prey": count, "predator": count}
    runs = jt.simulate_individuals(model, steps, sigma=SIGMA, initial=start, frames=1, average=1)
    return float(sum(counts.mean() for counts in runs.counts.values()))


def cost(run: Callable[[int, int, float], float], count: int, steps: int) -> tuple[float, float]:
    """Nanoseconds for each individual and step: on the clock, and of processor time."""
    began = np.array([time.perf_counter(), time.process_time()])
    alive = run(count, steps, R / (2 * REACH * count))
    if abs(alive / (2 * count) - 1) > 0.1:
        sys.exit(f"{run.__name__} left the mean field: {alive:,.0f} alive, not {2 * count:,}")
    spent = np.array([time.perf_counter(), time.process_time()]) - began
    return tuple(1e9 * spent / (alive * steps))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[40_000, 400_000, 4_000_000])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("ns for each individual and step; the best of", arguments.repeats)
    print("each species   NumPy    ours  our CPU  speed-up  first call, s")
    ours, speed_ups = [], []
    for count in arguments.counts:
        steps = max(8, 8_000_000 // count)
        began = time.perf_counter()
        with_jaxturing(count, 1, R / (2 * REACH * count))
        first = time.perf_counter() - began
        trials = [
            [*cost(with_numpy, count, steps), *cost(with_jaxturing, count, steps)]
            for _ in range(arguments.repeats)
        ]
        peer, _, clock, processor = np.min(trials, axis=0)
        ours.append(clock)
        speed_ups.append(peer / clock)
        costs = f"{peer:7.1f} {clock:7.1f} {processor:8.1f}"
        print(f"{count:12,} {costs} {peer / clock:9.1f} {first:14.1f}")
    growth = [larger / smaller for smaller, larger in itertools.pairwise(ours)]
    print("cost for each individual, over that of the size before:", np.round(growth, 2))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"peak memory of both: {megabytes / (1024 if sys.platform == 'darwin' else 1):,.0f} MB")
    return int(min(speed_ups) < 2 or max(growth, default=1) > 1.5)


if __name__ == "__main__":
    sys.exit(main())

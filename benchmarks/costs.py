"""What gradients, larger grids and starting up cost, each beside its own baseline.

python benchmarks/costs.py [gradient] [scaling] [startup] [answers] [paper]
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import jax

import jaxturing as jt

GUIN = jt.load_model("guin", "fig5a")
SOLVERS = {"chebyshev": ("no-flux", "fd"), "exponential": ("periodic", "spectral")}


def best_of_three(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(4):
        began = perf_counter()
        jax.block_until_ready(work())
        times.append(perf_counter() - began)
    return min(times[1:])


def _gradient(solver: str) -> None:
    grid = jt.Grid((128, 128), 128.0, *SOLVERS[solver])

    def contrast(model: jt.Model) -> jax.Array:
        return jt.simulate(model, grid, 2000.0, state=(0.2, 0.4), frames=2).final["u"].var()

    forward, backward = jax.jit(contrast), jax.jit(jax.value_and_grad(contrast))
    run, both = best_of_three(lambda: forward(GUIN)), best_of_three(lambda: backward(GUIN))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{solver}: run {run:.2f} s, gradient {both:.2f} s ({both / run:.1f} runs), {peak:.2f} GB"
    )


def gradient() -> None:
    """All eight parameters of guin, 128×128 to t = 2000. A process each, for its peak memory."""
    for solver in SOLVERS:
        process = multiprocessing.get_context("spawn").Process(target=_gradient, args=(solver,))
        process.start()
        process.join()


def _nanoseconds_per_cell_step(solver: str, cells: int, steps: int = 20) -> float:
    grid = jt.Grid((cells, cells), float(cells), *SOLVERS[solver])
    seconds = best_of_three(lambda: jt.simulate(GUIN, grid, 2.0 * steps, dt=2.0, frames=2).final)
    return 1e9 * seconds / (steps * cells**2)


def scaling() -> None:
    """The same steps on ten times the cells."""
    for solver in SOLVERS:
        small, large = (_nanoseconds_per_cell_step(solver, cells) for cells in (200, 640))
        print(
            f"{solver}: {small:.0f} ns at 200², {large:.0f} ns at 640² ({large / small:.2f} times)"
        )


def _command(words: str, cache: str, program: tuple[str, ...] = ("-m", "jaxturing")) -> float:
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    command = [sys.executable, *program, *words.split()]
    began = perf_counter()
    subprocess.run(
        command, env=environment | {"XDG_CACHE_HOME": cache}, check=True, capture_output=True
    )
    return perf_counter() - began


def _twice(words: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        for attempt in ("first", "second"):
            seconds = _command(words, cache)
            stored = sum(path.is_file() for path in Path(cache).rglob("*"))
            print(f"{words}: {attempt} run {seconds:.2f} s, {stored} files in the cache")


def startup() -> None:
    """Whole commands, with an empty compilation cache and then again."""
    for words in ("--help", "simulate guin --shape 64 64 --time 100"):
        _twice(words)


THREE_SPECIES = """
[parameters]
Du = 1
Dv = 40
[equations]
u = "0.1 - u + u^2*v - 0.1*u*w/(1 + u) + Du*laplacian(u)"
v = "0.9 - u^2*v + Dv*laplacian(v)"
w = "0.5*(u - w) + 2*laplacian(w)"
"""


def answers() -> None:
    """A new three-species model with an empty cache, against starting JAX. The best of five."""
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "three.toml")).write_text(THREE_SPECIES)
        commands = [f"analyze {model}", f"threshold {model} Dv"]
        commands.append(f"fit {model} --wavelength 18 --free Du,Dv --no-simulate")
        bare = ("-c", "import jax.numpy as j; j.zeros(1)")
        turns = [
            [_command("", folder, bare)]
            + [_command(words, tempfile.mkdtemp(dir=folder)) for words in commands]
            for _ in range(5)
        ]
    start, *others = map(min, zip(*turns, strict=True))
    print(f"starting JAX: {start:.2f} s")
    for words, seconds in zip(commands, others, strict=True):
        print(f"{words.split()[0]}: {seconds:.2f} s, {seconds / start:.2f} times as long")


def paper() -> None:
    """The largest run of Guin's paper, as a whole command."""
    _twice("simulate guin --preset fig5a --time 10000")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gradient, scaling, startup, answers, paper)}
    for name in sys.argv[1:] or parts:
        print(f"\n{parts[name].__doc__}", flush=True)
        parts[name]()

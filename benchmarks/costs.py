"""What gradients, larger grids and starting up cost, each beside its own baseline.

python benchmarks/costs.py [PART ...] [--against COMMIT]
"""

import argparse
import ctypes
import math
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
import numpy as np
from release import ROOT, checked_out

import jaxturing as jt

GUIN = jt.load_model("guin", "fig5a")
GRIDS = {"stencil": ("no-flux", "fd"), "spectral": ("periodic", "spectral")}
SOURCES: dict[str, Path] = {"now": ROOT}
PHOTOGRAPH = (
    "fit guin inference/simulated_photograph.jpg --pixel-size 0.25 --pattern --set d22=14 "
    "--free gamma,d11,d22"
)
PY_PDE_STEPS = ("0.005", "0.003")  # its stability limit, and an error of 10⁻³


def seconds_of(work: Callable[[], Any]) -> float:
    began = perf_counter()
    jax.block_until_ready(work())
    return perf_counter() - began


def best_in_turn(*works: Callable[[], Any], rounds: int = 6) -> np.ndarray:
    """In turn, since a machine's speed drifts."""
    return np.min([list(map(seconds_of, works)) for _ in range(rounds)], axis=0)


def _in_each_source(call: str) -> None:
    """A process each, with no cache."""
    for label, source in SOURCES.items():
        paths = f"{source}{os.pathsep}{ROOT / 'benchmarks'}"
        environment = os.environ | {"PYTHONPATH": paths, "JAX_ENABLE_COMPILATION_CACHE": "false"}
        command = [sys.executable, "-c", f"import costs; costs.{call}"]
        done = subprocess.run(
            command, cwd=source, env=environment, capture_output=True, text=True, check=True
        )
        logged = len(done.stderr.splitlines())
        print(f"{label}: {done.stdout.strip()}; {logged} lines logged", flush=True)


def _contrast(grid: jt.Grid, time: float) -> Callable[[jt.Model], jax.Array]:
    return lambda m: jt.simulate(m, grid, time, state=(0.2, 0.4), frames=2).final["u"].var()


def _gradient(kind: str) -> None:
    contrast = _contrast(jt.Grid((128, 128), 128.0, *GRIDS[kind]), 2000.0)
    forward, backward = jax.jit(contrast), jax.jit(jax.value_and_grad(contrast))
    first = seconds_of(lambda: backward(GUIN))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    run, both = best_in_turn(lambda: forward(GUIN), lambda: backward(GUIN))
    print(
        f"{kind}: run {run:.2f} s, gradient {both:.2f} s ({both / run:.1f} runs), {peak:.2f} GB, "
        f"compiling {first - both:.0f} s"
    )


def gradient() -> None:
    """All eight parameters of guin, 128×128 to t = 2000."""
    for kind in GRIDS:
        _in_each_source(f"_gradient({kind!r})")


def _batch_of_gradients(kind: str) -> None:
    contrast = _contrast(jt.Grid((32, 32), 32.0, *GRIDS[kind]), 200.0)
    batch = jax.jit(jax.vmap(jax.grad(lambda d22: contrast(GUIN.set(d22=d22)))))
    first, again = (seconds_of(lambda: batch(np.linspace(6, 9, 8))) for _ in range(2))
    print(f"{kind}: compiling {first - again:.1f} s, running {again:.2f} s")


def batch() -> None:
    """vmap(grad(simulate)) over 8 values of d22, 32×32 to t = 200."""
    for kind in GRIDS:
        _in_each_source(f"_batch_of_gradients({kind!r})")


def _fixed_steps(grid: jt.Grid, solver: str, dt: float, steps: int) -> Callable[[], Any]:
    return lambda: jt.simulate(GUIN, grid, dt * steps, dt=dt, solver=solver, frames=2).final


def scaling() -> None:
    """The same 32 steps on ten times the cells."""
    for kind, solver in (
        ("stencil", "exponential"),
        ("spectral", "exponential"),
        ("stencil", "chebyshev"),
    ):
        sides = np.array([200, 640])
        grids = [jt.Grid((n, n), float(n), *GRIDS[kind]) for n in sides.tolist()]
        seconds = best_in_turn(*(_fixed_steps(grid, solver, 2.0, 32) for grid in grids), rounds=4)
        small, large = 1e9 * seconds / (32 * sides**2)
        print(
            f"{solver}, {kind}: {small:.0f} ns a cell and step at 200², {large:.0f} ns at 640² "
            f"({large / small:.2f} times)"
        )


def stencil() -> None:
    """One evaluation of guin's rates for a cell, with its share of a step, beside plain C's."""
    from jaxturing.simulation.solvers.chebyshev import stages_needed

    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder, "stencil.so"), ROOT / "benchmarks" / "stencil.c"
        options = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *options, source, "-o", library], check=True)
        run = ctypes.CDLL(library).run
    names = ("epsilon", "alpha", "gamma", "delta", "d11", "d12", "d21", "d22")
    values = np.array([GUIN.params[name] for name in names], float)
    for n in (200, 640):
        grid, fields = jt.Grid((n, n), boundary="no-flux"), np.zeros((4, n + 2, n + 2))
        start = jt.simulate(GUIN, grid, 1e-9, frames=2).final
        fields[:2, 1:-1, 1:-1] = list(start.values())

        def in_c(fields: np.ndarray = fields, n: int = n) -> None:
            run(fields.ctypes, values.ctypes, n, ctypes.c_double(0.02), 250)

        in_c()
        ours = jt.simulate(GUIN, grid, 10.0, initial=start, frames=2).final["u"]
        assert np.std(fields[0, 1:-1, 1:-1] - ours) < 0.02 * ours.std()
        stages = 2 * math.ceil((stages_needed(2.0 * (8 * 6.1 + 1)) - 1) / 2) + 1
        works = [in_c, *(_fixed_steps(grid, s, 2.0, 32) for s in ("chebyshev", "exponential"))]
        counts = np.array([500, 32 * stages, 32 * 8]) * n**2
        c, chebyshev, exponential = 1e9 * best_in_turn(*works, rounds=4) / counts
        print(f"{n}²: C {c:.1f} ns, chebyshev {chebyshev:.1f} ns, exponential {exponential:.0f} ns")


def _command(words: str, cache: str, program: tuple[str, ...] = ("-m", "jaxturing")) -> float:
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    command = [sys.executable, *program, *words.split()]
    began = perf_counter()
    subprocess.run(
        command,
        cwd=ROOT,
        env=environment | {"XDG_CACHE_HOME": cache},
        check=True,
        capture_output=True,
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
    for words in ("--help", "simulate guin --preset fig5a --time 10000", PHOTOGRAPH):
        _twice(words)


def first_run() -> None:
    """A newcomer's run with an empty cache, beside py-pde's whole script. The median of five."""
    words = "simulate schnakenberg --shape 72 72 --size 70 --time 100"
    script = (str(ROOT / "benchmarks" / "first_run_py_pde.py"),)
    turns = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            ours = [_command(words, cache) for _ in range(2)]
            turns.append([*ours, *(_command(dt, cache, script) for dt in PY_PDE_STEPS)])
    labels = ["jaxturing", "again", *(f"py-pde with dt = {dt}" for dt in PY_PDE_STEPS)]
    for label, seconds in zip(labels, np.median(turns, axis=0), strict=True):
        print(f"{label}: {seconds:.2f} s")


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


if __name__ == "__main__":
    every = (gradient, batch, scaling, stencil, first_run, startup, answers)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--against", metavar="COMMIT", help="time that commit's gradients too")
    arguments = parser.parse_args()
    with checked_out(arguments.against) as earlier:
        SOURCES |= {arguments.against: earlier} if earlier else {}
        for name in arguments.parts or parts:
            print(f"\n{parts[name].__doc__}", flush=True)
            parts[name]()

"""256 `guin` simulations of 64×64: a sweep, a loop of compiled `simulate` calls, and py-pde.

    python benchmarks/sweep_simulation.py [--time 500] [--loop 256] [--sample 4] [--against COMMIT]

All start from the same fields. No time includes compilation, except where py-pde's says so.
Exits 1 unless the sweep beats the loop, is 10 times faster than py-pde, and agrees with both.
"""

import argparse
import os
import subprocess
import sys
from time import perf_counter
from typing import Any

import jax
import numpy as np
import pde
from release import checked_out

import jaxturing as jt

GUIN, GRID = jt.load_model("guin"), jt.Grid((64, 64), boundary="no-flux")
VARY = {"gamma": (0.1, 0.25, 16), "d22": (6, 40, 16)}


def with_py_pde(model: jt.Model, start: list, time: float) -> tuple[np.ndarray, float, float]:
    """Euler just inside its stability limit. Returns u, and the seconds to compile and to step."""
    began, p = perf_counter(), {name: float(value) for name, value in model.params.items()}
    predation = "{epsilon}*u*v/(u + {alpha})"
    rates = {
        "u": "u*(1 - u) - " + predation + " + laplace({d11}*u + {d12}*v)",
        "v": predation + " - {gamma}*v - {delta}*v**2 + laplace({d21}*u + {d22}*v)",
    }
    equation = pde.PDE({k: rate.format(**p) for k, rate in rates.items()}, bc={"derivative": 0})
    grid = pde.UnitGrid(list(GRID.shape))
    state = pde.FieldCollection([pde.ScalarField(grid, field) for field in start])
    dt = time / np.ceil(time * (8 * p["d22"] + 1) / 2)
    stepper = pde.solvers.EulerSolver(equation, backend="numba").make_stepper(state, dt)
    stepper(state.copy(), 0.0, dt)
    compiled = perf_counter()
    stepper(state, 0.0, time)
    return state.data[0], compiled - began, perf_counter() - compiled


def timed_sweep(time: float, **options: Any) -> tuple[Any, float]:
    """Returns the results by member."""
    jt.sweep(GUIN, {"gamma": [0.2], "d22": [6]}, grid=GRID, time=time, **options)
    began = perf_counter()
    result = jt.sweep(GUIN, VARY, grid=GRID, time=time, fields=True, **options)
    return result.data.stack(member=list(VARY)), perf_counter() - began


def sweep_at(commit: str, time: float) -> tuple[np.ndarray, float]:
    script = (
        f"import numpy, sweep_simulation; cells, seconds = sweep_simulation.timed_sweep({time}); "
        "numpy.save('u.npy', cells.final_u); print(seconds)"
    )
    with checked_out(commit) as source:
        environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{sys.path[0]}"}
        printed = subprocess.check_output(
            [sys.executable, "-c", script], cwd=source, env=environment
        )
        return np.load(source / "u.npy"), float(printed)


def race(commit: str, time: float) -> None:
    """Against an earlier commit. Errors are those of members that form a pattern."""
    exact = timed_sweep(time, rtol=1e-6)[0]
    formed = np.isfinite(exact.wavelength.values)
    reference = exact.final_u.values[..., formed]

    def show(label: str, u: np.ndarray, seconds: float) -> None:
        errors = np.sqrt(((u[..., formed] - reference) ** 2).mean((0, 1))) / reference.std((0, 1))
        median, high = np.percentile(errors, [50, 90])
        print(f"{label:42}{seconds:8.1f} s; median error {median:.0e}, 90% below {high:.0e}")

    for options in ({}, {"rtol": 1e-2}, {"rtol": 3e-2}, {"rtol": 1e-2, "dtype": "float32"}):
        if not options or "dtype" in options:  # twice, as a machine's speed drifts
            show(f"sweep at {commit}", *sweep_at(commit, time))
        cells, seconds = timed_sweep(time, **options)
        label = ", ".join(f"{name} {value}" for name, value in options.items()) or "default"
        show(f"sweep, {label}", cells.final_u.values, seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--time", type=float, default=500)
    parser.add_argument("--loop", type=int, default=256, help="runs given to the loop")
    parser.add_argument("--sample", type=int, default=4, help="runs given to py-pde")
    parser.add_argument("--against", metavar="COMMIT", help="race that commit's sweep instead")
    options = parser.parse_args()
    time = options.time
    if options.against:
        race(options.against, time)
        return 0
    cells, swept = timed_sweep(time)

    @jax.jit
    def compiled(model: jt.Model, state: jax.Array, seed: jax.Array) -> jax.Array:
        return jt.simulate(model, GRID, time, state=state, seed=seed, frames=2).fields

    def member(number: int) -> tuple:
        """The loop is handed each uniform state, which the sweep has to find."""
        cell = cells.isel(member=number)
        state = np.array([cell.state_u, cell.state_v])
        return GUIN.set({name: float(cell[name]) for name in VARY}), state, int(cell.run_seed)

    def spread(count: int) -> np.ndarray:
        """With every d22, which decides the cost, as well represented as `count` allows."""
        order = np.arange(256).reshape(16, 16).T.ravel()
        return order[((np.arange(count) + 0.5) * 256 / count).astype(int)]

    def error(number: int, field: np.ndarray) -> float:
        return float(np.std(cells.final_u[..., number].values - field) / np.std(field))

    members = {number: member(number) for number in spread(options.loop)}
    jax.block_until_ready(compiled(*member(0)))
    began = perf_counter()
    finals = {number: np.asarray(compiled(*given)["u"])[-1] for number, given in members.items()}
    loop = (perf_counter() - began) * 256 / options.loop
    loop_error = max(error(*pair) for pair in finals.items())

    rows = []
    for number in spread(options.sample):
        start = [np.array(frames[0]) for frames in compiled(*member(number)).values()]
        field, *seconds = with_py_pde(member(number)[0], start, time)
        rows.append([error(number, field), *seconds])
    _, compiling, stepping = 256 * np.mean(rows, axis=0)
    peer_error = np.max(rows, axis=0)[0]

    print(f"{'sweep, with wavelengths and classes':42}{swept:8.1f} s")
    for label, seconds, difference in (
        (f"loop of compiled simulate, from {options.loop}", loop, loop_error),
        (f"loop over py-pde, from {options.sample}", compiling + stepping, peer_error),
        ("the same, less its compilation of each", stepping, peer_error),
    ):
        print(
            f"{label:42}{seconds:8.1f} s {seconds / swept:6.1f} times; differs by {difference:.0e}"
        )
    fast = loop > swept and stepping >= 10 * swept
    return int(not (fast and loop_error < 1e-6 and peer_error < 0.05))


if __name__ == "__main__":
    sys.exit(main())

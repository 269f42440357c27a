"""Times whole commands that follow patterns, and a large steady state beside SciPy's.

    python benchmarks/continuation.py

Each runs in a process of its own with an empty cache. No Python package computes a balloon, so
only the steady state has a peer: Newton's method with sparse LU factors, and ARPACK.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COMMANDS = [
    "balloon schnakenberg dv --range 5 100 --dim 1",
    "balloon guin d22 --range 4 40 --dim 1",
    "balloon anguelov beta --range 0.05 10 --dim 1",
    "balloon klausmeier a --range 0.3 3.5 --dim 1",
    "balloon guin d22 --range 4 40 --dim 2",
    "bifurcation guin d22 --continue --kind hexagons --switch 0 --step 0.007",
    "bifurcation schnakenberg dv --continue --kind hexagons --switch 0 --step 0.02",
]
CELLS, SIDE = 256, 60.0


def measured(*arguments: str) -> tuple[str, str]:
    """The output, and the time and the peak of memory."""
    with tempfile.TemporaryDirectory() as cache:
        began, environment = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": cache}
        child = subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.PIPE, env=environment, text=True
        )
        assert child.stdout is not None
        output, (_, status, usage) = child.stdout.read(), os.wait4(child.pid, 0)
    assert status == 0, arguments
    return output, f"{time.perf_counter() - began:5.1f} s {usage.ru_maxrss / 2**20:5.2f} GiB"


def ours(near: np.ndarray) -> float:
    import jaxturing as jt

    return jt.equilibrium(
        jt.load_model("schnakenberg"), jt.Grid((CELLS, CELLS), SIDE), near
    ).growth_rate


def scipys(near: np.ndarray) -> float:
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, eigs, splu

    shift = sparse.eye_array(CELLS, k=1) + sparse.eye_array(CELLS, k=1 - CELLS)
    line = (shift + shift.T - 2 * sparse.eye_array(CELLS)) * (CELLS / SIDE) ** 2
    diffusion = sparse.kron(sparse.diags_array([1.0, 40.0]), sparse.kronsum(line, line))
    y, offset = near.ravel(), 1e-6  # keeps the sliding pattern's matrix regular
    for _ in range(20):
        u, v = y.reshape(2, -1)
        rates = diffusion @ y + np.append(0.1 - u + u**2 * v, 0.9 - u**2 * v)
        rows = [[2 * u * v - 1 - offset, u**2], [-2 * u * v, -(u**2) - offset]]
        jacobian = diffusion + sparse.block_array([[*map(sparse.diags_array, row)] for row in rows])
        solve = splu(jacobian.tocsc(), "MMD_AT_PLUS_A").solve
        y = y - (step := solve(rates))
        if abs(step).max() < 1e-5:
            break
    values = 1 / eigs(LinearOperator(jacobian.shape, solve), 6, return_eigenvectors=False) + offset
    return float(np.sort(values.real)[-3])  # the first two are the sliding


def main() -> None:
    for command in COMMANDS:
        output, cost = measured("-m", "jaxturing", *command.split(), "--json")
        points = [len(branch["points"]) for branch in json.loads(output).get("branches", [])[1:]]
        print(cost, command, *[f"({points} points)"] * bool(points), flush=True)
    import jaxturing as jt

    run = jt.simulate(jt.load_model("schnakenberg"), jt.Grid((CELLS, CELLS), SIDE), 3000, frames=2)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "near.npy"), np.stack(list(run.final.values())))
        for name in ("ours", "scipys"):
            output, cost = measured(__file__, name, str(path))
            print(cost, f"steady spots on {CELLS}², {name}: growth rate {float(output):.6f}")


if __name__ == "__main__":
    print({"ours": ours, "scipys": scipys}[sys.argv[1]](np.load(sys.argv[2]))) if sys.argv[
        1:
    ] else main()

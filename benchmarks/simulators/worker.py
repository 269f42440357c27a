"""Contenders in processes of their own: an earlier commit of jaxturing, or a whole script."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from cases import CASES
from contenders import Contender, Solve, ours, peers_for, solvers_for

HERE = Path(__file__).resolve()


def _environment(cache: str, source: Path | None) -> dict[str, str]:
    kept = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    return kept | {"XDG_CACHE_HOME": cache} | ({"PYTHONPATH": str(source)} if source else {})


def whole_script(case: str, name: str, setting: float, source: Path | None) -> float:
    """The seconds from a new process with an empty cache to the result."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, HERE, case, name, Path(folder, "u.npy")]
        began, line = perf_counter(), f"{setting} {CASES[case].time}\n".encode()
        subprocess.run(
            command, input=line, env=_environment(folder, source), check=True, capture_output=True
        )
        return perf_counter() - began


@contextmanager
def earlier(case: str, source: Path, commit: str) -> Iterator[Contender]:
    """The default solver of the package in `source`."""
    now = ours(CASES[case])
    with tempfile.TemporaryDirectory() as folder:
        result, pipes = Path(folder, "u.npy"), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [sys.executable, HERE, case, now.name, result]
        with subprocess.Popen(
            command, env=_environment(folder, source), text=True, **pipes
        ) as worker:

            def solve(rtol: float, time: float) -> Any:
                print(rtol, time, file=worker.stdin, flush=True)
                if not worker.stdout.readline():
                    raise RuntimeError(f"the run at {commit} failed")
                return np.load(result)

            def build() -> Solve:
                worker.stdout.readline()
                return solve

            yield now._replace(name=f"{now.name} at {commit}", build=build)


if __name__ == "__main__":
    case, name, result = CASES[sys.argv[1]], *sys.argv[2:]
    field = [ours(case, solver) for solver in solvers_for(case)] + peers_for(case)
    (contender,) = (c for c in field if c.name == name)
    if name.startswith("jaxturing"):
        import jaxturing

        assert jaxturing.simulate  # imported before anything is timed
    print("ready", flush=True)
    for line in sys.stdin:
        np.save(result, contender.solve(*map(float, line.split())))
        print("done", flush=True)

"""An earlier commit of jaxturing as a contender, in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from cases import CASES
from contenders import Contender, ours

HERE = Path(__file__).resolve()


@contextmanager
def earlier(commit: str, case: str, solvers: list[str | None]) -> Iterator[list[Contender]]:
    """`ours` for each of `solvers`, as they were at `commit`."""
    archive = subprocess.check_output(["git", "archive", commit, "jaxturing"], cwd=HERE.parents[2])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        result, pipes = Path(folder, "u.npy"), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command, environment = [sys.executable, HERE, case, result], {"PYTHONPATH": folder}
        with subprocess.Popen(command, env=os.environ | environment, text=True, **pipes) as worker:
            worker.stdout.readline()

            def remote(solver: str | None) -> Contender:
                def solve(rtol: float, time: float) -> Any:
                    print(solver or "-", rtol, time, file=worker.stdin, flush=True)
                    if not worker.stdout.readline():
                        raise RuntimeError(f"the run at {commit} failed")
                    return np.load(result)

                now = ours(CASES[case], solver)
                return now._replace(name=f"{now.name} at {commit}", solve=solve)

            yield [remote(solver) for solver in solvers]


if __name__ == "__main__":
    print("ready", flush=True)
    for line in sys.stdin:
        solver, rtol, time = line.split()
        contender = ours(CASES[sys.argv[1]], None if solver == "-" else solver)
        np.save(sys.argv[2], contender.solve(float(rtol), float(time)))
        print("done", flush=True)

"""The run time of three models written as files, against the built-in ones.

python benchmarks/model_files.py
"""

import time
from pathlib import Path

import numpy as np

import jaxturing as jt

EXAMPLES = Path(__file__).resolve().parents[1] / "tests" / "models" / "examples"
CASES = {
    "guin": (jt.Grid((200, 200), 200.0, "no-flux"), 500),
    "brigatti": (jt.Grid(512, 1.0), 80),
    "anguelov": (jt.Grid(512, 40.0), 200),
}
REPEATS = 5


def timed(model: jt.Model, grid: jt.Grid, end: float) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    final = np.stack(list(jt.simulate(model, grid, end, frames=2).final.values()))
    return time.perf_counter() - began, final


def main() -> None:
    print("model      built-in s   file s   ratio   relative difference")
    for name, (grid, end) in CASES.items():
        models = jt.load_model(name), jt.load_model(EXAMPLES / f"{name}.toml")
        theirs, ours = (timed(model, grid, end)[1] for model in models)  # compiles
        seconds = [[timed(model, grid, end)[0] for model in models] for _ in range(REPEATS)]
        built_in, file = np.median(seconds, axis=0)
        difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
        print(f"{name:10} {built_in:10.3f} {file:8.3f} {file / built_in:7.2f}   {difference:.0e}")


if __name__ == "__main__":
    main()

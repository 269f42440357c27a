"""Writes version1.zip: unfinished runs and sweeps, with their models. Run it on commit 5bd1e35."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import jaxturing as jt
from jaxturing.simulation.checkpoint import DiskJournal
from jaxturing.sweeps import local
from jaxturing.sweeps.disk import ZarrStore

LOGISTIC = """import jaxturing as jt
def logistic(y, p, space):
    return p.r * y[0] * (1 - y[0]) + space.diffusion(1 + y[0], y[0])
model = jt.Model(logistic, ["u"], {"r": 1.0})
"""
CROWDING = """[parameters]
r = 1.0
[equations]
u = "r*u*(1 - convolve(top_hat(2), u)^1.5) + div((1 + u)*grad(u))"
"""


@contextlib.contextmanager
def interrupted(owner, method, after):
    original, calls = getattr(owner, method), []

    def counted(*arguments):
        if len(calls) == after:
            raise KeyboardInterrupt
        calls.append(original(*arguments))

    setattr(owner, method, counted)
    with contextlib.suppress(KeyboardInterrupt):
        yield
    setattr(owner, method, original)


def write():
    Path("logistic.py").write_text(LOGISTIC)
    Path("crowding.toml").write_text(CROWDING)
    logistic, crowding, guin = map(jt.load_model, ("logistic.py", "crowding.toml", "guin"))
    line, ramp = jt.Grid(8), np.linspace(0.1, 0.8, 8)[None]
    walled = jt.Grid((4, 3), (8, 6), ("fixed", "no-flux"), values={"u": 0.5})
    runs = {
        "python": (logistic, line, {"initial": [0.1]}),
        "walled": (jt.load_model("schnakenberg", a=0.25, b=0.75), walled, {"seed": 3}),
        "single": (crowding, line, {"initial": ramp, "dtype": "float32"}),
        "noisy": (crowding, line, {"initial": ramp, "noise": 0.01, "seed": 5}),
        "fixed_step": (crowding, line, {"initial": ramp, "solver": "tsit5", "dt": 0.01}),
    }
    for name, (model, grid, options) in runs.items():
        with interrupted(DiskJournal, "add", 2):
            jt.simulate(model, grid, 2, frames=3, out=f"{name}.nc", **options)
    simulated = {"grid": line, "time": 2, "initial": ramp}
    sweeps = {
        "guin": (guin, {"gamma": (0.05, 0.4, 8), "d22": (1, 40, 6, "log")}, {"chunk": 24}),
        "file": (crowding, {"r": [1, 2]}, {"chunk": 1, **simulated}),
        "python": (logistic, {"r": [1, 2]}, {"chunk": 1, **simulated}),
    }
    local.thread_count = lambda: 1
    for name, (model, vary, options) in sweeps.items():
        with interrupted(ZarrStore, "write", 1):
            jt.sweep(model, vary, out=f"{name}.zarr", **options)


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name("version1")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write()
        shutil.make_archive(str(archive), "zip")

"""Sweeps of two, three and five species against vectorised NumPy, and two more against a release.

    python benchmarks/sweep_analysis.py [--against COMMIT]

NumPy finds one state by Newton's method and calls `eigvals` at 200 wavenumbers. Its time is
proportional to the number of sets, so it is timed on a sample of them. Rivals take turns, the best
of three counts, and compilation is left out. Exits 1 if a target is missed.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import jaxturing as jt

WAVENUMBERS = np.linspace(0, 2, 200)
CHAIN = np.array([0.5, 2.0, 0.7]), np.array([2.0, 0.3, 5.0])  # further species' rates, diffusion
TURNS = 3


def guin_design(millions: int) -> dict[str, tuple]:
    return {"alpha": (0.2, 0.6, 100 * millions), "gamma": (0.05, 0.5, 100), "d22": (1, 40, 100)}


def fastest_growth(jacobian: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    matrices = jacobian[:, None] - WAVENUMBERS[:, None, None] ** 2 * diffusion[:, None]
    return np.linalg.eigvals(matrices).real.max(axis=(1, 2))


def guin_by_numpy(alpha: np.ndarray, gamma: np.ndarray, d22: np.ndarray) -> np.ndarray:
    p = jt.load_model("guin").params
    u, v = np.full_like(alpha, 0.2), np.full_like(alpha, 0.4)
    for _ in range(30):
        # Per-capita rates, which keeps Newton's method off the states with an extinct species.
        share = p.epsilon / (u + alpha)
        f, g = 1 - u - share * v, share * u - gamma - p.delta * v
        a, b, c, d = share * v / (u + alpha) - 1, -share, share * alpha / (u + alpha), -p.delta
        du, dv = (d * f - b * g) / (a * d - b * c), (a * g - c * f) / (a * d - b * c)
        if max(np.abs(du).max(), np.abs(dv).max()) < 1e-12:
            break
        u, v = np.clip(u - du, u / 2, u * 2), np.clip(v - dv, v / 2, v * 2)
    jacobian = np.stack([u * a, u * b, v * c, v * d], axis=-1).reshape(-1, 2, 2)
    diffusion = np.stack(np.broadcast_arrays(p.d11, p.d12, p.d21, d22), axis=-1)
    return fastest_growth(jacobian, diffusion.reshape(-1, 2, 2))


def chain_model(n: int) -> jt.Model:
    """Schnakenberg's pair, whose activator feeds a chain of species. The last one inhibits it."""

    def rates(y: tuple, p: Any, space: jt.Space) -> list:
        u, v = y[:2]
        pair = [
            p.a - u + u**2 * v - 0.1 * u * y[-1] + space.laplacian(u),
            0.9 - u**2 * v + p.dv * space.laplacian(v),
        ]
        links = zip((u, *y[2:]), y[2:], *CHAIN, strict=False)
        return pair + [rate * (old - new) + d * space.laplacian(new) for old, new, rate, d in links]

    return jt.Model(rates, tuple("uvwxy")[:n], {"a": 0.1, "dv": 40.0})


def chain_by_numpy(n: int, a: np.ndarray, dv: np.ndarray) -> np.ndarray:
    u = (np.sqrt(1 + 0.4 * (a + 0.9)) - 1) / 0.2
    jacobian, links = np.zeros((len(a), n, n)), np.arange(2, n)
    jacobian[:, 0, 0], jacobian[:, 0, 1], jacobian[:, 0, -1] = 1.8 / u - 1 - 0.1 * u, u**2, -0.1 * u
    jacobian[:, 1, 0], jacobian[:, 1, 1] = -1.8 / u, -(u**2)
    jacobian[:, links, links] = -CHAIN[0][: n - 2]
    jacobian[:, links, [0, *links[:-1]]] = CHAIN[0][: n - 2]
    diffusion = np.stack(np.broadcast_arrays(1.0, dv, *CHAIN[1][: n - 2]), axis=-1)
    return fastest_growth(jacobian, diffusion[:, None] * np.eye(n))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = perf_counter()
    result = work()
    return perf_counter() - began, result


def race(label: str, model: jt.Model, vary: dict, peer: Callable, sample: int, goal: int) -> bool:
    first, result = timed(lambda: jt.sweep(model, vary))
    shape = result["regime"].shape
    places = np.random.default_rng(0).integers(shape, size=(sample, len(shape))).T
    sets = [result[name][place] for name, place in zip(vary, places, strict=True)]
    ours = theirs = np.inf
    for _ in range(TURNS):
        seconds, growth = timed(lambda: peer(*sets))
        theirs = min(theirs, seconds / sample)
        ours = min(ours, timed(lambda: jt.sweep(model, vary))[0] / np.prod(shape))
    # NumPy's grid of wavenumbers misses the very top of each peak.
    agreeing = np.mean(np.abs(result["growth_rate"][tuple(places)] - growth) < 1e-3)
    print(
        f"{label:14}{np.prod(shape):>10,} sets {ours * 1e6:7.2f} µs each, NumPy "
        f"{theirs * 1e6:6.0f}: {theirs / ours:5.1f} times faster (target {goal}); "
        f"{agreeing:.2%} agree; first call {first:.0f} s"
    )
    return theirs >= goal * ours and agreeing > 0.999


# Run by both this code and the release. For each line of input it prints a sweep's time.
RIVAL = """
import sys, time, jaxturing as jt
model, vary, options = {
    "brigatti": ("brigatti", {"L1": (0.02, 0.15, 400), "dn": (1e-6, 1e-4, 250, "log")}, {}),
    "--threshold": ("guin", {"alpha": (0.2, 0.6, 100), "gamma": (0.05, 0.5, 100)},
                    {"threshold": "d22"}),
}[sys.argv[1]]
for _ in sys.stdin:
    began = time.perf_counter()
    jt.sweep(jt.load_model(model), vary, **options)
    print(time.perf_counter() - began, flush=True)
"""


def against_release(label: str, release: Path) -> bool:
    def start(folder: Path) -> subprocess.Popen:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        env = os.environ | {"PYTHONPATH": str(folder)}
        return subprocess.Popen([sys.executable, "-c", RIVAL, label], cwd=folder, env=env, **pipes)

    def turn(process: Any) -> float:
        print(file=process.stdin)
        return float(process.stdout.readline())

    with start(Path(jt.__file__).parents[1]) as now, start(release) as old:
        ours, theirs = np.min([(turn(now), turn(old)) for _ in range(TURNS + 1)], axis=0)
    print(
        f"{label:14}{ours:.2f} s, the release {theirs:.2f}: {theirs / ours:.1f} times (target 10)"
    )
    return theirs >= 10 * ours


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", metavar="COMMIT", help="a release in this repository")
    commit, guin = parser.parse_args().against, jt.load_model("guin")
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = timed(lambda: jt.sweep(guin, guin_design(10), out=Path(folder, "s.zarr")))
        unit = 1 if sys.platform == "darwin" else 1024
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
        print(f"ten million guin sets to a store: {seconds:.1f} s with compiling, {peak:.2f} GB")
        met = [peak < 1, race("guin", guin, guin_design(1), guin_by_numpy, 4000, 300)]
        for n, points, goal in ((3, 500, 20), (5, 200, 5)):
            vary = {"a": (0.02, 0.5, points), "dv": (1, 100, points)}
            peer = lambda *sets, n=n: chain_by_numpy(n, *sets)  # noqa: E731
            met.append(race(f"{n} species", chain_model(n), vary, peer, 1000, goal))
        if commit:
            archive = subprocess.run(["git", "archive", commit], capture_output=True, check=True)
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            met += [against_release(label, Path(folder)) for label in ("brigatti", "--threshold")]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())

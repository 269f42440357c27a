"""A million `guin` sets against vectorised NumPy, and ten million against one.

    python benchmarks/sweep_analysis.py [--sample 20000]

NumPy's time is proportional to the number of sets, so it is timed on a random sample of them.
Exits 1 unless the sweep is 100 times faster and agrees, and ten million sets take at most 11 times
as long as one million, in under 2 GB.
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import jaxturing as jt

GUIN = jt.load_model("guin")
WAVENUMBERS = np.linspace(0, 2, 200)


def design(millions: int) -> dict[str, tuple]:
    return {"alpha": (0.2, 0.6, 100 * millions), "gamma": (0.05, 0.5, 100), "d22": (1, 40, 100)}


def with_numpy(alpha: np.ndarray, gamma: np.ndarray, d22: np.ndarray) -> np.ndarray:
    """The fastest growth rate, by Newton's method from the default state, then `eigvals`."""
    p = GUIN.params
    delta, epsilon, d11, d12, d21 = p.delta, p.epsilon, p.d11, p.d12, p.d21
    u, v = np.full_like(alpha, 0.2), np.full_like(alpha, 0.4)
    for _ in range(30):
        # Per-capita rates, which keeps Newton's method off the states with an extinct species.
        f, g = 1 - u - epsilon * v / (u + alpha), epsilon * u / (u + alpha) - gamma - delta * v
        a, b = epsilon * v / (u + alpha) ** 2 - 1, -epsilon / (u + alpha)
        c, d = epsilon * alpha / (u + alpha) ** 2, -delta
        du, dv = (d * f - b * g) / (a * d - b * c), (a * g - c * f) / (a * d - b * c)
        if max(np.abs(du).max(), np.abs(dv).max()) < 1e-12:
            break
        u, v = np.clip(u - du, u / 2, u * 2), np.clip(v - dv, v / 2, v * 2)
    jacobian = np.stack([u * a, u * b, v * c, v * d], axis=-1).reshape(-1, 1, 2, 2)
    diffusion = np.stack(np.broadcast_arrays(d11, d12, d21, d22), axis=-1).reshape(-1, 1, 2, 2)
    matrices = jacobian - WAVENUMBERS[:, None, None] ** 2 * diffusion
    return np.linalg.eigvals(matrices).real.max(axis=(1, 2))


def timed(millions: int, stored: bool, repeats: int) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        result = None
        with tempfile.TemporaryDirectory() as folder:
            began = perf_counter()
            result = jt.sweep(
                GUIN, design(millions), out=Path(folder, "s.zarr") if stored else None
            )
            seconds.append(perf_counter() - began)
    return float(np.median(seconds)), result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sample", type=int, default=20_000, help="sets given to NumPy")
    sample = parser.parse_args().sample
    first, _ = timed(1, False, 1)
    warm, result = timed(1, False, 3)
    places = np.random.default_rng(0).integers(100, size=(3, sample))
    sets = np.array([result[name][place] for name, place in zip(design(1), places, strict=True)])
    began = perf_counter()
    growth = np.concatenate([with_numpy(*part) for part in np.array_split(sets, 10, axis=1)])
    numpy = (perf_counter() - began) * 1e6 / sample
    # NumPy's grid of wavenumbers misses the very top of each peak.
    agreeing = np.mean(np.abs(result["growth_rate"][tuple(places)] - growth) < 1e-4)
    one, ten = timed(1, True, 3)[0], timed(10, True, 1)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )

    print(f"NumPy, a million sets, from {sample:,}  {numpy:7.1f} s, {agreeing:.2%} agree")
    for label, seconds in (("first call", first), ("in memory", warm), ("to a store", one)):
        gain = numpy / seconds
        print(f"sweep, a million sets, {label:12} {seconds:7.2f} s, {gain:.0f} times faster")
    print(f"sweep, ten million, to a store      {ten:7.2f} s, {ten / one:.1f} times as long")
    print(f"peak memory                         {peak / 1e9:7.2f} GB")
    return int(not (numpy >= 100 * warm and agreeing > 0.999 and ten <= 11 * one and peak < 2e9))


if __name__ == "__main__":
    sys.exit(main())

"""How often `measure` is right on hard pictures, with no flags, and how often it invents a pattern.

    python benchmarks/measurement/photographs.py [--cases 40] [--noise-cases 200] [--seed 0]

Every picture goes through a file. Exits 1 unless at least 90% of each kind are within 10%, at most
2% of all are wrong with no warning, the 95% intervals hold at least 90% of all, and at most 3% of
each kind without a pattern are given one. Films need the extra `video`.
"""

import argparse
import math
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from PIL import Image
from scenes import NO_PATTERN, PATTERNS, Random, Scene, lattice, plain_coat

import jaxturing as jt

Case = tuple[Scene, Path, dict[str, Any]]


def as_picture(kind: Callable[[Random], Scene], rng: Random, folder: Path) -> Case:
    scene = kind(rng)
    Image.fromarray(scene.picture).save(folder / "scene.png", compress_level=1)
    return scene, folder / "scene.png", {}


def world_file(rng: Random, folder: Path) -> Case:
    scene, path, _ = as_picture(plain_coat, rng, folder)
    step = rng.uniform(0.3, 30) * np.exp(1j * rng.uniform(-1, 1))
    lines = (step.real, step.imag, step.imag, -step.real, 500_000, 1_200_000)
    path.with_suffix(".pgw").write_text("\n".join(map(str, lines)))
    return scene._replace(wavelength=scene.wavelength * abs(step)), path, {}


def film(rng: Random, folder: Path) -> Case:
    import av

    scene = plain_coat(rng)
    suffix, codec, layout = [
        ("mp4", "libx264", "yuv420p"), ("avi", "mjpeg", "yuvj420p"), ("mov", "mpeg4", "yuv420p"),
    ][rng.integers(3)]  # fmt: skip
    with av.open(str(path := folder / f"film.{suffix}"), "w") as container:
        stream = container.add_stream(codec, 10)
        stream.height, stream.width = scene.picture.shape
        stream.pix_fmt = layout
        for grown in np.linspace(0, 1, 6):
            frame = np.uint8(128 + grown * (scene.picture - 128.0))
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode())
    return scene, path, {}


def flat_vector(rng: Random, folder: Path) -> Case:
    scene = plain_coat(rng)
    scipy.io.savemat(folder / "flat.mat", {"u": scene.picture.reshape(-1, 1).astype(float)})
    return scene, folder / "flat.mat", {}


def many_images(rng: Random, folder: Path) -> Case:
    wavelength, rows = rng.uniform(20, 80), ["leaf,image,x,y"]
    side = wavelength * rng.uniform(8, 14)
    for leaf in range(rng.integers(2, 4)):
        for image in "abc":
            points = lattice(rng, (int(side),) * 2, wavelength, rng.uniform(0.03, 0.12))
            points = points[((points > 0) & (points < side)).all(axis=1)]
            rows += [f"{leaf},{image},{x:.1f},{y:.1f}" for x, y in points]
    (folder / "points.csv").write_text("\n".join(rows))
    return Scene(points, wavelength), folder / "points.csv", {"group": "leaf,image"}


CASES: dict[str, Callable[[Random, Path], Case]] = {
    **{name: partial(as_picture, kind) for name, kind in PATTERNS.items()},
    **{k.__name__.replace("_", " "): k for k in (world_file, film, flat_vector, many_images)},
}


def trial(name: str, seed: list[int]) -> tuple[float, bool, bool, bool]:
    """The relative error, and whether it warned, its interval held, and its kind was right."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as warned:
        scene, path, options = CASES[name](np.random.default_rng(seed), Path(folder))
        warnings.simplefilter("always", jt.JaxturingWarning)
        try:
            result = jt.measure(path, **options)
        except (jt.NoAnswerError, jt.InputError):
            return math.inf, True, False, False
    # Of two real scales either may lead, but both must be listed.
    truths = [truth for truth in (scene.wavelength, scene.second) if truth]
    nearest = min(truths, key=lambda truth: abs(math.log(result.wavelength / truth)))
    errors = [min(abs(found / truth - 1) for found in result.candidates) for truth in truths]
    error = max(abs(result.wavelength / nearest - 1), *errors)
    held = abs(result.wavelength - nearest) < 1.96 * result.uncertainty
    return error, bool(warned), held, not scene.kinds or result.kind in scene.kinds


def is_called_a_pattern(name: str, seed: list[int]) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jt.JaxturingWarning)
        try:
            jt.measure(NO_PATTERN[name](np.random.default_rng(seed)))
        except jt.NoAnswerError:
            return False
    return True


def report(name: str, trials: np.ndarray) -> tuple[float, float, float]:
    error, warned, held, kind = trials.T
    right, silent = np.mean(error < 0.1), np.mean((error >= 0.1) & (warned == 0))
    print(
        f"{name:18}{len(trials):6}{right:12.1%}{silent:16.1%}{np.median(error):14.1%}"
        f"{held.mean():9.1%}{warned.mean():8.0%}{kind.mean():12.0%}",
        flush=True,
    )
    return float(right), float(silent), float(held.mean())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=40, help="of each kind of pattern")
    parser.add_argument("--noise-cases", type=int, default=200, help="of each kind without one")
    parser.add_argument("--seed", type=int, default=0)
    options, passed = parser.parse_args(), True

    def each(work: Callable[..., Any], name: str, count: int) -> np.ndarray:
        seeds = [[options.seed, case, *name.encode()] for case in range(count)]
        return np.array(list(pool.map(partial(work, name), seeds)), float)

    with ProcessPoolExecutor() as pool:
        if options.cases:
            print(
                "kind               cases  within 10%  silently wrong  median error  covered  "
                "warned  right kind"
            )
            every = []
            for name in CASES:
                every.append(each(trial, name, options.cases))
                passed &= report(name, every[-1])[0] >= 0.9
            _, silent, held = report("all", np.concatenate(every))
            passed &= silent <= 0.02 and held >= 0.9
        if options.noise_cases:
            print("\nno pattern         cases  called one")
            for name in NO_PATTERN:
                rate = each(is_called_a_pattern, name, options.noise_cases).mean()
                print(f"{name:18}{options.noise_cases:6}{rate:12.1%}", flush=True)
                passed &= rate <= 0.03
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

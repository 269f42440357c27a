"""How accurate `measure` is, whether its intervals hold, and how often it sees patterns in noise.

    python benchmarks/measurement/calibration.py [--cases 600] [--noise-cases 200] [--seed 0]

Exits 1 unless the median error is under 1%, the 95% intervals hold the truth in 90 to 99% of the
pictures and at least 90% of each kind of transect, and at most 3% of each kind of noise is called a
pattern. A pattern that is missed counts as an interval that failed.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable

import numpy as np
from scenes import Random, Shape, filtered_noise
from scipy import ndimage

from jaxturing.errors import JaxturingWarning, NoAnswerError
from jaxturing.observation import measure

PICTURES = ("stripes", "hexagons", "labyrinth")
EXPECTED_KINDS = {
    "stripes": {"stripes"},
    "hexagons": {"spots", "holes"},
    "labyrinth": {"labyrinth"},
}


def pattern(rng: Random, family: str, shape: Shape, wavelength: float) -> np.ndarray:
    if family in ("labyrinth", "irregular transect"):
        width = rng.uniform(0.02, 0.1)
        field = filtered_noise(
            rng, shape, lambda f: np.exp(-(((f * wavelength - 1) / width) ** 2) / 4)
        )
    else:
        x, y = np.indices(shape) if len(shape) == 2 else (np.arange(shape[0]), 0)
        angle = rng.uniform(0, np.pi) * (len(shape) == 2)
        x, y = x + rng.uniform(0, 1000), y + rng.uniform(0, 1000)
        turns = angle + np.pi / 3 * np.arange(3 if family == "hexagons" else 1)
        field = sum(np.cos(2 * np.pi * (x * np.cos(t) + y * np.sin(t)) / wavelength) for t in turns)
    field = np.tanh(rng.uniform(0.2, 2) * field / field.std())  # saturation adds harmonics
    return rng.choice([-1, 1]) * field / field.std()


def spoiled(rng: Random, field: np.ndarray) -> np.ndarray:
    """With uneven light up to thrice the pattern's contrast, noise up to its own, and holes."""
    position = np.ix_(*(np.linspace(0, 1, n) for n in field.shape))

    def distance_to_somewhere() -> np.ndarray:
        return np.sqrt(sum((axis - rng.uniform()) ** 2 for axis in position))

    light = np.exp(-((distance_to_somewhere() / rng.uniform(0.35, 1)) ** 2))
    field = field * (1 - rng.uniform(0, 0.6) * (1 - light))
    field += rng.uniform(0, 3) * (light / light.std() + rng.normal() * position[0])
    field += rng.uniform(0.05, 1) * rng.normal(size=field.shape)
    largest = 0.14 if field.ndim == 2 else 0.03
    for _ in range(rng.integers(1, 6) if rng.uniform() < 0.5 else 0):
        field[distance_to_somewhere() < rng.uniform(largest / 4, largest)] = np.nan
    return field


def trial(rng: Random, family: str) -> tuple[float, float, float, bool]:
    """Periods, relative error, error over uncertainty, and whether the kind came out right."""
    periods = math.exp(rng.uniform(math.log(4), math.log(60)))
    if family in PICTURES:
        side = int(max(rng.uniform(96, 256), 5 * periods))
        shape: Shape = (side, int(side * rng.uniform(1, 1.3)))
    else:
        shape = (int(rng.uniform(400, 2000)),)
    wavelength = shape[0] / periods
    try:
        result = measure(spoiled(rng, pattern(rng, family, shape, wavelength)))
    except NoAnswerError:
        return periods, math.inf, math.inf, False
    error = result.wavelength - wavelength
    right = result.kind in EXPECTED_KINDS.get(family, {None})
    return periods, error / wavelength, error / result.uncertainty, right


def report(label: str, trials: np.ndarray) -> tuple[float, float]:
    _, error, deviations, right = np.abs(trials).T
    median, covered = np.median(error), np.mean(deviations < 1.96)
    print(
        f"{label:22}{len(trials):6}{median:14.2%}{covered:10.1%}"
        f"{np.isinf(error).sum():8}{np.mean(right):12.0%}",
        flush=True,
    )
    return float(median), float(covered)


def autoregressive(rng: Random, shape: Shape) -> np.ndarray:
    knee = 1 / (2 * np.pi * rng.uniform(1, 20))
    return filtered_noise(rng, shape, lambda f: (1 + (f / knee) ** 2) ** (-(len(shape) + 1) / 4))


NOISES: dict[str, Callable[[Random, Shape], np.ndarray]] = {
    "white": lambda rng, shape: rng.normal(size=shape),
    "red, power 1/k": lambda rng, shape: filtered_noise(rng, shape, lambda f: f**-0.5),
    "red, power 1/k²": lambda rng, shape: filtered_noise(rng, shape, lambda f: 1 / f),
    "red, power 1/k³": lambda rng, shape: filtered_noise(rng, shape, lambda f: f**-1.5),
    "red, power 1/k⁴": lambda rng, shape: filtered_noise(rng, shape, lambda f: f**-2),
    "red, autoregressive": autoregressive,
    "white, light and holes": lambda rng, shape: spoiled(rng, rng.normal(size=shape)),
    "blurred": lambda rng, shape: ndimage.gaussian_filter(
        rng.normal(size=shape), rng.uniform(1, 5)
    ),
    "blurred, with white": lambda rng, shape: (
        NOISES["blurred"](rng, shape) + rng.normal(0, rng.uniform(0, 0.03), shape)
    ),
    "streaky": lambda rng, shape: ndimage.gaussian_filter(
        rng.normal(size=shape), (4, 1)[: len(shape)]
    ),
}


def false_alarms(rng: Random, noise: str, ndim: int, cases: int) -> float:
    alarms = 0
    for _ in range(cases):
        shape = rng.integers(48, 256, 2) if ndim == 2 else rng.integers(100, 3000, 1)
        try:
            measure(NOISES[noise](rng, tuple(shape)))
            alarms += 1
        except NoAnswerError:
            pass
    return alarms / cases


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=600, help="pictures of patterns")
    parser.add_argument("--noise-cases", type=int, default=200, help="of each kind of noise")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", JaxturingWarning)
    rng, passed = np.random.default_rng(options.seed), True

    if options.cases:
        print("pattern                cases  median error   covered  missed  right kind")
        trials = {
            family: np.array([trial(rng, family) for _ in range(options.cases // 3)])
            for family in (*PICTURES, "regular transect", "irregular transect")
        }
        for family, rows in trials.items():
            passed &= report(family, rows)[1] >= 0.9
        pictures = np.concatenate([trials[family] for family in PICTURES])
        for low, high in ((4, 8), (8, 20), (20, 60)):
            report(
                f"{low} to {high} periods",
                pictures[(pictures[:, 0] >= low) & (pictures[:, 0] < high)],
            )
        median, covered = report("all pictures", pictures)
        passed &= median < 0.01 and 0.9 <= covered <= 0.99

    if options.noise_cases:
        print("\nnoise called a pattern   pictures  transects")
        for noise in NOISES:
            rates = [false_alarms(rng, noise, ndim, options.noise_cases) for ndim in (2, 1)]
            print(f"{noise:23}{rates[0]:10.1%}{rates[1]:11.1%}", flush=True)
            passed &= max(rates) <= 0.03
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

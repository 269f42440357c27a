"""The patterns of the study, and the pictures taken of them.

Patterns grow by finite differences on cells half a pixel wide, or less, and a pixel is the mean of
its cells. The fit is spectral, on a grid of its own.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxturing as jt


class Truth(NamedTuple):
    """`pixel` is in model units, and `time` is how long the pattern has grown."""

    model: str
    preset: str | None
    changes: dict[str, float]
    free: tuple[str, ...]
    shape: tuple[int, ...]
    pixel: float
    time: float

    def load(self) -> jt.Model:
        return jt.load_model(self.model, self.preset, **self.changes)


_GUIN, _SCHNAKENBERG, _BRUSSELATOR = ("gamma", "d11", "d22"), ("a", "du", "dv"), ("b", "du", "dv")
_ANGUELOV = ("beta", "L1", "L2")
TRUTHS = {
    "guin-holes": Truth("guin", "fig5a", {}, _GUIN, (128, 128), 0.6, 4000),
    "guin-labyrinth": Truth("guin", "fig6c", {}, _GUIN, (96, 96), 0.7, 2000),
    "guin-stripes": Truth("guin", "fig5e", {}, _GUIN, (96, 96), 0.6, 2000),
    "schnakenberg-spots": Truth("schnakenberg", "spots", {}, _SCHNAKENBERG, (128, 128), 0.7, 800),
    "schnakenberg-stripes": Truth("schnakenberg", "stripes", {}, _SCHNAKENBERG, (96, 96), 0.8, 800),
    "schnakenberg-line": Truth("schnakenberg", "spots", {}, _SCHNAKENBERG, (512,), 0.5, 800),
    "brusselator-stripes": Truth("brusselator", None, {}, _BRUSSELATOR, (96, 96), 0.6, 200),
    "brusselator-spots": Truth(
        "brusselator", None, {"a": 3.0, "b": 4.0, "dv": 28.0}, _BRUSSELATOR, (96, 96), 0.9, 200
    ),
    "brusselator-line": Truth("brusselator", None, {"b": 9.0}, _BRUSSELATOR, (512,), 0.3, 200),
    "anguelov-peaks": Truth("anguelov", "fig6", {}, _ANGUELOV, (512,), 0.125, 600),
    "anguelov-waves": Truth("anguelov", "fig7", {}, _ANGUELOV, (512,), 0.1, 600),
    "anguelov-plane": Truth(
        "anguelov", "fig6", {"beta": 1, "L1": 1.9}, _ANGUELOV, (80, 80), 0.33, 600
    ),
}
CROP = 0.7  # of each side


def grow(name: str, folder: Path) -> np.ndarray:
    """Every species at each pixel, (species, x[, y]). It is kept in `folder` for the next call."""
    path, truth = folder / f"{name}.npy", TRUTHS[name]
    if not path.exists():
        fine = 2 if len(truth.shape) == 2 else 4
        size = [truth.pixel * n for n in truth.shape]
        grid = jt.Grid([fine * n for n in truth.shape], size, "no-flux", "fd")
        run = jt.simulate(truth.load(), grid, truth.time, frames=2, rtol=3e-3, seed=1)
        split = [count for n in truth.shape for count in (n, fine)]
        within = tuple(range(1, len(split), 2))
        fields = [np.asarray(f).reshape(split).mean(axis=within) for f in run.final.values()]
        np.save(path.with_suffix(".part.npy"), fields)
        path.with_suffix(".part.npy").replace(path)
    return np.load(path)


def noisy(field: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
    """With white noise whose standard deviation is `level` times the field's range."""
    return field + level * np.ptp(field) * random.normal(size=field.shape)


def photograph(field: np.ndarray, crop: bool, random: np.random.Generator) -> np.ndarray:
    """8-bit values with 5% noise, of any brightness, contrast and sign."""
    if crop:
        sides = [round(CROP * n) for n in field.shape]
        corner = [random.integers(3, n - m - 2) for n, m in zip(field.shape, sides, strict=True)]
        field = field[tuple(slice(c, c + m) for c, m in zip(corner, sides, strict=True))]
    values = random.choice([-1, 1]) * noisy(field, 0.05, random)
    dark, light = random.uniform(0, 60), random.uniform(180, 255)
    return np.rint(np.interp(values, (values.min(), values.max()), (dark, light))).astype(np.uint8)


def wrong_start(truth: Truth, random: np.random.Generator) -> jt.Model:
    """Each free parameter is off by a factor between 1/2 and 2."""
    model = truth.load()
    return model.set({k: model.params[k] * 2 ** random.uniform(-1, 1) for k in truth.free})

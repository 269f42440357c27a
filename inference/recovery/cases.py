"""The patterns of the study, and the pictures taken of them.

Patterns grow by finite differences on cells half a pixel wide, or less, and a pixel is the mean of
its cells. The fit is spectral, on a grid of its own.
"""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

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

    def values(self) -> dict[str, float]:
        """Of the free parameters. Pixel sizes are given in model units, so the scale is 1."""
        known = {"scale": 1.0, **self.load().params}
        return {name: float(known[name]) for name in self.free}


_GUIN, _SCHNAKENBERG, _BRUSSELATOR = ("gamma", "d11", "d22"), ("a", "du", "dv"), ("b", "du", "dv")
_ANGUELOV, _CIMA = ("beta", "L1", "L2"), ("a", "d", "scale")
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
    "cima-holes": Truth("lengyel_epstein", None, {"d": 0.8}, _CIMA, (112, 112), 0.42, 600),
    "cima-stripes": Truth(
        "lengyel_epstein", None, {"a": 12.0, "b": 0.3}, _CIMA, (96, 96), 0.55, 300
    ),
    "gierer-spots": Truth("gierer_meinhardt", "spots", {}, ("b", "du", "dv"), (128, 128), 0.8, 600),
    "gierer-stripes": Truth(
        "gierer_meinhardt", "stripes", {}, ("kappa", "du", "dv"), (112, 112), 1.3, 1000
    ),
}
CROP = 0.7  # of each side


def grown(truth: Truth, seed: int) -> np.ndarray:
    """Every species at each pixel, (species, x[, y])."""
    fine = 2 if len(truth.shape) == 2 else 4
    size = [truth.pixel * n for n in truth.shape]
    grid = jt.Grid([fine * n for n in truth.shape], size, "no-flux", "fd")
    run = jt.simulate(truth.load(), grid, truth.time, frames=2, rtol=3e-3, seed=seed)
    split = [count for n in truth.shape for count in (n, fine)]
    within = tuple(range(1, len(split), 2))
    return np.array([np.asarray(f).reshape(split).mean(axis=within) for f in run.final.values()])


def grow(name: str, folder: Path) -> np.ndarray:
    """That pattern, which is kept in `folder` for the next call."""
    path = folder / f"{name}.npy"
    if not path.exists():
        np.save(path.with_suffix(".part.npy"), grown(TRUTHS[name], seed=1))
        path.with_suffix(".part.npy").replace(path)
    return np.load(path)


def noisy(field: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
    """With white noise whose standard deviation is `level` times the field's range."""
    return field + level * np.ptp(field) * random.normal(size=field.shape)


def cropped(
    field: np.ndarray, share: float, random: np.random.Generator, rim: int = 0
) -> np.ndarray:
    """`share` of each side, at least `rim` pixels from the walls."""
    sides = [round(share * n) for n in field.shape]
    corner = [
        random.integers(rim, n - m + 1 - rim) for n, m in zip(field.shape, sides, strict=True)
    ]
    return field[tuple(slice(c, c + m) for c, m in zip(corner, sides, strict=True))]


def clean_picture(field: np.ndarray, crop: bool, random: np.random.Generator) -> np.ndarray:
    """8-bit values with 5% noise, of any brightness, contrast and sign."""
    field = cropped(field, CROP, random, rim=3) if crop else field
    values = random.choice([-1, 1]) * noisy(field, 0.05, random)
    dark, light = random.uniform(0, 60), random.uniform(180, 255)
    return np.rint(np.interp(values, (values.min(), values.max()), (dark, light))).astype(np.uint8)


def photograph(field: np.ndarray, two_tone: bool, random: np.random.Generator) -> np.ndarray:
    """Through a random camera, which shares no code or family of curves with the fit's."""
    x = random.choice([-1, 1]) * cropped(field, random.uniform(CROP, 1), random)
    x = (x - x.min()) / np.ptp(x)
    blur, blurs_first = random.uniform(0, 1.5), random.random() < 0.5
    x = ndimage.gaussian_filter(x, blur * blurs_first)
    curve = "threshold" if two_tone else random.choice(["gamma", "saturating", "clipped"])
    if curve == "threshold":
        x = (x > random.uniform(0.35, 0.65)).astype(float)
    elif curve == "saturating":
        x = np.tanh(random.uniform(1, 3.5) * (x - random.uniform(0.2, 0.7)))
    else:
        x = x ** (2.2 ** random.uniform(-1, 1))
        x = np.minimum(x, random.uniform(0.8, 1)) if curve == "clipped" else x
    x = ndimage.gaussian_filter((x - x.min()) / np.ptp(x), blur * (not blurs_first))
    places = np.meshgrid(*(np.linspace(-1, 1, n) for n in x.shape), indexing="ij")
    light = 1 + sum(random.uniform(-0.1, 0.1) * p - random.uniform(0, 0.05) * p**2 for p in places)
    x = (random.uniform(10, 50) + random.uniform(120, 160) * x) * light
    pixels = np.rint(noisy(x, random.uniform(0.005, 0.03), random)).clip(0, 255).astype(np.uint8)
    if pixels.ndim == 1:
        return pixels
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=int(random.integers(70, 99)))
    return np.asarray(Image.open(file))


def wrong_start(truth: Truth, random: np.random.Generator) -> tuple[jt.Model, float]:
    """The model and the scale, with each free parameter off by a factor between 1/2 and 2."""
    values = {name: x * 2 ** random.uniform(-1, 1) for name, x in truth.values().items()}
    scale = values.pop("scale", 1.0)
    return truth.load().set(values), scale

"""Photographs of a simulated field, through random cameras that give the scene's own histogram.

The tone curve is whichever rising one does that, so no family of curves is assumed. Saturation
and two tones need no case of their own. How likely such a curve is, is judged afterwards.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, stats

from jaxturing.fitting.camera import TONES
from jaxturing.fitting.pattern.statistical.scene import SHARES, Scene

# Lengths are in wavelengths. Each pair is the chance of an effect, and its greatest size.
_BLUR = 0.65, 0.15
_TEXTURE = 0.25, 0.5  # of the field's standard deviation: the ground's own roughness
_MOTTLING = 0.6, 0.04  # of the contrast: where the curve is flat, that alone sets the tones
_CLIPPING = 0.4, 10.0  # a stretch of the contrast towards two tones, which a later blur softens
_UNEVEN_LIGHT = 0.5, 0.06  # what is left of it, as a share of the contrast
_COARSE_NOISE = 0.4, 0.8  # in pixels, as compression and resampling leave it
_TEXTURE_SIZES, _MOTTLE_SIZES = (0.03, 0.15), (0.05, 0.5)
_NOISE_SCATTER, _LEAST_NOISE = 0.35, 0.003
_POSITIVE = 0.6  # the prior chance that more of the species looks brighter


class Lens(NamedTuple):
    """The random part of a camera. `blur` has a standard deviation before the curve, and after."""

    sign: float
    blur: tuple[float, float] = (0.0, 0.0)
    clipping: float = 1.0
    texture: float = 0.0
    mottling: float = 0.0


def random_lens(random: np.random.Generator, sign: float) -> Lens:
    blur, after = _maybe(random, _BLUR), np.clip(random.uniform(-0.5, 1.5), 0, 1)
    parts = blur * math.sqrt(1 - after), blur * math.sqrt(after)
    clipping, texture, mottling = (_maybe(random, x) for x in (_CLIPPING, _TEXTURE, _MOTTLING))
    return Lens(sign, parts, 1 + clipping, texture, mottling)


def _maybe(random: np.random.Generator, effect: tuple[float, float]) -> float:
    return float(random.random() < effect[0]) * random.uniform(0, effect[1])


def photograph(
    field: np.ndarray,
    periods: np.ndarray,
    lens: Lens,
    scene: Scene,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A periodic `field`, `periods` wavelengths a side, on the scene's pixels and with no noise.

    Also returns the levels of the field, as shares of its range, that show as `TONES`.
    """
    steps = np.array(scene.steps)
    values = lens.sign * _sampled(field, periods, scene.shape, steps, lens.blur[0], random)
    if lens.texture:
        size = random.uniform(*_TEXTURE_SIZES)
        values += lens.texture * values.std() * _noise(random, values.shape, size / steps)
    levels = _quantiles(values)
    tones = scene.tones
    seen = np.interp(values, levels, tones).astype(np.float32)
    middle, reach = (tones[0] + tones[-1]) / 2, np.ptp(tones)
    if lens.blur[1]:
        reach /= lens.clipping
        seen = lens.clipping * np.clip(seen - middle, -reach / 2, reach / 2)
        seen = ndimage.gaussian_filter(seen, lens.blur[1] / steps, mode="nearest")
    if lens.mottling:
        seen += lens.mottling * _noise(random, seen.shape, random.uniform(*_MOTTLE_SIZES) / steps)
    if lens.blur[1] or lens.mottling:
        seen = np.interp(seen, _quantiles(seen), tones).astype(np.float32)
    recorded = np.interp(middle + reach * (TONES - 0.5), tones, levels)
    return seen, (recorded - levels[0]) / (np.ptp(levels) or 1)


def with_noise(seen: np.ndarray, scene: Scene, random: np.random.Generator) -> np.ndarray:
    grain = _maybe(random, _COARSE_NOISE)
    # Coarse noise has less of the finest detail, by which the scene's was measured.
    size = (scene.noise + _LEAST_NOISE) * math.exp(random.normal(2 * grain**2, _NOISE_SCATTER))
    seen = seen + size * _noise(random, seen.shape, np.full(seen.ndim, grain))
    if light := _maybe(random, _UNEVEN_LIGHT):
        for x in np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in seen.shape)):
            offset, gain, curve = (light * random.normal(size=3) / 2).tolist()
            seen = seen + (x + curve / light * (x**2 - 1 / 3)) * (offset + gain * seen)
    return seen


def plausibility(levels: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """The prior density of cameras that show the field's `levels` (view, tone) as `TONES`.

    A curve may be bent anywhere, or be a step. That many are straight is left to the pixel fit,
    which can tell.
    """
    _, low, middle, high, _ = levels.T
    bent = stats.norm.pdf(middle, 0.5, 0.2) * stats.norm.pdf(high - low, 0.3, 0.25)
    return (0.95 * bent + 0.05) * np.where(sign > 0, _POSITIVE, 1 - _POSITIVE)


def _sampled(
    field: np.ndarray,
    periods: np.ndarray,
    shape: tuple[int, ...],
    steps: np.ndarray,
    blur: float,
    random: np.random.Generator,
) -> np.ndarray:
    """By Fourier interpolation, from a random corner."""
    modes = fft.fftn((field - field.mean()).astype(np.float32), norm="forward")
    for side, n, step, cells in zip(periods, shape, steps, field.shape, strict=True):
        k = 2 * math.pi * fft.fftfreq(cells, side / cells)
        phases = np.outer(random.uniform(0, side) + step * np.arange(n), k).astype(np.float32)
        passed = (np.exp(-((k * blur) ** 2) / 2) * (np.arange(cells) != cells / 2)).astype("f4")
        modes = ((np.cos(phases) + 1j * np.sin(phases)) * passed @ modes).T
    return np.ascontiguousarray(modes.real)


def _quantiles(values: np.ndarray) -> np.ndarray:
    return np.sort(values, axis=None)[(SHARES * values.size).astype(int)]


def _noise(random: np.random.Generator, shape: tuple[int, ...], grain: np.ndarray) -> np.ndarray:
    white = random.standard_normal(shape, np.float32)
    smooth = ndimage.gaussian_filter(white, grain, mode="wrap") if grain.any() else white
    return smooth / smooth.std()

"""What a pattern fit has inferred of the way from a species to its picture."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

TONES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])  # shares of the picture's range
_EXTREME = 0.004  # the share of a field that lies beyond either end of its range
_STEP = 0.12  # of the species' range: a curve whose middle half takes less shows two tones


@dataclass(frozen=True, kw_only=True)
class Camera:
    """The picture is a rising curve of `sign` times the species, blurred.

    - `tones`, `levels`: points of the curve. Each tone, a share of the picture's range, shows that
      share of the signed species' range.
    - `gamma`: the exponent of the power law that has the same middle tone; None for `two_tone`.
    - `blur`: a Gaussian's standard deviation, in the observation's unit.
    - `sign_probability`, `intervals`: how sure they are. The intervals hold 95%.
    """

    sign: int
    sign_probability: float
    gamma: float | None
    blur: float
    two_tone: bool
    tones: list[float]
    levels: list[float]
    intervals: dict[str, list[float]]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        middle = self.levels[len(self.levels) // 2]
        curve = f"two tones, parted at {middle:.0%}" if self.two_tone else f"gamma {self.gamma:.2g}"
        doubt = f" ({self.sign_probability:.0%} sure)" * (self.sign_probability < 0.995)
        more = "brighter" if self.sign > 0 else "darker"
        return f"more is {more}{doubt}; {curve}; blur {self.blur:.2g}"


def camera_of(sign: float, probability: float, blurs: np.ndarray, levels: np.ndarray) -> Camera:
    """From equally weighted draws of the blur, and of the `levels` (draw, tone) at `TONES`."""
    gammas, curve = _gamma(levels), np.sort(np.median(levels, axis=0))
    two_tone = bool(curve[-2] - curve[1] < _STEP)
    spans = {"blur": blurs} | ({} if two_tone else {"gamma": gammas})
    return Camera(
        sign=int(sign),
        sign_probability=probability,
        gamma=None if two_tone else float(np.median(gammas)),
        blur=float(np.median(blurs)),
        two_tone=two_tone,
        tones=[0.0, *TONES.tolist(), 1.0],
        levels=[0.0, *curve.tolist(), 1.0],
        intervals={name: np.quantile(x, [0.025, 0.975]).tolist() for name, x in spans.items()},
    )


def matched(camera: Camera, field: np.ndarray, spacing: Any, areas: np.ndarray) -> Camera:
    """With the curve that shows those `areas` of this `field` as darker than each of `TONES`."""
    levels = np.quantile(_levels(camera, field, spacing), areas).clip(0, 1)
    camera = replace(camera, levels=[0.0, *levels.tolist(), 1.0])
    if camera.two_tone:
        return camera
    gamma, (low, high) = float(_gamma(levels)), camera.intervals["gamma"]
    intervals = camera.intervals | {"gamma": [min(low, gamma), max(high, gamma)]}
    return replace(camera, gamma=gamma, intervals=intervals)


def seen_through(camera: Camera, field: np.ndarray, spacing: Any) -> np.ndarray:
    """A periodic `field` as shares of the picture's range. `spacing` is in the picture's unit."""
    return np.interp(_levels(camera, field, spacing), camera.levels, camera.tones)


def _levels(camera: Camera, field: np.ndarray, spacing: Any) -> np.ndarray:
    x = ndimage.gaussian_filter(camera.sign * field, camera.blur / np.array(spacing), mode="wrap")
    low, high = np.quantile(x, [_EXTREME, 1 - _EXTREME])
    return (x - low) / ((high - low) or 1)


def _gamma(levels: np.ndarray) -> np.ndarray:
    return math.log(0.5) / np.log(np.clip(levels[..., len(TONES) // 2], 0.01, 0.99))

"""What either way of fitting a pattern hands to the verdict."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxturing.fitting.camera import Camera
from jaxturing.fitting.result import Match

DRAWS = 2000


class Histogram(NamedTuple):
    """Of a picture. `areas` are its shares that are darker than each of the camera's tones."""

    mean: float
    contrast: float
    areas: np.ndarray

    def line_to(self, mean: float, contrast: float) -> dict[str, Any]:
        """The `gain` and `offset` that give the picture a species' mean and signed range."""
        gain = contrast / self.contrast
        return {"gain": gain, "offset": mean - gain * self.mean}


class Estimate(NamedTuple):
    """`z` and its uniform `state`, and equally weighted `draws` (draw, z) from the posterior.

    `precision` is of z, from the data alone. `effective_draws` is None for independent draws. With
    a `histogram`, the camera's curve and the match are to follow the regrown pattern.
    """

    basis: str
    z: np.ndarray
    state: np.ndarray
    draws: np.ndarray
    precision: np.ndarray
    camera: Camera | None
    match: Match
    settled: bool = True
    effective_draws: float | None = None
    alternatives: Sequence[dict[str, Any]] = ()
    histogram: Histogram | None = None

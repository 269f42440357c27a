"""What either way of fitting a pattern hands to the verdict."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxturing.fitting.camera import Camera
from jaxturing.fitting.result import Match

DRAWS = 2000


class Estimate(NamedTuple):
    """`z` and its uniform `state`, and equally weighted `draws` (draw, z) from the posterior.

    `precision` is of z, from the data alone. `effective_draws` is None for independent draws. If
    the camera's curve is to follow the regrown pattern, `areas` are darker than each of its tones.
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
    areas: np.ndarray | None = None

"""Measuring a set of points, through its structure factor."""

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.background import fit_background
from jaxturing.observation.data import Observation
from jaxturing.observation.fields import Range, from_hills
from jaxturing.observation.peaks import find_hills
from jaxturing.observation.result import Measurement

_FEWEST_POINTS = 20
_CELLS_PER_SPACING, _MOST_CELLS = 10, 2048


def measure_points(observation: Observation, points: np.ndarray, within: Range) -> Measurement:
    name = observation.source
    points = np.unique(points, axis=0)
    if len(points) < _FEWEST_POINTS:
        raise InputError(
            f"{name} has {len(points)} distinct points. Give at least {_FEWEST_POINTS}."
        )
    spectrum, rows = _structure_factor(name, points)
    background = np.maximum(fit_background(spectrum.rings), 1)
    hills = [h for h in find_hills(spectrum, background) if h.significant]
    result, main = from_hills(observation, spectrum, background, hills, within)
    return result

"""Where the descents begin: pattern-forming parameters of about the observed wavelength."""

import math
from typing import NamedTuple

import numpy as np

from jaxturing.fitting.pattern.steady import Steady, Trial
from jaxturing.fitting.wavelength.evaluation import Evaluation, joined
from jaxturing.fitting.wavelength.search import Search

_WAVELENGTH_ROOM = 0.3  # far from onset the fastest mode is a rough guide to the pattern
_NEARBY = 1.2  # how much further from the user's values than the nearest solution a start may be
_DEPTHS = (0.35, 0.8)  # of the pattern's troughs, over the uniform level


class Start(NamedTuple):
    z: np.ndarray
    state: np.ndarray


def spread_out(
    search: Search, first: list[Evaluation], wavelength: float, count: int
) -> list[Start]:
    """The wavelength fit's solution, then points that it passed, as far apart as can be."""
    seen = joined(search.seen)
    seen = seen.pick(search.shortfall(seen) < 1e-8)
    if not len(seen.z):
        return []
    miss = np.abs(seen.log_length[:, 0] - math.log(wavelength))
    seen = seen.pick(miss <= max(_WAVELENGTH_ROOM, miss.min() + 0.05))
    distance = np.sqrt(seen.z**2 @ search.weights)
    chosen = first[:1] or [seen.pick(distance.argmin())]
    seen = seen.pick(distance <= distance.min() + _NEARBY)
    while len(chosen) < count:
        apart = np.min([np.linalg.norm(seen.z - point.z, axis=1) for point in chosen], axis=0)
        if apart.max() < 0.1:
            break
        chosen.append(seen.pick(apart.argmax()))
    return [Start(point.z, point.states[0]) for point in chosen]


def first_trials(misfit: Steady, start: Start, signs: tuple[float, ...]) -> list[Trial]:
    """For each sign of the picture, the best of a few guesses at its contrast."""
    setting, shown = misfit.setting, misfit.targets[0]
    level = abs(start.state[setting.seen[0]]) or np.abs(start.state).max() or 1.0
    best = []
    for sign in signs:
        trough = abs(np.quantile(sign * shown, 0.02))
        gains = [depth * level / trough for depth in _DEPTHS]
        if setting.calibrated:
            gains = [misfit.picture.contrast[0]]
        found: list[Trial] = []
        # Guesses a decade apart serve species whose level says nothing of the pattern's size.
        for attempt, gain in enumerate([*gains, *(gains[0] * np.array([0.3, 10, 0.03]))]):
            if attempt >= len(gains) and (found or setting.calibrated):
                break
            trial = misfit.start(np.append(start.z, math.log(gain)), sign, start.state)
            found += [] if trial is None else [trial]
        best += sorted(found, key=lambda trial: trial.loss)[:1]
    return best

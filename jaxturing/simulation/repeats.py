"""Noticing a noisy run that is carried on by hand, and so would get the same kicks again.

The kicks depend on the seed and the starting time alone, so that runs which differ in their start
or parameters can be compared. Carried on from an array, a run has lost its clock.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from jaxturing.errors import warn
from jaxturing.simulation.checkpoint import Position

_SAMPLE = 4096  # cells
_ALIKE = 0.9  # correlation


class _Leg(NamedTuple):
    identity: tuple
    first: np.ndarray
    last: np.ndarray


_recent: deque[_Leg] = deque(maxlen=64)


def _sample(fields: np.ndarray) -> np.ndarray:
    flat = fields.reshape(len(fields), -1)
    return flat[:, :: -(-flat.shape[1] // _SAMPLE)].astype(float)


def remember(seed: int, start: Position, last: np.ndarray) -> None:
    _recent.append(_Leg((seed, start.time, last.shape), _sample(start.fields), _sample(last)))


def check(seed: int, start: Position) -> None:
    """Warn if the fields are, or closely follow, the end of a recent run with the same kicks."""
    now = _sample(start.fields)
    for leg in _recent:
        if leg.identity == (seed, start.time, start.fields.shape) and _follows(now, leg):
            return warn(
                f"this run starts from the end of another with seed = {seed}, so the noise repeats "
                "the same kicks. Carry a run on with initial=run, or give each leg its own seed."
            )


def _follows(now: np.ndarray, leg: _Leg) -> bool:
    if np.array_equal(now, leg.first):
        return False
    if np.array_equal(now, leg.last):
        return True
    # The fields may have been changed between the legs, as by a harvest.
    ours, its = (_beyond(x, leg.first) for x in (now, leg.last))
    alike = _dot(ours, its) > _ALIKE * np.sqrt(_dot(ours, ours) * _dot(its, its))
    return now.shape[1] >= 16 and bool(alike.any())


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=1, keepdims=True)


def _beyond(fields: np.ndarray, start: np.ndarray) -> np.ndarray:
    """What no shifted and scaled copy of `start` accounts for."""
    fields, start = (x - x.mean(axis=1, keepdims=True) for x in (fields, start))
    return fields - start * _dot(fields, start) / (_dot(start, start) + np.finfo(float).tiny)

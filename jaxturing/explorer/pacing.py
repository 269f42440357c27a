"""How much of the model's time passes in a frame."""

import math
from contextlib import suppress

import jax

import jaxturing as jt
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.explorer.subject import Subject

_BUDGET = 0.04  # seconds of work in a frame
_FEW_STEPS = 3  # of a solver: starting it costs about as much
_SHORTEST = 2.0**-32  # of the wanted step, so that time goes on until a blow-up is met
_GROWTH = 0.1  # e-foldings in a frame, so that a pattern forms in a few seconds
_VISIBLE = 0.02  # of a field's size: a frame that changes this much is long enough
_NO_RATE = 2e-8  # what analysis reports of kinetics with no linear part


def scales(subject: Subject) -> tuple[float | None, float]:
    """The length and the rate at which a pattern is likely to form."""
    with suppress(InputError, NoAnswerError):  # the run itself says so, if it needs a state
        mode = jax.device_get(jt.fastest_mode(subject.frozen, dim=subject.dim))
        k, growth = float(mode.peak_wavenumber), float(mode.growth_rate)
        slowest = (0.02 if growth > 0 else 0.15) * float(mode.rate)
        rate = max(growth, slowest, 0.2 * abs(float(mode.frequency)))
        wavelength = 2 * math.pi / k if mode.has_peak and 1e-12 < k < math.inf else None
        return wavelength, rate if growth > 0 or _NO_RATE < mode.rate < math.inf else 1.0
    return None, 1.0


class Pacing:
    """The `step` doubles up to the `wanted` one, while frames are quick and change little.

    Steps are powers of two, so that times add up exactly. A start that is `far` from the uniform
    state may change at any rate.
    """

    def __init__(self, rate: float, far: bool = False) -> None:
        self.wanted = 2.0 ** round(math.log2(_GROWTH / rate))
        self.step = min(self.wanted / 16, 2.0**-10 if far else math.inf)
        self._was_slow = False

    def took(self, seconds: float, solver_steps: int, change: float, speed: float) -> None:
        """On a large grid even the shortest frame is late, so that is not shortened further."""
        slow = seconds > _BUDGET and solver_steps > 2 * _FEW_STEPS
        if slow and self._was_slow:
            self.step /= 2
        elif (seconds < _BUDGET / 2 or solver_steps <= _FEW_STEPS) and change < speed * _VISIBLE:
            self.step *= 2
        self.step = min(max(self.step, self.wanted * _SHORTEST), speed * self.wanted)
        self._was_slow = slow

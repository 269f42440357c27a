"""The stability of a steady pattern on its own domain, as tests along a branch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxturing.simulation.steady.domain import Pattern
from jaxturing.simulation.steady.equations import Equations

WATCHED = 8  # modes: a crossing is not seen on a branch that has this many unstable already
_ACCURACY = 1e-2  # of an eigenvalue's real part: its sign is sure, and so is its zero


@dataclass
class Growth:
    """The growth rates of the leading modes, without the symmetries. Details are frequencies."""

    count: int
    _vectors: Any = None  # of the last point, from which a search without a matrix starts

    def __call__(
        self, equations: Equations, pattern: Pattern
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        linear = equations.linearised(pattern)
        jacobian = linear.jacobian(0)
        known = self._vectors if np.shape(self._vectors)[1:] == (jacobian.size,) else None
        values, self._vectors = equations.eigenvalues(
            jacobian, self.count, linear.symmetries, _ACCURACY, known
        )
        values = np.append(values, np.full(self.count - len(values), -np.inf))
        level = np.nan if np.isnan(values).any() else equations.neutral
        return values.real, level, abs(values.imag) * (abs(values.imag) > 1e3 * level)

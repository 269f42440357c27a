"""What is believed of the free parameters before the data are seen."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from jaxturing.errors import InputError
from jaxturing.fitting.coordinates import Coordinates

Z95 = 1.959964  # half a normal distribution's 95% interval, in standard deviations
VAGUE = np.log(100) / Z95  # with no prior, a 95% interval spans a factor of 100 either way

Priors = Mapping[str, tuple[float, float]] | None


class Prior(NamedTuple):
    """Independent normal distributions of z. `given` marks those that the user chose."""

    centre: np.ndarray
    std: np.ndarray
    given: np.ndarray

    def cost(self, z: Any) -> Any:
        """The negative logarithm of the density, up to a constant."""
        return (((z - self.centre) / self.std) ** 2).sum(axis=-1) / 2

    def gradient(self, z: np.ndarray) -> np.ndarray:
        return (z - self.centre) / self.std**2

    def normal(self) -> "Normal":
        return Normal(self.centre, np.diag(self.std**2))


class Normal(NamedTuple):
    """A multivariate normal distribution."""

    centre: np.ndarray
    covariance: np.ndarray

    @property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance)

    def cost(self, x: np.ndarray) -> float:
        """The negative logarithm of the density, up to a constant."""
        return float((x - self.centre) @ self.gradient(x)) / 2

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.covariance, x - self.centre)

    def beside(self, other: "Normal") -> "Normal":
        """The joint distribution of the two, if they are independent."""
        covariance = block_diag(self.covariance, other.covariance)
        return Normal(np.append(self.centre, other.centre), covariance)


def prior_of(box: Coordinates, priors: Priors) -> Prior:
    """`priors` has, for any free parameter, the range that holds 95% of the belief."""
    count = len(box.names)
    prior = Prior(np.zeros(count), np.full(count, VAGUE), np.zeros(count, bool))
    for name, given in (priors or {}).items():
        if name not in box.names:
            raise InputError(f"{name} has a prior but is not free. Free it, or drop its prior.")
        index = box.names.index(name)
        try:
            low, high = map(float, given)
        except (TypeError, ValueError):
            low = high = np.nan
        ends = box.position(np.outer([low, high], np.ones(count)))[:, index]
        if not (low < high and np.isfinite(ends).all()):
            raise InputError(
                f"the prior of {name}, {given!r}, is not valid. Give its 95% range as two finite "
                f"numbers, the lower first; to let {name} reach 0 or change sign, give it bounds."
            )
        if ends.max() < box.low[index] or ends.min() > box.high[index]:
            raise InputError(f"the prior of {name}, {given!r}, is outside its bounds. Change one.")
        prior.centre[index], prior.std[index] = ends.mean(), np.ptp(ends) / (2 * Z95)
        prior.given[index] = True
    return prior

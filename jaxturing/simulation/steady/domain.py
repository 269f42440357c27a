"""What a steady pattern lives on: a user's grid, or one periodic cell of an endless pattern."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.model import Model, averaged, with_params
from jaxturing.space.grid import Grid

# Among a pattern's values in a periodic cell. No parameter can have this name.
WAVENUMBER = "wave number"

Values = Mapping[str, float]


class Pattern(NamedTuple):
    """`fields` are (species, cell), at parameter `values` that override the model's own.

    They are steady in a frame that moves at `speeds` along the domain's periodic axes.
    """

    domain: "Domain"
    values: Values
    fields: np.ndarray
    speeds: np.ndarray

    def set(self, name: str, value: float) -> "Pattern":
        return self._replace(values={**self.values, name: value})


class Jacobian(NamedTuple):
    """Of the rates. `apply` takes a stack of fields, and `assemble` gives the whole matrix.

    That is sparse if it is `banded`.
    `by_mode` gives the matrices (species, species, mode…) of a uniform state like the pattern, and
    `filtered(matrices, stack)` multiplies each mode by its own.
    """

    apply: Callable[[np.ndarray], np.ndarray]
    assemble: Callable[[], Any]
    by_mode: Callable[[], np.ndarray]
    filtered: Callable[[np.ndarray, np.ndarray], np.ndarray]
    banded: bool = False


class Domain(ABC):
    """`shares` are the cells' parts of the volume. A pattern can slide along so many `axes`."""

    model: Model
    shares: np.ndarray
    axes: int
    dim: int
    surplus: Any = 0.0  # the value that the model's `totals` keep

    @abstractmethod
    def rates(self, pattern: Pattern) -> np.ndarray:
        """In a frame at rest."""

    @abstractmethod
    def jacobians(self, pattern: Pattern) -> Callable[[complex], Jacobian]:
        """In the pattern's own frame, for each Bloch wavevector x + iy. A grid has only 0."""

    @abstractmethod
    def slopes(self, fields: np.ndarray) -> np.ndarray:
        """Along each of the `axes`, which come first."""

    @abstractmethod
    def amplitude(self, field: np.ndarray) -> float:
        """Of one species: a, for a·cos(kx)."""

    @abstractmethod
    def grid_of(self, values: Values) -> Grid:
        """On which its patterns are `shown`."""

    @abstractmethod
    def shown(self, fields: np.ndarray) -> np.ndarray: ...

    def suited_to(self, pattern: Pattern) -> "Domain | None":
        """This domain with as many cells as the pattern needs; None if that is too many."""
        return self

    def resampled(self, pattern: Pattern) -> Pattern:
        """One that is on this domain, or on another that it suited."""
        return pattern

    def totals(self, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
        """The model's `totals` at the pattern's means, and their Jacobian."""
        model = with_params(
            self.model, {k: np.asarray(x, float) for k, x in pattern.values.items()}
        )
        return jax.device_get(_totals(model, pattern.fields @ self.shares))

    def are_images(self, one: Pattern, other: Pattern) -> bool:
        """Whether a symmetry of the domain relates the two halves of a pitchfork."""
        return True

    def deviations(self, fields: np.ndarray) -> np.ndarray:
        """Each species' standard deviation in space."""
        return np.sqrt((fields - (fields @ self.shares)[..., None]) ** 2 @ self.shares)


@jax.jit
def _totals(model: Model, means: Any) -> tuple[Any, Any]:
    def totals(y: Any) -> Any:
        return jnp.stack([total(tuple(y), averaged(model).params) for _, total in model.totals])

    return totals(means), jax.jacfwd(totals)(means)

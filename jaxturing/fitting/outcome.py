"""What every kind of fit does once it has its parameters."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxturing.analysis.modes import mode_near
from jaxturing.analysis.report import State, describe
from jaxturing.analysis.system import System
from jaxturing.errors import warn
from jaxturing.fitting.coordinates import Coordinates
from jaxturing.fitting.priors import Priors
from jaxturing.model import Model

if TYPE_CHECKING:
    from jaxturing.fitting.confirm import Sizing
    from jaxturing.simulation.run import Run

MOST_STARTS = 1024  # bounds the memory and time of a search
_NOTABLE_GAP = 0.1  # between the simulated and the observed wavelength


class FittedModel(NamedTuple):
    """The fitted model under one condition.

    `formed` is the run's wavelength in the data's unit. `faults` tells of a collapse or the like.
    """

    model: Model
    state: State
    scale: float
    run: "Run | None" = None
    formed: float | None = None
    faults: tuple[str, ...] = ()

    @property
    def wavelength(self) -> float | None:
        return self.state.wavelength and self.state.wavelength * self.scale

    def grown(
        self, dim: int, seed: int, progress: bool, sizing: "Sizing | None" = None
    ) -> "FittedModel":
        from jaxturing.fitting.confirm import grow  # the simulator is slow to import

        run, length, fault = grow(self.model, self.state, dim, seed, progress, sizing)
        faults = () if fault is None else (fault,)
        return self._replace(run=run, formed=length and length * self.scale, faults=faults)

    @property
    def pattern(self) -> str | None:
        return None if self.run is None or self.formed is None else self.run.pattern

    def entries(self) -> dict[str, Any]:
        """Its share of a `Fit`."""
        return {
            **{
                name: getattr(self, name)
                for name in ("model", "state", "scale", "wavelength", "run")
            },
            "simulated_wavelength": self.formed,
            "simulated_pattern": self.pattern,
        }


def fitted_model(system: System, scale: Any, state: np.ndarray) -> FittedModel:
    system, scale = jax.tree.map(np.asarray, (system, scale))
    return FittedModel(system.model, describe(system, mode_near(system, state)), float(scale))


def named(box: Coordinates, z: np.ndarray) -> dict[str, float]:
    return dict(zip(box.names, box.values(z).tolist(), strict=True))


def parameter_entries(box: Coordinates, z: np.ndarray, priors: Priors) -> dict[str, Any]:
    ranges = {name: (float(low), float(high)) for name, (low, high) in (priors or {}).items()}
    return {"parameters": named(box, z), "start": named(box, 0 * z), "priors": ranges}


def verdict(objections: list[str], simulated: bool) -> dict[str, Any]:
    """Warns of each objection."""
    for objection in objections:
        warn(f"the model does not explain the data: {objection}")
    return {"explained": False if objections else simulated or None, "objections": objections}


def wavelength_objections(
    formed: float | None, observed: float, remedy: str, gap: float = _NOTABLE_GAP
) -> list[str]:
    """What a run whose pattern has the wavelength `formed` says against the fit."""
    if formed is None or abs(formed / observed - 1) <= gap:
        return []
    return [
        f"the simulated pattern's wavelength, {formed:.4g}, is {abs(formed / observed - 1):.0%} "
        f"{'longer' if formed > observed else 'shorter'} than the observed {observed:.4g}. {remedy}"
    ]

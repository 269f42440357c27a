"""What every kind of fit does once it has its parameters."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.analysis.modes import follow
from jaxturing.analysis.report import State, describe
from jaxturing.errors import warn
from jaxturing.fitting.confirm import grow
from jaxturing.fitting.coordinates import Coordinates
from jaxturing.fitting.priors import Priors
from jaxturing.fitting.probe import Task
from jaxturing.model import Model
from jaxturing.simulation.run import Run


class Outcome(NamedTuple):
    """The fitted model under one condition.

    `formed` is the run's wavelength in the data's unit. `faults` tells of a collapse or the like.
    """

    model: Model
    state: State
    scale: float
    run: Run | None = None
    formed: float | None = None
    faults: tuple[str, ...] = ()

    @property
    def wavelength(self) -> float | None:
        return self.state.wavelength and self.state.wavelength * self.scale

    def grown(self, dim: int, seed: int, progress: bool) -> "Outcome":
        run, length, fault = grow(self.model, self.state, dim, seed, progress)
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


def outcome_at(task: Task, z: np.ndarray, condition: int, state: np.ndarray) -> Outcome:
    model, scale = task.model_at(z, condition)
    model = jax.tree.map(np.asarray, model)
    mode = jax.device_get(follow(model, state, task.dim))
    return Outcome(model, describe(model, mode, task.dim), float(scale))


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

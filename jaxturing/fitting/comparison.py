"""The result of `compare`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxturing.fitting.result import Pair, listed
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxturing.observation import Measurement


@dataclass(frozen=True, eq=False, kw_only=True)
class Contender:
    """One model of a `Comparison`. `parameters` are its likeliest, a start for `fit_pattern`."""

    model: str
    probability: float
    explained: bool
    parameters: dict[str, float]
    objections: list[str]
    _nearest: np.ndarray | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Comparison:
    """`models` come best first. `best` names the first, or is None if none explains the picture.

    Their probabilities add up to 1, as if no other model were possible. With no `best` they are all
    0. `measurement` is None if the picture has no pattern.
    """

    models: list[Contender]
    measurement: "Measurement | None" = None
    _picture: Pair | None = None

    @property
    def best(self) -> str | None:
        return self.models[0].model if self.models[0].explained else None

    def to_dict(self) -> dict[str, Any]:
        """What `jaxturing compare --json` prints."""
        seen = self.measurement
        return {
            "best": self.best,
            "models": [entry.to_dict() for entry in self.models],
            "observed": seen and seen.wavelength,
            "unit": seen and seen.unit,
            "kind": seen and seen.kind,
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The picture, and the simulation of each model that is most like it."""
        from jaxturing.plotting.comparison import comparison_figure
        from jaxturing.plotting.figure import finish

        nearest = [entry._nearest for entry in self.models]
        return finish(comparison_figure(self, self._picture, nearest), path, overwrite)

    def __repr__(self) -> str:
        lines = [f"Comparison: {self.best or 'none of these'} explains the picture"]
        lines[0] += " best" * (self.best is not None)
        for entry in self.models:
            lines.append(f"  {entry.model}: {entry.probability:.0%}  {listed(entry.parameters)}")
            lines += [f"    not explained: {objection}" for objection in entry.objections]
        return "\n".join(line.rstrip() for line in lines)

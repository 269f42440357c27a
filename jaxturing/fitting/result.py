"""The result of a fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxturing.analysis.report import State
from jaxturing.files import PathLike
from jaxturing.model import Model
from jaxturing.observation import Measurement
from jaxturing.simulation.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit:
    """Fitted parameters, and the evidence for them. Lengths are in the observation's `unit`.

    - `model`, `state`: the model with the fitted values, and its pattern-forming state.
    - `parameters`, `intervals`: the free parameters' values and 95% intervals.
    - `scale`: the length of one model unit.
    - `observed`, `wavelength`, `simulated_wavelength`: the target, the fastest-growing mode, and
      what formed in `run`. The last is None if there was no run or no pattern lasted.
    - `constrained`, `unconstrained`: the combinations that the data fix and leave free, in words.
    """

    model: Model
    state: State
    dim: int
    parameters: dict[str, float]
    start: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    constrained: list[str]
    unconstrained: list[str]
    scale: float
    observed: float
    uncertainty: float | None
    unit: str
    wavelength: float
    simulated_wavelength: float | None
    simulated_pattern: str | None
    converged: bool
    measurement: Measurement | None
    run: Run | None

    def to_dict(self) -> dict[str, Any]:
        plain = {k: v for k, v in vars(self).items() if k not in ("measurement", "run")}
        return plain | {"model": self.model.name, "state": self.state.to_dict()}

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The observation, its spectrum, the fitted dispersion curve and the simulated pattern."""
        from jaxturing.plotting.figure import finish
        from jaxturing.plotting.fit import fit_figure

        return finish(fit_figure(self), path, overwrite)

    def __repr__(self) -> str:
        lines = [
            f"Fit of {self.model.name} to the wavelength {self.observed:.5g} {self.unit}".strip()
        ]
        for name, value in self.parameters.items():
            low, high = self.intervals[name]
            lines.append(f"  {name} = {value:.6g} (95%: {low:.4g} to {high:.4g})")
        lines += [f"  left free: {words}" for words in self.unconstrained]
        if self.simulated_wavelength:
            lines.append(f"  simulated wavelength {self.simulated_wavelength:.5g}")
        return "\n".join(lines)

"""The result of a fit, and its form as versioned JSON."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxturing import __version__
from jaxturing.analysis.report import State
from jaxturing.codes import RunStatus
from jaxturing.errors import InputError
from jaxturing.fitting.camera import Camera
from jaxturing.fitting.posterior import Posterior
from jaxturing.model import Model
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike, atomic_write, check_writable
from jaxturing.storage.plain import strict_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxturing.observation import Measurement
    from jaxturing.simulation.run import Run
    from jaxturing.simulation.steady.region import Balloon


@dataclass(frozen=True, eq=False, kw_only=True)
class Match:
    """How the model matches a picture of `species`.

    - `gain`, `offset`: the first species is `offset + gain * value` of the picture, but for
      the camera's curve.
    - `misfit`, `noise`, `repeating`: the residual, the picture's white noise, and the part of the
      residual that follows the pattern, each as a share of the pattern's standard deviation. A
      fit that rests on statistics has no residual, and gives None.
    - `size`, `frames`: the part that was fitted. `observed`, `fitted` and `weights` show its last
      frame, and are not saved.
    """

    species: list[str]
    gain: float
    offset: float
    misfit: float | None
    noise: float
    repeating: float | None
    size: list[float]
    frames: int
    observed: np.ndarray | None = field(default=None, repr=False)
    fitted: np.ndarray | None = field(default=None, repr=False)
    weights: np.ndarray | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("observed", "fitted", "weights")}


class Pair(NamedTuple):
    """Part of a picture, and the regrown pattern through its camera, on the same pixels."""

    observed: np.ndarray
    regrown: np.ndarray | None
    size: tuple[float, ...]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit:
    """Fitted parameters, and the evidence for them. Lengths are in the observation's `unit`.

    - `model`, `state`: the model with the fitted values, and its pattern-forming state.
    - `parameters`, `intervals`, `correlations`: of the free parameters. Intervals hold 95%.
    - `constrained`, `unconstrained`: the combinations that the data fix and leave free, in words.
    - `scale`: the length of one model unit.
    - `observed`, `wavelength`, `simulated_wavelength`: the target, the fastest-growing mode, and
      what formed in `run`. The last is None if there was no run or no pattern lasted. The run's
      status is "out of steps" if its pattern had not settled.
    - `explained`, `objections`: whether the model accounts for the observation, and if not, why.
      `explained` is None if nothing speaks against the model but it was not simulated.
    - `match`, `alternatives`: for a pattern, the comparison and the other minima of like depth.
    - `basis`, `camera`: for a pattern, whether the result rests on `"pixels"`, `"statistics"` or
      only the `"wavelength"`; and the tone curve, blur and sign that were inferred.
    - `pictured_pattern`: the kind that formed, as that camera shows it.
    - `conditions`: for a joint fit, each observation. The entries above are the first one's.
    - `posterior`: for a pattern, or if one was asked for. The intervals are then its own.
    - `stability`: for `match="stable"`, the `share` of the wavelengths that is stable, and the
      `limits` of each parameter. The intervals are then those limits, and `run` starts from the
      pattern.
    """

    model: Model
    state: State
    dim: int
    parameters: dict[str, float]
    start: dict[str, float]
    priors: dict[str, tuple[float, float]]
    intervals: dict[str, tuple[float, float]]
    correlations: dict[str, dict[str, float]]
    constrained: list[str]
    unconstrained: list[str]
    scale: float
    observed: float
    uncertainty: float | None
    unit: str
    wavelength: float | None
    simulated_wavelength: float | None
    simulated_pattern: str | None
    converged: bool
    explained: bool | None
    objections: list[str]
    kind: str | None = None
    kind_confirmed: bool | None = None
    alternatives: list[dict[str, Any]] = field(default_factory=list)
    conditions: list[dict[str, Any]] = field(default_factory=list)
    match: Match | None = None
    basis: str | None = None
    camera: Camera | None = None
    pictured_pattern: str | None = None
    posterior: Posterior | None = None
    stability: dict[str, Any] | None = None
    measurement: "Measurement | None" = None
    run: "Run | None" = None
    _pair: "Pair | None" = None
    _balloon: "tuple[Balloon, np.ndarray] | None" = None

    def to_dict(self) -> dict[str, Any]:
        """What `jaxturing fit --json` prints: a saved fit without the posterior's draws."""
        model = self.model
        values = {name: float(value) for name, value in model.params.items()}
        return {
            "format": formats.FIT.name,
            "version": formats.FIT.version,
            "jaxturing": __version__,
            "model": model.name,
            **{name: getattr(self, name) for name in PLAIN_FIELDS},
            "state": self.state.to_dict(),
            "match": self.match and self.match.to_dict(),
            "camera": self.camera and self.camera.to_dict(),
            "posterior": self.posterior and self.posterior.to_dict(),
            "definition": {"text": model.text, "equations": model.equations, "parameters": values},
        }

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write JSON, which `load_fit` reads and `load_model` takes as a model."""
        record = self.to_dict()
        if self.posterior is not None:
            record["posterior"]["draws"] = {k: v.tolist() for k, v in self.posterior.draws.items()}
        with atomic_write(check_fit_path(path, overwrite), overwrite) as temporary:
            temporary.write_text(json.dumps(strict_json(record), indent=1) + "\n", encoding="utf-8")

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The observation above, and the fitted dispersion curve and simulated pattern below."""
        from jaxturing.plotting.balloon import balloon_figure, limits_figure
        from jaxturing.plotting.figure import finish
        from jaxturing.plotting.fit import fit_figure

        if self._balloon is not None:
            balloon, lengths = self._balloon
            fitted = self.intervals[balloon.parameter]
            figure = balloon_figure(
                balloon, balloon.boundary, lengths, None, fitted, self.scale, self.unit
            )
            return finish(figure, path, overwrite)
        if self.stability is not None:
            return finish(limits_figure(self), path, overwrite)
        return finish(fit_figure(self, self._pair, caveat(self)), path, overwrite)

    def __repr__(self) -> str:
        what = "a pattern of wavelength" if self.match else "the wavelength"
        what = f"{len(self.conditions)} wavelengths, the first" if self.conditions else what
        if self.stability and self.stability["count"] > 1:
            what = f"{self.stability['count']} wavelengths, the median"
        meaning = "stable" if self.stability else "95%"
        lines = [f"Fit of {self.model.name} to {what} {self.observed:.5g} {self.unit}".strip()]
        for name, value in self.parameters.items():
            low, high = self.intervals[name]
            lines.append(f"  {name} = {value:.6g} ({meaning}: {low:.4g} to {high:.4g})")
        lines += [f"  {label}: {text}" for label, text in stability_rows(self)]
        lines += [f"  left free: {words}" for words in self.unconstrained]
        lines += [f"  about as good: {listed(other['parameters'])}" for other in self.alternatives]
        lines += [f"  camera: {self.camera} {self.unit}".rstrip()] * (self.camera is not None)
        if self.simulated_wavelength:
            lines.append(f"  simulated wavelength {self.simulated_wavelength:.5g}{caveat(self)}")
        lines += [f"  not explained: {objection}" for objection in self.objections]
        return "\n".join(lines)


_OWN_FORM = (
    "model",
    "state",
    "match",
    "camera",
    "posterior",
    "measurement",
    "run",
    "_pair",
    "_balloon",
)
PLAIN_FIELDS = tuple(entry.name for entry in fields(Fit) if entry.name not in _OWN_FORM)


def check_fit_path(path: PathLike, overwrite: bool = False) -> Path:
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"cannot save a fit to {path}. End its name in .json.")
    return check_writable(path, overwrite)


def caveat(fit: Fit) -> str:
    """What to add to the simulated wavelength of a pattern that was still changing."""
    return (
        " (not settled)" if fit.run is not None and fit.run.status == RunStatus.OUT_OF_STEPS else ""
    )


def stability_rows(fit: Fit) -> Iterator[tuple[str, str]]:
    """In words, how far each parameter can move."""
    if not fit.stability:
        return
    if (count := fit.stability["count"]) > 1:
        yield "stable together", f"{fit.stability['share']:.1%} of {count} wavelengths"
    for name, limits in fit.stability["limits"].items():
        for key, verb in (("lower", "fall"), ("upper", "rise")):
            value, change, edge, then = (
                limits[key][x] for x in ("value", "change", "edge", "then")
            )
            share = f" ({change / abs(now):+.1%})" if (now := fit.parameters[name]) else ""
            why = {
                "limit": "the end of the search",
                "stall": "as far as it could be followed",
                "neutral": "as far as its stability can be told",
                "share": "then clearly fewer are stable",
            }
            words = why.get(edge) or (f"{edge}: then the pattern {then}" if then else edge)
            yield f"{name} can {verb} to", f"{value:.5g}{share}; {words}"
        if len(limits["ranges"]) > 1:
            yield (
                f"all ranges of {name}",
                ", ".join("{:.4g} to {:.4g}".format(*x) for x in limits["ranges"]),
            )
        if ends := limits.get("any_wavelength"):
            yield (
                "some wavelength is stable",
                f"for {name} from {ends[0]:.4g} to {ends[1]:.4g}, at least",
            )


def listed(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())

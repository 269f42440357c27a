"""`analyze`: every uniform state of a model, and what small perturbations of it do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.amplitude.equations import AmplitudeEquations, equations_at, natural_dim
from jaxturing.analysis.dispersion import eigenvalue, negligible, plane_waves, window
from jaxturing.analysis.domain import DomainMode, admitted_modes
from jaxturing.analysis.modes import REGIMES, Mode, check_analysable, list_modes
from jaxturing.errors import InputError, NoAnswerError, warn
from jaxturing.model import Model
from jaxturing.parameters import is_staged
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import dense, least_dim, linearise, structure
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 640
_LISTED_MODES = 20


@dataclass(frozen=True)
class State:
    """A uniform state and its fastest-growing (or slowest-decaying) perturbation.

    - `wavenumber`, `wavelength`: 0 and None if the uniform perturbation leads; both None if
      growth only levels off towards short waves (`levels_off`).
    - `frequency`, `speed`: the mode's angular frequency, and the velocity of its crests along x.
      Without advection, waves run both ways and the speed is positive.
    - `bands`: the ranges of wavenumber that grow.
    - `phases`, `amplitudes`: each species' part in the mode, against the first that takes part.
      Phases are in degrees: 0 is in phase, 180 antiphase.
    - `eigenvalues`: of the kinetics, at k = 0.
    - `invasion_rates`: the per-capita growth, when rare, of each species that is absent.
    - `modes`: for a finite domain, its growing modes; if none grows, the one that decays slowest.
    - `amplitude`: its amplitude equations, if `analyze` was asked for them.
    """

    values: dict[str, float]
    regime: str
    wavenumber: float | None
    wavelength: float | None
    growth_rate: float
    frequency: float
    speed: float | None
    levels_off: bool
    bands: list[tuple[float, float]]
    phases: dict[str, float]
    amplitudes: dict[str, float]
    eigenvalues: list[complex]
    invasion_rates: dict[str, float]
    modes: list[DomainMode] | None
    curve: tuple[np.ndarray, np.ndarray] = field(repr=False, compare=False)
    amplitude: AmplitudeEquations | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        apart = ("curve", "modes", "amplitude")
        entries = {key: value for key, value in vars(self).items() if key not in apart}
        if self.amplitude is not None:
            found = entries["amplitude"] = self.amplitude.to_dict()
            entries |= {key: found[key] for key in ("bifurcation", "pattern")}
        entries["eigenvalues"] = [[value.real, value.imag] for value in self.eigenvalues]
        if self.modes is not None:
            entries["growing_modes"] = sum(mode.growth_rate > 0 for mode in self.modes)
            entries["modes"] = [mode._asdict() for mode in self.modes[:_LISTED_MODES]]
        return entries

    def __str__(self) -> str:
        values = ", ".join(f"{name} = {value:.10g}" for name, value in self.values.items())
        length = f", wavelength {self.wavelength:.7g}" if self.wavelength else ""
        ending = ", approached by ever shorter waves" if self.levels_off else ""
        if self.amplitude is not None and self.amplitude.pattern:
            ending += f"; {self.amplitude.bifurcation}, {self.amplitude.pattern}"
        return f"{values}: {self.regime}{length}, growth rate {self.growth_rate:.6g}{ending}"


@dataclass(frozen=True, repr=False)
class Analysis:
    """The uniform `states`, pattern-forming ones first. The properties are the first state's."""

    model: Model
    dim: int
    states: list[State]

    @property
    def state(self) -> State:
        if not self.states:
            raise NoAnswerError(
                f"{self.model.name} has no uniform state at {self.model.params!r}. "
                "Change the parameters."
            )
        return self.states[0]

    @property
    def regime(self) -> str:
        return self.state.regime

    @property
    def wavelength(self) -> float | None:
        return self.state.wavelength

    @property
    def growth_rate(self) -> float:
        return self.state.growth_rate

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "parameters": {name: float(value) for name, value in self.model.params.items()},
            "dim": self.dim,
            "states": [state.to_dict() for state in self.states],
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The dispersion curve of each state."""
        from jaxturing.plotting.analysis import dispersion_figure
        from jaxturing.plotting.figure import finish

        return finish(dispersion_figure(self.model.name, self.states), path, overwrite)

    def __repr__(self) -> str:
        lines = [f"  {index}. {state}" for index, state in enumerate(self.states)]
        return "\n".join([f"Uniform states of {self.model.name}:", *(lines or ["  none"])])


def analyze(
    model: Model,
    *,
    dim: int | None = None,
    size: float | Sequence[float] | None = None,
    boundary: str | Sequence[str] = "periodic",
    amplitude: bool = False,
) -> Analysis:
    """Find every non-negative uniform state, with its regime and dispersion relation.

    `dim` matters only to kernels; it is 1, or the number of sides in `size`. Given the `size` and
    `boundary` of a finite domain, each state also lists the modes that fit in it.
    `amplitude` adds each state's amplitude equations, in the plane unless `dim` or `size` is given
    or the model has kernels or gradients.
    """
    dim_given = dim is not None or size is not None
    if dim is None:
        dim = 1 if size is None else np.size(size)
    check_analysable(model, dim)
    if is_staged(model):
        raise InputError(
            "analyze returns a report, which jit, vmap and grad cannot trace. Use fastest_mode or "
            "dispersion there."
        )
    domain = None if size is None else Grid((2,) * dim, size, boundary)
    modes = list_modes(model, dim)
    states = [describe(model, mode, dim, domain) for mode in modes]
    if amplitude and states:
        space = natural_dim(model, dim if dim_given else None)
        found = [equations_at(model, mode, space) for mode in modes]
        states = [replace(state, amplitude=own) for state, own in zip(states, found, strict=True)]
        for doubt in found[0].warnings:
            warn(f"{model.name}: {doubt}")
    return Analysis(model, dim, states)


@jax.jit(static_argnames="dim")
def _sample(model: Model, y: Array, k: Array, dim: int) -> tuple[Array, Array, Array, Array]:
    """The curve at `k`, the matrix at its first entry, the scan's window and the noise floor."""
    linear = linearise(model, y, dim)
    curve = jax.lax.complex(*eigenvalue(linear, k))
    matrix = dense(linear.matrix(plane_waves(linear, k[0])))
    return curve, matrix, jnp.stack(window(linear)), negligible(linear)


def describe(model: Model, mode: Mode, dim: int, domain: Grid | None = None) -> State:
    dim = least_dim(model, dim)

    def sample(k: Any) -> Any:
        return jax.device_get(_sample(model, mode.state, np.resize(k, _POINTS).astype(float), dim))

    k = float(mode.wavenumber)
    spatial = 0 < k < math.inf
    _, jacobian, (low, high), zero = sample(0.0)
    values, vectors = np.linalg.eig(sample(k if spatial else high if k else 0.0)[1])
    vector = vectors[:, np.argmin(np.abs(values - complex(mode.growth_rate, mode.frequency)))]
    vector = vector / vector[np.argmax(np.abs(vector) > 1e-12)]
    kinds = structure(model, dim).kinds
    if "neighbours" in kinds:
        high = math.pi * math.sqrt(dim)
    crest = float(mode.peak_wavenumber) if mode.has_peak and mode.peak_wavenumber <= high else low
    scan = np.sort(np.append(np.geomspace(low, high, _POINTS - 2), [0, crest]))
    bands = _bands(lambda k: sample(k)[0].real[: len(k)] > zero, scan) if kinds else []
    if "neighbours" in kinds:
        bands = [(start, min(end, high)) for start, end in bands]
    edges = [edge for band in bands for edge in band if 0 < edge < math.inf]
    reach = min(high, 1.6 * max([*edges, crest]) if edges or crest > low else math.sqrt(low * high))
    shown = np.linspace(0, reach if kinds else 0, _POINTS)
    speed = float(mode.frequency) / k if spatial else None
    return State(
        values=dict(zip(model.species, mode.state.tolist(), strict=True)),
        regime=REGIMES[mode.regime],
        wavenumber=k if k < math.inf else None,
        wavelength=float(mode.wavelength) if spatial else None,
        growth_rate=float(mode.growth_rate),
        frequency=abs(float(mode.frequency)),
        speed=-speed if speed and np.iscomplex(sample(k)[1]).any() else speed,
        levels_off=k == math.inf,
        bands=bands,
        phases=dict(zip(model.species, _degrees(vector), strict=True)),
        amplitudes=dict(zip(model.species, np.abs(vector).tolist(), strict=True)),
        eigenvalues=sorted(map(complex, np.linalg.eigvals(jacobian)), key=lambda z: -z.real),
        invasion_rates={
            name: float(jacobian[i, i].real)
            for i, name in enumerate(model.species)
            if mode.state[i] == 0 and not model.signed
        },
        modes=None
        if domain is None
        else admitted_modes(model, mode.state, domain.size, domain.boundary, reach),
        curve=(shown, sample(shown)[0]),
    )


def _degrees(vector: np.ndarray) -> list[float]:
    degrees = np.angle(vector, deg=True).round(9) + 0.0
    return np.where(degrees == -180, 180.0, degrees).tolist()


def _bands(grows: Any, k: np.ndarray) -> list[tuple[float, float]]:
    """The intervals where `grows(k)` holds, with their ends bisected."""
    growing = grows(k)
    (changes,) = np.nonzero(growing[1:] != growing[:-1])
    left, right = k[changes], k[changes + 1]
    for _ in range(45 if len(changes) else 0):
        middle = (left + right) / 2
        same = grows(middle) == growing[changes]
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    edges = [0.0] * int(growing[0]) + right.tolist() + [math.inf] * int(growing[-1])
    return list(zip(edges[::2], edges[1::2], strict=True))

"""`analyze`: every uniform state of a model, and what small perturbations of it do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxturing.analysis.directions import bearing
from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.domain import DomainMode, admitted_modes
from jaxturing.analysis.modes import Mode
from jaxturing.analysis.survey import no_state, survey
from jaxturing.analysis.system import System, check_analysable, full_system
from jaxturing.errors import InputError, NoAnswerError, warn
from jaxturing.model import Model, as_model, placed
from jaxturing.numerics.arrays import is_staged, stacked
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import circumstances, named_dim
from jaxturing.space.symbols import LONGEST
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxturing.analysis.amplitude.equations import AmplitudeEquations

_POINTS = 640  # of a curve that is drawn, or searched for bands
_PLOT_MARGIN = 1.6  # how far a curve is drawn past its last feature
_SECTIONS, _SECTIONINGS = 32, 9  # of a band's edge: 45 bits
_LISTED_MODES = 20
_OTHER_DIRECTIONS = 3  # times further than along the fastest, in which modes may still grow


@dataclass(frozen=True)
class State:
    """A uniform state and its fastest-growing (or slowest-decaying) perturbation.

    - `wavenumber`, `wavelength`: 0 and None if the uniform perturbation leads; both None if
      growth only levels off towards short waves (`levels_off`).
    - `angle`, `elevation`: the direction of its wave vector, in degrees from x towards y, and in 3D
      out of that plane. None where all directions are alike. What follows is along it.
    - `frequency`, `speed`: the mode's angular frequency, and the velocity of its crests. Without
      advection, waves run both ways and the speed is positive.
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
    amplitude: "AmplitudeEquations | None" = field(default=None, repr=False, compare=False)
    angle: float | None = None
    elevation: float | None = None

    @property
    def longest_leads(self) -> bool:
        """Whether only a mean holds the uniform state back, so that the longest wave leads."""
        return self.regime in ("turing", "wave") and self.wavenumber == 0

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
        length += bearing(self.angle, self.elevation)
        ending = ", approached by ever shorter waves" if self.levels_off else ""
        ending += ", approached by ever longer waves" * self.longest_leads
        if self.amplitude is not None and self.amplitude.pattern:
            ending += f"; {self.amplitude.bifurcation}, {self.amplitude.pattern}"
        return f"{values}: {self.regime}{length}, growth rate {self.growth_rate:.6g}{ending}"


@dataclass(frozen=True, repr=False)
class Analysis:
    """The uniform `states`, pattern-forming ones first. The properties are the first state's.

    `notes` tell of states that the list leaves out: a continuous family, or negative ones.
    """

    model: Model
    dim: int
    states: list[State]
    notes: list[str] = field(default_factory=list)

    @property
    def state(self) -> State:
        if not self.states:
            raise NoAnswerError(no_state(self.model, self.notes))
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
            "notes": self.notes,
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The dispersion curve of each state."""
        from jaxturing.plotting.analysis import dispersion_figure
        from jaxturing.plotting.figure import finish

        return finish(dispersion_figure(self.model.name, self.states), path, overwrite)

    def __repr__(self) -> str:
        lines = [f"  {index}. {state}" for index, state in enumerate(self.states)]
        return "\n".join(
            [f"Uniform states of {self.model.name}:", *(lines or ["  none"]), *self.notes]
        )


def analyze(
    model: Model,
    *,
    dim: int | None = None,
    size: float | Sequence[float] | None = None,
    boundary: str | Sequence[str] = "periodic",
    amplitude: bool = False,
) -> Analysis:
    """Find every uniform state, with its regime and its dispersion relation.

    A state solves f(y) = 0, and is unstable to a wave exp(ikx) where an eigenvalue λ(k) of the
    linearised model has Re λ > 0 (Turing, "The chemical basis of morphogenesis").

    Args:
        model: The model. Negative states count only if it is `signed`.
        dim: The dimensions of space, which matter to kernels, lattices and directions. By default
            the number of sides in `size`, or the fewest that have every axis in the equations.
        size: The sides of a finite domain. Each state then lists the modes that fit in it.
        boundary: That domain's walls: `"periodic"`, `"no-flux"` or `"fixed"`.
        amplitude: Add each state's amplitude equations; in the plane, unless `dim` or `size` is
            given or the model has kernels or gradients.

    Returns:
        An `Analysis`, whose `states` are in order of interest: those that form patterns first.

    Example:
        >>> import jaxturing as jt
        >>> analysis = jt.analyze(jt.load_model("guin"))
        >>> analysis.regime, round(analysis.wavelength, 4), len(analysis.states)
        ('turing', 8.5899, 3)
    """
    dim_given = dim is not None or size is not None
    if dim is None:
        dim = max(named_dim(as_model(model)), 1 if size is None else np.size(size))
    check_analysable(model, dim)
    domain = None if size is None else Grid((2,) * dim, size, boundary)
    if domain and "volume" in circumstances(model, dim):
        model = placed(model, {}, volume=float(math.prod(domain.size)))
    system = full_system(model, dim)
    if is_staged(model):
        raise InputError(
            "analyze returns a report, which jit, vmap and grad cannot trace. Use fastest_mode or "
            "dispersion there."
        )
    if domain and not domain.has_modes:
        raise InputError(
            f"boundary = {boundary!r} has no simple modes. Give one kind for each axis."
        )
    modes, notes = survey(system)
    if "growth" in model.domain:
        notes.append(
            "The domain grows. Its dilution is left out, and wavelengths are true lengths."
        )
    states = [describe(system, mode, domain) for mode in modes]
    if amplitude and states:
        from jaxturing.analysis.amplitude.equations import equations_at, natural_dim

        space = natural_dim(model, dim if dim_given else None)
        found = [equations_at(model, mode, space) for mode in modes]
        states = [replace(state, amplitude=own) for state, own in zip(states, found, strict=True)]
        for doubt in found[0].warnings:
            warn(f"{model.name}: {doubt}")
    return Analysis(model, dim, states, notes)


@np.errstate(all="ignore")
def describe(system: System, mode: Mode, domain: Grid | None = None) -> State:
    """All that is reported of a state whose `mode` is known."""
    system, mode = jax.device_get((system, mode))
    model, curve = system.form.template, dispersion_at(system, mode.state)
    curve = curve._replace(direction=mode.direction)
    k, knots = float(mode.wavenumber), np.exp(curve.scan().knots)
    longest = mode.peak_wavenumber == LONGEST and mode.growth_rate == mode.peak_growth
    spatial, low, high = 0 < k < math.inf, knots[0], knots[-1]
    matrix, jacobian = (
        stacked(curve.matrix(np.array(x))) for x in (LONGEST if longest else min(k, high), 0.0)
    )
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, np.argmin(np.abs(values - complex(mode.growth_rate, mode.frequency)))]
    vector = vector / vector[np.argmax(np.abs(vector) > 1e-12)]

    moves = bool(system.form.structure.kinds)
    if curve.on_lattice:
        high = math.pi * math.sqrt(system.form.dim)
    crest = float(mode.peak_wavenumber) if mode.has_peak and mode.peak_wavenumber <= high else low
    zero = LONGEST * ("mean" in system.form.structure.kinds)
    scan = np.sort(np.append(np.geomspace(low, high, _POINTS - 2), [zero, crest]))
    bands = _bands(lambda k: curve(k)[0] > curve.round_off.rate, scan) if moves else []
    if curve.on_lattice:
        bands = [(start, min(end, high)) for start, end in bands]
    features = [k for band in bands for k in band if 0 < k < math.inf] + [crest] * bool(crest > low)
    reach = min(high, _PLOT_MARGIN * max(features, default=math.sqrt(knots[1] * knots[-2])))
    shown = np.linspace(0, reach * moves, _POINTS)
    growth, frequency = curve(shown)
    turns = system.form.turns
    wider = _OTHER_DIRECTIONS if turns else 1
    speed = float(mode.frequency) / k if spatial else None
    return State(
        values=dict(zip(model.species, mode.state.tolist(), strict=True)),
        regime=mode.label,
        wavenumber=k if k < math.inf else None,
        wavelength=float(mode.wavelength) if spatial else None,
        growth_rate=float(mode.growth_rate),
        frequency=abs(float(mode.frequency)),
        speed=-speed if speed and np.iscomplex(matrix).any() else speed,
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
        modes=admitted_modes(curve, domain.size, domain.boundary, reach * wider)
        if domain
        else None,
        curve=(shown, growth + 1j * frequency),
        angle=float(mode.angle) if turns and k > 0 else None,
        elevation=float(mode.elevation) if turns and k > 0 and system.form.dim == 3 else None,
    )


def _degrees(vector: np.ndarray) -> list[float]:
    degrees = np.angle(vector, deg=True).round(9) + 0.0
    return np.where(degrees == -180, 180.0, degrees).tolist()


def _bands(grows: Any, k: np.ndarray) -> list[tuple[float, float]]:
    """The intervals where `grows(k)` holds, with their ends to round-off."""
    growing = grows(k)
    (changes,) = np.nonzero(growing[1:] != growing[:-1])
    left, width = k[changes], np.diff(k)[changes]
    for _ in range(_SECTIONINGS if len(changes) else 0):
        width = width / _SECTIONS
        same = grows(left + width * np.arange(1, _SECTIONS)[:, None]) == growing[changes]
        left = left + width * same.cumprod(axis=0).sum(axis=0)
    edges = [0.0] * int(growing[0]) + (left + width).tolist() + [math.inf] * int(growing[-1])
    return list(zip(edges[::2], edges[1::2], strict=True))

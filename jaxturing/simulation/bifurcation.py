"""`bifurcation_diagram`: the predicted branches along a parameter, with simulations over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.amplitude import branches
from jaxturing.analysis.amplitude.equations import (
    AmplitudeEquations,
    at_threshold,
    equations_at,
    natural_dim,
)
from jaxturing.analysis.amplitude.expansion import leading_species
from jaxturing.analysis.amplitude.wording import DISTORTED, FAR, distortion
from jaxturing.analysis.modes import modes_near
from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import check_analysable, system_of
from jaxturing.analysis.thresholds import states_along, threshold
from jaxturing.errors import InputError, NoAnswerError, whole_number
from jaxturing.model import Model, with_params
from jaxturing.numerics.arrays import is_staged, take
from jaxturing.progress import progress_bar
from jaxturing.simulation.cell import settle
from jaxturing.space.linearise import structure
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 200  # values of the parameter, enough for smooth curves
_MOST_SIMULATIONS = _POINTS // 2
_E_FOLDS = 80  # in each simulation: one kind replaces another far more slowly than either grows
_LONGEST_RUN = 20  # times the shortest: at onset itself the e-folding time is infinite
_BELOW_ONSET = 1 / 4  # of the range above it, if supercritical: only hexagons reach below


class Branch(NamedTuple):
    """The amplitude at each of the diagram's values (NaN where there is none), and if it is stable.

    `kind` is uniform, stripes or hexagons. Hexagons are spots if positive and holes if negative.
    """

    kind: str
    amplitude: np.ndarray
    stable: np.ndarray


class Trial(NamedTuple):
    """A simulation from stripes or hexagons (`start`), and the kind and amplitude it ended with."""

    value: float
    start: str
    predicted: float
    kind: str
    amplitude: float


@dataclass(frozen=True, repr=False, eq=False)
class BifurcationDiagram:
    """The `branches` of `species` at the `values` of a parameter, and the simulated `trials`.

    `equations` are those at onset. `near` marks the values at which the expansion holds.
    """

    equations: AmplitudeEquations
    species: str
    values: np.ndarray
    near: np.ndarray
    branches: list[Branch]
    trials: list[Trial]

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.equations.name,
            "parameter": self.equations.parameter,
            "species": self.species,
            "onset": float(self.equations.onset),
            "bifurcation": self.equations.bifurcation,
            "values": self.values.tolist(),
            "near": self.near.tolist(),
            "branches": [
                {"kind": kind, "amplitude": amplitude.tolist(), "stable": stable.tolist()}
                for kind, amplitude, stable in self.branches
            ],
            "trials": [trial._asdict() for trial in self.trials],
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """Stable branches solid, unstable ones dashed, and a marker for each simulation."""
        from jaxturing.plotting.bifurcation import bifurcation_figure
        from jaxturing.plotting.figure import finish

        return finish(bifurcation_figure(self), path, overwrite)

    def __repr__(self) -> str:
        at = self.equations
        return (
            f"Bifurcation diagram of {at.name}: {at.bifurcation} at {at.parameter} = "
            f"{float(at.onset):.7g}, {len(self.trials)} simulations"
        )


def bifurcation_diagram(
    model: Model,
    parameter: str,
    range: Sequence[float] | None = None,
    *,
    dim: int | None = None,
    state: StateLike = None,
    simulations: int = 8,
    progress: bool = False,
) -> BifurcationDiagram:
    """The amplitudes of stripes and hexagons about the nearest Turing threshold of `parameter`.

    The branches are the steady solutions of `amplitude_equations`. Simulations check them, each
    in the smallest periodic cell that holds the pattern.

    Args:
        model: The model.
        parameter: The name of the parameter to vary.
        range: Its lowest and highest value; by default those between which the expansion holds.
        dim: 1 or 2, with the default of `amplitude_equations`.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        simulations: At this many values, the model is run from stripes and from hexagons.
        progress: Show a progress bar.

    Returns:
        The `BifurcationDiagram`, which has `plot`.

    Example:
        Swift–Hohenberg stripes have the amplitude √(4r/3).

        >>> import jaxturing as jt
        >>> def swift_hohenberg(y, p, space):
        ...     u, curvature = y[0], space.laplacian(y[0])
        ...     return (p.r - 1) * u - 2 * curvature - space.laplacian(curvature) - u**3
        >>> model = jt.Model(swift_hohenberg, "u", {"r": 0.03}, signed=True)
        >>> diagram = jt.bifurcation_diagram(model, "r", (-0.01, 0.03), simulations=0)
        >>> stripes = diagram.branches[1]
        >>> stripes.kind, round(float(stripes.amplitude[-1]), 3), bool(stripes.stable[-1])
        ('stripes', 0.2, True)
    """
    check_analysable(model, 1 if dim is None else whole_number("dim", dim, 1, 2))
    dim = natural_dim(model, dim)
    simulations = whole_number("simulations", simulations, 0, _MOST_SIMULATIONS)
    if is_staged(model):
        raise InputError("a diagram cannot be traced. Use amplitude_equations under jit or grad.")
    if simulations and "neighbours" in structure(model, dim).kinds:
        raise InputError(f"{model.name}: no cell of a lattice fits every wave. Use 0 simulations.")
    found = threshold(model, parameter, range, dim=dim, state=state)
    onset = at_threshold(model, found, dim)
    if not onset.applies:
        raise NoAnswerError(f"{model.name}: {onset.warnings[0]}")
    low, high = _near_onset(onset) if range is None else range
    values = np.linspace(low, high, _POINTS)
    # Branches meet at onset, so it must be one of the values.
    first = int(np.abs(values - float(onset.onset)).argmin())
    values[first] = onset.onset
    models = [with_params(model, {parameter: np.asarray(value)}) for value in values]
    system = system_of(model, dim).set({parameter: values})
    modes = modes_near(system, states_along(found, values))[0]
    along = [jax.device_get(equations_at(m, take(modes, i), dim)) for i, m in enumerate(models)]
    amplitudes, stable, near = jax.device_get(_solve(jax.tree.map(lambda *x: np.stack(x), *along)))
    kinds = ("uniform", "stripes", "hexagons", "hexagons")
    lines = [Branch(*line) for line in zip(kinds, amplitudes.T, stable.T, strict=True)]

    planar = dim == 2 and bool(onset.terms.isotropic)
    spaced = ((np.arange(simulations) + 0.5) * _POINTS / max(simulations, 1)).astype(int)
    places = [place for place in spaced if along[place].applies]
    fastest = max((abs(float(along[place].growth_rate)) for place in places), default=0.0)
    trials = []
    with progress_bar(f"Simulating {model.name}", len(places), progress) as report:
        for done, place in enumerate(places, 1):
            at = along[place]
            time = _E_FOLDS / max(abs(float(at.growth_rate)), fastest / _LONGEST_RUN)
            for line in lines[1 : 2 + planar]:
                predicted, hexagons = float(line.amplitude[place]), line.kind == "hexagons"
                start = predicted if line.stable[place] else _modest(at, fastest, hexagons)
                outcome = settle(models[place], at, start, hexagons, time)
                trials.append(Trial(float(values[place]), line.kind, predicted, *outcome))
            report(done)
    species = model.species[int(leading_species(onset.shape, onset.state))]
    lines = [line for line in lines if np.isfinite(line.amplitude).any()]
    return BifurcationDiagram(onset, species, values, near, lines, trials)


def _near_onset(onset: AmplitudeEquations) -> list[float]:
    """The parameter's range in which the expansion is neither far from onset nor distorted."""
    terms = jax.device_get(onset.terms)
    reach = min(FAR * terms.damping, abs(terms.cubic) * (DISTORTED / terms.overtones[0]) ** 2)
    growth = np.array([-_BELOW_ONSET if terms.cubic > 0 else -1, 1]) * reach
    return sorted(float(onset.onset) + growth / float(onset.slope))


@jax.jit
@jax.vmap
def _solve(at: AmplitudeEquations) -> tuple[Array, Array, Array]:
    """The amplitude and stability of each branch, and whether the expansion holds."""
    stable, (_, lower) = at.stable, branches.hexagon_amplitudes(at.terms, at.growth_rate)
    lower = jnp.where(jnp.isnan(at.quadratic), jnp.nan, 2 * lower)
    uniform = jnp.where(at.applies, 0.0, jnp.nan)
    return (
        jnp.stack([uniform, at.stripe_amplitude, at.hexagon_amplitude, lower]),
        jnp.stack(
            [at.growth_rate <= 0, stable["stripes"], stable["spots"] | stable["holes"], False]
        ),
        (jnp.abs(at.distance) <= FAR) & (distortion(at.terms, at.growth_rate) <= DISTORTED),
    )


def _modest(at: AmplitudeEquations, growth: float, hexagons: bool) -> float:
    """An amplitude to start from where none is stable: half that of stripes at this `growth`."""
    size = math.sqrt(growth / abs(at.terms.cubic))
    return math.copysign(size, at.terms.quadratic) if hexagons else size

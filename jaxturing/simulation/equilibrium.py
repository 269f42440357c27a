"""`equilibrium`: a steady state that need not be uniform, and its stability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from jaxturing.errors import NoAnswerError
from jaxturing.model import Model
from jaxturing.numerics.arrays import epsilon
from jaxturing.numerics.continuation import Steps
from jaxturing.numerics.krylov import MOST_DENSE
from jaxturing.simulation.setup import checked_setting
from jaxturing.simulation.steady.curve import checked_axis
from jaxturing.simulation.steady.domain import Pattern
from jaxturing.simulation.steady.equations import Equations
from jaxturing.simulation.steady.on_grid import OnGrid
from jaxturing.simulation.steady.path import FOLD, Path, heading
from jaxturing.simulation.steady.stability import Growth
from jaxturing.space.grid import Grid

_LEADING, _ACCURACY = 4, 1e-4  # eigenvalues that are found without a matrix, and their residuals
_STEPS = Steps(longest=1 / 48)  # across a threshold's range
_NEUTRAL = 1e-11  # of the largest eigenvalue: a growth rate that is only round-off
# An eigenvector that lies this closely along the pattern's gradient is the pattern sliding.
_ALONG_GRADIENT = 0.99
_TRAVELS = 1e-4  # of the pattern's rate of change: a slower drift is only the grid's doing


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """A steady state on a grid.

    - `fields[name]`: each species in each cell.
    - `eigenvalues`: the fastest-growing first; all of them up to 4,096 unknowns, and else four.
      Left out are the sliding of a pattern along a periodic axis, which is neutral, and cells that
      a `floor` holds at zero.
    - `regime`: `"stable"`, `"neutral"` or `"unstable"`.
    """

    model: Model
    grid: Grid
    fields: dict[str, np.ndarray]
    eigenvalues: np.ndarray
    regime: str

    @property
    def growth_rate(self) -> float:
        return float(self.eigenvalues.real.max(initial=-math.inf))

    def threshold(self, parameter: str, range: Sequence[float]) -> float:
        """Follow this state through `range`: the nearest value at which its stability changes."""
        axis = checked_axis(self.model, parameter, range, around=True)
        domain, now = OnGrid(self.model, self.grid), float(self.model.params[parameter])
        domain.check_keeps_outline(parameter)
        pattern = domain.pattern_near(self.fields, {parameter: now})
        searches = [
            _until_change(Path(heading(pattern, axis, direction), axis, Growth(1), _STEPS))
            for direction in (-1, 1)
        ]
        if found := [value for value, changed in searches if changed]:
            return min(found, key=lambda value: abs(value - now))
        low, high = (value for value, _ in searches)
        lost = "" if np.allclose((low, high), range) else ", and could not be followed further"
        raise NoAnswerError(
            f"this state of {self.model.name} stays {self.regime} for {parameter} from {low:.7g} "
            f"to {high:.7g}{lost}. Widen the range, or vary another parameter."
        )

    def __repr__(self) -> str:
        spans = ", ".join(
            f"{name} from {np.nanmin(field):.8g} to {np.nanmax(field):.8g}"
            for name, field in self.fields.items()
        )
        return f"{spans}: {self.regime}, growth rate {self.growth_rate:.8g}"


def equilibrium(model: Model, grid: Grid, near: Any) -> Equilibrium:
    """The steady state close to `near`, stable or not, with its eigenvalues.

    It solves F(y) = 0 by Newton's method, where F is the model on the grid. The state is stable if
    every eigenvalue of ∂F/∂y has a negative real part. Conserved totals stay those of `near`.

    Args:
        model: The model.
        grid: The domain. Past 4,096 unknowns (species times cells) no matrix is formed.
        near: Fields in any form of `simulate`'s `initial`, such as a run's `final`.

    Returns:
        The `Equilibrium`. If there is none nearby, `NoAnswerError` is raised.

    Example:
        Anguelov and Phiri's ring rests at (θ, 0, θ, 0), where (1 + 5θ)(3.5 − 2.1θ) = 0.5. The
        empty sites grow at the rate 3 − 2θ.

        >>> import jaxturing as jt
        >>> state = jt.equilibrium(jt.load_model("anguelov_ring"), jt.Grid(4), [[1.5, 0, 1.5, 0]])
        >>> state.fields["u"].round(4).tolist(), state.regime, round(state.growth_rate, 4)
        ([1.6408, 0.0, 1.6408, 0.0], 'stable', -0.2816)
    """
    domain = OnGrid(*checked_setting(model, grid))
    guess = domain.pattern_near(near, {})
    equations = Equations.about(guess, most_dense=MOST_DENSE)
    pattern = _at_rest(equations, guess)
    values, zero = _spectrum(
        Equations.about(pattern, equations.units[:, 0], None, MOST_DENSE), pattern
    )
    growth = values.real.max(initial=-math.inf)
    regime = "unstable" if growth > zero else "stable" if growth < -zero else "neutral"
    named = dict(zip(model.species, domain.shown(pattern.fields), strict=True))
    return Equilibrium(domain.model, domain.grid, named, values, regime)


def _at_rest(equations: Equations, guess: Pattern) -> Pattern:
    """A pattern that drifts, once it is steady in its own frame, may yet be pinned by the cells."""
    model, found, drift = guess.domain.model, equations.settled(guess), 0.0
    if found is not None and (drift := equations.drift(found)) > math.sqrt(epsilon()):
        pinned = replace(equations, slides=equations.slides[:0])
        found = pinned.settled(found._replace(speeds=guess.speeds))
        if found and drift > _TRAVELS and equations.is_flat(found):
            found = None
    if found is None and drift > _TRAVELS:
        raise NoAnswerError(
            f"the pattern of {model.name} near the given fields travels, so it is no equilibrium. "
            "follow_branches takes such patterns too."
        )
    if found is not None and (model.signed or found.fields.min() >= 0):
        return found._replace(speeds=guess.speeds)
    raise NoAnswerError(
        f"{model.name} has no {'' if model.signed else 'non-negative '}steady state near the "
        "given fields. Start closer: simulate for longer, and pass the run's final."
    )


def _spectrum(equations: Equations, pattern: Pattern) -> tuple[np.ndarray, float]:
    """The eigenvalues but those of sliding, and the growth rate that counts as zero."""
    linear = equations.linearised(pattern)
    jacobian, free = linear.jacobian(0), linear.free
    if not jacobian.direct:
        values = equations.eigenvalues(jacobian, _LEADING, linear.symmetries, _ACCURACY)[0]
        if np.isnan(values).any():
            raise NoAnswerError(
                f"{pattern.domain.model.name} has a steady state here, but the search for its "
                "eigenvalues did not converge. Use a smaller grid, or simulate from it with noise."
            )
        values, zero = np.append(values, np.zeros(len(equations.mixes))), equations.neutral
        return values[np.argsort(-values.real, kind="stable")], zero
    matrix = jacobian.matrix[np.ix_(free, free)]
    if count := len(equations.slides):
        sliding = np.linalg.qr(linear.symmetries[:count, free].T)[0]
        values, vectors = linalg.eig(matrix)
        (along,) = np.nonzero(np.linalg.norm(sliding.T @ vectors, axis=0) > _ALONG_GRADIENT)
        values = np.delete(values, along[np.argsort(np.abs(values[along]))][:count])
    else:
        values = linalg.eigvals(matrix)
    return values[np.argsort(-values.real, kind="stable")], _NEUTRAL * abs(values).max(initial=0)


def _until_change(path: Path) -> tuple[float, bool]:
    """How far the state keeps its stability, and whether that is because it changes there."""
    name, change = path.axis.name, None
    value = path.start.pattern.values[name]
    for point in path:
        if point.event == FOLD:  # its eigenvalue passes through zero, but the state goes no further
            return point.pattern.values[name], False
        if change and point.distance > change.distance + 10 * _STEPS.bracket:
            break
        change = change or (None if point.event is None else point)
        value = point.pattern.values[name]
    return (change.pattern.values[name], True) if change else (value, False)

"""`equilibrium`: a steady state that need not be uniform, and its stability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import linalg

from jaxturing.domains.placing import ready
from jaxturing.domains.settings import merged, needs_state
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.model import Model, varying_params, with_params
from jaxturing.numerics.arrays import epsilon, is_staged
from jaxturing.numerics.continuation import LONGEST_STEP, Assessment, Ending, follow_curve
from jaxturing.numerics.newton import Iteration, newton
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.initial import given_fields, typical_sizes
from jaxturing.simulation.setup import checked_setting
from jaxturing.simulation.start import uniform_state
from jaxturing.space.formula import TIME
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import structure
from jaxturing.space.outline import cell_volumes

MAX_UNKNOWNS = 4096
_NEWTON_STEPS = 60
_SCAN_STEPS = 48  # across a threshold's range, at least
_FOLD = 1e-3  # the parameter's share in the branch's direction, where the state ceases to exist
_NEUTRAL = 1e-11  # of the largest eigenvalue: a growth rate that is only round-off
# An eigenvector that lies this closely along the pattern's gradient is the pattern sliding.
_ALONG_GRADIENT = 0.99
_FLAT = 1e-6  # a gradient with a smaller norm is round-off, so nothing slides along that axis

# Fields are in units of each species' largest value, and ε is the precision of a float.
_LONGEST_NEWTON_STEP = 0.5  # a longer one may jump to another steady state
_MARGIN = 100  # over √ε for a correction, and over ε^¾ for a field, below which each counts as zero
_SINGULAR_POWER = 0.75  # of ε: a singular value below that share of the largest is the sliding


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """A steady state on a grid.

    - `fields[name]`: each species in each cell.
    - `eigenvalues`: of the whole system, the fastest-growing first. Left out are the sliding of
      a pattern along a periodic axis, which is neutral, and cells that a `floor` holds at zero.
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
        self.model.check_names([parameter])
        if parameter in varying_params(self.model):
            raise InputError(f"{parameter} varies in space. Choose a parameter with one value.")
        now = float(self.model.params[parameter])
        if np.shape(range) != (2,) or not -math.inf < range[0] <= now <= range[1] < math.inf:
            raise InputError(
                f"range = {range!r} is not valid. Give two finite numbers, low first, on either "
                f"side of {parameter} = {now:g}."
            )
        for end in range:
            self.model.set({parameter: end})
        searches = [_follow(self, parameter, range, direction) for direction in (-1, 1)]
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
    """The steady state close to `near`, stable or not, with all of its eigenvalues.

    It solves F(y) = 0 by Newton's method, where F is the model on the grid. The state is stable if
    every eigenvalue of ∂F/∂y has a negative real part. Conserved totals stay those of `near`.

    Args:
        model: The model.
        grid: The domain. The matrices are dense, so species times cells may not pass 4,096.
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
    model, grid = checked_setting(model, grid)
    if (unknowns := len(model.species) * math.prod(grid.shape)) > MAX_UNKNOWNS:
        raise InputError(
            f"{model.name} has {unknowns:,} unknowns on this grid; the limit is {MAX_UNKNOWNS:,}. "
            "Use one period of the pattern, or simulate from it with a little noise."
        )
    placed, cells = ready(model, merged(model, grid))
    if TIME in placed.params:
        raise InputError(
            f"{model.name} changes with time here, so it has no steady state. Freeze the equations "
            "with model.at(t=…), and leave growth and changing walls out."
        )
    fields = given_fields(model, cells, near)
    if is_staged((model, grid, fields)):
        raise InputError("equilibrium returns a report, which jit, vmap and grad cannot trace.")
    problem, y = _scaled(model, grid, np.stack(fields))
    y = problem.settled(y)
    values = problem.eigenvalues(y)
    growth, zero = values.real.max(initial=-math.inf), _NEUTRAL * np.abs(values).max(initial=0)
    regime = "unstable" if growth > zero else "stable" if growth < -zero else "neutral"
    named = dict(
        zip(model.species, problem.fields(np.where(problem.inside, y, np.nan)), strict=True)
    )
    return Equilibrium(model, grid, named, values, regime)


@jax.jit
def _linearised(model: Model, grid: Grid, walls: Array, y: Array) -> tuple[Array, Array]:
    equation = Equation(model, grid, walls)

    def rates(flat: Array) -> tuple[Array, Array]:
        value = jnp.stack(equation.rates(tuple(flat.reshape(y.shape)))).ravel()
        return value, value

    return jax.jacfwd(rates, has_aux=True)(y.ravel())


def _least_squares(matrix: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """A pattern that can slide makes its Jacobian singular."""
    if not (np.isfinite(matrix).all() and np.isfinite(rhs).all()):
        return rhs * np.nan
    return linalg.lstsq(matrix, rhs, cond=epsilon() ** _SINGULAR_POWER, lapack_driver="gelsy")[0]


@dataclass(frozen=True)
class _Problem:
    """The equations of a steady state, for a flat vector y of the fields over their `units`."""

    model: Model
    grid: Grid
    units: np.ndarray

    def fields(self, y: np.ndarray) -> np.ndarray:
        return (y * self.units).reshape(-1, *self.grid.shape)

    @cached_property
    def placed(self) -> tuple[Model, Grid]:
        return ready(self.model, merged(self.model, self.grid))

    @cached_property
    def inside(self) -> np.ndarray:
        """For each entry of y."""
        outline = self.placed[1].inside
        return np.resize(True if outline is None else outline.inside, self.units.shape)

    @cached_property
    def walls(self) -> np.ndarray:
        model, grid = self.placed
        rest = np.zeros(len(model.species))
        if needs_state(model, grid):
            rest = uniform_state(model, grid, None, True, False)
        return np.array(
            [grid.values.get(k, x) for k, x in zip(model.species, rest, strict=True)], float
        )

    def linearised(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rates, their Jacobian, and the cells that no floor holds at zero."""
        y = np.maximum(y, 0) if self.model.floor else y
        jacobian, rates = jax.device_get(_linearised(*self.placed, self.walls, self.fields(y)))
        free = ~(self.model.floor & (y <= 0) & ~jacobian.any(axis=1)) & self.inside
        return rates / self.units, jacobian * free * self.units / self.units[:, None], free

    def _totals(self, rates: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Rows that weigh y into each conserved total, in the Jacobian's units."""
        n, size = len(self.model.species), abs(jacobian).max()
        volumes = np.broadcast_to(cell_volumes(self.placed[1]), self.grid.shape).ravel()
        weights = np.kron(np.eye(n), volumes / volumes.sum())
        changes = weights @ np.column_stack([jacobian, rates])
        if not np.isfinite(changes).all():
            return weights[:0]
        mixes, strengths, _ = np.linalg.svd(changes, full_matrices=False)
        return size * mixes.T[strengths <= _MARGIN * epsilon() * size] @ weights

    def settled(self, y: np.ndarray) -> np.ndarray:
        precision, lowest = epsilon() ** 0.5, 0 if self.model.floor else -np.inf
        tolerance, round_off = _MARGIN * precision, precision**1.5

        def step(y: np.ndarray, data: None) -> tuple[np.ndarray, Any]:
            rates, jacobian, _ = self.linearised(y)
            kept = self._totals(rates, jacobian)
            change = _least_squares(np.vstack([jacobian, kept]), np.append(rates, 0 * kept[:, 0]))
            steady = abs(rates).max() <= round_off * abs(jacobian).max()
            # A least-squares step also vanishes at a minimum of the rates that is no root.
            return change, np.maximum(abs(change).max(), 0 if steady else 2 * tolerance)

        def move(y: np.ndarray, found: tuple, *_: Any) -> np.ndarray:
            return np.maximum(y - found[0] / max(1, found[1] / _LONGEST_NEWTON_STEP), lowest)

        root = newton(Iteration(step, move, lambda d: d[1]), y, None, tolerance, _NEWTON_STEPS)
        y = np.where(abs(root.x) < _MARGIN * round_off, 0, root.x)
        if not root.converged or (y.min() < 0 and not self.model.signed):
            raise NoAnswerError(
                f"{self.model.name} has no {'' if self.model.signed else 'non-negative '}steady "
                "state near the given fields. Start closer: simulate for longer, and pass the "
                "run's final."
            )
        return y

    def eigenvalues(self, y: np.ndarray) -> np.ndarray:
        _, jacobian, free = self.linearised(y)
        sliding = _translations(*self.placed, y.reshape(-1, *self.grid.shape))
        return _spectrum(jacobian[np.ix_(free, free)], sliding[free])


def _scaled(model: Model, grid: Grid, fields: np.ndarray) -> tuple[_Problem, np.ndarray]:
    """The problem in units of these fields' sizes, and its y for them."""
    if (outside := np.isnan(fields)).any():
        fields = np.where(
            outside, np.nanmean(fields, tuple(range(1, fields.ndim)), keepdims=True), fields
        )
    sizes = typical_sizes(abs(fields).reshape(len(fields), -1).max(axis=1))
    units = np.repeat(sizes, fields[0].size)
    return _Problem(model, grid, units), fields.ravel() / units


@dataclass(frozen=True)
class _PatternCurve:
    """The steady state against a parameter: z is y over `length`, and the value over `stride`."""

    problem: _Problem
    name: str
    length: float
    stride: float

    def at(self, z: np.ndarray) -> tuple[_Problem, np.ndarray]:
        model = with_params(self.problem.model, {self.name: np.asarray(z[-1, 0] * self.stride)})
        return replace(self.problem, model=model), z[:-1, 0] * self.length

    def equations(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (problem, y), shift = self.at(z), epsilon() ** 0.5
        rates, jacobian, _ = problem.linearised(y)
        moved = self.at(np.vstack([z[:-1], z[-1:] + shift]))[0].linearised(y)[0]
        jacobian = np.column_stack([jacobian * self.length, (moved - rates) / shift])
        return rates[:, None], jacobian[..., None], _MARGIN * shift / self.length + 0 * z

    def solve(self, matrix: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _least_squares(matrix[..., 0], columns[..., 0])[..., None], np.ones(1)

    def assess(self, z: np.ndarray, tangent: np.ndarray) -> Assessment:
        problem, y = self.at(z)
        feasible = np.isfinite(y).all() and (problem.model.signed or y.min() > -(epsilon() ** 0.5))
        values = problem.eigenvalues(y) if feasible else np.full(1, np.nan)
        growth = np.full((1, 1), values.real.max(initial=-np.inf))
        zero = np.full((1, 1), _NEUTRAL * abs(values).max(initial=0))
        ending = np.array([Ending.NONE if feasible else Ending.INVALID])
        return Assessment(growth, zero, np.full((1, 1), tangent[-1]), ending)


@np.errstate(all="ignore")
def _follow(
    state: Equilibrium, name: str, range: Sequence[float], direction: int
) -> tuple[float, bool]:
    """How far the state keeps its stability, and whether that is because it changes there."""
    problem, y = _scaled(state.model, state.grid, np.stack(list(state.fields.values())))
    stride = (range[1] - range[0]) / (_SCAN_STEPS * LONGEST_STEP)
    curve = _PatternCurve(problem, name, math.sqrt(y.size), stride)
    z = np.append(y / curve.length, float(state.model.params[name]) / stride)[:, None]
    ends = np.divide(range, stride)[:, None]
    path = follow_curve(curve, z, np.array([direction]), tuple(ends), events=1)
    if (events := path.events.z[:, :, -1][path.events.found]).size:
        heading = path.events.details[:, :, 0][path.events.found][0]
        return float(events[0] * stride), abs(heading) > _FOLD
    return float(path.points[path.length[0] - 1, -1, 0] * stride), False


def _translations(model: Model, grid: Grid, y: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the ways in which the pattern can slide."""
    on_lattice = "neighbours" in structure(model, max(grid.dim, 1)).kinds
    pinned = on_lattice or varying_params(model) or grid.inside is not None
    axes = [axis for axis, ring in enumerate(grid.periodic, 1) if ring and not pinned]
    gradients = np.array([(np.roll(y, -1, a) - np.roll(y, 1, a)).ravel() for a in axes])
    basis, strength, _ = np.linalg.svd(gradients.reshape(-1, y.size).T, full_matrices=False)
    return basis[:, strength > _FLAT]


def _spectrum(jacobian: np.ndarray, sliding: np.ndarray) -> np.ndarray:
    if sliding.size:
        values, vectors = linalg.eig(jacobian)
        (along,) = np.nonzero(np.linalg.norm(sliding.T @ vectors, axis=0) > _ALONG_GRADIENT)
        values = np.delete(values, along[np.argsort(np.abs(values[along]))][: sliding.shape[1]])
    else:
        values = linalg.eigvals(jacobian)
    return values[np.argsort(-values.real, kind="stable")]

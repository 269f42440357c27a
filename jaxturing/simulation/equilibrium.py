"""`equilibrium`: a steady state that need not be uniform, and its stability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import linalg, optimize

from jaxturing.errors import InputError, NoAnswerError
from jaxturing.model import Model, averaged, varying_params
from jaxturing.parameters import is_staged
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.initial import given_fields, typical_sizes
from jaxturing.simulation.setup import check_setting
from jaxturing.simulation.start import uniform_state
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import structure

MAX_UNKNOWNS = 4096
_NEWTON_STEPS = 60
_SCAN_STEPS = 32
# An eigenvector that lies this closely along the pattern's slope is the pattern sliding.
_ALONG_SLOPE = 0.99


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
        searches = [self._towards(parameter, now, end) for end in range]
        if found := [value for value, changed in searches if changed]:
            return min(found, key=lambda value: abs(value - now))
        low, high = (value for value, _ in searches)
        lost = "" if (low, high) == tuple(range) else ", and could not be followed further"
        raise NoAnswerError(
            f"this state of {self.model.name} stays {self.regime} for {parameter} from {low:.7g} "
            f"to {high:.7g}{lost}. Widen the range, or vary another parameter."
        )

    def _towards(self, name: str, start: float, end: float) -> tuple[float, bool]:
        """How far the state keeps its stability, and whether that is because it changes there."""

        def at(value: float) -> Equilibrium:
            return equilibrium(self.model.set({name: value}), self.grid, last.fields)

        last, reached = self, start
        step = longest = (end - start) / _SCAN_STEPS
        while reached != end and abs(step) > 1e-4 * abs(longest):
            value = end if abs(end - reached) <= abs(step) else reached + step
            try:
                ahead = at(value)
                if _jumped(last, ahead):
                    raise NoAnswerError
            except NoAnswerError:
                step /= 2
                continue
            if (ahead.regime == "unstable") != (last.regime == "unstable"):
                if ahead.growth_rate * last.growth_rate > 0:
                    return (value if ahead.regime == "neutral" else reached), True
                exact = 1e-12 * abs(step)
                return optimize.brentq(
                    lambda v: at(v).growth_rate, reached, value, xtol=exact
                ), True
            last, reached, step = ahead, value, min(2 * step, longest, key=abs)
        return reached, False

    def __repr__(self) -> str:
        spans = ", ".join(
            f"{name} from {field.min():.8g} to {field.max():.8g}"
            for name, field in self.fields.items()
        )
        return f"{spans}: {self.regime}, growth rate {self.growth_rate:.8g}"


def _jumped(before: Equilibrium, after: Equilibrium) -> bool:
    old, new = (np.stack(list(state.fields.values())) for state in (before, after))
    return bool(np.abs(new - old).max() > 0.1 * np.abs(old).max() > 0)


def equilibrium(model: Model, grid: Grid, near: Any) -> Equilibrium:
    """The steady state close to `near`, stable or not, with all of its eigenvalues.

    `near` takes the forms of `simulate`'s `initial`, such as a run's `final`. The matrices are
    dense, so species times cells may not pass 4,096.
    """
    check_setting(model, grid)
    if (unknowns := len(model.species) * math.prod(grid.shape)) > MAX_UNKNOWNS:
        raise InputError(
            f"{model.name} has {unknowns:,} unknowns on this grid; the limit is {MAX_UNKNOWNS:,}. "
            "Use one period of the pattern, or simulate from it with a little noise."
        )
    fields = given_fields(model, grid, near)
    if is_staged((model, grid, fields)):
        raise InputError("equilibrium returns a report, which jit, vmap and grad cannot trace.")
    has_walls = "fixed" in grid.boundary and len(grid.values) < len(model.species)
    rest = uniform_state(averaged(model), grid, None, True, False) if has_walls else None
    walls = [
        grid.values.get(n, 0 if rest is None else rest[i]) for i, n in enumerate(model.species)
    ]
    y, jacobian, free, units = _settle(model, grid, np.array(walls, float), np.stack(fields))
    values = _spectrum(jacobian, _slopes(model, grid, y / units)[free])
    growth, zero = values.real.max(initial=-math.inf), 1e-11 * np.abs(values).max(initial=0)
    regime = "unstable" if growth > zero else "stable" if growth < -zero else "neutral"
    return Equilibrium(model, grid, dict(zip(model.species, y, strict=True)), values, regime)


@jax.jit
def _linearised(model: Model, grid: Grid, walls: Array, y: Array) -> tuple[Array, Array]:
    equation = Equation(model, grid, walls)

    def rates(flat: Array) -> tuple[Array, Array]:
        value = jnp.stack(equation.rates(tuple(flat.reshape(y.shape)))).ravel()
        return value, value

    return jax.jacfwd(rates, has_aux=True)(y.ravel())


def _settle(model: Model, grid: Grid, walls: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """Newton's method: the state, its Jacobian among the free cells, those cells, and the units."""
    units = np.asarray(typical_sizes(jnp.abs(y).reshape(len(y), -1).max(axis=1)))
    units = np.broadcast_to(units, y.shape[::-1]).T
    unit, flat, moved = units.ravel(), y.ravel().copy(), math.inf
    precision = np.finfo(flat.dtype).eps ** 0.5
    for _ in range(_NEWTON_STEPS):
        jacobian, rates = jax.device_get(_linearised(model, grid, walls, flat.reshape(y.shape)))
        if not (np.isfinite(jacobian).all() and np.isfinite(rates).all()):
            break
        free = ~(model.floor & (flat <= 0) & ~jacobian.any(axis=1))
        jacobian, rates = (
            (jacobian * unit / unit[:, None])[np.ix_(free, free)],
            (rates / unit)[free],
        )
        steady = np.abs(rates).max(initial=0) <= precision**1.5 * np.abs(jacobian).max(initial=0)
        if steady and moved < 100 * precision:
            flat[np.abs(flat) < 100 * precision**1.5 * unit] = 0
            if flat.min() < 0 and not model.signed:
                break
            return flat.reshape(y.shape), jacobian, free, units
        # Least squares, because a pattern that can slide makes the Jacobian singular.
        step = linalg.lstsq(jacobian, rates, cond=precision**1.5, lapack_driver="gelsy")[0]
        moved = np.abs(step).max(initial=0)
        flat[free] -= unit[free] * step / max(1, 2 * moved)
        flat = np.maximum(flat, 0) if model.floor else flat
    raise NoAnswerError(
        f"{model.name} has no {'' if model.signed else 'non-negative '}steady state near the given "
        "fields. Start closer: simulate for longer, and pass the run's final."
    )


def _slopes(model: Model, grid: Grid, y: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the ways in which the pattern can slide."""
    on_lattice = "neighbours" in structure(model, max(grid.dim, 1)).kinds
    pinned = on_lattice or varying_params(model)
    axes = [axis for axis, ring in enumerate(grid.periodic, 1) if ring and not pinned]
    slopes = np.array([(np.roll(y, -1, a) - np.roll(y, 1, a)).ravel() for a in axes])
    basis, strength, _ = np.linalg.svd(slopes.reshape(-1, y.size).T, full_matrices=False)
    return basis[:, strength > 1e-6]


def _spectrum(jacobian: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    if slopes.size:
        values, vectors = linalg.eig(jacobian)
        (along,) = np.nonzero(np.linalg.norm(slopes.T @ vectors, axis=0) > _ALONG_SLOPE)
        values = np.delete(values, along[np.argsort(np.abs(values[along]))][: slopes.shape[1]])
    else:
        values = linalg.eigvals(jacobian)
    return values[np.argsort(-values.real, kind="stable")]

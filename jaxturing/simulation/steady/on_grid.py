"""A user's grid as the domain of a steady pattern, with the equations that a simulation has."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import fft

from jaxturing.analysis.states import state_near
from jaxturing.analysis.system import system_of
from jaxturing.domains.placing import ready, typical
from jaxturing.domains.settings import merged, needs_state
from jaxturing.errors import InputError
from jaxturing.model import Model, averaged, varying_params, with_params
from jaxturing.numerics.arrays import as_list, is_staged, total
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.initial import given_fields
from jaxturing.simulation.start import uniform_state
from jaxturing.simulation.steady.domain import Domain, Jacobian, Pattern, Values
from jaxturing.space.basis import from_modes, grid_waves, to_modes
from jaxturing.space.formula import TIME, names_in
from jaxturing.space.grid import Grid, along
from jaxturing.space.linearise import dense, linearise, structure
from jaxturing.space.outline import cell_volumes

MAX_UNKNOWNS = 2**20  # an iteration keeps about 200 vectors of them
_ALIKE = 0.05  # of their difference: how well a reflection takes one pattern onto another


class OnGrid(Domain):
    """Its cells are those within any outline. `model` and `grid` are from `checked_setting`."""

    def __init__(self, model: Model, grid: Grid) -> None:
        if (unknowns := len(model.species) * math.prod(grid.shape)) > MAX_UNKNOWNS:
            raise InputError(
                f"{model.name} has {unknowns:,} unknowns on this grid; the limit is "
                f"{MAX_UNKNOWNS:,}. Use fewer periods, or simulate from it with a little noise."
            )
        self.model, self.grid = model, grid
        self.placed, self.cells = ready(model, merged(model, grid))
        if TIME in self.placed.params:
            raise InputError(
                f"{model.name} changes with time here, so it has no steady state. Freeze the "
                "equations with model.at(t=…), and leave growth and changing walls out."
            )
        if is_staged((model, grid)):
            raise untraceable()
        outline = self.cells.inside
        self.inside = np.resize(True if outline is None else outline.inside, math.prod(grid.shape))
        volumes = np.broadcast_to(cell_volumes(self.cells), grid.shape).ravel()[self.inside]
        self.shares = volumes / volumes.sum()
        # Each cell's place among those inside; one outside takes its twin's.
        places = np.cumsum(self.inside) - 1
        self._sources = None if outline is None else places[np.asarray(outline.twins).ravel()]
        on_lattice = "neighbours" in structure(self.placed, max(grid.dim, 1)).kinds
        pinned = on_lattice or varying_params(self.placed) or outline is not None
        self.rings = [axis for axis, ring in enumerate(self.cells.periodic) if ring and not pinned]
        self.axes, self.dim = len(self.rings), max(grid.dim, 1)
        self._equation = lru_cache(4)(self._equation_at)

    def check_keeps_outline(self, name: str) -> None:
        if name in names_in(merged(self.model, self.grid).inside):
            raise InputError(
                f"{name} moves the outline, a whole cell at a time, so no branch follows it. Write "
                "the edge as a smooth map in the equations, or vary another parameter."
            )

    def pattern_near(self, near: Any, values: Values) -> Pattern:
        """Of fields in any form of `simulate`'s `initial`, whose totals are then the ones kept."""
        fields = given_fields(self.model, self.cells, near)
        if is_staged(fields):
            raise untraceable()
        pattern = Pattern(self, values, self._kept(np.stack(fields)), np.zeros(self.axes))
        self.surplus = self.totals(pattern)[0] if self.model.totals else 0.0
        return pattern

    def are_images(self, one: Pattern, other: Pattern) -> bool:
        """Between walls, a shift by half a period is no symmetry, and can change stability."""
        a, b, dim = self._spread(one.fields), self._spread(other.fields), self.grid.dim
        rates = [self.rates(one._replace(fields=x * (one.fields + 0.5))) for x in (1, -1)]
        signs = (1, -1) if np.allclose(rates[0], -rates[1], atol=0) else (1,)
        flips = (axes for n in range(dim + 1) for axes in combinations(range(1, dim + 1), n))
        gaps = (abs(sign * np.flip(a, axes) - b).max() for axes in flips for sign in signs)
        return bool(0 < self.axes == dim or min(gaps) < _ALIKE * abs(a - b).max())

    def grid_of(self, values: Values) -> Grid:
        return self.grid

    def shown(self, fields: np.ndarray) -> np.ndarray:
        """In the grid's shape, and NaN outside the outline."""
        return np.where(self.inside.reshape(self.grid.shape), self._spread(fields), np.nan)

    def _spread(self, fields: np.ndarray) -> np.ndarray:
        fields = fields if self._sources is None else fields[..., self._sources]
        return fields.reshape(*fields.shape[:-1], *self.grid.shape)

    def _kept(self, fields: Any) -> np.ndarray:
        flat = np.asarray(fields, float).reshape(*fields.shape[: fields.ndim - self.grid.dim], -1)
        return flat if self._sources is None else flat[..., self.inside]

    @cached_property
    def _rest(self) -> np.ndarray:
        return uniform_state(self.placed, self.cells, None, True, False)

    def _equation_at(self, values: tuple[tuple[str, float], ...]) -> Equation:
        model = with_params(self.model, {name: np.asarray(x, float) for name, x in values})
        model, grid = (
            ready(model, merged(model, self.grid)) if values else (self.placed, self.cells)
        )
        rest = np.zeros(len(model.species))
        if needs_state(model, grid):
            system = system_of(typical(model, grid), max(grid.dim, 1))
            rest, found = state_near(system, self._rest[:, None])
            rest = np.where(found, rest, np.nan)[:, 0]
        walls = [grid.values.get(name, x) for name, x in zip(model.species, rest, strict=True)]
        return _set_up(model, grid, np.array(walls, float))

    def rates(self, pattern: Pattern) -> np.ndarray:
        equation = self._equation(tuple(pattern.values.items()))
        return self._kept(_rates(equation, self._spread(pattern.fields)))

    def slopes(self, fields: np.ndarray) -> np.ndarray:
        fields, found = self._spread(fields), np.empty((self.axes, *fields.shape))
        for row, axis in enumerate(self.rings):
            n, place = self.grid.shape[axis], axis - self.grid.dim
            turns = np.arange(n // 2 + 1)
            k = 2 * math.pi * turns * (2 * turns < n) / float(self.grid.size[axis])
            modes = along(axis, self.grid.dim, 1j * k) * fft.rfft(fields, axis=place)
            found[row] = self._kept(fft.irfft(modes, n, axis=place))
        return found

    def amplitude(self, field: np.ndarray) -> float:
        return math.sqrt(2) * float(self.deviations(field))

    @cached_property
    def _rectangle(self) -> Grid:
        """One with modes, and walls like the grid's."""
        kinds = [max(as_list(ends), key="fixed".__eq__) for ends in self.cells.boundary]
        return Grid(self.grid.shape, self.grid.size, kinds, self.grid.method)

    def jacobians(self, pattern: Pattern) -> Callable[[complex], Jacobian]:
        equation = self._equation(tuple(pattern.values.items()))
        y, speeds = jnp.asarray(self._spread(pattern.fields)), pattern.speeds
        n, cells = pattern.fields.shape
        moves = speeds.any()

        def apply(stack: np.ndarray) -> np.ndarray:
            pushed = np.stack([self._kept(_pushed(equation, y, v)) for v in self._spread(stack)])
            return pushed + np.tensordot(speeds, self.slopes(stack), 1) if moves else pushed

        def assemble() -> np.ndarray:
            matrix, kept = np.array(_matrix(equation, y), float), np.tile(self.inside, n)
            matrix = matrix if self._sources is None else matrix[np.ix_(kept, kept)]
            if moves:
                matrix += np.kron(np.eye(n), np.tensordot(speeds, self.slopes(np.eye(cells)), 1).T)
            return matrix

        def by_mode() -> np.ndarray:
            means = pattern.fields @ self.shares
            found = np.asarray(_by_mode(equation.model, self._rectangle, means))
            return found if any(self.cells.periodic) else found.real

        def filtered(matrices: np.ndarray, stack: np.ndarray) -> np.ndarray:
            whole = stack
            if self._sources is not None:
                whole = np.zeros((*stack.shape[:-1], self.inside.size))
                whole[..., self.inside] = stack
            whole = whole.reshape(len(stack), n, *self.grid.shape)
            return np.stack([self._kept(_filtered(self._rectangle, matrices, v)) for v in whole])

        return lambda _: Jacobian(apply, assemble, by_mode, filtered)


def untraceable() -> InputError:
    return InputError("a steady pattern comes as a report, which jit, vmap and grad cannot trace.")


_set_up = jax.jit(Equation)
_rates = jax.jit(Equation.field)


@jax.jit
def _pushed(equation: Equation, y: Array, change: Array) -> Array:
    return jax.jvp(equation.field, (y,), (change.astype(y.dtype),))[1]


@jax.jit
def _matrix(equation: Equation, y: Array) -> Array:
    return jax.jacfwd(lambda flat: equation.field(flat.reshape(y.shape)).ravel())(y.ravel())


@jax.jit
def _by_mode(model: Model, grid: Grid, means: Array) -> Array:
    linear = linearise(averaged(model), means, max(grid.dim, 1))
    linear = linear._replace(couplings=jax.tree.map(_finite, linear.couplings))
    matrix = linear.matrix(linear.shifts(grid_waves(grid))) if grid.dim else linear.jacobian
    matrix[0][0] += 0 * to_modes(grid, jnp.zeros(grid.shape)).real
    return jnp.moveaxis(dense(matrix), (-2, -1), (0, 1))


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


@jax.jit
def _filtered(grid: Grid, matrices: Array, fields: Array) -> Array:
    modes = [to_modes(grid, f) for f in fields]
    return jnp.stack([from_modes(grid, total(map(jnp.multiply, row, modes))) for row in matrices])

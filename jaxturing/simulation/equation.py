"""A model on a grid: the system of ordinary differential equations that solvers step."""

import itertools
import math
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.errors import InputError
from jaxturing.model import Fields, Model, averaged
from jaxturing.numerics.arrays import largest, stored
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.reductions import reductions
from jaxturing.simulation.singular import FAINT, Limits, at_limits
from jaxturing.space.dependence import dependence
from jaxturing.space.discrete import GridSpace, Layers, beside
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import Linearisation, Ports, linearise, structure
from jaxturing.space.spectral import SpectralSpace, has_jump
from jaxturing.space.stencil import StencilSpace
from jaxturing.space.symbols import uniform_symbol

_SPACES: dict[str, type[GridSpace]] = {"fd": StencilSpace, "spectral": SpectralSpace}


class Rates(NamedTuple):
    """Bounds on the size of the Jacobian's eigenvalues, in the worst cell.

    `undamped` leaves out each species' own diffusion, which only smooths.
    """

    fastest: Array
    undamped: Array


class Equation(eqx.Module):
    """`walls` has each species' value at the fixed walls; with none, any typical state.

    In a `barren` run, ground that is empty would be overrun by the faintest seed.
    """

    model: Model
    grid: Grid
    walls: Array
    # Each port's symbol on the grid's modes. A derivative's is stored without its factor i, so
    # that every leaf is real.
    symbols: tuple[Array, ...]
    # The ports whose diffusion coefficient depends on position, and whether it jumps.
    jumps: dict[int, Array]
    barren: Array

    def __init__(self, model: Model, grid: Grid, walls: Array, tables: Any = None) -> None:
        """`tables` are those of an equation that has been set up before."""
        self.model, self.grid, self.walls = model, grid, walls
        if tables is not None:
            self.symbols, jumps, self.barren = tables
            self.jumps = {port: jump for port, jump in enumerate(jumps) if jump is not None}
            return
        ports = Ports(self.dim)
        model(walls, ports)
        if ports.operators and not grid.dim:
            raise InputError(f"{model.name} has spatial terms, so it needs a grid. Give a shape.")
        if any(op.kernel is not None and jnp.ndim(op.kernel.range) for op in ports.operators):
            raise InputError(f"{model.name}: a kernel's range cannot vary in space. Give a number.")
        if "fixed" in grid.boundary and any(jnp.ndim(f) for f in ports.arguments):
            raise InputError(
                f"{model.name}: an operator acts on a parameter that varies in space, so its value "
                "at a fixed wall is unknown. Use space.diffusion(c, f), or no-flux walls."
            )
        symbols = [_SPACES[grid.method].symbol(grid, operator) for operator in ports.operators]
        self.symbols = tuple(s.imag if jnp.iscomplexobj(s) else s for s in symbols)
        spectral, self.barren = grid.method == "spectral", jnp.array(False)
        self.jumps = {
            port: has_jump(grid, c) if spectral else jnp.array(False)
            for port, c in _mapped_coefficients(model, grid, walls).items()
        }

    @property
    def dim(self) -> int:
        return max(self.grid.dim, 1)

    @property
    def tables(self) -> tuple[Any, ...]:
        return self.symbols, [self.jumps.get(i) for i in range(len(self.symbols))], self.barren

    @property
    def travels(self) -> bool:
        """Whether the modes' matrices are complex. Between walls a derivative has no symbol."""
        return any(self.grid.periodic) and "derivative" in structure(self.model, self.dim).kinds

    def by_species(self, values: Array) -> Array:
        """One value for each species, shaped to broadcast against their stack."""
        return values.reshape(-1, *[1] * self.grid.dim)

    @jax.jit
    def rates(self, y: Fields | Array) -> Fields:
        return at_limits(lambda y: self.model(y, self._space(self._layers(y))), tuple(y)).value

    def field(self, y: Array) -> Array:
        """The `rates` of a stack of species, as a stack."""
        return jnp.stack(self.rates(y))

    @jax.jit
    def locally(self, y: Fields | Array) -> Limits:
        """`reactions`, with their denominators and radicands."""
        return at_limits(lambda y: self.model(y, Ports(self.dim)), tuple(y))

    def reactions(self, y: Fields | Array) -> Fields:
        """The rates that each cell would have if the whole domain were like it."""
        return self.locally(y).value

    def _space(self, layers: dict[int, Layers]) -> GridSpace:
        wall_values = None
        if "fixed" in self.grid.boundary:
            wall_values = at_limits(
                partial(_arguments, self.model, self.dim), tuple(self.walls)
            ).value
        return _SPACES[self.grid.method](self.grid, wall_values, self.symbols, layers, self.barren)

    def _layers(self, y: Fields) -> dict[int, Layers]:
        if not self.jumps:
            return {}
        inert = _inert(self.model, self.dim)

        def coefficients(axis: int, side: int) -> dict[int, Array]:
            def moved(f: Array) -> Array:
                return beside(f, axis, int(not self.grid.periodic[axis]))[side] if f.ndim else f

            space = self._space({})
            fields = [moved(f) if still else f for f, still in zip(y, inert, strict=True)]
            jax.tree.map(moved, self.model)(fields, space)
            return space.coefficients

        found = [(coefficients(axis, 0), coefficients(axis, 1)) for axis in range(self.grid.dim)]
        return {
            port: Layers([(before[port], after[port]) for before, after in found], jumps)
            for port, jumps in self.jumps.items()
        }

    def linearisation(self, state: Array | list[Array]) -> Linearisation:
        return linearise(averaged(self.model), state, self.dim)

    def transport(self, linear: Linearisation) -> Matrix:
        """What the operators add to the Jacobian, for each of the grid's modes."""
        shifts = [
            1j * s if op.kind == "derivative" else s - uniform_symbol(op, self.dim, s.dtype)
            for op, s in zip(linear.operators, self.symbols, strict=True)
        ]
        return jax.tree.map(self._typed, linear.transport(shifts))

    def _typed(self, x: Array) -> Array:
        """In the fields' precision, which constants in the model need not have."""
        real = self.walls.dtype
        return (
            x.astype(jnp.result_type(real, jnp.complex64)) if self.travels else x.real.astype(real)
        )

    @jax.jit
    def _jacobians(self, y: Array) -> tuple[Matrix, Matrix, Matrix]:
        """In each cell: the reactions' Jacobian, and the most that the operators can add to it.

        The last leaves first derivatives in, and Laplacians out.
        """
        model, y = jax.lax.stop_gradient((self.model, y))
        floors = FAINT * reductions([], [jnp.abs(y)], y.ndim - 1)[1][0]
        raised = [jnp.where(jnp.abs(f) < low, low, f) for f, low in zip(y, floors, strict=True)]
        linear = linearise(model, raised, self.dim)
        sizes = linear._replace(couplings=jax.tree.map(jnp.abs, linear.couplings))
        shifts = [self._largest_shift(op) for op in linear.operators]
        drifts = [
            s * (op.kind != "laplacian") for op, s in zip(linear.operators, shifts, strict=True)
        ]
        jacobians = (linear.jacobian, sizes.transport(shifts), sizes.transport(drifts))
        return jax.lax.stop_gradient(jacobians)

    @jax.jit
    def rate_bounds(self, y: Array) -> Rates:
        """Gershgorin's bounds at `y`, after balancing the species' units."""
        jacobian, moved, drifted = self._jacobians(y)
        whole, rest = (
            jax.tree.map(lambda j, m: jnp.abs(j) + m, jacobian, m) for m in (moved, drifted)
        )
        undamped = [
            [rest[i][i] if i == j else x for j, x in enumerate(row)] for i, row in enumerate(whole)
        ]
        edges = (stored(_rightmost(matrix).astype(y.dtype)) for matrix in (whole, undamped))
        return Rates(*(reductions([], [x], x.ndim)[1][0].reshape(()) for x in edges))

    def amplification(self, y: Array) -> Array:
        """In each cell, about the fastest rate at which the reactions amplify a small seed."""
        rates = _rightmost(self._jacobians(y)[0])
        return jnp.broadcast_to(rates, y[0].shape).astype(y[0].dtype)

    def frequency(self, y: Array) -> Array:
        """The highest at which the reactions of any two species would oscillate, in any cell."""
        j = self._jacobians(y)[0]
        pairs = itertools.combinations(range(len(y)), 2)
        squares = [-j[a][b] * j[b][a] - (j[a][a] - j[b][b]) ** 2 / 4 for a, b in pairs]
        highest = largest([jnp.zeros_like(y[0]), *squares]).astype(y.dtype)
        return jnp.sqrt(jnp.fmax(reductions([], [highest], highest.ndim)[1][0].reshape(()), 0))

    def _largest_shift(self, operator: Any) -> Any:
        stencil = self.grid.method == "fd"
        if operator.kind == "laplacian":
            return sum((4 if stencil else math.pi**2) / h**2 for h in self.grid.spacing)
        if operator.kind == "derivative":
            return (1 if stencil else math.pi) / self.grid.spacing[operator.axis]
        return 2 * jnp.abs(uniform_symbol(operator, self.dim, self.walls.dtype))


def _rightmost(matrix: Matrix) -> Array:
    """The right edge of the Gershgorin discs, counting only pairs that reinforce each other."""
    species = range(len(matrix))
    rows = [
        sum(
            (jnp.sqrt(jnp.maximum(matrix[i][j] * matrix[j][i], 0)) for j in species if j != i),
            matrix[i][i],
        )
        for i in species
    ]
    # A derivative may be undefined in some cells.
    rows = [jnp.where(jnp.isfinite(row), row, 0.0) for row in rows]
    return reduce(lambda a, b: jnp.where(a > b, a, b), rows)


def _arguments(model: Model, dim: int, y: Fields) -> list[Array]:
    ports = Ports(dim)
    model(y, ports)
    return ports.arguments


def _inert(model: Model, dim: int) -> list[bool]:
    """The species whose rate depends on none: such a one is a map, as an array parameter is."""
    form = structure(model, dim)
    return [not any(row) for row in form.feeds[: form.species]]


def _mapped_coefficients(model: Model, grid: Grid, state: Array) -> dict[int, Array]:
    """By port, the diffusion coefficients that still vary when the species are uniform."""
    found = {}

    class Recorder(Ports):
        def diffusion(self, c: Any, f: Array) -> Array:
            if jnp.ndim(c):
                found[len(self.operators)] = jnp.broadcast_to(c, grid.shape)
            return super().diffusion(c, f)

    dim = max(grid.dim, 1)
    shapes = [grid.shape if still else () for still in _inert(model, dim)]
    model([jnp.full(shape, state[i]) for i, shape in enumerate(shapes)], Recorder(dim))
    return found


def is_semilinear(model: Model, grid: Grid) -> bool:
    """Whether the operators enter linearly, with constant coefficients, and keep modes apart.

    Then a solver can apply them to the modes directly, with no transforms of their own.
    """
    maps = tuple(jnp.ndim(value) > 0 for value in model.params.values())
    return _is_semilinear(jax.tree.structure(model), maps, grid.periodic)


@lru_cache(maxsize=256)
def _is_semilinear(layout: Any, maps: tuple[bool, ...], periodic: tuple[bool, ...]) -> bool:
    scalar = jax.ShapeDtypeStruct((), jnp.result_type(float))
    model = jax.tree.unflatten(layout, [scalar] * len(maps))
    dim, n = max(len(periodic), 1), len(model.species)
    kinds = structure(model, dim).kinds
    if "derivative" in kinds and not all(periodic):
        return False

    def transport(point: list[Array], model: Model) -> Matrix:
        return linearise(model, point[:n], dim, point[n:]).transport([jnp.ones(())] * len(kinds))

    width = n + len(kinds)
    varying = {width + i for i, is_map in enumerate(maps) if is_map}
    uses = frozenset().union(*dependence(transport, [scalar] * width, model))
    acted_on = dependence(lambda y, model: _arguments(model, dim, y), [scalar] * n, model)
    uniform = not any(maps[i - n] for used in acted_on for i in used if i >= n)
    return uniform and not uses & {*range(width), *varying}

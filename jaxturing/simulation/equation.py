"""A model on a grid: the system of ordinary differential equations that solvers step."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.domains.placing import at_time
from jaxturing.errors import InputError
from jaxturing.model import Fields, Model, averaged
from jaxturing.numerics.arrays import largest, replaced, stored
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.reductions import highest, reductions
from jaxturing.simulation.balance import Balance, spreads_of
from jaxturing.simulation.singular import FAINT, Limits, at_limits
from jaxturing.space.dependence import dependence
from jaxturing.space.discrete import GridSpace, Layers, beside
from jaxturing.space.formula import AT, TIME
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.linearise import Linearisation, Ports, abstract, linearise, structure
from jaxturing.space.spectral import SpectralSpace, dealiased, has_jump
from jaxturing.space.stencil import StencilSpace
from jaxturing.space.symbols import DIFFUSIVE, uniform_symbol
from jaxturing.space.upwind import carriers, roughness
from jaxturing.space.walls import EDGE

_SPACES: dict[str, type[GridSpace]] = {"fd": StencilSpace, "spectral": SpectralSpace}


class Rates(NamedTuple):
    """Bounds on the size of the Jacobian's eigenvalues, in the worst cell.

    `undamped` leaves out each species' own diffusion, which only smooths. `needs_limit` says
    whether a limited flux, if there is one, may differ from the central one.
    """

    fastest: Array
    undamped: Array
    needs_limit: Array | None = None


class _WithMeans(Ports):
    """A mean is no neighbour's value, so a cell's own cannot stand for it."""

    def mean(self, f: Array) -> Array:
        return jnp.mean(super().mean(f))


class Equation(eqx.Module):
    """`walls` has each species' value at the fixed walls; with none, any typical state.

    In a `barren` run, ground that is empty would be overrun by the faintest seed. If `limited`,
    advection and taxis take an upwind flux. A model and grid that depend on time are those of one
    instant, and `first_size` is a growing grid's at the start.
    """

    model: Model
    grid: Grid
    walls: Array
    # Each port's symbol on the grid's modes. A derivative's is stored without its factor i, so
    # that every leaf is real.
    symbols: tuple[Array, ...]
    # The ports whose diffusion coefficient depends on position, and whether it jumps.
    jumps: dict[int, Array]
    spreads: list[Any]
    barren: Array
    first_size: tuple[Array, ...] | None
    limited: bool = eqx.field(static=True)

    def __init__(
        self, model: Model, grid: Grid, walls: Array, tables: Any = None, limit: bool = False
    ) -> None:
        """Of a pair from `placing.ready`. `tables` are those of an equation set up before.

        `limit` holds where the grid leaves `upwind` open.
        """
        self.model, self.grid, self.walls = model, grid, walls
        self.first_size = grid.size if grid.growth else None
        self.limited = (limit or bool(grid.upwind)) and may_be_limited(model, grid)
        if tables is not None:
            self.symbols, jumps, self.spreads, self.barren = tables
            self.jumps = {port: jump for port, jump in enumerate(jumps) if jump is not None}
            return
        ports = Ports(self.dim)
        model(walls, ports)
        if ports.operators and not grid.dim:
            raise InputError(f"{model.name} has spatial terms, so it needs a grid. Give a shape.")
        if any(op.kernel is not None and jnp.ndim(op.kernel.range) for op in ports.operators):
            raise InputError(f"{model.name}: a kernel's range cannot vary in space. Give a number.")
        if grid.symmetry and {"convolve", "neighbours"} & {op.kind for op in ports.operators}:
            raise InputError(
                f"{model.name}: a kernel or a lattice needs the whole {grid.symmetry}. In place of "
                "the symmetry, give a grid with every axis and an outline (inside)."
            )
        if grid.symmetry and ("second", 0) in [op[:2] for op in ports.operators]:
            raise InputError(
                f"{model.name}: in a {grid.symmetry}, a second derivative in x may or may not be "
                "meant to hold the radial terms. Write laplacian(u) or div(c*grad(u)), which do."
            )
        spectral, self.barren = grid.method == "spectral", jnp.array(False)
        if spectral and "fixed" in grid.boundary and any(jnp.ndim(f) for f in ports.arguments):
            raise InputError(
                f"{model.name}: an operator acts on something that varies along a fixed wall, "
                'which a spectral grid cannot hold. Use method="fd" (--method fd).'
            )
        self.symbols, self.spreads = self._symbols(ports)
        self.jumps = {
            port: has_jump(grid, c) if spectral else jnp.array(False)
            for port, c in _mapped_coefficients(model, grid, walls).items()
        }

    def _symbols(self, ports: Ports) -> tuple[tuple[Array, ...], list[Any]]:
        grid, operators = self.grid, ports.operators
        symbols = [_SPACES[grid.method].symbol(grid, operator) for operator in operators]
        spreads = [None] * len(operators)
        if self.by_faces:
            spreads = spreads_of(self.model, grid, operators)
        symbols = [s.imag if jnp.iscomplexobj(s) else s for s in symbols]
        return jax.tree.map(lambda x: x.astype(self.walls.dtype), (tuple(symbols), spreads))

    @property
    def timed(self) -> bool:
        return TIME in self.model.params

    @property
    def driven(self) -> bool:
        """Whether time, position or a wall acts on it in a way that no one point shows."""
        conditions = (x for own in self.grid.walls.values() for x in own.values())
        placed = any(AT + name in self.model.params for name in (*AXES, "t"))
        return placed or any(condition.kind != "no-flux" for condition in conditions)

    @property
    def by_faces(self) -> bool:
        """Whether it needs the general operators of a `Balance`."""
        grid = self.grid
        walled = "fixed" in grid.boundary and not is_semilinear(self.model, grid)
        return grid.method == "fd" and (self.limited or not grid.has_modes or walled)

    @property
    def central(self) -> "Equation":
        return replaced(self, limited=bool(self.grid.upwind) and self.limited)

    def at(self, time: Any) -> "Equation":
        if not self.timed:
            return self
        model, grid = at_time(self.model, self.grid, self.first_size or (), time)
        moved = replaced(self, model=model, grid=grid)
        if not (grid.growth or _kernels_change(jax.tree.structure(model), self.dim)):
            return moved
        model(self.walls, ports := Ports(self.dim))
        symbols, spreads = moved._symbols(ports)
        return replaced(moved, symbols=symbols, spreads=spreads)

    def later(self, lag: Any) -> "Equation":
        """`lag` may be None if nothing depends on time."""
        return self.at(self.model.params[TIME] + lag) if self.timed else self

    def filled(self, y: Any) -> Any:
        """See `Outline.twins`."""
        outline = self.grid.inside
        return y if outline is None or y is None else outline.filled(y)

    @property
    def dim(self) -> int:
        return max(self.grid.dim, 1)

    @property
    def tables(self) -> tuple[Any, ...]:
        jumps = [self.jumps.get(i) for i in range(len(self.symbols))]
        return self.symbols, jumps, self.spreads, self.barren

    @property
    def travels(self) -> bool:
        """Whether the modes' matrices are complex. Between walls a derivative has no symbol."""
        return any(self.grid.periodic) and "derivative" in structure(self.model, self.dim).kinds

    def by_species(self, values: Array) -> Array:
        """One value for each species, shaped to broadcast against their stack."""
        return values.reshape(-1, *[1] * self.grid.dim)

    @jax.jit
    def rates(self, y: Fields | Array) -> Fields:
        def rates(y: Fields) -> Fields:
            if not self.by_faces:
                return self.model(y, self._space(self._layers(y, self._space)))
            balance = Balance(self, y)
            return balance.rates(self._layers(y, balance.space))

        found = at_limits(rates, tuple(y)).value
        return tuple(dealiased(self.grid, f) for f in found) if self.grid.dealias else found

    def field(self, y: Fields | Array) -> Array:
        """The `rates` of a stack of species, as a stack."""
        return jnp.stack(self.rates(y))

    @jax.jit
    def locally(self, y: Fields | Array) -> Limits:
        """`reactions`, with their denominators and radicands."""
        return at_limits(lambda y: self.model(y, _WithMeans(self.dim)), tuple(y))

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

    def _layers(self, y: Fields, space_of: Callable[[dict[int, Layers]], Any]) -> dict[int, Layers]:
        if not self.jumps:
            return {}
        inert = _inert(self.model, self.dim)

        def coefficients(axis: int, side: int) -> dict[int, Array]:
            def moved(f: Array) -> Array:
                return beside(f, axis, int(not self.grid.periodic[axis]))[side] if f.ndim else f

            space = space_of({})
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
            s * (op.kind not in DIFFUSIVE) for op, s in zip(linear.operators, shifts, strict=True)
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
        rough = [
            [rest[i][i] if i == j else x for j, x in enumerate(row)] for i, row in enumerate(whole)
        ]
        edges = (stored(_rightmost(matrix).astype(y.dtype)) for matrix in (whole, rough))
        fastest, undamped = map(highest, edges)
        if not self.by_faces:
            return Rates(fastest, undamped)
        balance = Balance(*jax.lax.stop_gradient((self, tuple(y))))
        more, needed = balance.uptake(), None
        if self.limited:
            rates = [jnp.zeros_like(fastest)] * len(y)
            flows = balance.flows()
            needed = highest(largest(flow.excess for _, flow, _ in flows)) > 0
            for i, flow, _ in flows:
                rates[i] += highest(flow.unresolved) / self.grid.spacing[flow.axis]
            more += largest(rates)
        return Rates((fastest + more).astype(y.dtype), (undamped + more).astype(y.dtype), needed)

    def roughness(self, y: Array) -> Array:
        """For each species, `upwind.roughness` at its worst."""
        found = [jnp.zeros((), y.dtype)] * len(y)
        for i, flow, space in Balance(self, tuple(y)).flows():
            found[i] = jnp.maximum(found[i], highest(roughness(flow, space)))
        return self.by_species(jnp.stack(found))

    def amplification(self, y: Array) -> Array:
        """In each cell, about the fastest rate at which the reactions amplify a small seed."""
        rates = _rightmost(self._jacobians(y)[0])
        return jnp.broadcast_to(rates, y[0].shape).astype(y[0].dtype)

    def frequency(self, y: Array) -> Array:
        """The highest at which the reactions of any two species would oscillate, in any cell."""
        j = self._jacobians(y)[0]
        pairs = itertools.combinations(range(len(y)), 2)
        squares = [-j[a][b] * j[b][a] - (j[a][a] - j[b][b]) ** 2 / 4 for a, b in pairs]
        return jnp.sqrt(
            jnp.fmax(highest(largest([jnp.zeros_like(y[0]), *squares]).astype(y.dtype)), 0)
        )

    def _largest_shift(self, operator: Any) -> Any:
        stencil = self.grid.method == "fd"
        if operator.kind in DIFFUSIVE:
            axes = range(self.grid.dim) if operator.kind == "laplacian" else [operator.axis]
            return sum(self._stiffness(axis) / self.grid.spacing[axis] ** 2 for axis in axes)
        if operator.kind == "derivative":
            return (1 if stencil else math.pi) / self.grid.spacing[operator.axis]
        return 2 * jnp.abs(uniform_symbol(operator, self.dim, self.walls.dtype))

    def _stiffness(self, axis: int) -> Any:
        """Of the second derivative along `axis`, for cells 1 wide."""
        grid = self.grid
        bound: Any = 4 if grid.method == "fd" else math.pi**2
        edges = (own.get(EDGE) for own in grid.walls.values())
        if any(edge is not None and not edge.closed for edge in edges):
            bound = jnp.maximum(grid.inside.stiffness[axis], bound)
        # A ball's innermost cell has three times a slab's surface for its volume.
        return bound * (1.125 if grid.symmetry and axis == 0 else 1)


def may_be_limited(model: Model, grid: Grid) -> bool:
    if grid.method != "fd" or grid.upwind is False or not grid.dim:
        return False
    form = structure(model, grid.dim)
    constant = "derivative" not in form.kinds and is_semilinear(model, grid)
    return not constant and bool(carriers(model, grid.dim))


@lru_cache(maxsize=256)
def _kernels_change(layout: Any, dim: int) -> bool:
    """Whether a kernel's range depends on time."""
    scalar, model = abstract(layout)

    def kernels(model: Model, y: Fields) -> list[Any]:
        model(y, ports := Ports(dim))
        return [op.kernel.range for op in ports.operators if op.kernel is not None]

    uses = dependence(kernels, model, [scalar] * len(model.species))
    return any(list(model.params).index(TIME) in used for used in uses)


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
    dim = max(grid.dim, 1)
    shapes = [grid.shape if still else () for still in _inert(model, dim)]
    model([jnp.full(shape, state[i]) for i, shape in enumerate(shapes)], ports := Ports(dim))
    return {
        k: jnp.broadcast_to(c, grid.shape) for k, c in ports.coefficients.items() if jnp.ndim(c)
    }


def is_semilinear(model: Model, grid: Grid) -> bool:
    """Whether the operators enter linearly, with constant coefficients, and keep modes apart.

    Then a solver can apply them to the modes directly, with no transforms of their own.
    """
    maps = tuple(jnp.ndim(value) > 0 or name == TIME for name, value in model.params.items())
    if grid.growth or not grid.has_modes:
        return False
    return _is_semilinear(jax.tree.structure(model), maps, grid.periodic)


@lru_cache(maxsize=256)
def _is_semilinear(layout: Any, maps: tuple[bool, ...], periodic: tuple[bool, ...]) -> bool:
    scalar, model = abstract(layout)
    dim, n = max(len(periodic), 1), len(model.species)
    kinds = structure(model, dim).kinds
    if "mean" in kinds or ("derivative" in kinds and not all(periodic)):
        return False
    if TIME in model.params and _kernels_change(layout, dim):
        return False

    def transport(point: list[Array], model: Model) -> Matrix:
        return linearise(model, point[:n], dim, point[n:]).transport([jnp.ones(())] * len(kinds))

    width = n + len(kinds)
    varying = {width + i for i, is_map in enumerate(maps) if is_map}
    uses = frozenset().union(*dependence(transport, [scalar] * width, model))
    acted_on = dependence(lambda y, model: _arguments(model, dim, y), [scalar] * n, model)
    uniform = not any(maps[i - n] for used in acted_on for i in used if i >= n)
    return uniform and not uses & {*range(width), *varying}

"""A model on a grid: the system of ordinary differential equations that solvers step."""

import math
from functools import reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.errors import InputError
from jaxturing.model import Fields, Model, averaged
from jaxturing.space.basis import grid_waves
from jaxturing.space.dependence import dependence
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import Linearisation, Matrix, Ports, linearise, structure
from jaxturing.space.spectral import SpectralSpace
from jaxturing.space.stencil import StencilSpace
from jaxturing.space.symbols import uniform_symbol

_SPACES = {"fd": StencilSpace, "spectral": SpectralSpace}


class Equation(eqx.Module):
    """`walls` has each species' value at the fixed walls, and is ignored if there are none."""

    model: Model
    grid: Grid
    walls: Array
    # Each port's symbol on the grid's modes. A derivative's is stored without its factor i,
    # because Diffrax wants real arguments.
    symbols: tuple[Array, ...]

    def __init__(self, model: Model, grid: Grid, walls: Array) -> None:
        self.model, self.grid, self.walls = model, grid, walls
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
        waves = grid_waves(grid)
        symbols = [waves.symbol(operator) for operator in ports.operators]
        self.symbols = tuple(s.imag if jnp.iscomplexobj(s) else s for s in symbols)

    @property
    def dim(self) -> int:
        return max(self.grid.dim, 1)

    def rates(self, y: Fields) -> Fields:
        wall_values = None
        if "fixed" in self.grid.boundary:
            ports = Ports(self.dim)
            self.model(self.walls, ports)
            wall_values = ports.arguments
        return self.model(y, _SPACES[self.grid.method](self.grid, wall_values, self.symbols))

    def reactions(self, y: Fields) -> Fields:
        """The rates that each cell would have if the whole domain were like it."""
        return self.model(y, Ports(self.dim))

    def linearisation(self, state: Array | list[Array]) -> Linearisation:
        return linearise(averaged(self.model), state, self.dim)

    def transport(self, linear: Linearisation) -> Matrix:
        """What the operators add to the Jacobian, for each of the grid's modes."""
        shifts = [
            1j * s if op.kind == "derivative" else s - uniform_symbol(op, self.dim, s.dtype)
            for op, s in zip(linear.operators, self.symbols, strict=True)
        ]
        return linear.transport(shifts)

    def spectral_radius(self, y: Fields) -> Array:
        """A bound on the size of the eigenvalues of the whole system's Jacobian at `y`.

        It is Gershgorin's, for the worst cell, after balancing the species' units.
        """
        model, y = jax.lax.stop_gradient((self.model, y))
        linear = linearise(model, y, self.dim)
        sizes = linear._replace(couplings=jax.tree.map(jnp.abs, linear.couplings))
        moved = sizes.transport([self._largest_shift(op) for op in linear.operators])
        bound = jax.tree.map(jnp.add, sizes.jacobian, moved)
        species = range(linear.n)
        rows = [
            sum((jnp.sqrt(bound[i][j] * bound[j][i]) for j in species if j != i), bound[i][i])
            for i in species
        ]
        worst = jax.lax.stop_gradient(reduce(jnp.maximum, rows))
        # A slope may be undefined in some cells, as that of √u is at 0. Selecting also keeps XLA
        # from fusing all the arithmetic into the reduction, which takes ten times as long.
        return jnp.where(jnp.isfinite(worst), worst, 0.0).max()

    def _largest_shift(self, operator: Any) -> Any:
        stencil = self.grid.method == "fd"
        if operator.kind == "laplacian":
            return sum((4 if stencil else math.pi**2) / h**2 for h in self.grid.spacing)
        if operator.kind == "derivative":
            return (1 if stencil else math.pi) / self.grid.spacing[operator.axis]
        return 2 * jnp.abs(uniform_symbol(operator, self.dim, self.walls.dtype))


def vector_field(t: Any, y: Fields, equation: Any) -> Fields:
    return equation.rates(y)


def is_semilinear(model: Model, grid: Grid) -> bool:
    """Whether the operators enter linearly, with constant coefficients, and keep modes apart.

    Then a solver can apply them to the modes directly, with no transforms of their own.
    """
    dim, n = max(grid.dim, 1), len(model.species)
    kinds = structure(model, dim).kinds
    if "derivative" in kinds and not all(grid.periodic):
        return False
    scalar = jax.ShapeDtypeStruct((), jnp.result_type(float))

    def transport(point: list[Array], model: Model) -> Matrix:
        return linearise(model, point[:n], dim, point[n:]).transport([jnp.ones(())] * len(kinds))

    width = n + len(kinds)
    varying = {width + i for i, value in enumerate(model.params.values()) if jnp.ndim(value)}
    uses = dependence(transport, [scalar] * width, jax.tree.map(lambda _: scalar, model))
    ports = Ports(dim)
    jax.eval_shape(lambda model, y: model(y, ports), model, [scalar] * n)
    uniform = not any(f.shape for f in ports.arguments)
    return uniform and not frozenset().union(*uses) & {*range(width), *varying}

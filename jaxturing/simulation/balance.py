"""A model's rates on a stencil with walls of any kind, an outline, or a limited flux.

What crosses a wall depends on whose equation it is: cells that cannot leave a dish still climb the
gradient of a chemical that is held at its rim. So each group of species with the same closed sides
gets operators of its own.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields, Model, with_params
from jaxturing.numerics.arrays import total
from jaxturing.space import upwind
from jaxturing.space.borders import Border, border_at, conditions_at, params_at, sides_of
from jaxturing.space.bounded import BoundedSpace, Cells, Held, Spread, spread_of
from jaxturing.space.discrete import Layers, edge_masks
from jaxturing.space.formula import AT
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.linearise import structure
from jaxturing.space.symbols import Operator
from jaxturing.space.walls import SIDES, axis_of
from jaxturing.space.wiring import Uses, opened, upstream, wiring

if TYPE_CHECKING:
    from jaxturing.simulation.equation import Equation

_POSITIONS = {AT + name for name in AXES}


def _is_known(model: Model, grid: Grid, side: str, uses: Uses) -> bool:
    """Whether a value at the side follows from the species' there, and is not just the cell's.

    A Laplacian counts as 0 at a wall that fixes what it acts on, as in Navier's condition.
    """
    wires, kinds = wiring(model, grid.dim), structure(model, grid.dim).kinds
    used, conditions = upstream(wires, uses), conditions_at(grid, model.species, side)
    found = {conditions[i].kind for i in used.species}
    if used.ports:
        return found == {"value"} and not {kinds[k] for k in used.ports} & {"derivative", "mean"}
    return bool(found - {"no-flux"} or used.params & _POSITIONS)


def _pins(model: Model, grid: Grid, side: str, port: int) -> bool:
    wires, conditions = wiring(model, grid.dim), conditions_at(grid, model.species, side)
    uses = wires.arguments[port]
    fixed = any(conditions[i].kind == "value" for i in upstream(wires, uses).species)
    return fixed and _is_known(model, grid, side, uses)


def spreads_of(model: Model, grid: Grid, operators: Sequence[Operator]) -> list[Any]:
    """By port, a `Spread` as a list; None where the grid's own symbol serves."""
    found: list[Any] = [None] * len(operators)
    for port, operator in enumerate(operators):
        if operator.kernel is not None:
            fixed = [side for side in sides_of(grid) if _pins(model, grid, side, port)]
            if fixed or grid.inside is not None or "fixed" in grid.boundary:
                found[port] = list(spread_of(grid, operator.kernel, fixed))
    return found


class Balance:
    """One evaluation of an equation, at the fields `y`."""

    def __init__(self, equation: "Equation", y: Fields) -> None:
        self.equation, self.model, self.grid, self.y = equation, equation.model, equation.grid, y
        self.sides = sides_of(self.grid)
        size = equation.first_size or self.grid.size
        self.params = {s: params_at(self.grid, size, self.model.params, s) for s in self.sides}
        self.borders = {side: self._border(side, y) for side in self.sides}

    def _border(self, side: str, y: Sequence[Array]) -> Border:
        named, state = dict(zip(self.model.species, y, strict=True)), self.equation.walls
        return border_at(self.grid, side, self.params[side], named, state, self.model.signed)

    @cached_property
    def _held(self) -> list[dict[str, Held]]:
        model, grid, wires = self.model, self.grid, wiring(self.model, self.grid.dim)
        held: list[dict[str, Held]] = [{} for _ in wires.arguments]
        for side, border in self.borders.items():
            known = [
                [_is_known(model, grid, side, uses) for uses in part]
                for part in (wires.arguments, wires.coefficients)
            ]
            there: Any = [[None] * len(held)] * 2
            if any(map(any, known)):
                values = jnp.broadcast_arrays(*border.values)
                there = opened(with_params(model, self.params[side]), grid.dim, values, None)[1:]
            for k, own in enumerate(held):
                f, c = (x[k] if yes[k] else None for x, yes in zip(there, known, strict=True))
                own[side] = Held(f, c, _pins(model, grid, side, k))
        return held

    def _closed(self, species: int) -> tuple[str, ...]:
        name = self.model.species[species]
        return tuple(s for s in self.sides if conditions_at(self.grid, [name], s)[0].closed)

    def space(self, layers: Mapping[int, Layers], species: int = 0) -> BoundedSpace:
        equation = self.equation
        pairs = zip(equation.spreads, equation.symbols, strict=True)
        spreads = [Spread(*(own or (symbol, None))) for own, symbol in pairs]
        closed = self._closed(species)
        return BoundedSpace(self.grid, self._held, closed, spreads, layers, equation.barren)

    def _central(self, layers: Mapping[int, Layers]) -> list[tuple[Array, BoundedSpace]]:
        """Each species' rate, and the space that gave it."""
        groups: dict[tuple[str, ...], tuple[Fields, BoundedSpace]] = {}
        found = []
        for i in range(len(self.y)):
            if (closed := self._closed(i)) not in groups:
                space = self.space(layers, i)
                groups[closed] = self.model(self.y, space), space
            found.append((groups[closed][0][i], groups[closed][1]))
        return found

    def _flows(self, species: int, space: BoundedSpace) -> list[upwind.Flow]:
        if not self.equation.limited or species not in upwind.carriers(self.model, self.grid.dim):
            return []
        walls = {side: border.values[species] for side, border in self.borders.items()}
        return upwind.flows(self.model, self.y, species, space, walls)

    def rates(self, layers: Mapping[int, Layers]) -> Fields:
        rates = []
        for i, (rate, space) in enumerate(self._central(layers)):
            parts = [rate, *(upwind.correction(flow, space) for flow in self._flows(i, space))]
            for side, border in self.borders.items():
                if i in border.inflows:
                    parts.append(self._gain(side, border.inflows[i]))
            rate = total(parts).astype(rate.dtype)
            outline = self.grid.inside
            rates.append(rate if outline is None else rate * outline.cover)
        return tuple(rates)

    def _gain(self, side: str, inflow: Array) -> Array:
        axis = axis_of(side)
        masks = zip(SIDES[axis], edge_masks(self.y[0], axis), strict=True)
        return Cells(self.grid).gain([mask * inflow * (own == side) for own, mask in masks], axis)

    def flows(self) -> list[tuple[int, upwind.Flow, BoundedSpace]]:
        """Each with its species."""
        spaces = [space for _, space in self._central({})]
        return [
            (i, flow, space) for i, space in enumerate(spaces) for flow in self._flows(i, space)
        ]

    def uptake(self) -> Any:
        """A bound on the rates that the walls' inflows add, where they depend on the species."""
        bound: Any = 0.0
        for side in (side for side, border in self.borders.items() if border.inflows):
            for j, f in enumerate(self.y):

                def inflows(f: Array, j: int = j, side: str = side) -> Any:
                    y = [f if i == j else own for i, own in enumerate(self.y)]
                    return [q + 0 * f.ravel()[0] for q in self._border(side, y).inflows.values()]

                slopes = jax.jvp(inflows, (f,), (jnp.ones_like(f),))[1]
                sizes = (jnp.nan_to_num(jnp.abs(slope), posinf=0).max() for slope in slopes)
                bound += 2 * total(sizes) / self.grid.spacing[axis_of(side)]
        return bound

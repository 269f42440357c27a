"""An equation in terms of the grid's modes w, split into a linear part and a remainder."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import varying_params
from jaxturing.numerics.arrays import total
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.reductions import reductions
from jaxturing.simulation.equation import Equation, is_semilinear
from jaxturing.simulation.singular import at_limits
from jaxturing.simulation.solvers.sources import sources_at
from jaxturing.space.linearise import linearise
from jaxturing.space.stacked import StackedModes, times

# The linear part lies this far from the cells' mean Jacobian towards the middle of their range.
# The mean leaves the smallest remainder on the whole, and the middle the least stiff one. Over ten
# models a quarter took the fewest steps: 30% fewer than the Jacobian at the mean fields.
_TOWARDS_MIDDLE = 0.25
# A linear part that is far stiffer than a cell holds the cell still, and hides that from the error
# estimate. It may be so many times stiffer, and beyond that damp by so many e-foldings a substep.
_STIFFER, _MOST_DAMPING = 8, 6


class Frozen(NamedTuple):
    """What is linear for one leg. Any choice gives a consistent method, so it has no derivatives.

    `means` are the fields', `jacobian` is the reactions' and `slopes` their sources', if they have
    few. `linear` is each mode's matrix. No substep may be longer than `longest`.
    """

    means: Array
    jacobian: Array
    slopes: Array | None
    linear: Array
    longest: Array


def freeze(equation: Equation, y: Array) -> Frozen:
    equation, y = jax.lax.stop_gradient((equation, y))
    model, dim, n = equation.model, equation.dim, len(y)
    means = reductions([y], [], y.ndim - 1)[0][0].ravel() / y[0].size
    found = sources_at(model, dim, tuple(means)) if _is_pointwise(equation) else None
    if found is None:
        linear = linearise(model, y, dim)

        def diagonals(couplings: Any) -> list[Array]:
            return [row[i] for i, row in enumerate(linear._replace(couplings=couplings).jacobian)]

        couplings, longest = _typical(linear.couplings, y, diagonals)
        linear = linear._replace(couplings=couplings)
        jacobian, slopes = jnp.array(linear.jacobian, y.dtype), None
    else:

        def along(j: int) -> Sequence[Array]:
            def sources(field: Array) -> Any:
                return _sources(equation, [field if i == j else y[i] for i in range(n)])

            return jax.jvp(sources, (y[j],), (jnp.ones_like(y[j]),))[1]

        def diagonals(couplings: Any) -> list[Array]:
            shared = (map(jnp.multiply, found.shares[i], couplings[i]) for i in range(n))
            return [total([found.direct[i, i], *parts]) for i, parts in enumerate(shared)]

        columns, longest = _typical(list(map(along, range(n))), y, diagonals)
        slopes = jnp.array(columns).T
        jacobian = found.direct + (found.shares[:, :, None] * slopes).sum(axis=1)
        linear = equation.linearisation(means)
    transport = _matrix(equation, equation.transport(linear))
    whole = transport + jacobian.reshape(n, n, *[1] * (transport.ndim - 3))
    return Frozen(means, jacobian, slopes, whole, longest)


def _typical(tree: Any, y: Array, diagonals: Callable[[Any], list[Array]]) -> tuple[Any, Array]:
    """One value for each field in `tree`. Cells with none, as √u has no slope at 0, count as 0.

    Also returns the longest substep, from the Jacobian's `diagonals`.
    """
    leaves, layout = jax.tree.flatten(tree)
    leaves = [jnp.where(jnp.isfinite(x), x, 0).astype(y.dtype) for x in leaves]
    leaves = [jnp.broadcast_to(x, y.shape[1:]) for x in leaves]
    rates = diagonals(jax.tree.unflatten(layout, leaves))
    rates = [jnp.broadcast_to(x, y.shape[1:]).astype(y.dtype) for x in rates]
    both_ways = [s * x for x in leaves for s in (1, -1)]
    sums, maxima = reductions(leaves, [*rates, *both_ways], y.ndim - 1)
    highest, ends = maxima[: len(rates)], maxima[len(rates) :]
    typical = [
        ((1 - _TOWARDS_MIDDLE) / y[0].size * whole + _TOWARDS_MIDDLE / 2 * (high - dip)).reshape(())
        for whole, high, dip in zip(sums, ends[::2], ends[1::2], strict=True)
    ]
    values = jax.tree.unflatten(layout, typical)
    frozen, least = (-jnp.array(x, y.dtype).ravel() for x in (diagonals(values), highest))
    excess = (frozen - _STIFFER * jnp.maximum(least, 0)).max()
    return values, _MOST_DAMPING / jnp.maximum(excess, 0)


def _is_pointwise(equation: Equation) -> bool:
    """Whether the remainder is one and the same function in every cell."""
    alike = not (varying_params(equation.model) or equation.timed or equation.central.limited)
    return alike and is_semilinear(equation.model, equation.grid)


def _sources(equation: Equation, y: Sequence[Array]) -> list[Array]:
    def sources(point: Any) -> Any:
        found = sources_at(equation.model, equation.dim, point)
        return found and found.values

    for _ in range(equation.grid.dim):
        sources = jax.vmap(sources)
    return [x.astype(y[0].dtype) for x in at_limits(sources, tuple(y)).value]


def _matrix(equation: Equation, entries: Matrix) -> Array:
    basis = StackedModes(equation.grid, equation.travels)
    return jnp.stack([jnp.stack([basis.arranged(x) for x in row], 1) for row in entries], 1)


class Splitting:
    """dw/dt = `linear` w + `drift` + `shares` · `remainder`.

    w are the modes of the fields' *offsets* from an `origin`. Unless the splitting is to be
    `differentiated` in the parameters, the remainder has only as many parts as the reactions have
    sources. Otherwise `shares` and `drift` are None.
    """

    def __init__(self, equation: Equation, frozen: Frozen, differentiated: bool) -> None:
        self.equation, self.differentiated, grid = equation.central, differentiated, equation.grid
        self.basis, self.linear = StackedModes(grid, equation.travels), frozen.linear
        self.semilinear = is_semilinear(equation.model, grid) and not self.equation.limited
        self.origin = equation.walls if "fixed" in grid.boundary else frozen.means
        self.shares, self.drift, self.slopes = None, None, frozen.jacobian
        if frozen.slopes is not None and not differentiated:
            found = sources_at(equation.model, equation.dim, tuple(self.origin))
            assert found is not None
            self.shares, self.slopes = found.shares, frozen.slopes
            self.drift = found.constant + (found.direct * self.origin).sum(axis=1)

    def transport(self) -> Array:
        """What the operators do to each mode, in a semilinear equation."""
        equation = self.equation
        return _matrix(equation, equation.transport(equation.linearisation(equation.walls)))

    def offsets(self, y: Array) -> Array:
        return self.basis.shuffled(y) - self.equation.by_species(self.origin)

    def fields(self, offsets: Array) -> Array:
        return self.basis.unshuffled(offsets) + self.equation.by_species(self.origin)

    def in_cells(self, offsets: Array, lag: Any = None) -> Array:
        """The part of the remainder that is found cell by cell."""
        equation, basis = self.equation.later(lag), self.basis
        if not self.semilinear:
            return basis.shuffled(equation.field(self.fields(offsets)))
        if _is_pointwise(equation):
            y = [offset + level for offset, level in zip(offsets, self.origin, strict=True)]
            rates = equation.reactions(tuple(y)) if self.shares is None else _sources(equation, y)
        else:
            rates = [basis.shuffled(rate) for rate in equation.reactions(self.fields(offsets))]
        pairs = zip(rates, self.slopes, strict=True)
        return jnp.stack([rate - total(map(jnp.multiply, row, offsets)) for rate, row in pairs])

    def remainder(self, modes: Array, offsets: Array, lag: Any = None) -> Array:
        remainder = self.basis.forward(self.in_cells(offsets, lag))
        if not self.semilinear:
            return remainder - times(self.linear, modes)
        if not self.differentiated:
            return remainder
        # What freezing the transport left out: nothing, but a nothing with derivatives.
        transport = self.transport()
        return remainder + times(transport - jax.lax.stop_gradient(transport), modes)

    def of_sources(self, matrices: Array) -> Array:
        """Matrices with the axes (row, function, i, j, …), made to act on the remainder."""
        return matrices if self.shares is None else _times_columns(matrices, self.shares)

    def of_drift(self, matrices: Array) -> Array | None:
        """Likewise, made to act on the basis's `unit`."""
        return None if self.drift is None else _times_columns(matrices, self.drift[:, None])


def _times_columns(matrices: Array, columns: Array) -> Array:
    columns = columns.reshape(*columns.shape, *[1] * (matrices.ndim - 4))
    return total(matrices[:, :, :, j, None] * columns[j] for j in range(len(columns)))

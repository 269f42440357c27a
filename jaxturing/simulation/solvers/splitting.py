"""An equation in terms of the grid's modes w, split into a linear part and a remainder."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import varying_params
from jaxturing.numerics.arrays import stored, total
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.reductions import reductions
from jaxturing.simulation.equation import Equation, is_semilinear
from jaxturing.simulation.singular import at_limits
from jaxturing.simulation.solvers.sources import sources_at
from jaxturing.space.stacked import StackedModes, times


def means(y: Array) -> Array:
    return reductions([y], [], y.ndim - 1)[0][0].ravel() / y[0].size


class Splitting:
    """dw/dt = `linear` w + `drift` + `shares` · `remainder`, linearised `about` a uniform state.

    w are the modes of the fields' *offsets* from an `origin`. Any linear part gives a consistent
    method, so it has no derivatives. Unless the splitting is to be `differentiated` in the
    parameters, the remainder has only as many parts as the reactions have sources. Otherwise
    `shares` and `drift` are None.
    """

    def __init__(self, equation: Equation, about: Array, differentiated: bool) -> None:
        self.equation, self.differentiated, grid = equation, differentiated, equation.grid
        self.basis = StackedModes(grid, equation.travels)
        self.semilinear = is_semilinear(equation.model, grid)
        self.pointwise = self.semilinear and not varying_params(equation.model)
        self.origin = equation.walls if "fixed" in grid.boundary else about
        self.shares = self.drift = None
        jacobian, transport = equation.frozen_parts(about)
        self.slopes = whole = stored(jnp.array(jacobian, about.dtype))
        if self.pointwise and not differentiated and (found := self._sources(about)):
            self.shares, self.drift = found.shares, found.constant + _dot(found.direct, self.origin)
            self.unit = stored(self.basis.forward(jnp.ones((1, *grid.shape), about.dtype)))
            slopes = jax.jacfwd(self._reactions)(about)
            self.slopes = stored(jnp.where(jnp.isfinite(slopes), slopes, 0))
            whole = stored(found.direct + _dot(found.shares, self.slopes))
        transport = self._matrix(transport)
        self.linear = transport + whole.reshape(*whole.shape, *[1] * (transport.ndim - 3))

    def _sources(self, point: Any) -> Any:
        return sources_at(self.equation.model, self.equation.dim, tuple(point))

    def _reactions(self, y: Array) -> Array:
        """Or their sources."""
        if self.shares is None:
            return jnp.stack(self.equation.reactions(y))

        def sources(point: Any) -> Any:
            return self._sources(point).values

        for _ in range(y.ndim - 1):
            sources = jax.vmap(sources)
        return jnp.stack(at_limits(sources, tuple(y)).value).astype(y.dtype)

    def _matrix(self, entries: Matrix) -> Array:
        rows = [jnp.stack([self.basis.arranged(x) for x in row], 1) for row in entries]
        return jnp.stack(rows, 1)

    def transport(self) -> Array:
        """What the operators do to each mode, in a semilinear equation."""
        equation = self.equation
        return self._matrix(equation.transport(equation.linearisation(equation.walls)))

    def offsets(self, y: Array) -> Array:
        return self.basis.shuffled(y) - self.equation.by_species(self.origin)

    def fields(self, offsets: Array) -> Array:
        return self.basis.unshuffled(offsets) + self.equation.by_species(self.origin)

    def in_cells(self, offsets: Array) -> Array:
        """The part of the remainder that is found cell by cell."""
        if self.pointwise:
            rates = self._reactions(offsets + self.equation.by_species(self.origin))
        else:
            evaluate = self._reactions if self.semilinear else self.equation.field
            rates = self.basis.shuffled(evaluate(self.fields(offsets)))
        return rates - _dot(self.slopes, offsets) if self.semilinear else rates

    def remainder(self, modes: Array, offsets: Array) -> Array:
        remainder = self.basis.forward(self.in_cells(offsets))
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
        """Likewise, made to act on `unit`, the modes of a uniform field of 1."""
        return None if self.drift is None else _times_columns(matrices, self.drift[:, None])


def _dot(matrix: Array, stack: Array) -> Array:
    columns = matrix.reshape(*matrix.shape, *[1] * (stack.ndim - 1))
    return total(columns[:, j] * stack[j] for j in range(len(stack)))


def _times_columns(matrices: Array, columns: Array) -> Array:
    columns = columns.reshape(*columns.shape, *[1] * (matrices.ndim - 4))
    return total(matrices[:, :, :, j, None] * columns[j] for j in range(len(columns)))

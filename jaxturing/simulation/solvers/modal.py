"""An equation in terms of the grid's modes w, split into a linear part and a remainder."""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.numerics.linear import Matrix
from jaxturing.simulation.equation import Equation, is_semilinear
from jaxturing.simulation.solvers.phi import packed
from jaxturing.space.basis import folded, from_modes, grid_waves, one_sided, to_modes, unfolded
from jaxturing.space.linearise import structure


def times(matrix: Any, vector: Fields) -> Fields:
    if not isinstance(matrix, list):
        stacked = jnp.stack(vector)
        matrix = jnp.expand_dims(matrix, range(2, 3 + stacked.ndim - matrix.ndim))
        return tuple((matrix * stacked).sum(axis=1))
    return tuple(reduce(jnp.add, map(jnp.multiply, row, vector)) for row in matrix)


def mix(weights: Any, *terms: Any) -> Any:
    """A linear combination of vectors, or of matrices."""

    def combine(*entries: Array) -> Array:
        return reduce(jnp.add, [w * x for w, x in zip(weights, entries, strict=True)])

    return jax.tree.map(combine, *terms)


def plus(*terms: Fields) -> Fields:
    return jax.tree.map(lambda *x: reduce(jnp.add, x), *terms)


@jax.custom_jvp
def _plus_variation(remainder: Fields, transport: Matrix, modes: Fields) -> Fields:
    """Adds what freezing the transport left out: nothing, but a nothing with derivatives."""
    return remainder


@_plus_variation.defjvp
def _variation(primals: Any, tangents: Any) -> tuple[Fields, Fields]:
    _, transport, modes = primals
    nothing = mix((1, -1), transport, jax.lax.stop_gradient(transport))
    change = plus(tangents[0], times(tangents[1], modes), times(nothing, tangents[2]))
    return _plus_variation(*primals), change


class Modal:
    """An equation in terms of the modes of the fields' distance from a uniform `origin`."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.grid = equation, equation.grid
        self.fixed = "fixed" in self.grid.boundary
        self.origin = equation.walls if self.fixed else jnp.zeros_like(equation.walls)
        self.semilinear = is_semilinear(equation.model, self.grid)
        # XLA does not vectorise complex arithmetic, so real matrices get the parts apart.
        travels = "derivative" in structure(equation.model, equation.dim).kinds
        self.split = any(self.grid.periodic) and not travels

    def forward(self, fields: Fields) -> Fields:
        modes = [self._spectrum(f) for f in fields]
        return tuple(jnp.stack([m.real, m.imag]) if self.split else m for m in modes)

    def backward(self, modes: Fields) -> Fields:
        return tuple(self._field(jax.lax.complex(*m) if self.split else m) for m in modes)

    def _spectrum(self, f: Array) -> Array:
        return to_modes(self.grid, f)

    def _field(self, modes: Array) -> Array:
        return from_modes(self.grid, modes)

    def modes(self, y: Fields) -> Fields:
        return self.forward(mix((1, -1), y, tuple(self.origin)))

    def fields(self, modes: Fields) -> Fields:
        return plus(self.backward(modes), tuple(self.origin))

    def rates(self, modes: Fields, y: Fields) -> Fields:
        if not self.semilinear:
            return self.forward(self.equation.rates(y))
        return plus(self.forward(self.equation.reactions(y)), times(self.transport(), modes))

    def transport(self) -> Matrix:
        """What the operators do to each mode, in a semilinear equation."""
        equation = self.equation
        return self._typed(equation.transport(equation.linearisation(equation.walls)))

    def linear_part(self, about: Array) -> Matrix:
        return self._linearised(about)[1]

    def _linearised(self, about: Array) -> tuple[Matrix, Matrix]:
        """The reactions' Jacobian, and each mode's matrix. Neither carries derivatives."""
        equation, about = jax.lax.stop_gradient((self.equation, about))
        linear = equation.linearisation(about)
        # A derivative may have no finite value, as that of √u has none at 0.
        finite = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), linear.couplings)
        linear = linear._replace(couplings=finite)
        jacobian = self._typed(linear.jacobian)
        return jacobian, self._typed(jax.tree.map(jnp.add, jacobian, equation.transport(linear)))

    def _typed(self, matrix: Matrix) -> Matrix:
        """In the fields' precision, which constants in the model need not have."""
        real = self.equation.walls.dtype

        def typed(x: Array) -> Array:
            # Between walls a first derivative has no symbol, and leaves nothing imaginary.
            if jnp.iscomplexobj(x) and any(self.grid.periodic):
                return x.astype(jnp.result_type(real, jnp.complex64))
            return jnp.real(x).astype(real)

        return jax.tree.map(typed, matrix)


class Splitting(Modal):
    """dw/dt = `linear` w + `remainder`, linearised `about` a uniform state.

    Any linear part gives a consistent method, so it needs no derivatives. Unless waves travel,
    opposite modes share their matrix, so they are folded together. In 2D that halves a solver's
    weights, whose reading and copying take much of a step.
    """

    def __init__(self, equation: Equation, about: Array) -> None:
        super().__init__(equation)
        self.origin = self.origin if self.fixed else about
        self.shape = jnp.broadcast_shapes(*(self._shared(k).shape for k in grid_waves(self.grid).k))
        jacobian, linear = self._linearised(about)
        self.jacobian, self.linear = packed(jacobian), packed(linear, self.shape)
        self.moving = packed(self.transport()) if self.semilinear else None

    def _shared(self, x: Array) -> Array:
        return one_sided(self.grid, x) if self.split else x

    def _typed(self, matrix: Matrix) -> Matrix:
        return jax.tree.map(self._shared, super()._typed(matrix))

    def _spectrum(self, f: Array) -> Array:
        modes = super()._spectrum(f)
        return folded(self.grid, modes) if self.split else modes

    def _field(self, modes: Array) -> Array:
        return super()._field(unfolded(self.grid, modes) if self.split else modes)

    def scaled(self, h: Array) -> Matrix:
        """h times the linear part, with every entry of one shape and type."""
        dtype = jnp.result_type(h, *jax.tree.leaves(self.linear))
        return jax.tree.map(lambda x: h * x + jnp.zeros(self.shape, dtype), self.linear)

    def remainder(self, modes: Fields, y: Fields) -> Fields:
        if self.moving is None:
            return mix((1, -1), self.rates(modes, y), times(self.linear, modes))
        linear = times(self.jacobian, mix((1, -1), y, tuple(self.origin)))
        remainder = self.forward(mix((1, -1), self.equation.reactions(y), linear))
        return _plus_variation(remainder, self.moving, modes)

    def evaluate(self, modes: Fields) -> tuple[Fields, Fields]:
        """The remainder and the fields."""
        y = self.fields(modes)
        return self.remainder(modes, y), y

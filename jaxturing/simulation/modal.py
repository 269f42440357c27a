"""An equation in terms of the grid's modes, for the fits that solve for steady patterns."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.numerics.arrays import total
from jaxturing.numerics.linear import Matrix
from jaxturing.simulation.equation import Equation, is_semilinear
from jaxturing.space.basis import from_modes, to_modes


class Modal:
    """The modes are those of the fields' distance from a uniform `origin`."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.grid = equation, equation.grid
        fixed = "fixed" in self.grid.boundary
        self.origin = equation.walls if fixed else jnp.zeros_like(equation.walls)
        # XLA does not vectorise complex arithmetic, so real matrices get the parts apart.
        self.split = any(self.grid.periodic) and not equation.travels

    def forward(self, fields: Fields) -> Fields:
        modes = [to_modes(self.grid, f) for f in fields]
        return tuple(jnp.stack([m.real, m.imag]) if self.split else m for m in modes)

    def fields(self, modes: Fields) -> Fields:
        return tuple(self.offset(m) + x for m, x in zip(modes, self.origin, strict=True))

    def offset(self, modes: Array) -> Array:
        return from_modes(self.grid, jax.lax.complex(*modes) if self.split else modes)

    def rates(self, modes: Fields, y: Fields) -> Fields:
        equation = self.equation
        if not is_semilinear(equation.model, self.grid):
            return self.forward(equation.rates(y))
        transport = equation.transport(equation.linearisation(equation.walls))
        rows = zip(self.forward(equation.reactions(y)), transport, strict=True)
        return tuple(total([rate, *map(jnp.multiply, row, modes)]) for rate, row in rows)

    def linear_part(self, about: Array) -> Matrix:
        """Each mode's matrix at a uniform state, with no derivatives."""
        equation, about = jax.lax.stop_gradient((self.equation, about))
        linear = equation.linearisation(about)
        # A derivative may have no finite value, as that of √u has none at 0.
        finite = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), linear.couplings)
        linear = linear._replace(couplings=finite)
        jacobian = jax.tree.map(lambda x: x.astype(about.dtype), linear.jacobian)
        return jax.tree.map(jnp.add, jacobian, equation.transport(linear))

"""The exponential Euler method, for runs whose statistics matter and whose path does not.

At a loose tolerance the Adams method is limited by stability, not by its error. This one is stable
for longer steps, and takes one evaluation for each. It is still exact for the linear growth that
selects a wavelength, and has the same steady states (Cox and Matthews, "Exponential time
differencing for stiff systems").
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.numerics.linear import Matrix
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.exponential import Exponential, keeps_length
from jaxturing.simulation.solvers.modal import Splitting, mix, plus, times
from jaxturing.simulation.solvers.phi import phi_functions

_SUBSTEPS = 8  # to one Diffrax step, as judging a step costs as much as a few of them


class _State(NamedTuple):
    """`phi` is hφ1, kept while the substep h stays the same."""

    substep: Array
    about: Array
    phi: Matrix
    modes: Fields
    remainder: Fields


def _renewed(equation: Equation, h: Array, y: Fields) -> _State:
    about = jnp.stack([f.mean() for f in y])
    modal = Splitting(equation, about)
    phi, modes = phi_functions(modal.scaled(h), 1)[1][1], modal.modes(y)
    return _State(h, about, mix([h], phi), modes, modal.remainder(modes, y))


class ExponentialEuler(Exponential):
    """First order, and not for derivatives."""

    def order(self, terms: Any) -> int:
        return 1

    def error_order(self, terms: Any) -> int:
        return 2

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(_renewed, args, t1 - t0, y0))

    @eqx.filter_jit
    def _step(
        self, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any
    ) -> tuple[Any, Any, Any]:
        h = (t1 - t0) / _SUBSTEPS
        same = keeps_length(solver_state.substep, h, t1)
        state = jax.lax.cond(same, lambda: solver_state, lambda: _renewed(args, h, y0))
        modal = Splitting(args, state.about)

        def substep(_: int, carry: tuple[Fields, ...]) -> tuple[Fields, ...]:
            modes, remainder = carry[:2]
            modes = plus(modes, times(state.phi, plus(times(modal.linear, modes), remainder)))
            y = modal.fields(modes)
            if args.model.floor:
                y = tuple(jnp.maximum(field, 0) for field in y)
                modes = modal.modes(y)
            return modes, modal.remainder(modes, y), y, remainder

        start = (state.modes, state.remainder, y0, state.remainder)
        modes, remainder, y1, before = jax.lax.fori_loop(0, _SUBSTEPS, substep, start)
        error = modal.backward(times(state.phi, mix((1 / 2, -1 / 2), remainder, before)))
        if args.model.floor:  # a rate jumps at the floor, where the density is exactly right
            error = tuple(jnp.where(y > 0, e, 0) for y, e in zip(y1, error, strict=True))
        return y1, error, state._replace(modes=modes, remainder=remainder)

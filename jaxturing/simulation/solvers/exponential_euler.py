"""The exponential Euler method, for runs whose statistics matter and whose path does not.

At a loose tolerance the Adams method is limited by stability, not by its error. This one is stable
for longer steps, and takes one evaluation for each. It is still exact for the linear growth that
selects a wavelength, and has the same steady states (Cox and Matthews, "Exponential time
differencing for stiff systems").
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.numerics.arrays import stored
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.base import AutodiffLeg, Leg, Loop, Solver, Trial
from jaxturing.simulation.solvers.phi import phi_functions
from jaxturing.simulation.solvers.splitting import Splitting, freeze
from jaxturing.space.stacked import times

_SUBSTEPS = 8  # to one step, as judging a step costs as much as a few of them


class _EulerLeg(AutodiffLeg):
    """The state is the modes."""

    def __init__(
        self, solver: Any, equation: Equation, y: Array, h: Array, steps: Array, loop: Loop
    ) -> None:
        super().__init__(solver, equation, y, h, steps, loop)
        self.split = split = Splitting(equation, freeze(equation, y), differentiated=False)
        h /= _SUBSTEPS
        functions = phi_functions(h * split.linear, 1)[1]
        phi = h * functions[:, 1:]
        self.weights = stored((functions[:, :1], split.of_sources(phi), split.of_drift(phi)))

    def first_state(self, y: Array) -> Array:
        return self.split.basis.forward(self.split.offsets(y))

    def trial(self, state: Array, y: Array, h: Array, lag: Any) -> Trial:
        split, floor = self.split, self.equation.model.floor
        growth, phi, drift = jax.tree.map(lambda matrices: matrices[:, 0], self.weights)

        def substep(index: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            modes, offsets, before, _ = carry
            remainder = stored(split.remainder(modes, offsets))
            modes += times(growth, modes) + times(phi, remainder)
            modes = stored(
                modes if drift is None else modes + times(drift, split.basis.unit(h.dtype))
            )
            offsets = split.basis.backward(modes)
            if floor:
                offsets = jnp.maximum(offsets, -self.equation.by_species(split.origin))
                modes = split.basis.forward(offsets)
            return modes, offsets, remainder, before

        empty = jnp.zeros_like(state[:, : phi.shape[2]])
        start = (state, split.offsets(y), empty, empty)
        modes, offsets, remainder, before = jax.lax.fori_loop(0, _SUBSTEPS, substep, start)
        y1, error = split.fields(offsets), split.basis.backward(times(phi, remainder - before) / 2)
        error = split.basis.unshuffled(error)
        # A rate jumps at the floor, where the density is exactly right.
        return Trial(y1, jnp.where(y1 > 0, error, 0) if floor else error, modes)


class ExponentialEuler(Solver):
    """First order, and not for derivatives or for a model that depends on time."""

    steady: ClassVar[bool] = True
    leg_steps: ClassVar[int] = 64
    leg: ClassVar[type[Leg]] = _EulerLeg

    @property
    def error_order(self) -> float:
        return 2

"""An adaptive exponential solver of fourth order.

The model's linearisation about the fields' means (reactions, cross-diffusion, advection and
kernels alike) is integrated exactly, mode by mode, and the rest by Krogstad's four stages
("Generalized integrating factor methods for stiff PDEs"). The rates at the result begin the next
step, and meanwhile stand in for the last stage to give a third-order error estimate.
"""

from functools import reduce
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.simulation.equation import Equation, is_semilinear
from jaxturing.simulation.phi import phi_functions
from jaxturing.space.basis import from_modes, grid_waves, to_modes
from jaxturing.space.linearise import Matrix, structure


class _Weights(NamedTuple):
    """The linear part and its φ functions, kept for as long as the step stays the same."""

    step: Array
    about: Array
    half_one: Matrix
    half_two: Matrix
    one: Matrix
    two: Matrix
    three: Matrix


class _State(NamedTuple):
    modes: Fields
    rates: Fields
    weights: _Weights


def _times(matrix: Matrix, vector: Fields) -> Fields:
    return tuple(reduce(jnp.add, map(jnp.multiply, row, vector)) for row in matrix)


def _mix(*terms: tuple[Any, Fields]) -> Fields:
    """A linear combination of vectors, given as (weight, vector) pairs."""
    columns = zip(*(vector for _, vector in terms), strict=True)
    weights = [weight for weight, _ in terms]
    return tuple(reduce(jnp.add, map(jnp.multiply, weights, column)) for column in columns)


class _Modal:
    """An equation in terms of the grid's modes."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.grid = equation, equation.grid
        self.fixed = "fixed" in self.grid.boundary
        self.semilinear = is_semilinear(equation.model, self.grid)
        # XLA does not vectorise complex arithmetic, so real matrices get the parts apart.
        travels = "derivative" in structure(equation.model, equation.dim).kinds
        self.split = any(self.grid.periodic) and not travels

    def forward(self, fields: Fields) -> Fields:
        modes = [to_modes(self.grid, f) for f in fields]
        return tuple(jnp.stack([m.real, m.imag]) if self.split else m for m in modes)

    def modes(self, y: Fields) -> Fields:
        walls = self.equation.walls
        return self.forward(tuple(f - walls[i] for i, f in enumerate(y)) if self.fixed else y)

    def fields(self, modes: Fields) -> Fields:
        y = [from_modes(self.grid, jax.lax.complex(*m) if self.split else m) for m in modes]
        return tuple(f + self.equation.walls[i] if self.fixed else f for i, f in enumerate(y))

    def rates(self, modes: Fields, y: Fields) -> Fields:
        if not self.semilinear:
            return self.forward(self.equation.rates(y))
        transport = self._typed(
            self.equation.transport(self.equation.linearisation(self.equation.walls))
        )
        return _mix((1, self.forward(self.equation.reactions(y))), (1, _times(transport, modes)))

    def _typed(self, matrix: Matrix) -> Matrix:
        # Between walls a first derivative has no symbol, and leaves nothing imaginary.
        return matrix if any(self.grid.periodic) else jax.tree.map(jnp.real, matrix)

    def linear_part(self, about: Array) -> Matrix:
        """Any linear part gives a consistent method, so it carries no derivatives."""
        equation = jax.lax.stop_gradient(self.equation)
        linear = equation.linearisation(jax.lax.stop_gradient(about))
        jacobian = jax.tree.map(jnp.nan_to_num, linear.jacobian)
        return self._typed(jax.tree.map(jnp.add, jacobian, equation.transport(linear)))

    def weights(self, step: Array, y: Fields) -> _Weights:
        about = jax.lax.stop_gradient(jnp.stack([f.mean() for f in y]))
        linear = self.linear_part(about)
        shape = jnp.broadcast_shapes(*(k.shape for k in grid_waves(self.grid).k))
        dtype = jnp.result_type(step, *jax.tree.leaves(linear))
        scaled = jax.tree.map(lambda x: jnp.broadcast_to(step * x, shape).astype(dtype), linear)
        half, full = phi_functions(scaled)
        return _Weights(step, about, half.one, half.two, *full)


class Exponential(diffrax.AbstractAdaptiveSolver):
    """Exponential time differencing for an autonomous `Equation`, on either kind of grid."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> _State:
        modal = _Modal(args)
        modes = modal.modes(y0)
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(modal.weights, t1 - t0, y0))
        return _State(modes, modal.rates(modes, y0), blank)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], _State, diffrax.RESULTS]:
        modal, h = _Modal(args), jax.lax.stop_gradient(t1 - t0)
        start, rates, kept = solver_state
        current = jnp.abs(kept.step - h) <= 8 * jnp.finfo(h.dtype).eps * jnp.abs(t1)
        w = jax.lax.cond(current & (kept.step > 0), lambda: kept, lambda: modal.weights(h, y0))
        w = jax.lax.stop_gradient(w)
        linear = modal.linear_part(w.about)

        def evaluate(change: Fields) -> tuple[Fields, Fields, Fields, Fields]:
            """At start + change: what the linear part misses, the modes, fields and rates."""
            modes = _mix((1, start), (1, change))
            y = modal.fields(modes)
            new = modal.rates(modes, y)
            return _mix((1, new), (-1, rates), (-1, _times(linear, change))), modes, y, new

        halfway = _mix((h / 2, _times(w.half_one, rates)))
        second = evaluate(halfway)[0]
        third = evaluate(_mix((1, halfway), (h, _times(w.half_two, second))))[0]
        euler = _mix((h, _times(w.one, rates)))
        fourth = evaluate(_mix((1, euler), (2 * h, _times(w.two, third))))[0]
        fifth, modes, y1, new_rates = evaluate(
            _mix(
                (1, euler),
                (h, _times(w.two, _mix((2, second), (2, third), (-1, fourth)))),
                (4 * h, _times(w.three, _mix((1, fourth), (-1, second), (-1, third)))),
            )
        )
        gap = _mix((h, fourth), (-h, fifth))
        error = _mix((4, _times(w.three, gap)), (-1, _times(w.two, gap)))
        error = tuple(
            from_modes(modal.grid, jax.lax.complex(*m) if modal.split else m) for m in error
        )
        state = _State(modes, new_rates, w)
        return y1, error, {"y0": y0, "y1": y1}, state, diffrax.RESULTS.successful

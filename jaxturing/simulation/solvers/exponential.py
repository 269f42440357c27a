"""An adaptive exponential Adams solver.

The model's linearisation about the fields' means (reactions, cross-diffusion, advection and
kernels alike) is integrated exactly, mode by mode. The remainder is extrapolated from its last
four values and then corrected with a fifth, so two evaluations give fifth order, and the
correction is the error estimate (Hochbruck and Ostermann, "Exponential integrators").

One Diffrax step is four such substeps. When its length changes, the linear part is renewed and
the first three are taken by Krogstad's Runge–Kutta method ("Generalized integrating factor
methods for stiff PDEs"), which needs no past. Their error is their distance from the exponential
quadrature of the four remainders that they yield.
"""

from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.numerics.linear import Matrix
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.modal import Splitting, mix, plus, times
from jaxturing.simulation.solvers.phi import phi_functions

_SUBSTEPS = 4
_UNROLLED_CELLS = 2**15  # from here on, shifting the past in a loop costs more than compiling
# The first three derivatives of the cubic through four values, the newest first.
_DERIVATIVES = ((11 / 6, -3, 3 / 2, -1 / 3), (2, -5, 4, -1), (1, -3, 3, -1))
_FOURTH_DIFFERENCE = (1, -4, 6, -4, 1)
# That cubic's derivatives, summed over the three older points.
_SUMMED_DERIVATIVES = ((1 / 2, 0, 3 / 2, -2), (0, 3, -6, 3), (3, -9, 9, -3))
_CORRECTION = (1 / 4, 11 / 12, 3 / 2, 1)  # of φ2 to φ5


class _Weights(NamedTuple):
    """hφ1 to hφ4 and their like for the correction, kept while the substep h stays the same."""

    substep: Array
    about: Array
    phi: list[Matrix]
    correction: Matrix


class _History(NamedTuple):
    """What the multistep method carries from one substep to the next."""

    modes: Fields
    remainders: tuple[Fields, ...]  # here, and one to three substeps ago


def _adams(modal: Splitting, weights: _Weights, point: _History) -> tuple[_History, Fields, Fields]:
    """The next point, its fields and its error's modes."""
    modes, past = point
    rate = plus(times(modal.linear, modes), past[0])
    derivatives = [rate, *(mix(d, *past) for d in _DERIVATIVES)]
    guess = plus(modes, *map(times, weights.phi, derivatives))
    error = times(weights.correction, mix(_FOURTH_DIFFERENCE, modal.evaluate(guess)[0], *past))
    modes = plus(guess, error)
    remainder, y = modal.evaluate(modes)
    return _History(modes, (remainder, *past[:-1])), y, error


def _krogstad(
    modal: Splitting, half: list[Matrix], full: list[Matrix], point: _History
) -> tuple[_History, Fields]:
    """`full` is hφ1 to hφ3, and `half` hφ1 and hφ2 of half the linear part.

    Also returns what the stages add to an exponential Euler step.
    """
    modes, past = point

    def change(stage: Fields) -> Fields:
        return mix((1, -1), modal.evaluate(stage)[0], past[0])

    rates = plus(times(modal.linear, modes), past[0])
    halfway = mix((1, 1 / 2), modes, times(half[0], rates))
    second = change(halfway)
    third = change(plus(halfway, times(half[1], second)))
    euler = plus(modes, times(full[0], rates))
    stages = (second, third, change(mix((1, 2), euler, times(full[1], third))))
    slope, bend = mix((2, 2, -1), *stages), mix((-4, -4, 4), *stages)
    added = plus(times(full[1], slope), times(full[2], bend))
    after = plus(euler, added)
    return _History(after, (modal.evaluate(after)[0], *past[:-1])), added


@eqx.filter_jit
def _restart(equation: Equation, h: Array, y: Fields) -> tuple[_Weights, _History, Fields]:
    """New weights, all substeps but the last, and their error's modes."""
    about = jax.lax.stop_gradient(jnp.stack([f.mean() for f in y]))
    modal = Splitting(equation, about)
    half, full = (mix([h], phi[1:]) for phi in phi_functions(modal.scaled(h), 5))
    modes = modal.modes(y)
    start = _History(modes, (modal.remainder(modes, y),) * _SUBSTEPS)

    def substep(_: int, carry: tuple[_History, Fields]) -> tuple[_History, Fields]:
        point, added = _krogstad(modal, half, full, carry[0])
        return point, plus(carry[1], added)

    point, added = jax.lax.fori_loop(1, _SUBSTEPS, substep, (start, mix([0], modes)))
    derivatives = [mix(weights, *point.remainders) for weights in _SUMMED_DERIVATIVES]
    share = 1 / (_SUBSTEPS - 1)  # an Adams error is that of one substep too
    error = mix((share, -share), added, plus(*map(times, full[1:4], derivatives)))
    return _Weights(h, about, full[:4], mix(_CORRECTION, *full[1:])), point, error


def keeps_length(before: Array, h: Array, time: Array) -> Array:
    """Whether a substep is as long as the one before, as far as the clock can tell."""
    return (jnp.abs(before - h) <= 2 * jnp.finfo(h.dtype).eps * jnp.abs(time)) & (before > 0)


class Exponential(diffrax.AbstractAdaptiveSolver):
    """Exponential time differencing for an autonomous `Equation`, on either kind of grid."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def error_order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> tuple[_Weights, _History]:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(_restart, args, t1 - t0, y0)[:2])

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], Any, Any]:
        y1, error, state = self._step(t0, t1, y0, args, solver_state)
        return y1, error, {"y0": y0, "y1": y1}, state, diffrax.RESULTS.successful

    @eqx.filter_jit
    def _step(
        self, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any
    ) -> tuple[Any, Any, Any]:
        h = jax.lax.stop_gradient(t1 - t0) / _SUBSTEPS
        kept = jax.lax.stop_gradient(solver_state[0])

        def carry_on() -> tuple[_Weights, _History, Fields]:
            modal = Splitting(args, kept.about)
            point = jax.lax.fori_loop(
                1,
                _SUBSTEPS,
                lambda _, point: _adams(modal, kept, point)[0],
                solver_state[1],
                unroll=y0[0].size >= _UNROLLED_CELLS,
            )
            return kept, point, jax.tree.map(jnp.zeros_like, point.modes)

        weights, point, start_error = jax.lax.cond(
            keeps_length(kept.substep, h, t1), carry_on, lambda: _restart(args, h, y0)
        )
        weights = jax.lax.stop_gradient(weights)
        modal = Splitting(args, weights.about)
        point, y1, error = _adams(modal, weights, point)
        # The fields are found as distances from `about`, which costs a dying species its digits.
        lost = 4 * jnp.finfo(h.dtype).eps * jnp.abs(weights.about)
        error = plus(modal.backward(plus(error, start_error)), tuple(lost))
        return y1, error, (weights, point)

"""A stabilised explicit solver: second-order Runge–Kutta–Chebyshev.

With s stages it is stable for steps up to 0.65 s²/ρ, where ρ is the spectral radius, so a step's
cost grows only as the square root of its length. The stages follow the three-term form of
Almuslimani and Vilmart ("Explicit stabilized integrators for stiff optimal control problems"),
which keeps two fields in memory, not four. The error estimate is that of Sommeijer, Shampine and
Verwer ("RKC: an explicit solver for parabolic PDEs").

A step that is too short to be stiff takes three stages either way. It gets the coefficients of
Ralston's third-order method, which is also stable for waves.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.simulation.solvers.admissible import lift

NOT_STIFF = 2.3  # spectral radius × step; three stages of third order are stable up to 2.51
_DAMPING = 2 / 13
_REACH = 0.65 / 1.05  # stable length of the real axis over s² − 1, less a safety margin
_MOST_STAGES = {"float64": 301, "float32": 31}  # round-off grows as s²


class _Plan(NamedTuple):
    """The coefficients of one step of 2·pairs + 1 stages."""

    pairs: Array
    first: Array  # K_1 = K_0 + first · f(K_0)
    share: Array  # of the last stage in the result
    ratios: Array  # μ and ν of every stage

    def weights(self, stage: Array) -> tuple[Array, Array]:
        """μ and ν in K_j = μ f(K_j−1) + ν K_j−1 + (1 − ν) K_j−2."""
        return self.ratios[0, stage], self.ratios[1, stage]


def _plan(step: Array, pairs: Array, stiff: Array) -> _Plan:
    s = (2 * pairs + 1).astype(step.dtype)
    theta = 2 * jnp.arcsinh(jnp.sqrt(_DAMPING / 2) / s)  # T_j(cosh θ) = cosh jθ
    value, slope = jnp.cosh(s * theta), s * jnp.sinh(s * theta) / jnp.sinh(theta)
    curvature = (s**2 * value - jnp.cosh(theta) * slope) / jnp.sinh(theta) ** 2
    pace, stages = step * slope / curvature, jnp.arange(_MOST_STAGES[step.dtype.name] + 2)
    ratios = 2 * (jnp.cosh(theta) - jnp.sinh(theta) * jnp.tanh(stages.astype(step.dtype) * theta))
    table = jnp.stack([ratios * pace, ratios * jnp.cosh(theta)])
    chebyshev = _Plan(pairs, pace / jnp.cosh(theta), value * curvature / slope**2, table)
    mu = jnp.where(stages == 2, 3 / 4, 1 / 2).astype(step.dtype)
    nu = jnp.where(stages == 2, 0, 1 / 2).astype(step.dtype)
    ralston = _Plan(pairs, step / 2, jnp.full_like(step, 8 / 9), jnp.stack([mu * step, nu]))
    return jax.tree.map(lambda a, b: jnp.where(stiff, a, b), chebyshev, ralston)


def _stages(
    inputs: tuple[Any, Any, Any], field: Callable[..., Any], plan: _Plan
) -> tuple[Any, Any]:
    """The last two stages."""
    y0, f0, args = inputs

    def advance(stage: Array, latest: Any, earlier: Any) -> Any:
        mu, nu = plan.weights(stage)
        rates = field(latest, args)
        return jax.tree.map(lambda f, a, b: b + (mu * f + nu * (a - b)), rates, latest, earlier)

    # Two stages a turn let each overwrite the one before last in place, so the loop copies
    # nothing. The barrier stops XLA from fusing them, which would repeat the first's work.
    def two_stages(pair: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        even = jax.lax.optimization_barrier(advance(2 * pair + 2, *carry))
        return advance(2 * pair + 3, even, carry[0]), even

    first = jax.tree.map(lambda y, f: y + plan.first * f, y0, f0)
    return jax.lax.fori_loop(0, plan.pairs, two_stages, (first, y0))


@eqx.filter_custom_vjp
def _reversible(inputs: tuple[Any, Any, Any], field: Callable[..., Any], plan: _Plan) -> Any:
    return _stages(inputs, field, plan)[0]


@_reversible.def_fwd
def _forward(
    perturbed: Any, inputs: Any, field: Callable[..., Any], plan: _Plan
) -> tuple[Any, Any]:
    last_two = _stages(inputs, field, plan)
    return last_two[0], last_two


@_reversible.def_bwd
def _backward(
    last_two: Any,
    cotangent: Any,
    perturbed: Any,
    inputs: Any,
    field: Callable[..., Any],
    plan: _Plan,
) -> Any:
    """The recurrence is as stable backwards as forwards, so stages are rebuilt, not stored."""
    varied, held = eqx.partition(inputs[2], perturbed[2])
    cotangent = jax.tree.map(
        lambda y, c: jnp.zeros_like(y) if c is None else c, inputs[0], cotangent
    )

    def retreat(stage: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        later, latest, bar_later, bar_latest, bar_args = carry
        mu, nu = plan.weights(stage)
        rates, pull = jax.vjp(lambda y, varied: field(y, eqx.combine(varied, held)), latest, varied)
        from_y, from_args = pull(bar_later)
        earlier = jax.tree.map(
            lambda f, a, c: a + (c - a - mu * f) * (1 / (1 - nu)), rates, latest, later
        )
        # The share of the stage after next is carried unscaled, to be updated in place.
        carried = 1 - plan.weights(stage + 1)[1]
        bar_latest = jax.tree.map(
            lambda b, c, g: carried * b + nu * c + mu * g, bar_latest, bar_later, from_y
        )
        bar_args = jax.tree.map(lambda total, g: total + mu * g, bar_args, from_args)
        return jax.lax.optimization_barrier((latest, earlier, bar_latest, bar_later, bar_args))

    def two_stages(count: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        stage = 2 * (plan.pairs - count) + 1
        return retreat(stage - 1, retreat(stage, carry))

    zeros = jax.tree.map(jnp.zeros_like, (cotangent, varied))
    start = (*last_two, cotangent, *zeros)
    _, _, bar_first, bar_second, bar_args = jax.lax.fori_loop(0, plan.pairs, two_stages, start)
    carried = 1 - plan.weights(jnp.array(2))[1]
    bar_y0 = jax.tree.map(lambda a, b: a + carried * b, bar_first, bar_second)
    bar_f0 = jax.tree.map(lambda a: plan.first * a, bar_first)
    return bar_y0, bar_f0, bar_args


class Chebyshev(diffrax.AbstractAdaptiveSolver):
    """Runge–Kutta–Chebyshev for an autonomous `Equation`.

    `reversible` selects the form that reverse-mode derivatives need; forward mode needs the other.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    reversible: bool = eqx.field(static=True, default=False)

    def order(self, terms: Any) -> int:
        return 2

    def error_order(self, terms: Any) -> int:
        return 3

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], Any, Any]:
        y1, error, f1 = self._step(jax.lax.stop_gradient(t1 - t0), y0, solver_state, args)
        return y1, error, {"y0": y0, "y1": y1}, f1, diffrax.RESULTS.successful

    @eqx.filter_jit
    def _step(self, step: Array, y0: Any, f0: Any, args: Any) -> tuple[Any, Any, Any]:
        stiffness = step * args.rate_bounds(y0).fastest
        stages = jnp.sqrt(1 + stiffness / _REACH)
        possible = stages <= _MOST_STAGES[step.dtype.name]
        pairs = jnp.where(possible, jnp.maximum(jnp.ceil((stages - 1) / 2), 1), 1).astype(int)
        plan = _plan(jnp.where(possible, step, 0.0), pairs, stiffness > NOT_STIFF)
        if self.reversible:
            last = _reversible((y0, f0, args), _rates, plan)
        else:
            last, _ = _stages((y0, f0, args), _rates, plan)
        y1 = jax.tree.map(lambda y, k: y + plan.share * (k - y), y0, last)
        lifted = jax.tree.map(jnp.zeros_like, y1)
        if args.grid.method == "fd":
            lifted = lift(args, y0, y1, step, keep_totals=True)
            y1 = jax.tree.map(jnp.add, y1, lifted)
        f1 = _rates(y1, args)
        # A step too long for the most stages is refused through its error, at no cost.
        refusal = jnp.where(possible, 0.0, jnp.inf).astype(step.dtype)
        error = jax.tree.map(
            lambda a, b, f, g, up: 0.8 * (a - b) + 0.4 * step * (f + g) - up + refusal,
            *(y0, y1, f0, f1, lifted),
        )
        return y1, error, f1


def _rates(y: Any, equation: Any) -> Any:
    return equation.rates(y)

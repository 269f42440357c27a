"""A stabilised explicit solver: second-order Runge–Kutta–Chebyshev.

With s stages it is stable for steps up to 0.65 s²/ρ, where ρ is the spectral radius, so a step's
cost grows only as the square root of its length. The stages follow the three-term form of
Almuslimani and Vilmart ("Explicit stabilized integrators for stiff optimal control problems"),
which keeps two fields in memory, not four. The error estimate is that of Sommeijer, Shampine and
Verwer ("RKC: an explicit solver for parabolic PDEs").

A step that is too short to be stiff takes three stages either way. It gets the coefficients of
Ralston's third-order method, which is also stable for waves.
"""

from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.numerics.arrays import choose, replaced, stored
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.admissible import lift
from jaxturing.simulation.solvers.base import (
    Leg,
    Rebuild,
    Solver,
    Trial,
    blank,
    entry,
    no_lag,
    written,
)

NOT_STIFF = 2.3  # spectral radius × step; three stages of third order are stable up to 2.51
RADIANS = 1.6  # of a damped oscillation: about the most that a stiff step spans
_DAMPING = 2 / 13
REACH = 0.65 / 1.05  # stable length of the real axis over s² − 1, less a safety margin
_MOST_STAGES = {"float64": 301, "float32": 31}  # round-off grows as s²


def stages_needed(stiffness: Any) -> Array:
    """For a step of this length times the spectral radius. It is not rounded up."""
    return jnp.sqrt(1 + stiffness / REACH)


def longest_stiffness(dtype: Any) -> float:
    return REACH * (_MOST_STAGES[jnp.dtype(dtype).name] ** 2 - 1)


def _coefficients(most: int) -> np.ndarray:
    """Row p is for 2p + 1 stages, and row 0 for Ralston's. Column j has μ/h and ν of stage j.

    K_j = μ f(K_j−1) + ν K_j−1 + (1 − ν) K_j−2. Column 0 has the last stage's share in the result.
    """
    s, stages = np.arange(3, most + 1, 2)[:, None], np.arange(most + 2)
    theta = 2 * np.arcsinh(np.sqrt(_DAMPING / 2) / s)  # T_j(cosh θ) = cosh jθ
    value, slope = np.cosh(s * theta), s * np.sinh(s * theta) / np.sinh(theta)
    curvature = (s**2 * value - np.cosh(theta) * slope) / np.sinh(theta) ** 2
    ratios = 2 * (np.cosh(theta) - np.sinh(theta) * np.tanh(stages * theta))
    mu, nu = ratios * slope / curvature, ratios * np.cosh(theta)
    mu[:, :1], mu[:, 1:2] = value * curvature / slope**2, slope / curvature / np.cosh(theta)
    nu[:, 1] = 1
    ralston = np.zeros((2, 1, most + 2))
    ralston[:, 0, :4] = [[8 / 9, 1 / 2, 3 / 4, 1 / 2], [0, 1, 0, 1 / 2]]
    return np.concatenate([ralston, [mu, nu]], axis=1)


@cache
def _stage_times(most: int) -> np.ndarray:
    """Likewise, the time of K_j in steps: what the recurrence makes of dt/dt = 1."""
    mu, nu = _coefficients(most)
    times = np.zeros_like(mu)
    for j in range(1, most + 1):
        times[:, j] = mu[:, j] + nu[:, j] * times[:, j - 1] + (1 - nu[:, j]) * times[:, j - 2]
    return times


class _Plan(NamedTuple):
    """A step's length, its row of `_coefficients`, and its lag."""

    h: Array
    row: Array
    lag: Array | None

    def at_stage(self, equation: Equation, stage: Array) -> Equation:
        """For the rate that leads to K_j."""
        if self.lag is None:
            return equation
        times = jnp.asarray(_stage_times(_MOST_STAGES[self.h.dtype.name]))
        return equation.later(self.lag + self.h * times[self.row, stage - 1])

    @property
    def stages(self) -> Array:
        return 2 * jnp.maximum(self.row, 1) + 1

    def weights(self) -> Array:
        """By stage, μ and ν."""
        table = _coefficients(_MOST_STAGES[self.h.dtype.name]).transpose(1, 2, 0)
        weights = entry(jnp.asarray(table, self.h.dtype), self.row)
        scaled = (np.arange(len(weights))[:, None] > 0) & np.array([True, False])
        return jnp.where(scaled, self.h * weights, weights)


class _ChebyshevLeg(Leg):
    """The state is the rate at the step's start."""

    @classmethod
    def blank_tape(cls, solver: Any, equation: Equation, y: Array, length: int) -> Any:
        return blank(
            (_Plan(jnp.zeros((), y.dtype), jnp.zeros((), int), no_lag(equation)), y, y, y), length
        )

    def start(self, y: Array, tape: Any) -> tuple[Array, Any]:
        return self.equation.field(y), tape

    def step(
        self, state: Array, y: Array, h: Array, lag: Any, count: Array, tape: Any
    ) -> tuple[Trial, Any]:
        equation = self.equation.later(lag).later(h)
        bounds = self.equation.later(lag).rate_bounds(y)
        if equation.timed:
            bounds = jax.tree.map(jnp.maximum, bounds, equation.rate_bounds(y))
        fastest = bounds.fastest
        stiffness = h * fastest
        possible = stiffness <= longest_stiffness(h.dtype)
        pairs = jnp.ceil((stages_needed(stiffness) - 1) / 2).astype(int)
        plan = _Plan(h, jnp.where(possible & (stiffness > NOT_STIFF), pairs, 0), lag)
        weights = plan.weights()

        # The species stay apart here: XLA does not vectorise arithmetic on top of their stack.
        def advance(own: Equation, stage: Array, latest: Fields, earlier: Fields) -> Fields:
            mu, nu = entry(weights, stage)
            parts = zip(plan.at_stage(own, stage).rates(latest), latest, earlier, strict=True)
            return tuple(b + (mu * f + nu * (a - b)) for f, a, b in parts)

        # Two stages a turn let each overwrite the one before last in place, so the loop copies
        # nothing. Fusing them would repeat the first's work.
        def two_stages(
            own: Equation, carry: tuple[Array, Fields, Fields]
        ) -> tuple[Array, Fields, Fields]:
            stage, latest, earlier = carry
            even = stored(advance(own, stage, latest, earlier))
            return stage + 2, advance(own, stage + 1, even, latest), even

        def run(own: Equation, end: Array, carry: tuple) -> tuple:
            return self.loop(
                lambda c: c[0] < end, partial(two_stages, own), carry, len(weights) // 2
            )

        stages = (jnp.array(2, int), tuple(y + weights[1, 0] * state), tuple(y))
        if bounds.needs_limit is not None:  # where the two are equal, the central flux is quicker
            central = replaced(self.equation, limited=False)
            stages = run(central, plan.stages * ~bounds.needs_limit, stages)
        stages = run(self.equation, plan.stages, stages)
        last, before = map(jnp.stack, stages[1:])
        y1, lifted = stored(y + weights[0, 0] * (stored(last) - y)), jnp.zeros_like(h)
        if equation.grid.method == "fd":
            lifted = lift(equation, y, y1, h, keep_totals=True)
        y1 += lifted
        rate = stored(equation.field(y1))
        # A step too long for the most stages is refused through its error, at no cost.
        refusal = jnp.where(possible, 0.0, jnp.inf).astype(h.dtype)
        error = 0.8 * (y - y1) + 0.4 * h * (state + rate) - lifted + refusal
        return Trial(y1, error, rate, fastest), written(tape, count, (plan, y, last, before))

    def retrace(
        self, rebuild: Rebuild, values: list[Array], tape: Any, count: Array, cotangent: Array
    ) -> tuple[Array, list[Array]]:
        """The recurrence is as stable backwards as forwards, so stages are rebuilt, not stored."""

        def step_back(done: Array, cotangents: tuple[Array, list[Array]]) -> tuple[Array, Any]:
            plan, y, last, before = entry(tape, count - 1 - done)
            weights, (of_y1, of_values) = plan.weights(), cotangents

            def retreat(turn: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
                """From K_j and K_j−1 to K_j−1 and K_j−2, and likewise for their cotangents."""
                stage, (later, latest, of_later, of_after, of_values) = plan.stages - turn, carry
                (mu, nu), kept = entry(weights, stage), 1 - entry(weights, stage + 1)[1]

                def rates(y: Fields, values: list[Array]) -> Fields:
                    return plan.at_stage(rebuild(values)[0], stage).rates(y)

                found, pull = jax.vjp(rates, latest, values)
                from_y, from_values = pull(of_later)
                earlier = jax.tree.map(
                    lambda f, a, c: a + (c - a - mu * f) * (1 / (1 - nu)), found, latest, later
                )
                earlier = choose(stage > 2, earlier, tuple(y))
                of_latest = jax.tree.map(
                    lambda b, c, g: kept * b + nu * c + mu * g, of_after, of_later, from_y
                )
                of_values = [a + mu * b for a, b in zip(of_values, from_values, strict=True)]
                return latest, stored(earlier), stored(of_latest), of_later, of_values

            share, zero = weights[0, 0], jnp.zeros_like(y)
            start = (*map(tuple, (last, before, share * of_y1, zero)), of_values)
            _, _, of_y0, _, of_values = jax.lax.fori_loop(0, plan.stages, retreat, start)
            return jnp.stack(of_y0) + (1 - share) * of_y1, of_values

        zeros = [jnp.zeros_like(value) for value in values]
        return jax.lax.fori_loop(0, count, step_back, (cotangent, zeros))


class Chebyshev(Solver):
    lifts: ClassVar[bool] = True
    leg: ClassVar[type[Leg]] = _ChebyshevLeg

    @property
    def error_order(self) -> float:
        return 3

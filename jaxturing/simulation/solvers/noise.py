"""Random forcing: white in time and space, read in Itô's sense."""

import math
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers import admissible
from jaxturing.simulation.solvers.control import (
    GOING,
    Attempt,
    Controller,
    Pace,
    Tolerance,
    is_finite,
)

# The most that rate × step may be at rtol = 10⁻³. Diffusion's limit leaves the variance of the
# shortest waves 0.8% off, and the reactions' leaves their rates 0.2% off.
_DIFFUSION, _REACTIONS = 0.7, 0.1
_STABLE = 1.5  # Heun's method is stable up to 2
_KICK_VARIANCE = 0.02  # of a multiplicative kick's logarithm
_RUNGS = 4  # step lengths to an octave


class Noisy(diffrax.AbstractSolver):
    """Heun's method with a random kick to each species of a given `strength`.

    Its two stages feel 1/4 and 3/4 of the kick. With those shares a decaying mode's stationary
    variance is right to (rate · step)⁴/64, where kicking after the step errs at first order (after
    Helfand, "Numerical integration of stochastic differential equations").
    The kicks depend on `key` and on the step's number, counted from `first`, so a resumed run
    repeats them.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    strength: Array
    key: Array
    multiplicative: bool = eqx.field(static=True)
    first: Any = 0

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Array:
        return jnp.asarray(self.first)

    def variance_rate(self, equation: Equation) -> Array:
        """Of each species' kicks in one cell."""
        return self.strength**2 / math.prod(equation.grid.spacing)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Array, made_jump: Any
    ) -> tuple[Any, None, dict[str, Any], Array, Any]:
        h, key = t1 - t0, jax.random.fold_in(self.key, solver_state)
        draws = jax.random.normal(key, (len(y0), *args.grid.shape), h.dtype)
        spread = self.strength * jnp.sqrt(h / math.prod(args.grid.spacing))
        kicks = tuple(s * draw for s, draw in zip(spread, draws, strict=True))
        if self.multiplicative:
            # The exact solution of dy = σ y dW, for the density halfway through the step.
            parts = zip(y0, args.reactions(y0), kicks, spread, strict=True)
            kicks = tuple((y + h / 2 * f) * jnp.expm1(x - s**2 / 2) for y, f, x, s in parts)
        first = terms.vf(t0, jax.tree.map(lambda y, x: y + x / 4, y0, kicks), args)
        ahead = jax.tree.map(lambda y, f, x: y + h * f + 3 * x / 4, y0, first, kicks)
        second = terms.vf(t1, ahead, args)
        y1 = jax.tree.map(lambda y, f, g, x: y + h / 2 * (f + g) + x, y0, first, second, kicks)
        if self.multiplicative:
            y1 = tuple(map(jnp.add, y1, admissible.lift(args, y0, y1, h, keep_totals=False)))
        return y1, None, {"y0": y0, "y1": y1}, solver_state + 1, diffrax.RESULTS.successful


def longest_step(solver: Noisy, equation: Equation, y: Fields, tolerance: Tolerance) -> Array:
    """From the rates at `y` alone: refusing a step for its own kicks would bias them."""
    bounds, loose = equation.rate_bounds(y), tolerance.rtol / 1e-3
    parts = zip(y, equation.reactions(y), tolerance.sizes, strict=True)
    turnover = [jnp.abs(f).max() / jnp.maximum(jnp.abs(x).max(), size) for x, f, size in parts]
    rates = [bounds.fastest / jnp.minimum(_DIFFUSION * loose**0.25, _STABLE)]
    rates += [
        rate / jnp.minimum(_REACTIONS * loose**0.5, 0.5) for rate in (bounds.undamped, *turnover)
    ]
    if solver.multiplicative:
        rates.append(solver.variance_rate(equation).max() / (_KICK_VARIANCE * loose**0.5))
    return 1 / jnp.stack(rates).max()


def on_ladder(step: Array) -> Array:
    """Rounded down, so that runs with nearly the same parameters get the same steps and kicks."""
    return jnp.exp2(jnp.floor(_RUNGS * jnp.log2(step)) / _RUNGS)


class NoiseController(Controller):
    """Steps lengthen gradually, since the rates may be far lower at a start than soon after it."""

    solver: Noisy

    def judge(self, attempt: Attempt, pace: Pace) -> tuple[Array, Pace, Any]:
        keep = is_finite(attempt.y1)
        if self.solver.multiplicative:
            keep &= ~admissible.jumps_a_pole(attempt.equation, attempt.y0, attempt.y1)
        longest = longest_step(self.solver, attempt.equation, attempt.y1, self.tolerance)
        step = jnp.where(keep, jnp.minimum(longest, 1.3 * pace.step), attempt.step / 4)
        step = on_ladder(jnp.minimum(step, 0.1 * jnp.finfo(step.dtype).max))
        return keep, pace._replace(step=step.astype(attempt.step.dtype)), GOING

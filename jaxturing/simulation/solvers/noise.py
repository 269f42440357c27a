"""Random forcing: white in time and space, read in Itô's sense."""

from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import replaced, total
from jaxturing.numerics.reductions import reductions
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers import admissible
from jaxturing.simulation.solvers.base import AutodiffLeg, Leg, Solver, Trial
from jaxturing.simulation.solvers.control import Attempt, Pace, Tolerance, Verdict, is_finite
from jaxturing.space.bounded import Cells
from jaxturing.space.grid import Grid, along
from jaxturing.space.outline import cell_volumes, shells
from jaxturing.space.spectral import dealiased

# The most that rate × step may be at rtol = 10⁻³. Diffusion's limit leaves the variance of the
# shortest waves 0.8% off, and the reactions' leaves their rates 0.2% off.
_DIFFUSION, _REACTIONS = 0.7, 0.1
_STABLE = 1.5  # Heun's method is stable up to 2
_KICK_VARIANCE = 0.02  # of a multiplicative kick's logarithm
_RUNGS = 4  # step lengths to an octave


class _NoisyLeg(AutodiffLeg):
    """The state is the step's number in the run."""

    def first_state(self, y: Array) -> Array:
        return self.steps

    def trial(self, state: Array, y: Array, h: Array, lag: Any) -> Trial:
        equation, solver = self.equation.later(lag), self.solver
        halfway, after, grid = equation.later(h / 2), equation.later(h), equation.grid
        key = jax.random.fold_in(jax.random.wrap_key_data(solver.key), state)
        strength = equation.by_species(solver.strength) * jnp.sqrt(h)
        if solver.conserved:
            kicks = strength * jax.vmap(partial(_exchanges, halfway.grid, y.dtype))(
                jax.random.split(key, len(y))
            )
        else:
            spread = strength * _per_root_volume(halfway.grid, y.dtype)
            kicks = spread * jax.random.normal(key, y.shape, y.dtype)
        if solver.multiplicative:
            # The exact solution of dy = σ y dW, for the density halfway through the step.
            density = y + h / 2 * jnp.stack(equation.reactions(y))
            kicks = density * jnp.expm1(kicks - spread**2 / 2)
        if grid.dealias:
            kicks = jax.vmap(partial(dealiased, grid))(kicks)
        first = equation.field(y + kicks / 4)
        second = after.field(y + h * first + 3 * kicks / 4)
        y1 = y + h / 2 * (first + second) + kicks
        if solver.multiplicative:
            y1 += admissible.lift(after, y, y1, h, keep_totals=False)
        return Trial(y1, None, state + 1)


def _per_root_volume(grid: Grid, dtype: Any) -> Array:
    volumes = cell_volumes(replaced(grid, inside=None))
    return jnp.asarray(volumes**-0.5, dtype)


def _exchanges(grid: Grid, dtype: Any, key: Array) -> Array:
    """The divergence of a white flux, as in model B of Hohenberg and Halperin ("Theory of dynamic
    critical phenomena"). None crosses a wall."""
    cells, gains = Cells(grid), []
    for axis, draws in enumerate(jax.random.normal(key, (grid.dim, *grid.shape), dtype)):
        around = _per_root_volume(grid, dtype)
        if grid.symmetry and axis == 0:
            areas, volumes = shells(grid)
            around *= along(0, grid.dim, np.sqrt(volumes / areas[1:])).astype(dtype)
        inflow = cells.inner(draws * around, axis, 1)
        gains.append(cells.gain(cells.exchanged(inflow, axis), axis))
    return total(gains)


class Noisy(Solver):
    """Heun's method with a random kick to each species of a given `strength`.

    Its two stages feel 1/4 and 3/4 of the kick. With those shares a decaying mode's stationary
    variance is right to (rate · step)⁴/64, where kicking after the step errs at first order (after
    Helfand, "Numerical integration of stochastic differential equations").
    The kicks depend on `key` and on the step's number, so a resumed run repeats them.
    """

    leg: ClassVar[type[Leg]] = _NoisyLeg
    radians: ClassVar[float] = 0.2
    strength: Array
    key: Any
    multiplicative: bool = eqx.field(static=True)
    conserved: bool = eqx.field(static=True, default=False)

    def longest_step(self, equation: Equation, y: Array, tolerance: Tolerance) -> Array:
        """From the rates at `y` alone: refusing a step for its own kicks would bias them."""
        bounds, loose = equation.rate_bounds(y), tolerance.rtol / 1e-3
        sizes = [jnp.abs(jnp.stack(equation.reactions(y))), jnp.abs(y)]
        rate, size = (x.ravel() for x in reductions([], sizes, equation.grid.dim)[1])
        turnover = jnp.maximum((rate / jnp.maximum(size, tolerance.sizes)).max(), bounds.undamped)
        fastest = jnp.maximum(
            bounds.fastest / jnp.minimum(_DIFFUSION * loose**0.25, _STABLE),
            turnover / jnp.minimum(_REACTIONS * loose**0.5, 0.5),
        )
        if self.multiplicative:
            variance = (self.strength**2).max() * _per_root_volume(
                equation.grid, y.dtype
            ).max() ** 2
            fastest = jnp.maximum(fastest, variance / (_KICK_VARIANCE * loose**0.5))
        return 1 / fastest

    def judge(self, attempt: Attempt, tolerance: Tolerance, pace: Pace) -> Verdict:
        """Steps lengthen gradually: the rates may be far lower at a start than soon after it."""
        keep = is_finite(attempt.y1)
        if self.multiplicative:
            keep &= ~admissible.jumps_a_pole(attempt.equation, attempt.y0, attempt.y1)
        longest = self.longest_step(attempt.equation, attempt.y1, tolerance)
        step = jnp.where(keep, jnp.minimum(longest, 1.3 * pace.step), attempt.step / 4)
        step = on_ladder(jnp.minimum(step, 0.1 * jnp.finfo(longest.dtype).max))
        return Verdict(keep, pace._replace(step=step.astype(pace.step.dtype)))


def on_ladder(step: Array) -> Array:
    """Rounded down, so that runs with nearly the same parameters get the same steps and kicks."""
    return jnp.exp2(jnp.floor(_RUNGS * jnp.log2(step)) / _RUNGS)

"""Which solver takes each leg of a run, when the user has named none.

The exponential solver is the quicker on nearly every pattern that is forming. The Chebyshev solver
takes over where a species is all but absent or is carried in a sharp front, and once the pattern
changes so slowly that its far longer steps pay. Costs are counted in its stages, and never timed,
so a run can be repeated.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Model
from jaxturing.numerics.reductions import extremes
from jaxturing.simulation.empty import is_rare
from jaxturing.simulation.equation import Equation, is_semilinear, may_be_limited
from jaxturing.simulation.solvers.base import Solver
from jaxturing.simulation.solvers.chebyshev import (
    RADIANS,
    Chebyshev,
    longest_stiffness,
    stages_needed,
)
from jaxturing.simulation.solvers.control import Pace
from jaxturing.simulation.solvers.exponential import Exponential
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import structure
from jaxturing.space.symbols import DIFFUSIVE

EXPONENTIAL, CHEBYSHEV = range(2)
# Stiffness × time × cells below which Chebyshev finishes before a second solver has compiled.
_CHEAP = 1e10
_COMPILING = 3e8  # stages × values: the least saving that is worth a second solver
_LEAST_VALUES = 2000  # fewer make a stage no quicker
# An exponential step, and the rest of a Chebyshev one: on a stencil, and if stages have transforms.
_COSTS = {False: (100, 8), True: (20, 2)}
_MARGIN = 2  # Chebyshev's errors add up to more, so it must be clearly the cheaper
_LEAST_REGRET = 50  # exponential steps
# Third differences, as shares of a species' range. A sine of eight cells a wave has a quarter.
_SHARP, _RIPPLING = 0.25, 1e-3
_CHEBYSHEV_CHANGE = 0.15  # of the pattern in a step, over the cube root of the tolerance


def default_solvers(model: Model, grid: Grid, adaptive: bool, sharded: bool) -> tuple[Solver, ...]:
    """One, or both if a `Choice` is to be made."""
    form = structure(model, max(grid.dim, 1))
    diffusive = set(form.kinds) <= {*DIFFUSIVE, "neighbours"} and not form.nested
    if not grid.has_modes or (grid.upwind and may_be_limited(model, grid)):
        return (Chebyshev(),)
    # The exponential solver sees only the mean of a diffusion coefficient that varies.
    if diffusive and not is_semilinear(model, grid):
        return (Chebyshev(),)
    if grid.method != "fd":
        return (Exponential(),)
    if diffusive and sharded:  # a stencil sends its edges alone, and a transform every cell
        return (Chebyshev(),)
    # With a fixed step there is no telling how the run goes, and Chebyshev is stable at any.
    if diffusive and not adaptive and (grid.dim > 1 or form.species > 3):
        return (Chebyshev(),)
    return Exponential(), Chebyshev()


class Report(NamedTuple):
    """Of a leg: its last `Verdict`, its `duration`, the frame's `span`, and the time `left`."""

    needs_cells: Array
    longest: Array
    duration: Array
    span: Array
    left: Array


class Choice(NamedTuple):
    """A run that `stays_local` is Chebyshev's throughout.

    `fastest` and `frequency` are the start's spectral radius, and that of its oscillations.
    """

    stays_local: Any
    fastest: Any
    frequency: Any

    def after_leg(self, turn: int, equation: Equation, y: Array, pace: Pace, leg: Report) -> Pace:
        """The `pace` for the next leg.

        The exponential solver gives way once it has lost as much as the change costs, so a passing
        difficulty does not count. It comes back if Chebyshev proves no cheaper.
        """
        kinds = set(structure(equation.model, equation.dim).kinds)
        exponential, control = _COSTS["convolve" in kinds]

        def chebyshev(step: Array) -> Array:
            step = jnp.minimum(
                jnp.minimum(step, leg.span), longest_stiffness(y.dtype) / self.fastest
            )
            return (jnp.maximum(stages_needed(step * self.fastest), 3) + control) / step

        local = self.stays_local | _has_rare(equation, y) | _has_front(equation, y)
        if turn == CHEBYSHEV:
            returns = ~local & (chebyshev(pace.step) > pace.rival)
            return pace._replace(solver=jnp.where(returns, EXPONENTIAL, pace.solver))
        own = exponential / jnp.minimum(pace.step, leg.span)
        likely = jnp.minimum(_CHEBYSHEV_CHANGE * leg.longest, RADIANS / self.frequency)
        excess = own - _MARGIN * chebyshev(likely)
        regret = jnp.fmax(pace.regret + excess * leg.duration, 0)
        price = max(_COMPILING / max(y.size, _LEAST_VALUES), _LEAST_REGRET * exponential)
        # Waves that travel limit Chebyshev's steps however slowly the pattern changes.
        pays = (regret > price) & (excess * leg.left > price) & ("derivative" not in kinds)
        leaves = local | leg.needs_cells | pays
        return pace._replace(
            solver=jnp.where(leaves, CHEBYSHEV, pace.solver),
            rival=jnp.where(pays, own, 0),
            regret=jnp.where(leaves, 0, regret),
        )


def _has_rare(equation: Equation, y: Array) -> Array:
    return is_rare(*extremes(y)) & (not equation.model.signed)


def _has_front(equation: Equation, y: Array, on_flat_ground: Any = False) -> Any:
    """Whether a species is carried with an edge so sharp that it needs the limited flux.

    On flat ground the least ripple shows. Elsewhere faint noise is no front, and neither is a
    steep profile that reactions shape: that has no bounds to keep, and limiting it costs accuracy.
    """
    if not equation.limited:
        return False
    (low, high), rough = extremes(y), equation.roughness(y)
    sharp = (rough > _SHARP * (high - low)) & (rough > _SHARP * jnp.maximum(-low, high))
    sharp &= jnp.maximum(*map(jnp.abs, extremes(jnp.stack(equation.reactions(y))))) == 0
    return (sharp | (on_flat_ground & (rough > _RIPPLING * (high - low)))).any()


def first_choice(
    equation: Equation, y: Array, fastest: Array, barren: Array, flat: Array, duration: Array
) -> tuple[Choice, Array]:
    """Also returns whose turn it is. `flat` says that the fields are so in some place."""
    barren |= _has_front(equation, y, flat) & flat
    rare = _has_rare(equation, y) | _has_front(equation, y)
    cheap = fastest * duration * max(math.prod(equation.grid.shape), 1000) < _CHEAP
    choice = Choice(barren | (rare & cheap), fastest, equation.frequency(y))
    return choice, jnp.where(barren | rare, CHEBYSHEV, EXPONENTIAL)

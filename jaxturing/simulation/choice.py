"""Which solver takes each leg of a run, when the user has named none.

Costs are counted in stages of the Chebyshev solver, and never timed, so a run can be repeated.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.model import Model
from jaxturing.numerics.reductions import extremes
from jaxturing.simulation.empty import is_rare
from jaxturing.simulation.equation import Equation, Rates, is_semilinear
from jaxturing.simulation.solvers.base import Solver
from jaxturing.simulation.solvers.chebyshev import Chebyshev
from jaxturing.simulation.solvers.control import Pace
from jaxturing.simulation.solvers.exponential import Exponential
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import structure

EXPONENTIAL, CHEBYSHEV = 0.0, 1.0
# Stiffness × time × cells below which Chebyshev finishes before a second solver has compiled.
_CHEAP = 1e10


def default_solvers(model: Model, grid: Grid, adaptive: bool) -> tuple[Solver, ...]:
    """One, or both if a `Choice` is to be made."""
    form = structure(model, max(grid.dim, 1))
    diffusive = set(form.kinds) <= {"laplacian", "neighbours"} and not form.nested
    # The exponential solver sees only the mean of a diffusion coefficient that varies.
    if diffusive and not is_semilinear(model, grid):
        return (Chebyshev(),)
    if grid.method != "fd":
        return (Exponential(),)
    # With a fixed step there is no telling how the run goes, and Chebyshev is stable at any.
    if diffusive and not adaptive and (grid.dim > 1 or form.species > 3):
        return (Chebyshev(),)
    return Exponential(), Chebyshev()


class Choice(NamedTuple):
    stays_local: Any
    fastest: Any

    def after_leg(self, turn, equation, y, pace, needs_cells, speed, span, left) -> Pace:
        rare = is_rare(*extremes(y)) & (not equation.model.signed)
        return pace._replace(solver=(self.stays_local | rare | needs_cells).astype(float))


def first_choice(equation, ends, bounds, barren, duration):
    rare = is_rare(*ends) & (not equation.model.signed)
    cheap = bounds.fastest * duration * max(math.prod(equation.grid.shape), 1000) < _CHEAP
    stays_local = barren | (rare & cheap)
    return Choice(stays_local, bounds.fastest), (stays_local | rare).astype(float), jnp.array(jnp.inf)

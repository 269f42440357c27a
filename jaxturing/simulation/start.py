"""Where a run starts: its uniform state, its problem and its first step."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.families import conservation_laws
from jaxturing.analysis.survey import StateLike, choose_state, steady_state, survey
from jaxturing.analysis.system import system_of
from jaxturing.model import Fields, Model, averaged
from jaxturing.simulation.empty import absence, bare_ground, has_rare_cells
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.initial import typical_sizes
from jaxturing.simulation.setup import default_solver
from jaxturing.simulation.solvers.chebyshev import Chebyshev
from jaxturing.simulation.solvers.control import Pace, Tolerance, round_off
from jaxturing.simulation.solvers.exponential import Exponential
from jaxturing.simulation.solvers.noise import Noisy, longest_step, on_ladder
from jaxturing.simulation.stepping import Problem
from jaxturing.space.grid import Grid

_DEEPEST = 1e-40  # of its size at the start: how far a decline is followed
_ROOT_SHARE = 1e-3  # of `rtol`, for an implicit stage's equations
_HARMLESS_GROWTH = 15  # e-foldings, which leave round-off at 10⁻⁹
# Stiffness × time × cells below which Chebyshev finishes before a second solver has compiled.
_CHEAP = 1e10


def uniform_state(model: Model, grid: Grid, state: StateLike, needed: bool, traced: bool) -> Any:
    """The state to start from and to judge the grid by; None if none is found or needed."""
    system = system_of(averaged(model), max(grid.dim, 1))
    if needed or state is not None:
        guess = choose_state(system, state)
        return steady_state(system, guess) if traced else guess
    if traced or conservation_laws(system):
        return None
    return next((mode.state for mode in survey(system, quietly=True).modes), None)


class Start(NamedTuple):
    """`growth` is the rate at which round-off would grow on the start's bare ground, or −∞."""

    problem: Problem
    fields: Fields
    pace: Pace
    growth: Array


def prepare(
    model: Model,
    grid: Grid,
    uniform: Any,
    fields: Fields,
    solver: diffrax.AbstractSolver | None,
    options: Mapping[str, Any],
    duration: Any,
    dtype: np.dtype,
    stirred: bool,
) -> Start:
    """The problem, fields and first step, all in `dtype`. With no `solver`, the default ones.

    `stirred` says that the fields are a uniform state with noise in every cell.
    """
    adaptive, chosen = "dt" not in options, solver or default_solver(model, grid)
    numbers = (options["rtol"], options.get("dt", np.nan), duration)
    rtol, dt, duration = (x if eqx.is_array(x) else np.asarray(x, float) for x in numbers)
    watchful = solver is None and isinstance(chosen, Exponential) and grid.method == "fd"
    noisy = chosen if isinstance(chosen, Noisy) else None
    # Stiffness does not limit the exponential solver, and its short steps cost as much as long.
    lead = 10.0 if isinstance(chosen, Exponential) else 0.5
    equation, fields, tolerance, step, growth, stays_local = _begin(
        model, grid, uniform, fields, noisy, rtol, dt, duration, lead, stirred, dtype
    )
    probed = adaptive and not stirred and noisy is None
    if issubclass(type(chosen), diffrax.AbstractImplicitSolver):
        chosen = _with_root_tolerances(chosen, tolerance)
    problem = Problem(equation, tolerance, _cast(chosen, dtype), adaptive, probed)
    if watchful:
        problem = problem._replace(watchful=True, fallback=Chebyshev(), stays_local=stays_local)
    return Start(problem, fields, Pace(step, np.zeros((), dtype)), growth)


def _with_root_tolerances(solver: Any, tolerance: Tolerance) -> diffrax.AbstractSolver:
    """Fills in those that a stock implicit solver expects from Diffrax's own controller."""
    rtol = _ROOT_SHARE * tolerance.rtol
    ours = {"rtol": rtol, "atol": _ROOT_SHARE * rtol * tolerance.sizes.min(), "norm": _max_norm}
    stock = diffrax.with_stepsize_controller_tols(diffrax.VeryChord)()
    unset = [name for name in ours if getattr(solver.root_finder, name) is getattr(stock, name)]
    return eqx.tree_at(
        lambda s: [getattr(s.root_finder, name) for name in unset], solver, [ours[n] for n in unset]
    )


def _max_norm(tree: Any) -> Array:
    return jnp.stack([jnp.abs(leaf).max() for leaf in jax.tree.leaves(tree)]).max()


@jax.jit(static_argnames=("stirred", "dtype"))
def _begin(
    model: Model,
    grid: Grid,
    uniform: Array | None,
    fields: Fields,
    noisy: Noisy | None,
    rtol: Array,
    dt: Array,
    duration: Array,
    lead: float,
    stirred: bool,
    dtype: np.dtype,
) -> tuple[Equation, Fields, Tolerance, Array, Array, Array]:
    y = jax.lax.stop_gradient(fields)
    sizes = typical_sizes(jnp.stack([jnp.abs(field).max() for field in y]))
    rest = [field.mean() for field in y] if uniform is None else uniform
    walls = jnp.stack([grid.values.get(name, rest[i]) for i, name in enumerate(model.species)])
    equation = Equation(model, grid, walls)
    searched = grid.dim and not stirred
    growth, ground = bare_ground(equation, y) if searched else (jnp.array(-jnp.inf), walls)
    barren = growth * duration > _HARMLESS_GROWTH
    equation = eqx.tree_at(lambda e: e.barren, equation, barren)
    # A species with no source can come back from any depth, and when it does depends on how deep
    # it went. Below round-off, any other has only the round-off of its source.
    absent = absence(equation, sizes)
    floors = sizes * jnp.where(absent.stays, _DEEPEST, 1e-6 * round_off(dtype))
    floors = jnp.maximum(floors, 1e3 * jnp.finfo(dtype).tiny)
    tolerance = Tolerance(rtol, sizes, floors, jnp.where(barren, ground, jnp.nan), absent.revives)
    fastest = equation.rate_bounds(y).fastest
    step = jnp.fmin(lead / fastest, duration)
    if noisy is not None:
        step = on_ladder(jnp.fmin(longest_step(noisy, equation, y, tolerance), duration / 1e4))
    cheap = fastest * duration * max(math.prod(grid.shape), 1000) < _CHEAP
    stays_local = barren | (has_rare_cells(y) & cheap & (not model.signed))
    derived = (tolerance, jnp.where(jnp.isnan(dt), step, dt), growth, stays_local)
    return _cast((equation, fields, *jax.lax.stop_gradient(derived)), dtype)


def _cast(tree: Any, dtype: np.dtype) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)

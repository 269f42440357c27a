"""Where a run starts: its uniform state, its fields, its problem and its first step."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.families import conservation_laws
from jaxturing.analysis.survey import StateLike, choose_state, steady_state, survey
from jaxturing.analysis.system import system_of
from jaxturing.domains.placing import typical
from jaxturing.errors import InputError, NoAnswerError
from jaxturing.model import Model
from jaxturing.numerics.arrays import is_traced, replaced
from jaxturing.numerics.reductions import reductions
from jaxturing.simulation.choice import Choice, default_solvers, first_choice
from jaxturing.simulation.empty import absence, bare_ground, may_be_bare
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.initial import perturbed, typical_sizes
from jaxturing.simulation.programs import first_equations, program
from jaxturing.simulation.solvers.base import Solver
from jaxturing.simulation.solvers.control import Pace, Tolerance, round_off
from jaxturing.simulation.solvers.noise import Noisy, on_ladder
from jaxturing.simulation.stepping import Problem
from jaxturing.space.grid import Grid
from jaxturing.space.spectral import dealiased

_MOST_BRIEF = 2**20  # cells
_DEEPEST = 1e-40  # of its size at the start: how far a decline is followed
_OWN_START = (
    "\nA run needs no uniform state if every species has a start, under [initial] or with "
    "--initial (initial=), and a value at each fixed wall."
)
_HARMLESS_GROWTH = 15  # e-foldings, which leave round-off at 10⁻⁹


def uniform_state(model: Model, grid: Grid, state: StateLike, needed: bool, traced: bool) -> Any:
    """The state to start from and to judge the grid by; None if none is found or needed."""
    system = system_of(typical(model, grid), max(grid.dim, 1))
    if needed or state is not None:
        try:
            guess = choose_state(system, state)
        except (InputError, NoAnswerError) as error:
            if state is not None or "ill-posed" in str(error):
                raise
            raise type(error)(f"{error}{_OWN_START}") from None
        return steady_state(system, guess) if traced else guess
    if traced or conservation_laws(system):
        return None
    return next((mode.state for mode in survey(system, quietly=True).modes), None)


class Start(NamedTuple):
    """`y` has the species in the run's precision, and `given` as they were.

    `growth` is the rate at which round-off would grow on the start's bare ground, or −∞.
    """

    problem: Problem
    y: Array
    given: Array
    pace: Pace
    growth: Array


class _Setting(eqx.Module):
    """With no `fields`, they are the `uniform` state with a perturbation.

    Bare ground is looked for only if it is `suspected`.
    """

    model: Model
    grid: Grid
    uniform: Any
    fields: Any
    numbers: dict[str, Any]
    solvers: tuple[Solver, ...]
    suspected: bool = eqx.field(static=True)
    dtype: str = eqx.field(static=True)


def prepare(
    model: Model,
    grid: Grid,
    uniform: Any,
    fields: Any,
    solver: Solver | None,
    options: Mapping[str, Any],
    times: Any,
    dtype: np.dtype,
    stirred: bool,
    sharding: Any = None,
) -> Start:
    """For a run over `times`. With no `solver`, by the default ones.

    `stirred` says that the fields are a uniform state with noise in every cell.
    """
    adaptive, noisy = "dt" not in options, "noise" in options
    if noisy:
        solver = Noisy(options["noise"], None, options["multiplicative"], "conserved" in options)
    solvers = (solver,) if solver else default_solvers(model, grid, adaptive, bool(sharding))
    numbers = {
        key: options[key] for key in ("seed", "rtol", "perturbation", "dt") if key in options
    }
    numbers = {key: x if eqx.is_array(x) else np.asarray(x) for key, x in numbers.items()}
    numbers |= {"first": times[0], "duration": times[-1] - times[0]}
    suspected = bool(grid.dim) and not stirred and (fields is None or may_be_bare(fields))
    setting = _Setting(model, grid, uniform, fields, numbers, solvers, suspected, dtype.name)
    first_equations(model, grid)
    found = _begin(setting)
    if sharding and not is_traced(found):  # off the one device that worked it out
        found = jax.device_get(found)
    model, grid, solvers = _cast((model, grid, solvers), dtype)
    equation = Equation(model, grid, found["walls"], found["tables"], _limits(solvers[0]))
    tolerance = Tolerance(*found["tolerance"])
    if noisy:
        solvers = (replaced(solvers[0], strength=found["noise"][0], key=found["noise"][1]),)
    solvers = tuple(_cast(solver.with_tolerance(tolerance), dtype) for solver in solvers)
    choice = Choice(*found["choice"]) if len(solvers) > 1 else None
    probed = adaptive and not stirred and not noisy
    problem = Problem(equation, tolerance, solvers, choice, adaptive, probed, sharding)
    y = found["y"]
    return Start(problem, y, found.get("given", y), Pace(*found["pace"]), found["growth"])


@program(lambda setting: "brief" if math.prod(setting.grid.shape) < _MOST_BRIEF else "balance")
def _begin(setting: _Setting) -> dict[str, Any]:
    """In plain containers, as a stored program can return no others."""
    model, grid, numbers, dtype = setting.model, setting.grid, setting.numbers, setting.dtype
    first, duration = setting.solvers[0], numbers["duration"]
    found: dict[str, Any] = {}
    if setting.fields is None or isinstance(first, Noisy):
        start_key, noise_key = jax.random.split(jax.random.key(numbers["seed"]))
    if setting.fields is None:
        size = numbers["perturbation"]
        fields = perturbed(setting.uniform, start_key, size, grid.shape, model.signed)
    else:
        fields = jnp.stack(setting.fields)
    if grid.inside is not None:
        fields = grid.inside.filled(fields)
    if grid.dealias:
        level = _wall_levels(model, grid, setting.uniform)
        fields = jnp.stack([dealiased(grid, f - x) + x for f, x in zip(fields, level, strict=True)])
    y = jax.lax.stop_gradient(fields)
    (total,), (dip, high) = jax.tree.map(jnp.ravel, reductions([y], [-y, y], grid.dim))
    sizes = typical_sizes(jnp.maximum(dip, high))
    rest = total / y[0].size if setting.uniform is None else setting.uniform
    walls = jnp.stack([grid.values.get(name, rest[i]) for i, name in enumerate(model.species)])
    whole = Equation(model, grid, walls, limit=_limits(first))
    equation = whole.at(numbers["first"])
    growth, ground = bare_ground(equation, y) if setting.suspected else (jnp.array(-jnp.inf), walls)
    barren = growth * duration > _HARMLESS_GROWTH
    # A species with no source can come back from any depth, and when it does depends on how deep
    # it went. Below round-off, any other has only the round-off of its source.
    absent = absence(equation, sizes)
    floors = sizes * jnp.where(absent.stays, _DEEPEST, 1e-6 * round_off(dtype))
    floors = jnp.maximum(floors, 1e3 * jnp.finfo(dtype).tiny)
    ground = jnp.where(barren, ground, jnp.nan)
    tolerance = Tolerance(numbers["rtol"].astype(float), sizes, floors, ground, absent.revives)
    fastest, turn = equation.rate_bounds(y).fastest, jnp.array(0)
    if len(setting.solvers) > 1:
        choice, turn = first_choice(equation, y, fastest, barren, growth > -jnp.inf, duration)
        found["choice"] = list(choice)
    # Stiffness does not limit a steady solver, and its short steps cost as much as long ones.
    step = jnp.where(first.steady & (turn == 0), 10.0, 0.5) / fastest
    if isinstance(first, Noisy):
        step = on_ladder(jnp.fmin(first.longest_step(equation, y, tolerance), duration / 1e4))
        # The kicks depend on when the run begins.
        for word in jax.lax.bitcast_convert_type(numbers["first"][None], jnp.uint32).ravel():
            noise_key = jax.random.fold_in(noise_key, word)
    pace = [numbers.get("dt", jnp.fmin(step, duration)), 0.0, turn, 0.0, 0.0]
    found |= {"tolerance": list(tolerance), "growth": growth}
    found = jax.lax.stop_gradient(found)
    found |= {"y": fields, "walls": walls, "tables": (*whole.tables[:-1], barren)}
    if isinstance(first, Noisy):
        found["noise"] = [first.strength, jax.random.key_data(noise_key)]
    found = _cast(found, dtype) | ({} if fields.dtype == dtype else {"given": fields})
    return found | {"pace": [jax.lax.stop_gradient(jnp.asarray(x, float)) for x in pace]}


def _limits(solver: Solver) -> bool:
    """Additive noise keeps no bounds, and a limiter would damp it."""
    return not isinstance(solver, Noisy) or solver.multiplicative


def _wall_levels(model: Model, grid: Grid, uniform: Any) -> list[Any]:
    """What the grid's modes are measured from."""
    if "fixed" not in grid.boundary:
        return [0.0] * len(model.species)
    return [grid.values[k] if k in grid.values else uniform[i] for i, k in enumerate(model.species)]


def _cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if _is_wide(x) else x, tree)


def _is_wide(x: Any) -> bool:
    return eqx.is_inexact_array(x) and x.dtype != np.float32

"""Where a run starts: its uniform state, its problem and its first step."""

from collections.abc import Mapping
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.modes import StateLike, choose_state, list_modes
from jaxturing.analysis.states import conserved_weights, differentiable_state, newton
from jaxturing.model import Fields, Model, averaged
from jaxturing.simulation.chebyshev import Chebyshev
from jaxturing.simulation.control import Pace
from jaxturing.simulation.exponential import Exponential
from jaxturing.simulation.initial import typical_sizes
from jaxturing.simulation.noise import Noisy
from jaxturing.simulation.stepping import Problem, stable_step
from jaxturing.space.grid import Grid


def uniform_state(model: Model, grid: Grid, state: StateLike, needed: bool, traced: bool) -> Any:
    """The state to start from and to judge the grid by; None if none is found or needed."""
    model, dim = averaged(model), max(grid.dim, 1)
    if needed or state is not None:
        guess = choose_state(model, dim, state)
        return _refined(model, guess, dim) if traced else guess
    if traced or conserved_weights(model, dim) is not None:
        return None
    return next((mode.state for mode in list_modes(model, dim, quietly=True)), None)


@jax.jit(static_argnames="dim")
def _refined(model: Model, guess: Array, dim: int) -> Array:
    y, found = newton(model, guess, dim, steps=40)
    return jnp.where(found, differentiable_state(model, y, dim), jnp.nan)


def prepare(
    model: Model,
    grid: Grid,
    uniform: Any,
    fields: Fields,
    solver: diffrax.AbstractSolver,
    options: Mapping[str, Any],
    end: Any,
    dtype: np.dtype,
) -> tuple[Problem, Fields, Pace]:
    """The problem, fields and first step, all in `dtype`."""
    adaptive = "dt" not in options and not isinstance(solver, Noisy)
    numbers = (options["rtol"], options.get("dt", np.nan), end)
    rtol, dt, end = (x if eqx.is_array(x) else np.asarray(x, float) for x in numbers)
    # Stiffness does not limit the exponential solver, and its short steps cost as much as long.
    lead = 10.0 if adaptive and isinstance(solver, Exponential) else 0.5
    walls, sizes, fields, step = _begin(
        model, grid, uniform, fields, dt, end, lead, adaptive, dtype
    )
    problem = Problem(model, grid, walls, sizes, solver, rtol, adaptive)
    return _cast(problem, dtype), fields, Pace(step, np.ones((), dtype))


@jax.jit(static_argnames=("adaptive", "dtype"))
def _begin(
    model: Model,
    grid: Grid,
    uniform: Array | None,
    fields: Fields,
    dt: Array,
    end: Array,
    lead: float,
    adaptive: bool,
    dtype: np.dtype,
) -> tuple[Array, Array, Fields, Array]:
    frozen = jax.lax.stop_gradient(fields)
    sizes = typical_sizes(jnp.stack([jnp.abs(field).max() for field in frozen]))
    rest = [field.mean() for field in frozen] if uniform is None else uniform
    walls = jnp.stack([grid.values.get(name, rest[i]) for i, name in enumerate(model.species)])
    fastest, kinetic = stable_step(
        Problem(model, grid, walls, sizes, Chebyshev(), dt, adaptive), frozen
    )
    step = jnp.fmin(lead * fastest, end)
    if not adaptive:
        # Noise keeps every mode excited, so its step resolves the kinetics and stays well inside
        # Heun's stability limit of twice `fastest`.
        step = jnp.fmin(step, jnp.fmin(kinetic / 20, end / 100))
    return _cast((walls, sizes, fields, jnp.where(jnp.isnan(dt), step, dt)), dtype)


def _cast(tree: Any, dtype: np.dtype) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)

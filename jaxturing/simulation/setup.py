"""From `simulate`'s arguments to a problem for the numerical core, refusing the wrong ones."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxturing.domains.settings import own_grid, with_geometry
from jaxturing.errors import InputError, checked_seed, positive, unknown_name, whole_number
from jaxturing.model import Model, as_model, check_species, on_cells, varying_params
from jaxturing.numerics.arrays import is_traced
from jaxturing.simulation.solvers.base import Solver
from jaxturing.simulation.solvers.chebyshev import Chebyshev
from jaxturing.simulation.solvers.exponential import Exponential
from jaxturing.space.grid import Grid

MAX_FRAMES = 100_000
MAX_BYTES_IN_MEMORY = 2**32
# Ours, and the names of Diffrax's classes.
SOLVERS: dict[str, Solver | str] = {
    "chebyshev": Chebyshev(),
    "exponential": Exponential(),
    "tsit5": "Tsit5",
    "euler": "Euler",
}


def checked_setting(model: Model, grid: Grid | None) -> tuple[Model, Grid]:
    """The model with its rasters on the grid's cells, and the grid with the model's geometry."""
    grid = own_grid(as_model(model)) if grid is None else grid
    if not isinstance(grid, Grid):
        raise InputError(f"{grid!r} is not a Grid. Build one with Grid((128, 128), size=100.0).")
    model = on_cells(as_model(model), grid.shape)
    for name in varying_params(model):
        if model.params[name].shape != grid.shape:
            raise InputError(
                f"{model.name}: {name} has shape {model.params[name].shape}. Give one number, or "
                f"an array of the grid's shape {grid.shape}."
            )
    return model, with_geometry(model, grid)


def frame_times(time: Any, frames: Any, start: Any = 0.0) -> Any:
    """The times of the frames, from `start` to `time`."""
    if time is None:
        raise InputError("a run needs to know when to stop. Give time, such as time=100.")
    if not is_traced((time, start)) and positive("time", time) <= start:
        raise InputError(
            f"time = {time:g} is when to stop, and the run to carry on has reached t = {start:g}. "
            f"Give a later time, such as {start + time:g}."
        )
    if np.ndim(frames) == 0:
        shares = np.linspace(0, 1, whole_number("frames", frames, 2, MAX_FRAMES))
        return shares * (time if is_traced(time) else float(time)) + (1 - shares) * start
    time, wanted = positive("time", time), np.asarray(frames, dtype=float)
    inside = np.all((wanted >= start) & (wanted <= time))
    if wanted.ndim != 1 or len(wanted) > MAX_FRAMES or not inside:
        raise InputError(
            f"frames = {frames!r} is not valid. Give a count, or up to {MAX_FRAMES:,} times from "
            f"{start:g} to {time:g}."
        )
    return np.unique(np.append(wanted, [start, time]))


def choose_solver(model: Model, grid: Grid, solver: Any, dt: Any) -> Solver | None:
    """The solver that was asked for, if any."""
    if solver is None:
        return None
    if isinstance(solver, str):
        if solver not in SOLVERS:
            raise unknown_name("solver", solver, SOLVERS)
        if solver == "exponential" and (grid.inside is not None or grid.symmetry):
            raise InputError(
                "the exponential solver works on a rectangle's modes, which an outline or a radial "
                'symmetry lacks. Leave the solver at its default, or use "chebyshev".'
            )
        if not isinstance(solver := SOLVERS[solver], str):
            return solver
    from jaxturing.simulation.solvers.stock import stock_solver

    return stock_solver(solver, len(model.species) * math.prod(grid.shape), dt is None)


def sharding_over(devices: Any, grid: Grid) -> NamedSharding | None:
    """For a stack of species, cut into slabs along the grid's first axis."""
    if devices is None:
        return None
    listed = isinstance(devices, list | tuple) and all(isinstance(d, jax.Device) for d in devices)
    if not listed or not 0 < len(devices) == len(set(devices)):
        raise InputError(f"devices = {devices!r} is not valid. Give some of jax.devices().")
    rows, count = (*grid.shape, 1)[0], len(devices)
    if rows % count:
        raise InputError(
            f"{count} devices cannot share {rows} cells along the first axis evenly. Use a "
            f"multiple of {count}, such as {rows + -rows % count}."
        )
    return NamedSharding(
        Mesh(np.array(devices), ("x",)), PartitionSpec(*(None, "x")[: grid.dim + 1])
    )


def noise_strengths(model: Model, noise: Any) -> Array:
    """One strength for all species, or one for each that is named."""
    if not isinstance(noise, Mapping):
        noise = dict.fromkeys(model.species, noise)
    check_species(model, noise)
    for strength in noise.values():
        if not is_traced(strength) and strength != 0:
            positive("noise", strength)
    return jnp.array([noise.get(name, 0.0) for name in model.species], dtype=float)


def precision(dtype: Any) -> np.dtype:
    try:
        name = np.dtype(float if dtype is None else dtype).name
    except TypeError:
        name = str(dtype)
    if name not in ("float32", "float64"):
        raise unknown_name("dtype", name, ("float32", "float64"))
    return np.dtype(jax.dtypes.canonicalize_dtype(name))


def recorded_options(
    model: Model,
    seed: Any,
    rtol: Any,
    dt: Any,
    perturbation: Any,
    noise: Any,
    multiplicative: bool,
    conserved: bool,
) -> dict[str, Any]:
    """The numbers that are stored with a run."""
    if not is_traced(seed):
        seed = checked_seed(seed)
    if not is_traced(perturbation):
        perturbation = positive("perturbation", perturbation) if perturbation != 0 else 0.0
    if not is_traced(rtol) and positive("rtol", rtol) >= 1:
        raise InputError(f"rtol = {rtol!r} allows any error. Give a number below 1, such as 1e-3.")
    options = {"seed": seed, "rtol": rtol, "perturbation": perturbation}
    if dt is not None:
        options["dt"] = dt if is_traced(dt) else positive("dt", dt)
    if noise is not None:
        options |= {"noise": noise_strengths(model, noise), "multiplicative": multiplicative}
    elif multiplicative or conserved:
        kind = "conserved" if conserved else "multiplicative"
        raise InputError(f"{kind} needs noise. Give its strength, such as noise=0.01.")
    if conserved and multiplicative:
        raise InputError("conserved noise is additive. Drop multiplicative, or conserved.")
    return options | {"conserved": True} if conserved else options


def check_memory(model: Model, grid: Grid, times: Any) -> None:
    size = len(times) * len(model.species) * math.prod(grid.shape) * times.dtype.itemsize
    if size > MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"{len(times)} frames take {size / 2**30:.1f} GiB, past the limit of "
            f"{MAX_BYTES_IN_MEMORY / 2**30:g} GiB in memory. Keep fewer, or stream them to a file."
        )

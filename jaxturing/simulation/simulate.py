"""`simulate`: a model on a grid, through time."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.analysis.modes import StateLike, choose_state, list_modes
from jaxturing.analysis.states import conserved_weights, differentiable_state, newton
from jaxturing.errors import InputError, positive, whole_number
from jaxturing.files import PathLike, check_writable
from jaxturing.model import Fields, Model, averaged, varying_params
from jaxturing.parameters import Parameters, is_traced
from jaxturing.progress import progress_bar
from jaxturing.simulation import setup
from jaxturing.simulation.advice import advise
from jaxturing.simulation.control import Pace
from jaxturing.simulation.driver import SteadyTest, drive
from jaxturing.simulation.initial import given_fields, perturbed, typical_sizes
from jaxturing.simulation.journal import DiskJournal, Journal, Position
from jaxturing.simulation.noise import Noisy
from jaxturing.simulation.run import Run, describe_setting
from jaxturing.simulation.stepping import FINISHED, Problem, advance, stable_step
from jaxturing.simulation.storage import load_run, write_run
from jaxturing.space.grid import Grid

MAX_BYTES_IN_MEMORY = 2**32


def simulate(
    model: Model,
    grid: Grid,
    time: ArrayLike,
    *,
    initial: Any = None,
    state: StateLike = None,
    perturbation: ArrayLike = 0.01,
    seed: int | Array = 0,
    frames: int | Sequence[float] | np.ndarray = 21,
    rtol: float = 1e-3,
    solver: diffrax.AbstractSolver | str | None = None,
    dt: float | None = None,
    noise: ArrayLike | Mapping[str, ArrayLike] | None = None,
    multiplicative: bool = False,
    until_steady: bool = False,
    max_steps: int = 10_000_000,
    dtype: Any = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Run `model` on `grid` from 0 to `time`. Works under `jit`, `vmap`, `grad` and `jvp`.

    - `initial`: an array (species, x, …), a field for each species, or a function of the
      coordinates that returns either. By default, the uniform `state` (as in `threshold`) with
      each cell moved at random by up to `perturbation` times its value.
    - `frames`: how many evenly spaced frames to keep, or their times. 0 and `time` are kept.
    - `rtol`: each step's error, relative to the pattern's amplitude.
    - `solver`: `"chebyshev"`, `"exponential"` or any Diffrax solver; by default one that suits
      the model and grid. `dt` fixes the step; by default it adapts.
    - `noise`: the strength of white noise, for all species or by name; additive unless
      `multiplicative`. `seed` decides it and the initial noise.
    - `until_steady`: stop once the pattern has stopped changing.
    - `dtype`: `"float32"` for speed. `adjoint`: a Diffrax adjoint, for second derivatives.
    - `out`: a NetCDF file. Frames stream to disk, and the same call resumes an interrupted run.
    """
    began = perf_counter()
    setup.check_setting(model, grid)
    dtype = setup.precision(dtype)
    times = setup.frame_times(time, frames).astype(dtype)
    max_steps = whole_number("max_steps", max_steps, 1, 2**31 - 1)
    options = _options(seed, rtol, dt, perturbation, multiplicative)
    if noise is not None and (solver is not None or until_steady):
        raise InputError(
            "noise has its own solver and is never steady. Drop solver and until_steady."
        )
    start_key, noise_key = jax.random.split(jax.random.key(seed))
    fields = None if initial is None else given_fields(model, grid, initial)
    traced = is_traced((model, grid, times, fields, state, options, noise, start_key))
    if traced and (out is not None or until_steady):
        raise InputError("out and until_steady do not work under jit, vmap or grad. Drop them.")
    if out is not None:
        check_writable(out, overwrite)
    elif (size := len(times) * len(model.species) * math.prod(grid.shape) * dtype.itemsize) > (
        MAX_BYTES_IN_MEMORY
    ):
        raise InputError(
            f"{len(times)} frames take {size / 2**30:.1f} GiB, past the limit of "
            f"{MAX_BYTES_IN_MEMORY / 2**30:g} GiB in memory. Keep fewer, or stream them with out=."
        )

    has_walls = "fixed" in grid.boundary and len(grid.values) < len(model.species)
    uniform = _uniform_state(model, grid, state, fields is None or has_walls, traced)
    if fields is None:
        fields = perturbed(uniform, start_key, options["perturbation"], grid.shape, model.signed)
    if noise is None:
        solver = setup.choose_solver(model, grid, solver, dt)
    else:
        options["noise"] = setup.noise_strengths(model, noise)
        solver = Noisy(options["noise"], noise_key, multiplicative)
    problem, fields, pace = _prepare(model, grid, uniform, fields, solver, options, times, dtype)
    blank = Run(
        times,
        Parameters({}),
        grid,
        model.params,
        FINISHED,
        0,
        options,
        0.0,
        describe_setting(model, solver),
    )
    if traced:
        return _run_traced(blank, problem, fields, pace, max_steps, adjoint)

    small_noise = initial is None and noise is None and options["perturbation"] <= 0.1
    grows = uniform is not None and advise(
        averaged(model), grid, uniform, small_noise and not varying_params(model)
    )
    start = Position(0.0, np.stack(fields), np.array(pace), 0, 0)
    journal = Journal()
    if out is not None:
        layout = (grid.shape, grid.boundary, grid.method, until_steady)
        journal = DiskJournal(
            check_writable(out, overwrite), (problem, start, times, layout, blank.setting)
        )
    is_steady = SteadyTest(start, grows) if until_steady else None
    with progress_bar(f"Simulating {model.name}", float(times[-1]), progress) as report:
        end, status = drive(
            problem, journal.resume(start), times, max_steps, journal, is_steady, report
        )
    kept = np.stack([end.fields] if out is not None else journal.frames, axis=1)
    run = dataclasses.replace(
        blank,
        times=np.array(journal.times),
        fields=Parameters(dict(zip(model.species, kept, strict=True))),
        status=status,
        steps=end.steps,
        seconds=perf_counter() - began,
    )
    if out is None or not isinstance(journal, DiskJournal):
        return run
    write_run(run, out, overwrite, journal.frames)
    journal.remove()
    return load_run(out)


def _options(
    seed: Any, rtol: Any, dt: Any, perturbation: Any, multiplicative: bool
) -> dict[str, Any]:
    """The numbers that are recorded with a run."""
    if not is_traced(seed):
        seed = whole_number("seed", seed, 0, 2**63 - 1)
    if not is_traced(perturbation):
        perturbation = positive("perturbation", perturbation) if perturbation != 0 else 0.0
    if not is_traced(rtol) and positive("rtol", rtol) >= 1:
        raise InputError(f"rtol = {rtol!r} allows any error. Give a number below 1, such as 1e-3.")
    options = {
        "seed": seed,
        "rtol": rtol,
        "perturbation": perturbation,
        "multiplicative": multiplicative,
    }
    return options if dt is None else {**options, "dt": dt if is_traced(dt) else positive("dt", dt)}


def _uniform_state(model: Model, grid: Grid, state: StateLike, needed: bool, traced: bool) -> Any:
    """The state to start from and to judge the grid by; None if there is none and none is needed."""
    model, dim = averaged(model), max(grid.dim, 1)
    if needed or state is not None:
        guess = choose_state(model, dim, state)
        return _refined(model, guess, dim) if traced else guess
    if traced or conserved_weights(model, dim) is not None:
        return None
    return next((mode.state for mode in list_modes(model, dim)), None)


@jax.jit(static_argnames="dim")
def _refined(model: Model, guess: Array, dim: int) -> Array:
    y, found = newton(model, guess, dim, steps=40)
    return jnp.where(found, differentiable_state(model, y, dim), jnp.nan)


def _prepare(
    model: Model,
    grid: Grid,
    uniform: Any,
    fields: Fields,
    solver: diffrax.AbstractSolver,
    options: Mapping[str, Any],
    times: Any,
    dtype: np.dtype,
) -> tuple[Problem, Fields, Pace]:
    means, sizes = _means_and_sizes(fields)
    walls = means if uniform is None else uniform
    if grid.values:
        walls = jnp.stack([grid.values.get(name, walls[i]) for i, name in enumerate(model.species)])
    adaptive = "dt" not in options and not isinstance(solver, Noisy)
    rtol = jnp.asarray(options["rtol"], dtype)
    problem = Problem(model, grid, jnp.asarray(walls), sizes, solver, rtol, adaptive)
    problem, fields = setup.cast((problem, fields), dtype)
    if "dt" in options:
        step = jnp.asarray(options["dt"], dtype)
    else:
        fastest, kinetic = stable_step(problem, fields)
        # Noise keeps every mode excited, so its step resolves the kinetics and stays well inside
        # Heun's stability limit of twice `fastest`.
        step = (
            fastest / 2
            if adaptive
            else jnp.fmin(jnp.fmin(fastest / 2, kinetic / 20), times[-1] / 100)
        )
        step = jnp.fmin(step, times[-1]).astype(dtype)
    return problem, fields, Pace(step, jnp.ones_like(step))


@jax.jit
def _means_and_sizes(fields: Fields) -> tuple[Array, Array]:
    fields = jax.lax.stop_gradient(fields)
    sizes = jnp.stack([jnp.abs(field).max() for field in fields])
    return jnp.stack([field.mean() for field in fields]), typical_sizes(sizes)


def _run_traced(
    blank: Run, problem: Problem, fields: Fields, pace: Pace, max_steps: int, adjoint: Any
) -> Run:
    later, progress = advance(problem, fields, blank.times, pace, max_steps, adjoint)
    named = {}
    for name, first, rest in zip(problem.model.species, fields, later, strict=True):
        rest = jnp.maximum(rest, 0) if problem.model.floor else rest
        named[name] = jnp.concatenate(
            [first[None], jnp.where(progress.status == FINISHED, rest, jnp.nan)]
        )
    return dataclasses.replace(
        blank,
        times=jnp.minimum(blank.times, progress.time),
        fields=Parameters(named),
        status=progress.status,
        steps=progress.steps,
    )

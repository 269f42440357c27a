"""`simulate`: a model on a grid, through time."""

import dataclasses
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.analysis.modes import StateLike
from jaxturing.errors import InputError, whole_number
from jaxturing.files import PathLike, check_writable
from jaxturing.model import Fields, Model, averaged, varying_params
from jaxturing.parameters import Parameters, is_staged, is_traced
from jaxturing.progress import progress_bar
from jaxturing.simulation import setup
from jaxturing.simulation.advice import advise
from jaxturing.simulation.control import Pace
from jaxturing.simulation.driver import SteadyTest, drive
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.initial import given_fields, perturbed
from jaxturing.simulation.journal import DiskJournal, Journal, Position, Request
from jaxturing.simulation.noise import Noisy
from jaxturing.simulation.run import Run, describe_setting
from jaxturing.simulation.start import prepare, uniform_state
from jaxturing.simulation.stepping import FINISHED, Problem, advance
from jaxturing.simulation.storage import load_run, write_run
from jaxturing.space.grid import Grid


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
    options = setup.recorded_options(model, seed, rtol, dt, perturbation, noise, multiplicative)
    if noise is not None and (solver is not None or until_steady):
        raise InputError(
            "noise has its own solver and is never steady. Drop solver and until_steady."
        )
    fields = None if initial is None else given_fields(model, grid, initial)
    traced = is_staged((model, grid, times, fields, state, options))
    if traced and (out is not None or until_steady):
        raise InputError("out and until_steady do not work under jit, vmap or grad. Drop them.")
    path = None if out is None else check_writable(out, overwrite)
    if path is None:
        setup.check_memory(model, grid, times)

    has_walls = "fixed" in grid.boundary and len(grid.values) < len(model.species)
    uniform = uniform_state(model, grid, state, fields is None or has_walls, traced)
    start_key, noise_key = _keys(options["seed"])
    if fields is None:
        fields = perturbed(uniform, start_key, options["perturbation"], grid.shape, model.signed)
    request = Request(model, grid, uniform, fields, times, options, solver, until_steady)
    if noise is None:
        solver = setup.choose_solver(model, grid, solver, dt)
    else:
        solver = Noisy(options["noise"], noise_key, multiplicative)
    problem, fields, pace = prepare(model, grid, uniform, fields, solver, options, times[-1], dtype)
    setting = describe_setting(model, solver)
    blank = Run(times, Parameters({}), grid, model.params, FINISHED, 0, options, 0.0, setting)
    if traced:
        return _run_traced(blank, problem, fields, pace, max_steps, adjoint)

    faint = initial is None and noise is None and options["perturbation"] <= 0.1
    faint &= not varying_params(model) and not grid.values
    grows = uniform is not None and advise(averaged(model), grid, uniform, faint)
    start = Position(0.0, np.stack(fields), np.array(pace), 0, 0)
    is_steady = SteadyTest(start, grows) if until_steady else None
    with Journal() if path is None else DiskJournal(path, request) as journal:
        with progress_bar(f"Simulating {model.name}", float(times[-1]), progress) as report:
            resumed = journal.resume(start)
            end, status = drive(problem, resumed, times, max_steps, journal, is_steady, report)
        kept = np.stack(journal.frames if path is None else [end.fields], axis=1)
        run = dataclasses.replace(
            blank,
            times=np.array(journal.times),
            fields=Parameters(dict(zip(model.species, kept, strict=True))),
            status=status,
            steps=end.steps,
            seconds=perf_counter() - began,
        )
        if path is None:
            return run
        write_run(run, path, overwrite, journal.frames)
        journal.remove()
    return load_run(path)


@jax.jit
def _keys(seed: Array) -> tuple[Array, ...]:
    return tuple(jax.random.split(jax.random.key(seed)))


def _run_traced(
    blank: Run, problem: Problem, fields: Fields, pace: Pace, max_steps: int, adjoint: Any
) -> Run:
    later, progress = advance(problem, fields, blank.times, pace, max_steps, adjoint)
    if is_traced(blank.times):
        # The steps carry no derivatives, so the frames get theirs in time from the equations.
        lag = blank.times[1:] - jax.lax.stop_gradient(blank.times[1:])
        rates = jax.vmap(Equation(problem.model, problem.grid, problem.walls).rates)(later)
        later = jax.tree.map(lambda y, f: y + (lag * f.T).T, later, jax.lax.stop_gradient(rates))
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

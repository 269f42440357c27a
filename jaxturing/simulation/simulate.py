"""`simulate`: a model on a grid, through time."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.analysis.survey import StateLike
from jaxturing.codes import RUN_STATUSES, RunStatus
from jaxturing.domains.growth import growth_over
from jaxturing.domains.placing import ready, typical
from jaxturing.domains.settings import merged, needs_state
from jaxturing.errors import InputError, warn, whole_number
from jaxturing.model import Model, varying_params
from jaxturing.numerics.arrays import is_staged, is_traced, namespace, replaced
from jaxturing.parameters import Parameters
from jaxturing.progress import progress_bar
from jaxturing.simulation import repeats, setup
from jaxturing.simulation.advice import advise, check_method, negative_by_the_grid
from jaxturing.simulation.checkpoint import Checkpoint, DiskCheckpoint, Position, Request
from jaxturing.simulation.driver import SteadyTest, drive
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.initial import given_fields, own_fields, start_needs_state
from jaxturing.simulation.run import Run, describe_setting, load_run
from jaxturing.simulation.start import Start, prepare, uniform_state
from jaxturing.simulation.traced import solve
from jaxturing.space.formula import TIME
from jaxturing.space.grid import Grid
from jaxturing.storage.files import PathLike, check_writable

if TYPE_CHECKING:
    import diffrax


def simulate(
    model: Model,
    grid: Grid | None = None,
    time: ArrayLike | None = None,
    *,
    initial: Any = None,
    state: StateLike = None,
    perturbation: ArrayLike = 0.01,
    seed: int | Array = 0,
    frames: int | Sequence[float] | np.ndarray = 21,
    rtol: float = 1e-3,
    solver: "diffrax.AbstractSolver | str | None" = None,
    dt: float | None = None,
    noise: ArrayLike | Mapping[str, ArrayLike] | None = None,
    multiplicative: bool = False,
    conserved: bool = False,
    until_steady: bool = False,
    max_steps: int = 10_000_000,
    dtype: Any = None,
    adjoint: "diffrax.AbstractAdjoint | None" = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
) -> Run:
    """Run `model` on `grid` until `time`. Works under `jit`, `vmap`, `grad` and `jvp`.

    This is the method of lines. Steps are taken by a stabilised Runge–Kutta–Chebyshev method
    (Sommeijer, Shampine and Verwer, "RKC: an explicit solver for parabolic PDEs") or by an
    exponential one (Hochbruck and Ostermann, "Exponential integrators").

    Args:
        model: The model.
        grid: The domain, its walls and the way derivatives are taken; by default the model's own.
        time: When to stop.
        initial: An array (species, x, …), a field for each species, or a function of the
            coordinates that returns either. By default the model's own start, or else the uniform
            `state`, perturbed. Given a `Run`, it carries that run on from its last frame, with its
            clock and fresh noise.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        perturbation: The default start moves each cell at random by up to this share of its value.
        seed: Decides the perturbation, the random terms of a start, and the noise.
        frames: How many evenly spaced frames to keep, or their times. The first and last are kept.
        rtol: Each step's error, relative to the pattern's amplitude.
        solver: `"chebyshev"`, `"exponential"` or a Diffrax solver; by default one that suits the
            model and grid.
        dt: A fixed step. By default the step adapts.
        noise: The strength of white noise, for all species or by name.
        multiplicative: Whether the noise is proportional to each field, and not additive.
        conserved: Whether the noise only moves a species between cells, and so keeps its total.
        until_steady: Stop once the pattern has stopped changing.
        max_steps: A run that needs more steps fails.
        dtype: `"float32"` for speed.
        adjoint: A Diffrax adjoint, for second derivatives.
        out: A NetCDF file. Frames stream to disk, and the same call resumes an interrupted run.
        overwrite: Replace `out` if it exists.
        progress: Show a progress bar.
        devices: Some of `jax.devices()`, to share the grid among along its first axis.

    Returns:
        The `Run`. A failure raises `NoAnswerError`; under a transformation, check `ok`.

    Example:
        Wavelengths from 7.3 to 34 grow, so a ring of length 12 holds exactly one wave.

        >>> import jaxturing as jt
        >>> run = jt.simulate(jt.load_model("schnakenberg"), jt.Grid(32, 12.0), 100)
        >>> run.label, run.fields["u"].shape, round(run.wavelength, 1)
        ('finished', (21, 32), 12.0)
    """
    began = perf_counter()
    model, grid = setup.checked_setting(model, grid)
    dtype, sharding = setup.precision(dtype), setup.sharding_over(devices, grid)
    earlier = initial if isinstance(initial, Run) else None
    times = setup.frame_times(time, frames, 0.0 if earlier is None else earlier.times[-1])
    times = times.astype(dtype)
    max_steps = whole_number("max_steps", max_steps, 1, 2**31 - 1)
    options = setup.recorded_options(
        model, seed, rtol, dt, perturbation, noise, multiplicative, conserved
    )
    if noise is not None and (solver is not None or until_steady):
        raise InputError(
            "noise has its own solver and is never steady. Drop solver and until_steady."
        )
    if conserved and not grid.dim:
        raise InputError("conserved noise moves a species between cells. Give a grid with some.")
    asked = merged(model, grid)
    placed, cells = ready(model, asked, times[0])
    if until_steady and TIME in placed.params:
        raise InputError(
            f"{model.name} changes with time, so a pause is no steady state. Drop until_steady."
        )
    growth = growth_over(cells, placed.params, times) if cells.growth else None
    if growth is not None and not is_traced(growth.sound):
        growth.check(cells)
    fields = None
    if initial is not None:
        fields = given_fields(model, cells, initial if earlier is None else earlier.final)
    traced = is_staged((model, grid, times, fields, state, options))
    if traced and (out is not None or until_steady):
        raise InputError("out and until_steady do not work under jit, vmap or grad. Drop them.")
    path = None if out is None else check_writable(out, overwrite)
    if path is None:
        setup.check_memory(model, grid, times)

    needed = needs_state(model, asked) or (fields is None and start_needs_state(model))
    uniform = uniform_state(placed, cells, state, needed, traced)
    if fields is None and model.initial:
        fields = own_fields(placed, cells, uniform, options, times[0])
    stirred = fields is None and (is_traced(perturbation) or bool(perturbation != 0))
    chosen = setup.choose_solver(model, grid, solver, dt)
    prepared = prepare(
        placed, cells, uniform, fields, chosen, options, times, dtype, stirred, sharding
    )
    problem, y, given, pace, _ = prepared
    setting = describe_setting(model, problem.solvers[0 if traced else int(pace.solver)].name)
    blank = Run(
        times,
        Parameters({}),
        grid,
        model.params,
        RunStatus.FINISHED,
        0,
        options,
        0.0,
        setting,
        None if growth is None else growth.at_frames,
    )
    if traced:
        # What a plain call refuses fails at its first step.
        if growth is not None or cells.inside is not None:
            sound = (growth is None or growth.sound) & (
                cells.inside is None or cells.inside.inside.any()
            )
            prepared = prepared._replace(y=jnp.where(sound, y, jnp.nan))
        return _run_traced(blank, prepared, max_steps, adjoint)
    blank = dataclasses.replace(blank, stretch=jax.device_get(blank.stretch))
    if earlier is not None:
        _check_carried_size(earlier, blank)

    faint = fields is None and noise is None and options["perturbation"] <= 0.1
    faint &= not (varying_params(model) or cells.values or problem.equation.driven)
    largest = cells if blank.stretch is None else _at_its_largest(cells, blank)
    grows = uniform is not None and advise(typical(placed, cells), largest, uniform, faint)
    check_method(prepared, float(times[-1] - times[0]))
    request = Request(model, asked, uniform, given, times, options, solver, until_steady)
    start = Position(float(times[0]), np.asarray(y), np.array(pace), 0, 0)
    if noise is not None:
        repeats.check(options["seed"], start)
    is_steady = SteadyTest(start, grows) if until_steady else None
    with Checkpoint() if path is None else DiskCheckpoint(path, request) as checkpoint:
        with progress_bar(f"Simulating {model.name}", float(times[-1]), progress) as report:
            resumed = checkpoint.resume(start)
            end, status = drive(problem, resumed, times, max_steps, checkpoint, is_steady, report)
        kept = np.stack(checkpoint.frames if path is None else [end.fields], axis=1)
        if noise is not None:
            repeats.remember(options["seed"], start, end.fields)
        if (noise is None or multiplicative) and (
            words := negative_by_the_grid(problem, start.fields, kept)
        ):
            warn(f"{model.name}: {words}")
        run = dataclasses.replace(
            blank,
            times=np.array(checkpoint.times),
            fields=Parameters(dict(zip(model.species, _shown(cells, kept), strict=True))),
            status=status,
            steps=end.steps,
            seconds=perf_counter() - began,
        )
        if path is None:
            return run
        from jaxturing.simulation.storage import write_run  # slow to import

        write_run(run, path, overwrite, lambda index: _shown(cells, checkpoint.frames[index]))
        checkpoint.remove()
    return load_run(path)


def _check_carried_size(earlier: Run, run: Run) -> None:
    before, after = earlier.sizes[-1], run.sizes[0]
    grown = earlier.stretch is not None or run.stretch is not None
    if grown and not np.allclose(before, after, 1e-5, 0):
        warn(
            f"the earlier run ended with the size {np.asarray(before).tolist()}, and this one "
            f"starts with {np.asarray(after).tolist()}. Give it that size, or the same growth."
        )


def _at_its_largest(grid: Grid, run: Run) -> Grid:
    return replaced(grid, size=tuple(run.sizes.max(axis=0)))


def _shown(grid: Grid, fields: Any) -> Any:
    """With NaN outside the outline."""
    if grid.inside is None:
        return fields
    return namespace(fields).where(grid.inside.inside, fields, np.nan).astype(fields.dtype)


def _run_traced(blank: Run, start: Start, max_steps: int, adjoint: Any) -> Run:
    problem, loop = start.problem, None
    if adjoint is not None:
        from jaxturing.simulation.solvers.stock import loop_kind

        loop = loop_kind(adjoint)
    equation, y, lags = problem.equation, start.y, blank.times
    if is_traced(lags):
        # The steps carry no derivatives, so the frames get theirs in time from the equations.
        lags = lags if equation.timed else lags - lags[0]
        lags -= jax.lax.stop_gradient(lags)
        y = y - lags[0] * _rate(equation, blank.times[0], y) if equation.timed else y
    later, progress = solve(problem, y, blank.times.astype(float), start.pace, max_steps, loop)
    # Under grad alone, the status can be read.
    if not is_traced(progress.status) and progress.status != RunStatus.FINISHED:
        stopped = float(jax.lax.stop_gradient(progress.time))
        warn(
            f"{problem.equation.model.name}: the run failed at t = {stopped:.6g} "
            f"({RUN_STATUSES[int(progress.status)]}), so its frames are NaN and its derivatives "
            "mean nothing. Run it outside any transformation to see the cause."
        )
    if is_traced(blank.times):
        later += (lags[1:] * jax.vmap(partial(_rate, equation))(blank.times[1:], later).T).T
    later = jnp.maximum(later, 0) if problem.equation.model.floor else later
    later = jnp.where(progress.status == RunStatus.FINISHED, later, jnp.nan)
    frames = _shown(equation.grid, jnp.concatenate([start.y[None], later]).swapaxes(0, 1))
    named = dict(zip(problem.equation.model.species, frames, strict=True))
    return dataclasses.replace(
        blank,
        times=jnp.where(
            blank.times > progress.time, progress.time.astype(blank.times.dtype), blank.times
        ),
        fields=Parameters(named),
        status=progress.status,
        steps=progress.steps,
    )


def _rate(equation: Equation, time: Any, y: Array) -> Array:
    return jax.lax.stop_gradient(equation.at(time).field(y))

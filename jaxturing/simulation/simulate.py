"""`simulate`: a model on a grid, through time."""

import dataclasses
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.analysis.survey import StateLike
from jaxturing.codes import RUN_STATUSES, RunStatus
from jaxturing.errors import InputError, warn, whole_number
from jaxturing.model import Model, averaged, varying_params
from jaxturing.numerics.arrays import is_staged, is_traced
from jaxturing.parameters import Parameters
from jaxturing.progress import progress_bar
from jaxturing.simulation import repeats, setup
from jaxturing.simulation.advice import advise, check_method, negative_by_the_grid
from jaxturing.simulation.checkpoint import Checkpoint, DiskCheckpoint, Position, Request
from jaxturing.simulation.driver import SteadyTest, drive
from jaxturing.simulation.initial import given_fields
from jaxturing.simulation.run import Run, describe_setting, load_run
from jaxturing.simulation.start import Start, prepare, uniform_state
from jaxturing.simulation.traced import solve
from jaxturing.space.grid import Grid
from jaxturing.storage.files import PathLike, check_writable

if TYPE_CHECKING:
    import diffrax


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
    solver: "diffrax.AbstractSolver | str | None" = None,
    dt: float | None = None,
    noise: ArrayLike | Mapping[str, ArrayLike] | None = None,
    multiplicative: bool = False,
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
        grid: The domain, its walls and the way derivatives are taken.
        time: When to stop.
        initial: An array (species, x, …), a field for each species, or a function of the
            coordinates that returns either. By default the uniform `state`, perturbed. Given a
            `Run`, it carries that run on from its last frame, with its clock and fresh noise.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        perturbation: The default start moves each cell at random by up to this share of its value.
        seed: Decides the perturbation and the noise.
        frames: How many evenly spaced frames to keep, or their times. The first and last are kept.
        rtol: Each step's error, relative to the pattern's amplitude.
        solver: `"chebyshev"`, `"exponential"` or a Diffrax solver; by default one that suits the
            model and grid.
        dt: A fixed step. By default the step adapts.
        noise: The strength of white noise, for all species or by name.
        multiplicative: Whether the noise is proportional to each field, and not additive.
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
    setup.check_setting(model, grid)
    dtype, sharding = setup.precision(dtype), setup.sharding_over(devices, grid)
    earlier = initial if isinstance(initial, Run) else None
    times = setup.frame_times(time, frames, 0.0 if earlier is None else earlier.times[-1])
    times = times.astype(dtype)
    max_steps = whole_number("max_steps", max_steps, 1, 2**31 - 1)
    options = setup.recorded_options(model, seed, rtol, dt, perturbation, noise, multiplicative)
    if noise is not None and (solver is not None or until_steady):
        raise InputError(
            "noise has its own solver and is never steady. Drop solver and until_steady."
        )
    fields = (
        None
        if initial is None
        else given_fields(model, grid, initial if earlier is None else earlier.final)
    )
    traced = is_staged((model, grid, times, fields, state, options))
    if traced and (out is not None or until_steady):
        raise InputError("out and until_steady do not work under jit, vmap or grad. Drop them.")
    path = None if out is None else check_writable(out, overwrite)
    if path is None:
        setup.check_memory(model, grid, times)

    has_walls = setup.walls_need_state(model, grid)
    uniform = uniform_state(model, grid, state, fields is None or has_walls, traced)
    stirred = initial is None and (is_traced(perturbation) or bool(perturbation != 0))
    chosen = setup.choose_solver(model, grid, solver, dt)
    prepared = prepare(
        model, grid, uniform, fields, chosen, options, times, dtype, stirred, sharding
    )
    problem, y, given, pace, _ = prepared
    setting = describe_setting(model, problem.solvers[0 if traced else int(pace.solver)].name)
    blank = Run(
        times, Parameters({}), grid, model.params, RunStatus.FINISHED, 0, options, 0.0, setting
    )
    if traced:
        return _run_traced(blank, prepared, max_steps, adjoint)

    faint = initial is None and noise is None and options["perturbation"] <= 0.1
    faint &= not varying_params(model) and not grid.values
    grows = uniform is not None and advise(averaged(model), grid, uniform, faint)
    check_method(prepared, float(times[-1] - times[0]))
    request = Request(model, grid, uniform, given, times, options, solver, until_steady)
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
            fields=Parameters(dict(zip(model.species, kept, strict=True))),
            status=status,
            steps=end.steps,
            seconds=perf_counter() - began,
        )
        if path is None:
            return run
        from jaxturing.simulation.storage import write_run  # slow to import

        write_run(run, path, overwrite, checkpoint.frames)
        checkpoint.remove()
    return load_run(path)


def _run_traced(blank: Run, start: Start, max_steps: int, adjoint: Any) -> Run:
    problem, loop = start.problem, None
    if adjoint is not None:
        from jaxturing.simulation.solvers.stock import loop_kind

        loop = loop_kind(adjoint)
    later, progress = solve(
        problem, start.y, blank.times.astype(float), start.pace, max_steps, loop
    )
    # Under grad alone, the status can be read.
    if not is_traced(progress.status) and progress.status != RunStatus.FINISHED:
        stopped = float(jax.lax.stop_gradient(progress.time))
        warn(
            f"{problem.equation.model.name}: the run failed at t = {stopped:.6g} "
            f"({RUN_STATUSES[int(progress.status)]}), so its frames are NaN and its derivatives "
            "mean nothing. Run it outside any transformation to see the cause."
        )
    if is_traced(blank.times):
        # The steps carry no derivatives, so the frames get theirs in time from the equations.
        lag = blank.times[1:] - blank.times[0]
        lag -= jax.lax.stop_gradient(lag)
        later += (lag * jax.lax.stop_gradient(jax.vmap(problem.equation.field)(later)).T).T
    later = jnp.maximum(later, 0) if problem.equation.model.floor else later
    later = jnp.where(progress.status == RunStatus.FINISHED, later, jnp.nan)
    frames = jnp.concatenate([start.y[None], later]).swapaxes(0, 1)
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

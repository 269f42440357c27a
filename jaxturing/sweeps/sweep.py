"""`sweep`: a model's analysis or simulation at many parameter sets."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.analysis.amplitude.equations import natural_dim
from jaxturing.analysis.system import check_analysable, full_system, system_of
from jaxturing.analysis.thresholds import checked_range
from jaxturing.errors import InputError, checked_seed, unknown_name, warn, whole_number
from jaxturing.model import Model, as_model
from jaxturing.numerics.arrays import is_staged
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import circumstances, named_dim
from jaxturing.storage.files import PathLike
from jaxturing.sweeps.chunks import Block, blocks
from jaxturing.sweeps.cluster import connected, run_on_cluster
from jaxturing.sweeps.designs import MAX_MEMBERS, Design, Lattice, Sample, Table
from jaxturing.sweeps.extras import Extra, amplitude_extra, threshold_extra
from jaxturing.sweeps.functions import Function
from jaxturing.sweeps.job import Chunk, Job
from jaxturing.sweeps.layout import check_size, chunk_members, make_layout
from jaxturing.sweeps.linear import Analyser
from jaxturing.sweeps.local import run_locally
from jaxturing.sweeps.reporting import reporting
from jaxturing.sweeps.result import Sweep
from jaxturing.sweeps.runs import DEFAULTS, make_simulator
from jaxturing.sweeps.store import Store
from jaxturing.sweeps.tables import table_columns
from jaxturing.sweeps.traced import traced_sweep


def sweep(
    model: Model,
    vary: Mapping[str, Any] | None = None,
    *,
    samples: int | None = None,
    table: Any = None,
    dim: int | None = None,
    state: int = 0,
    threshold: str | None = None,
    threshold_range: Sequence[float] | None = None,
    amplitude: bool = False,
    grid: Grid | None = None,
    time: float | None = None,
    seeds: int = 1,
    fields: bool = False,
    function: Callable[..., Any] | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    scheduler: Any = None,
    chunk: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Sweep:
    """Analyse `model` at many parameter sets, the members; with a `grid`, simulate them too.

    Each member gets the linear analysis of `analyze`. Works under `jit` and `grad`, without `out`
    or `scheduler`.

    Args:
        model: The model, which gives the parameters that do not vary.
        vary: For each name a list of values, `(low, high, count)` or `(low, high, count, "log")`.
            Every combination is a member.
        samples: Take this many Sobol points instead. The ranges in `vary` then have no count.
        table: Lists the members, in place of `vary`: a CSV or .xlsx file, a data frame,
            `{name: values}` or a list of `{name: value}`.
        dim: The dimensions of space, as in `analyze`.
        state: An index into `analyze`'s list of states.
        threshold: A parameter whose main threshold to find for each member.
        threshold_range: The lowest and highest value at which to look for it.
        amplitude: Also predict the kind of pattern, from the amplitude equations.
        grid: Simulate each member on this grid.
        time: When each simulation stops.
        seeds: How many times to simulate each member.
        fields: Keep each simulation's last frame.
        function: `function(result)` or `function(result, model)` returns a number, an array or a
            dict of them to keep. `result` is the member's `Run`, or what `fastest_mode` returns.
        seed: Decides the Sobol points and each run's noise.
        out: A Zarr store, written a chunk at a time. The same call resumes it.
        overwrite: Replace `out` if it holds another sweep.
        scheduler: A Dask scheduler's address, cluster or client. By default, this process.
        chunk: How many members to compute and write at a time.
        progress: Show a progress bar.
        **options: For `simulate`: `initial`, `perturbation`, `frames` (a count), `rtol`, `solver`,
            `dt`, `noise`, `multiplicative`, `conserved`, `max_steps` and `dtype`.

    Returns:
        The `Sweep`. A member that fails raises nothing, and has its own `status`.

    Example:
        The Brusselator has a Turing onset at b = (1 + a·√(du/dv))², which is 6.71 here.

        >>> import jaxturing as jt
        >>> result = jt.sweep(jt.load_model("brusselator"), {"b": [6.6, 6.8]})
        >>> result.labels("regime").tolist()
        ['stable', 'turing']
    """
    as_model(model)
    seed = checked_seed(seed)
    if grid is None and isinstance(vary, Mapping):  # a varied position or time needs no freezing
        asked = set(circumstances(model, named_dim(model))) - set(model.params)
        model = model.at(**{name: 1.0 for name in vary if name in asked})
    design = _design(model, vary, samples, table, seed)
    simulator = None
    if grid is not None:
        simulator = make_simulator(model, grid, time, seed, seeds, fields, options)
        if dim not in (None, max(grid.dim, 1)):
            raise InputError(f"dim = {dim!r} differs from the grid's {grid.dim}. Drop it.")
        model, dim = simulator.typical, max(grid.dim, 1)
    else:
        _refuse_options({"time": time, "seeds": seeds != 1, "fields": fields, **options})
    check_analysable(model, 1 if dim is None else dim)
    kind = amplitude_extra(natural_dim(model, dim)) if amplitude else None
    dim = full_system(model, dim).form.dim
    rank = whole_number("state", state, 0, 511)
    job = Job(
        Analyser(model, dim, rank, design, 1),
        _threshold(model, threshold, threshold_range, dim),
        kind,
        simulator,
        None if function is None else Function(function, design.names),
        lists_parameters=not design.axes,
    )
    if is_staged((model, simulator and simulator.shared, design.values(0, 1))):
        if out is not None or scheduler is not None:
            raise InputError("out and scheduler do not work under jit, vmap or grad. Drop them.")
        return traced_sweep(job, design)

    members = chunk_members(job, design) if chunk is None else chunk
    layout = make_layout(
        job, design, whole_number("chunk", members, 1, MAX_MEMBERS), out is not None
    )
    with ExitStack() as stack:
        store = Store(layout)
        if out is not None:
            from jaxturing.sweeps.disk import opened  # Zarr and xarray are slow to import

            store = stack.enter_context(opened(layout, Path(out), overwrite, job, design))
        job.analyser.most = int(np.prod(store.layout.chunk))
        check_size(job, design, in_memory=out is None)
        resumed = _fill(store, job, design, scheduler, progress)
        return Sweep(store.dataset(), job.analyser, resumed)


def _design(model: Model, vary: Any, samples: int | None, table: Any, seed: int) -> Design:
    if table is not None:
        if vary or samples is not None:
            raise InputError("a table lists every member. Drop --vary and --samples, or the table.")
        vary = table_columns(table, model)
    elif not isinstance(vary, Mapping) or not vary:
        raise InputError(
            "there is nothing to sweep. Give --vary name=LO:HI:N or --table FILE; in Python, "
            '{"name": (low, high, count)} or table=.'
        )
    model.check_names(vary)
    if table is not None:
        return Table(vary)
    return Lattice(vary) if samples is None else Sample(vary, samples, seed)


def _refuse_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name not in ("time", "seeds", "fields", *DEFAULTS):
            raise unknown_name("option", name, [*(sweep.__kwdefaults__ or ()), *DEFAULTS], "sweep")
        if value is not None and value is not False:
            raise InputError(f"{name} belongs to a simulated sweep. Add --simulate (grid=).")


def _threshold(model: Model, name: str | None, limits: Any, dim: int) -> Extra | None:
    if name is None:
        if limits is not None:
            raise InputError("a threshold's range needs a parameter. Add --threshold (threshold=).")
        return None
    ranges = (limits, checked_range(system_of(model, dim), name, limits))
    return threshold_extra(name, *(None if r is None else tuple(map(float, r)) for r in ranges))


def _fill(store: Store, job: Job, design: Design, scheduler: Any, progress: bool) -> int:
    """Compute the chunks that the store lacks. Returns how many members it had already."""
    missing = [block for block in blocks(design.shape, store.layout.chunk) if not store.has(block)]
    left = sum(block.stop - block.start for block in missing)
    if not missing:
        return design.size
    done, errors, lock = 0, [], threading.Lock()
    with ExitStack() as stack:
        client = stack.enter_context(connected(scheduler))
        label = f"Sweeping {job.analyser.model.name}"
        report = stack.enter_context(reporting(label, left, progress))

        def save(block: Block, chunk: Chunk) -> None:
            nonlocal done
            store.write(block, chunk.variables)
            with lock:
                done += block.stop - block.start
                errors.extend([chunk.error] if chunk.error else [])
                report(done)

        job.prepare()
        tasks = ((block, design.values(block.start, block.stop)) for block in missing)
        run_on_cluster(client, job, tasks, save) if client else run_locally(job, tasks, save)
    if errors:
        warn(f'some members have the status "function failed". The first error was {errors[0]}')
    return design.size - left

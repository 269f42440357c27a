"""Growing a fitted model from noise, to see which pattern really forms."""

import math
from typing import NamedTuple

import numpy as np

from jaxturing.analysis.report import State
from jaxturing.codes import RunStatus
from jaxturing.errors import warn
from jaxturing.fitting.growing import Growth
from jaxturing.fitting.history import History, kinds_agree
from jaxturing.model import Model
from jaxturing.observation.spectrum import Spectrum
from jaxturing.progress import progress_bar
from jaxturing.simulation.run import Run
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import structure

# By dimension: the domain's side in wavelengths, and the cells along it.
_PERIODS = {1: 32, 2: 8, 3: 4}
_CELLS = {"fd": {1: 1024, 2: 128, 3: 48}, "spectral": {1: 768, 2: 96, 3: 32}}
# Waves that a flow along x drives are steep along it and smooth across.
_CELLS_ALONG_A_FLOW = {1: (768,), 2: (160, 48), 3: (80, 16, 16)}
_WORK = 2.5e9  # for the first grid, in the units of `Growth`: about ten seconds
# A larger run, by dimension: its side and its cells over an ordinary one's, for a smooth pattern
# and for a sharp one, whose edges a coarse grid holds in place; and its work.
_LARGER = {1: (8, 8), 2: (1.5, 1.5), 3: (1, 1)}
_FINER = {1: (4, 8), 2: (1, 1.5), 3: (1, 1)}
_LARGER_WORK = 1e10
_SHARP = 0.001  # as `_UNRESOLVED`
_UNRESOLVED = 0.05  # share of a species' variance in the shortest third of the waves
_SHORT_WAVES = 1 / 3  # in cycles a cell, where those begin
_FRAMES = {1: 101, 2: 11, 3: 11}  # kept in the run: a line's picture has time as an axis
_EXTINCT = 1e-3  # of a species' value in the first state
_REMEDY = "Start from other values, or free other parameters."


class Confirmation(NamedTuple):
    """`wavelength`, in model units, is None if no pattern lasted. `fault` then says why.

    A pattern that bursts has both. `run` is None only if the model failed at its very start.
    """

    run: Run | None
    wavelength: float | None
    fault: str | None


class Sizing(NamedTuple):
    """For a run whose wavelength is to be matched, and is about `stretch` times the fastest mode's.

    Given a `smaller` run of much the same pattern, this one gets more cells and more work.
    """

    stretch: float = 1.0
    smaller: Run | None = None


def grow(
    model: Model,
    state: State,
    dim: int,
    seed: int = 0,
    progress: bool = False,
    sizing: Sizing | None = None,
) -> Confirmation:
    """Simulate on a periodic domain that suits the wavelength. Warns of any doubt that is left."""

    def grown(grid: Grid, budget: float) -> Growth:
        growth = Growth(model, state, grid, seed)
        with progress_bar(f"Simulating {model.name}", 1, progress) as report:
            growth.advance(budget, report)
        return growth

    first = _first_grid(model, state, dim)
    if sizing is None:
        growth = grown(first, _WORK)
    else:
        work = _WORK if sizing.smaller is None else _LARGER_WORK
        growth = grown(_resized(first, model, sizing), work)
        if _is_sound(growth):  # half the side would hold too few wavelengths to measure
            return _conclusion(growth)
    if (grid := _second_grid(growth)) is not None:
        again = grown(grid, max(_WORK - growth.work, _WORK / 2))
        # It has the last word, unless its work ran out too soon, or it resolves no more.
        if again.status != RunStatus.OUT_OF_STEPS or again.history.has_formed():
            no_better = _is_sound(growth) and _is_sound(again) and not _is_resolved(again.history)
            growth = growth if no_better else again
    return _conclusion(growth)


def _first_grid(model: Model, state: State, dim: int) -> Grid:
    assert state.wavelength
    kinds, side = structure(model, dim).kinds, _PERIODS[dim] * state.wavelength
    if "neighbours" in kinds:
        return Grid((2 * math.ceil(side / 2),) * dim)
    if "derivative" in kinds and state.frequency:
        return Grid(_CELLS_ALONG_A_FLOW[dim], [side, *[side / 2] * (dim - 1)], method="spectral")
    if "derivative" in kinds:  # a stencil's first derivatives err four times as much
        return _spectral_grid(side, dim)
    # A stencil keeps densities positive, however spiky. Its waves are a little shorter than the
    # continuum's, which near onset would put the domain's outside the band that grows.
    cells = _CELLS["fd"][dim]
    shrink = np.sinc(_PERIODS[dim] / cells) if set(kinds) == {"laplacian"} else 1
    return Grid((cells,) * dim, side * shrink)


def _resized(grid: Grid, model: Model, sizing: Sizing) -> Grid:
    side, cells = 1.0, 1.0
    if (run := sizing.smaller) is not None:
        sharp = any(_is_rough(np.asarray(run.final[s]), run.grid, _SHARP) for s in run.species)
        side, cells = (_FINER if sharp else _LARGER)[grid.dim]
    if "neighbours" in structure(model, grid.dim).kinds:  # a lattice's spacing is the model's
        return Grid(tuple(2 * math.ceil(n * side * sizing.stretch / 2) for n in grid.shape))
    size = [float(length) * side * sizing.stretch for length in grid.size]
    return Grid(tuple(round(n * cells) for n in grid.shape), size, method=grid.method)


def _spectral_grid(side: float, dim: int) -> Grid:
    return Grid((_CELLS["spectral"][dim],) * dim, side, method="spectral")


def _second_grid(growth: Growth) -> Grid | None:
    """One that can tell whether what went wrong was the model or the grid; None if nothing did."""
    grid, history = growth.grid, growth.history
    if "neighbours" in growth.kinds:
        return None
    if not growth.failed:
        if not history.has_grown() and history.is_uniform(history.frames[-1]):
            assert growth.state.wavelength
            exact = _spectral_grid(_PERIODS[grid.dim] * growth.state.wavelength, grid.dim)
            return exact if grid.method == "fd" else None
        # Where the work ran out, a finer grid would get less far.
        if _is_resolved(history) or (growth.status == RunStatus.OUT_OF_STEPS and _is_sound(growth)):
            return None
    # As many cells on half the side need no new compilation.
    method = "fd" if growth.failed else grid.method
    return Grid(grid.shape, [side / 2 for side in grid.size], method=method)


def _is_sound(growth: Growth) -> bool:
    """Whether it ends with a pattern that does not burst."""
    return not (_loss(growth) or growth.history.burst())


def _is_resolved(history: History) -> bool:
    return not any(_is_rough(f, history.grid, _UNRESOLVED) for f in history.strongest.fields)


def _is_rough(field: np.ndarray, grid: Grid, share: float) -> bool:
    """Whether more than that `share` of its variance is in the grid's shortest waves."""
    modes = Spectrum(field - field.mean(), field.shape, grid.periodic)
    return modes.share_above(_SHORT_WAVES) > share


def _conclusion(growth: Growth) -> Confirmation:
    history, species = growth.history, growth.model.species
    count = _FRAMES[growth.grid.dim]
    judged = not growth.failed and history.has_grown() and "neighbours" not in growth.kinds
    if judged and not _is_resolved(history):
        warn(
            f"the simulated pattern has features finer than its cells of "
            f"{min(growth.grid.spacing):.3g}. Check the fitted model with simulate."
        )
    if loss := _loss(growth):
        run = growth.run(history.frames[-1], count) if history.frames else None
        return Confirmation(run, None, f"{loss}. {_REMEDY}")
    last = history.frames[-1]
    run = growth.run(last if growth.status == RunStatus.OUT_OF_STEPS else history.typical(), count)
    if run.wavelength is None:
        return Confirmation(run, None, f"in the simulation {species[0]} ends uniform. {_REMEDY}")
    if burst := history.burst():
        index, low, high = burst
        fault = (
            f"the fitted model bursts: once its pattern has formed, the local mean of "
            f"{species[index]} swings between {low:.2g} and {high:.2g}. {_REMEDY}"
        )
        return Confirmation(run, run.wavelength, fault)
    if growth.status == RunStatus.OUT_OF_STEPS:
        warn(
            f"the simulated pattern had not settled when the confirming run ended at t = "
            f"{last.time:.4g}, so the verdict is on what had formed by then. To see more, carry "
            "the fit's run on with simulate."
        )
    return Confirmation(run, run.wavelength, None)


def _loss(growth: Growth) -> str | None:
    """How the run came to end with no pattern; None if it ends with one."""
    history, time = growth.history, f"t = {growth.time:.4g}"
    if growth.status == RunStatus.BLOW_UP:
        return f"the fitted model blows up: its fields leave all bounds at {time}"
    if growth.failed:
        return f"the fitted model stalls at {time}: however short the step, its rates are too steep"
    last = history.frames[-1]
    if history.is_uniform(last):
        if not history.has_grown():
            return "in the simulation no pattern grew: the fitted model ends uniform"
        values, how = last.means * history.sizes, "has given way to"
    elif (invader := history.invader()) is not None and growth.status == RunStatus.OUT_OF_STEPS:
        values, how = invader, "is being overrun by"
    elif history.fills_the_domain(last):
        return f"the fitted model's pattern does not last: by {time} it is as wide as the domain"
    else:
        return None
    values = np.where(np.abs(values) < _EXTINCT * history.sizes, 0, values)
    state = ", ".join(map("{} = {:.3g}".format, growth.model.species, values))
    return (
        f"the fitted model collapses: a pattern grows, but by {time} it {how} the uniform state "
        f"{state}"
    )


def kind_objections(formed: str | None, observed: str | None) -> list[str]:
    if kinds_agree(formed, observed):
        return []
    return [
        f"from noise the fitted model grows {formed}, but the picture shows {observed}. Free other "
        "parameters, or try another model."
    ]

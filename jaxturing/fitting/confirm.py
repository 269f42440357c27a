"""Growing a fitted model from noise, to see which pattern really forms."""

import math
import warnings

import numpy as np
import scipy.fft

from jaxturing.analysis.report import State
from jaxturing.errors import JaxturingWarning, NoAnswerError, warn
from jaxturing.model import Model
from jaxturing.simulation.run import Run
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import structure

# By dimension: the domain's side in wavelengths, and the most cells along it.
_PERIODS = {1: 32, 2: 8, 3: 4}
_MOST_CELLS = {1: 8192, 2: 256, 3: 64}
_E_FOLDS = 40  # about 8 lift the noise to a pattern; the rest let it settle
_CELL_STEPS = 4e7  # the budget: a minute or two
_UNRESOLVED = 1e-3  # share of the variance in the shortest third of the waves
_NOTABLE_GAP = 0.1  # between the simulated and the observed wavelength
_BANDS = ("stripes", "labyrinth")  # from noise, stripes grow in patches of every direction


def grow(model: Model, state: State, dim: int, seed: int = 0, progress: bool = False) -> Run | None:
    """Simulate on a periodic domain that suits the wavelength. Warns and gives None if it fails."""
    assert state.wavelength and state.wavenumber
    side = _PERIODS[dim] * state.wavelength
    if "neighbours" in structure(model, dim).kinds:
        grids = [Grid((2 * math.ceil(side / 2),) * dim)]
    else:
        # The first band of growing waves must fit with its harmonics; spikes may need yet more.
        edge = min(end for _, end in state.bands if end > state.wavenumber) / state.wavenumber
        cells = (
            16 * math.ceil(_PERIODS[dim] * np.clip(5 * edge, 8, 32) / 16) * (2 if dim == 1 else 1)
        )
        counts = sorted({min(count, _MOST_CELLS[dim]) for count in (cells, 2 * cells)})
        grids = [
            Grid((scipy.fft.next_fast_len(n, True),) * dim, side, method="spectral") for n in counts
        ]
    run, trouble = None, ""
    for grid in grids:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", JaxturingWarning)
                run = simulate(
                    model,
                    grid,
                    _E_FOLDS / state.growth_rate,
                    state=state.values,
                    seed=seed,
                    frames=11 if dim > 1 else 101,
                    rtol=1e-2,
                    max_steps=int(min(_CELL_STEPS / math.prod(grid.shape), 1e5)),
                    progress=progress,
                )
        except NoAnswerError as error:
            trouble = f"did not finish: {str(error).split('. ')[0]}"
            if "blow-up" in trouble:
                continue
            break
        if grid.method == "fd" or run.wavelength is None or _tail(run) < _UNRESOLVED:
            return run
        trouble = f"has features finer than its {grid.shape[0]} cells a side"
    warn(f"the confirming simulation {trouble}. Check the fitted model with simulate.")
    return run


def wavelength_objections(
    formed: float | None, observed: float, remedy: str, gap: float = _NOTABLE_GAP
) -> list[str]:
    """What a run whose pattern has the wavelength `formed` says against the fit."""
    if formed is None:
        return [
            "in the simulation no pattern lasted: the fitted model ends uniform. Start from other "
            "values, or free other parameters."
        ]
    if abs(formed / observed - 1) <= gap:
        return []
    return [
        f"the simulated pattern's wavelength, {formed:.4g}, is {abs(formed / observed - 1):.0%} "
        f"from the observed {observed:.4g}. {remedy}"
    ]


def kind_objections(formed: str | None, observed: str | None) -> list[str]:
    """A mixed pattern lies between the kinds, so it contradicts none."""
    kinds = {"bands" if kind in _BANDS else kind for kind in (formed, observed)}
    if len(kinds) == 1 or kinds & {None, "mixed"}:
        return []
    return [
        f"from noise the fitted model grows {formed}, but the picture shows {observed}. Free other "
        "parameters, or try another model."
    ]


def _tail(run: Run) -> float:
    field = np.asarray(run.final[run.species[0]])
    power = np.abs(np.fft.fftn(field - field.mean())) ** 2
    frequency = np.abs(np.meshgrid(*map(np.fft.fftfreq, field.shape), indexing="ij")).max(axis=0)
    return float(power[frequency > 1 / 3].sum() / power.sum())

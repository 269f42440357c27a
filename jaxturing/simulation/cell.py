"""Stripes and hexagons, simulated in the smallest periodic cell that holds them."""

import math
from typing import NamedTuple

import numpy as np

from jaxturing.analysis.amplitude.equations import AmplitudeEquations
from jaxturing.analysis.amplitude.expansion import leading_species
from jaxturing.errors import NoAnswerError
from jaxturing.model import Model, equations_alone
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid


class Cell(NamedTuple):
    """`sides` are in wavelengths. `waves` count each critical wave's periods along them."""

    shape: tuple[int, ...]
    sides: tuple[float, ...]
    waves: tuple[tuple[int, ...], ...]


_CELLS = {
    1: Cell((32,), (1,), ((1,),)),
    2: Cell((32, 20), (2, 2 / math.sqrt(3)), ((2, 0), (-1, 1), (-1, -1))),
}
_NUDGE = 0.02  # of the amplitude, so that an unstable pattern cannot last by its symmetry
_MOST_STEPS = 200_000  # a run that needs more counts as a blow-up
_FADED = 0.01  # of the starting amplitude: weaker critical waves have died out
_MOVED = 0.1  # of the starting amplitude: a mean this far from the state belongs to another
_ABSENT = 0.1  # of the strongest wave: stripes leave the other two below this
_EQUAL = 0.9  # of the strongest wave: hexagons have all three above this


class FinalPattern(NamedTuple):
    """`kind` is spots, holes, stripes, mixed, uniform, collapse (to another state) or blow-up.

    `amplitude` is that of the strongest wave, and negative for holes.
    """

    kind: str
    amplitude: float


def settle(
    model: Model, equations: AmplitudeEquations, amplitude: float, hexagons: bool, time: float
) -> FinalPattern:
    """Start from stripes or hexagons of that `amplitude`, and see what is there after `time`."""
    cell, state = _CELLS[equations.dim], np.asarray(equations.state)
    wavelength = 2 * math.pi / float(equations.wavenumber)
    grid = Grid(cell.shape, tuple(side * wavelength for side in cell.sides), method="spectral")
    turns = np.indices(cell.shape).T / cell.shape
    waves = np.exp(2j * math.pi * turns @ np.transpose(cell.waves)).T
    weights = np.where(hexagons, 1, np.arange(len(waves)) == 0)
    # The phases 0, 2 and 8 are arbitrary, and share no symmetry with the cell.
    weights = weights + _NUDGE * np.exp(2j * np.arange(len(waves)) ** 2)
    ripple = amplitude * np.tensordot(weights, waves, 1).real
    start = (state + ripple.T[..., None] * np.asarray(equations.shape)).T
    try:
        run = simulate(
            equations_alone(model),
            grid,
            time,
            initial=start if model.signed else np.maximum(start, 0),
            state=state,
            frames=2,
            max_steps=_MOST_STEPS,
        )
    except NoAnswerError:
        return FinalPattern("blow-up", math.nan)
    leader = int(leading_species(equations.shape, equations.state))
    field = np.asarray(run.final[model.species[leader]])
    found = 2 * np.tensordot(waves.conj(), field, field.ndim) / field.size
    sizes = np.sort(np.abs(found))[::-1]
    strongest = float(sizes[0])
    if strongest < _FADED * abs(amplitude):
        moved = abs(field.mean() - state[leader]) > _MOVED * abs(amplitude)
        return FinalPattern("collapse" if moved else "uniform", strongest)
    if (sizes[1:] < _ABSENT * strongest).all():
        return FinalPattern("stripes", strongest)
    if sizes[-1] < _EQUAL * strongest:
        return FinalPattern("mixed", strongest)
    if found.prod().real > 0:
        return FinalPattern("spots", strongest)
    return FinalPattern("holes", -strongest)

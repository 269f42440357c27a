"""A simulation that starts from many periods of a pattern, to see whether it keeps them."""

import math
from typing import Any

import numpy as np

from jaxturing.model import equations_alone
from jaxturing.simulation.run import Run
from jaxturing.simulation.simulate import simulate
from jaxturing.simulation.steady.domain import WAVENUMBER, Pattern
from jaxturing.space.grid import Grid

_ACROSS = 10  # cells in a wavelength, along the crests of stripes


def stirred(pattern: Pattern, periods: int, noise: float, seed: int) -> tuple[Grid, np.ndarray]:
    """On a periodic grid. Each species is multiplied by 1 + `noise` times smooth random waves."""
    cell = pattern.domain
    one, fields = cell.grid_of(pattern.values), cell.shown(pattern.fields)
    copies = [periods] if cell.axes == 1 else [-(-periods // 2), -(-periods * 6 // 7)]
    fields, size = np.tile(fields, [1, *copies]), np.multiply(one.size, copies).tolist()
    if cell.dim > cell.axes:
        fields, size = np.repeat(fields[..., None], _ACROSS * periods, -1), size * 2
    grid = Grid(fields.shape[1:], size, method="spectral")
    axes = tuple(range(1, fields.ndim))
    turns = np.meshgrid(
        *(np.fft.fftfreq(n, x / n) for n, x in zip(grid.shape, size, strict=True)), indexing="ij"
    )
    smooth = 2 * math.pi * np.linalg.norm(turns, axis=0) < 2 * pattern.values[WAVENUMBER]
    white = np.random.default_rng(seed).normal(size=fields.shape)
    waves = np.fft.ifftn(smooth * np.fft.fftn(white, axes=axes), axes=axes).real
    start = fields * (1 + noise * waves / waves.std())
    return grid, start if cell.model.signed else np.maximum(start, 0)


def run_from(
    pattern: Pattern, periods: int, time: float, noise: float, seed: int, **options: Any
) -> Run:
    grid, initial = stirred(pattern, periods, noise, seed)
    values = {name: x for name, x in pattern.values.items() if name != WAVENUMBER}
    model = equations_alone(pattern.domain.model.set(values))
    return simulate(model, grid, time, initial=initial, **options)

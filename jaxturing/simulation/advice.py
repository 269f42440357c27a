"""What linear analysis can say about a run before it starts."""

import math

import jax
import numpy as np

from jaxturing.analysis.domain import admitted_modes
from jaxturing.analysis.modes import REGIMES, STABLE, TURING, WAVE, follow
from jaxturing.errors import warn
from jaxturing.model import Model
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import least_dim, structure

# With six cells a wavelength the stencil's Laplacian is 9% too weak. A spectral grid is exact for
# the wave itself, but needs four to carry its second harmonic.
_LEAST_CELLS = {"fd": 6, "spectral": 4}


def advise(model: Model, grid: Grid, state: np.ndarray, from_small_noise: bool) -> bool:
    """Warn of a coarse grid or a domain with no growing mode. Returns whether a mode grows."""
    if not grid.dim:
        return False
    mode = jax.device_get(follow(model, state, least_dim(model, grid.dim)))
    regime, wavelength = int(mode.regime), float(mode.wavelength)
    if regime == STABLE and from_small_noise:
        warn(
            f"{model.name}: the uniform state is {REGIMES[regime]}, so no mode grows and the noise "
            "will decay. Use threshold to find where patterns start."
        )
    if regime not in (TURING, WAVE) or "neighbours" in structure(model, grid.dim).kinds:
        return bool(mode.growth_rate > 0)
    if wavelength == 0:
        warn(
            f"{model.name}: the shortest waves grow fastest, so the grid sets the pattern's scale. "
            "Give every species some diffusion."
        )
        return True
    cells, least = wavelength / max(grid.spacing), _LEAST_CELLS[grid.method]
    if cells < least:
        shape = " ".join(str(math.ceil(least * side / wavelength)) for side in grid.size)
        warn(
            f"the grid is too coarse: {cells:.2g} cells to the wavelength {wavelength:.4g}. "
            f"Use a shape of at least {shape}, or a smaller size."
        )
    # In a domain many wavelengths long, some mode is as good as the fastest.
    if max(grid.size) > 30 * wavelength:
        return True
    best = admitted_modes(model, mode.state, grid.size, grid.boundary, 2 * mode.wavenumber)[0]
    if best.growth_rate <= 0 and from_small_noise:
        warn(
            f"the domain admits no growing mode (the best, {best.index}, has growth rate "
            f"{best.growth_rate:.3g}), so the noise will decay. Make the size a multiple of the "
            f"wavelength {wavelength:.6g}."
        )
    return best.growth_rate > 0

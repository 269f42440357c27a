"""Warnings about a run that its grid or solver cannot get right."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.domain import admitted_modes
from jaxturing.analysis.modes import modes_near
from jaxturing.analysis.system import system_of
from jaxturing.codes import REGIMES, Regime
from jaxturing.errors import warn
from jaxturing.model import Model
from jaxturing.numerics.arrays import take
from jaxturing.simulation.empty import absence
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.exponential import Exponential
from jaxturing.simulation.start import Start
from jaxturing.simulation.stepping import Problem
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import Ports, structure

# With six cells a wavelength the stencil's Laplacian is 9% too weak. A spectral grid is exact for
# the wave itself, but needs four to carry its second harmonic.
_LEAST_CELLS = {"fd": 6, "spectral": 4}
_VISIBLE = 1e-2  # of the fields
_USE_STENCIL = 'Use method="fd" (--method fd).'


def advise(model: Model, grid: Grid, state: np.ndarray, from_small_noise: bool) -> bool:
    """Warn of a coarse grid or a domain with no growing mode. Returns whether a mode grows."""
    if not grid.dim:
        return False
    mode, curve = take(modes_near(system_of(model, grid.dim), state[:, None]), 0)
    regime, wavelength = int(mode.regime), float(mode.wavelength)
    if regime == Regime.STABLE and from_small_noise:
        warn(
            f"{model.name}: the uniform state is {REGIMES[regime]}, so no mode grows and the noise "
            "will decay. Use threshold to find where patterns start."
        )
    if (
        regime not in (Regime.TURING, Regime.WAVE)
        or "neighbours" in structure(model, grid.dim).kinds
    ):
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
    best = admitted_modes(curve, grid.size, grid.boundary, 2 * mode.wavenumber)[0]
    if best.growth_rate <= 0 and from_small_noise:
        warn(
            f"the domain admits no growing mode (the best, {best.index}, has growth rate "
            f"{best.growth_rate:.3g}), so the noise will decay. Make the size a multiple of the "
            f"wavelength {wavelength:.6g}."
        )
    return best.growth_rate > 0


def check_method(start: Start, duration: float) -> None:
    """Warn of a start, a coefficient or a kernel that needs another grid or solver."""
    equation = start.problem.equation
    grid, name = equation.grid, equation.model.name
    _check_bare_ground(start, duration)
    if any(map(bool, equation.jumps.values())):
        warn(
            f"{name}: a diffusion coefficient jumps, which a spectral grid cannot represent, so "
            f"that term is taken by finite differences. {_USE_STENCIL}"
        )
    if grid.method == "fd" and "convolve" in structure(equation.model, equation.dim).kinds:
        widths, cell = np.asarray(_kernel_widths(equation)), float(max(grid.spacing))
        if len(narrow := widths[(widths > 0) & (widths < cell / 2)]):
            warn(
                f"{name}: a kernel with a standard deviation of {narrow.min():.3g} is narrower "
                f"than the cells of {cell:.3g}, so it hardly reaches the next one. Refine the "
                'grid, or use method="spectral".'
            )


def _check_bare_ground(start: Start, duration: float) -> None:
    problem, growth = start.problem, float(start.growth)
    grid, seed = problem.equation.grid, float(np.finfo(start.y.dtype).eps)
    if not growth > 0:
        return
    if grid.method == "spectral":
        culprit, remedy = "A spectral grid", _USE_STENCIL
        seed = max(seed, _ringing(grid, np.asarray(start.y)))
    elif isinstance(problem.solvers[-1], Exponential):
        culprit, remedy = "The exponential solver", "Leave the solver at its default."
    else:
        return
    if (safe := max(math.log(_VISIBLE / seed), 1) / growth) < duration:
        warn(
            f"{problem.equation.model.name}: the start has empty or uniform ground that is "
            f"unstable, at a rate of {growth:.3g}. {culprit} seeds it everywhere, so the run "
            f"cannot be trusted for more than {safe:.3g} time units. {remedy}"
        )


def _ringing(grid: Grid, fields: np.ndarray) -> float:
    """The relative size of the ripples that a spectral grid spreads from sharp edges."""
    found = [0.0]
    for field in fields:
        for axis, (periodic, wall) in enumerate(zip(grid.periodic, grid.boundary, strict=True)):
            if wall != "fixed" and field.any():
                period = field if periodic else np.concatenate([field, np.flip(field, axis)], axis)
                modes = np.abs(np.fft.rfft(period, axis=axis, norm="forward"))
                found.append(np.take(modes, [-2, -1], axis).max() / np.abs(field).max())
    return float(max(found))


@jax.jit
def _kernel_widths(equation: Equation) -> Array:
    ports = Ports(equation.dim)
    equation.model(equation.walls, ports)
    kernels = [op.kernel for op in ports.operators if op.kernel is not None]
    return jnp.stack([k.range * jnp.sqrt(k.unit_variance(equation.dim)) for k in kernels])


def negative_by_the_grid(problem: Problem, first: Any, frames: np.ndarray) -> str | None:
    """Words for a species that the grid took below zero, although its equation cannot."""
    equation, (rtol, sizes, *_) = problem.equation, problem.tolerance
    values = frames.reshape(len(frames), -1)
    lowest, kept = values.min(axis=1), np.array([np.min(np.asarray(f)) >= 0 for f in first])
    if "fixed" in equation.grid.boundary:
        kept &= np.asarray(equation.walls) >= 0
    fell = kept & (lowest < -10 * float(rtol) * values.max(axis=1))
    if fell.any():
        kept &= np.asarray(jax.jit(absence)(equation, sizes).bounded)
    # A species that is free to go negative can take the others with it.
    free = ~kept & ((lowest < 0) | equation.model.signed)
    if free.any() or not (fell := fell & kept).any():
        return None
    worst = int(np.argmax(fell))
    return (
        f"{equation.model.species[worst]} fell to {lowest[worst]:.3g}, although its equation keeps "
        "it from going negative: the grid cannot follow its steepest slopes. "
        + (_USE_STENCIL if equation.grid.method == "spectral" else "Refine the grid.")
    )

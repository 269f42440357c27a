"""Spectral derivatives."""

import math
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import total
from jaxturing.space.basis import from_modes, grid_waves, to_modes
from jaxturing.space.discrete import GridSpace, Layers, Wall, less, part
from jaxturing.space.grid import Grid, along
from jaxturing.space.stencil import finite_volumes
from jaxturing.space.symbols import Operator

_GIBBS = 0.1  # of a field's range: interpolation overshoots a jump by 0.14 of its height


class SpectralSpace(GridSpace):
    def _laplacian(self, f: Array, wall: Wall, axes: Sequence[int]) -> Array:
        operator = Operator("laplacian") if len(axes) == self.dim else Operator("second", axes[0])
        return self._filtered(self.symbol(self.grid, operator), less(f, wall), 0)

    def _derivative(self, f: Array, axis: int, parity: int, wall: Wall) -> Array:
        slope = _filter(_mirrored(less(f, wall), axis, parity), axis, order=1, shift=0)
        return part(slope, axis, None, f.shape[axis]) / self.grid.spacing[axis]

    def _diffusion(
        self, c: Array, f: Array, wall: Wall, layers: Layers | None, axes: Sequence[int]
    ) -> Array:
        inflow = total(self._inflow(c, less(f, wall), axis) for axis in axes)
        if layers is None:
            return inflow
        # Interpolation rings about a jump: a barrier would leak, or diffuse backwards.
        return jnp.where(layers.jumps, finite_volumes(self.grid, c, f, wall, layers, axes), inflow)

    def _inflow(self, c: Array, f: Array, axis: int) -> Array:
        # The flux lives on the cell faces: at the centres the shortest wave has no slope, and
        # would never decay.
        parity = self._parity[axis]
        c_faces = _filter(_mirrored(c, axis, abs(parity)), axis, order=0, shift=0.5)
        flux = c_faces * _filter(_mirrored(f, axis, parity), axis, order=1, shift=0.5)
        inflow = _filter(flux, axis, order=1, shift=-0.5)
        return part(inflow, axis, None, f.shape[axis]) / self.grid.spacing[axis] ** 2


def kept_modes(grid: Grid) -> Array:
    """1 for the modes that a product of two cannot alias onto, and 0 for the rest.

    Orszag, "On the elimination of aliasing in finite-difference schemes by filtering
    high-wavenumber components".
    """
    pairs = zip(grid_waves(grid).k, grid.spacing, grid.shape, strict=True)
    kept = [jnp.abs(k) * h < 2 * math.pi / 3 * (1 - 0.1 / n) for k, h, n in pairs]
    return reduce(jnp.logical_and, kept).astype(grid.spacing[0].dtype)


def dealiased(grid: Grid, f: Array) -> Array:
    return from_modes(grid, kept_modes(grid) * to_modes(grid, f)).astype(f.dtype)


def has_jump(grid: Grid, c: Array) -> Array:
    """Whether interpolating `c` to the faces overshoots, or changes its sign."""
    found = []
    for axis, periodic in enumerate(grid.periodic):
        period = _mirrored(c, axis, int(not periodic))
        faces = _filter(period, axis, order=0, shift=0.5)
        gap = jnp.abs(faces - (period + jnp.roll(period, -1, axis)) / 2).max()
        round_off = 100 * jnp.finfo(c.dtype).eps * jnp.abs(c).max()
        found += [
            gap > _GIBBS * jnp.ptp(c) + round_off,
            (c.min() >= 0) & (faces.min() < -round_off),
        ]
    return jnp.stack(found).any()


def _mirrored(f: Array, axis: int, parity: int) -> Array:
    """One period of the field along `axis`."""
    return jnp.concatenate([f, parity * jnp.flip(f, axis)], axis) if parity else f


def _filter(f: Array, axis: int, order: int, shift: float) -> Array:
    """The `order`th derivative of a periodic field, `shift` cells along, for cells 1 wide."""
    n = f.shape[axis]
    ik = 2j * math.pi * np.fft.rfftfreq(n)
    factor = ik**order * np.exp(ik * shift)
    if n % 2 == 0:
        factor[-1] = factor[-1].real
    modes = jnp.fft.rfft(f, axis=axis)
    return jnp.fft.irfft(modes * along(axis, f.ndim, factor.astype(modes.dtype)), n, axis)

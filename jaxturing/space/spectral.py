"""Spectral derivatives."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.space.basis import from_modes, grid_waves, to_modes
from jaxturing.space.discrete import GridSpace, part
from jaxturing.space.grid import along
from jaxturing.space.symbols import Operator


class SpectralSpace(GridSpace):
    def _laplacian(self, f: Array) -> Array:
        symbol = grid_waves(self.grid).symbol(Operator("laplacian"))
        return from_modes(self.grid, symbol * to_modes(self.grid, f))

    def _derivative(self, f: Array, axis: int, parity: int) -> Array:
        slope = _filter(_mirrored(f, axis, parity), axis, order=1, shift=0)
        return part(slope, axis, None, f.shape[axis]) / self.grid.spacing[axis]

    def _diffusion(self, c: Array, f: Array, axis: int) -> Array:
        # The flux lives on the cell faces: at the centres the shortest wave has no slope, and
        # would never decay.
        parity = self._parity[axis]
        c_faces = _filter(_mirrored(c, axis, abs(parity)), axis, order=0, shift=0.5)
        flux = c_faces * _filter(_mirrored(f, axis, parity), axis, order=1, shift=0.5)
        inflow = _filter(flux, axis, order=1, shift=-0.5)
        return part(inflow, axis, None, f.shape[axis]) / self.grid.spacing[axis] ** 2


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

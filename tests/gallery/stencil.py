"""The oracle's grid and operators, in plain NumPy. Sums are direct, so empty cells stay empty."""

from functools import cache

import numpy as np
from scipy.signal import convolve2d


class Stencil:
    """A line or a square of cells. Fixed walls hold each species at its entry in `values`."""

    def __init__(self, cells, size, boundary="no-flux", dim=1, values=None):
        self.cells, self.size, self.boundary, self.values = cells, size, boundary, values
        self.dim, self.shape, self.h = dim, (cells,) * dim, size / cells
        self.x = (np.arange(cells) + 0.5) * self.h
        self.coordinates = np.meshgrid(*[self.x] * dim, indexing="ij")

    def _ghosts(self, f, wall=None):
        """`f` with one more cell at each end of its first axis."""
        if self.boundary == "periodic":
            return np.concatenate([f[-1:], f, f[:1]])
        if wall is None:
            return np.concatenate([f[:1], f, f[-1:]])
        return np.concatenate([2 * wall - f[:1], f, 2 * wall - f[-1:]])

    def _each_axis(self, term, *fields):
        along_x = term(*fields)
        return along_x if self.dim == 1 else along_x + term(*(f.T for f in fields)).T

    def laplacian(self, f, wall=None):
        def term(f):
            g = self._ghosts(f, wall)
            return (g[2:] + g[:-2] - 2 * f) / self.h**2

        return self._each_axis(term, f)

    def d_dx(self, f, wall=None):
        g = self._ghosts(f, wall)
        return (g[2:] - g[:-2]) / (2 * self.h)

    def drift(self, f, speed):
        """−∂(speed·f)/∂x, with nothing carried through a wall."""
        return -self.d_dx(speed * f, wall=0.0)

    def diffusion(self, c, f, mean=lambda a, b: (a + b) / 2):
        """∇·(c∇f), for a coefficient that depends on the species."""

        def term(c, f):
            c, f = self._ghosts(c), self._ghosts(f)
            flux = mean(c[1:], c[:-1]) * (f[1:] - f[:-1])
            return (flux[1:] - flux[:-1]) / self.h**2

        return self._each_axis(term, c, f)

    def conduction(self, c, f):
        """∇·(c∇f), for a map of position: resistances in series."""
        return self.diffusion(c, f, lambda a, b: 2 * a * b / np.where(a + b > 0, a + b, 1))

    def convolve(self, kernel, length, f):
        weights = _weights(kernel, length / self.h, self.dim)
        wide = np.pad(f, len(weights) // 2, "wrap" if self.boundary == "periodic" else "symmetric")
        return (np.convolve if self.dim == 1 else convolve2d)(wide, weights, "valid")


def top_hat(r):
    return r < 1


def triangle(r):
    return np.maximum(1 - r, 0)


def gaussian(r):
    return np.exp(-(r**2) / 2)


def exponential(r):
    return np.exp(-r)


# In ranges: where a kernel ends, or falls below 1e-17.
_REACH = {top_hat: 1, triangle: 1, gaussian: 9, exponential: 40}


@cache
def _weights(kernel, length, dim):
    """Each cell's share of a kernel whose range is `length` cells."""
    reach = int(np.ceil(_REACH[kernel] * length - 0.5))
    offsets = np.arange(-reach, reach + 1)
    if kernel is gaussian:  # point samples have its mass and variance to round-off
        weights = kernel(np.sqrt(sum(np.meshgrid(*[offsets**2] * dim))) / length)
    elif kernel is top_hat and dim == 1:
        weights = np.minimum(offsets + 0.5, length) - np.maximum(offsets - 0.5, -length)
    else:
        parts = 200
        fine = (offsets[:, None] + (np.arange(parts) + 0.5) / parts - 0.5).ravel()
        heights = kernel(np.sqrt(sum(np.meshgrid(*[fine**2] * dim))) / length)
        weights = heights.reshape((len(offsets), parts) * dim).sum(axis=(1, 3)[:dim])
    return weights / weights.sum()

"""The power spectrum of a field, in NumPy or in JAX as the field is."""

import sys
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

_CELLS_PER_WAVE = 4  # counting individuals by cells blurs a shorter wave of their density


class Backend(NamedTuple):
    """An array module, and the operations that NumPy and JAX spell differently."""

    xp: Any
    rfftn: Callable[..., Any]
    dct: Callable[..., Any]
    bincount: Callable[[Any, Any, int], Any]
    iterate: Callable[[Callable[[Any], Any], Any, int], Any]
    stop_gradient: Callable[[Any], Any]


NUMPY = Backend(
    np,
    scipy.fft.rfftn,
    scipy.fft.dct,
    np.bincount,
    lambda step, start, count: reduce(lambda value, _: step(value), range(count), start),
    lambda value: value,
)


def backend_of(array: Any, *others: Any) -> Backend:
    """JAX if `array` is a JAX array or any argument is traced, and otherwise NumPy."""
    jax = sys.modules.get("jax")  # never imported here, since `measure` runs without it
    if jax is None:
        return NUMPY
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((array, others)))
    if not (traced or isinstance(array, jax.Array)):
        return NUMPY
    from jax.scipy.fft import dct

    return Backend(
        jax.numpy,
        jax.numpy.fft.rfftn,
        dct,
        lambda bins, weights, length: jax.numpy.bincount(bins, weights, length=length),
        lambda step, start, count: jax.lax.fori_loop(0, count, lambda _, x: step(x), start),
        jax.lax.stop_gradient,
    )


class Spectrum:
    """The modes of a real field: Fourier modes along periodic axes, and cosines between walls.

    `size` has the length of each axis, and frequencies are in cycles for each unit of that length.
    The first mode is the field's mean.
    """

    def __init__(self, field: Any, size: Sequence[Any], periodic: Sequence[bool]) -> None:
        backend = backend_of(field)
        self._xp = backend.xp
        wrapped = [axis for axis, wraps in enumerate(periodic) if wraps]
        cycles = [np.arange(n) / 2 for n in field.shape]
        self.coefficients = field
        for axis, n in enumerate(field.shape):
            if periodic[axis]:
                cycles[axis] = (np.arange(n) + n // 2) % n - n // 2
            else:
                self.coefficients = backend.dct(self.coefficients, axis=axis, norm="ortho")
        # How many modes each one stands for: a real transform leaves out their mirror images.
        self.multiplicity = np.ones((1,) * field.ndim, np.int8)
        if wrapped:
            self.coefficients = backend.rfftn(self.coefficients, axes=wrapped)
            last, n = wrapped[-1], field.shape[wrapped[-1]]
            cycles[last] = np.arange(n // 2 + 1)
            self.multiplicity = np.where(2 * np.ix_(*cycles)[last] % n, 2, 1).astype(np.int8)
        self.axes = [along / side for along, side in zip(cycles, size, strict=True)]

    @cached_property
    def frequency(self) -> Any:
        """Of each mode: the length of its wave vector, over 2π."""
        axes = self._xp.meshgrid(*self.axes, indexing="ij", sparse=True)
        tiny = self._xp.finfo(axes[0].dtype).tiny  # for the mean: the root of 0 has no derivative
        return self._xp.sqrt(sum((k**2 for k in axes), tiny))

    @property
    def power(self) -> Any:
        """Of each mode, with that of its mirror image."""
        return (self.coefficients.real**2 + self.coefficients.imag**2) * self.multiplicity

    def share_above(self, frequency: float) -> float:
        """Of the power, in the modes that pass `frequency` along any axis."""
        short = np.abs(np.meshgrid(*self.axes, indexing="ij")).max(axis=0) > frequency
        return float(self.power[short].sum() / self.power.sum())


class StructureFactor:
    """S(q) = |Σ exp(2πi q·x)|² / N of N individuals in a periodic box, with q in waves a side.

    It is the mean over snapshots of the cells' occupancy, and in 2D over the modes whose length
    rounds to q. Evenly scattered individuals have S = 1 at every q, and q equal spikes S(q) = N.
    """

    def __init__(self, cells: int, dim: int) -> None:
        self._box = (1,) * dim, (True,) * dim
        modes = Spectrum(np.zeros((cells,) * dim), *self._box)
        ring = np.rint(modes.frequency).astype(int)
        self._kept = (ring > 0) & (ring <= cells // _CELLS_PER_WAVE)
        self._q = ring[self._kept]
        self._multiplicity = np.broadcast_to(modes.multiplicity, ring.shape)[self._kept]
        self._power, self._squared_contrast = np.zeros((2, self._q.size))
        self._snapshots = 0

    def add(self, occupancy: np.ndarray) -> None:
        count = float(occupancy.sum())
        power = np.abs(Spectrum(occupancy, *self._box).coefficients[self._kept]) ** 2 / count
        self._power += power
        self._squared_contrast += power / count
        self._snapshots += 1

    @property
    def factor(self) -> np.ndarray:
        """At q = 1, 2, …"""
        sums = np.bincount(self._q, self._power * self._multiplicity)[1:]
        return sums / np.bincount(self._q, self._multiplicity)[1:] / self._snapshots

    @property
    def q_max(self) -> int:
        """Brigatti's q_M: where the structure factor is greatest."""
        return int(self.factor.argmax()) + 1

    @property
    def contrast(self) -> float:
        """|Σ exp(2πi q·x)| / N of the strongest mode at q_M: near 0 if even, 1 for sharp spikes."""
        return float(np.sqrt(self._squared_contrast[self._q == self.q_max].max() / self._snapshots))

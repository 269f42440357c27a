"""The modes that a finite domain admits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.matrices import leading_eigenvalue
from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.space.linearise import linearise
from jaxturing.space.symbols import Waves

MAX_MODES = 2**22


class DomainMode(NamedTuple):
    """`index` counts periods along a periodic axis, and half periods between walls."""

    index: tuple[int, ...]  # type: ignore[assignment]  # hides tuple.index
    wavenumber: float
    wavelength: float
    growth_rate: float


def admitted_modes(
    model: Model, y: Array, size: Sequence[float], boundary: Sequence[str], up_to: float
) -> list[DomainMode]:
    """The growing modes with wavenumbers `up_to`, fastest first; if none grows, the best one."""
    steps = [
        (2 if wall == "periodic" else 1) * math.pi / side
        for side, wall in zip(size, boundary, strict=True)
    ]
    counts = [math.ceil(up_to / step) + 2 for step in steps]
    if math.prod(counts) > MAX_MODES:
        raise InputError(
            f"size = {list(map(float, size))} admits over {MAX_MODES:,} modes, so it behaves as an "
            "unbounded domain. Leave the size out."
        )
    axes = [np.arange(wall == "fixed", count) for count, wall in zip(counts, boundary, strict=True)]
    index = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    index = index[:, index.any(axis=0)]
    k = index * np.array(steps)[:, None]
    # Padding to a power of two lets domains of like size share one compilation.
    padded = np.pad(k, [(0, 0), (0, max(256, 1 << k.shape[1].bit_length()) - k.shape[1])])
    growth = np.asarray(_growth(model, y, padded))[: k.shape[1]]
    wavenumber = np.linalg.norm(k, axis=0)
    return [
        DomainMode(
            tuple(index[:, i].tolist()),
            float(wavenumber[i]),
            float(2 * math.pi / wavenumber[i]),
            float(growth[i]),
        )
        for i in np.argsort(-growth, kind="stable")[: max(1, int((growth > 0).sum()))]
    ]


@jax.jit
def _growth(model: Model, y: Array, k: Array) -> Array:
    return leading_eigenvalue(linearise(model, y, len(k)).matrix(Waves(list(k))))[0]

"""The modes that a finite domain admits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxturing.analysis.dispersion import Dispersion
from jaxturing.errors import InputError
from jaxturing.space.symbols import Waves

MAX_MODES = 2**22
_AT_ONCE = 2**14  # modes, which bounds the memory


class DomainMode(NamedTuple):
    """`index` counts periods along a periodic axis, and half periods between walls."""

    index: tuple[int, ...]  # type: ignore[assignment]  # hides tuple.index
    wavenumber: float
    wavelength: float
    growth_rate: float


@np.errstate(all="ignore")
def admitted_modes(
    curve: Dispersion, size: Sequence[float], boundary: Sequence[str], up_to: float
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
    if curve.system.form.turns:  # a wave and its mirror image then differ
        rings = [axis for axis, wall in enumerate(boundary) if wall == "periodic"]
        for axis in rings[1:]:
            axes[axis] = np.append(axes[axis], -axes[axis][1:])
    index = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    leading = np.take_along_axis(index, (index != 0).argmax(axis=0)[None], axis=0)[0]
    index = index[:, leading > 0]
    k = index * np.array(steps)[:, None]
    parts = np.array_split(k, k.shape[1] // _AT_ONCE + 1, axis=1)
    growth = np.concatenate([curve(_waves(curve, part))[0] for part in parts])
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


def _waves(curve: Dispersion, k: np.ndarray) -> Waves:
    """A model that was resolved in one dimension treats all directions alike."""
    return Waves(list(k) if len(k) == curve.system.form.dim else [np.linalg.norm(k, axis=0)])

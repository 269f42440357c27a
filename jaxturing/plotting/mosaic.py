"""Simulated patterns side by side, each at its place in the plane of two parameters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from jaxturing.plotting.figure import BLUE, new_figure
from jaxturing.plotting.phases import Layer

_HALF = 0.47  # of a tile's side, which leaves a gap


def _ticks(values: np.ndarray) -> list[str]:
    """With the fewest digits that tell them apart."""
    spellings = ([f"{value:.{digits}g}" for value in values] for digits in range(3, 18))
    return next(texts for texts in spellings if len(set(texts)) == len(texts))


def mosaic_figure(
    title: str, sides: Sequence[Layer], fields: np.ndarray, notes: np.ndarray
) -> Figure:
    """`fields` has the axes of `sides`, then one or two of space. A note replaces its field."""
    if len(sides) == 1:
        fields, notes = fields[:, None], notes[:, None]
    columns, rows = notes.shape
    tile = min(1.5, 10 / max(columns, rows))
    figure = new_figure(max(1 + tile * columns, 5), 1.1 + tile * rows)
    axes = figure.subplots()
    for (i, j), note in np.ndenumerate(notes):
        field = fields[i, j]
        if note or field.ndim == 1:
            axes.add_patch(Rectangle((i - _HALF, j - _HALF), 2 * _HALF, 2 * _HALF, color="#EEEEEE"))
        if note:
            axes.text(i, j, note.replace(" ", "\n"), ha="center", va="center", size=8, c="#555555")
        elif field.ndim == 1:
            height = 0.8 * ((field - field.min()) / np.ptp(field) - 0.5)
            axes.plot(i + np.linspace(-_HALF, _HALF, len(field)), j + height, color=BLUE, lw=0.9)
        else:
            across, up = _HALF * np.array(field.shape) / max(field.shape)
            axes.imshow(field.T, origin="lower", extent=(i - across, i + across, j - up, j + up))
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5), aspect="equal", yticks=[])
    for axis, side in zip((axes.xaxis, axes.yaxis), sides, strict=False):
        axis.set_ticks(range(len(side.values)), _ticks(side.values))
        axis.set_label_text(side.label)
    axes.spines[:].set_visible(False)
    axes.set_title(f"{title}, each tile on its own scale")
    return figure

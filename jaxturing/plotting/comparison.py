"""The picture of a comparison: what was observed, and the nearest that each model grows."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxturing.plotting.figure import new_figure
from jaxturing.plotting.fit import draw_tones

_COLUMNS = {1: 1, 2: 4}


def comparison_figure(result: Any, picture: Any, nearest: list[np.ndarray | None]) -> Figure:
    dim = 2 if picture is None else picture.observed.ndim
    panels = [] if picture is None else [("Observed", picture.observed, "")]
    for entry, values in zip(result.models, nearest, strict=True):
        reasons = " ".join(text.split(". ")[0].removesuffix(".") + "." for text in entry.objections)
        panels.append((f"{entry.model}: {entry.probability:.0%}", values, reasons))
    columns = min(len(panels), _COLUMNS[dim])
    rows, (width, height) = -(-len(panels) // columns), (9, 2.2) if dim == 1 else (3.4, 4)
    figure = new_figure(width * columns, height * rows + 0.4)
    for index, (title, values, reasons) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_title(title, parse_math=False)
        reasons = textwrap.fill(reasons[:1].upper() + reasons[1:], round(11 * width))
        if values is None:
            axes.text(0.5, 0.5, reasons, ha="center", va="center", parse_math=False)
            axes.set_axis_off()
        else:
            draw_tones(axes, values, picture, result.measurement.unit)
            axes.set_xlabel(f"{axes.get_xlabel()}\n{reasons}".strip())
    verdict = f"{result.best} is likeliest" if result.best else "None of these explains the picture"
    figure.suptitle(verdict, parse_math=False)
    return figure

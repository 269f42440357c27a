"""The picture of a fit: what was observed above, what the model does below."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxturing.plotting.analysis import draw_dispersion
from jaxturing.plotting.fields import draw_field
from jaxturing.plotting.figure import new_figure


def fit_figure(fit: Any) -> Figure:
    rows = 1 if fit.measurement is None else 2
    figure = new_figure(10.5 if fit.run or rows > 1 else 6, 4.2 * rows + 0.3)
    if fit.measurement is not None:
        fit.measurement.draw(figure.add_subplot(2, 2, 1), figure.add_subplot(2, 2, 2))
    columns = 1 if fit.run is None else 2
    if fit.run is not None:
        _draw_simulation(figure.add_subplot(rows, 2, 2 * rows - 1), fit)
    axes = figure.add_subplot(rows, columns, rows * columns)
    axes.axvline(
        2 * math.pi * fit.scale / fit.observed, color="black", linestyle=":", label="observed"
    )
    draw_dispersion(axes, fit.state)
    axes.set_title("Fitted dispersion relation" + (", in model units" if fit.scale != 1 else ""))
    values = ", ".join(f"{name} = {value:.4g}" for name, value in fit.parameters.items())
    figure.suptitle(f"{fit.model.name}: {values}", wrap=True)
    return figure


def _draw_simulation(axes: Axes, fit: Any) -> None:
    name = fit.run.species[0]
    size = [fit.scale * float(side) for side in fit.run.grid.size]
    field = np.asarray(fit.run.final[name])
    draw_field(axes, field, size, name, interpolation="bicubic")
    unit = f" ({fit.unit})" if fit.unit else ""
    axes.set_xlabel(f"x{unit}")
    if field.ndim > 1:
        axes.set_ylabel(f"y{unit}")
    if fit.simulated_wavelength is None:
        axes.set_title("Simulated: no pattern lasts")
    else:
        kind = f", {fit.simulated_pattern}" if fit.simulated_pattern else ""
        axes.set_title(
            f"Simulated: wavelength {fit.simulated_wavelength:.4g} {fit.unit}".strip() + kind
        )

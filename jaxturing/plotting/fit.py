"""The picture of a fit: what was observed above, what the model does below."""

import math
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxturing.plotting.analysis import draw_dispersion
from jaxturing.plotting.fields import draw_field
from jaxturing.plotting.figure import BLUE, GREY, RED, new_figure


def fit_figure(fit: Any, caveat: str = "") -> Figure:
    """`caveat` follows the simulated wavelength."""
    above: list[Callable[[Axes, Any], None]] = []
    if fit.match is not None and fit.match.observed is not None:
        above = [_draw_picture, _draw_residual]
    elif fit.conditions:
        above = [_draw_conditions]
    measured = fit.measurement is not None and not above
    simulated = (
        partial(_draw_simulation, caveat=caveat) if fit.simulated_wavelength else _draw_course
    )
    panels = [*above, *[simulated] * (fit.run is not None), _draw_dispersion]
    count = len(panels) + 2 * measured
    rows, columns = (count + 1) // 2, min(count, 2)
    figure = new_figure(10.5 if columns > 1 else 6, 4.2 * rows + 0.3)
    places = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    if measured:
        fit.measurement.draw(places.pop(0), places.pop(0))
    for draw, axes in zip(panels, places, strict=True):
        draw(axes, fit)
    values = ", ".join(f"{name} = {value:.4g}" for name, value in fit.parameters.items())
    doubt = " (does not explain the data)" * (fit.explained is False)
    figure.suptitle(f"{fit.model.name}: {values}{doubt}", wrap=True)
    if fit.objections:
        reasons = [text.split(". ")[0].removesuffix(".") for text in fit.objections]
        caption = " ".join(f"{reason[0].upper()}{reason[1:]}." for reason in reasons)
        figure.supxlabel(textwrap.fill(caption, 60 * columns), fontsize="medium")
    return figure


def _draw_dispersion(axes: Axes, fit: Any) -> None:
    wavenumber = 2 * math.pi * fit.scale / fit.observed
    axes.axvline(wavenumber, color="black", linestyle=":", label="observed")
    draw_dispersion(axes, fit.state)
    axes.set_title("Fitted dispersion relation" + (", in model units" if fit.scale != 1 else ""))


def _label_space(axes: Axes, fit: Any) -> None:
    unit = f" ({fit.unit})" if fit.unit else ""
    axes.set_xlabel(f"x{unit}")
    if fit.dim > 1:
        axes.set_ylabel(f"y{unit}")


def _draw_picture(axes: Axes, fit: Any) -> None:
    match = fit.match
    drawn = draw_field(
        axes, match.offset + match.gain * match.observed, match.size, match.species[0]
    )
    if fit.dim == 1:
        drawn.set(color=GREY, linestyle="none", marker=".", markersize=3, label="observed")
        fitted = match.offset + match.gain * match.fitted
        axes.plot(drawn.get_xdata(), fitted, color=BLUE, label="fitted")
        axes.legend(loc="upper right")
    axes.set_title("Observed, at the fitted brightness and contrast")
    _label_space(axes, fit)


def _draw_residual(axes: Axes, fit: Any) -> None:
    match = fit.match
    residual = np.where(match.weights > 0, match.gain * (match.observed - match.fitted), np.nan)
    drawn = draw_field(axes, residual, match.size, match.species[0])
    if fit.dim > 1:
        reach = np.nanquantile(np.abs(residual), 0.995)
        drawn.set(cmap="RdBu_r", clim=(-reach, reach))
        axes.set_facecolor("0.85")
    axes.set_title(f"Observed less fitted: {match.misfit:.1%} (white noise {match.noise:.1%})")
    _label_space(axes, fit)


def _draw_conditions(axes: Axes, fit: Any) -> None:
    def column(key: str) -> np.ndarray:
        return np.array([row[key] for row in fit.conditions], float)

    (name, *others) = fit.conditions[0]["settings"]
    x = [row["settings"][name] for row in fit.conditions]
    if others:
        name, x = "condition", list(range(1, len(x) + 1))
    errors = np.nan_to_num(column("uncertainty"))
    axes.errorbar(x, column("observed"), errors, fmt="o", color="black", label="observed")
    axes.plot(x, column("wavelength"), "D", color=BLUE, fillstyle="none", label="fastest mode")
    if np.isfinite(formed := column("simulated_wavelength")).any():
        axes.plot(x, formed, "x", color=RED, label="simulated")
    axes.set(xlabel=name, ylabel=f"wavelength {fit.unit}".strip(), title="Every condition")
    axes.legend()


def _draw_course(axes: Axes, fit: Any) -> None:
    """A run that left no pattern has nothing to show but how it got there."""
    name = fit.match.species[0] if fit.match else fit.run.species[0]
    times = np.asarray(fit.run.times)
    values = np.asarray(fit.run.fields[name]).reshape(len(times), -1)
    low, high = values.min(axis=1), values.max(axis=1)
    axes.fill_between(times, low, high, color=BLUE, alpha=0.25, label="range over the domain")
    axes.plot(times, values.mean(axis=1), ".-", color=BLUE, label="mean")
    axes.set(xlabel="time", ylabel=name, title="Simulated: no pattern lasts")
    axes.legend()


def _draw_simulation(axes: Axes, fit: Any, caveat: str) -> None:
    name = fit.match.species[0] if fit.match else fit.run.species[0]
    size = [fit.scale * float(side) for side in fit.run.grid.size]
    field = np.asarray(fit.run.final[name])
    draw_field(axes, field, size, name, interpolation="bicubic")
    _label_space(axes, fit)
    shown = fit.simulated_pattern and name == fit.run.species[0]
    kind = f", {fit.simulated_pattern}" if shown else ""
    length = f"{fit.simulated_wavelength:.4g} {fit.unit}".strip()
    axes.set_title(f"Simulated: wavelength {length}{kind}{caveat}")

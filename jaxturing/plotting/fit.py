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

_MOST_PERIODS = 32  # of a simulated line that are drawn


def fit_figure(fit: Any, pair: Any = None, caveat: str = "") -> Figure:
    """`pair` has a pattern's picture and its regrown twin. `caveat` follows the latter's title."""
    panels: list[Callable[[Axes, Any], None]] = [_draw_conditions] * bool(fit.conditions)
    if pair is not None:
        panels = [partial(_draw_picture, pair=pair)]
    measured = fit.measurement is not None and not panels
    if fit.simulated_wavelength and pair is not None:
        panels.append(partial(_draw_regrown, pair=pair, caveat=caveat))
    elif fit.simulated_wavelength:
        panels.append(partial(_draw_simulation, caveat=caveat))
    elif fit.run is not None:
        panels.append(_draw_course)
    panels.append(_draw_dispersion)
    panels += [_draw_camera] * (fit.camera is not None)
    if fit.match is not None and fit.match.observed is not None:
        panels += [_draw_residual, *[_draw_profile] * (fit.dim == 1 or len(panels) % 2 == 0)]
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


def _label_space(axes: Axes, unit: str, dim: int) -> None:
    unit = f" ({unit})" if unit else ""
    axes.set_xlabel(f"x{unit}")
    if dim > 1:
        axes.set_ylabel(f"y{unit}")


def draw_tones(axes: Axes, values: np.ndarray, pair: Any, unit: str) -> None:
    """On one scale of length and of grey for the picture and its twin."""
    low, high = np.nanquantile(pair.observed, [0.01, 0.99])
    if values.ndim == 1:
        draw_field(axes, values, pair.size, "value")
        axes.set_ylim(low - (high - low) / 8, high + (high - low) / 8)
    else:
        extent = (0, pair.size[0], 0, pair.size[1])
        axes.imshow(values.T, cmap="gray", vmin=low, vmax=high, origin="lower", extent=extent)
        axes.set_facecolor("#dde6ee")
    _label_space(axes, unit, values.ndim)


def _described(wavelength: float, unit: str, kind: str | None) -> str:
    return f"wavelength {wavelength:.4g} {unit}".strip() + (f", {kind}" if kind else "")


def _draw_picture(axes: Axes, fit: Any, pair: Any) -> None:
    draw_tones(axes, pair.observed, pair, fit.unit)
    axes.set_title(f"Observed\n{_described(fit.observed, fit.unit, fit.measurement.kind)}")


def _draw_regrown(axes: Axes, fit: Any, pair: Any, caveat: str) -> None:
    draw_tones(axes, pair.regrown, pair, fit.unit)
    how = "Regrown from noise" + ", through the fitted camera" * (fit.camera is not None)
    what = _described(fit.simulated_wavelength, fit.unit, fit.pictured_pattern)
    axes.set_title(f"{how}\n{what}{caveat}")


def _draw_camera(axes: Axes, fit: Any) -> None:
    camera, name = fit.camera, fit.match.species[0]
    levels = np.array(camera.levels) if camera.sign > 0 else 1 - np.array(camera.levels)
    axes.plot([0, 1], [0, 1][:: camera.sign], color=GREY, linestyle=":", label="linear")
    axes.plot(levels, camera.tones, ".-", color=BLUE, label="fitted")
    axes.set(xlabel=f"{name}, as a share of its range", ylabel="brightness, likewise")
    axes.set_title(f"Camera: blur {camera.blur:.2g} {fit.unit}".strip())
    axes.legend()


def _draw_profile(axes: Axes, fit: Any) -> None:
    """The pixel fit along the line that has most data."""
    match = fit.match
    line = (...,) if fit.dim == 1 else (..., match.weights.sum(axis=0).argmax())
    drawn = draw_field(axes, match.observed[line], match.size, "value")
    drawn.set(color=GREY, linestyle="none", marker=".", markersize=3, label="observed")
    fitted = np.where(match.weights > 0, match.fitted, np.nan)[line]
    axes.plot(drawn.get_xdata(), fitted, color=BLUE, label="fitted")
    axes.set_title("Pixel fit" + ", along one line" * (fit.dim > 1))
    _label_space(axes, fit.unit, 1)
    axes.margins(y=0.2)
    axes.legend(loc="upper right", ncols=2)


def _draw_residual(axes: Axes, fit: Any) -> None:
    match = fit.match
    residual = np.where(match.weights > 0, match.gain * (match.observed - match.fitted), np.nan)
    drawn = draw_field(axes, residual, match.size, match.species[0])
    if fit.dim > 1:
        reach = np.nanquantile(np.abs(residual), 0.995)
        drawn.set(cmap="RdBu_r", clim=(-reach, reach))
        axes.set_facecolor("0.85")
    axes.set_title(f"Observed less fitted: {match.misfit:.1%} (white noise {match.noise:.1%})")
    _label_space(axes, fit.unit, fit.dim)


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
    name, kind = fit.run.species[0], fit.simulated_pattern
    size = [fit.scale * float(side) for side in fit.run.grid.size]
    field = np.asarray(fit.run.final[name])
    if fit.dim == 1:
        share = min(_MOST_PERIODS * fit.simulated_wavelength / size[0], 1)
        cells = round(share * len(field))
        field, size = field[:cells], [size[0] * cells / len(field)]
    draw_field(axes, field, size, name, interpolation="bicubic")
    _label_space(axes, fit.unit, fit.dim)
    axes.set_title(f"Simulated: {_described(fit.simulated_wavelength, fit.unit, kind)}{caveat}")

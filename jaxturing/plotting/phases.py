"""Phase diagrams: what a model does across one or two parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxturing.plotting.figure import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, new_figure

_YELLOW = "#F0E442"
_WORD_COLOURS = {
    **dict.fromkeys(["stable", "uniform", "ok"], "#E4E4E4"),
    **dict.fromkeys(["turing", "spots", "patterned", "supercritical"], ORANGE),
    **dict.fromkeys(["hopf", "holes", "subcritical"], SKY),
    **dict.fromkeys(["wave", "stripes"], GREEN),
    **dict.fromkeys(["unstable", "blow-up", "fold"], RED),
    **dict.fromkeys(["neutral", "mixed", "out of steps"], PURPLE),
    **dict.fromkeys(["labyrinth", "transcritical", "function failed"], _YELLOW),
    **dict.fromkeys(["no state", "none"], "#A8A8A8"),
    "invalid": "#555555",
    "pending": "white",
}
_CONTOUR = "#333333"


class Layer(NamedTuple):
    """Values under a label. If there are `words`, the values index them."""

    label: str
    values: np.ndarray
    words: tuple[str, ...] = ()
    log: bool = False


def _style(shade: Layer, paleness: float = 0.15) -> tuple[dict[str, Any], list[Any]]:
    """How to colour a layer, and its entries in the legend."""
    if not shade.words:
        return {"cmap": "viridis"}, []
    colours = np.array([to_rgb(_WORD_COLOURS.get(word, BLUE)) for word in shade.words])
    colours += (1 - colours) * paleness
    key = [
        Patch(facecolor=tuple(colours[code]), edgecolor="grey", lw=0.5, label=shade.words[code])
        for code in np.unique(shade.values)
    ]
    return {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}, key


def _scale(axis: Layer) -> str:
    return "log" if axis.log and axis.values.min() > 0 else "linear"


def _edges(values: np.ndarray) -> np.ndarray:
    if values[0] == values[-1]:
        return values[0] + np.linspace(-0.05, 0.05, len(values) + 1) * (abs(values[0]) or 1)
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def map_figure(
    title: str,
    sides: Sequence[Layer],
    shade: Layer,
    wavelength: np.ndarray | None,
    boundary: Sequence[np.ndarray],
) -> Figure:
    """Cells with axes (x, y), or scattered points if there is no `wavelength` to contour."""
    figure, (x, y) = new_figure(7.4, 4.8), sides
    axes: Any = figure.subplots()
    axes.set(xlabel=x.label, ylabel=y.label, xscale=_scale(x), yscale=_scale(y), title=title)
    style, key = _style(shade)
    if wavelength is None:
        area = np.clip(40_000 / x.values.size, 3, 60)
        drawn = axes.scatter(x.values, y.values, area, shade.values, lw=0, rasterized=True, **style)
        axes.set_facecolor("#FAFAFA")
    else:
        corners = _edges(x.values), _edges(y.values)
        drawn = axes.pcolormesh(*corners, shade.values.T, rasterized=True, **style)
        key += _draw_contours(axes, x.values, y.values, wavelength)
    for line in boundary:
        axes.plot(*line.T, color="black", lw=1.8)
    key += [Line2D([], [], color="black", lw=1.8, label="Turing boundary")] * bool(boundary)
    if not shade.words:
        figure.colorbar(drawn, ax=axes, label=shade.label)
    if key:
        name = shade.label if shade.words else None
        figure.legend(handles=key, loc="outside right center", title=name, frameon=False)
    return figure


def _draw_contours(axes: Axes, x: np.ndarray, y: np.ndarray, wavelength: np.ndarray) -> list[Any]:
    known = wavelength[np.isfinite(wavelength)]
    if known.size < 4 or np.ptp(known) <= 1e-6 * known.max():
        return []
    # Wavelengths can diverge at an edge, which would take all of an even spacing's levels.
    low, high = np.percentile(known, [1, 97])
    if high > 8 * low:
        levels = np.unique([float(f"{level:.2g}") for level in np.geomspace(low, high, 7)])
    else:
        levels = np.asarray(MaxNLocator(7).tick_values(low, high))
    levels = levels[(levels > known.min()) & (levels < known.max())]
    if not levels.size:
        return []
    contours = axes.contour(x, y, wavelength.T, levels, colors=_CONTOUR, linewidths=0.7)
    axes.clabel(contours, fmt="%g", fontsize=8)
    return [Line2D([], [], color=_CONTOUR, lw=0.7, label="linear wavelength")]


def line_figure(title: str, x: Layer, shade: Layer, curves: Sequence[Layer]) -> Figure:
    """A panel for each curve, over bands that show the words of `shade`."""
    figure, order = new_figure(7.4, 1 + 1.8 * len(curves)), np.argsort(x.values)
    panels = figure.subplots(len(curves), sharex=True)
    style, key = _style(shade, paleness=0.45)
    along, bands = x.values[order], shade.values[None, order]
    for axes, curve in zip(panels, curves, strict=True):
        axes.set(xscale=_scale(x), ylabel=curve.label)
        axes.plot(along, curve.values[order], ".-" if len(along) <= 60 else "-", color="black")
        limits = axes.get_ylim()
        axes.pcolormesh(_edges(along), limits, bands, zorder=0, rasterized=True, **style)
        if limits[0] < 0 < limits[1]:
            axes.axhline(0, color=_CONTOUR, lw=0.5)
        axes.set(xlim=_edges(along)[[0, -1]], ylim=limits)
    panels[0].set_title(title)
    panels[-1].set_xlabel(x.label)
    figure.legend(handles=key, loc="outside right center", title=shade.label, frameon=False)
    return figure

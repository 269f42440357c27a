"""Phase diagrams: what a model does across one or two parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from jaxturing.plotting.figure import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, new_figure

_YELLOW = "#F0E442"
WORD_COLOURS = {
    **dict.fromkeys(["stable", "uniform", "ok"], "#E4E4E4"),
    **dict.fromkeys(["turing", "spots", "patterned", "supercritical"], ORANGE),
    **dict.fromkeys(["holes", "subcritical"], BLUE),
    "hopf": SKY,
    **dict.fromkeys(["wave", "stripes"], GREEN),
    **dict.fromkeys(["unstable", "blow-up", "fold"], RED),
    **dict.fromkeys(["neutral", "mixed", "out of steps"], PURPLE),
    **dict.fromkeys(["labyrinth", "no prediction", "transcritical", "function failed"], _YELLOW),
    **dict.fromkeys(["no state", "none"], "#A8A8A8"),
    "invalid": "#555555",
    "pending": "white",
}
_CONTOUR = "#333333"
_BOUNDARY: dict[str, Any] = {"color": "black", "lw": 1.8}


class Layer(NamedTuple):
    """Values under a label. If there are `words`, the values index them."""

    label: str
    values: np.ndarray
    words: tuple[str, ...] = ()
    log: bool = False


class Lines(NamedTuple):
    """The wavelength at each (x, y), and the curves of the Turing boundary."""

    x: np.ndarray
    y: np.ndarray
    wavelength: np.ndarray
    boundary: Sequence[np.ndarray]


def _style(shade: Layer, paleness: float = 0.15) -> tuple[dict[str, Any], list[Any]]:
    """How to colour a layer, and its entries in the legend."""
    if not shade.words:
        return {"cmap": "viridis"}, []
    colours = np.array([to_rgb(WORD_COLOURS.get(word, BLUE)) for word in shade.words])
    colours += (1 - colours) * paleness
    key = [
        Patch(facecolor=tuple(colours[code]), edgecolor="grey", lw=0.5, label=shade.words[code])
        for code in np.unique(shade.values)
    ]
    return {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}, key


def _set_side(axes: Axes, name: str, side: Layer) -> None:
    axes.set(**{f"{name}label": side.label})
    if side.log and side.values.min() > 0:
        axes.set(**{f"{name}scale": "log"})
        if 3 < side.values.max() / side.values.min() < 1e3:
            axis = getattr(axes, f"{name}axis")
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")


def _edges(values: np.ndarray) -> np.ndarray:
    if values[0] == values[-1]:
        return values[0] + np.linspace(-0.05, 0.05, len(values) + 1) * (abs(values[0]) or 1)
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def map_figure(
    title: str,
    sides: Sequence[Layer],
    shade: Layer,
    lines: Lines | None = None,
    doubtful: np.ndarray | None = None,
) -> Figure:
    """Cells with axes (x, y), of which the `doubtful` are veiled; with no `lines`, points."""
    figure, (x, y) = new_figure(7.4, 4.8), sides
    axes: Any = figure.subplots()
    axes.set_title(title)
    _set_side(axes, "x", x)
    _set_side(axes, "y", y)
    style, key = _style(shade)
    if lines is None:
        area = np.clip(40_000 / x.values.size, 3, 60)
        drawn = axes.scatter(x.values, y.values, area, shade.values, rasterized=True, **style)
        drawn.set(edgecolor="grey", linewidth=area / 100)
    else:
        corners = _edges(x.values), _edges(y.values)
        drawn = axes.pcolormesh(*corners, shade.values.T, rasterized=True, **style)
        if doubtful is not None and doubtful.any():
            veil = np.ma.masked_equal(doubtful.T, 0)
            axes.pcolormesh(*corners, veil, cmap=ListedColormap([(1, 1, 1, 0.5)]), rasterized=True)
            key.append(Patch(visible=False, label="pale: far from onset"))
        key += _draw_contours(axes, lines.x, lines.y, lines.wavelength)
        for line in lines.boundary:
            axes.plot(*line.T, **_BOUNDARY)
        key += [Line2D([], [], label="Turing boundary", **_BOUNDARY)] * bool(lines.boundary)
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
    _set_side(panels[-1], "x", x)
    style, key = _style(shade, paleness=0.45)
    along, bands = x.values[order], shade.values[None, order]
    for axes, curve in zip(panels, curves, strict=True):
        axes.set_ylabel(curve.label)
        axes.plot(along, curve.values[order], ".-" if len(along) <= 60 else "-", color="black")
        known = curve.values[np.isfinite(curve.values)]
        if known.size and 0 < 30 * known.min() < known.max():
            axes.set_yscale("log")
        limits = axes.get_ylim()
        axes.pcolormesh(_edges(along), limits, bands, zorder=0, rasterized=True, **style)
        if limits[0] < 0 < limits[1]:
            axes.axhline(0, color=_CONTOUR, lw=0.5)
        axes.set(xlim=_edges(along)[[0, -1]], ylim=limits)
    panels[0].set_title(title)
    figure.legend(handles=key, loc="outside right center", title=shade.label, frameon=False)
    return figure

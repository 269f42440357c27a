"""An observation beside the evidence for its wavelength."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from jaxturing.plotting.figure import BLUE, COLOURS, GREY, ORANGE, RED

if TYPE_CHECKING:
    from jaxturing.observation import Measurement

_MOST_PIXELS = 1500  # along a side; more cannot be seen
_MOST_PERIODS, _CLOSE_UP_PERIODS = 64, 10
_MOST_GROUPS = len(COLOURS)


def draw_measurement(result: "Measurement", picture: Axes, spectrum: Axes) -> None:
    layout = result.observation.layout
    parts = dict(list(result.groups.items())[:_MOST_GROUPS]) or {"": result}
    if layout == "list":
        _draw_list(result, picture, spectrum)
    elif layout == "grid":
        _draw_grid(result, picture)
        _draw_spectra(parts, spectrum)
    else:
        (_draw_points if layout == "points" else _draw_transects)(parts, picture)
        _draw_bar(result, picture)
        _draw_spectra(parts, spectrum)
    name = Path(result.observation.source).name
    # Matplotlib would read a pair of dollar signs as mathematics.
    title = f"{name}: {result.kind}" if result.kind else name
    picture.set_title(title, loc="left", parse_math=False)
    spectrum.set_title(f"wavelength {result}", loc="left", parse_math=False)


def _draw_grid(result: "Measurement", axes: Axes) -> None:
    field = np.asarray(result.field)
    field = field[:, :, field.shape[2] // 2] if field.ndim == 3 else field
    steps = np.array(result.spacing[:2])
    sides = steps * field.shape
    _show(axes, field, steps, np.zeros(2))
    axes.set(xlabel=f"x ({result.unit})", ylabel=f"y ({result.unit})")
    tall, wide = sides[1] > 3 * sides[0], sides[0] > 3 * sides[1]
    if sides.max() < (_MOST_PERIODS / 2 if tall or wide else _MOST_PERIODS) * result.wavelength:
        _draw_bar(result, axes)
        return

    # The bar would be too short to see: it goes on a close-up of the middle.
    size = np.ceil(min(_CLOSE_UP_PERIODS * result.wavelength, sides.min()) / steps).astype(int)
    size = np.minimum(size, field.shape)
    corner = (field.shape - size) // 2
    ratio = sides.max() / sides.min()
    if tall:
        bounds = (1 + 0.06 * ratio, 0.1, 0.8 * ratio, 0.8)
        axes.set(anchor="W", xticks=[0, float(f"{sides[0]:.3g}")], xlim=(0, sides[0]))
    elif wide:
        bounds = (0.25, -0.62 * ratio, 0.5, 0.5 * ratio)
        axes.set(anchor="N")
    else:
        width, height = 0.45 * sides.min() / sides
        bounds = (0.02, 0.02, width, height)
    close_up = axes.inset_axes(bounds, xticks=[], yticks=[], in_layout=False)
    part = field[corner[0] : corner[0] + size[0], corner[1] : corner[1] + size[1]]
    _show(close_up, part, steps, corner * steps)
    close_up.spines[:].set(color=ORANGE, linewidth=2)
    axes.add_patch(Rectangle(corner * steps, *(size * steps), fill=False, color=ORANGE, lw=1.5))
    _draw_bar(result, close_up)


def _show(axes: Axes, field: np.ndarray, steps: np.ndarray, corner: np.ndarray) -> None:
    (left, bottom), (right, top) = corner, corner + field.shape * steps
    # Means of blocks, since skipping pixels would draw a fine pattern as a coarse one.
    for axis, n in enumerate(field.shape):
        edges = np.arange(0, n, -(-n // _MOST_PIXELS))
        counts = np.expand_dims(np.diff(edges, append=n), 1 - axis)
        field = np.add.reduceat(field, edges, axis) / counts
    seen = field[np.isfinite(field)]
    low, high = np.percentile(seen, [0.5, 99.5]) if seen.size else (0, 1)
    axes.set_facecolor("#f3dfb0")  # shows through where data are missing
    extent = (left, right, bottom, top)
    axes.imshow(field.T, "gray", vmin=low, vmax=high, origin="lower", extent=extent)


def _draw_transects(parts: dict[str, "Measurement"], axes: Axes) -> None:
    for part, colour in zip(parts.values(), COLOURS, strict=False):
        values = np.asarray(part.field)
        axes.plot(part.spacing[0] * np.arange(values.size), values, color=colour, linewidth=0.7)
        axes.set(xlabel=f"distance ({part.unit})", ylabel="value")
    axes.margins(x=0, y=0.15)


def _draw_points(parts: dict[str, "Measurement"], axes: Axes) -> None:
    count = sum(len(np.asarray(part.observation.points)) for part in parts.values())
    for part, colour in zip(parts.values(), COLOURS, strict=False):
        x, y = np.asarray(part.observation.points).T
        axes.scatter(x, y, s=np.clip(5000 / count, 0.3, 16), color=colour, linewidths=0)
        axes.set(xlabel=f"x ({part.unit})", ylabel=f"y ({part.unit})", aspect="equal")


def _draw_bar(result: "Measurement", axes: Axes) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    start, level = left + 0.04 * (right - left), bottom + 0.06 * (top - bottom)
    outline = [patheffects.withStroke(linewidth=7, foreground="white")]
    end = start + result.wavelength
    axes.plot(
        [start, end], [level, level], color=RED, linewidth=4, solid_capstyle="butt",
        path_effects=outline, scalex=False, scaley=False,
    )  # fmt: skip
    axes.annotate(
        f"{result.wavelength:.3g} {result.unit}".replace("e+0", "e"), (end, level), (5, 0),
        textcoords="offset points", va="center", color=RED, fontweight="bold", fontsize="small",
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5},
    )  # fmt: skip


def _draw_spectra(parts: dict[str, "Measurement"], axes: Axes) -> None:
    alone = len(parts) == 1
    for (label, part), colour in zip(parts.items(), COLOURS, strict=False):
        curves = part._curves
        assert curves is not None
        axes.loglog(
            curves.wavelength, curves.power, color=colour, linewidth=1, label=label or "spectrum"
        )
        axes.loglog(curves.wavelength, curves.background, "--", color=GREY, label="background")
        axes.axvline(part.wavelength, color=RED if alone else colour, linewidth=1)
        for peak in part.peaks if alone else ():
            height = np.interp(peak.wavelength, curves.wavelength[::-1], curves.power[::-1])
            main = peak is part.peaks[0]
            shade = RED if main else ORANGE
            role = "main peak" if main else "other peak" if peak.significant else "not significant"
            fill = shade if peak.significant else "white"
            axes.plot(peak.wavelength, height, "o", color=shade, markerfacecolor=fill, label=role)
            if not main:
                axes.annotate(
                    f"{peak.wavelength:.4g}", (peak.wavelength, height), (0, 9),
                    textcoords="offset points", ha="center", fontsize="small",
                )  # fmt: skip
        points = part.observation.layout == "points"
        axes.set(
            xlabel=f"wavelength ({part.unit})",
            ylabel="structure factor" if points else "power (relative)",
        )
    axes.margins(y=0.1)
    shortest, longest = axes.get_xlim()
    axes.xaxis.set_major_locator(
        ticker.LogLocator(subs=(1, 2, 5) if longest < 500 * shortest else (1,))
    )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    axes.legend(once.values(), once.keys(), fontsize="small", frameon=False)


def _draw_list(result: "Measurement", rows: Axes, histogram: Axes) -> None:
    values = np.asarray(result.observation.wavelengths)
    label = f"wavelength ({result.unit})"
    if 0 < len(result.groups) <= 30:
        parts = result.groups.values()
        rows.errorbar(
            [part.wavelength for part in parts], list(result.groups),
            xerr=[part.uncertainty for part in parts], fmt="o", color=BLUE,
        )  # fmt: skip
        rows.axvline(result.wavelength, color=RED)
        rows.set(xlabel=label)
    else:
        size = np.clip(3000 / values.size, 2, 25)
        rows.scatter(np.arange(values.size) + 1, values, s=size, color=BLUE, linewidths=0)
        rows.axhline(result.wavelength, color=RED)
        rows.set(xlabel="row", ylabel=label)
    histogram.hist(values, bins=int(np.clip(2 * values.size**0.4, 5, 60)), color=BLUE, alpha=0.7)
    low, high = result.wavelength - result.uncertainty, result.wavelength + result.uncertainty
    histogram.axvspan(low, high, color=RED, alpha=0.25, linewidth=0)
    histogram.axvline(result.wavelength, color=RED)
    histogram.set(xlabel=label, ylabel="rows")

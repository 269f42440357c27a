"""A wavelength from place to place, and from frame to frame."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxturing.plotting.figure import BLUE, GREY, ORANGE, new_figure
from jaxturing.plotting.measurement import NO_DATA, draw_picture, pixel_extent

if TYPE_CHECKING:
    from jaxturing.observation.map_result import WavelengthMap
    from jaxturing.observation.series import WavelengthSeries

_STROKES = 24  # along the longer side, which show the direction of the crests
_LEAST_RANGE = 0.05  # of the wavelength: a narrower colour scale would show only noise


def map_figure(result: "WavelengthMap") -> Figure:
    (dx, dy), shape = result.measurement.spacing, result._source_shape
    ratio = shape[1] * dy / (shape[0] * dx)
    if ratio < 0.4:
        figure = new_figure(10.5, 3 * (1 + max(8 * ratio, 0.7)))
    else:
        figure = new_figure(3 * (1.4 + max(3.4 / max(ratio, 1), 1.2)), 1 + 3.4 * min(ratio, 1))
    source, lengths, angles = figure.subplots(*((3, 1) if ratio < 0.4 else (1, 3)))
    extent = pixel_extent(result._placement, shape)
    draw_picture(source, result._picture, extent, dy / dx)
    name = Path(result.measurement.observation.source).name
    source.set_title(name, loc="left", parse_math=False)

    low, middle, high = np.nanpercentile(result.wavelength, (1, 50, 99))
    limits = min(low, middle * (1 - _LEAST_RANGE)), max(high, middle * (1 + _LEAST_RANGE))
    for axes, title, values, colours, (bottom, top), label, ticks in (
        (lengths, "wavelength", result.wavelength, "viridis", limits, result.unit, None),
        (angles, "orientation of the crests", result.orientation, "twilight", (0, 180),
         "degrees from the horizontal", range(0, 181, 45)),
    ):  # fmt: skip
        image = axes.imshow(
            values.T, colours, vmin=bottom, vmax=top, origin="lower", extent=extent,
            aspect=dy / dx, interpolation="nearest",
        )  # fmt: skip
        bar = figure.colorbar(
            image, ax=axes, ticks=ticks, fraction=0.05, aspect=25 * min(ratio + 0.2, 1)
        )
        bar.set_label(label, parse_math=False)
        axes.set(xlabel="x (px)", facecolor=NO_DATA)
        axes.set_title(title, loc="left")
    if np.isnan(result.orientation).all():
        angles.text(0.5, 0.5, "no bands", ha="center", color=GREY, transform=angles.transAxes)
    angles.add_collection(_strokes(result.orientation, extent, dy / dx), autolim=False)
    return figure


def _strokes(orientation: np.ndarray, extent: tuple[float, ...], aspect: float) -> LineCollection:
    from matplotlib import patheffects

    (left, right, bottom, top), step = extent, max(max(orientation.shape) // _STROKES, 1)
    i, j = np.mgrid[tuple(slice(step // 2, n, step) for n in orientation.shape)].reshape(2, -1)
    cell = np.array([right - left, top - bottom]) / orientation.shape
    centres = (np.c_[i, j] + 0.5) * cell + (left, bottom)
    angle = np.radians(orientation[i, j])
    arms = 0.35 * step * cell[0] * np.c_[np.cos(angle), np.sin(angle) * np.sign(cell[1]) / aspect]
    lines = np.stack([centres - arms, centres + arms], axis=1)[np.isfinite(angle)]
    outline = [patheffects.withStroke(linewidth=2.2, foreground="white")]
    return LineCollection(list(lines), colors="black", linewidths=1, path_effects=outline)


def series_figure(result: "WavelengthSeries") -> Figure:
    figure = new_figure(10.5, 7.2)
    places = figure.subplot_mosaic("ps;tt", height_ratios=(3, 2))
    result.measurement.draw(places["p"], places["s"])
    axes, x = places["t"], result.frames if result.times is None else result.times
    doubted = np.array([remark is not None for remark in result.remarks])
    for chosen, colour, label in (
        (~doubted, BLUE, "measured"),
        (doubted, ORANGE, "with a warning"),
    ):
        if (chosen := chosen & np.isfinite(result.wavelength)).any():
            axes.errorbar(
                x[chosen], result.wavelength[chosen], result.uncertainty[chosen], fmt="o",
                markersize=3, linewidth=1, color=colour, label=label,
            )  # fmt: skip
    if (none := np.isnan(result.wavelength)).any():
        foot, frame = np.full(none.sum(), 0.04), axes.get_xaxis_transform()
        axes.plot(x[none], foot, "x", color=GREY, markersize=4, transform=frame, label="no pattern")
    if doubted.any():
        axes.legend(fontsize="small", frameon=False)
    axes.margins(y=0.15)
    axes.set_xlabel("frame" if result.times is None else "time")
    axes.set_ylabel(f"wavelength ({result.unit})", parse_math=False)
    return figure

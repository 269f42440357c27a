"""An observation beside the evidence for its wavelength."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from PIL import Image

from jaxturing.plotting.figure import BLUE, COLOURS, GREY, ORANGE, RED, SKY

if TYPE_CHECKING:
    from jaxturing.observation import Measurement
    from jaxturing.observation.data import Placement

NO_DATA = "#f3dfb0"  # shows through where data are missing
Extent = tuple[float, float, float, float]
_MOST_PIXELS = 1200  # along a side; more cannot be seen
_MOST_PERIODS, _CLOSE_UP_PERIODS = 64, 10
_OUTLINE_POINTS = 400  # along a side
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
        _draw_bar(result, picture, _length_of_one(next(iter(parts.values()))))
        _draw_spectra(parts, spectrum)
    name = Path(result.observation.source).name
    # Matplotlib would read a pair of dollar signs as mathematics.
    title = f"{name}: {result.kind}" if result.kind else name
    picture.set_title(title, loc="left", parse_math=False)
    found = np.isfinite(result.wavelength)
    spectrum.set_title(
        f"wavelength {result}" if found else "no pattern", loc="left", parse_math=False
    )


def pixel_extent(
    placement: "Placement", shape: Sequence[int], corner: Any = (0, 0), height: int | None = None
) -> Extent:
    """The edges of a field, or of a part at `corner` of one so high, in the numbers of `--crop`."""
    left, first = placement.start[0] + corner[0], placement.start[1]
    bottom, top = corner[1], corner[1] + shape[1]
    if placement.from_top:
        bottom, top = ((height or shape[1]) - edge for edge in (bottom, top))
    return left, left + shape[0], first + bottom, first + top


def _draw_grid(result: "Measurement", axes: Axes) -> None:
    field, seen = np.asarray(result.field), result.observation
    field = field[:, :, field.shape[2] // 2] if field.ndim == 3 else field
    if seen.colours is not None and seen.colours.dtype == np.uint8 and not np.isnan(field).any():
        field = seen.colours
    steps, shape = np.array(result.spacing[:2]), np.array(field.shape[:2])
    sides, extent = steps * shape, pixel_extent(seen.placement, field.shape)
    draw_picture(axes, field, extent, steps[1] / steps[0])
    middle = shape // 2
    if result.region is not None:
        middle = _draw_region(axes, result.region, extent)
    tall, wide = sides[1] > 3 * sides[0], sides[0] > 3 * sides[1]
    if result.unit != "px" and not tall:
        scales = (lambda x: (x - extent[0]) * steps[0], lambda x: x / steps[0] + extent[0])
        axes.secondary_xaxis("top", functions=scales).set_xlabel(result.unit, parse_math=False)
    if (
        not sides.max()
        >= (_MOST_PERIODS / 2 if tall or wide else _MOST_PERIODS) * result.wavelength
    ):
        _draw_bar(result, axes, steps[0])
        return

    # The bar would be too short to see: it goes on a close-up of the pattern.
    size = np.ceil(min(_CLOSE_UP_PERIODS * result.wavelength, sides.min()) / steps).astype(int)
    size = np.minimum(size, shape)
    corner = np.clip(middle - size // 2, 0, shape - size)
    ratio = sides.max() / sides.min()
    if tall:
        bounds = (1 + 0.06 * ratio, 0.1, 0.8 * ratio, 0.8)
        axes.set(anchor="W", xticks=extent[:2])
    elif wide:
        bounds = (0.25, -0.62 * ratio, 0.5, 0.5 * ratio)
        axes.set(anchor="N")
    else:
        width, height = 0.45 * sides.min() / sides
        across, up = np.where(middle < 0.45 * shape, 0.98 - np.array([width, height]), 0.02)
        bounds = (across, up, width, height)
    close_up = axes.inset_axes(bounds, xticks=[], yticks=[], in_layout=False)
    part = field[corner[0] : corner[0] + size[0], corner[1] : corner[1] + size[1]]
    left, right, bottom, top = edges = pixel_extent(seen.placement, size, corner, shape[1])
    draw_picture(close_up, part, edges, steps[1] / steps[0])
    close_up.set(xlabel="", ylabel="")
    close_up.spines[:].set(color=ORANGE, linewidth=2)
    frame = Rectangle((left, bottom), right - left, top - bottom, fill=False, color=ORANGE, lw=1.5)
    axes.add_patch(frame)
    _draw_bar(result, close_up, steps[0])


def draw_picture(axes: Axes, field: np.ndarray, extent: Extent, aspect: float) -> None:
    """Values in grey, or bytes of red, green and blue along a last axis."""
    axes.set(facecolor=NO_DATA, xlabel="x (px)", ylabel="y (px)")
    # Means of blocks, since skipping pixels would draw a fine pattern as a coarse one.
    across, up = (-(-n // _MOST_PIXELS) for n in field.shape[:2])
    if field.ndim == 3:
        small = Image.fromarray(np.ascontiguousarray(field.swapaxes(0, 1))).reduce((across, up))
        axes.imshow(np.asarray(small), origin="lower", extent=extent, aspect=aspect)
        return
    field = np.asarray(Image.fromarray(_within_one(field)).reduce((up, across)))
    seen = field[np.isfinite(field)]
    low, high = np.percentile(seen, [0.5, 99.5]) if seen.size else (0, 1)
    axes.imshow(field.T, "gray", vmin=low, vmax=high, origin="lower", extent=extent, aspect=aspect)


def _within_one(field: np.ndarray) -> np.ndarray:
    """So that single precision keeps the contrast, whatever the values' size and offset."""
    low, high = (extreme.reduce(field, axis=None) / 2 for extreme in (np.fmin, np.fmax))
    return np.ascontiguousarray((field - (low + high)) / (high - low or 1), np.float32)


def _draw_region(axes: Axes, region: np.ndarray, extent: Extent) -> np.ndarray:
    """Outline it, and return the place that lies deepest inside."""
    from scipy import ndimage

    step = -(-max(region.shape) // _OUTLINE_POINTS)
    inside = np.pad(region[step // 2 :: step, step // 2 :: step], 1)
    x, y = (
        np.r_[start, np.linspace(start, end, 2 * n - 3)[1::2], end]
        for (start, end), n in zip((extent[:2], extent[2:]), inside.shape, strict=True)
    )
    if inside.any():
        outline = axes.contour(x, y, 1.0 * inside.T, [0.5], colors=SKY, linewidths=1.5)
        outline.set_path_effects([patheffects.withStroke(linewidth=3, foreground="black")])
        axes.set(xlim=extent[:2], ylim=extent[2:])
        axes.set_xlabel("x (px); measured within the blue line")
    depth = ndimage.distance_transform_edt(inside)
    return (np.array(np.unravel_index(depth.argmax(), depth.shape)) - 1) * step


def _draw_transects(parts: dict[str, "Measurement"], axes: Axes) -> None:
    for part, colour in zip(parts.values(), COLOURS, strict=False):
        values, placement = np.asarray(part.field), part.observation.placement
        place = placement.start[0] + placement.step * np.arange(values.size)
        axes.plot(place, values, color=colour, linewidth=0.7)
    axes.margins(x=0, y=0.15)
    axes.set_ylabel("value")
    axes.set_xlabel(f"position ({_own_unit(part)})", parse_math=False)


def _length_of_one(result: "Measurement") -> float:
    """The length of one of the numbers that `--crop` takes, for a transect or points."""
    return (result.spacing or (1.0,))[0] / result.observation.placement.step


def _own_unit(result: "Measurement") -> str:
    length = _length_of_one(result)
    return result.unit if math.isclose(length, 1) else f"1 = {length:.4g} {result.unit}"


def _draw_points(parts: dict[str, "Measurement"], axes: Axes) -> None:
    count = sum(len(np.asarray(part.observation.points)) for part in parts.values())
    for part, colour in zip(parts.values(), COLOURS, strict=False):
        placement = part.observation.placement
        x, y = (np.asarray(part.observation.points) * placement.step + placement.start[:2]).T
        axes.scatter(x, y, s=np.clip(5000 / count, 0.3, 16), color=colour, linewidths=0)
    axes.set_aspect("equal")
    axes.set_xlabel(f"x ({_own_unit(part)})", parse_math=False)
    axes.set_ylabel(f"y ({_own_unit(part)})", parse_math=False)


def _draw_bar(result: "Measurement", axes: Axes, length_of_one: float) -> None:
    if np.isnan(result.wavelength):
        return
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    start, level = left + 0.04 * (right - left), bottom + 0.06 * (top - bottom)
    outline = [patheffects.withStroke(linewidth=7, foreground="white")]
    end = start + result.wavelength / length_of_one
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
    if any(part._curves is None for part in parts.values()):
        axes.text(0.5, 0.5, "flat, or a smooth slope", ha="center", color=GREY)
        axes.set(xticks=[], yticks=[])
        return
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

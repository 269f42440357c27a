"""Pictures of simulated fields."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from jaxturing.errors import InputError
from jaxturing.plotting.figure import BLUE, COLOURS, new_figure
from jaxturing.storage.files import PathLike, atomic_write, check_writable

_MOST_COLUMNS = 4
_MOST_GIF_FRAMES = 300


class Extent(NamedTuple):
    """Each axis's length at each frame, and whether the first is a radius."""

    sizes: np.ndarray
    radial: bool = False

    def label(self, axes: Axes) -> None:
        axes.set_xlabel("r" if self.radial else "x")


def draw_field(axes: Axes, field: Any, size: Sequence[float], label: str, **style: Any) -> Any:
    """A profile in 1D, a map in 2D, the middle slice in 3D. Returns the line or the image."""
    field = np.asarray(field)
    axes.set_xlabel("x")
    if field.ndim == 1:
        x = (np.arange(len(field)) + 0.5) * size[0] / len(field)
        axes.set(ylabel=label, xlim=(0, size[0]))
        return axes.plot(x, field, color=BLUE)[0]
    extent = (0, size[0], 0, size[1])
    image = axes.imshow(_plane(field).T, origin="lower", extent=extent, cmap="viridis", **style)
    axes.set_ylabel("y")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)), label=label)
    return image


def _plane(field: np.ndarray) -> np.ndarray:
    return field[..., field.shape[2] // 2] if field.ndim == 3 else field


def draw_history(axes: Axes, times: np.ndarray, frames: Any, length: Any, label: str) -> None:
    """A 1D field against space and time. The `length` may be one for each frame."""
    frames = np.asarray(frames)
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    lengths = np.interp(edges, times, np.broadcast_to(length, times.shape))
    x = np.outer(lengths, np.linspace(0, 1, frames.shape[1] + 1))
    mesh = axes.pcolormesh(x, edges[:, None] + 0 * x, frames, cmap="viridis", rasterized=True)
    axes.set(xlabel="x", ylabel="time")
    axes.figure.colorbar(mesh, ax=axes, label=label)


def run_figure(title: str, times: np.ndarray, fields: Mapping[str, Any], extent: Extent) -> Figure:
    if not (size := extent.sizes[-1].tolist()):
        figure = new_figure(6, 3.6)
        axes = figure.subplots()
        for index, (name, values) in enumerate(fields.items()):
            axes.plot(times, values, label=name, color=COLOURS[index % len(COLOURS)])
        axes.set(xlabel="time", ylabel="value", title=title)
        axes.legend()
        return figure
    columns = min(len(fields), _MOST_COLUMNS)
    rows, line = -(-len(fields) // columns), len(size) == 1
    height = 5.2 if line else 0.9 + 3.2 * float(np.clip(size[1] / size[0], 0.25, 1.5))
    figure = new_figure(4.8 * columns, height * rows)
    grid = figure.add_gridspec(
        rows * (1 + line), columns, height_ratios=[2, 1] * rows if line else None
    )
    for index, (name, frames) in enumerate(fields.items()):
        row, column = divmod(index, columns)
        if line:
            axes = figure.add_subplot(grid[2 * row, column])
            draw_history(axes, times, frames, extent.sizes[:, 0], name)
            extent.label(axes)
        axes = figure.add_subplot(grid[2 * row + 1 if line else row, column])
        draw_field(axes, frames[-1], size, name)
        extent.label(axes)
    where = f", z = {size[2] / 2:g}" if len(size) == 3 else ""
    figure.suptitle(f"{title} at t = {times[-1]:g}{where}")
    return figure


def check_animation_path(path: PathLike, overwrite: bool) -> Path:
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"cannot write an animation to {path}. End its name in .gif.")
    return check_writable(path, overwrite)


def write_animation(
    path: PathLike,
    name: str,
    times: np.ndarray,
    frames: Any,
    extent: Extent,
    overwrite: bool,
) -> None:
    """A GIF on one colour scale throughout. A long run is thinned to 300 evenly spread frames."""
    check_animation_path(path, overwrite)
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_GIF_FRAMES).round().astype(int))
    low, high = min(np.nanmin(frames[i]) for i in shown), max(np.nanmax(frames[i]) for i in shown)
    size = extent.sizes.max(axis=0)
    figure = new_figure(5, 4)
    canvas, axes = FigureCanvasAgg(figure), figure.subplots()
    artist = draw_field(axes, frames[0], size, name, vmin=low, vmax=high)
    extent.label(axes)
    axes.set_autoscale_on(False)
    if len(size) == 1 and high > low:
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    pictures = []
    for index in shown:
        frame, now = np.asarray(frames[index]), extent.sizes[index]
        if len(size) == 1:
            artist.set_data((np.arange(len(frame)) + 0.5) * now[0] / len(frame), frame)
        else:
            artist.set(data=_plane(frame).T, extent=(0, now[0], 0, now[1]))
        axes.set_title(f"t = {times[index]:.5g}")
        canvas.draw()
        figure.set_layout_engine("none")  # the axes must not jump as the title changes
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with atomic_write(path, overwrite) as temporary:
        pictures[0].save(temporary, save_all=True, append_images=pictures[1:], duration=120, loop=0)

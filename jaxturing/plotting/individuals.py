"""Pictures of the individual-based model: numbers, densities and the structure factor."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from jaxturing.plotting.figure import BLUE, GREY, RED, new_figure

BySpecies = Mapping[str, np.ndarray]
COLOUR = {"prey": BLUE, "predator": RED}
_SHADES = {"prey": "Blues", "predator": "Oranges"}


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)


def draw_counts(axes: Axes, counts: BySpecies, mean_field: Mapping[str, float]) -> None:
    """The numbers alive against time, on a logarithmic scale if they burst."""
    for name, values in counts.items():
        axes.plot(values, color=COLOUR[name], linewidth=0.9, label=name)
        axes.axhline(mean_field[name], color=COLOUR[name], linestyle="--", linewidth=0.9)
    axes.plot([], [], color=GREY, linestyle="--", linewidth=0.9, label="mean field")
    every = np.concatenate(list(counts.values()))
    if np.nanmax(every) > 10 * max(np.nanmin(every), 1):
        axes.set_yscale("log")
    axes.set(xlabel="step", ylabel="individuals", xmargin=0)
    _legend(axes)


def draw_profiles(axes: Axes, density: BySpecies, size: float) -> None:
    """Both species along the ring, each over its own mean: their numbers can differ greatly."""
    for name, values in density.items():
        edges = np.linspace(0, size, len(values) + 1)
        axes.stairs(values / values.mean(), edges, color=COLOUR[name], label=name, baseline=None)
    axes.set(xlabel="x", ylabel="density / its mean", xlim=(0, size), ylim=(0, None))
    _legend(axes)


def draw_map(axes: Axes, name: str, values: np.ndarray, size: float, height: float) -> None:
    """`values` (x, y or time), relative to their mean. Faint colonies show beside dense ones."""
    image = axes.imshow(
        values.T,
        origin="lower",
        extent=(0, size, 0, height),
        aspect="auto",
        cmap=_SHADES[name],
        norm=PowerNorm(0.5, 0, max(2, np.nanquantile(values, 0.998))),
    )
    axes.figure.colorbar(image, ax=axes, label=f"{name} density / its mean")
    axes.set_xlabel("x")


def _draw_structure(axes: Axes, structure: BySpecies) -> None:
    if np.isnan(structure["prey"]).all():
        axes.text(0.5, 0.5, "A species died out:\nno structure factor.", ha="center", va="center")
        axes.set_axis_off()
        return
    for name, values in structure.items():
        peak = int(values.argmax()) + 1
        label = f"{name}: $q_M$ = {peak}"
        axes.loglog(np.arange(1, len(values) + 1), values, color=COLOUR[name], lw=0.9, label=label)
        axes.plot(peak, values.max(), "o", color=COLOUR[name])
    axes.set(xlabel="q (waves a side)", ylabel="structure factor")
    _legend(axes)


def individuals_figure(
    title: str,
    counts: BySpecies,
    mean_field: Mapping[str, float],
    times: np.ndarray,
    density: BySpecies,
    size: float,
    structure: BySpecies,
) -> Figure:
    """One realisation. `density` has axes (time, x[, y]), and is NaN at times not reached."""
    reached = int(np.isfinite(density["prey"].reshape(len(times), -1)[:, 0]).sum())
    ring = density["prey"].ndim == 2
    rows = [["counts", "structure"]]
    rows += [["prey", "predator"]] * (reached > ring) + [["last", "last"]] * (ring and reached > 0)
    heights = [2.8, 3.0 if ring else 4.2, 2.4][: len(rows)]
    figure = new_figure(10.5, sum(heights) + 0.4)
    figure.suptitle(title)
    panels = figure.subplot_mosaic(rows, height_ratios=heights)  # type: ignore[arg-type]
    draw_counts(panels["counts"], counts, mean_field)
    _draw_structure(panels["structure"], structure)
    last = times[reached - 1]
    for name in density.keys() & panels.keys():
        frames = density[name][:reached]
        if ring:
            draw_map(panels[name], name, frames.T / frames.mean(1), size, last)
            panels[name].set_ylabel("step")
        else:
            draw_map(panels[name], name, frames[-1] / frames[-1].mean(), size, size)
            panels[name].set(ylabel="y", aspect="equal", title=f"step {last}")
    if "last" in panels:
        draw_profiles(panels["last"], {k: v[reached - 1] for k, v in density.items()}, size)
        panels["last"].set_title(f"step {last}", loc="left")
    return figure

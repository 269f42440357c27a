"""Pictures of dispersion curves and thresholds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxturing.plotting.figure import BLUE, GREEN, GREY, ORANGE, RED, new_figure

_MOST_PANELS = 6


def draw_dispersion(axes: Axes, state: Any) -> None:
    """The growth rate of one analysed state against k, with its bands and fastest mode."""
    k, values = state.curve
    growth, oscillates = values.real, np.abs(values.imag) > 1e-9 * np.abs(values).max()
    axes.axhline(0, color=GREY, linewidth=0.8)
    if not oscillates.all():
        joined = (
            ~oscillates | np.append(~oscillates[1:], False) | np.append(False, ~oscillates[:-1])
        )
        axes.plot(k, np.where(joined, growth, np.nan), color=BLUE, label="stationary")
    if oscillates.any():
        axes.plot(k, np.where(oscillates, growth, np.nan), "--", color=BLUE, label="oscillating")
    for index, (start, end) in enumerate(state.bands):
        label = None if index else "growing"
        axes.axvspan(start, min(end, k[-1]), color=ORANGE, alpha=0.18, linewidth=0, label=label)
    if state.wavelength:
        label = f"wavelength {state.wavelength:.4g}"
        axes.plot(state.wavenumber, state.growth_rate, "o", color=RED, label=label)
    if state.modes:
        points = [(mode.wavenumber, mode.growth_rate) for mode in state.modes[:200]]
        axes.plot(*np.transpose(points), "|", color=GREEN, markersize=10, label="fits the domain")
    top = growth.max()
    # The curve plunges at large k and often near 0; a peak just above zero must stay visible.
    depth = min(top - growth.min(), max(8 * abs(top), 0.1 * (top - growth.min())))
    if depth > 0:
        axes.set_ylim(top - 1.05 * depth, max(top, 0) + 0.25 * depth)
    along = "" if state.angle is None else f", at {state.angle:.3g}° to x"
    axes.set(xlabel=f"wavenumber k{along}", ylabel="growth rate", xlim=(0, k[-1]))
    axes.legend(fontsize="small", loc="best")


def dispersion_figure(title: str, states: Sequence[Any]) -> Figure:
    shown = states[:_MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(max(len(shown), 1), 3)
    rows = max(-(-len(shown) // columns), 1)
    figure = new_figure(max(4.2 * columns, 5.5), 3.3 * rows + 0.3)
    for index, state in enumerate(shown):
        axes = figure.add_subplot(rows, columns, index + 1)
        if state.curve[0][-1] > 0:
            draw_dispersion(axes, state)
        else:
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.plot(np.real(state.eigenvalues), np.imag(state.eigenvalues), "o", color=BLUE)
            axes.set(xlabel="growth rate", ylabel="frequency")
        values = [f"{name} = {value:.4g}" for name, value in state.values.items()]
        axes.set_title(
            f"{state.regime}: {', '.join(values[:3])}{', …' * (len(values) > 3)}", fontsize="medium"
        )
    count = (
        f"the first {len(shown)} of {len(states)}"
        if len(states) > len(shown)
        else len(states) or "no"
    )
    figure.suptitle(f"{title}: {count} uniform state{'s' * (len(states) != 1)}")
    return figure


def threshold_figure(
    title: str,
    name: str,
    now: float,
    values: np.ndarray,
    growth: np.ndarray,
    thresholds: Sequence[Any],
) -> Figure:
    """`growth` has two columns: the rate at k = 0, and at the peak (−inf where there is none)."""
    figure = new_figure(8.5, 4.2)
    axes = figure.subplots()
    marked = np.array([now, *(entry.value for entry in thresholds)])
    low, high = values.min(), values.max()
    if thresholds:
        margin = max(np.ptp(marked) / 2, 1e-3 * np.abs(marked).max())
        wide = marked.min() > 0 and marked.max() > 20 * marked.min()
        low = marked.min() / 2 if wide else max(low - margin / 10, marked.min() - margin)
        high = min(high + margin / 10, marked.max() + margin)
    if low > 0 and high > 50 * low:
        axes.set_xscale("log")
    growth = np.where(np.isfinite(growth), growth, np.nan)
    axes.axhline(0, color=GREY, linewidth=0.8)
    if not np.isnan(growth[:, 1]).all():
        axes.plot(values, growth[:, 1], color=BLUE, label="fastest wave")
    axes.plot(values, growth[:, 0], color=GREEN, label="uniform perturbation")
    axes.axvline(now, color=GREY, linestyle=":", label=f"now: {now:.6g}")
    for entry, marker in zip(thresholds, "osD^v<>p" * 2, strict=False):
        label = f"{entry.kind}: {entry.value:.7g}"
        axes.plot(entry.value, 0, marker, color=RED, label=label, zorder=3)
    visible = np.append(growth[(values >= low) & (values <= high)], 0)
    bottom, top = np.nanmin(visible), np.nanmax(visible)
    if bottom < 0 < top:
        bottom, top = max(bottom, -10 * top), min(top, -3 * bottom)
    if top > bottom and high > low:
        axes.set(ylim=(bottom - 0.1 * (top - bottom), top + 0.1 * (top - bottom)), xlim=(low, high))
    axes.set(xlabel=name, ylabel="growth rate", title=f"{title}: stability against {name}")
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure

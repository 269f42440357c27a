"""The picture of a bifurcation diagram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxturing.plotting.figure import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure

_STYLES = {
    "uniform": ("black", "."),
    "stripes": (GREEN, "s"),
    "spots": (ORANGE, "o"),
    "holes": (BLUE, "o"),
    "mixed": (PURPLE, "D"),
    "collapse": (RED, "x"),
    "blow-up": (RED, "^"),
}


def bifurcation_figure(diagram: Any) -> Figure:
    figure, values, at = new_figure(7.6, 4.2), diagram.values, diagram.equations
    axes, shown = figure.add_subplot(), set()
    for kind, amplitude, stable in diagram.branches:
        parts = {kind: amplitude}
        if kind == "hexagons":
            parts = {
                name: np.where(sign * amplitude >= 0, amplitude, np.nan)
                for name, sign in (("spots", 1), ("holes", -1))
            }
        for name, part in parts.items():
            if np.isfinite(part).sum() > 1:
                shown.add(name)
                axes.plot(values, part, "--", color=_STYLES[name][0], linewidth=1)
                axes.plot(values, np.where(stable, part, np.nan), color=_STYLES[name][0], lw=2)
    _close_fold(axes, values, [b.amplitude for b in diagram.branches if b.kind == "hexagons"])
    for trial in diagram.trials:
        colour, marker = _STYLES[trial.kind]
        shown.add(trial.kind)
        # A blow-up has no amplitude, so it sits at the top edge.
        lost = np.isnan(trial.amplitude)
        height, frame = (
            (0.97, axes.get_xaxis_transform()) if lost else (trial.amplitude, axes.transData)
        )
        axes.plot(trial.value, height, marker, color=colour, mfc="white", mew=1.5, transform=frame)

    handles: list[Any] = [
        Line2D([], [], color=colour, linewidth=2, label=kind)
        if kind in ("uniform", "stripes", "spots", "holes")
        else Line2D([], [], color=colour, marker=marker, mfc="white", ls="", label=kind)
        for kind, (colour, marker) in _STYLES.items()
        if kind in shown
    ]
    handles.append(Line2D([], [], color=GREY, linewidth=1, linestyle="--", label="unstable"))
    if diagram.trials:
        handles.append(
            Line2D([], [], color=GREY, marker="o", mfc="white", ls="", label="simulated")
        )
    if diagram.near.mean() < 0.97:
        shade: dict[str, Any] = {
            "color": GREY,
            "alpha": 0.12,
            "linewidth": 0,
            "label": "far from onset",
        }
        frame = axes.get_xaxis_transform()
        handles.append(axes.fill_between(values, 0, 1, ~diagram.near, transform=frame, **shade))
    axes.set(xlabel=at.parameter, ylabel=f"amplitude of {diagram.species}", xlim=values[[0, -1]])
    axes.set_title(f"{at.name}: {at.bifurcation} onset at {at.parameter} = {float(at.onset):.6g}")
    figure.legend(handles=handles, loc="outside right center", fontsize="small", frameon=False)
    return figure


def _close_fold(axes: Axes, values: np.ndarray, hexagons: list[np.ndarray]) -> None:
    """The two branches of hexagons meet between two samples."""
    if len(hexagons) == 2:
        present = np.isfinite(hexagons)
        for edge in np.flatnonzero(np.diff(present).all(axis=0)):
            last = edge if present[0, edge] else edge + 1
            ends = [branch[last] for branch in hexagons]
            if ends[0] * ends[1] > 0:
                colour, _ = _STYLES["spots" if ends[0] > 0 else "holes"]
                axes.plot(values[[last, last]], ends, "--", color=colour, linewidth=1)

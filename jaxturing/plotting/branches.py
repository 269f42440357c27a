"""The picture of continued branches, with sample patterns below."""

import itertools
import string
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxturing.plotting.balloon import scale_axis
from jaxturing.plotting.figure import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, new_figure

_COLOURS = {
    "uniform": "black",
    "stripes": GREEN,
    "travelling wave": GREEN,
    "spots": ORANGE,
    "holes": BLUE,
}
_OTHERS = (PURPLE, RED, SKY, BLUE, ORANGE, GREEN)
_MARKERS = {"fold": ("o", "fold"), "branch point": ("s", "branch point"), "hopf": ("^", "Hopf")}
_SAMPLES = 5


def branches_figure(result: Any, expansion: Any) -> Figure:
    """`expansion` is the diagram of the amplitude equations, or None."""
    samples, species = _samples(result), result.species
    figure = new_figure(8.2, 6.0 if samples else 4.4)
    layout = figure.add_gridspec(
        1 + bool(samples), _SAMPLES, height_ratios=[3.4, 1][: 1 + bool(samples)]
    )
    axes, others = figure.add_subplot(layout[0, :]), itertools.cycle(_OTHERS)
    handles: dict[str, Any] = {}
    heights = [b.amplitude if samples else _means(b.fields[species]) for b in result]
    colours = []
    for index, (branch, height) in enumerate(zip(result, heights, strict=True)):
        name = ("spots" if height[1] > 0 else "holes") if branch.kind == "hexagons" else branch.kind
        colours.append(colour := _COLOURS.get(name) or next(others))
        label = name if name in _COLOURS else f"branch {index}"
        handles[label] = Line2D([], [], color=colour, lw=2)
        axes.plot(branch.value, height, "--", color=colour, lw=1)
        axes.plot(branch.value, np.where(branch.stable, height, np.nan), color=colour, lw=2.2)
    handles["unstable"] = Line2D([], [], color=GREY, lw=1, ls="--")
    for branch, height in zip(result, heights, strict=True):
        for event in branch.events:
            marker, label = _MARKERS[event.kind]
            style: dict[str, Any] = {
                "marker": marker,
                "color": "black",
                "mfc": "white",
                "ms": 4.5,
                "ls": "",
            }
            (handles[label],) = axes.plot(event.value, height[event.point], **style, zorder=3)
    limits = axes.get_ylim()
    for kind, amplitude, _ in expansion.branches if expansion else ():
        if kind in {branch.kind for branch in result} - {"uniform"}:
            style = {"color": GREY, "lw": 5, "alpha": 0.3, "zorder": 1}
            (handles["amplitude\nequations"],) = axes.plot(expansion.values, amplitude, **style)
    for column, (index, point) in enumerate(samples):
        branch, letter = result[index], string.ascii_lowercase[column]
        place = branch.value[point], heights[index][point]
        axes.plot(*place, ".", color=colours[index], ms=9, clip_on=False)
        axes.annotate(letter, place, (-7, 5), textcoords="offset points", weight="bold")
        small = figure.add_subplot(layout[1, column])
        _profile(small, branch, branch.fields[species][point], colours[index])
        small.set_title(f"{letter}: {result.parameter} = {place[0]:.4g}", fontsize="small")
    what = "amplitude" if samples else "mean"
    axes.set(xlabel=result.parameter, ylabel=f"{what} of {species}", ylim=limits)
    scale_axis(axes, "x", *result.range)
    axes.set_title(f"Branches of {result.name}")
    axes.legend(
        handles.values(),
        handles,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        fontsize="small",
        frameon=False,
    )
    return figure


def _means(fields: np.ndarray) -> np.ndarray:
    return np.nanmean(fields.reshape(len(fields), -1), axis=1)


def _samples(result: Any) -> list[tuple[int, int]]:
    """Points spread over the patterned branches: one on each, and the rest by their lengths."""
    lengths = {
        index: len(branch.value) for index, branch in enumerate(result) if branch.amplitude.any()
    }
    counts = dict.fromkeys(list(lengths)[:_SAMPLES], 1)
    while counts and sum(counts.values()) < _SAMPLES:
        counts[max(counts, key=lambda index: lengths[index] / counts[index])] += 1
    return [
        (index, int((i + 0.7) / count * (lengths[index] - 1)))
        for index, count in counts.items()
        for i in range(count)
    ]


def _profile(axes: Axes, branch: Any, field: np.ndarray, colour: str) -> None:
    """Two periods of a cell. In 3D, the middle slice."""
    size = [float(side) for side in branch.grid.size]
    if branch.wavelength is not None:
        fine = [max(n, 96) for n in field.shape]
        modes = np.zeros(fine, complex)
        modes[np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in field.shape))] = (
            np.fft.fftn(field, norm="forward")
        )
        field = np.concatenate([np.fft.ifftn(modes, norm="forward").real] * 2, axis=-1)
        size[-1] *= 2
    if field.ndim == 1:
        axes.plot((np.arange(len(field)) + 0.5) * size[0] / len(field), field, color=colour, lw=1.2)
        axes.set_xlim(0, size[0])
    else:
        plane = field if field.ndim == 2 else field[..., field.shape[2] // 2]
        axes.imshow(plane.T, origin="lower", extent=(0, size[0], 0, size[1]))
    axes.tick_params(labelsize="x-small")

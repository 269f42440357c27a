"""The picture of a Busse balloon."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from jaxturing.plotting.figure import BLUE, GREY, ORANGE, PURPLE, RED, SKY, new_figure

_EDGES = {
    "eckhaus": ("Eckhaus", BLUE),
    "zigzag": ("zigzag", ORANGE),
    "hopf": ("Hopf", RED),
    "period doubling": ("period doubling", PURPLE),
    "transverse": ("transverse", SKY),
    "modulation": ("modulation", "#8C564B"),
    "fold": ("fold", "black"),
    "branch point": ("branch point", "#5E3C99"),
    "onset": ("onset", GREY),
    **dict.fromkeys(["limit", "stall", "neutral"], ("not examined\nbeyond", "#BBBBBB")),
}
_STABLE = "#B5E2D3"
_MOST_LINES = 8  # observed wavelengths: more are drawn as a histogram
_LOGARITHMIC = 8  # a range with a larger ratio


def balloon_figure(
    balloon: Any,
    points: Sequence[Any],
    observed: np.ndarray,
    at: Any = None,
    fitted: Any = None,
    scale: float = 1.0,
    unit: str = "",
) -> Figure:
    """`observed` is in the data's `unit`, and `fitted` is an interval of the parameter."""
    figure, many = new_figure(7.8, 4.6), len(observed) > _MOST_LINES and at is None
    axes, *margin = figure.subplots(
        1, 1 + many, sharey=True, width_ratios=[6, 1][: 1 + many], squeeze=False
    )[0]
    _fill(axes, balloon.existence, scale, "#E4E4E4", "exist")
    _fill(axes, balloon.stable, scale, _STABLE, "stable")
    if balloon.neutral:
        values, lengths = np.transpose(balloon.neutral)
        axes.plot(
            values, scale * lengths, ".", color=GREY, ms=3, label="neutral on the\nuniform state"
        )
    _edges(axes, points, scale)
    if fitted is not None:
        axes.axvspan(*fitted, color=ORANGE, alpha=0.15, lw=0, label="fitted interval")
    if balloon.range[0] <= balloon.present <= balloon.range[1] and fitted is None:
        axes.axvline(balloon.present, color="black", lw=0.7, ls=":", label="present value")
    if at is not None:
        axes.plot(
            at + 0 * observed, observed, "o", color="black", mfc="white", ms=4, label="observed"
        )
    elif many:
        bins = np.geomspace(observed.min(), observed.max() * 1.001, min(len(observed) // 5 + 4, 40))
        margin[0].hist(observed, bins, orientation="horizontal", color=GREY)
        margin[0].set(xlabel="observed", xticks=[])
    for length in observed if at is None and not many else ():
        axes.axhline(length, color="black", lw=1, ls="--", label="observed")
    spans = [x * scale for span in balloon.existence for x in span[1:3]] or np.multiply(
        balloon.wavelengths, scale
    )
    shown = np.append(spans, np.percentile(observed, [1, 99]) if many else observed)
    pad = (shown.max() / shown.min()) ** 0.05
    low, high = balloon.range
    axes.set(xlabel=balloon.parameter, ylabel=f"wavelength ({unit})" if unit else "wavelength")
    scale_axis(axes, "x", low, high)
    scale_axis(axes, "y", shown.min() / pad, shown.max() * pad)
    axes.set_title(f"{balloon.name}: {balloon.kind} in {balloon.dim}D")
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(
        entries.values(), entries, loc="outside right center", fontsize="small", frameon=False
    )
    return figure


def limits_figure(fit: Any) -> Figure:
    """For each free parameter, where the observed wavelengths are stable."""
    limits = fit.stability["limits"]
    figure = new_figure(7.8, 0.7 + 1.2 * len(limits))
    for row, (name, own) in enumerate(limits.items(), 1):
        axes, (low, high) = figure.add_subplot(len(limits), 1, row), fit.intervals[name]
        for ends in own["ranges"]:
            axes.axvspan(ends[0], ends[1], 0.3, 0.6, color=_STABLE, label="stable")
        axes.plot(fit.parameters[name], 0.45, "o", color="black", label="fitted")
        for key, side in (("lower", "left"), ("upper", "right")):
            axes.text(
                own[key]["value"], 0.68, f"{own[key]['value']:.4g}: {own[key]['edge']}", ha=side
            )
        axes.set(xlabel=name, yticks=[], ylim=(0, 1))
        pad = (high - low) / 4
        scale_axis(axes, "x", max(low - pad, low / 2) if low > 0 else low - pad, high + pad)
    figure.suptitle(f"{fit.model.name}: where the observed pattern is stable, and the fitted value")
    return figure


def scale_axis(axes: Axes, which: str, low: float, high: float) -> None:
    """Logarithmic if the range is wide, with plain numbers."""
    if low > 0 and high > _LOGARITHMIC * low:
        axes.set(**{f"{which}scale": "log"})
        axis = getattr(axes, f"{which}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.set(**{f"{which}lim": (low, high)})


def _fill(axes: Axes, spans: Sequence[Any], scale: float, colour: str, label: str) -> None:
    for band in {span.band for span in spans}:
        values, short, long, _ = np.transpose([span for span in spans if span.band == band])
        axes.fill_between(
            values,
            scale * short,
            scale * long,
            color=colour,
            lw=2 * (len(values) == 1),
            label=label,
        )


def _edges(axes: Axes, points: Sequence[Any], scale: float) -> None:
    """Where the kind changes between two rows, each has half of the line."""
    for key in sorted({(point.band, point.side) for point in points}):
        line = [point for point in points if (point.band, point.side) == key]
        for a, b in itertools.pairwise([line[0], *line]):
            share = 0.5 if a.value * b.value <= 0 else 1 / (1 + np.sqrt(b.value / a.value))
            middle = a.value + share * (b.value - a.value), np.sqrt(a.wavelength * b.wavelength)
            for end, other in ((a, b), (b, a)):
                if end.kind in _EDGES:
                    x, y = other[:2] if a.kind == b.kind else middle
                    label, colour = _EDGES[end.kind]
                    lengths = np.multiply([end.wavelength, y], scale)
                    axes.plot(
                        [end.value, x],
                        lengths,
                        color=colour,
                        lw=2,
                        solid_capstyle="round",
                        label=label,
                    )

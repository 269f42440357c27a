"""A corner plot of posterior draws."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from jaxturing.plotting.figure import BLUE, new_figure


def corner_figure(draws: Mapping[str, np.ndarray]) -> Figure:
    values = {name: np.ravel(each) for name, each in draws.items()}
    # A parameter that spans a decade is easier read by its ratios.
    wide = {name: 0 < 10 * v.min() < v.max() for name, v in values.items()}
    count = len(values)
    figure = new_figure(1.8 + 2.3 * count, 1.2 + 2.2 * count)
    grid = figure.subplots(count, count, sharex="col", squeeze=False)
    for row, (name, y) in enumerate(values.items()):
        for column, (other, x) in enumerate(values.items()):
            axes = grid[row, column]
            axes.set_visible(column <= row)
            if column == row:
                edges = (np.geomspace if wide[name] else np.linspace)(y.min(), y.max(), 36)
                axes.hist(y, edges, color=BLUE, alpha=0.8)
                low, middle, high = np.quantile(y, [0.025, 0.5, 0.975])
                for end in (low, high):
                    axes.axvline(end, color="black", linestyle=":")
                axes.set_title(f"{name} = {middle:.3g} ({low:.3g} to {high:.3g})", fontsize=10)
                axes.set(yticks=[], xscale="log" if wide[name] else "linear")
            elif column < row:
                axes.scatter(x, y, s=3, color=BLUE, alpha=0.2, linewidths=0, rasterized=True)
                axes.set(yscale="log" if wide[name] else "linear", ylabel=name * (column == 0))
            axes.set_xlabel(other * (row == count - 1))
    figure.suptitle("Posterior: medians and 95% intervals")
    return figure

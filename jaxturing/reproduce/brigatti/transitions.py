"""The segregation transition: q_M against the step σ and against the range L1 (figure 4)."""

import math
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from jaxturing.errors import JaxturingWarning
from jaxturing.models.brigatti import BRIGATTI
from jaxturing.plotting.figure import BLUE, GREY, RED, new_figure
from jaxturing.reproduce.brigatti.mean_field import Onset, P
from jaxturing.reproduce.common import listed
from jaxturing.reproduce.report import Report
from jaxturing.simulation.individuals.result import IndividualRuns
from jaxturing.simulation.individuals.simulate import simulate_individuals

_SIGMAS = (0.02, 0.024, 0.026, 0.028, 0.03, 0.032, 0.034, 0.038, 0.044)
_SHORT, _LONG = (0.01, 0.013, 0.015, 0.017, 0.02), (0.03, 0.05, 0.07, 0.1, 0.15)
_REACH, _SIGMA, _PEAKS, _EVEN = 0.1, 0.004, 0.29, 1.4
_CAP = 1_000_000


def _run(reach: float, sigma: float, count: int, realisations: int, seed: int) -> IndividualRuns:
    """L2 = 2·L1, with the rates at which `count` is the mean field's number of each species."""
    rates = {"alpha": P["r"] / (2 * reach * count), "beta": P["m"] / (4 * reach * count)}
    with warnings.catch_warnings():
        # The figure and its notes say which runs reached the cap.
        warnings.simplefilter("ignore", JaxturingWarning)
        return simulate_individuals(
            BRIGATTI.set(rates, L1=reach, L2=2 * reach),
            sigma=sigma,
            realisations=realisations,
            seed=seed,
            frames=1,
            cells=8192,
            max_population=_CAP,
        )


def _draw_means(
    axes: Axes, x: tuple[float, ...], samples: list[np.ndarray], style: str
) -> np.ndarray:
    """Draw the means with their standard errors, leaving out extinct runs, and return them."""
    alive = [sample[np.isfinite(sample)] for sample in samples]
    means = np.array([sample.mean() for sample in alive])
    errors = [sample.std() / math.sqrt(max(len(sample) - 1, 1)) for sample in alive]
    axes.errorbar(x, means, errors, fmt=style, color=BLUE, markersize=5, label="individuals")
    return means


def figure_4(report: Report, onset: Onset) -> None:
    figure = new_figure(7, 9)
    order, contrast, peaks = figure.subplots(3, height_ratios=(3, 2, 4))
    report.note(
        "The paper gives no alpha or beta for figure 4. Ours make the starting numbers those of "
        "the mean field."
    )
    _against_sigma(report, onset, order, contrast)
    _against_reach(report, onset, peaks)
    caption = (
        "The prey's q_M against σ at L1 = 0.1, the contrast of that wave, and q_M against L1 at "
        "σ = 0.004. Bars are standard errors."
    )
    report.figure("fig4", figure, caption)


def _against_sigma(report: Report, onset: Onset, order: Axes, contrast: Axes) -> None:
    count, realisations = (7000, 6) if report.quick else (20_000, 50)
    report.note(f"Figure 4, against σ: {realisations} realisations of {count:,} of each species.")
    runs = []
    for seed, sigma in enumerate(_SIGMAS):
        report.step(f"figure 4, σ = {sigma}")
        runs.append(_run(_REACH, sigma, count, realisations, seed))
    q = _draw_means(order, _SIGMAS, [run.q_max["prey"] for run in runs], "o-")
    depth = _draw_means(contrast, _SIGMAS, [run.contrast["prey"] for run in runs], "o-")
    critical = math.sqrt(2 * onset.diffusion(_REACH))
    for axes, label in ((order, "$q_M$"), (contrast, "contrast")):
        axes.axvline(critical, color=GREY, linestyle="--", label="mean-field onset")
        axes.set(xlabel="σ", ylabel=label, ylim=(0, None))
    order.legend(frameon=False)

    halfway = _crossing(q, (q[0] + _EVEN) / 2)
    claim = "L1 = 0.1: q_M is halfway down at σ_c (within 15%)"
    report.number("Fig. 4", claim, 0.028, halfway, 0.15 * 0.028)
    claim = "L1 = 0.1: the contrast is down to a fifth at σ_c (within 15%)"
    report.number("Fig. 4", claim, 0.028, _crossing(depth, depth[0] / 5), 0.15 * 0.028)
    report.claim(
        "Fig. 4",
        "q_M has fallen to 1.4 by D = 3.7e-4",
        _EVEN,
        ours := float(np.interp(math.sqrt(2 * 3.7e-4), _SIGMAS, q)),
        ours < (q[0] + _EVEN) / 2,
        "That D is below the mean field's onset, so three peaks still grow. Just past onset, "
        "noise keeps the same wave the strongest.",
    )
    report.number("Fig. 4", "q_M with no pattern", _EVEN, q[-3:].mean(), 0.3)


def _crossing(values: np.ndarray, level: float) -> float:
    """The σ at which `values` first fall below `level`."""
    below = int(np.argmax(values < level))
    if not below:
        return math.nan
    return float(np.interp(level, values[[below, below - 1]], np.take(_SIGMAS, [below, below - 1])))


def _against_reach(report: Report, onset: Onset, axes: Axes) -> None:
    dense, sparse, realisations = (16_000, 2000, 2) if report.quick else (40_000, 4000, 20)
    reaches, runs = _SHORT + _LONG, []
    for seed, reach in enumerate(reaches):
        report.step(f"figure 4, L1 = {reach}")
        runs.append(_run(reach, _SIGMA, dense if reach in _SHORT else sparse, realisations, seed))
    q = _draw_means(axes, reaches, [run.q_max["prey"] for run in runs], "o")
    L1, capped = np.array(reaches), np.array(["capped" in run.status for run in runs])
    extinct = sum("extinct" in status for run in runs for status in run.status)
    report.note(
        f"Figure 4, against L1: {realisations} realisations of {dense:,} of each species, and of "
        f"{sparse:,} from L1 = {_LONG[0]} on, where the predators multiply steeply with L1. A run "
        f"that passes {_CAP:,} is measured at that step. {extinct} runs died out and are left out."
    )
    critical = onset.reach(_SIGMA**2 / 2)
    axes.plot(
        L1[capped], q[capped], "o", color=BLUE, mfc="white", zorder=3, label="stopped at the cap"
    )
    axes.plot(L1, _PEAKS / L1, color=RED, label="0.29 / L1")
    axes.axvline(critical, color=GREY, linestyle="--", label="mean-field onset")
    axes.set(xlabel="L1", ylabel="$q_M$", xscale="log", yscale="log")
    axes.set(xticks=[0.01, 0.02, 0.05, 0.1], yticks=[1, 2, 5, 10, 20])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.legend(frameon=False)

    expected = _PEAKS / L1
    follows = np.abs(q - expected) <= np.maximum(1, 0.25 * expected)
    past = critical < L1
    report.claim(
        "Fig. 4",
        "peaks follow 0.29/L1 (within one peak or 25%)",
        listed(expected[past]),
        listed(q[past]),
        follows[past].all(),
    )
    first = int(follows.argmax())
    low, high = L1[max(first - 1, 0)], L1[first]
    claim = "individuals form clusters from L_c on"
    report.claim("Fig. 4", claim, 0.014, f"between {low:g} and {high:g}", low < 0.014 <= high)

"""The dispersion relation and the onset of patterns: equations 2 to 4 and figure 1."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxturing.analysis.survey import dispersion
from jaxturing.model import Model
from jaxturing.models.brigatti import BRIGATTI
from jaxturing.plotting.figure import COLOURS, GREY, new_figure
from jaxturing.reproduce.report import Report
from jaxturing.simulation.individuals.neighbours import extent

P = {name: float(value) for name, value in BRIGATTI.params.items()}
FREQUENCY = math.sqrt(P["r"] * P["m"])
_POINTS = 721


class Onset(NamedTuple):
    """The critical μ = √(rm)·L1²/D and K = k·L1, for L2 = 2·L1."""

    mu: float
    K: float

    def diffusion(self, reach: float) -> float:
        return FREQUENCY * reach**2 / self.mu

    def reach(self, diffusion: float) -> float:
        return math.sqrt(self.mu * diffusion / FREQUENCY)


def _growth(model: Model, K: np.ndarray, dim: int = 1) -> np.ndarray:
    """Starting Newton's method at the known state saves compiling the search for all states."""
    hunted, fed = (extent(float(model.params[name]), dim) for name in ("L1", "L2"))
    state = np.array([P["m"] / P["beta"] / fed, P["r"] / P["alpha"] / hunted])
    return np.asarray(dispersion(model, K / P["L1"], dim=dim, state=state)).real


def _peak(curve: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
    """Where `curve` is greatest, and its value there, by narrowing a grid of K."""
    K = np.linspace(0.01, 8, _POINTS)
    for _ in range(3):
        values = curve(K)
        best = int(values.argmax())
        peak = float(K[best]), float(values[best])
        K = np.linspace(K[max(best - 1, 0)], K[min(best + 1, _POINTS - 1)], _POINTS)
    return peak


def _onset(dim: int) -> Onset:
    """Equal diffusion lowers each growth rate by D·k², so the last wave to go has most λ/k²."""
    still = BRIGATTI.set(dn=0.0, dp=0.0)
    K, height = _peak(lambda K: _growth(still, K, dim) / K**2)
    return Onset(FREQUENCY / height, K)


def figure_1(report: Report) -> Onset:
    report.step("the mean field and figure 1")
    ring, plane = _onset(1), _onset(2)
    report.number("Eq. 4", "onset at √(rm)·L1²/D", 12.5232, ring.mu, 5e-5)
    report.number("Eq. 4", "onset at k·L1", 1.82759, ring.K, 5e-6)
    report.number("After eq. 4", "onset in 2D at √(rm)·L1²/D", 22.4228, plane.mu, 5e-5)
    report.number("After eq. 4", "onset in 2D at k·L1", 2.19535, plane.K, 5e-6)
    _, equal = _peak(partial(_growth, BRIGATTI.set(L1=P["L2"])))
    _, still = _peak(partial(_growth, BRIGATTI.set(dn=0.0, dp=0.0)))
    report.claim("Eq. 2", "no wave grows if L1 = L2", "growth ≤ 0", equal, equal <= 0)
    report.claim("Eq. 2", "patterns need no diffusion", "growth > 0", still, still > 0)
    report.number("Fig. 4", "mean-field D_c at L1 = 0.1", 4e-4, ring.diffusion(0.1), 5e-6)
    report.number("Fig. 4", "mean-field L_c at σ = 0.004", 0.014, ring.reach(P["dn"]), 5e-4)
    report.number(
        "Fig. 3",
        "the fastest mode k at L1 = 0.05",
        36.6,
        _peak(partial(_growth, BRIGATTI))[0] / P["L1"],
        0.05,
        f"The paper's value is the wavenumber at onset, {ring.K / P['L1']:.2f}. These parameters "
        "lie far past onset, where the peak has moved.",
    )

    figure = new_figure(6.4, 4.2)
    axes, K = figure.add_subplot(), np.linspace(0, 3.6, _POINTS)
    for mu, colour in zip((5, ring.mu, 20, 30), COLOURS, strict=False):
        D = FREQUENCY * P["L1"] ** 2 / mu
        growth = _growth(BRIGATTI.set(dn=D, dp=D), K)
        axes.plot(K, growth * P["L1"] ** 2 / D, color=colour, label=f"μ = {mu:.4g}")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="K = k·L1", ylabel="Re λ·L1²/D", xmargin=0)
    axes.legend(frameon=False)
    caption = "The dispersion relation for L2 = 2·L1 and several values of μ = √(rm)·L1²/D."
    report.figure("fig1", figure, caption)
    return ring

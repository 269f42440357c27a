"""Measurements and drawings that several reproductions share."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxturing.analysis.report import State, analyze
from jaxturing.model import Model
from jaxturing.plotting.figure import BLUE, ORANGE
from jaxturing.space.linearise import kinetics

_RESTING = ("stable", "turing")


def coexistence(model: Model) -> list[State]:
    """The uniform states in which every species is present, pattern-forming ones first."""
    return [state for state in analyze(model).states if min(state.values.values()) > 0]


def count_peaks(field: Any) -> int:
    """How often a periodic profile rises through its mean."""
    above = np.asarray(field) > np.mean(field)
    return int(np.sum(above & ~np.roll(above, 1)))


def correlation(first: Any, second: Any) -> float:
    return float(np.corrcoef(np.ravel(first), np.ravel(second))[0, 1])


def rises(values: Sequence[float]) -> bool:
    return bool(np.all(np.diff(values) > 0))


def listed(values: Any, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in values)


def draw_phase_plane(axes: Axes, model: Model, u: Sequence[float], v: Sequence[float]) -> None:
    """The flow, the nullclines and the steady states (filled if stable) within ranges u and v."""
    us, vs = np.linspace(u[0], u[1], 201), np.linspace(v[0], v[1], 201)
    points = np.stack(np.meshgrid(us, vs))
    du, dv = np.asarray(jax.jit(kinetics, static_argnums=2)(model, points, 1))
    axes.streamplot(us, vs, du, dv, color="0.8", linewidth=0.6, density=0.9, arrowsize=0.8)
    styles = ((BLUE, "solid"), (ORANGE, "dashed"))
    for name, rate, own, (colour, line) in zip("uv", (du, dv), points, styles, strict=True):
        per_capita = rate / np.where(own > 0, own, np.nan)
        axes.contour(us, vs, per_capita, [0], colors=colour, linestyles=line, linewidths=1.4)
        axes.plot([], [], color=colour, linestyle=line, label=f"d{name}/dt = 0")
    seen = set()
    for state in analyze(model).states:
        x, y = state.values.values()
        if u[0] <= x <= u[1] and v[0] <= y <= v[1]:
            kind, face = ("stable", "k") if state.regime in _RESTING else ("unstable", "w")
            label = None if kind in seen else kind
            axes.plot(x, y, "ko", mfc=face, clip_on=False, zorder=5, label=label)
            seen.add(kind)
    axes.set(xlabel="u", ylabel="v", xlim=u, ylim=v)
    axes.legend(fontsize=8, loc="upper right")

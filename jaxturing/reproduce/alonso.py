"""Alonso's appendix has no figures: here are its theorem, and a map of where patterns arise."""

import jax
import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from jaxturing.analysis.report import Analysis, analyze
from jaxturing.analysis.survey import fastest_mode
from jaxturing.analysis.thresholds import threshold
from jaxturing.codes import Regime
from jaxturing.conditions import paper_conditions, turing
from jaxturing.model import Model
from jaxturing.models.alonso import ALONSO
from jaxturing.plotting.figure import BLUE, ORANGE, PURPLE, new_figure
from jaxturing.reproduce.report import Report
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid

_LEGEND = {
    Regime.TURING: ("Turing patterns", BLUE),
    Regime.STABLE: ("stable", "0.88"),
    Regime.HOPF: ("oscillates", ORANGE),
    Regime.UNSTABLE: ("unstable", PURPLE),
    Regime.NO_STATE: ("no coexistence", "white"),
}


def reproduce(report: Report) -> None:
    points, cells = (41, 64) if report.quick else (161, 128)
    report.note(
        "The appendix leaves f and g open: the logistic growth, the Beddington–DeAngelis response "
        f"and all values are ours. Maps have {points}² points, and the run {cells}² cells."
    )
    report.step("the theorem")
    ratios = np.geomspace(1, 1e4, points)
    _theorem(report, ratios)
    closed = paper_conditions(ALONSO).cases[0].values["d_c"]
    text = "Critical dp/dn, ratio-dependent: the formula, and our search"
    report.number("A.10", text, closed, float(threshold(ALONSO, "dp")), 1e-7 * closed)

    report.step("the map")
    figure = new_figure(10, 4.4)
    titles = {0.0: "ratio-dependent, b = 0", 0.05: "Beddington–DeAngelis, b = 0.05"}
    wrong = sum(
        _map(axes, ALONSO.set(b=b), np.linspace(0, 1.4, points), ratios, title)
        for axes, (b, title) in zip(figure.subplots(1, 2), titles.items(), strict=True)
    )
    handles = [Patch(fc=colour, ec="0.5", label=label) for label, colour in _LEGEND.values()]
    figure.legend(handles=[*handles, figure.axes[0].lines[0]], loc="outside right center")
    figure.suptitle("Alonso: where patterns arise as interference grows")
    report.figure("map", figure, "Colours are the general analysis; the line is condition A.10.")
    text = "Points of the map where the conditions and the general analysis differ"
    report.number("A.5–A.10", text, 0, wrong, 0)

    report.step("a pattern")
    run = simulate(ALONSO, Grid((cells, cells), 2.0 * cells, "no-flux"), 4000, frames=2)
    report.figure("pattern", run.plot(), "The ratio-dependent default, grown from noise.")
    ours = f"{run.pattern}, wavelength {run.wavelength:.3g}" if run.wavelength else "uniform"
    report.claim("Title", "Interference can give a pattern", "yes", ours, run.wavelength)


@jax.jit
def _regimes(model: Model, state: Array, ratios: Array) -> Array:
    return jax.vmap(lambda dp: fastest_mode(model.set(dp=dp), state=state).regime)(ratios)


def _column(analysis: Analysis, ratios: np.ndarray) -> np.ndarray:
    """The regime of the coexistence state at each ratio of diffusion."""
    for state in analysis.states:
        if (values := np.array([*state.values.values()])).all():
            return np.asarray(_regimes(analysis.model, values, ratios))
    return np.full(len(ratios), Regime.NO_STATE)


def _theorem(report: Report, ratios: np.ndarray) -> None:
    model = ALONSO.preset("prey_dependent")
    a22 = paper_conditions(model).cases[0].values["a22"]
    report.number("A.16", "a22 with a prey-dependent response", 0, a22, 1e-12)
    random, columns = np.random.default_rng(0), []
    for r, capacity, beta, b, h, e in 10 ** random.uniform(-1, 1, (len(ratios), 6)):
        # The death rate is the one that balances at this many prey, so the two coexist.
        prey = capacity * random.uniform(0.05, 0.95)
        mu = e * beta * prey / (b + h * prey)
        drawn = model.set(r=r, K=capacity, beta=beta, b=b, h=h, e=e, mu=mu)
        columns.append(_column(analyze(drawn), ratios))
    text = f"Turing instabilities in {len(columns)} random prey-dependent models, dp/dn up to 10⁴"
    report.number("A.11–A.16", text, 0, int(np.sum(np.array(columns) == Regime.TURING)), 0)


def _map(axes: Axes, model: Model, w: np.ndarray, ratios: np.ndarray, title: str) -> int:
    """Draw the map, and count the points at which A.10 predicts otherwise."""
    analyses = [analyze(model.set(w=value)) for value in w]
    regimes = np.transpose([_column(each, ratios) for each in analyses])
    critical = np.array([turing.alonso(each)[0].values.get("d_c", np.nan) for each in analyses])
    shades = np.argmax(regimes[..., None] == np.array(list(_LEGEND)), axis=-1)
    colours = ListedColormap([colour for _, colour in _LEGEND.values()])
    axes.pcolormesh(w, ratios, shades, cmap=colours, vmin=-0.5, vmax=len(_LEGEND) - 0.5)
    axes.plot(w, critical, color="black", linewidth=1, label="condition A.10")
    axes.set(xlabel="interference w", ylabel="dp/dn", yscale="log", title=title)
    axes.set(xlim=w[[0, -1]], ylim=ratios[[0, -1]])
    return int(np.sum((regimes == Regime.TURING) != (ratios[:, None] > critical)))

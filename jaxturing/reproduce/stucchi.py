"""Stucchi's linear analysis and figures 1 to 5; `stucchi_runs` has the simulations."""

import numpy as np
from matplotlib.axes import Axes

from jaxturing.analysis.survey import dispersion, fastest_mode
from jaxturing.analysis.thresholds import threshold
from jaxturing.conditions import paper_conditions
from jaxturing.models.stucchi import STUCCHI, reduced
from jaxturing.plotting.figure import COLOURS, GREY, new_figure
from jaxturing.reproduce.common import coexistence, draw_phase_plane, listed, rises
from jaxturing.reproduce.report import Report
from jaxturing.reproduce.stucchi_runs import simulations

_DIPS = "is lowest at B"
# For each panel: the parameter, its values on curves A and C, and the reported trend from A to C.
_PANELS = {
    1: [("b12", -0.001015, -0.001005, "rises"), ("c1", 0.00195, 0.00205, "rises")],
    2: [("b11", 0.0018996, 0.0019004, "falls"), ("b22", -0.0018996, -0.0019004, "falls")],
    3: [("b11", 0.0015, 0.0016, "rises"), ("b22", 0.000965, 0.001035, "falls")],
    4: [("b11", 0.001909985, 0.0019105, _DIPS), ("b22", 0.00549915, 0.00551, _DIPS)],
}
_TABLES = [f"table{number}" for number in _PANELS]


def reproduce(report: Report) -> None:
    report.step("figures 1 to 5")
    _conditions(report)
    for number, panels in _PANELS.items():
        figure = new_figure(10, 3.8)
        for axes, letter, panel in zip(figure.subplots(1, 2), "ab", panels, strict=True):
            _dispersion_panel(report, axes, number, letter, panel)
        delta = STUCCHI.presets[f"table{number}"]["delta"]
        figure.suptitle(f"Stucchi, figure {number}: table {number}, δ = {delta:g}")
        report.figure(f"fig{number}", figure, "Growth rate against wavenumber. B is the table.")
    _curves_without_stable_state(report)
    _figure_5(report)
    simulations(report)


def _conditions(report: Report) -> None:
    cases = {name: paper_conditions(STUCCHI.preset(name)).cases[0] for name in _TABLES}
    margin = cases["table1"]["11"].margin or 0.0
    report.claim("Eq. 11", "Table 1 meets it", "yes", f"by {margin:.3g}", margin > 0)
    printed = 0
    for name, prey_activates in (("table2", True), ("table3", True), ("table4", False)):
        model = STUCCHI.preset(name)
        g, (u, v) = reduced(model.params), coexistence(model)[0].values.values()
        sides = (g.q1 - 1) / (1 - u) ** 2 + g.p11, (g.q2 - g.s) / (1 - v) ** 2 + g.p22
        printed += bool(sides[0] < 0 < sides[1] if prey_activates else sides[1] < 0 < sides[0])
    reason = "Eq. 7, 10, 12 and 14 give − p11 and − p22 where the paper prints +."
    report.number("Eq. 13–17", "Tables 2–4 that meet them as printed", 3, printed, 0, reason)
    met = sum(case.holds and case.found for case in cases.values())
    report.number("Eq. 3–19", "Tables that meet all, with that sign corrected", 4, met, 0)
    for name, case in cases.items():
        closed, searched = case.values["delta_c"], float(threshold(STUCCHI.preset(name), "delta"))
        text = f"δ_c of table {name[-1]}: the formula, and our search"
        report.number("Eq. 20", text, closed, searched, 1e-7 * closed)


def _dispersion_panel(
    report: Report, axes: Axes, number: int, letter: str, panel: tuple[str, float, float, str]
) -> None:
    name, first, last, trend = panel
    table = STUCCHI.preset(f"table{number}")
    k = np.linspace(0, 2.4 * float(fastest_mode(table).wavenumber), 400)
    peaks, curves = [], []
    values = (first, float(table.params[name]), last)
    for label, value, colour in zip("ABC", values, COLOURS, strict=False):
        model, text = table.set({name: value}), f"{label}: {name} = {value:.9g}"
        if not (states := coexistence(model)):
            axes.plot([], [], " ", label=f"{text} (no coexistence)")
            continue
        curves.append(np.real(dispersion(model, k, state=states[0].values)))
        peaks.append(float(fastest_mode(model, state=states[0].values).peak_growth))
        axes.plot(k, curves[-1], color=colour, label=text)
    span = float(max(*np.abs(peaks), *(-curve[0] / 4 for curve in curves)))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="wavenumber k", ylabel="Re λ", title=f"({letter})", xlim=(0, k[-1]))
    axes.set_ylim(-7 * span, max(peaks) + span / 2)
    axes.legend(fontsize=8, loc="lower center")
    found = {"rises": rises(peaks), "falls": rises(peaks[::-1]), _DIPS: peaks[1] == min(peaks)}
    text = f"Peak growth from A to C ({name})"
    report.claim(f"Fig. {number}{letter}", text, trend, listed(peaks), found[trend])


def _curves_without_stable_state(report: Report) -> None:
    """The paper calls three of its curves unstable even without diffusion."""
    past = "The two coexistence states have met and vanished, so there is no curve to draw."
    twins = "There are two states, close together. Only the saddle is unstable without diffusion."
    for number, side, curve in ((1, 1, "C"), (4, 0, "A"), (4, 1, "A")):
        name, first, last, _ = _PANELS[number][side]
        model = STUCCHI.preset(f"table{number}").set({name: first if curve == "A" else last})
        regimes = [state.regime for state in coexistence(model)]
        report.claim(
            f"Fig. {number}{'ab'[side]}",
            f"Curve {curve} without diffusion",
            "unstable",
            " and ".join(regimes).replace("turing", "stable") or "no coexistence",
            regimes and set(regimes) <= {"unstable", "hopf"},
            twins if regimes else past,
        )


def _figure_5(report: Report) -> None:
    figure = new_figure(10, 4.4)
    for axes, letter, name in zip(figure.subplots(1, 2), "ab", _TABLES[2:], strict=True):
        model = STUCCHI.preset(name)
        states = np.array([list(state.values.values()) for state in coexistence(model)])
        centre = states.mean(axis=0)
        reach = 2 * np.ptp(states, axis=0) if len(states) > 1 else centre
        draw_phase_plane(axes, model, *np.transpose([centre - reach, centre + reach]))
        axes.set_title(f"({letter}) table {name[-1]}")
        axes.locator_params(nbins=5)
    figure.suptitle("Stucchi, figure 5")
    report.figure("fig5", figure, "The phase plane about the coexistence states.")
    twinned = [name[-1] for name in _TABLES if len(coexistence(STUCCHI.preset(name))) == 2]
    text, reason = "Tables whose state has a twin saddle", "Table 3 has one coexistence state."
    report.claim("Fig. 5", text, "all", ", ".join(twinned), len(twinned) == len(_TABLES), reason)

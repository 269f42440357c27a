"""Guin's figures 1 to 6."""

import numpy as np
from scipy import ndimage

from jaxturing.analysis.report import analyze
from jaxturing.analysis.thresholds import threshold
from jaxturing.conditions import paper_conditions
from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.models.guin import GUIN
from jaxturing.observation.classify import SOME, phases
from jaxturing.plotting.fields import draw_field
from jaxturing.plotting.figure import BLUE, COLOURS, GREY, ORANGE, new_figure
from jaxturing.reproduce.common import correlation, listed, rises
from jaxturing.reproduce.report import Report
from jaxturing.simulation.run import Run
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid

_NOISE = 1e-5
_BOTH = "holes and stripes"
# For each figure: the parameter that varies, the time, and the pattern reported in each panel.
_FIGURES = {
    3: ("d22", 10_000, {"a": "spots", "c": "spots", "e": "spots"}),
    4: ("d12", 10_000, {"a": _BOTH, "c": _BOTH, "e": _BOTH, "g": "holes"}),
    5: ("d21", 10_000, {"a": _BOTH, "c": _BOTH, "e": "stripes"}),
    6: ("d22", 5000, {"a": "holes", "c": "labyrinth", "e": "holes, spots and stripes"}),
}
# Stripes grown from noise have no common direction, which `Run.pattern` calls a labyrinth.
_BANDS = ("stripes", "labyrinth")


def reproduce(report: Report) -> None:
    cells = 64 if report.quick else 200
    report.note(
        f"Patterns are on {cells}×{cells} cells of width 1 (the paper: 200×200), with its "
        "five-point stencil, times and noise, but adaptive steps. The paper does not give the "
        "three values of d12 in figure 2; those here span its figure 4. A mixture holds if each "
        f"of its parts has at least {SOME:.0%} of the pattern's area."
    )
    report.step("linear analysis")
    _linear_claims(report)
    _figure_1(report)
    _figure_2(report)
    grid = Grid((cells, cells), boundary="no-flux")
    runs = {number: _patterns(report, number, grid) for number in _FIGURES}
    sizes = [_spot_diameter(np.asarray(run.final["u"])) for run in runs[3]]
    report.claim("Fig. 3", "Spot diameter as d22 rises", "grows", listed(sizes), rises(sizes))
    inverse = [
        f"{number}{panel}"
        for number, panels in runs.items()
        for panel, run in zip(_FIGURES[number][2], panels, strict=True)
        if correlation(*run.final.values()) < 0.5
    ]
    ours = f"alike, except in {', '.join(inverse)}" if inverse else "alike"
    reason = (
        "In 3a cross-diffusion drives the instability, and its mode has the species in antiphase: "
        "spots of prey are holes of predators."
    ) * (inverse == ["3a"])
    report.claim("Figs. 3–6", "Patterns of prey and predator", "alike", ours, not inverse, reason)


def _linear_claims(report: Report) -> None:
    fig3 = GUIN.preset("fig3a")
    u, v = analyze(fig3).state.values.values()
    report.number("Fig. 3", "Steady state u", 0.08194776254, u, 1e-9)
    report.number("Fig. 3", "Steady state v", 0.3684129935, v, 1e-9)
    u, v = analyze(GUIN).state.values.values()
    close = np.allclose((u, v), (0.2, 0.4))
    report.claim("Figs. 4–6", "Steady state", "0.2, 0.4", listed((u, v), 10), close)
    j12 = paper_conditions(GUIN).cases[0].values["J12"]
    misprint = "A misprint: J12 is −εu/(u + α), as the paper's own Λ3 and threshold have it."
    report.number("Eq. 3.2", "J12 = −εu", -GUIN.params.epsilon * u, j12, 1e-9, misprint)
    cases = [paper_conditions(GUIN.preset(name)).cases[0] for name in GUIN.presets]
    met = sum(case.holds and case.found for case in cases)
    text = "Panels that meet the conditions and are Turing-unstable"
    report.number("i–iv", text, len(cases), met, 0)
    plain = analyze(fig3.set(d12=0, d21=0)).regime
    ours = f"{analyze(fig3).regime} with it, {plain} without"
    text = "Cross-diffusion can cause the instability (figure 3a)"
    report.claim("Sec. 4", text, "yes", ours, (analyze(fig3).regime, plain) == ("turing", "stable"))
    try:
        ours, reason = analyze(fig3.set(d22=6)).regime, ""
    except InputError:
        ours, reason = "ill-posed", "d11·d22 < d12·d21 there. Table 1 has d22 = 10, used here."
    report.claim(
        "Fig. 3", "The text's d22 = 6 for panel a", "turing", ours, ours == "turing", reason
    )


def _sigma_2(model: Model) -> tuple[float, float, float]:
    """det D, F and det J: σ2 = det D·k⁴ − F·k² + det J (eq. 3.3)."""
    case, p = paper_conditions(model).cases[0], model.params
    f, det = (case[label].margin or 0.0 for label in ("iii", "ii"))
    return float(p.d11 * p.d22 - p.d12 * p.d21), f, det


def _figure_1(report: Report) -> None:
    onset = float(threshold(GUIN, "d22"))
    report.number("Fig. 1", "Onset in d22", 5.03, onset, 0.005)
    d22 = np.linspace(0.25, 8, 32)
    det_d, f, det = np.transpose([_sigma_2(GUIN.set(d22=value)) for value in d22])
    figure = new_figure(5.5, 3.8)
    axes = figure.subplots()
    axes.plot(d22, f, color=BLUE, label="F (condition iii)")
    axes.plot(d22, f**2 - 4 * det_d * det, color=ORANGE, label="G = F² − 4·det D·det J (iv)")
    axes.axvspan(onset, d22[-1], color="0.92", label=f"Turing instability: d22 > {onset:.4f}")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="d22", ylabel="F, G", xlim=(0, d22[-1]), title="Guin, figure 1")
    axes.legend(loc="upper left")
    report.figure("fig1", figure, "Patterns emerge where F and G are both positive.")


def _figure_2(report: Report) -> None:
    k, widths = np.linspace(0, 1.15, 200), []
    figure = new_figure(5.5, 3.8)
    axes = figure.subplots()
    for d12, colour in zip((1e-5, 0.1, 0.2), COLOURS, strict=False):
        det_d, f, det = _sigma_2(model := GUIN.set(d12=d12))
        axes.plot(k, det_d * k**4 - f * k**2 + det, color=colour, label=f"d12 = {d12:g}")
        widths.append(sum(high - low for low, high in analyze(model).state.bands))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="wavenumber k", ylabel="σ₂", title="Guin, figure 2")
    axes.legend()
    report.figure("fig2", figure, "Waves grow where σ₂ is negative.")
    reason = "J21 > 0, so d12 lowers F in the paper's own eq. 3.4, and the band narrows."
    text = "Width of the unstable band as d12 rises"
    report.claim("Fig. 2", text, "grows", listed(widths), rises(widths), reason)


def _patterns(report: Report, number: int, grid: Grid) -> list[Run]:
    varied, time, panels = _FIGURES[number]
    figure, runs = new_figure(4.1 * len(panels), 6.8), []
    columns = figure.subplots(2, len(panels)).T
    for column, (panel, reported) in zip(columns, panels.items(), strict=True):
        report.step(f"figure {number}{panel}")
        model = GUIN.preset(f"fig{number}{panel}")
        share = _NOISE / max(analyze(model).state.values.values())
        runs.append(run := simulate(model, grid, time, perturbation=share, frames=2))
        setting = f"{varied} = {model.params[varied]:g}"
        for row, (name, role) in enumerate({"u": "prey", "v": "predator"}.items()):
            draw_field(column[row], run.final[name], grid.size, name)
            column[row].set_title(f"({chr(ord(panel) + row)}) {role}, {setting}")
        report.claim(f"Fig. {number}{panel}", f"Prey at {setting}", reported, *_kind(run, reported))
    figure.suptitle(f"Guin, figure {number}: t = {time:,}")
    report.figure(f"fig{number}", figure, f"Prey above and predators below, as {varied} rises.")
    return runs


def _kind(run: Run, reported: str) -> tuple[str, bool, str]:
    """Ours, the verdict and its reason."""
    kind = run.pattern or "uniform"
    if " and " in reported and run.pattern:
        return _mixture(np.asarray(run.final["u"]), run.wavelength, reported)
    return kind, kind == reported or (reported == "stripes" and kind in _BANDS), ""


def _mixture(field: np.ndarray, wavelength: float | None, reported: str) -> tuple[str, bool, str]:
    """A mixture holds if each part has the share of the area that `pattern_class` calls mixed.

    That is about six dots even on the quick run's grid, so stray defects do not reach it.
    """
    shapes = phases(field, None, wavelength)
    assert shapes
    shares = {"holes": shapes.holes, "spots": shapes.spots}
    shares["stripes"] = max(1 - shapes.holes - shapes.spots, 0)
    ours = ", ".join(f"{share:.0%} {name}" for name, share in shares.items())
    scarce = [name for name, share in shares.items() if name in reported and share < SOME]
    return ours, not scarce, f"Too few {' and '.join(scarce)}: a part needs {SOME:.0%} of the area."


def _spot_diameter(field: np.ndarray) -> float:
    """Of the median spot, at half its height."""
    labels, _ = ndimage.label(field > (field.min() + field.max()) / 2)
    return float(2 * np.sqrt(np.median(np.bincount(labels.ravel())[1:]) / np.pi))

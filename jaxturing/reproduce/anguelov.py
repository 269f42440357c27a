"""Anguelov and Phiri's theorems and figures 1 to 7."""

import numpy as np

from jaxturing.analysis.report import analyze
from jaxturing.analysis.thresholds import threshold
from jaxturing.conditions import paper_conditions
from jaxturing.model import Model
from jaxturing.models.anguelov import ANGUELOV, ANGUELOV_PAIR, ANGUELOV_RING
from jaxturing.observation import has_pattern
from jaxturing.plotting.fields import draw_field, draw_history
from jaxturing.plotting.figure import BLUE, GREEN, new_figure
from jaxturing.reproduce.common import coexistence, count_peaks, draw_phase_plane, listed
from jaxturing.reproduce.report import Report
from jaxturing.simulation.equilibrium import equilibrium
from jaxturing.simulation.run import Run
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid

_SITES = 100
_EXTINCT = 1e-3  # of the largest value


def reproduce(report: Report) -> None:
    cells, starts = (256, 30) if report.quick else (1024, 200)
    report.note(
        "Figure 1 has the values of figure 2 with β = 0. Figures 3 to 5 are the first regular and "
        f"the first two irregular ends of {starts} random starts. The paper gives no r and no "
        f"domain for figures 6 and 7: r = 1, on a ring of length 40 with {cells} cells. Its "
        "kernels need |x| in place of x."
    )
    report.step("figures 1 and 2")
    _pair(report)
    report.step("figures 3 to 5")
    _ring_theorems(report)
    _ring_patterns(report, starts)
    report.step("figures 6 and 7")
    _continuum(report, 6, Grid(cells, 40.0), extinction=True)
    _continuum(report, 7, Grid(cells, 40.0), extinction=False)


def _trajectories(report: Report, number: int, model: Model, caption: str) -> np.ndarray:
    """Draw the phase plane, and return where each trajectory ends."""
    figure = new_figure(5.2, 4.6)
    axes = figure.subplots()
    draw_phase_plane(axes, model, (0, 0.8), (0, 1.5))
    times, ends = np.geomspace(0.01, 2000, 120), []
    for share in np.linspace(0.1, 0.9, 5):
        for reach in (0.1, 1.0):
            start = reach * np.array([0.8 * share, 1.5 * (1 - share)]) / max(share, 1 - share)
            run = simulate(model, Grid(()), times[-1], initial=start, frames=times, rtol=1e-6)
            axes.plot(*run.fields.values(), color=GREEN, linewidth=1)
            ends.append(list(run.final.values()))
    axes.set_title(f"Anguelov and Phiri, figure {number}: β = {model.params.beta:g}")
    report.figure(f"fig{number}", figure, caption)
    return np.array(ends)


def _pair(report: Report) -> None:
    plain = ANGUELOV_PAIR.preset("fig1")
    case = paper_conditions(plain).cases[0]
    rates = listed(condition.margin for condition in case.conditions)
    text = "Invasion rates under weak competition"
    report.claim("Theorem 1", text, "both positive", rates, case.holds and case.found)
    ends = _trajectories(report, 1, plain, "Without support, every trajectory ends in coexistence.")
    met = np.isclose(ends, list(coexistence(plain)[0].values.values()), rtol=1e-3).all(axis=1)
    report.number("Fig. 1", "Trajectories that end in coexistence", len(ends), int(met.sum()), 0)

    values = paper_conditions(ANGUELOV_PAIR).cases[0].values
    alone = ([values["p"], 0], [0, values["q"]])
    searched = max(float(threshold(ANGUELOV_PAIR, "beta", state=state)) for state in alone)
    text = "β_crit: the proof's formula, and our search"
    report.number("Theorem 2", text, values["beta_crit"], searched, 1e-8)
    ends = _trajectories(report, 2, ANGUELOV_PAIR, "With support, the start decides who wins.")
    wins = (ends[:, ::-1] < 1e-9).sum(axis=0)
    ours = "u wins {}, v wins {}".format(*wins)
    holds = wins.min() > 0 and wins.sum() == len(ends)
    report.claim("Fig. 2", f"{len(ends)} trajectories", "either wins", ours, holds)


def _ring_run(model: Model, seed: int, frames: int = 1) -> Run:
    start = np.random.default_rng(seed).uniform(0.01, 1.01, _SITES)
    times = np.geomspace(2000, 0.01, frames)
    return simulate(model, Grid(_SITES), times[0], initial=start, frames=times, rtol=1e-4)


def _ring_theorems(report: Report) -> None:
    p = ANGUELOV_RING.params
    least = float(_ring_run(ANGUELOV_RING.set(beta=0), seed=0).final["u"].min())
    bound = (p.alpha - 2) * p.k / p.alpha
    text = "Smallest group without support"
    report.claim("Theorem 3", text, f"at least {bound:.4g}", least, least >= bound)
    values = paper_conditions(ANGUELOV_RING).cases[0].values
    state = equilibrium(ANGUELOV_RING, Grid(_SITES), np.resize([values["theta"], 0], _SITES))
    text = "Leading eigenvalue at (θ*, 0, …), k − 2θ*"
    report.number("Theorem 4", text, p.k - 2 * values["theta"], state.growth_rate, 1e-8)
    text = "β_crit: the proof's formula, and our search"
    report.number("Theorem 4", text, values["beta_crit"], state.threshold("beta", (0, 5)), 1e-8)
    uniform = analyze(ANGUELOV_RING).state
    ours = f"{uniform.regime}, growth rate {uniform.growth_rate:.5g}"
    reason = "It is stable to small changes. Patterns come from bistability and the large noise."
    text = "The ring's uniform state with support"
    report.claim("Abstract", text, "unstable", ours, uniform.growth_rate > 0, reason)


def _ring_patterns(report: Report, starts: int) -> None:
    frames = np.array([_ring_run(ANGUELOV_RING, seed).fields["u"] for seed in range(starts)])
    finals = frames[:, -1]
    alive = finals > _EXTINCT * finals.max()
    regular = np.all(alive != np.roll(alive, 1, axis=1), axis=1)
    ours = f"{regular.sum()} of {starts}"
    report.claim("Fig. 3", "Random starts that end as (θ*, 0, …)", "some", ours, regular.any())
    uniform = ~np.array([has_pattern(u[-1], u[0], stable=True) for u in frames])
    irregular = ~regular & ~uniform
    lost = np.sum(~alive[irregular], axis=1)
    ours = f"{len(lost)} of {starts}, with {lost.min()} to {lost.max()} groups extinct"
    ours += f"; {uniform.sum()} end uniform" * bool(uniform.any())
    holds = 0 < lost.min() < lost.max()
    report.claim("Figs. 4–5", "Starts that end in other patterns", "some", ours, holds)
    stable = 0
    seeds = [int(regular.argmax()), *np.flatnonzero(irregular)[:2].tolist()]
    for number, seed in enumerate(seeds, 3):
        run = _ring_run(ANGUELOV_RING, seed, frames=150)
        stable += equilibrium(ANGUELOV_RING, run.grid, run.final).regime == "stable"
        figure = new_figure(8, 5)
        above, below = figure.subplots(2)
        above.semilogx(run.times[1:], run.fields["u"][1:], color=BLUE, linewidth=0.5, alpha=0.6)
        above.set(xlabel="time", ylabel="u", title=f"Anguelov and Phiri, figure {number}")
        below.bar(np.arange(1, _SITES + 1), run.final["u"], color=BLUE)
        below.set(xlabel="group", ylabel="final u", xlim=(0, _SITES + 1))
        report.figure(f"fig{number}", figure, "Each group through time, and where it ends.")
    report.number("Figs. 3–5", "Final states that are stable", len(seeds), stable, 0)


def _continuum(report: Report, number: int, grid: Grid, extinction: bool) -> None:
    model, where = ANGUELOV.preset(f"fig{number}"), f"Fig. {number}"
    run = simulate(model, grid, 150, frames=101)
    state = equilibrium(model, grid, run.final)
    u, p = state.fields["u"], model.params
    figure = new_figure(8, 5)
    above, below = figure.subplots(2)
    draw_history(above, run.times, run.fields["u"], grid.size[0], "u")
    above.set_title(f"Anguelov and Phiri, figure {number}: L1 = {p.L1:g}, L2 = {p.L2:g}")
    draw_field(below, u, grid.size, "final u")
    below.set_ylim(bottom=0)
    report.figure(f"fig{number}", figure, "The pattern as it forms, and its steady state.")
    ours = f"{state.regime}, {count_peaks(u)} peaks"
    holds = state.regime == "stable" and has_pattern(u, run.fields["u"][0], stable=True)
    report.claim(where, "The pattern", "stable", ours, holds)
    paper = "near extinction" if extinction else "no extinction"
    ours = f"{u.min():.2g}, with peaks of {u.max():.3g}"
    report.claim(where, "Troughs", paper, ours, (u.min() < _EXTINCT * u.max()) == extinction)

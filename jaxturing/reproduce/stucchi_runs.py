"""Stucchi's simulations: figures 6 to 11."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from jaxturing.analysis.report import State, analyze
from jaxturing.errors import JaxturingWarning
from jaxturing.models.stucchi import STUCCHI
from jaxturing.plotting.fields import draw_history
from jaxturing.plotting.figure import BLUE, GREY, ORANGE, new_figure
from jaxturing.reproduce.common import correlation, count_peaks, listed
from jaxturing.reproduce.report import Report
from jaxturing.simulation.run import Run
from jaxturing.simulation.simulate import simulate
from jaxturing.space.grid import Grid

_LENGTH, _NOISE, _FRAMES = 120.0, 1e-3, 201
_UNITS = "In units of the predator's diffusion length, wavelength/√δ, ours is {:.2f}."


def simulations(report: Report) -> None:
    grid = Grid(400 if report.quick else 1200, _LENGTH)
    report.note(
        f"Rings have {grid.shape[0]} cells (the paper: 1200). The paper gives neither its noise "
        f"nor its unit of time; here the noise is {_NOISE:.1%} and time is that of eq. 1."
    )
    _autocatalytic_prey(report, grid)
    _autocatalytic_predators(report, grid, 8, wavelength=13.49, peaks=9)
    _autocatalytic_predators(report, grid, 10, wavelength=18.21, peaks=9)


def _autocatalytic_prey(report: Report, grid: Grid) -> None:
    report.step("figures 6 and 7")
    model = STUCCHI.preset("table3")
    state = analyze(model, size=_LENGTH).state
    assert state.modes and state.wavelength
    best = state.modes[0]
    report.number("Fig. 6", "Fastest wavelength", 29.24, state.wavelength, 0.005)
    with warnings.catch_warnings():
        # That no mode grows on this ring is the finding.
        warnings.filterwarnings("ignore", "the domain admits no growing", JaxturingWarning)
        run = simulate(model, grid, 2 / abs(best.growth_rate), perturbation=_NOISE, frames=_FRAMES)
    u, v = run.fields["u"], run.fields["v"]
    _profiles(report, 6, run, state, (_FRAMES // 2, _FRAMES - 1))
    _history(report, 7, run, state, slice(1, None))
    peaks = count_peaks(u[-1])
    report.claim("Fig. 6", "Peaks on the ring", "3 (3 or 4 expected)", peaks, peaks in (3, 4))
    alike = correlation(u[-1], v[-1])
    report.claim("Fig. 6", "Prey and predator", "in phase", f"correlation {alike:.2f}", alike > 0.9)
    rate = math.log(np.ptp(u[-1]) / np.ptp(u[_FRAMES // 2])) / run.times[_FRAMES // 2]
    reason = (
        f"No mode of this ring grows (the best, {best.index[0]}, has rate {best.growth_rate:.2g}). "
        "An amplitude of 1e-12 is what round-off leaves."
    )
    ours = f"changes at rate {rate:.2g}"
    holds = rate > best.growth_rate / 10
    report.claim("Fig. 7", "The amplitude", "settles at 1.35e-12", ours, holds, reason)

    fitting = Grid(grid.shape, 4 * state.wavelength)
    run = simulate(model, fitting, 20 / state.growth_rate, perturbation=_NOISE, frames=_FRAMES)
    _history(
        report, "7_fitting_ring", run, state, slice(None), ", on a ring of 4 fastest wavelengths"
    )
    before, after = np.ptp(run.fields["u"][[-_FRAMES // 10, -1]], axis=1) / 2
    text, ours = "Autocatalytic prey on a ring of 4 wavelengths", f"amplitude {after:.3g}"
    steady = after > _NOISE * state.values["u"] and abs(after / before - 1) < 0.01
    report.claim("Sec. IV", text, "a steady pattern", ours, steady)


def _autocatalytic_predators(
    report: Report, grid: Grid, number: int, wavelength: float, peaks: int
) -> None:
    report.step(f"figures {number} and {number + 1}")
    model, where, later = STUCCHI.preset(f"fig{number}"), f"Fig. {number}", f"Fig. {number + 1}"
    state, delta = analyze(model).state, float(model.params.delta)
    assert state.wavelength
    text = f"Regime at δ = {delta:g}"
    report.claim(where, text, "turing", state.regime, state.regime == "turing")
    reason = _UNITS.format(state.wavelength / math.sqrt(delta))
    report.number(where, "Fastest wavelength", wavelength, state.wavelength, 0.005, reason)

    run = simulate(model, grid, 12 / state.growth_rate, perturbation=_NOISE, frames=_FRAMES)
    u, v = run.fields["u"], run.fields["v"]
    last = int(np.flatnonzero(u.min(axis=1) > state.values["u"] / 2)[-1])
    _profiles(report, number, run, state, (last * 9 // 10, last))
    _history(report, number + 1, run, state, slice(last * 2 // 3, last + 1), ", up to the collapse")
    found = count_peaks(u[last])
    reason = f"The ring holds {_LENGTH / state.wavelength:.1f} of the fastest wavelength."
    report.number(where, "Peaks on the ring", peaks, found, 0, reason)
    alike = correlation(u[last], v[last])
    report.claim(where, "Prey and predator", "inverse", f"correlation {alike:.2f}", alike < -0.9)
    ours = f"u = {round(abs(u[-1].max()), 9):g}, v = {v[-1].mean():.4g}"
    report.claim(later, "The pattern ends in", "extinction of u", ours, u[-1].max() < 1e-9)
    if number == 10:
        values = list(state.values.values())
        close = np.allclose(values, (0.0677577, 0.00191823), rtol=5e-6, atol=0)
        report.claim(where, "Steady state", "0.0677577, 0.00191823", listed(values, 6), close)
        reason = "Every growing mode has a real eigenvalue."
        ours = f"frequency {state.frequency:g}"
        report.claim(later, "The growing pattern", "oscillates", ours, state.frequency > 0, reason)


def _profiles(report: Report, number: int, run: Run, state: State, frames: Sequence[int]) -> None:
    figure = new_figure(8, 4.8)
    panels = figure.subplots(2, sharex=True)
    for axes, name, colour in zip(panels, "uv", (BLUE, ORANGE), strict=True):
        for frame, shade in zip(frames, ("0.7", colour), strict=True):
            departure = run.fields[name][frame] - state.values[name]
            axes.plot(
                run.grid.axes[0], departure, color=shade, label=f"t = {run.times[frame]:,.0f}"
            )
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(ylabel=f"{name} − {state.values[name]:.6g}", xlim=(0, _LENGTH))
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    panels[-1].set_xlabel("x")
    figure.suptitle(f"Stucchi, figure {number}")
    report.figure(f"fig{number}", figure, "Prey and predator, less their uniform state.")


def _history(
    report: Report, name: int | str, run: Run, state: State, frames: slice, detail: str = ""
) -> None:
    figure = new_figure(10, 4)
    for axes, (species, field) in zip(figure.subplots(1, 2), run.fields.items(), strict=True):
        departure = field[frames] - state.values[species]
        label, reach = f"{species} − {state.values[species]:.6g}", np.abs(departure).max()
        draw_history(axes, run.times[frames], departure, run.grid.size[0], label)
        axes.collections[0].set(cmap="RdBu_r", clim=(-reach, reach))
    figure.suptitle(f"Stucchi, figure {str(name).partition('_')[0]}{detail}")
    report.figure(f"fig{name}", figure, f"Prey and predator against space and time{detail}.")

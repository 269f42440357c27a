"""Individuals in time and space: figures 2 and 3, extinction, and clusters on the torus."""

from collections import Counter

import numpy as np
from scipy import ndimage, signal
from scipy.spatial import KDTree

from jaxturing.model import Model
from jaxturing.models.brigatti import BRIGATTI
from jaxturing.plotting.figure import new_figure
from jaxturing.plotting.individuals import draw_counts, draw_map, draw_profiles
from jaxturing.reproduce.brigatti.mean_field import FREQUENCY, P
from jaxturing.reproduce.common import correlation, listed
from jaxturing.reproduce.report import Report
from jaxturing.simulation.individuals.result import IndividualRuns
from jaxturing.simulation.individuals.simulate import simulate_individuals

_START = 40_000
# The mean bond order of random points is under 0.4, and that of a perfect lattice is 1.
_HEXAGONAL = 0.6


def _thinned(factor: int, **changes: float) -> Model:
    """The paper's model with `factor` times fewer individuals."""
    return BRIGATTI.set(alpha=P["alpha"] * factor, beta=P["beta"] * factor, **changes)


def _run(factor: int, L1: float, realisations: int = 1, steps: int = 600) -> IndividualRuns:
    start = dict.fromkeys(BRIGATTI.species, _START // factor)
    return simulate_individuals(
        _thinned(factor, L1=L1), steps, initial=start, realisations=realisations, frames=1
    )


def _tally(values: np.ndarray) -> str:
    return ", ".join(f"{q:g} in {n}" for q, n in Counter(values.tolist()).most_common())


def figures_2_and_3(report: Report) -> None:
    report.step("figures 2 and 3")
    factor, seeds, steps = (10, 4, 300) if report.quick else (10, 20, 600)
    even, many = _run(1, P["L2"], 4, steps), _run(factor, P["L1"], seeds, steps)
    spiky = many if report.quick else _run(1, P["L1"])
    report.note(
        f"The peaks at L1 = 0.05 are counted in {seeds} realisations with {factor} times fewer "
        "individuals than the paper's (alpha and beta are that much larger). Figures 2 and 3 show "
        + ("the first of those." if report.quick else "the paper's own numbers.")
    )
    shown = int(spiky.ok.argmax())
    cases = (("L1 = L2 = 0.1", even, 0), ("L1 = 0.05, L2 = 0.1", spiky, shown))
    in_time, in_space = new_figure(8, 5.6), new_figure(8, 5.6)
    panels = zip(in_time.subplots(2), in_space.subplots(2), cases, strict=True)
    for history, profile, (title, runs, index) in panels:
        draw_counts(history, {k: v[index] for k, v in runs.counts.items()}, runs.mean_field)
        draw_profiles(profile, {k: v[index, -1] for k, v in runs.density.items()}, 1.0)
        history.set_title(title, loc="left")
        profile.set_title(title, loc="left")
    report.figure("fig2", in_time, "The numbers of individuals, with equal and unequal ranges.")
    report.figure("fig3", in_space, f"The same runs along the ring at step {steps}.")
    _claim_even(report, even)
    _claim_spiky(report, many)


def _claim_even(report: Report, runs: IndividualRuns) -> None:
    for name, expected in runs.mean_field.items():
        claim = f"L1 = L2: the {name} number oscillates about the mean field's"
        report.number("Fig. 2", claim, expected, runs.counts[name].mean(), 0.02 * expected)
    cycles, power = signal.periodogram(runs.counts["prey"], nfft=2**14)
    ours = 2 * np.pi * cycles[power.mean(0).argmax()]
    claim = "L1 = L2: the frequency is Lotka–Volterra's √(rm)"
    report.number("Fig. 2", claim, FREQUENCY, ours, 0.05 * FREQUENCY)
    contrast = runs.contrast["prey"].max()
    measured = f"contrast at most {contrast:.2f}; q_M = {listed(runs.q_max['prey'])}"
    report.claim("Fig. 3", "L1 = L2: no regular pattern", "none", measured, contrast < 0.2)


def _claim_spiky(report: Report, runs: IndividualRuns) -> None:
    prey, predators = runs.q_max["prey"], runs.q_max["predator"]
    holds = np.mean(prey == 6) > 0.5 and np.isin(prey, (6, 7)).all()
    report.claim("Fig. 3", "L1 = 0.05: peaks", 6, f"{_tally(prey)} of {len(prey)} runs", holds)
    same = int(np.sum(prey == predators))
    claim = "both species generally have as many peaks"
    report.claim("Fig. 3", claim, "yes", f"in {same} of {len(prey)} runs", same > 0.75 * len(prey))
    profiles = zip(*(frames[runs.ok, -1] for frames in runs.density.values()), strict=True)
    together = np.mean([correlation(*pair) for pair in profiles])
    report.claim(
        "Fig. 3",
        '"preytaxis", read as predators gathering where the prey are',
        "positive correlation",
        f"correlation {together:.2f}",
        together > 0,
        "Predators gather between the prey's peaks, where two colonies are within L2. In eq. 1 "
        "too the growing wave has the species in antiphase, since sin(k·L2) < 0.",
    )


def extinction(report: Report) -> None:
    report.step("extinction")
    # Long steps keep the ring mixed: prey that lose their predators locally would burst.
    runs = simulate_individuals(_thinned(1000, L1=P["L2"]), sigma=0.3, realisations=10, frames=1)
    lost = runs.status.count("predators extinct")
    ours = f"in {lost} of {len(runs.status)} runs of {_START // 1000} predators"
    report.claim("After fig. 2", "predators can die out by chance", "yes", ours, lost > 0)


def _bond_order(density: np.ndarray, spacing: float) -> tuple[int, float]:
    """The clusters' number, and the mean of |Σ exp(6iθ)| / 6 over each one's six neighbours."""
    width = spacing * len(density)
    smooth = ndimage.gaussian_filter(density, width / 6, mode="wrap")
    highest = ndimage.maximum_filter(smooth, int(width / 2) | 1, mode="wrap")
    centres = np.argwhere((smooth == highest) & (smooth > smooth.mean())) / len(density)
    if len(centres) < 7:
        return len(centres), 0.0
    nearest = KDTree(centres, boxsize=1).query(centres, 7)[1][:, 1:]
    bonds = (centres[nearest] - centres[:, None] + 0.5) % 1 - 0.5
    angles = np.arctan2(bonds[..., 1], bonds[..., 0])
    return len(centres), float(np.abs(np.exp(6j * angles).mean(1)).mean())


def torus(report: Report) -> None:
    report.step("clusters on the torus")
    factor, steps, sigma = (20, 300, 0.008) if report.quick else (5, 600, 0.008)
    runs = simulate_individuals(_thinned(factor), steps, dim=2, sigma=sigma, frames=1)
    report.note(
        f"The paper gives no values for 2D. Ours: those of figure 3 with σ = {sigma}, alpha and "
        f"beta {factor} times larger, and {steps} steps."
    )
    density = {name: frames[0, -1] for name, frames in runs.density.items()}
    clusters, order = _bond_order(density["prey"], 1 / runs.q_max["prey"][0])
    ours = f"{clusters} clusters, bond order {order:.2f}"
    claim = "2D: clusters on a hexagonal lattice"
    report.claim("After fig. 3", claim, "yes", ours, order > _HEXAGONAL)
    figure = new_figure(10, 4.2)
    for axes, (name, values) in zip(figure.subplots(1, 2), density.items(), strict=True):
        draw_map(axes, name, values / values.mean(), 1.0, 1.0)
        axes.set(ylabel="y", aspect="equal")
    caption = (
        "Individuals on the torus. The paper describes these clusters and has no figure of them."
    )
    report.figure("torus", figure, caption)

"""Race jaxturing against py-pde, exponax and Diffrax's Tsit5 at equal error, in float64.

python benchmarks/simulators [CASE ...] [--plot FILE] [--against COMMIT] [--no-peers]
"""

import argparse
import math
from contextlib import nullcontext
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np
from cases import CASES, Case
from contenders import Contender, ours, peers_for, solvers_for
from release import earlier

from jaxturing.plotting.figure import COLOURS, GREY, check_picture_path, finish, new_figure

TOLERANCE = 1e-3
ROUNDS, LONG = 7, 22.0  # a run is repeated until it has had so many rounds, or seconds


class Trial(NamedTuple):
    setting: float
    seconds: float
    error: float


def timed(contender: Contender, setting: float, time: float) -> tuple[float, np.ndarray]:
    began = perf_counter()
    u = np.asarray(contender.solve(float(setting), time))
    assert u.dtype == np.float64
    return perf_counter() - began, u


def climb(case: Case, contender: Contender, patience: float) -> list[Trial]:
    """Tighten the setting until the error is within the tolerance, or a run outlasts `patience`."""
    trials = []
    for setting in contender.settings:
        seconds, u = timed(contender, setting, case.time)
        trials.append(Trial(setting, seconds, case.error(u)))
        if trials[-1].error <= TOLERANCE or seconds > patience:
            break
    return trials


def repeat(case: Case, field: list[Contender], results: dict[str, list[Trial]]) -> None:
    """Time the deciding runs again, in turn, since a machine's speed drifts. The best counts."""
    for done in range(1, ROUNDS + 1):
        for contender in field:
            trials = results[contender.name]
            if trials[-1].error <= TOLERANCE and done * trials[-1].seconds < LONG:
                for index, trial in list(enumerate(trials))[-2:]:
                    seconds = timed(contender, trial.setting, case.time)[0]
                    trials[index] = trial._replace(seconds=min(seconds, trial.seconds))


def seconds_at_tolerance(trials: list[Trial]) -> float:
    """Interpolated between the last two trials, so that no one pays for the ladder's spacing."""
    last = trials[-1]
    if last.error > TOLERANCE:
        return math.inf
    if len(trials) == 1 or not trials[-2].error < 0.1:
        return last.seconds
    errors, seconds = np.log([(trial.error, trial.seconds) for trial in (last, trials[-2])]).T
    return min(last.seconds, math.exp(np.interp(math.log(TOLERANCE), errors, seconds)))


def race(case: Case, field: list[Contender]) -> dict[str, list[Trial]]:
    print(f"\n{case.title}\n\n| Simulator | Setting | Error | Seconds | At 1e-3 | Compilation |")
    print("|---" * 6 + "|")
    results, compilation, best_peer = {}, {}, math.inf
    for contender in field:
        brief = (contender.settings[0], case.time / 1000)
        jax.clear_caches()
        compilation[contender.name] = timed(contender, *brief)[0] - timed(contender, *brief)[0]
        trials = results[contender.name] = climb(case, contender, 1.2 * best_peer)
        if not contender.name.startswith("jaxturing"):
            best_peer = min(best_peer, seconds_at_tolerance(trials))
    repeat(case, field, results)
    at_tolerance = {name: seconds_at_tolerance(trials) for name, trials in results.items()}
    peers = [t for name, t in at_tolerance.items() if not name.startswith("jaxturing")]
    for contender in field:
        last, seconds = results[contender.name][-1], at_tolerance[contender.name]
        print(
            f"| {contender.name} | {contender.knob} {last.setting:.3g} | {last.error:.1e} | "
            f"{last.seconds:.2f} | {seconds:.2f} | {compilation[contender.name]:.1f} |",
            flush=True,
        )
    print()
    for name, seconds in at_tolerance.items():
        now, _, commit = name.partition(" at ")
        if commit:
            print(f"{now} takes {at_tolerance[now] / seconds:.2f} times as long as at {commit}.")
        elif name.startswith("jaxturing") and peers:
            print(f"The best peer takes {min(peers) / seconds:.1f} times as long as {name}.")
    return {name: trials for name, trials in results.items() if " at " not in name}


def draw(races: dict[str, dict[str, list[Trial]]], path: str, overwrite: bool) -> None:
    columns = min(len(races), 2)
    rows = -(-len(races) // columns)
    figure = new_figure(5 * columns, 3.6 * rows)
    for index, (title, results) in enumerate(races.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.axhline(TOLERANCE, color=GREY, linewidth=0.8)
        for (name, trials), colour in zip(results.items(), COLOURS, strict=False):
            if points := [(trial.seconds, trial.error) for trial in trials if trial.error < 1]:
                axes.loglog(*np.transpose(points), "o-", color=colour, label=name)
        axes.set(xlabel="seconds, without compilation", ylabel="error")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "25"))
        axes.set_title(title, fontsize="medium")
        axes.legend(fontsize="small")
    finish(figure, path, overwrite)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--plot", help="draw error against time")
    parser.add_argument("--overwrite", action="store_true", help="replace the picture")
    parser.add_argument("--against", metavar="COMMIT", help="race that commit of jaxturing too")
    parser.add_argument("--no-peers", action="store_true", help="leave the other simulators out")
    arguments = parser.parse_args()
    if arguments.plot:
        check_picture_path(arguments.plot, arguments.overwrite)
    races = {}
    for name in arguments.cases or CASES:
        case, commit = CASES[name], arguments.against
        with earlier(commit, name, solvers_for(case)) if commit else nullcontext([]) as before:
            field = [ours(case, solver) for solver in solvers_for(case)] + before
            races[case.title] = race(case, field + ([] if arguments.no_peers else peers_for(case)))
    if arguments.plot:
        draw(races, arguments.plot, arguments.overwrite)

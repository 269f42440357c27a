"""Race jaxturing against py-pde, exponax and Diffrax's Tsit5 at equal error, in float64.

python benchmarks/simulators [CASE ...] [--plot FILE] [--against COMMIT] [--no-peers]
"""

import argparse
import math
import sys
from contextlib import nullcontext
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np
from cases import CASES, Case
from contenders import DEFAULT_RTOL, Contender, ours, peers_for, solvers_for
from matplotlib.ticker import LogLocator
from worker import earlier, whole_script

from jaxturing.plotting.figure import COLOURS, GREY, check_picture_path, finish, new_figure

sys.path.append(str(Path(__file__).resolve().parents[1]))
from release import checked_out

TOLERANCE = 1e-3
ROUNDS, LONG = 5, 15.0  # a run is repeated until it has had so many rounds, or seconds
UNTUNED = "jaxturing, default settings"
STYLES = {
    "jaxturing, default": (COLOURS[0], "o"),
    "jaxturing, chebyshev": (COLOURS[5], "s"),
    "py-pde, jax": (COLOURS[3], "o"),
    "py-pde, numba": (COLOURS[3], "s"),
    "Diffrax Tsit5": (COLOURS[4], "D"),
    "exponax, order 4": (COLOURS[2], "o"),
    "exponax, order 3": (COLOURS[2], "s"),
    "exponax, order 2": (COLOURS[2], "^"),
}


class Trial(NamedTuple):
    setting: float
    seconds: float
    error: float


class Result(NamedTuple):
    """The `trials` in order of tightness, and the one with `default` settings, if there are any."""

    trials: list[Trial]
    default: list[Trial]
    compiling: float


def timed(contender: Contender, setting: float, time: float) -> tuple[float, np.ndarray]:
    began = perf_counter()
    u = np.asarray(contender.solve(float(setting), time))
    assert u.dtype == np.float64
    return perf_counter() - began, u


def tried(case: Case, contender: Contender, setting: float) -> Trial:
    seconds, u = timed(contender, setting, case.time)
    return Trial(setting, seconds, case.error(u))


def climb(case: Case, contender: Contender, patience: float) -> Result:
    """Tighten the setting until the error is within the tolerance, or a run outlasts `patience`."""
    is_ours, brief = contender.name.startswith("jaxturing"), case.time / 1000
    # Ours may need a second solver late in a run, so a whole run shows what it compiles.
    first = (DEFAULT_RTOL, case.time) if is_ours else (contender.settings[0], brief)
    contender.prepare()
    forget_programs()
    cold, warm = (timed(contender, *first)[0] for _ in range(2))
    trials, default = [], [tried(case, contender, DEFAULT_RTOL)] if is_ours else []
    for setting in contender.settings:
        if not is_ours:
            contender.solve(setting, brief)  # py-pde compiles for each step length
        trials.append(tried(case, contender, setting))
        if trials[-1].error <= TOLERANCE or trials[-1].seconds > patience:
            break
    return Result(trials, default, cold - min([warm, *(trial.seconds for trial in default)]))


def forget_programs() -> None:
    from jaxturing.simulation import driver, start

    jax.clear_caches()
    for program in (driver._advance, start._begin):
        program.compiled.cache_clear()


def repeat(case: Case, field: list[Contender], results: dict[str, Result]) -> None:
    """Time the deciding runs again, in turn, since a machine's speed drifts. The best counts."""
    for done in range(1, ROUNDS + 1):
        for contender in field:
            for trials in results[contender.name][:2]:
                if trials and trials[-1].error < 0.1 and done * trials[-1].seconds < LONG:
                    for index, trial in list(enumerate(trials))[-2:]:
                        seconds = timed(contender, trial.setting, case.time)[0]
                        trials[index] = trial._replace(seconds=min(seconds, trial.seconds))


def seconds_at_tolerance(trials: list[Trial]) -> float:
    """Interpolated between the last two trials, so that no one pays for the ladder's spacing.

    One that gave up would need longer than its last trial, which is what counts for it.
    """
    last = trials[-1]
    if last.error > TOLERANCE:
        return last.seconds if math.isfinite(last.error) else math.inf
    if len(trials) == 1 or not trials[-2].error < 0.1:
        return last.seconds
    errors, seconds = np.log([(trial.error, trial.seconds) for trial in (last, trials[-2])]).T
    return min(last.seconds, math.exp(np.interp(math.log(TOLERANCE), errors, seconds)))


def race(name: str, field: list[Contender], source: Path | None) -> dict[str, Result]:
    case, results, best_peer = CASES[name], {}, math.inf
    print(f"\n{case.title}\n")
    print("| Simulator | Setting | Error | Seconds | At 1e-3 | Compiling | Whole script |")
    print("|---" * 7 + "|")
    for contender in field:
        result = results[contender.name] = climb(case, contender, min(1.2 * best_peer, 4 * LONG))
        if not contender.name.startswith("jaxturing") and result.trials[-1].error <= TOLERANCE:
            best_peer = min(best_peer, seconds_at_tolerance(result.trials))
    repeat(case, field, results)
    at_tolerance = {key: seconds_at_tolerance(result.trials) for key, result in results.items()}
    for key, (trials, default, compiling) in results.items():
        shown, (now, _, commit) = (default or trials)[-1], key.partition(" at ")
        whole = "–"
        if (
            now.endswith("default")
            or key == "py-pde, jax"
            or at_tolerance[key] == best_of(at_tolerance)
        ):
            whole = f"{whole_script(name, now, shown.setting, source if commit else None):.1f}"
        knob = next(contender.knob for contender in field if contender.name == key)
        over = "over " * (trials[-1].error > TOLERANCE)
        print(
            f"| {key} | {knob} {shown.setting:.3g} | {shown.error:.1e} | {shown.seconds:.2f} | "
            f"{over}{at_tolerance[key]:.2f} | {compiling:.1f} | {whole} |",
            flush=True,
        )
    own, default = at_tolerance[field[0].name], results[field[0].name].default[0].seconds
    print()
    for key, seconds in list(at_tolerance.items())[1:]:
        ratios = f"{seconds / own:.2f} times as long, and {seconds / default:.2f} times our run"
        print(f"{key} takes {ratios} with default settings.")
    return results


def best_of(seconds: dict[str, float]) -> float:
    """Among the peers."""
    return min((t for key, t in seconds.items() if not key.startswith("jaxturing")), default=0)


def draw(races: dict[str, dict[str, Result]], path: str, overwrite: bool) -> None:
    columns = min(len(races), 3)
    rows = -(-len(races) // columns)
    figure, lines = new_figure(4.0 * columns, 2.9 * rows + 0.6), {}
    for index, (title, results) in enumerate(races.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.axhline(TOLERANCE, color=GREY, linewidth=0.8)
        for name in (name for name in STYLES if name in results):
            (colour, marker), (trials, default, _) = STYLES[name], results[name]
            if points := [(trial.seconds, trial.error) for trial in trials if trial.error < 1]:
                (lines[name],) = axes.loglog(*np.transpose(points), marker=marker, color=colour)
            if name.endswith("default"):
                style = {"color": colour, "markersize": 14, "zorder": 3}
                (lines[UNTUNED],) = axes.loglog(*default[0][1:], "*", **style)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.set_title(title, fontsize="medium")
        axes.set_ylabel("error" * (index % columns == 0))
    figure.supxlabel("seconds, without compilation", fontsize="medium")
    names = [name for name in (UNTUNED, *STYLES) if name in lines]
    figure.legend([lines[name] for name in names], names, loc="outside upper center", ncols=3)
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
    jax.config.update("jax_enable_compilation_cache", False)
    races = {}
    with checked_out(arguments.against) as source:
        for name in arguments.cases or CASES:
            case = CASES[name]
            with earlier(name, source, arguments.against) if source else nullcontext() as before:
                field = [ours(case, solver) for solver in solvers_for(case)]
                field += [before] * bool(source) + ([] if arguments.no_peers else peers_for(case))
                races[case.title] = race(name, field, source)
    if arguments.plot:
        draw(races, arguments.plot, arguments.overwrite)

"""Random models and starts against the oracle: `python random_runs.py COUNT [FIRST_SEED]`."""

import argparse
import dataclasses
import re
import warnings
from collections import Counter

import judge
import numpy as np
import oracle
import product
from families import family, random_case

import jaxturing as jt

GOOD = "right", "right, with a warning", "ill-conditioned, right in range", "true blow-up"
BAD = "silently wrong", "wrong, with a warning", "false blow-up", "refused"
RIGHT, WARNED, IN_RANGE, TRUE_BLOW_UP = GOOD
WRONG, WARNED_WRONG, FALSE_BLOW_UP, REFUSED = BAD
NUDGE = 1e-3  # the default rtol
SLACK = 0.02  # in the time of a blow-up, as a share of the run


def verdict(case):
    """One of `GOOD` or `BAD`, and the evidence."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frames, _ = product.simulate(case)
        except (jt.NoAnswerError, jt.InputError) as error:
            return _of_refusal(case, str(error))
    outcome, evidence = of_frames(case, frames)
    for warning in caught:
        if issubclass(warning.category, jt.JaxturingWarning):
            # A random model may well be too fine for its grid; the run must still be right.
            return WARNED if outcome in GOOD else WARNED_WRONG, f"{evidence}; {warning.message}"
    return outcome, evidence


def of_frames(case, frames):
    try:
        truth = oracle.solve(case)
    except oracle.BlowUpError as error:
        return WRONG, f"finished, but {error}"
    if judge.faults(judge.measure(case, frames, truth)):  # make sure before laying the blame
        truth = oracle.solve(case, rtol=1e-9, atol=1e-20 if case.signed else 1e-40)
    measures = judge.measure(case, frames, truth)
    faults = judge.faults(measures)
    if not faults:
        return RIGHT, measures
    if set(faults) == {"error"} and _is_ill_conditioned(case, truth):
        measures["range"] = judge.range_error(frames, truth)
        if measures["range"] <= judge.LIMITS["range"]:
            return IN_RANGE, measures
    return WRONG, measures


def _of_refusal(case, message):
    if not re.search(r"blow-up at|blows up|blew up", message):
        return REFUSED, message
    try:
        oracle.solve(dataclasses.replace(case, time=case.time * (1 + SLACK)))
    except oracle.BlowUpError as error:
        said = re.search(r"t = (\d+\.?\d*(?:e[-+]?\d+)?)", message)
        on_time = said and abs(float(said[1]) - error.time) <= SLACK * case.time
        return TRUE_BLOW_UP if on_time else FALSE_BLOW_UP, f"{message} In fact {error}."
    return FALSE_BLOW_UP, message


def _is_ill_conditioned(case, truth):
    """Whether the oracle misses its own result from a nudged start.

    The nudge leaves empty cells empty, and is small beside a faint ripple.
    """
    start = case.start
    ripple = start.std(axis=tuple(range(1, start.ndim)), keepdims=True)
    nudge = NUDGE * np.minimum(np.abs(start), ripple)
    moved = start + nudge * np.random.default_rng(0).uniform(-1, 1, start.shape)
    try:
        other = oracle.solve(dataclasses.replace(case, start=moved))
    except oracle.BlowUpError:
        return True
    return judge.error(other, truth) > judge.LIMITS["error"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    arguments = parser.parse_args()
    tally = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        outcome, evidence = verdict(random_case(seed))
        tally[outcome] += 1
        if outcome in (*BAD, WARNED):
            print(f"seed {seed} ({family(seed).__name__}): {outcome}: {evidence}", flush=True)
    for outcome in GOOD + BAD:
        print(f"{tally[outcome]:5}  {outcome}")
    return any(tally[outcome] for outcome in BAD)


if __name__ == "__main__":
    raise SystemExit(main())

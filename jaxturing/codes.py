"""Every integer code that a result or a file holds, and its word. Files store them: append only.

A code is an index into the table of words above its class. Results have the words too, as
`label` or `labels`.
"""

from typing import Any

import numpy as np

REGIMES = ("stable", "turing", "wave", "hopf", "unstable", "neutral", "no state", "invalid")


class Regime:
    """What small perturbations of a uniform state do."""

    STABLE, TURING, WAVE, HOPF, UNSTABLE, NEUTRAL, NO_STATE, INVALID = range(len(REGIMES))


THRESHOLD_KINDS = ("turing", "wave", "hopf", "fold", "transcritical", "none")


class ThresholdKind:
    """How a state's stability changes. The first two are onsets of patterns."""

    TURING, WAVE, HOPF, FOLD, TRANSCRITICAL, NONE = range(len(THRESHOLD_KINDS))


PATTERNS = ("none", "spots", "holes", "stripes", "mixed")


class Prediction:
    """The pattern that the amplitude equations predict."""

    NONE, SPOTS, HOLES, STRIPES, MIXED = range(len(PATTERNS))


class AmplitudeStatus:
    """Whether the amplitude equations apply, or else what stands in their way."""

    APPLIES, NO_ONSET, NEUTRAL, UNSTABLE, OSCILLATORY, SHORT_WAVE, LOCKED, SINGULAR = range(8)


RUN_STATUSES = ("finished", "steady", "blow-up", "out of steps", "stalled")


class RunStatus:
    """How a simulation ended."""

    FINISHED, STEADY, BLOW_UP, OUT_OF_STEPS, STALLED = range(len(RUN_STATUSES))


MEMBER_STATUSES = (
    "ok",
    "no state",
    "invalid",
    "blow-up",
    "out of steps",
    "function failed",
    "stalled",
)


class MemberStatus:
    """A sweep's `status`, which covers the analysis too and so is no `RunStatus`."""

    OK, NO_STATE, INVALID, BLOW_UP, OUT_OF_STEPS, FUNCTION_FAILED, STALLED = range(7)


# A sweep's `pattern`, which is measured and so has more kinds than a `Prediction`.
SIMULATED_PATTERNS = (
    "none",
    "uniform",
    "spots",
    "holes",
    "stripes",
    "labyrinth",
    "mixed",
    "patterned",
)
BIFURCATIONS = ("none", "supercritical", "subcritical")

SWEEP_CODES = {
    "status": MEMBER_STATUSES,
    "regime": REGIMES,
    "threshold_kind": THRESHOLD_KINDS,
    "predicted_pattern": PATTERNS,
    "bifurcation": BIFURCATIONS,
    "pattern": SIMULATED_PATTERNS,
}
PENDING = -1  # in each of those, until its chunk is written


def words(table: tuple[str, ...], codes: Any) -> Any:
    """The word for one code, or an array of words for an array of codes."""
    found = np.array(table)[np.asarray(codes)]
    return found if np.ndim(found) else str(found)


def sweep_words(name: str) -> tuple[str, ...]:
    """The table of a sweep's variable, such that `PENDING` indexes it too."""
    return (*SWEEP_CODES[name], "pending")

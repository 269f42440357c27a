"""The two ways a call fails, and the helpers that word their messages."""

import difflib
import inspect
import itertools
import math
import operator
import traceback
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The input is wrong. The message names the value and a remedy (exit code 2)."""


class NoAnswerError(RuntimeError):
    """The input is valid but has no answer: an unreachable target, a blow-up (exit code 1)."""


class JaxturingWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""


# Takes one thread's warnings, which `warnings.catch_warnings` cannot do.
listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def warn(message: str) -> None:
    """Warn from the first line that is the user's own."""
    if listen := listener.get():
        return listen(message)
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe())]
    inside = itertools.takewhile(lambda file: file.startswith(str(Path(__file__).parent)), files)
    warnings.warn(message, JaxturingWarning, stacklevel=len(list(inside)) + 1)


def unknown_name(what: str, name: str, known: Iterable[str], owner: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    prefix = f"{owner}: " if owner else ""
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    choices = f" Choose from: {', '.join(names)}." if names else " There are none."
    return InputError(f"{prefix}unknown {what} {name!r}.{hint}{choices}")


def positive(name: str, value: Any) -> float:
    """`value` as a float, if it is finite and above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not (math.isfinite(number) and number > 0):
        raise InputError(f"{name} = {value!r} is not valid. Give a finite number above 0.")
    return number


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`."""
    try:
        number = operator.index(value)
    except TypeError:
        number = least - 1
    if not least <= number <= most:
        raise InputError(
            f"{name} = {value!r} is not valid. Give a whole number from {least:,} to {most:,}."
        )
    return number


def checked_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)

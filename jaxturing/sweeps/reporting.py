"""Progress with the time left: a bar on a terminal, and an occasional line in a batch job's log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from jaxturing.progress import progress_bar

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def reporting(label: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of members done."""
    from rich.console import Console

    console = Console(stderr=True)
    if not show or console.is_terminal or console.is_jupyter:
        with progress_bar(label, total, show) as report:
            yield report
        return
    began = last = monotonic()

    def log(done: int) -> None:
        nonlocal last
        if done < total and monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = monotonic()
            left = timedelta(seconds=round((last - began) * (total - done) / done))
            print(f"{label}: {done:,} of {total:,} members, {left} left", file=sys.stderr)

    yield log

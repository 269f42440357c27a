"""Progress bars on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Stands in for one thread's bars. It gets a label, None for work that asked for no bar, and the
# share that is done. It may raise to stop the work.
Watcher = Callable[[str | None, float | None], None]
watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def progress_bar(
    label: str, total: float | None, show: bool = True
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far. The bar needs a terminal or notebook."""
    if watch := watcher.get():
        shown = label if show else None
        watch(shown, 0.0 if total else None)
        yield lambda done: watch(shown, done / total if total else None)
        return
    if not show:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(console=console, transient=True, redirect_stdout=False, disable=hidden) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)

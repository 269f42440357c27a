"""Work in the background, one task at a time, that can be called off."""

import logging
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from time import monotonic

from jaxturing.errors import InputError, NoAnswerError, listener
from jaxturing.progress import watcher

_LINGER = 0.5  # seconds that an idle thread waits for more
_MOST_WAITING = 1000


class Cancelled(BaseException):
    """Raised where a task reports its progress. It is no `Exception`, so nothing swallows it."""


@dataclass
class Task:
    """`failed` gets the words for an error, and `progress` a label and the share that is done."""

    work: Callable[["Task"], None]
    failed: Callable[[str], None]
    progress: Callable[[str, float | None], None] = lambda label, share: None
    due: float = 0.0
    cancelled: bool = False
    warnings: list[str] = field(default_factory=list)

    def check(self) -> None:
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled

    def run(self) -> None:
        watcher.set(self._watch)
        listener.set(self._hear)
        try:
            self.check()
            self.work(self)
        except Cancelled:
            pass
        except (InputError, NoAnswerError) as error:
            self._fail(str(error))
        except Exception as error:  # a user's function may raise anything, and the page goes on
            logging.getLogger("jaxturing").exception("a task of the explorer failed")
            self._fail(f"{type(error).__name__}: {error}")

    def _fail(self, words: str) -> None:
        if not self.cancelled:
            self.failed(words)

    def _watch(self, label: str | None, share: float | None) -> None:
        self.check()
        if label is not None:
            self.progress(label, share)

    def _hear(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


class Worker:
    """Its thread lasts only while there is work, so an abandoned page leaves none behind.

    It is no daemon, since XLA aborts a process that ends under it.
    """

    def __init__(self, name: str) -> None:
        self._name, self._changed = f"jaxturing-{name}", threading.Condition()
        self._waiting: dict[Hashable, Task] = {}
        self._running: Task | None = None
        self._alive = self._closed = False

    def submit(self, task: Task, key: Hashable = None, delay: float = 0.0) -> None:
        """The task takes the place of one that is waiting under the same `key`."""
        with self._changed:
            if self._closed:
                return
            if len(self._waiting) >= _MOST_WAITING and key not in self._waiting:
                return task.failed("too much is waiting to be done. Try again in a moment.")
            task.due = monotonic() + delay
            self._waiting.pop(key, None)
            self._waiting[object() if key is None else key] = task
            self._changed.notify()
            if not self._alive:
                self._alive = True
                threading.Thread(target=self._serve, name=self._name, daemon=False).start()

    def cancel(self) -> None:
        with self._changed:
            self._waiting.clear()
            if self._running:
                self._running.cancelled = True

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self.cancel()
            self._changed.notify()

    def _serve(self) -> None:
        while task := self._next():
            task.run()

    def _next(self) -> Task | None:
        with self._changed:
            self._running, idle_until = None, monotonic() + _LINGER
            while not self._closed and (self._waiting or monotonic() < idle_until):
                dues = {key: task.due for key, task in self._waiting.items()}
                if dues and dues[key := min(dues, key=dues.__getitem__)] <= monotonic():
                    self._running = self._waiting.pop(key)
                    return self._running
                self._changed.wait(min(dues.values(), default=idle_until) - monotonic())
            self._alive = False
            return None

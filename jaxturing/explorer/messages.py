"""What passes between a page and its session: a JSON object with a `type`, and some bytes."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from jaxturing.errors import InputError, unknown_name
from jaxturing.storage.plain import strict_json

MAX_MESSAGE = 2**20  # bytes; an upload comes in pieces
MAX_UPLOAD = 32 * 2**20


@dataclass(frozen=True)
class Page:
    """`deliver` may be called from any thread, and must not wait."""

    deliver: Callable[[dict[str, Any], bytes], None]

    def send(self, kind: str, payload: bytes = b"", /, **entries: Any) -> None:
        self.deliver(strict_json({"type": kind, **entries}), payload)

    def problem(self, panel: str) -> Callable[[str], None]:
        return lambda words: self.send("problem", panel=panel, text=words)


@dataclass(frozen=True)
class Request:
    """A page's message, of which nothing is taken on trust."""

    entries: Any
    payload: bytes = b""

    def get(self, key: str, kind: Any) -> Any:
        value = self.entries.get(key) if isinstance(self.entries, Mapping) else None
        if not isinstance(value, kind):
            raise InputError(f"{key} = {value!r:.60} is not valid. Reload the page.")
        return value

    def number(self, key: str, low: float = -math.inf, high: float = math.inf) -> float:
        return _number(key, self.get(key, object), low, high)

    def optional(self, key: str) -> float | None:
        return None if self.get(key, object) is None else self.number(key)

    def numbers(self, key: str) -> dict[str, float]:
        return {name: _number(name, value) for name, value in self.get(key, dict).items()}

    def choice(self, key: str, known: Collection[str]) -> str:
        if (name := self.get(key, str)) not in known:
            raise unknown_name(key, name[:60], known)
        return name


def _number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if type(value) in (int, float) and abs(value) < 1e300 and low <= value <= high:
        return float(value)
    within = f" from {low:g} to {high:g}" if high < math.inf else ""
    raise InputError(f"{name:.60} = {value!r:.60} is not valid. Give a finite number{within}.")

"""Splitting an expression into numbers, names and signs, as typed or as pasted from a paper."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from jaxturing.errors import InputError

MINUS_SIGNS = "−–‐‑‒—﹣－"
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_SPELLINGS = {
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **{"**": "^", "≤": "<=", "≥": ">="},
}
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"""(?P<space>[\s{INVISIBLE}]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+{MINUS_SIGNS}]?[0-9]+)?)
    |(?P<raised>⁻?[{_RAISED}]+)
    |(?P<name>{NAME})
    |(?P<sign>\*\*|<=|>=|[-+*/^(),<>\[\]{"".join(key for key in _SPELLINGS if len(key) == 1)}])""",
    re.VERBOSE,
)
_REMEDIES = {
    ".": "Attributes are not available: write a function by its plain name, such as exp(u).",
    "=": "Write the right-hand side alone. To compare, use <, <=, > or >=.",
    "∇": "Write laplacian(u), grad(u) or div(c*grad(u)).",
    "∆": "Write laplacian(u).",
    "∂": "Write d_dx(u), d_dy(u) or d_dz(u).",
    "√": "Write sqrt(u).",
    "|": "Write abs(u); between conditions, write or.",
    "&": "Between conditions, write and.",
    "\\": "Write plain text in place of LaTeX: alpha*u/(1 + u).",
    "#": "Put comments outside the quotes.",
    **dict.fromkeys("{}", "Group with round brackets."),
}
_SHOWN = 40  # characters quoted on each side of a fault


class ExpressionError(InputError):
    """A fault at `start:stop` of an expression."""

    def __init__(self, problem: str, start: int = 0, stop: int = 0) -> None:
        super().__init__(problem)
        self.start, self.stop = start, stop

    def pointing_at(self, text: str) -> str:
        """The problem, then the text around it with the place underlined."""
        stop = min(self.stop, self.start + _SHOWN)
        before, after = text[: self.start], text[stop:]
        before = before if len(before) <= _SHOWN else "…" + before[-_SHOWN:]
        after = after if len(after) <= _SHOWN else after[:_SHOWN] + "…"
        line = printable(before + text[self.start : stop] + after)
        return f"{self}\n    {line}\n    {' ' * len(before)}{'^' * max(stop - self.start, 1)}"


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    stop: int


def printable(text: str) -> str:
    """`text` on one line, with nothing that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


def plain_name(name: str) -> str:
    """One spelling for look-alikes, as in Python: µ and μ, or a PDF's 𝑢 and u."""
    return unicodedata.normalize("NFKC", name)


def tokens(text: str) -> Iterator[Token]:
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise _stray(text[position], position)
        kind, word, (start, position) = str(match.lastgroup), match.group(), match.span()
        if kind == "raised":
            yield Token("sign", "^", start, position)
        if kind in ("number", "raised"):
            yield Token(
                "number", re.sub(f"[{MINUS_SIGNS}]", "-", plain_name(word)), start, position
            )
        elif kind == "name":
            yield Token(kind, plain_name(word), start, position)
        elif kind == "sign":
            yield Token(kind, _SPELLINGS.get(word, word), start, position)
    yield Token("end", "", len(text), len(text))


def _stray(character: str, position: int) -> ExpressionError:
    label = unicodedata.name(character, f"U+{ord(character):04X}").lower()
    remedy = _REMEDIES.get(character, "Use numbers, names, + - * / ^ and round brackets.")
    problem = f"{character!r} ({label}) cannot stand in an expression. {remedy}"
    return ExpressionError(problem, position, position + 1)

"""A model file as TOML: decoding it, forgiving what editors and PDFs do to it, finding lines."""

import codecs
import math
import re
import sys
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxturing.errors import InputError, unknown_name
from jaxturing.expressions.tokens import (
    INVISIBLE,
    MINUS_SIGNS,
    NAME,
    ExpressionError,
    plain_name,
    printable,
)
from jaxturing.storage.files import check_access

Place = tuple[str, ...]

MAX_CHARACTERS = 100_000
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_PIECE = re.compile(
    rf'''(?P<kept>\#.*|"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')
    |["“”„«‘’](?P<quoted>[^"“”„«»‘’\n]*)["“”»‘’]
    |(?P<minus>[{MINUS_SIGNS}])|(?P<space>[^\S\n])|(?P<invisible>[{INVISIBLE}\x1a])
    |(?P<name>{NAME})''',
    re.VERBOSE,
)
# What a line that is not TOML most likely meant.
_REMEDIES = (
    (r"^\s*```", "Remove the ``` lines that were copied with the model."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, and no thousands separator: 0.5."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Put a digit on each side of the point: 0.5, 40.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*[^=\s]*(/\s*[d∂]t|')\s*=", 'Name an equation by its species alone: u = "a - u".'),
    (r"^\s*(//|;|%)|;\s*$", "Start comments with #, and end lines with nothing."),
    (r"^\s*\w+\s*:", "Write name = value."),
    (r"\\", "Write plain text in place of LaTeX: alpha*u/(1 + u)."),
    (r'=\s*"[^"]*$', 'Close the quotes. For several lines, use """three""".'),
    (r"=\s*[^\s\"'\[{]", 'Give a plain number, or put an expression in quotes: u = "a - u".'),
    (r"", 'Write [table] headings, and under them lines such as a = 0.1 or u = "a - u".'),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(4 * (MAX_CHARACTERS + 2))
    except OSError as error:
        check_access(path, error)
        raise InputError(f"cannot read {path}: {error.strerror}. Check the file's name.") from error
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data, len(data) <= MAX_CHARACTERS)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not {encoding.upper()} text. "
            "Save the model as plain text with the encoding UTF-8."
        ) from None


class Document:
    """The `tables` of a model's `text`. `origin` names it in errors."""

    def __init__(self, text: str, origin: str) -> None:
        self.origin = origin
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"{origin} has more than {MAX_CHARACTERS:,} characters. Write so large a model in "
                "Python instead."
            )
        self.text = re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFC", text)).lstrip("\ufeff")
        self._lines = _PIECE.sub(_as_toml, self.text).split("\n")
        try:
            self.tables: dict[str, Any] = tomllib.loads(self.as_toml + "\n")
            huge = next(_huge_integers(self.tables), None)
        except RecursionError:
            raise InputError(
                f"{origin}: its brackets are nested too deeply. Remove some."
            ) from None
        except ValueError as error:
            raise self._syntax_error(str(error)) from None
        if huge:
            raise self.error(huge, "this number is too large. Keep it below 1e308.")

    @property
    def as_toml(self) -> str:
        """The text as any TOML reader takes it, line for line."""
        return "\n".join(self._lines)

    def _syntax_error(self, message: str) -> InputError:
        problem, _, place = message.partition(" (at ")
        found = re.match(r"line (\d+)", place)
        last = self.text.rstrip().count("\n") + 1
        number = min(int(found[1]), last) if found else last
        remedy = next(text for sign, text in _REMEDIES if re.search(sign, self._lines[number - 1]))
        if problem.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
            problem, remedy = "this name is given twice", "Keep one of the two."
        line = printable(self.text.split("\n")[number - 1].strip())[:120]
        return InputError(
            f"{self.origin}, line {number}: not valid TOML ({problem[:80].lower()}). {remedy}\n"
            f"    {line}"
        )

    @contextmanager
    def at(self, *place: str, text: str = "") -> Iterator[None]:
        """Give errors their place in the file."""
        try:
            yield
        except ExpressionError as error:
            raise self.error(place, error.pointing_at(text)) from None
        except InputError as error:
            raise self.error(place, error) from None

    def entry(self, place: Place) -> Any:
        entry = self.tables
        for key in place:
            entry = entry.get(key, {})
        return entry

    def table(self, *place: str) -> dict[str, Any]:
        if not isinstance(table := self.entry(place), dict):
            raise self.error(place, f"this must be a table. Head it [{'.'.join(place)}].")
        return table

    def about(self, known: list[str], *place: str) -> Iterator[tuple[str, Place]]:
        """The entries of a table whose keys must be among `known`."""
        spellings = {plain_name(name): name for name in known}
        for key in self.table(*place):
            if plain_name(key) not in spellings:
                raise self.error((*place, key), unknown_name("name", key, known))
            yield spellings[plain_name(key)], (*place, key)

    def expression(self, place: Place) -> str:
        entry = self.entry(place)
        if type(entry) not in (str, int, float):
            raise self.error(place, 'give a number, or an expression in quotes: "a*u".')
        if isinstance(entry, float) and not math.isfinite(entry):
            raise self.error(place, f"{entry} is not valid. Give a finite number.")
        return str(entry)

    def error(self, place: tuple[str, ...], problem: object) -> InputError:
        """An error about the entry at `place`, such as ("equations", "u")."""
        line = next(filter(None, (self._line(place[:n]) for n in range(len(place), 0, -1))), None)
        where = f"{self.origin}, line {line}" if line else self.origin
        return InputError(f"{where}, {printable('.'.join(place))}: {problem}")

    def _line(self, place: tuple[str, ...]) -> int | None:
        table: list[str] = []
        for number, line in enumerate(self._lines, 1):
            heading, key = re.match(r"\s*\[+([^\]]*)\]", line), re.match(r"([^=#]*)=", line)
            if match := heading or key:
                words = [word.strip(" \"'") for word in match[1].split(".")]
                table = words if heading else table
                if tuple(words if heading else table + words)[: len(place)] == place:
                    return number
        return None


def _huge_integers(entry: Any, place: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Where there is an integer that no float can hold."""
    if isinstance(entry, dict):
        for key, value in entry.items():
            yield from _huge_integers(value, (*place, key))
    elif isinstance(entry, list):
        for value in entry:
            yield from _huge_integers(value, place)
    elif isinstance(entry, int) and abs(entry) > sys.float_info.max:
        yield place


def _as_toml(piece: re.Match[str]) -> str:
    """TOML wants straight quotes, ASCII signs and spaces, and quotes around a Greek key."""
    word = piece.group()
    if piece.lastgroup == "quoted" or (piece.lastgroup == "name" and not word.isascii()):
        return f'"{piece[piece.lastgroup]}"'
    return {"minus": "-", "space": " ", "invisible": ""}.get(str(piece.lastgroup), word)

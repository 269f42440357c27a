"""Output that survives a stream without Unicode, such as a pipe on Windows."""

import codecs
import io
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_HANDLER = "jaxturing.spell"
_SPELLINGS = {
    **dict.fromkeys("−–—‐‑‒─━", "-"),
    **dict.fromkeys("·⋅∙∗", "*"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("µ", "u"),  # the micro sign, as in um
    **{"×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "∂": "d", "°": "deg"},
    **{"√": "sqrt", "∇": "nabla", "∫": "integral", "∞": "inf", "λ": "lambda", "Λ": "Lambda"},
}


def _is_raised(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def _spelled(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    parts = unicodedata.normalize("NFKD", character)
    if parts != character:
        return "".join(_spelled(part) for part in parts if not unicodedata.combining(part))
    return character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    """The first character that cannot be encoded, in ASCII: `γu²` becomes `gamma u^2`."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, place = error.object, error.start
    character, before, after = text[place], text[place - 1 : place], text[place + 1 : place + 2]
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name
        return bytes([ord(character) - 0xDC00]), place + 1
    spelling = _spelled(character)
    if _is_raised(character):
        spelling = spelling if before and _is_raised(before) else f"^{spelling}"
    elif len(spelling) > 1 and spelling.isalpha():
        spelling = " " * (before.isascii() and before.isalpha()) + spelling
        spelling += " " * (after.isalpha() and not _is_raised(after))
    return spelling, place + 1


codecs.register_error(_HANDLER, _spell)


def printable(text: str) -> str:
    """`text` as standard output will show it, so that a table can measure its columns."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding, "surrogateescape")


@contextmanager
def tolerant_output() -> Iterator[None]:
    streams = [s for s in (sys.stdout, sys.stderr) if isinstance(s, io.TextIOWrapper)]
    handlers = [stream.errors for stream in streams]
    for stream in streams:
        stream.reconfigure(errors=_HANDLER)
    try:
        yield
    finally:
        for stream, handler in zip(streams, handlers, strict=True):
            with suppress(OSError, ValueError):  # it flushes, and the pipe may have closed
                stream.reconfigure(errors=handler)

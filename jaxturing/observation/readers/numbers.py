"""Numbers as people type them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from jaxturing.observation.units import known_unit

_MISSING = re.compile(
    r"|na|n/a|n\.a\.|<na>|[-+]?nan|nd|null|none|missing|[-+]?inf(inity)?|[-–—.?]+|#.*",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?)"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<end>[-)]?) ?(?P<unit>[^\W\d_]*)"
)
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    match = _NUMBER.fullmatch(cell.strip())
    return match if match and (not match["unit"] or known_unit(match["unit"])) else None


def is_number(cell: str) -> bool:
    return _match(cell) is not None and any(parse(cell, mark) for mark in ".,")


def parse(cell: str, decimal: str) -> tuple[float, str | None] | None:
    """A cell's number and the unit typed beside it; None if it is no number."""
    match = _match(cell)
    if match is None or (match["sign"] == "(") != (match["end"] == ")"):
        return None
    digits = re.sub(r"[ '’]", "", match["digits"])
    grouping = "," if decimal == "." else "."
    if grouping in digits and not _GROUPED[decimal].fullmatch(digits):
        return None
    try:
        value = float(digits.replace(grouping, "").replace(",", ".") + (match["exponent"] or ""))
    except ValueError:
        return None
    negative = match["sign"] == "-" or bool(match["end"])
    value = value if math.isfinite(value) else math.nan
    return -value if negative else value, known_unit(match["unit"]) if match["unit"] else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves: 12,5 does, 1,234 does not."""
    proven: set[str] = set()
    for cell in cells:
        readings = [mark for mark in ".," if parse(cell, mark)]
        if len(readings) == 1:
            proven.update(readings)
    return proven

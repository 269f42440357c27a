"""Units of length, as people write them."""

import re
import unicodedata

_METRES = {
    "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048,
}  # fmt: skip
_PREFIXES = {"nano": "n", "micro": "µ", "milli": "m", "centi": "c", "kilo": "k", "": ""}
_SPELLINGS = {
    **{symbol: symbol for symbol in _METRES},
    **{
        f"{word}{stem}": f"{letter}m"
        for word, letter in _PREFIXES.items()
        for stem in ("meter", "metre")
    },
    **dict.fromkeys(("um", "μm", "micron", "\\u00b5m"), "µm"),
    **{"inch": "in", "inches": "in", "foot": "ft", "feet": "ft", "px": "px", "pixel": "px"},
}
LENGTHS = tuple(_METRES)
PIXELS = "px"
UNNAMED = "units"


def known_unit(text: object) -> str | None:
    """The usual symbol of a unit of length (pixels included), or None if it is not one."""
    word = unicodedata.normalize("NFKC", str(text)).strip(" ()[]").lower()
    return _SPELLINGS.get(word) or (
        _SPELLINGS.get(word[:-1]) if re.fullmatch(r"\w{3,}s", word) else None
    )


def unit_in_name(name: str) -> str | None:
    """The unit that ends a column's name: `x_m`, `Distance (µm)`, `x [mm]`."""
    words = re.findall(r"[^\W_]+", name)
    return known_unit(words[-1]) if len(words) > 1 else None


def conversion(stated: str | None, wanted: str | None) -> float | None:
    """The factor from one unit to another, or None unless both are lengths."""
    start, end = (_METRES.get(known_unit(unit) or "") for unit in (stated, wanted))
    return start / end if start and end else None

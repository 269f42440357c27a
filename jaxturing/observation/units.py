"""Units of length, as people write them and as file formats state them."""

import re
import unicodedata
from collections.abc import Sequence

_EVERYDAY = {
    "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048,
}  # fmt: skip
# With these, all that OME lists. Their letter case counts: Mm is not mm, nor Pm pm.
_RARE = {
    "ym": 1e-24, "zm": 1e-21, "am": 1e-18, "fm": 1e-15, "pm": 1e-12, "Å": 1e-10, "dm": 0.1,
    "dam": 10.0, "hm": 100.0, "Mm": 1e6, "Gm": 1e9, "Tm": 1e12, "Pm": 1e15, "Em": 1e18, "Zm": 1e21,
    "Ym": 1e24, "thou": 0.0254e-3, "pt": 0.0254 / 72, "li": 0.0254 / 12, "ftUS": 1200 / 3937,
    "yd": 0.9144, "mi": 1609.344, "nmi": 1852.0, "ua": 149_597_870_700.0,
    "ly": 9_460_730_472_580_800.0, "pc": 3.085_677_581_491_367e16,
}  # fmt: skip
_METRES = _EVERYDAY | _RARE
_UNMISTAKABLE = ("Å", "Mm", "dm", "yd")  # rare, but no word or abbreviation as `am` and `pt` are
_PREFIXES = {
    "pico": "p", "nano": "n", "micro": "µ", "milli": "m", "centi": "c", "deci": "d", "": "",
    "kilo": "k", "mega": "M",
}  # fmt: skip
_SPELLINGS = {
    **{symbol: symbol for symbol in _EVERYDAY},
    **{
        f"{word}{stem}": f"{letter}m"
        for word, letter in _PREFIXES.items()
        for stem in ("meter", "metre")
    },
    **dict.fromkeys(("um", "μm", "micron", "\\u00b5m"), "µm"),
    **dict.fromkeys(("angstrom", "ångström", "ångstrom", "angström"), "Å"),
    **dict.fromkeys(("us survey foot", "us survey feet", "foot us", "us ft", "ftus"), "ftUS"),
    **dict.fromkeys(("foot", "feet", "international foot", "international feet"), "ft"),
    **{"inch": "in", "inches": "in", "yard": "yd", "mile": "mi", "px": "px", "pixel": "px"},
}
_NO_UNIT = re.compile(
    r"|1|-|none|unknown|units?|unitless|dimensionless|a\.? ?u\.?|arb.*|reference frame", re.I
)
LENGTHS = tuple(_EVERYDAY)
PIXELS = "px"
UNNAMED = "units"


def _plain(text: object) -> str:
    return unicodedata.normalize("NFKC", str(text)).strip(" ()[]")


def known_unit(text: object) -> str | None:
    """The usual symbol of a unit of length (pixels included), or None if it is not one."""
    if (word := _plain(text)) in _UNMISTAKABLE:
        return word
    word = re.sub(r"[_-]", " ", word.lower())
    return _SPELLINGS.get(word) or (
        _SPELLINGS.get(word[:-1]) if re.fullmatch(r"\w{3,}s", word) else None
    )


def stated_unit(text: object) -> str | None:
    """What a field meant for a unit says: its symbol if known, else its text; None if no unit."""
    if text is None or _NO_UNIT.fullmatch(word := _plain(text)):
        return None
    return word if word in _RARE else known_unit(word) or word


def unit_in_name(name: str) -> str | None:
    """The unit that ends a column's name: `x_m`, `Distance (µm)`, `x [mm]`."""
    words = re.findall(r"[^\W_]+", name)
    if len(words) < 2:
        return None
    bracketed = name.rstrip().endswith((f"({words[-1]})", f"[{words[-1]}]"))
    if words[-1] == "Mm" and name.istitle():  # in `Distance (Mm)` the capital says nothing
        return "mm"
    return words[-1] if bracketed and words[-1] in _RARE else known_unit(words[-1])


def conversion(stated: str | None, wanted: str | None) -> float | None:
    """The factor from one unit to another, or None unless both are lengths."""
    start, end = (_METRES.get(stated_unit(unit) or "") for unit in (stated, wanted))
    return start / end if start and end else None


def everyday_unit(unit: str | None) -> str | None:
    """In place of a rare unit of length, the nearest one that everybody knows."""
    if unit not in _RARE:
        return unit
    if unit == "ftUS":
        return "ft"
    metric = [symbol for symbol in _EVERYDAY if symbol.endswith("m")]
    return min(metric, key=lambda s: max(_METRES[s] / _RARE[unit], _RARE[unit] / _METRES[s]))


def unlike_units(units: Sequence[str | None]) -> str:
    """The note for a grid whose axes share no unit."""
    listed = " and ".join(unit or UNNAMED for unit in units)
    return f"its axes are in {listed}, which do not convert, so it has no scale (--pixel-size)"

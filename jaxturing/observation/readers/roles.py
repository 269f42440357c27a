"""What a table holds, and in which columns: from the flags, else its names, else its numbers."""

import dataclasses
import re

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.groups import named_columns
from jaxturing.observation.readers.table import TextTable
from jaxturing.observation.units import unit_in_name

_QUALIFIER = r"(pos(ition)?|coord(inate)?s?|centroid|cent(er|re)|location)"
_X = re.compile(rf"({_QUALIFIER} ?)?x(m| ?{_QUALIFIER})?|easting|lon|long|longitude")
_Y = re.compile(rf"({_QUALIFIER} ?)?y(m| ?{_QUALIFIER})?|northing|lat|latitude")
_COLUMN = re.compile(r"col(umn)?|(centroid|axis) 1")
_ROW = re.compile(r"row|(centroid|axis) 0")
_POSITION = re.compile(r"\b(dist(ance)?|pos(ition)?|chainage|offset|abstand|distancia)\b")
_WAVELENGTH = re.compile(r"wave ?leng|lambda|λ|spacing|wellenl|longueur d onde")
_LENGTH = re.compile(rf"{_WAVELENGTH.pattern}|length|width|period|interval|diameter|size")
_SIGNAL = re.compile(r"intensity|gr[ae]y|bright|elevation|height|depth|signal|density|ndvi|^z$")
_COUNTER = re.compile(r"\b(id|index|no|nr|number|row|site|sample|replicate|unnamed)\b")

_NARROWEST_MATRIX = 8  # columns of numbers with no names: fewer may be separate quantities
_COORDINATES_AND_VALUE = 3  # columns: the most that a transect, points or a long grid need
_FEWEST_ROWS = 16  # fewer make no transect, and show no trend
_ON_LATTICE = 0.1  # of a step: what rounded coordinates may be off by
_FILLED = 0.4  # of a lattice's places hold a value in a grid, even one with a ragged outline
_NEARLY_ALL = 0.9  # a share or a correlation that allows for a few slips
# The length of a path over the distance that it covers: of a sorted column, and of a track.
_ONE_WAY_DETOUR, _TRACK_DETOUR = 4, 2
_EVEN_PERCENTILES, _EVEN_RATIO = (10, 90), 1.5  # random positions have a ratio of 22
# The correlation between neighbours that makes a signal, the less the more else suggests one.
_SMOOTH, _SMOOTH_IN_ORDER, _SMOOTH_ONCE_SORTED = 0.5, 0.2, 0.8
_SMOOTH_SIGMAS = 4  # by which it must also exceed chance


@dataclasses.dataclass(frozen=True)
class Roles:
    layout: str
    value: str | None = None
    x: str | None = None
    y: str | None = None

    def geographic(self) -> bool:
        return _words(self.x or "").startswith("lon") and _words(self.y or "").startswith("lat")


def find_roles(table: TextTable, choices: Choices) -> Roles:
    numeric, layout = table.numeric(), choices.layout
    value, x, y = (name and table.find(name) for name in (choices.column, choices.x, choices.y))
    if layout in (None, "grid") and not (value or x or y) and _is_matrix(table, numeric, layout):
        return Roles("grid")
    free = [name for name in numeric if name not in (value, x, y, *named_columns(table, choices))]

    def named(pattern: re.Pattern[str], whole: bool = False) -> str | None:
        match = pattern.fullmatch if whole else pattern.search
        found = [name for name in free if match(_words(name))]
        return found[0] if len(found) == 1 else None

    def only(names: list[str], what: str, flag: str) -> str:
        if len(names) > 1:
            names = [name for name in names if not _is_counter(table, name)] or names
        if not names:
            raise InputError(
                f"{table.name} has no column of numbers left to hold {what}, among: "
                f"{', '.join(table.columns)}. Check the export, or say what it holds with --layout."
            )
        if len(names) > 1:
            raise InputError(
                f"{table.name}: it is not clear which column holds {what}. Choose with {flag} "
                f"from: {', '.join(names)}."
            )
        return names[0]

    # Wavelengths with the places where they were measured are still a list.
    listed = any(_WAVELENGTH.search(_words(name)) for name in ([value] if value else free))
    if listed and not (layout or x or y):
        layout = "list"
    if layout == "list":
        wavelengths = [name for name in free if _WAVELENGTH.search(_words(name))]
        return Roles("list", value or only(wavelengths or free, "the wavelengths", "--column"))

    told_y, narrow = y is not None, len(numeric) <= _COORDINATES_AND_VALUE
    x, y = x or named(_X, whole=True), y or named(_Y, whole=True)
    if not x and not y:
        x, y = named(_COLUMN, whole=True), named(_ROW, whole=True)
        x, y = (x, y) if x and y else (named(_POSITION), None)
    if not table.has_header and not x and len(free) >= 2 - bool(value) and narrow:
        x, y = (
            free[0],
            y or (free[1] if len(free) > 1 and (layout != "transect" or len(free) == 2) else None),
        )
    rest = [name for name in free if name not in (x, y)]
    if layout in ("points", "grid"):
        if not (x or y) and len(rest) == 2 + (layout == "grid" and not value):
            x, y, *rest = rest
        if not (x and y):
            raise InputError(
                f"{table.name}: name its coordinates with --x and --y, from: {', '.join(numeric)}."
            )
        return Roles(
            layout,
            None if layout == "points" else value or only(rest, "the values", "--column"),
            x,
            y,
        )

    if x and y and layout is None:
        if (value or rest) and _is_grid(table, x, y):
            return Roles("grid", value or only(rest, "the values", "--column"), x, y)
        if (value or rest) and _is_track(table, x, y):
            signals = [name for name in rest if not _POSITION.search(_words(name))]
            value = value or named(_SIGNAL) or only(signals, "the values", "--column")
        elif value is None and (told_y or not _is_profile(table, x, y)):
            return Roles("points", None, x, y)
        elif value is not None and not _is_ordered(table.numbers(x)[0]):
            if _LENGTH.search(_words(value)):
                return Roles("list", value)
            raise _unclear(table)
    if x:
        measured = [name for name in rest if not _counts_rows(table, name)]
        signal = value or y or named(_SIGNAL) or only(measured, "the values", "--column")
        if (
            layout
            or choices.x
            or not _LENGTH.search(_words(signal))
            or _is_profile(table, x, signal)
        ):
            on_track = y and y != signal and _is_track(table, x, y)
            return Roles("transect", signal, x, y if on_track else None)
        raise _unclear(table)

    # No name gives a position away. One of two columns is a position if it is in order.
    ordered = [name for name in rest if narrow and _is_one_way(table.numbers(name)[0])]
    places = [name for name in ordered if not _is_counter(table, name)]
    if not value:
        others = [name for name in rest if name not in ordered] or rest
        if (
            len(others) == 2
            and layout is None
            and not any(_LENGTH.search(_words(n)) for n in others)
        ):
            raise _unclear(table)
        value = only(others, "the values", "--column")
    position = next((name for name in places if name != value), None)
    values = table.numbers(value)[0]
    if layout is None and _LENGTH.search(_words(value)):
        return Roles("list", value)
    if layout or _SIGNAL.search(_words(value)) or np.any(values < 0) or _is_smooth(values):
        return Roles("transect", value, position)
    if position is None and (choices.column or values.size < _FEWEST_ROWS):
        return Roles("list", value)
    raise _unclear(table)


def names_lengths(column: str) -> bool:
    return _LENGTH.search(_words(column)) is not None


def unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Counted on past 180°, or from below 0°, where that keeps them together."""
    forms = (longitudes, longitudes % 360, (longitudes + 180) % 360 - 180)
    return min(forms, key=lambda form: round(np.ptp(form))) if longitudes.size else longitudes


def lattice(values: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each value's place on an even lattice and the step of that, if there is one."""
    levels = np.unique(values)
    if levels.size < 2 or not np.isfinite(levels).all():
        return None
    step = np.ptp(levels) / np.rint(np.diff(levels) / np.median(np.diff(levels))).sum()
    place = (values - levels[0]) / step
    return (
        (np.rint(place).astype(int), float(step))
        if np.abs(place - np.rint(place)).max() < _ON_LATTICE
        else None
    )


def _unclear(table: TextTable) -> InputError:
    return InputError(
        f"{table.name}: it is not clear what its columns ({', '.join(table.columns)}) hold. Say "
        "so with --layout transect, --layout points or --layout list."
    )


def _words(name: str) -> str:
    """A column's name in plain words, without its unit."""
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", name).casefold())
    return " ".join(words[:-1] if unit_in_name(" ".join(words)) else words)


def _is_matrix(table: TextTable, numeric: list[str], layout: str | None) -> bool:
    stems = [re.sub(r"[\d.]+", "", name) for name in numeric[1:]]  # V1, V2, ... are no names
    narrowest = _COORDINATES_AND_VALUE + 1 if layout == "grid" else _NARROWEST_MATRIX
    return len(numeric) >= narrowest and (not table.has_header or len(set(stems)) == 1)


def _counts_rows(table: TextTable, name: str) -> bool:
    values = table.numbers(name)[0]
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1)) and not unit_in_name(name)


def _is_counter(table: TextTable, name: str) -> bool:
    return _counts_rows(table, name) or _COUNTER.search(_words(name)) is not None


def _is_ordered(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return steps.size > 1 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) > _NEARLY_ALL)


def _is_one_way(values: np.ndarray) -> bool:
    """In order from end to end, unlike a coordinate of points that were found line by line."""
    values = values[np.isfinite(values)]
    return _is_ordered(values) and bool(
        np.abs(np.diff(values)).sum() < _ONE_WAY_DETOUR * np.ptp(values)
    )


def _places(table: TextTable, x: str, y: str) -> np.ndarray:
    points = np.transpose([table.numbers(name)[0] for name in (x, y)])
    points = points[np.isfinite(points).all(axis=1)]
    if Roles("points", None, x, y).geographic():
        points[:, 0] = unwrapped(points[:, 0])
    return points


def _is_track(table: TextTable, x: str, y: str) -> bool:
    """Whether the rows follow one fairly straight line across a map."""
    points = _places(table, x, y)
    if len(points) < _FEWEST_ROWS:
        return False
    # Each axis on its own scale: y may be a height, whose wiggles are small beside x.
    points = points / np.maximum(np.ptp(points, axis=0), 1e-300)
    path = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    return bool(path < _TRACK_DETOUR * np.linalg.norm(points[-1] - points[0]))


def _is_smooth(values: np.ndarray, least: float = _SMOOTH) -> bool:
    """Whether neighbours are more alike than chance allows. A sorted list does not count."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if values.size < _FEWEST_ROWS or not (steps > 0).any() or not (steps < 0).any():
        return False
    correlation = 1 - np.mean(steps**2) / (2 * values.var())
    return bool(correlation > max(least, _SMOOTH_SIGMAS / np.sqrt(values.size)))


def _is_profile(table: TextTable, x: str, y: str) -> bool:
    """Whether y is a function of x, and not the second coordinate of scattered points."""
    position, values = table.numbers(x)[0], table.numbers(y)[0]
    known = np.isfinite(position) & np.isfinite(values)
    values, position = values[known], position[known]
    gaps = np.diff(np.unique(position))
    if gaps.size < 2:
        return False
    if _is_ordered(position):
        # Points listed line by line: x starts afresh on each line while y climbs.
        climbs = (
            np.ptp(values) > 0
            and abs(np.corrcoef(values, np.arange(values.size))[0, 1]) > _NEARLY_ALL
        )
        if climbs and not _is_one_way(position):
            return False
        narrow, wide = np.percentile(gaps, _EVEN_PERCENTILES)
        return bool(wide < _EVEN_RATIO * narrow) or _is_smooth(values, _SMOOTH_IN_ORDER)
    distinct = gaps.size > _NEARLY_ALL * position.size
    return distinct and _is_smooth(values[np.argsort(position)], _SMOOTH_ONCE_SORTED)


def _is_grid(table: TextTable, x: str, y: str) -> bool:
    points = _places(table, x, y)
    across, along = lattice(points[:, 0]), lattice(points[:, 1])
    if across is None or along is None:
        return False
    return len(points) > _FILLED * (across[0].max() + 1.0) * (along[0].max() + 1.0)

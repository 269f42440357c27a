"""Splitting a table's rows into groups: by the columns named, or by those that its points show."""

import itertools
import re

import numpy as np

from jaxturing.errors import InputError, warn
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.table import TextTable

_MOST_GROUPS = 1000  # more come from a column of values, not of labels
_MOST_TYPES, _FEWEST_OF_A_TYPE = 8, 30  # a few classes of points, each large enough to measure
_SPELLINGS = 4  # of one label, as in 1, 1.0 and 01
_FEWEST_OF_AN_IMAGE = 12  # points, on average, that show how evenly they are spaced
_MOST_CANDIDATES, _MOST_COMBINED = 6, 3  # columns that are tried, and together
_MORE_EVEN = 0.75  # the scatter of neighbours' distances once split, over that before
_MOST_TRIED = 20_000  # points
_IMAGE = re.compile(r"image|img|file|photo|picture|frame|slice", re.IGNORECASE)


def named_columns(table: TextTable, choices: Choices) -> list[str]:
    """Those of --group. A comma separates names, unless a column's own name holds it."""
    if choices.group is None or not isinstance(choices.group, str | int):
        return list(dict.fromkeys(table.find(name) for name in choices.group or ()))
    if choices.group in ("none", ""):
        return []
    parts, columns = str(choices.group).split(","), []
    while parts:
        for count in range(len(parts), 0, -1):
            try:
                columns.append(table.find(",".join(parts[:count]).strip()))
                break
            except InputError:
                if count == 1:
                    raise
        parts = parts[count:]
    return list(dict.fromkeys(columns))


def split(table: TextTable, columns: list[str]) -> dict[str, np.ndarray]:
    """The rows of each group, under its labels joined by commas."""
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, labels in enumerate(zip(*map(table.labels, columns), strict=True)):
        rows.setdefault(labels, []).append(row)
    if len(rows) > _MOST_GROUPS:
        raise InputError(
            f"{table.name}: --group {','.join(columns)} makes {len(rows):,} groups, past the limit "
            f"of {_MOST_GROUPS:,}. Choose a column of labels."
        )

    def joined(labels: tuple[str, ...]) -> str:
        return ",".join(f'"{text}"' if labels[1:] and "," in text else text for text in labels)

    order = sorted(rows, key=lambda labels: [(len(text), text) for text in labels])
    return {joined(labels): np.array(rows[labels]) for labels in order}


def evident_columns(table: TextTable, x: str, y: str) -> tuple[list[str], tuple[str, ...]]:
    """The columns by which points are to be split though none was named, and a note."""
    most = min(_MOST_GROUPS, table.lines.size // _FEWEST_OF_AN_IMAGE)
    codes = {
        name: np.unique(table.labels(name), return_inverse=True)[1]
        for name, cells in table.columns.items()
        if name not in (x, y) and 1 < len(set(cells)) <= _SPELLINGS * most
    }
    codes = {name: code for name, code in codes.items() if 0 < code.max() < most}
    types = [
        name
        for name, code in codes.items()
        if code.max() < _MOST_TYPES and np.bincount(code).min() >= _FEWEST_OF_A_TYPE
    ]
    points = np.transpose([table.numbers(name)[0] for name in (x, y)])
    overlaid = _overlaid(points, codes, most) if len(codes) > (len(types) == 1) else []
    if overlaid and overlaid != types[:1] * (len(types) == 1):
        return overlaid, (
            f"split by {','.join(overlaid)}: the points of each are evenly spaced, and overlie "
            "the others' (--group none pools them)",
        )
    images = [name for name in codes if _IMAGE.search(name) and name not in types]
    if doubtful := images + types * (len(types) > 1):
        names = sorted({*doubtful, *types})
        together = f", or by all: --group {','.join(names)}" * (len(names) > 1)
        warn(
            f"{table.name}: points that differ in {' or '.join(doubtful)} were pooled. To split "
            f"them, --group by {' or '.join(names)}{together}."
        )
    if len(types) != 1:
        return [], ()
    return types, (f"each value of {types[0]} is a type of its own (--group none pools them)",)


def _overlaid(points: np.ndarray, codes: dict[str, np.ndarray], most: int) -> list[str]:
    """The fewest columns that part the points into far more even sets.

    Patterns laid over one another look random. Parting one pattern only makes it less even.
    """
    candidates = sorted(codes, key=lambda name: not _IMAGE.search(name))[:_MOST_CANDIDATES]
    best, to_beat = [], _MORE_EVEN * _scatter(points, np.zeros(len(points), int))
    for count in range(1, _MOST_COMBINED + 1):
        scatters = {}
        for names in itertools.combinations(candidates, count):
            joint = np.ravel_multi_index([codes[name] for name in names], [most] * count)
            if (group := np.unique(joint, return_inverse=True)[1]).max() < most:
                scatters[names] = _scatter(points, group)
        if scatters and min(scatters.values()) < to_beat:
            chosen = min(scatters, key=scatters.__getitem__)
            best, to_beat = (
                [name for name in codes if name in chosen],
                _MORE_EVEN * scatters[chosen],
            )
    return best


def _scatter(points: np.ndarray, group: np.ndarray) -> float:
    """That of the distance to the nearest neighbour in a group, over the group's mean."""
    from scipy.spatial import KDTree

    relative: list[float] = []
    for number in range(group.max() + 1):
        if len(own := points[group == number]) > 2 and len(relative) < _MOST_TRIED:
            distances = KDTree(own).query(own[:_MOST_TRIED], 2)[0][:, 1]
            if not distances.any():  # the same places, listed again
                return np.inf
            relative.extend(distances / distances.mean())
    return float(np.std(relative)) if relative else np.inf

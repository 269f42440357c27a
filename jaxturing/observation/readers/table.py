"""A table's header and columns, found among titles, notes and totals."""

import dataclasses
import math
import operator
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.errors import InputError, warn
from jaxturing.observation.readers.cells import MOST_CELLS, Row, cell_text, read_cells
from jaxturing.observation.readers.choices import Choices, check_size, find_name
from jaxturing.observation.readers.numbers import decimal_marks, is_missing, is_number, parse
from jaxturing.observation.units import known_unit, unit_in_name

_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|mean|average|avg|median|sd|std|st\.?dev|sem|min|max|count",
    re.IGNORECASE,
)
_CONDITION = re.compile(r"(.+?)\s*(<=|>=|!=|==|=|<|>)\s*(.*)")
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# Samples that keep a large table quick to read.
_SAMPLED_ROWS, _SAMPLED_COLUMNS = 100, 50  # to tell which columns hold numbers
_FIRST_ROWS, _SAMPLED_CELLS = 20, 200  # to tell the decimal mark
_DATA_ROWS = 3  # in a row mark the start of the data, since a title may hold numbers too
# A table lies on its side if it has this few rows and this many columns; a single row needs fewer.
_MOST_SERIES, _SHORTEST_SERIES, _SHORTEST_ROW = 3, 16, 3
_QUOTED_VALUES, _QUOTED_CHARACTERS = 6, 40  # in a message


@dataclasses.dataclass(frozen=True)
class TextTable:
    """Cells as text. Without a header, the columns are named 1, 2, ..."""

    name: str
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    has_header: bool
    decimal: str | None = None  # as the user gave it
    likely_decimal: str | None = None  # as the format suggests
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def find(self, column: str) -> str:
        names = list(self.columns)
        # `distance` finds `Distance (mm)`.
        bare = {re.sub(r"[\W_]+[^\W_]+\W*$", "", n).casefold(): n for n in names if unit_in_name(n)}
        try:
            return find_name("column", str(column), names, self.name)
        except InputError:
            if str(column).casefold() not in bare:
                raise
            return bare[str(column).casefold()]

    def numeric(self) -> list[str]:
        """The columns that hold mostly numbers."""

        def mostly_numbers(cells: np.ndarray) -> bool:
            sample = [c for c in cells[:: max(1, cells.size // _SAMPLED_ROWS)] if not is_missing(c)]
            return sum(map(is_number, sample)) > len(sample) / 2

        return [name for name, cells in self.columns.items() if mostly_numbers(cells)]

    def numbers(self, column: str) -> tuple[np.ndarray, str | None]:
        """A column's values, NaN where missing, and their unit if the table states it."""
        cells = self.columns[column]
        unit = self.units.get(column) or unit_in_name(column)
        if unit == "mm" and re.search(r"Mm\W*$", column):
            warn(
                f"{self.name}: Mm in the column {column} is taken for millimetres. If it means "
                "megametres, write that word."
            )
        mark = self._decimal_mark(column)
        if mark == ".":
            try:
                values = cells.astype(float)
                return np.where(np.isfinite(values), values, np.nan), unit
            except ValueError:
                pass  # some cell needs a closer look
        values, typed = np.full(cells.size, np.nan), set()
        for row, cell in enumerate(cells):
            if is_missing(cell):
                continue
            if (parsed := parse(cell, mark)) is None:
                raise InputError(
                    f"{self.name}, line {self.lines[row]}: {cell!r} in column {column} is not a "
                    f"number with the decimal mark {mark!r}. Correct or empty the cell, or choose "
                    "another --column or --decimal."
                )
            values[row] = parsed[0]
            typed.add(parsed[1])
        stated = sorted(filter(None, {unit, *typed}))
        if len(stated) > 1:
            raise InputError(
                f"{self.name}: column {column} mixes {' and '.join(stated)}. Convert it to one "
                "unit."
            )
        return values, stated[0] if stated else None

    def _decimal_mark(self, column: str) -> str:
        if self.decimal:
            return self.decimal
        with_comma = [cell for cell in self.columns[column] if "," in cell and is_number(cell)]
        head = [
            cell for cells in self.columns.values() for cell in cells[:_FIRST_ROWS] if "," in cell
        ]
        if not with_comma and (
            self.likely_decimal or "," not in decimal_marks(head[:_SAMPLED_CELLS])
        ):
            return "."
        proven = decimal_marks(self.columns[column])
        proven = proven or decimal_marks(
            c for cells in self.columns.values() for c in cells[:_SAMPLED_CELLS]
        )
        if not proven and not self.likely_decimal:
            raise InputError(
                f"{self.name}: the comma of {with_comma[0]!r} in column {column} may mark decimals "
                "or thousands. Settle it with --decimal , or --decimal ."
            )
        return "," if proven == {","} else "."

    def rows(self, keep: np.ndarray) -> "TextTable":
        columns = {name: cells[keep] for name, cells in self.columns.items()}
        return dataclasses.replace(self, columns=columns, lines=self.lines[keep])

    def labels(self, column: str) -> np.ndarray:
        """A column as labels, so that `1`, `1.0` and `01` are one, as are `On` and `on`."""
        spelling: dict[str, str] = {}
        labels = {
            cell: spelling.setdefault(_key(cell), _label(cell))
            for cell in dict.fromkeys(self.columns[column])
        }
        return np.array([labels[cell] for cell in self.columns[column]], dtype=object)

    def where(self, conditions: str | Sequence[str] | None) -> "TextTable":
        table = self
        for condition in [conditions] if isinstance(conditions, str) else conditions or ():
            if not (match := _CONDITION.fullmatch(str(condition).strip())):
                raise InputError(
                    f"--where {condition!r} is no condition. Write it as COLUMN=VALUE, or with "
                    "one of != < <= > >=."
                )
            column, relation, value = self.find(match[1]), match[2], match[3].strip("'\"")
            if relation not in _ORDERINGS:
                keep = np.array([_key(cell) == _key(value) for cell in table.columns[column]])
                keep = ~keep if relation == "!=" else keep
            elif bound := parse(value, ".") or parse(value, ","):
                keep = _ORDERINGS[relation](table.numbers(column)[0], bound[0])
            else:
                raise InputError(f"--where {condition!r} needs a number after {relation}.")
            if not keep.any():
                seen = ", ".join(list(dict.fromkeys(table.columns[column]))[:_QUOTED_VALUES])
                raise InputError(
                    f"{self.name}: no row has {condition}. Change --where; {column} holds {seen}."
                )
            note = f"{condition} keeps {keep.sum():,} of {keep.size:,} rows"
            table = dataclasses.replace(table.rows(keep), notes=(*table.notes, note))
        return table


def _label(cell: str) -> str:
    parsed = parse(cell, ".") or parse(cell, ",")
    return f"{parsed[0]:.12g}" if parsed and not math.isnan(parsed[0]) else cell


def _key(cell: str) -> str:
    key = _label(cell).casefold()
    return {"true": "1", "false": "0"}.get(key, key)


def read_table(path: Path, choices: Choices) -> TextTable:
    rows, likely_decimal, notes = read_cells(path, choices)
    table = _table(str(path), rows)
    return dataclasses.replace(
        table, decimal=choices.decimal, likely_decimal=likely_decimal, notes=notes
    )


def check_table_size(name: str, shape: Sequence[int]) -> None:
    check_size(name, shape, MOST_CELLS)


def table_of_array(name: str, array: np.ndarray, names: Sequence[str] = ()) -> TextTable:
    check_table_size(name, array.shape)
    if array.ndim > 2 or not array.size:
        raise InputError(f"{name} has shape {array.shape}. Give a row of values for each point.")
    rows = np.asarray(array).reshape(len(array), -1).astype(object)
    cells = np.asarray(np.frompyfunc(cell_text, 1, 1)(rows))
    columns = dict(zip(_unique(names or [""] * cells.shape[1]), cells.T, strict=True))
    return TextTable(name, columns, np.arange(len(cells)) + 1, bool(names), likely_decimal=".")


def table_of_frame(frame: Any, choices: Choices) -> TextTable:
    table = table_of_array("table", frame.to_numpy(), [str(name) for name in frame.columns])
    return dataclasses.replace(table, decimal=choices.decimal)


def _table(name: str, rows: list[Row]) -> TextTable:
    header, units, body = _header_and_body(name, _upright(rows))
    width = max(len(cells) for cells in (header, *(cells for _, cells in body)))
    grid = np.full((len(body), width), "", dtype=object)
    for row, (_, cells) in enumerate(body):
        grid[row, : len(cells)] = cells
    header += [""] * (width - len(header))
    used = [index for index in range(width) if header[index] or any(grid[:, index])]
    names = _unique([header[index] for index in used])
    return TextTable(
        name,
        dict(zip(names, grid.T[used], strict=True)),
        np.array([line for line, _ in body]),
        has_header=any(header),
        units={n: unit for n, i in zip(names, used, strict=True) if (unit := units.get(i))},
    )


def _upright(rows: list[Row]) -> list[Row]:
    """Turn a table whose few series run along its rows, each perhaps after its name."""
    widths = {len(cells) for _, cells in rows}
    shortest = _SHORTEST_SERIES if rows[1:] else _SHORTEST_ROW
    if len(rows) > _MOST_SERIES or len(widths) > 1 or max(widths, default=0) < shortest:
        return rows
    if not all(is_number(cell) or is_missing(cell) for _, cells in rows for cell in cells[1:]):
        return rows
    return [(rows[0][0], list(cells)) for cells in zip(*(row for _, row in rows), strict=True)]


def _unique(names: Sequence[str]) -> list[str]:
    result: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        result[f"{name} ({number})" if name in result else name or str(number)] = None
    return list(result)


def _header_and_body(
    name: str, rows: list[Row]
) -> tuple[list[str], dict[int, str | None], list[Row]]:
    """Skip what stands above the header, and the totals and remarks below the data."""

    def is_comment(cells: list[str]) -> bool:
        return re.match(r"[#%](?!N/A|[A-Z/0]+[!?])", cells[0]) is not None

    def pattern(cells: list[str]) -> frozenset[int]:
        return frozenset(i for i, cell in enumerate(cells[:_SAMPLED_COLUMNS]) if is_number(cell))

    data = [cells for _, cells in rows if not is_comment(cells)]
    sample = [cells for cells in data[:: max(1, len(data) // _SAMPLED_ROWS)] if pattern(cells)]
    if not sample:
        raise InputError(f"{name} has no rows of numbers. Check the export.")
    counts = Counter(index for cells in sample for index in pattern(cells))
    numeric = {index for index, count in counts.items() if count >= max(counts.values()) / 2}
    width = Counter(map(len, sample)).most_common(1)[0][0]

    def is_data(cells: list[str]) -> bool:
        found = pattern(cells) & numeric
        words = [i for i in numeric - found if i < len(cells) and not is_missing(cells[i])]
        return not is_comment(cells) and len(found) > len(words)

    def is_names(cells: list[str]) -> bool:
        named = sum(
            i < len(cells) and not is_missing(cells[i]) and not is_number(cells[i]) for i in numeric
        )
        return named >= max(1, len(numeric) - 1, len(pattern(cells)))

    def has_values(cells: list[str]) -> bool:
        filled = [cells[i] for i in numeric if i < len(cells)]
        return any(is_number(cell) or re.search(r"\d[.,]\d+$", cell) for cell in filled)

    # The header is the last row of names before the data.
    first = next(
        (
            i
            for i in range(len(rows))
            if all(is_data(cells) for _, cells in rows[i : i + _DATA_ROWS])
        ),
        None,
    )
    if first is None:
        first = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), 0)
    above = [(i, _uncommented(cells)) for i, (_, cells) in enumerate(rows[:first])]
    above = [
        (i, cells) for i, cells in above if not is_data(cells) and not all(map(is_missing, cells))
    ]
    units: dict[int, str | None] = {}
    start = above[-1][0] + 1 if above else 0
    if len(above) > 1 and _is_units(above[-1][1], above[-2][1]):
        units = dict(enumerate(map(known_unit, above.pop()[1])))
    named = [cells for _, cells in above if is_names(cells)]
    # A first row of data with a slip in it must not pass for the header.
    header = next((cells for cells in reversed(named) if not has_values(cells)), [])
    if named and sum(map(bool, header)) < sum(map(bool, named[-1])):
        header = named[-1]
    if header:
        start = max(i for i, cells in above if cells is header) + 1 + bool(units)
    body = [row for row in rows[start:] if not is_comment(row[1])]
    if 0 < len(header) == width - 1 and (0 not in numeric or all(c[-1] for c in sample)):
        header = ["row", *header]  # R leaves its row names unnamed

    while len(body) > 1 and _is_footer(body[-1][1]):
        line, cells = body.pop()
        text = " ".join(cells).strip()[:_QUOTED_CHARACTERS]
        warn(f"{name}: line {line} ({text!r}) is not data, and was dropped.")
    return header, units, body


def _uncommented(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("#% ") if cells[0][:1] in ("#", "%") else cells[0]
    return cells[1:] if cells[0] in ("#", "%") and len(cells) > 1 else [first, *cells[1:]]


def _is_units(cells: list[str], above: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    bracketed = all(cell[0] in "([" for cell in filled)
    return sum(map(bool, above)) >= len(filled) and (bracketed or any(map(known_unit, filled)))


def _is_footer(cells: list[str]) -> bool:
    if any(_SUMMARY.fullmatch(cell.rstrip(": ")) for cell in cells):
        return True
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))

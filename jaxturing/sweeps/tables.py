"""A user's table of parameter sets: a file, a data frame, columns by name, or a list of rows."""

import csv
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.observation.readers.cells import Row, read_cells
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.numbers import decimal_marks, is_number, parse
from jaxturing.storage.files import check_access


def table_columns(table: Any, model: Model) -> Mapping[str, Any]:
    if isinstance(table, str | os.PathLike):
        return _read(Path(table), model)
    if hasattr(table, "keys"):
        columns = table.keys()
        return {name: table[name] for name in columns}
    if isinstance(table, list | tuple) and table and all(isinstance(r, Mapping) for r in table):
        names = dict.fromkeys(name for row in table for name in row)
        model.check_names(names)
        return {name: [row.get(name, model.params[name]) for row in table] for name in names}
    raise InputError(
        f"table is a {type(table).__name__}, with no named columns. Give a file, a data frame, "
        "{name: values}, or a list of {name: value}."
    )


def _read(path: Path, model: Model) -> dict[str, list[float]]:
    try:
        rows, mark, _ = read_cells(path, Choices())
    except (OSError, KeyError, csv.Error, zipfile.BadZipFile) as error:
        check_access(path, error)
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}. Give a CSV or .xlsx file.") from error
    rows = [row for row in rows if not row[1][0].startswith("#")]
    if len(rows) < 2 or any(map(is_number, rows[0][1])):
        raise InputError(
            f"{path} is not a table of parameter sets. Give it a line of parameter names, then a "
            "line of numbers for each set."
        )
    names, body = rows[0][1], rows[1:]
    for line, cells in body:
        if any(cells[len(names) :]):
            raise InputError(f"{path}, line {line}: more cells than names. Name every column.")
        cells += [""] * (len(names) - len(cells))
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}. Remove one.")
    # Labels and a data frame's unnamed index are left out; a misspelt parameter is not.
    kept = {
        name: place
        for place, name in enumerate(names)
        if name in model.params or (name and any(is_number(row[1][place]) for row in body[:200]))
    }
    model.check_names(kept)
    mark = mark or _decimal_mark(path, [row[1][i] for row in body for i in kept.values()])
    return {name: [_number(path, row, name, i, mark) for row in body] for name, i in kept.items()}


def _decimal_mark(path: Path, cells: list[str]) -> str:
    doubtful = next((cell for cell in cells if "," in cell), None)
    proven = {"."} if doubtful is None else decimal_marks(cells)
    if len(proven) != 1:
        raise InputError(
            f"{path}: the comma of {doubtful!r} may mark decimals or thousands. Write all numbers "
            "with a decimal point and no separators."
        )
    return proven.pop()


def _number(path: Path, row: Row, name: str, place: int, mark: str) -> float:
    line, cell = row[0], row[1][place]
    value, unit = parse(cell, mark) or (math.nan, None)
    if math.isnan(value) or unit:
        raise InputError(f"{path}, line {line}: {name} = {cell!r}. Give a plain finite number.")
    return value

"""The cells of a text file or a spreadsheet, as text."""

import bisect
import codecs
import csv
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import Choices, find_name
from jaxturing.observation.readers.numbers import is_number
from jaxturing.observation.units import known_unit, unit_in_name

Row = tuple[int, list[str]]  # the line's number, and its cells
MOST_BYTES, MOST_CELLS = 100_000_000, 5_000_000  # each cell becomes a Python string
_HEAD = 4096  # bytes that show a file's encoding, and whether it is text
_UTF16_ZEROS = 0.4  # of the bytes: digits in UTF-16 make it a half
_SAMPLE = 50  # lines on which each separator is tried
_NEARLY_BEST = 0.8  # of the best merit: a separator earlier in the list is then preferred
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_SPACES = " "
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([$A-Z\d]+:[$A-Z\d]+)")


class Repeated(str):
    """The text of a merged cell, in a row below its first."""


def read_cells(path: Path, choices: Choices) -> tuple[list[Row], str | None, tuple[str, ...]]:
    """The rows that are not empty, the decimal mark if the format fixes it, and notes."""
    _check_bytes(path, path.stat().st_size)
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\x03\x04"
    if zipped:
        rows, notes = _sheet(path, choices)
        return rows, None, notes
    choices.refuse(str(path), "which is no workbook", "sheet")
    text, notes = decode_text(path, choices.encoding)
    lines = re.split(r"\r\n|\r|\n", text.replace("\ufeff", ""))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    lines = ["" if line.lstrip().startswith("```") else line for line in lines]
    if declared:
        lines[0] = ""
    separator = declared[1] if declared else _separator(path, lines, choices.decimal)
    _check_cells(
        path, len(lines) + (len(text.split()) if separator == _SPACES else text.count(separator))
    )
    return list(_split(lines, separator)), "." if separator == "," else None, notes


def _check_bytes(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path} holds {size:,} bytes, past the limit of {MOST_BYTES:,} for a table. Save a "
            "part of it, or save a grid as .npy or TIFF."
        )


def _check_cells(path: Path, count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(
            f"{path} is past the limit of {MOST_CELLS:,} cells for a table. Save a part of it, or "
            "save a grid as .npy or TIFF."
        )


def decode_text(path: Path, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    data = path.read_bytes()
    start = data[:_HEAD]
    encoding = encoding or next((name for marks, name in _MARKS if data.startswith(marks)), None)
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if not encoding and start[offset::2].count(0) > _UTF16_ZEROS * len(start):
            encoding = name
    notes: tuple[str, ...] = ()
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        if encoding:
            raise InputError(
                f"{path} cannot be read as {encoding} ({error}). Name its encoding with "
                "--encoding, such as cp1252, or save it as UTF-8."
            ) from None
        # Digits are alike in every code page, so a wrong guess can only garble names.
        text = data.decode("cp1252", errors="replace")
        notes = ("not UTF-8: names were read as Windows-1252 (--encoding)",)
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:_HEAD]) or not text.strip("\0"):
        raise InputError(
            f"{path} is in no format that can be measured. Save it as PNG, JPEG, TIFF, .npy, "
            ".npz, .mat, NetCDF, MP4, CSV or .xlsx."
        )
    return text.replace("\0", ""), notes  # fixed-width exports pad their text with NUL


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == _SPACES:
        lines = [" ".join(re.split(r"[ \t]+", line.strip())) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _separator(path: Path, lines: list[str], decimal: str | None) -> str:
    """The separator that cuts most lines alike, and leaves their numbers whole."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    sample = filled[:: max(1, len(filled) // _SAMPLE)]
    if decimal != "," and _could_be_decimal_commas(filled):
        if "," not in filled[0]:  # one name above them: one column
            return ";"
        if decimal is None:
            raise InputError(
                f"{path}: {filled[-1].strip()!r} may be two numbers, or one with a decimal comma. "
                "Settle it with --decimal . or --decimal ,"
            )

    def merit(separator: str) -> float:
        rows = [cells for line in sample for _, cells in _split([line], separator)]
        if not rows:
            return 0
        width = Counter(map(len, rows)).most_common(1)[0][0]
        alike = [row for row in rows if len(row) == width and any(map(is_number, row))]
        stray = sum(
            bool(re.search(r"\d[ \t]+[-+.]?\d", cell)) and ":" not in cell
            for row in alike
            for cell in row
        )
        return (len(alike) - stray / 2) / len(sample) if width > 1 else 0

    separators = [s for s in ("\t", ";", "|", ",", _SPACES) if s != decimal]
    merits = {separator: merit(separator) for separator in separators}
    if all(
        re.fullmatch(r"\s*([-+]?\d+(,\d+)?\s+)+[-+]?\d+(,\d+)?\s*", line)
        for line in sample[1:] or sample
    ):
        merits[","] = 0  # 1,5 2,5
    if sum(map(is_number, sample)) > len(sample) / 2 and not merits.get(","):
        return ";"  # one column, perhaps with a unit after each number
    best = max(merits.values())
    return next(s for s in separators if merits[s] >= _NEARLY_BEST * best) if best > 0 else ";"


def _could_be_decimal_commas(lines: list[str]) -> bool:
    """Whether the file is lines like `12,5`, under at most a name without a comma."""
    body = lines[1:] if lines and "," not in lines[0] else lines
    body = [line for line in body if re.search(r"\d", line) or "," in line]
    plain = all(re.fullmatch(r"\s*[-−+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", line) for line in body)
    return plain and any("," in line for line in body)


def _sheet(path: Path, choices: Choices) -> tuple[list[Row], tuple[str, ...]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        _check_bytes(path, sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets]
        wanted = (
            names
            if choices.sheet is None
            else [find_name("--sheet", choices.sheet, names, str(path))]
        )
        for name in wanted:
            book[name].reset_dimensions()  # some writers state a wrong size
            rows, count = [], 0
            for line, values in enumerate(book[name].iter_rows(values_only=True), 1):
                count += len(values) + 1
                _check_cells(path, count)
                cells = [cell_text(value) for value in values]
                if any(cells):
                    rows.append((line, cells))
            if any(is_number(cell) for _, cells in rows for cell in cells):
                # openpyxl lists merged cells only if it builds every cell of the workbook.
                merged = _MERGED.findall(archive.read(book[name]._worksheet_path))
                _unmerge(rows, [openpyxl.utils.range_boundaries(ref.decode()) for ref in merged])
                others = ", ".join(other for other in wanted if other != name)
                return rows, (f"sheet {name}, not {others} (--sheet)",) if others else ()
    return [], ()


def _unmerge(rows: list[Row], ranges: list[tuple[int, int, int, int]]) -> None:
    """Give a merged cell's text to the rows that it labels, and to the columns that it heads."""
    lines = [line for line, _ in rows]
    first_data = next(i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells)))
    original = [list(cells) for _, cells in rows[:first_data]]
    for left, top, right, bottom in sorted(ranges, key=lambda box: (-box[1], box[0])):
        first, end = bisect.bisect_left(lines, top), bisect.bisect_right(lines, bottom)
        if first == end or lines[first] != top or left > len(rows[first][1]):
            continue
        text = rows[first][1][left - 1]
        for _, cells in rows[first + 1 : end]:
            cells += [""] * (left - len(cells))
            cells[left - 1] = Repeated(text)
        if not text or right == left or end > first_data:
            continue
        own, below = rows[end - 1][1], rows[end][1]
        columns = [index for index in range(len(below))[left - 1 : right] if below[index]]
        if end == first_data:
            for index in columns:
                own += [""] * (index + 1 - len(own))
                own[index] = text
        elif len(columns) < sum(map(bool, below)):  # else it is a title
            _qualify(text, below, original[end], columns)


def _qualify(text: str, below: list[str], original: list[str], columns: list[int]) -> None:
    """The names under a heading take its unit, and its words too if they are not unique."""
    unit = unit_in_name(text)
    words = re.sub(r"[\W_]+[^\W_]+\W*$", "", text) if unit else text
    for index in columns:
        name = below[index]
        if original.count(name) > 1:
            below[index] = f"{words} {name}"
        if unit and not unit_in_name(name) and not known_unit(name):
            below[index] = f"{below[index]} ({unit})"


def cell_text(value: object) -> str:
    """A stored value as text. Floats take a form that no choice of decimal mark can misread."""
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", text := repr(float(value))):
        return text + "0"
    return "" if value is None else str(value).strip()

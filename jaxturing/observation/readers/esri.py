"""ESRI's ASCII grids: a few keywords, then rows of numbers.

GDAL reads them, but takes a word for 0 and never counts the values. So a grid that is small
enough to have passed through an editor is checked and tidied first.
"""

import re
import tempfile
from contextlib import ExitStack
from pathlib import Path

from jaxturing.errors import InputError
from jaxturing.observation.readers.cells import MOST_BYTES, decode_text
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.damage import damaged, truncated
from jaxturing.observation.readers.gdal import bands_of, of_dataset, open_dataset
from jaxturing.observation.readers.numbers import is_missing
from jaxturing.observation.readers.raster import Raster
from jaxturing.observation.readers.sidecars import north_up, with_sidecars

_KEYWORD = re.compile(
    r"\W*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?)\s+(\S+)\s*",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+", re.ASCII)
_NUMBERS = re.compile(rf"\s*+(?:{_NUMBER.pattern}(?:\s++|$))*+", re.ASCII)
_LONGEST_WORD = 40  # characters that a message quotes


def read_esri(path: Path, choices: Choices, files: ExitStack) -> Raster:
    choices.refuse(str(path), "a grid of one value", "column", "channel")
    tidy = path
    if path.stat().st_size <= MOST_BYTES:
        tidy = Path(files.enter_context(tempfile.TemporaryDirectory())) / "grid.asc"
        tidy.write_text(_tidied(path, decode_text(path, choices.encoding)[0]), "ascii")
    dataset = open_dataset(tidy, "AAIGrid", files, DATATYPE="Float64")
    return north_up(with_sidecars(path, of_dataset(path, dataset), files, bands_of(dataset)))


def _tidied(path: Path, text: str) -> str:
    header: dict[str, str] = {}
    rows, count = [], 0
    text = text.replace("−", "-").replace("\ufeff", "").replace("\x1a", "")
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if not count and (entry := _KEYWORD.fullmatch(line)):
            key = entry[1].lower().replace("centre", "center")
            header["nodata_value" if key == "nodata" else key] = _number(path, number, entry[2])
        elif header and not line.lstrip().startswith(("#", "```")):
            words = line.split()
            if not _NUMBERS.fullmatch(line):
                words = [_number(path, number, word) for word in words]
            rows.append(" ".join(words))
            count += len(words)
    sized = "cellsize" in header or {"dx", "dy"} <= header.keys()
    if not (sized and all(header.get(key, "").isdecimal() for key in ("ncols", "nrows"))):
        raise damaged(path, "its header lacks a whole ncols, a whole nrows or cellsize")
    evidence = f"it has {count:,} values for {header['nrows']} rows of {header['ncols']}"
    if count != (wanted := int(header["ncols"]) * int(header["nrows"])):
        raise (truncated if count < wanted else damaged)(path, evidence)
    if not any(key.startswith(("xll", "yll")) for key in header):
        header |= {"xllcorner": "0", "yllcorner": "0"}
    lines = [f"{key} {value}" for key, value in header.items()] + list(filter(None, rows))
    return "\n".join(lines) + "\n"


def _number(path: Path, line: int, word: str) -> str:
    if _NUMBER.fullmatch(plain := word.replace(",", ".")):
        return plain
    if is_missing(word) or word == "*":
        return "nan"
    raise InputError(
        f"{path}, line {line}: {word[:_LONGEST_WORD]!r} is not a number. Correct it, or put the "
        "grid's NODATA_value there."
    )

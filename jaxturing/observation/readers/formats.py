"""Which reader a file needs: by its first bytes, as names often mislead, and then by its name."""

import importlib
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.damage import damaged, reading, truncated
from jaxturing.observation.readers.foreign import HEAD, check_foreign, check_self_contained, foreign
from jaxturing.observation.readers.raster import Box, Raster
from jaxturing.observation.readers.table import TextTable, read_table

_TABLE = "table"
# Each reader, as module.function, is imported only for a file that needs it.
_SIGNATURES = {
    rb"II[*+]\0|MM\0[*+]": "tiff.read_tiff",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0": "pictures.read_picture",
    rb"RIFF....AVI |....(ftyp|moov)|\0...(mdat|wide|free|skip)|\x1aE\xdf\xa3": "films.read_film",
    rb"\x93NUMPY": "arrays.read_npy",
    rb"MATLAB [57]\.": "matlab.read_mat",
    rb"CDF[\x01\x02\x05]": "classic.read_classic",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n": "hdf5.read_hdf5",
}
# Formats with no signature to go by, and names that promise one.
_SUFFIXES = {
    ".mat": "matlab.read_mat",
    **dict.fromkeys((".pgm", ".ppm", ".pbm", ".bmp"), "pictures.read_picture"),
}
_SIGNED = (
    ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".gif", ".webp", ".npy", ".npz", ".nc", ".nc4", ".h5",
    ".hdf5", ".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm",
)  # fmt: skip
_SHORTEST_FILE = 16  # bytes: no signature is longer
# After a byte-order mark, perhaps, or a line of text.
_ESRI = re.compile(rb"^[ \t\xbb-\xff]*n(cols|rows)[ \t]+\d", re.IGNORECASE | re.MULTILINE)
_ADDRESS = re.compile(r"[a-z][a-z0-9+]+://|/vsi\w+[/?]", re.IGNORECASE)


def open_file(
    source: str | os.PathLike[str], choices: Choices, files: ExitStack
) -> Raster | TextTable:
    """What a file holds. Whatever stays open for a raster to be decoded is left to `files`."""
    path = Path(source).expanduser()
    if _ADDRESS.match(str(source)) and not path.exists():
        raise InputError(
            f"{source} is an address, and only local files are opened. Download it, and give its "
            "path."
        )
    with reading(path):
        if (reader := _reader(path)) == _TABLE:
            return read_table(path, choices)
        module, function = reader.split(".")
        read = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        content = read(path, choices, files)
    if isinstance(content, TextTable):
        return content

    def decode(frames: range, box: Box) -> Iterator[np.ndarray]:
        with reading(path):
            decoded = content.read(frames, box)
        while True:
            with reading(path):  # around the decoder alone, not what is done with its frames
                pixels = next(decoded, None)
            if pixels is None:
                return
            yield pixels

    return content.replace(read=decode)


def _reader(path: Path) -> str:
    if not path.is_file():
        state = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {state}. Give the path of a picture, an array or a table.")
    with path.open("rb") as file:
        start = file.read(HEAD)
    if not start:
        raise InputError(f"{path} is empty. Export or copy it again.")
    check_foreign(path, start)
    for signature, reader in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return reader
    if start.startswith(b"PK\x03\x04"):
        return _zipped(path)
    check_self_contained(path, start)
    if _ESRI.search(start.replace(b"\0", b"").replace(b"\r", b"\n")):
        return "esri.read_esri"
    if (suffix := path.suffix.lower()) in _SIGNED:
        if len(start) < _SHORTEST_FILE:
            raise truncated(path, f"it has only {len(start)} bytes")
        if not start.strip(b"\0"):
            raise damaged(path, "it begins with zeros in place of a header")
        raise InputError(
            f"{path} does not begin as a {suffix} file does, but with {start[:_SHORTEST_FILE]!r}. "
            "Check its name, or export it again."
        )
    return _SUFFIXES.get(suffix, _TABLE)


def _zipped(path: Path) -> str:
    if not zipfile.is_zipfile(path):
        raise truncated(path, "the index at the end of its archive is missing")
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if (
        any(member.startswith("xl/") and member.endswith(".xml") for member in members)
        and "xl/workbook.bin" not in members
    ):
        return _TABLE
    if any(member.endswith(".npy") for member in members):
        return "arrays.read_npz"
    if "content.xml" in members or "xl/workbook.bin" in members:
        raise foreign(path, "an OpenDocument (.ods) or .xlsb workbook", "Save it as .xlsx or CSV")
    if "[Content_Types].xml" in members:
        raise foreign(path, "a Word or PowerPoint document", "Save its picture or table on its own")
    raise foreign(path, "a zip archive", "Unpack it, and give a file from it")

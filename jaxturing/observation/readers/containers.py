"""A film's container: which it is, whether it is whole, and whether its frames are its own.

FFmpeg plays what it can of a truncated film, so that its last frame would not be the last.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jaxturing.observation.readers.damage import check_length, refers_elsewhere, truncated

_TO_REFERENCES = (b"moov", b"trak", b"mdia", b"minf", b"dinf", b"dref")  # nested boxes
_SELF_CONTAINED = 1  # the flag of a data reference
_UNKNOWN_LENGTH = 0xFFFFFFFF  # of an AVI that was written as a stream
_REMEDY = "Export it as a self-contained film"


def demuxer_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4)
        file.seek(0)
        if start == b"RIFF":
            _check_avi(path, file)
            return "avi"
        if start == b"\x1aE\xdf\xa3":
            _check_matroska(path, file)
            return "matroska"
        _check_quicktime(path, file)
        return "mov"


def _check_avi(path: Path, file: IO[bytes]) -> None:
    while (head := file.read(8)).startswith(b"RIFF"):  # a long one has several
        if (length := int.from_bytes(head[4:], "little")) == _UNKNOWN_LENGTH:
            return
        check_length(path, file.seek(length, 1))


def _check_matroska(path: Path, file: IO[bytes]) -> None:
    for _ in ("header", "segment"):
        check_length(path, file.seek(4, 1) + 1)
        first = file.read(1)
        count = 9 - first[0].bit_length()  # leading zeros count the bytes of a length
        unknown = (1 << 7 * count) - 1
        if (length := int.from_bytes(first + file.read(count - 1)) & unknown) == unknown:
            return
        check_length(path, file.seek(length, 1))


def _boxes(file: IO[bytes], start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The kind of each, and where its content starts and ends."""
    while start + 8 <= end:
        file.seek(start)
        length, kind = struct.unpack(">I4s", file.read(8))
        length = int.from_bytes(file.read(8)) if length == 1 else length or end - start
        if length < 8:
            return
        yield kind, file.tell(), start + length
        start += length


def _check_quicktime(path: Path, file: IO[bytes]) -> None:
    boxes = list(_boxes(file, 0, path.stat().st_size))
    for kind, _, end in boxes:
        if kind in (b"moov", b"moof", b"mdat"):  # cameras append other things
            check_length(path, end)
    if not any(kind == b"moov" for kind, _, _ in boxes):
        raise truncated(path, "its index of frames is missing")
    for wanted in _TO_REFERENCES:
        skip = 8 if wanted == b"dref" else 0  # its version and its count
        inner = [(start + skip, end) for kind, start, end in boxes if kind == wanted]
        boxes = [box for start, end in inner for box in _boxes(file, start, end)]
        if any(kind == b"rmra" for kind, _, _ in boxes):
            raise refers_elsewhere(path, "it is a QuickTime reference movie", _REMEDY)
    for _, start, end in boxes:
        file.seek(start)
        # Some writers forget the flag, but give no other place either.
        if not int.from_bytes(file.read(4)) & _SELF_CONTAINED and end > start + 4:
            raise refers_elsewhere(path, "its frames are stored elsewhere", _REMEDY)

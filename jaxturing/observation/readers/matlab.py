"""MATLAB files: their arrays, also within structs and cells, and none of their strings."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.arrays import choose_variable, from_stored
from jaxturing.observation.readers.choices import MOST_SAMPLES, MOST_VALUES, Choices, check_size
from jaxturing.observation.readers.damage import check_length
from jaxturing.observation.readers.raster import Raster
from jaxturing.observation.readers.table import TextTable

_NUMBERS = ("double", "single", "logical", "int", "uint")
_DEEPEST, _MOST_CELLS = 4, 64  # of structs and cells that are searched
_HEADER, _COMPRESSED = 128, 15  # of version 5: the header's bytes, and the type of a packed element
_HDF5_VERSION = (b"\0\x02IM", b"\x02\0MI")  # ends the header, in either byte order
_PACKED_TAG = 1024  # packed bytes that hold an element's first 8
_MOST_BYTES = 8 * MOST_VALUES  # of a struct or a cell, which can only be loaded whole
_REMEDY = "Save it with -v7.3, which can be read in parts with --crop or --frame."


def read_mat(path: Path, choices: Choices, files: ExitStack) -> Raster | TextTable:
    with path.open("rb") as file:
        start = file.read(_HEADER)
    if start.startswith(b"MATLAB"):
        check_length(path, _HEADER)
    if not (start.startswith(b"MATLAB 7.3") or start.endswith(_HDF5_VERSION)):
        return from_stored(str(path), _older(path, start, choices), choices, matlab=True)
    from jaxturing.observation.readers.hdf5 import open_hdf5

    root = open_hdf5(path, files)
    arrays = {k: a for key in root if key[0] != "#" for k, a in _datasets(key, root[key], 0)}
    array = arrays[_choose(path, {key: array.shape for key, array in arrays.items()}, choices)]
    return from_stored(str(path), array, choices, matlab=True, transposed=True)


def _choose(path: Path, shapes: dict[str, tuple[int, ...]], choices: Choices) -> str:
    """Arrays within structs and cells count only if they are named, or there is no other."""
    return choose_variable(str(path), _outermost(shapes, choices) or shapes, choices)


def _outermost(shapes: dict[str, tuple[int, ...]], choices: Choices) -> dict[str, tuple[int, ...]]:
    outer = {key: shape for key, shape in shapes.items() if key.isidentifier()}
    if choices.column is not None:
        return outer if choices.column in outer else {}
    return outer if any(max(shape, default=0) > 1 for shape in outer.values()) else {}


def _datasets(name: str, item: Any, depth: int) -> Iterator[tuple[str, Any]]:
    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if depth > _DEEPEST or "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs:
        return
    if not hasattr(item, "dtype"):
        for field in item:
            yield from _datasets(f"{name}.{field}", item[field], depth + 1)
    elif item.dtype.kind in "biuf" and kind.startswith(_NUMBERS):
        yield name, item
    elif kind == "cell" and item.size <= _MOST_CELLS:
        for number, reference in enumerate(np.ravel(item[()]), 1):
            yield from _datasets(f"{name}{{{number}}}", item.file[reference], depth + 1)


def _older(path: Path, start: bytes, choices: Choices) -> np.ndarray:
    from scipy import io

    name = str(path)
    lengths = (
        _lengths(path, "<" if start.endswith(b"IM") else ">") if start[:6] == b"MATLAB" else []
    )
    if not lengths and start[:6] != b"MATLAB" and 0 not in start[:4]:
        raise InputError(f"{path} is no MATLAB file. If it is a table of text, name it .txt.")
    listed = io.whosmat(name)
    shapes = {key: shape for key, shape, kind in listed if kind.startswith(_NUMBERS)}
    inner: dict[str, np.ndarray] = {}
    if not _outermost(shapes, choices):
        for (key, _, kind), length in zip(listed, lengths, strict=False):
            if kind in ("struct", "cell") and length <= _MOST_BYTES:
                inner.update(_arrays(key, io.loadmat(name, variable_names=[key])[key], 0))
    variable = _choose(path, shapes | {key: a.shape for key, a in inner.items()}, choices)
    if variable in inner:
        return inner[variable]
    most = MOST_SAMPLES if len(shapes[variable]) > 2 else MOST_VALUES
    check_size(name, shapes[variable], most, _REMEDY)
    array = io.loadmat(name, variable_names=[variable])[variable]
    return array if isinstance(array, np.ndarray) else array.toarray()  # a sparse logical


def _lengths(path: Path, order: str) -> list[int]:
    """The unpacked bytes of each variable of a version 5 file, which must all be there."""
    lengths, place = [], _HEADER
    with path.open("rb") as file:
        while file.seek(place) < path.stat().st_size:
            kind, length = struct.unpack(f"{order}II", file.read(8))
            check_length(path, place := place + 8 + length)
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(_PACKED_TAG), 8)
                length = struct.unpack(f"{order}II", tag)[1]
            lengths.append(length)
    return lengths


def _arrays(name: str, value: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if depth > _DEEPEST or not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item(), depth + 1)
    elif value.dtype.kind == "O" and value.size <= _MOST_CELLS:
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _arrays(f"{name}{{{number}}}", cell, depth + 1)

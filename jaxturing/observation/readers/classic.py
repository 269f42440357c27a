"""The classic NetCDF formats: CDF-1, CDF-2 and CDF-5.

SciPy reads only the first two, and maps them into memory. Their header is a short list of
dimensions, attributes and variables, after which each variable is a plain array.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.damage import check_length, damaged
from jaxturing.observation.readers.netcdf import from_variables
from jaxturing.observation.readers.raster import Raster
from jaxturing.observation.readers.stored import Stored, strides_of
from jaxturing.observation.readers.variables import Variable, plain_attribute

_TYPES = ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")  # by code, from 1
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # the tags of the header's lists


class _Header:
    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self.path, self.file = path, file
        version = self.take(4)[3]
        self.count_bytes, self.offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def take(self, length: int) -> bytes:
        check_length(self.path, self.file.tell() + length)
        return self.file.read(length + -length % 4)[:length]

    def number(self, length: int | None = None) -> int:
        return int.from_bytes(self.take(length or self.count_bytes))

    def names(self, tag: int) -> Iterator[str]:
        """Those of a list's entries. The caller reads the rest of each."""
        if self.number(4) not in (0, tag):
            raise damaged(self.path, "its header is garbled")
        for _ in range(self.number()):
            if not (length := self.number()):
                raise damaged(self.path, "its header holds an empty name")
            yield self.take(length).decode(errors="replace")

    def dtype(self) -> np.dtype:
        if not 1 <= (code := self.number(4)) <= len(_TYPES):
            raise damaged(self.path, f"its header names the unknown type {code}")
        return np.dtype(f">{_TYPES[code - 1]}")

    def attributes(self) -> dict[str, Any]:
        found = {}
        for name in self.names(_ATTRIBUTES):
            dtype = self.dtype()
            data = self.take(self.number() * dtype.itemsize)
            found[name] = plain_attribute(data if dtype.kind == "S" else np.frombuffer(data, dtype))
        return found


def read_classic(path: Path, choices: Choices, files: ExitStack) -> Raster:
    file = files.enter_context(path.open("rb"))
    header = _Header(path, file)
    records = header.number()
    dimensions = [(name, header.number()) for name in header.names(_DIMENSIONS)]
    attrs, listed = header.attributes(), []
    for name in header.names(_VARIABLES):
        numbers = [header.number() for _ in range(header.number())]
        if any(number >= len(dimensions) for number in numbers):
            raise damaged(path, f"its variable {name} has a dimension that is not listed")
        dims, shape = (
            tuple(dimensions[n][0] for n in numbers),
            tuple(dimensions[n][1] for n in numbers),
        )
        own, dtype, _ = header.attributes(), header.dtype(), header.number()
        listed.append((name, dims, shape, own, dtype, header.number(header.offset_bytes)))

    # Variables along the unlimited dimension, of length 0 here, take turns record by record.
    slabs = {
        offset: math.prod(shape[1:]) * dtype.itemsize
        for _, _, shape, _, dtype, offset in listed
        if shape[:1] == (0,)
    }
    record = sum(n + -n % 4 * (len(slabs) > 1) for n in slabs.values())
    if record and records == 256**header.count_bytes - 1:  # written as a stream
        records = (path.stat().st_size - min(slabs)) // record
    variables = {}
    for name, dims, shape, own, dtype, offset in listed:
        strides = strides_of(shape, dtype)
        if shape[:1] == (0,):
            shape, strides = (records, *shape[1:]), (record, *strides[1:])
        data = Stored(file, offset, shape, dtype, strides)
        if all(shape):
            check_length(path, data.end)
        variables[name] = Variable(name, dims, data, own)
    return from_variables(str(path), variables, attrs, choices)

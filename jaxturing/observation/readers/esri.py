"""The ASCII grids that GIS programs export: a few keywords, then rows of numbers."""

import math
from pathlib import Path

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.raster import Raster

_KEYWORDS = ("ncols", "nrows", "xll", "yll", "cellsize", "dx", "dy", "nodata")


def read_esri(path: Path, choices: Choices) -> Raster:
    name, header = str(path), {}
    choices.refuse(name, "a grid of one value", "column", "channel")
    with path.open(encoding="ascii") as file:
        while (line := file.readline().lower()).startswith(_KEYWORDS):
            keyword, value = line.split()
            header[keyword] = float(value)
    shape = int(header["nrows"]), int(header["ncols"])
    choices.frames(name, 1, shape)
    values = np.loadtxt(path, skiprows=len(header), max_rows=shape[0], ndmin=2)
    if values.shape != shape:
        raise InputError(f"{name} is truncated: it has {values.shape} of {shape}. Copy it again.")
    values[values == header.get("nodata_value", math.nan)] = np.nan
    spacing = tuple(header.get(key) or header["cellsize"] for key in ("dx", "dy"))
    return Raster(values[None], picture=True, spacing=spacing)

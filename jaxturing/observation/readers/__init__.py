"""From a file or an array to an `Observation`."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.errors import InputError, JaxturingWarning
from jaxturing.observation.data import Observation
from jaxturing.observation.readers.arrays import from_array, read_esri, read_mat, read_npy, read_npz
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.layouts import from_table
from jaxturing.observation.readers.netcdf import from_xarray, read_netcdf
from jaxturing.observation.readers.pictures import read_picture
from jaxturing.observation.readers.raster import Raster, to_observation
from jaxturing.observation.readers.table import (
    TextTable,
    read_table,
    table_of_array,
    table_of_frame,
)
from jaxturing.observation.readers.tiff import read_tiff
from jaxturing.storage.files import check_access

Reader = Callable[[Path, Choices], Raster | TextTable]

_SIGNATURE_BYTES = 16  # more than the longest below
_LONGEST_CAUSE = 120  # characters of a decoder's error that a message quotes
_SIGNATURES: list[tuple[tuple[bytes, ...], Reader]] = [
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), read_tiff),
    ((b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a", b"RIFF"), read_picture),
    ((b"\x93NUMPY",), read_npy),
    ((b"MATLAB 5.0", b"MATLAB 7.3"), read_mat),
    ((b"CDF\x01", b"CDF\x02", b"\x89HDF"), read_netcdf),
    ((b"ncols ", b"NCOLS "), read_esri),
]
_SUFFIXES: list[tuple[tuple[str, ...], Reader]] = [
    ((".tif", ".tiff"), read_tiff),
    ((".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm"), read_picture),
    ((".npy",), read_npy),
    ((".npz",), read_npz),
    ((".mat",), read_mat),
    ((".nc", ".nc4"), read_netcdf),
]


def read(source: Any, choices: Choices) -> Observation:
    name, content = _content(source, choices)
    if isinstance(content, Raster) and choices.layout in ("points", "list"):
        content = table_of_array(name, content.frames[-1])
    if isinstance(content, TextTable):
        held = from_table(content, choices)
        if isinstance(held, Observation):
            choices.refuse(name, "a table", "mask", "frame", "channel")
            return held
        content = held
    choices.refuse(name, "a grid of values", "where", "group", "x", "y")
    return to_observation(name, content, choices, _mask(choices.mask))


def _content(source: Any, choices: Choices) -> tuple[str, Raster | TextTable]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        with _reading(path):
            return str(source), _reader(path)(path, choices)
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return "array", from_xarray("array", source, choices)
    if hasattr(source, "columns"):
        return "table", table_of_frame(source, choices)
    return "array", from_array("array", source, choices)


def _reader(path: Path) -> Reader:
    """Go by a file's first bytes, as names often mislead, and then by its name."""
    if not path.is_file():
        state = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {state}. Give the path of a picture, an array or a table.")
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if not start:
        raise InputError(f"{path} is empty. Export or copy it again.")
    matches = [reader for signatures, reader in _SIGNATURES if start.startswith(signatures)]
    matches += [reader for suffixes, reader in _SUFFIXES if path.suffix.lower() in suffixes]
    return matches[0] if matches else read_table


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into one line, and quieten its remarks."""
    logger = logging.getLogger("tifffile")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL|openpyxl|scipy|xarray|h5netcdf")
            yield
    except (InputError, JaxturingWarning, ImportError):
        raise
    except Exception as error:
        check_access(path, error)
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE] or type(error).__name__
        raise InputError(
            f"{path} could not be read: it is truncated, damaged or of another format ({cause}). "
            "Export or copy it again."
        ) from error
    finally:
        logger.setLevel(level)


def _mask(mask: Any) -> np.ndarray | None:
    """True where the data count, in the order in which the mask was stored."""
    if mask is None:
        return None
    name, content = _content(mask, Choices(layout="grid"))
    raster = (
        from_table(content, Choices(layout="grid")) if isinstance(content, TextTable) else content
    )
    assert isinstance(raster, Raster)
    values = np.nan_to_num(raster.frames[-1])
    if not values.any():
        raise InputError(f"the mask {name} is 0 everywhere. Make the part to keep white, or 1.")
    # Halfway, since a mask saved as JPEG has no exact zeros.
    return values > values.max() / 2 if raster.picture else values != 0

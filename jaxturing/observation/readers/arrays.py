"""Arrays in memory, and .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import MOST_VALUES, Choices, find_name
from jaxturing.observation.readers.colour import channel_names
from jaxturing.observation.readers.damage import check_length
from jaxturing.observation.readers.raster import Raster, of_array
from jaxturing.observation.readers.stored import Stored, strides_of
from jaxturing.observation.readers.table import TextTable, check_table_size, table_of_array

_MOST_COLUMNS = 3  # an array this narrow is a table: x, y and a value at most


def from_array(name: str, source: Any, choices: Choices) -> Raster | TextTable:
    try:
        array = source if isinstance(source, np.ndarray) else np.asarray(source)
    except (TypeError, ValueError):
        array = np.array(None)
    return from_stored(name, np.asarray(array) if isinstance(array, np.matrix) else array, choices)


def from_stored(
    name: str, array: Any, choices: Choices, matlab: bool = False, transposed: bool = False
) -> Raster | TextTable:
    """1D and 2D arrays are taken as they are; a third axis holds frames, or colours if last.

    Args:
        array: anything with a shape and a dtype that takes slices.
        matlab: whether frames come last, as MATLAB's users put them.
        transposed: whether its axes are stored in reverse.
    """
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values. Give a path, or real numbers.")
    axes = list(range(len(array.shape)))[:: -1 if transposed else 1]
    if math.prod(array.shape) > 1:
        axes = [axis for axis in axes if array.shape[axis] > 1]
    shape = tuple(array.shape[axis] for axis in axes)
    if not 1 <= len(shape) <= 3:
        raise InputError(
            f"{name} has shape {shape}. Give a transect (1D), a picture (2D) or a stack of "
            "frames (3D)."
        )
    if len(shape) == 2 and min(shape) <= _MOST_COLUMNS and choices.layout != "grid":
        check_table_size(name, shape)
        raster = of_array(array, axes if shape[1] <= _MOST_COLUMNS else axes[::-1])
        values = raster.part(0, raster.box)[..., 0] if all(shape) else np.empty(shape)
        return table_of_array(name, values)
    if len(shape) == 3 and shape[2] in ((3,) if matlab else (3, 4)):
        names = channel_names(shape[2])
        return of_array(array, axes[1::-1], channel_axis=axes[2], channels=names, picture=True)
    choices.refuse(name, "which has one channel", "channel")
    frame_axis = axes.pop(2 if matlab else 0) if len(shape) == 3 else None
    return of_array(array, axes, frame_axis, bare=True, column_major=matlab)


def read_npy(path: Path, choices: Choices, files: ExitStack) -> Raster | TextTable:
    array = _stored(files.enter_context(path.open("rb", buffering=0)))
    if array.dtype.hasobject:
        raise InputError(f"{path} holds pickled objects. Save a plain array of numbers.")
    check_length(path, array.end)
    return from_stored(str(path), array, choices)


def read_npz(path: Path, choices: Choices, files: ExitStack) -> Raster | TextTable:
    archive = files.enter_context(zipfile.ZipFile(path))
    shapes = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                if (array := _stored(file)).dtype.kind in "biuf":
                    shapes[member.removesuffix(".npy")] = array.shape
    variable = choose_variable(str(path), shapes, choices)
    file = files.enter_context(archive.open(f"{variable}.npy"))
    if math.prod(shapes[variable]) > MOST_VALUES:
        return from_stored(str(path), _stored(file), choices)
    # Going back in an archive unpacks it afresh, and only a read to the end tests its checksum.
    return from_stored(str(path), np.lib.format.read_array(file, allow_pickle=False), choices)


def fullest(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """The variables with the most axes."""
    axes = {key: sum(n > 1 for n in shape) for key, shape in shapes.items()}
    most = max(axes.values(), default=0)
    return [key for key in axes if 0 < axes[key] == most]


def choose_variable(name: str, shapes: Mapping[str, tuple[int, ...]], choices: Choices) -> str:
    """The variable asked for, or the only one with the most axes."""
    if choices.column is not None:
        return find_name("variable", choices.column, list(shapes), name)
    found = fullest(shapes)
    if not found:
        raise InputError(f"{name} holds no array of real numbers. Save the pattern as one.")
    if len(found) > 1:
        raise InputError(f"{name} holds several arrays: {', '.join(found)}. Choose with --column.")
    return found[0]


def _stored(file: IO[bytes]) -> Stored:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, fortran, dtype = read(file)
    return Stored(file, file.tell(), shape, dtype, strides_of(shape, dtype, fortran))

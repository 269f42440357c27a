"""Arrays in memory, .npy, .npz and .mat files, and ESRI grids. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import Choices, check_size, find_name
from jaxturing.observation.readers.colour import channel_names, to_values
from jaxturing.observation.readers.raster import Raster, frame_notes
from jaxturing.observation.readers.table import TextTable, table_of_array

_ESRI_KEYWORDS = ("ncols", "nrows", "xll", "yll", "cellsize", "dx", "dy", "nodata")
_MOST_COLUMNS = 3  # an array this narrow is a table: x, y and a value at most
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def from_array(name: str, source: Any, choices: Choices) -> Raster | TextTable:
    """1D and 2D arrays are taken as they are; a third axis holds frames, or colours if last."""
    try:
        array = source if isinstance(source, np.ndarray) else np.asarray(source)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values. Give a path, or real numbers.")
    if array.ndim > 1 and array.size > 1:
        array = array.squeeze()
    if not 1 <= array.ndim <= 3:
        raise InputError(
            f"{name} has shape {array.shape}. Give a transect (1D), a picture (2D) or a stack of "
            "frames (3D)."
        )
    if array.ndim == 2 and min(array.shape) <= _MOST_COLUMNS and choices.layout != "grid":
        return table_of_array(name, array if array.shape[1] <= _MOST_COLUMNS else array.T)
    if array.ndim == 3 and array.shape[2] in (3, 4):
        choices.frames(name, 1, array.shape[:2])
        values, notes = to_values(name, array[None], channel_names(array.shape[2]), choices.channel)
        return Raster(values, picture=True, notes=notes)
    choices.refuse(name, "which has one channel", "channel")
    stack = array if array.ndim == 3 else array[None]
    chosen = choices.frames(name, len(stack), stack.shape[1:])
    frames = np.array(np.ma.filled(stack[chosen].astype(float), np.nan), copy=None)
    return Raster(frames, notes=frame_notes(chosen, len(stack)))


def read_npy(path: Path, choices: Choices) -> Raster | TextTable:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        stored = path.stat().st_size - file.tell()
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects. Save a plain array of numbers.")
    if stored < math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path} is truncated: it lacks part of its {shape} array. Copy it again.")
    return from_array(str(path), np.load(path, mmap_mode="r", allow_pickle=False), choices)


def read_npz(path: Path, choices: Choices) -> Raster | TextTable:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
                if dtype.kind in "biuf":
                    shapes[member.removesuffix(".npy")] = shape
    variable = _choose_variable(str(path), shapes, choices)
    with np.load(path, allow_pickle=False) as arrays:
        return from_array(str(path), arrays[variable], choices)


def read_mat(path: Path, choices: Choices) -> Raster | TextTable:
    from scipy import io

    name = str(path)
    if io.matlab.matfile_version(name)[0] < 2:
        listed = io.whosmat(name)
        shapes = {key: shape for key, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
        variable = _choose_variable(name, shapes, choices)
        array = io.loadmat(name, variable_names=[variable])[variable]
    else:
        import h5py

        with h5py.File(path) as file:
            shapes = {
                key: item.shape
                for key, item in file.items()
                if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
            }
            array = file[_choose_variable(name, shapes, choices)][()].T
    if array.ndim == 3 and array.shape[2] != 3:  # MATLAB users put frames last
        array = np.moveaxis(array, 2, 0)
    return from_array(name, array, choices)


def read_esri(path: Path, choices: Choices) -> Raster:
    """The ASCII grids that GIS programs export: a few keywords, then rows of numbers."""
    name, header = str(path), {}
    choices.refuse(name, "a grid of one value", "column", "channel")
    with path.open(encoding="ascii") as file:
        while (line := file.readline().lower()).startswith(_ESRI_KEYWORDS):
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


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def _choose_variable(name: str, shapes: Mapping[str, tuple[int, ...]], choices: Choices) -> str:
    """The variable asked for, or the only one with the most axes."""
    axes = {key: sum(n > 1 for n in shape) for key, shape in shapes.items()}
    if choices.column is not None:
        found = [find_name("variable", choices.column, list(shapes), name)]
    else:
        found = [key for key in axes if 0 < axes[key] == max(axes.values())]
    if not found:
        raise InputError(f"{name} holds no array of numbers. Save the pattern as one.")
    if len(found) > 1:
        raise InputError(f"{name} holds several arrays: {', '.join(found)}. Choose with --column.")
    check_size(name, shapes[found[0]])
    return found[0]

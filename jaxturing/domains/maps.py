"""Pictures and rasters as a parameter's values or as an outline. They span the whole domain."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.errors import InputError, warn
from jaxturing.space.grid import MAX_CELLS

_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".ppm", ".pgm")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def names_a_map(given: Any) -> bool:
    """Whether a parameter's value is a file's name, and not a number or arithmetic."""
    named = isinstance(given, str) and re.fullmatch(rf".*\.[A-Za-z]\w+(:{_NUMBER}){{0,2}}", given)
    return isinstance(given, os.PathLike) or bool(named and not re.search(r"\d\.[eE]\d+$", given))


def read_map(source: Any, folder: Path = Path()) -> np.ndarray:
    """Of `"FILE"` or `"FILE:LOW:HIGH"`.

    A picture runs from 0 (black) to 1 (white), or from `LOW` to `HIGH`. Other files hold their own
    values, unless these two are given for their least and their greatest.
    """
    name = os.fspath(source)
    if ends := re.fullmatch(rf"(.+):({_NUMBER}):({_NUMBER})", name):
        name = ends[1]
    elif re.fullmatch(rf".+:{_NUMBER}", name):
        raise InputError(f"{name} has one number. Give two, for black and white: map.png:0.1:2.")
    path = folder / Path(name).expanduser()
    values = _read(path)
    if (missing := ~np.isfinite(values)).all():
        raise InputError(f"{path} holds no values. Give a file that has some.")
    if missing.any():
        warn(f"{path} lacks {missing.mean():.2%} of its values, which take the nearest one's.")
        values = values[tuple(nearest_within(~missing))]
    if not ends:
        return values
    if path.suffix.lower() not in _PICTURES:
        values = (values - values.min()) / (np.ptp(values) or 1)
    return float(ends[2]) * (1 - values) + float(ends[3]) * values


def nearest_within(inside: np.ndarray) -> np.ndarray:
    """For each cell, the index along each axis of the nearest one inside."""
    from scipy import ndimage  # slow to import

    return ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)


def read_outline(source: Any, dim: int) -> np.ndarray:
    """True where a picture is white, or where another file's values are neither 0 nor missing."""
    path = Path(source).expanduser()
    values = _read(path)
    if values.ndim != dim:
        raise InputError(
            f"the outline {path} has {values.ndim} axes, and the grid {dim}. Match them."
        )
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    if not known.all() and np.ptp(values[known]) == 0:  # a silhouette on a clear ground
        return known
    # Halfway, since a JPEG has no exact zeros.
    inside = values > values.max() / 2 if path.suffix.lower() in _PICTURES else values != 0
    if not inside.any():
        raise InputError(f"the outline {path} is 0 everywhere. Make the domain white, or 1.")
    return inside


def _read(path: Path) -> np.ndarray:
    """With the axes (x, y, z), and y upwards."""
    values = _array(path) if path.suffix.lower() == ".npy" else _raster(path)
    if values.size > MAX_CELLS:
        raise InputError(
            f"{path} has {values.size:,} values; the limit is {MAX_CELLS:,}. Shrink it."
        )
    if path.suffix.lower() not in _PICTURES:
        return np.array(values, float)
    return np.asarray(values, float) / _white(path, values)


def _raster(path: Path) -> np.ndarray:
    from jaxturing.observation import read_observation  # slow to import

    return np.asarray(read_observation(path, layout="grid").field)


def open_array(path: Path, remedy: str) -> np.ndarray:
    """A .npy file, mapped and not yet read."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, EOFError) as error:
        cause = getattr(error, "strerror", None) or "it is not a whole .npy array of numbers"
        raise InputError(f"cannot read {path}: {cause}. {remedy}") from error


def _array(path: Path) -> np.ndarray:
    """As it is. An observation's third axis would be colours or frames."""
    values = open_array(path, "Save one with numpy.save.")
    if values.dtype.kind not in "biuf" or not (values.size and 1 <= values.ndim <= 3):
        raise InputError(
            f"{path} holds {values.dtype} of shape {values.shape}. Give numbers on 1 to 3 axes."
        )
    return values


def _white(path: Path, values: np.ndarray) -> float:
    with path.open("rb") as file:
        start = file.read(25)
    deep = start.startswith(b"\x89PNG") and start[24] == 16
    return 65535.0 if deep or np.nanmax(values, initial=0) > 256 else 255.0

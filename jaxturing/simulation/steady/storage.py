"""What the NetCDF files of branches and of balloons share. docs/formats.md has the formats."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray

from jaxturing import __version__
from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.models.stored import restore
from jaxturing.numerics.arrays import without_derivatives
from jaxturing.space.grid import AXES
from jaxturing.storage.files import PathLike, atomic_write, check_access, check_writable
from jaxturing.storage.formats import Format

T = TypeVar("T")


def check_path(path: PathLike, overwrite: bool = False) -> Path:
    if Path(path).suffix.lower() not in (".nc", ".nc4"):
        raise InputError(f"cannot save to {path}. End its name in .nc.")
    return check_writable(path, overwrite)


def write(tree: xarray.DataTree, path: PathLike, overwrite: bool) -> None:
    with atomic_write(check_path(path, overwrite), overwrite) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def encoded(owner: Any, names: Sequence[str]) -> dict[str, str]:
    """Text as it is, and anything else as JSON."""
    values = {name: getattr(owner, name) for name in names}
    return {k: x if isinstance(x, str) else json.dumps(x) for k, x in values.items()}


def decoded(attributes: Mapping[Any, Any], names: Sequence[str]) -> dict[str, Any]:
    text, pairs = ("parameter", "species", "kind"), ("range", "wavelengths", "endings")
    values = {
        name: attributes[name] if name in text else json.loads(attributes[name]) for name in names
    }
    return {name: tuple(value) if name in pairs else value for name, value in values.items()}


def root(result: Any, format: Format, names: Sequence[str]) -> xarray.Dataset:
    """The group that has the format, the model, and the result's attributes of these `names`."""
    attributes = {"format": format.name, "format_version": format.version, "jaxturing": __version__}
    attributes |= {"model": result.name, **encoded(result, names)}
    if (model := without_derivatives(result.model)) is None:
        return xarray.Dataset(attrs=attributes)
    params = {name: np.asarray(value) for name, value in model.params.items()}
    attributes |= {
        "model_file": model.text,
        "equations": json.dumps(model.equations),
        "parameters": json.dumps({k: None if x.ndim else float(x) for k, x in params.items()}),
    }
    maps = {
        f"parameter_{k}": ([f"map_{k}_{a}" for a in AXES[: x.ndim]], x)
        for k, x in params.items()
        if x.ndim
    }
    return xarray.Dataset(maps, attrs=attributes)


def model_in(path: Path, tree: Any, mask: Any = None) -> Model | None:
    """None for one that was written in Python."""
    if "parameters" not in (record := tree.attrs):
        return None
    params = {
        k: tree[f"parameter_{k}"].values if x is None else x
        for k, x in json.loads(record["parameters"]).items()
    }
    try:
        return restore(
            path,
            record["model"],
            record["model_file"],
            json.loads(record["equations"]),
            params,
            mask,
        )
    except InputError:
        return None


def table(
    entries: Sequence[Any], names: Sequence[str], dim: str, prefix: str = ""
) -> dict[str, Any]:
    return {
        prefix + name: (dim, np.array([row[i] for row in entries])) for i, name in enumerate(names)
    }


def rows(data: Any, names: Sequence[str], prefix: str = "") -> list[tuple]:
    return list(zip(*(data[prefix + name].values.tolist() for name in names), strict=True))


def read(path: PathLike, format: Format, build: Callable[[Path, Any], T]) -> T:
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist. Check the file's name.")
    try:
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            if tree.attrs.get("format") != format.name:
                held = tree.attrs.get("format", "something else")
                raise InputError(f"{path} holds {held}, and no {format.name}. Open it with xarray.")
            format.check_version(path, tree.attrs["format_version"])
            return build(Path(path), tree)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        check_access(path, error)
        raise InputError(
            f"{path} is damaged or is not NetCDF ({error}). Compute it again."
        ) from error

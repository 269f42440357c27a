"""Runs as labelled data and as NetCDF files. docs/formats.md describes the format."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np
import xarray

from jaxturing.codes import RUN_STATUSES
from jaxturing.errors import InputError
from jaxturing.parameters import Parameters
from jaxturing.space.grid import AXES, Grid
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike, atomic_write, check_access

if TYPE_CHECKING:
    from jaxturing.simulation.run import Run

_LARGEST_IN_MEMORY = 2**28  # bytes of one species; larger ones are mapped from the file
_SETTING = ("model", "equations", "source", "model_file", "solver", "versions")
_AS_JSON = ("equations", "versions")


def _variable(species: str) -> str:
    """A species named like a coordinate gets an underscore."""
    return f"{species}_" if species in ("time", *AXES) else species


def _coordinates(run: Run) -> dict[str, np.ndarray]:
    axes = zip(AXES, run.grid.axes, strict=False)
    return {"time": np.asarray(run.times, float), **{name: np.asarray(x) for name, x in axes}}


def _maps(run: Run) -> dict[str, np.ndarray]:
    """The parameters that vary in space."""
    return {f"parameter_{k}": np.asarray(v) for k, v in run.params.items() if np.ndim(v)}


def _attributes(run: Run) -> dict[str, Any]:
    setting, grid = json.loads(run.setting), run.grid
    params = {name: None if np.ndim(value) else float(value) for name, value in run.params.items()}
    layout = {
        "shape": grid.shape,
        "size": [float(side) for side in grid.size],
        "boundary": grid.boundary,
        "method": grid.method,
        "values": {name: float(value) for name, value in grid.values.items()},
    }
    options = {name: np.asarray(value).tolist() for name, value in run.options.items()}
    return {
        "format": formats.RUN.name,
        "format_version": formats.RUN.version,
        **{key: json.dumps(value) if key in _AS_JSON else value for key, value in setting.items()},
        "species": json.dumps(run.species),
        "parameters": json.dumps(params),
        "grid": json.dumps(layout),
        "options": json.dumps(options),
        "seed": int(options["seed"]),
        "status": run.label,
        "steps": int(run.steps),
        "seconds": float(run.seconds),
    }


def as_dataset(run: Run) -> xarray.Dataset:
    if np.ndim(run.status):
        raise InputError(
            "this is a batch of runs. Pick one first: jax.tree.map(lambda leaf: leaf[0], runs)."
        )
    coordinates = _coordinates(run)
    dims = tuple(coordinates)
    variables = {_variable(name): (dims, np.asarray(f)) for name, f in run.fields.items()}
    variables |= {name: (dims[1:], values) for name, values in _maps(run).items()}
    return xarray.Dataset(variables, coordinates, _attributes(run))


def write_run(
    run: Run, path: PathLike, overwrite: bool, frames: Sequence[np.ndarray] | None = None
) -> None:
    """Write frame by frame. `frames`, each (species, x, …), stand in for the run's if given."""
    coordinates = _coordinates(run)
    dims, dtype = tuple(coordinates), run.fields[run.species[0]].dtype
    with atomic_write(path, overwrite) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs.update(_attributes(run))
        file.dimensions = {name: len(values) for name, values in coordinates.items()}
        for name, values in coordinates.items():
            file.create_variable(name, (name,), data=values)
        for index, name in enumerate(run.species):
            variable = file.create_variable(_variable(name), dims, dtype)
            for step in range(len(run.times)):
                frame = run.fields[name][step] if frames is None else frames[step][index]
                variable[step] = np.asarray(frame)
        for name, values in _maps(run).items():
            file.create_variable(name, dims[1:], data=values)


def read_run(path: PathLike) -> dict[str, Any]:
    """The attributes of the `Run` in a file."""
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist. Check the file's name.")
    try:
        with h5netcdf.File(path, "r") as file:
            attributes = dict(file.attrs)
        if attributes.get("format") != formats.RUN.name:
            raise InputError(f"{path} is not a jaxturing run. Open it with xarray.open_dataset.")
        formats.RUN.check_version(path, attributes["format_version"])
        with h5py.File(path, "r") as file:
            return _read(Path(path), file, attributes)
    except (OSError, KeyError, json.JSONDecodeError) as error:
        check_access(path, error)
        raise InputError(f"{path} is damaged or is not NetCDF ({error}). Run it again.") from error


def _read(path: Path, file: h5py.File, attributes: Mapping[str, Any]) -> dict[str, Any]:
    def frames(name: str) -> np.ndarray:
        variable = file[_variable(name)]
        if variable.nbytes <= _LARGEST_IN_MEMORY or variable.id.get_offset() is None:
            return variable[...]
        return np.memmap(path, variable.dtype, "r", variable.id.get_offset(), variable.shape)

    params = {
        name: file[f"parameter_{name}"][...] if value is None else np.asarray(value)
        for name, value in json.loads(attributes["parameters"]).items()
    }
    setting = {k: json.loads(attributes[k]) if k in _AS_JSON else attributes[k] for k in _SETTING}
    return {
        "times": file["time"][...],
        "fields": Parameters({name: frames(name) for name in json.loads(attributes["species"])}),
        "grid": Grid(**json.loads(attributes["grid"])),
        "params": Parameters(params),
        "status": RUN_STATUSES.index(attributes["status"]),
        "steps": int(attributes["steps"]),
        "options": json.loads(attributes["options"]),
        "seconds": float(attributes["seconds"]),
        "setting": json.dumps(setting),
    }

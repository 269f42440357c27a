"""Runs as labelled data and as NetCDF files. docs/formats.md describes the format."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np
import xarray

from jaxturing.codes import RUN_STATUSES
from jaxturing.errors import InputError
from jaxturing.parameters import Parameters
from jaxturing.space.formula import LOST, Formula
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.walls import ALL, WORDS, Condition
from jaxturing.storage import formats
from jaxturing.storage.files import PathLike, atomic_write, check_access
from jaxturing.storage.formats import OUTLINE_MASK, SIZE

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


def _others(run: Run) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """With their dimensions: the parameters that vary in space, true sizes, and a given mask."""
    axes = AXES[: run.grid.dim]
    found = {f"parameter_{k}": (axes, np.asarray(v)) for k, v in run.params.items() if np.ndim(v)}
    if run.stretch is not None:
        sizes = zip(axes, np.asarray(run.sizes).T, strict=True)
        found |= {f"{SIZE}{axis}": (("time",), values) for axis, values in sizes}
    return found | outline_mask(run.grid, run.fields[run.species[0]][0])


def outline_mask(grid: Grid, field: Any) -> dict[str, Any]:
    """The variable of an outline that has no formula to store. `field` is NaN outside it."""
    mask = grid.inside
    if isinstance(mask, Formula) and mask.foreign:
        mask = ~np.isnan(field)
    dims = tuple(f"{OUTLINE_MASK}_{axis}" for axis in AXES[: grid.dim])
    return {OUTLINE_MASK: (dims, np.asarray(mask, np.int8))} if np.ndim(mask) else {}


def _written(term: Any) -> Any:
    if isinstance(term, Formula):
        return LOST if term.foreign else term.source
    return np.asarray(term).tolist()


def _setting(condition: Condition) -> Any:
    if not condition.terms:
        return next(word for word, own in WORDS.items() if own == condition)
    terms = list(map(_written, condition.terms))
    return {condition.kind: terms if condition.kind == "robin" else terms[0]}


def _beyond_version_1(grid: Grid) -> dict[str, Any]:
    """Those of `Grid`'s arguments that it did not have, where they are used."""
    found = {key: getattr(grid, key) for key in ("symmetry", "upwind")}
    found |= {
        "dealias": grid.dealias or None,
        "growth": grid.growth and [*map(_written, grid.growth)],
    }
    if isinstance(grid.inside, Formula) and not grid.inside.foreign:
        found["inside"] = grid.inside.source
    if grid.walls:
        found["values"] = {name: float(value) for name, value in grid.values.items()} | {
            name: _setting(own[ALL]) if ALL in own else {k: _setting(x) for k, x in own.items()}
            for name, own in grid.walls.items()
        }
    return {key: value for key, value in found.items() if value is not None}


def layout_of(grid: Grid) -> dict[str, Any]:
    """Its arguments, but for a mask."""
    return {
        "shape": grid.shape,
        "size": [float(side) for side in grid.size],
        "boundary": grid.boundary,
        "method": grid.method,
        "values": {name: float(value) for name, value in grid.values.items()},
    } | _beyond_version_1(grid)


def grid_from(layout: str, mask: Any) -> Grid:
    return Grid(**json.loads(layout) | ({} if mask is None else {"inside": mask}))


def _attributes(run: Run) -> dict[str, Any]:
    setting, grid = json.loads(run.setting), run.grid
    params = {name: None if np.ndim(value) else float(value) for name, value in run.params.items()}
    more = _beyond_version_1(grid)
    options = {name: np.asarray(value).tolist() for name, value in run.options.items()}
    return {
        "format": formats.RUN.name,
        "format_version": formats.RUN.version if more or not grid.has_modes else 1,
        **{key: json.dumps(value) if key in _AS_JSON else value for key, value in setting.items()},
        "species": json.dumps(run.species),
        "parameters": json.dumps(params),
        "grid": json.dumps(layout_of(grid)),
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
    return xarray.Dataset(variables | _others(run), coordinates, _attributes(run))


def write_run(
    run: Run, path: PathLike, overwrite: bool, frames: Callable[[int], np.ndarray] | None = None
) -> None:
    """Write frame by frame. If given, `frames(index)` stands in for the run's: (species, x, …)."""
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
                frame = run.fields[name][step] if frames is None else frames(step)[index]
                variable[step] = np.asarray(frame)
        for name, (axes, values) in _others(run).items():
            for axis in set(axes) - set(dims):
                file.dimensions[axis] = values.shape[axes.index(axis)]
            file.create_variable(name, axes, data=values)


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
    species = json.loads(attributes["species"])
    masked = OUTLINE_MASK in file and OUTLINE_MASK not in species
    grid, stretch = grid_from(attributes["grid"], file[OUTLINE_MASK][...] if masked else None), None
    if grid.growth:
        stretch = np.stack([file[SIZE + axis][...] for axis in AXES[: grid.dim]], 1) / grid.size
    return {
        "stretch": stretch,
        "times": file["time"][...],
        "fields": Parameters({name: frames(name) for name in species}),
        "grid": grid,
        "params": Parameters(params),
        "status": RUN_STATUSES.index(attributes["status"]),
        "steps": int(attributes["steps"]),
        "options": json.loads(attributes["options"]),
        "seconds": float(attributes["seconds"]),
        "setting": json.dumps(setting),
    }

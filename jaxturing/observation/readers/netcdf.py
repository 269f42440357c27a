"""NetCDF files and xarray objects, our own runs among them."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import Choices, find_name
from jaxturing.observation.readers.raster import Raster, frame_notes
from jaxturing.observation.readers.tiff import metres_per_degree
from jaxturing.observation.units import conversion, known_unit

_LONGITUDE, _LATITUDE = ("lon", "longitude"), ("lat", "latitude")
_AXIS_ORDER = {
    **dict.fromkeys(("x", "easting", *_LONGITUDE), 0),
    **dict.fromkeys(("y", "northing", *_LATITUDE), 1),
    "z": 2,
}
_FRAME_NAMES = ("time", "t", "frame")
_UNEVEN = 0.25  # of a step: coordinates stored in float32 are off by less


def read_netcdf(path: Path, choices: Choices) -> Raster:
    import xarray

    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
        file.seek(0)
        # The classic format is mapped from its path; HDF5 is read lazily from the open file.
        source = path if engine == "scipy" else file
        with xarray.open_dataset(source, engine=engine, decode_times=False) as dataset:
            return from_xarray(str(path), dataset, choices)


def from_xarray(name: str, data: Any, choices: Choices) -> Raster:
    choices.refuse(name, "whose variables are chosen with --column", "channel")
    notes: tuple[str, ...] = ()
    if hasattr(data, "data_vars"):
        data, notes = _variable(name, data, choices)
    data = data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1 and not _is_time(dim)])
    time = next((dim for dim in data.dims if _is_time(dim)), None)
    space = [dim for dim in data.dims if dim != time]
    if time is None and len(space) == 3 and str(space[0]).lower() not in _AXIS_ORDER:
        time = space.pop(0)
    if not 1 <= len(space) <= 3 or data.dtype.kind not in "biuf":
        raise InputError(
            f"{name} holds {data.dtype} values over {data.dims}. Choose, with --column, real "
            "numbers over time and one to three axes of space."
        )
    space.sort(key=lambda dim: _AXIS_ORDER.get(str(dim).lower(), 3))
    count = data.sizes[time] if time else 1
    chosen = choices.frames(name, count, [data.sizes[dim] for dim in space])
    data = data.isel({time: chosen}) if time else data.expand_dims("time")
    frames = np.array(data.transpose(time or "time", *space), dtype=float)
    times = data[time].values if time in data.coords else None
    notes += frame_notes(chosen, count)
    if not all(dim in data.coords and data[dim].dtype.kind in "iuf" for dim in space):
        return Raster(frames, times=times, notes=notes)

    steps = [_step(name, data[dim]) for dim in space]
    frames = np.flip(frames, tuple(axis + 1 for axis, step in enumerate(steps) if step < 0))
    units = [str(data[dim].attrs.get("units", "")) for dim in space]
    unit = known_unit(units[0]) or units[0] or None
    factors: Any = [conversion(other, unit) or 1.0 for other in units]
    if len(space) == 2 and (str(space[1]).lower() in _LATITUDE or units[1] == "degrees_north"):
        factors, unit = metres_per_degree(name, float(data[space[1]].mean())), "m"
    spacing = tuple(abs(step) * factor for step, factor in zip(steps, factors, strict=True))
    return Raster(frames, False, spacing, unit, times, notes)


def _is_time(dim: Any) -> bool:
    return str(dim).lower() in _FRAME_NAMES


def _variable(name: str, dataset: Any, choices: Choices) -> tuple[Any, tuple[str, ...]]:
    """The variable asked for, or the first of those with the most axes."""
    variables = {str(key): item for key, item in dataset.data_vars.items()}
    if choices.column is not None:
        return variables[find_name("variable", choices.column, list(variables), name)], ()
    if not variables:
        raise InputError(f"{name} holds no variables. Export it again.")
    most = max(item.ndim for item in variables.values())
    first, *others = [key for key, item in variables.items() if item.ndim == most]
    notes = (f"variable {first}, not {', '.join(others)} (--column)",) if others else ()
    return variables[first], notes


def _step(name: str, coordinate: Any) -> float:
    values = coordinate.values.astype(float)
    step = (values[-1] - values[0]) / (values.size - 1)
    if not np.abs(values - values[0] - step * np.arange(values.size)).max() < _UNEVEN * abs(step):
        raise InputError(
            f"{name}: the coordinate {coordinate.name} is not evenly spaced. Interpolate the data "
            "to an even grid, or save a transect as CSV."
        )
    return float(step)

"""NetCDF variables and xarray objects, our own runs among them, by the CF conventions."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxturing.errors import InputError, whole_number
from jaxturing.observation.readers.axes import (
    DEGREES,
    Axis,
    axes_of,
    geographic_role,
    last_name,
    referred,
)
from jaxturing.observation.readers.choices import Choices, find_name
from jaxturing.observation.readers.coordinates import cell_coordinates, placed
from jaxturing.observation.readers.raster import Raster, of_array
from jaxturing.observation.readers.variables import Variable
from jaxturing.storage import formats

# Attributes that name variables which describe the data, and are none themselves.
_DESCRIBING = (
    "bounds",
    "climatology",
    "grid_mapping",
    "coordinates",
    "cell_measures",
    "ancillary_variables",
)
_BOUNDS = ("_bnds", "_bounds")


def from_xarray(name: str, data: Any, choices: Choices) -> Raster:
    arrays = dict(data.data_vars) if hasattr(data, "data_vars") else {"its values": data}
    variables = {}
    for key, item in (*arrays.items(), *data.coords.items()):
        encoding = dict(item.encoding)
        if key in arrays:
            encoding["coordinates"] = " ".join(map(str, item.coords))
            if "spatial_ref" in item.coords:  # rioxarray's, whose attribute arithmetic drops
                encoding.setdefault("grid_mapping", "spatial_ref")
        dims = tuple(map(str, item.dims))
        variables[str(key)] = Variable(str(key), dims, item.variable, item.attrs, encoding)
    only = None if hasattr(data, "data_vars") else "its values"
    return from_variables(name, variables, data.attrs, choices, only)


def from_variables(
    name: str,
    variables: Mapping[str, Variable],
    attrs: Mapping[str, Any],
    choices: Choices,
    only: str | None = None,
) -> Raster:
    data, notes = (variables[only], ()) if only else _variable(name, variables, choices)
    cells = cell_coordinates(data, variables)
    axes = axes_of(data, variables)
    on_map = bool(cells or data.text("grid_mapping")) or any(a.unit == DEGREES for a in axes)
    space, time, level = _sort(axes, on_map, cells[0].dims if cells else (), data.dims)
    if not 1 <= len(space) <= 3 or not data.is_numeric:
        raise InputError(
            f"{name} holds {data.data.dtype} values over {data.dims}. Choose, with --column, real "
            "numbers over time and one to three axes of space."
        )
    fixed = {}
    if level is None:
        choices.refuse(name, "whose variables are chosen with --column", "channel")
    else:
        wanted = int(str(choices.channel)) if str(choices.channel).isdecimal() else choices.channel
        fixed[level.index] = whole_number("--channel", wanted or 0, 0, level.size - 1)
        notes += (f"{level.name} {fixed[level.index]} of 0 to {level.size - 1} (--channel)",)
    raster = of_array(
        data,
        [axis.index for axis in space],
        time.index if time else None,
        fixed=fixed,
        channels=(str(choices.channel or 0).lower(),),
        bare=len(space) > 1 and not cells and not any(axis.role for axis in space),
        times=time.coordinate.values() if time and time.coordinate else None,
        notes=notes,
    )
    raster = placed(name, raster, data, space, variables, attrs)
    sizes = [variables.get(formats.SIZE + axis.name) for axis in space]
    if attrs.get("format") != formats.RUN.name or not all(sizes) or choices.pixel_size is not None:
        return raster
    first = json.loads(attrs["grid"])["size"]
    stretches = [
        own.values() / first["xyz".index(a.name)]
        for own, a in zip(sizes, space, strict=True)
        if own
    ]
    return raster.replace(stretches=np.column_stack(stretches))


def _sort(
    axes: list[Axis], on_map: bool, located: tuple[str, ...], dims: tuple[str, ...]
) -> tuple[list[Axis], Axis | None, Axis | None]:
    """The axes of space as x, y, z; that of frames; and that of a map's levels, beside time."""
    axes = [axis for axis in axes if axis.size != 1 or axis.role == "T"]
    times = [axis for axis in axes if axis.role == "T"]
    time = max(times, key=lambda axis: axis.size, default=None)
    space = [axis for axis in axes if axis is not time and axis.size != 1]
    if not space and time and time.size > 1 and time.name.lower() not in ("time", "t", "frame"):
        return [time], None, None  # a lone series is a transect
    level = None
    if len(space) == 3:
        flat = [a for a in space if a.role in ("X", "Y") or dims[a.index] in located]
        other = next((axis for axis in space if axis not in flat), space[0])
        if len(flat) == 2 and (on_map or other.name.lower() in ("band", "channel")):
            space, level = flat, other
        elif time is None and other is space[0] and other not in flat and other.name.lower() != "z":
            space, level = space[1:], other
        if level and (time is None or time.size == 1):
            time, level = level, None
    if located and not any(axis.role in ("X", "Y") for axis in space):
        return space[::-1], time, level  # CF puts x last
    # An axis that says what it is takes its place, and the others fill in, in their order.
    places: list[Axis] = [axis for axis in space if axis.role not in ("X", "Y", "Z")]
    for axis in sorted((a for a in space if a not in places), key=lambda axis: str(axis.role)):
        before = [a for a in places if a.role == axis.role]
        places.insert("XYZ".index(str(axis.role)) + len(before), axis)
    return places, time, level


def _variable(
    name: str, variables: Mapping[str, Variable], choices: Choices
) -> tuple[Variable, tuple[str, ...]]:
    """The variable asked for, or the first of those with the most axes."""
    data = {key: item for key, item in variables.items() if item.dims != (key,)}
    if choices.column is not None:
        inner = [key for key in data if last_name(key) == choices.column]
        wanted = inner[0] if len(inner) == 1 else choices.column
        return data[find_name("variable", wanted, list(data), name)], ()
    describing = {
        key
        for item in variables.values()
        for attribute in _DESCRIBING
        for key in referred(item, attribute, variables)
    }
    describing |= {key + end for key in variables for end in _BOUNDS}
    data = {key: item for key, item in data.items() if key not in describing and item.dims}
    data = {key: item for key, item in data.items() if item.is_numeric} or data
    data = {key: item for key, item in data.items() if not geographic_role(item)} or data
    if not data:
        raise InputError(f"{name} holds no variables. Export it again.")
    data = {key: item for key, item in data.items() if "/" not in key} or data
    most = max(len(item.dims) for item in data.values())
    fullest = [key for key, item in data.items() if len(item.dims) == most]
    first, *others = sorted(fullest, key=lambda key: "flag_meanings" in data[key].attrs)
    notes = (f"variable {first}, not {', '.join(others)} (--column)",) if others else ()
    return data[first], notes

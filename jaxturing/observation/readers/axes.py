"""What the dimensions of a NetCDF variable are, by the CF conventions and then by their names."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import check_size
from jaxturing.observation.readers.variables import Variable
from jaxturing.observation.units import stated_unit

DEGREES = "degrees"
_STANDARD_NAMES = {
    "X": "longitude|grid_longitude|projection_x_(angular_)?coordinate",
    "Y": "latitude|grid_latitude|projection_y_(angular_)?coordinate",
    "Z": "depth|height|altitude|air_pressure",
    "T": "time",
}
_UNITS = {"X": r"deg(rees?)?[ _]?e(ast)?", "Y": r"deg(rees?)?[ _]?n(orth)?", "T": r"\w+ since .*"}
_NAMES = {
    "X": r"[nr]?(x|lon|long|longitude)(_?\d+)?|xc|xdim|easting|west_east|nav_lon|xlong",
    "Y": r"[nr]?(y|lat|latitude)(_?\d+)?|yc|ydim|northing|south_north|nav_lat|xlat",
    "Z": "z",
    "T": r"t|frames?|(.*_)?times?(_.*|\d+)?",
}
_DURATION = r"[mµun]?s|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|months?|yrs?|years?"
_NUMBERED = r"[xy]_?\d+"  # x1 and x2 may as well be the first and the second axis
_UNEVEN = 0.25  # of a step: coordinates stored in float32 are off by less
_ROUNDING = 2  # last places of their type by which coordinates may be off besides


@dataclasses.dataclass(frozen=True)
class Axis:
    index: int  # among the variable's dimensions
    name: str
    size: int
    coordinate: Variable | None
    role: str | None  # X, Y, Z or T

    @property
    def unit(self) -> str | None:
        return unit_of(self.coordinate) if self.coordinate else None

    @property
    def has_numbers(self) -> bool:
        return self.coordinate is not None and self.coordinate.is_numeric

    def first_and_step(self, owner: str) -> tuple[float, float]:
        assert self.coordinate is not None
        check_size(owner, (self.size,))
        stored = self.coordinate.values()
        values = stored.astype(float)
        if self.unit == DEGREES and self.role == "X":
            values = np.unwrap(values, period=360)
        step = (values[-1] - values[0]) / (values.size - 1)
        rounding = np.spacing(np.abs(stored).max()) if stored.dtype.kind == "f" else 0
        error = np.abs(values - values[0] - step * np.arange(values.size)).max()
        if not (step and error < _UNEVEN * abs(step) + _ROUNDING * rounding):
            raise InputError(
                f"{owner}: the coordinate {self.name} is not evenly spaced. Interpolate the data "
                "to an even grid, or save a transect as CSV."
            )
        return float(values[0]), float(step)


def last_name(path: str) -> str:
    return path.rpartition("/")[2]


def role_of(name: str, variable: Variable | None) -> str | None:
    def matching(patterns: Mapping[str, str], text: str) -> str | None:
        return next((r for r, p in patterns.items() if re.fullmatch(p, text, re.IGNORECASE)), None)

    name = last_name(name)
    named = None if re.fullmatch(_NUMBERED, name, re.IGNORECASE) else matching(_NAMES, name)
    if variable is None:
        return named
    timed = variable.data.dtype.kind in "mM" or re.fullmatch(_DURATION, variable.text("units"))
    return (
        matching({role: role for role in "XYZT"}, variable.text("axis"))
        or matching(_STANDARD_NAMES, variable.text("standard_name"))
        or matching(_UNITS, variable.text("units"))
        or named
        or ("T" if timed else None)
    )


def unit_of(variable: Variable) -> str | None:
    """Degrees under one name, however they are spelt or implied."""
    units = variable.text("units")
    if re.match(r"(decimal[ _]|arc_?)?deg|°", units, re.IGNORECASE):
        return DEGREES
    named = f"{last_name(variable.name)} {variable.text('standard_name')}"
    if not units and re.search(r"(\b|_)[rx]?(lon(g|gitude)?|lat(itude)?)(\b|_)", named, re.I):
        return DEGREES
    return stated_unit(units)


def geographic_role(variable: Variable) -> str | None:
    """X for longitudes and Y for latitudes."""
    role = role_of(variable.name, variable)
    return role if role in ("X", "Y") and unit_of(variable) == DEGREES else None


def axes_of(variable: Variable, variables: Mapping[str, Variable]) -> list[Axis]:
    listed = [variables[key] for key in referred(variable, "coordinates", variables)]
    # A dimension may have its positions under another name, as lon(x).
    others = [item for item in listed if role_of(item.name, item)]
    others += [
        item for item in variables.values() if item is not variable and geographic_role(item)
    ]
    axes = []
    for index, (dim, size) in enumerate(zip(variable.dims, variable.shape, strict=True)):
        own = [variables[dim]] if dim in variables else []
        fitting = (v for v in (*own, *others) if v.dims == (dim,) and v.shape == (size,))
        coordinate = next(fitting, None)
        role = role_of(dim, coordinate) or (
            role_of(coordinate.name, coordinate) if coordinate else None
        )
        axes.append(Axis(index, last_name(dim), size, coordinate, role))
    return axes


def referred(variable: Variable, attribute: str, variables: Mapping[str, Variable]) -> list[str]:
    """The variables that an attribute names, looked for in its own group and then at the root."""
    group = variable.name[: len(variable.name) - len(last_name(variable.name))]
    words = [word.strip(":").lstrip("/") for word in variable.text(attribute).split()]
    keys = [group + word if group + word in variables else word for word in words]
    return [key for key in keys if key in variables]

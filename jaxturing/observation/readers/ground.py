"""Lengths on the ground, from coordinates in any projection and on any ellipsoid."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyproj

from jaxturing.errors import InputError
from jaxturing.observation.units import conversion, everyday_unit, stated_unit

# A 2×2 matrix whose columns are the sides of the cell at a place; NaN where that is off the map.
Sides = Callable[[float, float], np.ndarray]

_BASELINE = 32  # cells on either side: coordinates in float32 are too coarse for fewer
_NAMELESS = ("unknown", "unnamed", "undefined")
_FEET = (0.30, 0.31)  # metres: every survey had its own foot


@dataclasses.dataclass(frozen=True)
class Ground:
    sides: Sides
    unit: str | None
    name: str


def wgs84() -> str:
    return pyproj.CRS("OGC:CRS84").to_wkt()


def local_system(unit_code: int | None) -> str | None:
    """Flat coordinates in the unit that has this EPSG code, if one has."""
    units = pyproj.database.get_units_map("EPSG", "linear").values()
    unit = next((unit for unit in units if int(unit.code) == unit_code), None)
    return f'LOCAL_CS["local",UNIT["{unit.name}",{unit.conv_factor!r}]]' if unit else None


def horizontal(crs: Any) -> Any:
    """Without its heights, and without its shift to another datum, which may need grid files."""
    crs = pyproj.CRS(crs)
    while crs.is_compound or crs.is_bound:
        crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs
    return crs


def of_projection(owner: str, wkt: str, transform: np.ndarray, unit: str | None) -> Ground:
    """In `unit` if that is a length; else in feet for a projection in feet, or in metres."""
    crs = horizontal(wkt)
    if crs.geodetic_crs is None or crs.is_geocentric:
        return _local(crs, transform)
    # Only a projection is undone, on its own datum, so PROJ has no grid to look for or fetch.
    base = crs.source_crs if crs.is_derived and not crs.is_projected else crs.geodetic_crs
    try:
        inverse = pyproj.Transformer.from_crs(crs, base, always_xy=True) if crs.is_derived else None
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{owner} is in the projection {crs.name}, which PROJ cannot undo. Reproject it, or "
            "give --pixel-size."
        ) from None
    degrees = math.degrees(base.axis_info[0].unit_conversion_factor)  # of a grad, say
    if conversion("m", unit):
        unit = everyday_unit(unit)
    else:
        in_feet = crs.is_projected and _FEET[0] < crs.axis_info[0].unit_conversion_factor < _FEET[1]
        unit = "ft" if in_feet else "m"
    geod, factor = crs.get_geod(), conversion("m", unit) or 1.0

    def sides(i: float, j: float) -> np.ndarray:
        x, y, _ = transform @ [
            i + np.r_[0, -0.5, 0.5, 0, 0],
            j + np.r_[0, 0, 0, -0.5, 0.5],
            [1] * 5,
        ]
        lon, lat = degrees * np.array(inverse.transform(x, y) if inverse else (x, y))
        return factor * _differences(geod, lon, lat)

    return Ground(sides, unit, "its projection" if crs.name in _NAMELESS else crs.name)


def of_cells(lonlat: Callable[[int, int], tuple[float, float]], shape: tuple[int, ...]) -> Ground:
    """For a grid that lists the longitude and latitude of every cell."""
    geod = pyproj.Geod(ellps="WGS84")

    def sides(x: float, y: float) -> np.ndarray:
        (i, left, right), (j, low, high) = (
            [int(np.clip(place + step, 0, n - 1)) for step in (0, -_BASELINE, _BASELINE)]
            for place, n in zip((x, y), shape, strict=True)
        )
        cells = [(i, j), (left, j), (right, j), (i, low), (i, high)]
        lon, lat = np.transpose([lonlat(*cell) for cell in cells])
        return _differences(geod, lon, lat) / [right - left, high - low]

    return Ground(sides, "m", "its longitudes and latitudes")


def local_metres(owner: str, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Places as metres east and north of their middle, on WGS 84."""
    _check_latitudes(owner, lat)
    # The mean of unit vectors is right across the antimeridian and round a pole too.
    across = np.nanmean(np.cos(np.radians(lat)) * np.exp(1j * np.radians(lon)))
    middle = np.degrees(
        [np.angle(across), np.arctan2(np.nanmean(np.sin(np.radians(lat))), abs(across))]
    )
    return _offsets(pyproj.Geod(ellps="WGS84"), middle, lon, lat).T


def track_steps(owner: str, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The metres from each place to the next, on WGS 84."""
    _check_latitudes(owner, lat)
    return np.asarray(pyproj.Geod(ellps="WGS84").line_lengths(lon, lat))


def _check_latitudes(owner: str, lat: np.ndarray) -> None:
    if (beyond := lat[np.abs(lat) > 90]).size:
        raise InputError(f"{owner} claims a latitude of {beyond[0]:g}°. Correct its coordinates.")


def _local(crs: Any, transform: np.ndarray) -> Ground:
    """A site's own flat coordinates, which may or may not name their unit."""
    axis = crs.axis_info[0]
    unit = stated_unit(axis.unit_name)
    unit = unit and ("ft" if _FEET[0] < axis.unit_conversion_factor < _FEET[1] else unit)
    unit = everyday_unit(unit)
    per_metre = conversion("m", unit)
    factor = axis.unit_conversion_factor * per_metre if per_metre else 1.0
    return Ground(lambda i, j: factor * transform[:2, :2], unit, "its local coordinates")


def _offsets(geod: Any, origin: Any, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    azimuth, _, distance = geod.inv(*(np.full(lon.shape, angle) for angle in origin), lon, lat)
    return distance * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])


def _differences(geod: Any, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """From a middle place, and one before and one after it along each axis."""
    offsets = _offsets(geod, (lon[0], lat[0]), lon[1:], lat[1:])
    return offsets[:, 1::2] - offsets[:, ::2]

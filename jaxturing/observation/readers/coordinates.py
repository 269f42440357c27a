"""Where a NetCDF grid lies: from its coordinates, its grid mapping, or each cell's own place."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxturing.errors import warn
from jaxturing.observation.readers.axes import DEGREES, Axis, geographic_role, referred
from jaxturing.observation.readers.raster import Raster, affine, of_array
from jaxturing.observation.readers.sidecars import projection_in
from jaxturing.observation.readers.variables import Variable
from jaxturing.observation.units import conversion, unlike_units

_WKT = ("crs_wkt", "spatial_ref", "esri_pe_string")
_CODES = ("epsg_code", "epsg", "EPSG", "proj4", "proj4text", "proj4_params", "proj4_string")
_PROJECTION_KEYS = ("grid_mapping_name", *_WKT, *_CODES)


def cell_coordinates(data: Variable, variables: Mapping[str, Variable]) -> list[Variable]:
    """Its 2D longitudes and latitudes, if it has both."""
    listed = [variables[key] for key in referred(data, "coordinates", variables)]
    found: dict[str | None, Variable] = {}
    for item in (*listed, *variables.values()):
        dims = [dim for dim, n in zip(item.dims, item.shape, strict=True) if n > 1]
        if item is not data and len(dims) >= 2 and set(dims) <= set(data.dims):
            found.setdefault(geographic_role(item), item)
    return [found["X"], found["Y"]] if {"X", "Y"} <= found.keys() else []


def placed(
    name: str,
    raster: Raster,
    data: Variable,
    space: list[Axis],
    variables: Mapping[str, Variable],
    attrs: Mapping[str, Any],
) -> Raster:
    """The raster with its scale, and with every coordinate rising."""
    mapping = _grid_mapping(data, space, variables, attrs)
    numbered = all(axis.has_numbers for axis in space)
    if len(space) == 2:
        units = {axis.unit for axis in space}
        in_lengths = all(conversion(unit, "m") for unit in units)
        told = numbered and (in_lengths or (mapping and units != {None}) or _is_lonlat(space))
        if not told and (cells := cell_coordinates(data, variables)):
            return _curvilinear(raster, cells, [data.dims[axis.index] for axis in space])
        if not numbered and "GeoTransform" in mapping:
            c, a, b, f, d, e = map(
                float, np.ravel(str(mapping["GeoTransform"]).strip("[]").replace(",", " ").split())
            )
            raster = raster.replace(transform=affine(a, b, c, d, e, f), bare=False)
            return raster.replace(crs=_crs(name, mapping, None)).flipped(raster.backward_axes())
    if not numbered:
        return raster

    firsts, steps = np.transpose([axis.first_and_step(name) for axis in space])
    unit = next((axis.unit for axis in space if axis.unit), None)
    falling = [axis for axis, step in enumerate(steps) if step < 0]
    factors = [1.0 if axis.unit in (None, unit) else conversion(axis.unit, unit) for axis in space]
    if None in factors:
        return raster.flipped(falling).noting(unlike_units([axis.unit for axis in space]))
    firsts, steps = firsts * factors, steps * factors
    spacing, crs, to_crs = tuple(np.abs(steps).tolist()), None, 1.0
    if len(space) == 2:
        crs, to_crs = _projection(name, mapping, unit, space)
        named = data.text("grid_mapping")
        if named and not crs and not mapping.keys() & {*_PROJECTION_KEYS, "GeoTransform"}:
            warn(
                f"{name}: its grid mapping {named} is absent or names no projection, so lengths "
                "are those of its coordinates, not of the ground."
            )
    elif len(space) == 1 and unit == DEGREES:
        spacing, unit = _along_the_ground(name, data, space[0], variables) or (spacing, unit)
    (x, y, *_), (dx, dy, *_) = to_crs * np.r_[firsts, 0.5], to_crs * np.r_[steps, 1]
    transform = affine(dx, 0, x - dx / 2, 0, dy, y - dy / 2)
    raster = raster.replace(spacing=spacing, unit=unit, transform=transform, crs=crs)
    return raster.flipped(falling)


def _grid_mapping(
    data: Variable, space: list[Axis], variables: Mapping[str, Variable], attrs: Mapping[str, Any]
) -> dict[str, Any]:
    """The one that it names; else the file's only one, since arithmetic in xarray drops names."""
    found = [variables[key].attrs for key in referred(data, "grid_mapping", variables)][:1]
    if not found and not _is_lonlat(space):  # regridding leaves a rotated pole's behind
        scalars = (item.attrs for item in variables.values() if not item.dims)
        found = [own for own in scalars if own.keys() & set(_PROJECTION_KEYS)]
    if len(found) == 1 and found[0]:
        return dict(found[0])
    return {key: attrs[key] for key in _WKT if key in attrs}


def _is_lonlat(space: list[Axis]) -> bool:
    """True ones, not those of a rotated pole."""
    return [axis.role for axis in space] == ["X", "Y"] and all(
        axis.unit == DEGREES and axis.coordinate and not _is_rotated(axis.coordinate)
        for axis in space
    )


def _is_rotated(coordinate: Variable) -> bool:
    return coordinate.text("standard_name").startswith("grid_") or coordinate.name[:2] == "rl"


def _projection(
    name: str, mapping: dict[str, Any], unit: str | None, space: list[Axis]
) -> tuple[str | None, float]:
    """The projection, if there is one, and the factor from the coordinates to its own unit."""
    in_degrees = unit == DEGREES and [axis.role for axis in space] == ["X", "Y"]
    if not mapping and not in_degrees:
        return None, 1.0
    from jaxturing.observation.readers.ground import horizontal, wgs84

    wkt = _crs(name, mapping, unit)
    crs = horizontal(wkt) if wkt else None
    if in_degrees:
        if crs is None or crs.geodetic_crs is None:
            return wgs84(), 1.0
        crs = crs.geodetic_crs if crs.is_projected else crs
        return crs.to_wkt(), float(np.radians(1) / crs.axis_info[0].unit_conversion_factor)
    metres = conversion(unit, "m")
    if unit and unit.startswith("rad"):  # the angles of a geostationary satellite's scan
        metres = mapping.get("perspective_point_height")
    if crs is None or (unit and (not metres or crs.is_geographic)):
        return None, 1.0
    return wkt, float(metres / crs.axis_info[0].unit_conversion_factor) if metres else 1.0


def _crs(name: str, mapping: dict[str, Any], unit: str | None) -> str | None:
    import pyproj

    wkt = next((mapping[key] for key in _WKT if mapping.get(key)), None)
    if not wkt and "grid_mapping_name" not in mapping:
        code = str(next((mapping[key] for key in _CODES if key in mapping), ""))
        return projection_in(name, f"EPSG:{code}" if code.isdecimal() else code)
    try:
        if wkt:
            return pyproj.CRS.from_wkt(str(wkt)).to_wkt()
        # CF gives the false origin in the coordinates' unit, and pyproj takes it for metres.
        metres = conversion(unit, "m") or 1.0
        origin = {key: metres * value for key, value in mapping.items() if key.startswith("false_")}
        return pyproj.CRS.from_cf(mapping | origin).to_wkt()
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        warn(
            f"{name}: its grid mapping was not understood ({str(error).partition(':')[0]}), so "
            "lengths are those of its coordinates, not of the ground."
        )
        return None


def _curvilinear(raster: Raster, cells: list[Variable], dims: list[str]) -> Raster:
    if not all(dim in item.dims for item in cells for dim in dims):
        return raster
    lon, lat = (of_array(item, [item.dims.index(dim) for dim in dims]) for item in cells)

    def place(i: int, j: int) -> tuple[float, float]:
        box = (slice(i, i + 1), slice(j, j + 1))
        east, north = (np.ma.filled(r.part(0, box).astype(float), np.nan) for r in (lon, lat))
        return east.item(), north.item()

    width, height = raster.shape
    eastwards = place(width // 2, height // 2)[0] - place(width // 2 - 1, height // 2)[0]
    northwards = place(width // 2, height - 1)[1] - place(width // 2, 0)[1]
    flips = [0] * bool(np.sin(np.radians(eastwards)) < 0) + [1] * (northwards < 0)
    lon, lat = lon.flipped(flips), lat.flipped(flips)
    return raster.flipped(flips).replace(lonlat=place)


def _along_the_ground(
    name: str, data: Variable, axis: Axis, variables: Mapping[str, Variable]
) -> tuple[tuple[float, ...], str] | None:
    """The step of a transect in degrees, if the file says at what latitude it runs."""
    from jaxturing.observation.readers.ground import track_steps

    places = {"X": np.zeros(axis.size)} if axis.role == "Y" else {}
    for item in variables.values():
        role = geographic_role(item)
        if role and (
            np.prod(item.shape) == 1 or (item.shape == (axis.size,) and item.dims[0] in data.dims)
        ):
            places[role] = np.broadcast_to(np.ravel(item.values()).astype(float), axis.size)
    if len(places) < 2:
        return None
    return (float(np.nanmean(track_steps(name, places["X"], places["Y"]))),), "m"

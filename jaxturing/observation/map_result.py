"""A map of the local wavelength, and its files."""

import dataclasses
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.data import Placement
from jaxturing.observation.result import Measurement
from jaxturing.storage.files import PathLike, atomic_write, check_writable
from jaxturing.storage.formats import WAVELENGTH_MAP

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NETCDF, _GEOTIFF = (".nc", ".nc4"), (".tif", ".tiff")
_MEANINGS = {
    "wavelength": "local wavelength, from crest to crest or from row to row",
    "orientation": "direction of the crests, from the grid's x axis towards its y axis",
}


def check_map_path(path: PathLike, overwrite: bool = False) -> Path:
    if Path(path).suffix.lower() not in _NETCDF + _GEOTIFF:
        raise InputError(f"cannot write a map to {path}. End its name in .nc or .tif.")
    return check_writable(path, overwrite)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WavelengthMap:
    """What `wavelength_map` returns. Its cells cover the source evenly, with axes (x, y).

    Attributes:
        wavelength: in `unit`; NaN where there is no pattern.
        orientation: of the crests, in degrees from x towards y; NaN also where they run every way.
        measurement: that of the source as a whole.
    """

    wavelength: np.ndarray
    orientation: np.ndarray
    measurement: Measurement
    _source_shape: tuple[int, int]
    _placement: Placement
    _picture: np.ndarray

    @property
    def unit(self) -> str:
        return self.measurement.unit

    def to_dict(self) -> dict[str, Any]:
        """What `jaxturing measure --map OUT --json` prints under `map`."""
        low, median, high = np.nanpercentile(self.wavelength, (5, 50, 95)).tolist()
        return {
            "shape": list(self.wavelength.shape),
            "patterned": float(np.isfinite(self.wavelength).mean()),
            "median": median,
            "range": [low, high],
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The source, the wavelength and the orientation, side by side."""
        from jaxturing.plotting.figure import finish
        from jaxturing.plotting.wavelengths import map_figure

        return finish(map_figure(self), path, overwrite)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write NetCDF (`.nc`) or GeoTIFF (`.tif`), in the source's projection if it has one."""
        netcdf = check_map_path(path, overwrite).suffix.lower() in _NETCDF
        with atomic_write(path, overwrite) as temporary:
            (self._write_netcdf if netcdf else self._write_geotiff)(temporary)

    def _transform(self) -> np.ndarray:
        """From (column, row from the top, 1) to coordinates."""
        dx, dy = self.measurement.spacing
        source = np.reshape(self._placement.transform or (dx, 0, 0, 0, dy, 0), (2, 3))
        across, up = np.divide(self._source_shape, self.wavelength.shape)
        return source @ [[across, 0, 0], [0, -up, self._source_shape[1]], [0, 0, 1]]

    def _layers(self) -> dict[str, tuple[np.ndarray, str]]:
        """Each with its rows from the top, and its unit."""
        return {
            "wavelength": (self.wavelength.T[::-1].astype(np.float32), self.unit),
            "orientation": (self.orientation.T[::-1].astype(np.float32), "degree"),
        }

    def _attributes(self) -> dict[str, Any]:
        return {"format": WAVELENGTH_MAP.name, "format_version": WAVELENGTH_MAP.version}

    def _write_geotiff(self, path: Path) -> None:
        import rasterio

        (width, height), layers = self.wavelength.shape, self._layers()
        profile = {"width": width, "height": height, "count": len(layers), "dtype": "float32"}
        place = {"crs": self._placement.crs, "transform": rasterio.Affine(*self._transform().flat)}
        # In memory, since GDAL would take some names for addresses and put sidecars beside others.
        with warnings.catch_warnings(), rasterio.MemoryFile() as memory:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with memory.open(
                "GTiff", nodata=np.nan, compress="deflate", **profile, **place
            ) as tiff:
                tiff.write(np.stack([values for values, _ in layers.values()]))
                tiff.descriptions = tuple(layers)
                tiff.units = tuple(unit for _, unit in layers.values())
                tiff.update_tags(**self._attributes())
            path.write_bytes(memory.read())

    def _write_netcdf(self, path: Path) -> None:
        import xarray

        transform, (width, height) = self._transform(), self.wavelength.shape
        column, row = np.meshgrid(np.arange(width) + 0.5, np.arange(height) + 0.5)
        x, y = np.tensordot(transform, [column, row, np.ones_like(row)], 1)
        # Coordinates with no projection are in the wavelength's unit, unless that was converted.
        step = np.hypot(*transform[:, 0]) * width / self._source_shape[0]
        unit = {"units": self.unit} if np.isclose(step, self.measurement.spacing[0]) else {}
        axes: dict[str, dict[str, Any]] = {name: {"axis": name, **unit} for name in "XY"}
        mapping = {"GeoTransform": " ".join(map(repr, transform[:, [2, 0, 1]].ravel().tolist()))}
        if self._placement.crs:
            import pyproj

            crs = pyproj.CRS(self._placement.crs)
            axes |= {axis["axis"]: axis for axis in crs.cs_to_cf() if "axis" in axis}
            mapping |= crs.to_cf()
        places: dict[str, Any]
        if transform[0, 1] or transform[1, 0]:  # a rotated grid has no coordinates along its axes
            places = {"x_map": (("y", "x"), x, axes["X"]), "y_map": (("y", "x"), y, axes["Y"])}
        else:
            places = {"x": ("x", x[0], axes["X"]), "y": ("y", y[:, 0], axes["Y"])}
        variables: dict[str, Any] = {
            name: (
                ("y", "x"),
                values,
                {"long_name": _MEANINGS[name], "units": unit, "grid_mapping": "crs"},
            )
            for name, (values, unit) in self._layers().items()
        }
        variables["crs"] = ((), np.int32(0), mapping)
        attributes = {"Conventions": "CF-1.8", **self._attributes()}
        xarray.Dataset(variables, places, attributes).to_netcdf(path, engine="h5netcdf")

    def __repr__(self) -> str:
        (low, high), shape = self.to_dict()["range"], self.wavelength.shape
        return f"WavelengthMap({shape[0]} × {shape[1]} cells, {low:.3g} to {high:.3g} {self.unit})"

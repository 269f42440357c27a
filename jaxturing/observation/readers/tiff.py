"""TIFF: pictures, microscope stacks and GeoTIFF."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import MOST_VALUES, Choices, check_size
from jaxturing.observation.readers.colour import channel_names, to_values
from jaxturing.observation.readers.raster import Raster, frame_notes
from jaxturing.observation.units import known_unit

Scale = tuple[tuple[float, ...] | None, str | None]
_MOST_SAMPLES = 4 * MOST_VALUES  # a pixel may have four channels
_HUGE = 1e38  # writers round the largest float32, their usual mark for no data, in several ways
# Codes of the TIFF and GeoTIFF standards.
_MIN_IS_WHITE, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 2, 3, 5, 6
_GEOGRAPHIC, _WEB_MERCATOR = 2, 3857
_METRES_BY_UNIT_CODE = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000.0}
_EQUATORIAL_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84


def read_tiff(path: Path, choices: Choices) -> Raster:
    import tifffile

    name = str(path)
    choices.refuse(name, "a picture", "column")
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        page = series.keyframe
        # Frames saved one at a time make a series each.
        alike = [other for other in tiff.series if other.shape == series.shape == page.shape]
        pages: list[Any] = [other.keyframe for other in alike] or list(series.pages)
        outer = [len(alike)] if alike else list(series.shape[: series.ndim - page.ndim])
        outer_axes = "I" if alike else series.axes[: len(outer)]
        # Page numbers, as (frame, channel).
        numbers = np.arange(math.prod(outer)).reshape(outer)
        if "C" in outer_axes:
            numbers = np.moveaxis(numbers, outer_axes.index("C"), -1)
        numbers = numbers.reshape(-1, numbers.shape[-1] if "C" in outer_axes else 1)

        chosen = choices.frames(name, len(numbers), (page.imagewidth, page.imagelength))
        check_size(name, (*numbers[chosen].shape, *page.shape), _MOST_SAMPLES)
        _check_complete(name, tiff, pages)
        if len(pages) == numbers.size:
            planes = [pages[number].asarray() for number in numbers[chosen].flat]
        else:  # ImageJ lists only the first page of a long stack
            check_size(name, series.shape, _MOST_SAMPLES)
            planes = list(series.asarray().reshape(-1, *page.shape)[numbers[chosen].ravel()])
        stack = np.stack(planes)
        stack = (
            np.moveaxis(stack, page.axes.index("S") + 1, -1)
            if "S" in page.axes
            else stack[..., None]
        )
        if stack.ndim != 4 or stack.dtype.kind == "c":
            raise InputError(f"{name} holds volumes or complex numbers. Save it as plain pages.")
        stack = stack.reshape(*numbers[chosen].shape, *stack.shape[1:])
        stack = np.moveaxis(stack, 1, -2).reshape(*stack.shape[:1], *stack.shape[2:4], -1)

        missing = _missing(page, stack)
        stack, names = _channels(page, stack, tiff.is_imagej)
        values, notes = to_values(name, stack, names, choices.channel)
        values[missing] = np.nan
        spacing, unit = (
            _geo_scale(name, tiff, page) if tiff.is_geotiff else _microscope_scale(tiff, page)
        )
        values, spacing = _upright(values, spacing, page.tags.valueof("Orientation", 1))
    return Raster(values, True, spacing, unit, notes=frame_notes(chosen, len(numbers)) + notes)


def _check_complete(name: str, tiff: Any, pages: list[Any]) -> None:
    size = tiff.filehandle.size
    # The last page's link to a next one is 0 in a whole file.
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    linked = any(tiff.filehandle.read(tiff.tiff.offsetsize))
    if linked or any(
        page is None
        or max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > size
        for page in pages
    ):
        raise InputError(f"{name} is truncated: it ends after {size:,} bytes. Copy it again.")


def _missing(page: Any, stack: np.ndarray) -> np.ndarray:
    nodata = float(str(page.tags.valueof("GDAL_NODATA", "nan")).replace(",", "."))
    if stack.dtype.kind != "f":
        return (stack == nodata).all(axis=-1)
    if abs(nodata) > _HUGE:
        return (np.abs(stack) > _HUGE).any(axis=-1)
    return (stack == stack.dtype.type(nodata)).all(axis=-1)


def _channels(page: Any, stack: np.ndarray, imagej: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    # ImageJ's palette only tints the display of measured values.
    if page.photometric == _PALETTE and not imagej:
        palette = page.colormap.T // (256 if page.colormap.max() > 255 else 1)
        return palette.astype(np.uint8)[stack[..., 0].astype(np.intp)], channel_names(3)
    if page.photometric in (_MIN_IS_WHITE, _CMYK) and stack.dtype.kind in "ub":
        stack = ~stack if stack.dtype == bool else 2**page.bitspersample - 1 - stack
        if page.photometric == _CMYK:
            return stack[..., :3] * stack[..., 3:4].astype(np.float32), channel_names(3)
    count = stack.shape[-1]
    alpha = any(page.extrasamples[-1:]) or (
        page.photometric == _RGB and count == 4 and not page.extrasamples
    )
    if count - alpha == 3 and page.photometric not in (_RGB, _YCBCR):
        return stack, ("0", "1", "2", "alpha")[:count]
    return stack, channel_names(count, alpha)


def _geo_scale(name: str, tiff: Any, page: Any) -> Scale:
    """A pixel's sides in metres on the ground, at the middle of the picture."""
    keys = tiff.geotiff_metadata
    if "ModelTransformation" in keys:
        matrix = np.reshape(keys["ModelTransformation"], (4, 4))
        steps, corner = matrix[:2, :2], matrix[1, 3]
    elif "ModelPixelScale" in keys:
        steps = np.diag(np.multiply(keys["ModelPixelScale"][:2], [1, -1]))
        tie = np.ravel(keys.get("ModelTiepoint", np.zeros(6)))
        corner = tie[4] - tie[1] * steps[1, 1]
    else:
        return None, None
    northing = corner + steps[1] @ [page.imagewidth / 2, page.imagelength / 2]
    if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC:
        metres = metres_per_degree(name, northing)
    elif keys.get("ProjectedCSTypeGeoKey") == _WEB_MERCATOR:
        metres = (1 / math.cosh(northing / _EQUATORIAL_RADIUS),) * 2
    else:
        code = keys.get("ProjLinearUnitsGeoKey", 9001)
        if code not in _METRES_BY_UNIT_CODE:
            return tuple(np.hypot(*steps).tolist()), None
        metres = (_METRES_BY_UNIT_CODE[code],) * 2
    return tuple(np.hypot(steps[0] * metres[0], steps[1] * metres[1]).tolist()), "m"


def metres_per_degree(name: str, latitude: float) -> tuple[float, float]:
    """Eastwards and northwards, on the WGS 84 ellipsoid."""
    if not abs(latitude) < 90:
        raise InputError(f"{name} claims a latitude of {latitude:g}°. Correct its coordinates.")
    angle = math.radians(latitude)
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(angle) ** 2
    across = math.radians(_EQUATORIAL_RADIUS) / math.sqrt(flattened)
    return across * math.cos(angle), across * (1 - _ECCENTRICITY_SQUARED) / flattened


def _microscope_scale(tiff: Any, page: Any) -> Scale:
    """The calibration of ImageJ or OME. A plain resolution tag is for printers, and ignored."""
    if tiff.is_ome:
        from xml.etree import ElementTree

        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        if pixels is not None and (across := pixels.get("PhysicalSizeX")):
            sizes = (float(across), float(pixels.get("PhysicalSizeY", across)))
            return sizes, known_unit(pixels.get("PhysicalSizeXUnit", "µm"))
    unit = known_unit((tiff.imagej_metadata or {}).get("unit"))
    if unit and min(page.resolution) > 0:
        return tuple(1 / float(per_unit) for per_unit in page.resolution), unit
    return None, None


def _upright(
    values: np.ndarray, spacing: tuple[float, ...] | None, orientation: int
) -> tuple[np.ndarray, tuple[float, ...] | None]:
    if orientation >= 5:
        values, spacing = values.swapaxes(1, 2), spacing and spacing[::-1]
    rows = -1 if orientation in (3, 4, 7, 8) else 1
    columns = -1 if orientation in (2, 3, 6, 7) else 1
    return values[:, ::rows, ::columns], spacing

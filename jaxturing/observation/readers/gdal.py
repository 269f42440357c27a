"""One local file through GDAL, with a named driver, and blind to the files around it."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import MaskFlags

from jaxturing.observation.readers.choices import MOST_VALUES, check_size
from jaxturing.observation.readers.colour import channel_names
from jaxturing.observation.readers.damage import refers_elsewhere
from jaxturing.observation.readers.raster import Box, Raster, affine

_SETTINGS = {
    # GDAL would open a sidecar with any driver, one that fetches addresses too. See `sidecars`.
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_CACHEMAX": 256_000_000,  # bytes: a row of tiles of a large raster
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
}
_FEWEST_CONTROL_POINTS = 3


def open_dataset(
    path: Path, driver: str, files: ExitStack, prefix: str = "", **options: str
) -> Any:
    with rasterio.Env(**_SETTINGS):
        # In full, so that no name can pass for an address or for a driver's own syntax.
        location = prefix + str(path.resolve())
        dataset = files.enter_context(rasterio.open(location, driver=driver, **options))
        if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
            raise refers_elsewhere(path, "its overviews", "Copy it with gdal_translate")
    return dataset


def of_dataset(path: Path, dataset: Any) -> Raster:
    """Its bands as they are stored, under the mask that it holds, if any."""
    with rasterio.Env(**_SETTINGS):
        flags = dataset.mask_flag_enums[0]
        masked = MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags
        transform, crs = _georeference(dataset)

    def read(frames: range, box: Box) -> Iterator[np.ndarray]:
        block = dataset.block_shapes[0]
        check_size(f"{path}: a strip or tile", block, MOST_VALUES, "Save it in smaller tiles.")
        window = tuple((part.start, part.stop) for part in box[::-1])
        with rasterio.Env(**_SETTINGS):
            pixels = dataset.read(window=window).T
            if masked:
                missing = dataset.read_masks(1, window=window).T[..., None] == 0
                pixels = np.ma.array(pixels, mask=np.repeat(missing, dataset.count, axis=-1))
        yield pixels

    return Raster(
        (dataset.width, dataset.height),
        read,
        channels=channel_names(dataset.count),
        picture=True,
        transform=transform,
        crs=crs,
    )


def bands_of(dataset: Any) -> list[dict[str, float]]:
    """What each band declares about its values."""
    declared = zip(dataset.nodatavals, dataset.scales, dataset.offsets, strict=True)
    return [
        {"Scale": scale, "Offset": offset} | ({} if nodata is None else {"NoDataValue": nodata})
        for nodata, scale, offset in declared
    ]


def _georeference(dataset: Any) -> tuple[np.ndarray | None, str | None]:
    transform, crs = affine(*dataset.transform[:6]), dataset.crs
    if dataset.transform.is_identity:  # GDAL's answer where there is none
        points, own = dataset.gcps
        if len(points) < _FEWEST_CONTROL_POINTS:
            return None, crs.to_wkt(version="WKT2_2019") if crs else None
        transform, crs = affine(*rasterio.transform.from_gcps(points)[:6]), own
    return transform, crs.to_wkt(version="WKT2_2019") if crs else None

"""The files that GIS programs put beside a picture: world file, .prj, .aux.xml and .msk.

They are read here, each as what its name says. GDAL would take a .msk or .ovr for any format
that it knows, and follow it to other files and addresses.
"""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jaxturing.errors import InputError, warn
from jaxturing.observation.readers.damage import damaged, reading, refers_elsewhere
from jaxturing.observation.readers.foreign import HEAD, check_self_contained
from jaxturing.observation.readers.raster import Box, Raster, affine

Band = dict[str, float]  # NoDataValue, Scale and Offset, as GDAL names them

_MOST_BYTES = 20_000_000  # of a sidecar of text, histograms included
_HUGE = 1e38  # writers round the largest float32, their usual mark for no data, in several ways
_ONE_CELL = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"
_KIN = {"jpeg": "jpg", "jpg": "jpeg", "tiff": "tif", "tif": "tiff"}


def with_sidecars(
    path: Path, raster: Raster, files: ExitStack, bands: Sequence[Band] = (), indexed: bool = False
) -> Raster:
    """A picture's stored pixels, with what `bands` and its sidecars declare, and north up.

    As in GDAL, an .aux.xml overrules the file, and the file overrules a world file. Pixels that are
    `indexed` into a palette take no scale or offset.
    """
    for other in filter(None, (_beside(path, path.name, end) for end in (".msk", ".ovr"))):
        with other.open("rb") as file:
            check_self_contained(other, file.read(HEAD))
    bands = [dict(band) for band in bands] or [{} for _ in raster.channels]
    transform, crs, used = raster.transform, raster.crs, []
    if aux := _beside(path, path.name, ".aux.xml"):
        with reading(aux):
            own_transform, own_crs = _auxiliary(aux, bands)
        transform, crs = transform if own_transform is None else own_transform, own_crs or crs
        used += [aux] * (own_transform is not None or own_crs is not None)
    if transform is None and raster.spacing is None and (world := _world_file(path)):
        transform = _world_transform(world)
        used.append(world)
    if transform is not None and crs is None and (prj := _beside(path, path.stem, ".prj")):
        crs = projection_in(prj, _text(prj)) or crs
        used.append(prj)
    if mask := _beside(path, path.name, ".msk"):
        raster = _under_mask(raster, mask, files)
        used.append(mask)
    raster = _declared(raster, bands, indexed)
    if used:
        raster = raster.noting(f"read with {', '.join(other.name for other in used)}")
    if transform is None:
        return raster.replace(crs=None)
    if not (np.isfinite(transform).all() and np.linalg.det(transform)):
        raise InputError(
            f"{path}: its georeference gives its pixels no size. Correct or remove it."
        )
    return raster.replace(transform=transform, crs=crs, spacing=None, unit=None)


def north_up(raster: Raster) -> Raster:
    if not (axes := raster.backward_axes()):
        return raster
    mirrored = raster.flipped(axes).replace(mirrored=axes)
    return mirrored.noting("mirrored so that north is up and east to the right")


def _beside(path: Path, stem: str, *endings: str) -> Path | None:
    names = (path.with_name(stem + form) for end in endings for form in (end, end.upper()))
    try:
        return next((other for other in names if other != path and other.is_file()), None)
    except OSError:  # a name that is too long to have one
        return None


def _text(path: Path) -> str:
    with reading(path), path.open("rb") as file:
        data = file.read(_MOST_BYTES)
    return data.decode(
        "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )


def _world_file(path: Path) -> Path | None:
    suffix = path.suffix[1:].lower()
    kinds = [kind for kind in (suffix, _KIN.get(suffix)) if kind]
    endings = [end for kind in kinds for end in (f".{kind[0]}{kind[-1]}w", f".{kind}w")]
    return _beside(path, path.stem, *endings, ".wld") or _beside(path, path.name, ".wld")


def _world_transform(path: Path) -> np.ndarray:
    try:
        a, d, b, e, x, y = map(float, _text(path).replace(",", ".").split()[:6])
    except ValueError:
        raise InputError(
            f"{path} is no world file, which has six numbers, one a line. Correct or remove it."
        ) from None
    return affine(
        a, b, x - (a + b) / 2, d, e, y - (d + e) / 2
    )  # it places the first pixel's centre


def projection_in(path: Path | str, text: str) -> str | None:
    """As WKT, from WKT, a PROJ string, an authority's code or Arc/Info's keywords."""
    import pyproj

    if not (text := text.strip()):
        return None
    if re.match(r"projection\s", text, re.IGNORECASE):
        # Arc/Info's keywords, which GDAL reads only beside a grid.
        from jaxturing.observation.readers.gdal import of_dataset, open_dataset

        with ExitStack() as files:
            grid = Path(files.enter_context(tempfile.TemporaryDirectory())) / "grid.asc"
            grid.write_text(_ONE_CELL)
            grid.with_suffix(".prj").write_text(text)
            if crs := of_dataset(grid, open_dataset(grid, "AAIGrid", files)).crs:
                return crs
    if re.search(r"\+(init=(?!epsg:)|file=)", text, re.IGNORECASE):
        raise refers_elsewhere(path, "a file of PROJ's", "Write the projection out as WKT")
    try:
        return pyproj.CRS(text).to_wkt()
    except pyproj.exceptions.CRSError:
        warn(f"{path} holds no projection that PROJ knows, so lengths are in the map's own units.")
        return None


def _auxiliary(path: Path, bands: list[Band]) -> tuple[np.ndarray | None, str | None]:
    """Its transform and its projection. What it says of each band goes into `bands`."""
    root = ElementTree.fromstring(_text(path).strip() or "<PAMDataset/>")
    if root.find(".//MDI[@key='OVERVIEW_FILE']") is not None:
        raise refers_elsewhere(path, "its overviews", "Remove it, or its entry OVERVIEW_FILE")
    for number, band in enumerate(bands, 1):
        for key in ("NoDataValue", "Scale", "Offset"):
            if text := root.findtext(f"PAMRasterBand[@band='{number}']/{key}"):
                band[key] = float(text)
    transform = None
    if text := root.findtext("GeoTransform"):
        c, a, b, f, d, e = map(float, text.split(","))
        transform = affine(a, b, c, d, e, f)
    wkt = root.findtext("SRS") or root.findtext(".//SpatialReference/WKT")  # GDAL's, or ArcGIS's
    return transform, projection_in(path, wkt) if wkt else None


def _under_mask(raster: Raster, path: Path, files: ExitStack) -> Raster:
    from jaxturing.observation.readers.gdal import of_dataset, open_dataset

    with reading(path):
        mask = of_dataset(path, open_dataset(path, "GTiff", files))
    if mask.shape != raster.shape or len(mask.channels) not in (1, len(raster.channels)):
        raise damaged(path, f"it has {mask.shape} pixels, and its picture {raster.shape}")

    def read(frames: range, box: Box) -> Iterator[np.ndarray]:
        with reading(path):
            missing = mask.part(0, box) == 0
        for pixels in raster.read(frames, box):
            yield np.ma.array(pixels, mask=np.ma.getmaskarray(pixels) | missing)

    return raster.replace(read=read)


def _declared(raster: Raster, bands: list[Band], indexed: bool) -> Raster:
    marks = {n: band["NoDataValue"] for n, band in enumerate(bands) if "NoDataValue" in band}
    scales = np.array([band.get("Scale", 1.0) for band in bands])
    offsets = np.array([band.get("Offset", 0.0) for band in bands])
    packed = not indexed and ((scales != 1).any() or offsets.any())

    def convert(pixels: np.ndarray) -> np.ndarray:
        data, missing = np.ma.getdata(pixels), np.ma.getmaskarray(pixels).copy("K")
        for index, mark in marks.items():
            band = data[..., index]
            if band.dtype.kind == "f" and abs(mark) > _HUGE:
                missing[..., index] |= np.abs(band) > _HUGE
            else:
                missing[..., index] |= band == mark
        return np.ma.array(data * scales + offsets if packed else data, mask=missing)

    return raster.converted(convert) if marks or packed else raster

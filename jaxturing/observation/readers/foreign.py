"""Sound files that are not read: other formats, and those that only point to their data."""

import re
from pathlib import Path

from jaxturing.errors import InputError
from jaxturing.observation.readers.damage import refers_elsewhere

HEAD = 4096  # bytes that tell a format

_AS_PICTURE, _AS_MAP = "Export it as PNG, JPEG or TIFF", "Convert it to GeoTIFF with gdal_translate"
_AS_TABLE, _AS_FILM = "Save it as .xlsx or CSV", "Convert it to MP4, as with ffmpeg"
_AS_ARRAY = "Save its numbers as .npy, NetCDF or CSV"
_RAW = ("a camera's RAW photograph", "Develop it to TIFF or JPEG")
_SIGNATURES = {
    rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)": ("a HEIC photograph", _AS_PICTURE),
    rb"....ftypavi[fs]": ("an AVIF picture", _AS_PICTURE),
    rb"....ftypcrx |II\*\0....CR|IIR[OS]|IIU\0|FUJIFILMCCD": _RAW,
    rb"\0\0\0\x0cjP  |\xffO\xffQ": ("a JPEG 2000 picture", f"{_AS_PICTURE}, or GeoTIFF"),
    rb"\0\0\0\x0cJXL |\xff\x0a": ("a JPEG XL picture", _AS_PICTURE),
    rb"%PDF-": ("a PDF document", "Export the picture as PNG or TIFF, or the table as CSV"),
    rb"%!PS": ("a PostScript drawing", _AS_PICTURE),
    rb"8BPS\0|gimp xcf": ("a Photoshop or GIMP document", _AS_PICTURE),
    rb"\s*(<[?!][^>]*>\s*)*<svg": ("an SVG drawing", _AS_PICTURE),
    rb"(?i)\s*<(!doctype html|html)": ("a web page", "Download the data themselves"),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch its content with git lfs pull"),
    rb"ZISRAWFILE|\xda\xce\xbe\x0a|\x70\0\0\0....\x2a": (
        "a microscope's own file (CZI, ND2 or LIF)",
        "Export it as OME-TIFF, as with Fiji",
    ),
    rb".{128}DICM\x02\0": ("a DICOM image", _AS_PICTURE),
    rb"SIMPLE  = ": ("a FITS file", _AS_ARRAY),
    rb"\xd0\xcf\x11\xe0": ("an old (.xls) or password-protected Office file", _AS_TABLE),
    rb"PAR1\x15|ARROW1\0": ("a Parquet or Arrow table", _AS_TABLE),
    rb"SQLite format 3\0": ("an SQLite database or GeoPackage", "Export it as CSV or GeoTIFF"),
    rb"\0\0\x27\x0a": ("a shapefile", "Export its points as CSV"),
    rb"EHFA_HEADER_TAG|GRIB...[\x01\x02]|\x0e\x03\x13\x01": (
        "an Imagine, GRIB or HDF4 raster",
        _AS_MAP,
    ),
    rb"LASF.{20}\x01": ("a lidar point cloud", "Grid it to a GeoTIFF"),
    rb"RIFF....WAVE|ID3[\x02-\x04]|fLaC": ("a sound recording (WAV, MP3 or FLAC)", _AS_ARRAY),
    rb"\x30\x26\xb2\x75|FLV\x01|OggS\0|\0\0\x01[\xb3\xba]": (
        "a WMV, FLV, Ogg or MPEG film",
        _AS_FILM,
    ),
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar *\0": (
        "a compressed archive (gzip, bzip2, xz, 7z, RAR, zstd or tar)",
        "Unpack it, and give a file from it",
    ),
    rb"\x80[\x02-\x05][\x95c(\]}]": ("a Python pickle, and so could run code", _AS_ARRAY),
    rb"# Created by Octave.*# name: ": ("in Octave's text format", "Save it with save -v7"),
}
_SUFFIXES = {
    **dict.fromkeys((".dng", ".nef", ".nrw", ".arw", ".cr2", ".pef", ".srw", ".3fr", ".iiq"), _RAW),
    **dict.fromkeys((".mts", ".m2ts"), ("an MPEG transport stream", _AS_FILM)),
    **dict.fromkeys((".bil", ".bsq", ".bip", ".flt", ".hgt", ".adf"), ("a raw raster", _AS_MAP)),
    **dict.fromkeys(
        (".json", ".geojson", ".kml", ".dbf"), ("a JSON, KML or dBase file", _AS_TABLE)
    ),
}
_POINTERS = {
    rb"<VRTDataset|<OGRVRTDataSource": ("it is a GDAL virtual raster, or VRT", _AS_MAP),
    rb"<(GDAL_WM|WCS_GDAL|GDALTileIndexDataset|MRF_META)": ("it describes a GDAL source", _AS_MAP),
    rb"\A\W*(EXTM3U|ffconcat|playlist\]|file\s+['/])|<MPD\b": (
        "it is a playlist",
        "Give the film itself",
    ),
}


def foreign(path: Path, kind: str, remedy: str) -> InputError:
    return InputError(f"{path} is {kind}, which is not read. {remedy}.")


def check_foreign(path: Path, start: bytes) -> None:
    for signature, (kind, remedy) in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            raise foreign(path, kind, remedy)
    if named := _SUFFIXES.get(path.suffix.lower()):
        raise foreign(path, *named)


def check_self_contained(path: Path, start: bytes) -> None:
    for signature, (how, remedy) in _POINTERS.items():
        if re.search(signature, start):
            raise refers_elsewhere(path, how, remedy)

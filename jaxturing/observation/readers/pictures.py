"""PNG, JPEG and the other everyday formats, through Pillow; the largest through GDAL."""

import functools
import math
import mmap
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin, PngImagePlugin

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import MOST_VALUES, Choices, check_size
from jaxturing.observation.readers.colour import channel_names, through_palette
from jaxturing.observation.readers.damage import check_length, damaged, truncated
from jaxturing.observation.readers.raster import Box, Raster
from jaxturing.observation.readers.sidecars import north_up, with_sidecars

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM")
_DRIVERS = {"PNG": "PNG", "JPEG": "JPEG", "MPO": "JPEG"}  # GDAL's, which decode row by row
_PNG_SIGNATURE = 8  # bytes
_JPEG_END, _GIF_END = b"\xff\xd9", b";"
_PNG_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_PIECE = 4_000_000  # bytes that are summed, or pixels that are copied, at once
_LARGE_REMEDY = "Save it as TIFF, PNG or JPEG, which --crop and --map can read in parts."


def read_picture(path: Path, choices: Choices, files: ExitStack) -> Raster:
    choices.refuse(str(path), "a picture", "column")
    file = files.enter_context(path.open("rb"))
    start = file.read(_PNG_SIGNATURE)
    chunks = _png_chunks(path, file) if start.startswith(b"\x89PNG") else {}
    if start.startswith(b"RIFF"):
        check_length(path, 8 + int.from_bytes(start[4:], "little"))
    image = _open(path, file, start)
    masked = False
    if image.format in ("JPEG", "MPO"):
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if data.rfind(_JPEG_END, file.tell()) < 0:
                raise truncated(path, "its end is missing")
            # GDAL appends a mask, and then the length of the picture before it.
            end = int.from_bytes(data[-4:], "little")
            masked = end < len(data) and data[end - 2 : end] == _JPEG_END
    # A phone's JPEG may hold further pictures, but they are previews, not frames.
    count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    indexed = image.mode == "P" and count == 1
    large = math.prod(image.size) > MOST_VALUES
    if masked or (large and image.format in _DRIVERS and count == 1):
        from jaxturing.observation.readers.gdal import of_dataset, open_dataset

        raster = of_dataset(path, open_dataset(path, _DRIVERS[str(image.format)], files))
        full = 255 if chunks.get(b"IHDR", b"")[8:9] == b"\x08" else None
    else:
        check_size(str(path), image.size, remedy=_LARGE_REMEDY)
        raster, full = _decoded(path, file, image, count, chunks), 255
    if b"tRNS" in chunks and chunks[b"IHDR"][9] in (0, 2):
        raster = raster.converted(functools.partial(_without, _clear_colour(chunks, full)))
    raster = with_sidecars(path, raster, files, indexed=indexed)
    if indexed:
        colours = functools.partial(through_palette, _palette(image))
        raster = raster.converted(colours, channels=channel_names(4))
    return north_up(raster.upright(_orientation(image, chunks)))


def _open(path: Path, file: IO[bytes], start: bytes) -> Image.Image:
    """Its header alone. Pillow's own limit is passed over where a part can be read."""
    file.seek(0)
    if start.startswith(b"\x89PNG"):
        return PngImagePlugin.PngImageFile(file)
    try:
        return Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError:
        if start.startswith(b"\xff\xd8"):
            file.seek(0)
            return JpegImagePlugin.JpegImageFile(file)
        raise InputError(
            f"{path} is past the limit of {MOST_VALUES:,} pixels. {_LARGE_REMEDY}"
        ) from None
    except Image.UnidentifiedImageError:
        end = _JPEG_END if start.startswith(b"\xff\xd8") else _GIF_END * start.startswith(b"GIF")
        file.seek(-len(end), 2)
        if file.read() != end:
            raise truncated(path, "its end is missing") from None
        raise InputError(
            f"{path} has a header that Pillow does not read, as a 12-bit JPEG has. If another "
            "program opens it, save it as PNG or TIFF."
        ) from None


def _png_chunks(path: Path, file: IO[bytes]) -> dict[bytes, bytes]:
    """The start of each kind of chunk. Pillow does not test the checksums of the pixels."""
    chunks: dict[bytes, bytes] = {}
    while b"IEND" not in chunks:
        check_length(path, file.tell() + 12)
        length, kind = struct.unpack(">I4s", file.read(8))
        if not kind.isalpha():
            raise damaged(path, f"there is no chunk at byte {file.tell() - 8:,}")
        check_length(path, file.tell() + length + 4)
        checksum = zlib.crc32(kind)
        for done in range(0, length, _PIECE):
            checksum = zlib.crc32(data := file.read(min(_PIECE, length - done)), checksum)
            chunks.setdefault(kind, data)
        chunks.setdefault(kind, b"")
        if checksum != int.from_bytes(file.read(4)):
            raise damaged(path, f"the checksum of its {kind.decode()} chunk fails")
    return chunks


def _decoded(
    path: Path, file: IO[bytes], image: Image.Image, count: int, chunks: dict[bytes, bytes]
) -> Raster:
    depth, colour_type = chunks[b"IHDR"][8:10] if chunks else (8, 0)
    deep = depth == 16 and colour_type != 0 and count == 1  # Pillow would keep only 8 bits
    plain = image.mode in ("L", "LA", "RGB", "RGBA", "F") or image.mode.startswith("I")
    mode = image.mode if plain or (image.mode == "P" and count == 1) else "RGBA"
    mode = {"1": "L", "CMYK": "RGB"}.get(image.mode, mode)
    channels = _PNG_CHANNELS[colour_type] if deep else Image.getmodebands(mode)

    def read(frames: range, box: Box) -> Iterator[np.ndarray]:
        file.seek(0)
        if deep:
            import imagecodecs

            yield imagecodecs.png_decode(file.read())[..., :channels].swapaxes(0, 1)[box]
            return
        own = Image.open(file, formats=_FORMATS)  # anew, so that its pixels are freed with it
        for frame in frames:
            own.seek(frame)
            pixels = _pixels(own, mode).swapaxes(0, 1)[box]
            if frame == frames[-1]:
                del own
            yield pixels

    return Raster(image.size, read, count, channel_names(channels), picture=True, whole=True)


def _pixels(image: Image.Image, mode: str) -> np.ndarray:
    """As (row, column, channel), copied in strips since Pillow's own export makes two copies."""
    (width, height), pixels = image.size, None
    for top in range(0, height, step := max(1, _PIECE // 16 // width)):
        strip = image.crop((0, top, width, min(top + step, height)))
        values = np.atleast_3d(np.asarray(strip if strip.mode == mode else strip.convert(mode)))
        if pixels is None:
            pixels = np.empty((height, *values.shape[1:]), values.dtype)
        pixels[top : top + step] = values
    assert pixels is not None
    return pixels


def _clear_colour(chunks: dict[bytes, bytes], full: int | None) -> np.ndarray:
    """The one transparent colour of a PNG. Pillow stretches greys of under 8 bits to `full`."""
    colour, depth = np.frombuffer(chunks[b"tRNS"], ">u2"), chunks[b"IHDR"][8]
    colour = colour & (2**depth - 1)  # higher bits do not count
    return colour * (full // (2**depth - 1)) if full and depth < 8 else colour


def _without(colour: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    clear = (np.ma.getdata(pixels) == colour).all(axis=-1, keepdims=True)
    return np.ma.array(pixels, mask=np.repeat(clear, pixels.shape[-1], axis=-1))


def _palette(image: Image.Image) -> np.ndarray:
    """Red, green, blue and alpha for each index, without decoding the picture."""
    swatch = Image.frombytes("P", (256, 1), bytes(range(256)))
    if image.palette is not None:
        layout, data = image.palette.getdata()
        swatch.putpalette(data, layout)
    swatch.info = {key: image.info[key] for key in image.info.keys() & {"transparency"}}
    return np.asarray(swatch.convert("RGBA"))[0]


def _orientation(image: Image.Image, chunks: dict[bytes, bytes]) -> int:
    if b"eXIf" in chunks:
        image.info["exif"] = chunks[b"eXIf"]
    # The base class's, since that of PNG decodes the picture to look behind it.
    return Image.Image.getexif(image).get(ExifTags.Base.Orientation, 1)

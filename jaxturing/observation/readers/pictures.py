"""PNG, JPEG and the other everyday formats, through Pillow."""

import mmap
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import MOST_VALUES, Choices
from jaxturing.observation.readers.colour import channel_names, to_values
from jaxturing.observation.readers.raster import Raster, frame_notes

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM")
_END_MARKS = {"PNG": b"IEND\xaeB`\x82", "JPEG": b"\xff\xd9", "MPO": b"\xff\xd9"}
_PNG_DEPTH_BYTE = 24


def read_picture(path: Path, choices: Choices) -> Raster:
    name = str(path)
    choices.refuse(name, "a picture", "column")
    with path.open("rb") as file:
        try:
            image = Image.open(file, formats=_FORMATS)
        except Image.DecompressionBombError:
            raise InputError(
                f"{name} is past the limit of {MOST_VALUES:,} pixels. Save a part of it, or a "
                "smaller copy."
            ) from None
        header_end = file.tell()
        # A phone's JPEG may hold further pictures, but they are previews, not frames.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        chosen = choices.frames(name, count, image.size)
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            mark = _END_MARKS.get(image.format or "")
            if mark and data.rfind(mark, header_end) < 0:
                raise InputError(f"{name} is truncated: its end is missing. Copy it again.")
            deep = image.format == "PNG" and data[_PNG_DEPTH_BYTE] == 16 and count == 1
        if deep and image.mode in ("LA", "RGB", "RGBA"):
            import imagecodecs  # Pillow would keep only 8 bits of these

            pixels = [imagecodecs.png_decode(path.read_bytes())]
        else:
            pixels = [_pixels(image, index) for index in range(count)[chosen]]
    stack = np.stack(pixels)
    values, notes = to_values(name, stack, channel_names(stack.shape[-1]), choices.channel)
    return Raster(values, picture=True, notes=frame_notes(chosen, count) + notes)


def _pixels(image: Image.Image, index: int) -> np.ndarray:
    """A frame as a viewer shows it: (row, column, channel)."""
    image.seek(index)
    upright = ImageOps.exif_transpose(image)
    plain = upright.mode in ("L", "LA", "RGB", "RGBA", "F") or upright.mode.startswith("I")
    if not plain or (upright.mode == "RGB" and upright.has_transparency_data):
        upright = upright.convert("RGBA")
    return np.atleast_3d(np.asarray(upright))

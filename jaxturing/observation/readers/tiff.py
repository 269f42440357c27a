"""TIFF: pictures, microscope stacks and GeoTIFF.

tifffile sorts the pages into images, frames and channels, and decodes them. GDAL decodes those
of a map, and any page that is too large to hold whole.
"""

import functools
import math
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from jaxturing.errors import InputError
from jaxturing.observation.readers.choices import (
    MOST_SAMPLES,
    MOST_VALUES,
    Choices,
    check_size,
    find_name,
)
from jaxturing.observation.readers.colour import channel_names, through_palette
from jaxturing.observation.readers.damage import check_length, truncated
from jaxturing.observation.readers.foreign import foreign
from jaxturing.observation.readers.microscope import Calibration, imagej_calibration, ome_images
from jaxturing.observation.readers.raster import Box, Raster, of_array
from jaxturing.observation.readers.sidecars import Band, north_up, with_sidecars
from jaxturing.observation.readers.stored import Stored, strides_of

# ModelPixelScale, ModelTiepoint, ModelTransformation, GeoKeyDirectory, and GDAL's own two.
_MAP_TAGS = (33550, 33922, 34264, 34735, 42112, 42113)
_DESCRIPTION = 270  # the tag in which OME and ImageJ write
_LINEAR_UNIT = "ProjLinearUnitsGeoKey"
_MOST_OPEN = 16  # pages that GDAL holds open at once, as the channels of one frame


def read_tiff(path: Path, choices: Choices, files: ExitStack) -> Raster:
    name = str(path)
    # Micro-Manager's formats would have tifffile search the folder for their other files.
    tiff = files.enter_context(
        tifffile.TiffFile(path, _multifile=False, is_mmstack=False, is_ndtiff=False)
    )
    _check_whole(path, tiff)
    if tiff.pages.first.is_dng:
        raise foreign(path, "a camera's RAW photograph", "Develop it to TIFF or JPEG")
    stated = ome_images(path, tiff.ome_metadata or "") if tiff.is_ome else []
    images, calibration, notes = _choose_images(name, tiff, stated, choices)
    page = images[0].keyframe
    if page.imagedepth > 1 or page.dtype is None or page.dtype.kind == "c":
        raise InputError(f"{name} holds volumes, or complex or packed numbers. Save plain pages.")
    numbers = _page_numbers(images[0]) if len(images) == 1 else np.arange(len(images))[:, None]
    if tiff.is_imagej:
        calibration = imagej_calibration(metadata := tiff.imagej_metadata or {}, page)
        if metadata.get("images", 1) > max(numbers.size, len(tiff.pages)):
            raise truncated(path, f"it holds fewer than its {metadata['images']} images")

    raster, bands = _stored(path, tiff, images, numbers, files)
    timed = calibration.interval and set(images[0].axes) & set("TZIQ") == {"T"}
    raster = raster.replace(
        spacing=calibration.spacing,
        unit=calibration.unit,
        times=np.arange(raster.count) * (calibration.interval or 1) if timed else None,
        chosen=bool(notes) and _frames_are_images(tiff.series, stated, choices),
        notes=(*notes, *calibration.notes),
    )
    # ImageJ's palette only tints the display of measured values.
    indexed = page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej
    raster = _as_shown(with_sidecars(path, raster, files, bands, indexed), page, indexed)
    return north_up(raster.upright(page.tags.valueof("Orientation", 1)))


def _check_whole(path: Path, tiff: Any) -> None:
    # The last page's link to a next one is 0 in a whole file.
    if len(tiff.pages):
        tiff.filehandle.seek(tiff.pages.next_page_offset)
    if not len(tiff.pages) or any(tiff.filehandle.read(tiff.tiff.offsetsize)):
        raise truncated(path, f"it ends after {tiff.filehandle.size:,} bytes")
    # tifffile drops a tag whose value lies past the end, and with it the scale.
    form, first, file = tiff.tiff, tiff.pages.first, tiff.filehandle
    file.seek(first.offset)
    (count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    for _ in range(count):
        code, _ = struct.unpack_from(form.tagformat1, file.read(form.tagsize))
        if code in (_DESCRIPTION, *_MAP_TAGS) and code not in first.tags:
            raise truncated(path, f"the value of its tag {code} lies past its end")


def _choose_images(
    name: str, tiff: Any, stated: list[Calibration], choices: Choices
) -> tuple[list[Any], Calibration, tuple[str, ...]]:
    """The one image to read, or several that are the frames of one stack."""
    images = [s for s in tiff.series if not (s.keyframe.is_mask or s.keyframe.is_reduced)]
    images = images or tiff.series
    scales = stated
    if len(stated) != len(images):  # then nothing says which is whose
        scales = [stated[0] if len(set(stated)) == 1 else Calibration()] * len(images)
    first = images[0]
    # Frames saved one at a time make an image each.
    alike = [
        s
        for s in images
        if (s.shape, s.dtype) == (first.shape, first.dtype) and _page_numbers(s).size == 1
    ]
    if len(images) == 1:
        choices.refuse(name, "a picture", "column")
        return images, scales[0], ()
    one_stack = not stated or (len(alike) == len(images) and len(set(scales)) == 1)
    if choices.column is None and len(alike) > 1 and one_stack:
        return alike, scales[0], ()

    names = [image.name or str(number) for number, image in enumerate(images)]
    index = 0
    if (wanted := choices.column) is not None:
        if wanted not in names and str(wanted).isdecimal() and int(wanted) < len(images):
            index = int(wanted)
        else:
            index = names.index(find_name("image", wanted, names, name))
    elif _frames_are_images(tiff.series, stated, choices):
        index = choices.frames(len(images))[0]
    called = f" ({names[index]})" * bool(images[index].name)
    note = f"image {index}{called} of 0 to {len(images) - 1} (--column)"
    return [images[index]], scales[index], (note,)


def _frames_are_images(images: list[Any], stated: list[Calibration], choices: Choices) -> bool:
    """Whether --frame chooses among OME images, since none has frames of its own."""
    asked = choices.frame is not None and choices.column is None
    return asked and bool(stated) and all(len(_page_numbers(image)) == 1 for image in images)


def _page_numbers(image: Any) -> np.ndarray:
    """As (frame, channel)."""
    before = zip(image.axes[: image.axes.find("Y")], image.shape, strict=False)
    outer = [(axis, n) for axis, n in before if axis not in image.keyframe.axes]
    count = math.prod(image.shape) // max(1, math.prod(image.keyframe.shape))
    if math.prod(n for _, n in outer) != count:
        return np.arange(count)[:, None]
    numbers = np.arange(count).reshape([n for _, n in outer])
    axes = [axis for axis, _ in outer]
    if "C" not in axes:
        return numbers.reshape(-1, 1)
    return np.moveaxis(numbers, axes.index("C"), -1).reshape(-1, dict(outer)["C"])


def _stored(
    path: Path, tiff: Any, images: list[Any], numbers: np.ndarray, files: ExitStack
) -> tuple[Raster, list[Band]]:
    """The samples of each frame's pages, and what is declared of them."""
    key = images[0].keyframe
    pages = [image.keyframe for image in images] if len(images) > 1 else images[0].pages
    if len(pages) == numbers.size:
        for page in pages:
            if page is None:
                raise truncated(path, "some of the planes that it lists are missing")
            check_length(
                path, max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
            )
    is_map = any(code in key.tags for code in _MAP_TAGS) or any(
        image.keyframe.is_mask for image in tiff.series
    )
    shape, bands = (key.imagewidth, key.imagelength), []
    plane: Callable[[int], Raster]
    if len(pages) != numbers.size:  # ImageJ lists only the first page of a long stack
        file = files.enter_context(path.open("rb"))
        dtype = key.dtype.newbyteorder(tiff.byteorder)
        check_length(path, key.dataoffsets[0] + numbers.size * key.nbytes)

        def plane(number: int) -> Raster:
            offset = key.dataoffsets[0] + number * key.nbytes
            return _of_page(
                key, Stored(file, offset, key.shape, dtype, strides_of(key.shape, dtype))
            )

        first = plane(0)
    elif is_map or math.prod(shape) > MOST_VALUES:
        from jaxturing.observation.readers.gdal import bands_of, of_dataset, open_dataset

        raw = "GTIFF_RAW:" * (key.photometric == PHOTOMETRIC.SEPARATED)
        opened = files.enter_context(ExitStack())

        @functools.cache
        def plane(number: int) -> Raster:
            if plane.cache_info().currsize >= max(_MOST_OPEN, numbers.shape[1]):  # type: ignore[attr-defined]
                plane.cache_clear()  # type: ignore[attr-defined]
                opened.close()
            return of_dataset(path, dataset(number))

        def dataset(number: int) -> Any:
            offset = pages[number].offset
            prefix = f"GTIFF_DIR:off:{offset}:" * (offset != tiff.pages.first.offset)
            return open_dataset(path, "GTiff", opened, raw + prefix)

        first, bands = plane(0), bands_of(dataset(0)) * numbers.shape[1]
        if (first.crs or "").startswith('ENGCRS["unnamed"'):
            from jaxturing.observation.readers.ground import local_system

            # GDAL makes this up where no projection is named, in metres whatever the file says.
            first = first.replace(crs=local_system((key.geotiff_tags or {}).get(_LINEAR_UNIT)))
    else:

        def plane(number: int) -> Raster:
            check_size(str(path), (numbers.shape[1], *key.shape), MOST_SAMPLES)
            return _of_page(key, pages[number].asarray().reshape(key.shape))

        first = Raster(shape, lambda frames, box: iter(()), picture=True, whole=True)

    def read(frames: range, box: Box) -> Iterator[np.ndarray]:
        for frame in frames:
            parts = [plane(int(number)).part(0, box) for number in numbers[frame]]
            join = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
            yield parts[0] if len(parts) == 1 else join(parts, axis=-1)

    names = _channel_names(key, numbers.shape[1] * key.samplesperpixel)
    return first.replace(read=read, count=len(numbers), channels=names), bands


def _of_page(key: Any, array: Any) -> Raster:
    samples = key.axes.index("S") if "S" in key.axes else None
    space = [key.axes.index(axis) for axis in "XY"]
    return of_array(array, space, channel_axis=samples, picture=True)


def _channel_names(page: Any, count: int) -> tuple[str, ...]:
    coloured = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    alpha = any(page.extrasamples[-1:]) or (coloured and count == 4 and not page.extrasamples)
    if coloured and count == page.samplesperpixel > 3 + alpha:  # infrared, say
        return (*channel_names(3), *map(str, range(3, count - alpha)), *["alpha"] * alpha)
    if count - alpha == 3 and not coloured:
        return ("0", "1", "2", "alpha")[:count]
    return channel_names(count, alpha)


def _as_shown(raster: Raster, page: Any, indexed: bool) -> Raster:
    """With higher values for brighter pixels, and with colours as red, green and blue."""
    if indexed:
        palette = (page.colormap.T // (256 if page.colormap.max() > 255 else 1)).astype(np.uint8)
        colours = functools.partial(through_palette, palette)
        return raster.converted(colours, channels=channel_names(3))

    def inverted(pixels: np.ndarray) -> np.ndarray:
        if pixels.dtype.kind == "b":
            return ~pixels
        white = 2**page.bitspersample - 1 if pixels.dtype.kind == "u" else 0
        result = ~pixels if pixels.dtype.kind == "i" else white - pixels
        if raster.channels[-1] == "alpha":
            result[..., -1] = pixels[..., -1]
        return result

    def of_inks(pixels: np.ndarray) -> np.ndarray:
        light = inverted(pixels)
        return light[..., :3] * light[..., 3:4].astype(np.float32)

    if (
        page.photometric == PHOTOMETRIC.SEPARATED
        and page.samplesperpixel >= 4
        and page.dtype.kind == "u"
    ):
        return raster.converted(of_inks, channels=channel_names(3))
    if page.photometric == PHOTOMETRIC.CIELAB:
        return raster.converted(lambda pixels: pixels[..., :1], channels=channel_names(1))
    # tifffile reports white as zero where the tag is absent.
    is_negative = (
        page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags
    )
    return raster.converted(inverted) if is_negative else raster

"""The calibration that OME and ImageJ put in a TIFF. A plain resolution tag is for printers."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from jaxturing.observation.readers.damage import refers_elsewhere
from jaxturing.observation.units import conversion, everyday_unit, stated_unit, unlike_units


@dataclasses.dataclass(frozen=True)
class Calibration:
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    interval: float | None = None  # between frames, in the file's unit of time
    notes: tuple[str, ...] = ()


def ome_images(path: Path, xml: str) -> list[Calibration]:
    """That of each image with pixels, once all are known to lie in this file."""
    root = ElementTree.fromstring(xml)
    own = root.get("UUID")
    elsewhere = [
        link.get("FileName", "another file")
        for link in root.findall(".//{*}TiffData/{*}UUID")
        if (link.text != own if own else link.get("FileName", path.name) != path.name)
    ] + [link.get("MetadataFile", "another file") for link in root.findall("{*}BinaryOnly")]
    # A file that was renamed still gives its old name, and no other.
    if elsewhere and (own or len({link.text for link in root.findall(".//{*}UUID")}) != 1):
        raise refers_elsewhere(
            path,
            f"it is part of an OME set, with {elsewhere[0]}",
            "Export the image as one file, as with Fiji or bfconvert",
        )
    return [_of_pixels(pixels) for pixels in root.findall("{*}Image/{*}Pixels")]


def _of_pixels(pixels: ElementTree.Element) -> Calibration:
    interval = _positive(pixels.get("TimeIncrement"))
    stated = [
        (size, stated_unit(pixels.get(f"PhysicalSize{axis}Unit", "µm")))
        for axis in "XY"
        if (size := _positive(pixels.get(f"PhysicalSize{axis}")))
    ]
    return (
        _in_one_unit([stated[0], stated[-1]], interval)
        if stated
        else Calibration(interval=interval)
    )


def imagej_calibration(metadata: dict[str, Any], page: Any) -> Calibration:
    interval = _positive(metadata.get("finterval"))
    if "unit" not in metadata or "XResolution" not in page.tags or not min(page.resolution) > 0:
        return Calibration(interval=interval)

    def unit(text: object) -> str | None:
        plain = re.sub(r"\\+u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(text))
        return stated_unit(plain)

    units = [unit(metadata["unit"]), unit(metadata.get("yunit", metadata["unit"]))]
    sizes = [1 / float(per_unit) for per_unit in page.resolution]
    return _in_one_unit(list(zip(sizes, units, strict=True)), interval)


def _in_one_unit(sides: list[tuple[float, str | None]], interval: float | None) -> Calibration:
    (_, across), (_, down) = sides
    if across != down and not conversion(across, down):  # as in a kymograph
        return Calibration(interval=interval, notes=(unlike_units([across, down]),))
    unit = everyday_unit(across)
    spacing = tuple(size * (conversion(own, unit) or 1) for size, own in sides)
    return Calibration(spacing, unit, interval)


def _positive(text: Any) -> float | None:
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    return value if 0 < value < math.inf else None

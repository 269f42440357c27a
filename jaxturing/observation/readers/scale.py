"""The size of a grid's cells: from --pixel-size, the file's calibration or its place on a map."""

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from jaxturing.errors import InputError, warn
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.raster import Raster
from jaxturing.observation.readers.shear import Shear

_SLANT = 0.02  # the cosine between a cell's sides at which a wavelength may be 1% off
_UNEVEN = 0.05  # by which the scale may differ from that of the middle without a warning
_TURNED = 0.5  # degrees
_FINEST_LENGTH = 0.01  # a map's cell that is smaller, in coordinates that fit, may be in degrees


@dataclasses.dataclass(frozen=True)
class Scale:
    spacing: tuple[float, ...]
    unit: str
    notes: tuple[str, ...] = ()
    shear: Shear | None = None
    at: Callable[[float, float], tuple[float, ...]] | None = None  # of a cell, where it varies


def find_scale(
    name: str,
    raster: Raster,
    choices: Choices,
    origin: np.ndarray,
    shape: tuple[int, ...],
    tiled: bool,
) -> Scale:
    """For the part of `shape` cells whose places `origin` takes to those of the raster.

    A `tiled` reader follows the size of the cells across the map, though not their slant.
    """
    on_map = raster.crs or raster.lonlat or (raster.transform is not None and not raster.spacing)
    if choices.pixel_sizes() or not on_map or len(shape) != 2:
        spacing, unit = choices.spacing(name, len(shape), raster.spacing, raster.unit)
        if raster.aspect is None or len(choices.pixel_sizes()) > 1:
            return Scale(spacing, unit)
        note = "its pixels are displayed {:.4g} by {:.4g}, and lengths are as displayed"
        spacing = tuple(np.multiply(spacing, raster.aspect).tolist())
        return Scale(spacing, unit, (note.format(*raster.aspect),))

    on_raster, stated, source = _ground(name, raster)

    def sides(i: float, j: float) -> np.ndarray:
        return on_raster(*(origin @ [i, j, 1])[:2]) @ origin[:2, :2]

    places = [(n / 2, 0.5, n - 0.5) for n in shape]
    found = [s for place in itertools.product(*places) if _is_cell(s := sides(*place))]
    if not found:
        raise InputError(
            f"{name}: its coordinates lie off the map ({source}), as a latitude beyond 90° does. "
            "Correct its projection, or give --pixel-size."
        )
    middle, lengths = found[0], np.linalg.norm(found[0], axis=0)
    notes = _notes(name, raster, choices, stated, source, lengths)
    shear, squared = None, np.eye(3)
    if abs(cosine := middle[:, 0] @ middle[:, 1] / lengths.prod()) > _SLANT:
        shear = Shear.squaring(middle, shape)
        squared = shear.matrix
        notes += (
            f"its cells slant by {math.degrees(math.asin(abs(cosine))):.0f}° on the ground, and "
            "were resampled to rectangles",
        )
    (factor,), unit = choices.spacing(name, 1, (1.0,), stated)
    _check_even(name, [cell @ squared[:2, :2] for cell in found], tiled)
    spacing = tuple((factor * np.linalg.norm(middle @ squared[:2, :2], axis=0)).tolist())

    def at(x: float, y: float) -> tuple[float, ...]:
        cell = sides(*(squared @ [x + 0.5, y + 0.5, 1])[:2]) @ squared[:2, :2]
        return (
            tuple((factor * np.linalg.norm(cell, axis=0)).tolist()) if _is_cell(cell) else spacing
        )

    return Scale(spacing, unit, notes, shear, at)


def _ground(name: str, raster: Raster) -> tuple[Callable[..., np.ndarray], str | None, str]:
    """The sides of the cell at a place, their unit, and what they come from."""
    transform = np.eye(3) if raster.transform is None else raster.transform
    if not (raster.crs or raster.lonlat):
        return lambda i, j: transform[:2, :2], None, "no projection"
    from jaxturing.observation.readers import ground

    if raster.lonlat:
        found = ground.of_cells(raster.lonlat, raster.shape)
    else:
        found = ground.of_projection(name, str(raster.crs), transform, raster.unit)
    return found.sides, found.unit, found.name


def _is_cell(sides: np.ndarray) -> bool:
    return bool(np.isfinite(sides).all() and np.linalg.det(sides))


def _notes(
    name: str, raster: Raster, choices: Choices, unit: str | None, source: str, sides: np.ndarray
) -> tuple[str, ...]:
    size = "{:.4g} by {:.4g}".format(*sides)
    notes = [
        f"the middle pixel is {size} {unit} on the ground, from {source}"
        if unit
        else f"a pixel is {size} map units; no projection says what they are (--unit names them)"
    ]
    if raster.transform is None or raster.lonlat:
        return tuple(notes)
    (a, _, x), (d, _, y) = raster.transform[:2]
    if abs(turn := math.degrees(math.atan2(d, a))) > _TURNED:
        notes.append(f"its x axis is turned {turn:.1f}° on the map; angles count from that axis")
    if not unit and sides.max() < _FINEST_LENGTH and 0 < abs(x) <= 360 and 0 < abs(y) <= 90:
        doubt = "its coordinates look like degrees: if so, add a .prj file or give --pixel-size"
        notes.append(doubt)
        if choices.unit:
            warn(f"{name}: --unit {choices.unit} only names the map's unit, but {doubt}.")
    return tuple(notes)


def _check_even(name: str, cells: list[np.ndarray], tiled: bool) -> None:
    """Warn if a length is misjudged anywhere by taking the cell for a rectangle of known size."""
    assumed = [np.linalg.norm(cell if tiled else cells[0], axis=0) for cell in cells]
    stretches = np.linalg.svd(np.divide(cells, np.array(assumed)[:, None]), compute_uv=False)
    if (error := np.abs(stretches - 1).max()) > _UNEVEN:
        cause, remedy = (
            ("the slant of its cells varies", "Reproject it to a conformal projection")
            if tiled
            else ("its scale varies", "Measure a part with --crop, or use --map")
        )
        warn(f"{name}: {cause}, so lengths at its edges are up to {error:.0%} off. {remedy}.")

"""What the user chose about reading an observation."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from jaxturing.errors import InputError, positive, unknown_name, whole_number
from jaxturing.observation.units import LENGTHS, PIXELS, UNNAMED, conversion, stated_unit

LAYOUTS = ("grid", "transect", "points", "list")
MOST_VALUES = 64_000_000  # half a gigabyte of floats
MOST_SAMPLES = 4 * MOST_VALUES  # decoded at once: a pixel may have four channels


@dataclasses.dataclass(frozen=True)
class Choices:
    """The keywords of `read_observation`, which documents them."""

    pixel_size: Any = None
    unit: str | None = None
    column: str | None = None
    frame: int | None = None
    channel: str | int | None = None
    crop: Any = None
    mask: Any = None
    layout: str | None = None
    x: str | None = None
    y: str | None = None
    where: str | Sequence[str] | None = None
    group: str | Sequence[str] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    all_frames: bool = False

    def __post_init__(self) -> None:
        if self.layout not in (None, *LAYOUTS):
            raise unknown_name("--layout", str(self.layout), LAYOUTS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal {self.decimal!r} is not a decimal mark. Give . or ,")
        self.pixel_sizes()

    def refuse(self, name: str, what: str, *options: str) -> None:
        """An option that cannot apply must not be ignored in silence."""
        for option in options:
            if getattr(self, option) is not None:
                raise InputError(f"--{option} does not apply to {name}, {what}. Leave it out.")

    def pixel_sizes(self) -> tuple[float, ...]:
        given = self.pixel_size
        if given is None:
            return ()
        if isinstance(given, str):
            given = given.split("x")
        sizes = given if getattr(given, "ndim", 0) or isinstance(given, list | tuple) else [given]
        return tuple(positive("--pixel-size", size) for size in sizes)

    def spacing(
        self, name: str, ndim: int, stated: tuple[float, ...] | None, unit: str | None
    ) -> tuple[tuple[float, ...], str]:
        """The size of a step along each axis and its unit. --pixel-size overrules the file."""
        if sizes := self.pixel_sizes():
            if len(sizes) not in (1, ndim):
                raise InputError(
                    f"--pixel-size has {len(sizes)} numbers, but {name} has {ndim} axes. Give one "
                    "number, or one for each axis."
                )
            return sizes * (ndim // len(sizes)), self.unit or UNNAMED
        if stated is None or unit == PIXELS:
            if self.unit not in (None, PIXELS):
                raise InputError(
                    f"{name} does not say how long a pixel is in {self.unit}. Add --pixel-size."
                )
            return stated or (1.0,) * ndim, PIXELS
        factor = conversion(unit, self.unit)
        if factor is None and self.unit and unit and stated_unit(self.unit) != unit:
            remedy = (
                f"Choose from: {', '.join(LENGTHS)}"
                if conversion(unit, "m")
                else f"Leave that out, or give the scale in {self.unit} with --pixel-size"
            )
            raise InputError(
                f"{name} is in {unit}, which cannot be converted to --unit {self.unit}. {remedy}."
            )
        return tuple((factor or 1.0) * step for step in stated), self.unit or unit or UNNAMED

    def frames(self, count: int) -> range:
        """Which of `count` frames are wanted."""
        if self.frame is None and self.all_frames:
            return range(count)
        index = -1 if self.frame is None else whole_number("--frame", self.frame, -count, count - 1)
        return range(index % count, index % count + 1)

    def crop_box(self, name: str, ndim: int) -> list[tuple[float, float]]:
        """(start, end) along x[, y], with infinities for ends left open."""
        if self.crop is None:
            return [(-math.inf, math.inf)] * ndim
        try:
            parts = self.crop
            if isinstance(parts, str):
                parts = [[end.strip() or None for end in p.split(":")] for p in parts.split(",")]
            elif ndim == 1 and len(parts) == 2:
                parts = [parts]
            box = [
                (
                    -math.inf if start is None else float(start),
                    math.inf if end is None else float(end),
                )
                for start, end in parts
            ]
        except (TypeError, ValueError):
            box = []
        if len(box) != ndim or not all(start < end for start, end in box):
            example = ",".join(["10:200", "50:150", "0:64"][:ndim])
            raise InputError(
                f"--crop {self.crop!r} does not fit {name}. Give START:END for each of its {ndim} "
                f"axes, as in --crop {example}."
            )
        return box


def check_size(
    name: str,
    shape: Sequence[int],
    most: int = MOST_VALUES,
    remedy: str = "Save a part of it, or a smaller copy.",
) -> None:
    if math.prod(shape) > most:
        raise InputError(
            f"{name} is {' × '.join(f'{n:,}' for n in shape)}, past the limit of {most:,} values. "
            f"{remedy}"
        )


def find_name(what: str, wanted: str, names: Sequence[str], owner: str) -> str:
    """The one of `names` that was meant, whatever its letter case, spaces and punctuation."""

    def plain(text: str) -> str:
        return "".join(filter(str.isalnum, text.casefold()))

    if wanted in names:
        return wanted
    matches = [name for name in names if plain(name) == plain(str(wanted))]
    if len(matches) != 1:
        raise unknown_name(what, wanted, names, owner)
    return matches[0]

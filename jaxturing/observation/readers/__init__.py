"""From a file or an array to an `Observation`.

`formats` picks a reader, which returns a table or a `Raster`: a grid that is described but not
yet decoded. `layouts` interprets a table, and a `View` crops, masks and scales a raster.
"""

import dataclasses
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxturing.errors import InputError
from jaxturing.observation.data import Observation, Tiles
from jaxturing.observation.readers.arrays import from_array
from jaxturing.observation.readers.choices import Choices
from jaxturing.observation.readers.flat import unflatten
from jaxturing.observation.readers.formats import open_file
from jaxturing.observation.readers.layouts import from_table
from jaxturing.observation.readers.netcdf import from_xarray
from jaxturing.observation.readers.raster import Raster
from jaxturing.observation.readers.table import (
    TextTable,
    check_table_size,
    table_of_array,
    table_of_frame,
)
from jaxturing.observation.readers.view import View


def read(source: Any, choices: Choices) -> Observation:
    with ExitStack() as files:
        opened = _open(source, choices, files)
        return opened.observation() if isinstance(opened, View) else opened


@contextmanager
def open_tiles(source: Any, choices: Choices) -> Iterator[Tiles]:
    """One 2D frame, to be read in parts. There is no limit to its size."""
    with ExitStack() as files:
        opened = _open(source, dataclasses.replace(choices, all_frames=False), files, tiled=True)
        if isinstance(opened, View):
            name, shape, kind = opened.name, opened.shape, "grid"
        else:
            name, kind = opened.source, opened.layout
            shape = () if opened.field is None else opened.field.shape
        if len(shape) != 2:
            kind = "transect" if len(shape) == 1 else "volume" if shape else kind
            raise InputError(
                f"{name} is a {kind.replace('points', 'set of points')}, and a map needs a picture "
                "or a 2D grid. Measure it without --map."
            )
        yield opened.tiles() if isinstance(opened, View) else _sliced(opened)


def each_frame(source: Any, choices: Choices) -> tuple[int | None, Iterator[Observation]]:
    """How many frames there are, and each as an observation, decoded only when it is reached."""

    def count_and_frames() -> Iterator[Any]:
        with ExitStack() as files:
            opened = _open(source, dataclasses.replace(choices, all_frames=True), files)
            if isinstance(opened, View):
                yield len(opened.frames)
                yield from opened.each_frame()
            else:
                frames = _frames(opened)
                yield len(frames)
                yield from frames

    # Once started, the generator closes the file even if it is dropped unread.
    frames = count_and_frames()
    return next(frames), frames


def _open(
    source: Any, choices: Choices, files: ExitStack, tiled: bool = False
) -> View | Observation:
    if isinstance(source, Observation):
        options = [field.name for field in dataclasses.fields(choices) if field.default is None]
        choices.refuse(source.source, "which has been read already", *options)
        return source
    name, content = _content(source, choices, files)
    if isinstance(content, Raster) and choices.layout in ("points", "list"):
        check_table_size(name, content.shape)
        values = View(name, content, Choices(frame=choices.frame), None).observation().field
        assert values is not None
        content = table_of_array(name, values.T[::-1] if content.picture else values)
    if isinstance(content, TextTable):
        held = from_table(content, choices)
        if isinstance(held, Observation):
            choices.refuse(name, "a table", "mask", "frame", "channel")
            return held
        content = held
    elif content.bare and len(content.shape) == 1:
        content = unflatten(name, content, choices)
    choices.refuse(name, "a grid of values", "where", "group", "x", "y")
    return View(name, content, choices, _mask(choices.mask, files), tiled)


def _content(source: Any, choices: Choices, files: ExitStack) -> tuple[str, Raster | TextTable]:
    if isinstance(source, str | os.PathLike):
        return str(source), open_file(source, choices, files)
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return "array", from_xarray("array", source, choices)
    if hasattr(source, "columns"):
        return "table", table_of_frame(source, choices)
    return "array", from_array("array", source, choices)


def _mask(mask: Any, files: ExitStack) -> tuple[str, Raster] | None:
    if mask is None:
        return None
    name, content = _content(mask, Choices(layout="grid"), files)
    if isinstance(content, TextTable):
        raster = from_table(content, Choices(layout="grid"))
        assert isinstance(raster, Raster)
        return name, raster
    return name, content


def _sliced(observation: Observation) -> Tiles:
    field = observation.field
    assert field is not None
    return Tiles(
        observation.source,
        (field.shape[0], field.shape[1]),
        observation.spacing,
        observation.unit,
        observation.placement,
        observation.notes,
        lambda x, y: field[x, y].copy(),
        lambda x, y: observation.spacing,
    )


def _frames(whole: Observation) -> list[Observation]:
    if whole.frames is None:
        return [whole]
    return [
        dataclasses.replace(
            whole,
            frames=whole.frames[n : n + 1],
            times=None if whole.times is None else whole.times[n : n + 1],
            colours=whole.colours if n == len(whole.frames) - 1 else None,
        )
        for n in range(len(whole.frames))
    ]

"""A raster as the user chose to see it: cropped, masked, scaled, and with y running up."""

from collections.abc import Iterator

import numpy as np

from jaxturing.errors import InputError
from jaxturing.observation.data import Observation, Placement, Tiles
from jaxturing.observation.readers.choices import MOST_SAMPLES, Choices, check_size
from jaxturing.observation.readers.colour import is_grey
from jaxturing.observation.readers.masks import lay_mask
from jaxturing.observation.readers.raster import Box, Raster, flip, mirror, sizes
from jaxturing.observation.readers.scale import find_scale
from jaxturing.observation.readers.values import Window, convert, decode, shifted, tone_of, windows

_SAMPLED_FRAMES = 8  # of a stack, which show how its colours are to be read


class View:
    """Whole observations, single frames and tiles are all cut from this, so they agree."""

    def __init__(
        self,
        name: str,
        raster: Raster,
        choices: Choices,
        mask: tuple[str, Raster] | None,
        tiled: bool = False,
    ) -> None:
        if raster.count < 1 or not all(raster.shape):
            raise InputError(f"{name} holds no values. Export it again.")
        self.name, self.raster, self.choices = name, raster, choices
        self.box = _crop(name, raster.shape, choices)
        self.shape = sizes(self.box)
        self.frames = range(1) if raster.chosen else choices.frames(raster.count)
        if not tiled:
            self._check_size(1)
        self.flips = (1,) * raster.picture
        origin = flip(self.shape, self.flips)
        origin[: len(self.box[:2]), 2] += [part.start for part in self.box[:2]]
        self.scale = find_scale(name, raster, choices, origin, self.shape, tiled)
        if self.scale.shear:
            origin = origin @ self.scale.shear.matrix
        placed = raster.transform is not None
        self.placement = Placement(
            start=tuple(part.start for part in self.box),
            from_top=raster.picture,
            transform=tuple((raster.transform @ origin)[:2].ravel().tolist()) if placed else None,
            crs=raster.crs if placed else None,
        )
        self.keep: Window | None
        self.keep, notes = lay_mask(*mask, name, raster) if mask else (None, ())
        self.notes = (*raster.notes, *self.scale.notes, *notes)

    def observation(self) -> Observation:
        self._check_size(len(self.frames))
        stack, samples = [], []
        for samples in decode(self.raster, self.frames, self.box):
            # A view would keep its whole frame in memory.
            stack.append(samples[0].copy() if len(self.frames) > 1 else samples[0])
        if len(stack) > 1 and len(self.raster.channels) > 1:
            samples[0] = np.ma.concatenate(stack[:: -max(1, len(stack) // _SAMPLED_FRAMES)])
        return self._observe(stack, samples, self.frames[: len(stack)])

    def each_frame(self) -> Iterator[Observation]:
        decoded = decode(self.raster, self.frames, self.box)
        for frame, samples in zip(self.frames, decoded, strict=False):
            yield self._observe(samples[:1], samples, range(frame, frame + 1))

    def tiles(self) -> Tiles:
        frame, scale = self.frames[-1], self.scale
        window, tone = windows(self.name, self.raster, frame, self.box, self.choices.channel)
        width, height = scale.shear.shape if scale.shear else self.shape

        def cropped(part: Box) -> np.ndarray:
            box = shifted(mirror(part, self.shape, self.flips), self.box)
            values = window(box)
            if self.keep:
                values[~self.keep(box)] = np.nan
            return np.flip(values, self.flips)

        def read(x: slice, y: slice) -> np.ndarray:
            part = (slice(*x.indices(width)[:2]), slice(*y.indices(height)[:2]))
            if min(sizes(part)) <= 0:
                return np.empty(np.maximum(sizes(part), 0))
            values = scale.shear.resample(cropped, part) if scale.shear else cropped(part)
            return values[:: x.step, :: y.step]

        return Tiles(
            self.name,
            (width, height),
            self._spacing(frame),
            scale.unit,
            self.placement,
            (*self.notes, *self._frame_notes(range(frame, frame + 1)), *tone.notes),
            read,
            scale.at or (lambda x, y: self._spacing(frame)),
        )

    def _observe(
        self, stack: list[np.ndarray], samples: list[np.ndarray], frames: range
    ) -> Observation:
        raster, shear = self.raster, self.scale.shear
        tone = tone_of(self.name, raster, samples, self.choices.channel)
        values = np.empty((len(stack), *self.shape))
        for pixels, out in zip(stack, values, strict=True):
            convert(np.flip(pixels, self.flips), tone, out)
        notes = (*self.notes, *self._frame_notes(frames), *tone.notes)
        declared = tone.opaque is not None or np.ma.is_masked(stack[-1])
        if declared and (share := np.isnan(values[-1]).mean()):
            part = f"{share:.0%}" if round(share, 2) else "under 1%"
            notes += (f"{part} of the pixels are transparent or marked as missing, and left out",)
        if self.keep:
            values[:, ~np.flip(self.keep(self.box), self.flips)] = np.nan
        colours = None
        if shear:
            box = tuple(slice(0, n) for n in shear.shape)
            values = np.array([shear.resample(frame.__getitem__, box) for frame in values])
        elif tone.is_brightness and not is_grey(last := np.ma.getdata(stack[-1])):
            colours = np.flip(last, self.flips)[..., :3]
        return Observation(
            self.name,
            "transect" if len(self.shape) == 1 else "grid",
            self.scale.unit,
            values,
            self._spacing(frames[-1]),
            None if raster.times is None else raster.times[frames.start : frames.stop],
            notes=notes,
            placement=self.placement,
            colours=colours,
        )

    def _spacing(self, frame: int) -> tuple[float, ...]:
        if self.raster.stretches is None:
            return self.scale.spacing
        return tuple((self.raster.stretches[frame] * self.scale.spacing).tolist())

    def _frame_notes(self, frames: range) -> tuple[str, ...]:
        count = self.raster.count
        if len(frames) > 1 and self.raster.stretches is not None:
            return ("the domain grows, and lengths are those of the last frame",)
        return (f"frame {frames[0]} of 0 to {count - 1} (--frame)",) * (len(frames) == 1 < count)

    def _check_size(self, count: int) -> None:
        remedy = "Read a part of it with --crop"
        if count > 1:
            remedy += ", or one frame with --frame"
        elif len(self.shape) == 2:
            remedy += ", or measure it in tiles with --map"
        shape = (count, *self.shape) if count > 1 else self.shape
        check_size(self.name, shape, remedy=f"{remedy}.")
        check_size(self.name, (*shape, len(self.raster.channels)), MOST_SAMPLES, f"{remedy}.")


def _crop(name: str, shape: tuple[int, ...], choices: Choices) -> Box:
    box = []
    for axis, n, (start, end) in zip(
        "xyz", shape, choices.crop_box(name, len(shape)), strict=False
    ):
        part = slice(int(np.clip(start, 0, n)), int(np.clip(end, 0, n)))
        if any(np.isfinite(edge) and not 0 <= edge <= n for edge in (start, end)) or start >= n:
            raise InputError(
                f"--crop {start:g}:{end:g} lies outside {name}, whose {axis} runs over {n} pixels. "
                f"Stay within 0:{n}."
            )
        if part.start == part.stop:
            raise InputError(f"--crop {start:g}:{end:g} holds no whole pixel of {name}. Widen it.")
        box.append(part)
    return tuple(box)

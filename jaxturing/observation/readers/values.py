"""From a raster's pixels to floats: of whole frames, or of one window after another."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxturing.observation.readers.colour import Tone, choose_tone
from jaxturing.observation.readers.raster import Box, Raster, sizes

Window = Callable[[Box], np.ndarray]

_CHUNK = 250_000  # pixels that are converted at once, which keeps temporaries small
_PATCH, _PATCHES = 128, 4  # the side of those that stand for a large raster, and how many an axis


def shifted(box: Box, origin: Box, sign: int = 1) -> Box:
    """A box within `origin` as one of the raster; with a sign of -1, the reverse."""
    return tuple(
        slice(part.start + sign * outer.start, part.stop + sign * outer.start)
        for part, outer in zip(box, origin, strict=True)
    )


def decode(raster: Raster, frames: range, box: Box) -> Iterator[list[np.ndarray]]:
    """Each frame's pixels in `box`, followed by all its pixels if those came with them."""
    if raster.whole and box != raster.box:
        return ([pixels[box], pixels] for pixels in raster.read(frames, raster.box))
    return ([pixels] for pixels in raster.read(frames, box))


def tone_of(
    name: str, raster: Raster, samples: Sequence[np.ndarray], channel: str | int | None
) -> Tone:
    return choose_tone(name, samples, raster.channels, channel, raster.transform is not None)


def convert(pixels: np.ndarray, tone: Tone, out: np.ndarray) -> np.ndarray:
    step = max(1, _CHUNK // math.prod(out.shape[1:]))
    for start in range(0, len(out), step):
        out[start : start + step] = tone(pixels[start : start + step])
    return out


def windows(
    name: str, raster: Raster, frame: int, within: Box, channel: str | int | None
) -> tuple[Window, Tone]:
    """A function that gives the values in any box of one frame that lies `within`."""
    held = None
    if raster.whole:
        (samples,) = decode(raster, range(frame, frame + 1), within)
        held = samples[0]
    elif len(raster.channels) == 1:
        samples = []
    else:
        samples = [np.ma.concatenate([raster.part(frame, box) for box in _patches(within)])]
    tone = tone_of(name, raster, samples, channel)

    def window(box: Box) -> np.ndarray:
        pixels = raster.part(frame, box) if held is None else held[shifted(box, within, -1)]
        return convert(pixels, tone, np.empty(sizes(box)))

    return window, tone


def _patches(within: Box) -> Iterator[Box]:
    """From the top down, as formats without tiles are decoded."""
    sides = [min(n, _PATCH) for n in sizes(within)]
    across, down = (
        [slice(s, s + side) for s in np.linspace(p.start, p.stop - side, _PATCHES, dtype=int)]
        for p, side in zip(within, sides, strict=True)
    )
    return ((x, y) for y, x in itertools.product(down, across))

"""One number a pixel, from the channels of a picture."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxturing.errors import unknown_name

_LUMA = {"red": 0.299, "green": 0.587, "blue": 0.114}  # ITU-R BT.601
_COLOUR_MAPS = (
    "viridis", "plasma", "inferno", "magma", "cividis", "turbo", "jet", "rainbow", "coolwarm",
    "bwr", "seismic", "RdBu_r", "RdYlBu_r", "Spectral_r",
)  # fmt: skip
_CUT_OUT = 0.9  # of a cut-out's pixels are opaque or clear, and the rest are its rim

# Recognising a colour map. Colours and places on a map run from 0 to 255.
_SAMPLE = 20_000  # pixels, which show a picture's palette
_FEWEST_COLOURS = 16  # fewer may lie on a map by chance
_LEAST_CHROMA, _COLOURED_SHARE = 16, 0.2  # with fewer pixels this far from grey, it is grey
_MATCH = 3  # a colour this near the map is on it, allowing for rounding
_MATCHED_SHARE = 0.95  # of the pixels; the rest may be labels
_LEAST_SPAN = 64  # a quarter of the map: a shorter stretch fits a tinted photograph too
_CUBE, _MOST_CUBES = 8, 600  # a map's curve touches fewer cubes of this side than most photographs
_GLANCE = 200  # pixels on which a map is tried first


def channel_names(count: int, alpha: bool | None = None) -> tuple[str, ...]:
    """Names for the channels of a picture. By default a second or fourth one is alpha."""
    alpha = count in (2, 4) if alpha is None else alpha
    colours = count - alpha
    names = {1: ("grey",), 3: tuple(_LUMA)}.get(colours, tuple(map(str, range(colours))))
    return (*names, "alpha") if alpha else names


def through_palette(palette: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    colours = palette.take(np.ma.getdata(pixels)[..., 0], axis=0, mode="clip")
    if not np.ma.isMaskedArray(pixels):
        return colours
    return np.ma.array(colours, mask=np.broadcast_to(np.ma.getmaskarray(pixels), colours.shape))


@dataclasses.dataclass(frozen=True)
class Tone:
    """How pixels become values. It is chosen once, so that all parts of a picture are alike."""

    channel: int | None = None  # None for red, green and blue together
    colour_map: Any = None  # a tree of its colours
    opaque: float | None = None  # a pixel with less alpha is missing
    notes: tuple[str, ...] = ()

    @property
    def is_brightness(self) -> bool:
        return self.channel is None and self.colour_map is None

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        """Floats, with NaN where there are no data."""
        data = np.ma.getdata(pixels)
        if self.channel is not None:
            values = data[..., self.channel].astype(float)
        elif self.colour_map is not None:
            codes, where = np.unique(_codes(data[..., :3]), return_inverse=True)
            colours = np.transpose([codes >> 16, codes >> 8 & 255, codes & 255])
            values = self.colour_map.query(colours)[1].astype(float)[where].reshape(data.shape[:-1])
        else:
            values = np.zeros_like(data[..., 0], float)
            for index, weight in enumerate(_LUMA.values()):
                values += weight * data[..., index]
        if np.ma.is_masked(pixels):
            missing = np.ma.getmaskarray(pixels)
            if self.channel is not None:
                values[missing[..., self.channel]] = np.nan
            else:  # a byte has no value to spare: a true colour may hold the mark in one band
                rule = np.all if data.dtype == np.uint8 else np.any
                values[rule(missing[..., :3], axis=-1)] = np.nan
        if self.opaque is not None:
            values[data[..., -1] < self.opaque] = np.nan
        if data.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        return values


def choose_tone(
    name: str,
    samples: Sequence[np.ndarray],
    names: Sequence[str],
    channel: str | int | None,
    is_map: bool = False,
) -> Tone:
    """`samples` are the pixels that are kept and then, if that is more, the whole picture."""
    samples = [np.ma.getdata(sample) for sample in samples]
    has_alpha = names[-1] == "alpha"
    if channel is not None:
        tone = Tone(_chosen(name, names, channel))
    elif "red" not in names:
        last = len(names) - has_alpha - 1
        tone = Tone(0, notes=(f"channel 0 of 0 to {last} (--channel)",) if last else ())
    else:
        tone = next(filter(None, map(_colour_map, samples)), Tone())
    if not has_alpha or tone.channel == len(names) - 1:
        return tone

    alpha = samples[-1][..., -1]
    least, most = alpha.min(), alpha.max()
    if least == most and not is_map:
        return dataclasses.replace(tone, opaque=most)
    shown = samples[-1][..., :3] if tone.channel is None else samples[-1][..., [tone.channel]]
    if least < most and (shown == shown[0, 0]).all():
        return Tone(len(names) - 1, notes=("the picture is in its alpha channel",))
    # A cut-out is opaque or clear but for its rim; any other alpha is a picture of its own.
    if least == 0 < most and np.mean((alpha == 0) | (alpha == most)) > _CUT_OUT:
        return dataclasses.replace(tone, opaque=most)
    return dataclasses.replace(tone, opaque=float(np.finfo("f4").tiny)) if is_map else tone


def is_grey(pixels: np.ndarray) -> bool:
    """Whether red, green and blue are equal everywhere. A glance settles most pictures."""
    return all(
        np.array_equal(part[..., 0], part[..., other], equal_nan=pixels.dtype.kind == "f")
        for part in (_thinned(pixels), pixels)
        for other in (1, 2)
    )


def _chosen(name: str, names: Sequence[str], channel: str | int) -> int:
    wanted = str(channel).strip().lower().replace("gray", "grey")
    for index, candidate in enumerate(names):
        if wanted in (candidate, str(index)):
            return index
    raise unknown_name("--channel", str(channel), names, name)


def _codes(colours: np.ndarray) -> np.ndarray:
    return colours @ np.array([65536, 256, 1], np.int32)


def _thinned(pixels: np.ndarray) -> np.ndarray:
    """The colours of scattered pixels: an even stride could keep step with the pattern."""
    count = pixels.shape[0] * pixels.shape[1]
    places = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
    return pixels[*np.divmod(places, pixels.shape[1]), :3]


def _colour_map(pixels: np.ndarray) -> Tone | None:
    """The map behind a false-colour picture, whose brightness need not rise with its values."""
    if pixels.dtype != np.uint8:
        return None
    sample = _thinned(pixels)
    coloured = np.mean(np.ptp(sample, axis=1) > _LEAST_CHROMA)
    cubes = np.sort(np.unique(_codes(sample // _CUBE), return_counts=True)[1])
    if (
        coloured < _COLOURED_SHARE
        or np.unique(_codes(sample)).size < _FEWEST_COLOURS
        or cubes[-_MOST_CUBES:].sum() < _MATCHED_SHARE * len(sample)
    ):
        return None
    from matplotlib import colormaps

    for name in _COLOUR_MAPS:
        colours = colormaps[name](np.linspace(0, 1, 256), bytes=True)[:, :3].astype(float)
        gaps = np.square(sample[:_GLANCE, None] - colours).sum(axis=-1).min(axis=1)
        if np.median(gaps) > _MATCH**2:
            continue
        from scipy.spatial import KDTree  # slow to import

        tree = KDTree(colours)
        distance, index = tree.query(sample, distance_upper_bound=_MATCH)
        on_map = np.isfinite(distance)
        if on_map.mean() > _MATCHED_SHARE and np.ptp(index[on_map]) > _LEAST_SPAN:
            return Tone(None, tree, notes=(f"colours read as the {name} colour map (--channel)",))
    return None

"""One number a pixel, from the channels of a picture."""

from collections.abc import Sequence

import numpy as np

from jaxturing.errors import unknown_name

_LUMA = {"red": 0.299, "green": 0.587, "blue": 0.114}  # ITU-R BT.601
_COLOUR_MAPS = (
    "viridis", "plasma", "inferno", "magma", "cividis", "turbo", "jet", "rainbow", "coolwarm",
    "bwr", "seismic", "RdBu_r", "RdYlBu_r", "Spectral_r",
)  # fmt: skip
_CUT_OUT = 0.9  # of a cut-out's pixels are opaque or clear, and the rest are its rim

# Recognising a colour map. Colours and places on a map run from 0 to 255.
_SAMPLE = 60_000  # values, which show a picture's palette
_FEWEST_COLOURS = 16  # fewer may lie on a map by chance
_LEAST_CHROMA, _COLOURED_SHARE = 16, 0.2  # with fewer pixels this far from grey, it is grey
_MATCH = 3  # a colour this near the map is on it, allowing for rounding
_MATCHED_SHARE = 0.95  # of the pixels; the rest may be labels
_LEAST_SPAN = 64  # a quarter of the map: a shorter stretch fits a tinted photograph too


def channel_names(count: int, alpha: bool | None = None) -> tuple[str, ...]:
    """Names for the channels of a picture. By default a second or fourth one is alpha."""
    alpha = count in (2, 4) if alpha is None else alpha
    colours = count - alpha
    names = {1: ("grey",), 3: tuple(_LUMA)}.get(colours, tuple(map(str, range(colours))))
    return (*names, "alpha") if alpha else names


def to_values(
    name: str, pixels: np.ndarray, names: Sequence[str], channel: str | int | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Floats from pixels whose last axis holds the channels `names`, and what was assumed."""
    planes = dict(zip(names, np.moveaxis(pixels, -1, 0), strict=True))
    chosen = None if channel is None else _chosen(name, names, channel)
    if chosen == "alpha":
        return planes["alpha"].astype(float), ()
    alpha = planes.pop("alpha", None)
    notes: tuple[str, ...] = ()
    if chosen is not None or "red" not in planes:
        values = planes[chosen or names[0]].astype(float)
        if chosen is None and len(planes) > 1:
            notes = (f"channel 0 of 0 to {len(planes) - 1} (--channel)",)
    elif mapped := _undo_colour_map(pixels[..., :3]):
        values, notes = mapped[0], (f"colours read as the {mapped[1]} colour map (--channel)",)
    else:
        values = np.zeros(pixels.shape[:-1])
        for colour, weight in _LUMA.items():
            values += weight * planes[colour]

    if alpha is None or alpha.min() == alpha.max():
        return values, notes
    if values.min() == values.max():
        return alpha.astype(float), ("the picture is in its alpha channel",)
    # A cut-out is opaque or clear but for its rim; any other alpha is a picture of its own.
    clear, opaque = alpha == 0, alpha == alpha.max()
    if clear.any() and np.mean(clear | opaque) > _CUT_OUT:
        values[~opaque] = np.nan
        notes += (f"{1 - opaque.mean():.0%} of the pixels are transparent, and left out",)
    return values, notes


def _chosen(name: str, names: Sequence[str], channel: str | int) -> str:
    wanted = str(channel).strip().lower().replace("gray", "grey")
    for index, candidate in enumerate(names):
        if wanted in (candidate, str(index)):
            return candidate
    raise unknown_name("--channel", str(channel), names, name)


def _undo_colour_map(pixels: np.ndarray) -> tuple[np.ndarray, str] | None:
    """The values behind a false-colour picture: its brightness need not rise with them."""
    if pixels.dtype != np.uint8:
        return None
    sample = pixels.reshape(-1, 3)[:: max(1, pixels.size // _SAMPLE)]
    colours, counts = np.unique(sample, axis=0, return_counts=True)
    coloured = np.mean(np.ptp(sample, axis=1) > _LEAST_CHROMA)
    if len(colours) < _FEWEST_COLOURS or coloured < _COLOURED_SHARE:
        return None
    from matplotlib import colormaps
    from scipy.spatial import KDTree

    for map_name in _COLOUR_MAPS:
        tree = KDTree(colormaps[map_name](np.linspace(0, 1, 256), bytes=True)[:, :3])
        distance, index = tree.query(colours, distance_upper_bound=_MATCH)
        on_map = np.isfinite(distance)
        matched = counts[on_map].sum() > _MATCHED_SHARE * len(sample)
        if matched and np.ptp(index[on_map]) > _LEAST_SPAN:
            codes, where = np.unique(
                pixels @ np.array([65536, 256, 1], np.int32), return_inverse=True
            )
            nearest = tree.query(np.transpose([codes >> 16, codes >> 8 & 255, codes & 255]))[1]
            return nearest.astype(float)[where].reshape(pixels.shape[:-1]), map_name
    return None

"""Seeded photographs of known wavelength, and scenes that hold no pattern.

Each kind takes a random generator, and draws its own size, wavelength, angle and contrast.
Pictures are bytes, as (row, column) or (row, column, colour).
"""

import io
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage, spatial

Random = np.random.Generator
Shape = tuple[int, ...]
ROWS = math.sqrt(3) / 2  # between rows of a hexagonal lattice, over the distance between neighbours


class Scene(NamedTuple):
    picture: np.ndarray
    wavelength: float
    kinds: tuple[str, ...] = ()  # those that a reader would accept; any, if empty
    second: float | None = None  # another real scale, which must be reported too
    inside: np.ndarray | None = None  # where the pattern is, if not everywhere


def filtered_noise(rng: Random, shape: Shape, gain: Callable[..., np.ndarray]) -> np.ndarray:
    """Gaussian noise with a given amplitude spectrum, cut from a larger field: not periodic."""
    large = [fft.next_fast_len(2 * n) for n in shape]
    axes = [*map(fft.fftfreq, large[:-1]), fft.rfftfreq(large[-1])]
    frequency = np.sqrt(sum(axis**2 for axis in np.ix_(*axes)))
    frequency.flat[0] = frequency.flat[1]
    noise = fft.irfftn(fft.rfftn(rng.normal(size=large)) * gain(frequency), large)
    noise = noise[tuple(map(slice, shape))]
    return (noise - noise.mean()) / noise.std()


def red(rng: Random, shape: Shape) -> np.ndarray:
    exponent = rng.uniform(2, 3.6)
    return filtered_noise(rng, shape, lambda f: f ** (-exponent / 2))


def _smooth(rng: Random, shape: Shape, width: float | tuple[float, ...]) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return noise / noise.std()


def _frame(rng: Random, shortest: float = 300, longest: float = 560) -> Shape:
    side = rng.uniform(shortest, longest)
    return tuple(rng.permutation([int(side), int(side * rng.uniform(1, 1.5))]).tolist())


def _turned(shape: Shape, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates across and along some direction, from the middle of the frame."""
    y, x = (index - n / 2 for index, n in zip(np.indices(shape), shape, strict=True))
    return x * math.cos(angle) + y * math.sin(angle), y * math.cos(angle) - x * math.sin(angle)


def _angle(rng: Random) -> float:
    """Photographers square a picture up as often as not."""
    return rng.uniform(0, np.pi) if rng.uniform() < 0.6 else rng.integers(2) * np.pi / 2


def _exposed(rng: Random, values: np.ndarray, noise: float = 4) -> np.ndarray:
    values = values + rng.uniform(0.25, 1) * noise * rng.normal(size=values.shape)
    return np.rint(values.clip(0, 255)).astype(np.uint8)


def _toned(rng: Random, values: np.ndarray, least: float = 50) -> np.ndarray:
    """Values from 0 to 1, at some contrast and of either sign."""
    return 128 + rng.choice([-1, 1]) * rng.uniform(least, 220) * (values - 0.5)


def lattice(rng: Random, shape: Shape, rows: float, jitter: float) -> np.ndarray:
    reach = int(math.hypot(*shape) / rows) + 3
    i, j = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1)
    points = (
        (i + j % 2 / 2) / ROWS + 1j * j + jitter / ROWS * rng.normal(size=(i.size, 2)) @ [1, 1j]
    )
    points = (points + rng.uniform(size=2) @ [1, 1j]) * rows * np.exp(1j * rng.uniform(0, np.pi))
    return np.c_[points.real, points.imag]


def _nearest(points: np.ndarray, shape: Shape, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
    return spatial.KDTree(points).query(np.moveaxis(np.indices(shape), 0, -1), count)


def _coat(rng: Random, shape: Shape, wavelength: float) -> np.ndarray:
    """Spots, wavy stripes or a labyrinth, from 0 to 1."""
    family = rng.integers(3)
    if family == 0:
        distance = _nearest(lattice(rng, shape, wavelength, rng.uniform(0.05, 0.15)), shape)[0]
        return np.clip(rng.uniform(0.22, 0.36) * wavelength - distance, -1, 1) / 2 + 0.5
    if family == 1:
        across = _turned(shape, _angle(rng))[0] / wavelength
        field = np.cos(2 * np.pi * (across + 0.25 * _smooth(rng, shape, 2 * wavelength)))
    else:
        field = filtered_noise(rng, shape, lambda f: np.exp(-(((f * wavelength - 1) / 0.15) ** 2)))
    return np.tanh(2.5 * field) / 2 + 0.5


def _broken(rng: Random) -> tuple[np.ndarray, float]:
    shape = _frame(rng, 380)
    wavelength = min(shape) / rng.uniform(8, 15)
    across, along = _turned(shape, _angle(rng))
    length = int(math.hypot(*shape)) + 2
    lines = (int(length / wavelength) + 6, length)
    wander = rng.uniform(0.12, 0.26) * _smooth(rng, lines, (0, rng.uniform(0.35, 0.9) * wavelength))
    present = _smooth(rng, lines, (0, rng.uniform(0.2, 0.5) * wavelength)) > rng.uniform(-1, -0.3)
    width = rng.uniform(0.17, 0.3) * (1 + 0.15 * _smooth(rng, lines, (0, 2)))
    place, row = across / wavelength + lines[0] // 2, (along + length / 2).astype(int)
    bands = np.zeros(shape, bool)
    for band in (np.rint(place).astype(int) + step for step in (-1, 0, 1)):
        near = np.abs(place - band - wander[band, row]) < width[band, row] / 2
        bands |= near & present[band, row]
    return ndimage.gaussian_filter(1.0 * bands, 1), wavelength


def broken_bands(rng: Random) -> Scene:
    bands, wavelength = _broken(rng)
    return Scene(_exposed(rng, _toned(rng, bands)), wavelength, ("stripes",))


def grainy_bands(rng: Random) -> Scene:
    bands, wavelength = _broken(rng)
    size = rng.uniform(3, wavelength / 5)
    grain = filtered_noise(rng, bands.shape, lambda f: np.exp(-(((f * size - 1) / 0.3) ** 2)))
    picture = _toned(rng, 0.15 + 0.7 * bands + rng.uniform(0.03, 0.2) * grain)
    return Scene(_exposed(rng, picture), wavelength, ("stripes",))


def triad_bands(rng: Random) -> Scene:
    """Two broad colours with a narrow third between them, as on a coral snake."""
    shape = _frame(rng, 200)
    wavelength = min(shape) / rng.uniform(4, 12)
    narrow, first = rng.uniform(0.08, 0.16), rng.uniform(0.35, 0.52)
    edges = np.cumsum([first, narrow, 1 - first - 2 * narrow])
    colours = np.array([rng.uniform(0, 1, 3) * [255, 80, 255], rng.uniform(190, 255, 3), [0] * 3])
    colours[0, rng.choice([0, 2])] = rng.uniform(150, 255)
    band = np.searchsorted(edges, _turned(shape, _angle(rng))[0] / wavelength % 1)
    picture = ndimage.gaussian_filter(colours[[0, 1, 2, 1]][band], (0.7, 0.7, 0))
    return Scene(_exposed(rng, rng.uniform(0.5, 1) * picture), wavelength, ("stripes",))


def ruled_lines(rng: Random) -> Scene:
    shape = _frame(rng)
    wavelength, angle = min(shape) / rng.uniform(5, 16), rng.uniform(0, np.pi)
    wave = np.cos(2 * np.pi * _turned(shape, angle)[0] / wavelength)
    picture, ink = 70 + rng.uniform(8, 40) * wave, rng.uniform(170, 255)
    pitch, width = rng.uniform(10, 40), rng.uniform(1, 2.5)
    for across in _turned(shape, _angle(rng))[: rng.choice([1, 1, 2])]:
        cover = np.clip(width / 2 + 0.5 - np.abs(across % pitch - pitch / 2), 0, 1)
        picture += cover * (ink - picture)
    picture = picture if rng.uniform() < 0.5 else 255 - picture
    return Scene(_exposed(rng, picture), wavelength, ("stripes",))


def bright_debris(rng: Random) -> Scene:
    shape = _frame(rng)
    radius = rng.uniform(0.33, 0.5) * min(shape)
    wavelength = radius / rng.uniform(3.3, 7)
    points = lattice(rng, shape, wavelength, rng.uniform(0.04, 0.12))
    points = points[np.linalg.norm(points - np.divide(shape, 2), axis=1) < radius]
    distance, which = _nearest(points, shape)
    spots = np.exp(-((distance / (rng.uniform(0.1, 0.2) * wavelength)) ** 2) / 2)
    picture = 8 + rng.uniform(15, 50) * rng.uniform(0.3, 1, len(points))[which] * spots
    centre = rng.uniform(0.15, 0.85, 2) * shape
    for _ in range(rng.integers(2, 6)):
        centre = centre + 0.04 * min(shape) * rng.normal(size=2)
        far = np.hypot(*(index - c for index, c in zip(np.indices(shape), centre, strict=True)))
        picture += 300 * np.exp(-((far / (rng.uniform(0.02, 0.035) * min(shape))) ** 2) / 2)
    return Scene(_exposed(rng, picture, 2), wavelength, ("spots",))


def _surroundings(rng: Random, shape: Shape) -> np.ndarray:
    if rng.uniform() < 0.5:
        return 128 + rng.uniform(20, 50) * red(rng, shape)
    return _objects(rng, shape).mean(axis=2)


def patterned_flank(rng: Random) -> Scene:
    """A fifth to two fifths of a cluttered frame: a strip along one side, or an ellipse."""
    shape, share = _frame(rng), rng.uniform(0.2, 0.4)
    if rng.uniform() < 0.5:
        axis = int(np.argmax(shape))
        inside = np.indices(shape)[axis] < share * shape[axis]
        inside, width = (np.flip(inside) if rng.uniform() < 0.5 else inside), share * shape[axis]
    else:
        across, along = _turned(shape, rng.uniform(0, np.pi))
        aspect = rng.uniform(1, 2)
        width = 2 * math.sqrt(share * math.prod(shape) / np.pi / aspect)
        shift = rng.uniform(-0.15, 0.15, 2) * min(shape)
        inside = np.hypot(across - shift[0], (along - shift[1]) / aspect) < width / 2
    wavelength = max(width / rng.uniform(5, 14), 7)
    coat = rng.uniform(60, 190) + rng.choice([-1, 1]) * rng.uniform(40, 120) * (
        _coat(rng, shape, wavelength) - 0.5
    )
    picture = np.where(inside, coat, _surroundings(rng, shape))
    return Scene(_exposed(rng, picture), wavelength, inside=inside)


def curved_body(rng: Random) -> Scene:
    """Bands across a bent, shaded body. They turn with it, and widen towards one end."""
    shape = _frame(rng, 380)
    across, along = _turned(shape, rng.uniform(0, 2 * np.pi))
    radius, half_width = rng.uniform(0.4, 0.6) * min(shape), rng.uniform(0.11, 0.16) * min(shape)
    off_axis = (np.hypot(across + 0.7 * radius, along) - radius) / half_width
    arc = np.arctan2(along, across + 0.7 * radius)
    inside = (np.abs(off_axis) < 1) & (np.abs(arc) < 1.3)
    middle, growth = half_width / rng.uniform(1.5, 4), rng.uniform(0.02, 0.15)
    local = middle * np.exp(growth * arc) * (1 + off_axis * half_width / radius)
    bands = np.tanh(3 * np.cos(2 * np.pi * radius / middle * np.expm1(-growth * arc) / growth))
    shade = 0.5 + 0.5 * np.sqrt(np.maximum(1 - off_axis**2, 0))
    body = shade * (130 + rng.uniform(30, 110) * bands)
    picture = np.where(inside, body, _surroundings(rng, shape))
    wavelength = float(np.median(local[inside]))
    return Scene(_exposed(rng, picture), wavelength, ("stripes",), inside=inside)


def few_cells(rng: Random) -> Scene:
    """Dark cells between light walls, as on a giraffe: about five by three."""
    wavelength = rng.uniform(24, 70)
    shape = tuple(rng.permutation(wavelength * rng.uniform([2.8, 4.8], [3.6, 6])).astype(int))
    jitter = rng.uniform(0.06, 0.15)
    if rng.uniform() < 0.5:
        points = lattice(rng, shape, wavelength, jitter)
    else:
        square = np.mgrid[-2:9, -2:9].reshape(2, -1).T + rng.uniform(size=2)
        points = wavelength * (square + jitter * rng.normal(size=square.shape))
    wall = np.diff(_nearest(points, shape, 2)[0])[..., 0] < rng.uniform(0.1, 0.25) * wavelength
    walls = ndimage.gaussian_filter(1.0 * wall, 1) * (1 + 0.2 * _smooth(rng, shape, wavelength / 3))
    picture = _toned(rng, 0.1 + 0.7 * walls + 0.03 * _smooth(rng, shape, wavelength / 8))
    return Scene(_exposed(rng, picture), wavelength, ("spots", "holes"))


def striated_fibres(rng: Random) -> Scene:
    shape = _frame(rng, 240, 480)
    wavelength = min(shape) / rng.uniform(12, 35)
    across, along = _turned(shape, _angle(rng))
    edges = np.cumsum(rng.uniform(0.9, 2.8, 200) * wavelength) - math.hypot(*shape)
    fibre = np.searchsorted(edges, across)
    within = across - edges[fibre - 1]
    phase = (along + rng.normal(0, 0.1, 200)[fibre] * within) / wavelength
    phase += rng.uniform(size=200)[fibre]
    lines = np.exp(rng.uniform(1, 5) * (np.cos(2 * np.pi * phase) - 1))
    lines *= within > rng.uniform(0.2, 0.6) * wavelength
    picture = _toned(rng, ndimage.gaussian_filter(lines, 0.7))
    return Scene(_exposed(rng, picture), wavelength, ("stripes",))


def glare(rng: Random) -> Scene:
    shape = _frame(rng)
    wavelength = min(shape) / rng.uniform(7, 30)
    picture = 70 + rng.uniform(15, 60) * _coat(rng, shape, wavelength) + 8 * red(rng, shape)
    for _ in range(rng.integers(1, 5)):
        across, along = _turned(shape, rng.uniform(0, np.pi)) / np.float64(min(shape))
        (x, y), (wide, long) = rng.uniform(-0.4, 0.4, 2), rng.uniform([0.02, 0.05], [0.08, 0.25])
        picture += 500 * np.exp(-(((across - x) / wide) ** 2) - ((along - y) / long) ** 2)
    return Scene(_exposed(rng, picture), wavelength)


def labelled_dish(rng: Random) -> Scene:
    """A faint pattern in a disc on a plain ground, with a caption and a scale bar."""
    shape = _frame(rng, 220, 480)
    radius = rng.uniform(0.32, 0.48) * min(shape)
    wavelength = max(radius / rng.uniform(3.5, 10), 6)
    inside, ground = np.hypot(*_turned(shape, 0)) < radius, rng.choice([0, 255])
    coat = 110 + rng.uniform(20, 80) * _coat(rng, shape, wavelength)
    page = Image.fromarray(_exposed(rng, np.where(inside, coat, ground)))
    draw, size, ink = ImageDraw.Draw(page), min(shape) * rng.uniform(0.05, 0.09), int(255 - ground)
    font = ImageFont.load_default(size)
    draw.text((5, 5), f"t = {rng.uniform(0, 99):.2f} hours, sample {rng.integers(99)}", ink, font)
    draw.rectangle((10, shape[0] - size / 2 - 8, 10 + radius / 1.5, shape[0] - 8), ink)
    draw.text((10, shape[0] - 2 * size - 8), "500 um", ink, font)
    return Scene(np.asarray(page), wavelength, inside=inside)


def colour_only(rng: Random) -> Scene:
    """Two hues of one brightness, under shadows."""
    shape = _frame(rng)
    wavelength = min(shape) / rng.uniform(7, 30)
    hue = np.cross([0.299, 0.587, 0.114], rng.normal(size=3))
    coat = (_coat(rng, shape, wavelength) - 0.5)[..., None] * hue / np.linalg.norm(hue)
    light = np.exp(rng.uniform(0.05, 0.25) * red(rng, shape))[..., None]
    picture = light * (rng.uniform(90, 140, 3) + rng.uniform(25, 100) * coat)
    return Scene(_exposed(rng, picture), wavelength)


def two_scales(rng: Random) -> Scene:
    shape = _frame(rng, 380)
    long = min(shape) / rng.uniform(7, 12)
    short = long / rng.uniform(3.3, 6)
    both = _coat(rng, shape, long) + rng.uniform(0.5, 1) * _coat(rng, shape, short)
    return Scene(_exposed(rng, _toned(rng, both / 2)), long, second=short)


def _objects(rng: Random, shape: Shape) -> np.ndarray:
    """Overlapping ellipses, boxes and sticks of all sizes: the dead leaves model of a scene."""
    page = Image.new("RGB", shape[::-1], tuple(rng.integers(60, 200, 3)))
    draw = ImageDraw.Draw(page)
    count = int(math.exp(rng.uniform(math.log(8), math.log(600))))
    for size in np.sort(0.6 * min(shape) * rng.uniform(1, count, count) ** -0.5)[::-1]:
        centre = rng.uniform(size=2) * shape[::-1]
        half = size * rng.uniform(0.3, 1, 2)
        colour = tuple((rng.uniform(30, 225) + rng.normal(0, 20, 3)).clip(0, 255).astype(int))
        if (form := rng.integers(3)) < 2:
            (draw.ellipse, draw.rectangle)[form]([*(centre - half), *(centre + half)], colour)
        else:
            end = centre + 3 * size * rng.normal(size=2)
            draw.line([*centre, *end], colour, int(size / 8) + 1)
    blur = rng.uniform(0.5, 2)
    picture = ndimage.gaussian_filter(np.asarray(page, float), (blur, blur, 0))
    return picture + rng.uniform(2, 20) * red(rng, shape)[..., None]


def cluttered_scene(rng: Random) -> np.ndarray:
    saved = io.BytesIO()
    picture = Image.fromarray(_exposed(rng, _objects(rng, _frame(rng, 200))))
    picture.save(saved, "JPEG", quality=int(rng.integers(60, 98)))
    return np.asarray(Image.open(saved))


def streaky_noise(rng: Random) -> np.ndarray:
    shape, width = _frame(rng, 120), rng.uniform(0.7, 4)
    side = int(math.hypot(*shape)) + 4
    streaks = _smooth(rng, (side, side), (width, width * rng.uniform(3, 20)))
    places = np.array(_turned(shape, _angle(rng))) + side / 2
    return _exposed(rng, 128 + 30 * ndimage.map_coordinates(streaks, places))


def scattered_objects(rng: Random) -> np.ndarray:
    """A few discs and boxes on a plain ground. Each has rings in its spectrum."""
    shape = _frame(rng, 150, 450)
    page = Image.new("L", shape, int(rng.integers(255)))
    draw = ImageDraw.Draw(page)
    for _ in range(rng.integers(1, 6)):
        centre = rng.uniform(0.1, 0.9, 2) * shape
        half = min(shape) * rng.uniform(0.04, 0.3) * np.array([1, min(rng.uniform(0.3, 1.7), 1)])
        form = draw.ellipse if rng.uniform() < 0.6 else draw.rectangle
        form([*(centre - half), *(centre + half)], int(rng.integers(255)))
    return _exposed(rng, ndimage.gaussian_filter(np.array(page, float), rng.uniform(0.3, 1.5)), 2)


def plain_coat(rng: Random) -> Scene:
    side = 2 * int(rng.integers(48, 130))
    wavelength = side / rng.uniform(6, 14)
    return Scene(_exposed(rng, _toned(rng, _coat(rng, (side, side), wavelength))), wavelength)


PATTERNS = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        broken_bands, grainy_bands, triad_bands, ruled_lines, bright_debris, patterned_flank,
        curved_body, few_cells, striated_fibres, glare, labelled_dish, colour_only, two_scales,
    )
}  # fmt: skip
NO_PATTERN: dict[str, Callable[[Random], np.ndarray]] = {
    "white noise": lambda rng: _exposed(rng, 128 + 30 * rng.normal(size=_frame(rng, 100))),
    "red noise": lambda rng: _exposed(rng, 128 + 35 * red(rng, _frame(rng, 100))),
    "streaky noise": streaky_noise,
    "cluttered scene": cluttered_scene,
    "scattered objects": scattered_objects,
}

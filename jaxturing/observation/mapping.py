"""The wavelength and direction of a pattern from place to place, computed in tiles."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from jaxturing.errors import InputError, JaxturingWarning
from jaxturing.numerics.threads import one_blas_thread
from jaxturing.observation import local
from jaxturing.observation.data import Observation, Tiles
from jaxturing.observation.fields import measure_field
from jaxturing.observation.map_result import WavelengthMap
from jaxturing.observation.resampling import block_means, resized
from jaxturing.observation.result import Measurement, NoPatternError
from jaxturing.observation.views import Limits, View
from jaxturing.progress import progress_bar

MOST_WHOLE = 2**24  # values: a larger raster is never in memory at once
_MOST_READ = 2**22  # values at a time

# Finding the pattern of a larger raster.
_OVERVIEW = 2048  # points a side of its smaller copy
_SAMPLES, _SAMPLE_SIDE = 4, 640  # parts along each axis that are measured at full size; points

# The map's cells.
_CELL = (0.5, 2)  # wavelengths: their side, in a small picture and in a large one
_USUAL_CELLS, _MOST_CELLS = 256**2, 2048**2
_TILE_CELLS, _TILE_POINTS = 160, 1600  # the most along a tile's side

# The wavelengths that are tried.
_SPAN = 2**1.5  # times shorter and longer than the pattern's own
_FINEST, _POINTS_PER_PERIOD = 3, 8  # points in the shortest: at least, and after averaging blocks
_PREFERENCE = 0.4  # of evidence, for each octave nearer the pattern's own: it keeps harmonics out

_NEEDED = (0.45, 1.1)  # of evidence: half of the map's strongest, within these limits
_STRONGEST = 90  # the percentile that stands for that
_SMALLEST_PATCH = 16  # squared wavelengths: noise leaves smaller ones
_ALIGNED = 0.5  # the nematic order of waves that have a direction
_SPACING_POINTS = 9  # along each axis, at which the ground's scale is taken


def map_of(
    tiles: Tiles, whole: Measurement | None, within: Limits, show_progress: bool
) -> WavelengthMap:
    """The map around the wavelength of the `whole`, or else around that of some samples."""
    if whole is None:
        guide, picture = _from_samples(tiles, within, show_progress)
    else:
        guide, picture = whole, np.asarray(whole.field)
        tiles = dataclasses.replace(tiles, read=lambda x, y: picture[x, y])  # perhaps in a hue
    sides = np.multiply(tiles.shape, tiles.spacing)
    side = np.clip(math.sqrt(sides.prod() / _USUAL_CELLS), *np.multiply(_CELL, guide.wavelength))
    side = max(side, math.sqrt(sides.prod() / _MOST_CELLS))
    grid = np.maximum(np.rint(sides / side), 1).astype(int)
    shortest, longest = within or (0, math.inf)
    shortest = max(shortest, guide.wavelength / _SPAN)
    limits = max(shortest, _FINEST * min(tiles.spacing)), min(longest, guide.wavelength * _SPAN)

    layers = np.full((4, *grid), np.nan, np.float32)
    boxes, variance = list(_boxes(tiles, grid, limits)), _held(guide)
    with one_blas_thread(), progress_bar("mapping", len(boxes), show_progress) as advance:
        for done, (core, padded, block) in enumerate(boxes, 1):
            values, spacing = _read_cells(tiles, grid, padded, block)
            cells = [along.stop - along.start for along in padded]
            found = _tile(View(values, spacing), cells, guide.wavelength, variance, limits)
            pairs = zip(core, padded, strict=True)
            layers[:, *core] = found[
                :, *(slice(c.start - p.start, c.stop - p.start) for c, p in pairs)
            ]
            advance(done)

    wavelength, orientation = _on_the_ground(tiles, *layers[1:])
    empty = ~_patterned(layers[0], side / wavelength)
    wavelength[empty] = orientation[empty] = np.nan
    if np.isnan(wavelength).all():
        raise NoPatternError(
            f"{tiles.source} has a wavelength of {guide} as a whole, but no part of it is regular "
            "enough to map. Measure it without --map, or in large parts with --crop.",
            guide.observation,
            guide._curves,
        )
    if whole is None:
        guide = _summed_up(tiles, guide, wavelength)
    return WavelengthMap(wavelength, orientation, guide, tiles.shape, tiles.placement, picture)


def _held(result: Measurement) -> float:
    """The variance of the main peak's waves."""
    field = np.asarray(result.field)
    part = field if result.region is None else field[result.region]
    return result.peaks[0].variance * float(np.nanvar(part.ravel()[:: part.size // 2**18 | 1]))


def _from_samples(
    tiles: Tiles, within: Limits, show_progress: bool
) -> tuple[Measurement, np.ndarray]:
    """The pattern of a smaller copy, or of some parts at full size; and that copy."""
    block = math.ceil(math.sqrt(math.prod(tiles.shape)) / _OVERVIEW)
    across, up = (
        np.linspace(0, n, _SAMPLES, endpoint=False) + n / _SAMPLES / 2 for n in tiles.shape
    )
    found: list[Measurement] = []
    with progress_bar("looking for the pattern", 1 + _SAMPLES**2, show_progress) as advance:
        overview = _read(tiles, tuple(slice(0, n) for n in tiles.shape), block)
        for done, (y, x) in enumerate(itertools.product(up[::-1], across), 1):
            advance(done)
            box = (
                slice(max(int(c) - _SAMPLE_SIDE // 2, 0), int(c) + _SAMPLE_SIDE // 2)
                for c in (x, y)
            )
            try:
                found.append(_measured(tiles, tiles.read(*box), tiles.spacing_at(x, y), within))
            except (NoPatternError, InputError):  # the part may have no data
                continue
    found.sort(key=lambda result: result.wavelength)
    held = np.cumsum([_held(result) for result in found]) / _SAMPLES**2
    fine = found[np.searchsorted(held, held[-1] / 2)] if found else None
    try:
        spacing = np.multiply(tiles.spacing, tiles.shape) / overview.shape
        coarse = _measured(tiles, overview, tuple(spacing.tolist()), within)
    except NoPatternError:
        if fine is None:
            raise
        return fine, overview
    # The finer pattern may be the grain of the coarser, and the coarser an alias of the finer.
    if fine is None or _held(coarse) * coarse.wavelength > held[-1] * fine.wavelength:
        return coarse, overview
    return fine, overview


def _measured(
    tiles: Tiles, values: np.ndarray, spacing: tuple[float, ...], within: Limits
) -> Measurement:
    seen = Observation(tiles.source, "grid", tiles.unit, values[None], spacing, notes=tiles.notes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxturingWarning)  # they would be about the sample
        return measure_field(seen, values, within)


def _summed_up(tiles: Tiles, sample: Measurement, wavelength: np.ndarray) -> Measurement:
    low, median, high = np.nanpercentile(wavelength, (25, 50, 75)).tolist()
    error = max(sample.uncertainty, (high - low) / 4)
    note = "the wavelength is the map's median; the kind and the peaks are those of a sample"
    seen = dataclasses.replace(
        sample.observation, spacing=tiles.spacing, notes=(*tiles.notes, note)
    )
    main = dataclasses.replace(sample.peaks[0], wavelength=median, uncertainty=error)
    return dataclasses.replace(
        sample,
        observation=seen,
        wavelength=median,
        uncertainty=error,
        peaks=(main, *sample.peaks[1:]),
        spot_spacing=sample.spot_spacing and sample.spot_spacing * median / sample.wavelength,
        periods=math.sqrt(math.prod(tiles.shape) * math.prod(tiles.spacing)) / median,
        region=None,
    )


def _boxes(
    tiles: Tiles, grid: np.ndarray, limits: tuple[float, float]
) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...], int]]:
    """Each tile's cells; those with their margin; and the side of the blocks to average."""
    block = max(int(limits[0] / max(tiles.spacing) / _POINTS_PER_PERIOD), 1)
    points = np.divide(tiles.shape, grid)
    margins = np.ceil(local.REACH * limits[1] / (points * tiles.spacing)).astype(int) + 1
    most = np.clip(_TILE_POINTS * block / points, 1, _TILE_CELLS)
    across, up = (
        [
            (slice(start, end), slice(max(start - margin, 0), min(end + margin, cells)))
            for start, end in itertools.pairwise(
                np.linspace(0, cells, math.ceil(cells / size) + 1).astype(int).tolist()
            )
        ]
        for cells, size, margin in zip(grid.tolist(), most, margins.tolist(), strict=True)
    )
    for y, x in itertools.product(up[::-1], across):  # files are stored from the top down
        yield (x[0], y[0]), (x[1], y[1]), block


def _read_cells(
    tiles: Tiles, grid: np.ndarray, cells: tuple[slice, ...], block: int
) -> tuple[np.ndarray, tuple[float, ...]]:
    ends = np.rint([(c.start, c.stop) for c in cells] * np.divide(tiles.shape, grid)[:, None])
    values = _read(tiles, tuple(slice(int(start), int(end)) for start, end in ends), block)
    return values, tuple((np.multiply(tiles.spacing, block)).tolist())


def _read(tiles: Tiles, box: tuple[slice, ...], block: int) -> np.ndarray:
    """The means of blocks, read a few rows of blocks at a time."""
    x, y = box
    rows = block * max(_MOST_READ // (block * (x.stop - x.start)), 1)
    strips = [
        block_means(tiles.read(x, slice(start, min(start + rows, y.stop))), block)
        for start in reversed(range(y.start, y.stop, rows))
    ]
    return np.concatenate(strips[::-1], axis=1)


def _tile(
    view: View, cells: list[int], guide: float, variance: float, limits: tuple[float, float]
) -> np.ndarray:
    """In each cell: the evidence, the frequency, and the two parts of the waves' nematic order."""
    layers = np.full((4, *cells), np.nan)
    scales = list(local.scales(view, cells, variance, limits))
    if not scales:
        return layers
    merit = [s.evidence - _PREFERENCE * abs(math.log2(s.wavelength / guide)) for s in scales]
    best, observed = np.argmax(merit, axis=0), resized(view.valid, cells) > 0.5
    for index, scale in enumerate(scales):
        if (chosen := (best == index) & observed & (merit[index] > _NEEDED[0])).any():
            frequency, order = local.local_waves(scale, chosen)
            layers[:, chosen] = scale.evidence[chosen], frequency, order.real, order.imag
    return layers


def _patterned(evidence: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Where the evidence is strong over some area. Each cell spans so many `periods`."""
    if np.isnan(evidence).all():
        return np.zeros(evidence.shape, bool)
    needed = np.clip(np.nanpercentile(evidence, _STRONGEST) / 2, *_NEEDED)
    labels, _ = ndimage.label(evidence > needed)
    areas = np.bincount(labels.ravel(), np.nan_to_num(periods.ravel()) ** 2)
    return (labels > 0) & (areas[labels] >= min(_SMALLEST_PATCH, areas.sum() / 2))


def _on_the_ground(
    tiles: Tiles, frequency: np.ndarray, real: np.ndarray, imaginary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The wavelength and orientation, with each cell's own scale in place of the middle's."""
    order = real + 1j * imaginary
    stretch = _stretches(tiles.spacing_at, tiles, frequency.shape)
    # The mean squares of the waves' two components follow from their order.
    squared = (1 + real) / stretch[0] ** 2 + (1 - real) / stretch[1] ** 2
    normal = np.angle(order) / 2
    normal = np.arctan2(np.sin(normal) / stretch[1], np.cos(normal) / stretch[0])
    orientation = np.where(np.abs(order) >= _ALIGNED, (np.degrees(normal) + 90) % 180, np.nan)
    return 1 / (frequency * np.sqrt(squared / 2)), orientation


def _stretches(
    spacing_at: Callable[[float, float], tuple[float, ...]], tiles: Tiles, grid: tuple[int, ...]
) -> list[np.ndarray]:
    """The sides of each cell's pixels, over those of the middle pixel."""
    from scipy.interpolate import RectBivariateSpline

    knots = [np.linspace(0, n - 1, _SPACING_POINTS) for n in tiles.shape]
    sides = np.array([[spacing_at(x, y) for y in knots[1]] for x in knots[0]]) / tiles.spacing
    centres = [(np.arange(g) + 0.5) * n / g - 0.5 for g, n in zip(grid, tiles.shape, strict=True)]
    return [RectBivariateSpline(*knots, sides[..., axis])(*centres) for axis in range(2)]

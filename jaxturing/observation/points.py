"""Measuring a set of points, through its structure factor."""

import dataclasses
import math

import numpy as np
from PIL import Image, ImageDraw
from scipy import spatial, special

from jaxturing.errors import InputError
from jaxturing.observation.background import fit_backgrounds
from jaxturing.observation.data import Observation
from jaxturing.observation.features import as_sigmas
from jaxturing.observation.fields import HEXAGON_SPACING, from_candidates
from jaxturing.observation.locate import Candidate, Location
from jaxturing.observation.peaks import ring_peaks, smoothed
from jaxturing.observation.periodogram import Periodogram, Rings, taper
from jaxturing.observation.result import Measurement
from jaxturing.observation.views import Limits, main_within

_FEWEST_POINTS = 20  # fewer span too few periods
_CELLS_PER_SPACING = 12  # of the density's grid: it then resolves several harmonics
_FEWEST_CELLS, _MOST_CELLS = 4, 4000  # along an axis: enough to taper, and few enough for memory
_FINEST = 0.6  # of the points' spacing: a lattice's peaks go on without end, as harmonics
_LEAST_HEIGHT = 2  # of a peak in S: a mosaic's weaker one wanders at random, and misleads

# A mosaic: points that keep their distance, with no sharp peak.
_FEWEST_TILES, _MOST_TILES = 5, 20_000  # enough for a median, and few enough to tile quickly
_EVEN_BAND = (0.15, 0.65)  # of its frequency: where S lies below the 1 of random points
_EVEN_SIGMAS = 3.0  # by which it must lie below
_PEAK_REACH, _PEAK_SMOOTHING = 1.3, 0.15  # a ratio of frequencies, and a width in their logarithm


def measure_points(observation: Observation, points: np.ndarray, within: Limits) -> Measurement:
    name = observation.source
    points = np.unique(points, axis=0)
    if len(points) < _FEWEST_POINTS:
        raise InputError(
            f"{name} has {len(points)} distinct points. Give at least {_FEWEST_POINTS}; check any "
            "--crop or --where."
        )
    points = points - points.min(axis=0)
    try:
        hull = spatial.ConvexHull(points)
    except spatial.QhullError:
        raise InputError(
            f"the points of {name} lie on one line. Give the gaps between them, with --layout list."
        ) from None
    spacing = math.sqrt(hull.volume / len(points))
    cell = max(spacing / _CELLS_PER_SPACING, points.max() / _MOST_CELLS)
    spectrum = _structure_factor(points / cell, hull.vertices, cell)
    rings = spectrum.rings
    # Random points have a structure factor of 1, less what sharing them among cells blurs away.
    random = np.sinc(rings.frequency * cell / spectrum.side) ** 4
    background = np.maximum(fit_backgrounds([rings])[0], random)
    finest = spectrum.side / (_FINEST * spacing)
    candidates = [
        peak
        for peak in ring_peaks(spectrum, rings, background)
        if peak.significant
        and peak.location.frequency < finest
        and _height(rings, peak) > _LEAST_HEIGHT
    ]

    if not candidates and (mosaic := _mosaic(points, hull, spectrum)):
        candidates = [mosaic]
        note = "evenly spread without a sharp peak: measured by the area that each point holds"
        observation = dataclasses.replace(observation, notes=(*observation.notes, note))
    main = main_within(candidates, within)
    result = from_candidates(observation, spectrum, background, candidates, main, within)
    assert main is not None
    hexagonal = not main.location.square and main.location.orientation is None
    return dataclasses.replace(
        result, spot_spacing=HEXAGON_SPACING * result.wavelength if hexagonal else None
    )


def _structure_factor(points: np.ndarray, corners: np.ndarray, cell: float) -> Periodogram:
    """The spectrum of the points' density inside their hull. Coordinates count cells."""
    shape = [int(n) + 2 for n in np.maximum(points.max(axis=0), _FEWEST_CELLS)]
    density = np.zeros(shape)
    index = points.astype(int)
    for offset in np.ndindex(2, 2):
        np.add.at(
            density, tuple((index + offset).T), np.prod(1 - abs(points - index - offset), axis=1)
        )
    outline = Image.new("1", shape)
    ImageDraw.Draw(outline).polygon([tuple(p) for p in np.rint(points[corners]).tolist()], fill=1)
    inside = np.asarray(outline).T
    across, along = (taper(n)[0] ** 2 for n in shape)
    total = across @ density @ along
    density -= inside * (total / (across @ inside @ along))
    density /= math.sqrt(total / (across.sum() * along.sum()))
    return Periodogram(density, (cell, cell), float(inside.mean()))


def _height(rings: Rings, peak: Candidate) -> float:
    return float(rings.power[_between(rings, peak.low, peak.high)].max())


def _between(rings: Rings, low: float, high: float) -> np.ndarray:
    return (rings.frequency > low) & (rings.frequency < high)


def _mosaic(
    points: np.ndarray, hull: spatial.ConvexHull, spectrum: Periodogram
) -> Candidate | None:
    """The scale of points that keep their distance; None if they are no more even than chance.

    The peak of such a mosaic is low and wide, and its top moves by a tenth from patch to patch.
    The rows of a hexagonal lattice of the same density are a steadier measure of it.
    """
    areas = _tile_areas(points, hull)
    if areas.size < _FEWEST_TILES:
        return None
    frequency = spectrum.side / math.sqrt(np.median(areas) / HEXAGON_SPACING)
    rings = spectrum.rings
    slow = _between(rings, *np.multiply(_EVEN_BAND, frequency))
    modes = rings.independent[slow].sum()
    chance = special.gammainc(modes, rings.independent[slow] @ rings.power[slow])
    sigmas = as_sigmas(chance) if modes else 0.0
    if not sigmas >= _EVEN_SIGMAS:
        return None

    low, high = frequency / _PEAK_REACH, frequency * _PEAK_REACH
    near = _between(rings, low, high)
    top = rings.frequency[near][np.argmax(smoothed(rings, rings.power, _PEAK_SMOOTHING)[near])]
    # Its distance from the spectrum's own maximum counts towards the uncertainty.
    of_median = math.sqrt(np.pi / 2 / areas.size) * np.std(np.log(areas))
    error = math.hypot(of_median / 2, math.log(top / frequency))
    periods = frequency * math.sqrt(hull.volume) / spectrum.side
    variance = rings.count[near] @ rings.power[near] / (rings.count @ rings.power)
    location = Location(frequency, spectrum.side / frequency, error, periods)
    return Candidate(location, low, high, sigmas, True, variance)


def _tile_areas(points: np.ndarray, hull: spatial.ConvexHull) -> np.ndarray:
    """The areas of the Voronoi tiles wholly inside the hull (its middle, if it is large)."""
    if len(points) > _MOST_TILES:
        distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        points = points[np.argsort(distance)[:_MOST_TILES]]
        hull = spatial.ConvexHull(points)
    tiling = spatial.Voronoi(points)
    ends, owners = np.array(tiling.ridge_vertices), tiling.ridge_points
    outside = spatial.Delaunay(points[hull.vertices]).find_simplex(tiling.vertices) < 0
    side = np.linalg.norm(np.subtract(*tiling.vertices[ends.T]), axis=1)
    triangle = side * np.linalg.norm(np.subtract(*points[owners.T]), axis=1) / 4
    triangle[((ends < 0) | outside[ends]).any(axis=1)] = np.nan
    areas = np.bincount(owners.ravel(), np.repeat(triangle, 2))
    return areas[areas > 0]

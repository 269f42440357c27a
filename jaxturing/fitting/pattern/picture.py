"""An observation made ready for a fit: cut to size, filled in, weighted and evenly lit."""

import dataclasses
import math
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, signal

from jaxturing.domains.maps import nearest_within
from jaxturing.errors import InputError
from jaxturing.observation.lighting import lighting

CELLS_PER_PERIOD = 12  # resolves a pattern's first overtones
# Cells to a period within an outline, which needs a stencil: as many as a budget of cells allows.
# With 20 and with 40, the Laplacian of the first overtone is 3% and 0.8% too weak.
_STENCIL_CELLS, _STENCIL_BUDGET = (20, 40), 50_000
_LENIENCE = 1.25  # pixels are binned even if that leaves them this much too wide
_RIM = 1 / 12  # wavelengths
_BACKGROUND = 0.35  # waves longer than the pattern's over this are taken for uneven lighting
_GAP = 1 / 8  # in wavelengths: a masked pixel further than this from data is in a hole
_GAP_PIXELS = 1.5  # and further than this in pixels, so that a lone one never is
# Pixels count less within a margin of an edge or a hole: a wavelength, or the greatest depth over
# this factor if that is less. Their weight begins to rise this share of the way across it.
_DEPTH_OVER_TAPER, _TAPER_START = 2.5, 0.75
# Masked pixels are filled by a low-pass filter whose cutoff rises, over the pattern's frequency.
_FILL_CUTOFFS = np.linspace(1.5, 3.5, 30)
_PIXELS_PER_CELL = 4  # the fewest that binning leaves
_LEAST_CELL_STEP, _CELL_SHORTFALL = 16, 0.2  # counts are multiples of a step, less a share of one
_FULL_ENOUGH = 0.99  # of the most data in any window: those with more count as equals
_NOISE_QUANTILE = 0.6  # of the frequencies: the waves above it are taken for noise
_LEAST_WEIGHT = 1e-6  # keeps the background finite inside a hole
NORMAL_MEDIAN = 0.6745  # of |x|, for a standard deviation of 1


@dataclasses.dataclass(frozen=True, eq=False)
class PreparedPicture:
    """Lengths are in the observation's unit.

    - `values`: (frame, channel, x[, y]), with no NaN, on no more pixels than the model has cells.
    - `weights`: how far each pixel counts, from 0 to 1.
    - `cells`, `boundary`: the model's grid over the same `size`.
    - `outline`: the pixels within the domain, if its edge is a no-flux wall.
    """

    values: np.ndarray
    weights: np.ndarray
    size: tuple[float, ...]
    wavelength: float
    cells: tuple[int, ...]
    boundary: str
    times: np.ndarray | None = None
    outline: np.ndarray | None = None

    @property
    def pixels(self) -> tuple[int, ...]:
        return self.weights.shape

    @property
    def periods(self) -> np.ndarray:
        return np.array(self.size) / self.wavelength

    @cached_property
    def mean(self) -> np.ndarray:
        """Of each channel's last frame, as is `contrast`."""
        return np.array([np.average(f, weights=self.weights) for f in self.values[-1]])

    @cached_property
    def contrast(self) -> np.ndarray:
        ripples = self.ripple(self.values[-1])
        return np.sqrt([np.average(f**2, weights=self.weights) for f in ripples])

    @cached_property
    def noise(self) -> np.ndarray:
        """Each channel's white noise over its contrast, from the shortest waves."""
        axes, weights = tuple(range(-len(self.size), 0)), self.weights
        if self.outline is not None:  # a sharp edge has short waves of its own
            weights = _weights(weights > 0, self.periods / self.pixels, True)
        modes = fft.dctn(self.values * np.sqrt(weights), axes=axes, norm="ortho")
        relative = frequencies(self.pixels, self.periods)
        shortest = np.abs(modes[..., relative > np.quantile(relative, _NOISE_QUANTILE)])
        std = np.median(shortest, axis=(0, 2)) / NORMAL_MEDIAN / math.sqrt(weights.mean())
        return std / self.contrast

    def on_cells(self, fields: np.ndarray) -> np.ndarray:
        return resample(fields, self.cells, self.boundary)

    def on_pixels(self, fields: np.ndarray) -> np.ndarray:
        return resample(fields, self.pixels, self.boundary)

    def blurred(self, fields: np.ndarray, variance: float, order: int = 0) -> np.ndarray:
        """Fields on the pixels after a Gaussian blur, or the derivative along its variance."""
        axes = tuple(range(-len(self.size), 0))
        if self.boundary == "periodic":
            along = np.ix_(*map(fft.fftfreq, self.pixels, np.divide(self.size, self.pixels)))
            rate = -2 * math.pi**2 * sum(f**2 for f in along)
            modes = fft.fftn(fields, axes=axes)
            return fft.ifftn(rate**order * np.exp(variance * rate) * modes, axes=axes).real
        rate = -2 * (math.pi * frequencies(self.pixels, self.periods) / self.wavelength) ** 2
        modes = fft.dctn(fields, axes=axes)
        return fft.idctn(rate**order * np.exp(variance * rate) * modes, axes=axes)

    def passband(self, k: list[np.ndarray], background: bool) -> np.ndarray:
        """How far the picture tells of waves `k` (one array an axis, in radians a unit length)."""
        relative = sum(along**2 for along in k) * (self.wavelength / (2 * math.pi)) ** 2
        passed = np.ones_like(relative) if background else -np.expm1(-relative / _BACKGROUND**2)
        for along, pixels, side in zip(k, self.pixels, self.size, strict=True):
            passed = passed * (np.abs(along) * side / math.pi < pixels - 0.5)
        return passed

    def passed(self, fields: np.ndarray, background: bool) -> np.ndarray:
        """Fields on the cells, with only the waves that the picture tells of."""
        fields = self.on_pixels(fields)
        fields = fields if background else fields - self._blur(fields)
        return self.on_cells(fields)

    @cached_property
    def frame_weights(self) -> np.ndarray:
        """The first quarter of a series serves to forget where the unseen species began."""
        count = len(self.values)
        return np.ones(1) if count == 1 else (np.arange(count) >= max(2, count / 4)).astype(float)

    def ripple(self, fields: np.ndarray) -> np.ndarray:
        """Fields on the pixels, less their slowly varying background."""
        return fields - self._blur(self.weights * fields) / self._blurred_weights

    @cached_property
    def _blurred_weights(self) -> np.ndarray:
        return np.maximum(self._blur(self.weights), _LEAST_WEIGHT)

    def _blur(self, fields: np.ndarray) -> np.ndarray:
        axes = tuple(range(-len(self.size), 0))
        return fft.idctn(self._background * fft.dctn(fields, axes=axes), axes=axes)

    @cached_property
    def _background(self) -> np.ndarray:
        return np.exp(-((frequencies(self.pixels, self.periods) / _BACKGROUND) ** 2))


def frequencies(shape: tuple[int, ...], periods: np.ndarray) -> np.ndarray:
    """Of each cosine mode, over the pattern's own."""
    along = np.ix_(*(np.arange(n) / (2 * count) for n, count in zip(shape, periods, strict=True)))
    return np.sqrt(sum(f**2 for f in along))


def resample(fields: np.ndarray, shape: tuple[int, ...], boundary: str) -> np.ndarray:
    """The same waves on another number of cells along the last axes."""
    for axis, new in enumerate(shape, fields.ndim - len(shape)):
        if new == fields.shape[axis]:
            continue
        if boundary == "periodic":
            fields = signal.resample(fields, new, axis=axis)
        else:
            modes = fft.dct(fields, axis=axis, norm="forward")
            fields = fft.idct(modes, n=new, axis=axis, norm="forward")
    return fields


def prepare(
    values: np.ndarray,
    spacing: tuple[float, ...],
    wavelength: float,
    boundary: str | None,
    most_periods: float,
    lattice: bool = False,
    camera: bool = False,
) -> PreparedPicture:
    """From `values` (frame, channel, x[, y]), NaN where masked. `boundary` is None if unknown."""
    steps = np.array(spacing, dtype=float)
    if boundary == "outline":
        return _within_outline(values, steps, wavelength, most_periods, lattice, camera)
    window = fullest_window(_known(values), most_periods * wavelength / steps)
    if (part := values[:, :, *window]).shape != values.shape:
        values, boundary = part, None
    if not lattice:
        values, steps = _binned(
            values,
            steps,
            wavelength / (_PIXELS_PER_CELL * CELLS_PER_PERIOD),
            whole=boundary is not None,
        )
    known, shape = _known(values), values.shape[2:]
    size = steps * shape
    cells = tuple(_quick_count(CELLS_PER_PERIOD * side / wavelength) for side in size)
    cells = shape if lattice else cells
    pixels, walls = tuple(map(min, cells, shape)), boundary or "no-flux"
    weights = _weights(known, steps / wavelength, boundary is None)
    weights = ndimage.zoom(
        weights, np.divide(pixels, shape), order=1, grid_mode=True, mode="nearest"
    )
    values = resample(_filled(values, size / wavelength), pixels, walls)
    return PreparedPicture(values, weights, tuple(size.tolist()), wavelength, cells, walls)


def _within_outline(
    values: np.ndarray,
    steps: np.ndarray,
    wavelength: float,
    most_periods: float,
    lattice: bool,
    camera: bool,
) -> PreparedPicture:
    """The model meets the mask's own edge, so pixels count in full right up to it."""
    window = fullest_window(_known(values), most_periods * wavelength / steps)
    periods = np.prod(steps * _known(values)[window].shape / wavelength)
    budget = 0 if camera else _STENCIL_BUDGET  # a camera's own errors are the larger
    widest = wavelength / np.clip((budget / periods) ** (1 / len(steps)), *_STENCIL_CELLS)
    if not lattice:
        values, steps = _binned(values, steps, _LENIENCE * widest, whole=False, most_missing=0.5)
    known = _known(values)
    window = fullest_window(known, most_periods * wavelength / steps)
    # Specks of glare or dirt are gaps in the picture, and no holes in the domain.
    gaps, _ = ndimage.label(~known)
    real = np.unique(gaps[_is_deep(known, steps / wavelength) | ~ndimage.binary_fill_holes(known)])
    inside = ~np.isin(gaps, real[real > 0])
    if camera:  # its blur mixes the background into the rim
        rim = ndimage.distance_transform_edt(np.pad(inside, 1, "edge"), steps) <= _RIM * wavelength
        known &= ~rim[(slice(1, -1),) * known.ndim]
        values = np.where(known, values, np.nan)
    seen = ~inside
    seen[window] = True
    weights = (known * _weights(seen, steps / wavelength, False))[window]
    values, inside = values[:, :, *window], inside[window]
    size, refined = steps * inside.shape, np.maximum(np.round(steps / widest), 1)
    cells = np.multiply(inside.shape, 1 if lattice else refined.astype(int))
    values = _filled(values, size / wavelength)[:, :, *nearest_within(inside)]
    layout = (tuple(size.tolist()), wavelength, tuple(cells.tolist()), "no-flux")
    return PreparedPicture(values, weights, *layout, outline=inside)


def _known(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values).all(axis=(0, 1))


def _quick_count(cells: float) -> int:
    """Rounded up to one of a few sizes, so that transforms are fast and compilations shared."""
    step = max(_LEAST_CELL_STEP, 2 ** (int(math.log2(cells)) - 2))
    return step * math.ceil(cells / step - _CELL_SHORTFALL)


def fullest_window(known: np.ndarray, most: np.ndarray) -> tuple[slice, ...]:
    """The box of at most `most` pixels a side with most data; of equals, the most central."""
    if not known.any():
        raise InputError("no pixel has a value in every frame. Check the mask.")
    (box,) = ndimage.find_objects(known.astype(np.uint8))
    sides = np.minimum(known[box].shape, most).astype(int)
    counts = known[box].astype(np.int64)
    for axis, side in enumerate(sides):
        sums = np.insert(counts.swapaxes(0, axis).cumsum(axis=0), 0, 0, axis=0)
        counts = (sums[side:] - sums[:-side]).swapaxes(0, axis)
    corners = np.argwhere(counts >= _FULL_ENOUGH * counts.max())
    off_centre = ((corners - (np.array(counts.shape) - 1) / 2) ** 2).sum(axis=1)
    corner = corners[off_centre.argmin()] + [part.start for part in box]
    return tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))


def _binned(
    values: np.ndarray, steps: np.ndarray, widest: float, whole: bool, most_missing: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Pixels are averaged into ones up to the `widest`. `whole` lets none be left over."""
    for axis, step in enumerate(steps.copy()):
        count = values.shape[2 + axis]
        factor = max(1, int(widest / step))
        while whole and count % factor:
            factor -= 1
        rows = np.moveaxis(values, 2 + axis, -1)[..., : count - count % factor]
        rows = np.ma.masked_invalid(rows.reshape(*rows.shape[:-1], -1, factor))
        means = np.ma.masked_where(rows.count(-1) < (1 - most_missing) * factor, rows.mean(axis=-1))
        values = np.moveaxis(means.filled(np.nan), -1, 2 + axis)
        steps[axis] *= factor
    return values, steps


def _is_deep(known: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(~known, steps) > max(_GAP, _GAP_PIXELS * steps.max())


def _weights(known: np.ndarray, steps: np.ndarray, open_edges: bool) -> np.ndarray:
    """Near an unknown boundary or a hole the unseen species are wrong, so pixels count less."""
    inside = np.pad(~_is_deep(known, steps), 1, constant_values=not open_edges)
    if inside.all():
        return known.astype(float)
    depth = ndimage.distance_transform_edt(inside, steps)[(slice(1, -1),) * known.ndim]
    margin = min(1.0, depth[known].max() / _DEPTH_OVER_TAPER)
    return known * np.sin(np.pi / 2 * np.clip(2 * (depth / margin - _TAPER_START), 0, 1)) ** 2


def _filled(values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Masked pixels take the values of the smooth waves through their neighbours."""
    missing, axes = ~np.isfinite(values), tuple(range(2, values.ndim))
    if not missing.any():
        return values
    values = np.where(missing, np.nanmean(values, axis=axes, keepdims=True), values)
    relative = frequencies(values.shape[2:], periods)
    for cut in _FILL_CUTOFFS:
        modes = fft.dctn(values, axes=axes) * np.exp(-((relative / cut) ** 4))
        values = np.where(missing, fft.idctn(modes, axes=axes), values)
    return values


def evenly_lit(picture: PreparedPicture) -> PreparedPicture:
    """Each channel with the same troughs and crests throughout, as no model follows the light."""
    values = picture.values.copy()
    for channel, last in enumerate(picture.values[-1]):
        light = lighting(last, picture.weights, picture.periods / picture.pixels)
        values[:, channel] = light.removed(values[:, channel])
    return dataclasses.replace(picture, values=values)

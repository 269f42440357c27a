"""Statistics of a pattern that do not depend on its layout, position or direction.

They are the Minkowski functionals of its level sets (Mecke, "Morphological characterization of
patterns in reaction-diffusion systems"), the local profile at each level, the skewness of the
gradient, bands of the spectrum, and its angular harmonics. By the coarea formula, each integral
along the contours of a band of levels is a weighted sum over pixels, so no contour is traced.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage, signal

_SCALES = (0.06, 0.15)  # of smoothing, in wavelengths: for the edges, and for the widths
_LEAST_SMOOTHING = 0.6  # pixels, below which a difference depends on direction
_LEVELS, _TABLE = 5, 512
_BANDS = (0.3, 0.6, 0.8, 0.93, 1.07, 1.25, 1.5, 1.75, 2, 2.4, 3, 3.8, 5)  # over the fundamental
_RING = 0.25  # the half-width of the fundamental, in ln k
_TAPER = 0.5  # the share of each side over which the window falls
_FAINTEST_BAND = 1e-4  # of the power
_ORDER_SCALES = (0.4, 0.9)  # over which bands are compared with their neighbours, in wavelengths
_FLAT = 0.05  # a gradient, in ranges a wavelength: on flatter ground a contour has no direction


class Morphology:
    """Measures pictures that are like `reference`, which sets the levels.

    Values run from about 0 to 1. `steps` are the pixel's sides in wavelengths.
    """

    def __init__(self, reference: Sequence[np.ndarray], steps: Sequence[float]) -> None:
        self.shape, self.steps = reference[0].shape, tuple(steps)
        self.filters = [self._filters(scale) for scale in _SCALES]
        self.pools = [[each[0] for each in self._filters(scale)] for scale in _ORDER_SCALES]
        self.tables = [
            _level_table(np.array([_filtered(r, [f[0] for f in filters]) for r in reference]))
            for filters in self.filters
        ]
        along = [fft.fftfreq(n, h) for n, h in zip(self.shape[:-1], steps[:-1], strict=True)]
        waves = np.meshgrid(*along, fft.rfftfreq(self.shape[-1], steps[-1]), indexing="ij")
        radius = np.sqrt(sum(k**2 for k in waves)).ravel()
        # Half the plane is stored, and the modes on its edge are there twice.
        counts = np.where(waves[-1].ravel() > 0, 1, 0.5) * (radius > 0)
        bands = [np.interp(radius, _BANDS, row) for row in np.eye(len(_BANDS))]
        log_radius = np.log(np.maximum(radius, 1e-9))
        ring = np.exp(-((log_radius / _RING) ** 2) / 2)
        rows = [*bands, ring, ring * log_radius]
        if len(waves) == 2:
            angle = np.arctan2(*waves).ravel()
            rows += [ring * wave(m * angle) for m in (2, 4, 6) for wave in (np.cos, np.sin)]
        self.modes = (np.array(rows) * counts).astype(np.float32)
        windows = np.ix_(*(signal.windows.tukey(n + 2, _TAPER)[1:-1] for n in self.shape))
        self.taper = math.prod(windows).astype(np.float32)  # type: ignore[attr-defined]
        self.names = list(self.named(reference[0], np.ones(self.shape, np.float32)))

    def _filters(self, scale: float) -> list[np.ndarray]:
        """For each axis, the matrices that smooth and then take 0, 1 and 2 derivatives."""
        filters = []
        for n, h in zip(self.shape, self.steps, strict=True):
            smooth = ndimage.gaussian_filter1d(np.eye(n), max(scale / h, _LEAST_SMOOTHING), axis=0)
            stencils = ([0, 1, 0], [-0.5 / h, 0, 0.5 / h], np.array([1, -2, 1]) / h**2)
            filters.append(
                np.array([ndimage.correlate1d(smooth, s, axis=0) for s in stencils], np.float32)
            )
        return filters

    def __call__(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.fromiter(self.named(values, weights).values(), float)

    def named(self, values: np.ndarray, weights: np.ndarray) -> dict[tuple, float]:
        """Each key is what is measured, then the numbers of its scale and level, or of its band."""
        values, weights = values.astype(np.float32, copy=False), weights / weights.sum()
        found = self._spectral(values, weights)
        for scale, (filters, table) in enumerate(zip(self.filters, self.tables, strict=True)):
            smooth, gradient, densities = _densities(values, filters)
            level = table[:, np.clip(smooth.ravel() * _TABLE, 0, _TABLE - 1).astype(np.intp)]
            stacked = np.reshape(list(densities.values()), (len(densities), -1))
            sums = stacked @ (level * weights.ravel()).T
            for name, row in zip(densities, sums.tolist(), strict=True):
                found |= {(name, scale, index): value for index, value in enumerate(row)}
        found["lopsidedness",] = _skewness(np.array(gradient), self.taper * weights)
        if values.ndim == 2:
            x, y = gradient
            tensor = np.stack([x * x - y * y, 2 * x * y, x * x + y * y])
            for scale, pool in enumerate(self.pools):
                real, imaginary, size = _filtered(tensor, pool)
                order = np.sum(weights * np.hypot(real, imaginary)) / np.sum(weights * size + 1e-12)
                found["alignment", scale] = float(order)
        return found

    def _spectral(self, values: np.ndarray, weights: np.ndarray) -> dict[tuple, float]:
        window = self.taper * weights
        modes = fft.rfftn((values - np.sum(window * values) / window.sum()) * window).ravel()
        sums = (self.modes @ (modes.real**2 + modes.imag**2)).astype(float)
        bands, (ring, centroid, *harmonics) = np.split(sums + 1e-30, [len(_BANDS)])
        shares = np.log(bands / bands.sum() + _FAINTEST_BAND).tolist()
        found: dict[tuple, float] = {("band", index): x for index, x in enumerate(shares)}
        found["centroid",] = centroid / ring
        for index, pair in enumerate(np.reshape(harmonics, (-1, 2)), 1):
            found["symmetry", 2 * index] = math.hypot(*pair) / ring
        return found


def _filtered(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """With one matrix for each of the last axes."""
    values = values @ matrices[-1].T
    return values if len(matrices) == 1 else matrices[0] @ values


def _skewness(gradient: np.ndarray, weights: np.ndarray) -> float:
    """0 if slopes that face opposite ways are alike, and towards 1 for a sawtooth."""
    squared = (gradient**2).sum(axis=0)
    moment = gradient.reshape(len(gradient), -1) @ (weights * squared).ravel()
    return float(np.linalg.norm(moment) / (np.sum(weights * squared**1.5) + 1e-12))


def _level_table(smooth: np.ndarray) -> np.ndarray:
    """Each value's share in each band of levels.

    The bands are even in a mean of value and rank, so both thin peaks and wide plains get some.
    """
    values = (np.arange(_TABLE) + 0.5) / _TABLE
    ranks = np.searchsorted(np.sort(smooth, axis=None), values) / smooth.size
    level = (ranks + np.interp(values, np.quantile(smooth, [0.005, 0.995]), [0, 1])) / 2
    centres = (np.arange(_LEVELS) + 0.5) / _LEVELS
    return np.array([np.interp(level, centres, row) for row in np.eye(_LEVELS)], np.float32)


def _densities(
    values: np.ndarray, filters: list[np.ndarray]
) -> tuple[np.ndarray, tuple[np.ndarray, ...], dict[str, np.ndarray]]:
    """The smoothed values, their gradient, and what each pixel adds to each statistic."""
    gradient: tuple[np.ndarray, ...]
    if values.ndim == 1:
        smooth, slope, bend = filters[0] @ values
        squared, gradient, curved = slope**2, (slope,), {}
    else:
        rows = filters[0] @ values
        smooth, x, xx = rows @ filters[1][0].T
        (y, xy), yy = rows[:2] @ filters[1][1].T, rows[0] @ filters[1][2].T
        squared, gradient, bend = x * x + y * y, (x, y), xx + yy
        # The contour's curvature times the gradient's size.
        turning = (2 * x * y * xy - xx * y * y - yy * x * x) / (squared + _FLAT**2)
        curved = {"euler": turning, "bending": np.abs(turning)}
    plain = {"area": np.ones_like(smooth), "perimeter": np.sqrt(squared), "steepness": squared}
    return smooth, gradient, plain | curved | {"concavity": bend, "sharpness": bend**2}

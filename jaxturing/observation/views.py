"""One way of looking at a field, and the scales that it shows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxturing.observation.background import FEWEST_PERIODS
from jaxturing.observation.choice import main_peak, vouched_for, with_missing_fundamental
from jaxturing.observation.features import feature_spacing, pulse_spacing
from jaxturing.observation.locate import Candidate
from jaxturing.observation.peaks import (
    band_candidate,
    dominant_frequencies,
    find_candidates,
    with_fundamental,
)
from jaxturing.observation.periodogram import Periodogram, taper
from jaxturing.observation.resampling import densest, resampled, resized, resized_colours
from jaxturing.observation.trend import detrend, finite_range

MOST_POINTS, _COPY_POINTS = 2**20, 2**19  # a larger picture is searched in a copy of this size
_MEDIUM_POINTS = 2**21
_FINE_SIDE, _DETAIL_STEP = (
    512,
    7,
)  # points: a part that is examined at full size; between its probes
_UNALIASED = 3.3  # points a period, in such a copy
_SPREAD_SHARE = 0.03  # of the variance: the least that a peak seen only by local spectra holds
_LUMA = np.array([0.299, 0.587, 0.114])
_FAINTEST_HUE = 1e-3  # of the brightness's variance
_ALIASED = 2e-3  # of the variance that is too fine for it may come back as a longer wave
_VARIANCE_SAMPLE = 2**19  # values
_COLOUR_SAMPLE = 50_000  # pixels

Limits = tuple[float, float] | None  # the shortest and longest wavelength


@dataclass(frozen=True, eq=False)
class View:
    """A field, or a part, a hue or a smaller copy of it. NaN marks what is left out."""

    values: np.ndarray
    spacing: tuple[float, ...]
    corner: tuple[float, ...] = (0.0, 0.0)  # the distance of its first cell from the field's
    share: float = 1.0  # of the field's data
    hue: np.ndarray | None = None  # the weights of red, green and blue, if not brightness
    brightness: float = 0.0  # the variance of the brightness, beside that of a hue
    finest: float = 0.0  # in a smaller copy, a shorter wavelength may be an alias
    lost: float = 0.0  # and so may a trace of the variance that the copy has lost
    located: bool = False  # it is the region of a pattern
    unruled: bool = False
    cleared: bool = False  # of glare and debris
    notes: tuple[str, ...] = ()

    @cached_property
    def valid(self) -> np.ndarray:
        return np.isfinite(self.values)

    @cached_property
    def half_range(self) -> float:
        low, high = finite_range(self.values)
        return high / 2 - low / 2

    @cached_property
    def filled(self) -> np.ndarray | None:
        """Detrended, over `half_range`, and with its holes filled; None if it is flat."""
        return detrend(self.values, [taper(n)[0] for n in self.values.shape])

    @cached_property
    def variance(self) -> float:
        """Once it is detrended."""
        if self.filled is None:
            return 0.0
        sample = _sampled(self.filled)[_sampled(self.valid)]
        return float(sample.var()) * self.half_range**2 if sample.size else 0.0

    def part(self, box: tuple[slice, ...]) -> "View":
        starts = zip(self.corner, box, self.spacing, strict=True)
        corner = tuple(corner + along.start * step for corner, along, step in starts)
        return self._with(self.values[box], corner=corner)

    def without(self, unwanted: np.ndarray, *notes: str) -> "View":
        return self._with(np.where(unwanted, np.nan, self.values), notes=(*self.notes, *notes))

    def _with(self, values: np.ndarray, **changes: Any) -> "View":
        kept = int(np.isfinite(values).sum()) / max(int(np.count_nonzero(self.valid)), 1)
        return replace(self, values=values, share=self.share * kept, **changes)

    @cached_property
    def _copies(self) -> tuple["View | None", "View"]:
        medium = self.reduced(_MEDIUM_POINTS) if self.values.size > 2 * _MEDIUM_POINTS else None
        return medium, (medium or self).reduced(_COPY_POINTS)

    @property
    def medium(self) -> "View":
        """Small enough for local spectra."""
        return self if self.values.size <= MOST_POINTS else self._copies[0] or self

    @property
    def small(self) -> "View":
        """Small enough for every test."""
        return self if self.values.size <= MOST_POINTS else self._copies[1]

    @property
    def busiest(self) -> "View":
        """The part of a large picture where neighbouring pixels differ most."""
        size = np.minimum(self.values.shape, _FINE_SIDE)
        step = _DETAIL_STEP
        first, *others = (
            self.values[x:, y:][
                : self.values.shape[0] - 1 : step, : self.values.shape[1] - 1 : step
            ]
            for x, y in ((0, 0), (1, 0), (0, 1))
        )
        detail = np.nan_to_num(sum(np.abs(other - first) for other in others))
        corner = densest(detail, np.maximum(size // step, 1)) * step
        corner = np.minimum(corner, self.values.shape - size)
        return self.part(tuple(map(slice, corner, corner + size)))

    def reduced(self, most_points: float) -> "View":
        if self.values.size <= max(most_points, MOST_POINTS):
            return self
        whole = self.values
        if not (complete := self.valid.all()):
            if self.filled is None:
                return self
            whole = self.filled * self.half_range
        values = resampled(whole, math.sqrt(self.values.size / most_points))
        lost = self.lost + max(_sampled(whole).var() - _sampled(values).var(), 0)
        if not complete:
            values[resized(self.valid, values.shape) < 0.5] = np.nan
        spacing = tuple((np.multiply(self.spacing, self.values.shape) / values.shape).tolist())
        finest = _UNALIASED * max(spacing)
        return replace(self, values=values, spacing=spacing, finest=finest, lost=float(lost))

    def hues(self, colours: np.ndarray, unit: float) -> list["View"]:
        """The principal components of the colour that brightness does not predict.

        `unit` is the difference of `colours` that is 1 in this view.
        """
        small = self.small
        planes = resized_colours(colours, small.values.shape) / np.float32(unit)
        covariance = np.cov(planes[small.valid][:: small.values.size // _COLOUR_SAMPLE | 1].T)
        brightness = _LUMA @ covariance @ _LUMA + np.finfo(np.float32).eps * covariance.trace()
        if not brightness > 0:
            return []
        rest = np.eye(3) - np.outer(covariance @ _LUMA, _LUMA) / brightness
        variances, axes = np.linalg.eigh(rest @ covariance @ rest.T)
        views = []
        for axis in axes.T[variances > _FAINTEST_HUE * brightness][::-1]:
            hue = rest.T @ axis / math.sqrt(3)  # a step of grey is √3 long
            hue *= np.sign(hue[np.abs(hue).argmax()])
            values = np.where(small.valid, planes @ hue.astype(np.float32), np.nan)
            views.append(replace(small, values=values, hue=hue, brightness=brightness))
        return views


def _sampled(values: np.ndarray) -> np.ndarray:
    return values.ravel()[:: values.size // _VARIANCE_SAMPLE | 1]


@dataclass(frozen=True, eq=False)
class Finding:
    """A view's spectrum and scales. `main` is the best within the range asked for, if any is."""

    view: View
    spectrum: Periodogram
    background: np.ndarray
    candidates: list[Candidate]
    main: Candidate | None
    varies: Limits = None  # the wavelengths that local spectra saw in it
    apart: bool = False  # it is a region, and the rest of the picture lacks those

    @property
    def peak(self) -> Candidate:
        assert self.main is not None
        return self.main

    def held(self, peak: Candidate) -> float:
        """What a peak adds to the variance of the whole field."""
        return peak.variance * self.view.variance * self.view.share

    def doubted(self) -> "Finding":
        if self.main is None:
            return self
        main = replace(self.main, tentative=True)
        others = [peak for peak in self.candidates if peak is not self.main]
        return replace(self, candidates=[main, *others], main=main)

    def assuming(self, likely: tuple[float, float], sigmas: float, within: Limits) -> "Finding":
        """With a peak that local spectra show, though it is too spread out for this one to."""
        spectrum = self.spectrum
        band = spectrum.side / likely[1], spectrum.side / likely[0]
        peak = band_candidate(spectrum, spectrum.rings, self.background / 2, band)
        error = max(peak.location.error, math.log(likely[1] / likely[0]) / 8)
        location = replace(peak.location, error=error)
        peak = replace(peak, location=location, sigmas=sigmas)
        repeats = location.periods >= FEWEST_PERIODS and peak.variance >= _SPREAD_SHARE
        return replace(
            self, candidates=[peak] * repeats, main=main_within([peak] * repeats, within)
        )


def examine(view: View, within: Limits, likely: Limits = None) -> Finding:
    """The scales of a view that is not flat. Local spectra may have seen `likely` ones in it."""
    assert view.filled is not None
    spectrum = Periodogram(view.filled, view.spacing, float(view.valid.mean()))
    guide = within or likely
    band = guide and (spectrum.side / guide[1], spectrum.side / max(guide[0], 1e-300))
    background, candidates = find_candidates(spectrum, band)
    if view.values.ndim == 1:
        spacings = [pulse_spacing(view.values, view.spacing[0])]
    elif view.values.ndim == 2:
        scales = [spectrum.side / frequency for frequency in dominant_frequencies(spectrum, band)]
        spacings = [feature_spacing(view.filled, view.valid, view.spacing, s) for s in scales]
    else:
        spacings = []
    for spacing in filter(None, spacings):
        candidates = with_fundamental(spectrum, candidates, spacing)
    candidates = [
        peak
        for peak in inside(candidates, (view.finest, math.inf))
        if peak.variance * view.variance >= _ALIASED * view.lost
    ]
    candidates = with_missing_fundamental(vouched_for(candidates))
    return Finding(view, spectrum, background, candidates, main_within(candidates, within))


def inside(candidates: list[Candidate], within: Limits) -> list[Candidate]:
    return [c for c in candidates if within is None or within[0] <= c.wavelength <= within[1]]


def main_within(candidates: list[Candidate], within: Limits) -> Candidate | None:
    """A scale that is not significant serves if it is a shoulder, or the range picks it out."""
    chosen = inside(candidates, within)
    for kept in ([c for c in chosen if c.significant], [c for c in chosen if c.shoulder]):
        if kept:
            return main_peak(kept)
    chosen = chosen if within else []
    return main_peak(chosen) if chosen else None

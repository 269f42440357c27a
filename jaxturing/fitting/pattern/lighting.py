"""Uneven light scales a pattern's contrast with its brightness. No model can follow that."""

import dataclasses
import itertools

import numpy as np
from scipy import ndimage

from jaxturing.fitting.pattern.picture import Picture

_FEWEST_PERIODS = 5  # along an axis, below which a trend cannot be told from the pattern
_LEAST_TREND = 0.1  # in the pattern's standard deviations
_MOST_GAIN = 3.0


def evenly_lit(picture: Picture) -> Picture:
    """Each channel without its trend, and divided by the part of its contrast that follows it."""
    axes = [np.linspace(-1, 1, n + 2)[1:-1] for n in picture.pixels]
    places = np.meshgrid(*axes, indexing="ij")
    long = [x for x, count in zip(places, picture.periods, strict=True) if count >= _FEWEST_PERIODS]
    products = [a * b for a, b in itertools.combinations_with_replacement(long, 2)]
    flat = np.ones(picture.pixels)
    # Tapered, lest the part periods at the edges pass for a trend.
    weights = np.prod([(1 - x**2) ** 3 for x in places], axis=0)
    weights *= ndimage.gaussian_filter(picture.weights, picture.pixels / picture.periods / 2)
    values = picture.values.copy()
    for channel, last in enumerate(picture.values[-1]):
        trend = _fitted([flat, *long, *products], last, weights)
        trend -= np.average(trend, weights=picture.weights)
        spread = np.sqrt(np.average(trend**2, weights=picture.weights))
        if spread < _LEAST_TREND * picture.contrast[channel]:
            continue
        envelope = _fitted([flat, trend], np.abs(picture.ripple(last)), weights)
        gain = envelope / np.average(envelope, weights=picture.weights)
        level = picture.mean[channel]
        values[:, channel] -= level + trend
        values[:, channel] = level + values[:, channel] / gain.clip(1 / _MOST_GAIN, _MOST_GAIN)
    return dataclasses.replace(picture, values=values)


def _fitted(terms: list[np.ndarray], values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    root = np.sqrt(weights)
    columns = np.reshape(root * terms, (len(terms), -1)).T
    return np.tensordot(np.linalg.lstsq(columns, (root * values).ravel())[0], terms, 1)

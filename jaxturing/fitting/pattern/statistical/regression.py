"""From simulated statistics to draws from the posterior, by approximate Bayesian computation.

A ridge regression turns the statistics into one summary for each unknown (Fearnhead and Prangle,
"Constructing summary statistics for approximate Bayesian computation"). The views whose summaries
are near the picture's are kept, and moved by the difference (Beaumont, Zhang and Balding,
"Approximate Bayesian computation in population genetics"). Every summary is predicted without
the run that it belongs to, so the scatter is that of a picture that the regression has not seen.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

_FOLDS, _CENTRES = 8, 160
_RIDGES = np.geomspace(1e-5, 10, 13)
_REACH = 8  # standard deviations, at which an outlying statistic is cut off
_KEPT, _FEWEST_VIEWS = 0.5, 900  # in each pass that closes in on the picture
_NEAREST, _FEWEST_NEAREST = 0.35, 40  # the share of the last pass that has any weight
_NEIGHBOURS = 25
_USUAL_GAP = 3.0  # of a statistic from its neighbours', in their standard deviations
_FLOOR = 1e-9


class Neighbourhood(NamedTuple):
    """The views near the picture: their `rows` and `weights`, and their `adjusted` unknowns.

    `strangeness` is 0 if the picture lies among the simulations. Otherwise it is the noise, in
    standard deviations of each statistic, that would hide the difference.
    """

    rows: np.ndarray
    weights: np.ndarray
    adjusted: np.ndarray
    strangeness: float


def neighbourhood(
    statistics: np.ndarray,
    observed: np.ndarray,
    unknowns: np.ndarray,
    runs: np.ndarray,
    random: np.random.Generator,
    passengers: int = 0,
) -> Neighbourhood:
    """Each row is a view, and `runs` says which simulation it shows.

    The last few unknowns, the `passengers`, are adjusted but have no say in which views are near.
    """
    index, own = np.arange(len(runs)), slice(unknowns.shape[1] - passengers)
    while True:
        gaps, strangeness = _gaps(statistics[index], observed, runs[index], random)
        wanted = _standardised(unknowns[index])
        summaries = _summaries(gaps, wanted, runs[index], random)
        distance = _mahalanobis(summaries[:, own], _centred(wanted - summaries)[:, own])
        # The statistics themselves count too, lest a view of another kind pass by its summaries.
        distance = distance / np.median(distance) + _relative((gaps**2).mean(axis=1))
        order = np.argsort(distance)
        if len(index) * _KEPT < _FEWEST_VIEWS:
            break
        index = index[order[: round(len(index) * _KEPT)]]
    near = order[: max(round(_NEAREST * len(order)), _FEWEST_NEAREST)]
    weights = 1 - (distance[near] / (distance[near].max() * 1.01)) ** 2
    # With few runs the summaries are poor, and each is trusted only as far as it predicts.
    moves, values = summaries[near], unknowns[index[near]]
    moves_c, values_c = (x - np.average(x, axis=0, weights=weights) for x in (moves, values))
    slopes = weights @ (moves_c * values_c) / (weights @ moves_c**2 + _FLOOR)
    slopes = np.clip(slopes, 0, 1.2 * unknowns[index].std(axis=0))
    return Neighbourhood(index[near], weights, values - slopes * moves, strangeness)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=0)


def _standardised(values: np.ndarray) -> np.ndarray:
    return _centred(values) / (values.std(axis=0) + _FLOOR)


def _relative(values: np.ndarray) -> np.ndarray:
    return values / (np.median(values) + _FLOOR)


def _gaps(
    statistics: np.ndarray, observed: np.ndarray, runs: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Each view's statistics less the picture's, in standard deviations; and the strangeness.

    No real picture is quite like a simulation, and a regression would extrapolate wildly to it. So
    the simulations get as much noise as hides the difference (compare Ward and others, "Robust
    neural posterior estimation and statistical model criticism").
    """
    low, middle, high = np.quantile(statistics, [0.1, 0.5, 0.9], axis=0)
    std = np.maximum((high - low) / 2.56, statistics.std(axis=0) / 4) + _FLOOR
    gaps = np.clip((statistics - middle) / std, -_REACH, _REACH) - (observed - middle) / std
    count = min(_NEIGHBOURS, len(gaps) // 2)
    near = gaps[np.argsort(np.log1p(gaps**2).sum(axis=1))[: 4 * count]]
    alone = np.sqrt(np.maximum(near.mean(axis=0) ** 2 - _USUAL_GAP**2 * near.var(axis=0), 0))
    gaps = gaps / np.hypot(1, alone)
    others = random.permutation(len(gaps))[:200]
    among = cdist(gaps[others], gaps, "sqeuclidean")
    among[runs[others, None] == runs] = np.inf
    usual = np.quantile(np.sort(among, axis=1)[:, :count].mean(axis=1), 0.75)
    own = np.sort((gaps**2).sum(axis=1))[:count].mean()
    together = np.sqrt(max(own - usual, 0) / gaps.shape[1])
    noise = np.hypot(alone / np.hypot(1, alone), together)
    gaps = (gaps + noise * random.normal(size=gaps.shape)) / np.hypot(1, together)
    return gaps, float(np.sqrt(np.mean(alone**2) + together**2))


def _summaries(
    gaps: np.ndarray, unknowns: np.ndarray, runs: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """What each view's statistics predict of the unknowns, less what the picture's do."""
    points = np.vstack([gaps, np.zeros(gaps.shape[1])])
    squares = cdist(points, gaps[random.permutation(len(gaps))[:_CENTRES]], "sqeuclidean")
    bumps = np.exp(-squares / (np.median(squares) + _FLOOR))
    terms = _centred(np.hstack([points, _standardised(bumps) / 2]))
    terms, picture = terms[:-1], terms[-1]
    folds = np.unique(runs, return_inverse=True)[1] % _FOLDS
    gram, moments = terms.T @ terms, terms.T @ unknowns
    predicted = np.empty((len(_RIDGES), len(terms), unknowns.shape[1]))
    own = np.zeros((len(_RIDGES), unknowns.shape[1]))
    for fold in np.unique(folds):
        held = terms[folds == fold]
        values, vectors = np.linalg.eigh(gram - held.T @ held)
        rotated = vectors.T @ (moments - held.T @ unknowns[folds == fold])
        slopes = rotated / (values[:, None] + len(terms) * _RIDGES[:, None, None])
        predicted[:, folds == fold] = (held @ vectors) @ slopes
        own += (picture @ vectors) @ slopes * len(held) / len(terms)
    best = ((predicted - unknowns) ** 2).sum(axis=1).argmin(axis=0)
    return (predicted - own[:, None])[best, :, np.arange(len(best))].T


def _mahalanobis(summaries: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Squared, against the errors of prediction."""
    matrix = residuals.T @ residuals / len(residuals)
    matrix += np.diag(0.05 * np.diag(matrix) + 1e-4)
    return np.einsum("vi,vi->v", summaries, np.linalg.solve(matrix, summaries.T).T) + _FLOOR

"""The pixel fit's posterior: a normal distribution for each minimum and each kind of camera.

Many pictures are linear, sharp or both. Those cameras are special cases of the full one, so their
odds are a ratio of densities (Dickey, "The weighted likelihood ratio, linear hypotheses on normal
location parameters").
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from jaxturing.fitting.pattern.descent import Descent, DescentEnd
from jaxturing.fitting.pattern.development import BLUR
from jaxturing.fitting.pattern.minima import FINAL_STEPS, Minimum
from jaxturing.fitting.pattern.objective import Point
from jaxturing.fitting.pattern.precision import precision_at
from jaxturing.fitting.priors import Normal
from jaxturing.fitting.uncertainty import covariance_given

# The camera's coordinates that are 0 in each case, and its prior odds against the full camera.
_LINEAR, _SHARP, _BOTH = (0, 1, 2), (BLUR,), (0, 1, 2, BLUR)
_ODDS = {_LINEAR: 0.25, _SHARP: 0.5, _BOTH: 1.0}
_HELD_STD = np.array([0.01, 0.01, 0.02, 0.02])
_LEAST_DOUBT = 0.1  # the least share of the posterior that is left to the full camera
_LEAST_RIVAL = 0.1  # a rival minimum is too roughly weighed to get less than an interval's tail
_HOPELESS = 30.0  # in the log posterior
_MOST_HEDGED, _MOST_FOR_A_RIDGE = 0.5, 0.2  # shares of the draws that the statistics give


class Part(NamedTuple):
    """`normal` is of z and the camera. The `prior` holds the camera to its kind."""

    share: float
    normal: Normal
    prior: Normal
    minimum: Minimum

    @property
    def sign(self) -> float:
        return self.minimum.end.point.trials[0].sign


def mixture(descent: Descent, minima: list[Minimum], plain: Point | None) -> list[Part]:
    """The likeliest part comes first. `plain` is the best fit with no camera, if there is one."""
    best, parts = minima[0], []
    direct = plain and _plain_part(descent, best, plain)
    kinds = (_LINEAR, _SHARP) if direct else _ODDS if descent.objective.setup.camera else ()
    for minimum in minima:
        chance = max(math.exp(best.end.cost - minimum.end.cost), _LEAST_RIVAL)
        full = _full_part(descent, minimum, chance)
        parts += [full, *(_special(descent, full, kind) for kind in kinds)]
    parts += [direct] if direct else []
    shares = np.array([part.share for part in parts])
    doubt = shares * [part.prior is descent.prior for part in parts]
    shares = (1 - _LEAST_DOUBT) * shares / shares.sum() + _LEAST_DOUBT * doubt / doubt.sum()
    top = int(np.argmax(shares * [p.minimum is best or p is direct for p in parts]))
    parts = [part._replace(share=float(s)) for part, s in zip(parts, shares, strict=True)]
    first = parts.pop(top)
    return [first if first.prior is descent.prior else _at_its_top(descent, first), *parts]


def drawn(parts: list[Part], count: int, random: np.random.Generator) -> np.ndarray:
    shares = np.array([part.share for part in parts])
    numbers = random.multinomial(count, shares / shares.sum())
    draws = [
        random.multivariate_normal(*part.normal, number, check_valid="ignore")
        for part, number in zip(parts, numbers, strict=True)
    ]
    return random.permutation(np.concatenate(draws))


def hedged(sharp: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """The pixels' (draw, z), with some of the statistics' where they are not much sharper.

    A normal approximation about a minimum is poor across a wide, curved posterior. A parameter
    that follows a free ridge may look fixed only because the ridge is level there. So each is also
    judged by the narrowing of the directions that make up its variance.
    """
    overall = np.exp(np.mean(np.log(sharp.std(axis=0) / rough.std(axis=0))))
    after, before = (np.cov(z.T) + 1e-12 * np.eye(z.shape[1]) for z in (sharp, rough))
    ratios, directions = linalg.eigh(after, before)
    variances = (before @ directions) ** 2 * ratios  # (parameter, direction)
    own = variances @ np.sqrt(ratios) / variances.sum(axis=1)
    shares = np.maximum(min(overall**3, _MOST_HEDGED), np.minimum(own**3, _MOST_FOR_A_RIDGE))
    return np.where(np.arange(len(sharp))[:, None] < shares * len(sharp), rough, sharp)


def _full_part(descent: Descent, minimum: Minimum, share: float) -> Part:
    covariance = covariance_given(minimum.precision.matrix, descent.prior)
    return Part(share, Normal(minimum.end.point.x[:-1], covariance), descent.prior, minimum)


def _special(descent: Descent, full: Part, kind: tuple[int, ...]) -> Part:
    rows = len(descent.objective.setup.task.coordinates.names) + np.array(kind)

    def held(normal: Normal) -> tuple[Normal, float]:
        """Given that those rows are about 0, and the density of that."""
        centre, matrix = normal
        own = matrix[np.ix_(rows, rows)] + np.diag(_HELD_STD[list(kind)] ** 2)
        gain = np.linalg.solve(own, matrix[rows]).T
        given = Normal(centre - gain @ centre[rows], matrix - gain @ matrix[rows])
        return given, float(stats.multivariate_normal.pdf(centre[rows], cov=own))

    (normal, after), (prior, before) = held(full.normal), held(full.prior)
    return Part(full.share * _ODDS[kind] * after / before, normal, prior, full.minimum)


def _plain_part(descent: Descent, best: Minimum, point: Point) -> Part | None:
    """From its own minimum, since the valley between that and the best one is seldom straight."""
    cost = descent.cost(point)
    if not (cost < best.end.cost + _HOPELESS and (precision := precision_at(descent, point))):
        return None
    share = math.exp(min(best.end.cost - cost, _HOPELESS))
    minimum = Minimum(DescentEnd(point, cost, True), precision)
    return _special(descent, _full_part(descent, minimum, share), _BOTH)


def _at_its_top(descent: Descent, part: Part) -> Part:
    """Its centre came of a linearisation."""
    variance = min(descent.systematic_variance, part.minimum.precision.systematic_variance)
    descent = dataclasses.replace(descent, prior=part.prior, systematic_variance=variance)
    end = descent.run(part.minimum.end.point, FINAL_STEPS)
    normal = part.normal._replace(centre=end.point.x[:-1])
    return part._replace(normal=normal, minimum=part.minimum._replace(end=end))

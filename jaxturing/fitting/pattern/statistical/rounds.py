"""Rounds of simulating and comparing, each aimed by the posterior of those before."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxturing.fitting.camera import TONES
from jaxturing.fitting.pattern.statistical.candidates import Candidates, Focus
from jaxturing.fitting.pattern.statistical.library import Library, Views
from jaxturing.fitting.pattern.statistical.regression import neighbourhood
from jaxturing.fitting.pattern.statistical.scene import Scene
from jaxturing.fitting.pattern.statistical.views import plausibility
from jaxturing.fitting.priors import VAGUE, Prior
from jaxturing.fitting.wavelength.search import Search
from jaxturing.numerics.arrays import joined
from jaxturing.numerics.threads import one_blas_thread

_PASSENGERS = 2 + len(TONES)  # the age, the blur and the tone curve
_PILOT, _FEWEST_RUNS = 16, 24  # that show what a run costs; and in a round, whatever they cost
_OVERDRAFT = 3  # times the work that the costliest runs may take, so that their patterns form
_FEWEST_SEEN = 8  # runs with a pattern, without which nothing can be regressed
_NEARBY = 0.7  # in z: half of the first round stays about this near the start
_WIDENING = 1.8  # of the posterior's variance, for the next round
_LEAST_STD = 0.02  # of a trait in a focus
_HINT_STD = 0.15  # of the log scale: wide enough for a few runs to land in
_RARE_SIGN, _LEAST_TRIED = 0.02, 0.15  # a sign that is left out; its least share of new views


class Effort(NamedTuple):
    """The most `runs` and `work` in all, so the result does not depend on the machine's speed."""

    rounds: int
    runs: int
    work: float


class Draws(NamedTuple):
    """Weighted `views`, as they would be if their statistics were the picture's.

    A free scale has its place in the traits. `original` is each view as it was simulated, and
    `closeness` its weight for being like the picture, whatever the prior.
    """

    views: Views
    weights: np.ndarray
    original: Views
    closeness: np.ndarray
    strangeness: float

    @property
    def z(self) -> np.ndarray:
        return self.views.traits[:, :-2]

    @property
    def signs(self) -> dict[float, float]:
        """Each sign's probability, the greater first."""
        signs = self.views.lens[:, 0]
        total = self.weights.sum()  # 1 but for round-off, and a lone sign must be certain
        shares = {float(s): float(self.weights[signs == s].sum() / total) for s in np.unique(signs)}
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    @property
    def effective_runs(self) -> float:
        return float(1 / np.sum(np.bincount(self.views.run, self.weights) ** 2))

    def of_sign(self, sign: float) -> "Draws":
        kept = self.views.lens[:, 0] == sign
        weights = self.weights[kept] / self.weights[kept].sum()
        views, original = self.views.pick(kept), self.original.pick(kept)
        return Draws(views, weights, original, self.closeness[kept], self.strangeness)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the traits."""
        traits = self.views.traits
        return self.weights @ traits, np.cov(traits.T, aweights=self.weights, bias=True)


class Inference:
    """`draws` is None until enough runs have formed a pattern.

    If a free scale is `hinted` at, it is as likely to be about its starting value as anything else.
    `sign` is the camera's, if it is known.
    """

    def __init__(
        self,
        search: Search,
        prior: Prior,
        species: int,
        scene: Scene,
        seed: int,
        client: Any = None,
        hinted: bool = False,
        sign: float | None = None,
    ) -> None:
        self.hinted, self.sign = hinted, sign
        self.scene, self.random = scene, np.random.default_rng(seed)
        self.candidates = Candidates(search, prior, scene.wavelength, self.random)
        self.library = Library(search.task, species, scene, seed, client)
        self.counts = [0]  # of runs from each population
        self.draws: Draws | None = None

    @property
    def views(self) -> Views:
        views = self.library.views
        assert views is not None
        return views

    def run(self, effort: Effort, report: Callable[[float], None]) -> None:
        with one_blas_thread():
            for number in range(effort.rounds):
                self._round(number, effort, report)
                self.draws = self._posterior()

    def _round(self, number: int, effort: Effort, report: Callable[[float], None]) -> None:
        candidates, library, draws = self.candidates, self.library, self.draws
        focus = self._near_start() if draws is None else self._focus(draws)
        sources = [len(candidates.populations), *[0] * (draws is None)]
        candidates.narrow(focus)
        self.counts.append(0)
        stretch, positive = 0.0, 0.5
        if draws is not None:
            stretch = float(draws.weights @ draws.original.stretch)
            positive = float(np.clip(draws.signs.get(1.0, 0), _LEAST_TRIED, 1 - _LEAST_TRIED))
        if self.sign is not None:
            positive = float(self.sign > 0)
        first, planned = len(library.work), effort.runs // effort.rounds
        finished = itertools.count(1)

        def grow(count: int) -> None:
            parts = []
            for source in sources:
                taken, self.counts[source] = self.counts[source], self.counts[source] + count
                parts.append(candidates.populations[source].pick(np.arange(taken, taken + count)))
            library.grow(joined(parts, 0), stretch, positive, done)

        def done() -> None:
            report((number + min(next(finished) / planned, 1)) / effort.rounds)

        grow(_PILOT // len(sources))
        if number == 0:
            library.allow_for_stiffness(_OVERDRAFT * effort.work / effort.rounds / _FEWEST_RUNS)
        affordable = effort.work / effort.rounds / max(float(np.mean(library.work[first:])), 1)
        planned = int(np.clip(affordable, _FEWEST_RUNS, planned))
        grow((planned - _PILOT) // len(sources))

    def _near_start(self) -> Focus:
        moving = np.append(~self.candidates.is_scale, [False, False])
        centre = np.append(self.candidates.start, [0, 0])
        return Focus(np.zeros(1), centre[None], np.diag(moving / _NEARBY**2)[None])

    def _focus(self, draws: Draws) -> Focus:
        parts = []
        for sign, share in draws.signs.items():
            mean, matrix = draws.of_sign(sign).moments()
            focus = self.candidates.focus_on(mean, _WIDENING * matrix, _LEAST_STD)
            # Each part gets its share of the next round, however much of the prior it spans.
            height = math.log(share) / 2 - self.candidates.log_mass(focus)
            parts.append(focus._replace(log_heights=np.array([height])))
        return joined(parts, 0)

    def log_weights(self, views: Views, scaled: bool = True) -> np.ndarray:
        """What makes the views of all rounds a sample of the prior, cameras included.

        If `scaled`, it includes the chance of the scale that each needs to match the picture.
        """
        candidates, lens = self.candidates, views.lens
        log_weights = np.log(plausibility(lens[:, 2:], lens[:, 0])) - views.log_chance
        frames = np.bincount(self.views.run)[views.run]
        log_weights -= candidates.log_proposal(views.traits, self.counts) + np.log(frames)
        if scaled and candidates.is_scale.any():
            log_weights += self._log_scale_prior(views.zoom)
        return log_weights

    def _log_scale_prior(self, zoom: np.ndarray) -> np.ndarray:
        prior, box = self.candidates.prior, self.candidates.box
        place = self.candidates.is_scale.argmax()
        beyond = zoom - np.clip(zoom, box.low[place], box.high[place])
        density = -np.log1p((beyond / _LEAST_STD) ** 4)
        if prior.given[place]:
            density -= ((zoom - prior.centre[place]) / prior.std[place]) ** 2 / 2
        if self.hinted:
            density += np.log1p(VAGUE / _HINT_STD * np.exp(-((zoom / _HINT_STD) ** 2) / 2))
        return density

    def evidence(self, views: Views) -> tuple[np.ndarray, np.ndarray]:
        """The statistics of the views and of the picture. At a known scale the zoom is one."""
        if self.candidates.is_scale.any():
            return views.statistics, self.scene.statistics
        return np.column_stack([views.statistics, views.zoom]), np.append(self.scene.statistics, 0)

    def _posterior(self) -> Draws | None:
        views = self.library.views
        if views is None or len(np.unique(views.run)) < _FEWEST_SEEN:
            return None
        parts = []
        for sign, share in self._signs(views).items():
            own = views.pick(views.lens[:, 0] == sign)
            unknowns = np.column_stack(
                [own.traits, own.zoom, own.stretch, own.age, own.lens[:, 1:]]
            )
            near = neighbourhood(*self.evidence(own), unknowns, own.run, self.random, _PASSENGERS)
            own, size = own.pick(near.rows), own.traits.shape[1]
            traits, (zoom, stretch, age), lens = np.split(near.adjusted.T, [size, size + 3])
            traits[:-2][self.candidates.is_scale] = zoom
            lens = np.column_stack([own.lens[:, 0], np.clip(lens.T, 0, 1)])
            moved = own._replace(traits=traits.T, zoom=zoom, stretch=stretch, age=age, lens=lens)
            weights = share * tempered(np.log(near.weights) + self.log_weights(moved))
            parts.append(Draws(moved, weights, own, share * near.weights, share * near.strangeness))
        *columns, strangeness = zip(*parts, strict=True)
        return Draws._make([*(joined(column, 0) for column in columns), sum(strangeness)])

    def _signs(self, views: Views) -> dict[float, float]:
        if self.sign is not None:
            return {self.sign: 1.0}
        signs = views.lens[:, 0]
        unknowns = np.column_stack([signs, views.traits, views.lens[:, 4]])
        near = neighbourhood(*self.evidence(views), unknowns, views.run, self.random)
        weights = tempered(np.log(near.weights) + self.log_weights(views.pick(near.rows)))
        shares = {sign: weights[signs[near.rows] == sign].sum() for sign in (1.0, -1.0)}
        shares = {sign: share for sign, share in shares.items() if share > _RARE_SIGN}
        return {sign: share / sum(shares.values()) for sign, share in shares.items()}


def tempered(log_weights: np.ndarray) -> np.ndarray:
    """Normalised, with the largest cut down (Ionides, "Truncated importance sampling")."""
    weights = np.exp(log_weights - logsumexp(log_weights))
    weights = np.minimum(weights, 0.5 / math.sqrt(len(weights)))
    return weights / weights.sum()

"""Parameter sets that are worth a simulation, drawn from the prior by linear theory alone.

The base distribution is the prior where a pattern of very roughly the observed wavelength grows.
Each round multiplies it by a `Focus`, and moves a population to that product by resampling and
differential evolution (ter Braak, "A Markov chain Monte Carlo version of the genetic algorithm
differential evolution").
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxturing.fitting.coordinates import SCALE
from jaxturing.fitting.pattern.minima import feasible
from jaxturing.fitting.priors import Normal, Prior
from jaxturing.fitting.wavelength.evaluation import DECAY, GROWTH, measures
from jaxturing.fitting.wavelength.search import Search
from jaxturing.numerics.arrays import joined

POPULATION = 1024
_FIRST_MOVES, _MOVES, _BRIDGING_STEPS = 60, 16, 6
# The logarithm of the fastest mode's wavelength over the pattern's may lie anywhere in this range,
# as spots split far from onset. Beyond it the density falls off over the last number.
_SHORTER, _LONGER, _EDGE = -0.15, 0.35, 0.1
_USUAL_MISS = 1.6  # of the starting values, in z
_SHARPENING = 100  # the power of a focus whose peak is sought
_TAILS = 6  # degrees of freedom of a focus


class Population(NamedTuple):
    """Each row of `traits` is z, the fastest mode's log wavelength, and its log growth rate.

    A focus on them all follows ridges that are curved in z. A free scale is left at z = 0.
    """

    traits: np.ndarray
    states: np.ndarray
    log_base: np.ndarray

    @property
    def z(self) -> np.ndarray:
        return self.traits[:, :-2]

    def pick(self, index: np.ndarray | np.integer) -> "Population":
        return Population(*(column[index] for column in self))


class Focus(NamedTuple):
    """A mixture of Student's t over the traits, up to a factor. A precision may be singular."""

    log_heights: np.ndarray
    centres: np.ndarray
    precisions: np.ndarray

    def __call__(self, traits: np.ndarray) -> np.ndarray:
        """The logarithm of the density."""
        gaps = traits[:, None] - self.centres
        squares = np.einsum("pmi,mij,pmj->pm", gaps, self.precisions, gaps)
        power = (_TAILS + np.linalg.matrix_rank(self.precisions)) / 2
        return logsumexp(self.log_heights - power * np.log1p(squares / _TAILS), axis=1)


class Candidates:
    """`wavelength` is the observed one. `start` is the likely point nearest the user's values."""

    def __init__(
        self,
        search: Search,
        prior: Prior,
        wavelength: float,
        random: np.random.Generator,
    ) -> None:
        self.search, self.prior, self.random = search, prior, random
        self.task, self.box, self.log_length = search.task, search.box, math.log(wavelength)
        self.is_scale = np.array([self.box.scale_is_free and n == SCALE for n in self.box.names])
        passed = feasible(search)
        self.start, self.pull = prior.centre, np.zeros(len(prior.centre))
        seeds = self.at(passed.z * ~self.is_scale, passed.states[:, 0])
        nearness = seeds.log_base - (((seeds.z - prior.centre) * ~self.is_scale) ** 2).sum(axis=1)
        self.start = seeds.z[nearness.argmax()]
        self.pull = ~(prior.given | self.is_scale) / _USUAL_MISS**2
        seeds = self.at(seeds.z, seeds.states)
        chances = np.exp(seeds.log_base - logsumexp(seeds.log_base))
        seeds = seeds.pick(random.choice(len(chances), POPULATION, p=chances))
        self.populations = [self._moved(seeds, None, _FIRST_MOVES)]
        self.foci: list[Focus | None] = [None]
        self.log_masses = [0.0]  # of the base times each focus

    @np.errstate(all="ignore")
    def at(self, z: np.ndarray, guesses: np.ndarray) -> Population:
        """With the states near `guesses`."""
        inside = ((z >= self.box.low) & (z <= self.box.high) | self.is_scale).all(axis=1)
        system, scale = self.task.at(z, np.zeros(len(z), int))
        states, (log_length, *margins) = measures(self.task, system, scale, guesses.T, True)
        floors = self.search.floors[0]
        grows = (margins[GROWTH] >= floors[GROWTH] / 2) & (margins[DECAY] >= floors[DECAY] / 2)
        traits = np.column_stack([z, log_length, np.log(margins[GROWTH])])
        squares = ((z - self.prior.centre) / self.prior.std) ** 2 * ~self.is_scale
        log_base = self.log_reach(log_length) - squares.sum(axis=1) / 2
        log_base += self.log_nearness(z)
        usable = inside & grows & np.isfinite(log_base)
        return Population(np.nan_to_num(traits), states.T, np.where(usable, log_base, -np.inf))

    def log_nearness(self, z: np.ndarray) -> np.ndarray:
        """Starting values are some guide where no prior is given, though they may be far off.

        Otherwise the vast flats where a parameter no longer matters would outweigh them.
        """
        return -3 * np.log1p((z - self.start) ** 2 @ self.pull / 4)

    @property
    def belief(self) -> Normal:
        """Roughly the prior times that nearness."""
        return Normal(self.start, np.diag(1 / (self.prior.std**-2 + self.pull)))

    def log_reach(self, log_length: np.ndarray) -> np.ndarray:
        """The log chance that a fastest mode of this wavelength gives the observed one."""
        low, high = np.array([self.box.low, self.box.high]) @ self.is_scale
        if (self.prior.given & self.is_scale).any():
            centre, std = np.array(self.prior[:2]) @ self.is_scale
            low, high = np.clip([centre - 2 * std, centre + 2 * std], low, high)
        over = log_length - self.log_length
        beyond = np.maximum(np.maximum(_SHORTER - high - over, over + low - _LONGER), 0) / _EDGE
        return 1 - np.hypot(1, beyond) ** 1.5

    def focus_on(self, mean: np.ndarray, covariance: np.ndarray, least_std: float) -> Focus:
        """On every trait but a free scale."""
        moving = np.flatnonzero(np.append(~self.is_scale, [True, True]))
        block, precision = np.ix_(moving, moving), np.zeros_like(covariance)
        precision[block] = np.linalg.inv(covariance[block] + least_std**2 * np.eye(len(moving)))
        return Focus(np.zeros(1), mean[None], precision[None])

    def narrow(self, focus: Focus) -> None:
        """Add a population, drawn from the base times `focus`."""
        pooled, log_weights = self._pooled(focus)
        chances = np.exp(log_weights - logsumexp(log_weights))
        start = pooled.pick(self.random.choice(len(chances), POPULATION, p=chances))
        self.log_masses.append(self.log_mass(focus))
        self.populations.append(self._moved(start, focus, _MOVES))
        self.foci.append(focus)
        # The new population bridges to the old ones (Meng and Wong, "Simulating ratios of
        # normalizing constants via a simple identity").
        for _ in range(_BRIDGING_STEPS):
            self.log_masses[-1] = self.log_mass(focus)

    def peak(self, focus: Focus) -> Population:
        """The one point of the base at which `focus` is highest."""
        pooled, _ = self._pooled(focus)
        best = pooled.pick(np.argsort(-focus(pooled.traits))[: POPULATION // 8])
        best = self._moved(best, lambda traits: _SHARPENING * focus(traits), 2 * _MOVES)
        return best.pick(focus(best.traits).argmax())

    def _pooled(self, focus: Focus) -> tuple[Population, np.ndarray]:
        pooled = joined(self.populations, 0)
        return pooled, focus(pooled.traits) - self.log_proposal(pooled.traits)

    def log_mass(self, focus: Focus) -> float:
        """Of the base times `focus`."""
        _, log_weights = self._pooled(focus)
        return float(logsumexp(log_weights) - math.log(len(log_weights)))

    def log_proposal(self, traits: np.ndarray, counts: list[int] | None = None) -> np.ndarray:
        """The density, over the base's, of a pool with `counts` from each population."""
        shares = np.array(counts or [1] * len(self.foci), float)[:, None]
        terms = [
            np.zeros(len(traits)) if focus is None else focus(traits) - mass
            for focus, mass in zip(self.foci, self.log_masses, strict=True)
        ]
        return logsumexp(terms, axis=0, b=shares / shares.sum())

    def _moved(self, here: Population, focus: Focus | Callable | None, moves: int) -> Population:
        def density(points: Population) -> np.ndarray:
            return points.log_base + (0 if focus is None else focus(points.traits))

        random, count, size = self.random, *here.z.shape
        for _ in range(moves):
            first, second = here.z[random.integers(count, size=(2, count))]
            strides = np.exp(random.uniform(math.log(0.05), 0, (2, count, 1)))
            jolt = strides[1] ** 2 * random.normal(size=(count, size)) * ~self.is_scale / 2
            there = self.at(here.z + strides[0] * (first - second) + jolt, here.states)
            taken = np.log(random.random(count)) < density(there) - density(here)
            here = Population(
                *(np.where(taken, a.T, b.T).T for a, b in zip(there, here, strict=True))
            )
        return here

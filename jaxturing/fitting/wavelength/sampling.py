"""The posterior of a wavelength fit over the region where patterns form.

It is a thin curved ridge that ends at hard walls, which suits neither a random walk nor Hamiltonian
steps. So a mixture is first fitted to it by importance sampling, and BlackJAX's independent
Metropolis–Hastings chains then propose from that mixture.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import softmax
from scipy.stats import norm, rankdata

from jaxturing.analysis.modes import mode_near
from jaxturing.codes import Regime
from jaxturing.errors import NoAnswerError, warn
from jaxturing.fitting.posterior import FEWEST_DRAWS, MOST_R_HAT, Posterior
from jaxturing.fitting.priors import Prior
from jaxturing.fitting.uncertainty import covariance
from jaxturing.fitting.wavelength.evaluation import Task

_CHAINS, _DRAWS = 16, 256  # the shape of one compiled batch of draws
# Of importance sampling, which ends once so many rounds running needed no tempering.
_MOST_ROUNDS, _CALM_ROUNDS = 24, 3
_LEAST_SHARE = 0.15  # of a round's draws that must count, or its weights are tempered
_TEMPERING = 0.8 ** np.arange(100)  # the powers of the weights that are tried
_MOST_THINNING, _ENOUGH_DRAWS = 8, 1000  # chains run on until so many draws are effective
_COMPONENTS = 32  # of the mixture, whose straight pieces must follow a curved ridge
_NARROWEST = 1e-3  # of the first mixture's components, over the prior's width
_FREEDOM = 6  # heavy tails keep a chain from sticking where the mixture is too thin
_EM_STEPS = 12  # a proposal need not be fitted exactly
_NEGLIGIBLE = 1e-6  # of the largest weight: a lighter point is left out of that fit
# Floors that keep each component's matrix invertible, and its share above zero.
_RIDGE, _LEAST_VARIANCE, _LEAST_DISTANCE, _LEAST_COMPONENT = 1e-6, 1e-16, 1e-12, 1e-4


class Mixture(NamedTuple):
    """Student's distributions, to propose from.

    Each one's scale matrix is `roots @ roots.T`, and `whiteners` are the inverses of `roots`.
    """

    shares: Any
    centres: Any
    roots: Any
    whiteners: Any

    def draw(self, key: Array) -> Array:
        pick, direction, size = jax.random.split(key, 3)
        index = jnp.searchsorted(jnp.cumsum(self.shares)[:-1], jax.random.uniform(pick))
        normal = jax.random.normal(direction, self.centres.shape[1:])
        stretch = jnp.mean(jax.random.normal(size, (_FREEDOM,)) ** 2) ** -0.5
        return self.centres[index] + stretch * self.roots[index] @ normal

    def log_density(self, z: Array) -> Array:
        """Up to a constant."""
        return jax.nn.logsumexp(self.log_parts(z, jnp))

    def log_parts(self, z: Any, xp: Any) -> Any:
        """Of each component, along a new last axis."""
        white = xp.einsum("kij,...kj->...ki", self.whiteners, z[..., None, :] - self.centres)
        heights = xp.log(self.shares) + xp.log(xp.einsum("kii->ki", self.whiteners)).sum(-1)
        return heights - (_FREEDOM + z.shape[-1]) / 2 * xp.log1p((white**2).sum(-1) / _FREEDOM)


def _mixture_of(shares: np.ndarray, centres: np.ndarray, covariances: np.ndarray) -> Mixture:
    roots = np.linalg.cholesky(covariances)
    return Mixture(shares / shares.sum(), centres, roots, np.linalg.inv(roots))


def _fitted_mixture(z: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> Mixture:
    """By expectation and maximisation, from clusters about points drawn by weight."""
    kept = weights > _NEGLIGIBLE * weights.max()
    z, weights = z[kept], weights[kept] / weights[kept].sum()
    ripple = z - weights @ z
    whole = (weights * ripple.T) @ ripple + _LEAST_VARIANCE * np.eye(z.shape[1])
    seeds = z[random.choice(len(z), _COMPONENTS, p=weights)]
    distances = ((z[:, None] - seeds) ** 2 / np.diag(whole)).sum(axis=-1)
    belongs = softmax(-distances / (np.median(distances.min(axis=1)) + _LEAST_DISTANCE), axis=1)
    for _ in range(_EM_STEPS):
        held = weights[:, None] * belongs + 1e-300
        shares = held.sum(axis=0)
        held /= shares
        centres = held.T @ z
        offsets = z - centres[:, None]
        own = (offsets * held.T[..., None]).swapaxes(1, 2) @ offsets
        # A component that rests on few points borrows the typical shape, lest it collapse.
        borrowed = np.minimum(1, z.shape[1] * (held**2).sum(axis=0))[:, None, None] ** 2
        typical = np.tensordot(shares, own, 1) + _RIDGE * whole
        mixture = _mixture_of(shares + _LEAST_COMPONENT, centres, own + borrowed * typical)
        belongs = softmax(mixture.log_parts(z, np), axis=1)
    return mixture


class Evidence(NamedTuple):
    """`states` (condition, species) are those of the fit, which every draw follows."""

    task: Task
    states: Any
    log_lengths: Any
    errors: Any
    prior: Prior

    def log_density(self, z: Array) -> Array:
        def one(guess: Array, condition: Array) -> Array:
            system, scale = self.task.at(z, condition)
            mode = mode_near(system, guess)
            forms = (mode.regime == Regime.TURING) | (mode.regime == Regime.WAVE)
            return jnp.where(forms, jnp.log(scale * mode.wavelength), jnp.inf)

        lengths = jax.vmap(one)(self.states, jnp.arange(self.task.count))
        misfit = jnp.sum(((lengths - self.log_lengths) / self.errors) ** 2) / 2
        box = self.task.coordinates
        inside = jnp.all((z >= box.low) & (z <= box.high)) & jnp.isfinite(misfit)
        return jnp.where(inside, -misfit - self.prior.cost(z), -jnp.inf)


class Chains(NamedTuple):
    position: Any
    logdensity: Any


@jax.jit
def _advance(
    evidence: Evidence, mixture: Mixture, chains: Chains, seed: Array, forget: Array
) -> tuple[Chains, Array, Array]:
    """`_DRAWS` steps of every chain: the states, the mixture's log density there, and who moved.

    Chains that `forget` accept every proposal of any density, which makes importance draws.
    """
    import blackjax
    from blackjax.mcmc.random_walk import RWState

    sampler = blackjax.irmh(
        evidence.log_density, mixture.draw, lambda old, new: mixture.log_density(new.position)
    )

    def step(states: Any, keys: Array) -> tuple[Any, Any]:
        states = states._replace(logdensity=jnp.where(forget, -jnp.inf, states.logdensity))
        states, info = jax.vmap(sampler.step)(keys, states)
        proposed = jax.vmap(mixture.log_density)(states.position)
        return states, (Chains(*states), proposed, info.is_accepted)

    keys = jax.random.split(jax.random.key(seed), (_DRAWS, _CHAINS))
    return jax.lax.scan(step, RWState(*chains), keys)[1]


def sample(
    evidence: Evidence,
    z: np.ndarray,
    precision: np.ndarray,
    seed: int,
    report: Callable[[float], None],
) -> tuple[Posterior, np.ndarray]:
    """From the fit at `z`, where the data have `precision`. Also returns the draws of z."""
    random = np.random.default_rng(seed)
    chains = Chains(np.tile(z, (_CHAINS, 1)), np.full(_CHAINS, -np.inf))

    def advance(mixture: Mixture, chains: Chains, forget: bool) -> Any:
        return jax.device_get(_advance(evidence, mixture, chains, random.integers(2**31), forget))

    mixture, calm = _first_mixture(z, precision, evidence.prior), 0
    for round_ in range(_MOST_ROUNDS):
        drawn, proposed, _ = advance(mixture, chains, True)
        points, log_weights = (
            drawn.position.reshape(-1, len(z)),
            (drawn.logdensity - proposed).ravel(),
        )
        if not np.isfinite(log_weights).any():
            raise NoAnswerError(
                "no draw of the posterior formed a pattern: the region is too thin. Narrow the "
                "priors or the bounds."
            )
        weights, tempered = _weights(log_weights)
        mixture, calm = _fitted_mixture(points, weights, random), 0 if tempered else calm + 1
        report((round_ + 1) / (_MOST_ROUNDS + _MOST_THINNING))
        if calm >= _CALM_ROUNDS:
            break
    picked = random.choice(len(points), _CHAINS, p=weights)
    chains = Chains(points[picked], drawn.logdensity.ravel()[picked])

    paths, moves = [], []
    for thinning in range(_MOST_THINNING + 1):
        drawn, _, moved = advance(mixture, chains, False)
        chains = Chains(drawn.position[-1], drawn.logdensity[-1])
        if thinning == 0:
            continue  # the warm-up
        paths.append(drawn.position)
        moves.append(moved.mean())
        draws = np.concatenate(paths)[::thinning].swapaxes(0, 1)
        posterior = _summary(evidence.task, draws, float(np.mean(moves)))
        if min(posterior.effective_draws.values()) >= _ENOUGH_DRAWS and posterior.converged:
            break
    if not posterior.converged:
        warn(
            f"the posterior has not converged ({posterior!r}; wanted: {MOST_R_HAT} and "
            f"{FEWEST_DRAWS}). Give priors, or free fewer parameters."
        )
    return posterior, draws.reshape(-1, len(z))


def _first_mixture(z: np.ndarray, precision: np.ndarray, prior: Prior) -> Mixture:
    """The prior, which finds other ridges, and normal approximations of ever shorter reach."""
    reaches = np.geomspace(1, _NARROWEST, _COMPONENTS - 1)
    matrices = [covariance(precision, reach * prior.std) for reach in reaches]
    return _mixture_of(
        np.append(np.ones(len(reaches)), len(reaches) / 2),
        np.array([*[z] * len(reaches), prior.centre]),
        np.array([*matrices, np.diag(prior.std**2)]),
    )


def _weights(log_weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """Importance weights, flattened until enough of them count, and whether they had to be."""
    wanted = min(_LEAST_SHARE * len(log_weights), np.isfinite(log_weights).sum() / 2)
    for power in _TEMPERING:
        weights = softmax(power * log_weights)
        if 1 / np.sum(weights**2) >= wanted:
            break
    return weights, power < 1


def _summary(task: Task, z: np.ndarray, acceptance: float) -> Posterior:
    """The diagnostics are those of Vehtari and others, on Blom's normal scores of the ranks."""
    halves = z.reshape(2 * _CHAINS, _DRAWS // 2, -1)
    ranks = rankdata(halves.reshape(-1, z.shape[-1]), axis=0).reshape(halves.shape)
    r_hat, effective = jax.device_get(
        _diagnostics(norm.ppf((ranks - 0.375) / (ranks[..., 0].size + 0.25)))
    )
    names = task.coordinates.names
    return Posterior(
        dict(zip(names, np.moveaxis(task.coordinates.values(z), -1, 0), strict=True)),
        dict(zip(names, np.nan_to_num(r_hat, nan=math.inf).tolist(), strict=True)),
        dict(zip(names, np.nan_to_num(effective).tolist(), strict=True)),
        acceptance,
    )


@jax.jit
def _diagnostics(scores: Array) -> tuple[Array, Array]:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    both = (potential_scale_reduction(scores), effective_sample_size(scores))
    return jnp.atleast_1d(both[0]), jnp.atleast_1d(both[1])

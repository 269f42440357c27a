"""A mixture of Student's distributions that is fitted to weighted points, to propose from."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import softmax

COMPONENTS = 32
_FREEDOM = 6  # heavy tails keep a chain from sticking where the mixture is too thin
_ROUNDS = 12


class Mixture(NamedTuple):
    """Each component's scale matrix is `roots @ roots.T`, and `whiteners` are their inverses."""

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


def mixture_of(shares: np.ndarray, centres: np.ndarray, covariances: np.ndarray) -> Mixture:
    roots = np.linalg.cholesky(covariances)
    return Mixture(shares / shares.sum(), centres, roots, np.linalg.inv(roots))


def fitted_mixture(z: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> Mixture:
    """By expectation and maximisation, from clusters about points drawn by weight."""
    z, weights = z[weights > 1e-6 * weights.max()], weights[weights > 1e-6 * weights.max()]
    weights = weights / weights.sum()
    ripple = z - weights @ z
    whole = (weights * ripple.T) @ ripple + 1e-16 * np.eye(z.shape[1])
    seeds = z[random.choice(len(z), COMPONENTS, p=weights)]
    distances = ((z[:, None] - seeds) ** 2 / np.diag(whole)).sum(axis=-1)
    belongs = softmax(-distances / (np.median(distances.min(axis=1)) + 1e-12), axis=1)
    for _ in range(_ROUNDS):
        held = weights[:, None] * belongs + 1e-300
        shares = held.sum(axis=0)
        held /= shares
        centres = held.T @ z
        offsets = z - centres[:, None]
        own = (offsets * held.T[..., None]).swapaxes(1, 2) @ offsets
        # A component that rests on few points borrows the typical shape, lest it collapse.
        borrowed = np.minimum(1, z.shape[1] * (held**2).sum(axis=0))[:, None, None] ** 2
        typical = np.tensordot(shares, own, 1) + 1e-6 * whole
        mixture = mixture_of(shares + 1e-4, centres, own + borrowed * typical)
        belongs = softmax(mixture.log_parts(z, np), axis=1)
    return mixture

"""The model's function, expanded to third order in the amplitudes of its critical waves.

The fields are y + εU₁ + ε²U₂, where U₁ holds the critical waves. The ε² term of the rates drives
the harmonics U₂, and its resonant part is the quadratic coefficient. The resonant part of the ε³
term is the cubic one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.amplitude.harmonics import HarmonicSpace, to_field, to_modes, wavevectors
from jaxturing.analysis.dispersion import Dispersion, dispersion_at
from jaxturing.analysis.states import tolerance
from jaxturing.analysis.system import system_of
from jaxturing.model import Model
from jaxturing.numerics.eigenvalues import leading_eigenvalue
from jaxturing.numerics.laguerre import eigenvector
from jaxturing.numerics.linear import solve
from jaxturing.space.linearise import dense
from jaxturing.space.symbols import Waves

# The angle between a pattern's waves, and the modes of the ring that they occupy.
_PLANE = {"stripes": (120, [1]), "hexagons": (120, [1, 7, 8]), "squares": (90, [1, 7])}
_LINE = {"stripes": (None, [1])}


class Expansion(NamedTuple):
    """The coefficients of `AmplitudeEquations`, and the means to judge them.

    `shape` is each species' part in the critical wave. `damping` is the decay rate of the slowest
    harmonic. `overtones` is the size of U₂ against that of U₁, for stripes and for hexagons with
    |A| = 1. `isotropic` says that every direction of the plane is alike.
    """

    quadratic: Array
    cubic: Array
    cross: Array
    square: Array
    shape: Array
    damping: Array
    overtones: Array
    isotropic: Array


def expand(model: Model, y: Array, k: Array, dim: int) -> Expansion:
    """About the state `y`, for waves of wavenumber `k`. On a line only `cubic` has a meaning."""
    curve = dispersion_at(system_of(model, dim, exactly=True), y)
    critical = curve.matrix(k)
    growth, _ = leading_eigenvalue(critical)
    identity, fast = jnp.eye(len(y)), curve.unit
    right, left = _eigenvectors(dense(critical).real - growth * identity, y)
    leader = leading_species(right, y)
    # Past onset the harmonics are those of the model damped until it is at onset. They stay finite
    # even where one of them would grow by itself.
    excess = jnp.maximum(growth, 0)

    def respond(vectors: Array, present: Array) -> tuple[Array, ...]:
        waves = _waves(curve, k, vectors)
        space, matrices = HarmonicSpace(waves), curve.matrix(waves)

        def rates(fields: Array) -> Array:
            return jnp.stack(model(y[:, None] + fields, space))

        first = to_field(right[:, None] * present)
        drive = to_modes(_taylor(lambda e: rates(e * first), 2))
        # The amplitude equations hold the resonant part, so the harmonics must leave it out.
        on_circle = jnp.abs(jnp.abs(vectors) - 1) < 1e-3
        resonant = on_circle * (left @ drive)
        projectors = on_circle[:, None, None] * jnp.outer(right, left)
        systems = excess * identity - dense(matrices) + fast * projectors
        second = to_field(jax.vmap(solve, (0, 1), 1)(systems, drive - right[:, None] * resonant))
        third = to_modes(_taylor(lambda e: rates(e * (first + e * second)), 3))
        # The offset keeps the root differentiable for a symmetric model, which has no U₂.
        overtone = jnp.sqrt((second[leader] ** 2).sum() / (first[leader] ** 2).sum() + 1e-30)
        return resonant[1], -left @ third[:, 1], overtone, leading_eigenvalue(matrices)[0]

    patterns = (_PLANE if dim > 1 else _LINE).values()
    vectors = jnp.array([wavevectors(degrees) for degrees, _ in patterns])
    present = jnp.array([np.isin(range(vectors.shape[1]), modes) for _, modes in patterns])
    quadratic, cubic, overtones, rates = jax.vmap(respond)(vectors, present.astype(float))
    hexagons, squares = (1, 2) if dim > 1 else (0, 0)
    skew = jnp.where(present, jnp.abs(rates - growth), 0).max() > 1e3 * curve.round_off.rate
    skew |= jnp.abs(quadratic[hexagons].imag) > tolerance() * jnp.sqrt(fast * jnp.abs(cubic).max())
    return Expansion(
        quadratic=quadratic[hexagons].real,
        cubic=cubic[0].real,
        cross=(cubic[hexagons] - cubic[0]).real / 2,
        square=(cubic[squares] - cubic[0]).real,
        shape=right,
        damping=excess - jnp.where(present[hexagons], -jnp.inf, rates[hexagons]).max(),
        overtones=overtones[np.array([0, hexagons])],
        isotropic=~skew,
    )


def _waves(curve: Dispersion, k: Array, vectors: Array) -> Waves:
    first = curve.waves(k).k
    if len(first) == 1:
        return Waves([first[0] * vectors.real])
    turned = (first[0] + 1j * first[1]) * vectors
    return Waves([turned.real, turned.imag, *(part * vectors.real for part in first[2:])])


def _taylor(function: Callable[[Array], Array], order: int) -> Array:
    """The coefficient of εⁿ in the series of `function` about 0."""

    def derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda e: jax.jvp(function, (e,), (jnp.ones_like(e),))[1]

    for _ in range(order):
        function = derivative(function)
    return function(jnp.zeros(())) / math.factorial(order)


def leading_species(shape: Array, y: Array) -> Array:
    """The first species that takes part in the wave."""
    share = jnp.abs(shape) / jnp.where(jnp.abs(y) > 0, jnp.abs(y), 1.0)
    return jnp.argmax(share > tolerance() ** 1.5 * share.max())


def _eigenvectors(singular: Array, y: Array) -> tuple[Array, Array]:
    """The null vectors: the right one is 1 in the leading species, and their product is 1."""
    n = len(singular)
    if n == 1:
        return jnp.ones(1), jnp.ones(1)
    if n == 2:
        (a, b), (c, d) = singular
        first = jnp.abs(d) > jnp.abs(a)
        right = jnp.where(first, jnp.stack([d, -c]), jnp.stack([-b, a]))
        left = jnp.where(first, jnp.stack([d, -b]), jnp.stack([-c, a]))
    else:
        # Estimates border the matrix; the solutions are exact and smooth, which they are not.
        frozen, last = jax.lax.stop_gradient(singular)[..., None], jnp.eye(n + 1)[n]
        column, row = (eigenvector(m, jnp.zeros(1)) for m in (frozen.swapaxes(0, 1), frozen))
        bordered = jnp.block([[singular, column], [row.T, jnp.zeros((1, 1))]])
        right, left = solve(bordered, last)[:n], solve(bordered.T, last)[:n]
    right = right / right[leading_species(right, y)]
    return right, left / (left @ right)

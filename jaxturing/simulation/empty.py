"""Empty ground, where only a solver that works cell by cell can be trusted.

A transform leaves round-off of 10⁻¹⁶ in every cell. Where the state there is unstable, as it is
ahead of an invasion, that grows to order 1 in 37 e-folding times. A stencil keeps exact zeros.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.model import Fields, averaged, varying_params, with_params
from jaxturing.numerics.arrays import is_traced, largest, total
from jaxturing.numerics.eigenvalues import leading_eigenvalue
from jaxturing.numerics.reductions import extremes
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.singular import at_limits
from jaxturing.space.discrete import beside
from jaxturing.space.linearise import Ports, linearise, structure
from jaxturing.space.symbols import LOCAL, Waves

RARE = 1e-5  # of a species' largest value
_FLAT = 1e4  # units of round-off between neighbouring cells
_WAVES = np.append(0, np.geomspace(1e-3, 1, 127))  # over the grid's highest wavenumber


def is_rare(low: Array, high: Array) -> Array:
    """Whether a species with these extremes has all but vanished in some place."""
    return (jnp.abs(low) < RARE * high).any()


def may_be_bare(fields: Fields) -> bool:
    """A quick look, which saves compiling `bare_ground` for a start that is noisy and dense."""
    if is_traced(fields):
        return True
    if any(abs(f.min()) < RARE * f.max() for f in fields):
        return True
    steps = [
        np.abs(np.diff(f, axis=0)) - _FLAT * np.finfo(f.dtype).eps * np.abs(f).max() for f in fields
    ]
    return len(fields[0]) < 2 or bool((np.max(steps, axis=0) <= 0).any())


def bare_ground(equation: Equation, y: Array) -> tuple[Array, Array]:
    """Where the fields are flat or a species is rare: round-off's growth rate, and the state.

    The rate is −∞ if there is no such place. Two cells stand for the rest: the one whose reactions
    amplify most, and the emptiest.
    """
    equation, y = jax.lax.stop_gradient((equation, y))
    grid, (low, high) = equation.grid, extremes(y)
    sizes = jnp.maximum(-low, high)
    rare = reduce(jnp.logical_or, (jnp.abs(y) < RARE * sizes) & (jnp.abs(low) < RARE * high))
    steps = [
        jnp.abs(other - f) - _FLAT * jnp.finfo(f.dtype).eps * size
        for f, size in zip(y, sizes, strict=True)
        for axis, periodic in enumerate(grid.periodic)
        for other in beside(f, axis, int(not periodic))
    ]
    bare = (largest(steps) <= 0) | rare
    fullness = total(jnp.abs(y) / jnp.where(sizes > 0, sizes, 1))
    scores = jnp.where(bare, jnp.stack([equation.amplification(y), -fullness]), -jnp.inf)
    cells, sizes = scores.reshape(2, -1).argmax(axis=1), sizes.ravel()

    def picked(f: Array) -> Array:
        return jnp.broadcast_to(f, grid.shape).ravel()[cells, None]

    model = equation.model
    model = with_params(model, {name: picked(model.params[name]) for name in varying_params(model)})
    # Just above zero, where a ratio of two absent species has a value.
    state = [jnp.where(picked(f) == 0, 1e-12 * s, picked(f)) for f, s in zip(y, sizes, strict=True)]
    k = math.pi / grid.spacing[0] * _WAVES
    waves = Waves([k, *[0 * k] * (grid.dim - 1)], grid.spacing, grid.method == "fd")
    linear = linearise(model, state, grid.dim)
    matrix = linear.matrix(linear.shifts(waves))
    matrix[0][0] = matrix[0][0] + 0 * state[0]  # a linear model's entries are scalars
    growth = jnp.nan_to_num(leading_eigenvalue(matrix)[0], nan=-jnp.inf).max(axis=1)
    ground = jnp.stack(state)[:, growth.argmax(), 0]
    return jnp.where(bare.ravel()[cells[1]], growth.max(), -jnp.inf), ground


class Absence(NamedTuple):
    """For each species, what the equations do where it is absent and the others are not.

    `stays`: nothing brings it back. `bounded`: nothing takes it below zero. `revives`: it stays
    away, but a trace of it can grow.
    """

    stays: Array
    bounded: Array
    revives: Array


def absence(equation: Equation, sizes: Array) -> Absence:
    """Judged at a scatter of states about the typical `sizes`, which show no outside source."""
    model, dim, n = averaged(jax.lax.stop_gradient(equation.model)), equation.dim, len(sizes)
    scatter = 10 ** np.random.default_rng(0).uniform(-2, 1, (n, 1, 16))
    states = tuple(sizes[:, None, None] * (1 - np.eye(n))[..., None] * scatter)
    rates = at_limits(lambda y: model(y, Ports(dim)), states).value
    linear = linearise(model, states, dim)
    local = [float(op.kind in LOCAL) for op in linear.operators]
    moved = linear.transport([jnp.asarray(x) * 2**-i for i, x in enumerate(local)])
    afar = linear.transport([jnp.asarray(1 - x) for x in local])
    stays, bounded, grows = [], [], []
    for i, rate in enumerate(rates):
        pushed = sum((jnp.abs(x) for j, x in enumerate(moved[i]) if j != i), jnp.zeros_like(rate))
        alone = ~(pushed[i] > 0).any() & (not structure(model, dim).nested)
        stays.append(alone & (rate[i] == 0).all())
        drained = jnp.broadcast_to(afar[i][i], rate.shape)[i] < 0  # by its own kind elsewhere
        bounded.append(alone & (rate[i] >= 0).all() & ~drained.any())
        own = jnp.broadcast_to(linear.jacobian[i][i], rate.shape)[i]
        grows.append((own > 0).any() & jnp.isfinite(own).all())
    revives, shown = jnp.stack(stays) & jnp.stack(grows), not equation.driven
    return Absence(jnp.stack(stays) & shown, jnp.stack(bounded) & shown, revives)

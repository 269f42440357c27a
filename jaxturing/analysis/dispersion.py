"""The growth rate of a plane wave against its wavenumber, and that curve's peak."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.analysis.matrices import as_root, leading_eigenvalue, rates
from jaxturing.space.linearise import Linearisation
from jaxturing.space.symbols import Waves, along_x

_DECADES = 15  # wavenumbers from 1e-15 to 1e15 are considered
_MARGIN = 1e4  # the scan covers transport rates this far beyond the reaction rates
_BISECTIONS = 24
SHORT_WAVE = 1e3  # this far past the scan stands for an infinite wavenumber


def _on_lattice(linear: Linearisation) -> bool:
    return any(operator.kind == "neighbours" for operator in linear.operators)


def plane_waves(linear: Linearisation, k: Array) -> Waves:
    """Waves along x; on a lattice along the diagonal, which leads to the chequerboard."""
    if _on_lattice(linear):
        return Waves([k / math.sqrt(linear.dim)] * linear.dim)
    return along_x(k, linear.dim)


def eigenvalue(linear: Linearisation, k: Array) -> tuple[Array, Array]:
    """The growth rate and angular frequency of the leading mode at wavenumber `k`."""
    return leading_eigenvalue(linear.matrix(plane_waves(linear, k)))


def own_rates(linear: Linearisation) -> tuple[Array, Array]:
    """The slowest and fastest rate of the kinetics, both positive. Carries no derivatives."""
    slow, fast = rates(jax.lax.stop_gradient(linear.jacobian))
    fast = jnp.where(fast > 0, fast, 1.0)
    return jnp.maximum(slow, 1e-8 * fast), fast


def negligible(linear: Linearisation) -> Array:
    """A rate that round-off cannot tell from zero."""
    _, fast = own_rates(linear)
    return min(2e4 * float(jnp.finfo(fast.dtype).eps), 1e-5) * fast


def window(linear: Linearisation) -> tuple[Array, Array]:
    """The wavenumbers between which transport competes with the kinetics, or a kernel acts."""
    slow, fast = own_rates(linear)
    k = 10.0 ** jnp.arange(-_DECADES, _DECADES + 0.5, 0.5)
    local = [
        shift if operator.kind in ("laplacian", "derivative") else jnp.zeros_like(k)
        for operator, shift in zip(
            linear.operators, linear.shifts(along_x(k, linear.dim)), strict=True
        )
    ]
    moved, still = jax.tree.map(jnp.abs, (linear.transport(local), linear.jacobian))
    low, high = k[-1], k[0]
    for i in range(linear.n):
        for j in range(linear.n):
            # An entry times its mirror image is a squared rate, whatever the species' units.
            rate = jnp.sqrt(moved[i][j] * (moved[j][i] + still[j][i] * (i != j))) + 0 * k
            low = jnp.minimum(low, jnp.where(rate > slow / _MARGIN, k, k[-1]).min() / 3)
            competes = (rate > 0) & (rate < fast * _MARGIN)
            high = jnp.maximum(high, jnp.where(competes, k, k[0]).max() * 3)
    for operator in linear.operators:
        if operator.kernel is not None:
            reach = jnp.abs(jnp.asarray(operator.kernel.range))
            low = jnp.where(reach > 0, jnp.minimum(low, 0.02 / reach), low)
            high = jnp.where(reach > 0, jnp.maximum(high, 100 / reach), high)
    if _on_lattice(linear):
        low, high = jnp.minimum(low, 0.02), jnp.asarray(1.1 * math.pi * math.sqrt(linear.dim))
    return jnp.where(low < high, low, 0.1), jnp.where(low < high, high, 10.0)


def scan_points(linear: Linearisation) -> int:
    """Kernels make the curve oscillate, so they get a finer scan."""
    return 640 if any(operator.kernel is not None for operator in linear.operators) else 192


class Peak(NamedTuple):
    """The highest local maximum of the growth rate at k > 0.

    `wavenumber` is infinite if the curve is highest in the limit of short waves. `found` is
    false if the curve only falls; then `growth` is that at the far end of the scan.
    """

    wavenumber: Array
    growth: Array
    frequency: Array
    found: Array
    unbounded: Array


def _detached(linear: Linearisation) -> Linearisation:
    def detach(leaf: Array) -> Array:
        return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf

    return jax.tree.map(detach, linear)


def peak(linear: Linearisation) -> Peak:
    """Scan the curve, then refine its peak. Differentiable to any order."""
    frozen = _detached(linear)
    low, high = window(frozen)
    far = high if _on_lattice(linear) else high * SHORT_WAVE
    log_k = jnp.linspace(jnp.log(low), jnp.log(high), scan_points(linear))
    scan, _ = eigenvalue(frozen, jnp.append(jnp.exp(log_k), far))
    before, here, after, limit = scan[:-3], scan[1:-2], scan[2:-1], scan[-1]
    # With a conserved total the curve is flat among the longest waves, and round-off makes bumps.
    bends = 2 * here - before - after > negligible(frozen) / 1000
    is_peak = (here >= before) & (here > after) & bends
    # A parabola's top ranks two peaks better than the samples do.
    top = here + (after - before) ** 2 / (8 * jnp.where(is_peak, 2 * here - before - after, 1.0))
    top = jnp.where(is_peak, top, -jnp.inf)
    index = jnp.argmax(top)
    rising = (limit > scan[-2]) & (limit > top[index] + negligible(linear))
    interior = is_peak.any() & ~rising

    def slope(linear: Linearisation, x: Array) -> Array:
        return jax.jvp(lambda x: eigenvalue(linear, jnp.exp(x))[0], (x,), (jnp.ones_like(x),))[1]

    best = _falling_zero(lambda x: slope(frozen, x), log_k[index], log_k[index + 2])
    best = jnp.where(interior, best, jnp.log(jnp.where(rising, far, high)))
    k = jnp.exp(as_root(lambda x: jnp.where(interior, slope(linear, x), x - best), best))
    growth, frequency = eigenvalue(linear, k)
    # LAPACK loses a slow rate beside such fast diffusion; the scan's closed form does not.
    growth += jax.lax.stop_gradient(jnp.where(rising, limit - growth, 0.0))
    unbounded = rising & (limit > 10 * (jnp.abs(scan[-2]) + own_rates(linear)[1]))
    return Peak(jnp.where(rising, jnp.inf, k), growth, frequency, interior | rising, unbounded)


def _falling_zero(function: Callable[[Array], Array], left: Array, right: Array) -> Array:
    """Bisect, then draw one secant: by then the function is straight to round-off."""

    def halve(_: int, ends: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        left, right, above, below = ends
        middle = (left + right) / 2
        value = function(middle)
        return jax.tree.map(
            lambda a, b: jnp.where(value > 0, a, b),
            (middle, right, value, below),
            (left, middle, above, value),
        )

    unknown = jnp.zeros_like(left)
    left, right, above, below = jax.lax.fori_loop(
        0, _BISECTIONS, halve, (left, right, unknown, unknown)
    )
    return left + (right - left) * jnp.where(above > below, above / (above - below), 0.5)

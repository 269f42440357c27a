"""The fastest wave of any direction, for a model that tells directions apart.

A few directions are scanned in wavenumber, and each one's peak is then climbed in wavenumber and
angle together. Where diffusion is very unequal or a flow is fast, growth may be confined to a
narrow fan about a species' slowest axis or across its flow, so those are scanned too.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxturing.numerics.arrays import (
    Array,
    choose,
    for_loop,
    namespace,
    row_of,
    stacked,
    take,
    total,
    without_derivatives,
)
from jaxturing.numerics.ascent import climb
from jaxturing.space.symbols import LOCAL, LONGEST, Waves

if TYPE_CHECKING:
    from jaxturing.analysis.dispersion import Crest, Dispersion

_DEGREES = np.radians([0, 90, 45, -45, 22.5, -22.5, 67.5, -67.5])
_CUBE = [v for v in itertools.product((1, 0, -1), repeat=3) if v > (0, 0, 0)]
# The axes come first, and of equal peaks the first is reported.
_SCANNED = {
    2: np.round([np.cos(_DEGREES), np.sin(_DEGREES)], 15),
    3: np.transpose([np.divide(v, math.hypot(*v)) for v in sorted(_CUBE, key=np.count_nonzero)]),
}
_SMALL = 1e-5  # a wavenumber at which terms of higher order do not count
_SQUARINGS = 16
_FARTHEST = 2.5  # e-folds of k: a climb that goes further has slid off its peak
_ON_AXIS = 1e-9  # a component that small is round-off


def best_crest(curve: "Dispersion", scanned: Callable[["Dispersion"], "Crest"]) -> "Crest":
    """`scanned` gives the crest along each lane's direction."""
    xp, lanes, dim = namespace(curve.fast), curve.fast.shape[-1], curve.system.form.dim
    fixed = _SCANNED[dim][:, :, None] + xp.zeros(lanes)
    starts = xp.concatenate([fixed, _slow_axes(without_derivatives(curve))], axis=1)
    count = starts.shape[1]
    many = take(curve, np.tile(np.arange(lanes), count))._replace(direction=starts.reshape(dim, -1))
    crest = scanned(many)
    interior = crest.found & (crest.wavenumber > LONGEST) & (crest.wavenumber < np.inf)
    k, noise = xp.where(interior, crest.wavenumber, 1.0), many.round_off.scan
    noise = noise + xp.nan_to_num(many.round_off.of_wave(crest.frequency))

    def height(x: Array) -> Array:
        return many._replace(direction=turned(many.direction, x[1:]))(k * xp.exp(x[0]))[0]

    x, top = climb(height, dim, interior, noise)
    gained = interior & (top > crest.growth + noise) & (abs(x[0]) < _FARTHEST)
    direction = _upright(xp.where(gained, turned(many.direction, x[1:]), many.direction))
    k = xp.where(gained, k * xp.exp(x[0]), k)
    growth, frequency = many._replace(direction=direction)(k)
    there = crest._replace(wavenumber=k, growth=growth, frequency=frequency)
    crest = choose(interior, there, crest)._replace(direction=direction)
    heights = xp.where(crest.found, crest.growth, -np.inf).reshape(count, lanes)
    best = (heights >= heights.max(axis=0) - noise.reshape(count, lanes).max(axis=0)).argmax(axis=0)
    unbounded = crest.unbounded.reshape(count, lanes).any(axis=0)

    def chosen(x: Array) -> Array:
        return row_of(xp.moveaxis(x.reshape(*x.shape[:-1], count, lanes), -2, 0), best)

    return jax.tree.map(chosen, crest)._replace(unbounded=unbounded)


def turned(direction: Array, offsets: Sequence[Array]) -> Array:
    """The unit vector that lies these `offsets` from `direction`, at right angles to it."""
    xp = namespace(direction, offsets)
    if len(direction) == 2:
        across = [[-direction[1], direction[0]]]
    else:  # Duff and others, "Building an orthonormal basis, revisited"
        x, y, z = direction
        sign = xp.where(z < 0, -1.0, 1.0)
        a = -1 / (sign + z)
        across = [
            [1 + sign * x * x * a, sign * x * y * a, -sign * x],
            [x * y * a, sign + y * y * a, -y],
        ]
    pairs = list(zip(offsets, across, strict=True))
    moved = stacked([own + total(s * v[i] for s, v in pairs) for i, own in enumerate(direction)])
    return moved / xp.sqrt((moved**2).sum(axis=0))


def _upright(direction: Array) -> Array:
    """Of a vector and its opposite, the one whose first component that is not 0 is positive."""
    xp, sign = namespace(direction), 0
    direction = xp.where(abs(direction) < _ON_AXIS, 0, direction)
    for part in direction[::-1]:
        sign = xp.where(part == 0, sign, xp.sign(part))
    return direction * sign + 0.0


def _slow_axes(curve: "Dispersion") -> Array:
    """Each species' axis of least diffusion, and one across its flow: (axis, …, lane)."""
    xp, linear, zero = namespace(curve.fast), curve.linear, 0 * curve.fast
    dim, units = linear.dim, np.eye(linear.dim)

    def own_transport(vector: np.ndarray) -> Array:
        symbol = Waves(list(_SMALL * vector)).symbol
        matrix = linear.transport(
            [symbol(x) if x.kind in LOCAL else zero for x in linear.operators]
        )
        return stacked([matrix[i][i] + zero for i in range(linear.n)])

    along = [own_transport(unit) for unit in units]
    tensors = [[xp.concatenate([-a.real, a.imag**2])] * dim for a in along]
    for i, j in itertools.combinations(range(dim), 2):
        mixed = (along[i] + along[j] - own_transport(units[i] + units[j])).real / 2
        tensors[i][j] = tensors[j][i] = xp.concatenate([mixed, along[i].imag * along[j].imag])
    tensor, identity = stacked(tensors), units[:, :, None, None]

    def squared(_: Any, power: Array) -> Array:
        power = power / xp.trace(power)
        return (power[:, :, None] * power).sum(axis=1)

    # The least eigenvalue of the tensor is the greatest of this.
    power = for_loop(_SQUARINGS, squared, identity - tensor / xp.trace(tensor))
    longest = (power**2).sum(axis=0).argmax(axis=0)
    axis = xp.take_along_axis(power, longest[None, None], axis=1)[:, 0]
    axis = axis / xp.sqrt((axis**2).sum(axis=0))
    return xp.where(xp.isfinite(axis).all(axis=0), axis, identity[0])


def angles(direction: Array | None, like: Array) -> tuple[Array, Array]:
    """In degrees: from the x axis towards y, and out of their plane towards z."""
    xp = namespace(direction, like)
    if direction is None:
        return xp.zeros_like(like), xp.zeros_like(like)
    x, y, z = (*direction, 0 * direction[0])[:3]
    return xp.degrees(xp.arctan2(y, x)), xp.degrees(xp.arctan2(z, xp.hypot(x, y)))


def unit_vector(angle: Any, elevation: Any, dim: int) -> Array:
    xp = namespace(angle, elevation)
    turn, rise = (x * (math.pi / 180) for x in (angle, elevation))
    parts = [xp.cos(turn) * xp.cos(rise), xp.sin(turn) * xp.cos(rise), xp.sin(rise)]
    return stacked(parts[:dim])


def bearing(angle: float | None, elevation: float | None) -> str:
    """Words to follow a wave's length."""
    rise = f" and {elevation:.6g}° towards z" if elevation else ""
    return "" if angle is None else f", at {angle:.6g}° to x{rise}"

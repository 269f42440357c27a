"""A limited upwind flux for advection and taxis, as a correction to the central one.

Where a species is carried at a speed a, a face takes the upwind cell's value plus φ/2 of the step
to the next. φ = min(1, 2r + 2/Pe), where r is the last step over this one and Pe = a·h/D. So the
flux stays central wherever the profile is smooth or diffusion resolves it, and elsewhere makes no
new extremum (Sweby, "High resolution schemes using flux limiters for hyperbolic conservation
laws"). Speeds and diffusion are derivatives of the model, so any way of writing it serves.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxturing.numerics.arrays import largest, stored, total
from jaxturing.space.bounded import BoundedSpace
from jaxturing.space.linearise import structure
from jaxturing.space.symbols import DIFFUSIVE, LOCAL
from jaxturing.space.wiring import Opened, opened, wiring

_MARGIN = 0.8  # for the flow to quicken within a step


class Carriers(NamedTuple):
    """The ports that move a species: by its own slope or flux, by another's slope, by diffusion."""

    drifts: list[int]
    taxes: list[int]
    spreads: list[int]


def carriers(model: Any, dim: int) -> dict[int, Carriers]:
    """Of each species that is carried.

    Terms of third and fourth order obey no maximum principle, so their equations stay central.
    """
    form = structure(model, dim)
    kinds, found = form.kinds, {}
    wires = wiring(model, dim)
    for i, rate in enumerate(wires.rates):
        ports = [k for k in sorted(rate.ports) if kinds[k] in LOCAL]
        inner = [(kinds[k], kinds[j]) for k in ports for j in wires.arguments[k].ports]
        if any({*pair} <= {*LOCAL} and {*pair} & {*DIFFUSIVE} for pair in inner):
            continue
        own = [k for k in ports if i in wires.arguments[k].species]
        alone = [k for k in own if wires.arguments[k][:2] == ({i}, set())]
        taxes = [k for k in ports if i in wires.coefficients[k].species and k not in alone]
        drifts = [k for k in own if kinds[k] == "derivative"]
        if drifts or taxes:
            found[i] = Carriers(drifts, taxes, [k for k in own if kinds[k] in DIFFUSIVE])
    return found


class Flow(NamedTuple):
    """Of one species along one `axis`, on the face before each cell and on the one after it.

    `forward` and `backward` are the fastest speeds either way, `damping` is 2D/h, and `rises` are
    the species' own.
    """

    axis: int
    forward: Sequence[Array]
    backward: Sequence[Array]
    damping: Sequence[Array]
    rises: Sequence[Array]

    @property
    def speeds(self) -> list[Array]:
        return list(map(jnp.maximum, self.forward, self.backward))

    @property
    def excess(self) -> Array:
        """Positive in a cell where Pe is above 2 on either face, or not far below."""
        pairs = zip(self.speeds, self.damping, strict=True)
        return largest(speed - _MARGIN * damping for speed, damping in pairs)

    @property
    def unresolved(self) -> Array:
        """The speed on the face after each cell, where Pe > 2."""
        return jnp.where(self.speeds[1] > self.damping[1], self.speeds[1], 0)


def flows(
    model: Any, y: Sequence[Array], i: int, space: BoundedSpace, walls: Mapping[str, Array]
) -> list[Flow]:
    """Of species `i`, whose rate `space` has just given, and which has these values at `walls`."""
    dim, cells, results = space.dim, space.cells, space.results
    operators, ports = structure(model, dim).operators, carriers(model, dim)[i]

    def changed(values: Sequence[Array], place: int, value: Array) -> list[Array]:
        return [value if index == place else old for index, old in enumerate(values)]

    def slope(function: Any, at: Array) -> tuple[Opened, Opened]:
        return jax.jvp(function, (at,), (jnp.ones_like(at),))

    def weight(k: int) -> Array:
        return slope(lambda x: opened(model, dim, y, changed(results, k, x)), results[k])[1].rates[
            i
        ]

    parts, slopes = slope(lambda f: opened(model, dim, changed(y, i, f), results), y[i])
    found = []
    for axis, h in enumerate(space.grid.spacing):
        drifts, taxes, spreads = (
            [k for k in kind if operators[k].kind == "laplacian" or operators[k].axis == axis]
            for kind in ports
        )
        if not drifts and not taxes:
            continue
        zero, across = jnp.zeros_like(y[i]), partial(cells.across, axis=axis)
        drift = total([zero, *(-weight(k) * slopes.arguments[k] for k in drifts)])
        here, there = [drift, drift], across(drift)
        for k in taxes:
            pull, argument = (
                zero + weight(k) * slopes.coefficients[k] / h,
                zero + parts.arguments[k],
            )
            rises = cells.rises(argument, axis, space.walls(k, True))
            for end, (sign, other) in enumerate(zip((1, -1), across(pull), strict=True)):
                # At a wall the coefficient is already halfway to the cell's own.
                rise = sign * (rises[end] + cells.inner(rises[end], axis, end)) / 2
                here[end], there[end] = here[end] + pull * rise, there[end] + other * rise
        spread = total(
            [zero, *(weight(k) * parts.coefficients[k] * slopes.arguments[k] for k in spreads)]
        )
        speeds = [
            [largest([sign * a, sign * b, zero]) for a, b in zip(here, there, strict=True)]
            for sign in (1, -1)
        ]
        damping = [jnp.maximum(jnp.minimum(spread, other), 0) * (2 / h) for other in across(spread)]
        found.append(Flow(axis, speeds[0], speeds[1], damping, cells.rises(y[i], axis, walls)))
    return found


def correction(flow: Flow, space: BoundedSpace) -> Array:
    """What to add to the species' rate."""
    cells, axis, (before, step) = space.cells, flow.axis, flow.rises
    sign, size, speeds = jnp.sign(step), jnp.abs(step), flow.speeds
    onward = cells.across(step, axis)[1]
    last = jnp.minimum(
        jnp.where(flow.forward[1] > 0, -sign * before, size),
        jnp.where(flow.backward[1] > 0, sign * onward, size),
    )
    excess = speeds[1] * (size - 2 * jnp.maximum(last, 0)) - flow.damping[1] * size
    inflow = stored(cells.inner(jnp.where(excess > 0, sign * excess / 2, 0), axis, 1))
    inflows = cells.exchanged(inflow, axis)
    # What leaves through a wall has the cell's value, and not the wall's.
    for end, leaving in enumerate((flow.backward[0], flow.forward[1])):
        for side, pull in cells.outer(step, axis, end).items():
            if side not in space.closed:
                gap = flow.rises[end] / jnp.where(pull > 0, pull, jnp.inf)
                inflows[end] += jnp.maximum(leaving - flow.damping[end] * pull / 2, 0) * gap
    return cells.gain(inflows, axis)


def roughness(flow: Flow, space: BoundedSpace) -> Array:
    """The species' third difference, on the faces that diffusion does not resolve."""
    before, step = flow.rises
    third = space.cells.across(step, flow.axis)[1] - 2 * step - before
    return jnp.where(flow.unresolved > 0, jnp.abs(third), 0)

"""Which of a member's states `analyze` would list first, and that state's fastest mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.dispersion import Peak, eigenvalue, peak
from jaxturing.analysis.modes import HOPF, INVALID, NO_STATE, UNSTABLE, Mode, interest, mode_at
from jaxturing.model import Model, with_params
from jaxturing.space.linearise import Linearisation, linearise, structure
from jaxturing.space.symbols import along_x
from jaxturing.sweeps.batching import batched, take, tile_width
from jaxturing.sweeps.newton import Values, choose

_CLOSENESS = 2  # how much the peak can add to the interest of a state that forms no pattern
_NARROW = 1.25  # a peak that has fallen and risen again within this factor in k can slip a scan


def has_closed_form(model: Model, dim: int) -> bool:
    """Whether M(k) = J − k²D with 2×2 matrices."""
    form = structure(model, dim)
    return form.species == 2 and set(form.kinds) == {"laplacian"} and not form.nested


def closed_form_peak(linear: Linearisation) -> Peak:
    """The peak for M = J − qD, with q = k². `unbounded` marks a D for which this does not hold.

    det(M − λ) = 0 is a conic in (q, λ), so its one maximum solves a quadratic.
    """
    (a, b), (c, d) = linear.jacobian
    unit = along_x(jnp.ones((), a.dtype), linear.dim)
    (e, f), (g, h) = jax.tree.map(jnp.negative, linear.transport(linear.shifts(unit)))
    trace, determinant, mixed = e + h, e * h - f * g, a * h + d * e - b * g - c * f
    # The discriminant, written as −det(JD − DJ) so that nothing cancels.
    radicand = (b * g - c * f) ** 2 + ((a - d) * f - b * (e - h)) * (c * (e - h) - (a - d) * g)
    root = 2 * jnp.sqrt(determinant * radicand)
    half = mixed * trace - 2 * determinant * (a + d)
    growth = jnp.where(half > 0, mixed**2 - 4 * determinant * (a * d - b * c), half - root)
    growth /= jnp.where(half > 0, half + root, (e - h) ** 2 + 4 * f * g)
    q = (mixed - trace * growth) / (2 * determinant)
    found = (radicand > 0) & (q > 0) & (q < jnp.inf)
    k = jnp.sqrt(jnp.where(found, q, 1.0))
    return Peak(k, *eigenvalue(linear, k), found, ~((trace > 0) & (determinant > 1e-14 * trace**2)))


def _no_peak(linear: Linearisation) -> Peak:
    zero, no = jnp.zeros(()), jnp.array(False)
    return Peak(zero, zero, zero, no, no)


class First(NamedTuple):
    """The first state's mode and row. If `unsure`, only a scan gives the answer of `analyze`."""

    mode: Mode
    row: Any
    unsure: Any


def first_state(model: Model, tile: tuple[Values, Array], dim: int, scan: bool) -> First:
    """The curve of a state is looked at only if the state could come first for some member."""
    values, states = tile
    present = ~jnp.isnan(states[:, 0])
    rows = jnp.max(jnp.where(present, jnp.arange(len(states))[:, None] + 1, 0))

    def assess(row: Any, find_peak: Callable[[Linearisation], Peak]) -> tuple[Mode, Array, Array]:
        def one(values: Values, y: Any) -> tuple[Mode, Array, Array]:
            member = with_params(model, values)
            mode = mode_at(member, y, dim, find_peak)._replace(state=jnp.stack(y))
            shoulder, _ = eigenvalue(linearise(member, y, dim), mode.peak_wavenumber / _NARROW)
            return mode, interest(mode), mode.has_peak & (shoulder > mode.peak_growth) & (not scan)

        mode, score, narrow = jax.vmap(one, out_axes=-1)(values, tuple(states[row]))
        return mode, jnp.where(present[row], jnp.nan_to_num(score), -jnp.inf), narrow

    def bound(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        mode, score, _ = assess(row, _no_peak)
        restless = (mode.regime == HOPF) | (mode.regime == UNSTABLE) | ~present[row]
        most = jnp.where(restless, score + _CLOSENESS, jnp.inf)
        return jnp.maximum(carry[0], score), carry[1].at[row].set(most)

    lowest = jnp.full(present.shape, -jnp.inf)
    floor, ceilings = jax.lax.fori_loop(0, rows, bound, (lowest[0], lowest))

    def consider(row: Array, carry: tuple[First, Array, Array]) -> tuple[First, Array, Array]:
        first, best, best_is_narrow = carry
        mode, score, narrow = assess(row, peak if scan else closed_form_peak)
        score = jnp.where(ceilings[row] > floor, score, -jnp.inf)
        wins = (score > best) | ((score == best) & (mode.state[0] < first.mode.state[0]))
        unsure = first.unsure | (jnp.abs(score - best) < _CLOSENESS) & (narrow | best_is_narrow)
        mode, row, score, narrow = choose(
            wins, (mode, row, score, narrow), (first.mode, first.row, best, best_is_narrow)
        )
        return First(mode, row, unsure), score, narrow

    def visit(row: Array, carry: Any) -> Any:
        return jax.lax.cond((ceilings[row] > floor).any(), consider, lambda _, c: c, row, carry)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: assess(0, _no_peak)[0]))
    blank = blank._replace(state=blank.state * jnp.nan, regime=blank.regime + NO_STATE)
    no = jnp.zeros_like(present[0])
    start = (First(blank, no.astype(int), no), lowest[0], no)
    return jax.lax.fori_loop(0, rows, visit, start)[0]


def ranked(
    model: Model, dim: int, members: tuple[Values, np.ndarray], rank: int, most: int
) -> Mode:
    """The mode of each member's state number `rank`, in the order of `analyze`."""
    values, states = members
    for _ in range(min(rank, len(states))):
        row = _first(model, dim, (values, states), most).row
        states = np.where(np.arange(len(states))[:, None, None] == row, np.nan, states)
    return _first(model, dim, (values, states), most).mode


def _first(model: Model, dim: int, members: tuple[Values, np.ndarray], most: int) -> First:
    scan_width = tile_width(4096 * len(model.species) ** 2, most)
    if not has_closed_form(model, dim):
        return batched(first_state, scan_width, model, members, dim, True)
    first = batched(first_state, tile_width(512, most), model, members, dim, False)
    (unsure,) = np.nonzero(first.unsure | (first.mode.regime == INVALID))
    if unsure.size:
        scanned = batched(first_state, scan_width, model, take(members, unsure), dim, True)
        for column, better in zip(*map(jax.tree.leaves, (first, scanned)), strict=True):
            column[..., unsure] = better
    return first

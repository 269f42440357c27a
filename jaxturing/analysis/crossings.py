"""The points on a branch where stability changes: bracketed, searched with Optax, then polished."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxturing.analysis.branch import LOST, SAMPLES, Line, Walk, indicators, walk
from jaxturing.analysis.dispersion import SHORT_WAVE, eigenvalue, negligible, window
from jaxturing.analysis.matrices import as_root, determinant, solve
from jaxturing.analysis.modes import Mode, mode_at
from jaxturing.analysis.states import differentiable_state, newton, residual, settled
from jaxturing.model import Model, with_params
from jaxturing.space.linearise import linearise

CAPACITY = 16
# The codes are stored in sweeps: append only.
KINDS = ("turing", "wave", "hopf", "fold", "transcritical", "none")
TURING, WAVE, HOPF, FOLD, TRANSCRITICAL, NONE = range(len(KINDS))
_UNIFORM, _PEAK, _END = range(3)  # what marks a bracket; the first two index `indicators`


class Crossings(NamedTuple):
    """Thresholds in ascending order, padded with kind `NONE`. `side` is +1 if unstable above."""

    value: Array
    wavenumber: Array
    frequency: Array
    kind: Array
    side: Array
    state: Array


class Branch(NamedTuple):
    """The samples that the search took, in ascending order where `valid`, and why each end ends."""

    values: Array
    growth: Array
    valid: Array
    endings: Array
    complete: Array


@jax.jit(static_argnames=("name", "dim"))
def find_crossings(
    model: Model, y: Array, low: Array, high: Array, name: str, dim: int
) -> tuple[Crossings, Branch]:
    """Every threshold of the state `y` with `name` from `low` to `high`. Carries no derivatives."""
    model, y, low, high = jax.lax.stop_gradient((model, y, low, high))
    now = model.params[name]
    sizes = jnp.abs(jnp.stack([now, low, high]))
    line = Line(model, 1e-3 * jnp.where(sizes > 0, sizes, jnp.inf).min(), name, dim)
    ends = line.position(jnp.stack([jnp.minimum(low, now), jnp.maximum(high, now)]))
    walks = jax.lax.map(lambda end: walk(line, line.position(now), y, end), ends)

    marks = jax.vmap(_brackets)(walks)
    sides, samples, reasons = jnp.nonzero(marks, size=CAPACITY)

    def locate(slot: Array, found: Crossings) -> Crossings:
        side, sample, reason = sides[slot], samples[slot], reasons[slot]
        pair = jnp.stack([sample, jnp.where(reason == _END, sample, sample + 1)])
        first_grows = walks.growth[side, sample, jnp.minimum(reason, _PEAK)] > 0
        crossing = _search(
            line, walks.positions[side, pair], walks.states[side, pair], reason, first_grows
        )
        unstable_above = jnp.where(reason == _END, side == 1, first_grows == (side == 0))
        inside = (low <= crossing.value) & (crossing.value <= high)
        crossing = crossing._replace(
            kind=jnp.where(inside, crossing.kind, NONE), side=jnp.where(unstable_above, 1, -1)
        )
        return jax.tree.map(lambda column, entry: column.at[slot].set(entry), found, crossing)

    number, none = jnp.zeros(CAPACITY), jnp.full(CAPACITY, NONE)
    empty = Crossings(number, number, number, none, none, jnp.tile(y, (CAPACITY, 1)))
    found = jax.lax.fori_loop(0, jnp.minimum(marks.sum(), CAPACITY), locate, empty)
    order = jnp.argsort(jnp.where(found.kind == NONE, jnp.inf, found.value))

    def joined(both: Array) -> Array:
        return jnp.concatenate([both[0, ::-1], both[1]])

    valid = jnp.arange(SAMPLES) < walks.filled[:, None]
    values, growth, valid = map(joined, (line.value(walks.positions), walks.growth, valid))
    branch = Branch(values, growth, valid, walks.ending, marks.sum() <= CAPACITY)
    return jax.tree.map(lambda column: column[order], found), branch


def _brackets(path: Walk) -> Array:
    """For each sample and reason, whether a threshold lies between it and the next sample."""
    index = jnp.arange(SAMPLES)
    grows = path.growth > 0
    changes = (grows != jnp.roll(grows, -1, axis=0)) & (index < path.filled - 1)[:, None]
    ends = (index == path.filled - 1) & (path.ending == LOST)
    return jnp.column_stack([changes, ends])


def _search(line: Line, ends: Array, states: Array, reason: Array, first_grows: Array) -> Crossings:
    """Descend |growth| with Polyak's step, the one that would reach zero; bisect if it strays."""
    optimiser = optax.polyak_sgd(max_learning_rate=jnp.inf)
    spatial = reason == _PEAK
    tolerance = 8 * jnp.finfo(ends.dtype).eps * (1 + jnp.abs(ends[0]))

    def measure(position: Array) -> tuple[Array, Mode]:
        share = jnp.nan_to_num((position - ends[0]) / (ends[1] - ends[0]))
        model = line.model_at(position)
        y, _ = newton(model, states[0] + share * (states[1] - states[0]), line.dim)
        mode = mode_at(model, differentiable_state(model, y, line.dim), line.dim)
        return indicators(mode)[jnp.minimum(reason, _PEAK)], mode

    def descend(carry: tuple) -> tuple:
        position, bracket, optimiser_state, known, _, count = carry
        growth, slope, mode = jax.jvp(
            measure, (position,), (jnp.ones_like(position),), has_aux=True
        )
        # With a conserved total the peak retreats to k = 0, and is gone beyond the threshold.
        lost = spatial & ~mode.has_peak & known.has_peak
        mode = jax.tree.map(lambda old, new: jnp.where(lost, old, new), known, mode)
        bracket = bracket.at[jnp.where((growth > 0) == first_grows, 0, 1)].set(position)
        update, optimiser_state = optimiser.update(
            jnp.sign(growth) * slope, optimiser_state, position, value=jnp.abs(growth)
        )
        proposal = optax.apply_updates(position, update)
        inside = (proposal >= bracket.min()) & (proposal <= bracket.max()) & (count < 20)
        proposal = jnp.where(inside & jnp.isfinite(growth), proposal, bracket.mean())
        return proposal, bracket, optimiser_state, mode, jnp.abs(proposal - position), count + 1

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(measure, ends[0])[1])
    start = (ends.mean(), ends, optimiser.init(ends[0]), blank, jnp.array(jnp.inf), 0)
    position, _, _, mode, _, _ = jax.lax.while_loop(
        lambda carry: (carry[4] > tolerance) & (carry[5] < 80), descend, start
    )

    y = jnp.where(reason == _END, states[0], mode.state)
    linear = linearise(line.model_at(position), y, line.dim)
    k = jnp.where(spatial, mode.peak_wavenumber, 0.0)
    growth, frequency = eigenvalue(linear, jnp.where(jnp.isfinite(k), k, 0.0))
    frequency = jnp.where(jnp.isfinite(k), frequency, 0.0)
    zero = negligible(linear)
    oscillates = jnp.abs(frequency) > 1e3 * zero
    kind = jnp.select(
        [reason == _END, spatial],
        [FOLD, jnp.where(oscillates, WAVE, TURING)],
        jnp.where(oscillates, HOPF, TRANSCRITICAL),
    )
    # A jump is no zero, and a wave that starts to grow on an already unstable state is no onset.
    onset = (jnp.abs(mode.peak_growth) < 1e6 * zero) & (mode.uniform_growth <= 0)
    real = jnp.where(spatial, onset, jnp.abs(growth) < 1e6 * zero)
    # At a fold the Jacobian is singular: far more so than any smooth loss of the state leaves it.
    real = jnp.where(reason == _END, _is_singular(line, position, y), real)
    vanishing = (kind == TRANSCRITICAL) & (
        jnp.abs(y) < 1e2 * settled() * jnp.abs(states).max(axis=0)
    )
    state = jnp.where(vanishing, 0.0, y)
    kind = jnp.where(real, kind, NONE)
    return Crossings(line.value(position), k, frequency, kind, jnp.zeros((), int), state)


def _is_singular(line: Line, position: Array, y: Array) -> Array:
    """Whether the state moves like a square root of the parameter, as it does at a fold."""
    model = line.model_at(position)

    def state_at(position: Array) -> Array:
        return differentiable_state(line.model_at(position), y, line.dim)

    speed = jax.jacfwd(state_at)(position)
    bounded = jnp.isfinite(residual(model, y, line.dim)).all()
    sensitivity = jnp.max(jnp.abs(speed) / jnp.where(y == 0, 1.0, jnp.abs(y)))
    return bounded & ~(sensitivity < 1e-3 / settled())


@jax.jit(static_argnames=("name", "dim"))
def polish(model: Model, crossing: Crossings, name: str, dim: int) -> Crossings:
    """Newton's method on one threshold's defining equations, which also give its derivatives.

    The unknowns are the state, the parameter and the wavenumber, each relative to its estimate.
    """
    crossing = jax.lax.stop_gradient(crossing)
    n, kind = len(model.species), crossing.kind
    spatial = ((kind == TURING) | (kind == WAVE)) & jnp.isfinite(crossing.wavenumber)
    absent = (crossing.state == 0) & (kind == TRANSCRITICAL)
    estimate = jnp.concatenate([crossing.state, crossing.value[None], jnp.ones(1)])
    scale = jnp.where(estimate == 0, 1.0, jnp.abs(estimate))

    frozen = jax.lax.stop_gradient(model)
    start = linearise(with_params(frozen, {name: crossing.value}), crossing.state, dim)
    wavenumber = jnp.minimum(crossing.wavenumber, SHORT_WAVE * window(start)[1])

    def equations(model: Model, z: Array) -> Array:
        y, value, stretch = (z * scale)[:n], (z * scale)[n], z[n + 1]
        model = with_params(model, {name: value})
        linear = linearise(model, y, dim)
        k = wavenumber * stretch
        growth, slope = jax.jvp(lambda k: eigenvalue(linear, k)[0], (k,), (k,))
        singular = determinant(jax.jacfwd(lambda y: residual(model, y, dim))(y))
        critical = jnp.where(kind == FOLD, singular, growth)
        at_rest = jnp.where(absent, y, residual(model, y, dim))
        system = jnp.append(at_rest, jnp.stack([critical, jnp.where(spatial, slope, stretch - 1)]))
        return jnp.where(kind == NONE, z - estimate / scale, system)

    def iterate(_: int, z: Array) -> Array:
        jacobian, value = jax.jacfwd(lambda z: (equations(frozen, z),) * 2, has_aux=True)(z)
        step = solve(jacobian, value)
        return jnp.where(jnp.abs(step).max() < 1e-3, z - step, z)

    z = as_root(lambda z: equations(model, z), jax.lax.fori_loop(0, 3, iterate, estimate / scale))
    k = jnp.where(spatial, wavenumber * z[n + 1], crossing.wavenumber)
    return crossing._replace(value=(z * scale)[n], wavenumber=k, state=(z * scale)[:n])

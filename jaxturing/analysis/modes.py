"""A state's regime and fastest mode, and which of a model's states comes first."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.directions import angles
from jaxturing.analysis.dispersion import Crest, Dispersion, at_peak, dispersion_at
from jaxturing.analysis.states import differentiable_state, state_near
from jaxturing.analysis.system import System
from jaxturing.codes import REGIMES, Regime, words
from jaxturing.numerics.arrays import (
    Array,
    choose,
    every,
    for_loop,
    namespace,
    row_of,
    search,
    stacked,
    stored,
    tabulate,
    take,
    while_loop,
    without_derivatives,
)
from jaxturing.numerics.newton import as_root, with_derivatives
from jaxturing.space.symbols import LONGEST

_CLOSENESS = 2  # the most that a peak can add to the interest of a state that forms no pattern


class Mode(NamedTuple):
    """A uniform state and the perturbation of it that grows fastest, or decays slowest.

    `regime` indexes `REGIMES`, and `label` is its word. If the uniform perturbation leads,
    `wavenumber` is 0 and `wavelength` infinite; if growth only levels off towards short waves, the
    reverse. `uniform_growth` is the growth rate at k = 0. `peak_wavenumber` and `peak_growth`
    describe the highest peak at k > 0, leading or not, where `has_peak`. `rate` is the slowest
    kinetic rate. `angle` and `elevation` are the peak's, in degrees from x towards y and then z;
    `direction` is its unit vector, or None if all directions are alike.
    """

    state: Array
    regime: Array
    wavenumber: Array
    wavelength: Array
    growth_rate: Array
    frequency: Array
    uniform_growth: Array
    peak_wavenumber: Array
    peak_growth: Array
    has_peak: Array
    rate: Array
    direction: Array | None = None

    @property
    def angle(self) -> Array:
        return angles(self.direction, self.growth_rate)[0]

    @property
    def elevation(self) -> Array:
        return angles(self.direction, self.growth_rate)[1]

    @property
    def label(self) -> Any:
        return words(REGIMES, self.regime)


def has_state(mode: Mode) -> Array:
    return (mode.regime != Regime.NO_STATE) & (mode.regime != Regime.INVALID)


def mode_of(curve: Dispersion, crest: Crest) -> Mode:
    xp, zero = namespace(curve.fast), curve.round_off.rate
    uniform, turning = curve.growth, curve.frequency
    if curve.system.form.template.totals:  # changing a total is a neutral perturbation
        uniform, turning = choose(uniform < 0, (0.0, 0.0), (uniform, turning))
    leads = crest.found & (crest.growth > uniform + zero)
    regime = xp.where(uniform >= -zero, Regime.NEUTRAL, Regime.STABLE)
    pattern = xp.where(abs(crest.frequency) > curve.round_off.frequency, Regime.WAVE, Regime.TURING)
    regime = xp.where(leads & (crest.growth > zero), pattern, regime)
    unstable = xp.where(abs(turning) > zero, Regime.HOPF, Regime.UNSTABLE)
    regime = xp.where(uniform > zero, unstable, regime)
    invalid = crest.unbounded | ~curve.valid | xp.isnan(uniform + crest.growth)
    uniform = uniform - without_derivatives(xp.where(abs(uniform) <= zero, uniform, 0.0))
    finite = leads & (crest.wavenumber > LONGEST)
    return Mode(
        state=stacked(curve.y),
        regime=xp.where(invalid, Regime.INVALID, regime),
        wavenumber=xp.where(finite, crest.wavenumber, 0.0),
        wavelength=xp.where(finite, 2 * math.pi / crest.wavenumber, np.inf),
        growth_rate=xp.where(leads, crest.growth, uniform),
        frequency=xp.where(leads, crest.frequency, turning),
        uniform_growth=uniform,
        peak_wavenumber=crest.wavenumber,
        peak_growth=crest.growth,
        has_peak=crest.found,
        rate=curve.least_rate,
        direction=crest.direction,
    )


@search()
def modes_at(system: System, y: Array) -> Mode:
    """Of each lane's known state."""
    curve = dispersion_at(system, y)
    return mode_of(curve, curve.crest())


@search("roughly")
def modes_near(system: System, guess: Array, roughly: bool = False) -> tuple[Mode, Dispersion]:
    """Of the state that Newton's method reaches from each lane's `guess`."""
    y, found = state_near(system, guess)
    curve = dispersion_at(system, y)
    mode = mode_of(curve, curve.crest(roughly))
    return mode._replace(regime=namespace(y).where(found, mode.regime, Regime.NO_STATE)), curve


def mode_near(system: System, guess: Array) -> Mode:
    """As `modes_near`, for one state, and differentiable to any order."""
    return smooth_mode(system, take(modes_near(system, guess[:, None])[0], 0))


def smooth_mode(system: System, mode: Mode) -> Mode:
    """One known `mode`, as a function of the parameters."""
    lane = jax.tree.map(lambda leaf: leaf[..., None], mode)
    return take(with_derivatives(_smooth_mode, system, lane), 0)


def live(condition: Array, inputs: Any) -> Any:
    """Cuts a failed lane off from the inputs that it shares: 0 times its NaN would be NaN."""
    return choose(condition, inputs, jax.lax.stop_gradient(inputs))


@jax.jit
def _smooth_mode(system: System, mode: Mode) -> Mode:
    system = live(mode.regime != Regime.NO_STATE, system)
    curve = dispersion_at(system, differentiable_state(system, mode.state))
    curve, rising = curve._replace(direction=mode.direction), jnp.isinf(mode.peak_wavenumber)
    interior = mode.has_peak & ~rising & (mode.peak_wavenumber > LONGEST)
    start = jnp.where(rising, curve.shortest(curve.scan()), mode.peak_wavenumber)
    origin = jnp.zeros(system.form.dim if system.form.turns else 1)
    x = as_root(lambda x: jnp.where(interior, at_peak(curve, start, x)[2], x), origin)
    curve, k, _ = at_peak(curve, start, x)
    peak = (jnp.where(rising, np.inf, k), *curve(k))
    crest = Crest(*peak, mode.has_peak, rising & False, curve.direction)
    return mode_of(curve, crest)._replace(regime=mode.regime)


def interest(mode: Mode) -> Array:
    """What ranks states: patterns first; then coexistence; stable before Hopf before saddles."""
    xp, regime = namespace(mode), mode.regime
    patterned = (regime == Regime.TURING) | (regime == Regime.WAVE) | (regime == Regime.INVALID)
    resting = patterned | (regime == Regime.STABLE) | (regime == Regime.NEUTRAL)
    coexisting, viable = every(x != 0 for x in mode.state), resting | (regime == Regime.HOPF)
    # Of two alike, the one nearer to a pattern: this rises with the peak, from 0.5 to 1.5.
    height = mode.peak_growth / (abs(mode.peak_growth) + mode.rate)
    closeness = xp.where(mode.has_peak & ~xp.isnan(height), 1 + height / 2, 0.0)
    return (
        64 * patterned + 16 * viable * (1 + coexisting) + 8 * resting + 4 * coexisting + closeness
    )


def _most_interest(system: System, y: Array) -> Array:
    """A bound from the kinetics alone, which spares most states the search for their peak."""
    curve = dispersion_at(system, y)
    yes = curve.valid | True
    hopeful = Crest(curve.unit, curve.unit, 0 * curve.unit, yes, ~yes)
    most = interest(mode_of(curve, hopeful)._replace(has_peak=~yes)) + _CLOSENESS
    return namespace(y).where(y[0] == y[0], most, -np.inf)


@search("rank")
def ranked_mode(system: System, states: Array, rank: int = 0) -> Mode:
    """Of each lane's state number `rank` in order of `interest`. `states` are `States.values`."""
    xp, zero = namespace(system, states), 0 * namespace(states).isnan(states[0, 0])
    rows = xp.arange(len(states))[:, None]

    def bounds(first: Any, size: int) -> Array:
        part = states[first][None] if size == 1 else states[:size]
        return _most_interest(system, part.swapaxes(0, 1))

    used = xp.where(xp.isnan(states[:, 0]), 0, rows + 1).max()
    ceilings = tabulate(bounds, used, len(states), 1, -np.inf)
    rows = rows[: len(ceilings)]

    def consider(state: tuple) -> tuple:
        left, best, best_row, score = state
        row, ceiling = _best_row(left)
        curve = dispersion_at(system, xp.where(ceiling > score, row_of(states, row), np.nan))
        mode = stored(mode_of(curve, stored(curve.crest())))
        own = stored(xp.where(ceiling > score, interest(mode), -np.inf))
        wins = stored((own > score) | (own == score) & (mode.state[0] < best.state[0]))
        chosen = choose(wins, (mode, row, own), (best, best_row, score))
        return xp.where(rows == row, -np.inf, left), *chosen

    def first_of(_: Any, state: tuple) -> tuple:
        start = (state[0], blank, zero, zero - np.inf)
        _, mode, row, _ = while_loop(lambda s: (_best_row(s[0])[1] > s[3]).any(), consider, start)
        return xp.where(rows == row, -np.inf, state[0]), mode

    nan = zero + np.nan
    blank = Mode._make(
        [states[0] + np.nan, zero + Regime.NO_STATE, *[nan] * 7, zero > 0, nan, None]
    )
    if system.form.turns:
        blank = blank._replace(direction=xp.stack([nan] * system.form.dim))
    return (for_loop(rank + 1, first_of, (ceilings, blank)) if rank else first_of(0, (ceilings,)))[
        1
    ]


def _best_row(table: Array) -> tuple[Array, Array]:
    return table.argmax(axis=0), table.max(axis=0)

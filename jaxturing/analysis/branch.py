"""A branch of uniform states along a parameter, and the thresholds on it."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.directions import angles, turned
from jaxturing.analysis.dispersion import at_peak, dispersion_at
from jaxturing.analysis.modes import live
from jaxturing.analysis.states import equations_at, tolerance
from jaxturing.analysis.system import System
from jaxturing.codes import ThresholdKind as Kind
from jaxturing.numerics.arrays import (
    Array,
    choose,
    namespace,
    row_of,
    search,
    stacked,
    take,
    while_loop,
)
from jaxturing.numerics.continuation import LONGEST_STEP, Assessment, Ending, Track, follow_curve
from jaxturing.numerics.linear import determinant, eliminate
from jaxturing.numerics.newton import as_root, with_derivatives
from jaxturing.space.symbols import LONGEST

NEGATIVE, UNBOUNDED = Ending.OWN, Ending.OWN + 1

SPAN = 1e4  # of the default range, either way from the present value
_STEPS = 64  # across the longer side of the range, at least
_E_FOLDS = 3  # of a species, in a unit of arclength
_LINEAR_BELOW = 1e-3  # of a starting value: further in, coordinates can pass through zero
_POLE = 1e6  # a state that has grown this much, as the parameter moved this little, has no bound
_SAME = 1e-5  # in the parameter's coordinate: round-off can split an event by this much
_UNIFORM, _PEAK, _FOLD = range(3)  # the test functions


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StateCurve:
    """The states against a parameter, in coordinates z with values = `scales`·sinh(`rates`·z)."""

    system: System
    scales: Array
    rates: Array
    name: str = field(metadata={"static": True})

    def values(self, z: Array) -> Array:
        return self.scales * namespace(z).sinh(self.rates * z)

    def position(self, value: Array) -> Array:
        return namespace(value).arcsinh(value / self.scales[-1]) / self.rates[-1]

    def equations(self, z: Array) -> tuple[Array, Array, Array]:
        xp, (*y, value) = namespace(z), self.values(z)
        system, stretch = self.system.set({self.name: value}), xp.cosh(self.rates * z)
        equations, pushes = equations_at(system.at(y), y), system.sensitivity(y, self.name)
        columns = zip(equations.jacobian, pushes, equations.held, strict=True)
        jacobian = stacked([[*row, xp.where(held, 0, push)] for row, push, held in columns])
        weights = stacked(equations.weights())
        values = xp.where(equations.are_round_off(), 0, stacked(equations.values) * weights)
        negligible = tolerance() * xp.concatenate([abs(xp.tanh(z[:-1])), 1 + 0 * z[-1:]])
        jacobian = jacobian * weights[:, None] * (self.scales * self.rates * stretch)
        return values, jacobian, negligible

    def solve(self, jacobian: Array, row: Array, columns: Array) -> tuple[Any, Array]:
        return eliminate(namespace(jacobian).concatenate([jacobian, row[None]]), columns)

    def assess(self, z: Array, tangent: Array, on_curve: Array) -> Assessment:
        xp, (*y, value) = namespace(z), self.values(z)
        curve = dispersion_at(self.system.set({self.name: value}), y)
        crest, zero = curve.crest(roughly=True), curve.round_off.rate
        unstable, least = curve.growth > zero, z[:-1].min(axis=0) * (not self.system.signed)
        far = (abs(self.values(z)[:-1]) * _LINEAR_BELOW > _POLE * self.scales[:-1]).any(axis=0)
        reasons = {
            Ending.INVALID: crest.unbounded | ~curve.valid | xp.isnan(curve.growth + crest.growth),
            # Not at once, as the change of stability may show only a little later.
            NEGATIVE: (least < -LONGEST_STEP / 8) | (least < 0) & unstable,
            UNBOUNDED: far & (abs(tangent[-1]) < 1 / _POLE),
        }
        details = [curve.frequency, crest.frequency, crest.wavenumber, curve.round_off.frequency]
        return Assessment(
            tests=xp.stack([curve.growth, xp.where(crest.found, crest.growth, -np.inf)]),
            # A wave that starts to grow on a state that is unstable already is no onset.
            levels=xp.stack([zero, xp.where(unstable, np.nan, curve.round_off.scan)]),
            details=xp.stack([*details, *(() if crest.direction is None else crest.direction)]),
            ending=xp.select([*reasons.values()], [*reasons], Ending.NONE),
        )


class Crossings(NamedTuple):
    """Thresholds, padded with the kind `NONE`. `side` is +1 if unstable above.

    `folds` counts those between the start and the threshold, and `direction` is a `Crest`'s.
    """

    value: Array
    wavenumber: Array
    frequency: Array
    kind: Array
    side: Array
    state: Array
    folds: Array
    direction: Array | None


class Samples(NamedTuple):
    """The points that the search took, as (direction, point, …): first down, then up.

    `points` has the species and then the parameter, and `growth` the rates at k = 0 and the peak.
    """

    points: Array
    growth: Array
    length: Array
    ending: Array
    complete: Array
    range: Array


class Found(NamedTuple):
    main: Crossings
    crossings: Crossings
    samples: Samples


def default_range(system: System, name: str, through_zero: Any = False) -> tuple[Array, Array]:
    now, model = system.values[name], system.form.template
    xp, valid = namespace(now, through_zero), model.ranges[name]
    both = through_zero | (now == 0) | model.may_change_sign(name)
    far, near = SPAN * (now + (now == 0)), now / SPAN
    near = xp.where(both, -far, near)
    return xp.maximum(xp.minimum(near, far), valid.low), xp.minimum(
        xp.maximum(near, far), valid.high
    )


def find_thresholds(system: System, y: Array, given: Any, name: str) -> Found:
    """Every threshold of each lane's state `y`, in the range that is `given` or the default one.

    Only the main one has derivatives, so that a degenerate other cannot spoil them.
    """
    found = _in_range(system, y, given, name=name)
    return found._replace(main=with_derivatives(partial(_smooth, name=name), system, found.main))


@search("name")
def _in_range(system: System, y: Array, given: Any, name: str) -> Found:
    """If no pattern starts on the parameter's own side of zero, the default range crosses it."""
    xp, model, zero = namespace(system, y), system.form.template, 0 * y[0]
    system = system.set({name: system.values[name] + xp.nan_to_num(zero)})
    valid = model.ranges[name]
    if given is not None or not valid.low < 0 < valid.high or model.may_change_sign(name):
        return _along(system, y, *(given or default_range(system, name)), name=name)

    def attempt(wide: Array, y: Array) -> Found:
        return _along(system, y, *default_range(system, name, wide), name=name)

    def merit(found: Found) -> Array:
        return 1 * (found.main.kind <= Kind.WAVE) + (found.main.kind != Kind.NONE)

    def widen(state: tuple) -> tuple:
        best, wanted, count = state
        found = attempt(count > 0, xp.where(wanted, y, np.nan))
        best = (
            found
            if best is None
            else choose((count == 0) | (merit(found) > merit(best)), found, best)
        )
        arrived = xp.where(system.values[name] > 0, *best.samples.ending) == Ending.REACHED
        return best, (merit(best) < 2) & arrived & (system.values[name] != 0), count + 1

    blank: Any = (
        None if xp is np else jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, True, y))
    )
    start = (blank, zero == 0, xp.zeros((), int))
    return while_loop(lambda s: (s[1].any() & (s[2] < 2)) | (s[2] == 0), widen, start)[0]


@search("name")
def _along(system: System, y: Array, low: Array, high: Array, name: str) -> Found:
    xp, now, lanes = namespace(system, y), system.values[name], y.shape[-1]
    low, high = low + 0 * now, high + 0 * now
    ends = xp.stack([xp.minimum(low, now), xp.maximum(high, now)])
    sizes, typical = abs(xp.stack([now, low, high])), abs(y).max(axis=0)
    sizes = [
        *xp.where(y == 0, typical + (typical == 0), abs(y)),
        xp.where(sizes > 0, sizes, np.inf).min(axis=0),
    ]
    scales = _LINEAR_BELOW * xp.stack(sizes)
    start, reach = (
        xp.arcsinh(xp.concatenate([y, now[None]]) / scales),
        xp.arcsinh(ends / scales[-1]),
    )
    rate = abs(reach - start[-1]).max(axis=0) / (_STEPS * LONGEST_STEP)
    curve = StateCurve(system, scales, xp.stack([*[0 * rate + _E_FOLDS] * len(y), rate]), name)
    both, directions = np.tile(np.arange(lanes), 2), np.repeat([-1.0, 1.0], lanes)
    twice, z, reach = take((curve, start / curve.rates, reach / rate), both)
    path = follow_curve(twice, z, directions, tuple(reach))

    def by_direction(leaf: Array) -> Array:
        return xp.stack([leaf[..., :lanes], leaf[..., lanes:]])

    crossings = jax.tree.map(lambda x: xp.concatenate(by_direction(x)), _crossings(twice, path))
    crossings = _without_repeats(curve, crossings, low, high)
    per_path = (twice.values(path.points), path.tests, path.length, path.ending, path.complete)
    samples = Samples(*map(by_direction, per_path), xp.stack([low, high]))  # type: ignore[call-arg]
    gap = abs(crossings.value - now)
    distance = gap / (gap + xp.minimum(abs(crossings.value), abs(now)) + 1e-30)
    order = distance + 2 * (crossings.folds > 0) + 4 * (crossings.kind > Kind.WAVE)
    main = xp.where(crossings.kind == Kind.NONE, np.inf, order).argmin(axis=0)
    return Found(jax.tree.map(lambda column: row_of(column, main), crossings), crossings, samples)


def _crossings(curve: StateCurve, path: Track) -> Crossings:
    """One for each event: a fold if it is one, else a change at k = 0, else an onset."""
    xp, events = namespace(path.points), path.events

    def of_its_test(column: Array, tests: tuple[int, ...] = (_PEAK, _UNIFORM, _FOLD)) -> Array:
        chosen = column[:, tests[0]]
        for test in tests[1:]:
            flag = events.found[:, test]
            chosen = xp.where(flag[:, None] if chosen.ndim > 2 else flag, column[:, test], chosen)
        return chosen

    z, details, rising, folds = map(of_its_test, events[1:])
    uniform, spatial, fold = events.found.swapaxes(0, 1)
    spatial = spatial & ~uniform & ~fold
    frequency = xp.where(spatial, details[:, 1], details[:, 0])
    oscillates = abs(frequency) > details[:, 3]
    kind = xp.select(
        [fold, spatial & oscillates, spatial, uniform & oscillates, uniform],
        [Kind.FOLD, Kind.WAVE, Kind.TURING, Kind.HOPF, Kind.TRANSCRITICAL],
        Kind.NONE,
    )
    values = curve.values(z)
    vanishes = (kind == Kind.TRANSCRITICAL)[:, None] & (abs(z[:, :-1]) < LONGEST_STEP / 64)
    state = xp.where(vanishes, 0, values[:, :-1])
    kind = xp.where((state < 0).any(axis=1) & ~fold & (not curve.system.signed), Kind.NONE, kind)
    wavenumber = xp.where(spatial, details[:, 2], 0)
    value = xp.where(abs(z[:, -1]) < tolerance() ** 2, 0, values[:, -1])  # not 4e-24
    direction = details[:, 4:] if curve.system.form.turns else None
    return Crossings(value, wavenumber, frequency, kind, 2 * rising - 1, state, folds, direction)


def _without_repeats(curve: StateCurve, found: Crossings, low: Array, high: Array) -> Crossings:
    """A closed branch is followed both ways, and at a fold an eigenvalue passes through zero."""
    xp, position, kind = namespace(found.value), curve.position(found.value), found.kind
    rank = found.folds * len(kind) + xp.arange(len(kind))[:, None]
    gap = abs(position[:, None] - position)
    repeated = (kind[:, None] == kind) & (rank < rank[:, None]) & (gap < _SAME / 10)
    repeated &= (found.side[:, None] == found.side) | (gap < _SAME / 1000)
    of_fold = (kind[:, None] == Kind.TRANSCRITICAL) & (kind == Kind.FOLD) & (gap < _SAME)
    kept = ~(repeated | of_fold).any(axis=1) & (low <= found.value) & (found.value <= high)
    return found._replace(kind=xp.where(kept, kind, Kind.NONE))


@jax.jit(static_argnames="name")
def _smooth(system: System, crossing: Crossings, name: str) -> Crossings:
    """One threshold as a root of its defining equations, which gives it derivatives.

    The unknowns are the state and the parameter, relative to their values, and `at_peak`'s.
    """
    n, kind, system = system.n, crossing.kind, live(crossing.kind != Kind.NONE, system)
    interior = (kind <= Kind.WAVE) & jnp.isfinite(crossing.wavenumber)
    interior &= crossing.wavenumber > LONGEST
    origin = jnp.zeros(system.form.dim if system.form.turns else 1)
    known = jnp.concatenate([crossing.state, crossing.value[None], origin])
    scale = jnp.where(known == 0, 1.0, jnp.abs(known))
    there = jax.lax.stop_gradient(system).set({name: crossing.value})
    held = stacked(equations_at(there.at(crossing.state), crossing.state).held)
    frozen = dispersion_at(there, crossing.state)._replace(direction=crossing.direction)
    wavenumber = jnp.minimum(crossing.wavenumber, frozen.shortest(frozen.scan()))

    def equations(z: Array) -> Array:
        y, moved, x = (z * scale)[:n], system.set({name: (z * scale)[n]}), z[n + 1 :]
        curve, local = dispersion_at(moved, y)._replace(direction=crossing.direction), moved.at(y)
        curve, k, slopes = at_peak(curve, wavenumber, x)
        uniform = jnp.where(kind == Kind.FOLD, determinant(stacked(local.jacobian)), curve.growth)
        critical = jnp.where(kind <= Kind.WAVE, curve(k)[0], uniform)[None]
        steady = jnp.where(held, y, stacked(local.residual))
        values = jnp.concatenate([steady, critical, jnp.where(interior, slopes, x)])
        return jnp.where(kind == Kind.NONE, z, values)

    z = as_root(equations, known / scale)
    k = jnp.where(interior, wavenumber * jnp.exp(z[n + 1]), crossing.wavenumber)
    direction = turned(crossing.direction, z[n + 2 :]) if system.form.turns else None
    value, state = (z * scale)[n], (z * scale)[:n]
    return crossing._replace(value=value, wavenumber=k, state=state, direction=direction)


def reported(found: Crossings) -> tuple[Array, Array, Array]:
    """Of one threshold in each lane: the wavenumber, and the `angles` or NaN."""
    xp = namespace(found)
    k = xp.where(found.wavenumber > LONGEST, found.wavenumber, 0.0)
    return k, *(xp.where(found.kind <= Kind.WAVE, x, np.nan) for x in angles(found.direction, k))

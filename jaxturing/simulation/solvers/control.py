"""Step-size control that measures errors against the pattern, not against the fields.

A perturbation of 1e-5 on a state of 1 is invisible to the usual norm, and steps would grow until
it was damped or amplified at random. Here the ripple of the error is held to `rtol` of each
field's own ripple, and the error of the mean is judged apart. A front or a pulse would drown in
those averages, so the cells that change are also judged among themselves.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import largest, stored
from jaxturing.numerics.reductions import reductions
from jaxturing.simulation.empty import is_rare
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers import admissible
from jaxturing.simulation.solvers.base import Solver
from jaxturing.simulation.solvers.chebyshev import NOT_STIFF

_SAFETY, _STEADY_SAFETY = 0.85, 0.75
_WORTHWHILE = 1.75  # times longer: an exponential step of a new length costs as much as two
_FADING = 0.75  # of a past error, with each step
_MEAN_SHARE = 1e-3  # of `rtol`, for a field's mean: twin states lie under 1% apart
# Of `rtol`, for the cells that change: a front's errors all add up to a shift in one direction.
_LOCAL_SHARE = 0.1
_PROBE_SHARE = 0.05  # of `rtol`: a sensitivity is followed through many e-foldings
_PROBE_FLOOR = 1e-6  # of its start
_SCARCE = 1e-2  # of a species' largest value: above it, errors count against the local density
_CHATTER = 3  # tolerances
_BARE = 1e-6  # of a species' largest value: ground that a front has yet to reach
# E-foldings of a seed in one step of second order, and of third, at rtol = 10⁻³. Either leaves its
# growth rate about 10⁻⁴ off, and a narrow wave that has come a hundred widths 1% out of place.
_SEED_GROWTH = 0.04, 0.12
_FIFTH_ORDER_LOSS = 0.6  # of a scarce species in one exponential step: about one e-folding


class Pace(NamedTuple):
    """What one leg hands to the next, besides the fields. All are floats.

    - `step`: the length wanted next.
    - `error`: the peak of recent accepted errors, in units of the tolerance.
    - `solver`: the index of the one whose turn it is.
    - `rival`: what a unit of time cost the exponential solver, if it gave way for that reason.
    - `regret`: what it has cost so far beyond the other solver.
    """

    step: Any
    error: Any
    solver: Any
    rival: Any
    regret: Any


class Tolerance(NamedTuple):
    """`sizes` has each species' typical magnitude, and `floors` the least error that matters.

    `ground` is the unstable state that the run invades, or NaN. `revives` marks the species that
    have no source, yet can grow back from a trace.
    """

    rtol: Array | np.ndarray
    sizes: Array
    floors: Array
    ground: Array
    revives: Array


class Attempt(NamedTuple):
    """A step that has been tried, and the `probe` before it, after it and its error.

    `resolution` is the shortest step that the clock can tell apart.
    """

    equation: Equation
    y0: Array
    y1: Array
    error: Any
    step: Array
    resolution: Array
    fastest: Array | None
    longest: Array | None
    probe: tuple[Any, Any, Any] | None


class Verdict(NamedTuple):
    """Whether to `keep` a step, and the next pace.

    `needs_cells`: only a solver that works cell by cell can go on. In the time `longest` the cells
    change by the cube root of their tolerance. A hasty verdict in `doubt` must be made again.
    """

    keep: Any
    pace: Pace
    needs_cells: Any = False
    longest: Any = 0.0
    doubt: Any = False


def is_finite(y: Array) -> Array:
    return jnp.isfinite(reductions([y], [], y.ndim)[0][0]).reshape(())


def judge(
    attempt: Attempt, tolerance: Tolerance, pace: Pace, solver: Solver, watchful: bool, hasty: bool
) -> Verdict:
    """If `watchful`, a solver that works cell by cell stands by, and takes what this one cannot.

    A `hasty` judge is quicker to compile, as it only suspects a pole or an undershoot.
    """
    equation, rtol, order = attempt.equation, tolerance.rtol, solver.error_order
    sizes, floors = map(equation.by_species, (tolerance.sizes, tolerance.floors))
    y0, y1, stencil = attempt.y0, attempt.y1, equation.grid.method == "fd"
    local = stencil and not solver.steady
    # A species that dies out in a finite time would be followed with ever shorter steps.
    coarse = _LOCAL_SHARE * rtol * _SCARCE * sizes
    floors = jnp.where(attempt.step < 100 * attempt.resolution, coarse, floors)
    part = _Step.of(y0, y1, attempt.error)
    allowed = part.allowed(rtol, stencil and not equation.model.floor, local)
    error, change = part.errors(rtol, floors, _MEAN_SHARE, allowed)
    if attempt.probe is not None:
        share = _PROBE_SHARE * rtol
        of_probe = _Step.of(*attempt.probe).errors(share, share * _PROBE_FLOOR * sizes, 1, None)
        error = jnp.maximum(error, of_probe[0])
    error = error.max()
    if attempt.longest is not None:
        # What the estimate misses grows as the fourth power of the step.
        longest = attempt.longest * jnp.minimum(rtol / 1e-3, 5) ** 0.25
        error = jnp.maximum(error, (attempt.step / longest) ** order)
    if local or watchful:
        e_foldings = _seed_e_foldings if local else _first_decline
        error = jnp.maximum(error, _seed_error(e_foldings, attempt, part, tolerance) ** order)
    error = jnp.where(jnp.isfinite(error), error, jnp.inf).astype(pace.error.dtype)
    faults, doubts = [jnp.array(False)], [jnp.array(False)]
    if stencil:
        faults.append(admissible.leaves_the_domain(equation, y1, tolerance.sizes))
    if not hasty:
        faults.append(admissible.jumps_a_pole(equation, y0, y1))
    elif (flipped := admissible.flips(equation, y0, y1)) is not None:
        doubts.append(flipped)
    if stencil and not solver.lifts:
        depth = 0.0 if watchful else _LOCAL_SHARE * rtol * _SCARCE * part.top + floors
        if hasty:
            doubts.append(admissible.falls(y0, y1, depth).any())
        else:
            faults.append(admissible.undershoots(equation, y0, y1, attempt.step, depth))
    wrong, doubt = ((error <= 1) & reduce(operator.or_, flags) for flags in (faults, doubts))
    bare = is_rare(part.low, part.high) & (not equation.model.signed)
    needs_cells = watchful and wrong | (bare & (error <= 1))
    error = jnp.where(wrong, 30, jnp.maximum(error, 1e-10))
    pace = (_held if solver.steady else _adapted)(pace, attempt.step, error, order)
    longest = attempt.step / change.max() * (_LOCAL_SHARE * rtol) ** (-2 / 3)
    return Verdict(error <= 1, pace, needs_cells, longest, doubt)


def _adapted(pace: Pace, taken: Array, error: Array, order: Any) -> Pace:
    """Where stability limits the step, its error swings with the phase of the limiting mode.

    Following the peaks, not the dips, saves a rejection in every swing.
    """
    peak = jnp.maximum(error, _FADING * pace.error)
    step = taken * jnp.clip(_SAFETY * peak ** (-0.7 / order), 0.2, 5)
    return pace._replace(step=step, error=jnp.where(error <= 1, peak, pace.error))


def _held(pace: Pace, taken: Array, error: Array, order: Any) -> Pace:
    """For a steady solver. Each change costs it a fresh start, so it makes few and large ones."""
    peak = jnp.maximum(error, _FADING * pace.error)
    safety = jnp.where(error > 0.9, _STEADY_SAFETY, _SAFETY)
    return pace._replace(step=taken * jnp.clip(safety * peak ** (-1 / order), 0.2, 10), error=peak)


def holds(taken: Array, wanted: Array, left: Array) -> Array:
    """Whether a steady solver had better keep its step, with that time `left` to the frame."""
    saved = left / taken - jnp.ceil(left / wanted)
    return (wanted > _SAFETY * taken) & ((wanted < _WORTHWHILE * taken) | (saved < 1.5))


class _Step(NamedTuple):
    """The species through a step. Moments are in units of `top`, so that no square overflows."""

    before: Array
    after: Array
    error: Array
    low: Array
    high: Array
    top: Array
    mean: Array
    drift: Array

    @classmethod
    def of(cls, before: Array, after: Array, error: Array) -> "_Step":
        dim, cells = after.ndim - 1, after[0].size
        # Sums about one cell's value keep the digits of a faint ripple.
        origin = after[(slice(None), *[slice(1)] * dim)]
        (shift, drift), (dip, high) = reductions(
            [after - origin, after - before], [-after, after], dim
        )
        top = jnp.maximum(jnp.maximum(high, dip), 1e3 * jnp.finfo(high.dtype).tiny)
        mean, drift = (origin + shift / cells) / top, jnp.abs(drift) / cells / top
        return cls(before, after, error, -dip, high, top, mean, drift)

    def allowed(self, rtol: Any, relative: bool, local: bool) -> Array:
        """What a cell's error is measured against: the field's range.

        If `relative`, a density that is smaller than the range takes its place. A `local` solver
        leaves the faintest cells to `_seed_error`.
        """
        spread = _LOCAL_SHARE * (self.high - self.low) / self.top
        allowed = spread + self.drift + _MEAN_SHARE * jnp.abs(self.mean)
        if not relative:
            return allowed
        density = _LOCAL_SHARE * (jnp.abs(self.after) * (1 / self.top) + _SCARCE)
        counts = self.low > -_SCARCE * self.top
        if local:
            # A sink that switches off at zero chatters there, whatever the step.
            counts &= self.before > _CHATTER * _LOCAL_SHARE * rtol * self.top
        return jnp.where(counts & (density < allowed), density, allowed)

    def errors(
        self, rtol: Any, floor: Array, mean_share: float, allowed: Array | None
    ) -> tuple[Array, Array]:
        """For each species the worst error, and the change, in units of the tolerance.

        The errors are those of the ripple, of the mean, and of the cells that change.
        """
        scale, cells, mean = 1 / self.top, self.after[0].size, jnp.abs(self.mean)
        lost = round_off(self.top.dtype)
        floor, miss = floor * scale + lost * mean, self.error * scale
        terms = [(self.after * scale - self.mean) ** 2, miss, miss**2]
        if allowed is not None:
            unit = 1 / (rtol * allowed + floor + lost * (self.high - self.low) * scale / 2)
            change = jnp.abs(self.after - self.before) * scale * unit
            terms += [change, change**2, (miss * unit) ** 2]
        sums = reductions(terms, [], self.after.ndim - 1)[0]
        variance, mean_error, mean_square = (x / cells for x in sums[:3])
        ripple = jnp.sqrt(variance)
        ripple_error = jnp.sqrt(jnp.maximum(mean_square - mean_error**2, 0))
        floor += lost * ripple
        worst = jnp.maximum(
            ripple_error / (rtol * ripple + floor),
            jnp.abs(mean_error) / (rtol * (ripple + self.drift + mean_share * mean) + floor),
        )
        if allowed is None:
            return worst, worst
        changing = jnp.fmax(sums[3] ** 2 / sums[4], 1)
        return jnp.maximum(worst, jnp.sqrt(sums[5] / changing)), jnp.sqrt(sums[4] / changing)


def round_off(dtype: Any) -> float:
    """The least relative error that a step can be held to."""
    return min(4e4 * float(jnp.finfo(dtype).eps), 2e-6)


def _seed_error(
    e_foldings: Callable[[Attempt, _Step, Tolerance], Array],
    attempt: Attempt,
    part: _Step,
    tolerance: Tolerance,
) -> Array:
    """The `e_foldings` of what is still faint, as a share of those allowed.

    A pulled front's speed is set by its leading edge, and the time of a population's return by the
    depth of its trough. No norm of the error can see either.
    """
    dtype = part.top.dtype
    return jax.lax.cond(
        (jnp.abs(part.low) < _SCARCE * part.high).any() | attempt.equation.barren,
        lambda: e_foldings(attempt, part, tolerance).astype(dtype).reshape(()),
        lambda: jnp.zeros((), dtype),
    )


def _seed_e_foldings(attempt: Attempt, part: _Step, tolerance: Tolerance) -> Array:
    """For a solver that works cell by cell."""
    equation = attempt.equation
    scarce = jnp.maximum(_scarce_growth(attempt, part), _scarce_decline(attempt, part, tolerance))
    # The relative change where the fields first depart from the ground, while any of it is left.
    # It is halved: at the edge of a front, transport adds as much as the reactions do.
    top = jnp.maximum(part.top, _SCARCE * equation.by_species(tolerance.sizes))
    gap = largest(jnp.abs(part.before - equation.by_species(tolerance.ground)) * (1 / top))
    change = largest(jnp.abs(part.after - part.before) * (1 / top))
    cells = [stored(scarce), jnp.where(gap < _SCARCE, change, 0), -gap]
    growth, edge, nearest = reductions([], cells, gap.ndim)[1]
    growth = jnp.maximum(growth, jnp.where(jnp.abs(nearest) < _BARE, edge / (2 * _SCARCE), 0))
    fastest = attempt.fastest
    fastest = equation.rate_bounds(attempt.y0).fastest if fastest is None else fastest
    second, third = (limit * _looseness(tolerance) for limit in _SEED_GROWTH)
    return growth / jnp.fmax(jnp.fmin(growth * NOT_STIFF / (attempt.step * fastest), third), second)


def _first_decline(attempt: Attempt, part: _Step, tolerance: Tolerance) -> Array:
    """For the exponential solver, which meets only that before it hands the run over."""
    losses = _scarce_decline(attempt, part, tolerance)
    worst = reductions([], [losses], losses.ndim)[1][0]
    return worst / (_FIFTH_ORDER_LOSS * _looseness(tolerance))


def _looseness(tolerance: Tolerance) -> Array:
    return jnp.cbrt(tolerance.rtol / 1e-3)


def _scarce_growth(attempt: Attempt, part: _Step) -> Array:
    """In each cell, the most by which the reactions multiplied a scarce species."""
    scarce = (part.before > 0) & (part.before < _SCARCE * part.top)
    gains = jnp.where(scarce, part.after / part.before - 1, 0)
    return jnp.minimum(largest(gains), attempt.step * attempt.equation.amplification(attempt.y0))


def _scarce_decline(attempt: Attempt, part: _Step, tolerance: Tolerance) -> Array:
    """In each cell, the most by which the reactions divided a scarce species that may return."""
    losses = []
    for i, rate in enumerate(attempt.equation.reactions(attempt.y0)):
        before, after = part.before[i], part.after[i]
        lost = jnp.minimum(before - after, -attempt.step * rate) / before
        followed = (before > tolerance.floors[i]) & (after < _SCARCE * part.top[i])
        losses.append(jnp.where(tolerance.revives[i] & followed, lost, 0))
    return jnp.maximum(largest(losses), 0)

"""Step-size control that measures errors against the pattern, not against the fields.

A perturbation of 1e-5 on a state of 1 is invisible to the usual norm, and steps would grow until
it was damped or amplified at random. Here the ripple of the error is held to `rtol` of each
field's own ripple, and the error of the mean is judged apart. A front or a pulse would drown in
those averages, so the cells that change are also judged among themselves.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.model import Fields
from jaxturing.simulation.empty import has_rare_cells
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers import admissible
from jaxturing.simulation.solvers.chebyshev import NOT_STIFF

_SAFETY = 0.85
_WORTHWHILE = 1.5  # times longer: an exponential step of a new length costs up to two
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

GOING, STUCK, HANDING_OVER = range(3)


class Pace(NamedTuple):
    """The step wanted next, and the peak of recent accepted errors in units of the tolerance."""

    step: Array | np.ndarray
    error: Array | np.ndarray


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
    """A step that has been tried. `resolution` is the shortest that the clock can tell apart."""

    equation: Equation
    y0: Fields
    y1: Fields
    error: Any
    order: Any
    step: Array
    resolution: Array


class Controller(diffrax.AbstractStepSizeController):
    """Sets out at `pace`, and lands on `end` in equal steps.

    Its state is the pace, and whether the run is `GOING`, `STUCK` or `HANDING_OVER`.
    """

    tolerance: Tolerance
    end: Array
    pace: Pace

    @abstractmethod
    def judge(self, attempt: Attempt, pace: Pace) -> tuple[Array, Pace, Any]:
        """Whether to keep the step, the next pace, and how the run stands."""

    def wrap(self, direction: Any) -> "Controller":
        return self

    def init(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        dt0: Any,
        args: Any,
        func: Any,
        error_order: Any,
    ) -> tuple[Array, tuple[Pace, Array]]:
        return self.next_time(t0, self.pace.step), (self.pace, jnp.array(GOING, int))

    def next_time(self, now: Array, step: Any) -> Array:
        count = jnp.ceil((self.end - now) / step * (1 - 1e-6))
        length = jnp.where(jnp.isfinite(count), (self.end - now) / count, step)
        return jnp.where(count > 1, now + length, self.end)

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: tuple[Pace, Array],
    ) -> tuple[Any, Any, Any, Any, tuple[Pace, Array], diffrax.RESULTS]:
        t0, t1, equation, y0, y1, y_error, pace = jax.lax.stop_gradient(
            (t0, t1, args, y0, y1_candidate, y_error, controller_state[0])
        )
        limits = jnp.finfo(t0.dtype)
        resolution = 4 * limits.eps * t0 + 1e4 * limits.tiny
        attempt = Attempt(equation, y0, y1, y_error, error_order, t1 - t0, resolution)
        keep, pace, standing = self.judge(attempt, pace)
        standing = jnp.where(pace.step < resolution, STUCK, standing).astype(int)
        now = jnp.where(keep, t1, t0)
        result = diffrax.RESULTS.where(
            standing == GOING, diffrax.RESULTS.successful, diffrax.RESULTS.dt_min_reached
        )
        return keep, now, self.next_time(now, pace.step), False, (pace, standing), result


def is_finite(y: Fields) -> Array:
    return jnp.array([jnp.isfinite(field.sum()) for field in y]).all()


class FixedController(Controller):
    def judge(self, attempt: Attempt, pace: Pace) -> tuple[Array, Pace, Any]:
        keep = is_finite(attempt.y1)
        return keep, pace, jnp.where(keep, GOING, STUCK)


class PatternController(Controller):
    """Any fields beyond the species are a probe of the run's sensitivity.

    - `steady`: the step changes only when that pays, for solvers that keep work between steps.
    - `local`: the solver works cell by cell, so faint densities can be followed.
    - `watchful`: hand the run over as soon as it needs such a solver.
    """

    steady: bool = eqx.field(static=True)
    local: bool = eqx.field(static=True)
    watchful: bool = eqx.field(static=True)

    @eqx.filter_jit
    def judge(self, attempt: Attempt, pace: Pace) -> tuple[Array, Pace, Any]:
        equation, (rtol, sizes, floors, *_) = attempt.equation, self.tolerance
        n = len(sizes)
        y0, y1, stencil = attempt.y0[:n], attempt.y1[:n], equation.grid.method == "fd"
        # A species that dies out in a finite time would be followed with ever shorter steps.
        coarse = _LOCAL_SHARE * rtol * _SCARCE * sizes
        floors = jnp.where(attempt.step < 100 * attempt.resolution, coarse, floors)
        parts = list(map(_Step.of, attempt.y0, attempt.y1, attempt.error))
        relative = stencil and not equation.model.floor
        errors = [part.pattern_error(rtol, floors[i]) for i, part in enumerate(parts[:n])]
        errors += [
            part.local_error(rtol, floors[i], relative, self.local)
            for i, part in enumerate(parts[:n])
        ]
        errors += [
            part.pattern_error(
                _PROBE_SHARE * rtol, _PROBE_SHARE * rtol * _PROBE_FLOOR * sizes[i], 1
            )
            for i, part in enumerate(parts[n:])
        ]
        if self.local or self.watchful:
            e_foldings = _seed_e_foldings if self.local else _first_decline
            errors.append(_seed_error(e_foldings, attempt, parts[:n], self.tolerance))
        error = jnp.stack(errors)
        error = jnp.where(jnp.isfinite(error), error, jnp.inf).max()
        wrong = admissible.jumps_a_pole(equation, y0, y1)
        if stencil:
            wrong |= admissible.leaves_the_domain(equation, y1, sizes)
            tops = jnp.stack([part.top for part in parts[:n]])
            depth = 0.0 if self.watchful else _LOCAL_SHARE * rtol * _SCARCE * tops + floors
            wrong |= admissible.undershoots(equation, y0, y1, attempt.step, depth)
        standing: Any = GOING
        if self.watchful:
            bare = has_rare_cells(y1) & (not equation.model.signed)
            standing = jnp.where((error <= 1) & (wrong | bare), HANDING_OVER, GOING)
        error = jnp.where(wrong, jnp.maximum(error, 30), error).astype(pace.error.dtype)
        return error <= 1, self._adjust(pace, attempt.step, error, attempt.order), standing

    def _adjust(self, pace: Pace, taken: Array, error: Array, order: Any) -> Pace:
        error = jnp.maximum(error, 1e-10)
        if self.steady:
            step = taken * jnp.clip(_SAFETY * error ** (-1 / order), 0.2, 5)
            worthwhile = (step > _WORTHWHILE * pace.step) | (error > 0.9)
            return pace._replace(step=jnp.where(worthwhile, step, pace.step))
        # Where stability limits the step, its error swings with the phase of the limiting mode.
        # Following the peaks, not the dips, saves a rejection in every swing.
        peak = jnp.maximum(error, _FADING * pace.error)
        step = taken * jnp.clip(_SAFETY * peak ** (-0.7 / order), 0.2, 5)
        return Pace(step, jnp.where(error <= 1, peak, pace.error))


class _Step(NamedTuple):
    """One field through a step. The moments are in units of `top`, so that no square overflows."""

    before: Array
    after: Array
    error: Array
    low: Array
    high: Array
    top: Array
    mean: Array
    ripple: Array
    drift: Array
    mean_error: Array
    ripple_error: Array

    @classmethod
    def of(cls, before: Array, after: Array, error: Array) -> "_Step":
        low, high = after.min(), after.max()
        top = jnp.maximum(jnp.maximum(high, -low), 1e3 * jnp.finfo(high.dtype).tiny)
        # Sums about one cell's value keep the digits of a faint ripple, in a single pass.
        origin = after.ravel()[0]
        offset, miss = (after - origin) * (1 / top), error * (1 / top)
        shift, mean_error = offset.mean(), miss.mean()
        ripple = jnp.sqrt(jnp.maximum((offset**2).mean() - shift**2, 0))
        ripple_error = jnp.sqrt(jnp.maximum((miss**2).mean() - mean_error**2, 0))
        mean = origin / top + shift
        drift = jnp.abs(mean - before.mean() / top)
        moments = (jnp.abs(mean), ripple, drift, jnp.abs(mean_error), ripple_error)
        return cls(before, after, error, low, high, top, *moments)

    def _floor(self, floor: Array) -> Array:
        return round_off(self.top.dtype) * (self.mean + self.ripple) + floor / self.top

    def pattern_error(self, rtol: Any, floor: Array, mean_share: float = _MEAN_SHARE) -> Array:
        """Of the ripple or of the mean, in units of the tolerance."""
        floor, moved = self._floor(floor), self.ripple + self.drift + mean_share * self.mean
        return jnp.maximum(
            self.ripple_error / (rtol * self.ripple + floor),
            self.mean_error / (rtol * moved + floor),
        )

    def local_error(self, rtol: Any, floor: Array, relative: bool, local: bool) -> Array:
        """The root mean square over the cells that change, against the field's range.

        If `relative`, a density that is smaller than the range takes its place. A `local` solver
        leaves the faintest cells to `_seed_error`.
        """
        spread = _LOCAL_SHARE * (self.high - self.low) / self.top
        allowed = spread + self.drift + _MEAN_SHARE * self.mean
        if relative:
            density = _LOCAL_SHARE * (jnp.abs(self.after) / self.top + _SCARCE)
            counts = self.low > -_SCARCE * self.top
            if local:
                # A sink that switches off at zero chatters there, whatever the step.
                counts &= self.before > _CHATTER * _LOCAL_SHARE * rtol * self.top
            allowed = jnp.where(counts, jnp.minimum(allowed, density), allowed)
        unit = self.top * (rtol * allowed + self._floor(floor))
        # Selecting keeps XLA from fusing the quotients into the sums, at ten times the cost.
        change, error = (
            jnp.where(x == 0, 0, jnp.abs(x) / unit) for x in (self.after - self.before, self.error)
        )
        cells = jnp.fmax(change.sum() ** 2 / (change**2).sum(), 1)
        return jnp.sqrt((error**2).sum() / cells)


def round_off(dtype: Any) -> float:
    """The least relative error that a step can be held to."""
    return min(4e4 * float(jnp.finfo(dtype).eps), 2e-6)


def _seed_error(
    e_foldings: Callable[[Attempt, list[_Step], Tolerance], Array],
    attempt: Attempt,
    parts: list[_Step],
    tolerance: Tolerance,
) -> Array:
    """From the `e_foldings` of what is still faint, as a share of those allowed.

    A pulled front's speed is set by its leading edge, and the time of a population's return by the
    depth of its trough. No norm of the error can see either.
    """

    def measure() -> Array:
        return (e_foldings(attempt, parts, tolerance) ** attempt.order).astype(attempt.step.dtype)

    scarce = jnp.stack([jnp.abs(part.low) < _SCARCE * part.high for part in parts]).any()
    return jax.lax.cond(
        scarce | attempt.equation.barren, measure, lambda: jnp.zeros_like(attempt.step)
    )


def _seed_e_foldings(attempt: Attempt, parts: list[_Step], tolerance: Tolerance) -> Array:
    """For a solver that works cell by cell."""
    growth = jnp.maximum(_scarce_growth(attempt, parts), _scarce_decline(attempt, parts, tolerance))
    growth = jnp.maximum(growth, _edge_growth(parts, tolerance))
    fastest = attempt.equation.rate_bounds(attempt.y0[: len(parts)]).fastest
    second, third = (limit * _looseness(tolerance) for limit in _SEED_GROWTH)
    return growth / jnp.fmax(jnp.fmin(growth * NOT_STIFF / (attempt.step * fastest), third), second)


def _first_decline(attempt: Attempt, parts: list[_Step], tolerance: Tolerance) -> Array:
    """For the exponential solver, which meets only that before it hands the run over."""
    return _scarce_decline(attempt, parts, tolerance) / (_FIFTH_ORDER_LOSS * _looseness(tolerance))


def _looseness(tolerance: Tolerance) -> Array:
    return jnp.cbrt(tolerance.rtol / 1e-3)


def _scarce_growth(attempt: Attempt, parts: list[_Step]) -> Array:
    """The most by which the reactions multiplied a scarce species in any cell."""
    gains = [
        jnp.where((p.before > 0) & (p.before < _SCARCE * p.top), p.after / p.before - 1, 0)
        for p in parts
    ]
    possible = attempt.step * attempt.equation.amplification(attempt.y0[: len(parts)])
    return jnp.minimum(reduce(jnp.maximum, gains), possible).max()


def _scarce_decline(attempt: Attempt, parts: list[_Step], tolerance: Tolerance) -> Array:
    """The most by which the reactions divided, in any cell, a scarce species that may return."""
    rates, losses = attempt.equation.reactions(attempt.y0[: len(parts)]), []
    for p, rate, floor, revives in zip(
        parts, rates, tolerance.floors, tolerance.revives, strict=True
    ):
        lost = jnp.minimum(p.before - p.after, -attempt.step * rate) / p.before
        followed = revives & (p.before > floor) & (p.after < _SCARCE * p.top)
        losses.append(jnp.where(followed, lost, 0).max())
    return reduce(jnp.maximum, losses)


def _edge_growth(parts: list[_Step], tolerance: Tolerance) -> Array:
    """The relative change where the fields first depart from the ground, while any of it is left.

    It is halved: at the edge of a front, transport adds as much as the reactions do.
    """
    gaps, changes = [], []
    for p, level, size in zip(parts, tolerance.ground, tolerance.sizes, strict=True):
        top = jnp.maximum(p.top, _SCARCE * size)  # a species may have started from nothing
        gaps.append(jnp.abs(p.before - level) / top)
        changes.append(jnp.abs(p.after - p.before) / top)
    gap, change = reduce(jnp.maximum, gaps), reduce(jnp.maximum, changes)
    edge = gap < _SCARCE
    growth = jnp.where(edge, change, 0).max() / (2 * _SCARCE)
    return jnp.where(gap.min() < _BARE, growth, 0)

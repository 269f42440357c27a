"""An adaptive exponential Adams solver.

A linearisation of the model that is typical of the cells (reactions, cross-diffusion, advection and
kernels alike) is integrated exactly, mode by mode. The remainder is extrapolated from its last
four values and then corrected with a fifth, so two evaluations give fifth order, and the
correction is the error estimate (Hochbruck and Ostermann, "Exponential integrators").

A step is four such substeps. Each leg renews the linear part, and takes its first three by
Krogstad's Runge–Kutta method ("Generalized integrating factor methods for stiff PDEs"), which needs
no past. Their error is their distance from the exponential quadrature of the four remainders that
they yield.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.numerics.arrays import stored, total
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.solvers.base import (
    Leg,
    Loop,
    Rebuild,
    Solver,
    Trial,
    blank,
    entry,
    plus,
    with_entry,
    written,
)
from jaxturing.simulation.solvers.phi import phi_functions
from jaxturing.simulation.solvers.splitting import Splitting, freeze
from jaxturing.space.spectral import kept_modes
from jaxturing.space.stacked import StackedModes, adjoint_times, times

SUBSTEPS = 4
_STARTERS, _STAGES = 3, 4
_FIRST_ADAMS = _STARTERS * _STAGES  # evaluation
_SLOTS, _PREDICTOR = 14, 7
# A stage's share of each of its substep's remainders, for φ1 to φ3. Two go half the way.
_KROGSTAD = np.array(
    [
        [[1 / 2, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
        [[1 / 2, 0, 0, 0], [-1, 1, 0, 0], [0, 0, 0, 0]],
        [[1, 0, 0, 0], [-2, 0, 2, 0], [0, 0, 0, 0]],
        [[1, 0, 0, 0], [-3, 2, 2, -1], [4, -4, -4, 4]],
    ]
)
# Of φ1 to φ5: the predictor's weight for each of four remainders, the newest first, from the
# derivatives of the cubic through them; then the corrector's, for their fourth difference.
_ADAMS = np.array(
    [
        [1, 11 / 6, 2, 1, 0],
        [0, -3, -5, -3, 0],
        [0, 3 / 2, 4, 3, 0],
        [0, -1 / 3, -1, -1, 0],
        [0, 1 / 4, 11 / 12, 3 / 2, 1],
    ]
)
_FOURTH_DIFFERENCE = (1, -4, 6, -4, 1)
# That cubic's first three derivatives, summed over the three older points.
_SUMMED_DERIVATIVES = np.array([[1 / 2, 0, 3 / 2, -2], [0, 3, -6, 3], [3, -9, 9, -3]])
# For φ2 to φ4, each slot's share in the start's error. An Adams error is that of one substep too.
_LATER = np.vstack([_KROGSTAD[-1, 1:], np.zeros(_STAGES)])
_MISFITS = (
    np.hstack(
        [
            _LATER[:, :1] * [1, 1, 1, 0] - _SUMMED_DERIVATIVES[:, ::-1],
            np.tile(_LATER[:, 1:], _STARTERS),
        ]
    )
    / _STARTERS
)


def _mix(weights: Any, terms: Any) -> Array:
    return total(weight * term for weight, term in zip(weights, terms, strict=True))


def _mixes(table: Any, stack: Array, axis: int) -> Array:
    """For each row of `table`, that combination of the slices along `axis`."""
    columns = jnp.asarray(table, jnp.finfo(stack.dtype).dtype).T
    columns = columns.reshape(*columns.shape, *[1] * (stack.ndim - axis - 1))
    return _mix(columns, [jax.lax.index_in_dim(stack, j, axis) for j in range(len(columns))])


class _Weights(NamedTuple):
    """Matrices with the axes (row, function, i, j, …).

    `growth` is exp − 1 for half a substep and for a whole one, and `drift` acts on the modes of a
    field of 1 likewise. `phi` has hφ1 to hφ3 for half, hφ1 to hφ4 for a whole, and the rows of
    `_ADAMS`.
    """

    growth: Array
    drift: Array | None
    phi: Array


class _History(NamedTuple):
    """The modes, their offsets in the cells, and the remainders found, in their `_slot`s."""

    modes: Array
    offsets: Array
    found: Array


def _slot(turn: Array) -> Array:
    """For an evaluation's remainder. Those of whole substeps go round the first four."""
    substep, stage = jax.lax.div(turn, _STAGES), jax.lax.rem(turn, _STAGES)
    starting = jnp.where(stage == 0, substep, 3 * substep + stage + 3)
    adams = jnp.where(turn & 1, _SLOTS - 1, _substep(turn) & 3)
    return jnp.where(turn < _FIRST_ADAMS, starting, adams)


def _substep(turn: Array) -> Array:
    """Of an evaluation of the Adams method."""
    return _STARTERS + ((turn - _FIRST_ADAMS) >> 1)


def _substeps_before(turn: Array) -> Array:
    """The time of an evaluation since the leg's start."""
    stage = jax.lax.rem(turn, _STAGES)
    starting = jax.lax.div(turn, _STAGES) + ((stage + 1) >> 1) / 2
    return jnp.where(turn < _FIRST_ADAMS, starting, _substep(turn) + (turn & 1))


def _method(turn: Array) -> Array:
    """What follows an evaluation: a starting stage, a prediction or a correction."""
    return jnp.where(turn < _FIRST_ADAMS, 0, 1 + (turn & 1))


def _end(steps: Any) -> Any:
    """The evaluations that so many steps take."""
    return _FIRST_ADAMS + 2 * (SUBSTEPS * steps - _STARTERS)


def _past(turn: Array) -> list[Array]:
    """The slots of the last four substeps' remainders, the newest first."""
    return [(_substep(turn) - age) & 3 for age in range(SUBSTEPS)]


def _stage_slots(turn: Array) -> list[Array]:
    substep = jax.lax.div(turn, _STAGES)
    return [substep, *(3 * substep + stage + 3 for stage in range(1, _STAGES))]


class _ExponentialLeg(Leg):
    """Each *turn* evaluates the remainder and then moves the modes, so both are compiled once.

    The tape has the offsets and modes of each turn.
    """

    def __init__(
        self, solver: Any, equation: Equation, y: Array, h: Array, steps: Array, loop: Loop
    ) -> None:
        super().__init__(solver, equation, y, h, steps, loop)
        self.frozen, self.h = freeze(equation, y), jax.lax.stop_gradient(h) / SUBSTEPS
        self.split = Splitting(equation, self.frozen, solver.differentiated)
        self.functions = phi_functions(self.h * self.frozen.linear, 5)
        self.weights = self._weights(self.split)

    def _weights(self, split: Splitting) -> _Weights:
        half, whole = self.functions
        phi = jnp.concatenate([half[:, 1:4], whole[:, 1:5], _mixes(_ADAMS, whole[:, 1:], 1)], 1)
        first = jnp.concatenate([half[:, 1:2] / 2, whole[:, 1:2]], 1)
        growth = jnp.concatenate([half[:, :1], whole[:, :1]], 1)
        weights = _Weights(growth, split.of_drift(self.h * first), split.of_sources(self.h * phi))
        if self.equation.grid.dealias:
            kept = split.basis.arranged(kept_modes(self.equation.grid))[:, None, None, None]
            weights = jax.tree.map(lambda matrices: matrices * kept, weights)
        return stored(weights)

    def _lag(self, turn: Array) -> Array | None:
        return self.h * _substeps_before(turn) if self.equation.timed else None

    @classmethod
    def blank_tape(cls, solver: Any, equation: Equation, y: Array, length: int) -> Any:
        modes = jax.eval_shape(StackedModes(equation.grid, equation.travels).forward, y)
        return blank((y, modes), _end(length))

    def start(self, y: Array, tape: Any) -> tuple[_History, Any]:
        offsets = self.split.offsets(y)
        modes = self.split.basis.forward(offsets)
        return _History(modes, offsets, blank(modes[:, : self.weights.phi.shape[3]], _SLOTS)), tape

    def _carried(self, modes: Array, whole: Any) -> Array:
        """By the linear part and the drift alone, over half a substep or a `whole` one."""
        carried = modes + times(_function(self.weights.growth, whole), modes)
        if self.weights.drift is None:
            return carried
        unit = self.split.basis.unit(self.h.dtype)
        return carried + times(_function(self.weights.drift, whole), unit)

    def step(
        self, state: _History, y: Array, h: Array, lag: Any, count: Array, tape: Any
    ) -> tuple[Trial, Any]:
        split, phi = self.split, self.weights.phi

        def stage(turn: Array, base: Array, modes: Array, found: Array) -> Array:
            shares, whole = _stage(turn, y.dtype)
            own = [entry(found, slot) for slot in _stage_slots(turn)]
            mixed = stored(_mix(shares.T.reshape(_STAGES, 3, *[1] * base.ndim), own))
            pushes = (times(_function(phi, 3 * whole + k), mixed[k]) for k in range(3))
            return total([self._carried(base, whole), *pushes])

        def predict(turn: Array, base: Array, modes: Array, found: Array) -> Array:
            past = enumerate(entry(found, slot) for slot in _past(turn))
            pushes = (times(phi[:, _PREDICTOR + age], remainder) for age, remainder in past)
            return total([self._carried(modes, 1), *pushes])

        def correct(turn: Array, base: Array, modes: Array, found: Array) -> Array:
            known = [found[-1], *(entry(found, slot) for slot in _past(turn))]
            return modes + times(phi[:, -1], _mix(_FOURTH_DIFFERENCE, known))

        def run(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            """Turns that share a starting substep's base, or that end in the step's last."""
            first, state, _, tape = carry
            stop = jnp.where(first < _FIRST_ADAMS, first + _STAGES, end - (first < end - 1))

            def one(carry: tuple[Any, ...]) -> tuple[Any, ...]:
                turn, (modes, offsets, found), tape = carry
                tape = written(tape, turn, (offsets, modes))
                remainder = stored(split.remainder(modes, offsets, self._lag(turn)))
                found = with_entry(found, _slot(turn), remainder)
                moves = [stage, predict, correct]
                modes = jax.lax.switch(_method(turn), moves, turn, state.modes, modes, found)
                return turn + 1, _History(modes, split.basis.backward(modes), found), tape

            turn, after, tape = self.loop(lambda c: c[0] < stop, one, (first, state, tape), 8)
            return turn, after, state.offsets, tape

        end = _end(count + 1)
        start = (jnp.where(count == 0, 0, _end(count)), state, state.offsets, tape)
        _, state, guessed, tape = self.loop(lambda carry: carry[0] < end, run, start, _STARTERS + 2)

        def start_error() -> Array:
            misfits = stored(_mixes(_MISFITS, state.found[:-1], 0))
            error = total(times(phi[:, 4 + k], misfits[k]) for k in range(3))
            return split.basis.backward(stored(error)) + (state.offsets - guessed)

        error = jax.lax.cond(count == 0, start_error, lambda: state.offsets - guessed)
        # Finding the fields as distances from their means costs a dying species its digits.
        y1 = stored(split.fields(state.offsets))
        fallen = jnp.maximum(self.equation.by_species(jnp.abs(self.frozen.means)) - jnp.abs(y1), 0)
        error = split.basis.unshuffled(error) + 4 * jnp.finfo(y.dtype).eps * fallen
        return Trial(y1, error, state, longest=SUBSTEPS * self.frozen.longest), tape

    def retrace(
        self, rebuild: Rebuild, values: list[Array], tape: Any, count: Array, cotangent: Array
    ) -> tuple[Array, list[Array]]:
        """The adjoint of each turn costs about as much as the turn, as the tape has the fields."""

        def split_at(values: list[Array]) -> Splitting:
            return Splitting(rebuild(values)[0], self.frozen, differentiated=True)

        split = split_at(values)
        basis = split.basis
        growth, _, phi = self.weights if self.split.shares is None else self._weights(split)

        def carried(of_modes: Array, whole: Any) -> Array:
            return of_modes + adjoint_times(_function(growth, whole), of_modes)

        # Each move returns the cotangents of the base, the modes and the corrector's difference,
        # and its parts for four of the remainders.
        def stage(turn: Array, of_base: Array, of_modes: Array, of_difference: Array) -> tuple:
            shares, whole = _stage(turn, cotangent.dtype)
            of_mixed = [adjoint_times(_function(phi, 3 * whole + k), of_modes) for k in range(3)]
            parts = _mixes(shares.T, stored(jnp.stack(of_mixed)), 0)
            of_base, first = of_base + carried(of_modes, whole), jax.lax.rem(turn, _STAGES) == 0
            return jnp.where(first, 0, of_base), jnp.where(first, of_base, 0), of_difference, parts

        def predict(turn: Array, of_base: Array, of_modes: Array, of_difference: Array) -> tuple:
            parts = [
                adjoint_times(phi[:, _PREDICTOR + age], of_modes) + share * of_difference
                for age, share in enumerate(_FOURTH_DIFFERENCE[1:])
            ]
            return of_base, carried(of_modes, 1), of_difference, jnp.stack(parts)

        def move(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            turn, *cotangents, of_found = carry
            starting = turn < _FIRST_ADAMS
            *cotangents, parts = jax.lax.cond(starting, stage, predict, turn, *cotangents)
            slots = jnp.where(starting, jnp.stack(_stage_slots(turn)), jnp.stack(_past(turn)))

            def add(place: Array, of_found: Array) -> Array:
                slot, stale = entry(slots, place), ~starting & (place == SUBSTEPS - 1)
                before = jnp.where(stale, 0, entry(of_found, slot))
                return with_entry(of_found, slot, before + entry(parts, place))

            return -1, *cotangents, jax.lax.fori_loop(0, len(parts), add, of_found)

        def back(done: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            turn, (*cotangents, sums) = _end(count) - 1 - done, carry
            corrects = _method(turn) == 2
            # A loop of one turn or none, since a branch would copy the remainders.
            start = (jnp.where(corrects, -1, turn), *cotangents)
            _, of_base, of_modes, _, of_found = jax.lax.while_loop(lambda c: c[0] >= 0, move, start)
            of_remainder = jax.lax.cond(
                corrects,
                lambda: adjoint_times(phi[:, -1], of_modes),
                lambda: entry(of_found, _slot(turn)),
            )
            offsets, modes = entry(tape, turn)
            lag = self._lag(turn)
            pull = jax.vjp(lambda x, values: split_at(values).in_cells(x, lag), offsets, values)[1]
            of_offsets, of_values = pull(basis.backward(of_remainder))
            of_modes += basis.forward(of_offsets)
            if not split.semilinear:
                of_modes -= adjoint_times(split.linear, of_remainder)
            of_transport = [basis.outer(of_remainder.conj(), modes)] if split.semilinear else []
            return of_base, of_modes, of_remainder, of_found, plus(sums, [of_values, *of_transport])

        of_modes = basis.forward(basis.shuffled(cotangent))
        sums = jax.tree.map(jnp.zeros_like, [values, split.linear][: 1 + split.semilinear])
        zero = jnp.zeros_like(of_modes)
        start = (zero, of_modes, zero, blank(of_modes, _SLOTS - 1), sums)
        _, of_modes, *_, sums = jax.lax.fori_loop(0, _end(count), back, start)
        of_y = basis.unshuffled(basis.backward(of_modes))

        def others(values: list[Array]) -> Array:
            """What the values do besides: they move the origin, and change the transport."""
            split = split_at(values)
            moved = jnp.sum(self.equation.by_species(split.origin) * (cotangent - of_y))
            return moved + (basis.paired(split.transport(), sums[1]) if split.semilinear else 0)

        return of_y, plus(sums[0], jax.grad(others)(values))


def _stage(turn: Array, dtype: Any) -> tuple[Array, Array]:
    """A starting stage's shares, and whether it goes the whole way."""
    place = jax.lax.rem(turn, _STAGES)
    return entry(jnp.asarray(_KROGSTAD, dtype), place), place >> 1


def _function(matrices: Array, index: Any) -> Array:
    return jax.lax.dynamic_index_in_dim(matrices, index, 1, False, allow_negative_indices=False)


class Exponential(Solver):
    """Exponential time differencing, on either kind of grid."""

    steady: ClassVar[bool] = True
    leg_steps: ClassVar[int] = 16
    radians: ClassVar[float] = 4.0
    leg: ClassVar[type[Leg]] = _ExponentialLeg
    differentiated: bool = eqx.field(static=True, default=False)

    @property
    def error_order(self) -> float:
        return 5

    def for_derivatives(self) -> "Exponential":
        return dataclasses.replace(self, differentiated=True)

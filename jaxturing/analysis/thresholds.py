"""`threshold`: the critical values of a parameter."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxturing.analysis.branch import (
    NEGATIVE,
    UNBOUNDED,
    Crossings,
    Samples,
    default_range,
    find_thresholds,
    reported,
)
from jaxturing.analysis.directions import bearing
from jaxturing.analysis.survey import StateLike, choose_state, hint_of_signs, survey
from jaxturing.analysis.system import OWN_DIM, System, full_system
from jaxturing.codes import THRESHOLD_KINDS, words
from jaxturing.codes import ThresholdKind as Kind
from jaxturing.errors import InputError, NoAnswerError, warn
from jaxturing.model import Model
from jaxturing.numerics.arrays import Array, is_staged, is_traced, take
from jaxturing.numerics.continuation import MOST_EVENTS, Ending
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDINGS = {
    Ending.LOST: "the state ceases to exist",
    Ending.INVALID: "the model becomes invalid",
    Ending.EXHAUSTED: "the state changes too fast to follow",
    NEGATIVE: "a species turns negative, which only a signed model allows",
    UNBOUNDED: "the state has grown without bound",
}


class _Threshold(NamedTuple):
    value: float
    wavenumber: float
    kind: str
    unstable: str
    frequency: float
    state: dict[str, float]


class Threshold(_Threshold):
    """One change of stability. `unstable` says on which side: `"above"` or `"below"`.

    `kind` is `turing`, `wave`, `hopf`, `fold` (the state vanishes on that side) or
    `transcritical`. `wavenumber` is 0 for the last three. For the first two, `angle` and
    `elevation` are the wave's, as in a `State`. They are no part of the tuple.
    """

    angle: float | None = None
    elevation: float | None = None


class Thresholds(eqx.Module):
    """The thresholds of a parameter on one branch of states.

    `value`, `wavenumber` and `angle` belong to the main one: the onset of patterns nearest the
    parameter's present value or, if there is no such onset, the nearest threshold of another kind.
    Those short of any fold come first. They are differentiable. Under a transformation check
    `found`; otherwise reading them raises if there is no threshold. `thresholds` lists them all.
    """

    parameter: str = eqx.field(static=True)
    _system: System
    _main: Crossings
    _all: Crossings
    _samples: Samples

    @property
    def found(self) -> Array:
        return self._main.kind != Kind.NONE

    def _require(self, quantity: Array) -> Array:
        if is_traced(self.found):
            return jax.numpy.where(self.found, quantity, np.nan)
        if not np.all(self.found):
            raise NoAnswerError(f"{self._none()} Widen the range, or vary another parameter.")
        return jax.numpy.asarray(quantity)

    @property
    def value(self) -> Array:
        return self._require(self._main.value)

    @property
    def wavenumber(self) -> Array:
        return self._require(reported(self._main)[0])

    @property
    def angle(self) -> Array:
        return self._require(reported(self._main)[1])

    @property
    def state(self) -> Array:
        """The uniform state at the main threshold."""
        return self._require(self._main.state)

    @property
    def code(self) -> Array:
        """The main threshold's kind, as an index into `THRESHOLD_KINDS`."""
        return self._main.kind

    @property
    def kind(self) -> str:
        return words(THRESHOLD_KINDS, self.code)

    @property
    def thresholds(self) -> list[Threshold]:
        form, listed = self._system.form, []
        for row in np.flatnonzero(np.asarray(self._all.kind) != Kind.NONE):
            found = jax.tree.map(lambda column, row=row: np.asarray(column)[row], self._all)
            k, angle, elevation = map(float, reported(found))
            entry = Threshold(
                float(found.value),
                k,
                THRESHOLD_KINDS[found.kind],
                "above" if found.side > 0 else "below",
                abs(float(found.frequency)),
                dict(zip(form.template.species, found.state.tolist(), strict=True)),
            )
            if form.turns and found.kind <= Kind.WAVE:
                entry.angle, entry.elevation = angle, elevation if form.dim == 3 else None
            listed.append(entry)
        return sorted(listed, key=lambda entry: entry.value)

    @property
    def searched(self) -> tuple[float, float]:
        """The part of the range through which the state could be followed."""
        reached = np.concatenate(paths(self))[:, self._system.n]
        low, high = np.clip([reached.min(), reached.max()], *np.asarray(self._samples.range))
        return float(low), float(high)

    @property
    def notes(self) -> list[str]:
        """Why the search stopped short of the range's ends, and whether it found no pattern."""
        notes, wanted = [], np.asarray(self._samples.range)
        ends = [path[-1, self._system.n] for path in paths(self)]
        for path, why, first_step in zip(paths(self), self._samples.ending, (-1, 1), strict=True):
            steps = np.diff(values := path[:, self._system.n])
            side = "above" if [first_step, *steps[steps != 0]][-1] > 0 else "below"
            if int(why) in _ENDINGS and wanted[0] < values[-1] < wanted[1]:
                stop = f"{self.parameter} = {values[-1]:.7g}: {side} it {_ENDINGS[int(why)]}"
                notes.append(f"The search stops at {stop}.")
        for side, reached, limit in zip(("below", "above"), self.searched, wanted, strict=True):
            if not any(math.isclose(reached, x, rel_tol=1e-9) for x in (limit, *ends)):
                turn = f"{self.parameter} = {reached:.7g}: {side} it {_ENDINGS[Ending.LOST]}"
                notes.append(f"The branch turns back at {turn}.")
        well_mixed = self.found and not self._system.form.structure.kinds
        return notes if self.code <= Kind.WAVE or well_mixed else [self._none(), *notes]

    def _none(self) -> str:
        (low, high), name = self.searched, self._system.form.template.name
        what = "Turing threshold" if self.found else "threshold"
        return f"{name} has no {what} for {self.parameter} from {low:.7g} to {high:.7g}."

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self._system.form.template.name,
            "parameter": self.parameter,
            "thresholds": [entry._asdict() | vars(entry) for entry in self.thresholds],
            "searched": self.searched,
            "notes": self.notes,
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The growth rates along the branch, with the thresholds marked."""
        from jaxturing.plotting.analysis import threshold_figure
        from jaxturing.plotting.figure import finish

        down, up = paths(self)
        values, *growth = np.concatenate([down[::-1], up]).T[-3:]
        name, now = self._system.form.template.name, float(self._system.values[self.parameter])
        figure = threshold_figure(
            name, self.parameter, now, values, np.transpose(growth), self.thresholds
        )
        return finish(figure, path, overwrite)

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.code):
            return f"Thresholds({self.parameter})"
        lines = [
            f"{self.parameter} = {entry.value:.10g}: {entry.kind}, unstable {entry.unstable}"
            + (f", wavenumber {entry.wavenumber:.7g}" if entry.wavenumber else "")
            + bearing(entry.angle, entry.elevation)
            for entry in self.thresholds
        ]
        return "\n".join(lines + self.notes)


def paths(result: Thresholds) -> list[np.ndarray]:
    """Down and up: rows of the species, the parameter, and the growth at k = 0 and the peak."""
    points, growth, length = map(np.asarray, result._samples[:3])
    return [np.hstack([points[i], growth[i]])[: max(length[i], 1)] for i in range(2)]


def states_along(result: Thresholds, values: np.ndarray) -> np.ndarray:
    """Guesses at the states for `values`, on the stretch between folds with the main threshold."""
    down, up = paths(result)
    *states, along = np.vstack([down[:0:-1], up]).T[:-2]
    turns = np.flatnonzero(np.diff(np.sign(np.diff(along)))) + 1
    at_main = np.append(result.state, result.value)[:, None]
    place = (
        (abs(np.vstack([states, along]) - at_main) / (abs(at_main) + (at_main == 0)))
        .sum(0)
        .argmin()
    )
    stretch = np.arange(
        max(turns[turns < place], default=0), min(turns[turns > place], default=len(along) - 1) + 1
    )
    stretch = stretch[np.argsort(along[stretch])]
    return np.array([np.interp(values, along[stretch], y[stretch]) for y in states])


def threshold(
    model: Model,
    parameter: str,
    range: Sequence[float] | None = None,
    *,
    dim: int = OWN_DIM,
    state: StateLike = None,
) -> Thresholds:
    """Follow a uniform state as `parameter` changes, and find where its stability does.

    An onset of patterns, such as the critical diffusion δ_c, solves Re λ = d(Re λ)/dk = 0. The
    state is followed round folds by pseudo-arclength continuation (Keller, "Numerical solution of
    bifurcation and nonlinear eigenvalue problems"). Works under `jit`, `vmap` and `grad`.

    Args:
        model: The model.
        parameter: The name of the parameter to vary.
        range: Its lowest and highest value. By default 10,000 times the present value either way,
            within the valid range; and across zero too, if no pattern starts on this side.
        dim: The dimensions of space, as in `analyze`.
        state: An index into `analyze`'s list, or values near the state; by default the first.

    Returns:
        The `Thresholds`. As a `float` it is the nearest onset of patterns.

    Example:
        >>> import jaxturing as jt
        >>> result = jt.threshold(jt.load_model("guin"), "d22")
        >>> result.kind, round(float(result), 5)
        ('turing', 5.02973)
    """
    system = full_system(model, dim)
    given = checked_range(system, parameter, range)
    if is_staged((system, given)):
        return thresholds_of(system, choose_state(system, state), parameter, given)
    low, high = map(float, given or default_range(system, parameter))
    for start, y in _starts(system, parameter, low, high, state):
        result = thresholds_of(start, y, parameter, given)
        if result.searched[0] < result.searched[1]:
            if not result._samples.complete.all():
                more = f"{parameter} has more than {MOST_EVENTS - 1} thresholds on one side"
                warn(f"{more}. Narrow the range to see the rest.")
            return result
    hints = [] if survey(system, quietly=True).modes else hint_of_signs(system)
    raise NoAnswerError(
        f"{model.name} has no uniform state to follow for {parameter} from {low:.7g} to "
        f"{high:.7g}. {[*hints, 'Change the range or the other parameters.'][0]}"
    )


def thresholds_of(system: System, y: Array, name: str, given: tuple | None) -> Thresholds:
    """Of one state, with derivatives."""
    return Thresholds(name, system, *take(find_thresholds(system, y[:, None], given, name), 0))


def _starts(system: System, name: str, low: float, high: float, state: StateLike) -> Iterator:
    """The model as it is; then, in case its state does not reach the range, points inside it."""
    if state is not None:
        yield system, choose_state(system, state)
        return
    values = (np.geomspace if low * high > 0 else np.linspace)(low, high, 9)
    others = (system.set({name: np.asarray(x)}) for x in values[[4, 2, 6, 1, 3, 5, 7, 0, 8]])
    for start in (system, *others):
        if start.at(np.ones(system.n)).valid:
            yield from (
                (start, mode.state) for mode in survey(start, start is not system).modes[:1]
            )


def checked_range(system: System, name: str, given: Sequence[float] | None) -> tuple | None:
    """The part of a `given` range that is valid."""
    model = system.form.template
    model.check_names([name])
    if given is None:
        return None
    if len(given) != 2 or not (is_traced(given) or -math.inf < given[0] < given[1] < math.inf):
        raise InputError(f"range = {given!r} is not valid. Give two finite numbers, low first.")
    xp, valid = jax.numpy if is_traced(given) else np, model.ranges[name]
    low, high = xp.asarray(given, dtype=float)
    low, high = xp.maximum(low, valid.low), xp.minimum(high, valid.high)
    if not is_traced(given) and not low < high:
        raise InputError(
            f"{model.name}: range = {given!r} is out of range. {name} must be {valid}."
        )
    return low, high

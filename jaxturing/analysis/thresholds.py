"""`threshold`: the critical values of a parameter."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.branch import EXHAUSTED, EXTINCT, ILL_POSED, LOST
from jaxturing.analysis.crossings import (
    CAPACITY,
    KINDS,
    NONE,
    WAVE,
    Branch,
    Crossings,
    find_crossings,
    polish,
)
from jaxturing.analysis.modes import StateLike, check_analysable, choose_state
from jaxturing.errors import InputError, NoAnswerError, warn
from jaxturing.model import Model, is_valid, with_params
from jaxturing.parameters import is_staged, is_traced
from jaxturing.space.linearise import least_dim, structure
from jaxturing.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPAN = 1e4
_ENDINGS = {
    LOST: "the state ceases to exist",
    EXTINCT: "a species turns negative",
    ILL_POSED: "the model becomes invalid",
    EXHAUSTED: "the state changes too fast to follow",
}


class Threshold(NamedTuple):
    """One change of stability. `unstable` says on which side: `"above"` or `"below"`.

    `kind` is `turing`, `wave`, `hopf`, `fold` (the state vanishes on that side) or
    `transcritical`. `wavenumber` is 0 for the last three.
    """

    value: float
    wavenumber: float
    kind: str
    unstable: str
    frequency: float
    state: dict[str, float]


class Thresholds(eqx.Module):
    """The thresholds of a parameter on one branch of states.

    `value` and `wavenumber` belong to the main one: the onset of patterns nearest the parameter's
    present value or, if there is no such onset, the nearest threshold of another kind. They are
    differentiable. Under a transformation check `found`; otherwise reading them raises if there
    is no threshold. `thresholds` lists them all.
    """

    parameter: str = eqx.field(static=True)
    _model: Model
    _main: Crossings
    _all: Crossings
    _branch: Branch
    _range: Array

    @property
    def found(self) -> Array:
        return self._main.kind != NONE

    def _require(self, quantity: Array) -> Array:
        if not is_traced(self.found) and not np.all(self.found):
            raise NoAnswerError(f"{self._none()} Widen the range, or vary another parameter.")
        return jnp.where(self.found, quantity, jnp.nan)

    @property
    def value(self) -> Array:
        return self._require(self._main.value)

    @property
    def wavenumber(self) -> Array:
        return self._require(self._main.wavenumber)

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
        return KINDS[int(self.code)]

    @property
    def thresholds(self) -> list[Threshold]:
        rows = zip(*(np.asarray(column).tolist() for column in self._all), strict=True)
        return [
            Threshold(
                value,
                k,
                KINDS[kind],
                "above" if side > 0 else "below",
                abs(frequency),
                dict(zip(self._model.species, state, strict=True)),
            )
            for value, k, frequency, kind, side, state in rows
            if kind != NONE
        ]

    @property
    def searched(self) -> tuple[float, float]:
        """The part of the range through which the state could be followed."""
        reached = np.asarray(self._branch.values)[np.asarray(self._branch.valid)]
        low, high = np.clip([reached.min(), reached.max()], *np.asarray(self._range)).tolist()
        return low, high

    @property
    def notes(self) -> list[str]:
        """Why the search stopped short of the range's ends, and whether it found no pattern."""
        ends = zip(
            ("below", "above"), self.searched, self._range, self._branch.endings, strict=True
        )
        notes = [
            f"The search stops at {self.parameter} = {reached:.7g}: {side} it {_ENDINGS[int(why)]}."
            for side, reached, wanted, why in ends
            if int(why) in _ENDINGS and not math.isclose(reached, wanted, rel_tol=1e-9)
        ]
        well_mixed = self.found and not structure(self._model, 1).kinds
        return notes if self.code <= WAVE or well_mixed else [self._none(), *notes]

    def _none(self) -> str:
        low, high = self.searched
        what = "Turing threshold" if self.found else "threshold"
        return (
            f"{self._model.name} has no {what} for {self.parameter} from {low:.7g} to {high:.7g}."
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self._model.name,
            "parameter": self.parameter,
            "thresholds": [entry._asdict() for entry in self.thresholds],
            "searched": self.searched,
            "notes": self.notes,
        }

    def plot(self, path: PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The growth rates along the branch, with the thresholds marked."""
        from jaxturing.plotting.analysis import threshold_figure
        from jaxturing.plotting.figure import finish

        values, growth, valid = jax.device_get(self._branch[:3])
        now = float(self._model.params[self.parameter])
        figure = threshold_figure(
            self._model.name, self.parameter, now, values[valid], growth[valid], self.thresholds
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
            for entry in self.thresholds
        ]
        return "\n".join(lines + self.notes)


def threshold(
    model: Model,
    parameter: str,
    range: Sequence[float] | None = None,
    *,
    dim: int = 1,
    state: StateLike = None,
) -> Thresholds:
    """Follow a uniform state as `parameter` changes, and find where its stability does.

    The default `range` is 10,000 times the present value either way, within the valid range.
    `state` is an index into `analyze`'s list, or values near the state; by default the first.
    Works under `jit`, `vmap` and `grad`.
    """
    check_analysable(model, dim)
    model.check_names([parameter])
    dim = least_dim(model, dim)
    low, high = _search_range(model, parameter, range)
    if is_staged((model, low, high)):
        y = choose_state(model, dim, state)
        return _assemble(model, parameter, y, low, high, dim)
    result = None
    for start in _starts(model, parameter, float(low), float(high), state):
        try:
            y = choose_state(start, dim, state)
        except NoAnswerError:
            if state is not None:
                raise
            continue
        attempt = _assemble(start, parameter, y, low, high, dim)
        if attempt.searched[0] < attempt.searched[1]:
            result = attempt
            break
    if result is None:
        raise NoAnswerError(
            f"{model.name} has no uniform state to follow for {parameter} from {low:.7g} to "
            f"{high:.7g}. Change the range or the other parameters."
        )
    if not result._branch.complete:
        warn(f"{parameter} has more than {CAPACITY} thresholds. Narrow the range to see the rest.")
    return result


def _starts(model: Model, name: str, low: float, high: float, state: StateLike) -> Any:
    """The model as it is; then, in case its state does not reach the range, points inside it."""
    yield model
    if state is None:
        values = (np.geomspace if low * high > 0 else np.linspace)(low, high, 9)
        for value in values[[4, 2, 6, 1, 3, 5, 7, 0, 8]]:
            if is_valid(start := with_params(model, {name: np.asarray(value)})):
                yield start


def _search_range(model: Model, name: str, given: Sequence[float] | None) -> tuple[Array, Array]:
    valid, now = model.ranges[name], jax.lax.stop_gradient(model.params[name])
    if given is None:
        low = jnp.where(now == 0, -_SPAN, jnp.minimum(now * _SPAN, now / _SPAN))
        high = jnp.where(now == 0, _SPAN, jnp.maximum(now * _SPAN, now / _SPAN))
        if model.may_change_sign(name):
            low, high = -jnp.maximum(-low, high), jnp.maximum(-low, high)
    else:
        if len(given) != 2 or not (is_traced(given) or -math.inf < given[0] < given[1] < math.inf):
            raise InputError(f"range = {given!r} is not valid. Give two finite numbers, low first.")
        low, high = jnp.asarray(given, dtype=float)
    low, high = jnp.maximum(low, valid.low), jnp.minimum(high, valid.high)
    if not is_traced((low, high)) and not low < high:
        raise InputError(
            f"{model.name}: range = {given!r} is out of range. {name} must be {valid}."
        )
    return low, high


def _assemble(model: Model, name: str, y: Array, low: Array, high: Array, dim: int) -> Thresholds:
    crossings, branch = find_crossings(model, y, low, high, name, dim)
    polished, main = _polish_all(model, crossings, name, dim)
    return Thresholds(name, model, main, polished, branch, jnp.stack([low, high]))


@jax.jit(static_argnames=("name", "dim"))
def _polish_all(
    model: Model, crossings: Crossings, name: str, dim: int
) -> tuple[Crossings, Crossings]:
    now = jax.lax.stop_gradient(model.params[name])
    gap = jnp.abs(crossings.value - now)
    distance = gap / (gap + jnp.minimum(jnp.abs(crossings.value), jnp.abs(now)) + 1e-30)
    main = jnp.argmin(distance + 2 * (crossings.kind > WAVE) + 2 * (crossings.kind == NONE))

    def one(crossing: Crossings, is_main: Array) -> Crossings:
        # Only the main threshold carries derivatives, so a degenerate other cannot spoil them.
        live = is_main & (crossing.kind != NONE)
        own = jax.tree.map(lambda leaf: jnp.where(live, leaf, jax.lax.stop_gradient(leaf)), model)
        return polish(own, crossing, name, dim)

    polished = jax.vmap(one)(crossings, jnp.arange(CAPACITY) == main)
    return jax.lax.stop_gradient(polished), jax.tree.map(lambda column: column[main], polished)

"""The regime and fastest mode of a state, as arrays that pass through `jit`, `vmap` and `grad`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxturing.analysis.dispersion import Peak, eigenvalue, negligible, own_rates, peak
from jaxturing.analysis.matrices import leading_eigenvalue
from jaxturing.analysis.states import (
    all_states,
    conserved_weights,
    differentiable_state,
    is_at_rest,
    is_feasible,
    newton,
)
from jaxturing.errors import InputError, NoAnswerError, unknown_name, warn, whole_number
from jaxturing.model import Model, as_model, is_valid, varying_params
from jaxturing.parameters import is_staged
from jaxturing.space.linearise import Linearisation, least_dim, linearise

# The codes are stored in sweeps: append only.
REGIMES = ("stable", "turing", "wave", "hopf", "unstable", "neutral", "no state", "invalid")
STABLE, TURING, WAVE, HOPF, UNSTABLE, NEUTRAL, NO_STATE, INVALID = range(len(REGIMES))

StateLike = int | Mapping[str, float] | Sequence[float] | Array | np.ndarray | None


class Mode(NamedTuple):
    """A uniform state and the perturbation of it that grows fastest, or decays slowest.

    `regime` indexes `REGIMES`. If the uniform perturbation leads, `wavenumber` is 0 and
    `wavelength` infinite; if growth only levels off towards short waves, the reverse.
    `uniform_growth` is the growth rate at k = 0. `peak_wavenumber` and `peak_growth` describe the
    highest peak at k > 0, leading or not, where `has_peak`. `rate` is the slowest kinetic rate.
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


def mode_at(
    model: Model, y: Any, dim: int, find_peak: Callable[[Linearisation], Peak] = peak
) -> Mode:
    """The mode of the known state `y`. It depends on the parameters through `y` too."""
    linear = linearise(model, y, dim)
    uniform, uniform_frequency = leading_eigenvalue(linear.jacobian)
    top, zero = find_peak(linear), negligible(linear)
    leads = top.found & (top.growth > uniform + zero)
    regime = jnp.select(
        [
            top.unbounded | ~is_valid(model) | jnp.isnan(uniform + top.growth),
            uniform > zero,
            leads & (top.growth > zero),
            uniform >= -zero,
        ],
        [
            INVALID,
            jnp.where(jnp.abs(uniform_frequency) > zero, HOPF, UNSTABLE),
            jnp.where(jnp.abs(top.frequency) > 1e3 * zero, WAVE, TURING),
            NEUTRAL,
        ],
        STABLE,
    )
    uniform = uniform - jax.lax.stop_gradient(jnp.where(jnp.abs(uniform) <= zero, uniform, 0.0))
    return Mode(
        state=y,
        regime=regime,
        wavenumber=jnp.where(leads, top.wavenumber, 0.0),
        wavelength=jnp.where(leads, 2 * math.pi / top.wavenumber, jnp.inf),
        growth_rate=jnp.where(leads, top.growth, uniform),
        frequency=jnp.where(leads, top.frequency, uniform_frequency),
        uniform_growth=uniform,
        peak_wavenumber=top.wavenumber,
        peak_growth=top.growth,
        has_peak=top.found,
        rate=own_rates(linear)[0],
    )


def interest(mode: Mode) -> Array:
    """What ranks states: patterns first; then coexistence; stable before Hopf before saddles."""
    regime = mode.regime
    patterned = (regime == TURING) | (regime == WAVE) | (regime == INVALID)
    resting = patterned | (regime == STABLE) | (regime == NEUTRAL)
    coexisting = jnp.all(mode.state != 0, axis=-1)
    closeness = jnp.where(mode.has_peak, 1 + jnp.arctan(mode.peak_growth / mode.rate) / 2, 0.0)
    viable = resting | (regime == HOPF)
    return (
        64 * patterned + 16 * viable * (1 + coexisting) + 8 * resting + 4 * coexisting + closeness
    )


@jax.jit(static_argnames=("dim", "starts", "capacity"))
def survey(model: Model, dim: int, starts: int = 0, capacity: int = 0) -> tuple[Mode, Array]:
    """The mode of every state, the most interesting first, and whether all of them fitted.

    Unused rows have the regime `NO_STATE`. Carries no derivatives.
    """
    model = jax.lax.stop_gradient(model)
    states = all_states(model, dim, starts, capacity)
    rows, n = states.values.shape
    empty = Mode._make([jnp.zeros(rows)] * len(Mode._fields))._replace(
        state=jnp.ones((rows, n)),
        regime=jnp.full(rows, NO_STATE),
        has_peak=jnp.zeros(rows, bool),
        rate=jnp.ones(rows),
    )

    def fill(row: Array, modes: Mode) -> Mode:
        mode = mode_at(model, states.values[row], dim)
        return jax.tree.map(lambda column, value: column.at[row].set(value), modes, mode)

    modes = jax.lax.fori_loop(0, states.filled, fill, empty)
    rank = jnp.where(modes.regime == NO_STATE, jnp.inf, -jnp.nan_to_num(interest(modes)))
    order = jnp.lexsort((modes.state[:, 0], rank))
    return jax.tree.map(lambda column: column[order], modes), states.complete


@jax.jit(static_argnames="dim")
def follow(model: Model, guess: Array, dim: int) -> Mode:
    """The mode of the state that Newton's method reaches from `guess`. Differentiable."""
    y, found = newton(model, guess, dim, steps=40)
    found &= is_feasible(model, y)
    # A lost state must not send NaN into the gradients of its neighbours in a batch.
    model = jax.tree.map(lambda leaf: jnp.where(found, leaf, jax.lax.stop_gradient(leaf)), model)
    mode = mode_at(model, differentiable_state(model, y, dim), dim)
    return mode._replace(regime=jnp.where(found, mode.regime, NO_STATE))


def check_analysable(model: Model, dim: int) -> None:
    as_model(model)
    whole_number("dim", dim, 1, 3)
    if varying := varying_params(model):
        raise InputError(
            f"{model.name}: {varying[0]} is an array, so there is no uniform state. Give one "
            "number; for many values use sweep or jax.vmap."
        )


def list_modes(model: Model, dim: int, quietly: bool = False) -> list[Mode]:
    """`survey` on the host, with errors in place of statuses."""
    modes, complete = jax.device_get(survey(model, least_dim(model, dim)))
    if (weights := conserved_weights(model, least_dim(model, dim))) is not None:
        pairs = [(w, name) for w, name in zip(weights, model.species, strict=True) if w]
        total = " + ".join(name if np.isclose(w, 1) else f"{w:.6g}*{name}" for w, name in pairs)
        raise InputError(
            f"{model.name}: the kinetics conserve {total}, so there is a uniform state for each "
            f"value of it. Fix the total: in a model file add [totals] with {pairs[0][1]} = "
            f'"{total} - 1"; in Python pass totals= to Model.'
        )
    if not complete and not quietly:
        warn(
            f"{model.name} has more than {len(modes.regime)} uniform states, or a continuous "
            "family of them; the rest are left out. Name the one you want with state=."
        )
    if (modes.regime == INVALID).any():
        raise InputError(
            f"{model.name} is ill-posed at {model.params!r}: ever shorter waves grow ever faster. "
            "Make self-diffusion positive and stronger than cross-diffusion."
        )
    count = int((modes.regime != NO_STATE).sum())
    for y in modes.state[: count if model.totals else 0]:
        if not is_at_rest(model, y, least_dim(model, dim)):
            raise InputError(
                f"{model.name}: its totals give the state {y.tolist()}, which is not steady. Use "
                "totals only for what the kinetics conserve, under a species that is part of it."
            )
    return [Mode(*(column[row] for column in modes)) for row in range(count)]


def choose_state(model: Model, dim: int, state: StateLike = None) -> Array:
    """The values of the chosen state, or a guess at them. Under tracing, NaN if there is none."""
    check_analysable(model, dim)
    if state is not None and not isinstance(state, int | np.integer):
        guess = _as_guess(model, state)
        if is_staged((model, guess)):
            return guess
        mode = follow(model, guess, least_dim(model, dim))
        if mode.regime == NO_STATE:
            raise NoAnswerError(
                f"{model.name} has no uniform state near {np.asarray(guess).tolist()}. "
                "List its states with analyze."
            )
        return mode.state
    if is_staged(model):
        modes, _ = survey(model, dim)
        return jnp.where(modes.regime[state or 0] == NO_STATE, jnp.nan, modes.state[state or 0])
    found = list_modes(model, dim)
    if not found:
        raise NoAnswerError(
            f"{model.name} has no {'' if model.signed else 'non-negative '}uniform state at "
            f"{model.params!r}. Change the parameters."
        )
    return found[whole_number("state", state or 0, 0, len(found) - 1)].state


def _as_guess(model: Model, state: Any) -> Array:
    if isinstance(state, Mapping):
        for name in state:
            if name not in model.species:
                raise unknown_name("species", name, model.species, model.name)
        state = [state[name] for name in model.species if name in state]
    guess = jnp.asarray(state, dtype=float)
    if guess.shape != (len(model.species),):
        raise InputError(
            f"state = {state!r} does not fit {model.name}. Give a value for each of "
            f"{', '.join(model.species)}, or a state's index in analyze's list."
        )
    return guess


def fastest_mode(model: Model, *, dim: int = 1, state: StateLike = None) -> Mode:
    """The state, regime, wavelength and growth rate, for use under `jit`, `vmap` and `grad`.

    `state` is an index into `analyze`'s list, or values near the state; by default the first.
    Under a transformation a failure shows in `regime` instead of raising.
    """
    return follow(model, choose_state(model, dim, state), dim)


def dispersion(model: Model, k: ArrayLike, *, dim: int = 1, state: StateLike = None) -> Array:
    """The leading complex eigenvalue λ(k): a wave exp(ikx) about the state grows as exp(λt)."""
    return eigenvalues(model, choose_state(model, dim, state), jnp.asarray(k, dtype=float), dim)


@jax.jit(static_argnames="dim")
def eigenvalues(model: Model, guess: Array, k: Array, dim: int) -> Array:
    y = differentiable_state(model, newton(model, guess, dim, steps=40)[0], dim)
    return jax.lax.complex(*eigenvalue(linearise(model, y, dim), k))

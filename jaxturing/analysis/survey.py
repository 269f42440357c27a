"""One model's states, with errors and advice in place of statuses; and the choice among them."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.directions import unit_vector
from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.families import check_totals, families
from jaxturing.analysis.modes import Mode, interest, mode_near, modes_at, ranked_mode
from jaxturing.analysis.states import (
    UNDETERMINED,
    Roots,
    States,
    all_states,
    capacity,
    differentiable_state,
    scattered_starts,
    state_near,
    tolerance,
)
from jaxturing.analysis.system import OWN_DIM, Form, System, full_system
from jaxturing.codes import Regime
from jaxturing.errors import InputError, NoAnswerError, warn, whole_number
from jaxturing.model import Model, check_species
from jaxturing.numerics.arrays import Array, epsilon, is_staged, is_traced, namespace, stacked, take

StateLike = int | Mapping[str, float] | Sequence[float] | jax.Array | np.ndarray | None


class Survey(NamedTuple):
    """The mode of each state, the most interesting first, and what the list leaves out."""

    modes: list[Mode]
    notes: list[str]


def survey(system: System, quietly: bool = False) -> Survey:
    """Warns of a list that is incomplete, unless `quietly`."""
    model, system = system.form.template, jax.tree.map(np.asarray, system)
    values = tuple((name, float(value)) for name, value in system.values.items())
    states, roots = _searched(system.form, values, epsilon())
    y = states.values[: states.count[0], :, 0].T
    notes: list[str] = []
    if not quietly:
        y, notes = families(
            system, y, roots.states[:, roots.steady & ~(roots.error < UNDETERMINED)]
        )
        if states.count[0] == capacity(system.n):
            notes.append(
                f"{model.name} has more than {capacity(system.n)} uniform states, or a continuous "
                "family of them; the rest are left out. Name the one you want with state=."
            )
        for note in notes:
            warn(note)
    if not y.size:
        return Survey([], [] if quietly else hint_of_signs(system))
    modes = modes_at(system, y)
    if (modes.regime == Regime.INVALID).any():
        raise InputError(
            f"{model.name} is ill-posed at {system.model.params!r}: ever shorter waves grow ever "
            "faster. Make self-diffusion positive and stronger than cross-diffusion."
        )
    if model.totals:
        _check_steady(system, y)
    with np.errstate(all="ignore"):
        return Survey([take(modes, row) for row in np.lexsort((y[0], -interest(modes)))], notes)


@lru_cache(maxsize=16)
def _searched(form: Form, values: tuple, precision: float) -> tuple[States, Roots]:
    """Remembered, since a model is often analysed, followed and simulated in turn."""
    system = System({name: np.asarray(value) for name, value in values}, form)
    check_totals(system)
    return all_states(system, scattered_starts(system.n, system.signed))


@np.errstate(all="ignore")
def _check_steady(system: System, y: np.ndarray) -> None:
    """Every rate must vanish, including those that totals stood in for."""
    sizes = (abs(stacked(dispersion_at(system, y).linear.jacobian)) * abs(y)).sum(axis=1)
    moving = (abs(stacked(system.at(y).rates)) > tolerance() * sizes).any(axis=0)
    if moving.any():
        raise InputError(
            f"{system.form.template.name}: its totals give the state {y.T[moving][0].tolist()}, "
            "which is not steady. Use totals only for what the kinetics conserve, under a species "
            "that is part of it."
        )


def hint_of_signs(system: System) -> list[str]:
    """For a model with no state, words for a negative one if it has any."""
    if system.signed:
        return []
    roots = all_states(system, scattered_starts(system.n, True))[1]
    if not (negative := roots.states[:, roots.steady & (roots.error < UNDETERMINED)]).size:
        return []
    values = ", ".join(map("{} = {:.7g}".format, system.form.template.species, negative[:, 0]))
    return [
        f"There is one with a negative species: {values}. If species may be negative, add "
        "signed = true to the model file (signed=True in Python)."
    ]


def no_state(model: Model, notes: Sequence[str]) -> str:
    """The words for a model whose survey found nothing."""
    what = "non-negative uniform state" if notes else "uniform state"
    return " ".join(
        [f"{model.name} has no {what} at {model.params!r}.", *(notes or ["Change the parameters."])]
    )


def choose_state(system: System, state: StateLike = None) -> Array:
    """The values of the chosen state, or a guess at them. Under tracing, NaN if there is none."""
    model = system.form.template
    if state is not None and not isinstance(state, int | np.integer):
        guess = _as_guess(model, state)
        if is_staged((system, guess)):
            return guess
        y, found = state_near(system, guess[:, None])
        if not found[0]:
            negative = bool(np.isfinite(y).all() and (y < 0).any()) and not system.signed
            raise NoAnswerError(
                f"{model.name} has no uniform state near {np.asarray(guess).tolist()}. List its "
                f"states with analyze{'; for negative ones, make the model signed' * negative}."
            )
        return y[:, 0]
    if is_staged(system):
        states, _ = all_states(system, scattered_starts(system.n, system.signed))
        return ranked_mode(system, states.values, rank=int(state or 0)).state[:, 0]
    modes, notes = survey(system)
    if not modes:
        raise NoAnswerError(no_state(system.model, notes))
    return modes[whole_number("state", state or 0, 0, len(modes) - 1)].state


def _as_guess(model: Model, state: Any) -> Array:
    if isinstance(state, Mapping):
        check_species(model, state)
        state = [state[name] for name in model.species if name in state]
    guess = namespace(state).asarray(state, dtype=float)
    if guess.shape != (len(model.species),):
        raise InputError(
            f"state = {state!r} does not fit {model.name}. Give a value for each of "
            f"{', '.join(model.species)}, or a state's index in analyze's list."
        )
    return guess


def steady_state(system: System, guess: Array) -> Array:
    """The state near `guess`, or NaN. Differentiable."""
    y, found = take(state_near(system, guess[:, None]), 0)
    if not is_staged((system, y)):
        return np.where(found, y, np.nan)
    return jnp.where(found, jax.jit(differentiable_state)(system, y), np.nan)


def fastest_mode(model: Model, *, dim: int = OWN_DIM, state: StateLike = None) -> Mode:
    """The perturbation of a uniform state that grows fastest, for use under `jit`, `vmap`, `grad`.

    It maximises Re λ(k) over k ≥ 0, where λ is the `dispersion` relation (Turing, "The chemical
    basis of morphogenesis"). Derivatives come from the implicit function theorem.

    Args:
        model: The model.
        dim: The dimensions of space, as in `analyze`.
        state: An index into `analyze`'s list, or values near the state; by default the first.

    Returns:
        A `Mode` of arrays. Under a transformation a failure shows in `regime` instead of raising.

    Example:
        >>> import jaxturing as jt
        >>> mode = jt.fastest_mode(jt.load_model("guin"))
        >>> mode.label, round(float(mode.wavelength), 4)
        ('turing', 8.5899)
    """
    system = full_system(model, dim)
    return jax.device_put(mode_near(system, choose_state(system, state)))


def dispersion(
    model: Model,
    k: Any,
    *,
    dim: int = OWN_DIM,
    state: StateLike = None,
    angle: Any = 0.0,
    elevation: Any = 0.0,
) -> jax.Array:
    """The dispersion relation λ(k): a small wave exp(ikx) about the state grows as exp(λt).

    λ is the rightmost eigenvalue of M(k), the model's Jacobian with each operator replaced by its
    symbol. For reaction and diffusion, M(k) = J − k²D. Works under `jit`, `vmap` and `grad`.

    Args:
        model: The model.
        k: Wavenumbers, of any shape.
        dim: The dimensions of space, as in `analyze`.
        state: An index into `analyze`'s list, or values near the state; by default the first.
        angle: The waves' direction, in degrees from x towards y. It broadcasts against `k`.
        elevation: In 3D, their degrees out of that plane towards z.

    Returns:
        Complex λ in the shape of `k`: the growth rate, and the angular frequency.

    Example:
        >>> import jaxturing as jt
        >>> model = jt.load_model('[equations]\\nu = "1 - u + 2*laplacian(u)"')
        >>> jt.dispersion(model, [0, 1, 2]).real.tolist()
        [-1.0, -3.0, -9.0]
    """
    system = full_system(model, dim)
    y = steady_state(system, choose_state(system, state))
    needed = max(n for n, x in enumerate([1, angle, elevation], 1) if is_traced(x) or np.any(x))
    if needed > system.form.dim and {"derivative", "second"} & set(system.form.structure.kinds):
        raise InputError(f"that direction needs {needed} dimensions. Give dim={needed}.")
    xp = jnp if is_staged((system, y, k, angle, elevation)) else np
    wave = xp.broadcast_arrays(*(xp.asarray(x, dtype=float) for x in (k, angle, elevation)))
    if xp is jnp:
        return jax.jit(_eigenvalues)(system, y, *wave)
    with np.errstate(all="ignore"):
        return jax.device_put(_eigenvalues(jax.device_get(system), y, *wave))


def _eigenvalues(system: System, y: Array, k: Array, angle: Array, elevation: Array) -> Array:
    direction = unit_vector(angle, elevation, system.form.dim) if system.form.turns else None
    growth, frequency = dispersion_at(system, y)._replace(direction=direction)(k)
    return growth + 1j * frequency

"""The model tethered to a picture, and the steady state that it then has.

One equation gains a term κ·(picture − seen species). The steady state follows the picture's
layout, needs no initial condition, and equals the picture only if that is a steady pattern of the
model. κ scales with the model's own rates, so slowing the model down gains nothing.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import bicgstab
from jaxtyping import Array

from jaxturing.analysis.states import differentiable_state, state_near
from jaxturing.analysis.system import system_of
from jaxturing.fitting.coordinates import Coordinates
from jaxturing.model import Model, is_valid
from jaxturing.numerics.arrays import take
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.modal import Modal
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import dense, linearise
from jaxturing.space.symbols import along_x

_WAVES = np.linspace(0, 2.75, 12)  # over the pattern's wavenumber, which is at `_OWN`
_OWN = 4
_OVERTONES = slice(6, None)  # their stiffness sets κ, as they are what tells models apart
_MOST_ITERATIONS = 60


class Uniform(NamedTuple):
    """What the uniform `state` says about tethering the seen species.

    `pulls[j]` is κ if it acts on equation j, and `soundness[j]` is 1 if that equation's response
    has one sign at every wavenumber. `shape` is each species' part in a wave of the seen one.
    """

    state: Any
    usable: Array
    pulls: Array
    pull_slopes: Array
    soundness: Array
    shape: Array


@jax.jit(static_argnames="dim")
def uniform_at(
    model: Model, box: Coordinates, z: Array, guess: Array, seen: Array, length: Array, dim: int
) -> Uniform:
    """`length` is the pattern's wavelength in the observation's unit."""
    state, found = take(state_near(system_of(box.apply(model, z)[0], dim), guess[:, None]), 0)

    def pulls(z: Array) -> tuple[Array, Any]:
        here, scale = box.apply(model, z)
        linear = linearise(here, differentiable_state(system_of(here, dim), state), dim)
        waves = along_x(jnp.asarray(_WAVES) * 2 * math.pi * scale / length, dim)
        determinant, adjugate = _adjugate(-dense(linear.matrix(waves)).real)
        response = adjugate[:, seen]
        # Against the typical response, lest a wavenumber with none decide the matter.
        stiffness = jnp.sqrt(jnp.mean((determinant[:, None] * response)[_OVERTONES] ** 2, 0))
        pulls = stiffness / jnp.mean(response[_OVERTONES] ** 2, 0) * jnp.sign(response.sum(0))
        own = adjugate[_OWN] @ adjugate[_OWN, seen]
        soundness = jnp.abs(jnp.sign(response).mean(0))
        return pulls, (pulls, soundness, own / own[seen], is_valid(here))

    slopes, (value, soundness, shape, valid) = jax.jacfwd(pulls, has_aux=True)(z)
    return Uniform(state, found & valid, value, slopes, soundness, shape)


def _adjugate(matrices: Array) -> tuple[Array, Array]:
    """The determinant and the adjugate, by Faddeev and LeVerrier: the matrix may be singular."""
    n = matrices.shape[-1]
    identity = jnp.eye(n)
    adjugate, product = jnp.broadcast_to(identity, matrices.shape), matrices
    for order in range(1, n):
        trace = jnp.trace(product, axis1=-2, axis2=-1)[..., None, None]
        adjugate = trace / order * identity - product
        product = (matrices[..., None] * adjugate[..., None, :, :]).sum(-2)
    return jnp.trace(product, axis1=-2, axis2=-1) / n, adjugate


class Tether(eqx.Module):
    """`grid` is in the observation's unit, and `passband` weights its modes.

    `target` is the picture with a standard deviation of 1. `seen` and `pulled` are 1 for the
    species that it shows and the equation that feels it, and otherwise 0. `strength` is κ over the
    model's own stiffness.
    """

    model: Model
    box: Coordinates
    grid: Grid
    target: np.ndarray
    passband: np.ndarray
    seen: np.ndarray
    pulled: np.ndarray
    strength: np.ndarray


class Knobs(NamedTuple):
    """`gain` is the seen species' change for one standard deviation of the picture."""

    z: Any
    gain: Any
    pull: Any


def model_grid(grid: Grid, scale: Array) -> Grid:
    return eqx.tree_at(lambda g: g.size, grid, tuple(side / scale for side in grid.size))


@jax.jit
def correction(
    tether: Tether,
    knobs: Knobs,
    uniform: Uniform,
    fields: Array,
    guess: Array,
    change: Knobs,
    newton_share: Array,
    tolerance: Array,
) -> tuple[Array, Array]:
    """How the steady `fields` move when the knobs `change`, plus a share of Newton's step.

    Also returns the fields' imbalance, in standard deviations of the picture.
    """
    sizes = jnp.abs(knobs.gain) * jnp.maximum(jnp.abs(uniform.shape), 0.02)
    sizes = sizes.reshape(-1, *[1] * tether.grid.dim)

    def modal_at(z: Array) -> Modal:
        model, scale = tether.box.apply(tether.model, z)
        return Modal(Equation(model, model_grid(tether.grid, scale), uniform.state))

    modal = modal_at(knobs.z)
    picture = jnp.asarray(tether.target)
    (target,) = modal.forward((picture,))

    def imbalance(modal: Modal, knobs: Knobs, modes: Array) -> Array:
        y = modal.fields(tuple(modes))
        seen = sum(share * m for share, m in zip(tether.seen, modes, strict=True))
        force = knobs.pull * tether.passband * (knobs.gain * target - seen)
        if not tether.model.floor:
            rates = modal.rates(tuple(modes), y)
            return jnp.stack(
                [r + share * force for r, share in zip(rates, tether.pulled, strict=True)]
            )
        # A species that would fall below its floor rests on it instead.
        free = jnp.stack(modal.equation.rates(tuple(jnp.where(f > 0, f, 1e-30) for f in y)))
        free += tether.pulled.reshape(sizes.shape) * modal.fields((force,))[0]
        return jnp.stack(
            modal.forward(tuple(jnp.maximum(free, -jnp.abs(knobs.pull) * jnp.stack(y))))
        )

    modes = jnp.stack(modal.forward(tuple(fields)))
    value, jacobian = jax.linearize(lambda modes: imbalance(modal, knobs, modes), modes)
    moved = jax.jvp(lambda k: imbalance(modal_at(k.z), k, modes), (knobs,), (change,))[1]
    invert = _uniform_inverse(tether, modal, knobs, uniform)
    scales = sizes.reshape(-1, *[1] * (modes.ndim - 1))
    # The transforms keep norms up to a factor, which the picture's own modes show.
    unit = jnp.linalg.norm(modal.forward((picture - picture.mean(),))[0].ravel())
    step, _ = bicgstab(
        lambda x: invert(jacobian(x * scales)) / scales,
        -invert(newton_share * value + moved) / scales,
        jnp.stack(modal.forward(tuple(guess))) / scales,
        tol=tolerance,
        maxiter=_MOST_ITERATIONS,
    )
    left = jnp.linalg.norm((invert(value) / scales).ravel()) / unit
    return jnp.stack(modal.fields(tuple(step * scales))), left


def _uniform_inverse(tether: Tether, modal: Modal, knobs: Knobs, uniform: Uniform) -> Any:
    """The preconditioner: the inverse of the tethered Jacobian of the uniform state, by mode."""
    # A weak tether holds the pattern but not the uniform state, whose matrix could be singular.
    pull = knobs.pull / jnp.minimum(tether.strength, 1)
    held = tether.passband[..., None, None] * pull * tether.pulled[:, None] * tether.seen
    matrix = dense(modal.linear_part(uniform.state)) - held
    # A conserved total leaves the mean's matrix singular.
    leak = 1e-6 * jnp.abs(matrix).max(axis=(-2, -1), keepdims=True) * jnp.eye(len(tether.seen))
    matrix -= jnp.where(tether.passband[..., None, None] > 0, 0, leak)
    if len(tether.seen) > 3:
        inverse = jnp.linalg.inv(matrix)
    else:
        determinant, adjugate = _adjugate(matrix)
        inverse = adjugate / determinant[..., None, None]
    rows = jnp.moveaxis(inverse, (-2, -1), (0, 1))
    return lambda modes: jnp.stack([sum(map(jnp.multiply, row, modes)) for row in rows])

"""The model nudged towards a picture, and the steady state that it then has.

One equation gains a term κ·(picture − seen species). The steady state follows the picture's
layout, needs no initial condition, and equals the picture only if that is a steady pattern of the
model. κ scales with the model's own rates, so slowing the model down gains nothing.

Hoke and Anthes, "The initialization of numerical models by a dynamic-initialization technique".
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import bicgstab
from jaxtyping import Array

from jaxturing.analysis.dispersion import dispersion_at
from jaxturing.analysis.states import differentiable_state, state_near
from jaxturing.fitting.wavelength.evaluation import Task
from jaxturing.numerics.arrays import take
from jaxturing.numerics.linear import determinant, eliminate
from jaxturing.simulation.equation import Equation
from jaxturing.simulation.modal import Modal
from jaxturing.space.grid import Grid
from jaxturing.space.linearise import dense
from jaxturing.space.symbols import along_x

_WAVES = np.linspace(0, 2.75, 12)  # over the pattern's wavenumber, which is at `_OWN`
_OWN = 4
_OVERTONES = slice(6, None)  # their stiffness sets κ, as they are what tells models apart
_MOST_ITERATIONS = 60  # of BiCGSTAB: Newton's method makes up for an inexact step
_LEAST_SIZE = 0.02  # of a species' part in a wave, by which its equation is scaled
_ABOVE_FLOOR = 1e-30  # stands for zero, where a rate may be 0/0
_LEAK = 1e-6  # of the largest rate: the decay that the preconditioner gives a conserved total


class UniformResponse(NamedTuple):
    """What the uniform `state` says about nudging the seen species.

    `kappas[j]` is κ if it acts on equation j, and `soundness[j]` is 1 if that equation's response
    has one sign at every wavenumber. `shape` is each species' part in a wave of the seen one.
    """

    state: Any
    usable: Array
    kappas: Array
    kappa_jacobian: Array
    soundness: Array
    shape: Array


@jax.jit
def uniform_at(task: Task, z: Array, guess: Array, seen: Array, length: Array) -> UniformResponse:
    """`length` is the pattern's wavelength in the observation's unit."""
    state, found = take(state_near(task.at(z, 0)[0], guess[:, None]), 0)

    def kappas(z: Array) -> tuple[Array, Any]:
        system, scale = task.at(z, 0)
        curve = dispersion_at(system, differentiable_state(system, state))
        waves = along_x(jnp.asarray(_WAVES) * 2 * math.pi * scale / length, system.form.dim)
        # The adjugate in place of the inverse, since the matrix may be singular.
        matrices = -dense(curve.matrix(waves)).real
        determinants, cofactors = jax.vmap(jax.value_and_grad(determinant))(matrices)
        adjugate = cofactors.swapaxes(1, 2)
        response = adjugate[:, seen]
        # Against the typical response, lest a wavenumber with none decide the matter.
        stiffness = jnp.sqrt(jnp.mean((determinants[:, None] * response)[_OVERTONES] ** 2, 0))
        kappas = stiffness / jnp.mean(response[_OVERTONES] ** 2, 0) * jnp.sign(response.sum(0))
        own = adjugate[_OWN] @ adjugate[_OWN, seen]
        soundness = jnp.abs(jnp.sign(response).mean(0))
        return kappas, (kappas, soundness, own / own[seen], curve.valid)

    jacobian, (value, soundness, shape, valid) = jax.jacfwd(kappas, has_aux=True)(z)
    return UniformResponse(state, found & valid, value, jacobian, soundness, shape)


class Nudging(eqx.Module):
    """`grid` is in the observation's unit. `passband` weights its modes, which have `k_squared`.

    `seen` and `nudged` are 1 for the species that the picture shows and the equation that feels
    it, and otherwise 0. `strength` is κ over the model's own stiffness.
    """

    task: Task
    grid: Grid
    passband: np.ndarray
    k_squared: np.ndarray
    seen: np.ndarray
    nudged: np.ndarray
    strength: np.ndarray


class NudgedParameters(NamedTuple):
    """What the steady state depends on.

    `target` is the picture with a standard deviation of 1, and `gain` the seen species' change for
    that much. `blur` is the variance of the camera's.
    """

    z: Any
    gain: Any
    kappa: Any
    target: Any
    blur: Any


def model_grid(grid: Grid, scale: Array) -> Grid:
    return eqx.tree_at(lambda g: g.size, grid, tuple(side / scale for side in grid.size))


@jax.jit
def correction(
    nudging: Nudging,
    parameters: NudgedParameters,
    uniform: UniformResponse,
    fields: Array,
    guess: Array,
    change: NudgedParameters,
    newton_share: Array,
    tolerance: Array,
) -> tuple[Array, Array]:
    """How the steady `fields` move when the parameters `change`, plus a share of Newton's step.

    Also returns the fields' imbalance, in standard deviations of the picture.
    """
    sizes = jnp.abs(parameters.gain) * jnp.maximum(jnp.abs(uniform.shape), _LEAST_SIZE)
    sizes = sizes.reshape(-1, *[1] * nudging.grid.dim)

    def modal_at(z: Array) -> Modal:
        system, scale = nudging.task.at(z, 0)
        return Modal(Equation(system.model, model_grid(nudging.grid, scale), uniform.state))

    modal = modal_at(parameters.z)
    picture, outline = jnp.asarray(parameters.target), nudging.grid.inside

    def carried_on(modes: Array) -> Array:
        """Beyond an outline the fields copy its edge, and are no unknowns of their own."""
        if outline is None:
            return modes
        return jnp.stack(modal.forward(tuple(map(outline.filled, modal.fields(tuple(modes))))))

    def imbalance(modal: Modal, parameters: NudgedParameters, modes: Array) -> Array:
        y = modal.fields(tuple(modes))
        seen = sum(share * m for share, m in zip(nudging.seen, modes, strict=True))
        (target,) = modal.forward((modal.equation.filled(parameters.target),))
        gap = parameters.gain * target - _sharpness(nudging, parameters) * seen
        force = parameters.kappa * nudging.passband * gap
        if not (floor := modal.equation.model.floor) and outline is None:
            rates = modal.rates(tuple(modes), y)
            return jnp.stack(
                [r + share * force for r, share in zip(rates, nudging.nudged, strict=True)]
            )
        free = modal.equation.field(
            tuple(jnp.where(f > 0, f, _ABOVE_FLOOR) for f in y) if floor else y
        )
        free += nudging.nudged.reshape(sizes.shape) * modal.offset(force)
        if floor:  # a species that would fall below it rests on it instead
            free = jnp.maximum(free, -jnp.abs(parameters.kappa) * jnp.stack(y))
        return jnp.stack(modal.forward(tuple(free if outline is None else free * outline.cover)))

    modes = jnp.stack(modal.forward(tuple(fields)))
    value, jacobian = jax.linearize(lambda modes: imbalance(modal, parameters, modes), modes)
    moved = jax.jvp(lambda k: imbalance(modal_at(k.z), k, modes), (parameters,), (change,))[1]
    inverse = _uniform_inverse(nudging, modal, parameters, uniform)

    def invert(modes: Array) -> Array:
        return carried_on(inverse(modes))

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


def _sharpness(nudging: Nudging, parameters: NudgedParameters) -> Array:
    return jnp.exp(-parameters.blur / 2 * nudging.k_squared)


def _uniform_inverse(
    nudging: Nudging, modal: Modal, parameters: NudgedParameters, uniform: UniformResponse
) -> Any:
    """The preconditioner: the inverse of the nudged Jacobian of the uniform state, by mode."""
    # Weak nudging holds the pattern but not the uniform state, whose matrix could be singular.
    kappa = parameters.kappa / jnp.minimum(nudging.strength, 1)
    passed = nudging.passband * _sharpness(nudging, parameters)
    held = passed[..., None, None] * kappa * nudging.nudged[:, None] * nudging.seen
    matrix = dense(modal.linear_part(uniform.state)) - held
    # A conserved total leaves the mean's matrix singular.
    leak = _LEAK * jnp.abs(matrix).max(axis=(-2, -1), keepdims=True) * jnp.eye(len(nudging.seen))
    matrix -= jnp.where(nudging.passband[..., None, None] > 0, 0, leak)
    identity = jnp.eye(len(nudging.seen), dtype=matrix.dtype)
    rows, _ = eliminate(jnp.moveaxis(matrix, (-2, -1), (0, 1)), identity)
    return lambda modes: jnp.stack([sum(map(jnp.multiply, row, modes)) for row in rows])

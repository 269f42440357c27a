"""What a wavelength fit needs to know at each trial point.

Derivatives are differences between lanes. They are good to about seven digits, and save compiling
the second derivatives of an eigenvalue, which takes longer than the whole fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxturing.analysis.modes import Mode, has_state, modes_near
from jaxturing.analysis.system import System
from jaxturing.fitting.coordinates import Coordinates
from jaxturing.numerics.arrays import Array, epsilon

# The first margins: growth at the peak and decay at k = 0, each over the slowest kinetic rate,
# and the logarithm of that rate over the fastest, which plunges at a fold.
GROWTH, DECAY, FOLD = range(3)

Requirement = Callable[[System, Mode], list[Array]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    """A model to be observed under one or more conditions.

    `conditions` has, for each parameter that differs among them, its value in each. `requirement`
    gives further margins, of order 1, that must not be negative.
    """

    system: System
    coordinates: Coordinates
    conditions: dict[str, Any]
    requirement: Requirement | None = field(metadata={"static": True}, default=None)

    @property
    def name(self) -> str:
        return self.system.form.template.name

    @property
    def count(self) -> int:
        return max(map(len, self.conditions.values()), default=1)

    def at(self, z: Any, condition: Any) -> tuple[System, Array]:
        """The model and the length of its unit, for one `z` or for one in each row."""
        values, scale = self.coordinates.changes(z)
        return self.system.set(
            values | {k: v[condition] for k, v in self.conditions.items()}
        ), scale


class Evaluation(NamedTuple):
    """Leading axes are (point, condition); gradients have a last axis along z.

    `usable` is false where the model is invalid, the state is lost or the curve has no peak.
    """

    z: np.ndarray
    states: np.ndarray
    usable: np.ndarray
    log_length: np.ndarray
    margins: np.ndarray
    length_gradient: np.ndarray
    margin_gradients: np.ndarray

    def pick(self, index: Any) -> "Evaluation":
        return Evaluation(*(column[index] for column in self))


@np.errstate(all="ignore")
def evaluate(task: Task, z: np.ndarray, guesses: np.ndarray) -> Evaluation:
    """At each row of `z`, following the states near `guesses` (point, condition, species).

    Many points are for steering, and get one-sided differences.
    """
    size, step = z.shape[1], epsilon() ** 0.42  # short, since a fold may be very near
    offsets = step * np.vstack(
        [np.zeros(size), np.eye(size), -np.eye(size)[: size * (len(z) == 1)]]
    )
    shape = (len(offsets), len(z), task.count)
    points = np.repeat((z + offsets[:, None]).reshape(-1, size), task.count, axis=0)
    system, scale = task.at(points, np.arange(len(points)) % task.count)
    starts = np.tile(guesses.reshape(-1, system.n).T, len(offsets))
    states, values = (
        x.reshape(len(x), *shape) for x in measures(task, system, scale, starts, len(z) > 1)
    )
    changes = np.moveaxis(values[:, 1:] - values[:, :1], (0, 1), (-2, -1)) / step
    gradients = changes[..., :size]
    if len(z) == 1:
        back = -changes[..., size:]
        gradients = (
            np.where(np.isnan(gradients), back, gradients)
            + np.where(np.isnan(back), gradients, back)
        ) / 2
    values = np.moveaxis(values[:, 0], 0, -1)
    usable = np.isfinite(values).all(axis=-1) & np.isfinite(gradients[..., 0, :]).all(axis=-1)
    values, gradients = (
        np.where(usable[..., None], values, 0),
        np.where(np.isfinite(gradients), gradients, 0),
    )
    columns = (values[..., 0], values[..., 1:], gradients[..., 0, :], gradients[..., 1:, :])
    return Evaluation(z, np.moveaxis(states[:, 0], 0, -1), usable, *columns)


def measures(
    task: Task, system: System, scale: Any, guesses: np.ndarray, roughly: bool
) -> tuple[Array, Array]:
    """Each lane's state; and its log wavelength and margins, or NaN if it has none."""
    mode, curve = modes_near(system, guesses, roughly=roughly)
    # A centre or a conserved total is neutral whatever the parameters, and needs no margin.
    neutral = mode.uniform_growth == 0
    slow = np.where(neutral & (mode.rate <= 1e-8 * curve.unit), curve.unit, curve.slow)
    values = [
        np.log(2 * np.pi * scale / mode.peak_wavenumber),
        np.arcsinh(mode.peak_growth / slow),
        np.where(neutral, 1.0, np.arcsinh(-mode.uniform_growth / slow)),
        np.log(slow / curve.unit),
        *(
            task.requirement(system, mode._replace(state=tuple(mode.state)))
            if task.requirement
            else ()
        ),
    ]
    return mode.state, np.where(mode.has_peak & has_state(mode), values, np.nan)

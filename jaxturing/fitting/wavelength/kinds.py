"""Steering a wavelength fit to spots, stripes or holes, by the amplitude equations."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.amplitude.branches import KINDS
from jaxturing.analysis.amplitude.equations import equations_at
from jaxturing.analysis.amplitude.wording import DISTORTED, FAR
from jaxturing.analysis.modes import Mode
from jaxturing.analysis.survey import StateLike
from jaxturing.analysis.system import System
from jaxturing.codes import AmplitudeStatus as Status
from jaxturing.errors import InputError, NoAnswerError, unknown_name, warn
from jaxturing.fitting.wavelength.evaluation import FOLD, Evaluation, Task
from jaxturing.fitting.wavelength.search import Goal, Search
from jaxturing.numerics.pointwise import pointwise


class Standard(NamedTuple):
    """`lead` is the factor in amplitude by which the rival kind must miss being stable."""

    lead: float
    distance: float
    distortion: float


# First the kind alone is stable, where the expansion holds; failing that, it is only the likelier.
_STANDARDS = (Standard(1.5, FAR, DISTORTED), Standard(0.75, 2.0, 1.0))
_EXPANDS = FOLD + 1  # the first of the margins below
_IGNORED = -1e3  # a floor that no margin reaches
_LEAST_RADICAND = 1e-6  # keeps a square root real and its gradient finite
_LEAST_CUBIC = 0.05  # keeps stripes clear of a subcritical onset
_LEAST_QUADRATIC = 1 / 4  # times √distance: the bias that makes spots and holes differ


def check_kind(kind: str, dim: int | None) -> int:
    """The fit's dimension, which a kind makes 2."""
    if kind not in KINDS:
        raise unknown_name("kind", kind, KINDS)
    if dim not in (None, 2):
        raise InputError(f"{kind} are a pattern of the plane, but dim = {dim}. Leave dim out.")
    return 2


@pointwise(width=16)
def _margins(system: System, mode: Mode) -> list[Array]:
    """Those of every standard and kind, so that one compilation serves them all."""
    equations = equations_at(system.model, mode._replace(state=jnp.stack(mode.state)), 2)
    terms = equations.terms
    # In these units every number is of order 1, whatever the model's scales.
    unit = jnp.hypot(terms.cubic, terms.cross)
    g, h, square = terms.cubic / unit, terms.cross / unit, terms.square / unit
    q = terms.quadratic / jnp.sqrt(unit * terms.damping)
    distance = jnp.maximum(mode.peak_growth / terms.damping, _LEAST_RADICAND)
    distortion = terms.overtones[0] * jnp.sqrt(distance * terms.damping / unit)

    def root(x: Array) -> Array:
        return jnp.sqrt(jnp.maximum(x, _LEAST_RADICAND))

    contest, rows = (h - g) * jnp.sqrt(distance), []
    for lead, far, distorted in _STANDARDS:
        near = 1 - distance / far
        for sign in (1, -1):
            favoured = sign * q - lead * jnp.sqrt(distance) * _LEAST_QUADRATIC
            rows += [near, favoured, sign * q * root(g) - lead * contest, near, near, near]
        rivals = lead * q * root(2 * g + h)
        clean = root(g) - distortion / distorted
        rows += [near, contest - rivals, contest + rivals, g - _LEAST_CUBIC, square - g, clean]
    # The search's own margins lead it out of the last two.
    curable = jnp.isin(
        equations.status, jnp.array([Status.APPLIES, Status.NO_ONSET, Status.UNSTABLE])
    )
    return [*map(jnp.arcsinh, [jnp.where(curable & terms.isotropic, 1.0, -1.0), *rows])]


class KindSearch(Search):
    """A search for parameters at which the first species forms `kind`."""

    def __init__(
        self, kind: str, task: Task, state: StateLike, margin: float, starts: int, seed: int
    ) -> None:
        self.kind, self.standard = kind, 0
        task = replace(task, requirement=_margins)
        super().__init__(task, state, margin, starts, seed)
        expands = self.scatter.margins[self.scatter.usable][:, _EXPANDS] > 0
        if expands.size and not expands.any():
            raise NoAnswerError(
                f"{task.name}: the kind of pattern cannot be predicted, because the model "
                "has a neutral uniform mode, an oscillatory onset or a preferred direction. Leave "
                "the kind out."
            )

    def set_margin(self, margin: float) -> None:
        super().set_margin(margin)
        self._set_standard(self.standard)

    def _set_standard(self, standard: int) -> None:
        self.standard = standard
        rows = self.floors.shape[1] - _EXPANDS - 1
        floors = np.full(rows, _IGNORED).reshape(len(_STANDARDS), len(KINDS), -1)
        floors[standard, KINDS.index(self.kind)] = 0
        self.floors[:, _EXPANDS + 1 :] = floors.ravel()

    def solutions(
        self, goal: Goal, report: Callable[[float], None] = lambda done: None
    ) -> list[Evaluation]:
        if self.standard == 0 and (found := super().solutions(goal, report)):
            return found
        self._set_standard(1)
        if found := super().solutions(goal, report):
            warn(
                f"{self.kind} were found only far from onset, or where another kind is stable too, "
                "so they are likely but not certain. Free more parameters."
            )
        return found


def confirm_kind(kind: str, formed: str | None) -> bool:
    """Whether the confirming run `formed` that `kind`. Warns if not."""
    # From noise, stripes grow in patches of every direction.
    if formed == kind or (formed, kind) == ("labyrinth", "stripes"):
        return True
    if formed is not None:
        warn(
            f"the simulated pattern is {formed}, not {kind}. Free more parameters, or start from "
            "other values."
        )
    return False

"""The linear analysis of a chunk of members."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxturing.analysis import modes
from jaxturing.analysis.modes import Mode, list_modes
from jaxturing.analysis.states import conserved_weights
from jaxturing.errors import InputError
from jaxturing.model import Model, with_params
from jaxturing.sweeps.batching import batched, take, tile_width
from jaxturing.sweeps.designs import Design
from jaxturing.sweeps.newton import Census, Values, validity
from jaxturing.sweeps.ranking import ranked
from jaxturing.sweeps.scouting import Plan, locate, make_plan, scout_count
from jaxturing.sweeps.search import Searcher, size
from jaxturing.sweeps.variables import INVALID, NO_STATE, OK, Variable


@dataclass
class Analyser:
    """Finds each member's state number `rank`, in the order of `analyze`, and its fastest mode."""

    model: Model
    dim: int
    rank: int
    design: Design
    most: int  # members in a chunk

    def __getstate__(self) -> dict[str, Any]:
        # A worker needs the plan, not the design, which may be a long table.
        return {"plan": self.plan, **vars(self), "design": None}

    def valid(self, values: Values) -> np.ndarray:
        return batched(validity, tile_width(64, self.most), self.model, values)

    @cached_property
    def scouts(self) -> Values:
        """Valid members from all over the design."""
        wanted = scout_count(len(self.model.species))
        for count in (wanted, 64 * wanted):
            scouts = self.design.scouts(count)
            if (valid := self.valid(scouts)).any():
                return take(scouts, np.flatnonzero(valid)[:wanted])
        if self.design.size <= count:
            try:
                self.model.set(take(scouts, 0))
            except InputError as error:
                raise InputError(f"no member of the sweep is valid. {error}") from None
        return {name: np.array([self.model.params[name]]) for name in self.design.names}

    def conserves_a_total(self) -> bool:
        """Whether the states form a family, at more than a special value such as a rate of 0."""
        members = (self._scout(place) for place in (-1, size(self.scouts) // 2, 0))
        return all(conserved_weights(member, self.dim) is not None for member in members)

    def _scout(self, place: int) -> Model:
        return with_params(self.model, jax.tree.map(np.asarray, take(self.scouts, place)))

    @cached_property
    def plan(self) -> Plan | None:
        """A job sets it to None to do without states."""
        if self.conserves_a_total():
            list_modes(self._scout(-1), self.dim)  # raises, with the remedy
        return make_plan(Searcher(self.model, self.dim), self.scouts, self.design.size)

    def __call__(self, values: Values) -> tuple[Mode, np.ndarray]:
        """The modes, with the members along the last axis, and each member's number of states."""
        valid = self.valid(values)
        if self.plan is None:
            nothing = np.full((1, len(self.model.species), len(valid)), np.nan)
            found = Census(nothing, 0, 0)
        else:
            found = locate(Searcher(self.model, self.dim), self.plan, values, valid, self.most)
            found.states[..., ~valid] = np.nan
        mode = ranked(self.model, self.dim, (values, found.states), self.rank, self.most)
        mode.regime[~valid] = modes.INVALID
        return mode, found.count * valid


def has_state(mode: Mode) -> Any:
    return (mode.regime != modes.NO_STATE) & (mode.regime != modes.INVALID)


def mode_variables(model: Model, mode: Mode, arrays: Any = np) -> dict[str, Variable]:
    found = has_state(mode)
    failure = arrays.where(mode.regime == modes.INVALID, INVALID, NO_STATE)
    spatial = found & (mode.wavelength > 0) & (mode.wavelength < np.inf)
    numbers = {"growth_rate": mode.growth_rate, "frequency": abs(mode.frequency)}
    numbers |= {f"state_{name}": mode.state[i] for i, name in enumerate(model.species)}
    return {
        "status": Variable(arrays.where(found, OK, failure).astype(np.int8)),
        "regime": Variable(mode.regime.astype(np.int8)),
        "wavelength": Variable(arrays.where(spatial, mode.wavelength, np.nan)),
        **{name: Variable(arrays.where(found, x, np.nan)) for name, x in numbers.items()},
    }

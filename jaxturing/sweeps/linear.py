"""The linear analysis of a chunk of members."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxturing.analysis.directions import angles
from jaxturing.analysis.dispersion import has_closed_form
from jaxturing.analysis.families import check_totals, conservation_laws
from jaxturing.analysis.modes import Mode, has_state, ranked_mode
from jaxturing.analysis.seeding import Plan, lane_count, make_plan, pilot_count, seeded_modes
from jaxturing.analysis.system import System, full_system
from jaxturing.codes import MemberStatus, Regime
from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.numerics.arrays import namespace, take
from jaxturing.sweeps.batching import on_devices, thread_count, tile_width
from jaxturing.sweeps.designs import Design, Values
from jaxturing.sweeps.variables import ANGLES, Variable

# The memory that a member uses in a kernel, in bytes for each entry of its Jacobian.
NEWTON_BYTES, SCAN_BYTES = 128, 1024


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
        return {"plan": self.plan, **vars(self), "design": None, "pilots": None}

    def system(self, values: Values) -> System:
        return full_system(self.model, self.dim).set(values)

    def runner(self, bytes_each: int, threads: int = 1) -> Callable[..., Any]:
        width = tile_width(bytes_each * len(self.model.species) ** 2, self.most)
        return partial(on_devices, width, threads)

    @cached_property
    def pilots(self) -> System:
        """Valid members from all over the design."""
        wanted = pilot_count(len(self.model.species))
        for count in (wanted, 64 * wanted):
            values = self.design.spread(count)
            if (valid := _validity(self.system(values))).any():
                return self.system(take(values, np.flatnonzero(valid)[:wanted]))
        if self.design.size <= count:
            try:
                self.model.set(take(values, 0))
            except InputError as error:
                raise InputError(f"no member of the sweep is valid. {error}") from None
        return self.system({name: np.array([self.model.params[name]]) for name in values})

    def conserves_a_total(self) -> bool:
        """Whether the states form a family, at more than a special value such as a rate of 0."""
        places = (-1, lane_count(self.pilots) // 2, 0)
        return all(conservation_laws(take(self.pilots, place)) for place in places)

    @cached_property
    def plan(self) -> Plan | None:
        """A job sets it to None to do without states."""
        if self.conserves_a_total():
            check_totals(take(self.pilots, -1))
        return make_plan(self.pilots, self.design.size, self.runner(NEWTON_BYTES, thread_count()))

    def __call__(self, values: Values) -> tuple[Mode, np.ndarray]:
        """The modes, with the members along the last axis, and each member's number of states."""
        system = self.system(values)
        if self.plan is None:
            valid = _validity(system)
            mode = ranked_mode(system, np.full((1, system.n, len(valid)), np.nan))
            return mode._replace(regime=np.where(valid, mode.regime, Regime.INVALID)), 0 * valid
        run = self.runner(NEWTON_BYTES if has_closed_form(system) else SCAN_BYTES)
        return seeded_modes(system, self.plan, self.rank, run, self.runner(NEWTON_BYTES))


def _validity(system: System) -> np.ndarray:
    return system.at(np.ones(system.n)).valid


def mode_variables(model: Model, mode: Mode) -> dict[str, Variable]:
    xp, found = namespace(mode), has_state(mode)
    failure = xp.where(mode.regime == Regime.INVALID, MemberStatus.INVALID, MemberStatus.NO_STATE)
    spatial = found & (mode.wavelength > 0) & (mode.wavelength < np.inf)
    numbers = {"growth_rate": mode.growth_rate, "frequency": abs(mode.frequency)}
    numbers |= {f"state_{name}": mode.state[i] for i, name in enumerate(model.species)}
    if mode.direction is not None:
        named = list(zip(ANGLES, angles(mode.direction, mode.rate), strict=True))
        numbers |= {
            k: xp.where(mode.wavenumber > 0, x, np.nan) for k, x in named[: len(mode.direction) - 1]
        }
    return {
        "status": Variable(xp.where(found, MemberStatus.OK, failure).astype(np.int8)),
        "regime": Variable(mode.regime.astype(np.int8)),
        "wavelength": Variable(xp.where(spatial, mode.wavelength, np.nan)),
        **{name: Variable(xp.where(found, x, np.nan)) for name, x in numbers.items()},
    }

"""What is worked out on request from a member's mode: a threshold, or the kind of pattern."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxturing.analysis.amplitude.equations import equations_at
from jaxturing.analysis.branch import find_thresholds, reported
from jaxturing.analysis.modes import Mode, has_state
from jaxturing.analysis.system import System
from jaxturing.codes import BIFURCATIONS, SWEEP_CODES, Regime, ThresholdKind
from jaxturing.numerics.arrays import Array, each_lane, take
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.linear import Analyser
from jaxturing.sweeps.variables import ANGLES, Variable, scattered


class Extra(NamedTuple):
    """`function(system, mode, options)`, for the members where `applies(mode)`."""

    function: Callable[..., dict[str, Array]]
    options: tuple
    applies: Callable[[Mode], Any]
    bytes_each: int  # for each entry of the Jacobian

    def of_chunk(self, analyser: Analyser, values: Values, mode: Mode) -> dict[str, Variable]:
        chosen = self.applies(mode)
        # With no such member one is run all the same, to learn the variables.
        members = take((analyser.system(values), mode), chosen if chosen.any() else [0])
        named = analyser.runner(self.bytes_each)(self.function, *members, options=self.options)
        return {
            name: Variable(scattered(column[: chosen.sum()], chosen, absent(name)))
            for name, column in named.items()
        }


def absent(name: str) -> float:
    return SWEEP_CODES[name].index("none") if name in SWEEP_CODES else np.nan


def _threshold(system: System, mode: Mode, options: tuple) -> dict[str, Array]:
    main = find_thresholds(system, mode.state, options[2], options[0]).main
    found = main.kind != ThresholdKind.NONE
    k, *turns = reported(main)
    named = list(zip(ANGLES, turns, strict=True))[: (system.form.dim - 1) * system.form.turns]
    return {
        **{f"threshold_{name}": degrees for name, degrees in named},
        "threshold": jnp.where(found, main.value, np.nan),
        "threshold_wavenumber": jnp.where(found, k, np.nan),
        "threshold_kind": main.kind.astype(jnp.int8),
    }


def threshold_extra(name: str, limits: tuple | None, valid_part: tuple | None) -> Extra:
    return Extra(_threshold, (name, limits, valid_part), has_state, 2**11)


def _kind(system: System, mode: Mode, options: tuple) -> dict[str, Array]:
    def of_member(system: System, mode: Mode) -> dict[str, Array]:
        equations = equations_at(system.model, mode, *options)
        kinds = [BIFURCATIONS.index(word) for word in ("supercritical", "subcritical")]
        bifurcation = jnp.select([equations.cubic > 0, equations.cubic <= 0], kinds, 0)
        return {
            "predicted_pattern": equations.code.astype(jnp.int8),
            "bifurcation": bifurcation.astype(jnp.int8),
            "cubic": equations.cubic,
            "distance": equations.distance,
            "stripe_amplitude": equations.stripe_amplitude,
        }

    return each_lane(of_member, system, mode)


def _is_turing(mode: Mode) -> Any:
    return mode.regime == Regime.TURING


def amplitude_extra(dim: int) -> Extra:
    return Extra(_kind, (dim,), _is_turing, 2**12)

"""What is worked out on request from a member's mode: a threshold, or the kind of pattern."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxturing.analysis.amplitude.equations import equations_at
from jaxturing.analysis.modes import TURING, Mode
from jaxturing.analysis.thresholds import threshold
from jaxturing.model import Model, with_params
from jaxturing.sweeps.batching import batched, each, take, tile_width
from jaxturing.sweeps.linear import has_state
from jaxturing.sweeps.newton import Values
from jaxturing.sweeps.variables import CODES, Variable, scattered


class Extra(NamedTuple):
    """`function(model, mode, *options)`, for the members where `applies(mode)`."""

    function: Callable[..., dict[str, Array]]
    options: tuple
    applies: Callable[[Mode], Any]
    bytes_each: int  # for each entry of the Jacobian

    def of_chunk(self, model: Model, values: Values, mode: Mode, most: int) -> dict[str, Variable]:
        chosen = self.applies(mode)
        # With no such member one is run all the same, to learn the variables.
        members = take((values, mode), chosen if chosen.any() else [0])
        width = tile_width(self.bytes_each * len(model.species) ** 2, most)
        named = batched(extra_tile, width, model, members, self.function, self.options)
        return {
            name: Variable(scattered(column[: chosen.sum()], chosen, absent(name)))
            for name, column in named.items()
        }


def absent(name: str) -> float:
    return CODES[name].index("none") if name in CODES else np.nan


def extra_tile(model: Model, tile: tuple[Values, Mode], function: Any, options: tuple) -> Any:
    return each(lambda member: function(with_params(model, member[0]), member[1], *options), tile)


def _threshold(model: Model, mode: Mode, name: str, limits: Any, dim: int) -> dict[str, Array]:
    found = threshold(model, name, limits, dim=dim, state=mode.state)
    return {
        "threshold": found.value,
        "threshold_wavenumber": found.wavenumber,
        "threshold_kind": found.code.astype(jnp.int8),
    }


def threshold_extra(name: str, limits: tuple | None, dim: int) -> Extra:
    return Extra(_threshold, (name, limits, dim), has_state, 2**15)


def _kind(model: Model, mode: Mode, dim: int) -> dict[str, Array]:
    equations = equations_at(model, mode, dim)
    bifurcation = jnp.select([equations.cubic > 0, equations.cubic <= 0], [1, 2], 0)
    return {
        "predicted_pattern": equations.code.astype(jnp.int8),
        "bifurcation": bifurcation.astype(jnp.int8),
        "cubic": equations.cubic,
        "distance": equations.distance,
        "stripe_amplitude": equations.stripe_amplitude,
    }


def _is_turing(mode: Mode) -> Any:
    return mode.regime == TURING


def amplitude_extra(dim: int) -> Extra:
    return Extra(_kind, (dim,), _is_turing, 2**12)

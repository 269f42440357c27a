"""The checked arguments of an individual-based run, and what follows from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxturing.errors import InputError, unknown_name, whole_number
from jaxturing.model import Model, as_model, varying_params
from jaxturing.models.brigatti import BRIGATTI
from jaxturing.numerics.arrays import is_traced
from jaxturing.simulation.individuals import neighbours
from jaxturing.simulation.individuals.dynamics import Rules

SPECIES = BRIGATTI.species
_MOST_VALUES = 2**27


@dataclass(frozen=True)
class Setting:
    """`params` are `brigatti`'s. Neighbours are counted on `cells` a side, densities on `bins`."""

    params: dict[str, float]
    dim: int
    size: float
    steps: int
    realisations: int
    seed: int
    frames: int
    average: int
    cells: int
    bins: int
    max_population: int

    def __post_init__(self) -> None:
        per_run = self.frames * self.bins**self.dim + self.steps + self.cells // 4
        if (values := 2 * self.realisations * per_run) > _MOST_VALUES:
            raise InputError(
                f"the result would hold {values:,} numbers, and the limit is {_MOST_VALUES:,}. "
                "Ask for fewer realisations, frames, bins or steps."
            )

    @property
    def times(self) -> np.ndarray:
        """The steps at which densities are kept. The last is always among them."""
        return np.linspace(self.steps, 0, self.frames).round().astype(int)[::-1]

    @property
    def sigma(self) -> dict[str, float]:
        """The deviation of a step along each axis, from D = σ²/2."""
        rates = self.params["dn"], self.params["dp"]
        return {name: math.sqrt(2 * rate) for name, rate in zip(SPECIES, rates, strict=True)}

    @property
    def mean_field(self) -> dict[str, float]:
        """The numbers at which births balance deaths, if everyone is spread evenly."""
        p = self.params
        hunted, fed = (neighbours.extent(p[name] / self.size, self.dim) for name in ("L1", "L2"))
        return {"prey": p["m"] / p["beta"] / fed, "predator": p["r"] / p["alpha"] / hunted}

    @property
    def blur(self) -> float:
        return neighbours.blur(self.cells, self.dim) * self.size

    def rules(self) -> Rules:
        p = self.params
        # A step of a few sides already lands anywhere, and longer ones would lose their fraction.
        sigma = np.minimum(np.array(list(self.sigma.values())) / self.size, 4.0)
        windows = (neighbours.window(p[L] / self.size, self.cells, self.dim) for L in ("L1", "L2"))
        rates = (p[name] for name in ("r", "m", "alpha", "beta"))
        return Rules._make(map(jnp.asarray, (*rates, sigma, *windows)))


def read_params(model: Model | None, sigma: float | None) -> dict[str, float]:
    model = BRIGATTI if model is None else as_model(model)
    if model.function is not BRIGATTI.function:
        raise InputError(f"{model.name} has no individual-based form. Use the model brigatti.")
    if is_traced(model.params):
        raise InputError(
            "individuals cannot run under jit, vmap or grad. Give plain parameter values, and "
            "batch with realisations=N."
        )
    if varying := varying_params(model):
        raise InputError(f"{varying[0]} varies in space. Give individuals one value of it.")
    params = {name: float(value) for name, value in model.params.items()}
    for name in ("r", "m"):
        if params[name] > 1:
            raise InputError(
                f"{name} = {params[name]:g} is a probability in each step. Choose a value up to 1: "
                "for a shorter step, divide r, m, alpha, beta, dn and dp by one factor."
            )
    if sigma is not None:
        if not (isinstance(sigma, int | float | np.number) and 0 <= sigma < 1e100):
            raise InputError(f"sigma = {sigma!r} is not valid. Give a finite number, 0 or above.")
        params |= dict.fromkeys(("dn", "dp"), float(sigma) ** 2 / 2)
    return params


def power_of_two(name: str, value: Any, most: int) -> int:
    number = whole_number(name, value, 16, most)
    if number & (number - 1):
        raise InputError(
            f"{name} = {number} is not a power of two. Try {1 << number.bit_length() - 1}."
        )
    return number


def choose_cells(params: dict[str, float], size: float, dim: int, cells: int | None) -> int:
    name = min(("L1", "L2"), key=params.__getitem__)
    reach, most = params[name] / size, neighbours.MOST_CELLS[dim]
    cells = (
        neighbours.cells_for(reach, dim) if cells is None else power_of_two("cells", cells, most)
    )
    if neighbours.blur(cells, dim) > reach:
        raise InputError(
            f"{name} = {params[name]:g} is too short for {cells:,} cells on a side of {size:g}. "
            f"Lengthen it, or shorten the side, or use more cells (up to {most:,})."
        )
    return cells


def read_initial(initial: Mapping[str, Any] | None, setting: Setting) -> list[int | np.ndarray]:
    """For each species, a number to scatter or positions (axis, individual) in 32-bit fractions."""
    initial = {} if initial is None else initial
    if not isinstance(initial, Mapping):
        raise InputError('initial is not a dict. Write it as {"prey": 1000, "predator": 500}.')
    for name in initial:
        if name not in SPECIES:
            raise unknown_name("species", name, SPECIES)
    starts: list[int | np.ndarray] = []
    for name in SPECIES:
        if name not in initial:
            starts.append(_balanced(name, setting))
        elif np.isscalar(initial[name]):
            starts.append(whole_number(f"initial {name}", initial[name], 1, setting.max_population))
        else:
            starts.append(_fractions(name, initial[name], setting))
    return starts


def _balanced(name: str, setting: Setting) -> int:
    count = setting.mean_field[name]
    if not 1 <= count <= setting.max_population:
        rate = "beta" if name == "prey" else "alpha"
        raise InputError(
            f"the mean field has {count:.3g} of {name}, outside 1 to {setting.max_population:,}. "
            f"{'Lower' if count < 1 else 'Raise'} {rate}, or give the number to start from."
        )
    return round(count)


def _fractions(name: str, positions: Any, setting: Setting) -> np.ndarray:
    try:
        places = np.asarray(positions, float)
    except (TypeError, ValueError):
        places = np.array(np.nan)
    places = places[:, None] if places.ndim == 1 else places
    if places.shape[1:] != (setting.dim,) or not np.isfinite(places).all():
        raise InputError(
            f"initial {name} is neither a count nor positions. Give a whole number, or finite "
            f"numbers with shape (individuals, {setting.dim})."
        )
    whole_number(f"the number of initial {name}", len(places), 1, setting.max_population)
    return np.round(places.T / setting.size % 1 * 2**32).astype(np.int64).astype(np.uint32)

"""A model cut open at its operators, to see what each is given and where its result goes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxturing.space.dependence import dependence
from jaxturing.space.linearise import Ports, abstract, structure
from jaxturing.space.symbols import Operator


class Opened(NamedTuple):
    """Each species' rate, and by port its argument and its coefficient of diffusion, or 1."""

    rates: Sequence[Any]
    arguments: Sequence[Any]
    coefficients: Sequence[Any]


class _Answered(Ports):
    """Each port returns its input, whatever it is asked."""

    def _port(self, operator: Operator, f: Array) -> Array:
        self.operators.append(operator)
        self.arguments.append(jnp.asarray(f))
        return self._answer()

    def _answer(self) -> Array:
        assert self.inputs is not None
        return self.inputs[len(self.operators) - 1]

    def diffusion(self, c: ArrayLike, f: Array, axis: int | None = None) -> Array:
        super().diffusion(c, f, axis)
        return self._answer()


def opened(model: Any, dim: int, y: Sequence[Array], results: Sequence[Array] | None) -> Opened:
    """Given the ports' `results`; or with None, as if the fields were uniform."""
    ports = Ports(dim) if results is None else _Answered(dim, results)
    rates = model(y, ports)
    places = range(len(ports.arguments))
    return Opened(rates, ports.arguments, [ports.coefficients.get(k, 1.0) + 0.0 for k in places])


class Uses(NamedTuple):
    """The species and ports that a value directly depends on, and the parameters by name."""

    species: frozenset[int]
    ports: frozenset[int]
    params: frozenset[str]


def wiring(model: Any, dim: int) -> Opened:
    """The `Uses` of each part."""
    return _wiring(jax.tree.structure(model), dim)


@lru_cache(maxsize=256)
def _wiring(layout: Any, dim: int) -> Opened:
    scalar, model = abstract(layout)
    n, count = len(model.species), len(structure(model, dim).operators)
    names = list(model.params)
    found = [
        Uses(
            frozenset(i for i in used if i < n),
            frozenset(i - n for i in used if n <= i < n + count),
            frozenset(names[i - n - count] for i in used if i >= n + count),
        )
        for used in dependence(
            lambda y, results, model: opened(model, dim, y, results),
            *([scalar] * n, [scalar] * count, model),
        )
    ]
    return Opened(found[:n], found[n : n + count], found[n + count :])


def upstream(wires: Opened, uses: Uses) -> Uses:
    """All that reaches a value, through any operators."""
    parts = [uses, *(upstream(wires, wires.arguments[k]) for k in uses.ports)]
    return Uses(*(frozenset().union(*sets) for sets in zip(*parts, strict=True)))  # type: ignore[arg-type]

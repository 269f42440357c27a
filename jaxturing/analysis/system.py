"""A model resolved for analysis: plain parameter values, and three small kernels that evaluate it.

All else in this package is arithmetic on what these kernels return. A parameter's value is a
scalar or has one entry for each lane, so the same code serves one model and millions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxturing.domains.placing import has_own_volume, with_own_volume
from jaxturing.errors import InputError, whole_number
from jaxturing.model import Model, as_model, is_valid, varying_params
from jaxturing.numerics.arrays import Array
from jaxturing.numerics.linear import Matrix
from jaxturing.numerics.pointwise import pointwise
from jaxturing.numerics.sines import with_quick_sines
from jaxturing.space.linearise import (
    Ports,
    Structure,
    circumstances,
    least_dim,
    linearise,
    named_dim,
    structure,
)
from jaxturing.space.operators import needs_values
from jaxturing.space.symbols import uniform_symbol

Vector = Any  # an array for each species: a list of them, or one with that axis first


class _Default(int):
    """Told apart from the same number when the user gives it."""


OWN_DIM = _Default(1)  # or more, if the equations name y or z


@dataclass(frozen=True, eq=False)
class Form:
    """All of a model but its numbers. It is compared by identity, so that a kernel is soon found.

    `template` is the model with no parameter values. If it `turns`, waves of every direction are
    searched, and otherwise those along x.
    """

    template: Model
    dim: int
    structure: Structure
    turns: bool


class Local(NamedTuple):
    """A model at a uniform point.

    `residual` vanishes at a steady state: it is `rates`, with totals in place of some. `jacobian`
    is its Jacobian, `couplings` are a `Linearisation`'s, and `ranges` are the kernels'.
    """

    residual: Vector
    jacobian: Matrix
    rates: Vector
    couplings: list[list[Array | None]]
    ranges: list[Array]
    valid: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class System:
    values: dict[str, Array]
    form: Form = field(metadata={"static": True})

    @property
    def n(self) -> int:
        return len(self.form.template.species)

    @property
    def signed(self) -> bool:
        return self.form.template.signed

    @property
    def model(self) -> Model:
        """With one value for each parameter."""
        layout = jax.tree.structure(self.form.template)
        return jax.tree.unflatten(layout, [self.values[name] for name in self.form.template.params])

    def set(self, changes: Mapping[str, Array]) -> "System":
        return System({**self.values, **changes}, self.form)

    def at(self, y: Vector) -> Local:
        return _local(self, tuple(y))

    def sensitivity(self, y: Vector, name: str) -> Vector:
        """The residual's derivative in one parameter."""
        return _sensitivity(self, tuple(y), name=name)

    def kernel_shifts(self, y: Vector, k: Array) -> list[Array]:
        """How far each kernel's transform at the wavenumber `k` is from its value at 0."""
        return _kernel_shifts(self, tuple(y), k)


def check_analysable(model: Model, dim: int) -> None:
    as_model(model)
    whole_number("dim", dim, 1, 3)
    if varying := varying_params(model):
        raise InputError(
            f"{model.name}: {varying[0]} is an array, so there is no uniform state. Give one "
            f"number (--set {varying[0]}=…); for many values use sweep or jax.vmap."
        )


def system_of(model: Model, dim: int, exactly: bool = False, turning: bool = False) -> System:
    """`model` in `dim` dimensions; unless `exactly`, in one if its linear analysis is the same.

    Unless `turning`, a model whose only direction is a flow along x has its waves taken along it.
    """
    check_analysable(model, dim)
    if (asked := circumstances(model, dim)) == ("volume",) and has_own_volume(model):
        model = with_own_volume(model)
    elif asked:
        raise needs_values(asked, model.name)
    dim = dim if exactly else least_dim(model, dim)
    kinds = set(structure(model, dim).kinds)
    turns = "second" in kinds or ("derivative" in kinds and (turning or named_dim(model) > 1))
    turns &= dim > 1 and "neighbours" not in kinds
    return System(dict(model.params), _form(jax.tree.structure(model), dim, turns))


def full_system(model: Model, dim: int | None) -> System:
    """For waves of every direction; by default, in the dimensions that the equations name."""
    dim = named_dim(as_model(model)) if dim is None or dim is OWN_DIM else dim
    return system_of(model, dim, turning=True)


@lru_cache(maxsize=256)
def _form(layout: Any, dim: int, turns: bool) -> Form:
    template = jax.tree.unflatten(layout, [0.0] * layout.num_leaves)
    return Form(template, dim, structure(template, dim), turns)


def _residual(model: Model, y: Vector, rates: Vector) -> Vector:
    totals, pairs = dict(model.totals), zip(model.species, rates, strict=True)
    return [totals[name](y, model.params) + 0.0 if name in totals else f for name, f in pairs]


@pointwise(width=256)
def _local(system: System, y: Vector) -> Local:
    model, ports = system.model, Ports(system.form.dim)
    rates, linear = model(y, ports), linearise(model, y, ports.dim)
    jacobian = linear.jacobian
    for name, total in model.totals:
        gradient = jax.jacfwd(lambda y, total=total: total(y, model.params) + 0.0)(y)  # type: ignore[misc]
        jacobian[model.species.index(name)] = list(gradient)
    ranges = [jnp.abs(op.kernel.range) + 0.0 for op in ports.operators if op.kernel is not None]
    residual = _residual(model, y, rates)
    return Local(residual, jacobian, rates, linear.couplings, ranges, is_valid(model))


@pointwise(width=16)
def _sensitivity(system: System, y: Vector, name: str) -> Vector:
    def residual(value: Array) -> Vector:
        model = system.set({name: value}).model
        return _residual(model, y, model(y, Ports(system.form.dim)))

    return jax.jvp(residual, (system.values[name],), (jnp.ones_like(system.values[name]),))[1]


@pointwise(width=512)
def _kernel_shifts(system: System, y: Vector, k: Array) -> list[Array]:
    ports = Ports(system.form.dim)
    system.model(y, ports)
    return [
        with_quick_sines(partial(op.kernel.symbol, dim=ports.dim), k)
        - uniform_symbol(op, ports.dim, k.dtype)
        for op in ports.operators
        if op.kernel is not None
    ]

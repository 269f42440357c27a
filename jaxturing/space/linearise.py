"""A model's linearisation about a uniform state, from its function alone.

The function runs on a stand-in space where each operator call is a *port*: it returns what the
operator gives for a uniform field, plus a free input. Autodiff gives the couplings among species
and ports once. The matrix at a wavenumber then costs a few multiplications by the operators'
symbols, and stays exact under derivatives of any order.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxturing.errors import InputError
from jaxturing.numerics.arrays import namespace, total
from jaxturing.numerics.linear import Matrix
from jaxturing.space.dependence import dependence
from jaxturing.space.kernels import Kernel
from jaxturing.space.operators import CIRCUMSTANCES, Space
from jaxturing.space.symbols import LOCAL, Operator, Waves, uniform_symbol

Field = Callable[[Any, Space], tuple[Array, ...]]


class Ports(Space):
    """The operators on a uniform field. Records each call and its argument."""

    def __init__(self, dim: int, inputs: Sequence[Array] | None = None) -> None:
        self.dim, self.inputs = dim, inputs
        self.operators: list[Operator] = []
        self.arguments: list[Array] = []
        self.coefficients: dict[int, Any] = {}  # of `diffusion`, by port

    def _weight(self, operator: Operator, dtype: Any) -> Any:
        return uniform_symbol(operator, self.dim, dtype)

    def _port(self, operator: Operator, f: Array) -> Array:
        f = jnp.asarray(f)
        weight = self._weight(operator, f.dtype)
        value = jnp.zeros_like(f) if operator.kind in LOCAL else weight * f
        if self.inputs is not None:
            value = value + self.inputs[len(self.operators)]
        self.operators.append(operator)
        self.arguments.append(f)
        return value

    def laplacian(self, f: Array) -> Array:
        return self._port(Operator("laplacian"), f)

    def gradient(self, f: Array) -> Array:
        return jnp.stack([self._port(Operator("derivative", axis), f) for axis in range(self.dim)])

    def divergence(self, flux: Array | Sequence[Array]) -> Array:
        if not (isinstance(flux, Sequence) or jnp.ndim(flux)) or len(flux) != self.dim:
            raise InputError(
                f"divergence needs a vector of {self.dim} components, as space.gradient gives. "
                "For ∂f/∂x use space.gradient(f)[0]."
            )
        parts = [self._port(Operator("derivative", axis), flux[axis]) for axis in range(self.dim)]
        return reduce(jnp.add, parts)

    def diffusion(self, c: ArrayLike, f: Array, axis: int | None = None) -> Array:
        if axis is not None and axis not in range(self.dim):
            raise InputError(
                f"axis = {axis!r} is not one of a space of {self.dim}. Count from 0, and check "
                "space.dim, or give --dim (dim=)."
            )
        self.coefficients[len(self.operators)] = c
        port = Operator("laplacian") if axis is None else Operator("second", axis)
        return self._port(port, f) * c  # ∇c·∇f is of second order about a uniform state

    def convolve(self, kernel: Kernel, f: Array) -> Array:
        if not isinstance(kernel, Kernel):
            raise InputError(
                "convolve takes a kernel first, then the field: "
                "space.convolve(kernels.top_hat(p.L), u)."
            )
        return self._port(Operator("convolve", kernel=kernel), f)

    def neighbours(self, f: Array) -> Array:
        return self._port(Operator("neighbours"), f)

    def mean(self, f: Array) -> Array:
        return self._port(Operator("mean"), f)


def kinetics(model: Field, y: Array, dim: int) -> Array:
    """The rates of change of a uniform state."""
    return jnp.stack(model(y, Ports(dim)))


class Structure(NamedTuple):
    """What is known of a model before any number is: which ports it has and what feeds what.

    Rows of `feeds` are the rates, then the ports' arguments; columns are species, then ports.
    """

    operators: tuple[Operator, ...]  # without their kernels
    feeds: tuple[tuple[bool, ...], ...]
    species: int

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(operator.kind for operator in self.operators)

    @property
    def nested(self) -> bool:
        """Whether an operator acts on another's result, as in fourth-order terms."""
        return any(any(row[self.species :]) for row in self.feeds[self.species :])


def open_ports(model: Field, n: int, dim: int) -> Callable[..., tuple[Array, ...]]:
    """The map from (species, port inputs) to (rates, port arguments)."""

    def opened(*values: Array) -> tuple[Array, ...]:
        ports = Ports(dim, values[n:])
        return (*model(values[:n], ports), *ports.arguments)

    return opened


def abstract(layout: Any) -> tuple[Any, Any]:
    """A number of unknown value, and a model whose every parameter is one."""
    scalar = jax.ShapeDtypeStruct((), jnp.result_type(float))
    return scalar, jax.tree.unflatten(layout, [scalar] * layout.num_leaves)


def structure(model: Any, dim: int) -> Structure:
    return _structure(jax.tree.structure(model), dim)


def circumstances(model: Any, dim: int) -> tuple[str, ...]:
    """Those of `CIRCUMSTANCES` that the model's function asks for."""
    return _circumstances(jax.tree.structure(model), dim)


@lru_cache(maxsize=256)
def _circumstances(layout: Any, dim: int) -> tuple[str, ...]:
    asked = set()

    class Listener(Ports):
        def _unknown(self, name: str) -> Array:
            asked.add(name)
            return jnp.ones(())

    scalar, model = abstract(layout)
    jax.eval_shape(lambda model, y: model(y, Listener(dim)), model, [scalar] * len(model.species))
    return tuple(name for name in CIRCUMSTANCES if name in asked)


def named_dim(model: Any) -> int:
    """The fewest dimensions that have every axis which the model names."""
    return getattr(model.function, "named_dim", None) or _workable_dim(jax.tree.structure(model))


@lru_cache(maxsize=256)
def _workable_dim(layout: Any) -> int:
    """The fewest in which a function runs. If it runs in none, its next call will say why."""
    for dim in (1, 2, 3):
        with suppress(Exception):
            _circumstances(layout, dim)
            return dim
    return 1


def least_dim(model: Any, dim: int) -> int:
    """1 if the model's linear analysis is the same there, so that one compilation serves."""
    return 1 if dim == 1 or _ignores_dim(jax.tree.structure(model), dim) else dim


@lru_cache(maxsize=256)
def _ignores_dim(layout: Any, dim: int) -> bool:
    if set(_structure(layout, dim).kinds) - {"laplacian"} or named_dim(abstract(layout)[1]) > 1:
        return False

    scalar, model = abstract(layout)

    def program(dim: int) -> str:
        trace = jax.make_jaxpr(lambda model, y: model(y, Ports(dim)))
        return str(trace(model, [scalar] * len(model.species)))

    return program(dim) == program(1)


@lru_cache(maxsize=256)
def _structure(layout: Any, dim: int) -> Structure:
    scalar, model = abstract(layout)
    n, ports = len(model.species), Ports(dim)
    jax.eval_shape(lambda model, y: model(y, ports), model, [scalar] * n)
    operators = tuple(operator._replace(kernel=None) for operator in ports.operators)
    width = n + len(operators)
    uses = dependence(lambda y, model: open_ports(model, n, dim)(*y), [scalar] * width, model)
    return Structure(operators, tuple(tuple(j in use for j in range(width)) for use in uses), n)


class Linearisation(NamedTuple):
    """The couplings at a state, laid out as `Structure.feeds`, with None where there is none."""

    operators: list[Operator]
    couplings: list[list[Array | None]]
    n: int
    dim: int

    @property
    def jacobian(self) -> Matrix:
        """The matrix at k = 0."""
        return [
            [self._filled(entry) for entry in row[: self.n]] for row in self.couplings[: self.n]
        ]

    def shifts(self, waves: Waves) -> list[Array]:
        """How far each port's symbol is from its value at k = 0."""
        dtype = waves.k[0].dtype if waves.k else float
        return [waves.symbol(op) - uniform_symbol(op, self.dim, dtype) for op in self.operators]

    def transport(self, shifts: Sequence[Array]) -> Matrix:
        """What the operators add to the Jacobian."""
        n = self.n
        responses: list[list[Array | None]] = []

        def through_ports(row: list[Array | None], species: int) -> Array | None:
            pairs = zip(row[n:], responses, strict=False)
            return _sum([_product(coupling, response[species]) for coupling, response in pairs])

        for row, shift in zip(self.couplings[n:], shifts, strict=True):
            arguments = [_sum([row[j], through_ports(row, j)]) for j in range(n)]
            responses.append([_product(shift, argument) for argument in arguments])
        rates = self.couplings[:n]
        return [[self._filled(through_ports(row, j)) for j in range(n)] for row in rates]

    def _filled(self, entry: Array | None) -> Array:
        return namespace(self.couplings).asarray(0.0) if entry is None else entry

    def matrix(self, shifts: Sequence[Array]) -> Matrix:
        """M(k): a small wave of amplitudes a about the state obeys da/dt = M(k) a."""
        pairs = zip(self.jacobian, self.transport(shifts), strict=True)
        return [[a + b for a, b in zip(*rows, strict=True)] for rows in pairs]


def linearise(
    model: Any, y: Sequence[Array] | Array, dim: int, inputs: Sequence[Array] = ()
) -> Linearisation:
    """Linearise about the state `y`. Given fields, it does so about the values in each cell.

    `inputs` are the ports' free inputs, which are zero for a uniform state.
    """
    form, ports = structure(model, dim), Ports(dim)
    n = form.species
    model(y, ports)
    point = (*(y[i] for i in range(n)), *(inputs or [jnp.zeros_like(y[0])] * len(form.kinds)))
    opened = open_ports(model, n, dim)

    # One input at a time, so that the others' zero tangents leave no terms in the program.
    def column(j: int) -> tuple[Array, ...]:
        def along(value: Array) -> tuple[Array, ...]:
            return opened(*point[:j], value, *point[j + 1 :])

        return jax.jvp(along, (point[j],), (jnp.ones_like(point[j]),))[1]

    columns = [column(j) for j in range(len(point))]
    couplings = [
        [columns[j][i] if fed else None for j, fed in enumerate(row)]
        for i, row in enumerate(form.feeds)
    ]
    return Linearisation(ports.operators, couplings, n, dim)


def dense(matrix: Matrix) -> Array:
    """An array whose last two axes are the matrix's."""
    entries = jnp.broadcast_arrays(*(entry for row in matrix for entry in row))
    return jnp.stack(entries, axis=-1).reshape(*entries[0].shape, len(matrix), len(matrix))


def _product(a: Array | None, b: Array | None) -> Array | None:
    return None if a is None or b is None else a * b


def _sum(terms: list[Array | None]) -> Array | None:
    present = [term for term in terms if term is not None]
    return total(present) if present else None

"""The functions and operators that an expression may call."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING

from jaxturing.errors import unknown_name
from jaxturing.expressions.parser import Node
from jaxturing.expressions.program import FUNCTIONS, KERNELS, Single
from jaxturing.expressions.values import CONDITION, KERNEL, SCALAR, VECTOR, Value

if TYPE_CHECKING:
    from jaxturing.expressions.compiler import Compiler

AXES = {"d_dx": 0, "d_dy": 1, "d_dz": 2}
SECONDS = {
    **{"d2_dx2": (0, 0), "d2_dy2": (1, 1), "d2_dz2": (2, 2)},
    **{"d2_dxdy": (0, 1), "d2_dxdz": (0, 2), "d2_dydz": (1, 2)},
}
SYNONYMS = {
    **{"atan2": "arctan2", "rand": "random", "randn": "normal"},
    **{"ln": "log", "atan": "arctan", "heaviside": "step", "laplace": "laplacian"},
    **{"gradient": "grad", "divergence": "div", "neighbors": "neighbours"},
    **{"unnormalized": "unnormalised", "Δ": "laplacian"},
}
SPATIAL = frozenset(
    {"laplacian", "gradient", "divergence", "diffusion", "second", "convolve", "neighbours"}
    | {"mean", "integral"}
)
VARYING = SPATIAL | {"circumstance", "random"}  # all that a plain number cannot hold


def call(compiler: Compiler, node: Node) -> Value:
    name = SYNONYMS.get(node.text, node.text)
    if name not in _CALLS or (name in ("mean", "integral") and name in compiler.names):
        if name not in compiler.names:
            raise node.error(unknown_name("function", name, _CALLS))
        if compiler.names[name].kind == KERNEL:
            raise node.error(f"{name} is a kernel. Apply it with convolve({name}, u).")
        raise node.error(f"{name} is not a function. To multiply, write {name}*(…).")
    arguments, build = _CALLS[name]
    wanted, given = arguments.count(",") + bool(arguments), len(node.parts)
    if given != wanted and not (name in ("min", "max") and given > wanted):
        raise node.error(
            f"{name} has {given} argument{'s' * (given != 1)} here. Write {name}({arguments}), "
            "with decimal points in numbers."
        )
    return build(compiler, node._replace(text=name))


def _applied(compiler: Compiler, node: Node) -> Value:
    return Value(SCALAR, compiler.emit(node.text, *map(compiler.scalar, node.parts)))


def _random(compiler: Compiler, node: Node) -> Value:
    stream = zlib.crc32(f"{compiler.owner} {node.start}".encode())
    return Value(SCALAR, compiler.emit("random", detail=(node.text, stream)))


def _extreme(compiler: Compiler, node: Node) -> Value:
    slots = map(compiler.scalar, node.parts)
    return Value(SCALAR, reduce(lambda a, b: compiler.emit(node.text, a, b), slots))


def _where(compiler: Compiler, node: Node) -> Value:
    condition = compiler.expect(CONDITION, node.parts[0]).slot
    return Value(SCALAR, compiler.emit("where", condition, *map(compiler.scalar, node.parts[1:])))


def _grad(compiler: Compiler, node: Node) -> Value:
    return Value(VECTOR, terms={("grad", compiler.scalar(node.parts[0])): compiler.one})


def _partial_derivative(compiler: Compiler, field: int, axis: int) -> int:
    return compiler.emit("component", compiler.emit("gradient", field), detail=axis)


def _slopes(compiler: Compiler, slot: int, axis: int) -> dict[int | None, int] | None:
    """`slot` as Σ c·∂f along `axis`: each f's c, and the rest under None. None if it is not so."""
    found: dict[int, dict[int | None, int] | None] = {}
    for index, (operation, inputs, detail) in enumerate(compiler.steps[: slot + 1]):
        parts = [found[i] for i in inputs]
        terms: dict[int | None, int] | None = None
        if ("axis", axis) not in compiler.traits(index):
            terms = {None: index}
        elif operation == "component" and detail == axis:
            terms = {compiler.steps[inputs[0]].inputs[0]: compiler.one}
        elif operation in ("+", "-", "negation") and all(parts):
            terms = {} if operation == "negation" else dict(parts[0] or {})
            for f, c in (parts[-1] or {}).items():
                c = c if operation == "+" else compiler.emit("negation", c)
                terms[f] = compiler.emit("+", terms[f], c) if f in terms else c
        elif operation in ("*", "/"):
            sloping = [i for i in range(1 + (operation == "*")) if set(parts[i] or ()) - {None}]
            for i in sloping[-1:]:
                own, factor = parts[i] or {}, inputs[1 - i]
                terms = {f: compiler.emit(operation, c, factor) for f, c in own.items()}
        found[index] = terms
    return found[slot]


def _spreading(compiler: Compiler, flux: int, axis: int, node: Node) -> tuple[list[int], int]:
    """The derivative of the part of `flux` that follows slopes along `axis`; and the other part.

    Two first derivatives in turn would leave the grid's shortest waves undamped.
    """
    if ("axis", axis) not in compiler.traits(flux):
        return [], flux
    if (terms := _slopes(compiler, flux, axis)) is None:
        name = list(AXES)[axis]
        raise node.error(
            "two first derivatives along one axis would leave the grid's shortest waves undamped. "
            f"Write the inner one as a factor: {name}(c*{name}(u)), or div(c*grad(u))."
        )
    compiler.check_size(node)
    inflows = [
        compiler.emit("second", c, f, detail=axis) for f, c in terms.items() if f is not None
    ]
    return inflows, terms.get(None, compiler.zero)


def _derivative(compiler: Compiler, node: Node) -> Value:
    slot = compiler.scalar(node.parts[0])
    for axis in SECONDS.get(node.text) or [AXES[node.text]]:
        parts, rest = _spreading(compiler, slot, axis, node)
        if rest != compiler.zero or not parts:
            parts.append(_partial_derivative(compiler, rest, axis))
        slot = compiler.total(parts)
    return Value(SCALAR, slot)


def _div(compiler: Compiler, node: Node) -> Value:
    inflows, carried = [], [compiler.zero] * 3
    for (kind, index), weight in compiler.expect(VECTOR, node.parts[0]).terms.items():
        if kind == "grad":
            inflows.append(compiler.emit("diffusion", weight, index))
        else:
            parts, carried[index] = _spreading(compiler, weight, index, node)
            inflows += parts
    if set(carried) != {compiler.zero}:
        inflows.append(compiler.emit("divergence", *carried))
    return Value(SCALAR, compiler.total(inflows))


def _dot(compiler: Compiler, node: Node) -> Value:
    first, second = (compiler.expect(VECTOR, part).terms for part in node.parts)
    products = []
    for one, weight in first.items():
        compiler.check_size(node)
        for other, other_weight in second.items():
            (kind_a, a), (kind_b, b) = sorted([one, other])
            if kind_a == "grad":
                gradients = (compiler.emit("gradient", field) for field in (a, b))
                product = compiler.emit("dot", *gradients)
            elif kind_b == "grad":
                product = _partial_derivative(compiler, b, a)
            elif a == b:
                product = compiler.one
            else:
                continue
            products.append(compiler.emit("*", compiler.emit("*", weight, other_weight), product))
    return Value(SCALAR, compiler.total(products))


def _kernel(compiler: Compiler, node: Node) -> Value:
    shape: str | Single = node.text
    if shape == "profile":
        if set(node.parts[0].names()) - {"s", "pi", "π"}:
            raise node.parts[0].error(
                "a profile may use only numbers and s, the distance as a share of the radius. "
                "Write one such as profile(1 - s^2, L)."
            )
        own = type(compiler)(["s"])
        height = own.scalar(node.parts[0])
        if own.traits(height) & VARYING:
            raise node.parts[0].error("a profile cannot hold spatial operators. Remove them.")
        shape = Single(own.program(height))
    reach = compiler.scalar(node.parts[-1])
    if compiler.traits(reach) & {"species", "position", *SPATIAL}:
        raise node.parts[-1].error("a kernel's range is the same everywhere. Use only parameters.")
    return Value(KERNEL, terms={(shape, reach, True): compiler.one})


def _unnormalised(compiler: Compiler, node: Node) -> Value:
    terms = compiler.expect(KERNEL, node.parts[0]).terms
    if len(terms) > 1:
        raise node.error("this is a sum of kernels. Apply unnormalised to each one.")
    return Value(KERNEL, terms={(*part[:2], False): weight for part, weight in terms.items()})


def _convolve(compiler: Compiler, node: Node) -> Value:
    terms, field = compiler.expect(KERNEL, node.parts[0]).terms, compiler.scalar(node.parts[1])
    if any("species" in compiler.traits(weight) for weight in terms.values()):
        raise node.parts[0].error(
            "a kernel cannot depend on a species. Move that factor out of it."
        )
    parts = (
        compiler.emit("*", weight, compiler.emit("convolve", reach, field, detail=(shape, normal)))
        for (shape, reach, normal), weight in terms.items()
    )
    return Value(SCALAR, compiler.total(parts))


_CALLS: dict[str, tuple[str, Callable[[Compiler, Node], Value]]] = {
    **dict.fromkeys([*FUNCTIONS, "laplacian", "neighbours", "mean", "integral"], ("u", _applied)),
    "mod": ("value, period", _applied),
    "arctan2": ("y, x", _applied),
    **dict.fromkeys(["random", "normal"], ("", _random)),
    **dict.fromkeys(["min", "max"], ("a, b", _extreme)),
    "where": ("condition, value, otherwise", _where),
    **dict.fromkeys([*AXES, *SECONDS], ("u", _derivative)),
    "grad": ("u", _grad),
    "div": ("flux", _div),
    "dot": ("vector, vector", _dot),
    "convolve": ("kernel, u", _convolve),
    **dict.fromkeys(KERNELS, ("range", _kernel)),
    "profile": ("height, radius", _kernel),
    "unnormalised": ("kernel", _unnormalised),
}

"""The kinds of value that an expression can have, and what to say of a wrong one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxturing.expressions.parser import Node

SCALAR, VECTOR, KERNEL, CONDITION = "a number or field", "a vector", "a kernel", "a condition"
_REMEDIES = {
    VECTOR: "Take its div(…), or its dot(…, …) with another.",
    KERNEL: "Apply it with convolve(kernel, u).",
    CONDITION: "Use it in where(condition, value, otherwise), and join several with 'and'.",
}
_WANTED = {
    VECTOR: "Write one with grad(u) or [vx, vy].",
    KERNEL: "Write one such as gaussian(sigma); convolve takes it first.",
    CONDITION: "Compare two values, as in u > 0.",
}


class Value(NamedTuple):
    """The result of step `slot`; or for a vector or kernel, `terms`: {part: its weight's step}."""

    kind: str
    slot: int = -1
    terms: Mapping[Any, int] = {}


def checked(kind: str, value: Value, node: Node) -> Value:
    if value.kind != kind:
        remedy = _WANTED.get(kind) or _REMEDIES[value.kind]
        raise node.error(f"this is {value.kind}, where {kind} is needed. {remedy}")
    return value

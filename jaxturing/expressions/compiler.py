"""From a tree to steps: names are looked up, kinds are checked, and repeats are computed once.

A vector or a kernel never exists at run time. It is held as a weighted sum of simple parts, so that
div(c*grad(f) + …) becomes conservative diffusion terms however the flux was written.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

from jaxturing.errors import unknown_name
from jaxturing.expressions.calls import call
from jaxturing.expressions.parser import Node
from jaxturing.expressions.program import Program, Step
from jaxturing.expressions.tokens import plain_name
from jaxturing.expressions.values import CONDITION, SCALAR, VECTOR, Value, checked

MAX_STEPS = 5000
_LARGEST_WHOLE_POWER = 1000


class Compiler:
    """Collects the steps of any number of expressions over the same `names`.

    `owner` names the expression at hand, so that each of its random terms has draws of its own.
    """

    def __init__(self, species: Sequence[str] = (), parameters: Iterable[str] = ()) -> None:
        self._slots: dict[Step, int] = {}
        self._traits: list[frozenset[Any]] = []
        self.steps: list[Step] = []
        self.owner = ""
        self.zero, self.one = self.number(0.0), self.number(1.0)
        slots = {name: self.emit("species", detail=i) for i, name in enumerate(species)}
        slots |= {name: self.emit("parameter", detail=name) for name in parameters}
        self.names = {plain_name(name): Value(SCALAR, slot) for name, slot in slots.items()}

    def emit(self, operation: str, *inputs: int, detail: Any = None) -> int:
        if operation == "*" and self.one in inputs:
            return inputs[0] if inputs[1] == self.one else inputs[1]
        step = Step(operation, inputs, detail)
        if step not in self._slots:
            self._slots[step] = len(self._slots)
            self.steps.append(step)
            own = {operation, ("axis", detail)} if operation == "component" else {operation}
            own |= {"position"} if operation == "circumstance" and detail != "t" else set()
            self._traits.append(frozenset(own).union(*(self._traits[i] for i in inputs)))
        return self._slots[step]

    def number(self, value: float) -> int:
        return self.emit("number", detail=value)

    def total(self, slots: Iterable[int]) -> int:
        return reduce(lambda a, b: self.emit("+", a, b), list(slots) or [self.zero])

    def traits(self, slot: int) -> frozenset[Any]:
        """The operations that lead to `slot`, and ("axis", i) for a derivative along axis i."""
        return self._traits[slot]

    def program(self, *outputs: int) -> Program:
        return Program.leading_to(outputs, self.steps)

    def scalar(self, node: Node) -> int:
        return self.expect(SCALAR, node).slot

    def expect(self, kind: str, node: Node) -> Value:
        return checked(kind, self.value(node), node)

    def value(self, node: Node) -> Value:
        self.check_size(node)
        if node.kind == "number":
            return Value(SCALAR, self.number(float(node.text)))
        if node.kind == "name":
            return self._named(node)
        if node.kind == "call":
            return call(self, node)
        if node.kind == "negation":
            return self._negated(self.value(node.parts[0]), node)
        if node.kind == "power":
            return Value(SCALAR, self._power(*node.parts))
        if node.kind == "vector":
            if len(node.parts) > 3:
                raise node.error("a vector has at most three components: [vx, vy, vz].")
            return Value(
                VECTOR, terms={("axis", i): self.scalar(x) for i, x in enumerate(node.parts)}
            )
        result, left = self.value(node.parts[0]), node.parts[0]
        for sign, right in zip(node.signs, node.parts[1:], strict=True):
            result = self._joined(sign, result, self.value(right), left, right)
            left = left._replace(start=node.start, stop=right.stop)
        return result

    def check_size(self, node: Node) -> None:
        if len(self._slots) > MAX_STEPS:
            raise node.error(
                f"the model takes more than {MAX_STEPS:,} operations. Write it in Python instead."
            )

    def _named(self, node: Node) -> Value:
        name = node.text
        if name in self.names:
            return self.names[name]
        if name in ("pi", "π"):
            return Value(SCALAR, self.number(math.pi))
        if name in ("x", "y", "z", "t"):
            return Value(SCALAR, self.emit("circumstance", detail=name))
        for first in self.names:
            if name.startswith(first) and (rest := name.removeprefix(first)) in self.names:
                raise node.error(f"unknown name {name!r}. To multiply, write {first}*{rest}.")
        unknown = unknown_name("name", name, self.names)
        raise node.error(f"{unknown} Or declare it under [parameters] or [equations].")

    def _negated(self, value: Value, node: Node) -> Value:
        if value.terms:
            return value._replace(
                terms={k: self.emit("negation", w) for k, w in value.terms.items()}
            )
        return Value(SCALAR, self.emit("negation", checked(SCALAR, value, node).slot))

    def _power(self, base: Node, exponent: Node) -> int:
        sign, size = (-1, exponent.parts[0]) if exponent.kind == "negation" else (1, exponent)
        power = sign * float(size.text) if size.kind == "number" else math.nan
        if power.is_integer() and abs(power) <= _LARGEST_WHOLE_POWER:
            return self.emit("whole power", self.scalar(base), detail=int(power))
        return self.emit("^", self.scalar(base), self.scalar(exponent))

    def _joined(self, sign: str, a: Value, b: Value, left: Node, right: Node) -> Value:
        if sign in ("+", "-") and a.terms and a.kind == b.kind:
            terms = dict(a.terms)
            for part, weight in (b if sign == "+" else self._negated(b, right)).terms.items():
                terms[part] = self.emit("+", terms[part], weight) if part in terms else weight
            return a._replace(terms=terms)
        if sign == "*" and b.terms:
            a, b, left, right = b, a, right, left
        if sign in ("*", "/") and a.terms:
            factor = checked(SCALAR, b, right).slot
            return a._replace(terms={k: self.emit(sign, w, factor) for k, w in a.terms.items()})
        takes = CONDITION if sign in ("and", "or") else SCALAR
        slot = self.emit(sign, checked(takes, a, left).slot, checked(takes, b, right).slot)
        return Value(SCALAR if sign in ("+", "-", "*", "/") else CONDITION, slot)

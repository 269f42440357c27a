"""The grammar.

expression = conjunct {"or" conjunct}
conjunct   = comparison {"and" comparison}
comparison = sum [("<" | "<=" | ">" | ">=") sum]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom ["^" signed]
atom       = number | name | name "(" [list] ")" | "[" list "]" | "(" expression ")"
list       = expression {"," expression}
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from jaxturing.expressions.tokens import ExpressionError, Token, tokens

MAX_NESTING = 32
# From the loosest binding to the tightest.
LEVELS = (("or",), ("and",), ("<", "<=", ">", ">="), ("+", "-"), ("*", "/"))
_CLOSING = {"(": ")", "[": "]"}


class Node(NamedTuple):
    """A number, name, call, vector, negation, power or chain, and its place in the text.

    A chain such as a + b - c is flat, with `signs` between its `parts`, so that only brackets,
    signs and powers make a tree deep.
    """

    kind: str
    start: int
    stop: int
    text: str = ""
    parts: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()

    def error(self, problem: object) -> ExpressionError:
        return ExpressionError(str(problem), self.start, self.stop)

    def names(self) -> Iterator[str]:
        if self.kind == "name":
            yield self.text
        for part in self.parts:
            yield from part.names()


def parse(text: str) -> Node:
    parser = _Parser(text)
    tree = parser.chain()
    if parser.next.kind != "end":
        raise parser.surplus()
    return tree


def _error(token: Token, problem: str) -> ExpressionError:
    return ExpressionError(problem, token.start, token.stop)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens, self._depth = tokens(text), -1
        self.last = self.next = next(self._tokens)

    def take(self) -> Token:
        self.last, self.next = self.next, next(self._tokens, self.next)
        return self.last

    def chain(self, level: int = 0) -> Node:
        if level == len(LEVELS):
            return self.signed()
        start, parts, signs = self.next.start, [self.chain(level + 1)], []
        while self.next.text in LEVELS[level]:
            signs.append(self.take().text)
            parts.append(self.chain(level + 1))
        if not signs:
            return parts[0]
        return Node("chain", start, self.last.stop, parts=tuple(parts), signs=tuple(signs))

    def signed(self) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise _error(
                self.next,
                f"this is nested more than {MAX_NESTING} deep. Name its inner parts under "
                "[definitions].",
            )
        start = self.next.start
        if self.next.text in ("+", "-"):
            sign, node = self.take().text, self.signed()
            if sign == "-":
                node = Node("negation", start, self.last.stop, parts=(node,))
        else:
            node = self.atom()
            if self.next.text == "^":
                self.take()
                parts = (node, self.signed())
                node = Node("power", start, self.last.stop, parts=parts)
        self._depth -= 1
        return node

    def atom(self) -> Node:
        token = self.take()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise _error(token, "this number is too large. Keep it below 1e308.")
            return Node("number", token.start, token.stop, token.text)
        if token.kind == "name" and self.next.text != "(":
            return Node("name", token.start, token.stop, token.text)
        if token.kind == "name":
            opening = self.take()
            if self.next.text == ")":
                self.take()
                return Node("call", token.start, token.stop, token.text)
            return Node("call", token.start, token.stop, token.text, self.listed(opening))
        if token.text == "[":
            parts = self.listed(token)
            return Node("vector", token.start, self.last.stop, parts=parts)
        if token.text == "(":
            inner = self.chain()
            self.close(token)
            return inner
        found = "the text ends" if token.kind == "end" else f"{token.text!r} stands"
        raise _error(token, f"{found} where a value should be. Add a number or a name.")

    def listed(self, opening: Token) -> tuple[Node, ...]:
        parts = [self.chain()]
        while self.next.text == ",":
            self.take()
            parts.append(self.chain())
        self.close(opening)
        return tuple(parts)

    def close(self, opening: Token) -> None:
        closing = _CLOSING[opening.text]
        if self.next.kind == "end" or self.next.text in set(_CLOSING.values()) - {closing}:
            raise _error(opening, f"this bracket is never closed. Add {closing!r}.")
        if self.next.text != closing:
            raise self.surplus()
        self.take()

    def surplus(self) -> ExpressionError:
        """The error for a token that follows a complete value."""
        word = self.next.text
        if word in _CLOSING.values():
            problem = "this bracket was never opened. Remove it, or open it."
        elif word == ",":
            problem = "a comma only separates arguments. Write decimals with a point: 0.5."
        elif word == "[":
            problem = "values cannot be indexed. For one component of a gradient write d_dx(u)."
        elif word == "if":
            problem = "there is no 'if'. Write where(condition, value, otherwise)."
        else:
            problem = (
                f"a sign is missing before {word!r}. To multiply, write {self.last.text}*{word}"
            )
            problem += "…)." if word == "(" else "."
        return _error(self.next, problem)

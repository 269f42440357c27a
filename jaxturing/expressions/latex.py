"""Equations as LaTeX, for notebooks."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxturing.expressions.calls import AXES, SECONDS, SYNONYMS
from jaxturing.expressions.parser import LEVELS, Node, parse
from jaxturing.expressions.tokens import ExpressionError
from jaxturing.numerics.arrays import is_traced

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_SIGNS = {"<=": r"\leq", ">=": r"\geq", "and": r"\wedge", "or": r"\vee"}
_PREFIXES = {
    **{"laplacian": r"\nabla^2", "grad": r"\nabla", "div": r"\nabla \cdot"},
    **{name: rf"\partial_{name[-1]}" for name in AXES},
    **{name: rf"\partial_{{{'xyz'[i]}{'xyz'[j]}}}" for name, (i, j) in SECONDS.items()},
    "integral": r"\int",
}
_VALUES_IN_A_ROW = 6
# How tightly each form binds; the looser ones are the parser's levels.
_SUM, _PRODUCT, _OPERATOR, _POWER, _ATOM = range(len(LEVELS) - 2, len(LEVELS) + 3)


def system(
    equations: Mapping[str, str], definitions: Mapping[str, str], params: Mapping[str, Any]
) -> str:
    """The equations, then the definitions, aligned at their equals signs; then the parameters."""
    sides = [
        *((rf"\frac{{\partial {symbol(k)}}}{{\partial t}}", x) for k, x in equations.items()),
        *((symbol(name), text) for name, text in definitions.items()),
    ]
    rows = [f"{left} &= {expression(text)}" for left, text in sides]
    values = [f"{symbol(name)} = {_value(value)}" for name, value in params.items()]
    for first in range(0, len(values), _VALUES_IN_A_ROW):
        rows.append("& " + r", \quad ".join(values[first : first + _VALUES_IN_A_ROW]))
    return r"\begin{aligned} " + r" \\ ".join(rows) + r" \end{aligned}"


def _value(value: Any) -> str:
    return r"\text{array}" if np.ndim(value) or is_traced(value) else expression(f"{value:.7g}")


def expression(text: str) -> str:
    """A Python model may describe itself in words, which are shown as they are."""
    try:
        return _bound(parse(text), 0)
    except ExpressionError:
        return r"\text{" + re.sub(r"[\\{}$<>&%#]", " ", text) + "}"


def symbol(name: str) -> str:
    """`d12` and `k_on` get subscripts, `alpha` its letter, and words stand upright."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d\w*))", name)
    if match:
        return f"{_word(match[1])}_{{{_word(match[2] or match[3])}}}"
    return _word(name)


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return f"\\{word}"
    return word if re.fullmatch(r"[^_]|\d+", word) else r"\mathrm{" + word.replace("_", r"\_") + "}"


def _bound(node: Node, least: int) -> str:
    """`node`, in brackets if it binds more loosely than `least`."""
    text, binding = _written(node)
    return text if binding >= least else rf"\left({text}\right)"


def _listed(node: Node) -> str:
    return r"\left(" + ", ".join(_bound(part, 0) for part in node.parts) + r"\right)"


def _written(node: Node) -> tuple[str, int]:
    if node.kind == "number":
        digits, _, exponent = node.text.lower().partition("e")
        if exponent:
            exponent = re.sub(r"^\+?(-?)0*(?=.)", r"\1", exponent)
            return rf"{digits} \times 10^{{{exponent}}}", _PRODUCT
        return digits, _ATOM
    if node.kind == "name":
        return symbol(node.text), _ATOM
    if node.kind == "vector":
        return _listed(node), _ATOM
    if node.kind == "negation":
        return "-" + _bound(node.parts[0], _PRODUCT), _SUM
    if node.kind == "power":
        return f"{{{_bound(node.parts[0], _ATOM)}}}^{{{_bound(node.parts[1], 0)}}}", _POWER
    if node.kind == "call":
        return _call(node)
    level = next(index for index, signs in enumerate(LEVELS) if node.signs[0] in signs)
    if level == _PRODUCT:
        return _product(node), _PRODUCT
    text = _bound(node.parts[0], level)
    for sign, part in zip(node.signs, node.parts[1:], strict=True):
        text += f" {_SIGNS.get(sign, sign)} {_bound(part, level + 1)}"
    return text, level


def _product(node: Node) -> str:
    """Each divisor takes the factors since the last one as its numerator."""
    done: list[str] = []
    waiting = [node.parts[0]]
    for sign, part in zip(node.signs, node.parts[1:], strict=True):
        if sign == "*":
            waiting.append(part)
            continue
        above = _bound(waiting[0], 0) if len(waiting) == 1 else _factors(waiting, True) or "1"
        done.append(rf"\frac{{{above}}}{{{_bound(part, 0)}}}")
        waiting = []
    return r" \, ".join(done) + _factors(waiting, not done)


def _factors(parts: list[Node], leading: bool) -> str:
    text = ""
    for index, part in enumerate(parts):
        first, last = leading and not index, index == len(parts) - 1
        # An operator would seem to act on whatever follows it.
        least = _OPERATOR if last else _POWER
        factor = _bound(part, _SUM if first and part.kind == "negation" else least)
        times = "" if first else r" \cdot " if factor.lstrip("{")[0] in ".0123456789" else r" \, "
        text += times + factor
    return text


def _call(node: Node) -> tuple[str, int]:
    name, parts = SYNONYMS.get(node.text, node.text), node.parts
    if len(parts) == 1 and name in _PREFIXES:
        inner = parts[0].kind == "call" and parts[0].text in _PREFIXES
        return f"{_PREFIXES[name]} {_bound(parts[0], _OPERATOR if inner else _ATOM)}", _OPERATOR
    if len(parts) == 1 and name in ("sqrt", "abs"):
        inside = _bound(parts[0], 0)
        return rf"\sqrt{{{inside}}}" if name == "sqrt" else rf"\left|{inside}\right|", _ATOM
    if len(parts) == 1 and name == "mean":
        return rf"\left\langle {_bound(parts[0], 0)} \right\rangle", _ATOM
    if len(parts) == 2 and name in ("convolve", "dot"):
        sign = r" \ast " if name == "convolve" else r" \cdot "
        return r"\left(" + sign.join(_bound(part, _OPERATOR) for part in parts) + r"\right)", _ATOM
    return _word(name) + _listed(node), _POWER

"""Binding a `Formula` to a model's names: text is compiled, and a function's arguments are read."""

import graphlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax

from jaxturing.errors import InputError, unknown_name
from jaxturing.expressions.calls import SPATIAL
from jaxturing.expressions.compiler import Compiler
from jaxturing.expressions.parser import parse
from jaxturing.expressions.program import Program
from jaxturing.expressions.tokens import ExpressionError, plain_name
from jaxturing.expressions.values import CONDITION, SCALAR
from jaxturing.numerics.arrays import is_traced
from jaxturing.space.formula import AT, LOST, Formula, names_in

KEY, SHAPE = "random key", "random shape"  # among the values, for a formula that draws


class Scope(NamedTuple):
    """A model's names."""

    species: tuple[str, ...]
    params: tuple[str, ...]
    definitions: tuple[tuple[str, str], ...]


class Role(NamedTuple):
    """What a formula is for, and what it `may` use besides parameters."""

    name: str
    may: tuple[str, ...]
    kind: str = SCALAR


INITIAL = Role("a start", ("x", "y", "z", "t", "species", "random"))
WALL = Role("a wall's value", ("x", "y", "z", "t", "species"))
OUTLINE = Role("an outline", ("x", "y", "z"), CONDITION)
GROWTH = Role("growth", ("t",))


def scope_of(model: Any) -> Scope:
    params = tuple(name for name in model.params if not name.startswith(AT))
    return Scope(model.species, params, tuple(model.definitions.items()))


class _Place:
    """Stands for `space`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def __getattr__(self, name: str) -> Any:
        return self._values[AT + name]

    def draw(self, kind: str, stream: int) -> Any:
        law = jax.random.uniform if kind == "random" else jax.random.normal
        return law(jax.random.fold_in(self._values[KEY], stream), self._values[SHAPE])


@dataclass(frozen=True)
class _Text:
    program: Program

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.program((), values, _Place(values))[0]


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[tuple[str, str], ...]  # each one's name, and its key among the values

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.function(**{name: values[key] for name, key in self.arguments})


def bound(formula: Formula, scope: Scope, role: Role, owner: str) -> Formula:
    """`owner` names it in errors."""
    if formula.function is not None:
        return formula
    if formula.source == LOST:
        raise InputError(f"{owner} was a Python function, which a file cannot hold. Give it again.")
    if callable(formula.source):
        return _of_function(formula.source, scope, role, owner)
    try:
        return of_text(formula.source, scope, role, owner)
    except ExpressionError as error:
        raise InputError(f"{owner}: {error.pointing_at(formula.source)}") from None


@lru_cache(maxsize=1024)
def of_text(text: str, scope: Scope, role: Role, owner: str) -> Formula:
    tree, compiler = parse(text), Compiler((), (*scope.species, *scope.params))
    for name, meaning in _definitions_used(text, dict(scope.definitions)):
        compiler.owner = name
        compiler.names[name] = compiler.value(parse(meaning))
    compiler.owner = owner
    program = compiler.program(compiler.expect(role.kind, tree).slot)
    names = []
    for operation, _, detail in program.steps:
        word = "species" if operation == "parameter" and detail in scope.species else operation
        word = detail if operation == "circumstance" else word
        if word in SPATIAL or (word in INITIAL.may and word not in role.may):
            used = "operators" if word in SPATIAL else {"random": "random terms"}.get(word, word)
            raise tree.error(f"{role.name} cannot use {used}. {_remedy(role)}")
        if operation in ("parameter", "circumstance", "random"):
            names.append({"parameter": detail, "random": KEY}.get(operation, f"{AT}{detail}"))
    return Formula(text, _Text(program), tuple(dict.fromkeys(names)))


def start_order(terms: Mapping[str, Any]) -> list[str]:
    """Of the species' starts, so that each follows the others that it uses."""
    graph = {k: [n for n in names_in(x) if n in terms and n != k] for k, x in terms.items()}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            f"these starts depend on each other ({' → '.join(error.args[1])}). Break the circle."
        ) from None


def _remedy(role: Role) -> str:
    return f"Write it in {', '.join(w for w in role.may if w != 'random')} and parameters."


def _definitions_used(text: str, definitions: Mapping[str, str]) -> list[tuple[str, str]]:
    """Each after those that it uses."""
    graph: dict[str, list[str]] = {}
    waiting = [name for name in parse(text).names() if name in definitions]
    while waiting:
        if (name := waiting.pop()) not in graph:
            graph[name] = [used for used in parse(definitions[name]).names() if used in definitions]
            waiting += graph[name]
    return [(name, definitions[name]) for name in graphlib.TopologicalSorter(graph).static_order()]


def _of_function(function: Callable[..., Any], scope: Scope, role: Role, owner: str) -> Formula:
    known = {name: AT + name for name in role.may if len(name) == 1}
    own = (*scope.params, *(scope.species if "species" in role.may else ()))
    known |= {plain_name(name): name for name in own}
    arguments = []
    for name, argument in inspect.signature(function).parameters.items():
        if argument.default is not argument.empty:
            continue
        if name not in known or argument.kind is argument.POSITIONAL_ONLY:
            raise InputError(
                f"{unknown_name('argument', name, known, owner)} Name each after what it stands "
                "for, as in lambda x, t: ..."
            )
        arguments.append((name, known[name]))
    call = _Call(function, tuple(arguments))
    formula = Formula(function, call, tuple(key for _, key in arguments))
    try:
        hidden = jax.make_jaxpr(call)(dict.fromkeys(formula.names, 1.0)).consts
    except jax.errors.JAXTypeError:
        raise InputError(
            f"{owner}: JAX cannot trace this function. Use jax.numpy, with where in place of if."
        ) from None
    if is_traced(hidden):
        raise InputError(
            f"{owner}: the function holds a value that jit, vmap or grad is tracing. Make that a "
            "parameter of the model, and name it among the function's arguments."
        )
    return formula

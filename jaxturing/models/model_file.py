"""From the tables of a model file to a `Model`. docs/writing-models.md describes the format."""

import graphlib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax

from jaxturing.domains.maps import names_a_map, read_map
from jaxturing.errors import InputError, unknown_name
from jaxturing.expressions.calls import VARYING
from jaxturing.expressions.compiler import Compiler
from jaxturing.expressions.formulas import (
    Scope,
)
from jaxturing.expressions.parser import Node, parse
from jaxturing.expressions.program import Single
from jaxturing.expressions.tokens import NAME, plain_name, printable
from jaxturing.expressions.values import KERNEL
from jaxturing.model import Model, with_rasters
from jaxturing.models.document import Document, Place
from jaxturing.models.domain_tables import DomainTables, readable
from jaxturing.parameters import Constraint, Parameters, Range, as_range
from jaxturing.storage import formats

_SETTINGS = {"version": int, "name": str, "source": str, "signed": bool, "floor": bool}
_SETTINGS |= {"requires": list}
_EXAMPLES = {int: "1", str: '"text"', bool: "true", list: '["a > b"]'}
_NAMING = ("equations", "parameters", "definitions", "kernels")
_TABLES = (*_NAMING, "ranges", "presets", "totals", "initial", "boundary", "domain")


def parse_model(
    text: str,
    origin: str = "the model's text",
    name: str = "model",
    folder: Path | None = Path(),
    known: Mapping[str, Any] | None = None,
) -> Model:
    """The model that `text` describes. It is called `name` unless the text names it.

    The files that it names are in `folder`. Those of parameters that are `known` are not read.
    With no folder, any other is refused.
    """
    return _Reader(Document(text, origin), folder).model(name, known or {})


@dataclass(frozen=True)
class _Advice:
    text: str

    def __call__(self, p: Parameters) -> str:
        return self.text


class _Reader:
    def __init__(self, document: Document, folder: Path | None) -> None:
        self.document, self.tables, self.folder = document, document.tables, folder
        self._check_layout()
        self.places = self._declared_names()
        # Parameters keep their spelling, which is how their author will type them in commands.
        self.species, self.parameters = (
            self._names("equations"),
            list(self.document.table("parameters")),
        )
        self.compiler = Compiler(self.species, self.parameters)

    def model(self, name: str, known: Mapping[str, Any]) -> Model:
        files = [
            key for key in self.parameters if names_a_map(self.document.entry(("parameters", key)))
        ]
        maps = {key: known[key] if key in known else self._map(key) for key in files}
        params = {
            k: maps[k] if k in maps else self._number(("parameters", k)) for k in self.parameters
        }
        definitions = self._define([*self._names("definitions"), *self._names("kernels")])
        rates = [self._compiled(self.places[key], self._rate) for key in self.species]
        shown = {key: self._shown(key) for key in definitions}
        scope = Scope(tuple(self.species), tuple(self.parameters), tuple(shown.items()))
        setting = DomainTables(self.document, scope, self.folder)
        domain = setting.domain(known)
        for key, slot in zip(self.species, rates, strict=True):
            with self.document.at(*self.places[key]):
                setting.check_rate(self.compiler.program(slot))
        model = Model(
            self.compiler.program(*rates),
            self.species,
            params,
            ranges={
                key: self._range(at) for key, at in self.document.about(self.parameters, "ranges")
            },
            presets={label: self._preset(label) for label in self.document.table("presets")},
            constraints=[self._constraint(rule) for rule in self.tables.get("requires", [])],
            totals={
                key: self._total(at) for key, at in self.document.about(self.species, "totals")
            },
            signed=self.tables.get("signed", False),
            floor=self.tables.get("floor", False),
            initial=setting.initial(),
            boundary=setting.boundary(),
            domain=domain,
            name=printable(self.tables.get("name") or name),
            equations={key: self._shown(key) for key in self.species},
            definitions=shown,
            source=printable(self.tables.get("source", "")),
            text=self.document.text,
        )
        setting.check_fit(model)
        return with_rasters(model, maps) if maps else model

    def _check_layout(self) -> None:
        newest = formats.MODEL_FILE.version
        version = self.tables.get("version", newest)
        if type(version) is int and version > newest:
            problem = f"this release reads up to version {newest}. Upgrade jaxturing."
            raise self.document.error(("version",), problem)
        for key, value in self.tables.items():
            with self.document.at(key):
                if key in _SETTINGS and type(value) is not _SETTINGS[key]:
                    raise InputError(f"write this as {key} = {_EXAMPLES[_SETTINGS[key]]}.")
                if key not in (*_SETTINGS, *_TABLES):
                    if isinstance(value, dict | list):
                        raise unknown_name("table", key, _TABLES)
                    known = unknown_name("setting", key, _SETTINGS)
                    raise InputError(f"{known} Put the rest under [parameters] or [equations].")
        for table in _NAMING:
            for key, value in self.document.table(table).items():
                if _SETTINGS.get(key) in (bool, list) and isinstance(value, bool | list):
                    problem = "this is a setting. Move it above the first [table]."
                    raise self.document.error((table, key), problem)
        if not self.document.table("equations"):
            raise InputError(
                f"{self.document.origin} has no equations. Add [equations], and under it a line "
                'such as u = "u*(1 - u) + laplacian(u)" for each species.'
            )

    def _declared_names(self) -> dict[str, Place]:
        places: dict[str, Place] = {}
        for table in _NAMING:
            for key in self.document.table(table):
                name = plain_name(key)
                with self.document.at(table, key):
                    if not (re.fullmatch(NAME, key) and name.isidentifier()):
                        raise InputError(
                            "a name is a letter, then letters, digits or _. Rename it."
                        )
                    if name in places:
                        raise InputError(f"{name} is also under [{places[name][0]}]. Rename one.")
                places[name] = (table, key)
        return places

    def _names(self, table: str) -> list[str]:
        return [name for name, place in self.places.items() if place[0] == table]

    def _shown(self, name: str) -> str:
        return " ".join(self.document.expression(self.places[name]).split())

    def _compiled(self, place: Place, compile_: Callable[[Node], Any]) -> Any:
        text = self.document.expression(place)
        with self.document.at(*place, text=text):
            return compile_(parse(text))

    def _number(self, place: Place) -> float:
        def constant(tree: Node) -> float:
            size = tree.parts[0] if tree.kind == "negation" else tree
            if size.kind == "number":
                return float(size.text) * (1 if size is tree else -1)
            compiler = Compiler()
            if set(tree.names()) - {"pi", "π"} or (
                compiler.traits(slot := compiler.scalar(tree)) & VARYING
            ):
                raise tree.error("give a number. What depends on others goes under [definitions].")
            with jax.ensure_compile_time_eval():
                value = float(compiler.program(slot)((), {})[0])
            if not math.isfinite(value):
                raise tree.error(f"this comes to {value}. Give a finite number.")
            return value

        return self._compiled(place, constant)

    def _define(self, names: list[str]) -> list[str]:
        """Compile the named expressions, each after those it uses."""
        uses = {name: self._compiled(self.places[name], _names_used) for name in names}
        graph = {name: [other for other in used if other in uses] for name, used in uses.items()}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            problem = f"this depends on itself ({' → '.join(cycle)}). Break the circle."
            raise self.document.error(self.places[cycle[0]], problem) from None
        for name in order:
            place = self.places[name]
            compile_ = self._kernel if place[0] == "kernels" else self.compiler.value
            self.compiler.names[name] = self._compiled(place, compile_)
        return names

    def _rate(self, tree: Node) -> int:
        if "random" in self.compiler.traits(slot := self.compiler.scalar(tree)):
            raise tree.error(
                "random terms belong under [initial]. For noise in a run, use --noise."
            )
        return slot

    def _map(self, key: str) -> Any:
        with self.document.at("parameters", key):
            return read_map(self.document.entry(("parameters", key)), readable(self.folder))

    def _kernel(self, tree: Node) -> Any:
        return self.compiler.expect(KERNEL, tree)

    def _range(self, place: Place) -> Range:
        given = self.document.entry(place)
        with self.document.at(*place):
            if not isinstance(given, str | list):
                raise InputError('give [low, high], "positive", "non-negative" or "any".')
            return as_range("range", place[-1], given if isinstance(given, str) else tuple(given))

    def _preset(self, label: str) -> dict[str, float]:
        return {
            key: self._number(at)
            for key, at in self.document.about(self.parameters, "presets", label)
        }

    def _total(self, place: Place) -> Single:
        def local(tree: Node) -> Single:
            slot = self.compiler.scalar(tree)
            if self.compiler.traits(slot) & VARYING or "species" not in self.compiler.traits(slot):
                raise tree.error('give what is zero at the uniform state, such as "u + v - 2".')
            return Single(self.compiler.program(slot))

        return self._compiled(place, local)

    def _constraint(self, rule: Any) -> Constraint:
        text = " ".join(rule.split()) if isinstance(rule, str) else ""
        with self.document.at("requires", text=text):
            tree = parse(text)
            if tree.signs not in (("<",), (">",)):
                raise tree.error("compare two values with < or >, as in d11*d22 > d12*d21.")
            high, low = tree.parts if tree.signs == (">",) else tree.parts[::-1]
            slot = self.compiler.emit("-", self.compiler.scalar(high), self.compiler.scalar(low))
            if self.compiler.traits(slot) & {"species", *VARYING}:
                raise tree.error("a requirement is about parameters. Remove the rest.")
        sides = [side.strip() for side in text.split(tree.signs[0], 1)]
        above, below = sides if tree.signs == (">",) else sides[::-1]
        below = f"({below})" if {"+", "-"} & set(below) else below
        margin = above if below == "0" else f"{above} - {below}"
        program = self.compiler.program(slot)
        used = [step.detail for step in program.steps if step.operation == "parameter"]
        advice = _Advice(f"Change {' or '.join(used) or 'the requirement'}.")
        return Constraint(margin, Single(program).of_parameters, advice)


def _names_used(tree: Node) -> list[str]:
    return list(tree.names())

"""A model file's [initial], [boundary] and [domain], checked so that a mistake has its line."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxturing.domains.maps import read_outline
from jaxturing.domains.settings import (
    GEOMETRY,
    check_axes,
    check_side_fits,
    is_file,
    merged,
    simplified,
    with_geometry,
)
from jaxturing.errors import InputError
from jaxturing.expressions.formulas import (
    GROWTH,
    INITIAL,
    OUTLINE,
    WALL,
    Role,
    Scope,
    of_text,
    start_order,
)
from jaxturing.expressions.program import Program
from jaxturing.model import Model
from jaxturing.models.document import Document, Place
from jaxturing.numerics.arrays import as_list
from jaxturing.space import Grid
from jaxturing.space.formula import Formula, coordinates_in
from jaxturing.space.walls import ALL, KINDS, conditions_of

MASK = "the outline"  # among the known maps
_DOMAIN = ("shape", "size", "boundary", "method", *GEOMETRY, "upwind", "dealias")


def readable(folder: Path | None) -> Path:
    if folder is None:
        raise InputError(
            "a file cannot be named or read again here. Give a number or a formula, or put this "
            "in a model file and open that."
        )
    return folder


@dataclass(frozen=True)
class DomainTables:
    """Expressions stay text, which a run binds to its grid. Pictures are in the `folder`."""

    document: Document
    scope: Scope
    folder: Path | None

    def _formula(self, place: Place, term: Any, role: Role) -> Any:
        """Checks a number or an expression."""
        if type(term) not in (str, int, float):
            raise self.document.error(place, 'give a number, or an expression in quotes: "a*x".')
        with self.document.at(*place, text=str(term)):
            formula = of_text(str(term), self.scope, role, ".".join(place[:2]))
            if "shape" in (domain := self.document.table("domain")):
                check_axes("this", coordinates_in(formula), len(as_list(domain["shape"])))
        return formula

    def initial(self) -> dict[str, Any]:
        places = dict(self.document.about(list(self.scope.species), "initial"))
        terms = {
            k: self._formula(at, self.document.expression(at), INITIAL) for k, at in places.items()
        }
        with self.document.at("initial"):
            start_order(terms)
        return {key: self.document.entry(at) for key, at in places.items()}

    def boundary(self) -> dict[str, Any]:
        places = dict(self.document.about(list(self.scope.species), "boundary"))
        for key, place in places.items():
            setting = self.document.entry(place)
            by_side = isinstance(setting, dict) and not set(setting) <= set(KINDS)
            for side, own in setting.items() if by_side else [(None, setting)]:
                at = (*place, side) if side else place
                with self.document.at(*at):
                    conditions = conditions_of(key, {side: own} if side else own)
                for term in (x for condition in conditions.values() for x in condition.terms):
                    self._formula(
                        at, term.source if isinstance(term, Formula) else term.tolist(), WALL
                    )
        return {key: self.document.entry(at) for key, at in places.items()}

    def domain(self, known: Mapping[str, Any]) -> dict[str, Any]:
        """A picture is not read if its mask is `known`."""
        domain = {
            key: self.document.entry(at) for key, at in self.document.about(list(_DOMAIN), "domain")
        }
        if is_file(inside := domain.get("inside")):
            with self.document.at("domain", "inside"):
                domain["inside"] = self._mask(
                    str(inside), len(as_list(domain.get("shape", [0, 0]))), known
                )
        elif inside is not None:
            self._formula(("domain", "inside"), inside, OUTLINE)
        for factor in as_list(domain.get("growth", [])):
            self._formula(("domain", "growth"), factor, GROWTH)
        if domain and "shape" not in domain:
            problem = "the cells along each axis are missing. Add shape = [128, 128]."
            raise self.document.error(("domain",), problem)
        so_far: dict[str, Any] = {}
        for key in (key for key in _DOMAIN if key in domain):
            with self.document.at("domain", key):
                Grid(**(so_far := so_far | {key: domain[key]}))
        return domain

    def _mask(self, name: str, dim: int, known: Mapping[str, Any]) -> Any:
        if known.get(MASK) is not None:
            return known[MASK]
        path = readable(self.folder).absolute() / Path(name.strip()).expanduser()
        return path if MASK in known else read_outline(path, dim)  # a fit needs none until it runs

    def check_rate(self, program: Program) -> None:
        if "shape" in (domain := self.document.table("domain")):
            used = [step.detail for step in program.steps if step.operation == "circumstance"]
            check_axes("this", used, len(as_list(domain["shape"])))

    def check_fit(self, model: Model) -> None:
        """The walls and the method must suit the domain."""
        domain = model.domain
        if not domain or not (model.boundary or set(domain) & set(GEOMETRY)):
            return
        if is_file(domain.get("inside")):
            domain["inside"] = np.ones([1] * len(as_list(domain["shape"])))
        grid = with_geometry(model, Grid(**domain))
        for key, place in self.document.about(list(self.scope.species), "boundary"):
            for side, condition in conditions_of(key, self.document.entry(place)).items():
                with self.document.at(*place, *[side] * (side != ALL)):
                    check_side_fits(grid, key, side, condition)
        with self.document.at("domain", *["method"] * (grid.method != "fd")):
            simplified(model, merged(model, grid))

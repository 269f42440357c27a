"""What is being explored: a model, where it came from, and the grid that suits it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import jaxturing as jt
from jaxturing.domains.maps import names_a_map
from jaxturing.domains.settings import is_tied_to_domain, merged, own_grid
from jaxturing.errors import InputError, positive
from jaxturing.explorer.model_text import ORIGIN, numbers_of, text_of, with_values
from jaxturing.model import Model, averaged, varying_params
from jaxturing.models.document import Document
from jaxturing.models.domain_tables import MASK
from jaxturing.models.model_file import parse_model
from jaxturing.numerics.arrays import replaced
from jaxturing.simulation.setup import checked_setting
from jaxturing.space.formula import names_in
from jaxturing.space.grid import AXES, Grid
from jaxturing.space.linearise import circumstances, named_dim, structure

MAX_CELLS = 2**20
_SHAPES = {2: (128, 128), 3: (32, 32, 32)}
_CELLS_A_WAVE = 12.8


@dataclass(frozen=True)
class Subject:
    """`given` is the user's own grid, and `side` the length along x that the page asked for."""

    model: Model
    given: Grid | None = None
    side: float | None = None

    def set(self, values: Mapping[str, float]) -> "Subject":
        return replace(self, model=self.model.set(values))

    def edited(self, text: str, base: str = "") -> "Subject":
        """The text is never taken for a name, and may keep the files it has but name no others.

        A value that is as in the `base`, from which the user began, keeps its slider's.
        """
        before = text_of(self.model)
        model = parse_model(text, ORIGIN, self.model.name, None, self._files_kept(before, text))
        begun, typed = (Document(each, ORIGIN).table("parameters") for each in (base, text))
        kept = [name for name, entry in begun.items() if typed.get(name) == entry]
        with suppress(InputError):  # the edit may have made a slider's value invalid
            model = model.set({k: x for k, x in numbers_of(self.model).items() if k in kept})
        values = numbers_of(model)
        if before and with_values(text, values).strip() == with_values(before, values).strip():
            return self.set(values)  # which compiles nothing
        same = model.domain.keys() == self.model.domain.keys() and all(
            np.array_equal(entry, self.model.domain[key]) for key, entry in model.domain.items()
        )
        return checked(replace(self, model=model) if same else Subject(model))

    def _files_kept(self, before: str | None, text: str) -> dict[str, Any]:
        if before is None:
            return {}
        old, new = Document(before, ORIGIN), Document(text, ORIGIN)
        named = new.table("parameters")
        kept = {
            name: self.model.params[name]
            for name, entry in old.table("parameters").items()
            if names_a_map(entry) and named.get(name) == entry
        }
        same = new.table("domain").get("inside") == old.table("domain").get("inside")
        mask = self.model.domain.get("inside")
        return kept | ({MASK: mask} if same and isinstance(mask, np.ndarray) else {})

    @property
    def _own_grid(self) -> Grid | None:
        model = self.model
        if self.given is not None:
            return self.given
        if model.domain.get("shape"):
            return own_grid(model)
        maps = [model.params[name].shape for name in varying_params(model)]
        return Grid(maps[0]) if maps else None

    @property
    def dim(self) -> int:
        return grid.dim if (grid := self._own_grid) else max(named_dim(self.model), 2)

    @property
    def resizable(self) -> bool:
        """A lattice's spacing is the model's own."""
        return "neighbours" not in structure(self.frozen, self.dim).kinds

    def grid(self, wavelength: float | None = None) -> Grid:
        """One that is nobody's choice is sized by the `wavelength`."""
        grid = self._own_grid
        if grid is None:
            shape = _SHAPES[self.dim]
            free = wavelength and self.resizable and not is_tied_to_domain(self.model)
            side = shape[0] / _CELLS_A_WAVE * wavelength if wavelength and free else shape[0]
            grid = Grid(shape, float(f"{side:.3g}"))
        if self.side is None:
            return grid
        ratio = positive("size", self.side) / grid.size[0]
        return replaced(grid, size=tuple(np.asarray(ratio * side) for side in grid.size))

    @property
    def frozen(self) -> Model:
        """For analysis: in the middle of the domain, at the start, with the mean of each map."""
        if not (asked := circumstances(self.model, self.dim)):
            return averaged(self.model)
        size = self.grid().size
        places = dict(zip(AXES, np.divide(size, 2), strict=False))
        places |= {"t": 0.0, "volume": math.prod(size)}
        return averaged(self.model).at(**{name: places.get(name, 0.0) for name in asked})

    @property
    def caveat(self) -> str:
        """How `frozen` differs from what runs."""
        frozen = self.frozen.params
        parts = [f"{k} = {float(x):g}" for k, x in frozen.items() if k not in self.model.params]
        parts += [f"the mean of {name}" for name in varying_params(self.model)]
        return f"Analysed at {', '.join(parts)}." if parts else ""

    @property
    def shaping(self) -> list[str]:
        """The parameters of the outline and of growth, which a run cannot change as it goes."""
        grid = merged(self.model, self.grid())
        terms = (grid.inside, *(grid.growth or ()))
        return [name for term in terms for name in names_in(term) if name in self.model.params]


def checked(subject: Subject) -> Subject:
    grid = subject.grid()
    if not grid.dim or math.prod(grid.shape) > MAX_CELLS:
        raise InputError(
            f"shape = {grid.shape} cannot be shown live. Give 1 to 3 axes and at most "
            f"{MAX_CELLS:,} cells, or use simulate."
        )
    checked_setting(subject.model, grid)
    return subject


def subject_of(model: Any, grid: Grid | None) -> Subject:
    model = model if isinstance(model, Model) else jt.load_model(model)
    if grid is not None:
        checked_setting(model, grid)
    return checked(Subject(model, grid))

"""The Python that repeats what a page has done since its last restart."""

import base64
import inspect
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.explorer import moves
from jaxturing.explorer.model_text import ORIGIN, is_built_in, numbers_of, with_values
from jaxturing.explorer.subject import Subject
from jaxturing.model import Model, on_cells, varying_params
from jaxturing.models.document import Document
from jaxturing.simulation.storage import layout_of
from jaxturing.space.formula import LOST
from jaxturing.space.grid import Grid

MAX_STEPS = 20_000
_HEAD = '''"""Repeats a run of jaxturing's explorer. Any pictures that it names go beside it."""

{imports}from typing import Any

import equinox as eqx
import numpy as np

import jaxturing as jt
'''
_ARGUMENT = """if len(sys.argv) < 2:
    sys.exit("The model is a Python function. Name it after the script, as file.py:name.")"""
_GIVEN = "jt.load_model(sys.argv[1])"


def call(function: str, *arguments: Any, **keywords: Any) -> str:
    """Every value is written by `repr`, so users' text stays a string."""
    named = [f"{key}={value!r}" for key, value in keywords.items() if value is not None]
    return f"{function}({', '.join([*map(str, arguments), *named])})"


def loading(model: Model) -> str:
    """The model with its present values. Its maps are the script's `maps`."""
    maps, numbers = varying_params(model), numbers_of(model)
    if is_built_in(model):
        code, listed = f"jt.load_model({model.name!r})", model.params.keys()
    elif model.text:
        text = with_values(model.text, {k: float(np.mean(x)) for k, x in model.params.items()})
        lines = "".join(f"    {line!r}\n" for line in text.splitlines(keepends=True))
        code, listed = (
            f"jt.load_model(\n{lines})",
            Document(text, ORIGIN).table("parameters").keys(),
        )
    else:
        code, listed = _GIVEN, model.params.keys()
    frozen = {name: numbers.pop(name) for name in model.params.keys() - listed}
    entries = [
        *(f"{k!r}: {x!r}" for k, x in numbers.items()),
        *(f"{k!r}: maps[{k!r}]" for k in maps),
    ]
    return f"{code}.set({{{', '.join(entries)}}}){call('.at', **frozen) if frozen else ''}"


def _stored(model: Model, grid: Grid) -> list[str]:
    """The line that holds the model's maps, as the grid's cells have them."""
    params = on_cells(model, grid.shape).params
    if not (maps := {name: params[name] for name in varying_params(model)}):
        return []
    np.savez_compressed(file := io.BytesIO(), *maps.values())
    packed = base64.b64encode(file.getvalue()).decode()
    arrays = f"np.load(io.BytesIO(base64.b64decode({packed!r})))"
    return [f"maps = dict(zip({list(maps)}, {arrays}.values()))"]


class Script:
    """One line for each change, so that it does not grow while a run is left alone."""

    def __init__(self, subject: Subject, grid: Grid, **start: Any) -> None:
        self._subject, self._grid, self._solver = subject, grid, start["solver"]
        self._lines = [f"run = {call('jt.simulate', 'model', 'grid', frames=2, **start)}"]
        self._first, self._step, self._frames = subject.model, 0.0, 0

    def advance(self, step: float) -> None:
        if step != self._step:
            self._add(None)
        self._step, self._frames = step, self._frames + 1

    def move(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._add(f"run = {call(function.__name__, 'run', *map(repr, arguments))}")

    def change(self, subject: Subject) -> None:
        before, self._subject = self._subject.model, subject
        if subject.model.function is not before.function:
            return self._add(f"model = {loading(subject.model)}")
        old = numbers_of(before)
        changed = {k: x for k, x in numbers_of(subject.model).items() if x != old.get(k)}
        self._add(f"model = model.set({changed!r})" if changed else None)

    def _add(self, line: str | None) -> None:
        if len(self._lines) <= MAX_STEPS:
            self._lines += [*self._advancing(), *filter(None, [line])]
        self._frames = 0

    def _advancing(self) -> list[str]:
        line = f"run = advance(run, model, {self._step!r}, {self._frames}, {self._solver!r})"
        return [line] if self._frames else []

    def text(self, ending: str = "") -> str:
        if len(self._lines) > MAX_STEPS:
            raise InputError(
                f"this run has had more than {MAX_STEPS:,} changes, and its script was not kept. "
                "Export the run itself, or restart."
            )
        layout = layout_of(self._grid)
        if LOST in repr(layout) or self._has_own_mask():
            raise InputError(
                "the grid holds an array or a Python function, which a script cannot. Export the "
                "run, or put the walls and the outline in a model file."
            )
        if not self._grid.has_boundary:  # the model's walls then decide
            del layout["boundary"]
        model, maps = loading(self._first), _stored(self._first, self._grid)
        given = model.startswith(_GIVEN)
        lines = [*[_ARGUMENT] * given, *maps, f"model = {model}"]
        lines += [f"grid = {call('jt.Grid', **layout)}", *self._lines]
        body = "\n".join([*lines, *self._advancing(), "print(run.to_dict())", ending])
        used: list[Any] = [
            f for f in (moves.advance, moves.paint, moves.stir) if f"= {f.__name__}(" in body
        ]
        used += [moves.with_field] * bool({moves.paint, moves.stir} & set(used))
        head = _HEAD.format(
            imports="import base64\nimport io\n" * len(maps) + "import sys\n" * given
        )
        return "\n\n".join([head, *map(inspect.getsource, used), body])

    def _has_own_mask(self) -> bool:
        inside = self._grid.inside
        has_mask = np.ndim(inside) or getattr(inside, "foreign", False)
        return bool(has_mask) and "inside" not in self._subject.model.domain

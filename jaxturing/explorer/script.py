"""The Python that repeats what a page has done since its last restart."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxturing.errors import InputError
from jaxturing.explorer import moves
from jaxturing.explorer.model_text import numbers_of
from jaxturing.explorer.subject import Subject
from jaxturing.simulation.storage import layout_of
from jaxturing.space.formula import LOST
from jaxturing.space.grid import Grid

MAX_STEPS = 20_000
_HEAD = '''"""Repeats a run of jaxturing's explorer. Any pictures that it names go beside it.
{usage}"""

{imports}from typing import Any

import equinox as eqx
import numpy as np

import jaxturing as jt
'''
_USAGE = "\nName the model after the script, as file.py:name or as the exported run.\n"
_GIVEN = "jt.load_model(sys.argv[1])"


def call(function: str, *arguments: Any, **keywords: Any) -> str:
    """Every value is written by `repr`, so users' text stays a string."""
    named = [f"{key}={value!r}" for key, value in keywords.items() if value is not None]
    return f"{function}({', '.join([*map(str, arguments), *named])})"


def loading(subject: Subject) -> str:
    return f"{subject.code or _GIVEN}.set({numbers_of(subject.model)!r})"


class Script:
    """One line for each change, so that it does not grow while a run is left alone."""

    def __init__(self, subject: Subject, grid: Grid, **start: Any) -> None:
        self._subject, self._grid, self._solver = subject, grid, start["solver"]
        self._lines = [f"run = {call('jt.simulate', 'model', 'grid', frames=2, **start)}"]
        self._first, self._step, self._frames = loading(subject), 0.0, 0

    def advance(self, step: float) -> None:
        if step != self._step:
            self._add(None)
        self._step, self._frames = step, self._frames + 1

    def move(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._add(f"run = {call(function.__name__, 'run', *map(repr, arguments))}")

    def change(self, subject: Subject) -> None:
        before, self._subject = self._subject.model, subject
        if subject.model.function is not before.function:
            return self._add(f"model = {loading(subject)}")
        changed = {k: x for k, x in numbers_of(subject.model).items() if x != before.params[k]}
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
        lines = [f"model = {self._first}", f"grid = {call('jt.Grid', **layout)}", *self._lines]
        body = "\n".join([*lines, *self._advancing(), "print(run.to_dict())", ending])
        used: list[Any] = [
            f for f in (moves.advance, moves.paint, moves.stir) if f"= {f.__name__}(" in body
        ]
        used += [moves.with_field] * bool({moves.paint, moves.stir} & set(used))
        given = _GIVEN in body
        head = _HEAD.format(usage=_USAGE * given, imports="import sys\n" * given)
        return "\n\n".join([head, *map(inspect.getsource, used), body])

    def _has_own_mask(self) -> bool:
        inside = self._grid.inside
        has_mask = np.ndim(inside) or getattr(inside, "foreign", False)
        return bool(has_mask) and "inside" not in self._subject.model.domain

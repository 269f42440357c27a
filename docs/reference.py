"""Sphinx directives that make the reference from the docstrings and from `--help`."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

import typer
from docutils import nodes
from sphinx.util.docutils import SphinxDirective

import jaxturing as jt
from jaxturing.cli.app import app as commands
from jaxturing.cli.help import EXAMPLES, sections

# Results that are reached only through another's attributes.
_PARTS = ("analysis.report.State", "fitting.posterior.Posterior", "fitting.camera.Camera")


class _Generated(SphinxDirective):
    """Its `lines` are MyST."""

    has_content = True

    def lines(self) -> Iterator[str]:
        raise NotImplementedError

    def run(self) -> list[nodes.Node]:
        for path in Path(jt.__file__).parent.rglob("*.py"):
            self.env.note_dependency(path)
        return self.parse_text_to_nodes("\n".join(self.lines()), allow_section_headings=True)


def _entry(path: str, value: Any) -> str:
    if not inspect.isclass(value):
        return f"```{{eval-rst}}\n.. autofunction:: {path}\n```"
    # A result is never built by its user, so its signature is left out.
    called = "" if value.__name__ in jt.__all__ else "()"
    methods = [
        name
        for name, member in vars(value).items()
        if inspect.isfunction(member) or isinstance(member, property)
        if not name.startswith(("_", "tree_"))
    ]
    members = f"   :members: {', '.join(methods)}\n   :undoc-members:\n" * bool(methods)
    return f"```{{eval-rst}}\n.. autoclass:: {path}{called}\n{members}```"


class Reference(_Generated):
    """The public names that it lists."""

    def lines(self) -> Iterator[str]:
        for name in " ".join(self.content).split():
            value = attrgetter(name)(jt)
            yield _entry(f"jaxturing::{name}", value)


class Results(_Generated):
    """The classes that public functions return."""

    def lines(self) -> Iterator[str]:
        functions = filter(inspect.isfunction, (getattr(jt, name) for name in jt.__all__))
        found = {function.__annotations__["return"] for function in functions}
        for module, _, name in (path.rpartition(".") for path in _PARTS):
            found.add(getattr(import_module(f"jaxturing.{module}"), name))
        own = [x for x in found if inspect.isclass(x) and x.__module__.startswith("jaxturing.")]
        for result in sorted(own, key=attrgetter("__name__")):
            if result.__name__ not in jt.__all__:
                yield _entry(f"{result.__module__}.{result.__name__}", result)


class Commands(_Generated):
    def lines(self) -> Iterator[str]:
        for name, command in typer.main.get_command(commands).commands.items():  # type: ignore[attr-defined]
            examples = [f"jaxturing {line}" for line in EXAMPLES[name]]
            yield from (f"## {name}", command.help, "```bash", *examples, "```")
            for heading, rows in sections(command, typer.Context(command)):
                yield from ("", f"| {heading} | |", "|---|---|")
                for typed, meaning in rows:
                    cells = f"`{typed}`", re.sub(r"([<*_]|-(?=-))", r"\\\1", meaning)
                    yield "| {} | {} |".format(*(cell.replace("|", r"\|") for cell in cells))
            yield ""


def _as_rst(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Outside code, the bars and stars of mathematics are no markup."""
    for index, line in enumerate(lines):
        if not re.match(r"\s*(>>>|\.\.\.|\*\*\w+:)", line):
            lines[index] = re.sub(r"`[^`]*`|([|*])", lambda m: rf"\{m[1]}" if m[1] else m[0], line)


def setup(app: Any) -> dict[str, bool]:
    for directive in (Reference, Results, Commands):
        app.add_directive(directive.__name__.lower(), directive)
    app.connect("autodoc-process-docstring", _as_rst, priority=400)  # before Napoleon
    return {"parallel_read_safe": True}

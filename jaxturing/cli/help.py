"""`--help`, with examples. Typer's own shows Python's types, in ways that vary by release."""

from collections.abc import Iterator
from typing import Any

from typer.core import TyperCommand, TyperGroup

from jaxturing.cli.encoding import printable

EXAMPLES = {
    "jaxturing": ["explore schnakenberg", "measure photo.jpg", "fit --help"],
    "explore": ["explore guin --preset fig5a", "explore mine.toml --port 8765 --no-browser"],
    "models": ["models", "models klausmeier --preset flat"],
    "analyze": ["analyze guin --set d22=10 --plot dispersion.png"],
    "threshold": ["threshold schnakenberg dv"],
    "bifurcation": ["bifurcation guin d22 --continue --plot branches.png"],
    "balloon": ["balloon schnakenberg dv --range 5 100 --plot balloon.png"],
    "simulate": ["simulate schnakenberg --shape 96 96 --size 120 --time 200 --plot run.png"],
    "individuals": ["individuals --set alpha=1e-3 --set beta=1e-3 --steps 100 --plot ring.png"],
    "measure": ["measure photo.jpg --pixel-size 0.25 --unit mm --plot spectrum.png"],
    "fit": [
        "fit guin --wavelength 12 --free d11,d22",
        "fit guin photo.jpg --pixel-size 0.25 --pattern --free gamma,d11,d22",
    ],
    "compare": ["compare guin gierer_meinhardt --observed photo.jpg"],
    "sweep": ["sweep guin --vary gamma=0.01:0.4:60 --vary d22=1:100:60:log --plot map.png"],
    "reproduce": ["reproduce alonso --quick --out results"],
}
_WIDEST, _FIRST_COLUMN = 100, 32


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _spelling(parameter: Any) -> str:
    if _is_argument(parameter):
        return parameter.metavar or parameter.name.upper()
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    value = parameter.metavar or parameter.opts[0].rpartition("-")[2].upper()
    return flags if parameter.is_flag else f"{flags} {value}"


def _meaning(parameter: Any) -> str:
    words, default = parameter.help or "", parameter.default
    if parameter.required and not _is_argument(parameter):
        return f"{words} Required."
    if default is True:
        return f"{words} On by default."
    shown = f"{default:g}" if isinstance(default, float) else default
    stated = type(default) in (int, float, str) and "default" not in words
    return f"{words} Default: {shown}." if stated else words


def sections(command: Any, context: Any) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Each heading, with what is typed and what it means."""
    found: dict[str, list[tuple[str, str]]] = {"Commands": [], "Arguments": [], "Options": []}
    for name, each in getattr(command, "commands", {}).items():
        found["Commands"].append((name, each.help))
    for parameter in command.get_params(context):
        panel = getattr(parameter, "rich_help_panel", None) or "Options"
        rows = found.setdefault("Arguments" if _is_argument(parameter) else panel, [])
        rows.append((_spelling(parameter), _meaning(parameter)))
    return ((heading, rows) for heading, rows in found.items() if rows)


class _Help:
    def collect_usage_pieces(self: Any, context: Any) -> list[str]:
        arguments = [printable(_spelling(each)) for each in self.params if _is_argument(each)]
        return [*["COMMAND"] * isinstance(self, TyperGroup), *arguments, "[OPTIONS]"]

    def format_help(self: Any, context: Any, formatter: Any) -> None:
        self.format_usage(context, formatter)
        formatter.write_paragraph()
        formatter.write_text(printable(self.help))
        for heading, rows in sections(self, context):
            with formatter.section(heading):
                formatter.write_dl([tuple(map(printable, row)) for row in rows], _FIRST_COLUMN)
        # Last, where a long help leaves them on the screen; and unwrapped, to be copied.
        with formatter.section("Examples"):
            for line in EXAMPLES[self.name]:
                formatter.write(f"  jaxturing {line}\n")


class Command(_Help, TyperCommand):
    pass


class Group(_Help, TyperGroup):
    def parse_args(self, context: Any, words: list[str]) -> list[str]:
        if not words and not context.resilient_parsing:
            print(self.get_help(context))
            context.exit(2)
        return super().parse_args(context, words)


SETTINGS = {"max_content_width": _WIDEST}

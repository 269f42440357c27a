"""The list of commands, and the translation of errors into exit codes."""

import atexit
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from jaxturing.cli.analyze import analyze
from jaxturing.cli.balloon import balloon
from jaxturing.cli.bifurcation import bifurcation
from jaxturing.cli.common import AXIS_FLAGS
from jaxturing.cli.compare import compare
from jaxturing.cli.encoding import tolerant_output
from jaxturing.cli.explore import explore
from jaxturing.cli.fit import fit
from jaxturing.cli.fonts import place_matplotlib
from jaxturing.cli.help import SETTINGS, Command, Group
from jaxturing.cli.individuals import individuals
from jaxturing.cli.measure import measure
from jaxturing.cli.models import models
from jaxturing.cli.reproduce import reproduce
from jaxturing.cli.simulate import simulate
from jaxturing.cli.sweep import sweep
from jaxturing.cli.threshold import threshold
from jaxturing.errors import InputError, JaxturingWarning, NoAnswerError
from jaxturing.storage.cache import keep_programs

# Importing and tracing make many objects and little garbage, so collecting it mostly wastes time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    name="jaxturing",
    cls=Group,
    context_settings=SETTINGS,
    pretty_exceptions_enable=False,
)
for command in (
    explore,
    models,
    analyze,
    threshold,
    bifurcation,
    balloon,
    simulate,
    individuals,
    measure,
    fit,
    compare,
    sweep,
    reproduce,
):
    app.command(cls=Command)(command)


def _print_version(asked: bool) -> None:
    if asked:
        from jaxturing.cli.version import report

        print(report())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Show what a bug report needs.",
        ),
    ] = False,
) -> None:
    """Analyse, simulate and fit pattern-forming models."""


def _repeat_axis_flags(arguments: Sequence[str]) -> list[str]:
    """`--shape 64 32` as `--shape 64 --shape 32`: the parser has no options of variable length."""
    spelled_out: list[str] = []
    flag = None
    for argument in arguments:
        pattern = "periodic|no-flux|fixed" if flag == "--boundary" else r"[-+]?\.?\d[-+.\deE]*"
        if flag and spelled_out[-1] != flag:
            flag = flag if re.fullmatch(pattern, argument) else None
            spelled_out += [flag] if flag else []
        if argument in AXIS_FLAGS:
            flag = argument
        spelled_out.append(argument)
    return spelled_out


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0 done, 1 no answer, 2 bad input."""
    if arguments is None:  # the process is ours
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # they slow lowering
    with tolerant_output(), warnings.catch_warnings():
        warnings.simplefilter("always", JaxturingWarning)
        warnings.showwarning = _show_warning
        place_matplotlib()
        keep_programs()
        try:
            words = sys.argv[1:] if arguments is None else arguments
            app(_repeat_axis_flags(words), prog_name="jaxturing")
        except SystemExit as stop:
            return int(stop.code or 0)
        except (InputError, NoAnswerError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
    return 0

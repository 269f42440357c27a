"""What the shell offers for a model, a preset or a parameter. It never runs a user's Python."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from jaxturing.errors import InputError

# The catalogue's, which would take JAX's seconds to import at each press of Tab.
BUILT_IN_NAMES = (
    *("guin", "stucchi", "alonso", "brigatti", "anguelov_pair", "anguelov_ring", "anguelov"),
    *("guin_dimensional", "stucchi_dimensional", "schnakenberg", "brusselator", "lengyel_epstein"),
    *("gierer_meinhardt", "gray_scott", "klausmeier", "rietkerk", "keller_segel"),
)


def models(incomplete: str) -> list[str]:
    """Where nothing matches, the shell offers every file."""
    names = [*BUILT_IN_NAMES, *sorted(path.name for path in Path().glob("*.toml"))]
    return [name for name in names if name.startswith(incomplete)]


def _model(context: typer.Context) -> Any:
    # While a flag lacks its value, the parser leaves the arguments among the rest.
    for word in filter(None, [context.params.get("model"), *context.args]):
        if word in BUILT_IN_NAMES or word.endswith(".toml"):
            from jaxturing.models import load_model

            with suppress(InputError):
                return load_model(word)
    return None


def presets(ctx: typer.Context, incomplete: str) -> list[str]:
    return [name for name in getattr(_model(ctx), "presets", ()) if name.startswith(incomplete)]


def parameters(ctx: typer.Context, incomplete: str) -> list[str]:
    return [name for name in getattr(_model(ctx), "params", ()) if name.startswith(incomplete)]

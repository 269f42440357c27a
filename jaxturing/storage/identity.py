"""A store's identity: all that decides its contents, under names that a refusal can quote."""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

from jaxturing.space.formula import Formula
from jaxturing.space.grid import Grid
from jaxturing.storage.equations import equations_fingerprint, pointwise_fingerprint
from jaxturing.storage.objects import fingerprint

Identity = dict[str, str]
_LONGEST = 200  # characters of a value in a message
_MOST_LISTED = 4  # values of an array that are spelt out; a longer one counts by its fingerprint


def identity_of(
    model: Any, grid: Grid | None, dim: int, varied: Collection[str] = (), **options: Any
) -> Identity:
    """A difference is reported at its first entry, so the equations follow what they depend on."""
    entries: dict[str, Any] = {
        "model": model.name,
        "species": model.species,
        **{f"parameter {k}": value for k, value in model.params.items() if k not in varied},
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "simulated": grid is not None,
        "dim": dim,
    }
    if grid is not None:
        entries |= {
            "grid shape": grid.shape,
            "grid size": grid.size,
            "grid boundary": grid.boundary,
            "grid method": grid.method,
            **{f"wall value of {name}": value for name, value in grid.values.items()},
            **{
                f"{side} wall of {name}": (own.kind, *map(_term, own.terms))
                for name, sides in grid.walls.items()
                for side, own in sides.items()
            },
            "outline": grid.inside,
            "growth": grid.growth and tuple(map(_term, grid.growth)),
            "symmetry": grid.symmetry,
            "upwind": grid.upwind,
            "dealias": grid.dealias or None,
        }
    entries |= {
        "equations": equations_fingerprint(model, () if grid is None else grid.shape, dim),
        **{f"total in place of {k}": pointwise_fingerprint(model, f) for k, f in model.totals},
        "signed": model.signed,
        "floor": model.floor,
        **options,
    }
    return {name: _text(_term(value)) for name, value in entries.items() if value is not None}


def _term(term: Any) -> Any:
    if not isinstance(term, Formula):
        return term
    # The text alone would miss a change in a definition that it uses.
    return f"{'a function' if term.foreign else term.source} [{fingerprint(term.function)}]"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic | jax.Array) and np.size(value) <= _MOST_LISTED:
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_text, value))})"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return (
        str(value) if value is None or isinstance(value, str | int | float) else fingerprint(value)
    )


def difference(stored: Mapping[str, str], asked: Mapping[str, str]) -> str | None:
    """The first entry that differs, in words. A model's name matters only if its equations do."""
    differing = [key for key in {**asked, **stored} if stored.get(key) != asked.get(key)]
    if "equations" not in differing:
        differing = [key for key in differing if key != "model"]
    if not differing:
        return None
    key = differing[0]
    was, now = (str(entries.get(key))[:_LONGEST] for entries in (stored, asked))
    return f"{key}: {was}, not {now}"

"""A model as the text of a model file, with its present values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit

from jaxturing.domains.maps import names_a_map
from jaxturing.model import Model, varying_params
from jaxturing.models.catalogue import BUILT_IN
from jaxturing.models.classic import TOTALS
from jaxturing.models.document import Document
from jaxturing.parameters import NAMED_RANGES, Range

ORIGIN = "the model"  # in the errors of an edit
_GIVEN_MAP = "stands for the map that you gave"


def numbers_of(model: Model) -> dict[str, float]:
    """The parameters that are one number each."""
    return {name: float(value) for name, value in model.params.items() if not np.ndim(value)}


def is_built_in(model: Model) -> bool:
    own = BUILT_IN.get(model.name)
    return own is not None and model.function is own.function and model.equations == own.equations


def text_of(model: Model) -> str | None:
    """None for a function of the user's, whose `equations` are only for display.

    A map that the text does not name gets a file's name, so that it is not taken for a number.
    """
    text = model.text or (_written(model) if is_built_in(model) else None)
    if text is None:
        return None
    listed = Document(text, ORIGIN).table("parameters")
    unnamed = [name for name in varying_params(model) if not names_a_map(listed.get(name))]
    maps = {name: tomlkit.item(f"{name}.npy").comment(_GIVEN_MAP) for name in unnamed}
    return with_values(text, numbers_of(model) | maps)


def with_values(text: str, values: Mapping[str, Any]) -> str:
    """Comments and layout stay, and so does the spelling of a value that is unchanged."""
    document = tomlkit.parse(Document(text, ORIGIN).as_toml)
    table: Any = document.get("parameters", {})
    for name, value in values.items():
        if name in table and table[name] != value:
            table[name] = value
    return document.as_string()


def _written(model: Model) -> str:
    """The equations come first, as they are what people edit."""
    named = {valid: word for word, valid in NAMED_RANGES.items()}
    ranges: dict[str, Range] = model.ranges
    entries = {
        "name": model.name,
        "signed": model.signed,
        "floor": model.floor,
        "requires": [f"{rule.text} > 0" for rule in model.constraints],
        "equations": model.equations,
        "definitions": model.definitions,
        "parameters": {name: float(np.mean(value)) for name, value in model.params.items()},
        "ranges": {key: named.get(valid, list(valid[:2])) for key, valid in ranges.items()},
        "totals": TOTALS.get(model.name),
        "domain": model.domain,
        "presets": model.presets,
    }
    return tomlkit.dumps({key: entry for key, entry in entries.items() if entry})

"""From a name to a model."""

from typing import Any

from jaxturing.errors import unknown_name
from jaxturing.files import PathLike
from jaxturing.model import Model
from jaxturing.models.catalogue import BUILT_IN


def load_model(name: PathLike, preset: str | None = None, **params: Any) -> Model:
    """A built-in model, with a `preset` and then `params` applied."""
    if str(name) not in BUILT_IN:
        raise unknown_name("model", str(name), BUILT_IN)
    model = BUILT_IN[str(name)]
    return (model if preset is None else model.preset(preset)).set(params)

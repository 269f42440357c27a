"""From a name, a file or a text to a model."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxturing.domains.maps import names_a_map, read_map
from jaxturing.errors import InputError, unknown_name
from jaxturing.model import Model, with_rasters
from jaxturing.models.catalogue import BUILT_IN
from jaxturing.models.document import read_text
from jaxturing.models.model_file import parse_model
from jaxturing.models.python_file import load_python
from jaxturing.models.stored import model_of_fit, model_of_run, read_fit
from jaxturing.storage.files import PathLike


def load_model(model: PathLike, /, preset: str | None = None, **params: Any) -> Model:
    """Load a model by its name, or from a file.

    Args:
        model: A built-in name, such as `"guin"`; a model file, or its text; `"file.py:name"`,
            which runs that file; or a stored run (`.nc`) or fit (`.json`), for the model and
            parameters that made it.
        preset: The name of one of the model's sets of parameters.
        **params: Values of parameters, applied after the preset. A value may be the name of a
            picture or a raster that spans the domain, as in `"map.png"` or `"map.png:0.1:2"`.

    Returns:
        The `Model`.

    Example:
        >>> import jaxturing as jt
        >>> jt.load_model("schnakenberg", preset="stripes", dv=25)
        Model(schnakenberg; species u, v; a=0.025, b=1.55, du=1, dv=25)
        >>> jt.load_model('equations = { n = "n*(1 - n) + laplacian(n)" }').species
        ('n',)
    """
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"{model!r} is not a model's name, file or text. Give one of those.")
    found = _find(os.fspath(model))
    return with_values(found if preset is None else found.preset(preset), params)


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """`Model.set`, for values that may be the names of files."""
    files = {name: given for name, given in values.items() if names_a_map(given)}
    model = model.set(**{name: given for name, given in values.items() if name not in files})
    model.check_names(files)
    return with_rasters(model, {k: read_map(x) for k, x in files.items()}) if files else model


def _find(given: str) -> Model:
    if given in BUILT_IN:
        return BUILT_IN[given]
    if re.search(r"[\n\r]|^\s*equations\b.*=", given):
        return parse_model(given)
    if python := re.fullmatch(r"(.*\.py)(?::(\w*))?", given):
        return load_python(Path(os.path.expanduser(python[1])), python[2] or "")  # noqa: PTH111
    path = Path(os.path.expanduser(given))  # noqa: PTH111 (Path's own raises on an unknown user)
    if path.suffix.lower() == ".nc":
        return model_of_run(path)
    if path.suffix.lower() == ".json":
        return model_of_fit(path, read_fit(path))
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):  # noqa: PTH113
        return parse_model(read_text(path), str(path), path.stem, path.parent)
    unknown = unknown_name("model", given, BUILT_IN)
    raise InputError(f"{unknown} For your own, give a .toml file or file.py:name.")

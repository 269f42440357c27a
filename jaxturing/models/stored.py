"""The model behind a stored result. Nothing in such a file is ever run as code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.models.catalogue import BUILT_IN
from jaxturing.models.model_file import parse_model


def restore(path: Path, name: str, text: str, equations: Any, params: Mapping[str, Any]) -> Model:
    """The model recorded in `path`: a model file's `text`, or else a built-in one."""
    if text:
        return parse_model(text, f"the model in {path}", name).set(params)
    # A Python model may share a built-in model's name.
    if name in BUILT_IN and equations == BUILT_IN[name].equations:
        return BUILT_IN[name].set(params)
    raise InputError(
        f"{path} was made with the Python model {name!r}, whose code it does not hold. Load that "
        "as file.py:name, and set its parameters."
    )


def model_of_run(path: Path) -> Model:
    import h5netcdf

    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the file's name.")
    try:
        with h5netcdf.File(path, "r") as file:
            record = dict(file.attrs)
            params = {
                name: file[f"parameter_{name}"][...] if value is None else value
                for name, value in json.loads(record["parameters"]).items()
            }
        name, text, equations = (
            record["model"],
            record["model_file"],
            json.loads(record["equations"]),
        )
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or is not a jaxturing run. Give a file that simulate wrote."
        ) from error
    return restore(path, name, text, equations, params)

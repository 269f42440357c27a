"""The model behind a stored result. Nothing in such a file is ever run as code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxturing.errors import InputError
from jaxturing.model import Model
from jaxturing.models.catalogue import BUILT_IN
from jaxturing.models.domain_tables import MASK
from jaxturing.models.model_file import parse_model
from jaxturing.space.operators import CIRCUMSTANCES
from jaxturing.storage import formats
from jaxturing.storage.files import check_access

_LARGEST_FIT = 2**26  # bytes


def restore(
    path: Path, name: str, text: str, equations: Any, params: Mapping[str, Any], mask: Any = None
) -> Model:
    """The model recorded in `path`: a model file's `text`, or else a built-in one."""
    if text:
        model = parse_model(text, f"the model in {path}", name, path.parent, {**params, MASK: mask})
        frozen = {k: x for k, x in params.items() if k in CIRCUMSTANCES and k not in model.params}
        return model.at(**frozen).set(params)
    # A Python model may share a built-in model's name.
    if name in BUILT_IN and equations == BUILT_IN[name].equations:
        return BUILT_IN[name].set(params)
    raise InputError(
        f"{path} was made with the Python model {name!r}, whose code it does not hold. Load that "
        "as file.py:name, and set its parameters."
    )


def is_python(model: Model) -> bool:
    """Whether the model is code of the user's, of which a stored result has no text."""
    return not model.text and all(model.function is not own.function for own in BUILT_IN.values())


def read_fit(path: Path) -> dict[str, Any]:
    """The record in a saved fit."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FIT + 1)
        record = json.loads(data) if len(data) <= _LARGEST_FIT else None
    except OSError as error:
        check_access(path, error)
        raise InputError(f"cannot read {path}: {error.strerror}. Check the file's name.") from error
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("format") != formats.FIT.name:
        raise _not_a_fit(path)
    formats.FIT.check_version(path, record.get("version"))
    return record


def model_of_fit(path: Path, record: Mapping[str, Any]) -> Model:
    try:
        name, definition = str(record["model"]), record["definition"]
        text, params = str(definition["text"] or ""), dict(definition["parameters"])
        equations = definition["equations"]
    except (KeyError, TypeError, ValueError) as error:
        raise _not_a_fit(path) from error
    return restore(path, name, text, equations, params)


def _not_a_fit(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged or is not a jaxturing fit (JSON of at most {_LARGEST_FIT >> 20} MB). "
        "Give a file that fit --out wrote."
    )


def model_of_run(path: Path) -> Model:
    import h5netcdf

    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the file's name.")
    try:
        with h5netcdf.File(path, "r") as file:
            record = dict(file.attrs)
            mask = file[formats.OUTLINE_MASK][...] if formats.OUTLINE_MASK in file else None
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
        check_access(path, error)
        raise InputError(
            f"{path} is damaged or is not a jaxturing run. Give a file that simulate wrote."
        ) from error
    return restore(path, name, text, equations, params, mask)

"""A job as bytes for Dask's workers, with the user's own modules, which workers may not have."""

import importlib.machinery
import sys
import threading
import uuid
from collections.abc import Iterable
from functools import lru_cache
from types import ModuleType
from typing import Any

from jaxturing.errors import InputError
from jaxturing.storage.objects import is_own_module, modules_imported_within, place_of
from jaxturing.sweeps.job import Work

_PROCESS = uuid.uuid4().hex
_unpacking = threading.Lock()


def pack(job: Work) -> bytes:
    from pickle import PicklingError

    model = job.model
    functions = [model.function, job.function and job.function.function]
    functions += [total for _, total in model.totals] + [rule.margin for rule in model.constraints]
    late = {name: sys.modules[name] for name in modules_imported_within(functions)}
    own = _own_modules()
    homes = [getattr(function, "__module__", None) for function in functions]
    failures = (TypeError, AttributeError, PicklingError, RecursionError)
    try:
        return _dumps((job, late, _PROCESS), own.values())
    except failures as error:
        cause = error
    try:
        # A helper module that cannot be sent may yet be installed on the workers.
        return _dumps((job, {}, _PROCESS), [own[name] for name in homes if name in own])
    except failures:
        raise InputError(
            f"the model or function cannot be sent to the workers ({cause}). Make it refer to no "
            "open file, lock or connection."
        ) from cause


def _own_modules() -> dict[str, ModuleType]:
    """Those loaded from the user's Python files. Only what the job refers to is sent."""
    places = {
        name: place
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and module.__name__ == name != "__main__"
        if is_own_module(module) and (place := place_of(module))
    }
    suffixes = tuple(importlib.machinery.EXTENSION_SUFFIXES)
    # A package goes with all its modules, and a compiled one cannot.
    compiled = [f"{name}." for name, place in places.items() if place.endswith(suffixes)]
    return {
        name: sys.modules[name]
        for name in places
        if not any(other.startswith(f"{name}.") for other in compiled)
    }


def _dumps(contents: Any, by_value: Iterable[ModuleType]) -> bytes:
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = {module for module in by_value if module.__name__ not in registered}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(contents)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@lru_cache(maxsize=4)
def _loads(packed: bytes) -> tuple[Work, dict[str, ModuleType], str]:
    """Once a worker: each new copy of the model's function would be compiled anew."""
    import cloudpickle

    return cloudpickle.loads(packed)


def unpack(packed: bytes) -> Work:
    with _unpacking:
        job, late, sender = _loads(packed)
        if sender != _PROCESS:  # for the import statements inside the job's functions
            sys.modules.update(late)
    return job

"""A differentiable simulator for pattern-forming systems, and inference of their parameters."""

import ast
import importlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Twin states lie under 1% apart and growth rates reach 1e-5: float32 cannot tell them.
if "JAX_ENABLE_X64" not in os.environ:
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)

if TYPE_CHECKING:
    from jaxturing._api import *  # noqa: F403
else:
    # Each name is imported on first use: all of them take seconds, and `--help` needs none.
    _ORIGINS = {
        alias.asname or alias.name: (statement.module, alias.name)
        for statement in ast.parse(Path(__file__).with_name("_api.py").read_bytes()).body
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }
    __all__ = sorted(_ORIGINS)

    def __getattr__(name: str) -> Any:
        if name not in _ORIGINS:
            raise AttributeError(f"module 'jaxturing' has no attribute {name!r}")
        module, original = _ORIGINS[name]
        if globals().keys().isdisjoint(_ORIGINS):
            importlib.import_module("jaxturing.storage.cache").keep_programs()
        globals()[name] = getattr(importlib.import_module(module), original)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
